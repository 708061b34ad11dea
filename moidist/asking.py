"""`Study`: the user runs the model, and a method says where."""

import copy
import os
import time
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from .clusters.local import Local
from .errors import BusyStoreError, InputError, MoidistWarning
from .formulas.by_design import designs_of
from .methods.method import Adviser, Desk
from .models.calling.evaluator import InProcess
from .models.programs.command import Command
from .models.programs.jobs import write_job
from .problem import Problem
from .result import Result
from .reuse.completing import Completion
from .reuse.identity import Point
from .reuse.imported import Imported
from .reuse.resuming import continue_study, start_afresh
from .reuse.run_plans import RunPlan
from .reuse.sheets import POINT_ID, queries_in
from .reuse.telling import Told, asked_by_id
from .runner.default_method import require_suitable_method, settle_pausing_method
from .runner.recorder import Recorder
from .runner.scenarios import partial_designs
from .runner.selector import select_learnt
from .solving import Source, options_with
from .space.columns import Array
from .space.fixed import fixed_values
from .store.store import Store
from .study.description import Description
from .support.arguments import whole
from .support.status import ASK_FOR_MORE, Status
from .support.stopping import Stopper
from .table.queries import Queries
from .table.rounding import matched
from .table.sheet import Sheet
from .views.progress import activity

Points = Sequence[Mapping[str, Any]]
# Seconds to wait for the store: behind another `ask` or `tell`, and behind a run, which may take days.
PATIENCE, PATIENCE_WITH_RUN, PAUSE = 600.0, 5.0, 0.2


class Study:
    """A study whose model you run yourself: ask for points, and tell their outputs.

    It chooses as `solve` does, and either can go on in the other's store.

    Args:
        problem: its model may be None, and is never called.
        store: where the study is kept, pending points included. One that exists is continued.
        method: "gp", or "trace" if you can tell gradients. By default a store keeps its own, and a
            new study gets "gp", or "trace" in more variables than that takes.
        reuse: as for `solve`.
        levels: likewise.
        tolerance: likewise.
        seed: likewise.
        adaptive: likewise.
        max_boxes: likewise.
        batch_size: how many points `ask` gives by default.
        trust_model: as for `solve`.
        progress: likewise, for calls that take more than a few seconds.

    Attributes:
        account: what the last `tell` made of each row and column, or of each job.

    Raises:
        InputError: if an option is wrong, such as a method that has no ask and tell.
        StoreError: if the store is refused, or cannot be written.

    Examples:
        >>> problem = moidist.Problem(None, {"a": (-2, 2)}, objective_names=["mass", "sag"])
        >>> study = moidist.Study(problem)
    """

    _may_write = True

    def __init__(
        self,
        problem: Problem,
        *,
        store: str | os.PathLike[str] | None = None,
        method: str | None = None,
        reuse: "Source | Sequence[Source] | None" = None,
        levels: int | None = None,
        tolerance: ArrayLike | None = None,
        seed: int = 0,
        adaptive: bool = True,
        max_boxes: int | None = None,
        batch_size: int = 4,
        trust_model: bool = False,
        progress: bool | None = None,
    ) -> None:
        arguments = {name: v for name, v in locals().items() if name not in ("self", "problem")}
        if not isinstance(problem, Problem):
            raise InputError(f"problem must be a moidist.Problem, not {problem!r}.")
        self._model = problem._model
        self._options = options_with(**arguments)
        if method is not None and not self._options.kind.can_pause:
            raise InputError(
                f'method="{method}" has no ask and tell. Use method="gp", or "trace" if you can '
                "tell gradients, or leave method out."
            )
        settle_pausing_method(self._options, self._model)
        require_suitable_method(self._options, self._model)
        self._settings = self._options.settings(self._model.domain)
        self._description = Description.of(self._model, self._options.method_settings())
        self._evaluator = InProcess(self._model)
        self._here = Local(self._evaluator, Stopper(None))
        self._recorder: Recorder | None = None  # of a study that is held in memory
        self._result: tuple[bytes, Result] | None = None  # with a digest of what it was made from
        self.account = ""
        self._needs_attention = False
        keeps_imports = bool(self._options.reuse) and self._may_write
        with self._opened(writing=keeps_imports) as recorder:
            self._import(recorder, keeps_imports)
            if not self._may_write:
                self._recorder = recorder

    def ask(
        self, count: int | None = None, *, fixed: Mapping[str, Any] | None = None
    ) -> list[Point]:
        """Choose the next points, from all that was told. They are pending from now on.

        Each is a dict of the variables. With fidelities, it says under "fidelity" which to run. Its
        attribute `id` can be told as "point_id", where the values come back rounded.

        Args:
            count: how many; by default `batch_size`. Fewer come only if no more are allowed. With
                scenarios it counts designs, each of which comes once for every run that it needs.
            fixed: {variable: value} for all of these points, such as the alloy in the furnace today.

        Examples:
            >>> points = study.ask(8)
            >>> list(points[0])
            ['a']
        """
        return self._ask(count, fixed, hand_out=lambda points, pending: None)

    def tell(self, rows: "Source | Mapping[str, Any]", *, replace: bool = False) -> int:
        """Take in evaluations, in any order, whether they were asked for or not.

        A row without outputs is a failure. Repeats of a point give their midpoint, with an error
        bound that spans them.

        Args:
            rows: a sheet's path, a DataFrame, or mappings from names to values. For a `Command`,
                also a folder of `write_inputs`, or the one that holds those.
            replace: let the rows replace earlier answers at their points, as to mend a typing error.

        Returns:
            How many were news.

        Examples:
            >>> study.tell([{**p, "mass": p["a"] ** 2, "sag": (p["a"] - 1) ** 2} for p in points[:6]])
            6
        """
        news = self._tell([rows], replace)
        if self._needs_attention:
            warnings.warn(self.account, MoidistWarning, stacklevel=2)
        return news

    def pending(self) -> list[Point]:
        """The points that were asked for, and neither told nor withdrawn.

        Examples:
            >>> study.pending() == points[6:]
            True
        """
        with self._opened(writing=False) as recorder:
            return self._named(recorder.pending_runs())

    def withdraw(self, points: "Source | Mapping[str, Any]") -> None:
        """Give up pending points, so that others may be chosen in their place.

        Args:
            points: as `pending` lists them, or a sheet of them. With scenarios, any of a design's
                runs withdraws all of them.

        Raises:
            InputError: if one is not pending. Then none is withdrawn.

        Examples:
            >>> study.withdraw(study.pending())
        """
        formulas = self._model.formulas
        sheet = Sheet(points, formulas.domain.names, [POINT_ID])
        with self._opened(writing=True) as recorder:
            runs = RunPlan(recorder.plan, recorder.ledger)
            queries = queries_in(sheet, formulas, asked=asked_by_id(runs.plan, recorder.ledger))
            numbers = runs.plan.pending(recorder.ledger)
            rows = matched(queries, runs.plan.as_run(formulas)[numbers], formulas.domain)
            if unmatched := set(range(len(queries))) - set(rows.values()):
                raise InputError(
                    f"{sheet.name}, {sheet.place(min(unmatched))}: no such point is pending. "
                    "List those that are."
                )
            withdrawn = map(runs.design_of, numbers[list(rows)].tolist())
            recorder.plan.changes |= dict.fromkeys(withdrawn)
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
        queries = queries_in(sheet, formulas)
        for row, fault in sheet.faults.items():
            raise InputError(f"{sheet.place(row)}: {fault}")
        return [write_job(command, formulas.named(query)) for query in queries]

    def result(self) -> Result:
        """What the evaluations so far say, as `solve` would return it.

        Examples:
            >>> study.result().evaluations
            6
        """
        with self._opened(writing=False) as recorder:
            return self._covered(recorder)

    def _import(self, recorder: Recorder, is_kept: bool) -> None:
        """Take over the evaluations and the pending points of `reuse`."""
        imported = Imported(recorder.study, self._options, self._model)
        tables = imported.tables(self._here.perform, is_last=True)
        news = sum(len(recorder.ledger.adopt(table)) for table in tables)
        planned = len(recorder.plan)
        imported.hand_over_pending(recorder.plan, recorder.designs)
        if len(recorder.plan) > planned:
            recorder.save_plan()
        if news and is_kept and self._options.store:
            self._covered(recorder, is_stored=True)

    def _ask(
        self, count: int | None, fixed: Any, hand_out: Callable[[list[Point], list[Point]], None]
    ) -> list[Point]:
        """`hand_out` gets the new points and the pending ones. Only if it returns are they pending."""
        count = self._options.batch_size if count is None else whole("count", count)
        held = fixed_values(self._model.domain, {} if fixed is None else fixed)
        with self._opened(writing=True) as recorder:
            plan = recorder.plan
            with activity(self._options.progress, f"Choosing {count:,} points"):
                numbers = self._chosen(recorder, count, held)
            points = self._named(RunPlan(plan, recorder.ledger).missing(numbers))
            recorder.save_plan()
            hand_out(points, self._named(recorder.pending_runs()))
            plan.issued |= set(numbers.tolist())
            recorder.save_plan()
        return points

    def _chosen(self, recorder: Recorder, count: int, fixed: dict[int, float]) -> Array:
        """The numbers of so many planned points that may be run, with new rounds as needed."""
        plan = recorder.plan
        designs = recorder.designs
        if fixed:  # what was chosen before has other values
            plan.withdraw_unissued(designs, but=designs.table.queries[:0])
        elif self._model.scenarios:
            plan.add_unissued(partial_designs(designs.table), designs)
        while True:
            adviser = self._adviser(recorder)
            adviser.hold(fixed)
            lacking = count - len(plan.unissued(designs))
            is_barren = lacking > 0 and not adviser.propose(lacking)
            unissued = RunPlan(plan, recorder.ledger).missing(plan.unissued(designs))
            # As in a run, gp learns the constraint from the points that it forbids.
            forbidden = self._evaluator.spared(unissued)
            recorder.ledger.adopt(forbidden)
            if is_barren or not len(forbidden):
                break
        numbers = plan.unissued(designs)[:count]
        reason = adviser.shortage(len(numbers)) if len(numbers) < count else ""
        if reason:
            warnings.warn(f"There are only {len(numbers)} points. {reason}", MoidistWarning, 4)
        return numbers

    def _tell(self, sources: Sequence[Any], replace: bool) -> int:
        with self._opened(writing=True) as recorder:
            ledger = recorder.ledger
            self.account = ""
            self._needs_attention = False
            news = sum(self._take_in(recorder, source, replace) for source in sources)
            if self._options.store is None:
                return news
            if news or recorder.latest().history[-1].evaluations < ledger.paid:
                self._covered(recorder, is_stored=True)
            return news

    def _take_in(self, recorder: Recorder, source: Any, replace: bool) -> int:
        ledger = recorder.ledger
        plan = recorder.plan
        runs = RunPlan(plan, ledger)
        completion = self._completion(recorder)
        trust_model = self._options.trust_model
        with activity(self._options.progress, "Reading the rows"):
            told = Told(source, self._model, ledger, runs.plan, completion, replace, trust_model)
        self.account = "\n".join(filter(None, [self.account, told.account]))
        self._needs_attention |= told.needs_attention
        plan.changes |= runs.moved_designs(told.answered_as)
        if len(told.news):
            # What a run chose and did not get to is out of date now, unless it is being answered.
            plan.withdraw_unissued(recorder.designs, but=designs_of(told.news.queries))
        # The plan comes first: after a kill between the two, the rows can simply be told again.
        recorder.save_plan()
        news = ledger.adopt(told.news, told=True)
        ledger.save()
        recorder.save_plan()
        return len(news)

    def _described(self) -> Description:
        """The study with what its store adds to the problem, such as the units of earlier sheets."""
        with self._opened(writing=False) as recorder:
            return recorder.study

    def _knows_all_of(self, sheet: Path) -> bool:
        """Whether a file is a sheet of this study's points that holds no news."""
        with self._opened(writing=False) as recorder:
            ledger = recorder.ledger
            try:
                plan = RunPlan(recorder.plan, ledger).plan
                told = Told(sheet, self._model, ledger, plan, self._completion(recorder))
            except InputError:
                return False
            return not len(told.news) and len(ledger.table) > 0

    def _covered(self, recorder: Recorder, is_stored: bool = False) -> Result:
        """The result of the evaluations so far. With `is_stored`, an earlier one will not do."""
        table = recorder.ledger.table
        columns = (table.x, table.settled, *table.outputs.values(), recorder.pending_runs().x)
        digest = b"".join(column.tobytes() for column in columns)
        if not is_stored and self._result is not None and self._result[0] == digest:
            return self._result[1]
        with activity(self._options.progress, f"Learning from {len(table):,} evaluations"):
            adviser = self._adviser(recorder)
            stage = recorder.latest()
            if new_stage := adviser.last_cover(stage):
                stage = recorder.commit(new_stage, adviser.keeps)
            stop = None if adviser.is_done() else (Status.BUDGET, ASK_FOR_MORE)
        ending = recorder.note(*adviser.conclusion(stage, stop))
        result = Result(copy.deepcopy(recorder.snapshot(stage, ending)))
        self._result = digest, result
        return result

    def _adviser(self, recorder: Recorder) -> Adviser:
        select = partial(select_learnt, self._here, Stopper(None))
        desk = Desk(
            recorder.designs,
            self._settings,
            recorder.plan,
            select,
            recorder.latest,
            recorder.commit,
        )
        return self._options.kind.adviser(desk)

    def _completion(self, recorder: Recorder) -> Completion:
        return Completion(recorder.study, self._here.perform)

    def _named(self, runs: Queries) -> list[Point]:
        return [Point(self._model.formulas.named(query)) for query in runs]

    @contextmanager
    def _opened(self, writing: bool) -> Iterator[Recorder]:
        """A store is read anew each time, as others may have written to it."""
        if self._options.store is None and self._recorder is None:
            self._recorder = Recorder(self._description, None, 0, {})
        if self._recorder is not None:
            yield self._recorder
            return
        store = Store(self._options.store)
        study = copy.deepcopy(self._description)
        with ExitStack() as stack:
            if writing:
                _take_turn(store, stack)
            is_ours = not store.exists() or continue_study(
                study, store, self._model, self._options.trust_model
            )
            if writing and not is_ours:
                start_afresh(study, store, self._model)
            source = store if writing or is_ours else None
            yield Recorder(study, source, 0, {}, read_only=not writing)


class ReadOnlyStudy(Study):
    """A study as it stands now, for a command that only reads. `reuse` is not written down."""

    _may_write = False


def _take_turn(store: Store, stack: ExitStack) -> None:
    """Wait for the store's lock, which the stack then holds."""
    began = time.monotonic()
    while True:
        try:
            stack.enter_context(store.writing())
            return
        except BusyStoreError:
            run = store.last_run()
            is_running = run is not None and run[0].status == Status.RUNNING
            if time.monotonic() - began > (PATIENCE_WITH_RUN if is_running else PATIENCE):
                raise
            time.sleep(PAUSE)
