"""`Study`: the user runs the model, and `gp` says where."""

import copy
import os
import time
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, nullcontext
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .clusters.local import Local
from .errors import BusyStoreError, InputError, MoidistWarning
from .methods.gp.planner import AT_LIMIT, MOST_POINTS, Planner
from .models.calling.evaluator import InProcess
from .models.programs.command import Command
from .models.programs.jobs import write_job
from .problem import Problem
from .result import Result
from .reuse.completing import Completion
from .reuse.imported import Imported
from .reuse.resuming import continue_study, start_afresh
from .reuse.sheets import points_in
from .reuse.telling import as_asked, news_in, told_rows
from .runner.recorder import Recorder
from .runner.selector import select_learnt
from .solving import Source, options_with
from .space.columns import Array
from .store.store import Store
from .study.description import Description
from .support.arguments import whole
from .support.status import Status
from .support.stopping import Stopper
from .table.rounding import matched
from .table.sheet import Sheet

Points = Sequence[Mapping[str, Any]]
# Seconds to wait for the store: behind another `ask` or `tell`, and behind a run, which may take days.
PATIENCE, PATIENCE_WITH_RUN, PAUSE = 600.0, 5.0, 0.2


class Study:
    """A `gp` study whose model you run yourself: ask for points, and tell their outputs.

    It chooses as `solve(method="gp")` does, and either can go on in the other's store.

    Args:
        problem: its model may be None, and is never called.
        store: where the study is kept, pending points included. One that exists is continued.
        reuse: as for `solve`.
        levels: likewise.
        tolerance: likewise.
        seed: likewise.
        adaptive: likewise.
        max_boxes: likewise.
        batch_size: how many points `ask` gives by default.
        trust_model: as for `solve`.

    Raises:
        InputError: if an option is wrong.
        StoreError: if the store is refused, or cannot be written.

    Examples:
        >>> problem = moidist.Problem(None, {"a": (-2, 2)}, objective_names=["mass", "sag"])
        >>> study = moidist.Study(problem)
    """

    def __init__(
        self,
        problem: Problem,
        *,
        store: str | os.PathLike[str] | None = None,
        reuse: "Source | Sequence[Source] | None" = None,
        levels: int | None = None,
        tolerance: ArrayLike | None = None,
        seed: int = 0,
        adaptive: bool = True,
        max_boxes: int | None = None,
        batch_size: int = 4,
        trust_model: bool = False,
    ) -> None:
        arguments = {name: v for name, v in locals().items() if name not in ("self", "problem")}
        if not isinstance(problem, Problem):
            raise InputError(f"problem must be a moidist.Problem, not {problem!r}.")
        self._model, self._options = problem._model, options_with(method="gp", **arguments)
        self._settings = self._options.settings(self._model.domain)
        self._description = Description.of(self._model, self._options.method_settings())
        self._here = Local(InProcess(self._model), Stopper(None))
        self._recorder: Recorder | None = None
        self._result: tuple[bytes, Result] | None = None  # with a digest of what it was made from
        with self._opened() as recorder:
            imported = Imported(recorder.study, self._options, self._model)
            tables = imported.tables(self._here.perform, is_last=True)
            if sum(len(recorder.ledger.adopt(table)) for table in tables) and store:
                self._covered(recorder)

    def ask(self, count: int | None = None) -> list[dict[str, Any]]:
        """Choose the next points, from all that was told. They are pending from now on.

        With fidelities, each says under "fidelity" which to run.

        Args:
            count: how many; by default `batch_size`. Fewer come only if no more are allowed.

        Examples:
            >>> points = study.ask(8)
            >>> list(points[0])
            ['a']
        """
        count = self._options.batch_size if count is None else whole("count", count)
        with self._opened() as recorder:
            planner, plan = self._planner(recorder), recorder.plan
            if (lacking := count - len(self._waiting(recorder, issued=False))) > 0:
                planner.propose(lacking)
            numbers = self._waiting(recorder, issued=False)[:count]
            plan.issued |= set(numbers.tolist())
            recorder.save_plan()
            if len(numbers) < count:
                reason = (
                    AT_LIMIT
                    if planner.count >= MOST_POINTS
                    else "No other allowed point was found."
                )
                warnings.warn(f"There are only {len(numbers)} points. {reason}", MoidistWarning, 2)
            return self._named(recorder, numbers)

    def tell(self, rows: "Source | Mapping[str, Any]") -> int:
        """Take in evaluations, in any order, whether they were asked for or not.

        A row without outputs is a failure. A bad row is named in a warning, and left out.

        Args:
            rows: a sheet's path, a DataFrame, or mappings from names to values. For a `Command`,
                also a folder of `write_inputs`, or the one that holds those.

        Returns:
            How many were news.

        Examples:
            >>> study.tell([{**p, "mass": p["a"] ** 2, "sag": (p["a"] - 1) ** 2} for p in points[:6]])
            6
        """
        with self._opened() as recorder:
            ledger, plan, completion = recorder.ledger, recorder.plan, self._completion(recorder)
            table = told_rows(rows, self._model, completion)
            pending = self._waiting(recorder, issued=True)
            plan.changes |= as_asked(table, ledger, plan.points(self._model.formulas), pending)
            table = news_in(table, ledger)
            # What a run chose and did not get to is out of date now.
            plan.changes |= dict.fromkeys(
                self._waiting(recorder, issued=False).tolist() * bool(len(table))
            )
            recorder.save_plan()
            news = len(ledger.adopt(table, told=True))
            ledger.save()
            if self._options.store and (
                news or recorder.latest().history[-1].evaluations < ledger.paid
            ):
                self._covered(recorder)
            return news

    def pending(self) -> list[dict[str, Any]]:
        """The points that were asked for, and neither told nor withdrawn.

        Examples:
            >>> study.pending() == points[6:]
            True
        """
        with self._opened() as recorder:
            return self._named(recorder, self._waiting(recorder, issued=True))

    def withdraw(self, points: "Source | Mapping[str, Any]") -> None:
        """Give up pending points, so that others may be chosen in their place.

        Args:
            points: as `pending` lists them, or a sheet of them.

        Raises:
            InputError: if one is not pending. Then none is withdrawn.

        Examples:
            >>> study.withdraw(study.pending())
        """
        domain = self._model.domain
        sheet = Sheet(points, domain.names, ())
        x = points_in(sheet, self._model.formulas)
        with self._opened() as recorder:
            numbers = self._waiting(recorder, issued=True)
            found = matched(x, recorder.plan.points(self._model.formulas)[numbers], domain)
            for row in sorted(set(range(len(x))) - set(found.values())):
                raise InputError(
                    f"{sheet.name}, {sheet.place(row)}: no such point is pending. List those that are."
                )
            recorder.plan.changes |= dict.fromkeys(numbers[list(found)].tolist())
            recorder.save_plan()

    def write_inputs(self, points: Points) -> list[Path]:
        """For a `Command`: write each point's folder, with its input files and a script `run.sh`.

        Args:
            points: as `ask` gives them.

        Examples:
            >>> program = moidist.Command(["awk", "BEGIN { print ({a})^2, ({a} - 1)^2 }"])
            >>> jobs = moidist.Study(moidist.Problem(program, {"a": (-2, 2)}))
            >>> [(folder / "run.sh").exists() for folder in jobs.write_inputs(jobs.ask(2))]
            [True, True]
        """
        if not isinstance(command := self._model.objectives, Command):
            raise InputError("Only a Command has input files. Give the problem one as its model.")
        formulas, sheet = self._model.formulas, Sheet(points, (), ())
        keys = points_in(sheet, formulas)
        for row, fault in sheet.faults.items():
            raise InputError(f"{sheet.place(row)}: {fault}")
        return [write_job(command, formulas.named(key)) for key in keys]

    def result(self) -> Result:
        """What the evaluations so far say, as `solve` would return it.

        Examples:
            >>> study.result().evaluations
            6
        """
        with self._opened() as recorder:
            return self._covered(recorder)

    def _covered(self, recorder: Recorder) -> Result:
        table, pending = recorder.ledger.table, len(self._waiting(recorder, issued=True))
        digest = b"".join(
            c.tobytes() for c in (table.x, table.settled, *table.outputs.values(), np.r_[pending])
        )
        if self._result is None or self._result[0] != digest:
            planner = self._planner(recorder)
            if stage := planner.last_cover():
                recorder.commit(planner, stage)
            going_on = "Ask for more points to go on." + f" Pending: {pending:,}." * bool(pending)
            ending = recorder.note(
                *planner.conclusion(None if planner.is_done() else (Status.BUDGET, going_on))
            )
            self._result = digest, Result(copy.deepcopy(recorder.snapshot(planner.stage, ending)))
        return self._result[1]

    def _planner(self, recorder: Recorder) -> Planner:
        select = partial(select_learnt, self._here, Stopper(None))
        return Planner(
            recorder.ledger, self._settings, recorder.plan, recorder.latest(), select, nullcontext
        )

    def _completion(self, recorder: Recorder) -> Completion:
        return Completion(
            recorder.study.formulas, self._here.perform, self._model.jacobian is not None
        )

    def _waiting(self, recorder: Recorder, issued: bool) -> Array:
        """The numbers of the planned points that have no outcome, and were or were not given out."""
        x, ledger = recorder.plan.points(self._model.formulas), recorder.ledger
        open_ = ~np.r_[ledger.table.settled, False][ledger.find(x)] & ~np.isnan(x[:, 0])
        return np.flatnonzero(
            open_ & (np.isin(np.arange(len(x)), list(recorder.plan.issued)) == issued)
        )

    def _named(self, recorder: Recorder, numbers: Array) -> list[dict[str, Any]]:
        formulas = self._model.formulas
        return [formulas.named(key) for key in recorder.plan.points(formulas)[numbers]]

    @contextmanager
    def _opened(self) -> Iterator[Recorder]:
        """A store is read anew each time, as others may have written to it."""
        if self._options.store is None:
            self._recorder = self._recorder or Recorder(self._description, None, 0, {})
            yield self._recorder
            return
        store = Store(self._options.store)
        study = copy.deepcopy(self._description)
        began = time.monotonic()
        with ExitStack() as stack:
            while True:
                try:
                    stack.enter_context(store.writing())
                    break
                except BusyStoreError:
                    run = store.last_run()
                    is_running = run is not None and run[0].status == Status.RUNNING
                    if time.monotonic() - began > (PATIENCE_WITH_RUN if is_running else PATIENCE):
                        raise
                    time.sleep(PAUSE)
            if not continue_study(study, store, self._model, self._options.trust_model):
                start_afresh(study, store, self._model)
            yield Recorder(study, store, 0, {})
