"""Asking for sample points that boxes share, and arranging the answers box by box."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from moidist.formulas.samples import AnswerForm, Samples
from moidist.methods.selection.findings import Ask, Setting
from moidist.space.columns import Array
from moidist.space.extent import Extent
from moidist.space.points import distinct

STENCIL, PROBE, BEYOND = range(3)  # the kinds of point that a box is read at, in this order


@dataclass
class BoxSamples:
    """The model's answers for a chunk, each point once, and which of them belong to each box.

    A *slot* is one sample of one box. What is unknown reads as zero here; a box is never judged by
    a function with such a value.
    """

    samples: Samples
    unit: Array  # their points in the unit cube
    constraint_errors: Array
    real: Array  # which of `samples` are the model's own answers, and not estimates
    rows: list[Array]  # for each kind of point, (s, m) rows in `samples`
    needs_jacobian: Array  # for each s of all kinds
    own: Array  # (s, m) the rows of the real points that lie in the box

    @cached_property
    def slots(self) -> Array:
        """The (s, m) rows of all kinds."""
        return np.concatenate(self.rows)

    @cached_property
    def _values(self) -> Array:
        """The K values of each sample."""
        return np.nan_to_num(function_values(self.samples))

    @property
    def answers(self) -> Samples:
        """The samples, with the estimates among them as failed."""
        if self.real.all():
            return self.samples
        return replace(self.samples, f=np.where(self.real[:, None], self.samples.f, np.nan))

    def values(self, kind: int) -> Array:
        """Return the (s, m, K) values at one kind of point."""
        return self._values.take(self.rows[kind], axis=0)

    def gradients(self, kind: int, extent: Extent) -> Array:
        """Return the (s, m, k, n) gradients per box width; k is 0 if the model has no Jacobian."""
        jacobian = self.samples.jacobian
        if not jacobian.shape[2]:
            return np.empty((*self.rows[kind].shape, 0, self.unit.shape[1]))
        in_unit_cube = np.nan_to_num(jacobian) * extent.domain.stretch(self.unit)[:, None]
        return in_unit_cube.take(self.rows[kind], axis=0) * extent.width[:, None]

    def displacement(self, stencil: Array, extent: Extent) -> Array:
        """Return how far off a bound each box's stencil had to be moved, as (m, 1) box widths."""
        moved = np.zeros((stencil.shape[1], 1))
        if self.samples.failed.any():
            shifts = extent.offsets(self.unit[self.rows[STENCIL]]) - extent.offsets(stencil)
            moved[:, 0] = np.abs(shifts[..., extent.domain.continuous]).max(axis=(0, 2), initial=0)
        return moved

    @cached_property
    def errors(self) -> Array:
        """The (m, K) largest bound on a value's error among each box's samples."""
        return self._largest(np.c_[self.samples.value_error, self.constraint_errors], self.slots)

    def gradient_errors(self, kind: int) -> Array:
        """Return the (m, K) largest bound on a gradient's error; zero for a function without one."""
        bounds = self.samples.gradient_error
        has_jacobian = self.samples.jacobian.shape[2] > 0
        return self._largest(bounds if has_jacobian else bounds[:, :0], self.rows[kind])

    @cached_property
    def unknown(self) -> Array:
        """Which (m, K) functions lack a value. A constraint may have one where the model failed."""
        if not self.samples.failed.any():
            return np.zeros((self.slots.shape[1], self._values.shape[1]), bool)
        is_missing = np.isnan(function_values(self.samples))
        return np.asarray(is_missing[self.slots].any(axis=0))

    @property
    def some_failed(self) -> Array:
        """Which boxes have a failed sample without a substitute."""
        return self.unknown[:, 0]

    @property
    def all_failed(self) -> Array:
        """Which boxes hold no point at which the model answered."""
        return np.asarray(self.samples.failed[self.own].all(axis=0))

    def joined(self, other: "BoxSamples") -> "BoxSamples":
        """Return these samples with more of the same boxes, whose kinds come after these."""
        first_row = len(self.samples)
        return BoxSamples(
            samples=Samples.join([self.samples, other.samples]),
            unit=np.r_[self.unit, other.unit],
            constraint_errors=np.r_[self.constraint_errors, other.constraint_errors],
            real=np.r_[self.real, other.real],
            rows=self.rows + [rows + first_row for rows in other.rows],
            needs_jacobian=np.r_[self.needs_jacobian, other.needs_jacobian],
            own=np.r_[self.own, other.own + first_row],
        )

    def substituted(
        self, slots: Array, samples: Samples, unit: Array, constraint_errors: Array, real: bool
    ) -> "BoxSamples":
        """Return these samples with new ones in some slots, given as (2, p) indices into `slots`."""
        if not len(samples):
            return self
        new_rows = len(self.samples) + np.arange(len(samples))
        rows = self.slots.copy()
        rows[*slots] = new_rows
        own = self.own.copy()
        if real:
            is_own = slots[0] < len(own)
            own[*slots[:, is_own]] = new_rows[is_own]
        return BoxSamples(
            samples=Samples.join([self.samples, samples]),
            unit=np.r_[self.unit, unit],
            constraint_errors=np.r_[self.constraint_errors, constraint_errors],
            real=np.r_[self.real, np.full(len(samples), real)],
            rows=_split(rows, [len(of_kind) for of_kind in self.rows]),
            needs_jacobian=self.needs_jacobian,
            own=own,
        )

    def _largest(self, bounds: Array, rows: Array) -> Array:
        """Return the (m, K) largest of the bounds at (s, m) rows; zero beyond their columns."""
        largest = np.zeros((rows.shape[1], self._values.shape[1]))
        if bounds.any():
            largest[:, : bounds.shape[1]] = np.nan_to_num(bounds).take(rows, axis=0).max(axis=0)
        return largest


def read(setting: Setting, ask: Ask, *kinds: tuple[Array, bool]) -> BoxSamples:
    """Ask the model for several kinds of point in one question, with each distinct point once.

    Each kind is (s, m, n) points and whether they need a Jacobian. The first two lie in the box.
    """
    sizes = [len(points) for points, _ in kinds]
    needs_jacobian = np.repeat([needs for _, needs in kinds], sizes)
    all_points = np.concatenate([points for points, _ in kinds])
    unit, slots = distinct(setting.domain.snapped(all_points))
    jacobian = np.zeros(len(unit), bool)
    jacobian[slots[needs_jacobian]] = True
    samples = ask(unit, jacobian)
    rows = _split(slots, sizes)
    return BoxSamples(
        samples=samples,
        unit=unit,
        constraint_errors=samples.constraint_errors(setting.answer_form),
        real=np.ones(len(unit), bool),
        rows=rows,
        needs_jacobian=needs_jacobian,
        own=np.concatenate(rows[:2]),
    )


def function_values(samples: Samples) -> Array:
    """Return the K values of each sample: its objectives, and then its constraints."""
    return np.concatenate([samples.f, samples.constraints], axis=1)


def slope_sources(answer_form: AnswerForm) -> tuple[int, bool]:
    """Return how many functions, the first, have gradients, and whether any needs differences."""
    exact = answer_form.k if answer_form.has_jacobian else 0
    return exact, exact < answer_form.k + len(answer_form.equality)


def _split(slots: Array, sizes: list[int]) -> list[Array]:
    """Return the (s, m) rows of all kinds as an array for each kind, with so many points."""
    return np.split(slots, np.cumsum(sizes)[:-1])
