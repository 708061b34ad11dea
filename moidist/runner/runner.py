"""The loop of `solve`, for any method: begin, commit each stage that it yields, and end."""

from collections.abc import Iterator
from contextlib import suppress

from moidist.diagnostics.plausibility import never_met, require_untransposed
from moidist.diagnostics.remarks import Remarks
from moidist.errors import StoreError
from moidist.methods.method import Conclusion
from moidist.methods.stage import Stage
from moidist.study.snapshot import Snapshot
from moidist.support.status import Cost, Ending, Status
from moidist.support.stopping import OutOfBudget, Stopped
from moidist.support.wording import percent
from moidist.views.progress import Progress

from .context import RunContext
from .first_look import look_for_gradients, settle_on_answers
from .recorder import Recorder
from .rescue import rescue
from .spot_checks import SpotChecks
from .workbench import RunWorkbench

CHECKED_STEPS = 12  # by then there are enough points to notice a transposed Jacobian


class Runner:
    """One run of a study."""

    def __init__(self, run: RunContext, progress: Progress) -> None:
        self._run = run
        self._progress = progress
        self._formulas = run.study.formulas
        self._recorder = Recorder(run.study, run.store, run.options.retries, run.model.functions())
        self._ledger = self._recorder.ledger
        self._designs = self._recorder.designs
        self._bench = RunWorkbench(run, self._recorder, progress)
        self._spot_checks = SpotChecks(run, self._bench.dispatcher)
        self._remarks = Remarks(self._designs.formulas)
        self._recorded_before = self._ledger.recorded
        if not run.options.awaits_gradients:
            run.imported.hand_over_pending(self._recorder.plan, self._designs)
        self._method = run.study.kind(self._bench)

    def run(self) -> Snapshot:
        """Run the method until it is done or stopped. After an error, all evaluations are saved."""
        stop = None
        try:
            try:
                self._work()
            except Stopped as stopped:
                stop = stopped
            return self._end(stop)
        except BaseException as error:
            # The next run tries the failures of a FAILED one afresh. That is not for a model which
            # merely ran out of budget before its first success.
            was_cut_short = isinstance(stop, OutOfBudget) and not self._formulas.is_confirmed
            status = Status.BUDGET if was_cut_short else Status.FAILED
            with suppress(StoreError):
                self._note(status, str(error).partition("\n")[0])
            if isinstance(error, Exception):
                rescue(error, self._run, self._recorder)
            raise

    def _work(self) -> None:
        """Check and take in earlier evaluations, then commit each stage that the method yields."""
        self._announce_method()
        self._reset_failures()
        self._spot_checks.check_sheets()
        self._bench.import_evaluations()
        self._spot_checks.check_stores(self._earlier_cost())
        if self._run.options.awaits_gradients:
            self._settle_method()
        self._bench.complete_designs()
        method = self._method
        if not method.prepare():
            return
        self._note(Status.RUNNING, "")
        if method.is_resumed:
            self._progress.resumed(method.stage.history)
        self._stop_if_good_enough()
        for stage in method.stages():
            self._commit(stage)
            self._progress.done(method.stage.history)
            self._stop_if_good_enough()

    def _stop_if_good_enough(self) -> None:
        wanted = self._run.options.remaining_gain
        gain = self._method.stage.remaining_gain
        if wanted is not None and gain is not None and gain <= wanted:
            message = f"No more than {percent(wanted)} of the hypervolume may be missing (remaining_gain)."
            raise Stopped(Status.FINISHED, message)

    def _announce_method(self) -> None:
        run = self._run
        self._progress.last_level = run.settings.last_level if run.study.kind.keeps_levels else None
        if run.choice:
            self._progress.show(run.choice)

    def _settle_method(self) -> None:
        """Let the model's first answer decide on the method."""
        run = self._run
        bench = self._bench
        look_for_gradients(bench)
        settle_on_answers(run, bench.dispatcher)
        if self._formulas.answer_form:
            bench.require_suitable(self._formulas.answer_form)
        if run.study.kind.can_pause:
            run.imported.hand_over_pending(self._recorder.plan, self._designs)
        self._method = run.study.kind(bench)
        self._announce_method()
        if advice := bench.recommendation():
            self._progress.show(advice)

    def _reset_failures(self) -> None:
        """Let failed points be tried afresh if the user asks, or if the model has never worked.

        A method with stored levels does that itself, as it must also redo the levels they touched.
        """
        run = self._run
        is_new = self._bench.is_new_study
        last_run = run.store.last_run() if run.store else None
        if run.options.retry_failures and (is_new or not self._method.keeps_levels):
            self._ledger.reset_failures()
        elif is_new and last_run and last_run[0].status == Status.FAILED:
            self._ledger.reset_failures(told=False)

    def _commit(self, stage: Stage) -> None:
        if stage.step <= CHECKED_STEPS and not self._run.model.is_surrogate:
            require_untransposed(self._designs.table.finest, self._designs.formulas)
        self._method.stage = self._recorder.commit(stage, self._method.keeps)
        self._remark(is_last=False)

    def _end(self, stop: Stopped | None) -> Snapshot:
        """Wait for the evaluations under way, commit a last stage, and record how the run ended."""
        method = self._method
        with suppress(Stopped):
            self._bench.dispatcher.drain()
            self._bench.dispatcher.require_working()
        try:
            self._bench.catch_up()
            is_settled = not self._run.options.awaits_gradients
            if stage := is_settled and method.last_stage():
                self._commit(stage)
        except Stopped as interruption:
            stop = interruption
        if stop:
            method.stage = method.with_late_designs(
                method.stage, self._designs.formulas, self._designs.table
            )
        status, message = self._conclusion(stop)
        sentences = [message, *self._afterwords(status)]
        ending = self._note(status, " ".join(filter(None, sentences)))
        self._remark(is_last=True)
        return self._recorder.snapshot(method.stage, ending)

    def _conclusion(self, stop: Stopped | None) -> Conclusion:
        if stop and self._run.options.awaits_gradients:
            return stop.status, self._explained(stop)
        if stop:
            return self._method.conclusion((stop.status, self._explained(stop)))
        tried = len(self._ledger.table)
        if self._formulas.answer_form is None and tried:
            return Status.INFEASIBLE, (
                f"No feasible point was found: all {tried:,} that were tried violate a constraint, and "
                "the model has no value there. Check the constraints and limits, or narrow the bounds."
            )
        return self._method.conclusion(None)

    def _explained(self, stop: Stopped) -> str:
        """Return the message of a stop, with what to do next if the time or a signal caused it."""
        if isinstance(stop, OutOfBudget):
            return self._bench.dispatcher.budget.message()
        if stop is not self._run.stopper.reason:
            return stop.message
        advice = "Run again to resume." if self._run.store else "Give a store to be able to resume."
        return f"{stop.message} {advice}"

    def _afterwords(self, status: Status) -> Iterator[str]:
        """Yield further sentences for the result's message. Some may be empty."""
        run = self._run
        method = self._method
        stage = method.stage
        if not len(stage.designs):
            yield never_met(self._designs.table.finest, self._designs.formulas).lstrip()
        dropped_nothing = status == Status.BUDGET and stage.cover.volume(run.study.domain) == 1
        if dropped_nothing and method.keeps_levels and not run.study.is_method_open:
            yield self._bench.recommendation()
        if run.store:
            last_step = max(run.store.checkpoints(run.study).steps(), default=0)
            if last_step > stage.step:
                yield f"The store goes on to level {last_step}, and keeps all."
        fidelities = self._formulas.fidelity_names
        if len(fidelities) > 1 and not method.uses_fidelities:
            yield (
                f'Only the fidelity {fidelities[0]} was used; method="gp" learns from the others too.'
            )
        yield run.choice

    def _remark(self, is_last: bool) -> None:
        """Warn of what the evaluations suggest about the problem, if this run has added any."""
        has_news = self._ledger.recorded > self._recorded_before and self._formulas.answer_form
        if has_news and self._method.has_seen_enough(is_last):
            self._remarks.look(self._designs.table.finest, self._method.learnt, is_last)

    def _earlier_cost(self) -> Cost | None:
        """Return what one evaluation took in earlier runs, as noted or as the history suggests."""
        history = self._method.stage.history
        evaluations = history[-1].evaluations
        if self._recorder.cost or not evaluations:
            return self._recorder.cost
        return Cost(sum(line.seconds for line in history) / evaluations, 0.0)

    def _note(self, status: Status, message: str) -> Ending:
        return self._recorder.note(status, message, self._run.pending.pace.single)
