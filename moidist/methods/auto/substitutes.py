"""Values for the samples at which the model failed, from points close by.

Without them, every box that shares a failed sample would have to stay. A substitute comes with an
estimate of its error, which widens the enclosure like a declared one. Each box is treated on its
own, so that chunks do not matter. What is left without a substitute keeps its box.
"""

from dataclasses import replace

import numpy as np

from moidist.formulas.samples import Samples
from moidist.methods.selection import constants as const
from moidist.methods.selection.findings import Ask, Setting
from moidist.space.columns import Array
from moidist.space.extent import Extent
from moidist.space.points import distinct, uniform

from .sampling import BoxSamples

LINE_POINTS = 4  # three for a parabola, and one for its error
SPEEDS = (1, 0.5, 0.25)  # box widths along an axis for each one along the way back


def with_substitutes(seen: BoxSamples, setting: Setting, extent: Extent, ask: Ask) -> BoxSamples:
    """Return the samples with a substitute for each failed one for which one is found."""
    if not (setting.substitutes and seen.samples.failed.any() and setting.domain.continuous.any()):
        return seen
    substitution = _Substitution(seen, setting, extent, ask)
    substitution.move_off_bounds()
    for shift in (0, const.EXTRAPOLATION_STEP):
        substitution.extrapolate(shift)
    for attempt in range(len(const.BRIDGES)):
        substitution.bridge(attempt)
    return substitution.seen


class _Substitution:
    """The ways to find substitutes. Each replaces `seen` by samples with fewer failures.

    `slots` are the (2, p) indices of entries of `seen.slots`: which sample, and of which box.
    """

    def __init__(self, seen: BoxSamples, setting: Setting, extent: Extent, ask: Ask) -> None:
        self.seen = seen
        self._answer_form = setting.answer_form
        self._extent = extent
        self._ask = ask
        self._continuous = setting.domain.continuous
        self._width = np.where(self._continuous, extent.width[0], 0)

    def move_off_bounds(self) -> None:
        """Move failed points on a bound just inside, for a model that is undefined there, as log x."""
        inward = self._inward()
        slots = self._slots(self.seen.samples.failed[self.seen.slots] & inward.any(axis=2))
        inset = np.minimum(const.INSET, const.INSET_OF_BOX * self._width)
        unit = self._unit(slots) + inward[*slots] * inset
        found = self._evaluate(unit, slots)
        answered = ~found.failed
        found = found[answered]
        errors = found.constraint_errors(self._answer_form)
        self.seen = self.seen.substituted(
            slots[:, answered], found, unit[answered], errors, real=True
        )

    def bridge(self, attempt: int) -> None:
        """Take the mean of two points on either side, for a solver that gives up here and there.

        If the function is monotone between them, the mean is off by at most half their difference.
        On a bound both lie on one side, and the line through them is continued.
        """
        samples = self.seen.samples
        failed = (samples.failed & ~samples.failed_infeasible(self._answer_form))[self.seen.slots]
        inward = self._inward()
        # Several failures in a box may be the edge of a region, which is worth only the last try.
        is_last_try = attempt == len(const.BRIDGES) - 1
        most_failures = max(const.ISOLATED_SHARE * len(failed), 1) if is_last_try else 1
        inner_failures = (failed & ~inward.any(axis=2)).sum(axis=0)
        slots = self._slots(failed & (inner_failures <= most_failures))

        unit = self._unit(slots)
        inward = inward[*slots]
        random_signs = np.where(uniform(unit, attempt, unit.shape[1]) < 0.5, -1, 1)
        share_of_range, share_of_box = const.BRIDGES[attempt]
        length = np.minimum(share_of_range, share_of_box * self._width)
        step = np.where(inward != 0, inward, random_signs) * length
        first = self._evaluate(unit + step, slots)
        answered = ~first.failed
        slots = slots[:, answered]
        on_bound = inward[answered].any(axis=1, keepdims=True)
        second = self._evaluate(unit[answered] + np.where(on_bound, 2, -1) * step[answered], slots)

        at_first, first_errors = self._numbers(first[answered])
        at_second, second_errors = self._numbers(second)
        change = at_second - at_first
        weight = np.where(on_bound, -1, 0.5)  # of the second point
        numbers = at_first + weight * change
        errors = np.abs(weight) * (np.abs(change) + second_errors) + (1 - weight) * first_errors
        answered = ~second.failed
        self._substitute(slots[:, answered], numbers[answered], errors[answered])

    def extrapolate(self, shift: float) -> None:
        """Continue the model from the feasible side, if it is undefined beyond a constraint.

        The points that it is continued from lie on a line, and `shift` box widths farther along it.
        """
        slots = self._slots(self.seen.samples.failed_infeasible(self._answer_form)[self.seen.slots])
        if not slots.size:
            return
        direction, distance = self._way_back(slots)
        step = const.EXTRAPOLATION_STEP
        start = step * np.ceil(distance / step + const.EXTRAPOLATION_CLEARANCE) + shift
        is_in_reach = start + (LINE_POINTS - 1) * step <= const.EXTRAPOLATION_REACH
        going = np.flatnonzero(is_in_reach)  # the slots whose line has had no failure
        line: list[Samples] = []
        for i in range(LINE_POINTS):
            move = (start[going] + i * step)[:, None] * direction[going] * self._width
            found = self._evaluate(self._unit(slots[:, going]) + move, slots[:, going])
            answered = ~found.failed
            going = going[answered]
            line = [samples[answered] for samples in (*line, found)]
        numbers, errors = np.stack([self._numbers(samples) for samples in line], axis=1)
        self._substitute(slots[:, going], *_continued(numbers, errors, start[going] / step))

    def _way_back(self, slots: Array) -> tuple[Array, Array]:
        """Return a (p, n) diagonal along which the violated constraints fall, and how far to go.

        The direction is in box widths. The distance is to the last of the constraints' planes, in
        multiples of it, and infinite if none is known.
        """
        places, boxes = slots
        distinct_boxes, box_of_slot = np.unique(boxes, return_inverse=True)
        values, slopes = self._violated_planes(distinct_boxes)
        normal = (slopes / np.maximum(np.abs(slopes).max(axis=1, keepdims=True), const.TINY)).sum(2)
        is_marked = np.abs(normal) > const.SLIGHT_COMPONENT * np.abs(normal).max(1, keepdims=True)
        signs = np.where(is_marked, -np.sign(normal), 0)[box_of_slot]

        # Slower along an axis that has no room for the whole way.
        unit = self._unit(slots)
        room = np.where(signs > 0, 1 - unit, unit) / np.maximum(self._width, const.TINY)
        has_room = [room >= const.EXTRAPOLATION_REACH * speed for speed in SPEEDS]
        direction = signs * np.select(has_room, SPEEDS, 0)

        excess = np.maximum(values[box_of_slot, places], 0)
        rates = -np.einsum("pn,pnc->pc", direction, slopes[box_of_slot])
        slowest = excess / (2 * const.EXTRAPOLATION_REACH) + const.TINY  # which ends out of reach
        distance = (excess / np.maximum(rates, slowest)).max(axis=1)
        return direction, np.where(excess.any(axis=1), distance, np.inf)

    def _violated_planes(self, boxes: Array) -> tuple[Array, Array]:
        """Return the constraints' (b, s, c) values in b boxes, and the (b, n, c) slopes that fit.

        Both are zero but for the inequalities that are known at all samples, and violated at some.
        """
        seen = self.seen
        values = seen.samples.constraints[seen.slots[:, boxes]].swapaxes(0, 1)
        is_inequality = ~np.array(self._answer_form.equality, bool)
        is_used = np.isfinite(values).all(axis=1) & (values > 0).any(axis=1) & is_inequality
        values = np.where(is_used[:, None], values, 0)
        offsets = self._extent.offsets(seen.unit[seen.slots])[:, boxes].swapaxes(0, 1)
        offsets = np.where(self._continuous, offsets - offsets.mean(axis=1, keepdims=True), 0)
        return values, np.linalg.pinv(offsets) @ (values - values.mean(axis=1, keepdims=True))

    def _slots(self, chosen: Array) -> Array:
        """Return the slots of an (s, m) mask, leaving out the boxes where the model never answered."""
        return np.array(np.nonzero(chosen & ~self.seen.all_failed))

    def _inward(self) -> Array:
        """Return the (s, m, n) way off the bounds that each slot lies on: 1, -1, or 0 if on none."""
        unit = self.seen.unit[self.seen.slots]
        return np.select([~self._continuous, unit <= 0, unit >= 1], [0.0, 1.0, -1.0])

    def _unit(self, slots: Array) -> Array:
        """Return the (p, n) points of these slots."""
        return self.seen.unit[self.seen.slots[*slots]]

    def _evaluate(self, unit: Array, slots: Array) -> Samples:
        """Return the answers at a point for each slot, with a Jacobian if the slot needs one."""
        if not len(unit):
            return self.seen.samples[:0]
        points, rows = distinct(np.clip(unit, 0, 1))
        jacobian = np.zeros(len(points), bool)
        jacobian[rows[self.seen.needs_jacobian[slots[0]]]] = True
        return self._ask(points, jacobian, doubtful=True)[rows]

    def _numbers(self, samples: Samples) -> tuple[Array, Array]:
        """Return each sample's objectives, constraints and Jacobian as one row, and their errors."""
        m, k, n = samples.jacobian.shape
        numbers = np.c_[samples.f, samples.constraints, samples.jacobian.reshape(m, k * n)]
        errors = np.c_[
            samples.value_error,
            samples.constraint_errors(self._answer_form),
            samples.gradient_error.repeat(n, axis=1),
        ]
        return numbers, errors

    def _substitute(self, slots: Array, numbers: Array, errors: Array) -> None:
        """Put estimates into these slots, from rows as `_numbers` makes them.

        A constraint that the failed sample has a value for keeps that.
        """
        failed = self.seen.samples[self.seen.slots[*slots]]
        k = failed.f.shape[1]
        ends = [k, k + failed.constraints.shape[1]]
        f, constraints, jacobian = np.hsplit(numbers, ends)
        value_errors, constraint_errors, slope_errors = np.hsplit(errors, ends)
        slope_errors = np.nan_to_num(slope_errors).reshape(failed.jacobian.shape)
        is_known = np.isfinite(failed.constraints)
        estimates = replace(
            failed,
            f=f,
            value_error=value_errors,
            constraints=np.where(is_known, failed.constraints, constraints),
            jacobian=jacobian.reshape(failed.jacobian.shape),
            gradient_error=np.linalg.norm(slope_errors, axis=2),
        )
        known_errors = estimates.constraint_errors(self._answer_form)
        constraint_errors = np.where(is_known, known_errors, constraint_errors)
        self.seen = self.seen.substituted(
            slots, estimates, self._unit(slots), constraint_errors, real=False
        )


def _continued(numbers: Array, errors: Array, steps: Array) -> tuple[Array, Array]:
    """Return the value `steps` before the first of four evenly spaced (4, p, K) ones, and its error.

    This is Newton's forward formula. Term i is C(-steps, i) times the i-th difference, whose own
    error is up to 2^i times a value's. A line is used in place of the parabola where that amplified
    noise outweighs the curvature.
    """
    s = steps[:, None]
    noise = errors.max(axis=0)
    binomials = [np.ones_like(s), -s, s * (s + 1) / 2, -s * (s + 1) * (s + 2) / 6]
    terms = [binomial * np.diff(numbers, i, axis=0)[0] for i, binomial in enumerate(binomials)]
    noises = [np.abs(binomial) * 2**i * noise for i, binomial in enumerate(binomials)]
    cubic = const.EXTRAPOLATION_MARGIN * np.maximum(np.abs(terms[3]) - noises[3], 0)
    line_error = noises[0] + noises[1] + const.EXTRAPOLATION_MARGIN * np.abs(terms[2]) + cubic
    parabola_error = noises[0] + noises[1] + noises[2] + cubic
    line = terms[0] + terms[1]
    estimate = np.where(parabola_error <= line_error, line + terms[2], line)
    return estimate, np.minimum(line_error, parabola_error)
