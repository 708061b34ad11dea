"""Evaluating a batch of points, here or in a child process."""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from moidist.errors import ModelError
from moidist.formulas.samples import Traits
from moidist.models.factory import build_now
from moidist.models.model import Model
from moidist.space.columns import Array
from moidist.space.points import uniform
from moidist.support.stopping import Stopped
from moidist.table.table import CONSTRAINT, NOT_CALLED, Table, padded

from .batch import Batch
from .call import Answer, Need, call, explained
from .reader import Reader

Values = list[Array | None]  # for each point; None where they cannot be had


@dataclass
class Failed:
    reason: str


class Evaluator(ABC):
    """Owns the model in one process, and turns points into a `Batch`."""

    def __init__(self, model: Model) -> None:
        self.vectorized, self._formulas = model.vectorized, model.formulas
        self._screened = [i for i, c in enumerate(model.constraints) if np.any(c.keep_feasible)]

    @abstractmethod
    def attempt(self, x: Array, need: Need, traits: Traits | None, fidelity: int) -> Answer | str:
        """One call of the model: its answer, or how its process ended."""

    @abstractmethod
    def constraint(self, i: int, x: Array, wary: bool) -> Values:
        """One of the problem's constraints, without the objectives.

        `wary`: of a function that only reads what the last call of the objectives left behind.
        """

    @abstractmethod
    def bound(self, name: str, x: Array, k: int) -> Values:
        """`value_error` or `gradient_error`, likewise."""

    @abstractmethod
    def perform(self, name: str, *arguments: Any) -> Any:
        """Call another method of a surrogate: its result, or `Failed`."""

    @abstractmethod
    def running(self, model: Model) -> "Evaluator":
        """This evaluator for a refined surrogate."""

    def prepare(self) -> None:
        """Do what must not count as the cost of an evaluation."""
        return

    def evaluate(
        self, x: Array, need: Need, traits: Traits | None, task_seconds: float = np.inf
    ) -> Batch:
        """Evaluate the points, but start none after `task_seconds` seconds.

        If they are `keyed`, all have one fidelity.
        """
        x, levels = self._formulas.unkeyed(x)
        attempts = partial(self._attempts, need, traits, task_seconds, int(levels.max(initial=0)))
        called = time.perf_counter()
        self.prepare()
        preparation = time.perf_counter() - called
        if (self._screened or self._formulas.known) and need != Need.JACOBIAN:
            batch = self._within_constraints(Table.blank(x), attempts)
        else:
            batch = attempts(x)
        batch.preparation, table = preparation, batch.table
        if self._formulas.functions and need != Need.JACOBIAN and not batch.collective:
            try:  # a violated constraint excuses a failure
                for i in set(self._formulas.functions) - set(self._screened):
                    self._note_constraint(i, table, ~table.answered, wary=True)
            except Stopped:
                batch.broken_off = True
        return batch

    def _attempts(
        self, need: Need, traits: Traits | None, task_seconds: float, fidelity: int, x: Array
    ) -> Batch:
        answers: list[Answer] = []
        step = max(len(x), 1) if self.vectorized else 1
        began = time.perf_counter()
        broken_off = False
        for first in range(0, len(x), step):
            try:
                answer = self.attempt(x[first : first + step], need, traits, fidelity)
            except Stopped:
                broken_off = True
                break
            answers.append(Answer(trouble=answer) if isinstance(answer, str) else answer)
            traits = traits or answers[-1].traits
            if time.perf_counter() - began > task_seconds:
                break
        seconds = time.perf_counter() - began
        batch = Batch.of(x[: len(answers) * step], answers, need)
        batch.seconds, batch.broken_off = seconds, broken_off
        return batch

    def spared(self, x: Array) -> Table:
        """The rows that a run would record for those `keyed` points where it would not call the model."""
        x, levels = self._formulas.unkeyed(x)
        table = Table.blank(x)
        table.fidelity = levels
        if not (self._screened and len(x)):
            return table[:0]
        table = table[~self._allowed(table)]
        table.reason[:] = NOT_CALLED
        table.strikes[:] = 1
        return table

    def _allowed(self, table: Table) -> Array:
        """Which points violate no inequality that has `keep_feasible`, and no known limit.

        The values of those constraints are noted in the table.
        """
        formulas = self._formulas
        allowed = formulas.allows(table.x)
        for i in set(self._screened) & set(formulas.functions):
            self._note_constraint(i, table, np.ones(len(table), bool), wary=False)
            allowed &= ~np.isnan(table.column((CONSTRAINT, str(i)))).all(axis=1)
        form = formulas.form_of(table, 0)
        is_kept = [
            np.resize(constraint.keep_feasible, count)[entry] and not equality
            for constraint, count in zip(formulas.constraints, form.counts, strict=True)
            for entry, _, _, equality in constraint.sides(count)
        ]
        excess = formulas.excess(table, form)[:, np.flatnonzero(is_kept)]
        return np.asarray(allowed & (excess <= 0).all(axis=1))

    def _within_constraints(self, table: Table, attempts: Callable[[Array], Batch]) -> Batch:
        """Call the model only at the points that are allowed."""
        allowed = self._allowed(table)
        batch = attempts(table.x[allowed])
        rows = np.flatnonzero(allowed)
        called, table.reason[:] = rows[: batch.tried], NOT_CALLED
        batch.table.outputs |= table[called].outputs
        table[called] = batch.table
        batch.oddities = {int(rows[row]): oddity for row, oddity in batch.oddities.items()}
        batch.table = table[: rows[batch.tried] if batch.tried < len(rows) else None]
        return batch

    def _note_constraint(self, i: int, table: Table, rows: Array, wary: bool) -> None:
        if rows.any():
            table.put((CONSTRAINT, str(i)), rows, padded(self.constraint(i, table.x[rows], wary)))


class InProcess(Evaluator):
    def __init__(self, model: Model) -> None:
        super().__init__(model)
        self.model = model
        self._independent: set[int] = set()  # the constraints that were seen to depend on x alone

    def running(self, model: Model) -> Evaluator:
        return InProcess(model)

    def perform(self, name: str, *arguments: Any) -> Any:
        try:
            return getattr(self.model.objectives, name)(*arguments)
        except (Exception, SystemExit) as error:
            return Failed(explained(error))

    def prepare(self) -> None:
        for function in self.model.functions().values():
            try:
                build_now(function)
            except Exception as error:
                raise ModelError(f"The model's factory failed: {explained(error)}") from error

    def attempt(self, x: Array, need: Need, traits: Traits | None, fidelity: int) -> Answer | str:
        return call(self.model, x, need, traits, fidelity)

    def constraint(self, i: int, x: Array, wary: bool) -> Values:
        def at(points: Array) -> Values:
            return self._each(points, lambda reader: reader.constraint(i))

        found, domain = at(x), self.model.domain
        if wary and i not in self._independent:
            # Such a function gives the same wherever it is asked.
            elsewhere = at(domain.place(uniform(np.arange(2)[:, None], i, domain.n)))
            if len({v.tobytes() for v in (*found, *elsewhere) if v is not None}) < 2:
                return [None] * len(x)
            self._independent.add(i)
        return found

    def bound(self, name: str, x: Array, k: int) -> Values:
        return self._each(x, lambda reader: reader.bound(name, None, k))

    def _each(self, x: Array, read: Callable[[Reader], Array]) -> Values:
        if self.vectorized or len(x) == 1:
            with suppress(Exception, SystemExit):
                return list(read(Reader(self.model, x, lenient=True)))
        return [None] if len(x) == 1 else [self._each(point[None], read)[0] for point in x]
