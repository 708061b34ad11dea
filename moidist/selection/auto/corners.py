"""Enclosures from the 2^n corners of a box, which neighbours and later levels share.

A function without a Jacobian gets its slopes from differences along edges. Those are means and
do not span the box, so each corner also takes the difference outwards, along the next edge: for
a convex or concave function, kinked or not, the two bracket the slope at the corner.
"""

from dataclasses import dataclass

import numpy as np

from moidist.boxes import points
from moidist.boxes.cover import Cover
from moidist.boxes.lattice import Lattice
from moidist.boxes.table import Array
from moidist.selection.findings import Ask, Setting

from .enclosure import ROUNDING, Enclosure, Survey, along_edge, snapped, unexplained
from .readings import BEYOND, PROBE, STENCIL, Readings, frame, read, slope_sources


@dataclass(frozen=True)
class Corners:
    n: int

    @property
    def first_level(self) -> int:
        """Coarser lattices say too little to drop anything."""
        return min(max(3 * self.n, 5), 10)

    @property
    def offsets(self) -> Array:
        return points.corners(self.n)

    @property
    def spanning(self) -> Array:
        """The first of `offsets`, which leave no point more than half a diagonal away."""
        return self.offsets

    @property
    def samples_per_box(self) -> int:
        return int(2**self.n)

    def on_face(self, axes: Array, sides: Array) -> Array:
        table = [[np.flatnonzero(self.offsets[:, j] == s) for s in (0, 1)] for j in range(self.n)]
        return np.array(table)[axes, sides].T[None]

    def survey(
        self, setting: Setting, boxes: Cover, probes: Array, ask: Ask
    ) -> tuple[Survey, Readings]:
        lattice, n, k = boxes.lattice, self.n, setting.traits.k
        exact, differenced = slope_sources(setting.traits)
        corners = lattice.points(boxes.cells, self.offsets)
        beyond = _beyond(lattice, boxes.cells) if differenced else corners[:0]
        seen = read(ask, (corners, True), (probes[None], False), (beyond, False))
        values, ball = seen.values(STENCIL), seen.gradient_errors(STENCIL)
        noise, rounding = 2 * seen.errors, ROUNDING * np.abs(values).max(axis=0)
        metric, at_low, at_high = frame(setting.domain, boxes)

        # (2^n, m, K, n): at each corner, the slope along each axis and that edge's mean slope
        means = np.stack([_mean_slopes(values, j, rounding) for j in range(n)], axis=-1)
        ends = np.empty_like(means)
        ends[:, :, :exact] = seen.gradients(STENCIL, setting.domain, lattice)
        blur = (noise + rounding)[..., None] + ball[..., None] * metric[:, None]
        if differenced:
            steps = snapped(seen.values(BEYOND).reshape(n, *values.shape) - values, rounding)
            ends[:, :, exact:] = _outward_slopes(steps, means, at_low, at_high)[:, :, exact:]
            blur[:, exact:] *= 2

        offsets = probes * lattice.size - boxes.cells
        residual = seen.values(PROBE)[0] - _interpolated(values, offsets)
        low, high, slack = ends.copy(), ends.copy(), seen.errors.copy()
        if differenced:
            bracket = _brackets(ends, means, residual, offsets, rounding, at_low | at_high)
            low[:, :, exact:] = (bracket[0] - noise[..., None])[:, :, exact:]
            high[:, :, exact:] = (bracket[1] + noise[..., None])[:, :, exact:]
            slack[:, exact:] += bracket[2][:, exact:]
        overshoot, below, above = _allow_for_edges(low, high, ends, means, blur, exact)

        slope_noise = ball[..., None] * metric[:, None] if exact else noise[..., None].repeat(n, 2)
        slope_noise = slope_noise[:, :k]
        variation = ((low + high)[:, :, :k] / 2).std(axis=0) if slope_noise.any() else slope_noise
        # Across a kink the corners show only some combinations of the slopes, so allow them all.
        kinked = _kinked(ends, means, blur)
        low[:, kinked], high[:, kinked] = low[:, kinked].min(axis=0), high[:, kinked].max(axis=0)
        enclosure = Enclosure(
            low=low[None],
            high=high[None],
            values=values[None],
            base=np.zeros_like(ball),
            slack=slack,
            pad=np.zeros_like(blur),
            ripple=np.zeros_like(blur),
            ball=ball,
            metric=metric,
            at_low=at_low,
            at_high=at_high,
        )
        surprise = unexplained(residual, below, above, noise + 2 * rounding)
        survey = Survey(enclosure, overshoot, surprise, variation, slope_noise, seen.errors[:, :k])
        return survey, seen


def _edges(per_corner: Array, axis: int) -> Array:
    """A view with the two ends of the edges along an axis first: (2, a, b, ...)."""
    shape = 2**axis, 2, len(per_corner) >> (axis + 1), *per_corner.shape[1:]
    return per_corner.reshape(shape).swapaxes(0, 1)


def _beyond(lattice: Lattice, cells: Array) -> Array:
    """(n 2^n, m, n) each corner moved a width outwards along each axis, within the domain."""
    corners = points.corners(lattice.n)
    moved = corners + np.eye(lattice.n)[:, None] * (2 * corners - 1)
    return np.clip(lattice.points(cells, moved.reshape(-1, lattice.n)), 0, 1)


def _mean_slopes(values: Array, axis: int, rounding: Array) -> Array:
    means, ends = np.empty_like(values), _edges(values, axis)
    _edges(means, axis)[...] = snapped(ends[1] - ends[0], rounding)
    return means


def _outward_slopes(steps: Array, means: Array, at_low: Array, at_high: Array) -> Array:
    """There is no edge beyond a bound: there, the slope is taken to go on changing as it did."""
    slopes = np.empty_like(means)
    for j, outward in enumerate(steps):
        first, last = _edges(outward, j)
        twice, ends = 2 * _edges(means[..., j], j)[0], _edges(slopes[..., j], j)
        ends[0] = np.where(at_low[:, j, None], twice - last, -first)
        ends[1] = np.where(at_high[:, j, None], twice + first, last)
    return slopes


def _brackets(
    outward: Array, means: Array, residual: Array, offsets: Array, rounding: Array, bounded: Array
) -> tuple[Array, Array, Array]:
    """The range of each corner's slope: between the two edges that meet there.

    For a parabola it is their average. The range narrows towards that as far as both ends of the
    edge agree on the curvature, if the probe confirms it; a kink at the middle fails that test.
    What fails it may also have a notch narrower than two edges, whose depth is returned third.
    """
    change, doubt = outward - means, np.empty_like(means)
    sags = np.empty(means.shape[1:])
    for j, t in enumerate(offsets.T):
        first, last = _edges(change[..., j], j)
        larger = np.maximum(np.maximum(np.abs(first), np.abs(last)), 1e-300)
        _edges(doubt[..., j], j)[...] = np.abs(first + last) / larger
        curvature = np.empty(means.shape[:-1])
        _edges(curvature, j)[...] = (last - first) / 2
        sags[..., j] = _interpolated(curvature, offsets) * (t * (t - 1) / 2)[:, None]
    doubt += bounded[:, None]  # there, one end's curvature is a copy of the other's
    misfit = np.abs(residual - sags.sum(axis=2)) - 2 * rounding
    smooth = misfit[..., None] <= 0.25 * np.abs(sags)
    radius = np.where(smooth, np.minimum(0.1 + 0.5 * doubt, 0.5), 0.5) * np.abs(change)
    notch = np.minimum(np.abs(change).max(axis=0), np.abs(means).max(axis=0)) / 3
    notch *= np.where(smooth, np.minimum(doubt.max(axis=0), 1), 1)
    return means + change / 2 - radius, means + change / 2 + radius, notch.sum(axis=2)


def _allow_for_edges(
    low: Array, high: Array, ends: Array, means: Array, blur: Array, exact: int
) -> tuple[Array, Array, Array]:
    """Widen the slopes for what may happen between the corners.

    Returns the largest overshoot along each axis, and how far below and above the corners'
    interpolant a value may lie.
    """
    overshoots, curvature = np.zeros_like(blur), np.zeros(low.shape[:-1])
    below, above = np.zeros((2, *blur.shape[:-1]))
    for j in range(low.shape[-1]):
        (start, end), unsure = _edges(ends[..., j], j), blur[..., j]
        overshoot, bend, sag = along_edge(start, _edges(means[..., j], j)[0], end, unsure)
        _edges(low[..., j], j)[...] += np.minimum(overshoot, 0)
        _edges(high[..., j], j)[...] += np.maximum(overshoot, 0)
        bend[..., exact:] /= 2  # those slopes were taken two widths apart
        _edges(curvature, j)[...] += bend - np.clip(bend, -2 * unsure, 2 * unsure)
        overshoots[..., j] = np.abs(overshoot).max(axis=(0, 1))
        below += np.maximum(sag.max(axis=(0, 1)), 0) + (overshoots[..., j] + unsure) / 4
        above += np.maximum(-sag.min(axis=(0, 1)), 0) + (overshoots[..., j] + unsure) / 4
    _allow_for_twist(low, high, curvature)
    return overshoots, below, above


def _kinked(ends: Array, means: Array, blur: Array) -> Array:
    """(m, K) whether a slope changes markedly, yet far more on some half edges than on others."""
    change = np.abs(ends - means)
    largest, size = change.max(axis=0) - blur, np.abs(means).max(axis=0)
    marked = largest > np.minimum(0.25 * size, 0.1 * size.max(axis=2, keepdims=True))
    return (marked & (change.min(axis=0) + blur < largest / 4)).any(axis=2)


def _allow_for_twist(low: Array, high: Array, curvature: Array) -> None:
    """Where curvature changes along an axis, the slope along it bulges between the corners."""
    for j in range(low.shape[-1]):
        lows, highs, bends = _edges(low[..., j], j), _edges(high[..., j], j), _edges(curvature, j)
        # An objective that is constant on one face of the box stays so, or that face would stay.
        flat = ((lows == 0) & (highs == 0)).all(axis=0)
        bulge = 0.2 * (bends[0] - bends[1]) * (~flat | flat.all(axis=(0, 1)))
        lows += np.minimum(bulge, 0)
        highs += np.maximum(bulge, 0)


def _interpolated(values: Array, offsets: Array) -> Array:
    for share in offsets.T:
        first, second = np.split(values, 2)
        values = first + share[:, None] * (second - first)
    return values[0]
