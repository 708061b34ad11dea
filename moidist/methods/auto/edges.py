"""What a function may do along the edges between its samples, and whether a probe shows more.

An array "for each corner" has a row for each of a box's 2^n, in the order of `points.corners`.
"""

from dataclasses import dataclass

import numpy as np

from moidist.methods.selection import constants as const
from moidist.methods.selection.enclosure import snapped
from moidist.space.columns import Array


@dataclass
class CornerSlopes:
    """The slopes of K functions at the corners of m boxes and along their edges, with their errors."""

    ends: Array  # (2^n, m, K, n) at each corner, along each axis
    means: Array  # (2^n, m, K, n) the mean slope of the edge that leaves that corner along the axis
    errors: Array  # (m, K, n) of `ends - means`, from all of the following
    declared: Array  # (m, K, n) the error of a slope from the Jacobian
    shortfall: Array  # (m, K, n) of a mean, as corners that were moved off a bound shorten the edge
    noise: Array  # (m, K) the error of a difference of two values, by their bounds
    rounding: Array  # (m, K) likewise, by rounding


def edge_ends(per_corner: Array, axis: int) -> Array:
    """Return a view of an array for each corner, as (2, a, b, ...) for the edges along an axis.

    Its first index is 0 for an edge's start and 1 for its end. The next two count the edges.
    """
    after = len(per_corner) >> (axis + 1)
    return per_corner.reshape(2**axis, 2, after, *per_corner.shape[1:]).swapaxes(0, 1)


def mean_slopes(values: Array, axis: int, rounding: Array) -> Array:
    """Return for each corner the mean slope of its edge along an axis, from the values there."""
    at_start, at_end = edge_ends(values, axis)
    means = np.empty_like(values)
    edge_ends(means, axis)[...] = snapped(at_end - at_start, rounding)
    return means


def interpolated(values: Array, offsets: Array) -> Array:
    """Return the multilinear interpolant of (2^n, m, K) values at (m, n) offsets in the boxes."""
    for share in offsets.T:
        lower_face, upper_face = np.split(values, 2)
        values = lower_face + share[:, None] * (upper_face - lower_face)
    return values[0]


def along_edge(start: Array, mean: Array, end: Array, noise: Array) -> tuple[Array, Array, Array]:
    """Estimate what a function does along an edge, from the slopes at its ends and their mean.

    Let p = mean - start and q = end - mean, after the mean has moved by up to `noise` towards a
    parabola's, for which p = q. The cubic through the data has the slope

        start + (p + q) t + 3 (p - q) t (1 - t),    0 <= t <= 1.

    With B = 3 |p - q|, its extremum lies inside if B > |p + q|, and is then (B - |p + q|)^2 / (4B)
    beyond both ends. Equal ends give 1.5 |p|. A mean close to one end is more likely a kink or a
    steep root, which does not overshoot. So the overshoot is capped at 1.5 min(|p|, |q|).
    That is no bound: a true cubic with p = 0 overshoots by |q| / 3, which is f_xxx / 18 there.

    A convex function lies above its tangents at the ends, which meet p q / (p + q) below its chord.

    Returns:
        overshoot: how far above (+) or below (-) both ends the slope may go, with a margin.
        curvature: the change of slope that both halves agree on: twice the lesser of p and q.
        sag: how far below (+) or above (-) its chord the function may run.
    """
    skew = mean - (start + end) / 2
    mean = mean - np.clip(skew, -noise, noise)
    p = mean - start
    q = end - mean
    smaller = np.minimum(np.abs(p), np.abs(q))
    larger = np.maximum(np.abs(p), np.abs(q))
    bend = 3 * np.abs(p - q)
    excess = np.maximum(bend - np.abs(p + q), 0)
    overshoot = excess * (excess / np.maximum(4 / const.OVERSHOOT_MARGIN * bend, const.TINY))
    overshoot = np.minimum(overshoot, const.OVERSHOOT_CAP * smaller)
    agreed = np.where((p > 0) == (q > 0), np.copysign(smaller, p), 0)
    sag = agreed * (larger / np.maximum(smaller + larger, const.TINY))
    return np.copysign(overshoot, p - q), 2 * agreed, sag


def unexplained(residual: Array, below: Array, above: Array, noise: Array) -> Array:
    """Return the size of a probe's residual where it lies outside [-below, above], else zero.

    That range is what the edges allow. A value outside it shows something that they did not see.
    """
    leeway = noise + const.RESIDUAL_LEEWAY * (below + above)
    is_outside = (residual < -below - leeway) | (residual > above + leeway)
    return np.where(is_outside, np.abs(residual) - noise, 0)
