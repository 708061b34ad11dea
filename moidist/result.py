"""What a run gives back."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .arguments import whole
from .boxes.cover import State
from .boxes.table import Array
from .errors import InputError, StoreError
from .records import Records, point_keys
from .stage import Level, Stage
from .status import Ending, Status
from .store.store import Store
from .study import Study
from .views.summary import summary


@dataclass(frozen=True)
class Failure:
    x: Array
    reason: str  # one line, then the traceback if there is one


class Result:
    """Boxes that cover the Pareto set, and evaluated designs along it. `solve` and `load` make it.

    Attributes:
        status: why the run ended; `message` says it in a sentence, with what to do next.
        level: the number of bisections done.
        evaluations: the points given to the objectives over all runs of this study.
        full_solves: the full-order solves spent on a surrogate, which are not among those.
        history: a line of figures for each level.
        certified: whether `lipschitz` proves that no Pareto point lies outside the boxes.
        x, f, value_error: evaluated, feasible points in the cover that no other confidently
            dominates, with their values and error bounds, ordered by the first objective.
        store: where the study is kept, or None.
    """

    def __init__(
        self,
        study: Study,
        stage: Stage,
        ending: Ending,
        store: str | None,
        records: Records | Callable[[], Records] | None,
    ) -> None:
        self._study, self._stage, self._source = study, stage, records
        self.status: Status = ending.status
        self.message: str = ending.message
        self.evaluations: int = ending.evaluations
        self.full_solves: int = ending.full_solves
        self.store: str | None = store
        self.level: int = stage.level
        self.history: list[Level] = list(stage.history)
        self.certified: bool = stage.certified
        self.variable_names: tuple[str, ...] = study.domain.names
        self.objective_names: tuple[str, ...] = study.objective_names
        self.x: Array = stage.designs.x.copy()
        self.f: Array = stage.designs.f * study.signs
        self.value_error: Array = stage.designs.value_error.copy()

    @cached_property
    def lower(self) -> Array:
        """(boxes, n) lower corners, in a canonical order, frozen boxes included."""
        return self._stage.cover.corner(self._study.domain, 0)

    @cached_property
    def upper(self) -> Array:
        """(boxes, n) upper corners."""
        return self._stage.cover.corner(self._study.domain, 1)

    @property
    def frozen(self) -> Array:
        """(boxes,) bool: no longer split, because the error bounds cannot resolve it."""
        return self._stage.cover.state == State.FROZEN

    @property
    def unresolved(self) -> Array:
        """(boxes,) bool: kept because the model failed there."""
        return self._stage.cover.unresolved

    def contains(self, points: ArrayLike) -> Array:
        """Which of the (m, n) points lie in the cover. Boxes are closed."""
        x, n = np.asarray(points, float), len(self.variable_names)
        if x.ndim not in (1, 2) or x.shape[-1] != n:
            raise InputError(f"points must have shape (m, {n}), one per row, not {x.shape}.")
        return self._stage.cover.contains(self._study.domain, np.atleast_2d(x))

    @cached_property
    def failures(self) -> list[Failure]:
        """The points at which the model failed in the end, in the order they were first tried."""
        records = self._records
        if records is None:
            return []
        failed = records[records.reason.astype(bool) & (records.strikes > 0)]
        return [Failure(*row) for row in zip(failed.x, failed.reason, strict=True)]

    @cached_property
    def extras(self) -> list[dict[str, Any]]:
        """For each row of `x`, its `Evaluation.extras`; for a `Command`, also `id` and `folder`."""
        known: dict[bytes, Any] = {}
        if self._records is not None:
            noted = self._records[self._records.extras.astype(bool)]
            known = dict(zip(point_keys(noted.x), noted.extras, strict=True))
        return [dict(known.get(key, {})) for key in point_keys(self.x)]

    @cached_property
    def _records(self) -> Records | None:
        return self._source() if callable(self._source) else self._source

    def __str__(self) -> str:
        return summary(self)

    def __repr__(self) -> str:
        return (
            f"<moidist.Result: {self.status}, level {self.level}, {len(self._stage.cover):,} boxes, "
            f"{len(self.x):,} designs, {self.evaluations:,} evaluations>"
        )


def load(store: str | os.PathLike[str], level: int | None = None) -> Result:
    """Read a stored result: the last level, or any other. Needs none of the user's code."""
    source = Store(os.fspath(store))
    study = source.required_study()
    wanted = None if level is None else whole("level", level)
    stage = source.latest(study) if wanted is None else source.required_stage(study, wanted)
    if stage is None:
        raise StoreError(f"{source.name} holds no intact level. Run the study again.")
    line = stage.history[-1]
    ending = Ending(*verdict_on(stage, stage.level), line.evaluations, line.full_solves)
    if wanted in (None, source.levels()[-1]):
        ending = _with_last_run(ending, source, stage.level)
    return Result(study, stage, ending, source.name, source.journal(study).read)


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


def verdict_on(stage: Stage, wanted: int) -> tuple[Status, str]:
    """How to report a run that was not stopped."""
    cover = stage.cover
    if stage.level and not len(stage.designs):
        if not len(cover):
            return Status.INFEASIBLE, "No point is feasible. Check the constraints and the bounds."
        return Status.INFEASIBLE, (
            f"No feasible point was found, though the {len(cover):,} boxes left may hold one. "
            "Ask for more levels, or check the constraints."
        )
    if stage.level < wanted and (cover.state == State.FROZEN).any():
        return Status.ACCURACY, (
            "The error bounds cannot resolve any box further. A finer cover needs a more accurate "
            "model."
        )
    if stage.level < wanted:
        return Status.FINISHED, "The model fails in every box that is left."
    return Status.FINISHED, f"Level {stage.level} is done."
