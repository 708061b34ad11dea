"""The scalar problem that picks out one Pareto point."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from moidist.space.columns import Array

from . import constants as const
from .observations import Observations


@dataclass
class Aim:
    """The scalar problem  min t  subject to  f <= reference + t * direction  and the constraints.

    This is Pascoletti and Serafini's problem: its solution is where a line through objective space
    meets the front, convex or not. An objective whose direction is infinite is left free.
    """

    reference: Array  # (k,)
    direction: Array  # (k,), positive

    @classmethod
    def between(cls, aims: list[Self], positions: Array, ranges: Array) -> Self:
        """Return the aim halfway between two, which meet the front at these (2, k) positions.

        Its line runs along the diagonal of the box that those span, and so crosses the front between
        them. What both leave free stays free, unless they hardly differ in the rest.
        """
        extent = np.ptp(positions, axis=0)
        tilt = const.TILT * np.linalg.norm(extent / ranges) + const.ROUNDING_MARGIN
        direction = extent + tilt * ranges
        counts = aims[0].counts | aims[1].counts
        if (extent < const.TIE * ranges)[counts].any():
            counts[:] = True
        return cls(positions.mean(axis=0), np.where(counts, direction, np.inf))

    def rescaled(self, multipliers: Array, observations: Observations) -> Array:
        """Return another aim's (p,) multipliers in units of this aim's level."""
        is_counted = ~observations.is_constraint & self.counts[observations.objective]
        weight = multipliers[is_counted] @ self.direction[observations.objective[is_counted]]
        return np.asarray(multipliers / weight)

    @property
    def counts(self) -> Array:
        """The mask of the objectives that are not left free."""
        return np.asarray(np.isfinite(self.direction))

    def level(self, objectives: Array) -> Array:
        """Return the least t that (..., k) objectives allow."""
        levels = (objectives - self.reference) / self.direction
        return np.asarray(levels[..., self.counts].max(axis=-1))
