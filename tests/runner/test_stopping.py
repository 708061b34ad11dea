"""Budgets, signals, kills and a full disk: a valid cover, and nothing paid for twice."""

import os
import pty
import random
import resource
import signal
import subprocess
import time
from collections import Counter
from contextlib import suppress

import psutil
import pytest
from known import assert_same, disc, paraboloids, recorded
from processes import (
    BOWLS,
    MOIDIST,
    Cluster,
    alive,
    command,
    command_here,
    end,
    running,
    until,
    write_study,
)

import moidist
from moidist import Problem, load, solve

SQUARE = [(-2, 2), (-2, 2)]


@pytest.mark.parametrize(
    ("method", "on_cluster"),
    [("auto", False), ("gradient", False), ("sampling", False), ("auto", True), ("gradient", True)],
)
def test_a_budget_is_never_exceeded_and_resuming_repeats_nothing(
    method, on_cluster, cluster, tmp_path
):
    plain = disc() if method == "auto" else paraboloids()
    whole = plain.solve(levels=9, method=method)
    known, values, _ = recorded(plain)
    options = {"levels": 9, "method": method, "store": tmp_path}
    options["client"] = cluster.address if on_cluster else None
    for budget in (0, 1, 37, whole.evaluations - 1):
        result = known.solve(max_evaluations=budget, **options)
        assert (result.status, result.evaluations) == ("budget", budget)
        assert on_cluster or len(set(values)) == budget
        assert result.level < 9 and plain.covered(result) == 1
    assert on_cluster or len(values) == len(set(values)) + 2  # the last two runs' spot checks
    assert len(result.x) and load(tmp_path).status == "budget"
    assert_same(load(tmp_path), result)
    # A cluster whose workers seem slow evaluates ahead, and a few of those points go unused.
    enough = 2 * whole.evaluations if on_cluster else whole.evaluations
    result = known.solve(max_evaluations=enough, **options)
    assert result.status == "finished"
    assert_same(result, whole)


@pytest.mark.parametrize("on_cluster", [False, True])
def test_a_stop_during_the_very_first_evaluation_keeps_it(
    on_cluster, cluster, tmp_path, monkeypatch
):
    monkeypatch.setattr("moidist.support.stopping.GRACE", 30)
    driver = os.getpid()

    def interrupted(x):
        with open(tmp_path / "calls", "a") as log:
            print(x[0], file=log)
        with suppress(FileExistsError):
            (tmp_path / "signalled").touch(exist_ok=False)
            os.kill(driver, signal.SIGINT)
        time.sleep(0.3)
        return x[0] ** 2, (x[0] - 1) ** 2

    client = cluster.address if on_cluster else None
    with pytest.warns(moidist.MoidistWarning, match="partial"):
        solve(Problem(interrupted, [(-2, 2)]), client=client, store=tmp_path / "store")
    stored = load(tmp_path / "store")
    assert stored.status == "interrupted"
    assert len(stored.to_pandas("evaluations")) == len((tmp_path / "calls").read_text().split())


@pytest.mark.quick
def test_a_budget_of_nothing_gives_the_whole_domain():
    result = paraboloids().solve(max_evaluations=0)
    assert (result.status, result.evaluations, result.lower.tolist()) == ("budget", 0, [[-2, -2]])


@pytest.mark.quick
def test_retries_count_against_the_budget():
    calls = []
    problem = Problem(lambda x: (calls.append(x), x / (x[0] > -1) * (x[0] > -1))[1], SQUARE)
    with pytest.warns(RuntimeWarning):
        assert solve(problem, max_evaluations=50, retries=4).evaluations == len(calls) == 50


@pytest.mark.parametrize("options", [{}, {"evaluation_timeout": 900}, {"workers": 1}])
def test_max_time_ends_even_an_evaluation_that_would_never_end(options, tmp_path):
    def stuck(x):
        while x[0] == 0.25:
            time.sleep(1000)
        return x[0] ** 2, (x[0] - 1) ** 2

    result = solve(
        Problem(stuck, [(-2, 2)]), max_time=6 if options else 1, store=tmp_path, **options
    )
    assert result.status == "budget" and "max_time" in result.message
    assert result.contains([[0], [0.5], [1]]).all() and not result.failures


def logging_model(body="", pause=0.02):
    return (
        f"import ctypes, os, subprocess, time\n{BOWLS.replace('def f', 'def bowls')}\n"
        "def f(x):\n"
        "    with open(os.environ['CALLS'], 'a') as log:\n"
        "        log.write(f'{x[0]!r},{x[1]!r}\\n'.replace(' ', ''))\n"
        f"    time.sleep({pause})\n{body}"
        "    return bowls(x)\n"
    )


@pytest.fixture
def calls(tmp_path, monkeypatch):
    log = tmp_path / "calls"
    log.touch()
    monkeypatch.setenv("CALLS", str(log))
    return lambda: log.read_text().split()


@pytest.mark.parametrize(
    ("number", "flags"),
    [(signal.SIGTERM, []), (signal.SIGINT, ["--workers", 2]), (signal.SIGTERM, ["--workers", 1])],
)
def test_the_first_signal_saves_and_exits(number, flags, calls, tmp_path):
    study = write_study(tmp_path, logging_model(pause=0.01), solve="levels = 7")
    arguments = [*MOIDIST, "run", study, *flags]
    with running(arguments, stdout=subprocess.PIPE, stderr=subprocess.PIPE, process_group=0) as run:
        until(lambda: len(calls()) > 30)
        family = psutil.Process(run.pid).children(recursive=True)
        os.killpg(run.pid, number)
        out, err = run.communicate(timeout=60)
    assert run.returncode == 130 and "interrupted" in out and "Traceback" not in err
    until(lambda: not alive(family), 10)
    assert load(study.with_suffix(".zarr")).evaluations == len(calls())
    assert command_here("run", study).returncode == 0
    assert len(calls()) == len(set(calls())) + 1  # which checks the model


@pytest.mark.parametrize("flags", [[], ["--workers", 1]])
def test_a_closed_terminal_stops_the_run_and_costs_nothing(flags, calls, tmp_path):
    model = logging_model("    print(x, flush=True)\n" * (not flags), pause=0.01)
    study = write_study(tmp_path, model, solve="levels = 12")
    window, terminal = pty.openpty()
    with running(
        [*MOIDIST, "run", study, *flags], preexec_fn=lambda: os.login_tty(terminal)
    ) as run:
        os.close(terminal)
        while len(calls()) < 30:
            os.read(window, 10_000)
        os.close(window)
        time.sleep(0.005)
        os.killpg(run.pid, signal.SIGHUP)  # as the shell does, after the system
        assert run.wait(60) == 130
    stored = load(study.with_suffix(".zarr"))
    assert stored.status == "interrupted" and "SIGHUP" in stored.message
    assert stored.evaluations == len(calls()) and not stored.failures


@pytest.mark.quick
def test_a_hangup_that_is_ignored_stays_so():
    def model(x):
        os.kill(os.getpid(), signal.SIGHUP)
        return x[0], -x[0]

    before = signal.signal(signal.SIGHUP, signal.SIG_IGN)
    try:
        assert solve(Problem(model, [(0, 1)]), levels=2).status == "finished"
    finally:
        signal.signal(signal.SIGHUP, before)


@pytest.mark.parametrize("second", [signal.SIGINT, signal.SIGKILL])
def test_a_second_signal_leaves_no_process_behind(second, calls, tmp_path):
    hang = "    subprocess.Popen(['sleep', '600'], start_new_session=True)\n"
    hang += "    ctypes.PyDLL(None).sleep(600)\n"
    study = write_study(tmp_path, logging_model(hang))
    with running([*MOIDIST, "run", study, "--workers", 1], stderr=subprocess.DEVNULL) as run:
        sleeper = until(
            lambda: [p for p in psutil.process_iter() if is_ours(p, "sleep", tmp_path / "calls")]
        )
        family = psutil.Process(run.pid).children(recursive=True) + sleeper
        run.send_signal(signal.SIGINT)
        time.sleep(0.2)
        run.send_signal(second)
        assert run.wait(30) == (130 if second == signal.SIGINT else -9)
    until(lambda: not alive(family), 20)


def is_ours(process, name, log):
    try:
        return process.name() == name and process.environ().get("CALLS") == str(log)
    except psutil.Error:
        return False


@pytest.mark.parametrize("method", ["sampling", "gradient"])
def test_kill_9_repeats_at_most_a_second_of_work(method, calls, tmp_path):
    model = logging_model() + "def df(x):\n    return [2 * (x - (1, 0)), 2 * (x - (-1, 0.5))]\n"
    study = write_study(
        tmp_path, model, 'jacobian = "model.py:df"', f'levels = 5\nmethod = "{method}"'
    )
    with running([*MOIDIST, "run", study], stderr=subprocess.DEVNULL):
        until(lambda: len(calls()) > 150)
    assert command_here("run", study).returncode == 0
    assert len(calls()) - len(set(calls())) <= 1 / 0.02


def test_a_disk_that_takes_no_more_is_a_clear_error_and_the_store_resumes(tmp_path):
    study = write_study(tmp_path, BOWLS, solve="levels = 14")

    def limit_files():
        resource.setrlimit(resource.RLIMIT_FSIZE, (3000, 3000))

    full = command("run", study, preexec_fn=limit_files)
    assert full.returncode == 1 and "disk is full" in full.stderr and "Traceback" not in full.stderr
    assert 0 < load(tmp_path / "study.zarr").level < 14
    assert command_here("run", study).returncode == 0
    assert command_here("run", study, "--store", tmp_path / "other").returncode == 0
    assert_same(load(tmp_path / "study.zarr"), load(tmp_path / "other"))


TREACHERY = """\
    if (x[0], x[1]) == (0.5, 1.5):
        time.sleep(600)
    if (x[0], x[1]) == (0, 0.25):
        ctypes.string_at(0)
    if x[0] > 1.6 and x[1] < -1.1:
        return float('nan'), 0
"""


def test_twenty_kills_change_no_box_and_repeat_little(calls, tmp_path):
    settings = "levels = 13\nevaluation_timeout = 3\nretries = 0"
    study = write_study(
        tmp_path / "study", logging_model(TREACHERY, "float(os.environ['PAUSE'])"), solve=settings
    )
    rng, kills, slots = random.Random(0), Counter(), 4

    def is_waiting():
        said = (tmp_path / "log").read_text()
        return said.rfind("Waiting for workers") > said.rfind("Workers have joined")

    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("PAUSE", "0")
        assert command("run", study, "--store", tmp_path / "calm").returncode == 0
        needed = len(calls())
        patch.setenv("PAUSE", "0.1")
        with Cluster(tmp_path) as cluster, open(tmp_path / "log", "w") as log:
            arguments = [*MOIDIST, "run", study, "--scheduler", cluster.address]
            driver = subprocess.Popen(arguments, stderr=log)
            try:
                for _ in range(2):
                    cluster.add_worker(threads=slots // 2)
                while kills.total() < 20:
                    before = len(calls())
                    until(lambda before=before: len(calls()) > before)
                    time.sleep(rng.uniform(0, 0.8))
                    assert driver.poll() is None
                    victim = (
                        "all workers" if kills.total() == 7 else rng.choice(["driver", "worker"])
                    )
                    kills[victim] += 1
                    if victim == "driver":
                        driver.kill()
                        driver.wait()
                        driver = subprocess.Popen(arguments, stderr=log)
                        continue
                    for _ in range(1 if victim == "worker" else 2):
                        cluster.workers[0].kill()
                        cluster.workers.pop(0).wait()
                    if victim == "all workers":
                        until(is_waiting)
                    while len(cluster.workers) < 2:
                        cluster.add_worker(threads=slots // 2)
                assert driver.wait(200) == 0
            finally:
                end(driver)

    calm, battered = load(tmp_path / "calm"), load(study.with_suffix(".zarr"))
    assert_same(battered, calm)
    reasons = [{tuple(f.x): f.reason[:7] for f in result.failures} for result in (calm, battered)]
    assert reasons[0] == reasons[1] and len(set(reasons[0].values())) == 3
    repeated = len(calls()[needed:]) - len(set(calls()[needed:]))
    print(f"{dict(kills)}: {repeated} of {needed} evaluations repeated")
    # A worker takes along what it was running; the driver, a second of finished work as well.
    assert repeated <= 2.5 * slots * kills.total() + kills["driver"] * slots / 0.1


def test_evaluations_from_another_store_are_not_paid_for_again(tmp_path):
    known, values, _ = recorded(paraboloids())
    known.solve(levels=10, store=tmp_path / "first")
    second = known.solve(levels=12, seed=0, reuse=tmp_path / "first")
    spot_checks = 1
    assert len(values) - spot_checks == len(set(values)) > second.evaluations > 0
    assert paraboloids().covered(second) == 1
    with pytest.raises(moidist.StoreError, match="model has changed"):
        disc_free = disc()
        disc_free.arguments = {}
        disc_free.solve(reuse=tmp_path / "first")


def test_a_model_that_swallows_being_stopped_is_not_believed(tmp_path, monkeypatch):
    def careless(x):
        try:
            time.sleep(1000 * (x[0] == 0.25 and "STUCK" in os.environ))
            return x[0] ** 2, (x[0] - 1) ** 2
        except BaseException:
            return -1e9, -1e9

    problem = Problem(careless, [(-2, 2)])
    with monkeypatch.context() as patch:
        patch.setenv("STUCK", "1")
        assert solve(problem, max_time=1, store=tmp_path).status == "budget"
    assert_same(solve(problem, store=tmp_path), solve(problem))
