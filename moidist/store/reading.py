"""Reading a study back from its store, also while a run is writing to it."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace

from moidist.errors import InputError, MoidistError
from moidist.methods.stage import Stage
from moidist.space.cover import Cover
from moidist.study.description import Description
from moidist.study.snapshot import Snapshot
from moidist.support.status import Ending, Status
from moidist.table.queries import Queries
from moidist.table.table import Table

from .store import Store

BROKEN_OFF = (Status.BUDGET, Status.INTERRUPTED, Status.FAILED)
UNENDED = Ending(Status.INTERRUPTED, "The last run did not end. Run again to resume.", 0, 0)


def read_snapshot(location: str, level: int | None = None) -> Snapshot:
    """Read a study as of its last intact stage, or as of an earlier `level`."""
    store = Store(location)
    study = store.required_study()
    if study.kind.keeps_levels:
        return _read_level(store, study, level)

    stage = _last_stage(store, study)
    snapshot = _with_evaluations(store, study, stage, _with_last_run(UNENDED, store, stage.level))
    if level is None:
        return snapshot
    stage = snapshot.stage
    if level > stage.level:
        raise InputError(f"{store.name} has no level {level}; its last is {stage.level}.")
    if level == stage.level:
        return snapshot
    if not isinstance(stage.cover, Cover):
        raise InputError(f"{store.name} keeps only its last level, {stage.level}. Leave level out.")
    # No earlier levels are kept, but the last cover can be made coarser.
    return replace(snapshot, stage=replace(stage, level=level, cover=stage.cover.coarsened(level)))


def earlier_levels(snapshot: Snapshot) -> Iterator[Snapshot]:
    """Yield the stored stages before a snapshot's, except those that a run is just redoing."""
    if snapshot.store is None:
        return
    checkpoints = Store(snapshot.store).checkpoints(snapshot.study)
    for step in checkpoints.steps():
        if step < snapshot.stage.step:
            with suppress(MoidistError):
                stage = checkpoints.required(step)
                ending = replace(snapshot.ending, evaluations=stage.history[-1].evaluations)
                yield replace(snapshot, stage=stage, ending=ending)


def _read_level(store: Store, study: Description, level: int | None) -> Snapshot:
    """Read one level of a method that keeps them all; by default the last."""
    checkpoints = store.checkpoints(study)
    if (
        study.formulas.answer_form is None
    ):  # the model has never answered, so there is no level to choose
        level = None
    stage = _last_stage(store, study) if level is None else checkpoints.required(level)
    steps = checkpoints.steps()
    ending = UNENDED
    if steps:
        line = stage.history[-1]
        ending = Ending(*stage.conclusion(stage.level), line.evaluations, line.full_solves)
    if level is None or level == steps[-1]:
        ending = _with_last_run(ending, store, stage.level)
    last_current = checkpoints.last_current()
    if last_current is not None and last_current < stage.level:
        remark = f" Levels after {last_current} predate retry_failures; run again to redo them."
        ending = replace(ending, message=ending.message + remark)
    if ending.status in BROKEN_OFF or not steps:
        return _with_evaluations(store, study, stage, ending)
    read_later: Callable[[], Table] = store.journal(study).read
    pending = Queries.of([], len(study.domain.names))  # such a method has no ask and tell
    return Snapshot(study, stage, ending, store.name, read_later, pending)


def _last_stage(store: Store, study: Description) -> Stage:
    whole = Stage.whole(study.domain, study.formulas.k, certified=False)
    return next(store.checkpoints(study).intact(), whole)


def _with_evaluations(store: Store, study: Description, stage: Stage, ending: Ending) -> Snapshot:
    """Make a snapshot of a run that may have got further than its last stage."""
    table = store.journal(study).read()
    stage = study.kind.with_late_designs(
        stage, study.design_formulas, study.table_of_designs(table)
    )
    ending = replace(ending, evaluations=max(ending.evaluations, int(table.attempts.sum())))
    return Snapshot(study, stage, ending, store.name, table, store.pending_runs(study, table))


def _with_last_run(ending: Ending, store: Store, level: int) -> Ending:
    """Correct the ending that a stage at `level` suggests by what the last run has noted."""
    run, reached_level = store.last_run() or (Ending(Status.RUNNING, "", 0, 0), level)
    if store.backend.is_locked():
        ending = replace(ending, status=Status.RUNNING, message="A run is writing to this store.")
    elif run.status == Status.RUNNING or reached_level > level:
        ending = replace(ending, status=UNENDED.status, message=UNENDED.message)
    elif reached_level == level:
        ending = replace(ending, status=run.status, message=run.message)
    return replace(
        ending,
        evaluations=max(ending.evaluations, run.evaluations),
        full_solves=max(ending.full_solves, run.full_solves),
    )
