"""Formulas at the evaluations: their values, and the error bounds that follow from the outputs'."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from moidist.errors import ShapeError
from moidist.space.columns import Array
from moidist.table.table import ERROR, VALUE, Table, is_usable

from .jets import Jet
from .program import Program
from .ranges import HUGE, Range


@dataclass
class Evaluating:
    program: Program
    variables: Sequence[str]
    widths: Mapping[str, int]  # of the outputs, as far as they are known
    errors: Mapping[str, float]  # as the problem states them

    @cached_property
    def step_widths(self) -> list[int]:
        return self.program.widths(self.widths)

    def require_numbers(self, names: Sequence[str]) -> None:
        """For those that are objectives, or have a limit."""
        for name in names:
            if (width := self.step_widths[self.program.results[name]]) > 1:
                raise ShapeError(
                    f"The formula {name} gives {width:,} numbers, and an objective or a limit needs "
                    "one. Reduce them with max, min, sum or mean, or take one as in a[0]."
                )

    def output(self, table: Table, name: str) -> Array:
        """(m, width), with NaN for an answer of another length."""
        width = self.widths.get(name) or 1
        longer = ~np.isnan(table.column((VALUE, name))[:, width:]).all(axis=1, keepdims=True)
        values = table.column((VALUE, name), width)
        return np.where(is_usable(values) & ~longer, values, np.nan)

    def error(self, table: Table, name: str) -> Array:
        """(m, 1) or (m, width). What came with an answer overrides what the problem states."""
        reported = table.column((ERROR, name), None if (ERROR, name) in table.outputs else 1)
        reported = np.where(np.isnan(reported), reported[:, :1], reported)
        return np.where(np.isnan(reported), self.errors.get(name, 0.0), reported)

    def steps(self, table: Table, targets: Sequence[int]) -> list[tuple[Array, Array]]:
        """(m, width) the values of each, NaN where they are undefined, and their error bounds."""
        program, inexact = self.program, dict[int, Jet]()
        exact = program.variables(self.variables, Jet(table.x[..., None]))
        for name in program.reads(targets):
            y, error = self.output(table, name)[..., None], self.error(table, name)[..., None]
            exact[program.results[name]] = Jet(y)
            if error.any():
                inexact[program.results[name]] = Jet(Range(y - error, y + error))
        values, found = program.run(targets, exact), []
        bounds = program.run(targets, exact | inexact) if inexact else values
        for jet, bound in zip(values, bounds, strict=True):
            value = np.broadcast_to(jet.value, (len(table), *jet.value.shape[1:]))
            ends = Range.of(bound.value)
            value = np.where(is_usable(value), value, np.nan)
            error = np.minimum(np.maximum(ends.high - value, value - ends.low), HUGE)
            found.append((value[..., 0], error[..., 0]))
        return found

    def with_formulas(self, table: Table, names: Sequence[str]) -> Table:
        """With those formulas as if they were outputs. One whose shape is not known yet is NaN."""
        outputs, results = dict(table.outputs), self.program.results
        known = [
            name for name in names if all(map(self.widths.get, self.program.reads([results[name]])))
        ]
        nothing = np.full((len(table), 1), np.nan)
        found = dict(zip(known, self.steps(table, [results[name] for name in known]), strict=True))
        for name in names:
            outputs[VALUE, name], outputs[ERROR, name] = found.get(name, (nothing, nothing))
        return replace(table, outputs=outputs)


def usual_width(table: Table, name: str) -> int:
    """The most common number of an output's entries among the answers; 0 if there are none."""
    counts = (~np.isnan(table.column((VALUE, name))[table.answered])).sum(axis=1)
    return int(np.bincount(counts[counts > 0], minlength=1).argmax())
