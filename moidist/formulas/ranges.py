"""Interval arithmetic: NumPy's functions, on ranges instead of numbers.

Each result holds f(a, b) for all a and b in its operands at which f is defined. A monotone function
maps ends to ends; a product is bilinear, and so is extreme at a pair of ends; the other functions
are cut into monotone pieces. Rounding is not directed, as it is far below any learnt or declared
error.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from moidist.space.columns import Array

# Whether a function is defined all over a range, in a part of it, or nowhere in it.
DEFINED, PARTLY, UNDEFINED = np.arange(3, dtype=np.int8)
HUGE = 1e150  # no range lies wholly beyond it, so that no sum of ends is inf - inf


@dataclass(eq=False)
class Range(NDArrayOperatorsMixin):
    """An array of intervals. Operators and the NumPy functions in `RULES` work on it."""

    low: Array
    high: Array
    gaps: Any = DEFINED  # whether some step on the way to it was undefined

    @classmethod
    def of(cls, given: Any) -> "Range":
        """A range as it is, or numbers as ranges without width."""
        if isinstance(given, Range):
            return given
        numbers = np.asarray(given, float)
        return cls(numbers, numbers)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.low.shape

    def map(self, arrange: Callable[[Array], Array]) -> "Range":
        """Apply a function that only moves entries."""
        gaps = arrange(np.broadcast_to(self.gaps, self.shape)) if np.ndim(self.gaps) else self.gaps
        return Range(arrange(self.low), arrange(self.high), gaps)

    def __array_ufunc__(self, function: np.ufunc, _: str, *operands: Any, **__: Any) -> "Range":
        ranges = [Range.of(operand) for operand in operands]
        result = RULES[function](*ranges)
        result.gaps = reduce(np.maximum, (operand.gaps for operand in ranges), result.gaps)
        return result


def _finite(low: Array, high: Array, gaps: Any = DEFINED) -> Range:
    """A range that does not lie wholly beyond `HUGE`."""
    return Range(np.minimum(low, HUGE), np.maximum(high, -HUGE), gaps)


def _distinct_ends(a: Range) -> tuple[Array, ...]:
    return (a.low,) if a.low is a.high else (a.low, a.high)


def _product(a: Range, b: Range) -> Range:
    products = [x * y for x in _distinct_ends(a) for y in _distinct_ends(b)]
    # 0 times an infinite end is NaN, where the product of any actual numbers is 0.
    low = reduce(np.fmin, products)
    high = reduce(np.fmax, products)
    return _finite(np.where(np.isnan(low), 0, low), np.where(np.isnan(high), 0, high))


def _reciprocal(a: Range) -> Range:
    """The range of 1 / a. With a pole at one end, the other end still gives a bound."""
    has_pole = (a.low <= 0) & (a.high >= 0)
    low = np.where(has_pole & ((a.low < 0) | (a.high == 0)), -np.inf, 1 / a.high)
    high = np.where(has_pole & ((a.high > 0) | (a.low == 0)), np.inf, 1 / a.low)
    gaps_at_pole = np.where(a.low == a.high, UNDEFINED, PARTLY)
    return _finite(low, high, np.where(has_pole, gaps_at_pole, DEFINED))


def _rising(
    function: Callable[[Array], Array], a: Range, low: float = -np.inf, high: float = np.inf
) -> Range:
    """The range of a rising function that is defined from `low` to `high`."""
    is_outside = (a.high < low) | (a.low > high)
    reaches_outside = (a.low < low) | (a.high > high)
    gaps = np.where(is_outside, UNDEFINED, np.where(reaches_outside, PARTLY, DEFINED))
    return _finite(function(np.clip(a.low, low, high)), function(np.clip(a.high, low, high)), gaps)


def _size(a: Range) -> Any:
    """The range of |a|."""
    return Range(np.maximum(np.maximum(a.low, -a.high), 0), np.maximum(-a.low, a.high))


def _power(base: Range, exponent: Range) -> Range:
    power = exponent.low.min(initial=np.inf)
    if exponent.high.max(initial=-np.inf) != power:
        return _varying_power(base, exponent)
    if exponent.low.size > 1:
        base = base + np.zeros(exponent.shape)  # the result has the shape of both
    if power % 2 == 0:
        base = _size(base)
    least_base = -np.inf if power % 1 == 0 else 0
    found = _rising(lambda end: end ** abs(power), base, least_base)
    return 1 / found if power < 0 else found


def _varying_power(base: Range, exponent: Range) -> Range:
    """The range of a power whose exponent is not one number."""
    sizes = np.exp(exponent * np.log(_size(base)))
    # A negative base has powers at whole exponents, of either sign.
    low = np.where(base.low < 0, -sizes.high, sizes.low)
    return Range(low, sizes.high, np.where(base.low <= 0, PARTLY, DEFINED))


def _sine(a: Range) -> Range:
    """The range of the sine, which is monotone between a crest and a trough."""

    def passes(angle: float) -> Array:
        return np.floor((a.high - angle) / (2 * np.pi)) >= np.ceil((a.low - angle) / (2 * np.pi))

    at_low = np.sin(a.low)
    at_high = np.sin(a.high)
    return Range(
        np.where(passes(-np.pi / 2), -1, np.minimum(at_low, at_high)),
        np.where(passes(np.pi / 2), 1, np.maximum(at_low, at_high)),
    )


RULES: dict[np.ufunc, Callable[..., Any]] = {
    np.add: lambda a, b: Range(a.low + b.low, a.high + b.high),
    np.subtract: lambda a, b: Range(a.low - b.high, a.high - b.low),
    np.negative: lambda a: Range(-a.high, -a.low),
    np.multiply: _product,
    np.divide: lambda a, b: a * _reciprocal(b),
    np.power: _power,
    np.maximum: lambda a, b: Range(np.maximum(a.low, b.low), np.maximum(a.high, b.high)),
    np.sin: _sine,
    np.cos: lambda a: _sine(a + np.pi / 2),
    np.cosh: lambda a: _rising(np.cosh, _size(a)),
    np.arcsin: partial(_rising, np.arcsin, low=-1, high=1),
    **{f: partial(_rising, f, low=0) for f in (np.sqrt, np.log, np.log10, np.log2)},
    **{f: partial(_rising, f) for f in (np.exp, np.sinh, np.tanh, np.arctan)},
}
