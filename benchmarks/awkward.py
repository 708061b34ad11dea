"""How often `auto` loses a point of the problems of tests/drawn.py once they are made awkward.

Only those of up to three variables are taken, as brute force needs.

python benchmarks/awkward.py FIRST LAST
"""

import sys
import warnings
from collections import defaultdict
from dataclasses import replace
from itertools import product
from pathlib import Path

import moocore
import numpy as np

import moidist

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from drawn import drawn
from known import failing, volume

VALUES = {1: 300, 2: 90, 3: 25}  # of each discrete variable, by their number


def with_failures(known, levels, where):
    """Whether a point was lost, and the cover as a multiple of the one without failures."""
    result = failing(known, where).solve(levels=levels)
    ratio = volume(known, result) / volume(known, known.solve(levels=levels))
    return known.covered(result) < 1, ratio


def scattered(known, levels, name):
    low, span = np.array(known.bounds)[:, 0], np.ptp(known.bounds, axis=1)
    weights = np.sqrt(2 + np.arange(len(low)))
    return with_failures(
        known, levels, lambda x: abs(np.sin(1e4 * (x - low) / span @ weights + 1) * 1e4) % 1 < 0.03
    )


def on_bounds(known, levels, name):
    low, high = np.transpose(known.bounds)
    return with_failures(known, levels, lambda x: ((x == low) | (x == high)).any(axis=1))


def beyond_constraints(known, levels, name):
    if callable(g := known.arguments.get("constraints")):
        return with_failures(known, levels, lambda x: (g(x).reshape(len(x), -1) > 0).any(axis=1))


def discrete(known, levels, name):
    """Each variable has a catalogue of uneven steps. The ratio is to the true set, by brute force."""
    n, g = len(known.bounds), known.arguments.get("constraints", lambda x: 0 * x)
    if n > 3 or "inexact" in name or not callable(g):
        return None
    random = np.random.default_rng(levels)
    steps = np.cumsum(random.uniform(0.5, 1.5, (n, VALUES[n])), axis=1)
    sizes = [
        np.interp(row, row[[0, -1]], ends) for row, ends in zip(steps, known.bounds, strict=True)
    ]
    x = np.array(list(product(*sizes)))
    feasible = x[(g(x).reshape(len(x), -1) <= 0).all(axis=1)]
    if not len(feasible):
        return None
    best = feasible[moocore.is_nondominated(known.objectives(feasible), keep_weakly=True)]
    problem = replace(known, bounds=[{"values": row} for row in sizes]).problem()
    result = moidist.solve(problem, levels=n * int(np.log2(VALUES[n]) + 2))
    return not result.contains(best).all(), result.contains(x).sum() / len(best)


warnings.simplefilter("ignore")
outcomes = defaultdict(dict)
for seed in range(*map(int, sys.argv[1:])):
    for kind in (scattered, on_bounds, beyond_constraints, discrete):
        known, levels, name = drawn(seed)
        if len(known.bounds) <= 3 and (outcome := kind(known, levels, name)):
            outcomes[kind.__name__][seed] = outcome
            if outcome[0]:
                print(
                    f"{kind.__name__}: seed {seed} ({name}) lost a point",
                    file=sys.stderr,
                    flush=True,
                )
print("| Made awkward by | Problems | Lost a point | Median size of the cover | Largest |")
print("|---|--:|--:|--:|--:|")
for kind, found in outcomes.items():
    lost, ratios = np.transpose(list(found.values()))
    print(
        f"| {kind} | {len(lost)} | {lost.sum():.0f} | {np.median(ratios):.2f} | {ratios.max():.1f} |"
    )
