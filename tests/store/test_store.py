import fcntl
import json
import os
import random
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pytest
import xarray
from known import assert_same, disc, paraboloids, perturbed, recorded
from processes import GATED, MOIDIST, command, command_here, running, until, write_study

import moidist
from moidist import MoidistWarning, Problem, StoreError, load, solve

SQUARE = [(-2, 2), (-2, 2)]


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture
def store(tmp_path):
    return tmp_path / "study.zarr"


@pytest.fixture
def on_disk():
    """Writes take time here, so that kills fall into them. `tmp_path` may be in memory."""
    with tempfile.TemporaryDirectory() as folder:
        yield Path(folder)


def inexact():
    return perturbed(paraboloids(), 0.01, 0.3)


@pytest.mark.parametrize(
    ("build", "method"),
    [
        (inexact, "auto"),
        (disc, "auto"),
        (inexact, "gradient"),
        (disc, "sampling"),
        (inexact, "hybrid"),
    ],
)
def test_extending_resuming_and_branching_repeat_nothing(build, method, store, tmp_path):
    whole = build().solve(levels=10, method=method)
    known, values, _ = recorded(build())
    first = known.solve(levels=7, method=method, store=store)
    for rechecks in (1, 2):
        result = known.solve(levels=10, method=method, store=store)
        assert_same(result, whole)
        assert result.evaluations == whole.evaluations == len(values) - rechecks
    assert_same(load(store), whole)
    assert_same(load(store, level=7), first)
    shallow = known.solve(levels=7, method=method, store=store)
    assert_same(shallow, first)
    assert "goes on to level 10" in shallow.message and "goes on" not in result.message
    assert load(store).level == 10 and load(store).status == "finished"

    branch = known.solve(levels=10, method=method, start=load(store, 7), store=tmp_path / "branch")
    assert_same(branch, whole)
    assert len(values) == whole.evaluations + 3


@pytest.mark.quick
def test_branching_to_a_better_model_uses_nothing_but_the_boxes():
    rough = perturbed(paraboloids(), xi=0.5, eps=0.5, rough=False).solve(levels=14)
    result = paraboloids().solve(levels=16, start=rough)
    assert paraboloids().covered(result) == 1
    assert result.history[-1].volume < rough.history[-1].volume / 4
    np.testing.assert_array_equal(result.f, paraboloids().objectives(result.x))
    with pytest.raises(moidist.InputError, match="same names and bounds"):
        solve(Problem(sum, [(0, 1), (0, 1)]), start=rough, levels=20)


@pytest.mark.quick
def test_a_branch_is_neither_cut_down_nor_ignored(store, tmp_path):
    known = paraboloids()
    known.solve(levels=8, start=known.solve(levels=6), store=store)
    before = contents(store)
    for options in ({"levels": 3}, {"levels": 8, "start": disc().solve(levels=6)}):
        with pytest.raises(StoreError, match=r"branches off at level 6|did not begin with"):
            known.solve(store=store, **options)
    assert contents(store) == before


@pytest.mark.quick
def test_xarray_opens_the_store(store):
    result = paraboloids().solve(levels=8, store=store)
    level = xarray.open_datatree(store, engine="zarr", consolidated=False)["levels/8"]
    assert level.lower.dims == ("box", "variable")
    np.testing.assert_array_equal(level.lower, result.lower)
    np.testing.assert_array_equal(level.f, result.f)


def flip_a_bit(path):
    data = bytearray(path.read_bytes())
    data[len(data) // 2] ^= 1
    path.write_bytes(data)


@pytest.mark.parametrize(
    "harm", [flip_a_bit, lambda path: path.write_bytes(b""), lambda p: p.unlink()]
)
@pytest.mark.parametrize("file", ["7/cells/c.0.0", "9/f/c.0.0", "8/lower/zarr.json"])
def test_a_damaged_level_is_reported_and_redone_for_free(file, harm, store):
    known, values, _ = recorded(paraboloids())
    whole = known.solve(levels=9, store=store)
    harm(store / "levels" / file)
    level = int(file[0])
    with pytest.raises(StoreError, match=f"Level {level} .* is damaged"):
        load(store, level)
    with pytest.warns(MoidistWarning, match=f"Level {level} .* is damaged"):
        assert_same(known.solve(levels=9, store=store), whole)
    assert len(values) == whole.evaluations + 1  # which checks the model
    assert load(store, level).level == level


def test_other_damage_is_survived(store):
    whole = paraboloids().solve(levels=9, store=store)
    for file in ("levels/9/zarr.json", "study/zarr.json", "run/zarr.json"):
        flip_a_bit(store / file)
    flip_a_bit(next(store.glob("evaluations/*/table/c.0.0")))
    with pytest.warns(MoidistWarning, match="Level 9|evaluations in"):
        assert load(store).level == 8
    with pytest.warns(MoidistWarning, match="damaged") as caught:
        assert_same(paraboloids().solve(levels=9, store=store), whole)
    assert len(caught) == 2


def shifted(shift):
    return lambda x: (x @ x, (x - shift) @ (x - shift))


@pytest.mark.parametrize(
    ("problem", "options", "message"),
    [
        (
            Problem(shifted(1), [(-2, 2), (-2, 3)]),
            {},
            r"bounds of x2: \[-2.0, 2.0\] there, \[-2.0, 3.0\]",
        ),
        (Problem(shifted(1), SQUARE, value_error=0.1), {}, "value_error: 0.0 there, 0.1 here"),
        (Problem(shifted(1), SQUARE, constraints=sum), {}, "constraints"),
        (Problem(shifted(1), SQUARE), {"method": "sampling"}, "method: 'auto' there"),
        (Problem(shifted(1), SQUARE), {"seed": 1}, "seed"),
        (Problem(shifted(0.5), SQUARE), {}, "model has changed.*objectives.shift"),
        (Problem(lambda x: x, SQUARE), {}, "model has changed"),
        (Problem(np.poly1d([1, 0]), SQUARE), {}, "model has changed"),
    ],
)
def test_a_store_of_another_study_is_refused_untouched(problem, options, message, store):
    solve(Problem(shifted(1), SQUARE), levels=3, store=store)
    before = contents(store)
    with pytest.raises(StoreError, match=message):
        solve(problem, levels=4, store=store, **options)
    assert contents(store) == before


def test_an_edited_helper_is_noticed_but_comments_are_not(tmp_path):
    model = "from helper import bowl\n\ndef f(x):\n    return bowl(x), bowl(x - 1)\n"
    study = write_study(tmp_path, model, solve="levels = 3")
    helper = tmp_path / "helper.py"
    helper.write_text("SIZES = {'power': 2}\ndef bowl(x):\n    return sum(x ** SIZES['power'])\n")
    assert command("run", study).returncode == 0
    helper.write_text(
        "# Now documented.\n" + helper.read_text().replace(":\n", ':\n    "A bowl."\n')
    )
    assert command("run", study).returncode == 0
    helper.write_text(helper.read_text().replace("2}", "2.0}"))
    refused = command("run", study)
    assert refused.returncode == 2 and "SIZES['power']" in refused.stderr
    assert "SIZES['power']" in command("check", tmp_path).stderr
    assert command("run", study, "--trust-model").returncode == 0
    assert command("run", study).returncode == 0


@pytest.mark.quick
def test_a_newer_format_and_foreign_folders_are_refused_untouched(store, tmp_path):
    paraboloids().solve(levels=2, store=store)
    root = json.loads((store / "zarr.json").read_text())
    root["attributes"]["moidist_format"] += 1
    (store / "zarr.json").write_text(json.dumps(root))
    (tmp_path / "thesis").mkdir()
    (tmp_path / "thesis" / "draft.tex").write_text("precious")
    before = contents(tmp_path)
    cases = {
        store: "Upgrade",
        tmp_path / "thesis": "not a moidist",
        tmp_path / "thesis/draft.tex": "file",
    }
    for place, message in cases.items():
        with pytest.raises(StoreError, match=message):
            paraboloids().solve(store=place)
        with pytest.raises(StoreError, match=message):
            load(place)
    with pytest.raises(StoreError, match="no moidist store"):
        load(tmp_path / "absent")
    assert contents(tmp_path) == before and not (tmp_path / "absent").exists()


def test_a_second_writer_is_refused_and_a_dead_one_needs_no_cleaning_up(tmp_path):
    study, store = write_study(tmp_path, GATED, solve="levels = 9"), tmp_path / "study.zarr"
    (tmp_path / "gate").touch()
    with running([*MOIDIST, "run", study], cwd=tmp_path):
        until((tmp_path / "waiting").exists)
        second = command_here("run", study)
        assert second.returncode == 2 and "Another run is writing" in second.stderr
        assert load(store).status == "running"
    assert load(store).status == "interrupted"
    assert command_here("run", study).returncode == 0
    assert load(store).level == 9


@pytest.mark.parametrize("method", ["auto", "hybrid"])
def test_kill_9_at_any_moment(method, on_disk):
    script = (
        "import sys, known, moidist.solving, zarr\nprint(flush=True)\n"
        f"known.paraboloids().solve(levels=15, method='{method}', store=sys.argv[1])"
    )
    store, rng, killed = on_disk / "study.zarr", random.Random(0), 0
    arguments = [sys.executable, "-c", script, store]
    for _ in range(7):
        with running(arguments, stdout=subprocess.PIPE, cwd=Path(__file__).parents[1]) as process:
            process.stdout.readline()
            time.sleep(rng.uniform(0.05, 0.45))
            killed += process.poll() is None
    assert killed >= 3
    subprocess.run(arguments, check=True, cwd=Path(__file__).parents[1])
    assert_same(load(store), paraboloids().solve(levels=15, method=method))


def test_a_moved_store_resumes(store, tmp_path):
    paraboloids().solve(levels=7, store=store)
    moved = shutil.move(store, tmp_path / "another name é")
    assert_same(paraboloids().solve(levels=9, store=moved), paraboloids().solve(levels=9))


@pytest.mark.quick
def test_all_that_a_merge_writes_is_durable_before_it_deletes(store, monkeypatch):
    """A file survives a power cut if it was synced, and each folder above it since it appeared."""
    synced, listed, removals = set(), set(), []
    fsync, rmtree = os.fsync, shutil.rmtree

    def noting(descriptor):
        fsync(descriptor)
        path = Path(os.readlink(f"/proc/self/fd/{descriptor}"))
        listed.update(path.iterdir()) if path.is_dir() else synced.add(path.stat().st_ino)

    def checking(path, **options):
        if path.parent.name == "evaluations":
            newest = max(path.parent.glob("0*"))
            written = [store, newest.parent, newest, *newest.rglob("*")]
            unsynced = [p for p in written if p.is_file() and p.stat().st_ino not in synced]
            removals.append([*unsynced, *(set(written) - listed)])
        rmtree(path, **options)

    monkeypatch.setattr(os, "fsync", noting)
    monkeypatch.setattr(shutil, "rmtree", checking)
    monkeypatch.setattr("moidist.store.journal.MERGE_AFTER", 2)
    paraboloids().solve(levels=6, store=store)
    assert removals and not any(removals)


@pytest.mark.quick
def test_a_writer_locks_no_file_that_readers_need_and_leaves_none_behind(store):
    def is_free(name):
        with open(store / name) as file:
            try:
                fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
            except BlockingIOError:
                return False
        return True

    seen = set()
    problem = Problem(lambda x: seen.add((is_free("zarr.json"), is_free(".lock"))) or x, SQUARE)
    solve(problem, levels=1, store=store)
    assert seen == {(True, False)} and not (store / ".lock").exists()
    with open(store / ".lock", "w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        assert load(store).status == "running"
        with pytest.raises(StoreError, match="Another run is writing"):
            solve(problem, levels=1, store=store)


def test_a_branch_from_a_learnt_cover_stays_statistical(store):
    known = paraboloids()
    start = known.solve(method="gp", levels=10, max_evaluations=16)
    assert known.solve(levels=11, start=start, store=store).statistical and load(store).statistical
