"""What comes back from evaluating some points. What goes wrong in the model is data too."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from moidist.formulas.samples import AnswerForm
from moidist.space.columns import Array
from moidist.table.queries import Queries
from moidist.table.table import (
    ERROR,
    RETURNED_CONSTRAINTS,
    SLOPE,
    SLOPE_ERROR,
    VALUE,
    FailureKind,
    Key,
    Table,
    is_constraint,
    is_usable,
    stacked,
)

from .call import Answer, Need, Oddity
from .gradients import Gradients
from .outputs import unusable_message


@dataclass
class Batch:
    """The outcome of one task of evaluations: a table of its points, and how the task went."""

    # The points that were tried: all, unless the run is stopping or they take too long.
    table: Table = field(default_factory=lambda: Table.blank(np.empty((0, 0))))
    answer_form: AnswerForm | None = None  # the form of the answers; None if every call failed
    collective: bool = False  # one call for several points failed, and any may be to blame
    oddities: dict[int, Oddity] = field(default_factory=dict)  # by row
    seconds: float = 0.0  # that the calls took
    preparation: float = 0.0  # seconds before those, such as for building a factory's model
    broken_off: bool = False  # a call was abandoned, as the run is stopping
    lost: bool = False  # with its worker, and any of the points may be to blame
    units: list[Mapping[str, str]] = field(default_factory=list)  # each set that a program printed
    resized: list["Batch"] = field(default_factory=list)  # see `Answer`; each is of one point

    @classmethod
    def failure(cls, queries: Queries, reason: str, kind: FailureKind) -> Self:
        """Return the batch of one call for all the queries, which failed for this reason."""
        batch = cls.of(queries.x, [Answer(trouble=reason, failure_kind=kind)], Need.VALUES)
        batch.table.set_conditions(queries)
        return batch

    @classmethod
    def of(cls, x: Array, answers: list[Answer], need: Need) -> Self:
        """Gather the answers at the (m, n) points x into a batch: one for each point, or one for all.

        A point at which a number is not usable becomes a failure.
        """
        points_per_call = len(x) // max(len(answers), 1)
        table = Table.blank(x)
        table.outputs = stacked(
            [answer.outputs for answer in answers], [points_per_call] * len(answers)
        )
        table.attempts[:] = 1
        table.answered[:] = True

        batch = cls(table)
        for i, answer in enumerate(answers):
            rows = slice(i * points_per_call, (i + 1) * points_per_call)
            batch.answer_form = batch.answer_form or answer.answer_form
            if points_per_call > 1 and answer.trouble is not None:
                batch.collective = True
            if answer.extras:
                table.extras[rows] = answer.extras
            if answer.gradients:
                table.gradients[rows] = _point_by_point(answer.gradients, points_per_call)
            if answer.answer_form is None:
                table.answered[rows] = False
                table.set_failure(rows, answer.trouble, answer.failure_kind)
            if answer.oddity:
                batch.oddities[rows.start] = answer.oddity
            if answer.units and answer.units not in batch.units:
                batch.units.append(answer.units)
            if answer.resized and points_per_call == 1:
                batch.resized.append(cls.of(x[rows], [answer.resized], need))

        if batch.answer_form:
            needs_jacobian = batch.answer_form.has_jacobian and need != Need.VALUES
            _fail_unusable_values(table, answers, points_per_call)
            _void_unusable_jacobians(table, answers, points_per_call, needs_jacobian)
        return batch

    @property
    def tried(self) -> int:
        """The number of points that were dealt with, which are the first of those asked for."""
        return len(self.table)

    @property
    def troubled(self) -> Array:
        """The indices of the rows that failed, if only for their Jacobian."""
        return np.flatnonzero(self.table.reason)

    @property
    def has_success(self) -> bool:
        """Whether at least one point got all that was asked for."""
        return len(self.troubled) < self.tried

    @property
    def paid(self) -> int:
        """The number of points at which the model was really called."""
        return int(self.table.attempts.sum())


def _point_by_point(gradients: Gradients, m: int) -> list[Gradients | None]:
    """Split the gradients at m points into a dict for each, without those that are all NaN there."""
    rows = []
    for i in range(m):
        present = {name: own[i] for name, own in gradients.items() if not np.isnan(own[i]).all()}
        rows.append(present or None)
    return rows


def _fail_unusable_values(table: Table, answers: list[Answer], points_per_call: int) -> None:
    """Mark as failed each row whose answer has a NaN, infinite or huge value, bound or constraint.

    The table was stacked from `answers`, each of which has `points_per_call` rows.
    """
    for key, column in table.outputs.items():
        source = _source_of(key)
        if source is None:
            continue
        usable = is_usable(column)
        if usable.all():
            continue
        for row in np.flatnonzero(table.answered & ~usable.all(axis=1)).tolist():
            answer = answers[row // points_per_call]
            row_in_answer = row % points_per_call
            # Stacking fills in NaN where an answer lacks a column or is narrower. That is no fault.
            if key not in answer.outputs or is_usable(answer.outputs[key][row_in_answer]).all():
                continue
            numbers_of_kind = [
                values[row_in_answer]
                for other_key, values in answer.outputs.items()
                if _source_of(other_key) == source
            ]
            reason = unusable_message(source, np.concatenate(numbers_of_kind))
            table.answered[row] = False
            table.reason[row] = answer.faults.get(row_in_answer, reason)
    # The constraints that a model returns as it gives up are not trusted.
    table.column((VALUE, RETURNED_CONSTRAINTS))[~table.answered] = np.nan


def _source_of(key: Key) -> str | None:
    """Return the argument of `Problem` that a column comes from; None for one of derivatives."""
    kind, name = key
    if kind == VALUE:
        return "constraints" if is_constraint(name) else "objectives"
    return "value_error" if kind == ERROR else None


def _void_unusable_jacobians(
    table: Table, answers: list[Answer], points_per_call: int, needs_jacobian: bool
) -> None:
    """Set a row's whole Jacobian to NaN if any slope is NaN or any slope's error bound is infinite.

    Such a row keeps its values. If the Jacobian was asked for, the row also gets a `reason`. The
    table was stacked from `answers`, each of which has `points_per_call` rows.
    """
    gradients = [column for (kind, _), column in table.outputs.items() if kind == SLOPE]
    error_bounds = [column for (kind, _), column in table.outputs.items() if kind == SLOPE_ERROR]
    if not (needs_jacobian or gradients or error_bounds):
        return

    lacks_jacobian = np.zeros(len(table), bool) if gradients else ~table.gradients.astype(bool)
    for gradient in gradients:
        row_sums = gradient @ np.ones(gradient.shape[1])  # NaN if any entry is
        lacks_jacobian |= np.isnan(row_sums)
    for bound in error_bounds:
        lacks_jacobian |= np.isinf(bound).any(axis=1)
        bound[np.isinf(bound)] = np.nan
    for gradient in gradients:
        gradient[lacks_jacobian] = np.nan
    table.gradients[lacks_jacobian] = None

    if needs_jacobian:
        for row in np.flatnonzero(lacks_jacobian & table.answered).tolist():
            answer = answers[row // points_per_call]
            fault = answer.faults.get(row % points_per_call, "jacobian or its error bound is NaN")
            table.reason[row] = answer.trouble or fault
