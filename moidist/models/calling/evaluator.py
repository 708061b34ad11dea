"""Evaluating a batch of points: what all evaluators share, and the one that stays in this process."""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from moidist.errors import ModelError
from moidist.formulas.samples import AnswerForm
from moidist.models.factory import build_now
from moidist.models.model import Model
from moidist.space.columns import Array
from moidist.space.points import uniform
from moidist.support.stopping import Stopped
from moidist.table.queries import Queries, Query
from moidist.table.table import SLOPE_ERROR, VALUE, FailureKind, Table, constraint_name, padded

from .batch import Batch
from .call import Answer, Need, call, explained
from .gradients import constraint_gradient, read_gradient_errors
from .reader import Reader

Values = list[Array | None]  # a flat array for each point; None where the function failed
NOT_CALLED = "Not evaluated: a constraint with keep_feasible is violated here, or itself fails"


@dataclass
class Failed:
    """What stands in place of a result if a surrogate's method fails, or the model's process ends."""

    reason: str
    kind: FailureKind = FailureKind.PLAIN


class Evaluator(ABC):
    """Owns the model in one process, and turns points into a `Batch`."""

    def __init__(self, model: Model) -> None:
        self.vectorized = model.vectorized
        self._formulas = model.formulas
        # The constraints, by position, that are checked before the model is called.
        self._screening = {
            i for i, constraint in enumerate(model.constraints) if np.any(constraint.keep_feasible)
        }

    @abstractmethod
    def attempt(
        self, x: Array, need: Need, answer_form: AnswerForm | None, conditions: Query
    ) -> Answer | Failed:
        """Call the model once, and return its answer or how its process ended."""

    @abstractmethod
    def constraint(self, i: int, x: Array, wary: bool) -> Values:
        """Evaluate the problem's constraint function number i at x, without the objectives.

        Some such functions ignore x, and read what the last call of the objectives left behind.
        If `wary`, a function gives only None until it has been seen to depend on x.
        """

    @abstractmethod
    def constraint_gradient(self, i: int, x: Array, may_difference: bool) -> Values:
        """Evaluate the gradients of constraint function number i at x, without the objectives.

        A point's array holds for each entry its slopes, and then their error bound.
        """

    @abstractmethod
    def bound(self, name: str, x: Array, outputs: tuple[str, ...]) -> Values:
        """Evaluate the function `name`, "value_error" or "gradient_error", without the objectives.

        Returns for each of the points x an error bound for each of the `outputs`.
        """

    @abstractmethod
    def perform(self, name: str, *arguments: Any) -> Any:
        """Call the method `name` of a surrogate, and return its result or `Failed`."""

    @abstractmethod
    def running(self, model: Model) -> "Evaluator":
        """Return an evaluator like this one that runs `model`, whose surrogate has been refined."""

    def prepare(self) -> None:
        """Get the model ready, which must not count as the cost of an evaluation."""
        return

    def evaluate(
        self,
        queries: Queries,
        need: Need,
        answer_form: AnswerForm | None,
        task_seconds: float = np.inf,
    ) -> Batch:
        """Evaluate the queries in order, but start no call after `task_seconds`.

        All queries must have the same conditions.
        Points that are known to be infeasible beforehand get a row, but no call.
        """
        x = queries.x
        conditions = queries.shared_conditions()
        call_model = partial(self._call_model, need, answer_form, task_seconds, conditions)

        began = time.perf_counter()
        self.prepare()
        preparation_seconds = time.perf_counter() - began

        needs_values = need != Need.JACOBIAN
        if needs_values and (self._screening or self._formulas.known):
            batch = self._call_where_allowed(x, call_model)
        else:
            batch = call_model(x)
        batch.table.set_conditions(queries[: batch.tried])
        batch.preparation = preparation_seconds
        if needs_values and self._formulas.functions and not batch.collective:
            self._add_constraints_at_failures(batch)
        return batch

    def _call_model(
        self,
        need: Need,
        answer_form: AnswerForm | None,
        task_seconds: float,
        conditions: Query,
        x: Array,
    ) -> Batch:
        """Call the model at each of the points in turn, or once for all if it is vectorized.

        The batch ends early if `task_seconds` have passed, or if the run is stopped.
        """
        answers: list[Answer] = []
        points_per_call = max(len(x), 1) if self.vectorized else 1
        began = time.perf_counter()
        broken_off = False
        for first in range(0, len(x), points_per_call):
            try:
                answer = self.attempt(
                    x[first : first + points_per_call], need, answer_form, conditions
                )
            except Stopped:
                broken_off = True
                break
            if isinstance(answer, Failed):
                answer = Answer(trouble=answer.reason, failure_kind=answer.kind)
            answers.append(answer)
            # The first good answer sets the form for the others.
            answer_form = answer_form or answer.answer_form
            if time.perf_counter() - began > task_seconds:
                break
        seconds = time.perf_counter() - began

        batch = Batch.of(x[: len(answers) * points_per_call], answers, need)
        batch.seconds = seconds
        batch.broken_off = broken_off
        return batch

    def _call_where_allowed(self, x: Array, call_model: Callable[[Array], Batch]) -> Batch:
        """Call the model only at the allowed points, and return a batch with a row for every point.

        The other rows have the reason `NOT_CALLED`. If `call_model` ends early, the batch ends
        before the first allowed point that it did not reach.
        """
        table = Table.blank(x)
        allowed_rows = np.flatnonzero(self._screen(table))
        batch = call_model(x[allowed_rows])
        called_rows = allowed_rows[: batch.tried]

        table.set_failure(slice(None), NOT_CALLED, FailureKind.NOT_CALLED)
        batch.table.outputs |= table[called_rows].outputs  # the constraints from the screening
        table[called_rows] = batch.table
        batch.oddities = {int(allowed_rows[row]): oddity for row, oddity in batch.oddities.items()}
        end = allowed_rows[batch.tried] if batch.tried < len(allowed_rows) else len(table)
        batch.table = table[:end]
        return batch

    def spared(self, queries: Queries) -> Table:
        """Return the rows that a run would record for the queries that it would not put to the model.

        There are none unless a constraint has `keep_feasible`.
        """
        table = Table.asked(queries)
        if not (self._screening and len(table)):
            return table[:0]
        table = table[~self._screen(table)]
        table.set_failure(slice(None), NOT_CALLED, FailureKind.NOT_CALLED)
        table.strikes[:] = 1
        return table

    def _screen(self, table: Table) -> Array:
        """Return the mask of the table's points at which the model may be called.

        It may not where an inequality with `keep_feasible` is violated or fails, nor beyond a limit
        on a formula of the variables alone. The constraints' values are written into the table.
        """
        formulas = self._formulas
        allowed = formulas.allows(table.x)
        for i in self._screening & set(formulas.functions):
            self._write_constraint(i, table, np.ones(len(table), bool), wary=False)
            has_failed = np.isnan(table.column((VALUE, constraint_name(i)))).all(axis=1)
            allowed &= ~has_failed

        answer_form = formulas.form_of(table, 0)
        widths = formulas.constraint_widths_in(table)
        keep_feasible = {each.name: np.ravel(each.keep_feasible) for each in formulas.constraints}
        must_hold = []  # for each column of the problem's constraints
        for (_, name), entry, _, _, equality in formulas.unnamed_conditions(widths):
            flags = keep_feasible[name]  # one for all entries, or one each
            must_hold.append(flags[entry % len(flags)] and not equality)
        excess = formulas.excess(table, answer_form)[:, np.flatnonzero(must_hold)]
        return np.asarray(allowed & (excess <= 0).all(axis=1))

    def _add_constraints_at_failures(self, batch: Batch) -> None:
        """Evaluate the constraint functions where the model failed: a violated one excuses that."""
        failed = ~batch.table.answered
        try:
            for i in set(self._formulas.functions) - self._screening:
                self._write_constraint(i, batch.table, failed, wary=True)
        except Stopped:
            batch.broken_off = True

    def _write_constraint(self, i: int, table: Table, rows: Array, wary: bool) -> None:
        """Evaluate constraint function number i in the masked rows, and put that into the table."""
        if rows.any():
            values = self.constraint(i, table.x[rows], wary)
            table.put((VALUE, constraint_name(i)), rows, padded(values))


class InProcess(Evaluator):
    """An evaluator that calls the user's functions directly, with no guard against hangs or crashes."""

    def __init__(self, model: Model) -> None:
        super().__init__(model)
        self.model = model
        self._seen_to_vary: set[int] = set()  # the constraints that are known to depend on x

    def running(self, model: Model) -> Evaluator:
        return InProcess(model)

    def perform(self, name: str, *arguments: Any) -> Any:
        """Call the method `name` of the surrogate, and return its result or `Failed`."""
        try:
            return getattr(self.model.objectives, name)(*arguments)
        except (Exception, SystemExit) as error:
            return Failed(explained(error))

    def prepare(self) -> None:
        """Build the model now if a factory makes it, so that its first call is not slow."""
        for function in self.model.functions().values():
            try:
                build_now(function)
            except Exception as error:
                raise ModelError(f"The model's factory failed: {explained(error)}") from error

    def attempt(
        self, x: Array, need: Need, answer_form: AnswerForm | None, conditions: Query
    ) -> Answer | Failed:
        return call(self.model, x, need, answer_form, conditions)

    def constraint(self, i: int, x: Array, wary: bool) -> Values:
        """Evaluate the problem's constraint function number i at x, without the objectives.

        A function that only reads what the last call of the objectives left behind gives the same
        wherever it is asked. So if `wary`, it is also tried at two pseudo-random points, and its
        values are withheld unless they vary.
        """

        def values_at(points: Array) -> Values:
            return self._read_at(points, lambda reader: reader.constraint(i))

        values = values_at(x)
        if wary and i not in self._seen_to_vary:
            domain = self.model.domain
            test_points = domain.place(uniform(np.arange(2)[:, None], i, domain.n))
            all_values = [*values, *values_at(test_points)]
            distinct_values = {row.tobytes() for row in all_values if row is not None}
            if len(distinct_values) < 2:
                return [None] * len(x)
            self._seen_to_vary.add(i)
        return values

    def constraint_gradient(self, i: int, x: Array, may_difference: bool) -> Values:
        def read(reader: Reader) -> Array:
            found = constraint_gradient(reader, i, may_difference)
            if found is None:
                return np.empty((len(reader.x), 0))
            gradients, errors = found
            return np.dstack([gradients, errors]).reshape(len(reader.x), -1)

        return self._read_at(x, read)

    def bound(self, name: str, x: Array, outputs: tuple[str, ...]) -> Values:
        """Return the outputs' error bounds that the problem's function `name` gives at each point."""

        def gradient_errors(reader: Reader) -> Array:
            k = self._formulas.k or len(outputs)
            columns = read_gradient_errors(reader, None, k, {}, None)
            exact = np.zeros((len(reader.x), 1))
            bounds = [columns.get((SLOPE_ERROR, output), exact) for output in outputs]
            return np.column_stack([of_entries.max(axis=1) for of_entries in bounds])

        if name == "gradient_error":
            return self._read_at(x, gradient_errors)
        return self._read_at(x, lambda reader: reader.bound(name, None, len(outputs)))

    def _read_at(self, x: Array, read: Callable[[Reader], Array]) -> Values:
        """Return the row that `read` gives for each of the points, or None where it raises.

        A vectorized model is tried on all points at once, and point by point only if that fails.
        """
        if self.vectorized or len(x) == 1:
            with suppress(Exception, SystemExit):
                return list(read(Reader(self.model, x, lenient=True)))
        if len(x) == 1:
            return [None]
        return [self._read_at(point[None], read)[0] for point in x]
