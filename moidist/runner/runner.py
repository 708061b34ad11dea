"""The loop of `solve`: evaluate what the method asks for, commit what it makes, and end."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial

import numpy as np

from moidist.diagnostics.advice import recommendation
from moidist.diagnostics.plausibility import never_met, require_untransposed
from moidist.diagnostics.remarks import Remarks
from moidist.errors import InputError, MoidistWarning, StoreError
from moidist.formulas.samples import Traits
from moidist.methods.auto.method import first_level
from moidist.methods.levels import Levels
from moidist.methods.method import Method
from moidist.methods.stage import Stage
from moidist.models.calling.batch import Batch
from moidist.study.options import NEED_JACOBIAN
from moidist.study.snapshot import Snapshot
from moidist.support.status import Cost, Ending, Status
from moidist.support.stopping import OutOfBudget, Stopped
from moidist.views.progress import Progress

from .budget import Budget
from .context import RunContext
from .default_method import projected_cost
from .dispatcher import Dispatcher
from .recorder import Recorder
from .refining import Refiner
from .rescue import rescue
from .selector import Selector, select_learnt
from .spot_checks import SpotChecks
from .starting import seek_first_answer, take_up

CHECKED_STEPS = 12  # by then there are enough points to notice a transposed Jacobian


class Runner:
    def __init__(self, run: RunContext, progress: Progress) -> None:
        self._run, self._progress, self._formulas = run, progress, run.study.formulas
        self._recorder = recorder = Recorder(
            run.study, run.store, run.options.retries, run.model.functions()
        )
        self._ledger = recorder.ledger
        self._dispatcher = Dispatcher(
            run.model,
            self._ledger,
            run.pending,
            run.stopper,
            Budget(self._ledger, run.options.max_evaluations, run.options.max_cost),
            self._on_progress,
            self._confirm,
        )
        recorder.meanwhile = self._dispatcher.meanwhile
        self._checks, self._remarks = SpotChecks(run, self._dispatcher), Remarks(self._formulas)
        self._paid_before, self._is_new = self._ledger.recorded, not self._formulas.is_confirmed
        self._imports_again = False
        run.imported.hand_over_pending(recorder.plan, self._ledger)
        self._method = self._chosen_method()

    def run(self) -> Snapshot:
        stop = None
        try:
            try:
                self._loop()
            except Stopped as stopped:
                stop = stopped
            return self._end(stop)
        except BaseException as error:
            # A model that had no chance to work keeps its failures; one that does not work does not.
            cut_short = isinstance(stop, OutOfBudget) and not self._formulas.is_confirmed
            with suppress(StoreError):
                self._note(
                    Status.BUDGET if cut_short else Status.FAILED, str(error).partition("\n")[0]
                )
            if isinstance(error, Exception):
                rescue(error, self._run, self._recorder)
            raise

    def _loop(self) -> None:
        method, dispatcher = self._method, self._dispatcher
        if not self._begin():
            return
        while (wanted := method.ask(dispatcher.room)) is not None:
            self._run.stopper.check()
            self._recorder.save_plan()
            dispatcher.obtain(wanted)
            self._catch_up()
            if stage := method.cover():
                self._commit(stage)
                self._progress.done(method.stage.history)

    def _chosen_method(self) -> Method:
        run, ledger = self._run, self._ledger
        if not run.study.is_learnt:
            return Levels(ledger, run.settings, Selector(self._dispatcher), run.model.lipschitz)
        from moidist.methods.gp.planner import Planner  # SciPy is slow to import

        select = partial(select_learnt, run.pending.scheduler, run.stopper)
        return Planner(
            ledger,
            run.settings,
            self._recorder.plan,
            self._recorder.latest(),
            select,
            self._computing,
        )

    def _begin(self) -> bool:
        """Returns whether the method can go to work."""
        run, method, ledger = self._run, self._method, self._ledger
        last = run.store and run.store.last_run()
        if run.options.retry_failures and (self._is_new or run.study.is_learnt):
            ledger.reset_failures()
        elif self._is_new and last and last[0].status == Status.FAILED:
            ledger.reset_failures(told=False)  # the model did not work: no fault of the points
        if run.choice:
            self._progress.show(run.choice)
        self._checks.check_sheets()
        self._import()
        self._checks.check_stores(self._cost())
        resumed = bool(method.stage.step)
        if isinstance(method, Levels):
            seek_first_answer(method, self._dispatcher)
            if self._formulas.traits is None:
                return False
            self._require_jacobian(self._formulas.traits)
            self._catch_up()
            resumed = take_up(method, run, self._recorder, self._dispatcher)
        self._note(Status.RUNNING, "")
        if resumed:
            self._progress.resumed(method.stage.history)
        return True

    def _end(self, stop: Stopped | None) -> Snapshot:
        method, formulas, run = self._method, self._formulas, self._run
        with suppress(Stopped):
            self._dispatcher.drain()
            self._dispatcher.require_working()
        try:
            self._catch_up()
            if stage := method.last_cover():
                self._commit(stage)
        except Stopped as interruption:
            stop = interruption
        stage = (
            method.stage.with_best_of(formulas, self._ledger.table, run.study.is_learnt)
            if stop
            else method.stage
        )
        method.stage = stage
        status, message = method.conclusion((stop.status, self._explained(stop)) if stop else None)
        if formulas.traits is None and stop is None and len(self._ledger.table):
            status = Status.INFEASIBLE
            message = (
                f"No feasible point was found: all {len(self._ledger.table):,} that were tried violate "
                "a constraint, and the model has no value there. Check the constraints and limits, or "
                "narrow the bounds."
            )
        ending = self._note(status, " ".join(filter(None, [message, *self._afterwords(status)])))
        self._remark(last=True)
        return self._recorder.snapshot(stage, ending)

    def _afterwords(self, status: Status) -> Iterator[str]:
        run, stage = self._run, self._method.stage
        if not len(stage.designs):
            yield never_met(self._ledger.table.finest, self._formulas).lstrip()
        if (
            status == Status.BUDGET
            and stage.cover.volume(run.study.domain) == 1
            and not (run.study.is_learnt or run.study.is_method_open)
        ):
            yield self._recommendation()
        if (
            run.store
            and (last := max(run.store.checkpoints(run.study).steps(), default=0)) > stage.step
        ):
            yield f"The store goes on to level {last}, and keeps all."
        if len(names := self._formulas.fidelity_names) > 1 and not run.study.is_learnt:
            yield f'Only the fidelity {names[0]} was used; method="gp" learns from the others too.'
        refiner = getattr(self._method, "refiner", None)
        if isinstance(refiner, Refiner) and refiner.solves_left() == 0:
            yield "The full-order solves (max_full_solves) are used up."
        yield run.choice

    def _commit(self, stage: Stage) -> None:
        if stage.step <= CHECKED_STEPS and not self._run.model.is_surrogate:
            require_untransposed(self._ledger.table.finest, self._formulas)
        self._recorder.commit(self._method, stage)
        self._remark(last=False)

    def _confirm(self, traits: Traits, batch: Batch) -> None:
        """The model has answered for the first time."""
        self._require_jacobian(traits)
        for sheet in self._run.imported.sheets:
            sheet.require_objectives(traits.k)
        if advice := self._recommendation():
            self._progress.show(advice)
        self._imports_again = True
        if lacking := self._ledger.confirm(traits, batch.table):
            warnings.warn(
                f"{lacking:,} earlier evaluations are left out, as they lack the constraints or error "
                "bounds that come with the model's answer. Give their sheet the columns that `moidist "
                "export` writes.",
                MoidistWarning,
                stacklevel=2,
            )
            self._imports_again = False

    def _catch_up(self) -> None:
        """With what the first answer has shown."""
        if self._imports_again:
            self._import()

    def _import(self) -> None:
        imported = self._run.imported
        is_last = self._formulas.is_confirmed or self._dispatcher.room <= 0
        self._imports_again = False
        for table in imported.tables(self._dispatcher.scheduler.perform, is_last):
            self._ledger.adopt(table)

    def _on_progress(self, paid: int, left: int) -> None:
        """Show it, and stop once it is clear that a run which nobody has limited would take too long."""
        self._progress.evaluating(paid, left)
        run = self._run
        seconds_each = run.pending.pace.least_cost
        if run.options.may_stop_early and seconds_each is not None and not run.model.vectorized:
            run.options.may_stop_early = False
            slots = run.pending.scheduler.slots()
            if reason := projected_cost(run.options, run.model, seconds_each, slots):
                run.study.is_method_open = True
                raise Stopped(Status.BUDGET, reason)

    def _require_jacobian(self, traits: Traits) -> None:
        if (method := self._run.options.method) in NEED_JACOBIAN and not traits.has_jacobian:
            raise InputError(
                f'method="{method}" needs gradients. Give the problem a jacobian, return '
                'one in an Evaluation, or use method="auto".'
            )

    def _recommendation(self) -> str:
        """Of another method, for a study that has only just begun."""
        run = self._run
        if not self._is_new or run.model.is_surrogate or run.options.start is not None:
            return ""
        seconds, slots = run.pending.pace.cost, run.pending.scheduler.slots()
        # One call of a vectorized model says little about the time for each of many points.
        measured = seconds if seconds < np.inf and not run.model.vectorized else 0.0
        return recommendation(run.options, self._formulas.region, measured, slots)

    def _remark(self, last: bool) -> None:
        """Only a run that has evaluated something has anything new to say."""
        stage, study = self._method.stage, self._run.study
        ripe = stage.learnt if study.is_learnt else last or stage.level >= first_level(study.domain)
        if ripe and self._ledger.recorded > self._paid_before and self._formulas.traits:
            self._remarks.look(self._ledger.table.finest, stage.learnt, last)

    def _explained(self, stop: Stopped) -> str:
        if isinstance(stop, OutOfBudget):
            return self._dispatcher.budget.message()
        advice = "Run again to resume." if self._run.store else "Give a store to be able to resume."
        return f"{stop.message} {advice}" if stop is self._run.stopper.reason else stop.message

    def _cost(self) -> Cost | None:
        history = self._method.stage.history
        paid = history[-1].evaluations
        return self._recorder.cost or (
            Cost(sum(h.seconds for h in history) / paid, 0.0) if paid else None
        )

    def _note(self, status: Status, message: str) -> Ending:
        return self._recorder.note(status, message, self._run.pending.pace.single)

    @contextmanager
    def _computing(self) -> Iterator[None]:
        self._run.stopper.check()
        with self._dispatcher.meanwhile(), self._run.stopper.abandonable():
            yield
