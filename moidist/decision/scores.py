"""How designs are ranked. Objectives are scaled by their range on the front, so units do not matter.

All values here are to be minimised, and the least score wins.
"""

from collections.abc import Callable, Container
from dataclasses import dataclass
from typing import Any

import numpy as np

from moidist.errors import InputError
from moidist.methods.selection.dominance import is_penalty, undominated
from moidist.space.columns import Array
from moidist.study.snapshot import Snapshot

from .wishes import per_objective

FAR = 0.1  # of an objective's size: a loss that no one would accept without being told
WIDE_GAP = 0.05  # of the front's range: more than the gaps between its designs can excuse
NEAR_ZERO = 0.05  # of the lower quartile of an objective's sizes on the front
TIE_BREAK = 1e-6  # the weight of the objectives' sum, where a score is the worst of them
LEAST_BULGE = 0.02  # of the scaled sum; a flatter front is taken for straight, and has no knee
Score = Callable[[Array], Array]  # of (m, k) values


@dataclass(frozen=True)
class Ranking:
    """A score, with the (m, k) front that gives it its scale."""

    score: Score
    front: Array
    is_compromise: bool = False  # the knee of several objectives, which no preference stands behind

    @classmethod
    def of(
        cls, result: Snapshot, weights: Any, reference: Any, left: Array, limited: Container[str]
    ) -> "Ranking":
        """Return the ranking that `pick` is asked for.

        The knee is that of the values that are `left`, or of the whole front if none are.
        """
        values = result.stage.designs.f
        front = values[~is_penalty(values, least=1)]
        front = front[undominated(front, np.zeros_like(front))]
        ranges = np.ptp(front, axis=0)
        scale = np.where(ranges > 0, ranges, np.inf)
        if weights is not None:
            shares = per_objective(result, "weights", weights, default=0.0)
            if (shares < 0).any() or not shares.any():
                raise InputError(f"weights must not be negative, nor all zero: {weights!r}.")
            return cls(lambda values: (values / scale) @ shares, front)
        if reference is not None:
            hope = per_objective(result, "reference", reference) * result.formulas.signs
            varies = ranges > 0
            return cls(lambda values: _worst(((values - hope) / scale)[:, varies]), front)
        is_free = np.array([name not in limited for name in result.formulas.objective_names])
        if not is_free.any():
            is_free[:] = True
        if not len(left):
            left = front
        knee = _knee(left[:, is_free], scale[is_free])
        return cls(lambda values: knee(values[:, is_free]), front, bool(is_free.sum() > 1))

    def order(self, values: Array) -> Array:
        """Return the rows from best to worst. Of equal scores, none precedes one that dominates it."""
        return np.lexsort((*values.T[::-1], self.score(values)))

    def better(self, rivals: Array, chosen: Array) -> Array:
        """Return which rivals score better than the (k,) values of the chosen design."""
        return np.asarray(self.score(rivals) < self.score(chosen[None]))

    def far_better(self, rivals: Array, chosen: Array) -> Array:
        """Return which rivals would score better even if each objective were worse by `FAR` of its size.

        A rival that only falls into the gap before the next design of the front does not count,
        unless that gap is wide: any choice among evaluated designs loses that much.
        """
        ranges = np.ptp(self.front, axis=0)
        ahead = self.front[self.better(self.front, chosen)]
        passes_next = self.score(rivals) < self.score(ahead).max(initial=-np.inf)
        is_unexcused = passes_next | self.better(rivals + WIDE_GAP * ranges, chosen)
        return np.asarray(is_unexcused & self.better(rivals + FAR * self._sizes(chosen), chosen))

    def _sizes(self, chosen: Array) -> Array:
        """Return what a loss in each objective is compared with: its value, or the front's range.

        The range serves where it is less, as for a temperature in kelvin. It also serves where the
        front comes near zero, as any loss is a large share of nearly nothing.
        """
        ranges = np.ptp(self.front, axis=0)
        sizes = np.abs(self.front)
        changes_sign = np.ptp(np.sign(self.front), axis=0) > 0
        nears_zero = sizes.min(axis=0) < NEAR_ZERO * np.quantile(sizes, 0.25, axis=0)
        takes_range = changes_sign | nears_zero | (ranges < np.abs(chosen))
        return np.where(takes_range & (ranges > 0), ranges, np.abs(chosen))


def _worst(misses: Array) -> Array:
    """Return the greatest of each row, with ties broken by the sum."""
    if not misses.shape[1]:
        return np.zeros(len(misses))
    return np.asarray(misses.max(axis=1) + TIE_BREAK * misses.sum(axis=1))


def _knee(front: Array, other_scale: Array) -> Score:
    """Return the score that is least where this front bulges most towards its ideal point.

    If it does not bulge, the score is the distance from that point. `other_scale` serves for the
    objectives that do not vary on it.
    """
    ideal = front.min(axis=0)
    ranges = np.ptp(front, axis=0)
    scale = np.where(ranges > 0, ranges, other_scale)
    scaled = (front - ideal) / scale
    sums = scaled.sum(axis=1)
    sum_at_ends = sums[scaled.argmin(axis=0)].min()
    if sums.min() < sum_at_ends - LEAST_BULGE:
        return lambda values: ((values - ideal) / scale).sum(axis=1)
    return lambda values: _worst((values - ideal) / scale)
