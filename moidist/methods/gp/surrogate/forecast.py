"""Predicted values and slopes, with their bounds."""

from dataclasses import dataclass
from enum import Enum, auto
from typing import Self

import numpy as np

from moidist.space.columns import Array, Columns


class Caution(Enum):
    """How far a forecast's bounds reach from its mean."""

    FULL = auto()  # far enough to hold the truth
    DECLARED = auto()  # only as far as the declared errors, which no evaluation removes
    TYPICAL = auto()  # one standard deviation of what further evaluations would reveal


@dataclass
class Forecast(Columns):
    """A prediction with a lower and an upper bound, for some functions at some points.

    The first axis is the points. The last holds the value, and then the slopes if those were asked
    for. The bounds need not lie evenly about the mean: one may be a formula's floor, or lie beyond a
    cliff.
    """

    mean: Array
    low: Array
    high: Array

    @classmethod
    def around(cls, mean: Array, bound: Array) -> Self:
        """The forecast that reaches as far as `bound` on both sides of the mean."""
        return cls(mean, mean - bound, mean + bound)

    @property
    def bound(self) -> Array:
        """Half the distance between the lower and the upper bound."""
        return np.asarray((self.high - self.low) / 2)
