"""What is known of one output."""

from dataclasses import dataclass, replace

import numpy as np

from moidist.space.columns import Array, Columns
from moidist.space.points import uniform

SEPARATION = 0.3  # of the spacing that the points would have on a grid


@dataclass
class Output(Columns):
    """Its values and slopes where the model answered."""

    unit: Array
    value: Array  # (m,), or (m, entries) for an array
    value_error: Array
    slope: Array  # (m, n) NaN where it is unknown
    slope_error: Array
    fidelity: Array  # 0 is the finest, which is what is predicted

    @property
    def has_slope(self) -> Array:
        return np.asarray(np.isfinite(self.slope).all(axis=1))

    def entries(self, which: Array | int) -> "Output":
        return replace(self, value=self.value[:, which], value_error=self.value_error[:, which])

    def without_slopes(self) -> "Output":
        return replace(self, slope=np.full_like(self.slope, np.nan))

    def blurred(self) -> "Output":
        """With noise the size of the error bounds, so that no fit relies on finer detail."""
        signs = np.where(uniform(self.unit, 0, 1 + self.unit.shape[1]) < 0.5, -1, 1)
        value = self.value + (signs[:, 0] * self.value_error.T).T
        return replace(self, value=value, slope=self.slope + signs[:, 1:] * self.slope_error)

    @property
    def separated(self) -> Array:
        """The points that are not crowded by an earlier one.

        Most evaluations lie along the Pareto set, and must not outvote the rest of the domain.
        """
        m, n = self.unit.shape
        gap, kept = SEPARATION * m ** (-1 / n), np.ones(m, bool)
        for i, point in enumerate(points := np.c_[self.unit, self.fidelity]):
            if kept[i]:
                kept[i + 1 :] &= ((points[i + 1 :] - point) ** 2).sum(axis=1) > gap**2
        return kept
