"""An `Enclosure` of the learnt outputs over each box: how their means vary, plus their bounds."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from moidist.methods.gp.learning.predictor import Predictor
from moidist.methods.selection.enclosure import Enclosure
from moidist.space import points
from moidist.space.columns import Array
from moidist.space.domain import Domain
from moidist.space.extent import Extent
from moidist.surrogate.forecast import Forecast

from .weighted import Sampled

MOST_CORNER_VARIABLES = 4  # beyond, a box has more corners of its own than a star has points
LONGEST_STEP = 0.75  # in length scales; between samples farther apart, a mean can turn unseen
MOST_STEPS = 3  # along a star's arm; in many variables, most axes stay whole for long
UNBOUNDED = 1e3  # for a value or slope, where the warped outputs range over about 1
INTERACTION_MARGIN = 1.5  # the vertices seen need not be those where the axes interact most


@dataclass
class Enclosed:
    enclosure: Enclosure
    extent: Extent
    unit: Array  # (s, m, n) the points whose bounds were computed; the first is the centre
    at: Forecast  # (s, m, K, 1 + n) there, with slopes per box width
    too_long: Array  # (m, n) the sides along which its samples are too few to enclose some output
    changes: Array  # (m, K, n) along each axis
    lower_corners: Array  # (s, m, k) the box is dominated if all of these are


def enclosed(predictor: Predictor, extent: Extent, trust: bool) -> Enclosed:
    n = predictor.domain.n
    centre = np.full((1, 1, n), 0.5)
    if n <= MOST_CORNER_VARIABLES:
        offsets = np.r_[centre, points.corners(n)[:, None]]
    else:
        # The bounds tend to be widest at the vertex that is farthest out.
        outward = 2 * extent.low + extent.width >= 1
        offsets = np.stack(np.broadcast_arrays(centre[0], outward, ~outward))
    unit = extent.points(offsets)
    distinct, where = points.distinct(unit)
    found, scale = predictor.learnt_forecast(distinct, True, trust), _per_width(extent)
    at = found.map(lambda part: part[where] * scale)

    radius = np.linalg.norm(extent.width, axis=1) / 2
    extents = _of_each(predictor, lambda p: p.extent(extent.low, extent.low + extent.width))
    jumps = _of_each(predictor, lambda p: p.may_jump(unit[0], radius))
    steps = 1  # from the centre to a face
    if n <= MOST_CORNER_VARIABLES:
        groups = at.mean[None]
        # A slope's hull may bulge between the samples by a part of what the centre shows.
        slope_margin = np.abs(at.mean[0] - at.mean[1:].mean(axis=0)) / 4
        slope_margin[..., 0] = 0
    else:
        steps = min(int(extents.max() / (2 * LONGEST_STEP)) + 1, MOST_STEPS)
        drawn = points.uniform(extent.low, 0, n)[None] < 0.5
        groups, slope_margin = _star(predictor, extent, steps, np.r_[offsets[1:], drawn], at.mean)
    too_long: Any = extents > 2 * steps * LONGEST_STEP
    coarse = too_long.any(axis=2)
    values, low, high = (part[..., 0] for part in at.arrays())
    oscillation = np.maximum(at.high - at.mean, at.mean - at.low)[..., 1:].max(axis=0)
    # A value's bound vanishes at an observation, and a sample may lie on one.
    below, above = (
        np.maximum(reach, oscillation.max(axis=2) / 4) + slope_margin[..., 0]
        for reach in (values.min(axis=0) - low.min(axis=0), high.max(axis=0) - values.max(axis=0))
    )
    # A piece may go on falling right up to a jump, and then no step is sure to descend.
    run = jumps * np.maximum(at.high, -at.low)[..., 1:].max(axis=0).sum(axis=2)
    value_margin = (below + above) / 2 + run
    enclosure = Enclosure(
        low=groups[..., 1:],
        high=groups[..., 1:],
        values=groups[..., 0],
        base=(above - below) / 2,
        value_margin=value_margin + UNBOUNDED * coarse,
        slope_margin=slope_margin[..., 1:],
        oscillation=oscillation + UNBOUNDED * (coarse | jumps)[..., None],
        gradient_error=np.zeros_like(value_margin),
        metric=np.ones(extent.low.shape),
        at_low=extent.at_low,
        at_high=extent.at_high,
    )
    # A sum is least anywhere in the box, so each output has its widest bound there.
    margin = UNBOUNDED * coarse + slope_margin[..., 0] + run
    margin += np.maximum((values - low).max(axis=0), below * (n <= MOST_CORNER_VARIABLES))
    sums = Sampled(groups[:, :, :, : predictor.width].copy(), margin, slope_margin[..., 1:])
    sampled = predictor.through_formulas(distinct, found).map(lambda part: part[where] * scale)
    if predictor.composite:
        enclosure = _through_formulas(predictor, enclosure, extent, found[where[0]])
        columns = predictor.composite.columns
        ends = (end[:, columns] for end in enclosure.slopes)
        sums.put_affine(columns, sampled.low[0][:, columns, 0], *ends)
    k = predictor.traits.k
    corners = sums.lower_corners(enclosure.lower_bound(k), enclosure.bounds[1][:, :k])
    return Enclosed(enclosure, extent, unit, sampled, too_long.any(axis=1), sums.changes(), corners)


def _of_each(predictor: Predictor, question: Callable[[Any], Array]) -> Array:
    """(m, learnt columns, ...) The entries of an array share a process, which is asked once."""
    answers = {process: question(process) for process in set(predictor.learnt)}
    return np.stack([answers[process] for process in predictor.learnt], axis=1)


def _per_width(extent: Extent) -> Array:
    """(m, 1, 1 + n) what leaves a value as it is, and turns slopes into changes across the box."""
    return np.c_[np.ones(len(extent.low)), extent.width][:, None]


@dataclass
class Ranged(Enclosure):
    """Its values are known to lie between these (m, K) ends, which is sharper than its slopes show."""

    least: Array
    greatest: Array

    @cached_property
    def bounds(self) -> tuple[Array, Array]:
        return self.least, self.greatest


def at_points(domain: Domain, unit: Array, at: Forecast) -> Enclosure:
    """Of boxes without width, from the (m, K, 1 + n) forecast at the (m, n) points."""
    nothing, fixed = np.zeros(at.mean.shape), ~domain.continuous
    return Ranged(
        low=at.low[None, None, ..., 1:],
        high=at.high[None, None, ..., 1:],
        values=at.mean[None, None, ..., 0],
        base=nothing[..., 0],
        value_margin=nothing[..., 0],
        slope_margin=nothing[..., 1:],
        oscillation=nothing[..., 1:],
        gradient_error=nothing[..., 0],
        metric=np.ones(unit.shape),
        at_low=(unit <= 0) | fixed,
        at_high=(unit >= 1) | fixed,
        least=at.low[..., 0],
        greatest=at.high[..., 0],
    )


def _through_formulas(
    predictor: Predictor, learnt: Enclosure, extent: Extent, centre: Forecast
) -> Enclosure:
    """The K columns, from those that are learnt and the formulas' inputs, which `centre` has too."""
    composite, width, scale = predictor.composite, predictor.width, _per_width(extent)
    assert composite is not None
    ends = [np.dstack(pair) for pair in zip(learnt.bounds, learnt.slopes, strict=True)]
    low, high = (end[:, width:] / np.where(scale > 0, scale, 1) for end in ends)
    centre = centre.map(lambda part: part[:, width:, :1])
    cases = composite.cases(extent.low, extent.low + extent.width, low, high, centre)
    low, high = (end * scale for end in cases)
    columns, (least, greatest) = composite.columns, (end[:, :width, 0].copy() for end in ends)
    least[:, columns], greatest[:, columns] = low[0, ..., 0], high[0, ..., 0]
    # So far the formulas' columns are 0. Their cases go to the points of the first group, in turn.
    parts = {
        name: getattr(learnt, name)[:, :, :, :width].copy() for name in ("low", "high", "values")
    }
    margins = ("base", "value_margin", "slope_margin", "oscillation", "gradient_error")
    parts |= {name: getattr(learnt, name)[:, :width] for name in margins}
    parts |= {name: getattr(learnt, name) for name in ("metric", "at_low", "at_high")}
    found = Ranged(**parts, least=least, greatest=greatest)
    turns = np.arange(learnt.low.shape[1]) % len(low)
    found.low[0][:, :, columns] = low[turns, ..., 1:]
    found.high[0][:, :, columns] = high[turns, ..., 1:]
    return found


def _star(
    predictor: Predictor, extent: Extent, steps: int, vertices: Array, known: Array
) -> tuple[Array, Array]:
    """The centre plus one group of changes for each axis, which is exact for a quadratic's slopes.

    Returns those (n, 2 steps + 1, m, K, 1 + n) groups, and what they may miss according to three
    `vertices`. `known` holds the means at the centre and at the first two of them.
    """
    n, centre = predictor.domain.n, known[0]
    moves = np.delete(np.linspace(-0.5, 0.5, 2 * steps + 1), steps)
    arms = 0.5 + (np.eye(n)[:, None] * moves[:, None]).reshape(-1, 1, n)
    unit = np.r_[extent.points(arms), extent.points(vertices[-1:])]
    mean = predictor.learnt_mean(unit.reshape(-1, n), slopes=True).reshape(-1, *centre.shape)
    mean = mean * _per_width(extent)
    groups = np.insert(mean[:-1].reshape(n, 2 * steps, *centre.shape) - centre, steps, 0, axis=1)
    slope_margin = np.zeros_like(centre)
    for vertex, actual in zip(vertices, (*known[1:], mean[-1]), strict=True):
        changes = np.where(vertex.T[..., None, None] > 0, groups[:, -1], groups[:, 0])
        slope_margin = np.maximum(
            slope_margin, INTERACTION_MARGIN * np.abs(actual - centre - changes.sum(axis=0))
        )
    # Between three samples, a parabola leaves its chords by an eighth of their second difference.
    slope_margin[..., 1:] += np.abs(np.diff(groups[..., 1:], 2, axis=1)).max(axis=1).sum(axis=0) / 8
    groups[0] += centre
    return groups, slope_margin
