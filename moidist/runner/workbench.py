"""The `Workbench` of `solve`: the ledger, the dispatcher and the store, as a method uses them."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from moidist.diagnostics.advice import recommendation
from moidist.errors import InputError, MoidistWarning
from moidist.formulas.samples import AnswerForm
from moidist.methods.known import Known
from moidist.methods.levels import Levels
from moidist.methods.method import Settings, Wanted
from moidist.methods.stage import Stage
from moidist.models.calling.batch import Batch
from moidist.support.status import Status
from moidist.support.stopping import Stopped
from moidist.views.progress import Progress

from .budget import Budget
from .context import RunContext
from .default_method import projected_cost
from .dispatcher import Dispatcher
from .recorder import Recorder
from .refining import Refiner
from .scenarios import obtain_designs, partial_designs
from .selector import Selector, select_learnt
from .starting import refiner_for, seek_first_answer, take_up

if TYPE_CHECKING:
    from moidist.methods.gp.boxes.covering import Select


class RunWorkbench:
    """Evaluates a method's points, and deals with all that the model's first answer reveals."""

    def __init__(self, run: RunContext, recorder: Recorder, progress: Progress) -> None:
        self.lipschitz = run.model.lipschitz
        self.plan = recorder.plan
        self.is_new_study = not run.study.formulas.is_confirmed  # the model has never answered
        self._run = run
        self._recorder = recorder
        self._progress = progress
        self._formulas = run.study.formulas
        self._must_import_again = False
        self._refiner: Refiner | None = None
        budget = Budget(recorder.ledger, run.options.max_evaluations, run.options.max_cost)
        self.dispatcher = Dispatcher(
            run.model,
            recorder.ledger,
            run.pending,
            run.stopper,
            budget,
            self._on_progress,
            self._on_first_answer,
        )
        recorder.meanwhile = self.dispatcher.meanwhile

    @property
    def settings(self) -> Settings:
        return self._run.settings

    @property
    def known(self) -> Known:
        return self._recorder.designs

    @property
    def room(self) -> float:
        return float(np.floor(self.dispatcher.room / self._formulas.scenarios.runs_per_design))

    def evaluate(self, wanted: Wanted) -> None:
        self._run.stopper.check()
        self._recorder.save_plan()
        if self._refiner and not self.known.is_settled(wanted.queries.x).all():
            self._refiner.surrogate.restore()  # only now, as that may repeat full-order solves
        if self._formulas.scenarios:
            obtain_designs(self.dispatcher, wanted)
        else:
            self.dispatcher.obtain(wanted)
        self.catch_up()

    def complete_designs(self) -> None:
        """Run the designs from elsewhere in the scenarios that they lack, which is cheaper than new ones."""
        if self._formulas.scenarios and self._run.study.kind.can_pause:
            table = self.known.table
            queries = partial_designs(table[table.attempts == 0])
            everywhere = np.ones(len(queries), bool)
            self.evaluate(Wanted(queries, jacobian=everywhere, awaited=everywhere))

    def latest(self) -> Stage:
        return self._recorder.latest()

    @contextmanager
    def computing(self) -> Iterator[None]:
        self._run.stopper.check()
        with self.dispatcher.meanwhile(), self._run.stopper.abandonable():
            yield

    def select_on_model(self) -> Selector:
        return Selector(self.dispatcher, self.known)

    def select_on_predictor(self) -> "Select":
        return partial(select_learnt, self._run.pending.scheduler, self._run.stopper)

    def take_up(self, levels: Levels) -> bool:
        seek_first_answer(levels, self.dispatcher)
        if self._formulas.answer_form is None:
            return False
        self.require_suitable(self._formulas.answer_form)
        self.catch_up()
        take_up(levels, self._run, self._recorder, self.dispatcher)
        return True

    def refiner(self, stage: Stage) -> Refiner | None:
        self._refiner = refiner_for(self._run, self._recorder, self.dispatcher)
        if self._refiner:
            self._refiner.resume(stage.refined)
        return self._refiner

    def import_evaluations(self) -> None:
        """Take in the rows of `reuse` and `start` that are of use, by all that is known so far."""
        is_last_time = self._formulas.is_confirmed or self.room <= 0
        self._must_import_again = False
        for table in self._run.imported.tables(self.dispatcher.scheduler.perform, is_last_time):
            self._recorder.ledger.adopt(table)

    def catch_up(self) -> None:
        """Import again if the model has since answered for the first time, which may free more rows."""
        if self._must_import_again:
            self.import_evaluations()

    def recommendation(self) -> str:
        """Advise another method or batch size, for a study that has only just begun."""
        run = self._run
        if not self.is_new_study or run.model.is_surrogate or run.options.start is not None:
            return ""
        seconds_each = run.pending.pace.cost
        # One call of a vectorized model says little about the time for each of many points.
        if run.model.vectorized or not np.isfinite(seconds_each):
            seconds_each = 0.0
        slots = run.pending.scheduler.slots()
        return recommendation(run.options, self._formulas.region, seconds_each, slots)

    def _on_first_answer(self, answer_form: AnswerForm, batch: Batch) -> None:
        """Hold the method and the reused rows against the form of the model's first answer."""
        self.require_suitable(answer_form)
        for sheet in self._run.imported.sheets:
            sheet.require_objectives(answer_form.k)
        if advice := self.recommendation():
            self._progress.show(advice)
        incomplete_rows = self._recorder.ledger.confirm(answer_form, batch.table)
        self._require_no_array_equality()
        self._must_import_again = not incomplete_rows
        if incomplete_rows:
            warnings.warn(
                f"{incomplete_rows:,} earlier evaluations are left out, as they lack the constraints or "
                "error bounds that come with the model's answer. Give their sheet the columns that "
                "`moidist export` writes.",
                MoidistWarning,
                stacklevel=2,
            )

    def _on_progress(self, paid: int, left: int) -> None:
        """Show progress, and stop a run that nobody has limited once it proves too long."""
        self._progress.evaluating(paid, left)
        run = self._run
        seconds_each = run.pending.pace.least_cost
        if not run.options.may_stop_early or seconds_each is None or run.model.vectorized:
            return
        run.options.may_stop_early = False
        slots = run.pending.scheduler.slots()
        if reason := projected_cost(run.options, run.model, seconds_each, slots):
            run.study.is_method_open = True
            raise Stopped(Status.BUDGET, reason)

    def require_suitable(self, answer_form: AnswerForm) -> None:
        """Refuse answers of a form that the method cannot use, once the method is settled."""
        if self._run.options.awaits_gradients:
            return
        if not self._run.study.kind.takes_array_equalities:
            self._formulas.require_no_array_equality(answer_form, self.settings.method)
        if self._run.study.kind.needs_jacobian and not answer_form.has_jacobian:
            raise InputError(
                f'method="{self.settings.method}" needs gradients. Give the problem a jacobian, return '
                'one in an Evaluation, or use method="auto".'
            )

    def _require_no_array_equality(self) -> None:
        """Refuse an equality in every scenario, which is one on an array, unless the method takes it."""
        run = self._run
        designs = run.study.design_formulas
        if not (run.study.kind.takes_array_equalities or run.options.awaits_gradients):
            designs.require_no_array_equality(designs.known_form, self.settings.method)
