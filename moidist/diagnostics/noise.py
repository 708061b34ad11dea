"""Estimating how inexact an output is, from evaluations at equally spaced points along a line."""

import math
from decimal import Decimal

import numpy as np

from moidist.space.columns import Array

AGREEMENT = 4  # the factor within which three orders must agree, as Moré and Wild have it
BOUND_IN_DEVIATIONS = 4  # a bound on the noise; seven points give its level only roughly
MOST_PRINTED_DIGITS = 12  # a value with no more than these has passed through text
ROUNDING = 1e-12  # of an output's size; what lies below is floating point
# Rounding alone has a deviation of 0.58 of its bound. This allows for an estimate twice too high.
ROUNDING_DEVIATION = 1.2


def deviations_by_order(values: Array) -> Array:
    """Estimate the noise's standard deviation from the differences of each order from 1 to p - 1.

    `values` is (p, ...), equally spaced along its first axis, and the result is (p - 1, ...). The
    k-th difference of independent errors has (2k)! / k!^2 times their variance, while that of a
    smooth function vanishes like the spacing to the power k. So the estimates fall with the order
    until they reach the level of the noise.
    """
    variances = []
    for order in range(1, len(values)):
        mean_square = np.mean(np.diff(values, order, axis=0) ** 2, axis=0)
        variances.append(mean_square / math.comb(2 * order, order))
    return np.sqrt(variances)


def deviation(values: Array) -> float:
    """Return the standard deviation of the noise in (p,) equally spaced values, or 0 if none shows.

    This is ECNoise by Moré and Wild. It takes the lowest order whose differences change sign, and
    whose estimate agrees with those of the next two orders.
    """
    size = np.abs(values).max()
    if not size:
        return 0.0
    estimates = deviations_by_order(values / size)  # index 0 is order 1
    for order in range(1, len(estimates) - 1):
        differences = np.diff(values, order)
        changes_sign = differences.min() < 0 < differences.max()
        three_orders = estimates[order - 1 : order + 2]
        if changes_sign and three_orders.max() <= AGREEMENT * three_orders.min():
            estimate = three_orders[0]
            return float(estimate * size) if estimate > ROUNDING else 0.0

    # So few values agree only by some luck. But from the third order to the fifth, the estimates
    # of a smooth function fall far faster than those of noise.
    if len(estimates) < 5:
        return 0.0
    third_to_fifth = estimates[2:5]
    falls_slowly = third_to_fifth[-1] > max(third_to_fifth[0] / AGREEMENT**3, ROUNDING)
    return float(third_to_fifth.max() * size) if falls_slowly else 0.0


def printed(values: Array) -> tuple[int, float]:
    """Return how many significant digits the values were printed with, and the rounding error.

    That error is half a unit in the last digit of the largest value. Both are 0 if the values have
    full precision, or if fewer than two distinct ones are not zero.
    """
    decimals = [Decimal(repr(value)).normalize() for value in values.tolist() if value]
    digits = max((len(decimal.as_tuple().digits) for decimal in decimals), default=0)
    if not 0 < digits <= MOST_PRINTED_DIGITS or len(set(decimals)) < 2:
        return 0, 0.0
    leading_exponent = max(decimal.adjusted() for decimal in decimals)
    return digits, 0.5 * 10.0 ** (leading_exponent + 1 - digits)


def rounded_up(bound: float) -> float:
    """Round a bound up to one significant digit, so that 0.0123 becomes 0.02."""
    if not bound:
        return 0.0
    power_of_ten = 10.0 ** math.floor(math.log10(bound))
    leading_digit = math.ceil(bound / power_of_ten - 1e-9)  # 3.0000000000000004 stays 3
    return float(f"{leading_digit * power_of_ten:.0e}")


def assessment(line: Array, names: list[str], declared: Array) -> tuple[str, bool]:
    """Describe the noise and the rounding in (p, k) objectives at equally spaced points of a line.

    Returns:
        A text for the user, and whether some noise exceeds its `declared` error bound. In that
        case the text proposes a new `value_error`.
    """
    findings = []
    proposed_bounds = []
    has_undeclared_noise = False
    for name, values, declared_bound in zip(names, line.T, declared, strict=True):
        scatter = deviation(values)
        digits, rounding_error = printed(values)
        if scatter <= ROUNDING_DEVIATION * rounding_error:
            scatter = 0.0
        if scatter:
            findings.append(f"{name} scatters by {scatter:.1g}")
        elif digits:
            findings.append(f"{name} has {digits} digits")
        if scatter > max(declared_bound, rounding_error):
            has_undeclared_noise = True
        needed_bound = rounded_up(max(BOUND_IN_DEVIATIONS * scatter, rounding_error))
        proposed_bounds.append(max(needed_bound, declared_bound))

    if not findings:
        return f"none that shows in {len(line)} close points", False
    if not has_undeclared_noise:
        return f"{', '.join(findings)}, which the error bounds allow for", False
    proposal = ", ".join(f"{bound:g}" for bound in proposed_bounds)
    remedy = f"Set value_error = [{proposal}], or more if the values are larger elsewhere."
    return f"{', '.join(findings)}. {remedy}", True
