"""How busy a cluster is kept by evaluations of uneven length, beside pymoo's Dask runner.

    python benchmarks/busy.py [SLOTS ...]

Each evaluation of problem (17) sleeps for a log-normal time (sigma 1, mean 0.1 s unless MEAN is
set). Busy is the time slept over slots times the time from the first evaluation to the last.
"""

import os
import sys
import tempfile
import time
import zlib
from pathlib import Path

import numpy as np
from distributed import Client, LocalCluster
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.core.problem import ElementwiseProblem
from pymoo.optimize import minimize
from pymoo.parallelization.dask import DaskParallelization

import moidist

MEAN = float(os.getenv("MEAN", "0.1"))


def sleeper(log):
    def objectives(x):
        began = time.time()
        time.sleep(np.random.default_rng(zlib.crc32(x.tobytes())).lognormal(np.log(MEAN) - 0.5, 1))
        with open(log, "a") as file:
            file.write(f"{began} {time.time()}\n")
        return (x[0] - 1) ** 2 + (x[1] - 1) ** 4, (x[0] + 1) ** 2 + (x[1] + 1) ** 2

    return objectives


def with_pymoo(client, objectives, evaluations):
    class Sleeping(ElementwiseProblem):
        def _evaluate(self, x, out):
            out["F"] = list(objectives(x))

    problem = Sleeping(
        n_var=2, n_obj=2, xl=-2, xu=2, elementwise_runner=DaskParallelization(client)
    )
    minimize(problem, NSGA2(), ("n_eval", evaluations), seed=0, copy_algorithm=False)


def report(name, slots, log, seconds):
    began, ended = np.loadtxt(log).T
    slept = (ended - began).sum() / slots
    busy = slept / (ended.max() - began.min())
    print(
        f"| {name} | {slots} | {len(began):,} | {seconds:.1f} | {busy:.0%} | {slept / seconds:.0%} |"
    )


def main(slot_counts):
    print("| Run | Slots | Evaluations | Seconds | Busy | Busy, start-up included |")
    print("|---|--:|--:|--:|--:|--:|")
    for slots in slot_counts:
        loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
        with (
            tempfile.TemporaryDirectory() as scratch,
            LocalCluster(n_workers=2, threads_per_worker=slots // 2, **loopback) as cluster,
            Client(cluster) as client,
        ):
            folder, began = Path(scratch), time.time()
            problem = moidist.Problem(sleeper(folder / "ours"), [(-2, 2)] * 2)
            levels = 16 + max(2 * int(np.log2(slots / 32)), -4)
            result = moidist.solve(
                problem, levels=levels, client=client, store=folder / "store", progress=False
            )
            report("moidist", slots, folder / "ours", time.time() - began)
            if slots == 32:
                began = time.time()
                with_pymoo(client, sleeper(folder / "theirs"), result.evaluations)
                report("pymoo NSGA-II", slots, folder / "theirs", time.time() - began)


if __name__ == "__main__":
    main([int(word) for word in sys.argv[1:]] or [32])
