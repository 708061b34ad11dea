"""The map between the unit cube of the free variables and the user's own units."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .table import Array


@dataclass(frozen=True)
class Domain:
    """Named variables between bounds. One whose bounds are equal is fixed and has no axis."""

    names: tuple[str, ...]
    low: tuple[float, ...]
    high: tuple[float, ...]

    @cached_property
    def free(self) -> Array:
        return np.flatnonzero(np.less(self.low, self.high))

    @property
    def n(self) -> int:
        return len(self.free)

    @cached_property
    def _ends(self) -> tuple[Array, Array]:
        return np.array(self.low)[self.free], np.array(self.high)[self.free]

    @property
    def span(self) -> Array:
        """The length of each axis in the user's units."""
        low, high = self._ends
        return high - low

    def place(self, unit: Array) -> Array:
        """Points of the unit cube in the user's units: never out of bounds, and exact on them."""
        low, high = self._ends
        moving = np.minimum(low + unit * self.span, high)
        np.copyto(moving, high, where=unit >= 1)
        if self.n == len(self.names):
            return moving
        x = np.tile(np.array(self.low), (*unit.shape[:-1], 1))
        x[..., self.free] = moving
        return x

    def unit(self, x: Array) -> Array:
        return (x[..., self.free] - self._ends[0]) / self.span

    def holds(self, x: Array) -> Array:
        return np.asarray(((x >= self.low) & (x <= self.high)).all(axis=-1))

    def describe(self, x: Array) -> str:
        return ", ".join(f"{name}={float(v)!r}" for name, v in zip(self.names, x, strict=True))
