"""Giving evaluations from elsewhere what this problem needs of them, without calling the model."""

import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from moidist.errors import InputError, MoidistWarning
from moidist.formulas.formulas import Formulas
from moidist.formulas.limits import arrays_named
from moidist.formulas.samples import Traits
from moidist.space.columns import Array
from moidist.table.table import CONSTRAINT, ERROR, OWN, SLOPE, SLOPE_ERROR, VALUE, Table, padded

POINTS_PER_TASK = 256
SPOT_CHECKS = 3  # rows at which a constraint function must agree with a sheet, to skip the rest
DIGITS = 1e-5  # relative; a spreadsheet may have rounded
Perform = Callable[[list[tuple[Any, ...]], str], Iterator[tuple[int, Any]]]  # as a `Scheduler`'s


class Completion:
    """Completes tables of evaluations for one problem. `perform` calls its cheap functions."""

    def __init__(self, formulas: Formulas, perform: Perform, has_jacobian: bool) -> None:
        self.formulas = formulas
        self._perform = perform
        self._has_jacobian = has_jacobian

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
        if formulas.traits is None and table.finest.answered.any():
            formulas.traits = self._presumed(table.finest, k, own)
        elif formulas.traits and formulas.traits.presumed and known is not None:
            is_tied = self._vote_on_lengths(table, known, name)
        lacking = ~formulas.is_complete(table) if formulas.traits else table.fidelity == 0
        lacking &= table.answered & ~is_tied
        if lacking.any() and name:
            example = formulas.domain.describe(table.x[lacking][0])
            warnings.warn(
                f"{lacking.sum():,} rows in {name} are left out, such as that at {example}, as they "
                "lack a constraint, an error bound or an array's entries. Give it the columns that "
                "`moidist export` writes.",
                MoidistWarning,
                stacklevel=2,
            )
        return table[~lacking]

    def _vote_on_lengths(self, table: Table, known: Table, name: str) -> Array:
        """Give each array the length that most rows have; of two such, the greater, as runs break off.

        Returns the new rows that lost only such a tie. They are kept, as later rows may side with them.
        """
        formulas = self.formulas
        traits = formulas.known_traits
        widths = dict(traits.widths)
        is_tied = np.zeros(len(table), bool)
        for output in widths:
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
        revised = formulas.form(traits.k, traits.has_jacobian, traits.counts, traits.own, widths)
        formulas.traits = replace(traits, widths=revised.widths)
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
            key = CONSTRAINT, str(i)
            rows = np.isnan(table.column(key)).all(axis=1)
            table.put(key, rows, self._called("constraint", i, table.x[rows], True))
        sloped = ~np.isnan(table.column((SLOPE, formulas.names_for(k)[0]), 1)[:, 0])
        if formulas.value_error is None:
            self._call_bound(table, k, ERROR, "value_error", table.answered, is_sheet)
        if formulas.gradient_error is None:
            self._call_bound(table, k, SLOPE_ERROR, "gradient_error", sloped, is_sheet)

    def _call_bound(
        self, table: Table, k: int, kind: str, function: str, rows: Array, is_sheet: bool
    ) -> None:
        """Fill in error bounds from a function. A sheet's own count only where they are greater."""
        names = self.formulas.given(k)
        if not is_sheet:
            rows = rows & np.isnan(table.block(kind, names)).any(axis=1)
        bounds = self._called("bound", function, table.x[rows], len(names))
        for name, bound in zip(names, bounds.T, strict=False):
            filed = table.column((kind, name), 1)[rows]
            table.put((kind, name), rows, np.fmax(filed, bound[:, None]))

    def _presumed(self, table: Table, k: int, own: int | None) -> Traits | None:
        """The form that the model's answers are likely to have."""
        formulas = self.formulas
        counts = formulas.form_of(table, k).counts
        widths = formulas.widths_in(table)
        if not all([*counts, *widths.values()]):
            return None
        if own is None:
            stated = len(formulas.conditions(counts, 0)) - len(formulas.limits)
            own = max(table.column(OWN).shape[1] - stated, 0)
        has_jacobian = self._has_jacobian or (SLOPE, formulas.names_for(k)[0]) in table.outputs
        return replace(
            formulas.form(k, has_jacobian, counts, own, widths), by_name=True, presumed=True
        )

    def _take_filed(self, table: Table) -> None:
        """Take a sheet's numbered constraints after a check, as they may be another problem's."""
        formulas = self.formulas
        traits = formulas.traits
        filed = table.column(OWN)[:, ::-1]
        first = len(formulas.region.limits)
        rows = np.flatnonzero(table.answered)
        spread = np.linspace(0, len(rows) - 1, min(SPOT_CHECKS, len(rows))).astype(int)
        spots = rows[np.unique(spread)]
        fits = traits is not None and filed.shape[1] == len(traits.equality) - len(formulas.limits)
        for i in formulas.functions if filed.size else ():
            constraint = formulas.constraints[i]
            found = self._called("constraint", i, table.x[spots], True)
            count = traits.counts[i] if traits else found.shape[1]
            last = first + len(constraint.sides(count))
            if not count or last > filed.shape[1]:
                return
            values = constraint.values(filed[:, first:last], count)
            first = last
            agrees = found.shape[1] == count and np.allclose(found, values[spots], DIGITS, 0)
            if agrees or (fits and not found.size):
                table.put((CONSTRAINT, str(i)), slice(None), values)

    def _called(self, action: str, which: Any, x: Array, option: Any) -> Array:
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
