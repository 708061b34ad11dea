"""`method="auto"`: judge whole boxes, on shared samples, and keep a box when in doubt."""

import math
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from moidist.formulas.samples import AnswerForm, Designs
from moidist.methods.selection import constants as const
from moidist.methods.selection.accuracy import demands_of_estimate
from moidist.methods.selection.dominance import front_of, thinning
from moidist.methods.selection.exclusion import active, excluded, violated
from moidist.methods.selection.findings import (
    Ask,
    Findings,
    Neighbours,
    Setting,
    StartPoints,
    feasible_designs,
)
from moidist.methods.selection.freezing import aged, is_noise_dominated
from moidist.methods.selection.restoration import start_points
from moidist.space import points
from moidist.space.columns import Array
from moidist.space.cover import Cover, State
from moidist.space.domain import Domain
from moidist.space.extent import Extent
from moidist.space.lattice import Lattice
from moidist.space.region import Region

from .aliasing import has_hollow, is_refuted, widened
from .corners import Corners
from .neighbours import discrete_neighbours, neighbours
from .sampling import BoxSamples, read
from .star import Star


def stencil(n: int) -> Corners | Star:
    """Return where a box of n axes is sampled."""
    return Corners(n) if n <= points.FEW else Star(n)


@cache
def first_level(domain: Domain) -> int:
    """Return the first level at which boxes may be dropped.

    Where that is affordable, each discrete value has a box of its own by then: a catalogue's entries
    need not vary smoothly, and nothing is then assumed of them. Each label of a choice has its own
    box at any cost.
    """
    level = stencil(domain.n).first_level
    for j, axis in domain.discrete.items():
        parting = Lattice(
            domain.n, (axis.depth - 1) * domain.n + j + 1
        )  # the first that parts them
        sizes = parting.size.tolist()
        for i, other in domain.discrete.items():
            sizes[i] = min(sizes[i], other.count)
        is_cheap = axis.count <= const.MOST_LISTED and math.prod(sizes) <= const.MOST_FIRST_BOXES
        if is_cheap or domain.free[j] in domain.choice_at:
            level = max(level, parting.level)
    return level


def interpolated_axes(domain: Domain) -> list[int]:
    """Return the discrete axes along which a box of several values may be dropped."""
    depths = Lattice(domain.n, first_level(domain)).depth
    return [j for j, axis in domain.discrete.items() if axis.depth > depths[j]]


def usable_form(answer_form: AnswerForm, domain: Domain) -> AnswerForm:
    """Return the form without a Jacobian if it would have to judge a step between discrete values."""
    return replace(answer_form, has_jacobian=False) if interpolated_axes(domain) else answer_form


@dataclass(frozen=True)
class Auto:
    """A `SelectionMethod`. It holds only options; all that lasts is in the boxes and the front."""

    recover: bool
    adaptive: bool
    images = False
    inherits_designs = False
    wants_jacobian = True

    def margin(self, lattice: Lattice, cells: Array) -> Array:
        """Return no cells: this method takes a neighbour back only on the evidence of a face."""
        return cells[:0]

    def inherited_front(self, front: Array, designs: Designs, answer_form: AnswerForm) -> Array:
        """Return the last level's front, which stays valid as boxes are judged whole."""
        return front

    def samples_per_box(self, n: int) -> int:
        """Return roughly how many samples a box of n variables takes."""
        return stencil(n).samples_per_box

    def share(self, boxes: int, n: int) -> float:
        """Return the share of the feasible samples that become designs, with so many boxes."""
        return const.DESIGN_BOXES / boxes

    def thinned(self, front: Array) -> Array:
        """Return a sample of a huge front. That only keeps more boxes, which the cone test thins."""
        return front[thinning(front, const.MOST_RIVALS)]

    def bulk(self, n: int) -> int:
        """Return from how many boxes on a level is too large to record a cheap model's answers."""
        return const.BULK_SAMPLES // self.samples_per_box(n)

    def opening(self, region: Region, levels: int, seed: int) -> tuple[Array, Array]:
        """Return the points of the first selection, and which of them need a Jacobian."""
        domain = region.domain
        lattice = Lattice(domain.n, min(levels, first_level(domain)))
        extent = Extent.of(domain, lattice, region.cells(lattice.level))
        if levels >= first_level(domain):
            offsets = stencil(domain.n).offsets
            probes = self.first_probes(region, seed)
        else:
            offsets = stencil(domain.n).spanning
            probes = np.empty((0, domain.n))
        unit, _ = points.distinct(domain.snapped(extent.points(offsets)))
        jacobian = np.repeat([self.wants_jacobian, False], [len(unit), len(probes)])
        return np.r_[unit, probes], jacobian

    @staticmethod
    def first_probes(region: Region, seed: int) -> Array:
        """Return the random point in each box of the first lattice that can drop any."""
        domain = region.domain
        lattice = Lattice(domain.n, first_level(domain))
        cells = region.cells(lattice.level)
        if not (len(cells) and domain.continuous.any()):
            return np.empty((0, domain.n))
        _, probes = points.probes(Cover.of(cells, lattice.level), seed)
        return Extent.of(domain, lattice, cells).allowed(probes)

    def inspect(self, setting: Setting, boxes: Cover, ask: Ask) -> Findings:
        """Sample the boxes, enclose each function in them, and apply the rules to that."""
        if boxes.lattice.level < first_level(setting.domain):
            return self._keep_all(setting, boxes, ask)
        answer_form = setting.answer_form
        shape = stencil(boxes.n)
        extent = Extent.of(setting.domain, boxes.lattice, boxes.cells)
        boxes, probes = points.probes(boxes, setting.seed)
        estimate, seen = shape.estimate(setting, boxes, extent, extent.allowed(probes), ask)
        enclosure = widened(estimate, seen, boxes, shape.edges, ask)

        lower_bound = enclosure.lower_bound(answer_form.k)
        is_unbounded = seen.some_failed | is_refuted(lower_bound, boxes, setting)
        lower_bound[is_unbounded] = -np.inf
        is_in_doubt = is_unbounded | has_hollow(seen, answer_form.k)
        is_excluded = excluded(enclosure, answer_form, ~is_in_doubt)
        if is_in_doubt.any():  # the doubt is on the objectives, so a known constraint still counts
            is_excluded |= (
                violated(enclosure, answer_form) & ~seen.unknown[:, answer_form.k :]
            ).any(axis=1)
        is_candidate = ~(is_excluded | seen.some_failed)
        noise_dominated = is_noise_dominated(estimate, enclosure, is_candidate)

        findings = self._findings(setting, boxes, seen, is_excluded, lower_bound, noise_dominated)
        if answer_form.equality:
            reaches_zero = active(enclosure, answer_form) & is_candidate[:, None]
            findings.starts = _start_points(boxes, seen, reaches_zero)
        if setting.refinable:
            findings.demands = demands_of_estimate(estimate, seen.samples, seen.own, boxes)
        if self.recover:
            sources = is_candidate & ~noise_dominated
            findings.neighbours = neighbours(
                enclosure, estimate.nonsmooth, boxes, sources, shape.on_face, answer_form
            )
            axes = interpolated_axes(setting.domain)
            if axes:
                more = discrete_neighbours(extent, boxes, sources, axes, answer_form.k)
                findings.neighbours = Neighbours.join([findings.neighbours, more])
        return findings

    def _keep_all(self, setting: Setting, boxes: Cover, ask: Ask) -> Findings:
        """Keep every box, and look only at points that the first real selection needs anyway."""
        extent = Extent.of(setting.domain, boxes.lattice, boxes.cells)
        seen = read(setting, ask, (extent.points(stencil(boxes.n).spanning), self.wants_jacobian))
        none = np.zeros(len(boxes), bool)
        no_bound = np.full((len(boxes), setting.answer_form.k), -np.inf)
        findings = self._findings(setting, boxes, seen, none, no_bound, noise_dominated=none)
        # Marked as the next level's, so that each box of the first selection draws its own probe.
        origin = np.full_like(boxes.origin, boxes.lattice.level + 1)
        findings.boxes = replace(findings.boxes, origin=origin)
        return findings

    def _findings(
        self,
        setting: Setting,
        boxes: Cover,
        seen: BoxSamples,
        is_excluded: Array,
        lower_bound: Array,
        noise_dominated: Array,
    ) -> Findings:
        """Return the findings that every inspection has: the boxes' new states, and the designs."""
        is_judged = boxes.lattice.level >= first_level(setting.domain)
        all_failed = seen.all_failed & is_judged
        if seen.samples.failed.any():
            # Failures beyond a constraint, and the errors of substitutes, fade as the boxes shrink.
            is_excused = _fails_only_beyond_constraints(seen, setting.answer_form)
            all_failed &= ~is_excused
            boxes = replace(boxes, age=np.where(is_excused, 0, boxes.age))
            has_substitutes = ~seen.real[seen.slots].all(axis=0)
            noise_dominated = noise_dominated & (~has_substitutes | _has_declared_errors(seen))
        boxes = aged(boxes, seen.some_failed, all_failed, noise_dominated & self.adaptive)
        if not is_judged:
            boxes.state[boxes.state == State.FAILED] = State.SOME_FAILED
        designs, owners = feasible_designs(seen.answers, seen.own, setting)
        front = front_of(designs.worst)
        return Findings(boxes, is_excluded, lower_bound[None], designs, owners, front)


def _start_points(boxes: Cover, seen: BoxSamples, reaches_zero: Array) -> StartPoints | None:
    """Return the start points for the (m, c) constraints that may reach zero in their boxes."""
    # With corners, the first slots are those in the box, and hold substitutes where `own` does not.
    rows = seen.slots[: len(seen.own)] if boxes.n <= points.FEW else seen.own
    constraints = np.nan_to_num(seen.samples.constraints[rows])
    return start_points(boxes.lattice, seen.unit[rows], constraints, reaches_zero)


def _fails_only_beyond_constraints(seen: BoxSamples, answer_form: AnswerForm) -> Array:
    """Return which boxes have failed samples, all of which violate a constraint."""
    is_blamed = seen.samples.failed & ~seen.samples.failed_infeasible(answer_form)
    return seen.some_failed & ~is_blamed[seen.slots].any(axis=0)


def _has_declared_errors(seen: BoxSamples) -> Array:
    """Return in which boxes the model itself gave an error bound."""
    in_values = seen.samples.value_error[seen.own] > 0
    in_gradients = seen.samples.gradient_error[seen.own] > 0
    return np.asarray((in_values | in_gradients).any(axis=(0, 2)))
