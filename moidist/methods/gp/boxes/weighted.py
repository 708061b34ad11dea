"""Lower bounds on weighted sums of the objectives over a box, and the corners that follow.

Where the objectives conflict, no point of a box comes near the corner of their least values. Each
bound w . f >= b cuts a part of that corner off (Niebling and Eichfelder, 2019). What remains lies
above a staircase of smaller corners, and the box can go if all of those are dominated.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np

from moidist.methods.gp import constants as const
from moidist.methods.selection.constants import TINY
from moidist.space.columns import Array
from moidist.space.points import corners, uniform

ROUNDING = 1e-9  # as a share of 1 + |value|: a smaller difference may be due to rounding


@dataclass
class SampledFunctions:
    """Samples of some functions over m boxes in n variables, grouped as in an `Enclosure`.

    With *corner samples* there is one group: each box's centre, then its 2^n corners. With a *star*
    there is a group for each axis, of evenly spaced changes from the centre along that axis. The
    first group then includes the centre's own value and slopes.
    """

    groups: Array  # (groups, points, m, functions, 1 + n) values, and slopes per box width
    margin: Array  # (m, functions) by how much the true values may lie below the samples
    slope_margin: Array  # (m, functions, n) how far slopes may leave the hull of corner samples

    def put_affine(
        self, columns: list[int], centre: Array, least_slopes: Array, greatest_slopes: Array
    ) -> None:
        """Fill these columns with affine lower bounds on functions that were not sampled.

        `centre` has the (m, columns) least values at the boxes' centres, and the slopes' ranges
        over the boxes are (m, columns, n). By the mean value theorem, a step d from the centre gives

            f >= centre + middle slope . d - slope radius . |d|.

        The first two terms become the samples. The last becomes the margin, with |d| <= 1/2.
        """
        group_count, point_count = self.groups.shape[:2]
        n = least_slopes.shape[2]
        if group_count == 1:
            steps = np.r_[np.zeros((1, n)), corners(n) - 0.5][None]
        else:
            steps = np.linspace(-0.5, 0.5, point_count)[:, None] * np.eye(n)[:, None]
        middle_slopes = (least_slopes + greatest_slopes) / 2
        self.groups[:, :, :, columns, 0] = np.einsum("gpn,mkn->gpmk", steps, middle_slopes)
        self.groups[0][:, :, columns, 0] += centre
        self.groups[0][:, :, columns, 1:] = middle_slopes
        self.margin[:, columns] = (greatest_slopes - least_slopes).sum(axis=2) / 4

    def changes(self) -> Array:
        """Return by how much each function varies along each axis of each box, as (m, functions, n).

        For a star, that is the range of the values on each arm. For corner samples, it is the
        difference between the mean values on opposite faces, plus a term for curvature.
        """
        values = self.groups[..., 0]
        is_star = len(self.groups) > 1
        if is_star:
            return np.moveaxis(np.ptp(values, axis=1), 0, 2)
        n = self.groups.shape[4] - 1
        is_on_face = np.array([corners(n) == 0, corners(n) == 1])  # (sides, corners, n)
        face_weights = np.where(is_on_face, 1 / 2 ** (n - 1), 0)
        face_means = np.einsum("spn,pmk->smkn", face_weights, values[0, 1:])
        # A parabola leaves its chord by an eighth of the change of its slope.
        curvature = np.ptp(self.groups[0, ..., 1:], axis=0) / 8
        return np.asarray(np.ptp(face_means, axis=0) + curvature)

    def lower_corners(self, low: Array, high: Array) -> Array:
        """Return a staircase of (corners, m, k) objective vectors that lies below each box's values.

        Whatever objectives f a box attains, one of its corners is nowhere above f. `low` and `high`
        are the (m, k) bounds on f. The ranges of all objectives but the last are cut into a grid of
        cells. If those objectives lie in the cell from a to b, then each bound w . f >= least gives

            f_last >= (least - w_others . b) / w_last.

        That cell's corner is a, followed by the greatest of these bounds.
        """
        k = low.shape[1]
        cuts = (
            int(const.MOST_STAIRS ** (1 / (k - 1)) + 1e-9) if k > 1 else 1
        )  # along each objective
        if cuts == 1:
            return low[None]
        ranges = high - low
        rounding = ROUNDING * (1 + np.abs(low))
        weights = _weights(k) / np.maximum(ranges, rounding)[:, None]  # (m, weights, k)

        cells = np.indices((cuts,) * (k - 1)).reshape(k - 1, -1).T[:, None]  # (corners, 1, k - 1)
        cell_lows = low[:, :-1] + ranges[:, :-1] * cells / cuts
        cell_highs = low[:, :-1] + ranges[:, :-1] * (cells + 1) / cuts
        # (corners, m, weights) the most that all objectives but the last can add to each sum
        others = (weights[..., :-1] @ cell_highs.transpose(1, 2, 0)).transpose(2, 0, 1)
        last = np.fmax.reduce((self._least_sums(weights) - others) / weights[..., -1], axis=2)

        # Only a clear gain over the plain bound counts, as rounding must not decide between ties.
        last = np.where(last > low[:, -1] + rounding[:, -1], last, low[:, -1])
        # A bound that is a whole range above the greatest value shows that no f lies in the cell.
        is_empty = last > 2 * high[:, -1] - low[:, -1]
        return np.dstack([cell_lows, np.where(is_empty, np.inf, last)])

    def _least_sums(self, weights: Array) -> Array:
        """Return (m, w) lower bounds over the boxes on sums of the objectives with (m, w, k) weights.

        Between two samples, a sum whose slope lies in [-F, R] can fall and rise again. It then dips
        at most F R / (F + R) below the lower sample, as `Enclosure.bounds` derives. The bound is
        the least sample less its dips, added up over the groups, less the weighted margins.
        """
        k = weights.shape[2]
        is_star = len(self.groups) > 1
        values, least_slopes, greatest_slopes = (
            self._sums_along_arms(weights) if is_star else self._sums_at_corners(weights)
        )
        falling = np.maximum(-least_slopes, 0)
        rising = np.maximum(greatest_slopes, 0)
        dips = (falling * (rising / np.maximum(falling + rising, TINY))).sum(axis=4)
        margin = (weights @ self.margin[:, :k, None])[..., 0]
        return np.asarray((values - dips).min(axis=1).sum(axis=0) - margin)

    def _sums_at_corners(self, weights: Array) -> tuple[Array, Array, Array]:
        """Summarise the sums with (m, w, k) weights over whole boxes, from corner samples.

        Returns:
            Each sum's least sample as (1, 1, m, w), and its least and its greatest slope along each
            axis as (1, 1, m, w, n).
        """
        k = weights.shape[2]
        objectives = self.groups[:, :, :, :k]
        values = (weights @ objectives[..., :1])[..., 0]
        slopes = weights @ objectives[..., 1:]
        slope_margin = weights @ self.slope_margin[:, :k]
        least_slopes = slopes.min(axis=1) - slope_margin
        greatest_slopes = slopes.max(axis=1) + slope_margin
        return values.min(axis=1, keepdims=True), least_slopes[:, None], greatest_slopes[:, None]

    def _sums_along_arms(self, weights: Array) -> tuple[Array, Array, Array]:
        """Summarise the sums with (m, w, k) weights on each segment between two samples of a star.

        Returns:
            The lesser of each sum's values at the segment's ends as (n, segments, m, w). Then the
            lesser and the greater of its slopes there, along the arm and per length of the segment,
            as (n, segments, m, w, 1).
        """
        k = weights.shape[2]
        point_count = self.groups.shape[1]
        objectives = self.groups[:, :, :, :k]
        values = (weights @ objectives[..., :1])[..., 0]

        arm_slopes = np.einsum("gpmkg->gpmk", objectives[..., 1:]).copy()  # arm g along axis g
        # All groups but the first hold only changes, so they lack the slope at the centre.
        centre_slopes = objectives[0, point_count // 2, :, :, 1:]
        arm_slopes[1:] += np.moveaxis(centre_slopes[..., 1:], 2, 0)[:, None]
        slopes = weights @ arm_slopes[..., None] / (point_count - 1)
        return (
            np.minimum(values[:, 1:], values[:, :-1]),
            np.minimum(slopes[:, 1:], slopes[:, :-1]),
            np.maximum(slopes[:, 1:], slopes[:, :-1]),
        )


@cache
def _weights(k: int) -> Array:
    """Return the (w, k) positive weights of the sums, for objectives whose ranges are alike.

    With two objectives, their ratios are evenly spaced in the logarithm. With more, equal weights
    come first, and then pseudo-random ones that are log-uniform from 1/16 to 1.
    """
    if k == 2:
        return np.c_[np.geomspace(1 / 8, 8, const.WEIGHT_COUNT), np.ones(const.WEIGHT_COUNT)]
    exponents = uniform(np.arange(const.WEIGHT_COUNT * k)[:, None], 0, k)
    return np.r_[np.ones((1, k)), 16**-exponents]
