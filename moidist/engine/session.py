"""A run whose model has answered: where the study stands, and keeping the store in step."""

import time
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Self

from moidist.errors import MoidistWarning, StoreError
from moidist.selection.findings import Setting
from moidist.status import Ending, Status
from moidist.store.journal import Journal
from moidist.study.fingerprint import Fingerprint
from moidist.study.records import Records
from moidist.study.snapshot import Snapshot
from moidist.study.stage import Stage

from .continuing import before_failures
from .dispatch.dispatcher import Dispatcher
from .dispatch.ledger import Ledger
from .levels.refining import Refiner
from .levels.selector import Selector
from .levels.subdivision import Contradicted, Subdivision
from .levels.surrogate import Surrogate
from .plausibility import never_met, require_untransposed
from .run import Run
from .stopping import Stopped

HEARTBEAT = 5.0  # seconds; a level may take a week, and `moidist status` should move meanwhile
CHECKED_LEVELS = 12  # by then there are enough points to notice a transposed Jacobian


class Session:
    def __init__(self, run: Run, on_progress: Callable[[int, int], None]) -> None:
        self.run, self.study, self.store = run, run.study, run.store
        self.stage = Stage.whole(run.study.domain, run.study.k, run.certifiable)
        self._since = self._noted_at = time.monotonic()
        self._ledger = self._open_ledger()
        self._dispatcher = Dispatcher(
            run.model,
            self._ledger,
            run.flights,
            run.stopper,
            run.options.max_evaluations,
            on_progress,
        )
        self._refiner: Refiner | None = None
        if run.model.is_surrogate:
            surrogate = Surrogate(
                self._dispatcher, self.store.refinements() if self.store else None
            )
            self._refiner = Refiner(surrogate, self._dispatcher, run.options)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        if error is not None:
            with suppress(StoreError):
                self._save(Status.FAILED, str(error).partition("\n")[0])

    def begin(self) -> bool:
        """Find out where the study stands. Returns whether that is a level in the store."""
        run, ledger = self.run, self._ledger
        self._take_over()
        stored = self._stored_stage()
        if stored:
            self.stage, self._dispatcher.unrecorded = stored, stored.unrecorded
        else:
            self.commit(run.inherited.first_stage(run.certifiable, ledger))
        if self._refiner:
            self.stage = self._refiner.take_up(self.stage, run.last_level)
        if self.stage.level == 0:
            self._dispatcher.expect(*run.opening(self.stage.certified))
        self._save(Status.RUNNING, "")
        return stored is not None

    def next_stage(self) -> Stage:
        run, study, refiner = self.run, self.study, self._refiner
        subdivision = Subdivision(
            Selector(self._dispatcher, study.signs, run.last_level),
            run.method(self.stage.certified),
            Setting(study.domain, study.known_traits, run.options.seed, refinable=bool(refiner)),
            refiner,
        )
        try:
            stage = subdivision.next_stage(self.stage)
        except Contradicted as evidence:
            warnings.warn(
                f"The evaluations contradict lipschitz: {evidence}. The certificate is withdrawn, "
                "and the cover is made again without the constant.",
                MoidistWarning,
                stacklevel=5,
            )
            stage = Stage.whole(study.domain, study.k, certified=False)
        if refiner:
            return replace(stage, refined=refiner.end_level())
        if stage.level <= CHECKED_LEVELS:
            require_untransposed(study.domain, self._ledger.records)
        return stage

    def commit(self, stage: Stage) -> None:
        dispatcher, now = self._dispatcher, time.monotonic()
        stage = stage.with_line(dispatcher.paid, now - self._since, self._full_solves())
        stage = replace(stage, unrecorded=dispatcher.unrecorded)
        self._ledger.save()
        if self.store:
            self._describe_if_changed()
            self.store.discard_after(stage.level)
            dispatcher.meanwhile(partial(self.store.commit, self.study, stage))
        self.stage, self._since = stage, now

    def finished(self) -> Snapshot:
        self._drain()
        status, message = self.stage.conclusion(self.run.last_level)
        if status == Status.INFEASIBLE:
            message += never_met(self._ledger.records, self.study.known_traits)
        if self.store and (last := self.store.levels()[-1]) > self.stage.level:
            message += f" The store goes on to level {last}, and keeps all."
        return self._snapshot(status, message)

    def stopped(self, stop: Stopped) -> Snapshot:
        """The last whole level, with the designs found since."""
        self._drain()
        found = self._ledger.records.all_designs(self.study.known_traits, self.study.signs)
        self.stage = self.stage.with_best_of(self.study.domain, found)
        message = self.run.explained(stop)
        if stop.status == Status.BUDGET and self.stage.cover.volume == 1:
            message = f"{message} {self.run.recommendation()}".rstrip()
        return self._snapshot(stop.status, message)

    def _take_over(self) -> None:
        """Write down the first answers, and those inherited from other studies."""
        for job, batch in self.run.early:
            self._dispatcher.settle(job, batch)
        for records in self.run.inherited.records(self._ledger):
            self._ledger.adopt(records)

    def _stored_stage(self) -> Stage | None:
        if self.store is None:
            return None
        stage = self.store.resume(self.study, self.run.last_level)
        if stage and self.run.options.retry_failures:
            stage = before_failures(self.study, self.store, stage)
            self.store.discard_after(stage.level)
            self._ledger.forgive()
        return stage

    def _drain(self) -> None:
        with suppress(Stopped):
            self._dispatcher.drain()

    def _snapshot(self, status: Status, message: str) -> Snapshot:
        if self._refiner and self._refiner.solves_left() == 0:
            message += " The full-order solves (max_full_solves) are used up."
        self._save(status, message)
        ending = self._ending(status, message)
        return Snapshot(self.study, self.stage, ending, self.run.store_name, self._ledger.records)

    def _save(self, status: Status, message: str) -> None:
        if self.store:
            self._ledger.save()
            self._describe_if_changed()
            self.store.note_run(self._ending(status, message), self.stage.level)

    def _ending(self, status: Status, message: str) -> Ending:
        return Ending(status, message, self._dispatcher.paid, self._full_solves())

    def _full_solves(self) -> int:
        return self._refiner.surrogate.solves() if self._refiner else 0

    def _open_ledger(self) -> Ledger:
        study, retries = self.study, self.run.options.retries
        if self.store is None:
            return Ledger(study.domain, study.known_traits, retries, None)
        study.code = self._code_without_state()
        self.store.describe(study)
        journal = self.store.journal(study)
        ledger = Ledger(study.domain, study.known_traits, retries, partial(self._record, journal))
        ledger.restore(journal.read(tidy=True))
        return ledger

    def _record(self, journal: Journal, records: Records) -> None:
        journal.append(records)
        if self.store and time.monotonic() - self._noted_at > HEARTBEAT:
            self.store.note_run(self._ending(Status.RUNNING, ""), self.stage.level)
            self._noted_at = time.monotonic()

    def _describe_if_changed(self) -> None:
        if self.store and (code := self._code_without_state()) != self.study.code:
            self.study.code = code
            self.store.describe(self.study)

    def _code_without_state(self) -> Fingerprint:
        """The fingerprint, less what the model has changed by running."""
        return self.study.code.without_state(Fingerprint.of(self.run.model.functions()))
