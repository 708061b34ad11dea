"""Formulas at the evaluations: their values, and the error bounds that follow from the outputs'."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from moidist.errors import ShapeError
from moidist.space.columns import Array
from moidist.table.table import ERROR, VALUE, Table, is_usable

from .jets import Jet
from .program import Program, batches
from .ranges import HUGE, Range


@dataclass
class Evaluating:
    """Computes a program's formulas from the outputs in a table."""

    program: Program
    variables: Sequence[str]
    widths: Mapping[str, int]  # of the outputs, as far as they are known
    errors: Mapping[str, float]  # as the problem states them

    @cached_property
    def step_widths(self) -> list[int]:
        return self.program.widths(self.widths)

    def require_numbers(self, names: Sequence[str]) -> None:
        """Refuse arrays that do not fit the formulas, and any of these formulas that is an array."""
        widths = self.step_widths
        for name in names:
            width = widths[self.program.results[name]]
            if width > 1:
                raise ShapeError(
                    f"The formula {name} gives {width:,} numbers, and an objective needs "
                    "one. Reduce them with max, min, sum or mean, or take one as in a[0]."
                )

    def output(self, table: Table, name: str) -> Array:
        """The (m, width) values of an output, with NaN for an answer of another length."""
        width = self.widths.get(name) or 1
        is_longer = ~np.isnan(table.column((VALUE, name))[:, width:]).all(axis=1, keepdims=True)
        values = table.column((VALUE, name), width)
        return np.where(is_usable(values) & ~is_longer, values, np.nan)

    def error(self, table: Table, name: str) -> Array:
        """The error bounds of an output, as (m, 1) or (m, width).

        What came with an answer overrides what the problem states.
        """
        reported = table.column((ERROR, name), None if (ERROR, name) in table.outputs else 1)
        # An answer may give one bound for all entries.
        reported = np.where(np.isnan(reported), reported[:, :1], reported)
        return np.where(np.isnan(reported), self.errors.get(name, 0.0), reported)

    def steps(self, table: Table, targets: Sequence[int]) -> list[tuple[Array, Array]]:
        """Each target's (m, width) values, NaN where they are undefined, and their error bounds."""
        entries = self.program.entries_for(targets, self.step_widths)
        parts = [self._steps(table[rows], targets) for rows in batches(len(table), entries)]
        found = []
        for of_target in zip(*parts, strict=True):
            values, errors = zip(*of_target, strict=True)
            found.append((np.concatenate(values), np.concatenate(errors)))
        return found

    def with_formulas(self, table: Table, names: Sequence[str]) -> Table:
        """The table with these formulas as outputs. One whose shape is not known yet is NaN."""
        known = [name for name in names if self._has_shape(name)]
        targets = [self.program.results[name] for name in known]
        found = dict(zip(known, self.steps(table, targets), strict=True))
        nothing = np.full((len(table), 1), np.nan)
        outputs = dict(table.outputs)
        for name in names:
            outputs[VALUE, name], outputs[ERROR, name] = found.get(name, (nothing, nothing))
        return replace(table, outputs=outputs)

    def _has_shape(self, formula: str) -> bool:
        outputs = self.program.reads([self.program.results[formula]])
        return all(self.widths.get(name) for name in outputs)

    def _steps(self, table: Table, targets: Sequence[int]) -> list[tuple[Array, Array]]:
        """`steps` for one batch of rows. A formula's error is how far its range reaches."""
        program = self.program
        numbers = program.variables(self.variables, Jet(table.x[..., None]))
        ranges: dict[int, Jet] = {}
        for name in program.reads(targets):
            value = self.output(table, name)[..., None]
            error = self.error(table, name)[..., None]
            numbers[program.results[name]] = Jet(value)
            if error.any():
                ranges[program.results[name]] = Jet(Range(value - error, value + error))
        results = program.run(targets, numbers)
        enclosures = program.run(targets, numbers | ranges) if ranges else results
        found = []
        for result, enclosure in zip(results, enclosures, strict=True):
            value = np.broadcast_to(result.value, (len(table), *result.value.shape[1:]))
            value = np.where(is_usable(value), value, np.nan)
            ends = Range.of(enclosure.value)
            error = np.minimum(np.maximum(ends.high - value, value - ends.low), HUGE)
            found.append((value[..., 0], error[..., 0]))
        return found


def usual_width(table: Table, name: str) -> int:
    """The most common number of an output's entries among the answers; 0 if there are none."""
    counts = (~np.isnan(table.column((VALUE, name))[table.answered])).sum(axis=1)
    return int(np.bincount(counts[counts > 0], minlength=1).argmax())
