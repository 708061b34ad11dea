"""The map between the unit cube of the free variables and the user's own units."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import count, takewhile
from typing import Any

import numpy as np

from moidist.errors import InputError

from .choices import Choice, Options, place_of
from .columns import Array
from .discrete import Catalogue, Discrete, WholeNumbers

WHOLE = "int"
Allowed = str | tuple[float, ...] | None  # `WHOLE`, a catalogue, or None for any value
LARGEST_WHOLE = 1e15  # about where every float becomes a whole number


def entries_of(vector: str, names: Sequence[str]) -> list[str]:
    """Return the names of a vector's entries, in order, from among those of all variables."""
    known = set(names)
    return list(takewhile(known.__contains__, (f"{vector}[{i}]" for i in count())))


@dataclass(frozen=True)
class Domain:
    """Named variables between bounds. One whose bounds are equal is fixed and has no axis.

    A point `x` has an entry for each variable, in the user's units. A point `unit` has one for
    each of the n axes, between 0 and 1.
    """

    names: tuple[str, ...]
    low: tuple[float, ...]
    high: tuple[float, ...]
    log: tuple[bool, ...]  # bisected in its logarithm
    allowed: tuple[Allowed, ...] = ()  # for each variable, unless all are continuous
    choices: tuple[Options, ...] = ()  # for each variable, unless none is a choice
    vectors: tuple[str, ...] = ()  # their entries are the variables name[0], name[1] and so on

    @cached_property
    def free(self) -> Array:
        """The index of each axis's variable."""
        return np.flatnonzero(np.less(self.low, self.high))

    @property
    def n(self) -> int:
        """The number of axes."""
        return len(self.free)

    @cached_property
    def discrete(self) -> dict[int, Discrete]:
        """The allowed values of the discrete variables, by axis."""
        found: dict[int, Discrete] = {}
        if not self.allowed:
            return found
        for axis, j in enumerate(self.free.tolist()):
            values = self.allowed[j]
            if isinstance(values, tuple):
                found[axis] = Catalogue(values, self.log[j])
            elif values == WHOLE:
                found[axis] = WholeNumbers(self.low[j], self.high[j])
        return found

    @cached_property
    def continuous(self) -> Array:
        """Which of the n axes are continuous."""
        return np.array([axis not in self.discrete for axis in range(self.n)])

    @cached_property
    def choice_at(self) -> dict[int, Choice]:
        """The choices, by the index of their variable."""
        return {j: Choice(self.names[j], own) for j, own in enumerate(self.choices) if own}

    @cached_property
    def unordered(self) -> tuple[int, ...]:
        """The number of labels on each axis. It is empty if no variable is a choice."""
        if not self.choices:
            return ()
        return tuple(len(self.choices[j]) for j in self.free)

    @cached_property
    def whole(self) -> tuple[bool, ...]:
        """Whether all the values of each variable are whole numbers."""
        if not self.allowed:
            return (False,) * len(self.names)
        return tuple(map(_are_whole, self.allowed))

    @cached_property
    def span(self) -> Array:
        """The length of each axis in the user's units, or in their natural logarithm."""
        low, high, log = self._axes
        span = high - low
        span[log] = np.log(high[log] / low[log])
        return span

    @cached_property
    def _bounds(self) -> tuple[Array, Array]:
        """The bounds of all variables as arrays, which take long to make of thousands."""
        return np.array(self.low), np.array(self.high)

    @cached_property
    def _axes(self) -> tuple[Array, Array, Array]:
        """The lower and the upper bound of each axis, and the indices of the logarithmic axes."""
        low, high = self._bounds
        is_log = np.array(self.log)[self.free]
        return low[self.free], high[self.free], np.flatnonzero(is_log)

    def labelled(self, x: Array) -> Array:
        """Return points as users see them: with a choice, in an array of objects with its labels."""
        if not self.choices:
            return x
        points = x.astype(object)
        for j, choice in self.choice_at.items():
            points[..., j] = np.array(choice.labels, object)[x[..., j].astype(int)]
        return points

    def numbered(self, points: Any) -> Array:
        """Return one point or a row of several, as a user gives them, with numbers for labels."""
        n = len(self.names)
        try:
            x = np.array(points, object if self.choices else float)
            if x.ndim not in (1, 2) or x.shape[-1] != n:
                raise InputError(f"points must have shape (m, {n}), one per row, not {x.shape}.")
            for j, choice in self.choice_at.items():
                x[..., j] = _places(x[..., j], choice)
            return x.astype(float, copy=False)
        except InputError:
            raise
        except (TypeError, ValueError):
            raise InputError(
                f"points must be numbers, {n} in each row, not {points!r:.80}."
            ) from None

    def place(self, unit: Array) -> Array:
        """Return points of the unit cube in the user's units: allowed, and exact on the bounds."""
        low, high, log = self._axes
        moving = low + unit * self.span
        if len(log):
            moving[..., log] = low[log] * _portable_exp(unit[..., log] * self.span[log])
        np.minimum(moving, high, out=moving)
        np.copyto(moving, high, where=unit >= 1)
        for j, axis in self.discrete.items():
            moving[..., j] = axis.value(axis.nearest(unit[..., j]))
        if self.n == len(self.names):
            return moving
        x = np.tile(self._bounds[0], (*unit.shape[:-1], 1))
        x[..., self.free] = moving
        return x

    def unit(self, x: Array) -> Array:
        """Return points in the user's units as points of the unit cube: the inverse of `place`."""
        low, _, log = self._axes
        moving = x[..., self.free]
        distance = moving - low
        distance[..., log] = np.log(moving[..., log] / low[log])
        unit = distance / self.span
        for j, axis in self.discrete.items():
            unit[..., j] = axis.unit(axis.index(moving[..., j]))
        return unit

    def clipped_unit(self, x: Array) -> Array:
        """Return `unit` of points within the bounds, which rounding must not take out of the cube."""
        return np.clip(self.unit(x), 0, 1)

    def snapped(self, unit: Array) -> Array:
        """Return points of the unit cube with each discrete variable at its nearest allowed value."""
        if not self.discrete:
            return unit
        unit = unit.copy()
        for j, axis in self.discrete.items():
            unit[..., j] = axis.unit(axis.nearest(unit[..., j]))
        return unit

    def stretch(self, unit: Array) -> Array:
        """Return dx/du along each axis at these points. It never falls as u grows."""
        low, _, log = self._axes
        stretch = np.broadcast_to(self.span, unit.shape)
        if len(log):
            stretch = stretch.copy()
            stretch[..., log] *= low[log] * np.exp(unit[..., log] * self.span[log])
        return stretch

    def holds(self, x: Array) -> Array:
        """Return which points lie within the bounds, and have allowed values only."""
        low, high = self._bounds
        held = ((x >= low) & (x <= high)).all(axis=-1)
        for j, axis in self.discrete.items():
            values = x[..., self.free[j]]
            held &= axis.value(axis.index(values)) == values
        return np.asarray(held)

    def named(self, x: Array) -> dict[str, Any]:
        """Return one point by its variables' names, with whole numbers and labels as such."""
        values = zip(self.names, np.asarray(x, float).tolist(), self.whole, strict=True)
        point = {name: round(value) if whole else value for name, value, whole in values}
        for j, choice in self.choice_at.items():
            point[choice.name] = choice.labels[int(x[j])]
        return point

    def describe(self, x: Array, spec: str = "") -> str:
        """Return one point as text, at full precision unless `spec` gives a format."""
        parts = []
        for name, value in self.named(x).items():
            is_label = isinstance(value, str | bool)
            parts.append(f"{name}={value}" if is_label else f"{name}={value:{spec}}")
        return ", ".join(parts)


def spacing(unordered: tuple[int, ...]) -> Array | float:
    """Return factors for the axes that put points with other labels beyond all with the same.

    `unordered` is the domain's. Neighbouring labels end up two diagonals of the cube apart.
    """
    if not unordered:
        return 1.0
    diagonal = np.sqrt(len(unordered))
    gaps = np.array(unordered) - 1
    return np.maximum(2 * diagonal * gaps, 1)


def _portable_exp(exponents: Array) -> Array:
    """Return exp of each entry, without NumPy's, whose last bit depends on the processor.

    That matters because a point identifies its evaluation.
    """
    distinct, where = np.unique(exponents, return_inverse=True)
    powers = np.array([math.exp(exponent) for exponent in distinct.tolist()])
    return powers[where].reshape(exponents.shape)


def _are_whole(allowed: Allowed) -> bool:
    """Return whether a variable may only take whole numbers."""
    if isinstance(allowed, tuple):
        return all(value % 1 == 0 and abs(value) <= LARGEST_WHOLE for value in allowed)
    return allowed == WHOLE


def _places(labels: Array, choice: Choice) -> Array:
    """Return the place of each of an array of labels among those of the choice."""
    try:
        places = [place_of(label, choice.labels, choice.name) for label in labels.ravel()]
    except ValueError as error:
        raise InputError(str(error)) from None
    return np.reshape(places, labels.shape)


def by_entry(domain: Domain, given: Mapping[str, Any]) -> dict[str, Any]:
    """Return a mapping by name, in which a vector's item goes to each entry that has none of its own."""
    found: dict[str, Any] = {}
    for name, item in given.items():
        names = entries_of(name, domain.names) if name in domain.vectors else [name]
        found |= {each: given.get(each, item) for each in names}
    return found
