"""`gp` beside Optuna's GPSampler and NSGA-II, over three seeds and with no Jacobian.

    python benchmarks/budgeted.py [METHOD ...]

Runs those methods, by default gp alone, and whatever budgeted.csv lacks; each run is saved there as it
ends. Then prints a table, and draws docs/images/few-evaluations.png. GPSampler takes 90 minutes of one
core; run it too to compare times. With glibc, set MALLOC_MMAP_MAX_=0 and MALLOC_TRIM_THRESHOLD_=20000000000,
or page faults can double its time.
"""

import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import cache
from itertools import product
from pathlib import Path

import matplotlib.pyplot as plt
import moocore
import numpy as np
import pandas as pd

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from budgeted_rivals import gp_sampler, nsga2, violations
from known import hausdorff, paraboloids, production, three_objectives
from published import constrained, standard

SEEDS, BUDGETS = (0, 1, 2), (50, 100, 200)
MEASURES = {"distance": "distance to the set", "missed": "hypervolume missed"}
RESULTS = Path(__file__).with_suffix(".csv")
PICTURE = Path(__file__).parents[1] / "docs" / "images" / "few-evaluations.png"
PROBLEMS = {
    "(17)": lambda: paraboloids().blind(),
    "(18)": lambda: three_objectives().blind(),
    "(19)": lambda: production().blind(),
    "ZDT3": lambda: standard("zdt3", 4),
    "DTLZ2": lambda: standard("dtlz2", 4),
    "TNK": lambda: constrained("tnk", least=1e-9),
    "OSY": lambda: constrained("osy"),
    "Two-bar truss": lambda: constrained("truss2d", least=1e-5),  # no bar may vanish
    "Welded beam": lambda: constrained("welded_beam"),
}


def gp(known, calls, seed):
    """As the rivals, and then the cover's volume and the share of the true set in it."""
    paraboloids().solve(method="gp", max_evaluations=8)  # imports must not count as time
    points, seconds, began = [], [], time.process_time()

    def noted(x):
        points.extend(x)
        seconds.extend([time.process_time() - began] * len(x))
        return known.objectives(x)

    result = replace(known, objectives=noted).solve(method="gp", max_evaluations=calls, seed=seed)
    seconds[-1] = time.process_time() - began
    return np.array(points), np.array(seconds), result.history[-1].volume, known.covered(result)


METHODS = {"gp": gp, "GPSampler": gp_sampler, "NSGA-II": nsga2}


def scores(known, x):
    """Of the nondominated feasible points among x: the distance, and the hypervolume missed."""
    x = x[(violations(known, x) <= 0).all(axis=1)]
    if not len(x):
        return np.sqrt(len(known.bounds)), 1.0  # the most that either can be
    values, front = known.objectives(x), known.objectives(known.pareto_set)
    found, true = (
        moocore.hypervolume((f - front.min(axis=0)) / np.ptp(front, axis=0), ref=1.1)
        for f in (values, front)
    )
    x, span = x[moocore.is_nondominated(values)], np.ptp(known.bounds, axis=1)
    return hausdorff(x / span, known.pareto_set / span), 1 - found / true


@cache
def problem(name):
    """Finding a true set takes long."""
    return PROBLEMS[name]()


def trial(key):
    """A row for each budget. The last figures are those of the whole run; only gp has a cover."""
    warnings.simplefilter("ignore")
    seed, name, method = key
    x, seconds, *cover = METHODS[method](known := problem(name), max(BUDGETS), seed)
    run = {"problem": name, "method": method, "seed": seed, "seconds": seconds[-1]}
    run |= dict(zip(("cover", "inside"), cover, strict=False))
    return [
        run | {"evaluations": budget} | dict(zip(MEASURES, scores(known, x[:budget]), strict=True))
        for budget in BUDGETS
    ]


def draw(table):
    figure, panels = plt.subplots(
        2, len(PROBLEMS), figsize=(14, 4.2), sharex=True, sharey="row", layout="constrained"
    )
    for (i, name), method, (j, measure) in product(
        enumerate(PROBLEMS), METHODS, enumerate(MEASURES)
    ):
        own = table[(table.problem == name) & (table.method == method)].groupby("evaluations")[
            measure
        ]
        panels[j, i].semilogy(BUDGETS, own.median(), "o-", label=method, markersize=3)
        panels[j, i].fill_between(BUDGETS, own.min(), own.max(), alpha=0.2)
        panels[0, i].set(title=name, xticks=BUDGETS)
        panels[j, 0].set_ylabel(MEASURES[measure])
    panels[1, 0].legend(frameon=False, fontsize="small")
    figure.supxlabel("evaluations", fontsize="medium")
    figure.savefig(PICTURE, dpi=90)


def report(table):
    print(
        "| Problem | Cover | True set inside, least | Seconds | GPSampler's |\n|---|--:|--:|--:|--:|"
    )
    for name, own in table.groupby("problem", sort=False):
        ours, theirs = own[own.method == "gp"], own[own.method == "GPSampler"]
        print(
            f"| {name} | {100 * ours.cover.median():.2g}% | {ours.inside.min():.1%} "
            f"| {ours.seconds.median():.0f} | {theirs.seconds.median():.0f} |"
        )
    for measure, title in MEASURES.items():
        medians = table.pivot_table(measure, ["problem", "evaluations"], "method", "median")
        behind = medians[medians.idxmin(axis=1) != "gp"]
        print(f"\nOn the {title}, gp is not the best in {len(behind)} of {len(medians)}:\n{behind}")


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
