"""The gradients of formulas at the evaluations, and the error bounds that follow from the outputs'.

For a smooth step y = f(a, b), the gradient is the sum of d * g over the operands, where d is the
partial derivative and g the operand's gradient. The true ones are d' and g', and

    |d' g' - d g|  <=  |d'| |g' - g|  +  |d' - d| |g|.

As the operand's true value lies within its error bound, interval arithmetic encloses d'.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from moidist.space.columns import Array, Columns
from moidist.space.domain import Domain

from . import jets
from .jets import DERIVATIVES, Jet
from .program import GREATEST, JOIN, MAXIMUM, MEAN, QUANTILE, SUM, TAKE, VARIABLE, Program, Step
from .ranges import HUGE, Range


@dataclass
class Linear(Columns):
    """A quantity at m points to first order, in n free variables. What is missing is NaN."""

    values: Array  # (m, entries)
    value_error: Array  # (m, entries)
    gradients: Array  # (m, entries, n)
    gradient_error: Array  # (m, entries), as Euclidean norms


def linearised_steps(
    program: Program, targets: Sequence[int], given: Mapping[int, Linear], domain: Domain, x: Array
) -> list[Linear]:
    """Compute the target steps at the (m, variables) points x, from the steps that are `given`.

    At a maximum, the gradient is that of the greatest operand.
    """
    variables = _variables(program, targets, domain, x)
    numbers = dict(variables)
    ranges = {i: Jet(jet.value) for i, jet in variables.items()}
    errors = {}
    for i, quantity in given.items():
        values = quantity.values[..., None]
        value_error = quantity.value_error[..., None]
        numbers[i] = Jet(values, quantity.gradients)
        ranges[i] = Jet(values)
        if value_error.any():
            ranges[i] = Jet(Range(values - value_error, values + value_error))
        errors[i] = quantity.gradient_error[..., None]

    numbers = program.trace(targets, numbers)
    ranges = program.trace(targets, ranges)
    with np.errstate(all="ignore"):
        for i in program.leading_to(targets, given):
            if i not in given:
                errors[i] = _gradient_error(program.steps[i], i, numbers, ranges, errors)
        return [_linear(numbers[i], ranges[i], errors[i], (len(x), domain.n)) for i in targets]


def _variables(
    program: Program, targets: Sequence[int], domain: Domain, x: Array
) -> dict[int, Jet]:
    """Return the steps that read a variable, with slopes along the free variables."""
    if not program.reads(targets, VARIABLE):
        return {}
    slopes = np.eye(len(domain.names))[None, :, domain.free]
    return program.variables(domain.names, Jet(x[..., None], slopes))


def _linear(number: Jet, enclosure: Jet, gradient_error: Array, size: tuple[int, int]) -> Linear:
    """Assemble one step's result for (points, free variables) of this `size`."""
    m, n = size
    shape = (m, number.value.shape[1])
    values = np.broadcast_to(number.value[..., 0], shape)
    ends = Range.of(enclosure.value)
    value_error = np.maximum(ends.high[..., 0] - values, values - ends.low[..., 0])
    gradients = np.broadcast_to(0.0 if number.slope is None else number.slope, (*shape, n))
    gradient_error = np.broadcast_to(gradient_error[..., 0], shape)
    return Linear(
        values, np.minimum(value_error, HUGE), gradients, np.minimum(gradient_error, HUGE)
    )


def _gradient_error(
    step: Step, i: int, numbers: dict[int, Jet], ranges: dict[int, Jet], errors: dict[int, Array]
) -> Array:
    """Return the (points, entries, 1) error bounds on the gradients of step i, from its operands'."""
    if numbers[i].slope is None or not step.operands:
        return np.zeros(numbers[i].value.shape)
    operand_errors = [Jet(errors[j]) for j in step.operands]
    first = errors[step.operands[0]]
    if step.operation == JOIN:
        return np.asarray(jets.joined(operand_errors).value)
    if step.operation == TAKE:
        return np.asarray(first[:, step.entries(first.shape[1])])
    if step.operation == SUM:
        return np.asarray(first.sum(axis=1, keepdims=True))
    if step.operation == MEAN:
        return np.asarray(first.mean(axis=1, keepdims=True))

    operands = [numbers[j] for j in step.operands]
    enclosures = [ranges[j] for j in step.operands]
    if step.operation == GREATEST:
        return _error_of_maximum(numbers[i], operands[0], enclosures[0], first, axis=1)
    if step.operation == QUANTILE:
        # Within the errors of the values, any entry that overlaps the quantile may attain it.
        entries = Range.of(enclosures[0].value)
        result = Range.of(ranges[i].value)
        may_attain = (entries.low <= result.high) & (entries.high >= result.low)
        distances = np.linalg.norm(operands[0].slope - numbers[i].slope, axis=-1, keepdims=True)
        return np.asarray(np.where(may_attain, distances + first, 0.0).max(axis=1, keepdims=True))
    if step.operation == MAXIMUM:
        rival_errors = jets.stacked(operand_errors).value
        rivals = jets.stacked(operands)
        return _error_of_maximum(numbers[i], rivals, jets.stacked(enclosures), rival_errors, 0)[0]

    total = np.zeros(numbers[i].value.shape)
    derivatives = DERIVATIVES[step.operation]
    for derivative, operand, j in zip(derivatives, operands, step.operands, strict=True):
        if operand.slope is None:
            continue
        partial = derivative(numbers[i].value, *(each.value for each in operands))
        partials = Range.of(derivative(ranges[i].value, *(each.value for each in enclosures)))
        steepest = np.maximum(-partials.low, partials.high)
        deviation = np.maximum(partials.high - partial, partial - partials.low)
        length = np.linalg.norm(operand.slope, axis=2, keepdims=True)
        total = total + _product(steepest, errors[j]) + _product(deviation, length)
    return total


def _error_of_maximum(result: Jet, rivals: Jet, enclosures: Jet, errors: Array, axis: int) -> Array:
    """Bound the error in the gradient of the maximum of `rivals` along an axis, which is kept.

    Within the errors of the values, another rival may be the greatest. Its gradient is then the true one.
    """
    ends = Range.of(enclosures.value)
    leader = rivals.value.argmax(axis, keepdims=True)
    may_lead = ends.high > ends.low.max(axis, keepdims=True)
    np.put_along_axis(may_lead, leader, True, axis)
    distances = np.linalg.norm(rivals.slope - result.slope, axis=-1, keepdims=True)
    return np.asarray(np.where(may_lead, distances + errors, 0.0).max(axis, keepdims=True))


def _product(factor: Any, bound: Array) -> Array:
    """Multiply two bounds, where 0 times infinity is 0."""
    return np.where((factor == 0) | (bound == 0), 0.0, factor * bound)
