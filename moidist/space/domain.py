"""The map between the unit cube of the free variables and the user's own units."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from moidist.errors import InputError

from .choices import Choice, Options, place_of
from .columns import Array
from .discrete import Catalogue, Discrete, WholeNumbers

WHOLE = "int"
Allowed = str | tuple[float, ...] | None  # `WHOLE`, a catalogue, or None for any value


@dataclass(frozen=True)
class Domain:
    """Named variables between bounds. One whose bounds are equal is fixed and has no axis."""

    names: tuple[str, ...]
    low: tuple[float, ...]
    high: tuple[float, ...]
    log: tuple[bool, ...]  # bisected in its logarithm
    allowed: tuple[Allowed, ...] = ()  # for each variable, unless all are continuous
    choices: tuple[Options, ...] = ()  # for each variable, unless none is a choice

    @cached_property
    def free(self) -> Array:
        return np.flatnonzero(np.less(self.low, self.high))

    @property
    def n(self) -> int:
        return len(self.free)

    @cached_property
    def discrete(self) -> dict[int, Discrete]:
        """By axis."""
        found: dict[int, Discrete] = {}
        for axis, j in enumerate(self.free.tolist() if self.allowed else ()):
            if isinstance(values := self.allowed[j], tuple):
                found[axis] = Catalogue(values, self.log[j])
            elif values == WHOLE:
                found[axis] = WholeNumbers(self.low[j], self.high[j])
        return found

    @cached_property
    def continuous(self) -> Array:
        """(n,) bool"""
        return np.array([axis not in self.discrete for axis in range(self.n)])

    @cached_property
    def choice_at(self) -> dict[int, Choice]:
        """By variable."""
        return {j: Choice(self.names[j], own) for j, own in enumerate(self.choices) if own}

    @cached_property
    def unordered(self) -> tuple[int, ...]:
        """For each axis, how many labels it has; nothing if none is a choice."""
        return tuple(len(self.choices[j]) for j in self.free if self.choices)

    def labelled(self, x: Array) -> Array:
        """As users see points: with a choice among the variables, in an array of objects."""
        if not self.choices:
            return x
        points = x.astype(object)
        for j, choice in self.choice_at.items():
            points[..., j] = np.array(choice.labels, object)[x[..., j].astype(int)]
        return points

    def numbered(self, points: Any) -> Array:
        """The inverse of `labelled`, for (n,) or (m, n) points as a user gives them."""
        n = len(self.names)
        try:
            x = np.array(points, object if self.choices else float)
            if x.ndim not in (1, 2) or x.shape[-1] != n:
                raise InputError(f"points must have shape (m, {n}), one per row, not {x.shape}.")
            for j, choice in self.choice_at.items():
                try:
                    places = [place_of(v, choice.labels, choice.name) for v in x[..., j].ravel()]
                except ValueError as error:
                    raise InputError(str(error)) from None
                x[..., j] = np.reshape(places, x.shape[:-1])
            return x.astype(float, copy=False)
        except InputError:
            raise
        except (TypeError, ValueError):
            raise InputError(
                f"points must be numbers, {n} in each row, not {points!r:.80}."
            ) from None

    @cached_property
    def whole(self) -> tuple[bool, ...]:
        """For each variable, whether all its values are whole numbers."""
        return tuple(
            values == WHOLE
            or (isinstance(values, tuple) and not any(v % 1 or abs(v) > 1e15 for v in values))
            for values in self.allowed or [None] * len(self.names)
        )

    @cached_property
    def _axes(self) -> tuple[Array, Array, Array]:
        low, high, log = (np.array(values)[self.free] for values in (self.low, self.high, self.log))
        return low, high, np.flatnonzero(log)

    @cached_property
    def span(self) -> Array:
        """The length of each axis in the user's units, or in their natural logarithm."""
        low, high, log = self._axes
        span = high - low
        span[log] = np.log(high[log] / low[log])
        return span

    def place(self, unit: Array) -> Array:
        """Points of the unit cube in the user's units: always allowed, and exact on the bounds."""
        low, high, log = self._axes
        moving = low + unit * self.span
        for j in log:
            # Not NumPy's exp, whose last bit depends on the processor: points identify evaluations.
            distinct, where = np.unique(unit[..., j], return_inverse=True)
            placed = np.array([low[j] * math.exp(u * self.span[j]) for u in distinct])
            moving[..., j] = placed[where]
        np.minimum(moving, high, out=moving)
        np.copyto(moving, high, where=unit >= 1)
        for j, axis in self.discrete.items():
            moving[..., j] = axis.value(axis.nearest(unit[..., j]))
        if self.n == len(self.names):
            return moving
        x = np.tile(np.array(self.low), (*unit.shape[:-1], 1))
        x[..., self.free] = moving
        return x

    def unit(self, x: Array) -> Array:
        low, _, log = self._axes
        moving = x[..., self.free]
        distance = moving - low
        distance[..., log] = np.log(moving[..., log] / low[log])
        unit = distance / self.span
        for j, axis in self.discrete.items():
            unit[..., j] = axis.unit(axis.index(moving[..., j]))
        return unit

    def clipped_unit(self, x: Array) -> Array:
        """For points within the bounds, which rounding must not take out of the cube."""
        return np.clip(self.unit(x), 0, 1)

    def snapped(self, unit: Array) -> Array:
        """With each discrete variable at its nearest allowed value."""
        unit = unit.copy() if self.discrete else unit
        for j, axis in self.discrete.items():
            unit[..., j] = axis.unit(axis.nearest(unit[..., j]))
        return unit

    def stretch(self, unit: Array) -> Array:
        """dx/du along each axis at these points. It never falls as u grows."""
        low, _, log = self._axes
        stretch = np.broadcast_to(self.span, unit.shape)
        if len(log):
            stretch = stretch.copy()
            stretch[..., log] *= low[log] * np.exp(unit[..., log] * self.span[log])
        return stretch

    def holds(self, x: Array) -> Array:
        held = ((x >= self.low) & (x <= self.high)).all(axis=-1)
        for j, axis in self.discrete.items():
            held &= axis.value(axis.index(values := x[..., self.free[j]])) == values
        return np.asarray(held)

    def named(self, x: Array) -> dict[str, Any]:
        """One point, with whole numbers and labels as such."""
        values = zip(self.names, np.asarray(x, float).tolist(), self.whole, strict=True)
        point = {name: round(value) if whole else value for name, value, whole in values}
        return point | {c.name: c.labels[int(x[j])] for j, c in self.choice_at.items()}

    def describe(self, x: Array, spec: str = "") -> str:
        """At full precision, unless a format is given."""
        values = self.named(x).items()
        return ", ".join(
            f"{n}={v if isinstance(v, str | bool) else format(v, spec)}" for n, v in values
        )


def spacing(unordered: tuple[int, ...]) -> Array | float:
    """Factors for the axes, by which all points of other labels are farther off than any of one."""
    if not unordered:
        return 1.0
    return np.maximum(2 * np.sqrt(len(unordered)) * (np.array(unordered) - 1), 1)
