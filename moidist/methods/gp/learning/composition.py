"""What must be learnt for a problem's formulas, and which of it matters.

The *inputs* are the entries of all outputs that the objectives' and limits' formulas use, side by side.
The formulas are a program of *steps*, which go by their positions in it. A *target* is the step that
gives an objective or a constraint.
"""

import copy
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby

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
    batches,
)
from moidist.methods.gp import constants as const
from moidist.methods.gp.observations import Group
from moidist.space.columns import Array
from moidist.table.table import VALUE, Table

from .coarse import aligned, paired_rows
from .known import KnownLimits

INPUT = "input"  # an operation whose detail is the inputs that it reads
Entries = tuple[int, ...] | None  # None for all
Reader = Callable[[slice], Array]  # the values of some inputs, at these rows of the probes


@dataclass(frozen=True)
class Probes:
    """Points that show which entries of a maximum matter.

    All inputs at all points may be far larger than the evaluations, so they are asked for in parts.
    """

    x: Array
    reader: Callable[[Array], Reader]  # for the inputs of these sorted numbers

    @classmethod
    def observed(cls, x: Array, inputs: Array) -> "Probes":
        """Probes at the evaluated points x, whose (m, inputs) values are all at hand."""

        def reader(wanted: Array) -> Reader:
            return lambda rows: inputs[rows, wanted]

        return cls(x, reader)


@dataclass
class Pruned:
    """The formulas, on only some entries of each large array."""

    program: Program
    targets: list[int]
    single: set[int]  # the steps that give one number

    @cached_property
    def kinks(self) -> list[int | None]:
        """For each target, the last step on the way to it that is a scalar maximum; None if none is."""
        maxima = {i for i in self.single if self.program.steps[i].operation in (MAXIMUM, GREATEST)}
        return [
            max(maxima.intersection(self.program.leading_to([target])), default=None)
            for target in self.targets
        ]

    @cached_property
    def inputs(self) -> Array:
        """The sorted numbers of the inputs that the targets use."""
        listed = self.program.reads(self.targets, INPUT)
        return np.unique(np.concatenate([np.empty(0, int), *listed]))

    @cached_property
    def input_columns(self) -> dict[int, Array]:
        """For each step that reads inputs, where those stand among `inputs`."""
        return {
            i: np.searchsorted(self.inputs, step.detail)
            for i, step in enumerate(self.program.steps)
            if step.operation == INPUT
        }


def composed_columns(formulas: Formulas) -> dict[int, Condition]:
    """The objectives and constraints that the formulas compute, by their columns.

    They are those that are formulas, and the plain outputs that such a formula uses too.
    """
    formulas = formulas.with_worst_entries()
    program = formulas.program
    targets = [program.results[name] for name in formulas.judged]
    keys = {(VALUE, name) for name in (*formulas.judged, *program.reads(targets))}
    return {j: column for j, column in enumerate(formulas.columns()) if column.key in keys}


class Composition:
    """Divides the formulas into what is learnt, the `leaves`, and what is computed from that."""

    def __init__(self, formulas: Formulas) -> None:
        formulas = formulas.with_worst_entries()
        self._formulas = formulas
        self._evaluating = formulas.evaluating()
        self.program = formulas.program
        self.widths = self._evaluating.step_widths
        self.domain = formulas.domain
        self.objectives = formulas.k
        self.known = KnownLimits(formulas)
        self.columns = composed_columns(formulas)
        self.targets = [self.program.results[column.key[1]] for column in self.columns.values()]
        self.leaves: dict[int, slice] = {}  # the inputs of each step that is learnt
        self.groups: list[Group] = []
        self._settled: Pruned | None = None
        learnt = {i for i in range(len(self.program.steps)) if self._is_learnt(i)}
        for i in self.program.leading_to(self.targets, learnt):
            if i in learnt:
                self._add_leaf(i)

    def inputs(self, table: Table) -> tuple[Array, Array]:
        """The (m, inputs) values of the inputs in a table, and their error bounds.

        Rows of a coarse fidelity get estimates of the finest's entries, each with the largest error
        bound of its array. They are NaN if the shapes of their outputs do not suit the formulas.
        """
        leaves = self._evaluating.steps(table, list(self.leaves))
        nothing = table.x[:, :0]
        values = np.hstack([nothing, *(value for value, _ in leaves)])
        errors = np.hstack([nothing, *(error for _, error in leaves)])
        for level in np.unique(table.fidelity[table.fidelity > 0]):
            rows = table.fidelity == level
            pairs = paired_rows(table, level)
            values[rows] = np.nan
            errors[rows] = 0
            with suppress(ShapeError):
                coarse = self._formulas.evaluating_on(table[rows]).steps(table, list(self.leaves))
                for where, (coarse_values, bound) in zip(self.leaves.values(), coarse, strict=True):
                    values[rows, where] = aligned(coarse_values, values[:, where], pairs)[rows]
                    errors[rows, where] = bound[rows].max(axis=1, keepdims=True)
        return values, errors

    def group_gradients(self, table: Table) -> tuple[Array, Array]:
        """The (m, groups, n) gradients of the groups in a table, and their (m, groups) error bounds.

        They are NaN where none came, and for a group of several inputs, which is learnt from values.
        """
        gradients = np.full((len(table), len(self.groups), self.domain.n), np.nan)
        errors = np.zeros(gradients.shape[:2])
        for i, inputs in self.leaves.items():
            step = self.program.steps[i]
            if step.operation != OUTPUT or self.widths[i] > const.MOST_SEPARATE:
                continue
            first = next(each.number for each in self.groups if each.inputs.start == inputs.start)
            groups = slice(first, first + self.widths[i])
            linear = self._formulas.linear_output(table, step.detail)
            gradients[:, groups] = linear.gradients
            errors[:, groups] = linear.gradient_error
        return gradients, errors

    def groups_of(self, target: int) -> list[int]:
        """The positions of the groups of learnt inputs that the step `target` depends on."""
        steps = self.program.leading_to([target], self.leaves)
        used = [self.leaves[i] for i in steps if i in self.leaves]
        return [
            position
            for position, group in enumerate(self.groups)
            if any(inputs.start <= group.inputs.start < inputs.stop for inputs in used)
        ]

    def variables_of(self, target: int) -> list[str]:
        """The names of the variables that the formula of a step uses directly."""
        return self.program.reads([target], VARIABLE)

    def pruned(self, probes: Probes, most: int) -> Pruned:
        """The formulas, with each array's maximum cut to the `most` entries that stand best for all.

        The `probes` show which those are. A copy from `settled_on` returns its pruning instead.
        """
        if self._settled:
            return self._settled
        pruning = _Pruning(self, probes, most, {})
        targets = [pruning.restricted(target, None) for target in self.targets]
        return Pruned(pruning.program, targets, pruning.single)

    def settled_on(self, pruned: Pruned) -> "Composition":
        """A copy that keeps to this pruning, whatever the probes. That saves a look at every entry."""
        settled = copy.copy(self)
        settled._settled = pruned
        return settled

    def _is_learnt(self, i: int) -> bool:
        """Whether step i is learnt rather than computed: an output, or a very long sum over outputs."""
        step = self.program.steps[i]
        is_long_sum = (
            step.operation in (SUM, MEAN) and self.widths[step.operands[0]] > const.MOST_SUMMED
        )
        return step.operation == OUTPUT or (is_long_sum and bool(self.program.reads([i])))

    def _add_leaf(self, i: int) -> None:
        """Append the entries of the learnt step i to the inputs: a group each if few, or else one."""
        first = self.groups[-1].inputs.stop if self.groups else 0
        width = self.widths[i]
        self.leaves[i] = slice(first, first + width)
        name = self.program.steps[i].detail or f"a sum over {', '.join(self.program.reads([i]))}"
        size = 1 if width <= const.MOST_SEPARATE else width
        for start in range(first, first + width, size):
            self.groups.append(Group(name, slice(start, start + size), len(self.groups)))


class _Pruning:
    """Builds a new program from a composition's, whose steps compute only the entries wanted."""

    def __init__(
        self,
        composition: Composition,
        probes: Probes,
        most: int,
        kept: dict[int, tuple[Entries, float]],
    ) -> None:
        """A maximum keeps `most` entries. `kept` caches the costly results of `_leading`, by step."""
        self._kept = kept
        self._composition = composition
        self._probes = probes
        self._most = most
        self._built: dict[tuple[int, Entries], int] = {}
        self.program = Program()
        self.single: set[int] = set()  # the new steps that give one number

    def restricted(self, i: int, entries: Entries) -> int:
        """The position of the new step that computes these entries of the old step i; None for all.

        It is built when it is first asked for.
        """
        if self._composition.widths[i] == 1:
            entries = None
        if (i, entries) not in self._built:
            self._built[i, entries] = self._build(i, entries)
        return self._built[i, entries]

    def _build(self, i: int, entries: Entries) -> int:
        """Add steps for these entries of the old step i to the new program, and return the last.

        A learnt step becomes a read of inputs. An index or a list passes the choice of entries on to
        its operands, as does an operation entry by entry. The maximum of a long array reads only the
        leading entries, and notes the slack by which the others may exceed them.
        """
        composition = self._composition
        widths = composition.widths
        step = composition.program.steps[i]
        wanted = np.arange(widths[i]) if entries is None else np.array(entries)
        if i in composition.leaves:
            inputs = composition.leaves[i].start + wanted
            return self.program.add(Step(INPUT, (), tuple(inputs.tolist())))
        if step.operation == TAKE:
            taken = step.entries(widths[step.operands[0]])[wanted]
            return self.restricted(step.operands[0], tuple(taken.tolist()))
        if step.operation == JOIN and entries:
            return self._part_of_list(step, wanted)
        if step.operation == GREATEST and widths[step.operands[0]] > self._most:
            if i not in self._kept:
                self._kept[i] = self._leading(step.operands[0])
            entries, slack = self._kept[i]
            step = step._replace(detail=slack)
        operands = tuple(self.restricted(j, entries) for j in step.operands)
        position = self.program.add(step._replace(operands=operands))
        if len(wanted) == 1:
            self.single.add(position)
        return position

    def _part_of_list(self, step: Step, wanted: Array) -> int:
        """Add the step for the `wanted` entries of a list, and return its position.

        The list joins several items, of which only those entries are computed.
        """
        starts = np.cumsum([0, *(self._composition.widths[j] for j in step.operands)])
        items = np.searchsorted(starts, wanted, side="right") - 1
        places = zip(items.tolist(), (wanted - starts[items]).tolist(), strict=True)
        operands = []
        for item, run in groupby(places, key=lambda place: place[0]):
            entries_of_item = tuple(entry for _, entry in run)
            operands.append(self.restricted(step.operands[item], entries_of_item))
        return self.program.add(Step(JOIN, tuple(operands)))

    def _leading(self, array: int) -> tuple[Entries, float]:
        """A few entries of the old step `array` whose maximum is close to that of all, and its slack.

        The slack is a margin times the most by which that maximum falls short at any probe.

        Each entry is the greatest at the probe where those before it fall shortest. The remaining places
        go to the entries that come nearest to the maximum anywhere.
        """
        leaders, nearest = self._survey(array)
        is_defined = leaders >= 0
        candidates = np.unique(leaders[is_defined])
        chosen: list[int] = []
        shortfalls = np.full(is_defined.sum(), np.inf)
        if len(candidates):
            values = np.concatenate(list(self._values(array, tuple(candidates.tolist()))))
            gaps = values[is_defined].max(axis=1, keepdims=True) - values[is_defined]
            while len(chosen) < self._most and shortfalls.max() > 0:
                best = int(gaps[shortfalls.argmax()].argmin())
                chosen.append(candidates[best])
                shortfalls = np.minimum(shortfalls, gaps[:, best])
        nearest[chosen] = -1
        kept = np.sort(nearest.argsort(kind="stable")[: self._most])
        return tuple(kept.tolist()), const.SLACK_MARGIN * float(shortfalls.max(initial=0))

    def _survey(self, array: int) -> tuple[Array, Array]:
        """Which entries of the old step `array` lead at the probes, and how near the others come.

        Returns:
            For each probe the greatest entry, or -1 where some entry is undefined; and for each
            entry its least distance from the greatest.
        """
        leaders = []
        nearest = np.full(self._composition.widths[array], np.inf)
        for values in self._values(array, None):
            is_defined = np.isfinite(values).all(axis=1)
            leaders.append(np.where(is_defined, values.argmax(axis=1), -1))
            defined = values[is_defined]
            gaps = defined.max(axis=1, keepdims=True) - defined
            nearest = np.minimum(nearest, gaps.min(axis=0, initial=np.inf))
        return np.concatenate(leaders), nearest

    def _values(self, array: int, entries: Entries) -> Iterator[Array]:
        """The values of some entries of the old step `array` at the probes, as (batch, entries) arrays.

        A scratch program computes just those entries, so that only the inputs that it needs are read.
        """
        composition = self._composition
        scratch = _Pruning(composition, self._probes, self._most, self._kept)
        part = Pruned(scratch.program, [scratch.restricted(array, entries)], scratch.single)
        read = self._probes.reader(part.inputs)
        width = len(entries) if entries else composition.widths[array]
        steps = len(part.program.steps)
        for rows in batches(len(self._probes.x), steps * max(width, len(part.inputs))):
            x = self._probes.x[rows]
            inputs = Jet(read(rows)[..., None])
            given = part.program.variables(composition.domain.names, Jet(x[..., None]))
            given |= {i: inputs.take(columns) for i, columns in part.input_columns.items()}
            values = part.program.run(part.targets, given)[0].value[..., 0]
            yield np.broadcast_to(values, (len(x), width))
