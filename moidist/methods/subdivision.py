"""From one level to the next: split, select, and recover until nothing new is kept."""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from moidist.formulas.samples import Designs
from moidist.space.columns import Array
from moidist.space.cover import Cover, State
from moidist.space.lattice import Lattice, among

from .selection.dominance import front_of
from .selection.findings import Demands, SelectionMethod, Setting, StartPoints
from .selection.verdict import Outcome
from .stage import Refined, Stage


class Contradicted(Exception):
    """The evaluations show that the Lipschitz constant is too small."""


class Selecting(Protocol):
    """What runs a selection: the `Selector`, or the prefetcher's stand-in for it."""

    def select(
        self, method: SelectionMethod, setting: Setting, boxes: Cover, front: Array
    ) -> Outcome:
        """Inspect the boxes, and weigh them against one another and this front."""

    def restore_feasibility(self, setting: Setting, boxes: Cover, starts: StartPoints) -> Designs:
        """Return feasible points near the start points, each within its box."""


class Refining(Protocol):
    """What improves a reduced model where a selection finds it too inaccurate."""

    def improve(self, demands: Demands) -> bool:
        """Refine the model at these points, and return whether to select again."""

    @property
    def has_moved_constraints(self) -> bool:
        """Whether this level has refined a surrogate on which constraints depend."""

    def solves_left(self) -> float:
        """Return how many full-order solves the user's limit leaves."""

    def end_level(self) -> Refined:
        """Return how far the model is refined, for the stage to keep."""


@dataclass
class _Kept:
    """What the selections among the halves of some boxes have left."""

    boxes: Cover
    front: Array
    designs: Designs
    demands: Demands | None
    refined: bool = False  # the surrogate changed on the way


@dataclass
class Subdivision:
    """One step of Algorithm 2. It owns no state: a `Stage` goes in, and the next comes out."""

    selector: Selecting
    method: SelectionMethod
    setting: Setting
    refiner: Refining | None

    def next_stage(self, stage: Stage) -> Stage:
        """Return the stage in which every live box has reached the next level."""
        level = stage.level + 1
        cover = stage.boxes
        earlier_designs = stage.designs
        latest_designs = earlier_designs[:0]
        front = self.method.inherited_front(stage.front, earlier_designs, self.setting.answer_form)
        # Live boxes are all of one level, unless some were frozen and have thawed.
        while True:
            is_behind = cover.live & (cover.level < level)
            if not is_behind.any():
                break
            is_coarsest = is_behind & (cover.level == cover.level[is_behind].min())
            others = cover[~is_coarsest]
            earlier_designs = Designs.join([latest_designs, earlier_designs])
            kept = self._bisect(cover[is_coarsest], others, front, earlier_designs.extremes())
            if kept is not None:
                if kept.refined:  # the earlier values are those of a coarser model
                    earlier_designs = earlier_designs[:0]
                    others = others.revived(others.frozen)
                others = Cover.join([others, kept.boxes])
                front = kept.front
                latest_designs = kept.designs
                del kept  # ten million boxes take 150 MB in each copy
            cover = others.ordered()
            del others
        stage = replace(
            stage, step=level, level=level, cover=cover, front=front, designs=earlier_designs
        )
        return stage.with_designs(self.setting.domain, latest_designs, inside=True)

    def _bisect(self, boxes: Cover, others: Cover, front: Array, known: Designs) -> _Kept | None:
        """Select among the halves of `boxes`, and again for as long as a surrogate improves.

        `others` are the rest of the cover. Returns None if the region admits no half.
        """
        halves = self.setting.region.within(boxes.split())
        del boxes
        if not len(halves):
            return None
        kept = self._select(halves, others, front, known)
        while self.refiner and kept.demands and self.refiner.improve(kept.demands):
            # What the coarser model dropped, it dropped rightly; all else is judged anew.
            others = others.revived(others.frozen)
            if self.setting.answer_form.equality:
                # Unless it has constraints: they may have moved, and have no error bounds.
                kept = self._select(halves, others, front[:0], known[:0])
            else:
                kept = self._select(_reopened(kept.boxes), others, kept.front, known)
            kept.refined = True
        return kept

    def _select(self, boxes: Cover, others: Cover, front: Array, known: Designs) -> _Kept:
        """Select among `boxes`, then among the cells they lead to that `others` do not hold."""
        method = self.method
        lattice = boxes.lattice
        share = min(method.share(len(boxes), boxes.n), 1)
        setting = replace(self.setting, share=share, known=known)
        inspected = lattice.keys(boxes.cells)  # sorted
        verdicts = []
        restored = []
        margins = []
        while len(boxes):
            outcome = self.selector.select(method, setting, boxes, front)
            verdict = outcome.verdict
            if verdict.contradictions:
                raise Contradicted(verdict.contradictions[0])
            verdicts.append(verdict)
            front = outcome.front
            if verdict.starts:
                designs = self.selector.restore_feasibility(setting, verdict.boxes, verdict.starts)
                restored.append(designs)
                front = front_of(front, designs.worst)
            if not method.recover:
                break
            around = method.margin(lattice, verdict.boxes.cells)
            margins += [around, verdict.margin]
            cells = lattice.distinct(np.concatenate([verdict.neighbours, outcome.outside, around]))
            boxes = self._recovered(lattice, cells[~among(lattice.keys(cells), inspected)], others)
            if len(boxes):
                inspected = np.concatenate([inspected, lattice.keys(boxes.cells)])
                inspected.sort(kind="stable")

        kept = Cover.join(verdict.boxes for verdict in verdicts)
        if method.recover:
            cells = lattice.distinct(np.concatenate(margins))
            margin = self._recovered(lattice, cells[~kept.overlaps(lattice, cells)], others)
            kept = Cover.join([kept, margin])
        designs = Designs.join([verdict.designs for verdict in verdicts] + restored)
        demands = [verdict.demands for verdict in verdicts if verdict.demands]
        return _Kept(kept, front, designs, Demands.join(demands) if demands else None)

    def _recovered(self, lattice: Lattice, cells: Array, others: Cover) -> Cover:
        """Return, as boxes of the margin, those cells that lie in the region and not in `others`."""
        cells = cells[~others.overlaps(lattice, cells)]
        cells = cells[self.setting.region.admitted(lattice, cells)]
        return Cover.of(cells, lattice.level, State.MARGIN)


def _reopened(boxes: Cover) -> Cover:
    """Return the boxes ready for another selection: in order, and with the frozen ones thawed."""
    boxes = boxes.ordered()
    return boxes.revived(~boxes.unresolved & (boxes.state != State.MARGIN))
