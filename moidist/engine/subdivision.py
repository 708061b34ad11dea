"""From one level to the next: split, select, and recover until nothing new is kept."""

from dataclasses import dataclass, replace

import numpy as np

from ..boxes.cover import Cover, State
from ..boxes.domain import Domain
from ..boxes.lattice import among
from ..boxes.points import digest
from ..boxes.table import Array
from ..selection.dominance import front_of, undominated
from ..selection.findings import Designs, Method, Setting
from ..stage import Stage
from .level import Selector


class Contradicted(Exception):
    """The evaluations show that the Lipschitz constant is too small."""


@dataclass
class Subdivision:
    selector: Selector
    method: Method
    setting: Setting

    def next_stage(self, stage: Stage) -> Stage:
        cover, level = stage.cover, stage.level + 1
        front = self.method.inherited_front(stage.front, stage.designs, self.setting.traits)
        found = []
        # Live boxes are all of one level, unless some were frozen and have thawed.
        while (behind := cover.live & (cover.level < level)).any():
            behind &= cover.level == cover.level[behind].min()
            others = cover[~behind]
            kept, front, designs = self._select(cover[behind].split(), others, front)
            cover = Cover.join([others, kept]).ordered()
            found.append(designs)
        stage = replace(stage, level=level, cover=cover, front=front)
        return with_designs(stage, self.setting.domain, Designs.join(found), inside=True)

    def _select(self, boxes: Cover, others: Cover, front: Array) -> tuple[Cover, Array, Designs]:
        lattice, method = boxes.lattice, self.method
        seen = lattice.keys(boxes.cells)
        setting = replace(self.setting, share=min(method.share(len(boxes), boxes.n), 1))
        kept, designs = [], []
        while len(boxes):
            outcome = self.selector.select(method, setting, boxes, front)
            verdict, front = outcome.verdict, outcome.front
            if verdict.doubts:
                raise Contradicted(verdict.doubts[0])
            designs.append(verdict.designs)
            if verdict.launches:
                designs.append(self.selector.land(setting, verdict.boxes, verdict.launches))
                front = front_of(front, designs[-1].worst)
            kept.append(verdict.boxes)
            if not method.recover:
                break
            around = method.margin(lattice, kept[-1].cells)
            cells = lattice.distinct(np.concatenate([verdict.leads, outcome.strays, around]))
            cells = cells[~among(lattice.keys(cells), seen) & ~others.overlaps(lattice, cells)]
            boxes = Cover.of(cells, lattice.level, State.MARGIN)
            if len(cells):
                seen = np.sort(np.concatenate([seen, lattice.keys(cells)]), kind="stable")
        cover = Cover.join(kept)
        if method.recover:
            cells = method.margin(lattice, cover.cells)
            cells = cells[~cover.overlaps(lattice, cells) & ~others.overlaps(lattice, cells)]
            cover = Cover.join([cover, Cover.of(cells, lattice.level, State.MARGIN)])
        return cover, front, Designs.join(designs)


def with_designs(stage: Stage, domain: Domain, new: Designs, inside: bool = False) -> Stage:
    """Add designs, and keep those in the cover that nothing dominates. `inside`: the new ones are."""
    unsure = stage.designs if inside else Designs.join([stage.designs, new])
    designs = Designs.join([unsure[stage.cover.contains(domain, unsure.x)], *[new] * inside])
    designs = designs[np.unique(digest(designs.x), return_index=True)[1]]
    good = undominated(designs.f, designs.value_error, stage.front)
    if not good.any():
        # A point outside the cover can beat all inside it by luck; those are still the answer.
        good = undominated(designs.f, designs.value_error)
    rows = np.flatnonzero(good)
    return replace(stage, designs=designs[rows[designs.f[rows, 0].argsort(kind="stable")]])
