"""Giving evaluations from elsewhere what this problem needs of them, without calling the model."""

import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from moidist.errors import InputError, MoidistWarning
from moidist.formulas.limits import arrays_named
from moidist.formulas.samples import AnswerForm
from moidist.space.columns import Array
from moidist.study.description import Description
from moidist.table.table import (
    ERROR,
    RETURNED_CONSTRAINTS,
    SLOPE,
    SLOPE_ERROR,
    VALUE,
    Table,
    constraint_name,
    padded,
)

POINTS_PER_TASK = 256
SPOT_CHECKS = 3  # rows at which a constraint function must agree with a sheet, to skip the rest
DIGITS = 1e-5  # relative; a spreadsheet may have rounded
Perform = Callable[[list[tuple[Any, ...]], str], Iterator[tuple[int, Any]]]  # as a `Scheduler`'s


class Completion:
    """Completes tables of evaluations for one problem. `perform` calls its cheap functions."""

    def __init__(self, study: Description, perform: Perform) -> None:
        self.formulas = study.formulas
        self._perform = perform
        self._has_jacobian_function = bool(study.problem["jacobian"])
        self._method = study.kind
        self._method_name = study.method["method"]

    def usable(
        self, table: Table, k: int, own: int | None, name: str = "", known: Table | None = None
    ) -> Table:
        """Complete a table, and return the rows that lack nothing in the end.

        Args:
            table: it is completed in place.
            k: the number of its objectives.
            own: how many constraints came with each answer. A sheet does not know that.
            name: of the source, if the rows that are left out are to be reported.
            known: the study's evaluations so far. Until the model itself has answered, an array has
                the length that most of these and the new rows have.
        """
        formulas = self.formulas
        formulas.program.require_no_clash(table.outputs, table.extras)
        self._complete(table, k, is_sheet=own is None)
        is_tied = np.zeros(len(table), bool)
        if formulas.answer_form is None and table.finest.answered.any():
            formulas.answer_form = self._presumed(table.finest, k, own)
        elif formulas.answer_form and formulas.answer_form.presumed and known is not None:
            is_tied = self._vote_on_lengths(table, known, name)
        self.require_suitable_form()
        lacking = ~formulas.is_complete(table) if formulas.answer_form else table.fidelity == 0
        lacking &= table.answered & ~is_tied
        if lacking.any() and name:
            self._warn_of_left_out(table[lacking], k, name, is_sheet=own is None)
        return table[~lacking]

    def _warn_of_left_out(self, rows: Table, k: int, source: str, is_sheet: bool) -> None:
        """Say that these answered rows are of no use, what they lack, and how to mend that."""
        formulas = self.formulas
        absent = [name for name in formulas.needed(k) if np.isnan(rows.column((VALUE, name))).all()]
        lack = ", ".join(absent) or "a constraint, an error bound or an array's entries"
        remedy = "Give it the columns that `moidist export` writes."
        if not is_sheet:
            remedy = (
                "If you can supply that, write the evaluations to a sheet with `moidist export`, "
                "complete it, and reuse the sheet."
            )
        example = formulas.domain.describe(rows.x[0])
        warnings.warn(
            f"{len(rows):,} rows in {source} are left out, such as that at {example}, as they "
            f"lack {lack}. {remedy}",
            MoidistWarning,
            stacklevel=3,
        )

    def require_suitable_form(self) -> None:
        """Refuse answers of a form that the study's method cannot use, as far as that is known."""
        answer_form = self.formulas.answer_form
        if answer_form and not self._method.takes_array_equalities:
            self.formulas.require_no_array_equality(answer_form, self._method_name)

    def _vote_on_lengths(self, table: Table, known: Table, name: str) -> Array:
        """Give each array the length that most rows have; of two such, the greater, as runs break off.

        Returns the new rows that lost only such a tie. They are kept, as later rows may side with them.
        """
        formulas = self.formulas
        answer_form = formulas.known_form
        widths = dict(answer_form.widths)
        is_tied = np.zeros(len(table), bool)
        for output in answer_form.arrays:
            new = _lengths(table, output)
            votes = Counter(np.r_[_lengths(known, output), new].tolist())
            del votes[0]
            if not new.any():
                continue
            most = max(votes.values())
            leaders = [length for length, count in votes.items() if count == most]
            widths[output] = max(leaders)
            if not np.isin(new, leaders).any():
                raise InputError(
                    f"In {name}, {output} has {new.max():,} entries, but in {most:,} earlier runs it "
                    f"has {widths[output]:,}. Mend the rows. If the earlier runs are wrong, tell more "
                    "rows than those at once, or use a new store."
                )
            is_tied |= np.isin(new, leaders) & (new != widths[output])
        formulas.answer_form = formulas.presumed_form(
            answer_form.k, answer_form.has_jacobian, widths
        )
        return is_tied

    def _complete(self, table: Table, k: int, is_sheet: bool) -> None:
        """Give the needed outputs that were extras their columns, and call the other functions."""
        formulas = self.formulas
        for name in formulas.needed(k):
            rows = np.isnan(table.column((VALUE, name), 1)[:, 0]) & table.extras.astype(bool)
            if rows.any():
                table.put((VALUE, name), rows, padded(arrays_named(table.extras[rows], name)))
                table.extras[rows] = [
                    {key: value for key, value in extras.items() if key != name}
                    for extras in table.extras[rows]
                ]
        if is_sheet:
            self._take_filed(table)
        for i in formulas.functions:
            key = (VALUE, constraint_name(i))
            rows = np.isnan(table.column(key)).all(axis=1)
            table.put(key, rows, self._called("constraint", i, table.x[rows], True))
        sloped = table.has_any_gradient
        if self._method.uses_constraint_gradients:
            for i in formulas.functions:
                self._add_constraint_gradient(table, i, np.flatnonzero(sloped & table.answered))
        if formulas.value_error is None:
            self._call_bound(
                table, formulas.given(k), ERROR, "value_error", table.answered, is_sheet
            )
        if formulas.gradient_error is None:
            names = formulas.needed(k) if formulas.k else formulas.given(k)
            self._call_bound(table, names, SLOPE_ERROR, "gradient_error", sloped, is_sheet)

    def _add_constraint_gradient(self, table: Table, i: int, rows: Array) -> None:
        """Give those of the numbered rows that lack them the gradients of constraint function i."""
        name = constraint_name(i)
        rows = rows[~table.has_gradient(name, rows)]
        may_difference = self._method.differences_constraints
        found = self._called("constraint_gradient", i, table.x[rows], may_difference)
        for row, numbers in zip(rows, found, strict=True):
            if not np.isnan(numbers).all():
                entries = numbers.reshape(-1, self.formulas.domain.n + 1)
                table.gradients[row] = (table.gradients[row] or {}) | {name: entries[:, :-1]}
                table.put((SLOPE_ERROR, name), [row], entries[None, :, -1])

    def _call_bound(
        self,
        table: Table,
        names: tuple[str, ...],
        kind: str,
        function: str,
        rows: Array,
        is_sheet: bool,
    ) -> None:
        """Fill in error bounds from a function. A sheet's own count only where they are greater."""
        if not is_sheet:
            rows = rows & np.isnan(table.block(kind, names)).any(axis=1)
        bounds = self._called("bound", function, table.x[rows], names)
        for name, bound in zip(names, bounds.T, strict=False):
            width = max(table.column((kind, name)).shape[1], 1)
            filed = table.bounds((kind, name), width, np.nan)[rows]
            table.put((kind, name), rows, np.fmax(filed, bound[:, None]))

    def _presumed(self, table: Table, k: int, own: int | None) -> AnswerForm | None:
        """Return the form that the model's answers are likely to have; None if rows do not show it."""
        formulas = self.formulas
        widths = formulas.constraint_widths_in(table)
        numbered = widths.pop(RETURNED_CONSTRAINTS)
        widths |= formulas.widths_in(table)
        if not all(widths.values()):
            return None
        if own is None:  # a sheet numbers the problem's constraints first
            own = max(numbered - len(formulas.unnamed_conditions(widths)), 0)
        rows = np.arange(len(table))
        has_all_gradients = table.has_any_gradient
        for name in formulas.gradient_sources(k):
            has_all_gradients &= table.has_gradient(name, rows)
        has_whole_jacobian = any(
            (SLOPE, name) in table.outputs for name in formulas.objective_formulas
        )
        has_jacobian = self._has_jacobian_function or has_whole_jacobian or has_all_gradients.any()
        return formulas.presumed_form(k, bool(has_jacobian), widths | {RETURNED_CONSTRAINTS: own})

    def _take_filed(self, table: Table) -> None:
        """Take a sheet's numbered constraints after a check, as they may be another problem's."""
        formulas = self.formulas
        answer_form = formulas.answer_form
        filed = table.column((VALUE, RETURNED_CONSTRAINTS))
        # In a row with a blank, the numbers no longer stand in their columns.
        filed = np.where(np.isnan(filed).any(axis=1, keepdims=True), np.nan, filed)
        first = len(formulas.region.limits)
        rows = np.flatnonzero(table.answered)
        spread = np.linspace(0, len(rows) - 1, min(SPOT_CHECKS, len(rows))).astype(int)
        spots = rows[np.unique(spread)]
        fits = answer_form is not None and filed.shape[1] == len(answer_form.equality) - len(
            formulas.limits
        )
        for i in formulas.functions if filed.size else ():
            constraint = formulas.constraints[i]
            found = self._called("constraint", i, table.x[spots], True)
            width = (
                dict(answer_form.widths).get(constraint.name, 0) if answer_form else found.shape[1]
            )
            end = first + len(constraint.conditions(width))
            if not width or end > filed.shape[1]:
                return
            values = constraint.values(filed[:, first:end], width)
            first = end
            agrees = found.shape[1] == width and np.allclose(found, values[spots], DIGITS, 0)
            if agrees or (fits and not found.size):
                table.put((VALUE, constraint.name), slice(None), values)

    def _called(self, action: str, which: Any, x: Array, option: Any) -> Array:
        """Have an `Evaluator`'s method `action` run at the points; return a row for each, or NaN."""
        found: list[Array | None] = [None] * len(x)
        firsts = range(0, len(x), POINTS_PER_TASK)
        calls = [(which, x[first : first + POINTS_PER_TASK], option) for first in firsts]
        for task, values in self._perform(calls, action) if calls else ():
            found[firsts[task] : firsts[task] + len(values)] = values
        return padded(found)


def _lengths(table: Table, output: str) -> Array:
    """How many entries an output has in each of the finest rows; 0 in the others and in failures.

    A store takes a row of an unusual length for no answer, but keeps its values.
    """
    lengths = (~np.isnan(table.column((VALUE, output)))).sum(axis=1)
    return np.where((table.strikes == 0) & (table.fidelity == 0), lengths, 0)
