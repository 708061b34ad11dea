"""`gp` beside Optuna's GPSampler and NSGA-II, over three seeds and with no Jacobian.

    python benchmarks/budgeted.py [--keep FOLDER] [--budgets 50 100 200]

Prints a table, and draws docs/images/few-evaluations.png. GPSampler takes nearly all of the time.
With --keep, the runs are saved there and used again; delete those of gp after a change.
"""

import argparse
import sys
import tempfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import cache, partial
from itertools import product
from pathlib import Path

import matplotlib.pyplot as plt
import moocore
import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from budgeted_rivals import gp_sampler, nsga2, violations
from known import hausdorff, paraboloids, production, three_objectives
from published import constrained, standard

SEEDS = (0, 1, 2)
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


def trial(folder, budgets, key):
    """The scores at each budget; the seconds; and for gp the figures of its cover."""
    warnings.simplefilter("ignore")
    seed, name, method = key
    known, file = problem(name), folder / f"{name}-{method}-{seed}-{max(budgets)}.npz"
    if not file.exists():
        np.savez(file, *METHODS[method](known, max(budgets), seed))
    x, seconds, *cover = np.load(file).values()
    return [scores(known, x[:budget]) for budget in budgets], [seconds[-1], *cover]


def draw(found, budgets):
    figure, panels = plt.subplots(
        2, len(PROBLEMS), figsize=(14, 4.2), sharex=True, sharey="row", layout="constrained"
    )
    for (i, name), method, measure in product(enumerate(PROBLEMS), METHODS, range(2)):
        low, middle, high = np.quantile(found[name, method][..., measure], [0, 0.5, 1], axis=0)
        panels[measure, i].semilogy(budgets, middle, "o-", label=method, markersize=3)
        panels[measure, i].fill_between(budgets, low, high, alpha=0.2)
        panels[0, i].set(title=name, xticks=budgets)
    panels[0, 0].set_ylabel("distance to the set")
    panels[1, 0].set_ylabel("hypervolume missed")
    panels[1, 0].legend(frameon=False, fontsize="small")
    figure.supxlabel("evaluations", fontsize="medium")
    figure.savefig(PICTURE, dpi=90)


def report(runs, budgets):
    found, ends = ({} for _ in range(2))
    for key in product(PROBLEMS, METHODS):
        found[key], ends[key] = map(
            np.array, zip(*(runs[seed, *key] for seed in SEEDS), strict=True)
        )
    print(
        "| Problem | Cover | True set inside, least | Seconds | GPSampler's seconds |\n|---|--:|--:|--:|--:|"
    )
    for name in PROBLEMS:
        (seconds, cover, _), inside = (
            np.median(ends[name, "gp"], axis=0),
            ends[name, "gp"][:, 2].min(),
        )
        theirs = np.median(ends[name, "GPSampler"])
        print(f"| {name} | {100 * cover:.2g}% | {inside:.1%} | {seconds:.0f} | {theirs:.0f} |")
    for measure, title in enumerate(("distance", "hypervolume")):
        behind = []
        for name, (i, budget) in product(PROBLEMS, enumerate(budgets)):
            ours, *theirs = (np.median(found[name, method][:, i, measure]) for method in METHODS)
            behind += [f"{name} at {budget} ({ours:.3g}, {min(theirs):.3g})"] * int(
                ours >= min(theirs)
            )
        total = len(PROBLEMS) * len(budgets)
        print(
            f"On {title}, gp leads in {total - len(behind)} of {total}. Behind: {'; '.join(behind)}"
        )
    draw(found, budgets)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--keep", type=Path)
    parser.add_argument("--budgets", type=int, nargs="+", default=[50, 100, 200])
    arguments, keys = parser.parse_args(), list(product(SEEDS, PROBLEMS, METHODS))
    with tempfile.TemporaryDirectory() as scratch, ProcessPoolExecutor() as pool:
        folder = arguments.keep or Path(scratch)
        folder.mkdir(parents=True, exist_ok=True)
        runs = pool.map(partial(trial, folder, arguments.budgets), keys)
        report(dict(zip(keys, runs, strict=True)), arguments.budgets)
