"""A user's sheet of earlier runs, as a `Table`."""

import re
import warnings
from itertools import count, takewhile
from typing import Any

import numpy as np

from moidist.errors import InputError, MoidistWarning
from moidist.formulas.formulas import Formulas
from moidist.space.columns import Array
from moidist.support.wording import unused
from moidist.table.rounding import as_allowed
from moidist.table.sheet import Sheet
from moidist.table.statuses import DONE, FAILED, STATUS, statuses
from moidist.table.table import (
    ERROR,
    FIDELITY,
    FINAL,
    OWN,
    SLOPE,
    SLOPE_ERROR,
    VALUE,
    Table,
    is_usable,
)

# What Optuna and Dakota call objective i, if they were told no names.
NUMBERED = ("values_{i}", "obj_fn_{j}", "response_fn_{j}")
SINGLE = ("value", "obj_fn")
POINT_ID = "point_id"
MOST_NAMED = 5  # rows, in one warning


class SheetRows:
    """`table` has a row for each usable row of the sheet, repeats included."""

    def __init__(self, source: Any, formulas: Formulas, level: int | None = None) -> None:
        """`level` is the fidelity of all rows, unless they say their own."""
        self._formulas, domain = formulas, formulas.domain
        free, declared = [domain.names[j] for j in domain.free], formulas.needed(formulas.k)
        self._sheet = sheet = Sheet(source, free, [*domain.names, *declared])
        self.name, self._used = sheet.name, set[int | None]()
        if not sheet.headings and len(sheet):
            self._assume_headings()
        self._used |= {
            sheet.find(name) for name in (*domain.names, *[FIDELITY] * bool(formulas.fidelities))
        }
        x, levels = formulas.unkeyed(points_in(sheet, formulas, level))
        table = Table.blank(as_allowed(x, domain))
        table.fidelity = levels
        self._fault(np.isnan(table.x).any(axis=1), "a variable has no value")
        self._fault(~domain.holds(table.x), "it lies outside the bounds or the allowed values")
        self.k = formulas.k or max(len(list(takewhile(self._has_objective, count()))), 1)
        earlier_faults = dict(sheet.faults)
        self._column(POINT_ID)
        self._read_outputs(table)
        self._read_status(table, earlier_faults)
        self._read_extras(table)
        self._report_faults()
        self.table = table[np.setdiff1d(np.arange(len(table)), list(sheet.faults))]
        self.ids = [id_ for row, id_ in enumerate(point_ids(sheet)) if row not in sheet.faults]
        self.units: dict[str, str] = {}
        self.account = ""

    def require_objectives(self, k: int) -> None:
        """Without their names, only the model's answer shows how many there are."""
        if k > self.k and len(self.table):
            raise self._sheet.absent(f"f{self.k + 1}")

    def _column(self, *names: str) -> int | None:
        found = next((c for name in names if (c := self._sheet.find(name)) is not None), None)
        self._used.add(found)
        return found

    def _numbers(
        self, name: str, needed: bool = False, otherwise: float = np.nan, *others: str
    ) -> Array:
        sheet, column = self._sheet, self._column(name, *others)
        if column is None and needed and len(sheet) + sheet.is_file:
            raise sheet.absent(name)
        return np.full(len(sheet), otherwise) if column is None else sheet.numbers(column)

    def _array(self, name: str) -> Array | None:
        """From lists in one column, or from the columns name[0], name[1] and so on."""
        titles = {heading.strip(): column for column, heading in enumerate(self._sheet.headings)}
        if f"{name}[0]" not in titles and len(name) > 1:  # as for any heading, the case may differ
            titles = {
                name + t[len(name) :]: c
                for t, c in titles.items()
                if t.casefold().startswith(name.casefold())
            }
        listed = [
            titles[t] for t in takewhile(titles.__contains__, (f"{name}[{i}]" for i in count()))
        ]
        if listed:
            self._used.update(listed)
            return np.column_stack([self._sheet.numbers(column) for column in listed])
        return None if (column := self._column(name)) is None else self._sheet.entries(column)

    def _has_objective(self, i: int) -> bool:
        name = unused(f"f{i + 1}", self._formulas.domain.names)
        return self._column(name, *_numbered(i), *SINGLE * (i == 0)) is not None

    def _assume_headings(self) -> None:
        sheet, formulas, variables = self._sheet, self._formulas, self._formulas.domain.names
        names = [
            *variables,
            *formulas.needed(formulas.k or max(len(sheet.columns) - len(variables), 1)),
        ]
        order = f"{sheet.name} has no headings"
        if len(names) != len(sheet.columns):
            raise InputError(f"{order}. Add a line that names its columns: {' '.join(names)}")
        warnings.warn(
            f"{order}, so its columns are taken for {', '.join(names)}.", MoidistWarning, 2
        )
        sheet.headings = names

    def _read_outputs(self, table: Table) -> None:
        sheet, formulas, domain = self._sheet, self._formulas, self._formulas.domain
        needed, given, taken = formulas.needed(self.k), formulas.given(self.k), set(domain.names)
        arrays = {name: self._array(name) for name in needed if formulas.may_be_array(name, self.k)}
        # Among mappings, a failure has no outputs. But any other key may be a misspelt one.
        limited = (name for name in needed[len(given) :] if name not in arrays)
        only_failures = sheet.is_ragged and set(range(len(sheet.headings))) <= self._used | {
            sheet.find(heading) for heading in (*STATUS, "failure", *limited)
        }
        objectives = formulas.names_for(self.k)
        for name in needed:
            if (array := arrays.get(name)) is not None:
                table.outputs[VALUE, name] = array
                continue
            others = (
                (*_numbered(objectives.index(name)), *SINGLE * (self.k == 1))
                if name in given
                else ()
            )
            values = self._numbers(unused(name, taken), not only_failures, np.nan, *others)
            table.outputs[VALUE, name] = values[:, None]
        table.answered[:] = is_usable(table.block(VALUE, needed)).all(axis=1)
        self._used |= set(map(sheet.find, formulas.program.texts))  # they are worked out anew
        taken |= set(needed)
        for i, name in ((i, name) for i, name in enumerate(objectives) if name in given):
            slopes = [self._numbers(f"d({name})/d({domain.names[j]})") for j in domain.free]
            bounds = {ERROR: (formulas.value_error, "error")}
            if not np.isnan(slopes).all():
                table.outputs[SLOPE, name] = np.where(
                    np.isnan(slopes).any(axis=0), np.nan, slopes
                ).T
                bounds[SLOPE_ERROR] = formulas.gradient_error, "gradient_error"
            for kind, (stated, suffix) in bounds.items():
                filed = self._numbers(unused(f"{name}_{suffix}", taken))
                self._fault(filed < 0, "an error bound is negative")
                bound = None if stated is None else np.resize(stated, self.k)[i]
                if (kept := _beyond_setting(filed, bound)) is not None:
                    table.outputs[kind, name] = kept[:, None]
        titles = (unused(f"constraint{i}", taken) for i in count(1))
        filed_ = [self._numbers(t) for t in takewhile(lambda t: sheet.find(t) is not None, titles)]
        if filed_:
            table.outputs[OWN] = np.where(table.answered, filed_[::-1], np.nan).T

    def _read_status(self, table: Table, earlier_faults: dict[int, str]) -> None:
        sheet = self._sheet
        declared = {*self._formulas.domain.names, *self._formulas.needed(self.k)}
        table.reason[~table.answered] = f"It has no outputs in {sheet.name}"
        if (column := self._column(unused("failure", declared))) is not None:
            for row, cell in enumerate(map(sheet.plain, sheet.columns[column])):
                if cell and not table.answered[row]:
                    table.reason[row] = str(cell)
        for heading in STATUS.keys() - declared:
            column = sheet.find(heading)
            if column is None or not (words := statuses(heading, sheet.columns[column])):
                continue
            self._used.add(column)
            for row, word in enumerate(words):
                if FAILED.fullmatch(word):  # whatever stands in its outputs means nothing
                    table.answered[row] = False
                    table.reason[row] = f"Its {heading} in {sheet.name} is {word}"
                    if row not in earlier_faults:
                        sheet.faults.pop(row, None)
                    for values in table.outputs.values():
                        values[row] = np.nan
                elif word and not DONE.fullmatch(word):
                    sheet.faults.setdefault(row, f"its {heading} is {word!r:.40}")
        table.strikes[~table.answered] = FINAL

    def _read_extras(self, table: Table) -> None:
        sheet = self._sheet
        for column, heading in enumerate(sheet.headings):
            name = heading.removeprefix("'").removeprefix("user_attrs_")
            if column not in self._used and not re.search(r"^$|^Unnamed: | [<>]= |_error$", name):
                for row, cell in enumerate(map(sheet.plain, sheet.columns[column])):
                    if cell is not None:
                        table.extras[row] = (table.extras[row] or {}) | {name: cell}

    def _fault(self, rows: Any, reason: str) -> None:
        for row in np.flatnonzero(rows).tolist():
            self._sheet.faults.setdefault(row, reason)

    def _report_faults(self) -> None:
        sheet, faults = self._sheet, sorted(self._sheet.faults.items())
        named = "".join(
            f"\n  {sheet.place(row)}: {fault}{'.' * (fault[-1] != '?')}"
            for row, fault in faults[:MOST_NAMED]
        )
        if len(faults) == len(sheet) > 0 and not any("bounds" in fault for _, fault in faults):
            raise InputError(f"No row of {sheet.name} can be used:{named}")
        if faults:
            message = f"{len(faults):,} of {len(sheet):,} rows in {sheet.name} are left out:{named}"
            warnings.warn(message, MoidistWarning, stacklevel=2)


def points_in(sheet: Sheet, formulas: Formulas, level: int | None = None) -> Array:
    """`keyed`, with NaN where a row is at fault."""
    domain, column = formulas.domain, sheet.find(FIDELITY)
    x = np.tile(np.array(domain.low), (len(sheet), 1))
    for j, name in enumerate(domain.names):
        if (own := sheet.find(name)) is not None:
            choice = domain.choice_at.get(j)
            x[:, j] = sheet.places(own, choice.labels, name) if choice else sheet.numbers(own)
        elif j in domain.free and len(sheet) + sheet.is_file:
            raise sheet.absent(name)
    if column is None and level is None and len(formulas.fidelities) > 1 and len(sheet):
        raise unknown_fidelity(sheet.name, formulas)
    if column is not None and formulas.fidelities:
        return formulas.keyed(x, sheet.places(column, formulas.fidelity_names, FIDELITY))
    if column is not None and FIDELITY not in (*domain.names, *formulas.needed(formulas.k)):
        warnings.warn(
            f"{sheet.name} has a column {FIDELITY}, but the problem has no fidelities, so every row is "
            "taken for the truth. If some are coarse, state fidelities.",
            MoidistWarning,
            stacklevel=2,
        )
    return formulas.keyed(x, level or 0)


def point_ids(sheet: Sheet) -> list[str | None]:
    """The identity that each row's point went out with, or None."""
    column = sheet.find(POINT_ID)
    cells = [None] * len(sheet) if column is None else map(sheet.plain, sheet.columns[column])
    return [None if cell is None else str(cell).strip() for cell in cells]


def unknown_fidelity(source: str, formulas: Formulas) -> InputError:
    return InputError(
        f"{source} does not say which fidelity its evaluations have. Give a sheet a column "
        f"{FIDELITY}, or write reuse={{{formulas.fidelity_names[-1]!r}: ...}}."
    )


def _numbered(i: int) -> list[str]:
    return [form.format(i=i, j=i + 1) for form in NUMBERED]


def _beyond_setting(filed: Array, stated: float | None) -> Array | None:
    """A sheet's error bounds, where they say more than the problem's.

    One number all down a column was a setting, and gives way to a new one or to a function.
    """
    is_setting = np.nanmax(filed, initial=-np.inf) <= np.nanmin(filed, initial=np.inf)
    if np.isnan(filed).all() or (is_setting and (stated != 0 or not np.nanmax(filed))):
        return None
    return np.fmax(filed, stated) if stated is not None else filed
