"""`gp` beside BoTorch's qLogNEHVI, Optuna's GPSampler and NSGA-II, on the problems of unseen.py.

    python benchmarks/budgeted.py [METHOD ...]

Runs those methods, by default gp alone, and whatever budgeted.csv lacks; each run is saved there as it
ends. Then prints a table, and draws docs/images/few-evaluations.png. To compare times, run all methods
on one machine. With glibc, set MALLOC_MMAP_MAX_=0 and MALLOC_TRIM_THRESHOLD_=20000000000, or page
faults can double the rivals' time.
"""

import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from itertools import product
from pathlib import Path

import matplotlib.pyplot as plt
import moocore
import numpy as np
import pandas as pd
from budgeted_rivals import gp_sampler, nsga2, qlognehvi
from unseen import PROBLEMS, BlackBox, reference_front

import moidist

SEEDS = (0, 1)
BUDGETS = (25, 50, 100)
SLOW_BUDGETS = {"qLogNEHVI": (25, 50)}  # to 100 it takes two hours more
RESULTS = Path(__file__).with_suffix(".csv")
PICTURE = Path(__file__).parents[1] / "docs" / "images" / "few-evaluations.png"


def gp(box: BlackBox, calls: int, seed: int) -> np.ndarray:
    points: list[np.ndarray] = []

    def model(x: np.ndarray) -> moidist.Evaluation:
        points.extend(x)
        return moidist.Evaluation(box.objectives(x), constraints=box.constraints(x))

    problem = moidist.Problem(model, box.bounds.tolist(), vectorized=True)
    moidist.solve(problem, method="gp", max_evaluations=calls, seed=seed, progress=False)
    return np.array(points)


METHODS = {"gp": gp, "qLogNEHVI": qlognehvi, "GPSampler": gp_sampler, "NSGA-II": nsga2}


def front_share(name: str, x: np.ndarray) -> float:
    """Return the hypervolume of the feasible points among x, as a share of the reference front's."""
    box = PROBLEMS[name]
    front = reference_front(name)
    values = box.objectives(x)[(box.constraints(x) <= 0).all(axis=1)]
    if not len(values):
        return 0.0
    found, whole = (
        moocore.hypervolume((f - front.min(axis=0)) / np.ptp(front, axis=0), ref=1.1)
        for f in (values, front)
    )
    return found / whole


def trial(key: tuple[int, str, str]) -> list[dict[str, object]]:
    """Return a row for each budget. The seconds are those of the whole run, without the model's."""
    warnings.simplefilter("ignore")
    seed, name, method = key
    budgets = SLOW_BUDGETS.get(method, BUDGETS)
    model_seconds = []

    def timed_objectives(x: np.ndarray) -> np.ndarray:
        began = time.process_time()
        values = PROBLEMS[name].objectives(x)
        model_seconds.append(time.process_time() - began)
        return values

    began = time.process_time()
    x = METHODS[method](replace(PROBLEMS[name], objectives=timed_objectives), max(budgets), seed)
    seconds = time.process_time() - began - sum(model_seconds)
    run = {"problem": name, "method": method, "seed": seed, "seconds": seconds}
    return [
        run | {"evaluations": budget, "front": front_share(name, x[:budget])} for budget in budgets
    ]


def draw(table: pd.DataFrame) -> None:
    figure, panels = plt.subplots(1, len(PROBLEMS), figsize=(14, 2.8), layout="constrained")
    for panel, name in zip(panels, PROBLEMS, strict=True):
        for method in METHODS:
            runs = table[(table.problem == name) & (table.method == method)]
            fronts = runs.groupby("evaluations").front
            panel.plot(fronts.median(), "o-", label=method, markersize=3)
            panel.fill_between(fronts.min().index, fronts.min(), fronts.max(), alpha=0.2)
        panel.set(title=name, xticks=BUDGETS)
    panels[0].set_ylabel("share of the hypervolume")
    panels[0].legend(frameon=False, fontsize="small")
    figure.supxlabel("evaluations", fontsize="medium")
    figure.savefig(PICTURE, dpi=90)


def report(table: pd.DataFrame) -> None:
    medians = table.pivot_table("front", ["evaluations", "problem"], "method", "median")
    print(medians[list(METHODS)].round(3))
    print(medians.idxmax(axis=1).rename("best").groupby("evaluations").value_counts())
    print(table.pivot_table("seconds", "problem", "method", "median")[list(METHODS)].round())


if __name__ == "__main__":
    table = pd.read_csv(RESULTS)
    table = table[~table.method.isin(sys.argv[1:] or ["gp"])]
    done = set(zip(table.seed, table.problem, table.method, strict=True))
    lacking = [key for key in product(SEEDS, PROBLEMS, METHODS) if key not in done]
    with ProcessPoolExecutor() as pool:
        for rows in pool.map(trial, lacking):
            table = pd.concat([table, pd.DataFrame(rows)])
            table.to_csv(RESULTS, index=False, float_format="%.4g")
    report(table)
    draw(table)
