"""The cells of the unit cube after some bisections, one axis at a time in turn."""

from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np

from .columns import Array

MAX_DEPTH = 44  # bisections per axis; points inside a cell must still be distinct floats
LONGEST_INTEGER_KEY = 62  # bits, one for each level
BLOCK = 1 << 20  # cells at a time, to keep temporaries small


@dataclass(frozen=True)
class Lattice:
    """All cells of n axes after `level` bisections. A cell is its position along each axis."""

    n: int
    level: int

    @cached_property
    def depth(self) -> Array:
        """How often each axis has been bisected."""
        return depths_at(self.level, self.n)

    @cached_property
    def size(self) -> Array:
        """The number of cells along each axis."""
        return 1 << self.depth

    @cached_property
    def width(self) -> Array:
        """The width of a cell along each axis."""
        return 1.0 / self.size

    @cached_property
    def dtype(self) -> type[np.signedinteger[Any]]:
        """The narrowest type for cells, which are most of what the driver holds."""
        if self.depth[0] < 15:
            return np.int16
        if self.depth[0] < 31:
            return np.int32
        return np.int64

    def children(self, cells: Array) -> Array:
        """Return both halves of each cell, as cells of the next level. This keeps the keys' order."""
        axis = self.level % self.n
        halves = np.repeat(cells.astype(Lattice(self.n, self.level + 1).dtype), 2, axis=0)
        halves[:, axis] *= 2
        halves[1::2, axis] += 1
        return halves

    def ancestors(self, cells: Array, level: int) -> Array:
        """Return the cell of a coarser level that holds each of these."""
        bisections = self.depth - Lattice(self.n, level).depth
        return cells >> bisections.astype(cells.dtype)

    def locate(self, points: Array) -> Array:
        """Return the cell that holds each point. One on a face goes to the upper cell."""
        return np.clip((points * self.size).astype(np.int64), 0, self.size - 1)

    def points(self, cells: Array, offsets: Array) -> Array:
        """Return the (s, m, n) points at s offsets, in cell widths, from each cell's lower corner."""
        return (cells + offsets[:, None]) * self.width

    def neighbours(self, cells: Array, steps: Array) -> Array:
        """Return the distinct cells that lie one of `steps` away from any of `cells`."""
        moved = (cells + steps[:, None]).reshape(-1, self.n)
        in_cube = ((moved >= 0) & (moved < self.size)).all(axis=1)
        return self.distinct(moved[in_cube])

    def distinct(self, cells: Array) -> Array:
        """Return each of the cells once, in the order of their keys."""
        _, first_rows = np.unique(self.keys(cells), return_index=True)
        return cells[first_rows]

    def keys(self, cells: Array) -> Array:
        """Return each cell's path from the root, as a key by which relatives sort side by side.

        The path has a bit for each bisection, which is 1 for the upper half. It is an integer where
        it fits into one, and a byte string beyond.
        """
        if self.level > LONGEST_INTEGER_KEY:
            return self._byte_keys(cells)
        return self._integer_keys(cells)

    def _byte_keys(self, cells: Array) -> Array:
        """Return the cells' paths as byte strings."""
        bisection = np.arange(self.level)
        axis = bisection % self.n
        bit = self.depth[axis] - 1 - bisection // self.n
        path = (cells[:, axis] >> bit) & 1
        packed = np.ascontiguousarray(np.packbits(path.astype(np.uint8), axis=1))
        return packed.view(f"S{packed.shape[1]}").ravel()

    def _integer_keys(self, cells: Array) -> Array:
        """Return the cells' paths as integers, by interleaving the bits of their positions.

        That is done a byte at a time, with a table of what each of its values adds to the key.
        """
        keys = np.zeros(len(cells), np.int64)
        for j, depth in enumerate(self.depth):
            lowest_place = (self.level - 1 - j) % self.n  # in the key, of this axis's lowest bit
            for first_bit in range(0, depth, 8):
                table = _spread_bytes(self.n) << (lowest_place + first_bit * self.n)
                for first_row in range(0, len(cells), BLOCK):
                    rows = slice(first_row, first_row + BLOCK)
                    keys[rows] |= table[(cells[rows, j] >> first_bit) & 255]
        return keys


@cache
def _spread_bytes(n: int) -> Array:
    """Return each of the 256 bytes with its bits n places apart, as far as they fit into a key."""
    bits = np.arange(min(8, LONGEST_INTEGER_KEY // n + 1))
    every_byte = np.arange(256)[:, None]
    return np.asarray((((every_byte >> bits) & 1) << (bits * n)).sum(axis=1))


def depths_at(level: Array | int, n: int) -> Array:
    """Return how often each of n axes has been bisected at a level, or at (m, 1) levels."""
    return (level + np.arange(n - 1, -1, -1)) // n


def among(keys: Array, ordered: Array) -> Array:
    """Return which of `keys` occur in the sorted array `ordered`."""
    if not len(ordered):
        return np.zeros(len(keys), bool)
    places = np.minimum(np.searchsorted(ordered, keys), len(ordered) - 1)
    return ordered[places] == keys
