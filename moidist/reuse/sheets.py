"""A user's sheet of earlier runs, as a `Table`."""

import re
import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from moidist.errors import InputError, MoidistWarning
from moidist.formulas.formulas import Formulas
from moidist.formulas.titles import ERROR_SUFFIX, FAILURE, SLOPE_ERROR_SUFFIX, slope_title
from moidist.space.columns import Array
from moidist.support.wording import unused
from moidist.table import cells
from moidist.table.account import account_of, refusals
from moidist.table.headings import without_unit
from moidist.table.placeholders import find_placeholders
from moidist.table.queries import Queries, Query
from moidist.table.rounding import as_allowed
from moidist.table.sheet import POINT_ID, Sheet
from moidist.table.statuses import Statuses, require_no_failure_beside
from moidist.table.table import FIDELITY, FINAL, VALUE, FailureKind, Table, is_usable
from moidist.table.units import is_unit

from .sheet_outputs import OPTUNA_CONSTRAINT, SheetOutputs, count_objectives, has_gone_wrong
from .sheet_scenarios import scenarios_in

OUTSIDE = "it lies outside the bounds or the allowed values"
SUMMARY = re.compile(r"(grand )?total|sum|mean|average|avg|median|std|min(imum)?|max(imum)?", re.I)
# Optuna's and Dakota's constraints, which are met at 0 or below; and a plain yes or no.
FOREIGN_CONSTRAINT = re.compile(r"system_attrs_constraints(:.*)?|nln_ineq_con_\d+")
FOREIGN_EQUALITY = re.compile(r"nln_eq_con_\d+")
EQUAL = 1e-6  # an equality's residue that counts as none, as solvers commonly leave
FEASIBLE = re.compile(r"(is.?)?feasible", re.I)
EXCESS = re.compile(r".* [<>=]= \S+")  # the title of a limit in an export
Asked = Mapping[str, Query]  # the queries that went out, by their ids


class SheetRows:
    """The runs in a sheet, for one problem.

    Attributes:
        table: a row for each usable row of the sheet, repeats included.
        ids: for each of those, its `point_id` or None.
        units: the unit of each variable and output, where the sheet states one.
        account: what became of the sheet's rows and columns.
        k: the number of objectives.
    """

    def __init__(
        self, source: Any, formulas: Formulas, level: int | None = None, asked: Asked | None = None
    ) -> None:
        """`level` is the fidelity of the rows that do not state their own."""
        domain = formulas.domain
        self._formulas = formulas
        self._sheet = sheet = Sheet(source, domain.names, formulas.needed(formulas.k or 1))
        self.name = sheet.name
        self.k = count_objectives(sheet, formulas)
        self._declared = [*domain.names, *formulas.needed(self.k)]
        self._failure_column = sheet.find(unused(FAILURE, self._declared))
        self._is_export = self._has_layout_of_export()
        self._drop_rows_of_units()
        self._refuse_summaries()
        ids = point_ids(sheet)
        table = self._points(level, asked or {}, ids)
        self._read_outcomes(table)
        self._report_refusals()

        sound = sheet.sound
        self.table = table[sound]
        self.ids = [ids[row] for row in np.flatnonzero(sound)]
        self.units = {name: sheet.units[name] for name in self._declared if name in sheet.units}
        self.account = account_of(sheet, table)

    def require_objectives(self, k: int) -> None:
        """Refuse a sheet with too few. Without their names, only the model shows how many there are."""
        if k > self.k and len(self.table):
            raise self._sheet.absent(f"f{self.k + 1}")

    def _has_layout_of_export(self) -> bool:
        """Whether objectives are followed by their error bounds, and those by the column `failure`.

        What moidist itself wrote must come back as it was, whatever the model's extras look like.
        """
        written = self._sheet.headings[: self._failure_column or 0]
        # A name may itself end in a unit, as in "mass (g)" and "mass (g)_error".
        whole_names = {
            heading.removesuffix(ERROR_SUFFIX)
            for heading in written
            if heading.endswith(ERROR_SUFFIX)
        }
        headings = [
            heading if heading in whole_names else without_unit(heading) for heading in written
        ]
        place_of = {heading: column for column, heading in enumerate(headings)}
        for first, heading in enumerate(headings):
            end = place_of.get(heading + ERROR_SUFFIX, 0)
            if end > first:
                bounds = [name + ERROR_SUFFIX for name in headings[first:end]]
                return headings[end : end + len(bounds)] == bounds
        return False

    def _drop_rows_of_units(self) -> None:
        """A row of units names at least one, holds no number but 1, and states no point."""
        sheet = self._sheet
        pairs = zip(sheet.columns, sheet.headings, strict=True)
        headed = [column for column, heading in pairs if heading]  # pandas' index has no heading
        rows = []
        for row, point_id in enumerate(point_ids(sheet)):
            if any(cells.is_number(own[row]) and own[row] not in (1, "1") for own in headed):
                continue
            words = (own[row] for own in headed if isinstance(own[row], str) and own[row] != "1")
            has_unit = any(map(is_unit, words))
            if has_unit and not (point_id or "").isalnum() and not self._states_point(row):
                sheet.state_units(row)
                rows.append(row)
        sheet.drop(rows, "units")

    def _states_point(self, row: int) -> bool:
        """Whether a row has a number for every variable, or a label, even a misspelt one."""
        sheet = self._sheet
        domain = self._formulas.domain
        are_numbers = []
        for j, name in enumerate(domain.names):
            column = sheet.find(name)
            if column is None:
                continue
            text = str(sheet.columns[column][row])
            choice = domain.choice_at.get(j)
            if choice and text in map(str, choice.labels):
                return True
            if choice and not cells.is_missing(text) and not is_unit(text):
                return True
            are_numbers.append(cells.is_number(text))
        return bool(are_numbers) and all(are_numbers)

    def _refuse_summaries(self) -> None:
        """The mean of the runs lies within the bounds, and would pass for one of them."""
        sheet = self._sheet
        if not sheet.columns or 0 in map(sheet.find, self._declared) or self._is_export:
            return
        labels = [str(cell).rstrip(":") for cell in sheet.columns[0]]
        summaries = [row for row, label in enumerate(labels) if SUMMARY.fullmatch(label)]
        if len(summaries) < len(sheet):  # or else these words are what the column is about
            for row in summaries:
                sheet.faults[row] = f"{labels[row]!r} marks a summary. If it is a run, relabel it"

    def _points(self, level: int | None, asked: Asked, ids: list[str | None]) -> Table:
        sheet = self._sheet
        formulas = self._formulas
        queries = queries_in(sheet, formulas, level, asked)
        self._require_no_unstated_fidelity()
        was_asked = np.array([point_id is not None for point_id in ids], bool)
        table = Table.blank(as_allowed(queries.x, formulas.domain, was_asked))
        table.set_conditions(queries)
        sheet.refuse(~formulas.domain.holds(table.x), OUTSIDE)
        return table

    def _require_no_unstated_fidelity(self) -> None:
        column = self._sheet.find(FIDELITY)
        if column is None or self._formulas.fidelities or FIDELITY in self._declared:
            return
        is_extra = self._is_export and column > (self._failure_column or 0)
        if not is_extra:
            raise InputError(
                f"{self.name} has a column {FIDELITY}, but the problem has no fidelities, so coarse "
                "runs would pass for the truth. State fidelities, or keep only the finest runs and "
                "remove that column."
            )

    def _read_outcomes(self, table: Table) -> None:
        """Fill in each row's outputs, and whether it is an answer, a part of one or a failure."""
        sheet = self._sheet
        statuses = Statuses(sheet, set(map(sheet.find, self._declared)), self._is_export)
        table.reason[list(statuses.failures)] = list(statuses.failures.values())
        skipped = table.reason.astype(bool) | ~sheet.sound
        reader = SheetOutputs(sheet, self._formulas, self.k, skipped)
        self._fail_placeholders(table, reader.extremes, statuses.confirmed)
        has_failed = table.reason.astype(bool)
        table.outputs = reader.outputs(has_failed, table.fidelity)
        reader.add_gradients(table)
        self._require_columns(reader.lacking, has_failed)
        self._sort_rows(table, has_failed, reader)
        statuses.settle_unclear(table)

        self._set_aside_derived_columns()
        if self._is_export:
            for column in self._unrelated_columns():
                table.outputs |= reader.errors_of(sheet.headings[column])
        else:
            has_outputs = sheet.sound & (table.answered | table.incomplete)
            require_no_failure_beside(sheet, np.flatnonzero(has_outputs))
            self._require_foreign_constraints_stated(table)
        self._read_extras(table)

    def _fail_placeholders(self, table: Table, values: Array, confirmed: set[int]) -> None:
        """Fail the rows whose outputs are placeholders, such as -1 throughout.

        A doubtful row refuses the sheet, unless a status column has `confirmed` it.
        """
        sheet = self._sheet
        domain = self._formulas.domain
        if not values.size:
            return
        values = np.where(is_usable(values) & sheet.sound[:, None], values, np.nan)
        inside = (table.x > domain.low) & (table.x < domain.high) & (table.x != 0)
        found = find_placeholders(values, inside[:, domain.free[domain.continuous]].all(axis=1))
        for row in np.flatnonzero(found.doubtful).tolist():
            if row not in confirmed and not self._is_export:
                shown = ", ".join(f"{value:g}" for value in values[row, :6])
                raise sheet.error(
                    row,
                    f"its outputs ({shown}) look like what a script writes for a failed run. Leave "
                    "such cells blank. If they are real, give the row a column status that says ok.",
                )
        table.reason[found.certain] = f"It has only placeholders for outputs in {self.name}"

    def _require_columns(self, lacking: list[str], has_failed: Array) -> None:
        """A mapping may leave out an output that it does not have, but not misspell it."""
        sheet = self._sheet
        if not lacking or not (len(sheet) or sheet.is_file):
            return
        rows = np.flatnonzero(~has_failed)
        others = (
            sheet.columns[column][row] for column in self._unrelated_columns() for row in rows
        )
        if not sheet.is_mappings or any(cells.is_number(c) or cells.is_list(c) for c in others):
            raise sheet.absent(lacking[0])

    def _sort_rows(self, table: Table, has_failed: Array, reader: SheetOutputs) -> None:
        """Tell answers from rows with only some outputs, and both from failures."""
        needed = self._formulas.needed(self.k)
        is_given = np.zeros((len(table), len(needed)), bool)
        for j, name in enumerate(needed):
            missing = np.isnan(table.outputs[VALUE, name])
            has_gap = (missing[:, :-1] & ~missing[:, 1:]).any(axis=1)
            is_given[:, j] = ~missing[:, 0] & ~has_gap
            table.outputs[VALUE, name][has_gap] = np.nan
        went_wrong = has_gone_wrong(reader.extremes).any(axis=1) & ~has_failed
        table.answered = is_given.all(axis=1) & ~went_wrong & ~has_failed
        unanswered = ~table.answered & ~has_failed
        table.reason[unanswered] = f"It has no outputs in {self.name}"
        is_partial = unanswered & is_given.any(axis=1) & ~went_wrong
        table.set_failure(is_partial, "Only some of its outputs were given", FailureKind.INCOMPLETE)
        for row in np.flatnonzero(went_wrong).tolist():
            table.reason[row] = f"It has {reader.unusable_cell(row)} in {self.name}"
        table.strikes[~table.answered] = FINAL

    def _set_aside_derived_columns(self) -> None:
        """Formulas and excesses over limits are worked out anew, and are no extras."""
        sheet = self._sheet
        columns = [c for c, heading in enumerate(sheet.headings) if EXCESS.fullmatch(heading)]
        for name in self._formulas.program.texts:
            found = sheet.find(name), sheet.find(name + ERROR_SUFFIX)
            columns += [column for column in found if column is not None]
        columns += self._gradients_of_formulas()
        sheet.derived = set(columns) - sheet.taken.keys()

    def _gradients_of_formulas(self) -> list[int]:
        """Return the columns in which an export has the slopes of objectives that are formulas."""
        variables = self._formulas.domain.names
        titles = []
        for name in self._formulas.objective_formulas:
            titles += [name + SLOPE_ERROR_SUFFIX, *(slope_title(name, each) for each in variables)]
        return [column for column in map(self._sheet.find, titles) if column is not None]

    def _unrelated_columns(self) -> list[int]:
        sheet = self._sheet
        spoken_for = sheet.taken.keys() | sheet.derived
        return [column for column in range(len(sheet.headings)) if column not in spoken_for]

    def _require_foreign_constraints_stated(self, table: Table) -> None:
        """Refuse a sheet that calls a row infeasible which the problem would make a design."""
        sheet = self._sheet
        for column in self._unrelated_columns():
            heading = sheet.headings[column]
            remedy = "State that constraint"
            if FOREIGN_CONSTRAINT.fullmatch(heading):
                lists = sheet.lists(column, ~table.answered)
                infeasible = [bool((entries > 0).any()) for entries in lists]
                name = heading.removeprefix(OPTUNA_CONSTRAINT)
                if not any(len(entries) > 1 for entries in lists):
                    remedy = f"State limits={{{name!r}: 0}}"
            elif FOREIGN_EQUALITY.fullmatch(heading):
                infeasible = list(np.abs(sheet.numbers(column, ~table.answered)) > EQUAL)
            elif FEASIBLE.fullmatch(heading):
                words = (str(cell).lower() for cell in sheet.columns[column])
                infeasible = [
                    word in ("0", "0.0") or not cells.TRUTH.get(word, True) for word in words
                ]
            else:
                continue
            rows = np.flatnonzero(np.array(infeasible, bool) & table.answered & sheet.sound)
            for row in rows[self._meets_problem(table[rows])].tolist():
                raise sheet.error(
                    row,
                    f"{sheet.quote(row, column)} calls it infeasible, but it meets all that the "
                    f"problem states. {remedy}, or remove that column.",
                )

    def _meets_problem(self, table: Table) -> Array:
        """Which rows are known to be feasible. Functions are not called here, and may yet object."""
        formulas = self._formulas
        if formulas.functions or not len(table):
            return np.zeros(len(table), bool)
        widths = formulas.constraint_widths_in(table) | formulas.widths_in(table)
        answer_form = formulas.make_form(self.k, False, widths)
        return np.asarray(replace(formulas, answer_form=answer_form).violation(table) == 0)

    def _read_extras(self, table: Table) -> None:
        sheet = self._sheet
        for column in self._unrelated_columns():
            name = sheet.headings[column].removeprefix("'").removeprefix("user_attrs_")
            if not name or name.startswith("Unnamed: "):  # pandas' index
                continue
            for row, cell in enumerate(map(sheet.plain, sheet.columns[column])):
                if cell is not None:
                    table.extras[row] = table.extras[row] or {}
                    table.extras[row][name] = cell

    def _report_refusals(self) -> None:
        sheet = self._sheet
        if not sheet.faults:
            return
        # Narrower bounds may well leave out all earlier runs.
        if len(sheet.faults) == len(sheet) and OUTSIDE not in sheet.faults.values():
            raise InputError(f"No row of {self.name} can be used:{refusals(sheet)}")
        count = f"{len(sheet.faults):,} of {len(sheet):,} rows in {self.name}"
        warnings.warn(f"{count} are left out:{refusals(sheet)}", MoidistWarning, stacklevel=3)


def queries_in(
    sheet: Sheet, formulas: Formulas, level: int | None = None, asked: Asked | None = None
) -> Queries:
    """Return each row's query. Its point is NaN where that refuses the row.

    What a row leaves out of a point that was `asked` for is filled in by its id.
    """
    domain = formulas.domain
    asked = asked or {}
    x = np.full((len(sheet), len(domain.names)), np.nan)
    fidelities = np.full(len(sheet), np.nan)
    asked_scenarios = np.full(len(sheet), np.nan)
    was_asked = np.zeros(len(sheet), bool)
    for row, point_id in enumerate(point_ids(sheet)):
        if point_id is not None and point_id in asked:
            x[row] = asked[point_id].x
            fidelities[row] = asked[point_id].fidelity
            asked_scenarios[row] = asked[point_id].scenario
            was_asked[row] = True
    must_state = not was_asked.any() and (len(sheet) > 0 or sheet.is_file)

    for j, name in enumerate(domain.names):
        column = sheet.take(name)
        choice = domain.choice_at.get(j)
        if column is not None:
            own = sheet.places(column, choice.labels, name) if choice else sheet.numbers(column)
            x[:, j] = np.where(np.isnan(own), x[:, j], own)
        elif j not in domain.free:
            x[:, j] = domain.low[j]
        elif must_state and sheet.find(POINT_ID) is None:
            raise sheet.absent(name)
    lacking = ~np.isfinite(x).all(axis=1)
    has_id = np.array([point_id is not None for point_id in point_ids(sheet)], bool)
    sheet.refuse(
        lacking & has_id & ~was_asked, f"a variable has no value, and its {POINT_ID} is unknown"
    )
    sheet.refuse(lacking, "a variable has no value")

    column = sheet.take(FIDELITY) if formulas.fidelities else None
    levels = np.full(len(sheet), np.nan)
    if column is not None:
        levels = sheet.places(column, formulas.fidelity_names, FIDELITY)
    if len(formulas.fidelities) > 1:
        if column is None and level is None and len(sheet) and not was_asked.any():
            raise unknown_fidelity(sheet.name, formulas)
        if level is not None:
            fidelities[:] = level
        fidelities = np.where(np.isnan(levels), fidelities, levels)
        sheet.refuse(np.isnan(fidelities), f"its {FIDELITY} is missing")
    scenarios = scenarios_in(sheet, formulas.scenarios, asked_scenarios)
    x[~sheet.sound] = np.nan
    return Queries.at(x, fidelity=np.nan_to_num(fidelities), scenario=scenarios)


def point_ids(sheet: Sheet) -> list[str | None]:
    """The identity that each row's point went out with, or None."""
    column = sheet.take(POINT_ID)
    if column is None:
        return [None] * len(sheet)
    return [None if cells.is_missing(c) else str(c).strip() for c in sheet.columns[column]]


def unknown_fidelity(source: str, formulas: Formulas) -> InputError:
    return InputError(
        f"{source} does not say which fidelity its evaluations have. Give a sheet a column "
        f"{FIDELITY}, or write reuse={{{formulas.fidelity_names[-1]!r}: ...}}."
    )
