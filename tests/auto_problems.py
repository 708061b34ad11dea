"""Problems that are hard for `auto`, each in one way. The tests and benchmarks/ablation.py share them."""

import numpy as np
from isolated import isolated
from known import Known
from scipy.optimize import minimize
from wild import dot


def plateau(half_width=0.5):
    """All of the plateau is optimal, though its values differ by rounding."""

    def objective(x):
        return np.maximum(x * x, half_width**2) + np.sin(3 * x) ** 2 + np.cos(3 * x) ** 2

    return Known(objective, None, [(-1, 1)], np.linspace(-half_width, half_width, 200)[:, None])


def well_in_a_slope(centre, width):
    """The slope leads to a corner of the unit cube, but the bottom of the well is lower."""

    def objective(x):
        well = np.exp(-((x - centre) ** 2).sum(axis=1) / width**2)
        return -(x.sum(axis=1) + 12 * well)[:, None]

    near = np.add.outer(centre, [0, width / 4])
    best = minimize(lambda x: objective(x[None])[0, 0], centre, bounds=near).x
    return Known(objective, None, [(0, 1)] * len(centre), best[None])


def coupled_bowl(seed, n=7):
    """One bowl whose variables interact, which samples along the axes do not show."""
    rng = np.random.default_rng(seed)
    centre = rng.uniform(0.05, 0.95, n)
    rank = rng.integers(1, 4)
    coupling = rng.normal(size=(rank, n)) * (rng.random((rank, n)) < 0.6)
    diagonal = 10 ** rng.uniform(-2, 0, n)
    power = rng.choice([0.5, 1, 1, 2])

    def objective(x):
        coupled = (dot(x - centre, coupling) ** 2).sum(axis=1)
        separate = (diagonal * (x - centre) ** 2).sum(axis=1)
        return (coupled + separate)[:, None] ** power

    return Known(objective, None, [(0, 1)] * n, centre[None])


def beside_a_steep_variable(seed):
    """A problem of isolated.py with one more variable, and the levels to solve it to.

    That variable is best at 0, and its slope dwarfs the changes of the other slopes.
    """
    known, levels = isolated(seed)
    n = len(known.bounds)
    slope = 1e3

    def jacobian(x):
        return np.concatenate([known.jacobian(x[:, :n]), np.full((len(x), 1, 1), slope)], axis=2)

    steep = Known(
        lambda x: known.objectives(x[:, :n]) + slope * x[:, n:],
        jacobian if known.jacobian else None,
        [*known.bounds, (0, 1)],
        np.c_[known.pareto_set, 0],
    )
    return steep, levels // n * (n + 1)


def trench(height=0.53):
    """A trench too narrow for the first lattice runs off the end of the obvious set."""

    def objectives(x):
        across = x[:, 1] - height
        depth = 0.8 * np.exp(-((across / 0.004) ** 2)) * x[:, 0] ** 2
        return across[:, None] ** 2 + np.c_[x[:, 0], (x[:, 0] - 0.3) ** 2 - depth]

    return Known(objectives, None, [(0, 1)] * 2, np.linspace([0, height], [1, height], 500))


def narrow_wells(seed):
    """Two cones with a narrow well each, and their Lipschitz constant.

    The bottom of each well is the best point of all for one objective.
    """
    rng = np.random.default_rng(seed)
    n = rng.integers(1, 3)
    centres, spots = rng.uniform(0.1, 0.9, (2, 2, n))
    width = 10 ** rng.uniform(-2.5, -1.5)

    def objectives(x):
        well = np.maximum(1 - np.linalg.norm(x[:, None] - spots, axis=2) / width, 0)
        return 0.2 * np.linalg.norm(x[:, None] - centres, axis=2) - 0.3 * well

    # A cone rises by less than 0.2 * sqrt(2) in the unit square, and a well is 0.3 deep.
    return Known(objectives, None, [(0, 1)] * n, spots), 0.2 + 0.3 / width
