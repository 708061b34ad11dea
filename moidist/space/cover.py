"""A collection of boxes, which may come from different levels."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import Self

import numpy as np

from .columns import Array
from .covering import Covering
from .domain import Domain
from .lattice import Lattice, among, depths_at

BLOCK = 500_000  # boxes at a time, to keep temporaries small
MOST_AXES_LOOKED_UP = 3  # a point on faces lies in up to 2^n cells; beyond this n, a tree is faster


class State(IntEnum):
    """What is to become of a box of the cover."""

    ACTIVE = 0
    FROZEN = 1  # the error bounds cannot resolve it, so it is no longer split
    FAILED = 2  # the model fails in it, so it is no longer split
    SOME_FAILED = 3  # the model failed in it, but its halves may do better
    MARGIN = 4  # the selection dropped it, but it borders on a box that stayed


@dataclass
class Cover(Covering):
    """Boxes in the unit cube, each of which is a cell of the lattice of its level."""

    cells: Array  # (m, n) positions on the lattice of the box's own level
    level: Array
    state: Array
    age: Array  # for how many levels in a row splitting has been of little use
    origin: Array  # the level of the ancestor whose probe this box has inherited

    @classmethod
    def of(cls, cells: Array, level: int, state: State = State.ACTIVE) -> Self:
        """Return new boxes for these (m, n) cells of one level."""
        count, n = cells.shape
        return cls(
            cells=cells.astype(Lattice(n, level).dtype),
            level=np.full(count, level, np.int16),
            state=np.full(count, state, np.int8),
            age=np.zeros(count, np.int8),
            origin=np.full(count, level, np.int16),
        )

    @property
    def n(self) -> int:
        """The number of axes."""
        return int(self.cells.shape[1])

    @property
    def lattice(self) -> Lattice:
        """The lattice of a cover whose boxes are all of one level."""
        return Lattice(self.n, int(self.level[0]))

    def depths(self) -> Array:
        """Return how often each axis of each box has been bisected, as (m, n)."""
        return depths_at(self.level[:, None], self.n)

    def sizes(self) -> Array:
        """Return how many boxes of each one's size fit along each axis, as (m, n)."""
        return 1 << self.depths()

    @property
    def live(self) -> Array:
        """Which boxes are still to be split."""
        return (self.state != State.FROZEN) & (self.state != State.FAILED)

    @property
    def frozen(self) -> Array:
        """Which boxes the error bounds cannot resolve."""
        return self.state == State.FROZEN

    @property
    def unresolved(self) -> Array:
        """Which boxes stay because the model failed in them."""
        return (self.state == State.FAILED) | (self.state == State.SOME_FAILED)

    def volume(self, domain: Domain) -> float:
        """Return the cover's share of the domain."""
        if domain.discrete:
            return min(math.fsum(self.volumes(domain)), 1.0)
        count_by_level = np.bincount(self.level)
        volume_by_level = np.exp2(-np.arange(len(count_by_level), dtype=float))
        return float(count_by_level @ volume_by_level)

    def volumes(self, domain: Domain) -> Array:
        """Return each box's share of the domain. Along a discrete axis, that is of the values."""
        volumes = np.exp2(-self.depths().sum(axis=1, dtype=float))
        for j, axis in domain.discrete.items():
            size = self.sizes()[:, j]
            first, last = axis.span(self.cells[:, j], size)
            share_of_values = (last - first + 1) / axis.count
            volumes *= share_of_values * size  # in place of the width, 1 / size
        return volumes

    def revived(self, chosen: Array) -> Self:
        """Return the cover with the boxes of this mask open to splitting again."""
        state = np.where(chosen, np.int8(State.ACTIVE), self.state)
        return replace(self, state=state, age=np.where(chosen, 0, self.age))

    def split(self) -> "Cover":
        """Return the halves of boxes that are all of one level."""
        return Cover(
            cells=self.lattice.children(self.cells),
            level=np.repeat(self.level + 1, 2),
            state=np.repeat(self.state, 2),
            age=np.repeat(self.age, 2),
            origin=np.repeat(self.origin, 2),
        )

    def by_level(self) -> Iterator[tuple[Lattice, Array]]:
        """Yield the lattice of each level that has boxes, with their rows, from coarse to fine."""
        for level in np.flatnonzero(np.bincount(self.level)):
            rows = np.flatnonzero(self.level == level).astype(np.int32)
            yield Lattice(self.n, int(level)), rows

    def ordered(self) -> Self:
        """Return the boxes in the canonical order: coarse ones first, then by their keys."""
        if not len(self):
            return self
        parts = []
        for lattice, rows in self.by_level():
            order = np.argsort(lattice.keys(self.cells[rows]), kind="stable")
            parts.append(rows[order])
        return self[np.concatenate(parts)]

    def coarsened(self, level: int) -> "Cover":
        """Return the cover with each finer box replaced by its ancestor at this level.

        The ancestor is unresolved if any of its boxes was.
        """
        if self.level.max(initial=0) <= level:
            return self
        finer = self[self.level > level]
        # The first box of each ancestor speaks for it, so the unresolved ones go first.
        finer = finer[np.argsort(~finer.unresolved, kind="stable")]
        cells = np.empty_like(finer.cells)
        for lattice, rows in finer.by_level():
            cells[rows] = lattice.ancestors(finer.cells[rows], level)
        _, first_rows = np.unique(Lattice(self.n, level).keys(cells), return_index=True)
        ancestors = Cover.of(cells[first_rows], level)
        ancestors.state[finer.unresolved[first_rows]] = State.SOME_FAILED
        return Cover.join([self[self.level <= level], ancestors]).ordered()

    def corner(self, domain: Domain, side: int) -> Array:
        """Return the lower (side 0) or upper (side 1) corners in the user's units.

        Along a discrete axis, that is the first or the last value in the box.
        """
        corners = np.empty((len(self), len(domain.names)))
        for first in range(0, len(self), BLOCK):
            rows = slice(first, first + BLOCK)
            cells = self.cells[rows]
            sizes = self[rows].sizes()
            corners[rows] = domain.place((cells + side) / sizes)
            for j, axis in domain.discrete.items():
                index = axis.span(cells[:, j], sizes[:, j])[side]
                corners[rows, domain.free[j]] = axis.value(index)
        return corners

    def overlaps(self, lattice: Lattice, cells: Array) -> Array:
        """Return which of this lattice's cells lie within a box, or hold one."""
        found = np.zeros(len(cells), bool)
        if not len(cells):
            return found
        for own, rows in self.by_level():
            coarser = own if own.level < lattice.level else lattice
            our_keys = coarser.keys(own.ancestors(self.cells[rows], coarser.level))
            their_keys = coarser.keys(lattice.ancestors(cells, coarser.level))
            found |= among(their_keys, np.sort(our_keys))
        return found

    def contains(self, domain: Domain, x: Array) -> Array:
        """Return which points, in the user's units, lie in a box. Boxes are closed."""
        inside = np.zeros(len(x), bool)
        in_domain = domain.holds(x)
        for lattice, rows in self.by_level():
            undecided = np.flatnonzero(in_domain & ~inside)
            positions = _positions(domain, lattice, x[undecided])
            inside[undecided] = _in_cells(lattice, self.cells[rows], positions)
        return inside


def _positions(domain: Domain, lattice: Lattice, x: Array) -> Array:
    """Return the cell of each point, or halfway between two where it lies on their common face.

    Faces are compared as the very floats that `corner` reports, so rounding cannot disagree.
    """
    unit = domain.unit(x)
    nearest_face = np.rint(unit * lattice.size)
    face_value = domain.place(nearest_face * lattice.width)[:, domain.free]
    positions = nearest_face - 0.5 + 0.5 * np.sign(x[:, domain.free] - face_value)
    if domain.discrete:
        positions = np.where(domain.continuous, positions, lattice.locate(unit))
    return positions


def _in_cells(lattice: Lattice, cells: Array, positions: Array) -> Array:
    """Return which of the points at these `_positions` lie in one of the cells."""
    keys = np.sort(lattice.keys(cells), kind="stable")
    lower_cells = np.clip(positions.astype(np.int64), 0, lattice.size - 1)
    inside = among(lattice.keys(lower_cells), keys)
    on_faces = ~inside & (positions != lower_cells).any(axis=1)
    if not on_faces.any():
        return inside
    if lattice.n <= MOST_AXES_LOOKED_UP:
        for step in np.ndindex((2,) * lattice.n):
            beside = np.clip(positions[on_faces] + np.array(step) / 2, 0, lattice.size - 1)
            inside[on_faces] |= among(lattice.keys(beside.astype(np.int64)), keys)
        return inside

    from scipy.spatial import KDTree  # slow to import

    # A cell that holds the point is at most 1/2 away from its position, and any other at least 1.
    tree = KDTree(cells, balanced_tree=False)
    distances, _ = tree.query(positions[on_faces], p=np.inf, distance_upper_bound=0.75)
    inside[on_faces] = distances < 1
    return inside
