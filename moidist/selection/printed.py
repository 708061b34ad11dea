"""The paper's methods: a few inner points stand for each box."""

from dataclasses import dataclass

import numpy as np

from ..boxes import points
from ..boxes.cover import Cover
from ..boxes.lattice import Lattice
from ..boxes.table import Array
from .dominance import front_of
from .findings import Ask, Designs, Findings, Samples, Setting, Traits, feasible_designs
from .images import descent_step
from .landing import launches
from .patience import aged


@dataclass(frozen=True)
class Printed:
    images: bool  # Algorithm 2: a box stays if a descent step lands in it
    dominance: bool  # Algorithm 4: a box goes if all its samples are confidently dominated
    recover: bool

    def margin(self, lattice: Lattice, cells: Array) -> Array:
        """A box that the set only clips has no good sample, so its neighbour must vouch for it."""
        return lattice.neighbours(cells, points.steps(lattice.n))

    def inherited_front(self, front: Array, designs: Designs, traits: Traits) -> Array:
        """Nothing, unless an equality leaves the level without a feasible sample of its own."""
        return front_of(designs.worst) if any(traits.equality) else front[:0]

    def samples_per_box(self, n: int) -> int:
        return len(points.inner(n, 0))

    def bulk(self, n: int) -> int:
        return 30_000 // self.samples_per_box(n)

    def opening(self, n: int, levels: int, seed: int) -> tuple[Array, Array]:
        lattice = Lattice(n, min(levels, 1))
        unit = lattice.points(lattice.all_cells(), points.inner(n, seed)).reshape(-1, n)
        return unit, np.full(len(unit), self.images)

    def inspect(self, setting: Setting, boxes: Cover, ask: Ask) -> Findings:
        lattice, traits = boxes.lattice, setting.traits
        grid = lattice.points(boxes.cells, points.inner(boxes.n, setting.seed))
        unit = grid.reshape(-1, boxes.n)
        samples = ask(unit, self.images)
        rows = np.arange(len(unit)).reshape(grid.shape[:2])
        designs, owners = feasible_designs(samples, rows, traits)
        failed = samples.failed[rows]
        troubled = failed.any(axis=0)

        constraints = samples.constraints[rows]
        lowest, highest = constraints.min(axis=0), constraints.max(axis=0)
        excluded = ((lowest > 0) | (np.array(traits.equality, bool) & (highest < 0))).any(axis=1)
        active = (highest >= 0) & ~(excluded | troubled)[:, None]

        floor = np.full((1, len(boxes), traits.k), -np.inf)
        if self.dominance:
            floor = _optimistic(samples, rows, traits.equality)
            floor[:, troubled] = -np.inf
        images = None
        if self.images:
            landed = descent_step(setting, lattice, unit, samples, ask)
            images = lattice.distinct(lattice.locate(landed))
        return Findings(
            aged(boxes, troubled, failed.all(axis=0)),
            excluded,
            floor,
            designs,
            owners,
            front_of(designs.worst),
            images=images,
            launches=launches(lattice, grid, constraints, active),
        )


def _optimistic(samples: Samples, rows: Array, equality: tuple[bool, ...]) -> Array:
    """The samples' best possible values. Infeasible ones count only if their box has no other."""
    best = (samples.f - samples.value_error)[rows]
    violating = (samples.constraints[:, ~np.array(equality, bool)] > 0).any(axis=1)[rows]
    best[violating & ~violating.all(axis=0)] = np.inf
    # No sample meets an equality, so a box on one is judged by the best of all its samples.
    return best.min(axis=0, keepdims=True) if any(equality) else best
