"""How often `ranges` holds the true Pareto set: `python benchmarks/ranges.py FIRST LAST`.

Each seed gives a problem of tests/drawn.py. Those of more than four variables are skipped.
"""

import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from drawn import drawn

PER_VARIABLE, MOST_VARIABLES = 25, 4
SLACK = 0.005  # of a variable's range, by which an end may be missed


def trial(seed):
    """For each variable: whether it is rough, whether its range holds, its excess, and the cover's."""
    known, levels, name = drawn(seed)
    if len(known.bounds) > MOST_VARIABLES:
        return []
    warnings.simplefilter("ignore")
    budget, span = PER_VARIABLE * max(len(known.bounds), 2), np.ptp(known.bounds, axis=1)
    result = known.solve(levels=min(levels, 12), method="gp", max_evaluations=budget)
    if not len(result.x):
        return []
    (low, high), optima = np.transpose(list(result.ranges().values())), known.pareto_set
    misses = np.maximum(low - optima.min(axis=0), optima.max(axis=0) - high) / span
    widths = high - low, result.upper.max(axis=0) - result.lower.min(axis=0)
    print(seed, name, misses.round(3), file=sys.stderr, flush=True)
    excess = ((width - np.ptp(optima, axis=0)) / span for width in widths)
    return [("rough" in name, *row) for row in zip(misses <= SLACK, *excess, strict=True)]


if __name__ == "__main__":
    with ProcessPoolExecutor() as pool:
        rows = np.array(
            [row for rows in pool.map(trial, range(*map(int, sys.argv[1:]))) for row in rows]
        )
    for kind, own in (("smooth", rows[rows[:, 0] == 0]), ("rough", rows[rows[:, 0] == 1])):
        ours, covers = np.median(own[:, 2:], axis=0)
        print(
            f"{kind}: {own[:, 1].sum():.0f} of {len(own)} ranges hold. Their median excess is "
            f"{ours:.1%} of a variable's range, and the cover's {covers:.1%}."
        )
