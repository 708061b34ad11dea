"""The outputs in a sheet, with their error bounds, slopes and constraints."""

from collections import Counter
from itertools import count

import numpy as np

from moidist.errors import InputError
from moidist.formulas.formulas import Formulas
from moidist.formulas.titles import (
    ERROR_SUFFIX,
    SLOPE_ERROR_SUFFIX,
    constraint_title,
    gradient_title,
    slope_title,
)
from moidist.space.columns import Array
from moidist.support.wording import unused
from moidist.table import cells
from moidist.table.sheet import Sheet
from moidist.table.table import (
    ERROR,
    RETURNED_CONSTRAINTS,
    SLOPE,
    SLOPE_ERROR,
    VALUE,
    Outputs,
    Table,
    after_last_blank,
    is_usable,
    padded,
)

# What Optuna, its dashboard and Dakota call an objective, if they were told no names.
NUMBERED = ("values_{from_0}", "Objective {from_0}", "obj_fn_{from_1}", "response_fn_{from_1}")
SINGLE = ("value", "obj_fn")
OPTUNA_CONSTRAINT = "system_attrs_constraints:"
HOW_TO_MARK_FAILURE = "If the run failed, write failed there, or leave all its outputs blank"


def count_objectives(sheet: Sheet, formulas: Formulas) -> int:
    """The problem's number of objectives, or else the sheet's."""
    k = formulas.k
    while not formulas.k:
        names = unused(f"f{k + 1}", formulas.domain.names), *_numbered(k)
        if all(sheet.find(name) is None for name in names):
            break
        k += 1
    return max(k, 1)


class SheetOutputs:
    """Reads the outputs that a problem needs.

    Attributes:
        lacking: the needed outputs that have no column.
        extremes: (m, c) each scalar output, and each array's least and greatest entry.
    """

    def __init__(self, sheet: Sheet, formulas: Formulas, k: int, skipped: Array) -> None:
        """The cells of the `skipped` rows mean nothing, and read as missing."""
        self._sheet = sheet
        self._formulas = formulas
        self._k = k
        self._skipped = skipped
        self._reserved = {*formulas.domain.names, *formulas.needed(k)}
        self._scalars: dict[str, Array] = {}
        self._arrays: dict[str, list[Array]] = {}
        self._by_column: dict[int, Array | list[Array]] = {}  # the values in each row's cell
        self.lacking: list[str] = []
        was_sound = sheet.sound
        for name in formulas.needed(k):
            self._read_values(name)
        # Text in place of an output is often the user's own word for a failure.
        for row in np.flatnonzero(was_sound & ~sheet.sound).tolist():
            sheet.faults[row] += f". {HOW_TO_MARK_FAILURE}"
        columns = [values[:, None] for values in self._scalars.values()]
        columns += [_extremes(lists) for lists in self._arrays.values()]
        self.extremes = np.hstack([np.empty((len(sheet), 0)), *columns])

    def unusable_cell(self, row: int) -> str:
        """Quote the first output of a row that is an error, a word for a failure, or far too large."""
        columns = (
            column
            for column, values in self._by_column.items()
            if has_gone_wrong(values[row]).any()
        )
        return self._sheet.quote(row, next(columns))

    def outputs(self, void: Array, fidelity: Array) -> Outputs:
        """All columns for a `Table`, with nothing in the rows that turned out `void`."""
        self._skipped = self._skipped | void
        outputs: Outputs = {}
        for name in self._formulas.needed(self._k):
            if name in self._scalars:
                outputs[VALUE, name] = np.where(self._skipped, np.nan, self._scalars[name])[:, None]
            else:
                self._refuse_odd_lengths(name, fidelity)
                outputs[VALUE, name] = self._padded(self._arrays[name])
            outputs |= self.errors_of(name)
        return outputs | self._numbered_constraints()

    def add_gradients(self, table: Table) -> None:
        """Put the needed outputs' gradients and their error bounds into a table that has the values."""
        formulas = self._formulas
        for name in formulas.needed(self._k):
            lengths = np.count_nonzero(~np.isnan(table.column((VALUE, name))), axis=1)
            gradients = self._gradients(name, lengths)
            stated = (
                None if formulas.gradient_error is None else formulas.stated_gradient_error(name)
            )
            bounds = self._bounds(unused(name + SLOPE_ERROR_SUFFIX, self._reserved), stated)
            if gradients and bounds is not None:
                table.outputs[SLOPE_ERROR, name] = bounds
            for row, gradient in gradients.items():
                if name in formulas.given(self._k):
                    table.put((SLOPE, name), [row], gradient)
                else:
                    table.gradients[row] = (table.gradients[row] or {}) | {name: gradient}

    def errors_of(self, name: str) -> Outputs:
        """An output's error bounds, where they say more than the problem's."""
        formulas = self._formulas
        stated: float | None = formulas.output_errors.get(name, 0.0)
        if name in formulas.given(self._k):
            stated = self._stated(formulas.value_error, name)
        title = unused(name + ERROR_SUFFIX, self._reserved)
        bounds = self._bounds(title, stated)
        units = self._sheet.units
        if title in units and units[title] != units.get(name):
            raise InputError(
                f"{self._sheet.name} states {title} in {units[title]}, but not {name}. An error bound "
                "is absolute: give both columns the same unit."
            )
        return {} if bounds is None else {(ERROR, name): bounds}

    def _read_values(self, name: str) -> None:
        """Read an output from a column for each entry, a column of lists, or a column of numbers."""
        sheet = self._sheet
        is_in_formula = name in self._formulas.program.outputs
        may_be_array = self._formulas.may_be_array(name, self._k)
        by_entries = []
        if may_be_array and (is_in_formula or sheet.find(name) is None):
            by_entries = sheet.take_entries(name)
        if by_entries:
            block = np.column_stack([sheet.numbers(column, self._skipped) for column in by_entries])
            self._by_column.update(zip(by_entries, block.T, strict=True))
            self._arrays[name] = list(map(_trimmed, block))
            return
        title = unused(name, self._formulas.domain.names)
        column = sheet.take(title)
        if column is None:
            column = sheet.take(title, *self._aliases(name))
        if column is None:
            self.lacking.append(title)
            self._scalars[name] = np.full(len(sheet), np.nan)
        elif may_be_array and (is_in_formula or any(map(cells.is_list, sheet.columns[column]))):
            self._arrays[name] = list(map(_trimmed, sheet.lists(column, self._skipped)))
            self._by_column[column] = self._arrays[name]
        else:
            self._scalars[name] = sheet.numbers(column, self._skipped)
            self._by_column[column] = self._scalars[name]

    def _aliases(self, name: str) -> list[str]:
        """Other programs' headings for an output."""
        objectives = self._formulas.names_for(self._k)
        if name not in objectives:
            # Optuna's constraint is an excess over 0. Under another limit, it is not the output.
            limits = [(c.sign, c.value) for c in self._formulas.limits if c.name == name]
            return [OPTUNA_CONSTRAINT + name] if limits == [(1, 0)] else []
        for surplus in _numbered(self._k):
            if self._sheet.find(surplus) is not None:
                raise InputError(
                    f"{self._sheet.name} has {surplus}, which is one objective too many, so it is "
                    f"unclear which is {name}. Head the columns with the objectives' names."
                )
        numbered = _numbered(objectives.index(name))
        return [*numbered, *SINGLE] if self._k == 1 else numbered

    def _refuse_odd_lengths(self, name: str, fidelity: Array) -> None:
        """An array has the length that the model gave it, or else the one that most rows have."""
        sheet = self._sheet
        lengths = np.array([len(entries) for entries in self._arrays[name]], int)
        went_wrong = np.array([np.isinf(entries).any() for entries in self._arrays[name]], bool)
        counted = sheet.sound & ~self._skipped & ~went_wrong & (lengths > 0) & (fidelity == 0)
        if not counted.any():
            return
        usual, votes = Counter(lengths[counted].tolist()).most_common(1)[0]
        answer_form = self._formulas.answer_form
        known = answer_form.arrays.get(name, 1) if answer_form else None
        has_majority = 2 * votes > np.count_nonzero(counted)
        if known and (self._formulas.is_confirmed or not has_majority):
            usual = known
        elif not has_majority:
            row = int(np.flatnonzero(counted & (lengths != usual))[0])
            raise sheet.error(
                row,
                f"{name} has {lengths[row]:,} entries here and {usual:,} elsewhere, and no length is "
                "the usual one. Give it one length, or give the number that you need from it.",
            )
        for row in np.flatnonzero(counted & (lengths != usual)).tolist():
            sheet.faults[row] = f"{name} has {lengths[row]:,} entries here, and {usual:,} elsewhere"

    def _padded(self, lists: list[Array]) -> Array:
        """(m, width). One long row that is not used must not widen all the others."""
        used = self._sheet.sound & ~self._skipped
        column = padded(
            [entries if use else None for entries, use in zip(lists, used, strict=True)]
        )
        return column if column.shape[1] else np.full((len(lists), 1), np.nan)

    def _stated(self, bounds: Array | None, objective: str) -> float | None:
        """The problem's bound for an objective; None if that is a function."""
        if bounds is None:
            return None
        return float(np.resize(bounds, self._k)[self._formulas.names_for(self._k).index(objective)])

    def _bounds(self, title: str, stated: float | None) -> Array | None:
        """(m, width) the bounds in a column, and at least the stated one; None if that suffices."""
        column = self._sheet.take(title)
        if column is None:
            return None
        if any(map(cells.is_list, self._sheet.columns[column])):
            filed = self._padded(self._sheet.lists(column, self._skipped))
        else:
            filed = self._sheet.numbers(column, self._skipped)[:, None]
        self._sheet.refuse((filed < 0).any(axis=1), "an error bound is negative")
        if stated is None:
            return None if np.isnan(filed).all() else filed
        return np.maximum(filed, stated) if (filed > stated).any() else None

    def _gradients(self, name: str, lengths: Array) -> dict[int, Array]:
        """Read an output's (entries, free variables) gradients, by row. A gradient is whole, or unknown.

        They stand in a column for each variable, or all in one, as lists like those of a `jacobian`.
        `lengths` are the output's numbers of entries in each row.
        """
        sheet = self._sheet
        domain = self._formulas.domain
        whole = sheet.take(gradient_title(name))
        columns = [sheet.take(slope_title(name, domain.names[j])) for j in domain.free]
        present = [column for column in columns if column is not None]
        if whole is not None and present:
            raise InputError(
                f"{sheet.name} has the gradient of {name} both whole and by variables."
            )
        if whole is None and len(present) < len(columns):
            return {}

        lists = [sheet.lists(column, self._skipped) for column in present or [whole or 0]]
        variable_count = len(domain.names) if whole is not None else 1
        gradients = {}
        for row in np.flatnonzero(lengths).tolist():
            parts = [of_column[row] for of_column in lists]
            if any(np.isnan(part).all() for part in parts):
                continue
            due = int(lengths[row]) * variable_count
            if any(len(part) != due for part in parts):
                sheet.faults.setdefault(
                    row, f"the gradient of {name} needs {due:,} numbers in a cell"
                )
                continue
            gradient = np.hstack([part.reshape(-1, variable_count) for part in parts])
            if whole is not None:
                gradient = gradient[:, domain.free]
            if is_usable(gradient).all():
                gradients[row] = gradient
        return gradients

    def _numbered_constraints(self) -> Outputs:
        """Read the columns constraint1, constraint2 and so on, whose last are an `Evaluation`'s."""
        columns = []
        for number in count(1):
            title = unused(constraint_title(number), self._reserved)
            if self._sheet.find(title) is None:
                break
            columns.append(self._numbers(title))
        if not columns:
            return {}
        return {(VALUE, RETURNED_CONSTRAINTS): after_last_blank(np.column_stack(columns))}

    def _numbers(self, title: str) -> Array:
        column = self._sheet.take(title)
        if column is None:
            return np.full(len(self._sheet), np.nan)
        return self._sheet.numbers(column, self._skipped)


def has_gone_wrong(values: Array) -> Array:
    """The mask of the values that are given, but are no answer. An error reads as infinite."""
    return np.asarray(~np.isnan(values) & ~is_usable(values))


def _numbered(i: int) -> list[str]:
    return [form.format(from_0=i, from_1=i + 1) for form in NUMBERED]


def _trimmed(entries: Array) -> Array:
    """An array without the blanks at its end."""
    given = np.flatnonzero(~np.isnan(entries))
    return entries[: given[-1] + 1] if len(given) else entries[:0]


def _extremes(lists: list[Array]) -> Array:
    """(m, 2) the least and the greatest entry of each list; (m, 1) if none has several."""
    extremes = np.full((len(lists), 2), np.nan)
    for row, entries in enumerate(lists):
        if len(entries):
            extremes[row] = np.nanmin(entries), np.nanmax(entries)
    return extremes if any(len(entries) > 1 for entries in lists) else extremes[:, :1]
