import os
import socket
import subprocess
import sys

import numpy as np
import pytest
from distributed import Client
from known import assert_same, disc, paraboloids
from processes import BOWLS, command, write_study

import moidist
from moidist.methods.auto.method import Auto


@pytest.mark.parametrize("method", ["auto", "sampling", "hybrid"])
def test_a_closure_gives_the_same_result_on_a_cluster_that_cannot_import_it(
    method, cluster, limit_chunks
):
    limit_chunks(200)
    known = disc() if method == "sampling" else paraboloids()
    local = known.solve(levels=7, method=method)
    assert_same(known.solve(levels=7, method=method, client=cluster.address), local)


def test_an_active_client_is_used_and_sees_a_readable_graph(cluster, monkeypatch):
    here = os.getpid()
    problem = moidist.Problem(
        lambda x: [x @ x, (x - 1) @ (x - 1)] if os.getpid() != here else None,
        [(-2, 2)] * 2,
        jacobian=lambda x: 2 * np.array([x, x - 1]),
    )
    with Client(cluster.address) as client:
        assert moidist.solve(problem, levels=6, method="hybrid").status == "finished"
        names = client.run_on_scheduler(lambda dask_scheduler: list(dask_scheduler.task_prefixes))
    assert {"evaluate", "inspect", "merge-fronts", "sort-images", "weigh"} <= set(names)


def test_a_model_in_files_gives_the_same_result_in_all_three_places(cluster, tmp_path):
    study = write_study(
        tmp_path, "import helper\n\ndef f(x):\n    return helper.f(x)\n", solve="levels = 4"
    )
    (tmp_path / "helper.py").write_text(BOWLS)
    places = {"local": [], "workers": ["--workers", 2], "remote": ["--scheduler", cluster.address]}
    for name, flags in places.items():
        done = command("run", study, "--store", tmp_path / name, *flags)
        assert done.returncode == 0, done.stderr
        assert len(done.stderr.splitlines()) == 4, done.stderr
        assert_same(moidist.load(tmp_path / name), moidist.load(tmp_path / "local"))


def test_workers_need_no_main_guard_and_leave_the_environment_alone(tmp_path):
    (tmp_path / "script.py").write_text(
        "import os, moidist\nprint('started')\nbefore = dict(os.environ)\n"
        "problem = moidist.Problem(lambda x: (x[0] ** 2, (x[0] - 1) ** 2), [(-2, 2)])\n"
        "status = moidist.solve(problem, levels=2, workers=2).status\n"
        "print(status, before == dict(os.environ), __file__[-9:])\n"
    )
    done = subprocess.run([sys.executable, tmp_path / "script.py"], capture_output=True, text=True)
    assert done.stdout.split() == ["started", "finished", "True", "script.py"], done.stderr


def test_a_misshapen_answer_on_a_worker_is_the_same_error(cluster):
    with pytest.raises(moidist.InputError, match="objectives returned shape"):
        moidist.solve(moidist.Problem(lambda x: [x, x], [(0, 1)] * 2), client=cluster.address)


def test_an_unreachable_scheduler_is_named(monkeypatch):
    monkeypatch.setattr("moidist.clusters.clients.CONNECT_TIMEOUT", 1)
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        with pytest.raises(moidist.MoidistError, match=f"No Dask scheduler answers at {address}"):
            paraboloids().solve(client=address)


def test_a_task_that_asks_other_questions_on_another_worker_gets_no_stale_answers(
    cluster, monkeypatch
):
    driver = os.getpid()

    class Unsteady(Auto):
        def inspect(self, setting, boxes, ask):
            def shifted(unit, jacobian=False):
                unit = unit * (
                    1 - (os.getpid() != driver) * 1e-3 * np.random.default_rng().random()
                )
                samples = ask(unit, jacobian)
                np.testing.assert_array_equal(samples.x, setting.domain.place(unit))
                return samples

            return Auto.inspect(self, setting, boxes, shifted)

    monkeypatch.setattr("moidist.methods.levels.Auto", Unsteady)
    result = paraboloids().solve(levels=7, client=cluster.address)
    np.testing.assert_array_equal(result.lower, paraboloids().solve(levels=7).lower)
