"""Where boxes lie in the unit cube. Along a discrete axis, from their first value to their last."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .columns import Array
from .domain import Domain
from .lattice import Lattice


@dataclass
class Extent:
    """The lower corners and the widths of m boxes. All arrays are (m, n)."""

    domain: Domain
    lattice: Lattice
    low: Array
    width: Array
    # Where no small step down or up is allowed: on a bound, and along any discrete axis.
    at_low: Array
    at_high: Array

    @classmethod
    def of(cls, domain: Domain, lattice: Lattice, cells: Array, sizes: Any = None) -> "Extent":
        """Return the extent of these cells. Boxes that are none of the lattice's bring `sizes`."""
        if sizes is None:
            sizes = lattice.size
        low = cells / sizes
        width = np.broadcast_to(1 / sizes, cells.shape)
        if domain.discrete:
            width = width.copy()
        for j, axis in domain.discrete.items():
            first, last = axis.span(cells[:, j], sizes[..., j])
            low[:, j] = axis.unit(first)
            width[:, j] = axis.unit(last) - low[:, j]
        at_low = (cells == 0) | ~domain.continuous
        at_high = (cells == sizes - 1) | ~domain.continuous
        return cls(domain, lattice, low, width, at_low, at_high)

    @property
    def metric(self) -> Array:
        """An upper bound on the widths in the user's units."""
        return self.domain.stretch(self.low + self.width) * self.width

    def grown(self, share: float) -> "Extent":
        """Return the boxes with each face moved out by a share of the width, where it can move."""
        below = np.where(self.at_low, 0, share * self.width)
        above = np.where(self.at_high, 0, share * self.width)
        return replace(self, low=self.low - below, width=self.width + below + above)

    def points(self, offsets: Array) -> Array:
        """Return the (s, m, n) points at (s, n) or (s, m, n) offsets, in widths from `low`."""
        if offsets.ndim == 2:
            offsets = offsets[:, None]
        return self.low + offsets * self.width

    def offsets(self, unit: Array) -> Array:
        """Return the offsets of points: the inverse of `points`, and 0 along an axis without width."""
        return (unit - self.low) / np.where(self.width == 0, 1, self.width)

    def allowed(self, unit: Array) -> Array:
        """Return, for a point in each box's cell, the nearest allowed point that the box holds."""
        if not self.domain.discrete:
            return unit
        return self.domain.snapped(np.clip(unit, self.low, self.low + self.width))

    def beside(self, j: int, side: int) -> tuple[Array, Array]:
        """Return the next cell with a value along discrete axis j, and whether there is one.

        It lies below each box for `side` 0, and above for 1.
        """
        axis = self.domain.discrete[j]
        size = self.lattice.size[j]
        outermost = axis.nearest(self.low[:, j] + side * self.width[:, j])
        index = outermost + 1 if side else outermost - 1
        exists = (index >= 0) & (index < axis.count)
        cells = (axis.unit(np.clip(index, 0, axis.count - 1)) * size).astype(np.int64)
        return np.minimum(cells, size - 1), exists

    @cached_property
    def outward(self) -> Array:
        """The (2, m, n) distance from each face to the far end of the box beyond it.

        The lower faces come first. It is 0 where no box lies beyond, or this one has no width.
        """
        reach = np.where([self.at_low, self.at_high], 0.0, self.width)
        for j, axis in self.domain.discrete.items():
            for side in (0, 1):
                cells, exists = self.beside(j, side)
                far_end = axis.unit(axis.span(cells, self.lattice.size[j])[side])
                distance = np.abs(far_end - self.low[:, j] - side * self.width[:, j])
                reach[side, :, j] = np.where(exists & (self.width[:, j] > 0), distance, 0)
        return reach
