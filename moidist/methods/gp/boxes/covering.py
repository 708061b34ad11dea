"""Algorithm 2 on a learnt model. It starts from the whole domain each time, so no verdict is final."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from moidist.methods.gp.learning.predictor import Predictor
from moidist.methods.selection.dominance import front_of
from moidist.methods.selection.findings import Inspector, Setting
from moidist.methods.selection.verdict import Outcome
from moidist.space.columns import Array
from moidist.space.cover import Cover
from moidist.space.lattice import Lattice
from moidist.space.uneven import UnevenCover

from .enclosing import MOST_CORNER_VARIABLES
from .selection import Inspected, LearntSelection, evaluated_front, rivals

# Where boxes are judged by their corners, coarser ones can hide too much, and 1,024 are cheap.
FIRST_LEVEL = 10

# One level's graph: the boxes, weighed against one another and a front.
Select = Callable[[Inspector, Setting, Cover, Array], Outcome]


@dataclass
class Covered:
    cover: UnevenCover
    level: int  # less than asked for, if the next has too many boxes
    rivals: Array  # in the predictor's scale, values that some points are sure to reach


@dataclass
class Covering:
    select: Select
    setting: Setting
    predictor: Predictor
    optima: Array  # points near the predicted Pareto set
    adaptive: bool

    def cover(
        self, last_level: int, most_boxes: int, trust: bool = False, enough: float = 0.0
    ) -> Covered:
        """It stops early once it is less than `enough` of the domain."""
        predictor, region = self.predictor, self.setting.region
        n, sound = region.domain.n, self.optima[~predictor.failures.possible(self.optima)]
        sound = sound[~predictor.is_untried(sound)]
        level = FIRST_LEVEL if n <= MOST_CORNER_VARIABLES else 0
        method = LearntSelection(
            predictor,
            front_of(
                evaluated_front(predictor),
                rivals(predictor, predictor.cautious.forecast(sound, trust=trust)),
            ),
            self.adaptive,
            trust,
            Lattice(n, max(last_level, level)).depth,
        )
        boxes = UnevenCover.like(Cover.of(region.cells(level), level))
        for j in np.flatnonzero(region.domain.unordered).tolist():  # each box holds one label
            while len(boxes) and boxes.depth[0, j] < region.domain.discrete[j].depth:
                boxes = region.within(boxes.halves(np.full(len(boxes), j)))
            boxes.level[:], method.depth[j] = level, 0
        parts = [boxes[:0]]
        while len(boxes):
            outcome = self.select(method, self.setting, boxes, method.front)
            kept, method = outcome.verdict.boxes, replace(method, front=outcome.front)
            assert isinstance(kept, Inspected)
            going, boxes = kept.live & (kept.axis >= 0), kept.cover
            boxes.level[kept.live & ~going] = max(level, last_level)
            volume = enough and sum(part.volume(region.domain) for part in (*parts, boxes))
            if 2 * going.sum() > most_boxes or (volume < enough and level < last_level):
                return Covered(UnevenCover.join([*parts, boxes]), level, method.front)
            parts.append(boxes[~going])
            boxes, level = region.within(boxes[going].halves(kept.axis[going])), level + 1
        return Covered(UnevenCover.join(parts).coarsened(last_level), last_level, method.front)
