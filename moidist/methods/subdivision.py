"""From one level to the next: split, select, and recover until nothing new is kept."""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from moidist.space.columns import Array
from moidist.space.cover import Cover, State
from moidist.space.lattice import among

from .selection.dominance import front_of
from .selection.findings import Demands, Designs, SelectionMethod, Setting, StartPoints
from .selection.verdict import Outcome
from .stage import Refined, Stage


class Contradicted(Exception):
    """The evaluations show that the Lipschitz constant is too small."""


class Selecting(Protocol):
    """The `Selector`, or the prefetcher's stand-in for it."""

    def select(
        self, method: SelectionMethod, setting: Setting, boxes: Cover, front: Array
    ) -> Outcome: ...

    def restore_feasibility(
        self, setting: Setting, boxes: Cover, starts: StartPoints
    ) -> Designs: ...


class Refining(Protocol):
    """Of a reduced model."""

    def improve(self, demands: Demands) -> bool:
        """Returns whether to select again."""

    @property
    def has_moved_constraints(self) -> bool: ...

    def solves_left(self) -> float:
        """Return how many full-order solves the user's limit leaves."""

    def end_level(self) -> Refined: ...


@dataclass
class Subdivision:
    """One step of Algorithm 2. It owns no state: a `Stage` goes in, and the next comes out."""

    selector: Selecting
    method: SelectionMethod
    setting: Setting
    refiner: Refining | None

    def next_stage(self, stage: Stage) -> Stage:
        cover, level, earlier = stage.cover, stage.level + 1, stage.designs
        front = self.method.inherited_front(stage.front, earlier, self.setting.traits)
        latest = earlier[:0]
        # Live boxes are all of one level, unless some were frozen and have thawed.
        while (behind := cover.live & (cover.level < level)).any():
            behind &= cover.level == cover.level[behind].min()
            earlier, others = Designs.join([latest, earlier]), cover[~behind]
            if kept := self._bisect(cover[behind], others, front, earlier.extremes()):
                if kept.refined:
                    earlier, others = earlier[:0], others.revived(others.frozen)
                others = Cover.join([others, kept.boxes])
                front, latest = kept.front, kept.designs
                del kept  # ten million boxes take 150 MB in each copy
            cover = others.ordered()
            del others
        stage = replace(stage, step=level, level=level, cover=cover, front=front, designs=earlier)
        return stage.with_designs(self.setting.domain, latest, inside=True)

    def _bisect(self, boxes: Cover, others: Cover, front: Array, known: Designs) -> "_Kept | None":
        """Select among the halves of `boxes`, and again for as long as a surrogate improves."""
        halves = self.setting.region.within(boxes.split())
        del boxes
        if not len(halves):
            return None
        kept = self._select(halves, others, front, known)
        while self.refiner and kept.demands and self.refiner.improve(kept.demands):
            # What the coarser model dropped, it dropped rightly; all else is judged anew.
            others = others.revived(others.frozen)
            if self.setting.traits.equality:
                # Unless it has constraints: they may have moved, and have no error bounds.
                kept = self._select(halves, others, front[:0], known[:0])
            else:
                kept = self._select(_reopened(kept.boxes), others, kept.front, known)
            kept.refined = True
        return kept

    def _select(self, boxes: Cover, others: Cover, front: Array, known: Designs) -> "_Kept":
        """Select among `boxes`, then among the cells they lead to that `others` do not hold."""
        lattice, method = boxes.lattice, self.method
        seen = lattice.keys(boxes.cells)
        share = min(method.share(len(boxes), boxes.n), 1)
        setting = replace(self.setting, share=share, known=known)
        covers, margins, designs, restored, demands = [], [], [], [], []
        while len(boxes):
            outcome = self.selector.select(method, setting, boxes, front)
            verdict, front = outcome.verdict, outcome.front
            if verdict.contradictions:
                raise Contradicted(verdict.contradictions[0])
            covers.append(verdict.boxes)
            designs.append(verdict.designs)
            if verdict.demands:
                demands.append(verdict.demands)
            if verdict.starts:
                restored.append(
                    self.selector.restore_feasibility(setting, verdict.boxes, verdict.starts)
                )
                front = front_of(front, restored[-1].worst)
            if not method.recover:
                break
            around = method.margin(lattice, verdict.boxes.cells)
            margins += [around, verdict.margin]
            cells = lattice.distinct(np.concatenate([verdict.neighbours, outcome.outside, around]))
            cells = cells[~among(lattice.keys(cells), seen) & ~others.overlaps(lattice, cells)]
            cells = cells[setting.region.admitted(lattice, cells)]
            boxes = Cover.of(cells, lattice.level, State.MARGIN)
            if len(cells):
                seen = np.sort(np.concatenate([seen, lattice.keys(cells)]), kind="stable")
        kept = Cover.join(covers)
        if method.recover:
            cells = lattice.distinct(np.concatenate(margins))
            cells = cells[~kept.overlaps(lattice, cells) & ~others.overlaps(lattice, cells)]
            cells = cells[setting.region.admitted(lattice, cells)]
            kept = Cover.join([kept, Cover.of(cells, lattice.level, State.MARGIN)])
        needs = Demands.join(demands) if demands else None
        return _Kept(kept, front, Designs.join(designs + restored), needs)


@dataclass
class _Kept:
    boxes: Cover
    front: Array
    designs: Designs
    demands: Demands | None
    refined: bool = False  # the surrogate changed on the way


def _reopened(boxes: Cover) -> Cover:
    boxes = boxes.ordered()
    return boxes.revived(~boxes.unresolved & (boxes.state != State.MARGIN))
