"""The values that a discrete variable may take, and where they lie on its axis of the unit cube."""

import math
from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from .columns import Array
from .lattice import MAX_DEPTH

LOG_ADVANTAGE = 1.01  # by which a log scale must widen the smallest gap, so that a tie is linear


class Discrete(ABC):
    """The axis of a discrete variable, whose `count` values are known by their index.

    Each value lies in one cell of a lattice: on a face, in the upper one.
    """

    count: int

    @abstractmethod
    def value(self, index: Array) -> Array:
        """Return the values with these indices, in the user's units."""

    @abstractmethod
    def unit(self, index: Array) -> Array:
        """Return where the values with these indices lie between 0 and 1."""

    @abstractmethod
    def index(self, value: Array) -> Array:
        """Return the index of each allowed value; for any other value, that of one nearby."""

    @abstractmethod
    def nearest(self, unit: Array) -> Array:
        """Return the index of the value that is nearest to each place between 0 and 1."""

    @abstractmethod
    def widest(self, depth: int) -> float:
        """Return the largest difference of two values in one cell, after this many bisections."""

    def span(self, cells: Array, size: Array | int) -> tuple[Array, Array]:
        """Return the first and the last index in these cells, of `size` along the axis.

        In a cell without a value, the first is greater than the last.
        """
        cells = cells.astype(np.int64)
        first = self._first_from(cells / size)
        following = self._first_from((cells + 1) / size)
        is_last_cell = cells + 1 == size
        return first, np.where(is_last_cell, self.count, following) - 1

    @cached_property
    def depth(self) -> int:
        """The number of bisections after which no cell holds two values."""
        for depth in range(MAX_DEPTH):
            if not self.widest(depth):
                return depth
        return MAX_DEPTH

    def _first_from(self, unit: Array) -> Array:
        """Return the index of the first value at or above each place between 0 and 1."""
        index = self.nearest(unit)
        return np.where(self.unit(index) < unit, index + 1, index)


class WholeNumbers(Discrete):
    """All whole numbers from `low` to `high`."""

    def __init__(self, low: float, high: float) -> None:
        self._low = low
        self.count = int(high - low) + 1

    def value(self, index: Array) -> Array:
        """Return the numbers with these indices."""
        return self._low + index

    def unit(self, index: Array) -> Array:
        """Return where the numbers with these indices lie between 0 and 1."""
        return index / (self.count - 1)

    def index(self, value: Array) -> Array:
        """Return the index of the allowed number that is nearest to each value."""
        steps = np.rint(np.nan_to_num(value) - self._low)
        return np.clip(steps, 0, self.count - 1).astype(np.int64)

    def nearest(self, unit: Array) -> Array:
        """Return the index of the number that is nearest to each place between 0 and 1."""
        return np.rint(np.clip(unit, 0, 1) * (self.count - 1)).astype(np.int64)

    def widest(self, depth: int) -> float:
        """Return the largest difference of two numbers in one cell, after this many bisections."""
        return (self.count - 1) >> depth


class Catalogue(Discrete):
    """Listed sizes, in rising order.

    They lie as far apart on the axis as they differ, so that what is smooth in the size stays smooth.
    """

    def __init__(self, values: tuple[float, ...], log: bool) -> None:
        self._values = np.array(values)
        self.count = len(values)
        if log:
            distances = np.array([math.log(value / values[0]) for value in values])
        else:
            distances = self._values - values[0]
        self._units = distances / distances[-1]

    @staticmethod
    def suits_log(values: tuple[float, ...]) -> bool:
        """Return whether a log scale spaces the values more evenly, so fewer bisections part them."""
        if values[0] <= 0 or len(values) < 3:
            return False
        least_linear_gap = np.diff(Catalogue(values, log=False)._units).min()
        least_log_gap = np.diff(Catalogue(values, log=True)._units).min()
        return bool(least_log_gap > LOG_ADVANTAGE * least_linear_gap)

    def value(self, index: Array) -> Array:
        """Return the sizes with these indices."""
        return self._values[index]

    def unit(self, index: Array) -> Array:
        """Return where the sizes with these indices lie between 0 and 1."""
        return self._units[index]

    def index(self, value: Array) -> Array:
        """Return the index of the first size at or above each value, or else of the last."""
        return np.minimum(np.searchsorted(self._values, value), self.count - 1)

    def nearest(self, unit: Array) -> Array:
        """Return the index of the size that is nearest to each place between 0 and 1."""
        midpoints = (self._units[1:] + self._units[:-1]) / 2
        return np.searchsorted(midpoints, unit)

    def widest(self, depth: int) -> float:
        """Return the largest difference of two sizes in one cell, after this many bisections."""
        cells = np.minimum((self._units * 2**depth).astype(np.int64), 2**depth - 1)
        first_in_cell = np.searchsorted(cells, cells)
        return float((self._values - self._values[first_in_cell]).max())
