"""Full-order solves and wall time with a surrogate, beside the same study on the full model.

    python benchmarks/reduced.py [thermal_block] [heat_control]

The full-order runs take about ten minutes each. What the printed sampling method would need
is counted by running it on a converged surrogate that is declared exact.
"""

import runpy
import sys
import time
import tomllib
from pathlib import Path

import numpy as np

import moidist

EXAMPLES = Path(__file__).parents[1] / "examples"


def thermal_block():
    example = runpy.run_path(str(EXAMPLES / "thermal_block/model.py"))
    fom = example["plate"]
    return example["surrogate"], lambda x: example["objectives"](fom.output(x).ravel(), x), (0.1, 1)


def heat_control():
    surrogate = runpy.run_path(str(EXAMPLES / "heat_control/model.py"))["surrogate"]
    return surrogate, surrogate.plate, (0, 1)


def timed(model, interval, levels, **options):
    began = time.perf_counter()
    result = moidist.solve(moidist.Problem(model, [interval] * 3), levels=levels, **options)
    return result, time.perf_counter() - began


def main(names):
    print(
        "| Example | Full-order solves | On the full model | Printed sampling "
        "| Seconds | On the full model | Cover, relative |\n|---" + "|--:" * 6 + "|"
    )
    for name in names:
        surrogate, full, interval = {"thermal_block": thermal_block, "heat_control": heat_control}[
            name
        ]()
        levels = tomllib.loads((EXAMPLES / name / "study.toml").read_text())["solve"]["levels"]
        reduced, seconds = timed(surrogate, interval, levels)
        exact, full_seconds = timed(full, interval, levels)
        points = np.random.default_rng(0).uniform(*interval, (24, 3))
        good = surrogate.extend(points, [surrogate.full_solve(x) for x in points])
        sampled, _ = timed(
            lambda x, good=good: good(x).values, interval, levels, method="sampling", recover=False
        )
        solves = reduced.full_solves
        print(
            f"| {name} | {solves} | {exact.evaluations:,} ({exact.evaluations / solves:,.0f}x) "
            f"| {sampled.evaluations:,} ({sampled.evaluations / solves:,.0f}x) "
            f"| {seconds:.1f} | {full_seconds:.0f} ({full_seconds / seconds:.0f}x) "
            f"| {reduced.history[-1].volume / exact.history[-1].volume:.2f} |",
            flush=True,
        )


if __name__ == "__main__":
    main(sys.argv[1:] or ["thermal_block", "heat_control"])
