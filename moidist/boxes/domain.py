"""The map between the unit cube of the free variables and the user's own units."""

import math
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
    log: tuple[bool, ...]  # bisected in its logarithm

    @cached_property
    def free(self) -> Array:
        return np.flatnonzero(np.less(self.low, self.high))

    @property
    def n(self) -> int:
        return len(self.free)

    @cached_property
    def _axes(self) -> tuple[Array, Array, Array]:
        low, high, log = (np.array(values)[self.free] for values in (self.low, self.high, self.log))
        return low, high, np.flatnonzero(log)

    @cached_property
    def span(self) -> Array:
        """The length of each axis in the user's units, or in their natural logarithm."""
        low, high, log = self._axes
        span = high - low
        span[log] = np.log(high[log] / low[log])
        return span

    def place(self, unit: Array) -> Array:
        """Points of the unit cube in the user's units: never out of bounds, and exact on them."""
        low, high, log = self._axes
        moving = low + unit * self.span
        for j in log:
            # Not NumPy's exp, whose last bit depends on the processor: points identify evaluations.
            distinct, where = np.unique(unit[..., j], return_inverse=True)
            placed = np.array([low[j] * math.exp(u * self.span[j]) for u in distinct])
            moving[..., j] = placed[where]
        np.minimum(moving, high, out=moving)
        np.copyto(moving, high, where=unit >= 1)
        if self.n == len(self.names):
            return moving
        x = np.tile(np.array(self.low), (*unit.shape[:-1], 1))
        x[..., self.free] = moving
        return x

    def unit(self, x: Array) -> Array:
        low, _, log = self._axes
        moving = x[..., self.free]
        distance = moving - low
        distance[..., log] = np.log(moving[..., log] / low[log])
        return distance / self.span

    def stretch(self, unit: Array) -> Array:
        """dx/du along each axis at these points. It never falls as u grows."""
        low, _, log = self._axes
        stretch = np.broadcast_to(self.span, unit.shape)
        if len(log):
            stretch = stretch.copy()
            stretch[..., log] *= low[log] * np.exp(unit[..., log] * self.span[log])
        return stretch

    def holds(self, x: Array) -> Array:
        return np.asarray(((x >= self.low) & (x <= self.high)).all(axis=-1))

    def describe(self, x: Array) -> str:
        return ", ".join(f"{name}={float(v)!r}" for name, v in zip(self.names, x, strict=True))
