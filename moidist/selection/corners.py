"""Enclosures from the 2^n corners of a box, which neighbours and later levels share.

A function without a Jacobian gets its slopes from differences along edges. Those are means and
do not span the box, so each corner also takes the difference outwards, along the next edge: for
a convex or concave function, kinked or not, the two bracket the slope at the corner.
"""

from dataclasses import dataclass

import numpy as np

from ..boxes import points
from ..boxes.cover import Cover
from ..boxes.lattice import Lattice
from ..boxes.table import Array
from .enclosure import ROUNDING, Enclosure, Survey, along_edge, snapped, unexplained
from .findings import Ask, Setting
from .readings import Readings, frame, read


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
    def samples_per_box(self) -> int:
        return int(2**self.n)

    def on_face(self, axes: Array, sides: Array) -> Array:
        table = [[np.flatnonzero(self.offsets[:, j] == s) for s in (0, 1)] for j in range(self.n)]
        return np.array(table)[axes, sides].T[None]

    def survey(self, setting: Setting, boxes: Cover, probes: Array, ask: Ask) -> tuple[Survey, Readings]:
        lattice, n, traits = boxes.lattice, self.n, setting.traits
        corners = lattice.points(boxes.cells, self.offsets)
        exact = traits.k * traits.has_jacobian  # the functions that come with gradients
        beyond = _beyond(lattice, boxes.cells) if exact < traits.k or traits.equality else corners[:0]
        seen = read(ask, (corners, True), (probes[None], False), (beyond, False))
        values, probed = seen.values(0), seen.values(1)[0]
        rounding = ROUNDING * np.abs(values).max(axis=0)
        noise = 2 * seen.errors
        metric, at_low, at_high = frame(setting.domain, boxes)

        low = np.empty((*values.shape, n))
        low[:, :, :exact] = seen.gradients(0)[:, :, :exact] * metric[:, None]
        high, ball = low.copy(), seen.gradient_errors(0)
        outer = seen.values(2).reshape(-1, *values.shape)[..., exact:]
        overshoots, curvature = np.zeros(low.shape[1:]), np.zeros(values.shape)
        below, above = np.zeros((2, *probed.shape))
        for j in range(n):
            edges = _edges(values, j)
            mean = snapped(edges[1] - edges[0], rounding)
            lows, highs = _edges(low[..., j], j), _edges(high[..., j], j)
            ends = np.array(lows)
            if len(outer):
                outward = _edges(outer[j], j) - edges[..., exact:]
                outward[0] *= -1
                inner = mean[..., exact:]
                ends[..., exact:] = _mirrored(
                    snapped(outward, rounding[:, exact:]), inner, at_low[:, j], at_high[:, j]
                )
                lows[..., exact:] = np.minimum(ends[..., exact:], inner) - noise[:, exact:]
                highs[..., exact:] = np.maximum(ends[..., exact:], inner) + noise[:, exact:]
            blur = noise + rounding + ball * metric[:, j, None]
            blur[:, exact:] *= 2
            overshoot, bend, sag = along_edge(ends[0], mean, ends[1], blur)
            lows += np.minimum(overshoot, 0)
            highs += np.maximum(overshoot, 0)
            bend[..., exact:] /= 2  # its slopes were taken two widths apart
            _edges(curvature, j)[...] += bend - np.clip(bend, -2 * blur, 2 * blur)
            overshoots[..., j] = np.abs(overshoot).max(axis=(0, 1))
            unsure = (overshoots[..., j] + blur) / 4
            below += np.maximum(sag.max(axis=(0, 1)), 0) + unsure
            above += np.maximum(-sag.min(axis=(0, 1)), 0) + unsure
        _allow_for_twist(low, high, curvature)

        residual = probed - _interpolated(values, probes * lattice.size - boxes.cells)
        slope_noise = ball[..., None] * metric[:, None] if exact else noise[..., None] + 0 * low[0]
        k = traits.k
        variation = np.zeros((len(boxes), k, n))
        if slope_noise[:, :k].any():
            variation = ((low + high)[:, :, :k] / 2).std(axis=0)
        enclosure = Enclosure(
            low[None],
            high[None],
            values[None],
            np.zeros_like(probed),
            seen.errors,
            np.zeros_like(overshoots),
            ball,
            metric,
            at_low,
            at_high,
        )
        surprise = unexplained(residual, below, above, noise + 2 * rounding)
        return Survey(enclosure, overshoots, surprise, variation, slope_noise[:, :k]), seen


def _edges(per_corner: Array, axis: int) -> Array:
    """A view with the two ends of the edges along an axis first: (2, a, b, ...)."""
    return per_corner.reshape(2**axis, 2, -1, *per_corner.shape[1:]).swapaxes(0, 1)


def _beyond(lattice: Lattice, cells: Array) -> Array:
    """(n 2^n, m, n) each corner moved a width outwards along each axis, within the domain."""
    corners = points.corners(lattice.n)
    moved = corners + np.eye(lattice.n)[:, None] * (2 * corners - 1)
    return np.clip(lattice.points(cells, moved.reshape(-1, lattice.n)), 0, 1)


def _mirrored(outward: Array, inner: Array, at_low: Array, at_high: Array) -> Array:
    """There is no edge beyond a bound: suppose that the slope goes on changing as it did."""
    start = np.where(at_low[:, None], 2 * inner - outward[1], outward[0])
    return np.array([start, np.where(at_high[:, None], 2 * inner - outward[0], outward[1])])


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
