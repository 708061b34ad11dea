"""Enclosing the learnt outputs over boxes: how their means vary, widened by their error bounds.

In few variables the means are sampled at each box's centre and corners. In more, they are sampled
on a *star*: along each axis through the centre.

Shapes have s samples in each of m boxes, n variables, and K objectives and constraints. There are
L *learnt columns*: those K, in which a formula is 0 for now, and then the formulas' inputs. A last
axis of 1 + n holds a value and its slopes. Slopes are per box width, unless stated otherwise.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from moidist.methods.gp import constants as const
from moidist.methods.gp.learning.predictor import Predictor
from moidist.methods.gp.surrogate.forecast import Caution, Forecast
from moidist.methods.selection.enclosure import Enclosure
from moidist.space import points
from moidist.space.columns import Array
from moidist.space.domain import Domain
from moidist.space.extent import Extent

from .weighted import SampledFunctions

UNBOUNDED = 1e3  # as a margin of a value or slope, where the warped outputs range over about 1


@dataclass
class Enclosed:
    """All that the rules need to know about m boxes."""

    enclosure: Enclosure  # of the K outputs
    extent: Extent
    unit: Array  # (s, m, n) the points at which bounds were computed; the first is the centre
    forecast: Forecast  # (s, m, K, 1 + n) at those points
    too_long: Array  # (m, n) the sides along which the samples are too few to enclose some output
    changes: Array  # (m, K, n) by how much each output's mean varies along each axis
    lower_corners: Array  # (corners, m, k) objectives; a box is dominated if all of its corners are


@dataclass
class _EnclosureWithRanges(Enclosure):
    """An enclosure whose values are known to lie between (m, K) ends, sharper than its slopes give."""

    least: Array
    greatest: Array

    @cached_property
    def bounds(self) -> tuple[Array, Array]:
        return self.least, self.greatest


class _MeanSamples(NamedTuple):
    """How the means of the L learnt columns vary over m boxes."""

    groups: Array  # (groups, points, m, L, 1 + n) as in an `Enclosure`: one term from each adds up
    margin: Array  # (m, L, 1 + n) by how much the means may stray from what the groups show
    too_long: Array  # (m, L, n) the sides along which the samples lie too far apart to tell


def enclosed(predictor: Predictor, extent: Extent, caution: Caution) -> Enclosed:
    """Enclose the values and slopes of all objectives and constraints over the boxes of `extent`.

    The learnt columns are enclosed first, from samples of their means and bounds. Formulas then
    follow from those by interval arithmetic.
    """
    offsets = _bound_offsets(extent)
    unit = extent.points(offsets)
    distinct, place_in_distinct = points.distinct(unit)  # neighbouring boxes share their corners
    distinct_forecast = predictor.learnt_forecast(distinct, True, caution)
    per_width = _per_width(extent)

    def for_each_box(forecast: Forecast) -> Forecast:
        return forecast.map(lambda part: part[place_in_distinct] * per_width)

    learnt_forecast = for_each_box(distinct_forecast)
    means = _mean_samples(predictor, extent, offsets, learnt_forecast.mean)
    enclosure, functions = _widened(means, learnt_forecast, extent, predictor.width)

    forecast = for_each_box(predictor.through_formulas(distinct, distinct_forecast))
    if predictor.composite:
        at_centres = distinct_forecast[place_in_distinct[0]]
        enclosure = _through_formulas(predictor, enclosure, extent, at_centres)
        formulas = predictor.composite.columns
        least_slopes, greatest_slopes = enclosure.slopes
        functions.put_affine(
            formulas,
            forecast.low[0][:, formulas, 0],
            least_slopes[:, formulas],
            greatest_slopes[:, formulas],
        )

    k = predictor.answer_form.k
    _, greatest_values = enclosure.bounds
    lower_corners = functions.lower_corners(enclosure.lower_bound(k), greatest_values[:, :k])
    too_long = np.asarray(means.too_long.any(axis=1))
    return Enclosed(enclosure, extent, unit, forecast, too_long, functions.changes(), lower_corners)


def point_enclosure(domain: Domain, unit: Array, forecast: Forecast) -> Enclosure:
    """Return the enclosure of boxes without width, from the (m, K, 1 + n) forecast at (m, n) points.

    The rules can then judge single points. Values and slopes range over their error bounds alone.
    """
    zeros = np.zeros(forecast.mean.shape)
    is_discrete = ~domain.continuous
    return _EnclosureWithRanges(
        low=forecast.low[None, None, ..., 1:],
        high=forecast.high[None, None, ..., 1:],
        values=forecast.mean[None, None, ..., 0],
        base=zeros[..., 0],
        value_margin=zeros[..., 0],
        slope_margin=zeros[..., 1:],
        oscillation=zeros[..., 1:],
        gradient_error=zeros[..., 0],
        metric=np.ones(unit.shape),
        at_low=(unit <= 0) | is_discrete,
        at_high=(unit >= 1) | is_discrete,
        least=forecast.low[..., 0],
        greatest=forecast.high[..., 0],
    )


def _bound_offsets(extent: Extent) -> Array:
    """Return where in each box the error bounds are computed, in box widths from its lower corner.

    The centre comes first. In few variables all corners follow, as (1 + 2^n, 1, n). Otherwise the
    result is (3, m, n), with the vertex farthest from the middle of the domain, where the bounds
    tend to be widest, and the opposite vertex.
    """
    n = extent.domain.n
    centre = np.full((1, 1, n), 0.5)
    if n <= const.MOST_CORNER_VARIABLES:
        return np.r_[centre, points.corners(n)[:, None]]
    in_upper_half = 2 * extent.low + extent.width >= 1
    return np.stack(np.broadcast_arrays(centre[0], in_upper_half, ~in_upper_half))


def _mean_samples(
    predictor: Predictor, extent: Extent, offsets: Array, mean: Array
) -> _MeanSamples:
    """Return how the learnt columns' means vary over each box.

    `mean` holds their (s, m, L, 1 + n) values and slopes at the `offsets` of `_bound_offsets`. In
    few variables these are the centre and all corners, and suffice. Otherwise a star is sampled.
    """
    n = predictor.domain.n
    sides = _sides_in_length_scales(predictor, extent)
    if n <= const.MOST_CORNER_VARIABLES:
        steps = 1  # from the centre to a face
        groups = mean[None]
        # A slope's hull may bulge between the samples by a part of what the centre shows.
        margin = np.abs(mean[0] - mean[1:].mean(axis=0)) / 4
        margin[..., 0] = 0
    else:
        steps = min(int(sides.max() / (2 * const.LONGEST_STEP)) + 1, const.MOST_ARM_STEPS)
        random_vertex = points.uniform(extent.low, 0, n)[None] < 0.5
        groups, margin = _star(predictor, extent, steps, np.r_[offsets[1:], random_vertex], mean)
    return _MeanSamples(groups, margin, too_long=sides > 2 * steps * const.LONGEST_STEP)


def _star(
    predictor: Predictor, extent: Extent, steps: int, vertices: Array, known_means: Array
) -> tuple[Array, Array]:
    """Sample the learnt columns' means along each axis through the centre of each box.

    A mean is then taken for its value at the centre plus one change for each axis. That is exact
    for the slopes of a quadratic. What it misses where the axes interact is measured at vertices.

    Args:
        steps: the number of samples from the centre to each face.
        vertices: (3, m, n) three vertices of each box, as offsets of 0 or 1.
        known_means: (3, m, L, 1 + n) the means at the centre and at the first two vertices.

    Returns:
        The (n, 2 steps + 1, m, L, 1 + n) changes along each axis, with the centre's mean added to
        those of the first axis; and the (m, L, 1 + n) margin for what their sum may miss.
    """
    n = predictor.domain.n
    centre = known_means[0]
    moves = np.delete(np.linspace(-0.5, 0.5, 2 * steps + 1), steps)  # all but the centre
    arm_offsets = 0.5 + (np.eye(n)[:, None] * moves[:, None]).reshape(-1, 1, n)
    unit = np.r_[extent.points(arm_offsets), extent.points(vertices[-1:])]
    mean = predictor.learnt_mean(unit.reshape(-1, n), slopes=True).reshape(-1, *centre.shape)
    mean = mean * _per_width(extent)
    on_arms = mean[:-1].reshape(n, 2 * steps, *centre.shape)
    at_vertices = (*known_means[1:], mean[-1])
    changes = np.insert(on_arms - centre, steps, 0, axis=1)  # the centre's own change is 0

    margin = np.zeros_like(centre)
    for vertex, at_vertex in zip(vertices, at_vertices, strict=True):
        is_upper_face = vertex.T[..., None, None] > 0
        changes_to_faces = np.where(is_upper_face, changes[:, -1], changes[:, 0])
        interaction = np.abs(at_vertex - centre - changes_to_faces.sum(axis=0))
        margin = np.maximum(margin, const.INTERACTION_MARGIN * interaction)
    # Between three samples, a parabola leaves its chords by an eighth of their second difference.
    largest_second_differences = np.abs(np.diff(changes[..., 1:], 2, axis=1)).max(axis=1)
    margin[..., 1:] += largest_second_differences.sum(axis=0) / 8

    changes[0] += centre
    return changes, margin


def _widened(
    means: _MeanSamples, forecast: Forecast, extent: Extent, output_count: int
) -> tuple[Enclosure, SampledFunctions]:
    """Widen the sampled means by their error bounds, so that they hold the true functions.

    Args:
        forecast: (s, m, L, 1 + n) the bounds at the points of `_bound_offsets`.
        output_count: K.

    Returns:
        The enclosure of all L learnt columns, and the samples of the first K with the margins that
        their weighted sums need. A column that is sampled too sparsely is unbounded in both.
    """
    values = forecast.mean[..., 0]
    low = forecast.low[..., 0]
    high = forecast.high[..., 0]
    mean_margin = means.margin[..., 0]
    slope_margin = means.margin[..., 1:]
    is_too_sparse = means.too_long.any(axis=2)
    sparse_margin = np.where(is_too_sparse, UNBOUNDED, 0)

    errors = np.maximum(forecast.high - forecast.mean, forecast.mean - forecast.low)
    slope_errors = errors[..., 1:].max(axis=0)
    # A value's bound vanishes at an observation, and a sample may lie on one. So the slopes' errors
    # set a floor for how far the true values may lie below and above all sampled means.
    least_error = slope_errors.max(axis=2) / 4
    below = np.maximum(values.min(axis=0) - low.min(axis=0), least_error) + mean_margin
    above = np.maximum(high.max(axis=0) - values.max(axis=0), least_error) + mean_margin

    enclosure = Enclosure(
        low=means.groups[..., 1:],
        high=means.groups[..., 1:],
        values=means.groups[..., 0],
        base=(above - below) / 2,  # with this shift, one margin serves both sides
        value_margin=(below + above) / 2 + sparse_margin,
        slope_margin=slope_margin,
        oscillation=slope_errors + sparse_margin[..., None],
        gradient_error=np.zeros_like(below),
        metric=np.ones(extent.low.shape),
        at_low=extent.at_low,
        at_high=extent.at_high,
    )

    # A weighted sum may be least anywhere in the box, so each output gets its widest bound there.
    widest_error = (values - low).max(axis=0)
    has_all_corners = extent.domain.n <= const.MOST_CORNER_VARIABLES
    sum_margin = sparse_margin + mean_margin
    sum_margin += np.maximum(widest_error, below if has_all_corners else 0)
    output_samples = means.groups[:, :, :, :output_count].copy()
    return enclosure, SampledFunctions(output_samples, sum_margin, slope_margin)


def _through_formulas(
    predictor: Predictor, learnt: Enclosure, extent: Extent, at_centres: Forecast
) -> Enclosure:
    """Return the enclosure of the K objectives and constraints, from that of the L learnt columns.

    The ranges of the formulas' inputs pass through the formulas by interval arithmetic. The columns
    that are no formulas stay as they are. `at_centres` is the (m, L, 1 + n) forecast at the boxes'
    centres.
    """
    composite = predictor.composite
    assert composite is not None
    output_count = predictor.width
    formulas = composite.columns
    least_values, greatest_values = learnt.bounds
    least_slopes, greatest_slopes = learnt.slopes

    # The formulas take and give slopes along the unit cube's axes, not per box width.
    per_width = _per_width(extent)
    divisor = np.where(per_width > 0, per_width, 1)
    input_lows = np.dstack([least_values, least_slopes])[:, output_count:] / divisor
    input_highs = np.dstack([greatest_values, greatest_slopes])[:, output_count:] / divisor
    input_centres = at_centres.map(lambda part: part[:, output_count:, :1])
    # (cases, m, formulas, 1 + n), with a case for each set of operands that may win a maximum
    case_lows, case_highs = composite.cases(
        extent.low, extent.low + extent.width, input_lows, input_highs, input_centres
    )
    case_lows = case_lows * per_width
    case_highs = case_highs * per_width

    enclosure = _EnclosureWithRanges(
        low=learnt.low[:, :, :, :output_count].copy(),
        high=learnt.high[:, :, :, :output_count].copy(),
        values=learnt.values[:, :, :, :output_count].copy(),
        base=learnt.base[:, :output_count],
        value_margin=learnt.value_margin[:, :output_count],
        slope_margin=learnt.slope_margin[:, :output_count],
        oscillation=learnt.oscillation[:, :output_count],
        gradient_error=learnt.gradient_error[:, :output_count],
        metric=learnt.metric,
        at_low=learnt.at_low,
        at_high=learnt.at_high,
        least=least_values[:, :output_count].copy(),
        greatest=greatest_values[:, :output_count].copy(),
    )
    enclosure.least[:, formulas] = case_lows[0, ..., 0]  # all cases have the same values
    enclosure.greatest[:, formulas] = case_highs[0, ..., 0]
    # A formula's slopes lie in the convex hull of its cases, and its columns are 0 so far. So the
    # cases become the points of the first group, repeated until that is full.
    case_of_point = np.arange(learnt.low.shape[1]) % len(case_lows)
    enclosure.low[0][:, :, formulas] = case_lows[case_of_point, ..., 1:]
    enclosure.high[0][:, :, formulas] = case_highs[case_of_point, ..., 1:]
    return enclosure


def _sides_in_length_scales(predictor: Predictor, extent: Extent) -> Array:
    """Return the (m, L, n) sides of the boxes, measured in each learnt column's length scales.

    The entries of an array share one process, which is asked only once.
    """
    upper = extent.low + extent.width
    sides = {process: process.extent(extent.low, upper) for process in set(predictor.learnt)}
    return np.stack([sides[process] for process in predictor.learnt], axis=1)


def _per_width(extent: Extent) -> Array:
    """Return (m, 1, 1 + n) factors that keep a value, and turn its slopes into slopes per box width."""
    return np.c_[np.ones(len(extent.low)), extent.width][:, None]
