"""`method="gp"` keeps the engine's promises: stores, kills, clusters and warm starts."""

import json
import subprocess
import time
from collections import Counter

import numpy as np
import pytest
from gp_problems import search
from known import assert_same, disc, failing, learn, paraboloids, recorded, volume
from processes import BOWLS, MOIDIST, command_here, running, until, write_study
from typer.testing import CliRunner

import moidist
from moidist import Problem, load, solve
from moidist.cli.main import app


def lines(result):
    return [(line.evaluations, line.boxes, line.volume) for line in result.history]


def printed_by(*arguments):
    """What a command prints, when it is run in this process to save the start of another."""
    outcome = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
    assert outcome.exit_code == 0, outcome.output
    return outcome.output


def partly_failing():
    return failing(disc().blind(), lambda x: (x[:, 0] > 0.3) & (x[:, 1] < 0.9))


@pytest.fixture(scope="module")
def straight():
    # By default, retries end once they prove futile. On a cluster, one more may then be under way.
    return learn(partly_failing(), 30, levels=10, retries=1)


@pytest.mark.parametrize("on_cluster", [False, True])
def test_a_run_in_instalments_equals_a_straight_one(on_cluster, straight, request, tmp_path):
    known, calls, _ = recorded(partly_failing())
    client = request.getfixturevalue("cluster").address if on_cluster else None
    paid = 0
    for budget, levels in ((3, 10), (17, 6), (22, 12), (23, 10), (30, 10), (30, 10)):
        calls.clear()
        result = learn(known, budget, levels=levels, store=tmp_path, client=client, retries=1)
        assert result.evaluations == budget
        assert_same(load(tmp_path), result)
        if not on_cluster:
            spot_checks = 1 if 0 < paid < budget else 0
            assert len(calls) == budget - paid + spot_checks
        paid = budget
    assert_same(result, straight)
    stored = load(tmp_path)
    assert stored.bounds_held == straight.bounds_held and straight.failures
    np.testing.assert_allclose(stored.predict([0, 1]).upper, straight.predict([0, 1]).upper)


def test_kill_9_changes_no_point_and_repeats_only_those_under_way(tmp_path):
    log = tmp_path / "calls"
    log.touch()
    model = (
        f"import time\n{BOWLS.replace('def f', 'def bowls')}\n"
        "def f(x):\n"
        f"    print(x.tolist(), file=open({str(log)!r}, 'a'), flush=True)\n"
        "    time.sleep(0.5)\n"
        "    return bowls(x)\n"
    )
    options = 'method = "gp"\nmax_evaluations = 20\nlevels = 8'
    study = write_study(tmp_path, model, solve=options)
    kills = (6, 16)  # among the first points, and within the first batch that is chosen
    for calls in kills:
        with running([*MOIDIST, "run", study], stderr=subprocess.DEVNULL):
            until(lambda calls=calls: log.read_text().count("\n") >= calls)
        assert load(study.with_suffix(".zarr")).status == "interrupted"
    assert command_here("run", study).returncode == 0
    counts = Counter(log.read_text().splitlines())
    assert len(counts) == 20
    # Each kill costs the point under way, and the spot check of the run that resumes.
    assert counts.total() <= 20 + 2 * len(kills)

    quick = write_study(tmp_path / "straight", BOWLS, solve=options)
    assert command_here("run", quick).returncode == 0
    killed, straight = (load(path.with_suffix(".zarr")) for path in (study, quick))
    assert_same(killed, straight)
    assert lines(killed) == lines(straight)


def test_a_large_cover_is_selected_on_the_cluster(cluster, monkeypatch):
    from moidist.clusters.remote import Remote

    known, graphs, compute = disc().blind(), [], Remote.compute
    alone = learn(known, 16, levels=13)
    monkeypatch.setattr("moidist.runner.selector.FEW_CHUNKS", 1)
    monkeypatch.setattr(Remote, "compute", lambda *a, **k: graphs.append(1) or compute(*a, **k))
    assert_same(learn(known, 16, levels=13, client=cluster.address), alone)
    assert graphs


def test_a_batch_runs_in_parallel(cluster, tmp_path):
    def model(x):
        """After the 12 first points, each call waits for the two others of its batch."""
        time.sleep(0.3)  # quicker points would share a task
        (tmp_path / str(x.tolist())).touch()
        deadline = time.monotonic() + 30
        while 12 < len(list(tmp_path.iterdir())) < 15:
            assert time.monotonic() < deadline
            time.sleep(0.02)
        return x @ x, (x - 1) @ (x - 1)

    options = {"batch_size": 3, "max_evaluations": 15, "levels": 4, "retries": 0}
    result = solve(Problem(model, [(-1, 2)] * 2), method="gp", client=cluster.address, **options)
    assert result.evaluations == 15 and not result.failures


@pytest.mark.parametrize("group", ["rounds/2", "covers/5"])
def test_a_damaged_group_costs_no_evaluation(group, tmp_path):
    known, values, _ = recorded(paraboloids().blind())
    first = learn(known, 24, store=tmp_path, levels=8)
    (tmp_path / group / "x" / "c.0.0").write_bytes(b"torn")
    with pytest.warns(moidist.MoidistWarning, match="damaged"):
        again = learn(known, 24, store=tmp_path, levels=8)
    np.testing.assert_array_equal(again.x, first.x)
    assert len(values) == 24 and known.covered(again) == 1


@pytest.mark.parametrize("source", ["auto.zarr", "table.csv"])
def test_earlier_evaluations_are_a_warm_start(source, tmp_path):
    plain = paraboloids().blind()
    known, values, _ = recorded(plain)
    earlier = known.solve(levels=6, store=tmp_path / "auto.zarr")
    earlier.export(tmp_path / "table.csv", "evaluations")
    values.clear()
    warm = search(known, 8, reuse=tmp_path / source)
    assert warm.evaluations == 8 and plain.covered(warm) == 1 and volume(plain, warm) < 0.04
    # The spot check of a sheet counts against the budget, and that of a store does not.
    assert len(values) == (8 if source == "table.csv" else 9)
    paid = earlier.to_pandas("evaluations")[["x1", "x2"]].to_numpy().tolist()
    assert len(set(values) & set(map(tuple, paid))) == 1


def test_a_large_store_is_learnt_from_in_part_and_all_of_it_gives_designs(monkeypatch, tmp_path):
    monkeypatch.setattr("moidist.methods.gp.constants.MOST_IMPORTED", 60)
    known = paraboloids().blind()
    earlier = known.solve(levels=12, store=tmp_path)
    result = learn(known, 0, reuse=tmp_path)
    assert known.covered(result) == 1 and volume(known, result) < 0.04
    assert result.hypervolume([30, 30]) == pytest.approx(earlier.hypervolume([30, 30]), rel=1e-3)


def test_at_its_limit_it_says_how_to_go_on_and_that_works(monkeypatch):
    monkeypatch.setattr("moidist.methods.gp.constants.MOST_POINTS", 24)
    known = paraboloids().blind()
    result = search(known, None)
    assert (result.status, result.evaluations) == ("budget", 24) and "start" in result.message
    assert known.solve(start=result).status == "finished"
    assert learn(known, 0, start=result, levels=10).level == 10
    finer = known.solve(levels=14, start=result)
    assert finer.status == "finished" and known.covered(finer) == 1
    assert finer.evaluations < known.solve(levels=14).evaluations


def test_failed_points_can_be_tried_afresh(tmp_path):
    gate = tmp_path / "down"
    gate.touch()
    known = failing(paraboloids().blind(), lambda x: (x[:, 0] > 1) & gate.exists())
    assert search(known, 20, levels=8, store=tmp_path / "store").failures
    gate.unlink()
    result = search(known, 36, levels=8, store=tmp_path / "store", retry_failures=True)
    assert not result.failures and not result.unresolved.any() and known.covered(result) == 1


def test_max_time_leaves_the_latest_cover(tmp_path):
    def slow(x):
        time.sleep(0.05)
        return (x[0] - 1) ** 2 + abs(x[1]), (x[0] + 1) ** 2 + abs(x[1])

    result = solve(Problem(slow, [(-2, 2)] * 2), method="gp", max_time=2, levels=8, store=tmp_path)
    assert result.status == "budget" and "max_time" in result.message
    assert result.contains([[-1, 0], [0, 0], [1, 0]]).all() and len(result.x)
    assert_same(load(tmp_path), result)


def test_the_commands_recommend_it_where_the_budget_is_too_small_for_auto(tmp_path):
    study = write_study(tmp_path, BOWLS, solve='method = "auto"\nmax_evaluations = 30\nlevels = 8')
    assert "--method gp" in command_here("check", study).stdout
    short = command_here("run", study)
    assert "--method gp" in short.stderr and "--method gp" in short.stdout
    ample = command_here(
        "run", study, "--store", tmp_path / "ample.zarr", "--max-evaluations", 9999
    )
    assert ample.returncode == 0
    assert "gp" not in (ample.stderr + ample.stdout).replace(str(tmp_path), "")


def test_the_commands_take_it_for_a_small_budget_and_call_the_cover_statistical(tmp_path):
    study = write_study(tmp_path, BOWLS, solve="max_evaluations = 22")
    done = command_here("run", study, "--batch-size", 5)
    assert done.returncode == 0 and "of the domain left" in done.stderr
    assert "statistical" in printed_by("status", study)
    facts = json.loads(printed_by("status", study, "--json"))
    first_points = 10  # whole batches, and at least 6
    assert facts["statistical"] and facts["bounds"]["f1"]["tested"] == 22 - first_points
    for kind in ("overview", "history"):
        printed_by("plot", study, "-o", tmp_path / f"{kind}.png", "--kind", kind)
        assert (tmp_path / f"{kind}.png").stat().st_size
    coarse = load(study.with_suffix(".zarr"), level=4)
    assert coarse.level == 4 and coarse.contains(load(study.with_suffix(".zarr")).lower).all()


def test_idle_slots_are_pointed_out(cluster, capsys):
    learn(paraboloids(), 4, client=cluster.address, batch_size=1, progress=True)
    assert "Raise batch_size" in capsys.readouterr().err


def test_a_slow_model_is_recommended_to_it(tmp_path):
    model = "import time\ndef f(x):\n    time.sleep(0.1)\n    return x\n"
    study = write_study(tmp_path, model, solve='method = "auto"\nmax_time = 2')
    assert "that takes about" in command_here("check", study).stdout
    assert "that takes about" in command_here("run", study).stderr
