"""A formula that is a maximum, as its smooth branches.

A method that follows gradients cannot cross the kink of max(a, b). It can minimise t subject to
a <= t and b <= t, and keep both a and b below a limit. That still works behind an increasing
function f, since f(max(a, b)) = max(f(a), f(b)), and for a minimum behind a decreasing one.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from moidist.space.domain import Domain

from .jets import Jet
from .program import GREATEST, JOIN, MAXIMUM, NUMBER, OUTPUT, Program, Step
from .ranges import Range

INCREASING = ("exp", "sinh", "tanh", "arctan")
INCREASING_ABOVE_ZERO = ("sqrt", "log", "log10", "log2")
# A branch is raised to this before a root or a logarithm, which a lesser branch may not have.
FLOOR = 1e-100


class Branch(NamedTuple):
    """The step that computes a branch, or an array of them."""

    step: int
    is_aligned: bool = True  # its entries correspond to those of the step that it is a branch of


class Branching:
    """Adds to a program the steps that compute the branches of its maxima."""

    def __init__(self, program: Program, widths: Mapping[str, int], domain: Domain) -> None:
        """`widths` are the lengths of the outputs. The `program` grows, so pass a copy."""
        self._program = program
        self._widths = program.widths(widths)
        self._domain = domain
        self._found: dict[tuple[int, int], list[Branch]] = {}

    def of(self, i: int, sign: int) -> list[Branch]:
        """Return steps whose greatest entry is that of step i; for a negative `sign`, the least.

        A step that is no such maximum or minimum is its own only branch.
        """
        if (i, sign) not in self._found:
            self._found[i, sign] = list(dict.fromkeys(self._split(i, sign)))
        return self._found[i, sign]

    def _split(self, i: int, sign: int) -> list[Branch]:
        """Return the branches whose maximum is step i times `sign`; the step itself if it has none."""
        step = self._program.steps[i]
        if step.operation == JOIN or (step.operation == GREATEST and sign > 0):
            branches = [branch for operand in step.operands for branch in self.of(operand, sign)]
            if step.operation == JOIN and branches == list(map(Branch, step.operands)):
                return [Branch(i)]
            return [Branch(branch.step, is_aligned=False) for branch in branches]
        if step.operation == MAXIMUM and sign > 0:
            operands = step.operands[:1] if self._is_abs(step) else step.operands
            return [branch for operand in operands for branch in self.of(operand, sign)]

        for position in range(len(step.operands)):
            branches = self._through(step, position, sign)
            if branches:
                return branches
        return [Branch(i)]

    def _through(self, step: Step, position: int, sign: int) -> list[Branch]:
        """Apply a step to each branch of its operand at `position`; nothing if that does not work."""
        operand = step.operands[position]
        if not self._program.reads([operand], MAXIMUM) + self._program.reads([operand], GREATEST):
            return []
        direction = self._direction(step, position)
        if not direction:
            return []
        branches = self.of(operand, sign * direction)
        others = step.operands[:position] + step.operands[position + 1 :]
        is_entry_by_entry = any(self._widths[other] > 1 for other in others)
        if branches == [Branch(operand)]:
            return []
        if is_entry_by_entry and not all(branch.is_aligned for branch in branches):
            return []

        applied = []
        for branch in branches:
            operands = list(step.operands)
            operands[position] = self._floored(branch.step, step)
            new_step = self._program.add(step._replace(operands=tuple(operands)))
            applied.append(Branch(new_step, branch.is_aligned))
        return applied

    def _direction(self, step: Step, position: int) -> int:
        """Return 1 if a step surely rises with its operand at `position`, -1 if it falls, else 0."""
        operation = step.operation
        if operation in ("add", *INCREASING, *INCREASING_ABOVE_ZERO):
            return 1
        if operation == "negative":
            return -1
        if operation == "subtract":
            return 1 if position == 0 else -1
        if operation == "multiply" or (operation == "divide" and position == 0):
            return self._sure_sign(step.operands[1 - position])
        if operation == "power" and position == 0:
            base, exponent = step.operands
            return 1 if self._sure_sign(base) > 0 and self._sure_sign(exponent) > 0 else 0
        return 0

    def _floored(self, branch: int, outer: Step) -> int:
        """Return the step that the `outer` one can be applied to in place of a branch."""
        if outer.operation not in ("power", *INCREASING_ABOVE_ZERO):
            return branch
        floor = self._program.add(Step(NUMBER, detail=FLOOR))
        return self._program.add(Step(MAXIMUM, (branch, floor)))

    def _sure_sign(self, i: int) -> int:
        """Return 1 if step i is nowhere negative in the domain, -1 if nowhere positive, else 0."""
        program = self._program
        domain = self._domain
        bounds = Range(np.reshape(domain.low, (1, -1, 1)), np.reshape(domain.high, (1, -1, 1)))
        given = program.variables(domain.names, Jet(bounds))
        for j in program.leading_to([i]):
            if program.steps[j].operation == OUTPUT:
                anything = np.full((1, self._widths[j], 1), np.inf)
                given[j] = Jet(Range(-anything, anything))
        (result,) = program.run([i], given)
        values = Range.of(result.value)
        if (values.low >= 0).all():
            return 1
        return -1 if (values.high <= 0).all() else 0

    def _is_abs(self, step: Step) -> bool:
        """Tell whether a maximum is max(max(a, -a), 0), whose 0 is no branch worth having."""
        inner, bound = (self._program.steps[operand] for operand in step.operands)
        if inner.operation != MAXIMUM or bound != Step(NUMBER, detail=0.0):
            return False
        first, second = inner.operands
        return self._program.steps[second] == Step("negative", (first,))
