"""Where the model fails. A Pareto set can end at the edge of such a region, without any slope
that says so. A failure with a success right beside it is only a solver's accident, and is ignored.

Questions are about the balls of some radius around (m, n) points.
"""

import numpy as np
from scipy.spatial import KDTree

from moidist.space.columns import Array

BESIDE = 2e-3  # of the ranges; a failure is tried again at half this distance
PROVEN = 2  # such second failures; if all were accidents at one point in ten, 1% of runs saw them
NEAREST = 4  # failures or successes that a point is checked against
FAR_OFF = 3.0  # times the distance to a success, or the spacing of all: no failure so far counts


class Failures:
    def __init__(self, failed: Array, sound: Array, spacing: Array | float) -> None:
        """With the `spacing` of choices, a failure says nothing of the other labels."""
        self._spacing, failed, sound = spacing, failed * spacing, sound * spacing
        self._sound = KDTree(sound)
        gaps = self._sound.query(failed)[0]
        self._has_accidents = (gaps <= BESIDE).any()
        self._failed, self._gaps = KDTree(failed[gaps > BESIDE]), gaps[gaps > BESIDE]

    def untested(self) -> Array:
        """The failures that may be accidents, as no other is nearer to them than a success.

        None may be, once several have failed beside themselves too and no accident has shown.
        """
        points = self._failed.data
        if len(self._failed.query_pairs(BESIDE)) >= PROVEN and not self._has_accidents:
            return points[:0]
        return np.asarray(
            points[self._failed.query(points, [2])[0][:, 0] > self._gaps] / self._spacing
        )

    def likely(self, unit: Array) -> Array:
        """Whether the nearest evaluation is a failure."""
        if not self._failed.n:
            return np.zeros(len(unit), bool)
        return np.asarray(self._gap(unit) < self._sound.query(unit * self._spacing)[0])

    def possible(self, unit: Array, radius: Array | float = 0.0) -> Array:
        """Whether a failure is near, and no success stands between."""
        if not self._failed.n:
            return np.zeros(len(unit), bool)
        gap, unit = self._gap(unit), unit * self._spacing
        usual = max(self._sound.n, 1) ** (-1 / unit.shape[1])
        reach = FAR_OFF * np.maximum(self._sound.query(unit)[0] + radius, usual / 2)
        is_near = gap - radius < reach
        return np.asarray(is_near & _exposed(unit, radius, self._failed, self._sound.data))

    def certain(self, unit: Array, radius: Array | float = 0.0) -> Array:
        """Deep in a failing region: n + 2 failures are nearer than any success, and stand between."""
        count = unit.shape[1] + 2
        if self._failed.n < count or not self._sound.n:
            return np.zeros(len(unit), bool)
        gaps, unit = self._gap(unit, count), unit * self._spacing
        is_deep = gaps + radius < self._sound.query(unit)[0] - radius
        return np.asarray(is_deep & ~_exposed(unit, radius, self._sound, self._failed.data))

    def _gap(self, unit: Array, rank: int = 1) -> Array:
        """To the nearest failure of the same labels, or a later one; infinite if there is none."""
        reach = 1.01 * np.sqrt(unit.shape[1])
        gaps = self._failed.query(unit * self._spacing, [rank], distance_upper_bound=reach)[0]
        return np.asarray(gaps[:, 0])


def _exposed(unit: Array, radius: Array | float, sources: KDTree, shields: Array) -> Array:
    """Whether no shield stands between a ball and one of the nearest sources.

    Between means that the plane through the shield, facing the source, separates the two.
    """
    found, radius = np.zeros(len(unit), bool), np.broadcast_to(radius, len(unit))
    nearest = sources.query(unit, [*range(1, min(NEAREST, sources.n) + 1)])[1]
    for i in np.unique(nearest):
        rows = np.flatnonzero((nearest == i).any(axis=1) & ~found)
        normals = shields - sources.data[i]
        normals /= np.linalg.norm(normals, axis=1, keepdims=True)
        beyond = unit[rows] @ normals.T - (shields * normals).sum(axis=1)
        found[rows] = (beyond <= radius[rows, None]).all(axis=1)
    return found
