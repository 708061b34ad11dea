"""The likely optima: the Pareto set of the means, and how far their errors could move it.

Near an optimum, a function's error is all but a constant plus a slope. So one draw from the
posterior is the mean with such a term, and its optimum is found by polishing again.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from moidist.methods.gp.learning.composite import FAR
from moidist.methods.gp.learning.predictor import Predictor
from moidist.methods.gp.points.candidates import search
from moidist.methods.gp.points.polishing import polished
from moidist.methods.selection.dominance import dominated, front_of
from moidist.space.columns import Array, Columns
from moidist.space.cover import Cover
from moidist.space.points import representatives

ANCHORS = 20  # optima that stand for a stretch of the front; each costs five polishings
PAIRS = 2  # of opposite draws, for each
DRAWN_ERROR = 0.5  # of the bounds, which makes it two standard deviations or more
HOPE = 0.3  # of its bounds, by which an optimum may lie behind the front; more widened, and held no more
SURE = 2e-4  # of an output's steepest slope: smaller errors move an optimum too little to matter
WALKERS = 4  # for each end of each variable's range
TRIALS = 6  # steps that a walker tries in each generation
GENERATIONS = 60
SHORTEST_STEP = 0.003  # as a share of the longest; lengths are spread evenly in their logarithm
RANDOM_STARTS = 200  # for each variable: points anywhere, which may find another near region
Filter = Callable[[Array], Array]  # which of some points of the unit cube count


@dataclass
class Optima(Columns):
    unit: Array
    values: Array  # (m, k) the predicted objectives, in their own units
    low: Array  # (m, n) over the draws
    high: Array


class LikelyOptima:
    """Finds likely optima. Points lie in the unit cube.

    Attributes:
        pool: the points that the search starts from, which are feasible and may be optimal.
        extent: the range of each objective over the pool.
    """

    def __init__(self, predictor: Predictor, cover: Cover) -> None:
        self._predictor = predictor = predictor.merged()
        self._k = predictor.traits.k
        others, front = search(predictor, cover, np.random.default_rng(0))
        feasible = np.r_[predictor.observations.unit[predictor.feasible], front.unit]
        self._front = self.pool = feasible
        if len(feasible):
            self._front = front_of(self._warped_values(feasible))
            candidates = np.r_[feasible, others.unit[others.viable]]
            self.pool = candidates[self._may_win(candidates)]
        values = self.values(self.pool)
        self.extent = np.ptp(values, axis=0) if len(values) else np.ones(self._k)
        self.extent[self.extent <= 0] = 1

    def values(self, unit: Array) -> Array:
        """The (m, k) predicted objectives, in their own units."""
        return self._predictor.unwarped(self._warped_values(unit))

    def among(self, counts: Filter) -> Optima:
        """The optima that count: from both ends of every objective and variable, and between."""
        pool = self.pool[counts(self.pool)]
        if not len(pool):
            return Optima(pool, pool[:, :0], pool, pool)
        no_error = np.zeros((self._predictor.width, 1 + pool.shape[1]))
        found: list[Array] = []
        for start, end in self._starts(pool):
            best = self._moved(start, end, no_error)
            if end is None or counts(best[None])[0]:
                found.append(np.array([best, *self._drawn(best, end, seed=len(found))]))
        draws = np.array(found)  # (optima, 1 + draws, n), each with that of the means first
        self._front = front_of(self._front, self._warped_values(draws[:, 0]))
        # An error's slope holds only nearby: farther off, other evaluations refute it.
        may_win = self._may_win(draws.reshape(-1, pool.shape[1])).reshape(len(draws), -1)
        draws = np.where(may_win[..., None], draws, draws[:, :1])
        if may_win[:, 0].any():
            draws = draws[may_win[:, 0]]
        optima = Optima(draws[:, 0], self.values(draws[:, 0]), draws.min(axis=1), draws.max(axis=1))
        return optima[optima.values[:, 0].argsort(kind="stable")]

    def near(self, optima: Optima, losses: Array, counts: Filter) -> Array:
        """Points that lose at most this much against one of the optima, at the ends of each variable.

        Walkers start from the known such points, and take those random steps that bring them
        towards their end and keep them within the loss.
        """
        predictor = self._predictor
        random = np.random.default_rng(0)
        n = optima.unit.shape[1]
        worst = optima.values + losses + 1e-9 * self.extent

        def is_near(unit: Array) -> Array:
            if predictor.equality.any():  # no random point meets one
                return np.zeros(len(unit), bool)
            mean = predictor.mean(unit)[..., 0]
            values = predictor.unwarped(mean[:, : self._k])
            near = (values[:, None] <= worst).all(axis=2).any(axis=1)
            near &= (mean[:, self._k :] <= 0).all(axis=1) & ~predictor.failures.likely(unit)
            near[near] = counts(unit[near])
            return np.asarray(near)

        anywhere = predictor.allowed(random.random((RANDOM_STARTS * n, n)))
        known = np.r_[predictor.observations.unit[predictor.feasible], anywhere]
        known = np.r_[optima.unit, known[is_near(known)]]
        aims = np.r_[np.eye(n), -np.eye(n)].repeat(WALKERS, axis=0)
        each = np.arange(len(aims))
        farthest_first = (-aims @ known.T).argsort(axis=1, kind="stable")
        walkers = known[farthest_first[each, each % WALKERS % len(known)]]
        for _ in range(GENERATIONS):
            # Differences of points within the region have its shape, however thin it is.
            region = np.r_[walkers, optima.unit]
            a, b = region[random.integers(len(region), size=(2, TRIALS, len(walkers)))]
            lengths = SHORTEST_STEP ** random.random((2, TRIALS, len(walkers), 1))
            towards_aim = aims + random.normal(size=a.shape) / n
            steps = lengths[0] * (a - b) + lengths[1] * towards_aim / 3
            trials = predictor.domain.snapped(np.clip(walkers + steps, 0, 1))
            fits = is_near(trials.reshape(-1, n)).reshape(TRIALS, -1)
            gains = np.where(fits, ((trials - walkers) * aims).sum(axis=2), -1)
            best = trials[gains.argmax(axis=0), each]
            walkers = np.where(gains.max(axis=0)[:, None] >= 0, best, walkers)
        return np.r_[known, walkers]

    def _warped_values(self, unit: Array) -> Array:
        return self._predictor.mean(unit)[:, : self._k, 0]

    def _starts(self, pool: Array) -> list[tuple[Array, int | None]]:
        """Points to polish, each with the one objective that it is to minimise, or None for all."""
        values = self.values(pool)
        columns = np.c_[values, pool]
        at_ends = np.r_[columns.argmin(axis=0), columns.argmax(axis=0)]
        is_leading = ~dominated(self._warped_values(pool), self._front)
        spread = representatives(pool * self._predictor.spacing, is_leading, ANCHORS)
        return [
            *((pool[row], None) for row in np.union1d(at_ends, spread)),
            *((pool[row], objective) for objective, row in enumerate(values.argmin(axis=0))),
        ]

    def _may_win(self, unit: Array) -> Array:
        """Which points the front would not dominate, if they turned out a little better."""
        forecast = self._predictor.forecast(unit).map(lambda part: part[:, : self._k, 0])
        return ~dominated(forecast.mean - HOPE * (forecast.mean - forecast.low), self._front)

    def _drawn(self, optimum: Array, end: int | None, seed: int) -> list[Array]:
        """Where an optimum moves to under pairs of opposite errors in the values and slopes."""
        forecast = self._predictor.forecast(optimum[None], slopes=True)
        bound = np.where(forecast.bound < FAR / 1e9, forecast.bound, 0)[0]
        matters = ~(forecast.high[0, :, 0] < 0)  # a constraint that cannot bind does not
        matters[: self._k] = True
        steepest = np.abs(forecast.mean[0, matters, 1:]).max(axis=1, keepdims=True)
        if (bound[matters] < SURE * steepest).all():
            return [optimum] * 2 * PAIRS
        signs = np.random.default_rng(seed).choice([-1, 1], (PAIRS, *bound.shape))
        return [self._moved(optimum, end, DRAWN_ERROR * bound * sign) for sign in (*signs, *-signs)]

    def _moved(self, start: Array, end: int | None, error: Array) -> Array:
        """The point polished under this error; or the start, if the model is likely to fail there."""
        point = polished(self._predictor, start, self.extent, end, error)
        return start if self._predictor.failures.likely(point[None])[0] else point
