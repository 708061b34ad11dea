"""Problems that are hard for `gp`, and short ways to run it through the public interface.

The tests and benchmarks/ablation.py share them. Functions take (m, n) points.
"""

from dataclasses import replace

import moocore
import numpy as np
from known import Known, bowls, failing, paraboloids
from scipy.stats import qmc
from wild import Wild

from moidist import Problem, Study, solve

RANDOM = np.random.default_rng(0).random((2000, 8))
SEGMENT = np.linspace([0.3, 0.5], [0.7, 0.5], 50)  # the Pareto set of `two_bowls`
# The time of a run goes with its rounds. This is the largest batch that has no lag by default.
FEW_ROUNDS = {"method": "gp", "batch_size": 8}


def search(known, budget, **options):
    """Let `gp` choose `budget` points of a `Known` problem, in few rounds."""
    return known.solve(max_evaluations=budget, **FEW_ROUNDS | options)


def search_square(model, budget, **options):
    """Let `gp` choose `budget` points of the unit square, in few rounds."""
    problem = Problem(model, [(0, 1)] * 2, vectorized=True)
    return solve(problem, max_evaluations=budget, **FEW_ROUNDS | options)


def search_cube(model, budget, **options):
    """Let `gp` choose `budget` points of the unit cube in three variables, in few rounds."""
    problem = Problem(model, [(0, 1)] * 3, vectorized=True)
    return solve(problem, max_evaluations=budget, **FEW_ROUNDS | options)


def rows(model, x):
    """The evaluations of a model with two objectives, as `Study.tell` takes them."""
    names = [*(f"x{j + 1}" for j in range(x.shape[1])), "f1", "f2"]
    return [dict(zip(names, row, strict=True)) for row in np.c_[x, model(x)]]


def told(model, x, **options):
    """A study of the unit cube that knows the model at `x`.

    Unlike the points of a search, these do not depend on how the processor rounds.
    """
    study = Study(Problem(None, [(0, 1)] * x.shape[1], objective_names=["f1", "f2"]), **options)
    study.tell(rows(model, x))
    return study


def asked(study, count):
    """The next points of a study from `told`, as (count, n)."""
    return np.array([list(point.values()) for point in study.ask(count)])


def spread(count, n=2, seed=0):
    return qmc.Halton(n, rng=seed).random(count)


def within_bounds(result, model, x):
    """(m, k) whether the true objectives at `x` lie within the predicted bounds."""
    prediction = result.predict(x)
    return (prediction.lower <= model(x)) & (model(x) <= prediction.upper)


def front_share(known, result):
    """The hypervolume of the designs, as a share of the true front's."""
    true_front = known.objectives(known.pareto_set)

    def hypervolume(values):
        scaled = (values - true_front.min(axis=0)) / np.ptp(true_front, axis=0)
        return moocore.hypervolume(scaled, ref=1.1)

    return hypervolume(result.f) / hypervolume(true_front)


def two_bowls(x):
    return np.column_stack([((x - end) ** 2).sum(axis=1) for end in SEGMENT[[0, -1]]])


LOADS = np.linspace(1, 3, 7)


def springs(x):
    """Mass against compliance. Within the bounds, the optima are multiples of LOADS."""
    return np.c_[(0.2 + x).sum(axis=1), (LOADS[: x.shape[1]] ** 2 / (0.2 + x)).sum(axis=1)]


def scattered_failures():
    """A fifth of all points fail, with no pattern."""
    return failing(paraboloids().blind(), lambda x: np.sin(1e5 * x @ [1, 2**0.5] + 1) > 0.8)


def island(centre, radius=0.01):
    """Only a small disc is feasible. Its lower left quarter holds the Pareto set."""
    angles = np.linspace(0, np.pi / 2, 50)
    pareto_set = centre - radius * np.c_[np.cos(angles), np.sin(angles)]
    constraint = {"constraints": lambda x: np.linalg.norm(x - centre, axis=1) - radius}
    return Known(lambda x: x, None, [(0, 1)] * 2, pareto_set, constraint)


def weak_face(n):
    """The first objective ties on the whole face x1 = 0, of which only one point is optimal."""

    def objectives(x):
        return np.c_[x[:, 0], (1 - x[:, 0]) ** 2 + ((x[:, 1:] - 0.3) ** 2).sum(axis=1)]

    pareto_set = np.c_[np.linspace(0, 1), np.full((50, n - 1), 0.3)]
    return Known(objectives, None, [(0, 1)] * n, pareto_set)


def steps_with_smooth_slopes():
    """The values rise in steps away from the set, and the Jacobian says nothing of that."""
    smooth = bowls([[-1, 0], [1, 0]])
    return replace(
        smooth, objectives=lambda x: smooth.objectives(x) + np.floor(3 * x[:, 1:]) ** 2 / 2
    )


def ripple(centres):
    """Two bowls with a ripple that is zero on a grid of 8 by 8 points."""

    def rippled_bowl(centre):
        return lambda x: ((x - centre) ** 2).sum(1) + 0.003 * np.sin(7 * np.pi * x).prod(1)

    return Wild(2, [rippled_bowl(centre) for centre in centres], None, False, 0, "ripple")


def after_the_grid(problem):
    """The result for a `ripple` from the grid that hides it, and two points of `gp`'s choice."""
    study = told(problem.objectives, np.indices((8, 8)).reshape(2, -1).T / 7, levels=10)
    study.tell(rows(problem.objectives, asked(study, 2)))
    return study.result()


def unsampled_kink(seed=0):
    """A model whose Pareto set lies on a kink, points that all keep clear of it, and that set."""

    def model(x):
        return two_bowls(x - [0, 0.04]) + 8 * np.maximum(0.6 - x[:, 1:], 0)

    x = np.r_[spread(30, seed=seed), np.linspace([0.3, 0.625], [0.7, 0.63], 15)]
    return model, x[np.abs(x[:, 1] - 0.6) > 0.02], np.add(SEGMENT, [0, 0.1])


def is_beyond(x, level):
    return x[:, 0] + x[:, 1] ** 2 > level


def with_cliff(level):
    """Both of `two_bowls` are 3 worse beyond a parabola."""
    return lambda x: two_bowls(x) + 3 * is_beyond(x, level)[:, None]


def points_above_a_cliff(seed=0):
    """Points for `with_cliff(0.8)` that come close to its edge only from above, and points just below."""
    along = np.linspace(0.1, 0.8, 8)
    edge = np.c_[0.8 - along**2, along]
    step = np.array([0.002, 0])
    x = spread(100, seed=seed)
    x = x[is_beyond(x, 0.8) | ~is_beyond(x, 0.7)]
    return np.r_[x, edge + step], edge - step


def steep_penalty(seed):
    """A model with a penalty far from its Pareto set, points that crowd around that set, and the set."""
    ends = np.array([[0.25, 0.35, 0.35], [0.45, 0.35, 0.35]])

    def model(x):
        smooth = np.exp(((x[:, None] - ends) ** 2).sum(axis=2))
        return smooth + 30 * np.maximum(x[:, :1] + x[:, 1:2] ** 2 - 1, 0)

    rng = np.random.default_rng(seed)
    x = np.r_[rng.random((80, 3)), rng.normal(0.35, [0.1, 0.002, 0.002], (60, 3)).clip(0, 1)]
    return model, x, np.linspace(*ends)


LEVELLING_SET = 0.5 + np.linspace([-1, -1, -1], [1, 1, 1]) / (8 * np.sqrt(3))


def levelling(unit):
    """Fonseca and Fleming's problem on [-4, 4]^3. Towards the corners, its values round to 1."""
    return 1 - np.exp(-((8 * (unit[:, None] - LEVELLING_SET[[0, -1]])) ** 2).sum(axis=2))


def penalised(unit):
    """Two bowls, whose Pareto set a penalty pushes onto its own kink."""
    x = 4 * unit - 2
    squares = np.c_[(x[:, 0] + 1) ** 2, (x[:, 0] - 1) ** 2] + x[:, 1:] ** 2
    return squares + 30 * np.maximum(0.3 - x[:, 1:], 0)


KINK = np.linspace([0.25, 0.575], [0.75, 0.575])  # the Pareto set of `penalised`


def crowd_along_the_kink(seed):
    """Points as a search of `penalised` leaves them."""
    crowd = np.random.default_rng(seed).normal(KINK.mean(axis=0), [0.15, 0.02], (40, 2))
    return np.r_[spread(20), crowd.clip(0, 1)]
