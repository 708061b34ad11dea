"""Enclosures from the 2^n corners of a box, which neighbours and later levels share.

A quadratic's gradient is affine, so all over a box it lies in the convex hull of the gradients at
the corners. That hull is the enclosure. The rest allows for functions that are no quadratics: for
cubic terms along the edges (`along_edge`) and across them (`_allow_for_mixed_terms`), and for kinks.

`low` and `high` are the (2^n, m, K, n) range of each slope at each corner. The functions that
allow for something widen them in place.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from moidist.methods.selection import constants as const
from moidist.methods.selection.enclosure import Enclosure, Estimate, snapped
from moidist.methods.selection.findings import Ask, Setting
from moidist.space import points
from moidist.space.columns import Array
from moidist.space.cover import Cover
from moidist.space.extent import Extent

from . import differences, kinks
from .edges import CornerSlopes, along_edge, edge_ends, interpolated, mean_slopes, unexplained
from .sampling import BEYOND, PROBE, STENCIL, BoxSamples, read, slope_sources
from .substitutes import with_substitutes


@dataclass(frozen=True)
class Corners:
    """The stencil of few variables: where a box of n axes is sampled, and what follows from that."""

    n: int

    @property
    def first_level(self) -> int:
        """The first level at which boxes are judged. Coarser lattices say too little."""
        least, most = const.FIRST_LEVEL_RANGE
        return min(max(const.FIRST_DEPTH * self.n, least), most)

    @property
    def offsets(self) -> Array:
        """The (s, n) samples, in widths from a box's lower corner."""
        return points.corners(self.n)

    @property
    def spanning(self) -> Array:
        """The first of `offsets`, which leave no point more than half a diagonal away."""
        return self.offsets

    @property
    def samples_per_box(self) -> int:
        """About how many samples a box takes, if it shares none."""
        return int(2**self.n)

    @property
    def edges(self) -> Array:
        """For each axis, the pairs of `offsets` that are neighbours along it, as (n, pairs, 2)."""
        corners = np.arange(2**self.n)
        return np.array([edge_ends(corners, j).reshape(2, -1).T for j in range(self.n)])

    def on_face(self, axes: Array, sides: Array) -> Array:
        """Return the (1, points, m) samples on m faces, for `Enclosure.faces`."""
        by_side = np.array([self.edges[..., 0], self.edges[..., 1]])
        return by_side[sides, axes].T[None]

    def estimate(
        self, setting: Setting, boxes: Cover, extent: Extent, probes: Array, ask: Ask
    ) -> tuple[Estimate, BoxSamples]:
        """Sample the boxes, and return an enclosure of each function with the samples."""
        k = setting.answer_form.k
        exact, any_differenced = slope_sources(setting.answer_form)
        corners = extent.points(self.offsets)
        beyond = differences.beyond(extent) if any_differenced else corners[:0]
        seen = read(setting, ask, (corners, True), (probes[None], False), (beyond, False))
        seen = with_substitutes(seen, setting, extent, ask)

        values = seen.values(STENCIL)
        slopes = _corner_slopes(setting, seen, values, corners, extent)
        probe_offsets = extent.offsets(probes)
        residual = seen.values(PROBE)[0] - interpolated(values, probe_offsets)
        kinked = kinks.kinked(slopes, const.KINK_RATIO)

        low = slopes.ends.copy()
        high = slopes.ends.copy()
        value_margin = seen.errors.copy()
        _allow_for_rounding(low, high, slopes.means)
        if any_differenced:
            least, greatest, notch = differences.brackets(
                slopes, extent, probe_offsets, residual, kinked
            )
            low[:, :, exact:] = least[:, :, exact:]
            high[:, :, exact:] = greatest[:, :, exact:]
            value_margin[:, exact:] += notch[:, exact:]
        edges = _allow_for_edges(low, high, slopes, exact)

        slope_noise = slopes.declared if exact else slopes.noise[..., None].repeat(self.n, axis=2)
        slope_noise = slope_noise[:, :k]
        variation = np.zeros_like(slope_noise)  # it matters only beside noise
        if slope_noise.any():
            variation = ((low + high)[:, :, :k] / 2).std(axis=0)
        _allow_for_kinks(low, high, kinked)

        suspect = (kinked | (edges.waves + edges.jumps).any(axis=2))[:, :k]
        if not exact:  # differences reach into the cells around, so they miss less
            suspect &= kinks.kinked(slopes, const.SHARP_KINK_RATIO)[:, :k]
        probe_error = slopes.noise + 2 * (slopes.rounding + slopes.shortfall.sum(axis=2))
        enclosure = Enclosure(
            low=low[None],
            high=high[None],
            values=values[None],
            base=np.zeros_like(value_margin),
            value_margin=value_margin,
            slope_margin=np.zeros_like(slopes.errors),
            oscillation=np.zeros_like(slopes.errors),
            gradient_error=seen.gradient_errors(STENCIL),
            metric=extent.metric,
            at_low=extent.at_low,
            at_high=extent.at_high,
        )
        estimate = Estimate(
            enclosure=enclosure,
            overshoot=edges.waves,
            jump=edges.jumps,
            probe_residual=unexplained(residual, edges.below, edges.above, probe_error),
            variation=variation,
            noise=slope_noise,
            value_error=seen.errors[:, :k],
            nonsmooth=kinks.nonsmooth_faces(slopes, suspect),
        )
        return estimate, seen


def _corner_slopes(
    setting: Setting, seen: BoxSamples, values: Array, corners: Array, extent: Extent
) -> CornerSlopes:
    """Return the slopes at the (2^n, m, n) corners: from the Jacobian, or else from differences."""
    n = setting.domain.n
    exact, any_differenced = slope_sources(setting.answer_form)
    noise = 2 * seen.errors
    rounding = const.ROUNDING * np.abs(values).max(axis=0)
    declared = seen.gradient_errors(STENCIL)[..., None] * extent.metric[:, None]
    means = np.stack([mean_slopes(values, j, rounding) for j in range(n)], axis=-1)
    shortfall = seen.displacement(corners, extent)[..., None] * np.abs(means).max(axis=0)
    errors = (noise + rounding)[..., None] + declared + shortfall
    ends = np.empty_like(means)
    ends[:, :, :exact] = seen.gradients(STENCIL, extent)
    if any_differenced:
        changes = snapped(seen.values(BEYOND).reshape(n, *values.shape) - values, rounding)
        ends[:, :, exact:] = differences.outward_slopes(changes, means, extent)[:, :, exact:]
        errors[:, exact:] *= 2  # both are differences
    return CornerSlopes(ends, means, errors, declared, shortfall, noise, rounding)


def _allow_for_rounding(low: Array, high: Array, means: Array) -> None:
    """Let a faint slope be zero: on the crest of a wave, its sign is no proof of a descent.

    The scale is the mean slopes', as a gradient may be infinite.
    """
    steepest = np.abs(means).max(axis=0).max(axis=2, keepdims=True)
    is_faint = np.abs(low) < const.FAINT_SLOPE * steepest
    np.minimum(low, 0, out=low, where=is_faint)
    np.maximum(high, 0, out=high, where=is_faint)


def _allow_for_kinks(low: Array, high: Array, kinked: Array) -> None:
    """Allow every combination of the (m, K) kinked functions' slopes: the corners show only some."""
    low[:, kinked] = low[:, kinked].min(axis=0)
    high[:, kinked] = high[:, kinked].max(axis=0)


class _AlongEdges(NamedTuple):
    """What the functions may do along a box's edges."""

    waves: Array  # (m, K, n) `Estimate.overshoot`
    jumps: Array  # (m, K, n) `Estimate.jump`
    # (m, K) how far a value may lie from the corners' multilinear interpolant. That is the sum over
    # the axes of the largest sag, and of the area under the largest overshoot.
    below: Array
    above: Array


def _allow_for_edges(low: Array, high: Array, slopes: CornerSlopes, exact: int) -> _AlongEdges:
    """Widen the slopes at both ends of each edge by its overshoot, so that the hull holds that.

    The first `exact` functions have a Jacobian.
    """
    waves = np.zeros_like(slopes.errors)
    jumps = np.zeros_like(slopes.errors)
    below = np.zeros_like(slopes.noise)
    above = np.zeros_like(slopes.noise)
    curvature = np.zeros(low.shape[:-1])
    all_edges = (0, 1)  # the axes that count the edges in a view of `edge_ends`
    for j in range(low.shape[-1]):
        start, end = edge_ends(slopes.ends[..., j], j)
        mean = edge_ends(slopes.means[..., j], j)[0]
        error = slopes.errors[..., j]
        overshoot, bend, sag = along_edge(start, mean, end, error)
        edge_ends(low[..., j], j)[...] += np.minimum(overshoot, 0)
        edge_ends(high[..., j], j)[...] += np.maximum(overshoot, 0)

        bend[..., exact:] /= 2  # those slopes were taken two widths apart
        edge_ends(curvature, j)[...] += bend - np.clip(bend, -2 * error, 2 * error)
        wave, jump = kinks.waves_and_jumps(overshoot, start, end)
        waves[..., j] = wave.max(axis=all_edges)
        jumps[..., j] = jump.max(axis=all_edges)
        swing = (np.abs(overshoot).max(axis=all_edges) + error) * const.VALUE_PER_OVERSHOOT
        below += np.maximum(sag.max(axis=all_edges), 0) + swing
        above += np.maximum(-sag.min(axis=all_edges), 0) + swing
    _allow_for_mixed_terms(low, high, curvature)
    return _AlongEdges(waves, jumps, below, above)


def _allow_for_mixed_terms(low: Array, high: Array, curvature: Array) -> None:
    """Widen the slopes for terms like x_i^2 x_j, which no single edge shows.

    With such a term, the slope along j is a parabola along i, and leaves its chord by -f_iij / 8.
    `curvature` is the sum of all f_ii at each corner. The edge along j gives both of its ends the
    same f_jj, so their difference is the sum of f_iij over the other axes. From three variables on,
    terms of opposite signs cancel in that sum, and go unseen.
    """
    for j in range(low.shape[-1]):
        lows = edge_ends(low[..., j], j)
        highs = edge_ends(high[..., j], j)
        at_start, at_end = edge_ends(curvature, j)
        bulge = const.MIXED_BULGE * (at_start - at_end)
        # An objective that is constant on a face keeps its zero slopes, so `monotone` can drop it.
        is_flat = ((lows == 0) & (highs == 0)).all(axis=0)
        bulge[is_flat & ~is_flat.all(axis=(0, 1))] = 0
        lows += np.minimum(bulge, 0)
        highs += np.maximum(bulge, 0)
