"""The points that are evaluated, under way or chosen, from which a new one must keep its distance."""

import numpy as np
from scipy.spatial.distance import cdist

from moidist.methods.gp import constants as const
from moidist.space.columns import Array


class Taken:
    """A growing set of points in the unit cube. A point's *gap* is its distance to the nearest of them."""

    def __init__(self, unit: Array, stretch: Array | float) -> None:
        """`stretch` multiplies the axes, so that points with different labels are far apart."""
        self.unit = unit
        self._stretch = stretch

    def add(self, point: Array) -> None:
        self.unit = np.vstack([self.unit, point])

    def gap(self, point: Array) -> float:
        return float(self.gaps(point[None])[0])

    def gaps(self, unit: Array) -> Array:
        return np.asarray(cdist(unit * self._stretch, self.unit * self._stretch).min(axis=1))

    def are_new(self, unit: Array) -> Array:
        """Return the mask of the (m, n) points that lie far enough off to teach something."""
        return self.gaps(unit) > const.LEAST_GAP
