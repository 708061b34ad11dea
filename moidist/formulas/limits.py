"""Limits on named outputs: constraints of a problem, and conditions of `pick`."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from moidist.errors import InputError
from moidist.space.columns import Array
from moidist.support.arguments import sane

from .constraints import Constraint

# By name: one number, (low, high) with None for an open end, or {"min": low, "max": high}.
Limits = Mapping[str, float | Sequence[float | None] | Mapping[str, float]]


@dataclass(frozen=True)
class Limit:
    """One end of a range: sign * (output - value) <= 0, or == 0, for each entry of the output."""

    name: str
    sign: int
    value: float
    objective: int  # which one it is on; -1 for an extra
    equality: bool = False

    def __str__(self) -> str:
        if self.equality:
            return f"{self.name} == {self.value:g}"
        return f"{self.name} {'<=' if self.sign > 0 else '>='} {self.value:g}"

    @property
    def worst_entry(self) -> str:
        """The formula for the entry of an array that comes nearest to breaking this limit."""
        return f"{'max' if self.sign > 0 else 'min'}({self.name})"

    @property
    def constraint(self) -> Constraint:
        """This limit as the one kind of constraint, whose other end is open unless it is an equality."""
        low = self.value if self.sign < 0 or self.equality else -np.inf
        high = self.value if self.sign > 0 else np.inf
        return Constraint(self.name, np.array([low]), np.array([high]))

    def excess(self, output: Array, error: Array | float = 0.0) -> Array:
        """By how much the output may be beyond the limit, if it is off by up to `error`."""
        return self.sign * (output - self.value) + error


@dataclass(frozen=True)
class Both:
    """Two limits on one output, each as a user states it, which must both be kept."""

    first: Any
    second: Any


def ends(name: str, limit: Any, maximised: bool) -> tuple[float, float]:
    """The lower and upper end of a limit as a user states it. An open end is infinite.

    One number is the worst acceptable value: the most, unless the output is maximised.
    """
    if isinstance(limit, Both):
        first_low, first_high = ends(name, limit.first, maximised)
        second_low, second_high = ends(name, limit.second, maximised)
        return max(first_low, second_low), min(first_high, second_high)
    given = sane(f"The limit on {name}", limit)
    if isinstance(limit, Mapping) and limit and limit.keys() <= {"min", "max"}:
        limit = (limit.get("min"), limit.get("max"))
    elif isinstance(limit, Real):
        limit = (limit, None) if maximised else (None, limit)
    elif isinstance(limit, np.ndarray):
        limit = limit.tolist()
    match limit:
        case [Real() | None as low, Real() | None as high] if bool not in (type(low), type(high)):
            least = -np.inf if low is None else float(low)
            most = np.inf if high is None else float(high)
            if not np.isnan([least, most]).any():
                return least, most
    raise InputError(
        f"The limit on {name} must be a number, (low, high) with None for no end, or "
        f"{{'min': low, 'max': high}}; not {given!r}."
    )


def as_limits(
    given: Any, objectives: Sequence[str] | None, maximize: Array, variables: Sequence[str] = ()
) -> tuple[Limit, ...]:
    """A problem's limits from what the user gave, ordered by name."""
    if given is None:
        return ()
    if not isinstance(given, Mapping) or not all(isinstance(name, str) for name in given):
        raise InputError(
            f'limits must be by name, such as {{"stress": (None, 150)}}, not {given!r}.'
        )
    limits = []
    for name in sorted(given):
        if name in variables:
            raise InputError(
                f"{name} is a variable, and limits are for outputs. Narrow its bounds."
            )
        objective = _objective(name, objectives)
        maximised = objective >= 0 and bool(np.resize(maximize, objective + 1)[objective])
        low, high = ends(name, given[name], maximised)
        if low > high or (low == high and np.isinf(low)):
            raise InputError(
                f"The limit on {name} leaves no range: from {low:g} to {high:g}. Give the lower end "
                "first."
            )
        if low == high and objective >= 0:
            raise InputError(
                f"The limit on {name} fixes it at {low:g}, so it is no objective any more. Take it "
                "out of objective_names, or give it a range."
            )
        if low == high:
            limits.append(Limit(name, 1, high, objective, equality=True))
            continue
        limits += limits_between(name, low, high, objective)
    return tuple(limits)


def limits_between(name: str, low: float, high: float, objective: int = -1) -> list[Limit]:
    """A limit for each finite end, the upper one first."""
    sides = ((1, high), (-1, low))
    return [Limit(name, sign, end, objective) for sign, end in sides if np.isfinite(end)]


def spelling_in(extras: Iterable[Mapping[str, Any] | None], name: str) -> str:
    """The key under which the extras hold this name. A program may have changed its case."""
    spellings = {key for row in extras for key in row or () if key.lower() == name.lower()}
    return spellings.pop() if len(spellings) == 1 else name


def arrays_named(extras: Iterable[Mapping[str, Any] | None], name: str) -> list[Array | None]:
    """One extra of many points, each as a flat array; None where it is not numbers."""
    rows = [row or {} for row in extras]
    key = spelling_in(rows, name)
    return [_flat_numbers(row.get(key)) for row in rows]


def numbers_named(extras: Iterable[Mapping[str, Any] | None], name: str) -> Array:
    """One extra of many points as an (m,) array, with NaN where it is not one number."""
    found = arrays_named(extras, name)
    return np.array([np.nan if a is None or len(a) != 1 else a[0] for a in found], float)


def _flat_numbers(value: Any) -> Array | None:
    entries = np.array(value, object).ravel()
    # By their types, as asking each of a million entries takes seconds.
    are_numbers = all(issubclass(kind, Real) for kind in set(map(type, entries)))
    return entries.astype(float) if are_numbers else None


def _objective(name: str, objectives: Sequence[str] | None) -> int:
    """The position of the objective of this name, or -1. Unnamed ones are f1, f2 and so on."""
    if objectives is None:
        return int(name[1:]) - 1 if re.fullmatch(r"f[1-9]\d?", name) else -1
    return objectives.index(name) if name in objectives else -1
