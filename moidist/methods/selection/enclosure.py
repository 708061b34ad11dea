"""What the samples say about each function over a whole box: its slopes, and so its values.

The functions are the k objectives followed by the constraints. Slopes are per box width, which
frees every test from the units of the variables.
"""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Self

import numpy as np

from moidist.space.columns import Array

from . import constants as const

PER_POINT = 3  # the first fields of an `Enclosure`, whose third axis is the box


@dataclass
class Enclosure:
    """For each box and function, a convex set that should hold the gradient all over the box:

        sum over groups of (convex hull over points of [low, high])
        + [-1, 1] (slope_margin + oscillation) + a ball of radius gradient_error.

    At each vertex a function is within `value_margin` of `base` plus one of `values` from each
    group. A *group* is one term of the sum, and its *points* are the samples that it comes from.
    `Corners` makes one group, of the 2^n corners. `Star` makes one for each axis, of three points.
    """

    low: Array  # (groups, points, m, K, n) the range of each slope at each point
    high: Array
    values: Array  # (groups, points, m, K)
    base: Array  # (m, K) the value that `values` are relative to
    value_margin: Array  # (m, K)
    slope_margin: Array  # (m, K, n) for slopes that leave the hull between the points
    oscillation: Array  # (m, K, n) slopes that turn so soon that `value_margin` holds their effect
    gradient_error: Array  # (m, K) in the user's units
    metric: Array  # (m, n) the box's widths in those units
    at_low: Array  # (m, n) no step down this axis is allowed: it is discrete, or at a bound
    at_high: Array

    def __getitem__(self, rows: Array) -> Self:
        """Return the enclosure of the boxes with these indices."""
        per_point, per_box = self._parts()
        return type(self)(
            *(part.take(rows, axis=2) for part in per_point),
            *(part.take(rows, axis=0) for part in per_box),
        )

    def _parts(self) -> tuple[list[Array], list[Array]]:
        """Return the fields whose third axis is the box, and those whose first axis is."""
        parts = [getattr(self, field.name) for field in fields(self)]
        return parts[:PER_POINT], parts[PER_POINT:]

    @cached_property
    def slopes(self) -> tuple[Array, Array]:
        """The (m, K, n) least and greatest slope along each axis: the set's bounding box."""
        declared = self.gradient_error[..., None] * self.metric[:, None]
        radius = self.slope_margin + self.oscillation + declared
        least = self.low.min(axis=1).sum(axis=0) - radius
        greatest = self.high.max(axis=1).sum(axis=0) + radius
        return least, greatest

    @property
    def steepness(self) -> Array:
        """The (m, K, n) largest size that the slope along each axis may have."""
        least, greatest = self.slopes
        return np.maximum(np.abs(least), np.abs(greatest))

    @cached_property
    def bounds(self) -> tuple[Array, Array]:
        """The (m, K) least and greatest value in each box.

        The least vertex, v, is no lower bound, as a valley can run between the vertices. Along an
        edge with slopes in [-F, R], f(t) >= max(v - F t, v - R (1 - t)), which is least where the
        lines meet, at v - F R / (F + R). Going from edges to faces and on, each axis adds its dip.
        F and R leave out the `oscillation`, whose depth is already in `value_margin`.
        """
        falling = np.maximum(-self.slopes[0] - self.oscillation, 0)
        rising = np.maximum(self.slopes[1] - self.oscillation, 0)
        dips = falling * (rising / np.maximum(falling + rising, const.TINY))
        margin = dips.sum(axis=2) + self.value_margin
        return (
            self.base + self.values.min(axis=1).sum(axis=0) - margin,
            self.base + self.values.max(axis=1).sum(axis=0) + margin,
        )

    def lower_bound(self, k: int) -> Array:
        """Return the (m, k) values that a point must dominate, to dominate the whole box."""
        least = self.bounds[0][:, :k]
        greatest = self.bounds[1][:, :k]
        # Where every objective is flat to rounding, rounding must not decide between points.
        rounding = const.ROUNDING * np.abs(least)
        is_flat = np.asarray((greatest - least <= const.FLAT_ROUNDINGS * rounding).all(axis=1))
        is_flat &= self.metric.any(axis=1)  # a box without width is a single point
        return np.where(is_flat[:, None], least - rounding, least)

    def steepest(self, direction: Array) -> Array:
        """Return the (m, K, n) gradient g of each set that maximises g . d, for (m, n) directions d.

        Over a sum of sets, that is the sum of each one's maximiser. For an interval it is the end
        that d points to, and for a hull one of its points. In box widths the ball is an ellipsoid
        with half axes e w, for e = `gradient_error` and w = `metric`. Its maximiser is e w^2 d / |w d|.
        """
        ends = np.where(direction[:, None] > 0, self.high, self.low)
        best_point = np.einsum("gpmkn,mn->gpmk", ends, direction).argmax(axis=1)
        hull = np.take_along_axis(ends, best_point[:, None, ..., None], axis=1).sum(axis=(0, 1))
        margins = (self.slope_margin + self.oscillation) * np.sign(direction)[:, None]
        stretched = direction * self.metric
        length = np.maximum(np.linalg.norm(stretched, axis=1, keepdims=True), const.TINY)
        ball = self.gradient_error[..., None] * (self.metric * (stretched / length))[:, None]
        return hull + margins + ball

    def faces(self, rows: Array, axes: Array, points: Array) -> Self:
        """Return the enclosure of one face of each box in `rows`, which lies across its axis.

        `points` holds the (groups, points, m) indices of the samples on that face.
        """
        groups = np.arange(len(self.low))[:, None, None]
        across = np.arange(self.metric.shape[1]) == axes[:, None]
        per_point, per_box = self._parts()
        faces = type(self)(
            *(part[groups, points, rows] for part in per_point), *(part[rows] for part in per_box)
        )
        faces.at_low &= ~across
        faces.at_high &= ~across
        return faces


@dataclass
class Estimate:
    """An enclosure from one box's own samples, with the evidence on how far it can be trusted."""

    enclosure: Enclosure
    overshoot: Array  # (m, K, n) by how much waves may make slopes exceed those measured
    jump: Array  # (m, K, n) likewise for a jump, which makes no valley between the samples
    probe_residual: Array  # (m, K) its distance from the lattice's prediction, if unexplained
    variation: Array  # (m, k, n) of the objectives' slopes across the box
    noise: Array  # (m, k, n) in those slopes, from the error bounds
    value_error: Array  # (m, k)
    nonsmooth: Array  # (m, n, 2) the faces that a kink or a jump crosses, or runs close to


def snapped(difference: Array, rounding: Array) -> Array:
    """Return differences with zero for what is only rounding, so an ignored variable shows as such."""
    return np.where(np.abs(difference) <= rounding, 0.0, difference)
