"""What is known of the feasible set without any evaluation: allowed values and linear constraints."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

import numpy as np

from .columns import Array
from .cover import Cover
from .domain import Domain
from .lattice import Lattice

SLACK = 1e-12  # of the terms of a sum, by which a box may miss a constraint and still stay
ROUNDING = 1e-14  # likewise for a point: some tens of units in the last place

Boxes = TypeVar("Boxes", bound=Cover)


@dataclass(frozen=True, eq=False)
class Region:
    """matrix @ x <= limits, or == where `equality`, with x in the user's units."""

    domain: Domain
    matrix: Array
    limits: Array
    equality: Array

    @classmethod
    def whole(cls, domain: Domain) -> "Region":
        return cls(domain, np.empty((0, len(domain.names))), np.empty(0), np.empty(0, bool))

    def admitted(self, lattice: Lattice, cells: Array) -> Array:
        return self._admits(Cover.of(cells, lattice.level))

    def _admits(self, boxes: Cover) -> Array:
        """Which boxes hold an allowed value on every axis, and may meet every constraint."""
        admitted = np.ones(len(boxes), bool)
        for j, axis in self.domain.discrete.items():
            admitted &= np.less_equal(*axis.span(boxes.cells[:, j], boxes.sizes()[:, j]))
        if len(self.limits) and admitted.any():
            boxes = boxes[admitted]
            low, high = (boxes.corner(self.domain, side) for side in (0, 1))
            meets = np.ones(len(boxes), bool)
            for row, limit, equality in zip(self.matrix, self.limits, self.equality, strict=True):
                least, most = np.minimum(row * low, row * high), np.maximum(row * low, row * high)
                slack = SLACK * np.maximum(-least, most).sum(axis=1)
                meets &= least.sum(axis=1) <= limit + slack
                meets &= ~equality | (most.sum(axis=1) >= limit - slack)
            admitted[admitted] = meets
        return admitted

    def within(self, boxes: Boxes) -> Boxes:
        """Those of the boxes that are admitted."""
        if not len(boxes) or not (self.domain.discrete or len(self.limits)):
            return boxes
        return boxes[self._admits(boxes)]

    def cells(self, level: int) -> Array:
        """All that are admitted."""
        cells = np.zeros((1, self.domain.n), np.int64)
        for coarser in range(level):
            cells = Lattice(self.domain.n, coarser).children(cells)
            cells = cells[self.admitted(Lattice(self.domain.n, coarser + 1), cells)]
        return cells

    def excess(self, x: Array) -> Array:
        """(m, c) by how much each constraint is exceeded.

        Rounding does not count where a point cannot step clear of it: on an equality, or with
        discrete variables, whose 0.1 + 0.2 is meant to be 0.3.
        """
        terms = x[:, None] * self.matrix  # a matrix product would round by the size of the batch
        excess, (of_terms, fixed) = terms.sum(axis=2) - self.limits, self._tolerances
        if of_terms.any() or fixed.any():
            excess[np.abs(excess) <= of_terms * np.abs(terms).sum(axis=2) + fixed] = 0
        return np.asarray(excess)

    def satisfies(self, x: Array) -> Array:
        excess = self.excess(x)
        return np.asarray(((excess == 0) | ((excess < 0) & ~self.equality)).all(axis=1))

    @cached_property
    def merged(self) -> "Region":
        """Of two inequalities that form an equality, the first is that and the second always holds."""
        matrix, limits, equality = self.matrix.copy(), self.limits.copy(), self.equality.copy()
        rows = np.c_[matrix, limits] / np.abs(matrix).max(axis=1, keepdims=True, initial=1e-300)
        for i, row in enumerate(rows):
            twins = np.isclose(np.abs(rows), np.abs(row), ROUNDING, 0).all(axis=1)
            for j in np.flatnonzero(twins & matrix[i].any()):
                opposite = np.allclose(rows[j], -row, ROUNDING, 0)
                if j > i and (opposite or (equality[i] and np.allclose(rows[j], row, ROUNDING, 0))):
                    equality[i], equality[j], matrix[j], limits[j] = True, False, 0, 1
        return replace(self, matrix=matrix, limits=limits, equality=equality)

    @cached_property
    def _tolerances(self) -> tuple[Array, Array]:
        domain, merged = self.domain, self.merged
        discrete = self.matrix[:, domain.free[~domain.continuous]].any(axis=1)
        on_plane = merged.equality | (merged.matrix != self.matrix).any(axis=1)
        sizes = np.abs(self.matrix) @ np.maximum(np.abs(domain.low), np.abs(domain.high))
        return np.asarray(ROUNDING * discrete), ROUNDING * sizes * on_plane
