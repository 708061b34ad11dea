"""A quantity with its slopes, as numbers or as ranges, and the chain rule for each operation.

On ranges, every partial derivative is enclosed over the whole of its operands, so the chain rule
encloses the slopes. A maximum is not smooth, but its one-sided slope is always that of an operand
that attains it. So the hull of the slopes of all operands that may be the greatest holds them all,
and a direction that descends for that hull descends for the maximum.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from moidist.space.columns import Array

from .ranges import Range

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
    """Arrays or `Range`s. An axis of length 1 stands for any length."""

    value: Any  # (points, entries, 1)
    slope: Any = None  # (points, entries, variables); None for a constant, or if none is wanted

    def map(self, arrange: Callable[[Array], Array]) -> "Jet":
        return Jet(_arranged(self.value, arrange), _arranged(self.slope, arrange))

    def take(self, entries: Any) -> "Jet":
        return self.map(lambda part: part[:, entries])


def smooth(operation: str, *operands: Jet) -> Jet:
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
    return Jet(value, _arranged(slope, lambda part: np.broadcast_to(part, shape)))


def looked_up(place: Jet, values: Array) -> Jet:
    """A choice has no slopes, and a range of several labels may have any of the values."""
    if not isinstance(place.value, Range):
        return Jet(values[np.rint(place.value).astype(int)])
    first, last = (np.rint(end).astype(int) for end in (place.value.low, place.value.high))
    ends = (np.where(first == last, values[first], end) for end in (values.min(), values.max()))
    return Jet(Range(*ends))


def total(a: Jet) -> Jet:
    def summed(part: Any) -> Any:
        if not isinstance(part, Range):
            return None if part is None else part.sum(axis=1, keepdims=True)
        gaps = np.broadcast_to(part.gaps, part.shape).max(axis=1, keepdims=True)
        return Range(summed(part.low), summed(part.high), gaps)

    return Jet(summed(a.value), summed(a.slope))


def joined(operands: Sequence[Jet], axis: int = 1) -> Jet:
    """Along the entries; with axis 0, along a new first axis."""
    shapes = [operand.value.shape for operand in operands]
    (points,), entries = np.broadcast_shapes(*(s[:1] for s in shapes)), max(s[1] for s in shapes)

    def join(parts: list[Any], columns: int) -> Any:
        if any(isinstance(part, Range) for part in parts):
            fields = zip(*(vars(Range.of(part)).values() for part in parts), strict=True)
            return Range(*(join(list(field), columns) for field in fields))
        whole = [
            np.broadcast_to(part, (points, shape[1] if axis else entries, columns))
            for part, shape in zip(parts, shapes, strict=True)
        ]
        return np.concatenate(whole, axis) if axis else np.stack(whole)

    n = max((o.slope.shape[2] for o in operands if o.slope is not None), default=0)
    slopes = [0.0 if operand.slope is None else operand.slope for operand in operands]
    return Jet(join([operand.value for operand in operands], 1), join(slopes, n) if n else None)


def greatest(
    a: Jet, branch: Array | None, slack: float = 0.0, ranks: slice | None = None
) -> tuple[Jet, Array | None]:
    """Of the entries, or along a first axis from `joined`. For numbers, also which one it is.

    A `branch` says which to take instead. Entries that are left out may exceed these by `slack`.
    With `ranks`, the slopes are only of those that rank so by their upper ends, or else of the first.
    """
    axis, kept = (0, False) if len(a.value.shape) == 4 else (1, True)
    if branch is None and not isinstance(a.value, Range):
        branch = a.value.argmax(axis, keepdims=True)  # the first NaN, if there is one
    if branch is not None:
        found = a.map(
            lambda part: np.take_along_axis(part, branch, axis)[slice(None) if kept else 0]
        )
        if isinstance(found.value, Range):
            found.value.high = found.value.high + slack
        return found, branch
    parts = a.value.low, a.value.high + slack, np.broadcast_to(a.value.gaps, a.value.shape)
    value = Range(*(part.max(axis, keepdims=kept) for part in parts))
    if a.slope is None:
        return Jet(value), None
    may_lead, slope = parts[1] >= value.low, Range.of(a.slope)
    if ranks:
        rank = (-parts[1]).argsort(axis, kind="stable").argsort(axis)
        may_lead &= (rank >= ranks.start) & (rank < ranks.stop)
        may_lead |= (rank == 0) & ~may_lead.any(axis, keepdims=True)
    low = np.where(may_lead, slope.low, np.inf).min(axis, keepdims=kept)
    high = np.where(may_lead, slope.high, -np.inf).max(axis, keepdims=kept)
    return Jet(value, Range(low, high)), None


def centred(whole: Jet, centre: Jet, widths: Array) -> Jet:
    """Over boxes of these (m, 1, n) widths, narrowed by its value at their centres.

    Ranges forget that operands move together, as in a[1] - a[0]. The mean value theorem does not: no
    value is farther from the centre's than half the sum of the slopes across the box.
    """
    if whole.slope is None:
        return whole
    value, slope, middle = Range.of(whole.value), Range.of(whole.slope), Range.of(centre.value)
    reach = np.nansum(np.maximum(-slope.low, slope.high) * widths, axis=2, keepdims=True) / 2
    reach = np.where(value.gaps, np.inf, reach)
    low, high = np.fmax(value.low, middle.low - reach), np.fmin(value.high, middle.high + reach)
    # Learnt bounds on values and on slopes can contradict each other.
    agree = low <= high
    return Jet(
        Range(np.where(agree, low, value.low), np.where(agree, high, value.high), value.gaps),
        whole.slope,
    )


def _arranged(part: Any, arrange: Callable[[Array], Array]) -> Any:
    return None if part is None else part.map(arrange) if isinstance(part, Range) else arrange(part)
