"""Slopes at the corners of a box, for a function without a Jacobian.

Differences along the box's edges are means and do not span it. So each corner also takes the
difference outwards, along the next edge: for a convex or concave function, kinked or not, the two
bracket the slope at the corner.
"""

import numpy as np

from moidist.methods.selection import constants as const
from moidist.space import points
from moidist.space.columns import Array
from moidist.space.extent import Extent

from .edges import CornerSlopes, edge_ends, interpolated


def beyond(extent: Extent) -> Array:
    """Return each corner moved outwards along each axis by `Extent.outward`, as (n 2^n, m, n)."""
    m, n = extent.low.shape
    down, up = extent.outward
    corners = points.corners(n)
    moves = np.where(corners[:, None], up, -down)
    along_each_axis = np.eye(n)[:, None, None] * moves
    return (extent.points(corners) + along_each_axis).reshape(-1, m, n)


def outward_slopes(changes: Array, means: Array, extent: Extent) -> Array:
    """Return the (2^n, m, K, n) mean slopes of the edges that leave a box at its corners.

    `changes` are those from the corners to the points `beyond`, as (n, 2^n, m, K). There is no such
    edge beyond a bound. There, the slope is taken to go on changing as it did.
    """
    ends_below, ends_above = extent.outward == 0
    slopes = np.empty_like(means)
    for j, change in enumerate(changes):
        if j in extent.domain.discrete:  # the next box may have another width
            distance = extent.outward[points.corners(len(changes))[:, j], :, j]
            change = change * (extent.width[:, j] / np.where(distance == 0, 1, distance))[..., None]
        downwards, upwards = edge_ends(change, j)
        mean = edge_ends(means[..., j], j)[0]
        ends = edge_ends(slopes[..., j], j)
        ends[0] = np.where(ends_below[:, j, None], 2 * mean - upwards, -downwards)
        ends[1] = np.where(ends_above[:, j, None], 2 * mean + downwards, upwards)
    return slopes


def brackets(
    slopes: CornerSlopes, extent: Extent, probe_offsets: Array, residual: Array, kinked: Array
) -> tuple[Array, Array, Array]:
    """Return the least and the greatest slope at each corner, and the (m, K) depth of a notch.

    A convex function's slope rises, so at a corner it lies between the mean slopes of the two edges
    that meet there; likewise for a concave one. For a parabola it is their average, and they differ
    by the curvature f''. So the bracket narrows towards the average if the function is seen to be
    a parabola: both ends of the edge give the same f'', and that explains the probe's `residual`
    from the multilinear interpolant.

    A function that fails this test may have an unseen notch narrower than two edges, which is not
    convex. Its depth is estimated from the least of the slopes around it.

    A mean slope is off by up to the noise, which widens the bracket. On a bound the parabola's slope
    is (4 f1 - 3 f0 - f2) / 2, from the values 0, 1 and 2 widths inside, and off by twice as much.
    """
    ends_below, ends_above = extent.outward == 0
    change = slopes.ends - slopes.means
    asymmetry = _asymmetry(change, ends_below | ends_above)
    sags = _sags(change, probe_offsets)
    misfit = np.abs(residual - sags.sum(axis=2)) - 2 * slopes.rounding
    is_parabola = (misfit[..., None] <= const.PARABOLA_MISFIT * np.abs(sags)) & ~kinked[..., None]
    narrowed = const.NARROWEST_BRACKET + const.BRACKET_PER_ASYMMETRY * asymmetry
    radius = np.where(is_parabola, np.minimum(narrowed, 0.5), 0.5) * np.abs(change)

    sizes = [np.abs(part).max(axis=0) for part in (change, slopes.means, slopes.ends)]
    notch = np.minimum.reduce(sizes) / const.NOTCH_DIVISOR
    notch *= np.where(is_parabola, np.minimum(asymmetry.max(axis=0), 1), 1)

    is_upper = points.corners(change.shape[-1])[:, None]
    is_on_bound = np.where(is_upper, ends_above & ~ends_below, ends_below & ~ends_above)
    noise = slopes.noise[..., None]
    error = noise + np.where(is_on_bound[:, :, None], np.maximum(noise - radius, 0), 0)
    middle = slopes.means + change / 2
    return middle - radius - error, middle + radius + error, notch.sum(axis=2)


def _asymmetry(change: Array, at_bound: Array) -> Array:
    """Return by what share the curvatures at the two ends of each edge differ, for each corner.

    `change` is the outward slope less the edge's mean slope: for a parabola, -f'' at the edge's
    start and f'' at its end. Along the (m, n) axes `at_bound`, one end is a copy of the other, so
    their agreement shows nothing.
    """
    asymmetry = np.empty_like(change)
    for j in range(change.shape[-1]):
        at_start, at_end = edge_ends(change[..., j], j)
        larger = np.maximum(np.maximum(np.abs(at_start), np.abs(at_end)), const.TINY)
        edge_ends(asymmetry[..., j], j)[...] = np.abs(at_start + at_end) / larger
    asymmetry += np.where(at_bound, 1.0, 0.0)[:, None]
    return asymmetry


def _sags(change: Array, offsets: Array) -> Array:
    """Return how far a parabola along each axis leaves its chord at (m, n) offsets, as (m, K, n).

    At the offset t, that is f'' t (t - 1) / 2. `change` is as for `_asymmetry`.
    """
    sags = np.empty(change.shape[1:])
    curvature = np.empty(change.shape[:-1])
    for j, t in enumerate(offsets.T):
        at_start, at_end = edge_ends(change[..., j], j)
        edge_ends(curvature, j)[...] = (at_end - at_start) / 2
        sags[..., j] = interpolated(curvature, offsets) * (t * (t - 1) / 2)[:, None]
    return sags
