"""What a user tells, from a sheet or from jobs' folders, and how it relates to what is known."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from moidist.errors import InputError
from moidist.methods.known import Known
from moidist.methods.plan import Plan
from moidist.models.model import Model
from moidist.space.columns import Array
from moidist.support.arguments import path
from moidist.table.queries import Queries, Query
from moidist.table.rounding import THREE_DIGITS, half_unit, matched
from moidist.table.sources import is_in_memory
from moidist.table.table import VALUE, Table

from .completing import Completion
from .identity import point_id
from .jobs import JobRows
from .repeats import intervals, merged_and_completed
from .sheets import POINT_ID, SheetRows

SAME = 1e-13  # relative; a spreadsheet keeps 15 digits
NEAR_ZERO = 1e-4  # of a range: what fixed decimals may take off a value too small for three digits


class Told:
    """The rows of one `tell`. Reading them changes neither the evaluations nor the plan.

    Attributes:
        news: one row for each point about which something new was told, merged with what was known.
        answered_as: for each pending point that came back changed, by its number, what it is now.
        account: what became of the rows and the columns, or of the jobs.
        needs_attention: whether a pending point's job will not finish by itself.
    """

    def __init__(
        self,
        source: Any,
        model: Model,
        known: Known,
        plan: Plan,
        completion: Completion,
        replace: bool = False,
        trust_model: bool = False,
    ) -> None:
        self._known = known
        formulas = known.formulas
        self._formulas = formulas
        self._planned = plan.as_run(formulas)
        self._pending = plan.pending(known)
        self.asked = asked_by_id(plan, known)
        self.needs_attention = False

        if not is_in_memory(source):
            source = path("rows", source)
        if is_in_memory(source) or not os.path.isdir(source):
            sheet = SheetRows(source, formulas, asked=self.asked)
            self.account = sheet.account
            self._k = sheet.k
            id_by_point = self._checked_ids(sheet)
            formulas.note_units(sheet.units, sheet.name)
            table = completion.usable(sheet.table, sheet.k, None, sheet.name, known.table)
        else:
            jobs = JobRows(Path(source), model, formulas, self._planned[self._pending], trust_model)
            for units in jobs.units:
                formulas.note_units(units, jobs.name)
            self.account = jobs.account
            self.needs_attention = jobs.needs_attention
            self._k = formulas.k
            id_by_point = {}
            table = jobs.table
            completion.require_suitable_form()

        self._output_names = formulas.needed(self._k)
        ids = [id_by_point.get(identity) for identity in table.identities()]
        self._restore_last_digits(table)
        self.answered_as = self._changed_points(table, ids)
        table = table[~self._is_copy(table, exactly=replace)]
        self._bound_rounding(table)
        self.news = self._merged_with_known(table, completion, replace)

    def _checked_ids(self, sheet: SheetRows) -> dict[bytes, str]:
        """Map the sheet's points to their ids, unless a row has one point's id and another's values."""
        told = sheet.table.queries
        ids = list(self.asked)
        domain = self._formulas.domain
        n = len(domain.names)
        for point, row in matched(told, Queries.of(self.asked.values(), n), domain).items():
            stated = sheet.ids[row]
            if stated is None or stated == ids[point] or stated not in self.asked:
                continue
            if not matched(told[row : row + 1], Queries.of([self.asked[stated]], n), domain):
                raise InputError(
                    f"In {sheet.name}, the row with {POINT_ID} {stated} has the variables of "
                    f"{ids[point]}, so its outputs may belong to either. Perhaps only some columns "
                    f"were sorted. Mend the rows, or delete the column {POINT_ID}."
                )
        pairs = zip(sheet.table.identities(), sheet.ids, strict=True)
        return {identity: stated for identity, stated in pairs if stated}

    def _restore_last_digits(self, table: Table) -> None:
        """Give rows that differ from a known or pending point only in the 16th digit its bits."""
        exact = Queries.join([self._known.table.queries, self._planned[self._pending]])
        told, places = table.queries.distinct()
        for point, row in matched(told, exact, self._formulas.domain, SAME).items():
            told.x[row] = exact.x[point]
        table.x[:] = told.x[places]

    def _changed_points(self, table: Table, ids: list[str | None]) -> dict[int, Query]:
        """Pair pending points with the rows that answer them: by id, and otherwise by their digits."""
        queries = table.queries
        told = set(queries)
        pending = zip(self._pending.tolist(), self._planned[self._pending], strict=True)
        unanswered = {
            point_id(self._formulas.named(query)): number
            for number, query in pending
            if query not in told
        }
        planned = set(self._planned)
        changed: dict[int, Query] = {}
        for query, stated in zip(queries, ids, strict=True):
            if stated is not None and stated in unanswered:
                changed[unanswered.pop(stated)] = query

        is_spoken_for = [
            stated in self.asked or query in planned
            for query, stated in zip(queries, ids, strict=True)
        ]
        others = queries[~np.array(is_spoken_for, bool) & (self._known.find(queries) < 0)]
        listed_others = list(others)
        numbers = np.array(list(unanswered.values()), int)
        for point, row in matched(others, self._planned[numbers], self._formulas.domain).items():
            changed[int(numbers[point])] = listed_others[row]
        return changed

    def _bound_rounding(self, table: Table) -> None:
        """Give runs that nobody asked for the error bound of their own sheet's digits.

        The answers to come may have more digits, and the study as a whole then shows no format.
        """
        is_foreign = self._is_foreign(table.queries)
        foreign = table[is_foreign]
        digits = self._formulas.digits_in(foreign, self._output_names)
        if digits:
            table[np.flatnonzero(is_foreign)] = self._formulas.with_rounding(foreign, digits)

    def _is_foreign(self, queries: Queries) -> Array:
        """Return the mask of the queries that nobody asked for, neither as they are nor unrounded."""
        asked = {*self._planned, *self.answered_as.values()}
        return np.array([query not in asked for query in queries], bool)

    def _is_copy(self, table: Table, exactly: bool) -> Array:
        """Find the rows that only say again what is known, perhaps with fewer digits.

        With `exactly`, a row that lies within a known row's wider error bounds is no copy.
        """
        formulas = self._formulas
        originals = self._originals(table)
        is_copy = originals >= 0
        new = table[is_copy]
        old = self._known.table[originals[is_copy]]

        has_outputs = new.answered | new.incomplete
        adds_nothing = np.where(new.answered, old.answered, old.settled)
        for name in self._output_names:
            width = max(part.column((VALUE, name)).shape[1] for part in (old, new))
            for part in (old, new):
                part.outputs[VALUE, name] = part.column((VALUE, name), width)
            values = new.outputs[VALUE, name]
            rounding = np.minimum(1.01 * half_unit(values), THREE_DIGITS * np.abs(values))
            old_lower, old_upper = intervals(old, formulas, name)
            new_lower, new_upper = intervals(new, formulas, name)
            is_within = (new_lower >= old_lower - rounding) & (new_upper <= old_upper + rounding)
            if exactly:
                is_within &= np.isclose(values, old.outputs[VALUE, name], SAME, 0)
            adds_nothing &= ~has_outputs | (is_within | np.isnan(values)).all(axis=1)
        is_same_point = (new.x == old.x).all(axis=1)
        is_copy[is_copy] = adds_nothing & (is_same_point | has_outputs | ~old.answered)
        return is_copy

    def _originals(self, table: Table) -> Array:
        """For each row, find the known row whose point it is or is a rounding of; else -1."""
        domain = self._formulas.domain
        told, places = table.queries.distinct()
        originals = self._known.find(told)
        rows = np.flatnonzero((originals < 0) & self._is_foreign(told))
        known = self._known.table
        finest = NEAR_ZERO * np.subtract(domain.high, domain.low)
        for original, place in matched(told[rows], known.queries, domain).items():
            point = told.x[rows[place]]
            rounding = np.minimum(1.01 * half_unit(point), THREE_DIGITS * np.abs(point) + finest)
            if (np.abs(point - known.x[original]) <= rounding).all():
                originals[rows[place]] = original
        return np.asarray(originals[places])

    def _merged_with_known(self, table: Table, completion: Completion, replace: bool) -> Table:
        rows = np.unique(self._known.find(table.queries))
        earlier = self._known.table[rows[rows >= 0]]
        earlier = earlier[(earlier.answered | earlier.incomplete) & (not replace)]
        return merged_and_completed(Table.join([table, earlier]), completion, self._k)


def asked_by_id(plan: Plan, known: Known) -> dict[str, Query]:
    """Map the id of every point that was given to the user to the query that went out."""
    formulas = known.formulas
    issued = plan.as_chosen(formulas)[np.array(sorted(plan.issued), int)]
    return {point_id(formulas.named(query)): query for query in issued}
