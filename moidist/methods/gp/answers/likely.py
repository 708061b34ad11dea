"""The likely optima: the Pareto set of the posterior means, and how far their errors could move it.

Near an optimum, a function's error is all but a constant plus a slope. So one draw from the
posterior is the mean with such a term added, and the draw's optimum is found by polishing again.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from moidist.methods.gp import constants as const
from moidist.methods.gp.learning.composite import FAR
from moidist.methods.gp.learning.predictor import Predictor
from moidist.methods.gp.points.candidates import Candidates, evolved, repaired_candidates, search
from moidist.methods.gp.points.polishing import polished
from moidist.methods.selection.dominance import dominated, front_of
from moidist.space.columns import Array, Columns
from moidist.space.cover import Cover
from moidist.space.points import representatives

Filter = Callable[[Array], Array]  # takes (m, n) points of the unit cube, and returns an (m,) mask


@dataclass
class Optima(Columns):
    """Points of the predicted Pareto set, each with the box in which the true optimum may lie."""

    unit: Array  # (m, n)
    values: Array  # (m, k) the predicted objectives, in their own units
    low: Array  # (m, n) the least coordinates over the draws from the posterior
    high: Array  # (m, n) the greatest


class LikelyOptima:
    """Finds likely optima, and the designs that are nearly as good. Points lie in the unit cube.

    Attributes:
        pool: the points that the search starts from, which are feasible and may be optimal.
        extent: the range of each objective over the pool, or 1 where it has none.
    """

    def __init__(self, predictor: Predictor, cover: Cover) -> None:
        predictor = predictor.merged()
        self._predictor = predictor
        self._k = predictor.answer_form.k
        candidates, predicted_front = search(predictor, cover, np.random.default_rng(0))
        designs = predictor.observations.unit[predictor.feasible]
        feasible = np.r_[designs, predicted_front.unit]
        self._front: Array = np.empty((0, self._k))  # of the means, in the predictor's scale
        self.pool = feasible
        if len(feasible):
            self._front = front_of(self._warped_values(feasible))
            starts = np.r_[feasible, candidates.unit[candidates.viable]]
            self.pool = starts[self._may_be_nondominated(starts)]
        values = self.values(self.pool)
        self.extent = np.ptp(values, axis=0) if len(values) else np.ones(self._k)
        self.extent[self.extent <= 0] = 1

    def values(self, unit: Array) -> Array:
        """Return the (m, k) predicted objectives at (m, n) points, in their own units."""
        return self._predictor.unwarped(self._warped_values(unit))

    def among(self, is_wanted: Filter) -> Optima:
        """Return likely optima along the wanted stretch of the front, sorted by the first objective.

        Wanted points of the pool, from its ends and from between, are polished on the means. Each
        result is polished again under errors drawn from the posterior, which gives its box. Optima
        that turn out clearly dominated are dropped, unless all are.
        """
        pool = self.pool[is_wanted(self.pool)]
        if not len(pool):
            return Optima(pool, pool[:, :0], pool, pool)
        n = pool.shape[1]
        no_error = np.zeros((self._predictor.width, 1 + n))
        polishings: list[Array] = []
        for start, end in self._starts(pool):
            optimum = self._polished(start, end, no_error)
            # Minimising a single objective may well lead out of the wanted stretch.
            if end is None or is_wanted(optimum[None])[0]:
                drawn = self._optima_of_draws(optimum, end, seed=len(polishings))
                polishings.append(np.array([optimum, *drawn]))
        points = np.array(polishings)  # (optima, 1 + draws, n), each with that of the means first
        self._front = front_of(self._front, self._warped_values(points[:, 0]))

        # An error's slope holds only nearby: farther off, other evaluations refute it. So a draw
        # that has moved to a clearly dominated point is put back to its optimum.
        is_plausible = self._may_be_nondominated(points.reshape(-1, n)).reshape(len(points), -1)
        points = np.where(is_plausible[..., None], points, points[:, :1])
        if is_plausible[:, 0].any():
            points = points[is_plausible[:, 0]]
        unit = points[:, 0]
        optima = Optima(unit, self.values(unit), points.min(axis=1), points.max(axis=1))
        return optima[optima.values[:, 0].argsort(kind="stable")]

    def near(self, optima: Optima, losses: Array, is_wanted: Filter) -> Array:
        """Return points that show how far each variable can move while a design stays near optimal.

        A point is *near* if it is wanted, is predicted to be feasible and not to fail, and loses at
        most the (k,) `losses` against one of the optima. The result holds the optima, and all near
        points that an evolution finds from them, from the designs and from some random points. Its
        parents are those that lie farthest towards both ends of each variable.
        """
        predictor = self._predictor
        random = np.random.default_rng(0)
        n = optima.unit.shape[1]
        worst_allowed = optima.values + losses + 1e-9 * self.extent  # the latter for rounding

        def near_ones(candidates: Candidates) -> Candidates:
            values = predictor.unwarped(candidates.values[:, : self._k])
            loses_little = (values[:, None] <= worst_allowed).all(axis=2).any(axis=1)
            qualified = candidates[loses_little & candidates.viable]
            return qualified[is_wanted(qualified.unit)]

        at_optima = repaired_candidates(predictor, optima.unit)

        def outermost(candidates: Candidates) -> Candidates:
            inside = Candidates.join([at_optima, near_ones(candidates)])
            inside = inside[np.unique(inside.unit, axis=0, return_index=True)[1]]
            ascending = inside.unit.argsort(axis=0, kind="stable")
            return inside[np.union1d(ascending[: const.OUTERMOST], ascending[-const.OUTERMOST :])]

        anywhere = predictor.allowed(random.random((const.RANDOM_STARTS * n, n)))
        designs = predictor.observations.unit[predictor.feasible]
        ancestors = repaired_candidates(predictor, np.r_[designs, anywhere])
        children, _ = evolved(predictor, ancestors, outermost, const.NEAR_GENERATIONS * n, random)
        return np.r_[optima.unit, near_ones(Candidates.join([ancestors, children])).unit]

    def _warped_values(self, unit: Array) -> Array:
        """Return the (m, k) predicted objectives at (m, n) points, in the predictor's scale."""
        return self._predictor.mean(unit)[:, : self._k, 0]

    def _starts(self, pool: Array) -> list[tuple[Array, int | None]]:
        """Return the points of the pool to polish, each with the one objective to minimise, or None.

        Those with None are to improve in all objectives. They are the points at both ends of every
        objective and variable, and some that are spread evenly, nondominated ones first. After them
        comes the best point in each objective.
        """
        values = self.values(pool)
        coordinates = np.c_[values, pool]
        extreme_rows = np.r_[coordinates.argmin(axis=0), coordinates.argmax(axis=0)]
        is_nondominated = ~dominated(self._warped_values(pool), self._front)
        stretched = pool * self._predictor.spacing
        spread_rows = representatives(stretched, is_nondominated, const.SPREAD_OPTIMA)
        return [
            *((pool[row], None) for row in np.union1d(extreme_rows, spread_rows)),
            *((pool[row], objective) for objective, row in enumerate(values.argmin(axis=0))),
        ]

    def _may_be_nondominated(self, unit: Array) -> Array:
        """Return the mask of the points that the predicted front does not clearly dominate.

        Each point's objectives are first improved by the share `OPTIMISM` of their error bounds.
        """
        forecast = self._predictor.forecast(unit).map(lambda part: part[:, : self._k, 0])
        optimistic = forecast.mean - const.OPTIMISM * (forecast.mean - forecast.low)
        return ~dominated(optimistic, self._front)

    def _optima_of_draws(self, optimum: Array, end: int | None, seed: int) -> list[Array]:
        """Return the points to which an optimum moves under pairs of opposite errors.

        In one draw, each value and slope of each output is off by a fixed share of its bound, with
        a random sign. Where all bounds that matter are negligible, the optimum stays where it is.
        `end` is the single objective that it minimises, if any.
        """
        forecast = self._predictor.forecast(optimum[None], slopes=True)
        is_bounded = forecast.bound < FAR / 1e9  # a formula may have a pole or be undefined
        bounds = np.where(is_bounded, forecast.bound, 0)[0]  # (K, 1 + n)
        is_surely_met = forecast.high[0, :, 0] < 0
        matters = ~is_surely_met
        matters[: self._k] = True  # the objectives always do
        steepest = np.abs(forecast.mean[0, matters, 1:]).max(axis=1, keepdims=True)
        if (bounds[matters] < const.NEGLIGIBLE_ERROR * steepest).all():
            return [optimum] * (2 * const.DRAW_PAIRS)
        signs = np.random.default_rng(seed).choice([-1, 1], (const.DRAW_PAIRS, *bounds.shape))
        errors = const.DRAWN_ERROR * bounds * np.concatenate([signs, -signs])
        return [self._polished(optimum, end, error) for error in errors]

    def _polished(self, start: Array, end: int | None, error: Array) -> Array:
        """Return the optimum near `start` of the means plus a (K, 1 + n) error; see `polished`.

        If the model is likely to fail there, the start is returned instead.
        """
        point = polished(self._predictor, start, self.extent, end, error)
        return start if self._predictor.failures.likely(point[None])[0] else point
