"""What must be learnt for a problem's formulas, and which of it matters.

The *inputs* are the entries of all outputs that the objectives' and limits' formulas use, side by side.
"""

from contextlib import suppress
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from moidist.errors import ShapeError
from moidist.formulas.constraints import Condition
from moidist.formulas.formulas import Formulas
from moidist.formulas.jets import Jet
from moidist.formulas.program import (
    GREATEST,
    JOIN,
    MAXIMUM,
    MEAN,
    OUTPUT,
    SUM,
    TAKE,
    VARIABLE,
    Program,
    Step,
)
from moidist.space.columns import Array
from moidist.table.table import VALUE, Table

from .coarse import aligned, paired_rows
from .known import KnownLimits

MOST_SEPARATE = 4  # entries that each get a kernel of their own, as they may be unlike
MOST_SUMMED = 500  # entries; a sum of more is learnt as one number, as it would need them all
INPUT = "input"  # an operation whose detail is a tuple of inputs
Entries = tuple[int, ...] | None  # None for all


@dataclass(frozen=True)
class Group:
    """Inputs that are learnt together."""

    name: str
    inputs: slice


@dataclass
class Pruned:
    """The formulas, on only some entries of each large array."""

    program: Program
    targets: list[int]
    single: set[int]  # the steps that give one number

    @cached_property
    def kinks(self) -> list[int | None]:
        """For each target, the last maximum that gives one number."""
        maxima = {i for i in self.single if self.program.steps[i].operation in (MAXIMUM, GREATEST)}
        return [
            max(maxima.intersection(self.program.leading_to([t])), default=None)
            for t in self.targets
        ]

    @cached_property
    def inputs(self) -> Array:
        """Those that it uses, in order."""
        listed = self.program.reads(self.targets, INPUT)
        return np.unique(np.array([i for inputs in listed for i in inputs], int))


def composed_columns(formulas: Formulas) -> dict[int, Condition]:
    """The objectives and constraints that are formulas, or outputs that those use."""
    program, judged = formulas.program, formulas.judged
    names = {*judged, *program.reads(program.results[name] for name in judged)}
    columns = enumerate(formulas.columns())
    return {j: c for j, c in columns if c.key[0] == VALUE and c.key[1] in names}


class Composition:
    def __init__(self, formulas: Formulas) -> None:
        self.columns = composed_columns(formulas)
        self.domain = formulas.domain
        self._program = formulas.program
        self._formulas, self._evaluating = formulas, formulas.evaluating()
        self.objectives = formulas.k
        self.known = KnownLimits(formulas)
        self._widths, program = self._evaluating.step_widths, formulas.program
        self.targets = [program.results[column.key[1]] for column in self.columns.values()]
        learnt = {i for i in range(len(program.steps)) if self._is_learnt(i)}
        self.leaves: dict[int, slice] = {}  # by their steps
        self.groups: list[Group] = []
        for i in sorted(learnt.intersection(program.leading_to(self.targets, learnt))):
            first, width = self.groups[-1].inputs.stop if self.groups else 0, self._widths[i]
            self.leaves[i] = slice(first, first + width)
            size = 1 if width <= MOST_SEPARATE else width
            name = program.steps[i].detail or f"a sum over {', '.join(program.reads([i]))}"
            self.groups += [
                Group(name, slice(j, j + size)) for j in range(first, first + width, size)
            ]

    def inputs(self, table: Table) -> tuple[Array, Array]:
        """(m, inputs) their values, and their error bounds."""
        found = self._evaluating.steps(table, list(self.leaves))
        values, errors = (np.hstack([table.x[:, :0], *(pair[i] for pair in found)]) for i in (0, 1))
        for level in np.unique(table.fidelity[table.fidelity > 0]):
            rows, pairs = table.fidelity == level, paired_rows(table, level)
            values[rows], errors[rows] = np.nan, 0
            with suppress(ShapeError):
                coarse = self._formulas.evaluating_on(table[rows]).steps(table, list(self.leaves))
                for where, (own, bound) in zip(self.leaves.values(), coarse, strict=True):
                    values[rows, where] = aligned(own, values[:, where], pairs)[rows]
                    errors[rows, where] = bound[rows].max(axis=1, keepdims=True)
        return values, errors

    def groups_of(self, target: int) -> list[int]:
        steps = self._program.leading_to([target], self.leaves)
        starts = {
            j for i in steps if i in self.leaves for j in range(*self.leaves[i].indices(2**62))
        }
        return [g for g, group in enumerate(self.groups) if group.inputs.start in starts]

    def variables_of(self, target: int) -> list[str]:
        return self._program.reads([target], VARIABLE)

    def pruned(self, x: Array, inputs: Array, most: int) -> Pruned:
        """Each maximum keeps the `most` entries that stand best for all, at these points."""
        old, new, single = self._program, Program(), set[int]()
        given = {i: Jet(inputs[:, where, None]) for i, where in self.leaves.items()}
        given |= old.variables(self.domain.names, Jet(x[..., None]))

        @cache
        def restricted(i: int, entries: Entries) -> int:
            """The new step for some entries of an old one."""
            step, width = old.steps[i], self._widths[i]
            if width == 1 and entries:
                return restricted(i, None)
            wanted = list(entries or range(width))
            if i in self.leaves:
                return new.add(Step(INPUT, (), tuple(self.leaves[i].start + j for j in wanted)))
            if step.operation == TAKE:
                taken = step.entries(self._widths[step.operands[0]])[wanted]
                return restricted(step.operands[0], tuple(taken.tolist()))
            if step.operation == JOIN and entries:
                return new.add(Step(TAKE, (restricted(i, None),), (entries,)))
            if step.operation == GREATEST and self._widths[step.operands[0]] > most:
                entries, slack = _leading(old.run(step.operands, given)[0].value[..., 0], most)
                step = step._replace(detail=slack)
            operands = [restricted(j, entries) for j in step.operands]
            number = new.add(step._replace(operands=tuple(operands)))
            single.update([number] * (len(wanted) == 1))
            return number

        return Pruned(new, [restricted(target, None) for target in self.targets], single)

    def _is_learnt(self, i: int) -> bool:
        step = self._program.steps[i]
        is_long_sum = step.operation in (SUM, MEAN) and self._widths[step.operands[0]] > MOST_SUMMED
        return step.operation == OUTPUT or (is_long_sum and bool(self._program.reads([i])))


def _leading(values: Array, most: int) -> tuple[tuple[int, ...], float]:
    """Entries whose maximum is closest to that of all, at every point; and how far it may fall short.

    Each is the greatest where those before it fall shortest. Any others come nearest to it somewhere.
    """
    values = values[np.isfinite(values).all(axis=1)]
    gaps = values.max(axis=1, keepdims=True) - values
    short, chosen = np.full(len(gaps), np.inf), list[int]()
    while len(chosen) < most and short.max(initial=0) > 0:
        chosen.append(int(gaps[short.argmax()].argmin()))
        short = np.minimum(short, gaps[:, chosen[-1]])
    nearest = gaps.min(axis=0, initial=np.inf)
    nearest[chosen] = -1
    # Twice, as these points need not be the worst.
    return tuple(np.sort(nearest.argsort(kind="stable")[:most]).tolist()), 2 * float(
        short.max(initial=0)
    )
