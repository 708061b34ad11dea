"""`trace` as a `Method`. This module is quick to import, so that reading a store needs no SciPy."""

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from moidist.errors import InputError
from moidist.methods.method import Conclusion, Desk, Method, Wanted, Workbench
from moidist.methods.plan import Round
from moidist.methods.stage import Stage
from moidist.space.columns import Array
from moidist.support.status import Status
from moidist.support.stopping import Stopped
from moidist.support.threads import one_thread
from moidist.table.queries import Queries, point_keys

from . import constants as const

if TYPE_CHECKING:
    from .tracing import Tracing

WAITING = "The trace waits for the answers at the pending points. Tell or withdraw those."


class TraceMethod(Method):
    """Runs a trace level by level. The points of a level are independent, and run in parallel."""

    can_pause = True
    needs_jacobian = True
    uses_constraint_gradients = True
    differences_constraints = True
    takes_array_equalities = True
    most_variables = const.MOST_VARIABLES
    takes_discrete = False
    takes_surrogate = True
    takes_tolerances = True

    def __init__(self, bench: Workbench) -> None:
        super().__init__(bench)
        self._tracing: Tracing | None = None  # once it has nothing left to do

    @staticmethod
    def adviser(desk: Desk) -> "TraceAdviser":
        return TraceAdviser(desk)

    def stages(self) -> Iterator[Stage]:
        from .refining import refined

        bench = self.bench
        if not self.stage.state and not self._seek_gradients():
            return
        refiner = bench.refiner(self.stage)
        while True:
            self._evaluate(self._own_points())
            tracing = self._taken_in(self.stage)
            if refiner:
                tracing = refined(tracing, self.stage, refiner, bench, self._taken_in)
            with bench.computing(), one_thread():
                tracing.choose(bench.settings.batch_size)
                stage = tracing.next_stage(self.stage)
            if tracing.has_news:
                yield replace(stage, refined=refiner.end_level() if refiner else None)
            if not len(self._own_points()):
                break
        self._tracing = tracing
        if len(tracing.wanted()):
            raise Stopped(Status.BUDGET, WAITING)

    def last_stage(self) -> Stage | None:
        if self._tracing is not None or self.bench.known.formulas.answer_form is None:
            return None
        self._tracing = self._taken_in(self.stage)
        with one_thread():
            return self._tracing.updated(self.stage)

    def conclusion(self, stop: Conclusion | None) -> Conclusion:
        if self._tracing:
            return self._tracing.conclusion(self.stage, stop)
        return stop or (Status.INFEASIBLE, "No feasible point was found.")

    def _taken_in(self, stage: Stage) -> "Tracing":
        from .tracing import Tracing

        bench = self.bench
        with bench.computing(), one_thread():
            return Tracing(bench.known, bench.settings, bench.plan, stage)

    def _seek_gradients(self) -> bool:
        """Evaluate until there is a point with gradients to start from. False if there is none."""
        tracing = self._taken_in(self.stage)
        x = tracing.unsloped_designs()
        while tracing.tracer is None:
            if not len(x):
                x = tracing.wanted()
            if not len(x):
                return False
            self._evaluate(x)
            x = x[:0]
            tracing = self._taken_in(self.stage)
            tracing.require_gradients()
        return True

    def _own_points(self) -> Array:
        """Return the points that the last stage waits for, without those that a user was given."""
        formulas = self.bench.known.formulas
        plan = self.bench.plan
        x = self.stage.state.get("awaited", np.empty((0, len(formulas.domain.names))))
        issued = set(point_keys(plan.as_chosen(formulas).x[sorted(plan.issued)]))
        return np.asarray(x[np.array([key not in issued for key in point_keys(x)], bool)])

    def _evaluate(self, x: Array) -> None:
        if len(x):
            self.bench.evaluate(Wanted.gradients(x))


class TraceAdviser:
    """Chooses a trace's points for ask and tell. Each answer moves its own node on."""

    def __init__(self, desk: Desk) -> None:
        self._desk = desk
        self._stage = desk.latest()
        self._tracing = self._taken_in()

    def hold(self, fixed: dict[int, float]) -> None:
        if fixed:
            raise InputError(
                'method="trace" moves all variables in each step. Fix some by equal bounds in a study '
                'that reuses this one, or use method="gp".'
            )

    def propose(self, count: int) -> int:
        desk = self._desk
        tracing = self._tracing
        with one_thread():
            tracing.choose(count - len(self._unplanned()))
            if tracing.tracer and tracing.has_news:
                self._stage = desk.commit(tracing.next_stage(self._stage), self.keeps)
        x = self._unplanned()[:count]
        if len(x):
            desk.plan.rounds.append(Round(Queries.at(x), sloped=True))
        return len(x)

    def shortage(self, count: int) -> str:
        if count:
            # A level has only as many points as can be chosen without the others' answers.
            return ""
        if len(self._tracing.wanted()):
            return WAITING
        return self.conclusion(self._stage, None)[1]

    def last_cover(self, last: Stage) -> Stage | None:
        if self._desk.known.formulas.answer_form is None:
            return None
        with one_thread():
            return self._tracing.updated(last)

    def is_done(self) -> bool:
        ahead = self._taken_in()
        with one_thread():
            ahead.choose(1)
        return not len(ahead.wanted())

    def keeps(self, step: int) -> bool:
        return False

    def conclusion(self, stage: Stage, stop: Conclusion | None) -> Conclusion:
        return self._tracing.conclusion(stage, stop)

    def _taken_in(self) -> "Tracing":
        from .tracing import Tracing

        desk = self._desk
        with one_thread():
            tracing = Tracing(desk.known, desk.settings, desk.plan, self._stage)
        tracing.require_gradients()
        return tracing

    def _unplanned(self) -> Array:
        """Return the points that the trace waits for, and that the plan does not have yet."""
        planned = set(point_keys(self._desk.plan.as_run(self._desk.known.formulas).x))
        x = self._tracing.wanted()
        return np.asarray(x[np.array([key not in planned for key in point_keys(x)], bool)])
