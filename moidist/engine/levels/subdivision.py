"""From one level to the next: split, select, and recover until nothing new is kept."""

from dataclasses import dataclass, replace

import numpy as np

from moidist.boxes.cover import Cover, State
from moidist.boxes.lattice import among
from moidist.boxes.table import Array
from moidist.selection.dominance import front_of
from moidist.selection.findings import Demands, Designs, Method, Setting
from moidist.selection.verdict import Verdict
from moidist.study.stage import Stage

from .refining import Refiner
from .selector import Selector


class Contradicted(Exception):
    """The evaluations show that the Lipschitz constant is too small."""


@dataclass
class Subdivision:
    selector: Selector
    method: Method
    setting: Setting
    refiner: Refiner | None

    def next_stage(self, stage: Stage) -> Stage:
        cover, level, earlier = stage.cover, stage.level + 1, stage.designs
        front = self.method.inherited_front(stage.front, earlier, self.setting.traits)
        found: list[Designs] = []
        # Live boxes are all of one level, unless some were frozen and have thawed.
        while (behind := cover.live & (cover.level < level)).any():
            behind &= cover.level == cover.level[behind].min()
            boxes, others = cover[behind].split(), cover[~behind]
            selected = self._select(boxes, others, front)
            del boxes  # on a large level, the driver's memory is mostly copies of the cover
            while self.refiner and selected.demands and self.refiner.improve(selected.demands):
                # What the coarser model dropped, it dropped rightly; all else is judged anew.
                others, earlier = others.revived(others.frozen), earlier[:0]
                found.clear()
                kept = selected.boxes.ordered()
                selected = self._select(
                    kept.revived(~kept.unresolved & (kept.state != State.MARGIN)),
                    others,
                    selected.front,
                )
            cover, front = Cover.join([others, selected.boxes]).ordered(), selected.front
            found.append(selected.designs)
        last, earlier = found[-1], Designs.join([*found[-2::-1], earlier])
        stage = replace(stage, level=level, cover=cover, front=front, designs=earlier)
        return stage.with_designs(self.setting.domain, last, inside=True)

    def _select(self, boxes: Cover, others: Cover, front: Array) -> "_Selected":
        lattice, method = boxes.lattice, self.method
        seen = lattice.keys(boxes.cells)
        setting = replace(self.setting, share=min(method.share(len(boxes), boxes.n), 1))
        verdicts, designs = [], []
        while len(boxes):
            outcome = self.selector.select(method, setting, boxes, front)
            verdict, front = outcome.verdict, outcome.front
            if verdict.doubts:
                raise Contradicted(verdict.doubts[0])
            verdicts.append(verdict)
            if verdict.launches:
                designs.append(self.selector.land(setting, verdict.boxes, verdict.launches))
                front = front_of(front, designs[-1].worst)
            if not method.recover:
                break
            around = method.margin(lattice, verdict.boxes.cells)
            cells = lattice.distinct(np.concatenate([verdict.leads, outcome.strays, around]))
            cells = cells[~among(lattice.keys(cells), seen) & ~others.overlaps(lattice, cells)]
            boxes = Cover.of(cells, lattice.level, State.MARGIN)
            if len(cells):
                seen = np.sort(np.concatenate([seen, lattice.keys(cells)]), kind="stable")
        whole = Verdict.join(verdicts)
        kept = whole.boxes
        if method.recover:
            cells = method.margin(lattice, kept.cells)
            cells = cells[~kept.overlaps(lattice, cells) & ~others.overlaps(lattice, cells)]
            kept = Cover.join([kept, Cover.of(cells, lattice.level, State.MARGIN)])
        return _Selected(kept, front, Designs.join([whole.designs, *designs]), whole.demands)


@dataclass
class _Selected:
    boxes: Cover
    front: Array
    designs: Designs
    demands: Demands | None
