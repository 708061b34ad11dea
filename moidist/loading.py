"""Reading a result back from its store."""

import os
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

from .arguments import whole
from .errors import MoidistError, StoreError
from .result import Result
from .status import Ending, Status
from .store.store import Store


def load(store: str | os.PathLike[str], level: int | None = None) -> Result:
    """Read a stored result: the last level, or any other. Needs none of the user's code."""
    source = Store(os.fspath(store))
    study = source.required_study()
    wanted = None if level is None else whole("level", level)
    stage = source.latest(study) if wanted is None else source.required_stage(study, wanted)
    if stage is None:
        raise StoreError(f"{source.name} holds no intact level. Run the study again.")
    line = stage.history[-1]
    ending = Ending(*stage.verdict(stage.level), line.evaluations, line.full_solves)
    if wanted in (None, source.levels()[-1]):
        ending = _with_last_run(ending, source, stage.level)
    read = source.journal(study).read
    if ending.status not in (Status.BUDGET, Status.INTERRUPTED, Status.FAILED) or not study.traits:
        return Result(study, stage, ending, source.name, read)
    # The run got further than its last level.
    records = read()
    stage = stage.with_designs(study.domain, records.all_designs(study.traits, study.signs))
    paid = max(ending.evaluations, int(records.attempts.sum()))
    return Result(study, stage, replace(ending, evaluations=paid), source.name, records)


def earlier_levels(result: Result) -> Iterator[Result]:
    """Those that can be read: a running study may be redoing some."""
    for line in result.history[:-1] if result.store else ():
        with suppress(MoidistError):
            yield load(result.store or "", line.level)


def _with_last_run(ending: Ending, source: Store, level: int) -> Ending:
    run = source.last_run() or {"status": Status.RUNNING, "evaluations": 0, "full_solves": 0}
    status, message = ending.status, ending.message
    if source.backend.is_locked():
        status, message = Status.RUNNING, "A run is writing to this store."
    elif run["status"] == Status.RUNNING or run["level"] > level:
        status, message = Status.INTERRUPTED, "The last run did not end. Run again to resume."
    elif run["level"] == level:
        status, message = Status(run["status"]), run["message"]
    counts = (max(getattr(ending, name), run[name]) for name in ("evaluations", "full_solves"))
    return Ending(status, message, *counts)
