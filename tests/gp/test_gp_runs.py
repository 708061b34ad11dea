"""`method="gp"` keeps the engine's promises: stores, kills, clusters and warm starts."""

import json
import subprocess
import time
from collections import Counter

import numpy as np
import pytest
from known import assert_same, disc, failing, learn, paraboloids, recorded, volume
from processes import BOWLS, MOIDIST, command, running, until, write_study

import moidist
from moidist import Problem, load, solve


def lines(result):
    return [(line.evaluations, line.boxes, line.volume) for line in result.history]


@pytest.mark.parametrize("on_cluster", [False, True])
def test_a_run_in_instalments_equals_a_straight_one(on_cluster, cluster, tmp_path):
    plain = failing(disc().blind(), lambda x: (x[:, 0] > 0.3) & (x[:, 1] < 0.9))
    whole = learn(plain, 46, levels=14)
    known, values, _ = recorded(plain)
    options = {"store": tmp_path, "client": cluster.address if on_cluster else None}
    for budget, levels in ((3, 14), (17, 8), (30, 16), (31, 14), (46, 14), (46, 14)):
        result = learn(known, budget, levels=levels, **options)
        assert result.evaluations == budget and (on_cluster or len(values) == budget)
        assert_same(load(tmp_path), result)
    assert_same(result, whole)
    assert load(tmp_path).bounds_held == whole.bounds_held and whole.failures
    np.testing.assert_allclose(load(tmp_path).predict([0, 1]).upper, whole.predict([0, 1]).upper)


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
    study = write_study(tmp_path, model, solve='method = "gp"\nmax_evaluations = 24')
    for calls in (6, 14, 19):
        with running([*MOIDIST, "run", study], stderr=subprocess.DEVNULL):
            until(lambda calls=calls: log.read_text().count("\n") >= calls)
        assert load(study.with_suffix(".zarr")).status == "interrupted"
    assert command("run", study).returncode == 0
    counts = Counter(log.read_text().splitlines())
    assert len(counts) == 24 and counts.total() <= 24 + 3

    quick = write_study(tmp_path / "straight", BOWLS, solve='method = "gp"\nmax_evaluations = 24')
    assert command("run", quick).returncode == 0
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
        began = time.time()
        time.sleep(0.4)
        return moidist.Evaluation(x**2, extras={"began": began, "ended": time.time()})

    options = {"client": cluster.address, "batch_size": 3, "max_evaluations": 15}
    table = solve(Problem(model, [(-1, 2)]), method="gp", **options).to_pandas("evaluations")
    assert table.began[-3:].max() < table.ended[-3:].min()


@pytest.mark.parametrize("group", ["rounds/2", "covers/4"])
def test_a_damaged_group_costs_no_evaluation(group, tmp_path):
    known, values, _ = recorded(paraboloids().blind())
    first = learn(known, 24, store=tmp_path)
    (tmp_path / group / "x" / "c.0.0").write_bytes(b"torn")
    with pytest.warns(moidist.MoidistWarning, match="damaged"):
        again = learn(known, 24, store=tmp_path)
    np.testing.assert_array_equal(again.x, first.x)
    assert len(values) == 24 and known.covered(again) == 1


@pytest.mark.parametrize("source", ["auto.zarr", "table.csv"])
def test_earlier_evaluations_are_a_warm_start(source, tmp_path):
    plain = paraboloids().blind()
    known, values, _ = recorded(plain)
    earlier = known.solve(levels=6, store=tmp_path / "auto.zarr")
    earlier.export(tmp_path / "table.csv", "evaluations")
    values.clear()
    warm, cold = learn(known, 8, reuse=tmp_path / source), learn(plain, 8)
    assert len(values) == warm.evaluations == 8 and plain.covered(warm) == 1
    assert volume(plain, warm) < 0.04 and volume(plain, cold) == 1
    paid = earlier.to_pandas("evaluations")[["x1", "x2"]].to_numpy().tolist()
    assert not set(values) & set(map(tuple, paid))


def test_a_large_store_is_learnt_from_in_part_and_all_of_it_gives_designs(monkeypatch, tmp_path):
    monkeypatch.setattr("moidist.methods.gp.learning.evidence.MOST_IMPORTED", 60)
    known = paraboloids().blind()
    earlier = known.solve(levels=12, store=tmp_path)
    result = learn(known, 0, reuse=tmp_path)
    assert known.covered(result) == 1 and volume(known, result) < 0.04
    assert result.hypervolume([30, 30]) == pytest.approx(earlier.hypervolume([30, 30]), rel=1e-3)


def test_at_its_limit_it_says_how_to_go_on_and_that_works(monkeypatch):
    monkeypatch.setattr("moidist.methods.gp.planner.MOST_POINTS", 24)
    known = paraboloids().blind()
    result = known.solve(method="gp")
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
    assert learn(known, 24, store=tmp_path / "store").failures
    gate.unlink()
    result = learn(known, 44, store=tmp_path / "store", retry_failures=True)
    assert not result.failures and not result.unresolved.any() and known.covered(result) == 1


def test_max_time_leaves_the_latest_cover(tmp_path):
    def slow(x):
        time.sleep(0.05)
        return (x[0] - 1) ** 2 + abs(x[1]), (x[0] + 1) ** 2 + abs(x[1])

    result = solve(Problem(slow, [(-2, 2)] * 2), method="gp", max_time=3, store=tmp_path)
    assert result.status == "budget" and "max_time" in result.message
    assert result.contains([[-1, 0], [0, 0], [1, 0]]).all() and len(result.x)
    assert_same(load(tmp_path), result)


def test_the_commands_recommend_it_and_say_that_the_cover_is_statistical(tmp_path):
    study = write_study(tmp_path, BOWLS, solve="max_evaluations = 30")
    assert "--method gp" in command("check", study).stdout
    first = command("run", study, "--store", tmp_path / "auto.zarr")
    assert "--method gp" in first.stderr and "--method gp" in first.stdout
    ample = command("run", study, "--store", tmp_path / "ample.zarr", "--max-evaluations", 9999)
    assert "gp" not in ample.stderr + ample.stdout.replace(str(tmp_path), "")

    done = command("run", study, "--method", "gp", "--batch-size", 2)
    assert done.returncode == 0 and "of the domain left" in done.stderr
    assert "statistical" in command("status", study).stdout
    facts = json.loads(command("status", study, "--json").stdout)
    assert facts["statistical"] and facts["bounds"]["f1"]["tested"] == 30 - 12
    for kind in ("overview", "history"):
        assert command("plot", study, "-o", tmp_path / "a.png", "--kind", kind).returncode == 0
    coarse = load(study.with_suffix(".zarr"), level=4)
    assert coarse.level == 4 and coarse.contains(load(study.with_suffix(".zarr")).lower).all()


def test_idle_slots_are_pointed_out(cluster, capsys):
    learn(paraboloids(), 4, client=cluster.address, batch_size=1, progress=True)
    assert "Raise batch_size" in capsys.readouterr().err


def test_a_slow_model_is_recommended_to_it(tmp_path):
    model = "import time\ndef f(x):\n    time.sleep(0.1)\n    return x\n"
    study = write_study(tmp_path, model, solve="max_time = 2")
    assert "that takes about" in command("check", study).stdout
    assert "that takes about" in command("run", study).stderr
