"""A collection of boxes, which may come from different levels."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import Self

import numpy as np

from .columns import Array, Columns
from .domain import Domain
from .lattice import Lattice, among

BLOCK = 500_000  # boxes at a time, to keep temporaries small


class State(IntEnum):
    ACTIVE = 0
    FROZEN = 1  # the error bounds cannot resolve it, so it is no longer split
    FAILED = 2  # the model fails in it, so it is no longer split
    SOME_FAILED = 3  # the model failed in it, but its halves may do better
    MARGIN = 4  # the selection dropped it, but it borders on a box that stayed


@dataclass
class Cover(Columns):
    cells: Array  # (m, n) positions on the lattice of the box's own level
    level: Array
    state: Array
    age: Array  # for how many levels in a row splitting has been of little use
    origin: Array  # the level of the ancestor whose probe this box has inherited

    @classmethod
    def of(cls, cells: Array, level: int, state: State = State.ACTIVE) -> Self:
        levels, states = np.full(len(cells), level, np.int16), np.full(len(cells), state, np.int8)
        return cls(
            cells.astype(Lattice(cells.shape[1], level).dtype),
            levels,
            states,
            np.zeros_like(states),
            levels.copy(),
        )

    @property
    def n(self) -> int:
        return int(self.cells.shape[1])

    @property
    def lattice(self) -> Lattice:
        """The lattice of a cover whose boxes are all of one level."""
        return Lattice(self.n, int(self.level[0]))

    def depths(self) -> Array:
        """(m, n) how often each axis of each box has been bisected."""
        return (self.level[:, None] + np.arange(self.n - 1, -1, -1)) // self.n

    def sizes(self) -> Array:
        """(m, n) how many such boxes there is room for along each axis."""
        return 1 << self.depths()

    @property
    def live(self) -> Array:
        return (self.state != State.FROZEN) & (self.state != State.FAILED)

    @property
    def frozen(self) -> Array:
        return self.state == State.FROZEN

    @property
    def unresolved(self) -> Array:
        return (self.state == State.FAILED) | (self.state == State.SOME_FAILED)

    def volume(self, domain: Domain) -> float:
        """As a share of the domain."""
        if domain.discrete:
            return min(math.fsum(self.volumes(domain)), 1.0)
        counts = np.bincount(self.level)
        return float(counts @ np.exp2(-np.arange(len(counts), dtype=float)))

    def volumes(self, domain: Domain) -> Array:
        """Each box's share of the domain. Along a discrete axis, that of the allowed values."""
        volumes = np.exp2(-self.depths().sum(axis=1, dtype=float))
        for j, axis in domain.discrete.items():
            size = self.sizes()[:, j]
            first, last = axis.span(self.cells[:, j], size)
            volumes *= (last - first + 1) / axis.count * size
        return volumes

    def revived(self, rows: Array) -> Self:
        """With these boxes open to splitting again."""
        state = np.where(rows, np.int8(State.ACTIVE), self.state)
        return replace(self, state=state, age=self.age * ~rows)

    def split(self) -> "Cover":
        """The halves of boxes that are all of one level."""
        level, state, age, origin = (
            np.repeat(column, 2) for column in (self.level + 1, self.state, self.age, self.origin)
        )
        return Cover(self.lattice.children(self.cells), level, state, age, origin)

    def by_level(self) -> Iterator[tuple[Lattice, Array]]:
        for level in np.flatnonzero(np.bincount(self.level)):
            yield Lattice(self.n, int(level)), np.flatnonzero(self.level == level).astype(np.int32)

    def ordered(self) -> Self:
        """In the canonical order: coarse boxes first, then by the path from the root."""
        parts = [
            rows[np.argsort(lattice.keys(self.cells[rows]), kind="stable")]
            for lattice, rows in self.by_level()
        ]
        return self[np.concatenate(parts)] if parts else self

    def coarsened(self, level: int) -> "Cover":
        """With each finer box replaced by its ancestor at this level. It is unresolved if any was."""
        if self.level.max(initial=0) <= level:
            return self
        finer, coarser = self[self.level > level], Lattice(self.n, level)
        finer = finer[np.argsort(~finer.unresolved, kind="stable")]
        cells = np.empty_like(finer.cells)
        for lattice, rows in finer.by_level():
            cells[rows] = lattice.ancestors(finer.cells[rows], level)
        first = np.unique(coarser.keys(cells), return_index=True)[1]
        parents = Cover.of(cells[first], level)
        parents.state[finer.unresolved[first]] = State.SOME_FAILED
        return Cover.join([self[self.level <= level], parents]).ordered()

    def corner(self, domain: Domain, side: int) -> Array:
        """The lower (0) or upper (1) corners in the user's units."""
        corners = np.empty((len(self), len(domain.names)))
        for first in range(0, len(self), BLOCK):
            cells, sizes = self.cells[first : first + BLOCK], self[first : first + BLOCK].sizes()
            part = corners[first : first + BLOCK]
            part[:] = domain.place((cells + side) / sizes)
            for j, axis in domain.discrete.items():
                part[:, domain.free[j]] = axis.value(axis.span(cells[:, j], sizes[:, j])[side])
        return corners

    def overlaps(self, lattice: Lattice, cells: Array) -> Array:
        """Which cells lie within a box, or hold one."""
        found = np.zeros(len(cells), bool)
        for own, rows in self.by_level() if len(cells) else ():
            common = own if own.level < lattice.level else lattice
            ours = common.keys(own.ancestors(self.cells[rows], common.level))
            found |= among(common.keys(lattice.ancestors(cells, common.level)), np.sort(ours))
        return found

    def contains(self, domain: Domain, x: Array) -> Array:
        """Which points, in the user's units, lie in a closed box."""
        from scipy.spatial import KDTree

        inside = np.zeros(len(x), bool)
        within = domain.holds(x)
        for lattice, rows in self.by_level():
            open_ = np.flatnonzero(within & ~inside)
            position = _position(domain, lattice, x[open_])
            cells = np.clip(position.astype(np.int64), 0, lattice.size - 1)
            keys = np.sort(lattice.keys(self.cells[rows]), kind="stable")
            inside[open_] = among(lattice.keys(cells), keys)
            # A point on faces belongs to up to 2^n cells: too many to look up, unless n is small.
            shared = ~inside[open_] & (position != cells).any(axis=1)
            if shared.any() and self.n <= 3:
                for step in np.ndindex((2,) * self.n):
                    nearby = np.clip(position[shared] + np.array(step) / 2, 0, lattice.size - 1)
                    inside[open_[shared]] |= among(lattice.keys(nearby.astype(np.int64)), keys)
            elif shared.any():
                tree = KDTree(self.cells[rows], balanced_tree=False)
                distance = tree.query(position[shared], p=np.inf, distance_upper_bound=0.75)[0]
                inside[open_[shared]] = distance < 1
        return inside


def _position(domain: Domain, lattice: Lattice, x: Array) -> Array:
    """The cell of each point, or halfway between two where it lies on their common face.

    Faces are compared as the very floats that `corner` reports, so rounding cannot disagree.
    """
    nearest = np.rint(domain.unit(x) * lattice.size)
    face = domain.place(nearest * lattice.width)[:, domain.free]
    position = nearest - 0.5 + 0.5 * np.sign(x[:, domain.free] - face)
    if domain.discrete:
        position = np.where(domain.continuous, position, lattice.locate(domain.unit(x)))
    return position
