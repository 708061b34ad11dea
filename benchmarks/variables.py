"""What more variables cost `auto`, down to 32 cells along each.

python benchmarks/variables.py
"""

import sys
import time
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from drawn import rotation
from known import Known, bowls, recorded

SECONDS = 60


def coupled(n):
    """Two quadratics with one rotated Hessian of condition 3, so every variable acts on all."""
    rng = np.random.default_rng(n)
    plain, turn = bowls(rng.uniform(-1, 1, (2, n))), rotation(rng, n)
    hessian = turn * np.geomspace(1, 3, n) @ turn.T

    def jacobian(x):
        return plain.jacobian(x) @ hessian

    def objectives(x):
        return (jacobian(x) * plain.jacobian(x)).sum(axis=2) / 4

    return Known(objectives, jacobian, plain.bounds, plain.pareto_set)


def separable(n):
    rng = np.random.default_rng(n)
    return bowls(rng.uniform(-1, 1, (2, n)), rng.random((2, n)) < 0.3, rng.uniform(0.5, 2, (2, n)))


CASES = [
    *((separable, True, n) for n in (10, 20, 30)),
    *((separable, False, n) for n in (10, 20)),
    *((coupled, True, n) for n in (7, 10)),
]

if __name__ == "__main__":
    print("| Objectives | Jacobian | n | Level reached | Boxes | Calls | Covered | Seconds |")
    print("|---|---" + "|--:" * 6 + "|")
    for family, slopes, n in CASES:
        known = family(n) if slopes else family(n).blind()
        counted, values, jacobians = recorded(known)
        began = time.perf_counter()
        result = counted.solve(levels=5 * n, max_time=SECONDS)
        print(
            f"| {family.__name__} | {'yes' if slopes else 'no'} | {n} | {result.level} of {5 * n} "
            f"| {len(result.lower):,} | {len(values + jacobians):,} | {known.covered(result):.0%} "
            f"| {time.perf_counter() - began:.0f} |",
            flush=True,
        )
