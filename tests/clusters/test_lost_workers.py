"""Workers that come and go: scaling, memory, and points that take their worker with them."""

import os
import signal
import time
from concurrent.futures import ThreadPoolExecutor

import dask
import numpy as np
import psutil
import pytest
from distributed import Client, LocalCluster
from known import assert_same
from processes import Cluster, end, until

import moidist
from moidist.clusters import clients
from moidist.clusters.deaths import Retired, Suspects, is_evaluation
from moidist.clusters.remote import Remote
from moidist.table.queries import Queries


def bowls(x):
    return x[0] ** 2, (x[0] - 1) ** 2


def own_worker():
    """Above the model's process are its guard and the nursery."""
    return psutil.Process().parent().parent().parent()


def test_a_point_that_kills_its_worker_fails_and_a_preempted_one_does_not(tmp_path, monkeypatch):
    monkeypatch.setattr("moidist.clusters.deaths.MOST_LOSSES", 4)

    def model(x):
        with open(tmp_path / "calls", "a") as log:
            print(x[0], file=log)
        calls = (tmp_path / "calls").read_text().split().count(str(x[0]))
        time.sleep(0.02)
        if x[0] == -1.5 or (x[0] == 0.5 and calls == 1):
            own_worker().send_signal(signal.SIGKILL)
            time.sleep(60)
        return bowls(x)

    def failing(x):
        return bowls(x) if x[0] != -1.5 else None

    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    with (
        clients._own_environment(),
        dask.config.set(clients.KEEP_LOST_WORKERS),
        LocalCluster(n_workers=1, threads_per_worker=3, **loopback) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        problem = moidist.Problem(model, [(-2, 2)])
        result = moidist.solve(problem, client=client, levels=5, retries=0, max_time=600)
    (failure,) = result.failures
    assert failure.x[0] == -1.5 and "its worker died" in failure.reason
    assert_same(result, moidist.solve(moidist.Problem(failing, [(-2, 2)]), levels=5))


def test_two_workers_that_die_while_an_answer_is_fetched_do_not_end_the_run(tmp_path, monkeypatch):
    """The first takes the answer along, and the second is evaluating it again."""
    gather, hold, held = Remote._gather, tmp_path / "hold", tmp_path / "held"

    def model(x):
        while hold.exists():
            held.touch()
            time.sleep(0.05)
        return bowls(x)

    def gather_after_two_deaths(self, futures):
        if not held.exists() and futures and is_evaluation(futures[0].key):
            hold.touch()
            end(cluster.workers.pop())
            cluster.add_worker(threads=4)
            until(lambda: held.exists() and any(futures[0].key in keys for keys in running(self)))
            end(cluster.workers.pop())
            until(lambda: futures[0].status == "error")
            hold.unlink()
            cluster.add_worker()
        return gather(self, futures)

    def running(remote):
        return remote.client.processing().values()

    monkeypatch.setattr(Remote, "_gather", gather_after_two_deaths)
    with Cluster(tmp_path) as cluster:
        cluster.add_worker()
        problem = moidist.Problem(model, [(-2, 2)])
        result = moidist.solve(problem, client=cluster.address, levels=4, max_time=300)
    assert held.exists() and not result.failures
    assert_same(result, moidist.solve(problem, levels=4))


def test_a_local_worker_that_is_slow_to_restart_is_not_given_up(tmp_path):
    def model(x):
        if x[0] == 0.5 and not (tmp_path / "killed").exists():
            (tmp_path / "killed").touch()
            own_worker().send_signal(signal.SIGKILL)
            time.sleep(60)
        return bowls(x)

    with dask.config.set({"distributed.deploy.lost-worker-timeout": "10 ms"}):
        result = moidist.solve(moidist.Problem(model, [(-2, 2)]), levels=4, workers=1, max_time=120)
    assert (tmp_path / "killed").exists() and result.status == "finished" and not result.failures


@pytest.mark.parametrize("chance", [0.01, 0.1, 0.3])
@pytest.mark.quick
def test_frequent_preemptions_blame_no_point(chance):
    suspects, random = Suspects(), np.random.default_rng(0)
    for x in np.arange(5_000.0).reshape(-1, 1, 1):
        while random.random() < chance:
            assert not suspects.lost(Queries.at(x), had_begun=True).tried
        suspects.answered(Queries.at(x))
    reports = [suspects.lost(Queries.at(-np.ones((1, 1))), had_begun=True) for _ in range(12)]
    assert reports[-1].tried and not reports[1].tried


def test_a_lone_point_that_was_only_waiting_is_not_blamed():
    suspects = Suspects()
    assert not any(
        suspects.lost(Queries.at(np.ones((1, 1))), had_begun=False).tried for _ in range(30)
    )


def test_an_evaluation_that_outlives_its_workers_fails_with_advice(tmp_path):
    def model(x):
        if x[0] == -1.5:
            time.sleep(600)
        return bowls(x)

    problem = moidist.Problem(model, [(-2, 2)])
    with (
        Cluster(tmp_path) as cluster,
        Client(cluster.address) as client,
        ThreadPoolExecutor() as pool,
    ):
        run = pool.submit(moidist.solve, problem, client=client, levels=3, retries=0, max_time=120)
        while not run.done():
            cluster.add_worker("--lifetime", "3s", "--lifetime-stagger", "0s")
            until(lambda: run.done() or client.nthreads())
            until(lambda: run.done() or not client.nthreads())
            end(cluster.workers[-1])
    (failure,) = run.result().failures
    assert failure.x[0] == -1.5 and "Raise walltime" in failure.reason
    assert run.result().status == "finished" and len(cluster.workers) < 20


@pytest.mark.quick
def test_a_run_ends_if_every_evaluation_outlives_its_workers():
    suspects, cause = Suspects(), Retired("task", None, 3)
    assert not any(suspects.lost(Queries.at(np.ones((1, 1))), True, cause).tried for _ in range(3))
    cause.outlived = True
    with pytest.raises(moidist.ClusterError, match="Raise walltime"):
        for x in np.repeat([2.0, 3.0, 4.0], 3).reshape(-1, 1, 1):
            suspects.lost(Queries.at(x), True, cause)


def test_memory_binds_the_models_process():
    def greedy(x):
        if x[0] == -1.5:
            held = np.ones(100_000_000)
            time.sleep(5 * held[0])
        return bowls(x)

    client = moidist.Cluster(workers=1, memory="500 MB")
    (failure,) = moidist.solve(moidist.Problem(greedy, [(-2, 2)]), levels=3, client=client).failures
    assert failure.x[0] == -1.5 and "more than 500 MB (memory)" in failure.reason


def test_short_evaluations_scale_a_cluster_up_and_a_lone_one_down(tmp_path, monkeypatch):
    monkeypatch.setattr(clients, "IDLE_LOCAL", 2)

    def seen():
        return [int(name) for name in os.listdir(tmp_path)]

    def model(x):
        (tmp_path / str(own_worker().pid)).touch()
        time.sleep(0.5 * (len(seen()) < 3))
        if x[0] == 2**-5:  # in the last level, when all three have come
            until(lambda: len(seen()) >= 3 and sum(map(psutil.pid_exists, seen())) == 1, 60)
        return bowls(x)

    client = moidist.Cluster(max_workers=3, cores=3)
    result = moidist.solve(moidist.Problem(model, [(-2, 2)]), levels=7, client=client, retries=0)
    assert not result.failures and 2**-5 in result.to_pandas("evaluations").iloc[:, 0].values
