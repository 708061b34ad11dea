"""Keeping the store in step with a study, whoever runs the model."""

import time
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import replace
from typing import Any

from moidist.methods.plan import Plan
from moidist.methods.stage import Stage
from moidist.store.plans import StoredPlan
from moidist.store.store import Store
from moidist.study.description import Description
from moidist.study.fingerprint import Fingerprint
from moidist.study.snapshot import Snapshot
from moidist.support.status import Cost, Ending, Status
from moidist.table.queries import Queries
from moidist.table.table import Table

from .ledger import Ledger

HEARTBEAT = 5.0  # seconds; a level may take a week, and `moidist status` should move meanwhile
WALK_SHARE = 0.02  # of a run's time that may go into fingerprints


class Recorder:
    """Owns the `Ledger`, and is the only writer of the store."""

    def __init__(
        self,
        study: Description,
        store: Store | None,
        retries: int | None,
        functions: dict[str, Any],
        read_only: bool = False,
    ) -> None:
        """`functions` are the user's, if they run: what they change by that is no edit.

        With `read_only`, the study is read from the store, and all changes stay in memory.
        """
        self.study = study
        self._functions = functions
        self._source = store
        self._store = None if read_only else store
        self.ledger = Ledger(study.formulas, retries, self._record if self._store else None)
        self.designs = study.designs_among(self.ledger)
        self.level = 0  # of the last stage
        self.cost = store.cost() if store else None
        self.plan = Plan()
        self.full_solves: Callable[[], int] = lambda: 0
        self.meanwhile: Callable[[], AbstractContextManager[None]] = nullcontext
        self._committed_at = time.monotonic()
        self._noted_at = time.monotonic()
        self._committed: list[Stage] = []
        self._next_walk = 0.0  # when the user's functions may be fingerprinted again
        self._described: dict[str, Any] = {}  # the parts of the description, as last written
        if store:
            self._journal = store.journal(study)
            self.ledger.restore(self._journal.read())
            self._stored_plan = StoredPlan(store.backend, self.designs)
            self.plan = self._stored_plan.read()

    def latest(self) -> Stage:
        """The last stage that is intact, or else the whole domain."""
        stages = iter(self._committed)
        if self._source:
            stages = self._source.checkpoints(self.study).intact()
        stage = next(stages, Stage.whole(self.study.domain, self.study.formulas.k, certified=False))
        self.level = stage.level
        self.ledger.unrecorded = stage.unrecorded
        return stage

    def save_plan(self) -> None:
        """Store the plan, after the evaluations that its new rounds were chosen from."""
        if self._store and len(self.plan):
            self.ledger.save()
            self._describe(self._store)
            self._stored_plan.write(self.plan)

    def commit(self, stage: Stage, keeps: Callable[[int], bool]) -> Stage:
        """Store a stage after all evaluations, and return it with its line of history.

        `keeps` says which of the other stored steps stay.
        """
        ledger = self.ledger
        now = time.monotonic()
        seconds = now - self._committed_at
        stage = stage.with_line(self.study.domain, ledger.paid, seconds, self.full_solves())
        stage = replace(stage, unrecorded=ledger.unrecorded)
        if self._store:
            ledger.save()
            self._describe(self._store)
            with self.meanwhile():
                self._store.checkpoints(self.study).write(stage, keeps)
        self._committed = [stage]
        self._committed_at = now
        self.level = stage.level
        return stage

    def note(self, status: Status, message: str, cost: Cost | None = None) -> Ending:
        """Save all evaluations and how the run stands, and return that."""
        ending = Ending(status, message, self.ledger.paid, self.full_solves())
        self.cost = cost or self.cost
        if self._store:
            self.ledger.save()
            self._next_walk = 0.0
            self._describe(self._store)
            self._store.note_run(ending, self.level, self.cost)
        return ending

    def snapshot(self, stage: Stage, ending: Ending) -> Snapshot:
        name = self._source.name if self._source else None
        return Snapshot(self.study, stage, ending, name, self.ledger.table, self.pending_runs())

    def pending_runs(self) -> Queries:
        """Return the runs that a user has asked for, and neither told nor withdrawn."""
        if not self.plan.issued:  # which spares gathering the designs of a large table
            return Queries.of([], len(self.study.domain.names))
        return self.ledger.missing_runs(self.plan.pending_queries(self.designs))

    def write_to(self, store: Store, status: Status, message: str) -> None:
        """Write a study that had no store into a new one, so that a run can resume it."""
        with store.writing():
            store.describe(self.study)
            store.journal(self.study).append(self.ledger.table)
            StoredPlan(store.backend, self.designs).write(self.plan)
            store.note_run(Ending(status, message, self.ledger.paid, 0), 0, self.cost)

    def _record(self, table: Table) -> None:
        """Append evaluations to the store, and now and then the count of a running study."""
        assert self._store is not None
        self._describe(self._store)
        self._journal.append(table)
        if self._functions and time.monotonic() - self._noted_at > HEARTBEAT:
            ending = Ending(Status.RUNNING, "", self.ledger.paid, self.full_solves())
            self._store.note_run(ending, self.level, self.cost)
            self._noted_at = time.monotonic()

    def _describe(self, store: Store) -> None:
        """Write the study's description if it has changed.

        What the user's functions change by running is state, and is taken out of the fingerprint.
        Most of it shows as the model first answers, so that always prompts a look.
        """
        study = self.study
        formulas = study.formulas
        began = time.monotonic()
        is_new = not self._described or self._described["answer_form"] is not formulas.answer_form
        if self._functions and (is_new or began >= self._next_walk):
            study.code = study.code.without_state(Fingerprint.of(self._functions, study.code))
            self._next_walk = began + (time.monotonic() - began) / WALK_SHARE
        changing_parts = {
            "answer_form": formulas.answer_form,
            "digits": study.design_formulas.digits,
            "units": formulas.units,
            "code": study.code,
            "is_method_open": study.is_method_open,
        }
        if is_new or changing_parts != self._described:
            store.describe(study)
            self._described = changing_parts
