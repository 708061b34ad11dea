"""Which boxes stay: the rules of `auto`, on enclosures that are learnt instead of sampled.

All values and fronts here are in the predictor's scale. The first k of the K outputs are the
objectives, and the rest are constraints, which are met where they are at most 0.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from moidist.formulas.samples import Designs
from moidist.methods.gp import constants as const
from moidist.methods.gp.learning.composite import FAR
from moidist.methods.gp.learning.predictor import Predictor
from moidist.methods.gp.surrogate.forecast import Caution, Forecast
from moidist.methods.gp.surrogate.process import Process
from moidist.methods.selection.dominance import all_dominated, dominated, front_of, thinning
from moidist.methods.selection.enclosure import Enclosure
from moidist.methods.selection.exclusion import excluded, infeasible, violated
from moidist.methods.selection.findings import Ask, Findings, Setting
from moidist.space.columns import Array
from moidist.space.cover import Cover, State
from moidist.space.extent import Extent
from moidist.space.lattice import Lattice
from moidist.space.uneven import UnevenCover
from moidist.support.threads import one_thread

from .enclosing import Enclosed, enclosed, point_enclosure

NO_AXIS = -1  # in place of the axis to halve, for a box that is as fine as was asked for
LONG_SIDE_WEIGHT = 1e-3  # of a side's length in the choice of the axis; it only breaks ties
POINTS_AT_ONCE = 200  # for the sake of memory


@dataclass
class Inspected(UnevenCover):
    """Boxes that were inspected, each with the axis along which to halve it next."""

    axis: Array  # (m,) or `NO_AXIS`

    @property
    def cover(self) -> UnevenCover:
        """The same boxes without their axes. The arrays are shared."""
        columns = self.columns()
        del columns["axis"]
        return UnevenCover(**columns)


class _Ruling(NamedTuple):
    """What the rules say about m boxes, as (m,) masks."""

    is_excluded: Array  # it holds no Pareto point
    is_spared: Array  # the predictions do not count there, so it must stay even if dominated
    may_fail: Array  # the model may fail in it, or it is near an unchecked outlier that looks good
    stays_for_failure: Array  # besides, failure is likely, or a descent would otherwise exclude it


@dataclass(frozen=True)
class LearntSelection:
    """An `Inspector` that judges boxes by a predictor, and never asks the model."""

    predictor: Predictor
    front: Array  # values that some points are sure to reach, as found at earlier levels
    adaptive: bool  # whether to freeze a box that is not worth halving
    caution: Caution  # which bounds judge the boxes
    target_depth: Array  # (n,) how often each axis is to be bisected
    images = False

    def samples_per_box(self, n: int) -> int:
        """Return a rough cost of one box, in samples, from which the size of a chunk follows.

        It grows with the number of the formulas' inputs, as each is predicted at every sample.
        """
        composite = self.predictor.composite
        input_count = sum(composite.widths) if composite else 0
        return 4 * n * (1 + input_count // 16)

    def thinned(self, front: Array) -> Array:
        """Return about `MOST_FRONT_POINTS` of a level's front, for boxes to be compared with."""
        return front[thinning(front, const.MOST_FRONT_POINTS)]

    def inspect(self, setting: Setting, boxes: Cover, ask: Ask) -> Findings:
        """Judge a chunk of boxes by the predictor alone, so `setting` and `ask` are not used."""
        with one_thread():  # how BLAS rounds depends on its threads, and the cover must not
            return self._findings(UnevenCover.like(boxes))

    def _findings(self, boxes: UnevenCover) -> Findings:
        """Return which boxes are excluded, with each one's new state and the axis to halve next.

        The findings also hold the lower corners that the whole level's front will be tested
        against, and this chunk's contribution to that front.
        """
        predictor = self.predictor
        extent = Extent.of(predictor.domain, boxes.lattice, boxes.cells, boxes.sizes())
        if self.caution is Caution.DECLARED:
            # This cover stands for perfect knowledge, which keeps both boxes where the set runs
            # along their common face. The mean's least error would drop one of them.
            extent = extent.grown(const.TOUCHING)
        enclosed_boxes = enclosed(predictor, extent, self.caution)
        ruling = _apply_rules(predictor, enclosed_boxes, self.front)
        enclosed_boxes.lower_corners[:, ruling.is_spared] = -np.inf

        is_excluded = ruling.is_excluded
        may_freeze = ~is_excluded & ~enclosed_boxes.too_long.any(axis=1) & self.adaptive
        is_frozen = self._halving_is_futile(enclosed_boxes, may_freeze, ruling.may_fail)

        live_states = np.where(ruling.stays_for_failure, State.SOME_FAILED, State.ACTIVE)
        frozen_states = np.where(ruling.stays_for_failure, State.FAILED, State.FROZEN)
        states = np.where(is_frozen, frozen_states, live_states).astype(np.int8)
        boxes = replace(boxes, state=states)

        centres = enclosed_boxes.unit[0]
        is_reliable = ~is_excluded & ~ruling.may_fail & ~predictor.is_untried(centres)
        may_shrink = is_reliable & (states == State.ACTIVE)
        boxes = self._shrunk_onto_bounds(boxes, enclosed_boxes.enclosure, may_shrink)
        return Findings(
            Inspected(**boxes.columns(), axis=self._axes_to_halve(boxes, enclosed_boxes)),
            is_excluded,
            enclosed_boxes.lower_corners,
            Designs.none(0, predictor.answer_form.k),
            np.empty((2, 0), int),
            _front_of_samples(predictor, enclosed_boxes, is_reliable),
        )

    def _halving_is_futile(self, boxes: Enclosed, is_candidate: Array, values_only: Array) -> Array:
        """Return the mask of the candidate boxes of which no rule is likely to exclude any part.

        Halving a box reduces how much the means vary across it, but not their error bounds. So it
        is futile where those bounds alone defeat both kinds of rule:

        - Values: even the worst of the box's optimistic samples are feasible and not dominated.
        - Slopes: they vary little compared with their bounds, and the centre would not be excluded
          even with narrower bounds. This is not asked of the boxes that `values_only` marks.
        """
        answer_form = self.predictor.answer_form
        k = answer_form.k
        rows = np.flatnonzero(is_candidate)
        forecast = boxes.forecast.map(lambda part: part[:, rows])  # (samples, rows, K, 1 + n)

        low = forecast.low[..., 0]
        high = forecast.high[..., 0]
        is_equality = np.r_[np.zeros(k, bool), np.array(answer_form.equality, bool)]
        optimistic = np.where(is_equality, np.maximum(low, -high), low)
        worst_optimistic = optimistic.max(axis=0)
        may_be_feasible = (worst_optimistic[:, k:] <= 0).all(axis=1)
        values_cannot_help = may_be_feasible & ~dominated(worst_optimistic[:, :k], self.front)

        at_centre = forecast.mean[0]
        least_bound = forecast.bound.min(axis=0)
        slopes_are_vague = _bounds_outweigh_variation(forecast.mean, least_bound, k)
        needs_slope_test = values_cannot_help & slopes_are_vague & ~values_only[rows]
        narrower = Forecast.around(at_centre, (1 - const.FROZEN_VARIATION) * least_bound)
        centres = point_enclosure(self.predictor.domain, boxes.unit[0, rows], narrower)
        slopes_cannot_help = needs_slope_test & ~excluded(centres, answer_form, needs_slope_test)

        is_futile = np.zeros(len(is_candidate), bool)
        is_futile[rows] = values_cannot_help & (values_only[rows] | slopes_cannot_help)
        return is_futile

    def _shrunk_onto_bounds(
        self, boxes: UnevenCover, enclosure: Enclosure, is_candidate: Array
    ) -> UnevenCover:
        """Return the boxes, with each that only a bound of the domain saves cut to a slab along it.

        Suppose that the rules would exclude a box if a step across one bound were allowed. Away
        from that bound the step is allowed, so the box's Pareto points can only lie on the bound.
        """
        answer_form = self.predictor.answer_form
        continuous = self.predictor.domain.continuous
        is_no_slab_yet = boxes.depth <= self.target_depth
        # (2, m, n) whether each box touches the lower and the upper bound of each variable
        touches = np.array([enclosure.at_low, enclosure.at_high]) & continuous & is_no_slab_yet

        # First a single test with all bounds lifted, which leaves few boxes to try bound by bound.
        rows = np.flatnonzero(is_candidate & touches.any(axis=(0, 2)))
        without_bounds = enclosure[rows]
        without_bounds.at_low[:] = ~continuous
        without_bounds.at_high[:] = ~continuous
        rows = rows[excluded(without_bounds, answer_form, np.ones(len(rows), bool))]

        cells = boxes.cells.copy()
        depth = boxes.depth.copy()
        for side, j in np.argwhere(touches[:, rows].any(axis=1)):
            is_upper_bound = side == 1
            touching = rows[touches[side, rows, j]]
            without_bound = enclosure[touching]
            is_blocked = without_bound.at_high if is_upper_bound else without_bound.at_low
            is_blocked[:, j] = False
            slabs = touching[excluded(without_bound, answer_form, np.ones(len(touching), bool))]
            slab_depth = int(self.target_depth[j] + const.SLAB_BISECTIONS)
            depth[slabs, j] = slab_depth
            cells[slabs, j] = 2**slab_depth - 1 if is_upper_bound else 0
        return replace(boxes, cells=cells, depth=depth)

    def _axes_to_halve(self, boxes: UnevenCover, enclosed_boxes: Enclosed) -> Array:
        """Return the axis along which to halve each box, or `NO_AXIS` if all are fine enough.

        Each objective, and each constraint that may bind in the box, has one vote. It divides that
        among the axes in proportion to how much it changes along them. A side that is too long for
        its samples comes first, since no rule can judge the box until it is cut.
        """
        k = self.predictor.answer_form.k
        is_bounded = enclosed_boxes.changes < FAR / 1e9  # a formula may have a pole or be undefined
        changes = np.where(is_bounded, enclosed_boxes.changes, 0)  # (m, K, n)
        _, greatest_values = enclosed_boxes.enclosure.bounds
        may_bind = greatest_values[:, k:, None] >= 0
        changes[:, k:] = np.where(may_bind, changes[:, k:], 0)
        votes = (changes / np.maximum(changes.sum(axis=2, keepdims=True), 1e-300)).sum(axis=1)

        all_votes = changes.shape[1]
        priority = votes + np.where(enclosed_boxes.too_long, all_votes, 0)
        priority = priority + LONG_SIDE_WEIGHT * enclosed_boxes.extent.width
        is_fine_enough = boxes.depth >= self.target_depth
        priority[is_fine_enough] = -1
        return np.where(is_fine_enough.all(axis=1), NO_AXIS, priority.argmax(axis=1))


def _bounds_outweigh_variation(mean: Array, least_bound: Array, k: int) -> Array:
    """Return the mask of the boxes whose objectives' slopes vary little, compared with their bounds.

    `mean` holds (samples, m, K, 1 + n) values and slopes, with the centre first. `least_bound` is
    the (m, K, 1 + n) narrowest bound among those samples. Each objective's slopes are divided by
    its steepest, which makes them angles, and then added up over the k objectives. So an objective
    that is known well can lean on one that is not. The test must hold along every axis.
    """
    slopes = mean[:, :, :k, 1:]
    slope_bounds = least_bound[:, :k, 1:]
    steepest = np.maximum((np.abs(slopes[0]) + slope_bounds).max(axis=2, keepdims=True), 1e-300)
    variation = (np.abs(slopes - slopes[0]).max(axis=0) / steepest).sum(axis=1)
    uncertainty = (slope_bounds / steepest).sum(axis=1)
    return np.asarray((variation <= const.FROZEN_VARIATION * uncertainty).all(axis=1))


def _apply_rules(predictor: Predictor, boxes: Enclosed, front: Array) -> _Ruling:
    """Decide which boxes hold no Pareto point.

    A box is excluded if it is infeasible throughout, lies deep among failures, is dominated by
    `front`, or has a direction in which all objectives descend. That last rule does not count
    where the model may fail. Some boxes are spared from all rules but the known constraints.
    """
    failures = predictor.failures
    answer_form = predictor.answer_form
    centres = boxes.unit[0]
    radii = np.linalg.norm(boxes.extent.width, axis=1) / 2
    is_excluded = infeasible(boxes.enclosure, answer_form) | failures.certain(centres, radii)
    is_excluded |= all_dominated(boxes.lower_corners, front, ~is_excluded)

    # The cone test is slow, and cannot succeed where some objective's gradient may be zero.
    is_worth_testing = ~is_excluded & ~_may_be_stationary(boxes, answer_form.k)
    descends = excluded(boxes.enclosure, answer_form, is_worth_testing)
    # A descent may lead to where the model fails, or to a wall, so only the values count there.
    may_fail = predictor.may_break(centres, radii)
    is_excluded |= descends & ~may_fail

    # The predictor knows nothing of an untried label, nor of an outlier that may be a narrow well.
    is_near_well = predictor.wells.possible(centres, radii)
    is_spared = is_near_well | predictor.is_untried(centres)
    if is_spared.any():
        is_known_constraint = predictor.is_known[answer_form.k :]
        if is_known_constraint.any():
            is_spared &= ~(violated(boxes.enclosure, answer_form) & is_known_constraint).any(axis=1)
    may_fail = may_fail | is_near_well
    stays_for_failure = may_fail & (descends | failures.likely(centres))
    return _Ruling(is_excluded & ~is_spared, is_spared, may_fail, stays_for_failure)


def _may_be_stationary(boxes: Enclosed, k: int) -> Array:
    """Return the mask of the boxes at whose centre one of the k objectives may have no slope at all.

    Axes along which a box has no width are ignored.
    """
    least_slopes = boxes.forecast.low[0, :, :k, 1:]
    greatest_slopes = boxes.forecast.high[0, :, :k, 1:]
    has_no_width = (boxes.extent.width == 0)[:, None]
    may_be_level = ((least_slopes < 0) & (greatest_slopes > 0)) | has_no_width
    return np.asarray(may_be_level.all(axis=2).any(axis=1))


def _front_of_samples(predictor: Predictor, boxes: Enclosed, is_reliable: Array) -> Array:
    """Return the pessimistic front of the sample points in the boxes that `is_reliable` marks.

    A sample between the allowed values of a discrete variable is no design, and does not count.
    """
    nearest_allowed = predictor.domain.snapped(boxes.unit)
    is_allowed = np.isclose(nearest_allowed, boxes.unit, rtol=0, atol=1e-12).all(axis=2)
    counts = is_allowed & is_reliable
    return pessimistic_front(predictor, boxes.forecast.map(lambda part: part[counts]))


def may_be_optimal(predictor: Predictor, front: Array, unit: Array) -> Array:
    """Return the mask of the (m, n) points around which the rules keep a small box.

    `front` holds values that some points are sure to reach, as from `pessimistic_front`.
    """
    front = front_of(front, evaluated_front(predictor))
    objectives = predictor.processes[: predictor.answer_form.k]
    is_rough = any(isinstance(process, Process) and process.is_rough for process in objectives)
    reach = const.ROUGH_NEIGHBOURHOOD if is_rough else const.NEIGHBOURHOOD

    is_kept = np.ones(len(unit), bool)
    for first in range(0, len(unit), POINTS_AT_ONCE):
        rows = slice(first, first + POINTS_AT_ONCE)
        boxes = _small_boxes_around(predictor, unit[rows], reach)
        is_kept[rows] = ~_apply_rules(predictor, boxes, front).is_excluded
    return is_kept


def _small_boxes_around(predictor: Predictor, unit: Array, reach: float) -> Enclosed:
    """Enclose the outputs over a box around each of the (m, n) points, to judge those points by.

    A box extends by `reach` to either side along the continuous axes, within the unit cube. The
    objectives' slopes get the further margin of `SLOPE_TOLERANCE`.
    """
    domain = predictor.domain
    k = predictor.answer_form.k
    half_widths = np.where(domain.continuous, reach, 0)
    low = np.clip(unit - half_widths, 0, 1)
    high = np.clip(unit + half_widths, 0, 1)
    at_low = (low <= 0) | ~domain.continuous
    at_high = (high >= 1) | ~domain.continuous
    extent = Extent(domain, Lattice(domain.n, 0), low, high - low, at_low, at_high)
    boxes = enclosed(predictor, extent, caution=Caution.FULL)

    slope_margin = boxes.enclosure.slope_margin.copy()
    slope_margin[:, :k] += const.SLOPE_TOLERANCE * np.abs(boxes.forecast.mean[0, :, :k, 1:])
    return replace(boxes, enclosure=replace(boxes.enclosure, slope_margin=slope_margin))


def pessimistic_front(predictor: Predictor, forecast: Forecast) -> Array:
    """Return the (p, k) front of the objectives that the points of a forecast are sure to reach.

    Those are the upper bounds at the points that are sure to be feasible, and at which every
    formula is sure to be defined. No predicted point is sure to meet an equality, so with one the
    front is empty.
    """
    k = predictor.answer_form.k
    if predictor.equality.any():
        return np.empty((0, k))
    upper_bounds = forecast.high[..., 0].reshape(-1, forecast.mean.shape[-2])
    is_feasible = (upper_bounds[:, k:] <= 0).all(axis=1)
    is_defined = (upper_bounds < FAR).all(axis=1)
    return front_of(upper_bounds[is_feasible & is_defined, :k])


def evaluated_front(predictor: Predictor) -> Array:
    """Return the front of the feasible observations' objectives plus their errors, as warped."""
    designs = predictor.observations[predictor.feasible]
    pessimistic = (designs.values + designs.value_errors)[:, : predictor.answer_form.k]
    return front_of(predictor.warped(pessimistic))
