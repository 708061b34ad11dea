"""`auto` with a Lipschitz constant: a box goes only if the constant proves that it may."""

from dataclasses import dataclass

import numpy as np

from moidist.methods.selection import constants as const
from moidist.methods.selection.accuracy import demands_of_samples
from moidist.methods.selection.exclusion import never_met
from moidist.methods.selection.findings import Ask, Findings, Setting
from moidist.methods.selection.restoration import start_points
from moidist.space import points
from moidist.space.columns import Array
from moidist.space.cover import Cover
from moidist.space.extent import Extent

from .method import Auto, first_level, stencil
from .sampling import STENCIL, BoxSamples, read


@dataclass(frozen=True)
class Certified(Auto):
    """A `SelectionMethod` that bounds each function by its samples and its Lipschitz constant."""

    lipschitz: tuple[float, ...]  # for each objective, then each constraint; infinite if unknown
    wants_jacobian = False

    def inspect(self, setting: Setting, boxes: Cover, ask: Ask) -> Findings:
        """Sample the boxes, bound each function in them, and check the constants against that."""
        if boxes.lattice.level < first_level(setting.domain):
            return self._keep_all(setting, boxes, ask)
        k = setting.answer_form.k
        boxes, probes = points.probes(boxes, setting.seed)
        extent = Extent.of(setting.domain, boxes.lattice, boxes.cells)
        stencil_points = extent.points(stencil(boxes.n).offsets)
        seen = read(setting, ask, (stencil_points, False), (extent.allowed(probes)[None], False))
        some_failed = seen.some_failed

        radius = _radius(extent)
        least, greatest = self._bounds(seen, radius)
        is_infeasible = never_met(least[:, k:], greatest[:, k:], setting.answer_form).any(axis=1)
        errors_dominate = (np.array(self.lipschitz[:k]) * radius < seen.errors[:, :k]).all(axis=1)
        findings = self._findings(
            setting,
            boxes,
            seen,
            is_excluded=is_infeasible & ~some_failed,
            lower_bound=np.where(some_failed[:, None], -np.inf, least[:, :k]),
            noise_dominated=errors_dominate & ~some_failed,
        )
        constraints = seen.samples.constraints[seen.own]
        crosses_zero = (constraints.max(axis=0) >= 0) & (constraints.min(axis=0) <= 0)
        crosses_zero &= ~some_failed[:, None]
        findings.starts = start_points(
            boxes.lattice, seen.unit[seen.own], constraints, crosses_zero
        )
        if setting.refinable:
            findings.demands = demands_of_samples(seen.samples, seen.own, boxes, slopes=False)
        findings.contradictions = self._contradictions(seen)
        return findings

    def _bounds(self, seen: BoxSamples, radius: Array) -> tuple[Array, Array]:
        """Return the (m, K) least and greatest value that the constants allow in each box."""
        spanning = stencil(seen.unit.shape[1]).spanning
        values = seen.values(STENCIL)[: len(spanning)]
        reach = np.zeros_like(values[0])  # also of an infinite constant, in a box of one point
        safe_radius = radius * (1 + const.RADIUS_ROUNDING)
        np.multiply(self.lipschitz, safe_radius, where=radius > 0, out=reach)
        reach = reach + seen.errors + const.ROUNDING * np.abs(values).max(axis=0)
        return values.min(axis=0) - reach, values.max(axis=0) + reach

    def _contradictions(self, seen: BoxSamples) -> list[str]:
        """Return a clause on each objective that is seen to be steeper than its constant."""
        return [
            f"objective {i + 1} has a slope of {found:.6g}, above its constant of {stated:.6g}"
            for i, (found, stated) in enumerate(zip(_steepest(seen), self.lipschitz, strict=False))
            if found > stated * (1 + const.LIPSCHITZ_ROUNDING)
        ]


def _radius(extent: Extent) -> Array:
    """Return how far a point of each box can be from the nearest spanning sample, as (m, 1).

    That is half a diagonal in the user's units, both for the corners and for the centre.
    """
    widths = extent.metric
    if extent.domain.n > points.FEW:  # a discrete variable's centre may be rounded to either end
        widths = np.where(extent.domain.continuous, widths, 2 * widths)
    return np.asarray(np.linalg.norm(widths, axis=1, keepdims=True) / 2)


def _steepest(seen: BoxSamples) -> Array:
    """Return the slope that each objective is sure to reach, by a gradient or two samples of a box."""
    samples = seen.samples
    x = samples.x[seen.own]
    values = samples.f[seen.own]
    errors = samples.value_error[seen.own] + const.ROUNDING * np.abs(values)
    steepest = np.zeros(values.shape[2])
    for i in range(1, len(values)):
        distance = np.linalg.norm(x[:i] - x[i], axis=2, keepdims=True)
        change = np.abs(values[:i] - values[i]) - errors[:i] - errors[i]
        slopes = change / np.maximum(distance, const.TINY)
        steepest = np.fmax(steepest, np.fmax.reduce(slopes, axis=(0, 1)))
    lengths = np.linalg.norm(samples.jacobian, axis=2) - samples.gradient_error
    return np.fmax(steepest, np.fmax.reduce(lengths, axis=0))
