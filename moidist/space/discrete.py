"""The values that a discrete variable may take, and where they lie on its axis of the unit cube."""

import math
from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from .columns import Array
from .lattice import MAX_DEPTH


class Discrete(ABC):
    """Values are known by their index. Each lies in one cell: on a face, in the upper one."""

    count: int

    @abstractmethod
    def value(self, index: Array) -> Array: ...

    @abstractmethod
    def unit(self, index: Array) -> Array: ...

    @abstractmethod
    def index(self, value: Array) -> Array:
        """Of an allowed value; of one nearby for any other."""

    @abstractmethod
    def nearest(self, unit: Array) -> Array: ...

    @abstractmethod
    def widest(self, depth: int) -> float:
        """The largest difference of two values in one cell, after this many bisections."""

    def span(self, cells: Array, size: Array | int) -> tuple[Array, Array]:
        """The first and last index in each of an axis's cells. An empty one has first > last."""
        cells = cells.astype(np.int64)
        first, following = self._first_from(cells / size), self._first_from((cells + 1) / size)
        return first, np.where(cells + 1 == size, self.count, following) - 1

    @cached_property
    def depth(self) -> int:
        """The bisections after which no cell holds two values."""
        return next((depth for depth in range(MAX_DEPTH) if not self.widest(depth)), MAX_DEPTH)

    def _first_from(self, unit: Array) -> Array:
        index = self.nearest(unit)
        return index + (self.unit(index) < unit)


class WholeNumbers(Discrete):
    def __init__(self, low: float, high: float) -> None:
        self._low, self.count = low, int(high - low) + 1

    def value(self, index: Array) -> Array:
        return self._low + index

    def unit(self, index: Array) -> Array:
        return index / (self.count - 1)

    def index(self, value: Array) -> Array:
        return np.clip(np.rint(np.nan_to_num(value) - self._low), 0, self.count - 1).astype(
            np.int64
        )

    def nearest(self, unit: Array) -> Array:
        return np.rint(np.clip(unit, 0, 1) * (self.count - 1)).astype(np.int64)

    def widest(self, depth: int) -> float:
        return (self.count - 1) >> depth


class Catalogue(Discrete):
    """Sizes lie as far apart as they differ, so that what is smooth in the size stays smooth."""

    def __init__(self, values: tuple[float, ...], log: bool) -> None:
        self._values, self.count = np.array(values), len(values)
        scaled = np.array([math.log(v / values[0]) if log else v - values[0] for v in values])
        self._units = scaled / scaled[-1]

    @staticmethod
    def suits_log(values: tuple[float, ...]) -> bool:
        """Whether that scale spaces them more evenly, and so separates them in fewer bisections."""
        if values[0] <= 0 or len(values) < 3:
            return False
        linear, log = (np.diff(Catalogue(values, log)._units).min() for log in (False, True))
        return bool(log > 1.01 * linear)

    def value(self, index: Array) -> Array:
        return self._values[index]

    def unit(self, index: Array) -> Array:
        return self._units[index]

    def index(self, value: Array) -> Array:
        return np.minimum(np.searchsorted(self._values, value), self.count - 1)

    def nearest(self, unit: Array) -> Array:
        return np.searchsorted((self._units[1:] + self._units[:-1]) / 2, unit)

    def widest(self, depth: int) -> float:
        cells = np.minimum((self._units * 2**depth).astype(np.int64), 2**depth - 1)
        return float((self._values - self._values[np.searchsorted(cells, cells)]).max())
