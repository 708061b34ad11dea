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
WALKERS, TRIALS, GENERATIONS = 4, 6, 60  # for each end of each variable's range
Filter = Callable[[Array], Array]  # which of some points of the unit cube count


@dataclass
class Optima(Columns):
    unit: Array
    values: Array  # (m, k) the predicted objectives, in their own units
    low: Array  # (m, n) over the draws
    high: Array


class LikelyOptima:
    def __init__(self, predictor: Predictor, cover: Cover) -> None:
        self._predictor, self._k = (predictor := predictor.merged()), predictor.traits.k
        others, front = search(predictor, cover, np.random.default_rng(0))
        sure = np.r_[predictor.observations.unit[predictor.feasible], front.unit]
        self._front = front_of(predictor.mean(sure)[:, : self._k, 0]) if len(sure) else sure
        unit = np.r_[sure, others.unit[others.viable]]
        self.pool = unit[self._may_win(unit)] if len(sure) else sure
        values = self.values(self.pool)
        self.extent = np.ptp(values, axis=0) if len(values) else np.ones(self._k)
        self.extent[self.extent <= 0] = 1

    def values(self, unit: Array) -> Array:
        return self._predictor.unwarped(self._predictor.mean(unit)[:, : self._k, 0])

    def among(self, counts: Filter) -> Optima:
        """Those that count, from both ends of every objective and variable, and spread between."""
        predictor, pool = self._predictor, self.pool[counts(self.pool)]
        if not len(pool):
            return Optima(pool, pool[:, :0], pool, pool)
        values, found = self.values(pool), list[Array]()
        firsts = np.unique([end(np.c_[values, pool], axis=0) for end in (np.argmin, np.argmax)])
        leading = ~dominated(predictor.mean(pool)[:, : self._k, 0], self._front)
        spread = representatives(pool * predictor.spacing, leading, ANCHORS)
        starts: list[tuple[Array, int | None]] = [
            (pool[i], None) for i in np.union1d(firsts, spread)
        ]
        starts += [(pool[row], i) for i, row in enumerate(values.argmin(axis=0))]
        for start, end in starts:
            best = self._moved(start, end, np.zeros((predictor.width, 1 + len(start))))
            if end is None or counts(best[None])[0]:
                found.append(np.array([best, *self._drawn(best, end, len(found))]))
        draws = np.array(found)
        self._front = front_of(self._front, predictor.mean(draws[:, 0])[:, : self._k, 0])
        # An error's slope holds only nearby: farther off, other evaluations refute it.
        kept = self._may_win(draws.reshape(-1, pool.shape[1])).reshape(len(draws), -1, 1)
        draws = np.where(kept, draws, draws[:, :1])[kept[:, 0, 0] | ~kept[:, 0].any()]
        optima = Optima(draws[:, 0], self.values(draws[:, 0]), draws.min(axis=1), draws.max(axis=1))
        return optima[optima.values[:, 0].argsort(kind="stable")]

    def near(self, optima: Optima, losses: Array, counts: Filter) -> Array:
        """Points that lose at most this much against one of the optima, at the ends of each variable."""
        predictor, random, n = self._predictor, np.random.default_rng(0), optima.unit.shape[1]
        worst = optima.values + losses + 1e-9 * self.extent

        def is_near(unit: Array) -> Array:
            mean = predictor.mean(unit)[..., 0]
            values = predictor.unwarped(mean[:, : self._k])
            near = (values[:, None] <= worst).all(axis=2).any(axis=1)
            near &= (mean[:, self._k :] <= 0).all(axis=1) & ~predictor.failures.likely(unit)
            near[near] = counts(unit[near])
            return np.asarray(near & (not predictor.equality.any()))

        anywhere = predictor.allowed(random.random((200 * n, n)))
        known = np.r_[predictor.observations.unit[predictor.feasible], anywhere]
        known = np.r_[optima.unit, known[is_near(known)]]
        aims = np.r_[np.eye(n), -np.eye(n)].repeat(WALKERS, axis=0)
        ranks = np.arange(len(aims)) % WALKERS % len(known)
        walkers = known[
            (-aims @ known.T).argsort(axis=1, kind="stable")[np.arange(len(aims)), ranks]
        ]
        for _ in range(GENERATIONS):
            # Differences of points within the region have its shape, however thin it is.
            shape = np.r_[walkers, optima.unit]
            a, b = shape[random.integers(len(shape), size=(2, TRIALS, len(walkers)))]
            sizes = 0.003 ** random.random((2, TRIALS, len(walkers), 1))
            steps = sizes[0] * (a - b) + sizes[1] * (aims + random.normal(size=a.shape) / n) / 3
            trials = predictor.domain.snapped(np.clip(walkers + steps, 0, 1))
            fits = is_near(trials.reshape(-1, n)).reshape(TRIALS, -1)
            gains = np.where(fits, ((trials - walkers) * aims).sum(axis=2), -1)
            best = trials[gains.argmax(axis=0), np.arange(len(walkers))]
            walkers = np.where(gains.max(axis=0)[:, None] >= 0, best, walkers)
        return np.r_[known, walkers]

    def _may_win(self, unit: Array) -> Array:
        at = self._predictor.forecast(unit).map(lambda part: part[:, : self._k, 0])
        return ~dominated(at.mean - HOPE * (at.mean - at.low), self._front)

    def _drawn(self, optimum: Array, end: int | None, seed: int) -> list[Array]:
        at = self._predictor.forecast(optimum[None], slopes=True)
        bound, idle = np.where(at.bound < FAR / 1e9, at.bound, 0)[0], at.high[0, :, 0] < 0
        idle[: self._k] = False  # constraints that cannot bind
        if (bound[~idle] < SURE * np.abs(at.mean[0, ~idle, 1:]).max(axis=1, keepdims=True)).all():
            return [optimum] * 2 * PAIRS
        signs = np.random.default_rng(seed).choice([-1, 1], (PAIRS, *bound.shape))
        return [self._moved(optimum, end, DRAWN_ERROR * bound * sign) for sign in (*signs, *-signs)]

    def _moved(self, start: Array, end: int | None, error: Array) -> Array:
        point = polished(self._predictor, start, self.extent, end, error)
        return start if self._predictor.failures.likely(point[None])[0] else point
