"""Variance reduction: which evaluation narrows the bounds most where points may still be optimal.

A point is *doubtful* if its optimistic values are feasible and not dominated, and one of its
bounds is still wide. Only values decide that, never slopes. Beside a kink the learnt slopes are
wrong, and they would stay so if they kept evaluations away from there.
"""

from typing import NamedTuple

import numpy as np

from moidist.methods.gp import constants as const
from moidist.methods.gp.boxes.selection import evaluated_front, pessimistic_front
from moidist.methods.gp.learning.predictor import Predictor
from moidist.methods.gp.surrogate.forecast import Caution
from moidist.methods.selection.constants import TINY
from moidist.methods.selection.dominance import dominated, front_of
from moidist.space.columns import Array
from moidist.space.cover import Cover

from .candidates import random_points_in
from .taken import Taken

JITTER = 1e-6  # added to a variance before dividing by it


class UnderWay(NamedTuple):
    """The points that are chosen, and have no answer yet."""

    unit: Array  # (p, n)
    fidelity: Array  # (p,) 0 is the finest
    fidelity_count: int  # that the model has


class Doubts:
    """Values the evaluation of each of m doubtful points, by how much of all their bounds it explains.

    A point that is chosen or under way counts as evaluated: the posterior covariances are
    conditioned on it, which needs no value.

    Attributes:
        unit: the (m, n) doubtful points, in the unit cube.
    """

    def __init__(
        self,
        predictor: Predictor,
        candidates: Array,
        cover: Cover,
        under_way: UnderWay,
        random: np.random.Generator,
    ) -> None:
        """Find the doubtful points among the `candidates` and further random points of the cover."""
        count = const.SAMPLE_SIZE * min(predictor.domain.n, const.MOST_EXTRA_SAMPLES)
        if under_way.fidelity_count > 1:
            count *= const.COARSE_SAMPLE_FACTOR
        drawn = predictor.allowed(random_points_in(cover, count, random))
        unit = np.r_[candidates, drawn[~predictor.failures.likely(drawn)]]

        may_be_optimal, widths = _optimality_and_widths(predictor, unit)
        is_doubtful = may_be_optimal & (widths > const.NEGLIGIBLE).any(axis=1)
        rows = random.permutation(np.flatnonzero(is_doubtful))[: const.MOST_DOUBTFUL]
        self.unit = unit[rows]
        self._widths = np.minimum(widths[rows], 1).T  # (K, m)
        self._covariances = _remaining_covariances(predictor, self.unit, under_way)

    def shares_removed(self, taken: Taken) -> Array:
        """Return the share of all doubt that each point's evaluation at the finest fidelity removes.

        It is 0 for a point that is all but `taken` already.
        """
        shares = self._worth()[: len(self.unit)] / max(self._widths.sum(), TINY)
        return np.where(taken.are_new(self.unit), shares, 0)

    def count_as_evaluated(self, row: int) -> None:
        """Take the doubtful point of this row to be evaluated at the finest fidelity."""
        _condition(self._covariances, row)

    def coarse(self, costs: Array, allowance: float, most: int) -> tuple[Array, Array]:
        """Choose coarse evaluations, for as long as they narrow the bounds most for their cost.

        `costs` are those of the fidelities. The choice ends once a fine evaluation would be the
        better buy, or before it exceeds the total cost `allowance` or `most` points.

        Returns:
            The points in the unit cube, and the fidelity of each. They now count as evaluated.
        """
        m = len(self.unit)
        prices = costs.repeat(m)
        chosen: list[int] = []
        while len(chosen) < most:
            worth = self._worth()
            if not worth.any():
                break
            best = int((worth / prices).argmax())
            is_fine = best < m
            allowance = allowance - prices[best]
            if is_fine or allowance < 0:
                break
            _condition(self._covariances, best)
            chosen.append(best)
        fidelities, rows = np.divmod(np.array(chosen, int), max(m, 1))
        return self.unit[rows], fidelities

    def _worth(self) -> Array:
        """Return the worth of evaluating each of the m doubtful points, at each fidelity in turn.

        Evaluation i removes cov(i, j)^2 / var(i) from the variance at point j. Its worth is the sum
        of that over all outputs and all points j at the finest fidelity, weighted by the widths of
        their bounds. All are worth 0 once no bound is wide any more.
        """
        m = len(self.unit)
        variances = np.maximum(np.einsum("kii->ki", self._covariances), 0)
        remaining_widths = self._widths * np.sqrt(variances[:, :m])
        if remaining_widths.max(initial=0) < const.WORTH_SHRINKING:
            return np.zeros(variances.shape[1])
        explained = np.einsum("kij,kj->ki", self._covariances[..., :m] ** 2, self._widths)
        return np.asarray((explained / (variances + JITTER)).sum(axis=0))


def _optimality_and_widths(predictor: Predictor, unit: Array) -> tuple[Array, Array]:
    """Return which of the (m, n) points may be optimal, and the (m, K) widths of their bounds.

    A point may be optimal if its lower bounds are feasible, and nothing that an evaluation or one
    of the points is sure to reach dominates them. A width is only that part of a bound which more
    evaluations can remove. For an objective it is a share of the front's extent. For a constraint
    that is sure to be met it is 0.
    """
    k = predictor.answer_form.k
    observations = predictor.observations
    forecast = predictor.forecast(unit)

    is_reliable = ~predictor.may_break(unit) & ~predictor.is_untried(unit)
    front = front_of(
        evaluated_front(predictor), pessimistic_front(predictor, forecast[is_reliable])
    )
    optimistic = forecast.low[..., 0]
    may_be_feasible = (optimistic[:, k:] <= 0).all(axis=1)
    may_be_optimal = ~dominated(optimistic[:, :k], front) & may_be_feasible

    widths = forecast.bound[..., 0].copy()
    if observations.value_errors.any() or observations.slope_errors.any():
        declared = predictor.forecast(unit, caution=Caution.DECLARED)
        widths -= declared.bound[..., 0]
    if may_be_optimal.any():
        extent = np.ptp(np.r_[front, forecast.mean[may_be_optimal, :k, 0]], axis=0)
        widths[:, :k] /= np.maximum(extent, const.NEGLIGIBLE)
    may_be_violated = forecast.high[:, k:, 0] >= 0
    widths[:, k:] = np.where(may_be_violated, widths[:, k:], 0)
    return may_be_optimal, widths


def _remaining_covariances(predictor: Predictor, unit: Array, under_way: UnderWay) -> Array:
    """Return the covariances of each output's errors that the points under way will leave.

    The result is (K, size, size): its rows are the (m, n) points at the finest fidelity, then the
    same points at each coarser one. It is scaled so that each variance is 1 before the points
    under way are allowed for.
    """
    fidelity_count = under_way.fidelity_count
    size = len(unit) * fidelity_count
    points = np.r_[np.tile(unit, (fidelity_count, 1)), under_way.unit]
    fidelities = np.r_[np.arange(fidelity_count).repeat(len(unit)), under_way.fidelity]
    covariances = np.array(
        [process.correlation(points, fidelities) for process in predictor.processes]
    )
    for pending_row in range(size, len(points)):
        _condition(covariances, pending_row, const.PENDING_NOISE)
    return covariances[:, :size, :size]


def _condition(covariances: Array, row: int, noise: float = JITTER) -> None:
    """Condition K outputs' (K, m, m) covariances, in place, on an evaluation of the point `row`.

    This is the Gaussian update C -= c c' / (C[row, row] + noise), for that point's column c.
    """
    column = covariances[:, row].copy()
    variance = np.maximum(column[:, [row], None], 0)
    covariances -= column[:, None] * column[..., None] / (variance + noise)
    # They began as correlations. Where rounding made those indefinite, updates would overflow.
    np.clip(covariances, -1, 1, out=covariances)
