"""The default method: judge whole boxes, on shared samples, and keep a box when in doubt."""

from dataclasses import dataclass, replace

import numpy as np

from moidist.boxes import points
from moidist.boxes.cover import Cover
from moidist.boxes.lattice import Lattice
from moidist.boxes.table import Array
from moidist.selection.dominance import front_of, thinning
from moidist.selection.findings import (
    Ask,
    Designs,
    Findings,
    Setting,
    Traits,
    feasible_designs,
)
from moidist.selection.landing import launches
from moidist.selection.patience import aged

from .bluntness import blunted, demands_of_survey
from .caution import cautious
from .corners import Corners
from .exclusion import active, excluded
from .leads import leads
from .readings import Readings, read
from .star import Star


def stencil(n: int) -> Corners | Star:
    return Corners(n) if n <= points.FEW else Star(n)


@dataclass(frozen=True)
class Auto:
    recover: bool
    adaptive: bool
    images = False
    wants_jacobian = True

    def margin(self, lattice: Lattice, cells: Array) -> Array:
        return cells[:0]

    def inherited_front(self, front: Array, designs: Designs, traits: Traits) -> Array:
        return front

    def samples_per_box(self, n: int) -> int:
        return stencil(n).samples_per_box

    def share(self, boxes: int, n: int) -> float:
        return 100_000 / boxes

    def thinned(self, front: Array) -> Array:
        """Fewer rivals can only keep more boxes, and the cone test does the fine work."""
        return front[thinning(front, 50_000)]

    def bulk(self, n: int) -> int:
        return 1_200_000 // self.samples_per_box(n)

    def opening(self, n: int, levels: int, seed: int) -> tuple[Array, Array]:
        shape = stencil(n)
        lattice = Lattice(n, min(levels, shape.first_level))
        cells = lattice.all_cells()
        if levels < shape.first_level:
            unit = points.distinct(lattice.points(cells, shape.spanning))[0]
            return unit, np.full(len(unit), self.wants_jacobian)
        unit = points.distinct(lattice.points(cells, shape.offsets))[0]
        probes = points.probes(Cover.of(cells, lattice.level), seed)[1]
        jacobian = np.repeat([self.wants_jacobian, False], [len(unit), len(probes)])
        return np.r_[unit, probes], jacobian

    def inspect(self, setting: Setting, boxes: Cover, ask: Ask) -> Findings:
        shape, traits = stencil(boxes.n), setting.traits
        if boxes.lattice.level < shape.first_level:
            return self._glance(setting, boxes, ask)
        boxes, probes = points.probes(boxes, setting.seed)
        survey, seen = shape.survey(setting, boxes, probes, ask)
        enclosure, troubled = cautious(survey, seen, boxes, shape.edges, ask), seen.troubled
        out = excluded(enclosure, traits, ~troubled)
        floor = enclosure.floor(traits.k)
        floor[troubled] = -np.inf
        blunt = blunted(survey, enclosure, ~(out | troubled))

        findings = self._findings(setting, boxes, seen, out, floor, blunt)
        if traits.equality:
            reaching = active(enclosure, traits) & ~(out | troubled)[:, None]
            unit, constraints = seen.unit[seen.own], seen.samples.constraints[seen.own]
            findings.launches = launches(boxes.lattice, unit, constraints, reaching)
        if setting.refinable:
            findings.demands = demands_of_survey(survey, seen.samples, seen.own, boxes)
        if self.recover:
            open_ = ~(out | troubled | blunt)
            findings.leads = leads(enclosure, survey.frayed, boxes, open_, shape.on_face, traits)
        return findings

    def _glance(self, setting: Setting, boxes: Cover, ask: Ask) -> Findings:
        """Keep everything, and look only at points that the first real selection needs anyway."""
        offsets = stencil(boxes.n).spanning
        seen = read(ask, (boxes.lattice.points(boxes.cells, offsets), self.wants_jacobian))
        nothing = np.zeros(len(boxes), bool)
        floor = np.full((len(boxes), setting.traits.k), -np.inf)
        findings = self._findings(setting, boxes, seen, nothing, floor, nothing)
        # Marked as the next level's, so that each box of the first selection draws its own probe.
        origin = np.full_like(boxes.origin, boxes.lattice.level + 1)
        findings.boxes = replace(findings.boxes, origin=origin)
        return findings

    def _findings(
        self, setting: Setting, boxes: Cover, seen: Readings, out: Array, floor: Array, blunt: Array
    ) -> Findings:
        designs, owners = feasible_designs(seen.samples, seen.own, setting)
        judged = boxes.lattice.level >= stencil(boxes.n).first_level
        boxes = aged(boxes, seen.troubled, seen.hopeless & judged, blunt & self.adaptive)
        return Findings(boxes, out, floor[None], designs, owners, front_of(designs.worst))
