"""Failures are data: they are recorded, never cost a box, and never end a run."""

import ctypes
import os
import subprocess
import threading
import time

import numpy as np
import psutil
import pytest
from known import assert_same, bowls, recorded
from processes import alive, until

import moidist
from moidist import Factory, ModelError, Problem, solve

SQUARE = [(-2, 2), (-2, 2)]
BOWLS = bowls([[1, 0], [-1, 0.5]])


def f(x):
    return BOWLS.objectives(x[None])[0]


def df(x):
    return BOWLS.jacobian(x[None])[0]


def in_pit(x):
    return np.abs(x - (0.1, 0.3)).max(axis=-1) < 0.3


def diverge():
    raise ArithmeticError("diverged")


@pytest.mark.parametrize(
    ("method", "fail", "reason"),
    [
        ("auto", diverge, "ArithmeticError: diverged"),
        ("auto", lambda: [np.nan, 1], "NaN"),
        ("auto", lambda: [-np.inf, 0], "inf"),
        ("gradient", diverge, "ArithmeticError: diverged"),
        ("sampling", lambda: [-np.inf, 0], "inf"),
        ("hybrid", lambda: [np.nan, 1], "NaN"),
    ],
)
def test_a_failing_region_stays_in_the_cover(method, fail, reason, tmp_path):
    problem = Problem(lambda x: fail() if in_pit(x) else f(x), SQUARE, jacobian=df)
    result = solve(problem, levels=11, method=method, store=tmp_path)
    assert result.status == "finished" and BOWLS.covered(result) == 1
    assert np.isfinite(result.f).all() and not in_pit(result.x).any()
    lower, upper = result.lower[result.unresolved], result.upper[result.unresolved]
    assert ((lower <= (0.1, 0.3)) & (upper >= (0.1, 0.3))).all(axis=1).any()
    assert np.abs((lower + upper) / 2 - (0.1, 0.3)).max() < 1
    failures = moidist.load(tmp_path).failures
    assert len(failures) == len(result.failures) > 0
    assert all(in_pit(failure.x) and reason in failure.reason for failure in failures)
    assert "kept because the model failed" in str(result) and reason in str(result)


def test_a_failing_region_is_not_refined_for_ever():
    problem = Problem(lambda x: diverge() if in_pit(x) else f(x), SQUARE, jacobian=df)
    early, late = (solve(problem, levels=levels) for levels in (14, 18))
    assert len(early.failures) == len(late.failures)
    assert early.unresolved.sum() == late.unresolved.sum() > 0


@pytest.mark.quick
def test_a_vectorized_call_that_raises_blames_only_its_guilty_points():
    def guarded(x):
        return diverge() if in_pit(x).any() else BOWLS.objectives(x)

    batched = solve(Problem(guarded, SQUARE, vectorized=True), levels=10)
    single = solve(Problem(lambda x: guarded(x[None])[0], SQUARE), levels=10)
    assert_same(batched, single)
    assert {tuple(a.x) for a in batched.failures} == {tuple(a.x) for a in single.failures}


@pytest.mark.quick
def test_a_failing_jacobian_keeps_its_values_and_its_boxes():
    known, values, _ = recorded(BOWLS)
    known.jacobian = lambda x: (
        BOWLS.jacobian(x) / ~in_pit(x)[:, None, None] * ~in_pit(x)[:, None, None]
    )
    with np.errstate(all="ignore"):
        result = known.solve(levels=10)
    assert BOWLS.covered(result) == 1 and result.unresolved.any()
    assert len(values) == len(set(values))


@pytest.mark.parametrize("retries", [0, 1, 3])
@pytest.mark.quick
def test_a_point_is_tried_again_as_often_as_asked(retries):
    tries = {}

    def flaky(x):
        tries[tuple(x)] = tries.get(tuple(x), 0) + 1
        return None if in_pit(x) and tries[tuple(x)] < 3 and len(tries) > 1 else f(x)

    result = solve(Problem(flaky, SQUARE), levels=8, retries=retries)
    assert max(tries.values()) == min(retries + 1, 3)
    assert result.evaluations == sum(tries.values())
    assert result.unresolved.any() == bool(result.failures) == (retries < 2)


def test_a_model_that_fails_everywhere_stops_with_its_own_traceback(tmp_path):
    calls = []

    def broken(x):
        calls.append(x)
        return {}["mesh"]

    with pytest.raises(ModelError, match=r'(?s)at x1=.*in broken\n.*\{\}\["mesh"\].*KeyError'):
        solve(Problem(broken, SQUARE), store=tmp_path)
    assert len(calls) == 20
    assert solve(Problem(f, SQUARE), levels=6, store=tmp_path).status == "finished"


def test_an_outage_ends_the_run_and_is_held_against_no_point(tmp_path, monkeypatch):
    problem = Problem(lambda x: diverge() if os.getenv("OUTAGE") else f(x), SQUARE)
    before = solve(problem, levels=9, store=tmp_path)
    with monkeypatch.context() as patch, pytest.raises(ModelError, match="once succeeded"):
        patch.setenv("OUTAGE", "1")
        solve(problem, levels=12, store=tmp_path)
    assert moidist.load(tmp_path).evaluations < before.evaluations + 100
    assert_same(solve(problem, levels=12, store=tmp_path), solve(problem, levels=12))


@pytest.mark.parametrize("answer", [np.nan, moidist.Evaluation([np.nan, 0])])
@pytest.mark.quick
def test_a_nan_need_not_have_the_usual_form(answer):
    problem = Problem(lambda x: answer if in_pit(x) else moidist.Evaluation(f(x), df(x)), SQUARE)
    assert solve(problem, levels=8).unresolved.any()


def test_a_later_run_can_retry_the_failures(tmp_path, monkeypatch):
    seen = []

    def licensed(x):
        if in_pit(x) and os.getenv("NO_LICENCE"):
            raise OSError("no licence")
        seen.append(tuple(x))
        return f(x)

    options = {"levels": 10, "store": tmp_path}
    monkeypatch.setenv("NO_LICENCE", "1")
    assert solve(Problem(licensed, SQUARE), **options).unresolved.any()
    monkeypatch.delenv("NO_LICENCE")
    assert solve(Problem(licensed, SQUARE), **options).unresolved.any()
    mended = solve(Problem(licensed, SQUARE), retry_failures=True, **options)
    assert_same(mended, solve(Problem(f, SQUARE), levels=10))
    assert not moidist.load(tmp_path).failures
    assert len(seen) == len(set(seen)) + 2  # each resumed run checks one recorded point


@pytest.mark.parametrize("on_cluster", [False, True])
def test_hangs_and_crashes_cost_one_point_each(on_cluster, cluster, tmp_path):
    def treacherous(x):
        with open(tmp_path / "calls", "a") as log:
            print(x[0], file=log)
        if x[0] == 0.5:
            with open(tmp_path / "pids", "a") as log:
                print(
                    os.getpid(),
                    subprocess.Popen(["sleep", "600"], start_new_session=True).pid,
                    file=log,
                )
            ctypes.PyDLL(None).sleep(600)  # holds the interpreter's lock
        if x[0] == -0.5:
            ctypes.string_at(0)
        return x[0] ** 2, (x[0] - 1) ** 2

    client = cluster.address if on_cluster else None
    result = solve(
        Problem(treacherous, [(-2, 2)]), levels=6, evaluation_timeout=2, retries=0, client=client
    )
    reasons = {failure.x[0]: failure.reason for failure in result.failures}
    assert reasons.keys() == {0.5, -0.5}
    assert "Timed out after 2 s" in reasons[0.5] and "Segmentation fault" in reasons[-0.5]
    calls = (tmp_path / "calls").read_text().split()
    assert len(calls) == len(set(calls)) == result.evaluations
    pids = [int(pid) for pid in (tmp_path / "pids").read_text().split()]
    until(lambda: not alive([psutil.Process(pid) for pid in pids if psutil.pid_exists(pid)]), 5)
    assert all(worker.poll() is None for worker in cluster.workers)


class Heavy:
    def __init__(self, log):
        self.lock = threading.Lock()
        with open(log, "a") as file:
            print(os.getpid(), os.getenv("OMP_NUM_THREADS"), file=file)

    def __call__(self, x):
        time.sleep(0.002)
        return f(x)

    def jacobian(self, x):
        return df(x)


@pytest.mark.parametrize("on_cluster", [False, True])
def test_a_factory_builds_once_per_slot_with_the_threads_asked_for(on_cluster, cluster, tmp_path):
    model, client = Factory(Heavy, tmp_path / "built"), cluster.address if on_cluster else None
    problem = Problem(model, SQUARE, jacobian=model.method("jacobian"))
    assert_same(solve(problem, levels=8, client=client, threads=3), BOWLS.solve(levels=8))
    pids, threads = zip(*map(str.split, (tmp_path / "built").read_text().splitlines()), strict=True)
    assert len(pids) == len(set(pids)) <= (3 if on_cluster else 1) and set(threads) == {"3"}


def test_what_cannot_be_sent_or_built_is_explained(cluster, tmp_path):
    with pytest.raises(moidist.InputError, match="Factory"):
        solve(Problem(Heavy(tmp_path / "built"), SQUARE), client=cluster.address)
    for client in (None, cluster.address):
        with pytest.raises(ModelError, match="factory failed: FileNotFoundError"):
            solve(Problem(Factory(Heavy, tmp_path / "no" / "such"), SQUARE), client=client)


def test_retrying_deletes_no_level(tmp_path, monkeypatch):
    problem = Problem(lambda x: diverge() if in_pit(x) and os.getenv("DOWN") else f(x), SQUARE)
    monkeypatch.setenv("DOWN", "1")
    deep = solve(problem, levels=12, store=tmp_path)
    solve(problem, levels=2, store=tmp_path, retry_failures=True)
    assert len(moidist.load(tmp_path).failures) == len(deep.failures)
    monkeypatch.delenv("DOWN")
    assert not solve(problem, levels=8, store=tmp_path, retry_failures=True).unresolved.any()
    assert_same(moidist.load(tmp_path), deep)
    assert "Levels after 8 predate" in moidist.load(tmp_path).message
    assert_same(solve(problem, levels=12, store=tmp_path), solve(problem, levels=12))
    assert "predate" not in moidist.load(tmp_path).message


@pytest.mark.quick
def test_a_branch_can_retry_its_starts_failures(monkeypatch):
    problem = Problem(lambda x: diverge() if x[0] > 0 and os.getenv("DOWN") else f(x), SQUARE)
    monkeypatch.setenv("DOWN", "1")
    start = solve(problem, levels=8)
    monkeypatch.delenv("DOWN")
    result = solve(problem, levels=10, start=start, retry_failures=True)
    assert not result.unresolved.any() and BOWLS.covered(result) == 1


def test_a_run_that_failures_end_early_is_not_finished(tmp_path):
    problem = Problem(lambda x: diverge() if x[0] < 1.9 else (x[0], x[0]), [(-2, 2)])
    result = solve(problem, levels=30, store=tmp_path)
    assert result.level < 30 and result.status == moidist.load(tmp_path).status == "unresolved"


@pytest.mark.quick
def test_an_outage_is_noticed_as_soon_after_a_long_failing_stretch(monkeypatch):
    monkeypatch.setattr("moidist.runner.pace.LONGEST_TASK", 0)  # one point at a time

    def outcome(count):
        return 10 < count <= 100 or count > 200  # whether a new point fails

    first_seen = {}

    def model(x):
        count = first_seen.setdefault(tuple(x), len(first_seen))
        return diverge() if outcome(count) or len(first_seen) > 201 else f(x)

    with pytest.raises(ModelError, match="the last 20 points"):
        solve(Problem(model, SQUARE), levels=16, retries=0)


@pytest.mark.parametrize("method", ["auto", "gp"])
def test_failures_before_the_first_success_are_stored(method, tmp_path):
    calls = []

    def model(x):
        calls.append(tuple(x))
        return diverge() if tuple(x) in calls[:6] else f(x)

    options = {"method": method, "store": tmp_path, "retries": 0}
    for budget in (2, 5):
        with pytest.raises(ModelError, match="diverged"):
            solve(Problem(model, SQUARE), max_evaluations=budget, **options)
        stored = moidist.load(tmp_path)
        assert len(stored.failures) == stored.evaluations == budget and "diverged" in str(stored)
        assert len(stored.to_pandas("evaluations")) == budget
    result = solve(Problem(model, SQUARE), max_evaluations=16, **options)
    assert result.evaluations == len(calls) == len(set(calls)) == 16 and len(result.failures) == 6


@pytest.mark.quick
def test_an_outage_from_the_start_is_held_against_no_point(tmp_path, monkeypatch):
    problem = Problem(lambda x: diverge() if os.getenv("OUTAGE") else f(x), SQUARE)
    with monkeypatch.context() as patch, pytest.raises(ModelError, match="first 20"):
        patch.setenv("OUTAGE", "1")
        solve(problem, levels=6, store=tmp_path, retries=0)
    assert moidist.load(tmp_path).status == "failed"
    assert_same(solve(problem, levels=6, store=tmp_path, retries=0), solve(problem, levels=6))


def test_reusing_only_the_good_rows_does_not_make_the_model_look_broken(tmp_path):
    problem = Problem(lambda x: diverge() if x[0] < 0 else f(x), SQUARE)
    first = solve(problem, levels=8)
    table = first.to_pandas("evaluations")
    table[table.f1.notna()].to_csv(tmp_path / "good.csv", index=False)
    again = solve(problem, levels=8, reuse=tmp_path / "good.csv")
    np.testing.assert_array_equal(again.lower, first.lower)
