"""The cells of the unit cube after some bisections, one axis at a time in turn."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .columns import Array

MAX_DEPTH = 44  # bisections per axis; points inside a cell must still be distinct floats


@dataclass(frozen=True)
class Lattice:
    """A cell is a row of n integers: its position along each axis."""

    n: int
    level: int

    @cached_property
    def depth(self) -> Array:
        """How often each axis has been bisected."""
        return (self.level + self.n - 1 - np.arange(self.n)) // self.n

    @cached_property
    def size(self) -> Array:
        return 1 << self.depth

    @cached_property
    def width(self) -> Array:
        return 1.0 / self.size

    @cached_property
    def dtype(self) -> type[np.signedinteger[Any]]:
        """The narrowest type for cells, which are most of what the driver holds."""
        return np.int16 if self.depth[0] < 15 else np.int32 if self.depth[0] < 31 else np.int64

    def children(self, cells: Array) -> Array:
        """Both halves of each cell, as cells of the next level. Keeps the order of `keys`."""
        axis = self.level % self.n
        halves = np.repeat(cells.astype(Lattice(self.n, self.level + 1).dtype), 2, axis=0)
        halves[:, axis] *= 2
        halves[1::2, axis] += 1
        return halves

    def ancestors(self, cells: Array, level: int) -> Array:
        return cells >> (self.depth - Lattice(self.n, level).depth).astype(cells.dtype)

    def locate(self, points: Array) -> Array:
        """The cell that holds each point; one on a face goes to the upper cell."""
        return np.clip((points * self.size).astype(np.int64), 0, self.size - 1)

    def points(self, cells: Array, offsets: Array) -> Array:
        """(s, m, n): the points at s offsets, in cell widths, from each cell's lower corner."""
        return (cells + offsets[:, None]) * self.width

    def neighbours(self, cells: Array, steps: Array) -> Array:
        """The distinct cells that lie one of `steps` away from any of `cells`."""
        moved = (cells + steps[:, None]).reshape(-1, self.n)
        return self.distinct(moved[((moved >= 0) & (moved < self.size)).all(axis=1)])

    def distinct(self, cells: Array) -> Array:
        return cells[np.unique(self.keys(cells), return_index=True)[1]]

    def keys(self, cells: Array) -> Array:
        """Each cell's path from the root, as something sortable: relatives sort side by side.

        An integer where the path fits into one, and a byte string beyond.
        """
        if self.level > 62:
            step = np.arange(self.level)
            axis = step % self.n
            path = (cells[:, axis] >> (self.depth[axis] - 1 - step // self.n)) & 1
            packed = np.ascontiguousarray(np.packbits(path.astype(np.uint8), axis=1))
            return packed.view(f"S{packed.shape[1]}").ravel()
        keys = np.zeros(len(cells), np.int64)
        byte = np.arange(256)
        for j, depth in enumerate(self.depth):
            last = (self.level - 1 - j) % self.n
            for first in range(0, depth, 8):
                bits = np.arange(min(8, depth - first))
                spread = (((byte[:, None] >> bits) & 1) << (last + (first + bits) * self.n)).sum(1)
                for block in range(0, len(cells), 1 << 20):  # small temporaries
                    rows = slice(block, block + (1 << 20))
                    keys[rows] |= spread[(cells[rows, j] >> first) & 255]
        return keys


def among(keys: Array, ordered: Array) -> Array:
    """Which of `keys` occur in the sorted array `ordered`."""
    if not len(ordered):
        return np.zeros(len(keys), bool)
    return ordered[np.minimum(np.searchsorted(ordered, keys), len(ordered) - 1)] == keys
