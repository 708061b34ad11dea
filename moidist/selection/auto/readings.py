"""Asking for sample points that boxes share, and arranging the answers box by box."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from moidist.boxes.cover import Cover
from moidist.boxes.domain import Domain
from moidist.boxes.lattice import Lattice
from moidist.boxes.points import distinct
from moidist.boxes.table import Array
from moidist.selection.findings import Ask, Samples, Traits

STENCIL, PROBE, BEYOND = range(3)  # the kinds of point that a box is read at, in this order


@dataclass
class Readings:
    """Failed samples read as zero here; a box that has one is never judged by them."""

    samples: Samples
    unit: Array
    rows: list[Array]  # for each kind of point, (s, m) rows in `samples`
    own: Array  # (s, m) the rows of the points that lie in the box

    @cached_property
    def _functions(self) -> Array:
        return np.nan_to_num(np.c_[self.samples.f, self.samples.constraints])

    def values(self, kind: int) -> Array:
        """(s, m, K) objectives, then constraints."""
        return self._functions.take(self.rows[kind], axis=0)

    def gradients(self, kind: int, domain: Domain, lattice: Lattice) -> Array:
        """(s, m, k, n) per box width, with no k if the model has no Jacobian."""
        jacobian = self.samples.jacobian
        if not jacobian.shape[2]:
            return np.empty((*self.rows[kind].shape, 0, self.unit.shape[1]))
        widths = domain.stretch(self.unit) * lattice.width
        return (np.nan_to_num(jacobian) * widths[:, None]).take(self.rows[kind], axis=0)

    @cached_property
    def errors(self) -> Array:
        """(m, K) the largest bound on a value's error among each box's samples."""
        return self._largest(self.samples.value_error, np.concatenate(self.rows))

    def gradient_errors(self, kind: int) -> Array:
        has_jacobian = self.samples.jacobian.shape[2] > 0
        return self._largest(self.samples.gradient_error * has_jacobian, self.rows[kind])

    @property
    def troubled(self) -> Array:
        return np.asarray(self.samples.failed[np.concatenate(self.rows)].any(axis=0))

    @property
    def hopeless(self) -> Array:
        return np.asarray(self.samples.failed[self.own].all(axis=0))

    def joined(self, other: "Readings") -> "Readings":
        shifted = [rows + len(self.samples) for rows in other.rows]
        return Readings(
            Samples.join([self.samples, other.samples]),
            np.r_[self.unit, other.unit],
            self.rows + shifted,
            np.r_[self.own, other.own + len(self.samples)],
        )

    def _largest(self, bounds: Array, rows: Array) -> Array:
        largest = np.zeros((rows.shape[1], self._functions.shape[1]))
        if bounds.any():
            largest[:, : bounds.shape[1]] = np.nan_to_num(bounds).take(rows, axis=0).max(axis=0)
        return largest


def read(ask: Ask, *kinds: tuple[Array, bool]) -> Readings:
    """Each kind is (s, m, n) points and whether they need a Jacobian. The first two lie in the box."""
    unit, where = distinct(np.concatenate([points for points, _ in kinds]))
    rows = np.split(where, np.cumsum([len(points) for points, _ in kinds])[:-1])
    jacobian = np.zeros(len(unit), bool)
    for part, (_, wanted) in zip(rows, kinds, strict=True):
        jacobian[part] |= wanted
    return Readings(ask(unit, jacobian), unit, rows, np.concatenate(rows[:2]))


def slope_sources(traits: Traits) -> tuple[int, bool]:
    """How many functions come with gradients, and whether any is left that needs differences."""
    exact = traits.k * traits.has_jacobian
    return exact, exact < traits.k + len(traits.equality)


def frame(domain: Domain, boxes: Cover) -> tuple[Array, Array, Array]:
    """(m, n) the boxes' widths in the user's units, at most, and which lower and upper bounds they touch."""
    lattice = boxes.lattice
    widths = domain.stretch((boxes.cells + 1) * lattice.width) * lattice.width
    return widths, boxes.cells == 0, boxes.cells == lattice.size - 1
