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


@dataclass
class UnevenCover(Cover):
    """A box need not be a lattice's cell, and may have been bisected more often than its level."""

    depth: Array  # (m, n) how often each axis has been bisected

    @classmethod
    def like(cls, cover: Cover) -> Self:
        if isinstance(cover, cls):
            return cover
        columns = cover.columns() | {"cells": cover.cells.astype(np.int64)}
        return cls(**columns, depth=cover.depths().astype(np.int8))

    @classmethod
    def whole(cls, n: int) -> Self:
        return cls.like(Cover.of(np.zeros((1, n)), 0))

    def depths(self) -> Array:
        return self.depth.astype(np.int64)

    def volume(self, domain: Domain) -> float:
        return min(math.fsum(self.volumes(domain)), 1.0)

    def halves(self, axes: Array) -> Self:
        """Of each box, along its own axis."""
        halves = self[np.arange(len(self)).repeat(2)]
        cut = np.arange(len(halves)), axes.repeat(2)
        halves.cells[cut] = 2 * halves.cells[cut] + cut[0] % 2
        halves.depth[cut] += 1
        return replace(halves, level=halves.level + 1)

    def ordered(self) -> Self:
        """Coarse boxes first, then by their lower corners."""
        return self[np.lexsort((*(self.cells / self.sizes()).T[::-1], self.level))]

    def coarsened(self, level: int) -> Self:
        """The bisections are found again from the whole domain down: some axis parts all in a box."""
        if self.level.max(initial=0) <= level:
            return self
        depth, parent = np.zeros_like(self.depth), np.zeros(len(self), np.int64)
        for _ in range(level):
            is_cut = np.ones((parent.max() + 1, self.n), bool)
            np.logical_and.at(is_cut, parent, self.depth > depth)
            rows = np.flatnonzero(is_cut[parent].any(axis=1))
            cut = rows, np.where(is_cut[parent], depth, np.inf)[rows].argmin(axis=1)
            depth[cut] += 1
            parent *= 2
            parent[rows] += (self.cells[cut] >> (self.depth - depth)[cut]) & 1
            parent = np.unique(parent, return_inverse=True)[1]
        boxes = replace(
            self,
            cells=self.cells >> (self.depth - depth),
            level=depth.sum(axis=1, dtype=np.int16),
            depth=depth,
        )
        opened = np.where(self.unresolved, State.SOME_FAILED, State.ACTIVE).astype(np.int8)
        boxes.state = np.where((depth < self.depth).any(axis=1), opened, self.state)
        order = np.argsort(~self.unresolved, kind="stable")
        return boxes[order[np.unique(parent[order], return_index=True)[1]]].ordered()

    def on_lattice(self, level: int, most: int) -> tuple[Cover, int]:
        """The cells of this level that the boxes reach into; of a coarser one if they are too many."""
        plain = Cover(self.cells, self.level, self.state, self.age, self.origin)
        if (plain.depths() == self.depth).all():
            return plain.ordered(), level
        lattice, owners = Lattice(self.n, 0), np.arange(len(self))
        cells = np.zeros_like(self.cells)
        while lattice.level < level:
            finer, axis = Lattice(self.n, lattice.level + 1), lattice.level % self.n
            halves, theirs = lattice.children(cells), owners.repeat(2)
            excess = self.depth[theirs, axis] - finer.depth[axis]
            kept = halves[:, axis] >> np.maximum(-excess, 0) == (
                self.cells[theirs, axis] >> np.maximum(excess, 0)
            )
            if len(finer.distinct(halves[kept])) > most:
                break
            lattice, cells, owners = finer, halves[kept], theirs[kept]
        return Cover.of(lattice.distinct(cells), lattice.level), lattice.level

    def including(self, domain: Domain, x: Array, level: int) -> Self:
        """With a box for each point outside, so small that it lies in no part of another."""
        x = x[~self.contains(domain, x)]
        depth = self.depths().max(axis=0) if len(self) else Lattice(self.n, level).depth
        cells = np.clip((domain.unit(x) * (1 << depth)).astype(np.int64), 0, (1 << depth) - 1)
        cells = np.unique(cells, axis=0)
        new = self.like(Cover.of(0 * cells, level))
        new.cells, new.depth[:] = cells, depth
        return self.join([self, new]).ordered()

    def contains(self, domain: Domain, x: Array) -> Array:
        inside, rows = np.zeros(len(x), bool), np.flatnonzero(domain.holds(x))
        corners = self.corner(domain, 0), self.corner(domain, 1)
        for points, _ in touching((x[rows], x[rows]), corners):
            inside[rows[points]] = True
        return inside


def touching(
    ours: tuple[Array, Array], theirs: tuple[Array, Array]
) -> Iterator[tuple[Array, Array]]:
    """The rows of closed boxes, each given by its two corners, that meet. Some pairs come twice.

    Two that meet have a point in common, which lies either below a plane or not. So both sets are
    parted by the plane that leaves the fewest pairs, until those are few.
    """
    open_ = [(np.arange(len(ours[0])), np.arange(len(theirs[0])))]
    while open_:
        a, b = open_.pop()
        low, high, other_low, other_high = ours[0][a], ours[1][a], theirs[0][b], theirs[1][b]
        if len(a) * len(b) > FEW_PAIRS:
            # Just off the boxes' faces, at which the closed boxes on both sides would be cut.
            plane = np.nextafter(np.median(other_low + other_high, axis=0) / 2, np.inf)
            sides = (low < plane, other_low < plane), (high >= plane, other_high >= plane)
            pairs = np.array([one.sum(axis=0) * other.sum(axis=0) for one, other in sides])
            if pairs[:, axis := pairs.sum(axis=0).argmin()].sum() < len(a) * len(b):
                open_ += [(a[one[:, axis]], b[other[:, axis]]) for one, other in sides]
                continue
        for part in np.array_split(np.arange(len(a)), len(a) * len(b) // (200 * FEW_PAIRS) + 1):
            meet = np.ones((len(part), len(b)), bool)
            for j in range(low.shape[1]):
                meet &= low[part, j, None] <= other_high[:, j]
                meet &= high[part, j, None] >= other_low[:, j]
            first, second = np.nonzero(meet)
            yield a[part[first]], b[second]
