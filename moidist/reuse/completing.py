"""Giving evaluations from elsewhere what this problem needs of them, without calling the model."""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from moidist.errors import MoidistWarning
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
    def __init__(self, formulas: Formulas, perform: Perform, has_jacobian: bool) -> None:
        self.formulas, self._perform, self._has_jacobian = formulas, perform, has_jacobian

    def usable(self, table: Table, k: int, own: int | None, name: str = "") -> Table:
        """The rows that lack nothing in the end. With a `name`, the others are warned of.

        `own` counts the constraints that came with each answer, which a sheet does not know.
        """
        formulas = self.formulas
        self._complete(table, k, is_sheet=own is None)
        if formulas.traits is None and table.finest.answered.any():
            formulas.traits = self._presumed(table.finest, k, own)
        lacking = ~formulas.is_complete(table) if formulas.traits else table.fidelity == 0
        lacking &= table.answered
        if lacking.any() and name:
            warnings.warn(
                f"{lacking.sum():,} rows in {name} are left out, as they lack a constraint, an "
                "error bound or an array's entries. Give it the columns that `moidist export` writes.",
                MoidistWarning,
                stacklevel=2,
            )
        return table[~lacking]

    def _complete(self, table: Table, k: int, is_sheet: bool) -> None:
        """Outputs that were extras get columns, and the problem's other functions are called."""
        formulas = self.formulas
        for name in formulas.needed(k):
            if (
                rows := np.isnan(table.column((VALUE, name), 1)[:, 0]) & table.extras.astype(bool)
            ).any():
                table.put((VALUE, name), rows, padded(arrays_named(table.extras[rows], name)))
                table.extras[rows] = [
                    {n: v for n, v in e.items() if n != name} for e in table.extras[rows]
                ]
        if is_sheet:
            self._take_filed(table)
        for i in formulas.functions:
            rows = np.isnan(table.column((CONSTRAINT, str(i)))).all(axis=1)
            table.put(
                (CONSTRAINT, str(i)), rows, self._called("constraint", i, table.x[rows], True)
            )
        names = formulas.given(k)
        sloped = ~np.isnan(table.column((SLOPE, formulas.names_for(k)[0]), 1)[:, 0])
        for kind, argument, rows in (
            (ERROR, "value_error", table.answered),
            (SLOPE_ERROR, "gradient_error", sloped),
        ):
            if getattr(formulas, argument) is None:
                rows = rows & (np.isnan(table.block(kind, names)).any(axis=1) | is_sheet)
                bounds = self._called("bound", argument, table.x[rows], len(names))
                for name, bound in zip(names, bounds.T, strict=False):
                    table.put(
                        (kind, name),
                        rows,
                        np.fmax(table.column((kind, name), 1)[rows], bound[:, None]),
                    )

    def _presumed(self, table: Table, k: int, own: int | None) -> Traits | None:
        """The form that the model's answers are likely to have."""
        formulas = self.formulas
        counts, widths = formulas.form_of(table, k).counts, formulas.widths_in(table)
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
        """A sheet's numbered constraints may be those of another problem, so they are checked."""
        formulas = self.formulas
        filed = table.column(OWN)[:, ::-1]
        first = len(self.formulas.region.limits)
        rows, traits = np.flatnonzero(table.answered), formulas.traits
        spots = rows[
            np.unique(np.linspace(0, len(rows) - 1, min(SPOT_CHECKS, len(rows))).astype(int))
        ]
        fits = traits is not None and filed.shape[1] == len(traits.equality) - len(formulas.limits)
        for i in formulas.functions if filed.size else ():
            constraint = formulas.constraints[i]
            found = self._called("constraint", i, table.x[spots], True)
            count = traits.counts[i] if traits else found.shape[1]
            last = first + len(constraint.sides(count))
            if not count or last > filed.shape[1]:
                return
            values, first = constraint.values(filed[:, first:last], count), last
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
