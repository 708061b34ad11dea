"""The error bound that printed numbers carry: half a unit of their last digit.

One value does not show its format, since 320.0 arrives as 320. Many values do. A program prints
either so many significant digits or so many decimals, and the most of each that any value has are
lower limits for those. The coarser of the two units is therefore a bound under either format, and
too few values can only make it larger.
"""

from dataclasses import dataclass
from decimal import Decimal
from typing import Self

import numpy as np

from moidist.space.columns import Array
from moidist.space.domain import Domain

MOST_PRINTED = 12  # digits; computed values have more, and such rounding is below all other errors
KEPT_DIGITS = 14  # what survives a conversion of units, as from 320.4 to 0.32039999999999996
LARGEST_COUNT = 100  # whole numbers below it are taken for counts or flags, which are exact
FEWEST_POINTS = 6  # if all their values end in a zero by chance, the bound is merely too large
MOST_VALUES = 2_000  # that are looked at


@dataclass(frozen=True)
class Digits:
    """The most significant digits, and the most decimals, that an output was seen to have."""

    significant: int
    decimals: int

    @classmethod
    def of(cls, values: Array) -> Self | None:
        """Infer the format of finite values; None if they do not look printed."""
        distinct = np.unique(values)
        is_count = (distinct == np.rint(distinct)) & (np.abs(distinct) < LARGEST_COUNT)
        if len(distinct) < 2 or is_count.all():
            return None
        significant = 0
        decimals = 0
        stride = 1 + len(distinct) // MOST_VALUES
        for value in distinct[::stride].tolist():
            _, digits, exponent = _decimal(value).as_tuple()
            if len(digits) > MOST_PRINTED:
                return None
            significant = max(significant, len(digits))
            decimals = max(decimals, -int(exponent))
        return cls(significant, decimals)

    def half_unit(self, values: Array) -> Array:
        """Return the most by which each value may have been rounded.

        A value with more digits than this format has its own last digit count, or none at all.
        """
        is_open = np.isfinite(values)  # a failed run may have left an infinity
        sizes = np.where(is_open, np.abs(values), 0)
        with np.errstate(divide="ignore"):
            leading_place = np.floor(np.log10(sizes))
        last_place = np.maximum(leading_place + 1 - self.significant, -self.decimals)
        bound = np.zeros(values.shape)
        while is_open.any():
            unit = 10.0 ** last_place[is_open]
            multiple = values[is_open] / unit
            fits = np.isclose(multiple, np.rint(multiple), rtol=10.0**-KEPT_DIGITS, atol=0)
            bound[is_open] = np.where(fits, unit / 2, 0)
            is_open[is_open] = ~fits
            last_place -= 1
            is_open &= leading_place - last_place < MOST_PRINTED
        return bound


def has_all_digits(values: Array) -> bool:
    """Whether any value has more digits than a printed one."""
    finite = values[np.isfinite(values)][:MOST_VALUES].tolist()
    return any(len(_decimal(value).as_tuple().digits) > MOST_PRINTED for value in finite)


def _decimal(value: float) -> Decimal:
    return Decimal(f"{value:.{KEPT_DIGITS}g}").normalize()


def printed_digits(x: Array, values: Array, domain: Domain) -> Digits | None:
    """Infer the format of an output from its (points, entries) values, with NaN for missing ones.

    An output that depends only on discrete variables, such as a price from a catalogue, has few
    digits and is exact.
    """
    is_given = np.isfinite(values).any(axis=1)
    if is_given.sum() < FEWEST_POINTS or not domain.continuous.any():
        return None
    values = values[is_given]
    digits = Digits.of(values[np.isfinite(values)])
    if digits is None or not domain.discrete:
        return digits
    discrete_part = x[is_given][:, domain.free[~domain.continuous]]
    combinations = len(np.unique(discrete_part, axis=0))
    with_values = len(np.unique(np.c_[discrete_part, np.nan_to_num(values)], axis=0))
    is_catalogued = combinations < len(values) and with_values == combinations
    return None if is_catalogued else digits
