"""A quantity with its slopes, as numbers or as ranges, and the chain rule for each operation.

On ranges, every partial derivative is enclosed over the whole of its operands, so the chain rule
encloses the slopes. A maximum is not smooth, but its one-sided slope is always that of an operand
that attains it. So the hull of the slopes of all operands that may be the greatest holds them all,
and a direction that descends for that hull descends for the maximum.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any

import numpy as np

from moidist.space.columns import Array

from .ranges import Range

WEIGHT_ROUNDING = 1e-9  # so that nine weights of 0.1 reach the level 0.9

# For each operand, the derivative in terms of the result y and the operands.
DERIVATIVES: dict[str, tuple[Callable[..., Any], ...]] = {
    "add": (lambda y, a, b: 1.0, lambda y, a, b: 1.0),
    "subtract": (lambda y, a, b: 1.0, lambda y, a, b: -1.0),
    "negative": (lambda y, a: -1.0,),
    "multiply": (lambda y, a, b: b, lambda y, a, b: a),
    "divide": (lambda y, a, b: 1 / b, lambda y, a, b: -y / b),
    "power": (lambda y, a, b: b * np.power(a, b - 1), lambda y, a, b: y * np.log(a)),
    "sqrt": (lambda y, a: 0.5 / y,),
    "exp": (lambda y, a: y,),
    "log": (lambda y, a: 1 / a,),
    "log10": (lambda y, a: 1 / (a * np.log(10)),),
    "log2": (lambda y, a: 1 / (a * np.log(2)),),
    "sin": (lambda y, a: np.cos(a),),
    "cos": (lambda y, a: -np.sin(a),),
    "arcsin": (lambda y, a: 1 / np.sqrt(1 - np.power(a, 2)),),
    "arctan": (lambda y, a: 1 / (1 + np.power(a, 2)),),
    "sinh": (lambda y, a: np.cosh(a),),
    "cosh": (lambda y, a: np.sinh(a),),
    "tanh": (lambda y, a: 1 - np.power(y, 2),),
}


@dataclass
class Jet:
    """A value with its slopes, each an array or a `Range`. An axis of length 1 stands for any."""

    value: Any  # (points, entries, 1)
    slope: Any = None  # (points, entries, variables); None for a constant, or if none is wanted

    def map(self, arrange: Callable[[Array], Array]) -> "Jet":
        """Apply a function that only moves entries to the value and the slopes."""
        return Jet(_arranged(self.value, arrange), _arranged(self.slope, arrange))

    def take(self, entries: Any) -> "Jet":
        return self.map(lambda part: part[:, entries])


def smooth(operation: str, *operands: Jet) -> Jet:
    """Apply one of the NumPy functions in `DERIVATIVES`, with the chain rule for the slopes."""
    values = [operand.value for operand in operands]
    value = getattr(np, operation)(*values)
    terms = [
        derivative(value, *values) * operand.slope
        for derivative, operand in zip(DERIVATIVES[operation], operands, strict=True)
        if operand.slope is not None
    ]
    if not terms:
        return Jet(value)
    slope = reduce(np.add, terms)
    shape = np.broadcast_shapes(slope.shape, value.shape)
    return Jet(value, _arranged(slope, lambda part: _broadcast(part, shape)))


def looked_up(place: Jet, values: Array) -> Jet:
    """A choice's property, from the label's place. A range of several labels may have any value."""
    if not isinstance(place.value, Range):
        return Jet(values[np.rint(place.value).astype(int)])
    first = np.rint(place.value.low).astype(int)
    last = np.rint(place.value.high).astype(int)
    low = np.where(first == last, values[first], values.min())
    high = np.where(first == last, values[first], values.max())
    return Jet(Range(low, high))


def total(array: Jet) -> Jet:
    """The sum of an array's entries."""

    def summed(part: Any) -> Any:
        if part is None:
            return None
        if not isinstance(part, Range):
            return part.sum(axis=1, keepdims=True)
        gaps = np.broadcast_to(part.gaps, part.shape).max(axis=1, keepdims=True)
        return Range(summed(part.low), summed(part.high), gaps)

    return Jet(summed(array.value), summed(array.slope))


def joined(operands: Sequence[Jet]) -> Jet:
    """One array with the entries of all operands, in order."""
    widths = [operand.value.shape[1] for operand in operands]
    return _combined(operands, widths, partial(np.concatenate, axis=1))


def stacked(operands: Sequence[Jet]) -> Jet:
    """The operands along a new first axis, for `greatest` to compare entry by entry."""
    width = max(operand.value.shape[1] for operand in operands)
    return _combined(operands, [width] * len(operands), np.stack)


def greatest(
    rivals: Jet, branch: Array | None, slack: float = 0.0, ranks: slice | None = None
) -> tuple[Jet, Array | None]:
    """The greatest of an array's entries, or of `stacked` operands; for numbers, also which it is.

    Args:
        branch: which rival to take instead, whether or not it is the greatest.
        slack: by how much entries that were left out of the array may exceed these.
        ranks: for ranges, restricts the slopes to the rivals that rank so by their upper ends. If
            none of those may be the greatest, the slopes are those of the first in rank.
    """
    is_stacked = len(rivals.value.shape) == 4
    axis = 0 if is_stacked else 1
    if branch is None and not isinstance(rivals.value, Range):
        branch = rivals.value.argmax(axis, keepdims=True)  # the first NaN, if there is one
    if branch is None:
        found = _greatest_range(rivals, axis, slack, ranks)
    else:
        found = rivals.map(lambda part: np.take_along_axis(part, branch, axis))
        if isinstance(found.value, Range):
            found.value.high = found.value.high + slack
    if is_stacked:
        found = found.map(lambda part: part[0])
    return found, branch


def quantile(array: Jet, level: float, weights: Sequence[float]) -> Jet:
    """The least entry up to which the weights reach `level`. Each weight is shared by a part of the array.

    A quantile rises with every entry, so over ranges it lies between those of their ends. Its slope is
    always that of an entry that attains it.
    """
    width = array.value.shape[1]
    shares = np.repeat(weights, width // len(weights)) * len(weights) / width

    def place(values: Array) -> Array:
        order = values.argsort(axis=1, kind="stable")
        reached = shares[order].cumsum(axis=1) >= max(level - WEIGHT_ROUNDING, WEIGHT_ROUNDING)
        chosen = np.take_along_axis(order, reached.argmax(axis=1, keepdims=True), axis=1)
        # NaN sorts last, and must not pass for a large number.
        return np.where(np.isnan(values).any(axis=1, keepdims=True), order[:, -1:], chosen)

    if not isinstance(array.value, Range):
        chosen = place(array.value)
        return array.map(lambda part: np.take_along_axis(part, chosen, axis=1))
    entries = array.value
    low, high = (np.take_along_axis(end, place(end), axis=1) for end in (entries.low, entries.high))
    value = Range(
        low, high, np.broadcast_to(entries.gaps, entries.shape).max(axis=1, keepdims=True)
    )
    if array.slope is None:
        return Jet(value)
    may_attain = (entries.low <= high) & (entries.high >= low)
    slope = Range.of(array.slope)
    least = np.where(may_attain, slope.low, np.inf).min(axis=1, keepdims=True)
    most = np.where(may_attain, slope.high, -np.inf).max(axis=1, keepdims=True)
    return Jet(value, Range(least, most))


def centred(whole: Jet, centre: Jet, widths: Array) -> Jet:
    """Narrow a quantity's range over boxes of these (m, 1, n) widths, by its value at their centres.

    Ranges forget that operands move together, as in a[1] - a[0]. The mean value theorem does not: no
    value is farther from the centre's than half the sum of the slopes across the box.
    """
    if whole.slope is None:
        return whole
    value = Range.of(whole.value)
    slope = Range.of(whole.slope)
    middle = Range.of(centre.value)
    steepest = np.maximum(-slope.low, slope.high)
    reach = np.nansum(steepest * widths, axis=2, keepdims=True) / 2
    reach = np.where(value.gaps, np.inf, reach)
    low = np.fmax(value.low, middle.low - reach)
    high = np.fmin(value.high, middle.high + reach)
    # Learnt bounds on values and on slopes can contradict each other.
    agree = low <= high
    low = np.where(agree, low, value.low)
    high = np.where(agree, high, value.high)
    return Jet(Range(low, high, value.gaps), whole.slope)


def _greatest_range(rivals: Jet, axis: int, slack: float, ranks: slice | None) -> Jet:
    """The range of the maximum along an axis, with the hull of the slopes of all that may lead."""
    highs = rivals.value.high + slack
    gaps = np.broadcast_to(rivals.value.gaps, rivals.value.shape)
    value = Range(*(part.max(axis, keepdims=True) for part in (rivals.value.low, highs, gaps)))
    if rivals.slope is None:
        return Jet(value)
    may_lead = highs >= value.low
    if ranks:
        rank = (-highs).argsort(axis, kind="stable").argsort(axis)
        may_lead &= (rank >= ranks.start) & (rank < ranks.stop)
        may_lead |= (rank == 0) & ~may_lead.any(axis, keepdims=True)
    slope = Range.of(rivals.slope)
    low = np.where(may_lead, slope.low, np.inf).min(axis, keepdims=True)
    high = np.where(may_lead, slope.high, -np.inf).max(axis, keepdims=True)
    return Jet(value, Range(low, high))


def _combined(
    operands: Sequence[Jet], widths: Sequence[int], combine: Callable[[list[Array]], Array]
) -> Jet:
    """Broadcast the operands to the same points and to these widths, and combine their arrays."""
    (points,) = np.broadcast_shapes(*(operand.value.shape[:1] for operand in operands))

    def together(parts: list[Any], columns: int) -> Any:
        if any(isinstance(part, Range) for part in parts):
            ranges = [Range.of(part) for part in parts]
            return Range(
                together([each.low for each in ranges], columns),
                together([each.high for each in ranges], columns),
                together([each.gaps for each in ranges], columns),
            )
        shapes = ((points, width, columns) for width in widths)
        return combine(list(map(_broadcast, parts, shapes)))

    value = together([operand.value for operand in operands], 1)
    sloped = [operand for operand in operands if operand.slope is not None]
    if not sloped:
        return Jet(value)
    variables = max(operand.slope.shape[2] for operand in sloped)
    slopes = [0.0 if operand.slope is None else operand.slope for operand in operands]
    return Jet(value, together(slopes, variables))


def _broadcast(part: Any, shape: tuple[int, ...]) -> Any:
    """`np.broadcast_to`, where it is needed. At a single point it costs more than the arithmetic."""
    return part if getattr(part, "shape", None) == shape else np.broadcast_to(part, shape)


def _arranged(part: Any, arrange: Callable[[Array], Array]) -> Any:
    if part is None:
        return None
    return part.map(arrange) if isinstance(part, Range) else arrange(part)
