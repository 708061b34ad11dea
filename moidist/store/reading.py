"""Reading a study back from its store, also while a run is writing to it."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

from moidist.errors import MoidistError, StoreError
from moidist.status import Ending, Status
from moidist.study.snapshot import Snapshot

from .store import Store

BROKEN_OFF = (Status.BUDGET, Status.INTERRUPTED, Status.FAILED)


def read_snapshot(location: str, level: int | None = None) -> Snapshot:
    """By default, of the last level that is intact."""
    store = Store(location)
    study = store.required_study()
    stage = store.latest(study) if level is None else store.required_stage(study, level)
    if stage is None:
        raise StoreError(f"{store.name} holds no intact level. Run the study again.")
    line = stage.history[-1]
    ending = Ending(*stage.conclusion(stage.level), line.evaluations, line.full_solves)
    if level in (None, store.levels()[-1]):
        ending = _with_last_run(ending, store, stage.level)
    journal = store.journal(study)
    if ending.status not in BROKEN_OFF:
        return Snapshot(study, stage, ending, store.name, journal.read)
    # The run got further than its last level.
    records = journal.read()
    stage = stage.with_best_of(study.domain, records.all_designs(study.known_traits, study.signs))
    paid = max(ending.evaluations, int(records.attempts.sum()))
    return Snapshot(study, stage, replace(ending, evaluations=paid), store.name, records)


def earlier_levels(snapshot: Snapshot) -> Iterator[Snapshot]:
    """Those that can be read: a running study may be redoing some."""
    if snapshot.store is None:
        return
    for line in snapshot.stage.history[:-1]:
        with suppress(MoidistError):
            yield read_snapshot(snapshot.store, line.level)


def _with_last_run(ending: Ending, store: Store, level: int) -> Ending:
    run, reached = store.last_run() or (Ending(Status.RUNNING, "", 0, 0), level)
    status, message = ending.status, ending.message
    if store.backend.is_locked():
        status, message = Status.RUNNING, "A run is writing to this store."
    elif run.status == Status.RUNNING or reached > level:
        status, message = Status.INTERRUPTED, "The last run did not end. Run again to resume."
    elif reached == level:
        status, message = run.status, run.message
    return Ending(
        status,
        message,
        max(ending.evaluations, run.evaluations),
        max(ending.full_solves, run.full_solves),
    )
