"""The training data of one output."""

from dataclasses import dataclass, replace

import numpy as np

from moidist.methods.gp import constants as const
from moidist.space.columns import Array, Columns
from moidist.space.points import uniform


@dataclass
class Output(Columns):
    """An output's values and slopes, with their error bounds, at the m points where it is known."""

    unit: Array  # (m, n) the points, in the unit cube
    value: Array  # (m,), or (m, entries) for an array
    value_error: Array
    slope: Array  # (m, n) NaN where it is unknown
    slope_error: Array
    fidelity: Array  # 0 is the finest, which is what is predicted

    @property
    def has_slope(self) -> Array:
        """A mask of the points at which the whole gradient is known."""
        return np.asarray(np.isfinite(self.slope).all(axis=1))

    def entries(self, which: Array | int) -> "Output":
        """The training data of some entries of an array. A single index gives a scalar output."""
        return replace(self, value=self.value[:, which], value_error=self.value_error[:, which])

    def without_slopes(self) -> "Output":
        return replace(self, slope=np.full_like(self.slope, np.nan))

    def blurred(self) -> "Output":
        """A copy in which each value and slope is moved up or down by its error bound.

        A fit to this copy cannot rely on detail that is finer than the declared errors. The signs
        look random, but depend on the point alone.
        """
        n = self.unit.shape[1]
        signs = np.where(uniform(self.unit, 0, 1 + n) < 0.5, -1, 1)
        # The transposes give all entries of an array the sign of their point.
        value_noise = (signs[:, 0] * self.value_error.T).T
        slope_noise = signs[:, 1:] * self.slope_error
        return replace(self, value=self.value + value_noise, slope=self.slope + slope_noise)

    @property
    def separated(self) -> Array:
        """A mask of well-spread points: each is kept unless an earlier kept one lies close to it.

        Most evaluations lie along the Pareto set, and must not outvote the rest of the domain.
        Points of different fidelities never crowd each other.
        """
        m, n = self.unit.shape
        least_gap = const.SEPARATION * m ** (-1 / n)
        points = np.c_[self.unit, self.fidelity]
        is_kept = np.ones(m, bool)
        for i, point in enumerate(points):
            if is_kept[i]:
                squared_gaps = ((points[i + 1 :] - point) ** 2).sum(axis=1)
                is_kept[i + 1 :] &= squared_gaps > least_gap**2
        return is_kept
