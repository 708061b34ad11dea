"""The subdivision algorithm (Algorithm 2 of the paper) on a learnt model.

Each cover starts again from the whole domain, so a box that one fit dropped can return.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from moidist.methods.gp import constants as const
from moidist.methods.gp.learning.predictor import Predictor
from moidist.methods.gp.surrogate.forecast import Caution
from moidist.methods.selection.dominance import front_of
from moidist.methods.selection.findings import Inspector, Setting
from moidist.methods.selection.verdict import Outcome
from moidist.space.columns import Array
from moidist.space.cover import Cover
from moidist.space.lattice import Lattice
from moidist.space.uneven import UnevenCover

from .selection import NO_AXIS, Inspected, LearntSelection, evaluated_front, pessimistic_front

# Runs one level's selection: it inspects the boxes, and weighs them against one another and a front.
Select = Callable[[Inspector, Setting, Cover, Array], Outcome]


@dataclass
class Covered:
    """The result of one run of the subdivision."""

    cover: UnevenCover
    level: int  # less than was asked for, if the subdivision stopped early
    rivals: (
        Array  # the front of values that some points are sure to reach, in the predictor's scale
    )


@dataclass
class CoverMaker:
    """Makes covers of the Pareto set from one predictor, without evaluating the model."""

    select: Select
    setting: Setting
    predictor: Predictor
    optima: Array  # (m, n) points near the predicted Pareto set, whose values help to drop boxes
    adaptive: bool  # whether to freeze a box that is not worth halving

    def cover(
        self,
        last_level: int,
        most_boxes: int,
        caution: Caution = Caution.FULL,
        stop_below_volume: float = 0.0,
    ) -> Covered:
        """Select and halve boxes in turn, until each is dropped, frozen or as fine as `last_level`.

        It stops at a lower level if the next would have more than `most_boxes` to inspect, or once
        the cover's share of the domain is less than `stop_below_volume`. `caution` says which
        bounds judge the boxes.
        """
        region = self.setting.region
        domain = region.domain
        level = const.FIRST_LEVEL if domain.n <= const.MOST_CORNER_VARIABLES else 0
        target_depth = Lattice(domain.n, max(last_level, level)).depth
        target_depth[np.flatnonzero(domain.unordered)] = 0  # the first boxes have one label each
        selection = LearntSelection(
            self.predictor, self._first_front(caution), self.adaptive, caution, target_depth
        )

        boxes = self._first_boxes(level)
        finished = [boxes[:0]]
        while len(boxes):
            outcome = self.select(selection, self.setting, boxes, selection.front)
            selection = replace(selection, front=outcome.front)
            inspected = outcome.verdict.boxes
            assert isinstance(inspected, Inspected)
            kept = inspected.cover
            is_halved = inspected.live & (inspected.axis != NO_AXIS)
            is_fine_enough = inspected.live & ~is_halved
            kept.level[is_fine_enough] = max(level, last_level)

            stops_early = 2 * is_halved.sum() > most_boxes
            if stop_below_volume and level < last_level:
                volume = sum(part.volume(domain) for part in (*finished, kept))
                stops_early = stops_early or volume < stop_below_volume
            if stops_early:
                return Covered(UnevenCover.join([*finished, kept]), level, selection.front)

            finished.append(kept[~is_halved])
            boxes = region.within(kept[is_halved].halves(inspected.axis[is_halved]))
            level += 1
        cover = UnevenCover.join(finished).coarsened(last_level)
        return Covered(cover, last_level, selection.front)

    def _first_front(self, caution: Caution) -> Array:
        """Return the front that the first boxes are compared with, in the predictor's scale.

        It holds the pessimistic values of the evaluated designs and of the predicted optima. An
        optimum does not count where the model may fail, or with labels that were never tried.
        """
        predictor = self.predictor
        optima = self.optima[~predictor.may_break(self.optima)]
        optima = optima[~predictor.is_untried(optima)]
        forecast = predictor.forecast(optima, caution=caution)
        return front_of(evaluated_front(predictor), pessimistic_front(predictor, forecast))

    def _first_boxes(self, level: int) -> UnevenCover:
        """Return this level's cells within the linear constraints, cut until each has one label."""
        region = self.setting.region
        boxes = UnevenCover.like(Cover.of(region.cells(level), level))
        for j in np.flatnonzero(region.domain.unordered).tolist():
            while len(boxes) and boxes.depth[0, j] < region.domain.discrete[j].depth:
                boxes = region.within(boxes.halves(np.full(len(boxes), j)))
            boxes.level[:] = level  # these cuts do not count as levels
        return boxes
