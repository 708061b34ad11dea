"""Monotone maps that straighten a variable or an output: logarithmic scales with a shift.

    warp(v) = log(1 + (e^b - 1) v) / b

maps [0, 1] onto itself. The bend b = 0 is the identity; b > 0 puts the logarithm's pole just below
0, and b < 0 just above 1. Dominance and descent do not change under such a map of an output.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from moidist.space.columns import Array

STRAIGHT = 1e-9  # stands in for a bend of 0, where the formula is 0 / 0


class Warp:
    """The rising map log(1 + (e^bend - 1) v) / bend of [0, 1] onto itself.

    An array of bends is broadcast against v.
    """

    def __init__(self, bend: Array | float) -> None:
        self._bend = np.where(np.abs(bend) < STRAIGHT / 2, bend + STRAIGHT, bend)
        self._growth = np.expm1(self._bend)

    def __call__(self, v: Array) -> Array:
        return np.log1p(self._growth * v) / self._bend

    def slope(self, v: Array) -> Array:
        """The derivative of the map with respect to v."""
        return self._growth / (self._bend * (1 + self._growth * v))

    def inverse(self, warped: Array) -> Array:
        """The v that the map takes to these values."""
        return np.expm1(self._bend * warped) / self._growth


@dataclass(frozen=True)
class OutputWarp:
    """A rising map of all real values, which is a `Warp` from the range (low, high) onto (0, 1).

    Far outside that range it continues along its tangents. One takes over halfway to the pole, so
    that no value is ruled out by the map alone. Distances are taken from the end of the range that
    is beside the pole, where they must keep their digits.
    """

    low: float
    high: float
    bend: float

    def __call__(self, y: Array) -> Array:
        """The warped values of y, which is in the output's own units."""
        distance = self._distance_from_pole_end(y)
        on_curve = np.clip(distance, *self._curved_range)
        along_tangent = (distance - on_curve) * self._curve.slope(on_curve)
        warped = self._curve(on_curve) + along_tangent
        return warped if self.bend >= 0 else 1 - warped

    def slope(self, y: Array) -> Array:
        """The derivative of the warped value with respect to y, which is always positive."""
        on_curve = np.clip(self._distance_from_pole_end(y), *self._curved_range)
        return self._curve.slope(on_curve) / (self.high - self.low)

    def inverse(self, warped: Array) -> Array:
        """The values, in the output's own units, that have these warped values."""
        if self.bend < 0:
            warped = 1 - warped
        warped_on_curve = np.clip(warped, *self._warped_curved_range)
        on_curve = self._curve.inverse(warped_on_curve)
        along_tangent = (warped - warped_on_curve) / self._curve.slope(on_curve)
        distance = (self.high - self.low) * (on_curve + along_tangent)
        return self.low + distance if self.bend >= 0 else self.high - distance

    def errors(self, y: Array, error: Array) -> Array:
        """Bounds on the errors of the warped values, if each y is off by at most its `error`."""
        warped = self(y)
        return np.maximum(self(y + error) - warped, warped - self(y - error))

    def _distance_from_pole_end(self, y: Array) -> Array:
        """How far y lies into the range, as a share of it, from the end that is beside the pole."""
        distance = y - self.low if self.bend >= 0 else self.high - y
        return distance / (self.high - self.low)

    @cached_property
    def _curve(self) -> Warp:
        """The map of the distance from the end that is beside the pole."""
        return Warp(abs(self.bend))

    @cached_property
    def _curved_range(self) -> tuple[float, float]:
        """The distances between which the map is its `_curve`. Beyond them it follows its tangents.

        The pole is at -1 / (e^|bend| - 1). The curve ends halfway to that, and at most one whole
        range outside [0, 1] on either side.
        """
        return -0.5 / max(float(np.expm1(abs(self.bend))), 0.5), 2.0

    @cached_property
    def _warped_curved_range(self) -> tuple[float, float]:
        first, last = self._curve(np.array(self._curved_range))
        return float(first), float(last)
