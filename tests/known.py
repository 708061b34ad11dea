"""Problems whose Pareto sets are known without any subdivision. Functions take (m, n) points."""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy.optimize import NonlinearConstraint
from scipy.spatial import KDTree

import moidist
from moidist.space.lattice import Lattice


@dataclass
class Known:
    objectives: object
    jacobian: object
    bounds: list
    pareto_set: np.ndarray
    arguments: dict = field(default_factory=dict)
    rough: bool = False  # has a kink or a jump

    def problem(self, **arguments):
        arguments = {"jacobian": self.jacobian, **self.arguments, **arguments}
        return moidist.Problem(self.objectives, self.bounds, vectorized=True, **arguments)

    def solve(self, **arguments):
        return moidist.solve(self.problem(), **arguments)

    def covered(self, result):
        """The share of the set in the boxes, by brute force and up to rounding in the set."""
        slack = 1e-9 * np.ptp(self.bounds, axis=1)
        points = self.pareto_set[result.contains(self.pareto_set) == 0]
        lost = sum(
            not ((result.lower - slack <= p) & (p <= result.upper + slack)).all(axis=1).any()
            for p in points
        )
        return 1 - lost / len(self.pareto_set)

    def distance(self, result):
        """The Hausdorff distance between the set and the boxes' centres."""
        return hausdorff((result.lower + result.upper) / 2, self.pareto_set)

    def blind(self):
        return replace(self, jacobian=None)


def hausdorff(a, b):
    return max(KDTree(a).query(b)[0].max(), KDTree(b).query(a)[0].max())


def weights(k, count=1500):
    if k == 1:
        return np.ones((1, 1))
    if k == 2:
        share = (1 - np.cos(np.linspace(0, np.pi, count))) / 2
        share = np.r_[share, share[:100] ** 2, 1 - share[:100] ** 2]
        return np.c_[share, 1 - share]
    return np.r_[np.eye(k), np.random.default_rng(0).dirichlet(np.full(k, 0.5), count)]


def bowls(centres, quartic=False, scales=1.0, bounds=(-2, 2)):
    """f_i = sum_j scale_ij (x_j - c_ij)^(2 or 4). Each weighted sum separates into bisections."""
    centres = np.array(centres, float)

    def objectives(x):
        square = (x[:, None] - centres) ** 2
        return (scales * np.where(quartic, square * square, square)).sum(axis=2)

    def jacobian(x):
        offset = x[:, None] - centres
        return scales * np.where(quartic, 4 * offset * offset * offset, 2 * offset)

    mix = weights(len(centres))
    x = np.full((len(mix), centres.shape[1]), np.mean(bounds))
    for halving in range(2, 54):
        slope = np.einsum("mk,mkn->mn", mix, jacobian(x))
        x -= np.sign(slope) * np.ptp(bounds) / 2**halving
    return Known(objectives, jacobian, [bounds] * centres.shape[1], x)


def paraboloids():
    """The paper's (17)."""
    return bowls([[1, 1], [-1, -1]], np.array([[0, 1], [0, 0]], bool))


def three_objectives():
    """The paper's (18)."""
    return bowls([[1, 1, 1], [-1, -1, -1], [1, -1, 1]], np.eye(3, dtype=bool))


def production():
    """The paper's (19) as reconstructed. For each total cost, the best split by brute force.

    The last three components are alike and convex, so they cost the same at an optimum.
    """

    def hazards(x):
        return np.c_[(x[:, :2] / 20) ** 2.5, x[:, 2:] / 15]

    def objectives(x):
        return np.c_[x.sum(axis=1), 1 - (1 - 0.01 * np.exp(-hazards(x))).prod(axis=1)]

    def jacobian(x):
        failure = 0.01 * np.exp(-hazards(x))
        growth = np.c_[(x[:, :2] / 20) ** 1.5 / 8, 0 * x[:, 2:] + 1 / 15]
        survival = (1 - failure).prod(axis=1, keepdims=True)
        return np.stack([1 + 0 * x, -survival * failure * growth / (1 - failure)], axis=1)

    def best(total, around, reach):
        pairs = np.clip(around + reach * (np.indices((41, 41)).reshape(2, -1).T / 20 - 1), 0, 40)
        pairs = np.r_[pairs, np.c_[total - pairs[:, 1], pairs[:, 1]]]
        x = np.c_[pairs, np.repeat(total - pairs.sum(axis=1, keepdims=True), 3, axis=1) / 3]
        x = x[((x >= -1e-12) & (x <= 40 + 1e-12)).all(axis=1)].clip(0, 40)
        return x[objectives(x)[:, 1].argmin()]

    points = []
    for total in np.linspace(0, 200, 601):
        x = best(total, 20, 20)
        for reach in (2, 0.2, 0.02, 0.002):
            x = best(total, x[:2], reach)
        points += [x, x[[1, 0, 2, 3, 4]]]
    return Known(objectives, jacobian, [(0, 40)] * 5, np.array(points))


def disc(centre=(0.2, 1.1), radius=0.6, rim=False):
    """Two round bowls on a disc that misses their segment: the segment's projection onto it."""
    free = bowls([[-1, 0], [1, 0]])
    rays = free.pareto_set - centre

    def outside(x):
        return ((x - centre) ** 2).sum(axis=1) - radius**2

    return replace(
        free,
        pareto_set=centre + radius * rays / np.linalg.norm(rays, axis=1, keepdims=True),
        arguments={"constraints": NonlinearConstraint(outside, 0, 0) if rim else outside},
    )


def perturbed(known, xi=0.0, eps=0.0, rough=True, seed=0):
    """With errors as large as their bounds allow: erratic from point to point, or a fixed bias."""
    k, n = known.objectives(known.pareto_set[:1]).shape[1], len(known.bounds)
    rng = np.random.default_rng(seed)
    waves = (
        rng.normal(size=(n, k, n + 1)) * 1e5 * rough / np.ptp(known.bounds, axis=1)[:, None, None]
    )
    phases = rng.uniform(0, 7, (k, n + 1))

    def erratic(x):
        return np.cos((x[:, :, None, None] * waves).sum(axis=1) + phases)

    def objectives(x):
        return known.objectives(x) + np.multiply(xi, 0.9999) * np.sign(erratic(x)[..., 0])

    def jacobian(x):
        error = erratic(x)[..., 1:]
        error *= 0.9999 * np.reshape(eps, (-1, 1)) / np.linalg.norm(error, axis=2, keepdims=True)
        return known.jacobian(x) + error

    arguments = {**known.arguments, "value_error": xi, "gradient_error": eps}
    return Known(objectives, known.jacobian and jacobian, known.bounds, known.pareto_set, arguments)


def recorded(known):
    """The problem, and the lists of points that its objectives and its Jacobian are given."""
    values, slopes = [], []

    def noting(function, points):
        return function and (lambda x: (points.extend(map(tuple, x.tolist())), function(x))[1])

    objectives, jacobian = noting(known.objectives, values), noting(known.jacobian, slopes)
    return replace(known, objectives=objectives, jacobian=jacobian), values, slopes


def learn(known, budget, **options):
    return known.solve(method="gp", max_evaluations=budget, **options)


def volume(known, result):
    return ((result.upper - result.lower) / np.ptp(known.bounds, axis=1)).prod(axis=1).sum()


def failing(known, where):
    def objectives(x):
        return np.where(where(x)[:, None], np.nan, known.objectives(x))

    return replace(known, objectives=objectives)


def assert_same(a, b):
    assert a.level == b.level
    for name in ("lower", "upper", "x", "f", "unresolved", "frozen"):
        np.testing.assert_array_equal(getattr(a, name), getattr(b, name), err_msg=name)


def all_cells(lattice):
    cells = np.zeros((1, lattice.n), np.int64)
    for level in range(lattice.level):
        cells = Lattice(lattice.n, level).children(cells)
    return cells
