"""A problem's formulas as one list of steps, each of which uses only earlier ones."""

import copy
import math
import re
from collections.abc import Callable, Container, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from moidist.errors import ShapeError
from moidist.space.columns import Array
from moidist.table.table import VALUE, Outputs

from . import jets
from .jets import Jet

# The operations besides NumPy's, each with what its `detail` is.
NUMBER = "number"  # the number
VARIABLE = "variable"  # the name
OUTPUT = "output"  # the name
TAKE = "take"  # an index, or a slice's three parts
LOOKUP = "lookup"  # a choice's property: its value for each label
JOIN = "join"
SUM = "sum"
MEAN = "mean"
MAXIMUM = "maximum"  # of two operands, entry by entry
GREATEST = "greatest"  # of one array's entries; the `slack` of `jets.greatest`, if any
QUANTILE = (
    "quantile"  # of one array's entries; its level, and the weights of the array's equal parts
)

MOST_ENTRIES = 1_000_000  # of one output or intermediate result
MOST_ENTRIES_IN_ALL = 20_000_000  # of all steps together, which are held at once for a point
BATCH_ENTRIES = 1_000_000  # that one batch of points should hold, over all steps: 8 MB
# An output's name that a formula could mean by pi. Sheets may change its case, and add a unit.
NAMED_PI = re.compile(r"\W*pi(\s*[\[(/,].*| in \S+|\s*)", re.IGNORECASE)
PI_AS_PRINTED = 1e-3  # relative; a program that prints 3.14 means the constant

Branches = dict[int, Array]  # for each maximum, which operand or entry it takes


class Step(NamedTuple):
    """One operation of a program, whose operands are the numbers of earlier steps."""

    operation: str
    operands: tuple[int, ...] = ()
    detail: Any = None

    def entries(self, width: int) -> Array:
        """The entries that a `TAKE` takes from an operand of this width."""
        if isinstance(self.detail, int):
            return np.arange(width)[[self.detail]]
        return np.arange(width)[slice(*self.detail)]


@dataclass
class Program:
    """The steps of all formulas. A step is known by its position, and none occurs twice."""

    texts: dict[str, str] = field(default_factory=dict)
    steps: list[Step] = field(default_factory=list)
    results: dict[str, int] = field(default_factory=dict)  # of the formulas, variables and outputs
    places: list[str] = field(default_factory=list)  # where each step is first written
    place_of_pi: str = ""  # where the constant is written, if anywhere
    across_scenarios: set[int] = field(default_factory=set)  # the steps that join all scenarios
    _positions: dict[Step, int] = field(default_factory=dict)

    def add(self, step: Step, place: str = "") -> int:
        """Return the step's position, after appending it if it is new."""
        if step not in self._positions:
            self._positions[step] = len(self.steps)
            self.steps.append(step)
            self.places.append(place)
        return self._positions[step]

    def copy(self) -> "Program":
        """Return a program with the same steps, to which more can be added."""
        containers = {name: copy.copy(value) for name, value in vars(self).items()}
        return Program(**containers)

    def add_extreme(self, name: str, array: str, sign: int) -> None:
        """Add the formula `name`: the greatest entry of an output or formula, or for -1 the least."""
        if array not in self.results:
            self.results[array] = self.add(Step(OUTPUT, detail=array))
        step = self.results[array]
        operations = [GREATEST] if sign > 0 else ["negative", GREATEST, "negative"]
        for operation in operations:
            step = self.add(Step(operation, (step,)))
        self.texts[name] = name
        self.results[name] = step

    @property
    def outputs(self) -> list[str]:
        """The names that must come from the model."""
        return [step.detail for step in self.steps if step.operation == OUTPUT]

    def require_no_clash(
        self, outputs: Outputs, extras: Iterable[Mapping[str, Any] | None]
    ) -> None:
        """Refuse answers with an output named pi, if a formula takes that name for the constant."""
        if not self.place_of_pi:
            return
        columns = {name: column for (kind, name), column in outputs.items() if kind == VALUE}
        for named in (columns, *extras):
            for name, value in (named or {}).items():
                if NAMED_PI.fullmatch(str(name)) and not _is_pi(value):
                    raise ShapeError(
                        f"{self.place_of_pi} may mean the constant or the output {name!r}. Write "
                        f"`pi` in backticks for the output, or {math.pi} for the constant."
                    )

    def leading_to(self, targets: Iterable[int], given: Container[int] = ()) -> list[int]:
        """The steps that the targets need, in order, but nothing before one that is `given`."""
        needed = set(targets)
        for i in range(max(needed, default=-1), -1, -1):
            if i in needed and i not in given:
                needed.update(self.steps[i].operands)
        return sorted(needed)

    def reads(self, targets: Iterable[int], kind: str = OUTPUT) -> list[Any]:
        """The names of the outputs that the targets need, or the details of another kind of step."""
        steps = (self.steps[i] for i in self.leading_to(targets))
        return [step.detail for step in steps if step.operation == kind]

    def variables(self, names: Sequence[str], jet: Jet) -> dict[int, Jet]:
        """The steps that read a variable, from one jet with an entry for each of the `names`."""
        places = {name: j for j, name in enumerate(names)}
        return {
            i: jet.take([places[step.detail]])
            for i, step in enumerate(self.steps)
            if step.operation == VARIABLE
        }

    def widths(self, outputs: Mapping[str, int]) -> list[int]:
        """The number of entries in each step's result, for outputs of these widths.

        It is 0 where it depends on an output that is not given. Raises `ShapeError` if the arrays
        do not fit the formulas, or are too large.
        """
        widths: list[int] = []
        total = 0
        for step, place in zip(self.steps, self.places, strict=True):
            try:
                width = _width(step, [widths[i] for i in step.operands], outputs)
            except ValueError as error:
                raise ShapeError(f"{place} {error}") from None
            widths.append(width)
            total += width
            if width > MOST_ENTRIES:
                raise ShapeError(
                    f"{place} has {width:,} entries, and formulas take up to {MOST_ENTRIES:,}. "
                    "Let the model return fewer, or reduce the parts of a list first."
                )
            if total > MOST_ENTRIES_IN_ALL:
                raise ShapeError(
                    f"{place} takes the formulas' intermediate results to over "
                    f"{MOST_ENTRIES_IN_ALL:,} entries in all. Let the model do more of this work."
                )
        return widths

    def entries_for(self, targets: Iterable[int], widths: Sequence[int]) -> int:
        """The number of entries that computing the targets holds for each point."""
        return sum(widths[i] for i in self.leading_to(targets))

    def run(
        self, targets: Sequence[int], given: Mapping[int, Jet], branches: Branches | None = None
    ) -> list[Jet]:
        """Compute the targets from the steps that are `given`.

        Maxima follow the `branches` that are set. On numbers, the other branches are filled in.
        """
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
        """Compute the targets as `run` does, and return every step on the way.

        `ranks` are for `jets.greatest`, by step. `narrow` may improve each result before it is used.
        """
        found = dict(given)
        branches = {} if branches is None else branches
        ranks = ranks or {}
        with np.errstate(all="ignore"):
            for i in self.leading_to(targets, given):
                if i in given:
                    continue
                step = self.steps[i]
                operands = [found[j] for j in step.operands]
                if step.operation in (MAXIMUM, GREATEST):
                    rivals = operands[0] if step.operation == GREATEST else jets.stacked(operands)
                    slack = step.detail or 0.0
                    found[i], branch = jets.greatest(rivals, branches.get(i), slack, ranks.get(i))
                    if branch is not None:
                        branches[i] = branch
                else:
                    found[i] = _result(step, operands)
                if narrow:
                    found[i] = narrow(i, found[i])
        return found


def batches(points: int, entries_per_point: int) -> list[slice]:
    """Slices that divide the points so that wide arrays are never held for all at once.

    There is always one, even for no points.
    """
    size = max(BATCH_ENTRIES // max(entries_per_point, 1), 1)
    return [slice(first, first + size) for first in range(0, max(points, 1), size)]


def _is_pi(value: Any) -> bool:
    """Whether all numbers in an output's value, if there are any, are the constant itself."""
    try:
        numbers = np.asarray(value, float)
    except (TypeError, ValueError):
        return True
    return np.allclose(numbers[~np.isnan(numbers)], math.pi, PI_AS_PRINTED, 0)


def _constant(value: float) -> Jet:
    return Jet(np.full((1, 1, 1), float(value)))


def _result(step: Step, operands: list[Jet]) -> Jet:
    """The result of any step but a maximum, a variable or an output."""
    if step.operation == NUMBER:
        return _constant(step.detail)
    if step.operation == JOIN:
        return jets.joined(operands)
    if step.operation == LOOKUP:
        return jets.looked_up(operands[0], np.array(step.detail))
    width = operands[0].value.shape[1]
    if step.operation == TAKE:
        return operands[0].take(step.entries(width))
    if step.operation == QUANTILE:
        return jets.quantile(operands[0], *step.detail)
    if step.operation == SUM:
        return jets.total(operands[0])
    if step.operation == MEAN:
        return jets.smooth("divide", jets.total(operands[0]), _constant(width))
    return jets.smooth(step.operation, *operands)


def _width(step: Step, widths: list[int], outputs: Mapping[str, int]) -> int:
    """A step's width from its operands'. A `ValueError` ends a sentence on why they do not fit."""
    if step.operation == OUTPUT:
        return outputs.get(step.detail, 0)
    if step.operation in (NUMBER, VARIABLE, SUM, MEAN, GREATEST, QUANTILE):
        return 1
    if not all(widths):
        return 0
    if step.operation == TAKE:
        is_beyond = isinstance(step.detail, int) and not -widths[0] <= step.detail < widths[0]
        taken = 0 if is_beyond else len(step.entries(widths[0]))
        if not taken:
            raise ValueError(f"takes none of the {widths[0]:,} entries there. They count from 0.")
        return taken
    if step.operation == JOIN:
        return sum(widths)
    if len(set(widths) - {1}) > 1:
        raise ValueError(
            f"combines arrays of {widths[0]:,} and {widths[1]:,} entries. Slice them to one length."
        )
    return max(widths)
