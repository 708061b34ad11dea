"""What `gp` costs with many variables, and with many evaluations.

python benchmarks/budgeted_scale.py variables|evaluations
"""

import sys
import time
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from known import bowls
from wild import wild


def variables():
    print("| n | Evaluations | Level reached | Boxes | Cover | Covered | Seconds |")
    print("|--:" * 7 + "|")
    for n, budget in ((12, 300), (20, 500)):
        rng = np.random.default_rng(n)
        known = bowls(
            rng.uniform(-1, 1, (2, n)), rng.random((2, n)) < 0.3, rng.uniform(0.5, 2, (2, n))
        )
        began = time.process_time()
        result = known.blind().solve(method="gp", max_evaluations=budget, batch_size=8)
        seconds, share = time.process_time() - began, result.history[-1].volume
        print(
            f"| {n} | {result.evaluations} | {result.level} of {4 * n} | {len(result.lower):,} "
            f"| {100 * share:.2g}% | {known.covered(result):.1%} | {seconds:.0f} |",
            flush=True,
        )


def evaluations():
    """A problem with cliffs and facets, which no number of evaluations resolves."""
    result = wild(29).solve(method="gp", batch_size=16)
    print("| Evaluations | Seconds so far | Cover |\n|--:|--:|--:|")
    seconds = np.cumsum([line.seconds for line in result.history])
    for line, total in zip(result.history, seconds, strict=True):
        print(f"| {line.evaluations:,} | {total:.0f} | {line.volume:.0%} |")
    print(result.message)


if __name__ == "__main__":
    {"variables": variables, "evaluations": evaluations}[sys.argv[1]]()
