"""One run of a study: its store, its cluster and its evaluations, opened and closed together."""

import time
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from functools import partial

from ..boxes.cover import State
from ..boxes.table import Array
from ..errors import InputError, MoidistWarning, StoreError
from ..fingerprint import Fingerprint
from ..options import Options
from ..problem import Problem
from ..records import Records
from ..result import Result
from ..selection.findings import Method, Setting, Traits
from ..selection.methods import method_for
from ..stage import Level, Stage
from ..status import Ending, Status
from ..store.journal import Journal
from ..store.store import Store
from ..study import Study
from ..views.progress import Progress, progress_for
from . import inheritance
from .dispatch import Dispatcher
from .ledger import Ledger
from .level import Selector
from .placement import scheduler_for
from .plausibility import never_met, require_untransposed
from .refining import Refiner
from .stopping import Stopped, Stopper
from .subdivision import Contradicted, Subdivision
from .surrogate import Surrogate


@contextmanager
def session_for(problem: Problem, options: Options) -> Iterator["Session"]:
    last_level = options.last_level(problem.domain)
    study = Study.of(problem, options)
    inheritance.require_startable(study, options.start, last_level)
    with ExitStack() as stack:
        stopper = stack.enter_context(Stopper(options.max_time))
        store = None if options.store is None else Store(options.store)
        if store is not None:
            stack.enter_context(store.writing())
            inheritance.continue_study(study, store, options.trust_model)
            inheritance.require_same_branch(store, options.start, last_level)
        scheduler = stack.enter_context(scheduler_for(problem, options, stopper))
        progress = stack.enter_context(progress_for(options.progress, last_level))
        dispatcher = Dispatcher(
            problem, scheduler, stopper, options.max_evaluations, progress.evaluating
        )
        session = Session(options, study, store, dispatcher, progress, last_level)
        try:
            yield session
        except BaseException as error:
            with suppress(StoreError):
                session.save(Status.FAILED, str(error).partition("\n")[0])
            raise


class Session:
    def __init__(
        self,
        options: Options,
        study: Study,
        store: Store | None,
        dispatcher: Dispatcher,
        progress: Progress,
        last_level: int,
    ) -> None:
        self.options, self.study, self.store, self.last_level = options, study, store, last_level
        self.dispatcher, self.progress = dispatcher, progress
        self.problem, self.stopper = dispatcher.problem, dispatcher.stopper
        certified = self.problem.lipschitz is not None and options.method == "auto"
        self.stage = Stage.whole(study.domain, study.k, certified)
        self._ledger: Ledger | None = None
        self._refiner: Refiner | None = None
        if self.problem.is_surrogate:
            surrogate = Surrogate(dispatcher, store.refinements() if store else None)
            self._refiner = Refiner(surrogate, dispatcher, options)
        self._since = self._noted_at = time.monotonic()

    @property
    def method(self) -> Method:
        options, traits, proven = self.options, self.study.traits, None
        if self.stage.certified:
            counts = (traits.k, len(traits.equality)) if traits else (None, 0)
            proven = self.problem.slope_bounds(*counts)
        return method_for(options.method, options.recover, options.adaptive, proven)

    def begin(self) -> None:
        """Find out where the study stands. In a new one, that takes the model's first answer."""
        study, options, store = self.study, self.options, self.store
        inherited = inheritance.Inheritance(study, options, self.problem.is_surrogate)
        if study.traits is None:
            study.traits = inherited.traits or self._first_answer(inherited)
        if self.method.images and not study.traits.has_jacobian:
            raise InputError(
                f'method="{options.method}" needs gradients. Give the problem a jacobian, return '
                'one in an Evaluation, or use method="auto".'
            )
        self._open_ledger()
        for records in inherited.records(self.dispatcher.ledger):
            self.dispatcher.ledger.adopt(records)

        resumed = store and store.resume(study, self.last_level)
        if store and resumed and options.retry_failures:
            resumed = inheritance.before_failures(study, store, resumed)
            store.discard_after(resumed.level)
            self.dispatcher.ledger.forgive()
        if resumed:
            self.stage, self.dispatcher.unrecorded = resumed, resumed.unrecorded
            self.progress.resumed(resumed.history)
        else:
            self.commit(inherited.first_stage(self.stage.certified, self.dispatcher.ledger))
        if self._refiner:
            self.stage = self._refiner.take_up(self.stage, self.last_level)
        if self.stage.level == 0:
            self.dispatcher.expect(*self._opening())
        self.save(Status.RUNNING, "")

    def next_stage(self) -> Stage:
        study, refiner = self.study, self._refiner
        assert study.traits is not None
        setting = Setting(study.domain, study.traits, self.options.seed, refinable=bool(refiner))
        selector = Selector(self.dispatcher, study.signs, self.last_level)
        try:
            stage = Subdivision(selector, self.method, setting, refiner).next_stage(self.stage)
        except Contradicted as evidence:
            warnings.warn(
                f"The evaluations contradict lipschitz: {evidence}. The certificate is withdrawn, "
                "and the cover is made again without the constant.",
                MoidistWarning,
                stacklevel=4,
            )
            stage = Stage.whole(study.domain, study.k, certified=False)
        if refiner:
            return replace(stage, refined=refiner.end_level())
        if stage.level <= 12:
            require_untransposed(study.domain, self.dispatcher.ledger.records)
        return stage

    def commit(self, stage: Stage) -> None:
        cover, now = stage.cover, time.monotonic()
        line = Level(
            stage.level,
            len(cover),
            int((cover.state == State.FROZEN).sum()),
            int(cover.unresolved.sum()),
            cover.volume,
            float(stage.designs.value_error.max(initial=0)),
            self.dispatcher.paid,
            now - self._since,
            self._full_solves(),
        )
        history = (*(past for past in stage.history if past.level < stage.level), line)
        stage = replace(stage, history=history, unrecorded=self.dispatcher.unrecorded)
        self.dispatcher.ledger.save()
        if self.store:
            self._forget_state()
            self.store.discard_after(stage.level)
            self.dispatcher.meanwhile(partial(self.store.commit, self.study, stage))
        self.stage, self._since = stage, now
        if stage.level:
            self.progress.done(history)

    def stopped(self, stop: Stopped) -> Result:
        """The last whole level, with the designs found since."""
        with suppress(Stopped):
            self.dispatcher.drain()
        if self._ledger is not None:
            found = self._ledger.records.all_designs(self._ledger.traits, self.study.signs)
            self.stage = self.stage.with_designs(self.study.domain, found)
        advice = " Run again to resume." if self.store else " Give a store to be able to resume."
        return self.finished(stop.status, stop.message + advice * (stop is self.stopper.reason))

    def finished(self, status: Status, message: str) -> Result:
        with suppress(Stopped):
            self.dispatcher.drain()
        if self._refiner and self._refiner.solves_left() == 0:
            message += " The full-order solves (max_full_solves) are used up."
        if status == Status.INFEASIBLE and self._ledger is not None:
            message += never_met(self._ledger.records, self._ledger.traits)
        self.save(status, message)
        records = self._ledger.records if self._ledger else None
        where = self.store.name if self.store else None
        return Result(self.study, self.stage, self._ending(status, message), where, records)

    def save(self, status: Status, message: str) -> None:
        if self._ledger is not None and self.store:
            self._ledger.save()
            self._forget_state()
            self.store.note_run(self._ending(status, message), self.stage.level)

    def _ending(self, status: Status, message: str) -> Ending:
        return Ending(status, message, self.dispatcher.paid, self._full_solves())

    def _full_solves(self) -> int:
        return self._refiner.surrogate.solves() if self._refiner else 0

    def _opening(self) -> tuple[Array, Array]:
        domain, traits = self.study.domain, self.study.traits
        unit, jacobian = self.method.opening(domain.n, self.last_level, self.options.seed)
        return domain.place(unit), jacobian & (traits is None or traits.has_jacobian)

    def _first_answer(self, inherited: inheritance.Inheritance) -> Traits:
        return self.dispatcher.first_answer(*inherited.unknown(*self._opening()))

    def _open_ledger(self) -> None:
        study, store = self.study, self.store
        assert study.traits is not None
        journal = store and store.journal(study)
        write = partial(self._record, journal) if journal else None
        self._ledger = Ledger(study.domain, study.traits, self.options.retries, write)
        if store and journal:
            study.code = study.code.without_state(Fingerprint.of(self.problem.functions()))
            store.describe(study)
            self._ledger.restore(journal.read(tidy=True))
        self.dispatcher.ledger = self._ledger

    def _record(self, journal: Journal, records: Records) -> None:
        journal.append(records)
        # A level may take a week, and `moidist status` should move meanwhile.
        if self.store and time.monotonic() - self._noted_at > 5:
            self.store.note_run(self._ending(Status.RUNNING, ""), self.stage.level)
            self._noted_at = time.monotonic()

    def _forget_state(self) -> None:
        """Take out of the fingerprint what the model has changed by running."""
        code = self.study.code.without_state(Fingerprint.of(self.problem.functions()))
        if self.store and code != self.study.code:
            self.study.code = code
            self.store.describe(self.study)
