"""`gp` as a `Method`. This module is quick to import, so that reading a store needs no SciPy."""

from collections.abc import Iterator
from contextlib import nullcontext
from dataclasses import replace

import numpy as np

from moidist.formulas.formulas import Formulas
from moidist.formulas.samples import Designs
from moidist.methods.gp import constants as const
from moidist.methods.method import Adviser, Conclusion, Desk, Method, Workbench
from moidist.methods.selection.constants import EQUALITY_TOLERANCE
from moidist.methods.selection.dominance import dominated, front_of, undominated
from moidist.methods.stage import Stage
from moidist.space.points import digest
from moidist.space.uneven import UnevenCover
from moidist.table.table import Table

from .learnt import Learnt
from .observations import Suspicion


class GaussianProcessMethod(Method):
    """Runs the `Planner`, which ask and tell also use, with the runner evaluating its points."""

    predicts = True
    can_pause = True
    uses_fidelities = True
    takes_tolerances = True
    uses_constraint_gradients = True

    def __init__(self, bench: Workbench) -> None:
        from .planner import Planner

        super().__init__(bench)
        select = bench.select_on_predictor()
        self._planner = Planner(bench.known, bench.settings, bench.plan, select, bench.computing)

    @staticmethod
    def adviser(desk: Desk) -> Adviser:
        from .planner import Planner

        return Planner(desk.known, desk.settings, desk.plan, desk.select_on_predictor, nullcontext)

    @staticmethod
    def default_max_boxes(ordered_variables: int) -> int:
        return max(const.BOX_NUMBERS // max(ordered_variables, 2) ** 2, const.FEWEST_BOXES)

    @staticmethod
    def with_late_designs(stage: Stage, formulas: Formulas, table: Table) -> Stage:
        """Replace a stage's designs by the best among the evaluations.

        A learnt cover is an estimate and an evaluation a fact, so each design keeps its box. An
        outlier that may be too good is a design, but dominates nothing until it is checked.
        """
        if formulas.answer_form is None:
            return stage
        domain = formulas.domain
        feasible = formulas.designs(table, EQUALITY_TOLERANCE)
        suspicion = np.zeros(len(feasible), int)
        if learnt := Learnt.from_stage(stage):
            suspicion = learnt.observations.suspicion_at(domain.unit(feasible.x))
        trusted = feasible[suspicion == Suspicion.NONE]
        trusted = trusted[undominated(trusted.f, trusted.value_error)]
        front = front_of(trusted.worst)
        unchecked = feasible[suspicion == Suspicion.BETTER]
        designs = Designs.join([trusted, unchecked[~dominated(unchecked.best, front)]])
        cover = UnevenCover.like(stage.boxes).including(domain, designs.x, stage.level)
        _, distinct_rows = np.unique(digest(designs.x), return_index=True)
        designs = designs[distinct_rows]
        designs = designs[designs.f[:, 0].argsort(kind="stable")]
        return replace(stage, cover=cover, designs=designs, front=front)

    def stages(self) -> Iterator[Stage]:
        while (wanted := self._planner.ask(self.bench.room)) is not None:
            self.bench.evaluate(wanted)
            if stage := self._planner.cover(self.stage):
                yield stage

    def last_stage(self) -> Stage | None:
        return self._planner.last_cover(self.stage)

    def keeps(self, step: int) -> bool:
        return self._planner.keeps(step)

    def conclusion(self, stop: Conclusion | None) -> Conclusion:
        return self._planner.conclusion(self.stage, stop)

    @property
    def learnt(self) -> Learnt | None:
        return self._planner.learnt or Learnt.from_stage(self.stage)

    def has_seen_enough(self, is_last: bool) -> bool:
        return self.learnt is not None
