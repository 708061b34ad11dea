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
    """For each variable: its kind of problem, whether its range holds, its excess, and the cover's."""
    known, levels, name = drawn(seed)
    if len(known.bounds) > MOST_VARIABLES:
        return []
    warnings.simplefilter("ignore")
    budget, span = PER_VARIABLE * max(len(known.bounds), 2), np.ptp(known.bounds, axis=1)
    result = known.solve(levels=min(levels, 12), method="gp", max_evaluations=budget)
    if not len(result.x):
        return []
    ranges = result.ranges()
    kind = "rough" if "rough" in name else "smooth"
    if "best designs so far" in " ".join(str(ranges).split()):
        kind = "only the designs' ranges"
    (low, high), optima = np.transpose(list(ranges.values())), known.pareto_set
    misses = np.maximum(low - optima.min(axis=0), optima.max(axis=0) - high) / span
    widths = high - low, result.upper.max(axis=0) - result.lower.min(axis=0)
    print(seed, name, misses.round(3), file=sys.stderr, flush=True)
    excess = ((width - np.ptp(optima, axis=0)) / span for width in widths)
    return [(kind, *row) for row in zip(misses <= SLACK, *excess, strict=True)]


if __name__ == "__main__":
    with ProcessPoolExecutor() as pool:
        rows = [row for rows in pool.map(trial, range(*map(int, sys.argv[1:]))) for row in rows]
    for kind in sorted({row[0] for row in rows}):
        holds, excess, cover_excess = np.transpose([row[1:] for row in rows if row[0] == kind])
        print(
            f"{kind}: {holds.sum():.0f} of {len(holds)} ranges hold. Their median excess is "
            f"{np.median(excess):.1%} of a variable's range, and the cover's {np.median(cover_excess):.1%}."
        )
