"""Random problems with one objective and many local minima: `python tests/isolated.py 1000`.

No neighbour leads back to an isolated optimum, so a single wrong enclosure loses it.
"""

import sys

import numpy as np
from known import Known
from scipy.optimize import minimize
from wild import KINDS, Wild, bowl, dot


def ripples(rng, n):
    smooth, waves = bowl(rng, n), rng.normal(size=(2, n)) * rng.uniform(10, 60)
    height, phases = 10 ** rng.uniform(-2.5, -0.5), rng.uniform(0, 7, 2)
    return lambda x: smooth(x) + height * np.cos(dot(x, waves) + phases).sum(axis=1)


def isolated(seed):
    """A problem, with its optimum from a dense grid and Nelder-Mead, and the levels to solve it to."""
    rng = np.random.default_rng([seed, 2])
    n, kinds = int(rng.choice([1, 2, 2])), [*KINDS, *[ripples] * 5]
    parts = [kinds[i](rng, n) for i in rng.integers(len(kinds), size=2)]
    model = Wild(n, [lambda x: parts[0](x) + parts[1](x)], None, True, 0, "")
    side = {1: 5000, 2: 150}[n]
    grid = np.indices((side,) * n).reshape(n, -1).T / (side - 1)
    start, bounds = grid[model.objectives(grid).argmin()], [(0, 1)] * n
    best = minimize(
        lambda x: model.objectives(x[None])[0, 0],
        start,
        method="Nelder-Mead",
        bounds=bounds,
        options={"xatol": 1e-7, "fatol": 1e-12},
    )
    jacobian = model.jacobian if rng.random() < 0.5 else None
    return Known(model.objectives, jacobian, bounds, best.x[None]), 4 * n + 2


if __name__ == "__main__":
    seeds, lost = range(int(sys.argv[1])), []
    for seed in seeds:
        known, levels = isolated(seed)
        if known.covered(known.solve(levels=levels)) < 1:
            lost.append(seed)
    print(f"{len(lost)} of {len(seeds)} problems lost their optimum: {lost}")
