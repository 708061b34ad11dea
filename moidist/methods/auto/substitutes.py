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


def with_substitutes(seen: BoxSamples, setting: Setting, extent: Extent, ask: Ask) -> BoxSamples:
    if not (setting.substitutes and seen.samples.failed.any() and setting.domain.continuous.any()):
        return seen
    work = _Substitution(seen, setting, extent, ask)
    work.move_off_bounds()
    for shift in (0, const.EXTRAPOLATION_STEP):
        work.extrapolate(shift)
    for attempt in range(len(const.BRIDGES)):
        work.bridge(attempt)
    return work.seen


class _Substitution:
    """A *slot* is one sample of one box: an entry of the (s, m) array `seen.slots`."""

    def __init__(self, seen: BoxSamples, setting: Setting, extent: Extent, ask: Ask) -> None:
        self.seen, self._setting, self._extent, self._ask = seen, setting, extent, ask
        self._continuous = setting.domain.continuous
        self._width = extent.width[0] * self._continuous

    def move_off_bounds(self) -> None:
        """For a model that is undefined on a bound, as log x is on 0."""
        inward = self._inward()
        failed = self.seen.samples.failed[self.seen.slots]
        slots = np.nonzero(failed & inward.any(axis=2) & ~self.seen.all_failed)
        unit = self._unit(slots) + inward[slots] * np.minimum(
            const.INSET, const.INSET_OF_BOX * self._width
        )
        found = self._at(unit, slots)
        good = ~found.failed
        errors = found.constraint_errors(self._setting.traits)
        chosen = _among(slots, good)
        self.seen = self.seen.substituted(chosen, found[good], unit[good], errors[good], real=True)

    def bridge(self, attempt: int) -> None:
        """For a solver that gives up at scattered points: the mean of two on either side.

        If the function is monotone between them, the mean is off by at most half their difference.
        """
        inward, failed = self._inward(), self._failed()
        # Several failures in a box may be the edge of a region, which is worth only the last try.
        most = (
            max(const.ISOLATED_SHARE * len(failed), 1) if attempt == len(const.BRIDGES) - 1 else 1
        )
        inner = (failed & ~inward.any(axis=2)).sum(axis=0)
        slots = np.nonzero(failed & (inner <= most) & ~self.seen.all_failed)
        unit, inward = self._unit(slots), inward[slots]
        signs = np.where(uniform(unit, attempt, unit.shape[1]) < 0.5, -1, 1)
        step = np.minimum(const.BRIDGES[attempt][0], const.BRIDGES[attempt][1] * self._width)
        step = np.where(inward != 0, inward, signs) * step
        near = self._at(unit + step, slots)
        good = ~near.failed
        slots = _among(slots, good)
        near = near[good]
        on_bound = inward[good].any(axis=1, keepdims=True)
        # On a bound both lie on one side, and the line through them is continued.
        other = self._at(unit[good] + np.where(on_bound, 2, -1) * step[good], slots)
        (a, error_a), (b, error_b) = self._numbers(near), self._numbers(other)
        weight = np.where(on_bound, -1, 0.5)
        errors = np.abs(weight) * (np.abs(b - a) + error_b) + (1 - weight) * error_a
        self._estimate(slots, a + weight * (b - a), errors, ~other.failed)

    def extrapolate(self, shift: float) -> None:
        """For a model that is undefined beyond a constraint: continue it from the feasible side."""
        seen = self.seen
        beyond = seen.samples.failed_infeasible(self._setting.traits)[seen.slots]
        slots = np.nonzero(beyond & ~seen.all_failed)
        if not len(slots[0]):
            return
        direction, start = self._way_back(slots)
        step = const.EXTRAPOLATION_STEP
        start = step * np.ceil(start / step + const.EXTRAPOLATION_CLEARANCE) + shift
        reachable = start + 3 * step <= const.EXTRAPOLATION_REACH
        slots, direction, start = _among(slots, reachable), direction[reachable], start[reachable]
        line: list[Samples] = []
        for i in range(4):
            unit = self._unit(slots) + (start + i * step)[:, None] * direction * self._width
            found = self._at(unit, slots)
            good = ~found.failed
            slots, direction, start = _among(slots, good), direction[good], start[good]
            line = [samples[good] for samples in (*line, found)]
        numbers, errors = map(np.array, zip(*map(self._numbers, line), strict=True))
        self._estimate(slots, *_continued(numbers, errors, start / step), np.ones(len(start), bool))

    def _way_back(self, slots: tuple[Array, ...]) -> tuple[Array, Array]:
        """A diagonal along which the violated constraints fall, and how far it is to their planes."""
        seen, (boxes, where) = self.seen, np.unique(slots[1], return_inverse=True)
        inequality = ~np.array(self._setting.traits.equality, bool)
        values = seen.samples.constraints[seen.slots[:, boxes]].swapaxes(0, 1)
        counts = np.isfinite(values).all(axis=1) & (values > 0).any(axis=1) & inequality
        values = np.where(counts[:, None], values, 0)
        offsets = self._extent.offsets(seen.unit[seen.slots])[:, boxes].swapaxes(0, 1)
        offsets = (offsets - offsets.mean(axis=1, keepdims=True)) * self._continuous
        slopes = np.linalg.pinv(offsets) @ (values - values.mean(axis=1, keepdims=True))
        normal = (slopes / np.maximum(np.abs(slopes).max(axis=1, keepdims=True), const.TINY)).sum(2)
        signs = -np.sign(normal) * (
            np.abs(normal) > const.SLIGHT_COMPONENT * np.abs(normal).max(1, keepdims=True)
        )

        # Slower along an axis that has no room for the whole way.
        unit = self._unit(slots)
        room = np.where(signs[where] > 0, 1 - unit, unit) / np.maximum(self._width, const.TINY)
        speed = np.select(
            [room >= const.EXTRAPOLATION_REACH * s for s in (1, 0.5, 0.25)], [1, 0.5, 0.25], 0
        )
        direction = signs[where] * speed
        rates = -np.einsum("pn,pnc->pc", direction, slopes[where])
        excess = np.maximum(values[where, slots[0]], 0)
        distance = (
            excess / np.maximum(rates, excess / (2 * const.EXTRAPOLATION_REACH) + const.TINY)
        ).max(axis=1)
        return direction, np.where(excess.any(axis=1), distance, np.inf)

    def _failed(self) -> Array:
        """(s, m) the slots whose failure no constraint explains."""
        samples = self.seen.samples
        return (samples.failed & ~samples.failed_infeasible(self._setting.traits))[self.seen.slots]

    def _inward(self) -> Array:
        """(s, m, n) the way off the bounds that each slot lies on."""
        unit = self.seen.unit[self.seen.slots]
        return (1.0 * (unit <= 0) - (unit >= 1)) * self._continuous

    def _unit(self, slots: tuple[Array, ...]) -> Array:
        return self.seen.unit[self.seen.slots[slots]]

    def _at(self, unit: Array, slots: tuple[Array, ...]) -> Samples:
        if not len(unit):
            return self.seen.samples[:0]
        points, where = distinct(np.clip(unit, 0, 1))
        jacobian = np.zeros(len(points), bool)
        jacobian[where[self.seen.sloped[slots[0]]]] = True
        return self._ask(points, jacobian, doubtful=True)[where]

    def _numbers(self, samples: Samples) -> tuple[Array, Array]:
        """Objectives, constraints and the Jacobian's entries in one row, and their errors."""
        m, k, n = samples.jacobian.shape
        errors = samples.value_error, samples.constraint_errors(self._setting.traits)
        return (
            np.c_[samples.f, samples.constraints, samples.jacobian.reshape(m, k * n)],
            np.c_[*errors, samples.gradient_error.repeat(n, axis=1)],
        )

    def _estimate(
        self, slots: tuple[Array, ...], numbers: Array, errors: Array, good: Array
    ) -> None:
        slots, numbers, errors = _among(slots, good), numbers[good], errors[good]
        failed = self.seen.samples[self.seen.slots[slots]]
        k, end = failed.f.shape[1], failed.f.shape[1] + failed.constraints.shape[1]
        known = np.isfinite(failed.constraints)
        slope_errors = np.nan_to_num(errors[:, end:]).reshape(failed.jacobian.shape)
        estimated = replace(
            failed,
            f=numbers[:, :k],
            value_error=errors[:, :k],
            constraints=np.where(known, failed.constraints, numbers[:, k:end]),
            jacobian=numbers[:, end:].reshape(failed.jacobian.shape),
            gradient_error=np.linalg.norm(slope_errors, axis=2),
        )
        contradictions = np.where(
            known, estimated.constraint_errors(self._setting.traits), errors[:, k:end]
        )
        self.seen = self.seen.substituted(
            slots, estimated, self._unit(slots), contradictions, real=False
        )


def _among(slots: tuple[Array, ...], chosen: Array) -> tuple[Array, ...]:
    return tuple(index[chosen] for index in slots)


def _continued(numbers: Array, errors: Array, steps: Array) -> tuple[Array, Array]:
    """Newton's forward formula from four (4, p, K) values, `steps` before the first, and its error.

    Term i is C(-steps, i) times the i-th difference, whose own error is up to 2^i times a value's.
    A line is used in place of the parabola where that amplified noise outweighs the curvature.
    """
    s, noise = steps[:, None], errors.max(axis=0)
    factors = [1 + 0 * s, -s, s * (s + 1) / 2, -s * (s + 1) * (s + 2) / 6]
    terms = [factor * np.diff(numbers, i, axis=0)[0] for i, factor in enumerate(factors)]
    amplified = [np.abs(factor) * 2**i * noise for i, factor in enumerate(factors)]
    cubic = const.EXTRAPOLATION_MARGIN * np.maximum(np.abs(terms[3]) - amplified[3], 0)
    of_line = amplified[0] + amplified[1] + const.EXTRAPOLATION_MARGIN * np.abs(terms[2]) + cubic
    of_parabola = amplified[0] + amplified[1] + amplified[2] + cubic
    estimate = terms[0] + terms[1] + terms[2] * (of_parabola <= of_line)
    return estimate, np.minimum(of_line, of_parabola)
