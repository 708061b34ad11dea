"""Monotone maps that straighten a variable or an output: logarithmic scales with a shift.

    warp(v) = log(1 + (e^b - 1) v) / b

maps [0, 1] onto itself. The bend b = 0 is the identity; b > 0 puts the logarithm's pole just below
0, and b < 0 just above 1. Dominance and descent do not change under such a map of an output.
"""

from dataclasses import dataclass

import numpy as np

from moidist.space.columns import Array

STRAIGHT = 1e-9  # stands in for a bend of 0, where the formula is 0 / 0


def warp(v: Array, bend: Array | float) -> Array:
    """The rising map log(1 + (e^bend - 1) v) / bend of [0, 1] onto itself."""
    bend = _away_from_zero(bend)
    return np.log1p(np.expm1(bend) * v) / bend


def warp_slope(v: Array, bend: Array | float) -> Array:
    """The derivative of `warp` with respect to v."""
    bend = _away_from_zero(bend)
    return np.expm1(bend) / (bend * (1 + np.expm1(bend) * v))


def _away_from_zero(bend: Array | float) -> Array:
    """The bend, moved slightly where it is about 0, so that it can be divided by."""
    return np.where(np.abs(bend) < STRAIGHT / 2, bend + STRAIGHT, bend)


@dataclass(frozen=True)
class OutputWarp:
    """A rising map of all real values, which is `warp` from the range (low, high) onto (0, 1).

    Far outside that range it continues along its tangents. One takes over halfway to the pole, so
    that no value is ruled out by the map alone. Distances are taken from the end of the range that
    is beside the pole, where they must keep their digits.
    """

    low: float
    high: float
    bend: float

    def __call__(self, y: Array) -> Array:
        """The warped values of y, which is in the output's own units."""
        bend = abs(self.bend)
        distance = self._distance_from_pole_end(y)
        on_curve = np.clip(distance, *self._curved_range)
        along_tangent = (distance - on_curve) * warp_slope(on_curve, bend)
        warped = warp(on_curve, bend) + along_tangent
        return warped if self.bend >= 0 else 1 - warped

    def slope(self, y: Array) -> Array:
        """The derivative of the warped value with respect to y, which is always positive."""
        on_curve = np.clip(self._distance_from_pole_end(y), *self._curved_range)
        return warp_slope(on_curve, abs(self.bend)) / (self.high - self.low)

    def inverse(self, warped: Array) -> Array:
        """The values, in the output's own units, that have these warped values."""
        bend = max(abs(self.bend), STRAIGHT)
        if self.bend < 0:
            warped = 1 - warped
        warped_on_curve = np.clip(warped, *warp(np.array(self._curved_range), bend))
        on_curve = np.expm1(bend * warped_on_curve) / np.expm1(bend)
        along_tangent = (warped - warped_on_curve) / warp_slope(on_curve, bend)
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

    @property
    def _curved_range(self) -> tuple[float, float]:
        """The distances between which the map is `warp`. Beyond them it follows its tangents.

        The pole is at -1 / (e^|bend| - 1). The curve ends halfway to that, and at most one whole
        range outside [0, 1] on either side.
        """
        return -0.5 / max(float(np.expm1(abs(self.bend))), 0.5), 2.0
