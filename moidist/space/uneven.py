"""A cover whose boxes were each bisected along axes of their own."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from .columns import Array
from .cover import Cover, State
from .domain import Domain
from .lattice import Lattice

FEW_PAIRS = 20_000  # that are compared directly
MOST_PAIRS = 200 * FEW_PAIRS  # that are compared at a time, where no plane parts them

Corners = tuple[Array, Array]  # the (m, n) lower and upper corners of boxes


@dataclass
class UnevenCover(Cover):
    """Boxes that need not be a lattice's cells, and may have had more bisections than their level."""

    depth: Array  # (m, n) how often each axis has been bisected

    @classmethod
    def like(cls, cover: Cover) -> Self:
        """Return the same boxes as an uneven cover."""
        if isinstance(cover, cls):
            return cover
        columns = cover.columns() | {"cells": cover.cells.astype(np.int64)}
        return cls(**columns, depth=cover.depths().astype(np.int8))

    @classmethod
    def whole(cls, n: int) -> Self:
        """Return the one box that is the whole cube of n axes."""
        return cls.like(Cover.of(np.zeros((1, n)), 0))

    def depths(self) -> Array:
        """Return how often each axis of each box has been bisected, as (m, n)."""
        return self.depth.astype(np.int64)

    def volume(self, domain: Domain) -> float:
        """Return the cover's share of the domain."""
        return min(math.fsum(self.volumes(domain)), 1.0)

    def halves(self, axes: Array) -> Self:
        """Return both halves of each box, which is cut along its own entry of `axes`."""
        halves = self[np.arange(len(self)).repeat(2)]
        rows = np.arange(len(halves))
        axes = axes.repeat(2)
        halves.cells[rows, axes] = 2 * halves.cells[rows, axes] + rows % 2
        halves.depth[rows, axes] += 1
        return replace(halves, level=halves.level + 1)

    def ordered(self) -> Self:
        """Return the boxes in the canonical order: coarse ones first, then by their lower corners."""
        lower = self.cells / self.sizes()
        return self[np.lexsort((*lower.T[::-1], self.level))]

    def coarsened(self, level: int) -> Self:
        """Return the cover with each finer box replaced by its ancestor at this level."""
        if self.level.max(initial=0) <= level:
            return self
        depth, ancestor = self._ancestors(level)
        has_grown = (depth < self.depth).any(axis=1)
        new_state = np.where(self.unresolved, State.SOME_FAILED, State.ACTIVE).astype(np.int8)
        boxes = replace(
            self,
            cells=self.cells >> (self.depth - depth),
            level=depth.sum(axis=1, dtype=np.int16),
            state=np.where(has_grown, new_state, self.state),
            depth=depth,
        )
        # The first box of each ancestor speaks for it, so the unresolved ones go first.
        order = np.argsort(~self.unresolved, kind="stable")
        _, first_rows = np.unique(ancestor[order], return_index=True)
        return boxes[order[first_rows]].ordered()

    def _ancestors(self, level: int) -> tuple[Array, Array]:
        """Return the (m, n) depths of each box's ancestor at a level, and a number that names it.

        The bisections are found again from the whole cube down. An ancestor is cut along an axis
        on which all of its boxes are deeper than it is, and of those along the least cut.
        """
        depth = np.zeros_like(self.depth)
        ancestor = np.zeros(len(self), np.int64)
        for _ in range(level):
            can_cut = np.ones((ancestor.max() + 1, self.n), bool)
            np.logical_and.at(can_cut, ancestor, self.depth > depth)
            rows = np.flatnonzero(can_cut[ancestor].any(axis=1))
            axes = np.where(can_cut[ancestor], depth, np.inf)[rows].argmin(axis=1)
            depth[rows, axes] += 1
            side = (self.cells[rows, axes] >> (self.depth - depth)[rows, axes]) & 1
            ancestor *= 2
            ancestor[rows] += side
            _, ancestor = np.unique(ancestor, return_inverse=True)
        return depth, ancestor

    def on_lattice(self, level: int, most: int) -> tuple[Cover, int]:
        """Return the cells of a lattice that the boxes reach into, and its level.

        That is `level`, or a coarser one if there would be more than `most` cells.
        """
        plain = Cover(self.cells, self.level, self.state, self.age, self.origin)
        if (plain.depths() == self.depth).all():
            return plain.ordered(), level
        lattice = Lattice(self.n, 0)
        cells = np.zeros_like(self.cells)
        owners = np.arange(len(self))  # the box that reaches into each cell
        while lattice.level < level:
            finer = Lattice(self.n, lattice.level + 1)
            axis = lattice.level % self.n
            halves = lattice.children(cells)
            half_owners = owners.repeat(2)
            # A half and its box overlap if they agree at the depth of the coarser one.
            box_deeper_by = self.depth[half_owners, axis] - finer.depth[axis]
            half_positions = halves[:, axis] >> np.maximum(-box_deeper_by, 0)
            box_positions = self.cells[half_owners, axis] >> np.maximum(box_deeper_by, 0)
            overlap = half_positions == box_positions
            if len(finer.distinct(halves[overlap])) > most:
                break
            lattice = finer
            cells = halves[overlap]
            owners = half_owners[overlap]
        return Cover.of(lattice.distinct(cells), lattice.level), lattice.level

    def including(self, domain: Domain, x: Array, level: int) -> Self:
        """Return the cover with a new box for each point outside, so small that it overlaps none."""
        outside = x[~self.contains(domain, x)]
        depth = self.depths().max(axis=0) if len(self) else Lattice(self.n, level).depth
        size = 1 << depth
        cells = np.clip((domain.unit(outside) * size).astype(np.int64), 0, size - 1)
        cells = np.unique(cells, axis=0)
        new = self.like(Cover.of(np.zeros_like(cells), level))
        new.cells = cells
        new.depth[:] = depth
        return self.join([self, new]).ordered()

    def contains(self, domain: Domain, x: Array) -> Array:
        """Return which points, in the user's units, lie in a box. Boxes are closed."""
        inside = np.zeros(len(x), bool)
        rows = np.flatnonzero(domain.holds(x))
        corners = (self.corner(domain, 0), self.corner(domain, 1))
        for points, _ in touching((x[rows], x[rows]), corners):
            inside[rows[points]] = True
        return inside


def touching(ours: Corners, theirs: Corners) -> Iterator[tuple[Array, Array]]:
    """Yield, in batches, the rows of our and of their closed boxes that meet. Some pairs come twice.

    Two that meet have a point in common, which lies either below a plane or not. So both sets are
    parted by the plane that leaves the fewest pairs, until those are few.
    """
    groups = [(np.arange(len(ours[0])), np.arange(len(theirs[0])))]
    while groups:
        our_rows, their_rows = groups.pop()
        our_boxes = (ours[0][our_rows], ours[1][our_rows])
        their_boxes = (theirs[0][their_rows], theirs[1][their_rows])
        parts = _parted(our_boxes, their_boxes)
        for our_part, their_part in parts:
            groups.append((our_rows[our_part], their_rows[their_part]))
        if not parts:
            for first, second in _meeting(our_boxes, their_boxes):
                yield our_rows[first], their_rows[second]


def _parted(ours: Corners, theirs: Corners) -> list[tuple[Array, Array]]:
    """Return masks of our and of their boxes that reach below a plane, and those that reach above.

    The list is empty if the pairs are few already, or no plane makes them fewer.
    """
    low, high = ours
    their_low, their_high = theirs
    pair_count = len(low) * len(their_low)
    if pair_count <= FEW_PAIRS:
        return []
    # Just off the boxes' faces, at which the closed boxes on both sides would be cut.
    planes = np.nextafter(np.median(their_low + their_high, axis=0) / 2, np.inf)
    sides = [(low < planes, their_low < planes), (high >= planes, their_high >= planes)]
    pairs_left = np.sum([one.sum(axis=0) * other.sum(axis=0) for one, other in sides], axis=0)
    axis = pairs_left.argmin()
    if pairs_left[axis] >= pair_count:
        return []
    return [(one[:, axis], other[:, axis]) for one, other in sides]


def _meeting(ours: Corners, theirs: Corners) -> Iterator[tuple[Array, Array]]:
    """Yield the rows of our and of their boxes that meet, by comparing all pairs."""
    low, high = ours
    their_low, their_high = theirs
    batch_count = len(low) * len(their_low) // MOST_PAIRS + 1
    for rows in np.array_split(np.arange(len(low)), batch_count):
        meet = np.ones((len(rows), len(their_low)), bool)
        for j in range(low.shape[1]):
            meet &= low[rows, j, None] <= their_high[:, j]
            meet &= high[rows, j, None] >= their_low[:, j]
        first, second = np.nonzero(meet)
        yield rows[first], second
