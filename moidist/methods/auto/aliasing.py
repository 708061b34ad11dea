"""Widening an enclosure where the lattice does not resolve a function.

A wave whose length divides the lattice's spacing looks the same at every sample. Only the probe,
which lies off the lattice, shows it, as a residual r. The function is then taken to hold a sine of
height r and about one box's length, whose slope reaches 2 pi r. This is an estimate and no bound.
One box can look smooth by luck, so each also takes on what is common in its family.
"""

from dataclasses import replace

import numpy as np

from moidist.methods.selection import constants as const
from moidist.methods.selection.enclosure import Enclosure, Estimate, snapped
from moidist.methods.selection.findings import Ask, Setting
from moidist.space.columns import Array
from moidist.space.cover import Cover
from moidist.space.points import families, family_maximum

from .kinks import leaning
from .sampling import PROBE, BoxSamples, function_values


def widened(
    estimate: Estimate, seen: BoxSamples, boxes: Cover, edges: Array, ask: Ask
) -> Enclosure:
    """Return the estimate's enclosure, with room for waves and for jumps that lean.

    A value may be off by r at the nearest sample, and by r more for each box width to it, of which
    there are at most sqrt(n) / 2. An edge's own overshoot adds the area under it.
    """
    enclosure = estimate.enclosure
    starts = families(boxes.lattice, boxes.cells, const.FAMILY)
    residual = _at_least_common(np.where(seen.unknown, 0, estimate.probe_residual), starts)
    overshoot = _common(np.where(seen.unknown[..., None], 0, estimate.overshoot), starts)

    residual_by_axis = residual[..., None]
    if boxes.n > const.ISOTROPIC_UP_TO and residual.any():
        residual_by_axis = _at_least_common(_by_axis(enclosure, seen, boxes, residual, ask), starts)
    oscillation = overshoot + const.SLOPE_PER_RESIDUAL * residual_by_axis
    oscillation += leaning(estimate, seen, edges, ask)

    swing = np.maximum(overshoot, estimate.overshoot).sum(axis=2) * const.VALUE_PER_OVERSHOOT
    depth = const.DEPTH_PER_RESIDUAL * (1 + np.sqrt(boxes.n) / 2) * residual + swing
    wider = replace(enclosure, oscillation=oscillation, value_margin=enclosure.value_margin + depth)
    return _holding_probe(wider, seen)


def _holding_probe(enclosure: Enclosure, seen: BoxSamples) -> Enclosure:
    """Return the enclosure with bounds that hold the probe's value, as far inside as it was outside.

    A cusp is deeper than its slopes say, and a box must never be dominated by its own probe.
    """
    least, greatest = enclosure.bounds
    value = seen.values(PROBE)[0]
    outside = np.maximum(least - value, value - greatest) - seen.errors
    outside = np.maximum(outside - const.ROUNDING * np.abs(value), 0)
    outside[seen.unknown] = 0
    if not outside.any():
        return enclosure
    return replace(enclosure, value_margin=enclosure.value_margin + 2 * outside)


def has_hollow(seen: BoxSamples, k: int) -> Array:
    """Return the boxes whose probe is better in every objective than all their other samples.

    An optimum may lie there that the slopes at those samples do not show, so they prove no descent.
    """
    probe = seen.values(PROBE)[0, :, :k]
    is_probe = seen.own == seen.rows[PROBE]
    others = np.where(is_probe[..., None], np.inf, seen.samples.f[seen.own])
    error = 2 * seen.errors[:, :k] + const.ROUNDING * np.abs(probe)
    is_better = probe + error < others.min(axis=0)
    has_others = np.isfinite(others).any(axis=0)
    return np.asarray((is_better & has_others).all(axis=1))


def is_refuted(lower_bound: Array, boxes: Cover, setting: Setting) -> Array:
    """Return the boxes that hold an earlier design which is below their (m, k) lower bound.

    The halves of a box need not sample again the point at which it saw a well.
    """
    refuted = np.zeros(len(boxes), bool)
    if not setting.known:
        return refuted
    lower = boxes.corner(setting.domain, 0)
    upper = boxes.corner(setting.domain, 1)
    for x, values in zip(setting.known.x, setting.known.worst, strict=True):
        rows = np.flatnonzero(((lower <= x) & (x <= upper)).all(axis=1))
        slack = const.FLAT_ROUNDINGS * const.ROUNDING * np.abs(values)
        refuted[rows] |= (values + slack < lower_bound[rows]).any(axis=1)
    return refuted


def _by_axis(
    enclosure: Enclosure, seen: BoxSamples, boxes: Cover, residual: Array, ask: Ask
) -> Array:
    """Return the (m, K, n) part of each residual that is owed to each axis.

    In many variables, waves along one axis must not hold up the search along the others. So the
    probe is moved to the far face along each axis in turn, and the axis is blamed for as much of
    that change as the inner half of its range of slopes does not explain.
    """
    lattice = boxes.lattice
    n = boxes.n
    rows = np.flatnonzero(residual.any(axis=1))
    cells = boxes.cells[rows]
    probes = seen.unit[seen.rows[PROBE][0, rows]]
    is_in_lower_half = probes * lattice.size - cells < 0.5
    far_faces = np.where(is_in_lower_half, cells + 1, cells) * lattice.width
    moved = np.where(np.eye(n, dtype=bool), far_faces[:, None], probes[:, None])

    at_faces = function_values(ask(moved.reshape(-1, n))).reshape(len(rows), n, -1).swapaxes(1, 2)
    at_probes = seen.values(PROBE)[0, rows, :, None]
    change = snapped(at_faces - at_probes, const.ROUNDING * np.abs(at_probes))
    step = ((far_faces - probes) * lattice.size)[:, None]
    least = enclosure.slopes[0][rows]
    greatest = enclosure.slopes[1][rows]
    expected = step * (least + greatest) / 2
    unexplained = np.abs(change - expected) - np.abs(step) * (greatest - least) / 4
    owed = np.zeros(enclosure.slope_margin.shape)
    # Where the model failed at a face, `fmin` blames that axis for all of it.
    owed[rows] = np.fmin(np.maximum(unexplained, 0), residual[rows, :, None])
    return owed


def _at_least_common(residuals: Array, starts: Array) -> Array:
    """Return the residuals, raised towards their family's largest if they are common in it.

    Most probes miss the peak of a wave.
    """
    largest = family_maximum(residuals, starts)
    likely_peak = np.minimum(largest, const.PEAK_PER_COMMON * _common(residuals, starts))
    return np.maximum(residuals, likely_peak)


def _common(values: Array, starts: Array) -> Array:
    """Return for each row the value that one in `COMMON_ONE_IN` of its family reach.

    No value is negative. `starts` is from `families`.
    """
    if not values.any():
        return values
    sizes = np.diff(np.r_[starts, len(values)])
    family = np.repeat(np.arange(len(starts)), sizes)
    by_family = np.zeros((len(starts), 2**const.FAMILY, *values.shape[1:]))
    by_family[family, np.arange(len(values)) - starts[family]] = values
    by_family.sort(axis=1)
    rank_from_top = sizes // const.COMMON_ONE_IN
    return by_family[np.arange(len(starts)), -1 - rank_from_top][family]
