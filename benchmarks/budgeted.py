"""`gp` beside Optuna's GPSampler and NSGA-II at 50, 100 and 200 evaluations, with no Jacobian.

    python benchmarks/budgeted.py [--keep FOLDER] [PROBLEM ...]

GPSampler takes most of an hour. With --keep, the rivals' runs are saved there and used again.
"""

import argparse
import sys
import tempfile
import time
import warnings
from dataclasses import replace
from pathlib import Path

import moocore
import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from budgeted_rivals import gp_sampler, nsga2, violations
from known import hausdorff, paraboloids, production, three_objectives
from published import constrained, standard

BUDGETS = (50, 100, 200)
SEED = 0
RIVALS = {"GPSampler": gp_sampler, "NSGA-II": nsga2}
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


def scores(known, x, seconds):
    """Of the nondominated feasible points among x: distance, hypervolume, and the seconds."""
    x = x[(violations(known, x) <= 0).all(axis=1)] if len(x) else x
    if not len(x):
        return np.inf, 0.0, seconds
    values, front = known.objectives(x), known.objectives(known.pareto_set)
    found, true = (
        moocore.hypervolume((f - front.min(axis=0)) / np.ptp(front, axis=0), ref=1.1)
        for f in (values, front)
    )
    x, span = x[moocore.is_nondominated(values)], np.ptp(known.bounds, axis=1)
    return hausdorff(x / span, known.pareto_set / span), found / true, seconds


def learn(known, budget):
    """The result, the seconds up to the last evaluation as for the rivals, and those after it."""
    times = [time.process_time()]

    def timed(x):
        times.append(time.process_time())
        return known.objectives(x)

    result = replace(known, objectives=timed).solve(method="gp", max_evaluations=budget, seed=SEED)
    return result, times[-1] - times[0], time.process_time() - times[-1]


def compare(name, folder):
    known, runs = PROBLEMS[name](), {}
    for rival, search in RIVALS.items():
        file = folder / f"{name}-{rival}-{SEED}.npz"
        if not file.exists():
            x, seconds = search(known, max(BUDGETS), SEED)
            np.savez(file, x=x, seconds=seconds)
        runs[rival] = np.load(file)
    for budget in BUDGETS:
        result, choosing, covering = learn(known, budget)
        ours = scores(known, result.x, choosing)
        theirs = [scores(known, r["x"][:budget], r["seconds"][budget - 1]) for r in runs.values()]
        cells = [name, str(budget)]
        measures = zip(ours, *theirs, strict=True)
        for values, digits, better in zip(measures, (3, 3, 1), (min, max, None), strict=True):
            texts = [f"{value:.{digits}f}" for value in values]
            best = better and f"{better(values):.{digits}f}"
            cells.append(" / ".join(f"**{text}**" if text == best else text for text in texts))
        cells.append(f"{covering:.1f}")
        cells += [f"{100 * result.history[-1].volume:.2g}%", f"{known.covered(result):.1%}"]
        print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--keep", type=Path)
    parser.add_argument("problems", nargs="*", default=list(PROBLEMS))
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    paraboloids().solve(method="gp", max_evaluations=8)  # imports must not count as time
    print(f"Each cell gives gp / {' / '.join(RIVALS)}.\n")
    print(
        "| Problem | Evaluations | Distance | Hypervolume | Seconds | Last cover, s | Cover | Covered |"
    )
    print("|---|--:|---|---|---|--:|--:|--:|")
    with tempfile.TemporaryDirectory() as scratch:
        folder = arguments.keep or Path(scratch)
        folder.mkdir(parents=True, exist_ok=True)
        for name in arguments.problems:
            compare(name, folder)
