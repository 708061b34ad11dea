"""Where the model fails, judged by the nearest failures and successes.

A Pareto set can end at the edge of a failing region, without any slope that says so. But a failure
with a success right beside it is only a solver's accident, and is ignored.
"""

import numpy as np
from scipy.spatial import KDTree

from moidist.methods.gp import constants as const
from moidist.space.columns import Array


class Failures:
    """Says how near failing regions are to (m, n) points of the unit cube, or to balls around them."""

    def __init__(self, failed: Array, sound: Array, spacing: Array | float) -> None:
        """`failed` and `sound` are the points at which the model failed and succeeded.

        `spacing` stretches the axes that are choices, so that a failure says nothing of other labels.
        """
        self._spacing = spacing
        failed = failed * spacing
        self._successes = KDTree(sound * spacing)
        gaps_to_success, _ = self._successes.query(failed)
        is_accident = gaps_to_success <= const.BESIDE
        self._has_accidents = is_accident.any()
        self._failures = KDTree(failed[~is_accident])
        self._gaps_to_success = gaps_to_success[~is_accident]

    def untested(self) -> Array:
        """The failed points that may be accidents, as a success is nearer to them than another failure.

        There are none once several checks right beside failures have failed too, unless an accident
        has shown.
        """
        points = self._failures.data
        failed_checks = self._failures.query_pairs(const.BESIDE)
        if len(failed_checks) >= const.PROVING_CHECKS and not self._has_accidents:
            return points[:0]
        gaps_to_failure, _ = self._failures.query(points, [2])  # the first is the point itself
        is_isolated = gaps_to_failure[:, 0] > self._gaps_to_success
        return np.asarray(points[is_isolated] / self._spacing)

    def likely(self, unit: Array) -> Array:
        """A mask of the points whose nearest evaluation is a failure."""
        if not self._failures.n:
            return np.zeros(len(unit), bool)
        points = unit * self._spacing
        gaps_to_success, _ = self._successes.query(points)
        return np.asarray(self._gaps_to_failure(points) < gaps_to_success)

    def possible(self, unit: Array, radius: Array | float = 0.0) -> Array:
        """A mask of the balls that may hold failures: one is `near`, and no success stands between."""
        is_near = self.near(unit, radius)
        if not is_near.any():
            return is_near
        centres = unit * self._spacing
        return np.asarray(is_near & _exposed(centres, radius, self._failures, self._successes.data))

    def near(self, unit: Array, radius: Array | float = 0.0) -> Array:
        """A mask of the balls that are not far off from a failure, as measured by the successes."""
        if not self._failures.n:
            return np.zeros(len(unit), bool)
        centres = unit * self._spacing
        gaps_to_success, _ = self._successes.query(centres)
        usual_gap = max(self._successes.n, 1) ** (-1 / unit.shape[1])  # if they lay on a grid
        reach = const.FAR_OFF * np.maximum(gaps_to_success + radius, usual_gap / 2)
        return np.asarray(self._gaps_to_failure(centres) - radius < reach)

    def certain(self, unit: Array, radius: Array | float = 0.0) -> Array:
        """A mask of the balls that lie deep in a failing region.

        All over such a ball, n + 2 failures are nearer than any success, and failures stand between
        it and the nearest successes.
        """
        count = unit.shape[1] + 2
        if self._failures.n < count or not self._successes.n:
            return np.zeros(len(unit), bool)
        centres = unit * self._spacing
        gaps_to_success, _ = self._successes.query(centres)
        is_deep = self._gaps_to_failure(centres, rank=count) + radius < gaps_to_success - radius
        sees_success = _exposed(centres, radius, self._successes, self._failures.data)
        return np.asarray(is_deep & ~sees_success)

    def _gaps_to_failure(self, points: Array, rank: int = 1) -> Array:
        """The distance from each point to the nearest failure, or to the one of that `rank` by distance.

        The points are already stretched by the spacing. Only failures with the same labels count,
        which lie within the cube's diagonal. The distance is infinite if those are too few.
        """
        diagonal = 1.01 * np.sqrt(points.shape[1])
        gaps, _ = self._failures.query(points, [rank], distance_upper_bound=diagonal)
        return np.asarray(gaps[:, 0])


def _exposed(centres: Array, radius: Array | float, sources: KDTree, shields: Array) -> Array:
    """A mask of the balls that no shield separates from at least one of their nearest sources.

    A shield is a point. It separates a ball from a source if the whole ball lies beyond the plane
    through the shield that faces the source.
    """
    radius = np.broadcast_to(radius, len(centres))
    _, nearest = sources.query(centres, list(range(1, min(const.NEAREST_SOURCES, sources.n) + 1)))
    is_exposed = np.zeros(len(centres), bool)
    for source in np.unique(nearest):
        balls = np.flatnonzero((nearest == source).any(axis=1) & ~is_exposed)
        normals = shields - sources.data[source]
        normals /= np.linalg.norm(normals, axis=1, keepdims=True)
        beyond_planes = centres[balls] @ normals.T - (shields * normals).sum(axis=1)
        is_exposed[balls] = (beyond_planes <= radius[balls, None]).all(axis=1)
    return is_exposed
