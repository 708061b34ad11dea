"""The default method: judge whole boxes, on shared samples, and keep a box when in doubt."""

import math
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from moidist.formulas.samples import Designs, Traits
from moidist.methods.selection import constants as const
from moidist.methods.selection.accuracy import demands_of_estimate
from moidist.methods.selection.dominance import front_of, thinning
from moidist.methods.selection.exclusion import active, excluded, violated
from moidist.methods.selection.findings import Ask, Findings, Neighbours, Setting, feasible_designs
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
    return Corners(n) if n <= points.FEW else Star(n)


@cache
def first_level(domain: Domain) -> int:
    """Nothing is dropped before it. Where that is affordable, each discrete value has its own box.

    A catalogue's entries need not vary smoothly, and nothing is then assumed of them. Each label
    of a choice has its own box at any cost.
    """
    level = stencil(domain.n).first_level
    for j, axis in domain.discrete.items():
        lattice = Lattice(domain.n, (axis.depth - 1) * domain.n + j + 1)
        sizes = lattice.size.tolist()
        for i, other in domain.discrete.items():
            sizes[i] = min(sizes[i], other.count)
        is_cheap = axis.count <= const.MOST_LISTED and math.prod(sizes) <= const.MOST_FIRST_BOXES
        if is_cheap or domain.free[j] in domain.choice_at:
            level = max(level, lattice.level)
    return level


def interpolated_axes(domain: Domain) -> list[int]:
    """The discrete ones along which a box of several values may be dropped."""
    depths = Lattice(domain.n, first_level(domain)).depth
    return [j for j, axis in domain.discrete.items() if axis.depth > depths[j]]


def usable_traits(traits: Traits, domain: Domain) -> Traits:
    """A Jacobian says nothing of the step from one discrete value to the next."""
    return replace(traits, has_jacobian=False) if interpolated_axes(domain) else traits


@dataclass(frozen=True)
class Auto:
    """A `SelectionMethod`. It holds only options; all that lasts is in the boxes and the front."""

    recover: bool
    adaptive: bool
    images = False
    inherits_designs = False
    wants_jacobian = True

    def margin(self, lattice: Lattice, cells: Array) -> Array:
        return cells[:0]

    def inherited_front(self, front: Array, designs: Designs, traits: Traits) -> Array:
        return front

    def samples_per_box(self, n: int) -> int:
        return stencil(n).samples_per_box

    def share(self, boxes: int, n: int) -> float:
        return const.DESIGN_BOXES / boxes

    def thinned(self, front: Array) -> Array:
        """Fewer rivals can only keep more boxes, and the cone test does the fine work."""
        return front[thinning(front, const.MOST_RIVALS)]

    def bulk(self, n: int) -> int:
        return const.BULK_SAMPLES // self.samples_per_box(n)

    def opening(self, region: Region, levels: int, seed: int) -> tuple[Array, Array]:
        domain, shape = region.domain, stencil(region.domain.n)
        lattice = Lattice(domain.n, min(levels, first_level(domain)))
        cells = region.cells(lattice.level)
        extent, judged = Extent.of(domain, lattice, cells), levels >= first_level(domain)
        unit = extent.points(shape.offsets if judged else shape.spanning)
        unit = points.distinct(domain.snapped(unit))[0]
        probes = self.first_probes(region, seed) if judged else unit[:0]
        jacobian = np.repeat([self.wants_jacobian, False], [len(unit), len(probes)])
        return np.r_[unit, probes], jacobian

    @staticmethod
    def first_probes(region: Region, seed: int) -> Array:
        """The random point in each box of the first lattice that can drop any."""
        domain = region.domain
        lattice = Lattice(domain.n, first_level(domain))
        cells = region.cells(lattice.level)
        if not (len(cells) and domain.continuous.any()):
            return np.empty((0, domain.n))
        probes = points.probes(Cover.of(cells, lattice.level), seed)[1]
        return Extent.of(domain, lattice, cells).allowed(probes)

    def inspect(self, setting: Setting, boxes: Cover, ask: Ask) -> Findings:
        shape, traits = stencil(boxes.n), setting.traits
        if boxes.lattice.level < first_level(setting.domain):
            return self._keep_all(setting, boxes, ask)
        extent = Extent.of(setting.domain, boxes.lattice, boxes.cells)
        boxes, probes = points.probes(boxes, setting.seed)
        estimate, seen = shape.estimate(setting, boxes, extent, extent.allowed(probes), ask)
        enclosure, some_failed = widened(estimate, seen, boxes, shape.edges, ask), seen.some_failed
        lower_bound = enclosure.lower_bound(traits.k)
        unbounded = some_failed | is_refuted(lower_bound, boxes, setting)
        lower_bound[unbounded] = -np.inf
        in_doubt = unbounded | has_hollow(seen, traits.k)
        out = excluded(enclosure, traits, ~in_doubt)
        if in_doubt.any():
            out |= (violated(enclosure, traits) & ~seen.unknown[:, traits.k :]).any(axis=1)
        noise_dominated = is_noise_dominated(estimate, enclosure, ~(out | some_failed))

        findings = self._findings(setting, boxes, seen, out, lower_bound, noise_dominated)
        if traits.equality:
            reaching = active(enclosure, traits) & ~(out | some_failed)[:, None]
            inside = seen.slots[: len(seen.own)] if boxes.n <= points.FEW else seen.own
            unit, constraints = seen.unit[inside], np.nan_to_num(seen.samples.constraints[inside])
            findings.starts = start_points(boxes.lattice, unit, constraints, reaching)
        if setting.refinable:
            findings.demands = demands_of_estimate(estimate, seen.samples, seen.own, boxes)
        if self.recover:
            open_ = ~(out | some_failed | noise_dominated)
            findings.neighbours = neighbours(
                enclosure, estimate.nonsmooth, boxes, open_, shape.on_face, traits
            )
            if axes := interpolated_axes(setting.domain):
                more = discrete_neighbours(extent, boxes, open_, axes, traits.k)
                findings.neighbours = Neighbours.join([findings.neighbours, more])
        return findings

    def _keep_all(self, setting: Setting, boxes: Cover, ask: Ask) -> Findings:
        """Keep everything, and look only at points that the first real selection needs anyway."""
        extent = Extent.of(setting.domain, boxes.lattice, boxes.cells)
        seen = read(setting, ask, (extent.points(stencil(boxes.n).spanning), self.wants_jacobian))
        nothing = np.zeros(len(boxes), bool)
        lower_bound = np.full((len(boxes), setting.traits.k), -np.inf)
        findings = self._findings(setting, boxes, seen, nothing, lower_bound, nothing)
        # Marked as the next level's, so that each box of the first selection draws its own probe.
        origin = np.full_like(boxes.origin, boxes.lattice.level + 1)
        findings.boxes = replace(findings.boxes, origin=origin)
        return findings

    def _findings(
        self,
        setting: Setting,
        boxes: Cover,
        seen: BoxSamples,
        out: Array,
        lower_bound: Array,
        noise_dominated: Array,
    ) -> Findings:
        designs, owners = feasible_designs(seen.answers, seen.own, setting)
        all_failed = seen.all_failed & (boxes.lattice.level >= first_level(setting.domain))
        if seen.samples.failed.any():
            # Failures beyond a constraint, and the errors of substitutes, fade as the boxes shrink.
            blamed = seen.samples.failed & ~seen.samples.failed_infeasible(setting.traits)
            fading = seen.some_failed & ~blamed[seen.slots].any(axis=0)
            all_failed, boxes = all_failed & ~fading, replace(boxes, age=boxes.age * ~fading)
            errors = seen.answers.value_error[seen.own], seen.samples.gradient_error[seen.own]
            declared = ((errors[0] > 0) | (errors[1] > 0)).any(axis=(0, 2))
            noise_dominated = noise_dominated & (seen.real[seen.slots].all(axis=0) | declared)
        boxes = aged(boxes, seen.some_failed, all_failed, noise_dominated & self.adaptive)
        if boxes.lattice.level < first_level(setting.domain):
            boxes.state[boxes.state == State.FAILED] = State.SOME_FAILED
        return Findings(boxes, out, lower_bound[None], designs, owners, front_of(designs.worst))
