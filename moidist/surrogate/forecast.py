"""What is expected of some functions at some points."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from moidist.space.columns import Array, Columns


@dataclass
class Forecast(Columns):
    """On the last axis the value, and then the slopes if those were asked for.

    The ends need not lie evenly about the mean: one may be a formula's floor, or beyond a cliff.
    """

    mean: Array
    low: Array
    high: Array

    @classmethod
    def around(cls, mean: Array, bound: Array) -> Self:
        return cls(mean, mean - bound, mean + bound)

    @property
    def bound(self) -> Array:
        return np.asarray((self.high - self.low) / 2)
