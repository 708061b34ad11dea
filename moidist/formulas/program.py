"""A problem's formulas as one list of steps, each of which uses only earlier ones."""

from collections.abc import Callable, Container, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from moidist.errors import ShapeError
from moidist.space.columns import Array

from . import jets
from .jets import Jet

# The operations besides NumPy's, each with what its `detail` is.
NUMBER, VARIABLE, OUTPUT = "number", "variable", "output"  # the number, or the name
TAKE = "take"  # an index, a slice's three parts, or [a tuple of indices]
LOOKUP = "lookup"  # a choice's property: its value for each label
JOIN, SUM, MEAN = "join", "sum", "mean"
MAXIMUM, GREATEST = "maximum", "greatest"  # entry by entry; of an array, with the slack of `jets`
MOST_ENTRIES = 1_000_000  # of a result on the way; lists of lists can double it at each step
Branches = dict[int, Array]  # for each maximum, which operand or entry it takes


class Step(NamedTuple):
    operation: str
    operands: tuple[int, ...] = ()
    detail: Any = None

    def entries(self, width: int) -> Array:
        """Those that a `TAKE` takes."""
        match self.detail:
            case int(index):
                return np.arange(width)[[index]]
            case (tuple(listed),):
                return np.array(listed)
        return np.arange(width)[slice(*self.detail)]


@dataclass
class Program:
    texts: dict[str, str] = field(default_factory=dict)
    steps: list[Step] = field(default_factory=list)
    results: dict[str, int] = field(default_factory=dict)  # of the formulas, variables and outputs
    places: list[str] = field(default_factory=list)  # where each step is first written
    _numbers: dict[Step, int] = field(default_factory=dict)

    def add(self, step: Step, place: str = "") -> int:
        if step not in self._numbers:
            self._numbers[step] = len(self.steps)
            self.steps.append(step)
            self.places.append(place)
        return self._numbers[step]

    @property
    def outputs(self) -> list[str]:
        """The names that must come from the model."""
        return [step.detail for step in self.steps if step.operation == OUTPUT]

    def leading_to(self, targets: Iterable[int], given: Container[int] = ()) -> list[int]:
        """In order, the steps that the targets need, but nothing before one that is `given`."""
        needed = set(targets)
        for i in range(max(needed, default=-1), -1, -1):
            if i in needed and i not in given:
                needed.update(self.steps[i].operands)
        return sorted(needed)

    def reads(self, targets: Iterable[int], kind: str = OUTPUT) -> list[str]:
        steps = (self.steps[i] for i in self.leading_to(targets))
        return [step.detail for step in steps if step.operation == kind]

    def variables(self, names: Sequence[str], jet: Jet) -> dict[int, Jet]:
        """The steps that read a variable, from one jet with an entry for each of the `names`."""
        return {
            i: jet.take([names.index(step.detail)])
            for i, step in enumerate(self.steps)
            if step.operation == VARIABLE
        }

    def widths(self, outputs: Mapping[str, int]) -> list[int]:
        """The entries of each step's result; 0 where that depends on an output that is not given."""
        widths: list[int] = []
        for step, place in zip(self.steps, self.places, strict=True):
            try:
                widths.append(_width(step, [widths[i] for i in step.operands], outputs))
            except ValueError as error:
                raise ShapeError(f"{place} {error}") from None
        return widths

    def run(
        self, targets: Sequence[int], given: Mapping[int, Jet], branches: Branches | None = None
    ) -> list[Jet]:
        """`branches` that are set are followed, and on numbers the others are filled in."""
        found = self.trace(targets, given, branches)
        return [found[i] for i in targets]

    def trace(
        self,
        targets: Sequence[int],
        given: Mapping[int, Jet],
        branches: Branches | None = None,
        ranks: Mapping[int, slice] | None = None,
        narrow: Callable[[int, Jet], Jet] | None = None,
    ) -> dict[int, Jet]:
        """Every step on the way. `ranks` are for `jets.greatest`; `narrow` may improve each result."""
        found, branches = dict(given), {} if branches is None else branches
        with np.errstate(all="ignore"):
            for i in self.leading_to(targets, given):
                if i in given:
                    continue
                step = self.steps[i]
                operands = [found[j] for j in step.operands]
                if step.operation in (MAXIMUM, GREATEST):
                    rivals = operands[0] if step.operation == GREATEST else jets.joined(operands, 0)
                    slack, among = step.detail or 0.0, (ranks or {}).get(i)
                    found[i], branch = jets.greatest(rivals, branches.get(i), slack, among)
                    branches |= {} if branch is None else {i: branch}
                else:
                    found[i] = _result(step, operands)
                found[i] = narrow(i, found[i]) if narrow else found[i]
        return found


def _result(step: Step, operands: list[Jet]) -> Jet:
    if step.operation == NUMBER:
        return Jet(np.full((1, 1, 1), step.detail))
    if step.operation == JOIN:
        return jets.joined(operands)
    if step.operation == LOOKUP:
        return jets.looked_up(operands[0], np.array(step.detail))
    width = operands[0].value.shape[1]
    if step.operation == TAKE:
        return operands[0].take(step.entries(width))
    if step.operation == SUM:
        return jets.total(operands[0])
    if step.operation == MEAN:
        return jets.smooth("divide", jets.total(operands[0]), Jet(np.full((1, 1, 1), 1.0 * width)))
    return jets.smooth(step.operation, *operands)


def _width(step: Step, widths: list[int], outputs: Mapping[str, int]) -> int:
    if step.operation == OUTPUT:
        return outputs.get(step.detail, 0)
    if step.operation in (NUMBER, VARIABLE, SUM, MEAN, GREATEST):
        return 1
    if not all(widths):
        return 0
    if step.operation == TAKE:
        beyond = isinstance(step.detail, int) and not -widths[0] <= step.detail < widths[0]
        if beyond or not (taken := len(step.entries(widths[0]))):
            raise ValueError(f"takes none of the {widths[0]:,} entries there. They count from 0.")
        return taken
    if step.operation == JOIN:
        if sum(widths) > MOST_ENTRIES:
            raise ValueError(f"has over {MOST_ENTRIES:,} entries. Reduce its parts first.")
        return sum(widths)
    if len(set(widths) - {1}) > 1:
        raise ValueError(
            f"combines arrays of {widths[0]:,} and {widths[1]:,} entries. Slice them to one length."
        )
    return max(widths)
