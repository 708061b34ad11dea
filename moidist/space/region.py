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
TINY = 1e-300  # stands in for a zero divisor
MOST_TERMS = 1_000_000  # of the constraints at many points, that are held at a time

Boxes = TypeVar("Boxes", bound=Cover)


@dataclass(frozen=True, eq=False)
class Region:
    """The points x of a domain with matrix @ x <= limits, or == where `equality`."""

    domain: Domain
    matrix: Array  # (c, variables) in the user's units
    limits: Array
    equality: Array

    @classmethod
    def whole(cls, domain: Domain) -> "Region":
        """Return the region without any constraint."""
        return cls(domain, np.empty((0, len(domain.names))), np.empty(0), np.empty(0, bool))

    def admitted(self, lattice: Lattice, cells: Array) -> Array:
        """Return which of this lattice's cells may hold a point of the region."""
        return self._admits(Cover.of(cells, lattice.level))

    def within(self, boxes: Boxes) -> Boxes:
        """Return those of the boxes that may hold a point of the region."""
        is_whole_cube = not self.domain.discrete and not len(self.limits)
        if is_whole_cube or not len(boxes):
            return boxes
        return boxes[self._admits(boxes)]

    def cells(self, level: int) -> Array:
        """Return all cells of this level that may hold a point of the region."""
        n = self.domain.n
        cells = np.zeros((1, n), np.int64)
        for coarser in range(level):
            cells = Lattice(n, coarser).children(cells)
            cells = cells[self.admitted(Lattice(n, coarser + 1), cells)]
        return cells

    def _admits(self, boxes: Cover) -> Array:
        """Return which boxes hold an allowed value on every axis, and may meet every constraint."""
        admitted = np.ones(len(boxes), bool)
        if self.domain.discrete:
            sizes = boxes.sizes()
            for j, axis in self.domain.discrete.items():
                first, last = axis.span(boxes.cells[:, j], sizes[:, j])
                admitted &= first <= last
        if len(self.limits) and admitted.any():
            admitted[admitted] = self._may_meet(boxes[admitted])
        return admitted

    def _may_meet(self, boxes: Cover) -> Array:
        """Return which boxes hold, for each constraint on its own, a point that meets it."""
        low = boxes.corner(self.domain, 0)
        high = boxes.corner(self.domain, 1)
        meets = np.ones(len(boxes), bool)
        for row, limit, equality in zip(self.matrix, self.limits, self.equality, strict=True):
            least_terms = np.minimum(row * low, row * high)
            greatest_terms = np.maximum(row * low, row * high)
            slack = SLACK * np.maximum(-least_terms, greatest_terms).sum(axis=1)
            meets &= least_terms.sum(axis=1) <= limit + slack
            if equality:
                meets &= greatest_terms.sum(axis=1) >= limit - slack
        return meets

    def excess(self, x: Array) -> Array:
        """Return by how much each of m points exceeds each constraint, as (m, c).

        Rounding does not count where a point cannot step clear of it: on an equality, or with
        discrete variables, whose 0.1 + 0.2 is meant to be 0.3.
        """
        relative, absolute = self._tolerances
        excess = np.empty((len(x), len(self.limits)))
        block = max(MOST_TERMS // max(self.matrix.size, 1), 1)
        for first in range(0, len(x), block):
            rows = slice(first, first + block)
            # A matrix product would round by the size of the batch.
            terms = x[rows, None] * self.matrix
            found = terms.sum(axis=2) - self.limits
            if relative.any() or absolute.any():
                found[np.abs(found) <= relative * np.abs(terms).sum(axis=2) + absolute] = 0
            excess[rows] = found
        return excess

    def satisfies(self, x: Array) -> Array:
        """Return which points meet every constraint."""
        excess = self.excess(x)
        return np.asarray(np.where(self.equality, excess == 0, excess <= 0).all(axis=1))

    @cached_property
    def merged(self) -> "Region":
        """The same region, with each equality stated once and as such.

        Of two inequalities that form an equality, the first becomes that, and the second one that
        always holds. So does a repetition of an equality.
        """
        matrix = self.matrix.copy()
        limits = self.limits.copy()
        equality = self.equality.copy()
        rows = np.c_[matrix, limits] / np.abs(matrix).max(axis=1, keepdims=True, initial=TINY)
        # Rows that agree have the same signs, so only those need comparing.
        earlier_by_signs: dict[bytes, list[int]] = {}
        for j in np.flatnonzero(matrix.any(axis=1)).tolist():
            signs = np.sign(rows[j]).astype(np.int8)
            opposite = earlier_by_signs.get((-signs).tobytes(), [])
            same = earlier_by_signs.setdefault(signs.tobytes(), [])
            twins = [i for i in opposite if _agree(rows[j], -rows[i])]
            twins += [i for i in same if equality[i] and _agree(rows[j], rows[i])]
            if twins:
                equality[twins] = True
                equality[j] = False
                matrix[j] = 0
                limits[j] = 1
            else:
                same.append(j)
        return replace(self, matrix=matrix, limits=limits, equality=equality)

    @cached_property
    def _tolerances(self) -> tuple[Array, Array]:
        """The excess of each constraint that is only rounding: a share of its terms, and an amount."""
        domain = self.domain
        has_discrete = self.matrix[:, domain.free[~domain.continuous]].any(axis=1)
        was_merged = (self.merged.matrix != self.matrix).any(axis=1)
        is_plane = self.merged.equality | was_merged
        sizes = np.abs(self.matrix) @ np.maximum(np.abs(domain.low), np.abs(domain.high))
        return np.where(has_discrete, ROUNDING, 0), np.where(is_plane, ROUNDING * sizes, 0)


def _agree(row: Array, other: Array) -> bool:
    """Return whether two scaled constraints are the same but for rounding."""
    return np.allclose(row, other, rtol=ROUNDING, atol=0)
