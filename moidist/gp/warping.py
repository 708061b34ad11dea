"""Monotone maps that straighten a variable or an output: logarithmic scales with a shift.

    warp(v) = log(1 + (e^b - 1) v) / b

maps [0, 1] onto itself. The bend b = 0 is the identity; b > 0 puts the logarithm's pole just below
0, and b < 0 just above 1. Dominance and descent do not change under such a map of an output.
"""

from dataclasses import dataclass

import numpy as np

from moidist.boxes.table import Array

STRAIGHT = 1e-9  # stands in for a bend of 0, where the formula is 0 / 0


def warp(v: Array, bend: Array | float) -> Array:
    bend = np.where(np.abs(bend) < STRAIGHT, STRAIGHT, bend)
    return np.log1p(np.expm1(bend) * v) / bend


def warp_slope(v: Array, bend: Array | float) -> Array:
    bend = np.where(np.abs(bend) < STRAIGHT, STRAIGHT, bend)
    return np.expm1(bend) / (bend * (1 + np.expm1(bend) * v))


@dataclass(frozen=True)
class OutputWarp:
    """`warp` on the range from `low` to `high`, continued by its tangents.

    The tangent takes over halfway to the pole, so that no value is ruled out by the map alone.
    """

    low: float
    high: float
    bend: float

    def __call__(self, y: Array) -> Array:
        v = (y - self.low) / (self.high - self.low)
        curved = np.clip(v, *self._curved)
        return warp(curved, self.bend) + (v - curved) * warp_slope(curved, self.bend)

    def slope(self, y: Array) -> Array:
        v = (y - self.low) / (self.high - self.low)
        return warp_slope(np.clip(v, *self._curved), self.bend) / (self.high - self.low)

    def inverse(self, w: Array) -> Array:
        bend = self.bend if abs(self.bend) >= STRAIGHT else STRAIGHT
        curved = np.clip(w, *warp(np.array(self._curved), bend))
        v = np.expm1(bend * curved) / np.expm1(bend)
        return self.low + (self.high - self.low) * (v + (w - curved) / warp_slope(v, bend))

    @property
    def _curved(self) -> tuple[float, float]:
        near = 0.5 / max(float(np.expm1(abs(self.bend))), 0.5)
        return (-near, 2.0) if self.bend >= 0 else (-1.0, 1 + near)
