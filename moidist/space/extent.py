"""Where boxes lie in the unit cube. Along a discrete axis, from their first value to their last."""

from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from .columns import Array
from .domain import Domain
from .lattice import Lattice


@dataclass
class Extent:
    """All arrays are (m, n)."""

    domain: Domain
    lattice: Lattice
    low: Array
    width: Array
    # Where no small step down or up is allowed: on a bound, and along any discrete axis.
    at_low: Array
    at_high: Array

    @classmethod
    def of(cls, domain: Domain, lattice: Lattice, cells: Array, sizes: Any = None) -> "Extent":
        """Boxes that are no cells of the lattice bring their own `sizes`."""
        sizes = lattice.size if sizes is None else sizes
        low, width = cells / sizes, np.broadcast_to(1 / sizes, cells.shape)
        if domain.discrete:
            width = width.copy()
        for j, axis in domain.discrete.items():
            first, last = axis.span(cells[:, j], sizes[..., j])
            low[:, j] = axis.unit(first)
            width[:, j] = axis.unit(last) - low[:, j]
        fixed = ~domain.continuous
        return cls(domain, lattice, low, width, (cells == 0) | fixed, (cells == sizes - 1) | fixed)

    @property
    def metric(self) -> Array:
        """The widths in the user's units, at most."""
        return self.domain.stretch(self.low + self.width) * self.width

    def points(self, offsets: Array) -> Array:
        """(s, m, n) at (s, n) or (s, m, n) offsets, in widths from the lower corners."""
        return self.low + (offsets[:, None] if offsets.ndim == 2 else offsets) * self.width

    def offsets(self, unit: Array) -> Array:
        """The inverse of `points`, with 0 along an axis without width."""
        return (unit - self.low) / (self.width + (self.width == 0))

    def allowed(self, unit: Array) -> Array:
        """For a point in each box's cell, the nearest that the box holds."""
        if not self.domain.discrete:
            return unit
        return self.domain.snapped(np.clip(unit, self.low, self.low + self.width))

    def beside(self, j: int, side: int) -> tuple[Array, Array]:
        """Along a discrete axis: the next cell that holds a value, and whether there is one."""
        axis, size = self.domain.discrete[j], self.lattice.size[j]
        index = axis.nearest(self.low[:, j] + side * self.width[:, j]) + 2 * side - 1
        cells = (axis.unit(np.clip(index, 0, axis.count - 1)) * size).astype(np.int64)
        return np.minimum(cells, size - 1), (index >= 0) & (index < axis.count)

    def outward(self) -> Array:
        """(2, m, n) the distance to the far end of the box below and above; 0 if that is no use."""
        reach = self.width * ~np.array([self.at_low, self.at_high])
        for (j, axis), side in product(self.domain.discrete.items(), (0, 1)):
            cells, exists = self.beside(j, side)
            far = axis.unit(axis.span(cells, self.lattice.size[j])[side])
            distance = np.abs(far - self.low[:, j] - side * self.width[:, j])
            reach[side, :, j] = distance * (exists & (self.width[:, j] > 0))
        return reach
