"""Estimating how inexact an output is from evaluations along a line."""

import math
from decimal import Decimal

import numpy as np

from moidist.space.columns import Array

AGREEMENT = 4  # the factor within which three orders must agree, as Moré and Wild have it
DEVIATIONS = 4  # of the noise, as a bound on it; seven points give its level only roughly
MOST_DIGITS = 12  # a value with no more than these has been printed
ROUNDING = 1e-12  # of an output's size; what lies below is floating point


def levels(values: Array) -> Array:
    """For (p, ...) equally spaced values, the noise's deviation according to each order 1 to p - 1.

    The k-th difference of independent errors has (2k)! / k!^2 times their variance, while that of
    a smooth function vanishes like the spacing to the power k.
    """
    orders = range(1, len(values))
    squares = (
        np.mean(np.diff(values, k, axis=0) ** 2, axis=0) / math.comb(2 * k, k) for k in orders
    )
    return np.sqrt(list(squares))


def deviation(values: Array) -> float:
    """Moré and Wild's ECNoise for (p,) values; 0 if no order shows noise rather than the function."""
    size = np.abs(values).max()
    if not size:
        return 0.0
    found = levels(values / size)
    for k in range(1, len(found) - 1):
        differences, three = np.diff(values, k), found[k - 1 : k + 2]
        if differences.min() < 0 < differences.max() and three.max() <= AGREEMENT * three.min():
            return float(three[0] * size) if three[0] > ROUNDING else 0.0
    # So few values agree only by some luck. But a smooth function's differences fall far faster.
    rough = len(found) > 4 and found[4] > max(found[2] / AGREEMENT**3, ROUNDING)
    return float(found[2:5].max() * size) if rough else 0.0


def printed(values: Array) -> tuple[int, float]:
    """How many digits the values have, and half a unit of the last; zeros if they have all."""
    decimals = [Decimal(repr(value)).normalize() for value in values.tolist() if value]
    digits = max((len(decimal.as_tuple().digits) for decimal in decimals), default=0)
    if not 0 < digits <= MOST_DIGITS or len(set(decimals)) < 2:
        return 0, 0.0
    return digits, 0.5 * 10.0 ** (max(decimal.adjusted() for decimal in decimals) + 1 - digits)


def rounded_up(bound: float) -> float:
    """To one digit."""
    if not bound:
        return 0.0
    unit = 10.0 ** math.floor(math.log10(bound))
    return float(f"{math.ceil(bound / unit - 1e-9) * unit:.0e}")


def assessment(line: Array, names: list[str], declared: Array) -> tuple[str, bool]:
    """What (p, k) values along a line show, and whether that exceeds the declared bounds."""
    bounds, findings, undeclared = [], [], False
    for name, values, bound in zip(names, line.T, declared, strict=True):
        level, (digits, rounding) = deviation(values), printed(values)
        # Rounding alone has a deviation of 0.58 of its bound; allow for an estimate twice too high.
        level *= level > 1.2 * rounding
        if level or digits:
            findings.append(
                f"{name} scatters by {level:.1g}" if level else f"{name} has {digits} digits"
            )
        undeclared |= level > max(bound, rounding)
        bounds.append(max(rounded_up(max(DEVIATIONS * level, rounding)), bound))
    if not findings:
        return f"none that shows in {len(line)} close points", False
    if not undeclared:
        return f"{', '.join(findings)}, which the error bounds allow for", False
    proposal = ", ".join(f"{bound:g}" for bound in bounds)
    remedy = f"Set value_error = [{proposal}], or more if the values are larger elsewhere."
    return f"{', '.join(findings)}. {remedy}", True
