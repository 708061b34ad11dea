"""Choosing one design. Objectives are scaled by their range on the front, so units do not matter."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from moidist.errors import InputError, printable, suggestion
from moidist.formulas.limits import ends, numbers_named
from moidist.methods.selection.dominance import is_penalty, undominated
from moidist.space.choices import place_of
from moidist.space.columns import Array
from moidist.space.region import ROUNDING
from moidist.study.snapshot import Snapshot
from moidist.support.arguments import sane
from moidist.support.wording import aligned, unused


@dataclass(frozen=True, eq=False)
class Design:
    """One evaluated point: row `index` of the result's `x`, `f` and `value_error`."""

    index: int
    x: Array
    f: Array
    value_error: Array
    extras: dict[str, Any]
    variable_names: tuple[str, ...]
    objective_names: tuple[str, ...]
    _variables: dict[str, Any]

    def to_dict(self) -> dict[str, Any]:
        """Its variables, objectives, error bounds and extras by name, as JSON can hold them."""
        return {
            "variables": dict(self._variables),
            "objectives": dict(zip(self.objective_names, self.f.tolist(), strict=True)),
            "value_error": dict(zip(self.objective_names, self.value_error.tolist(), strict=True)),
            "extras": self.extras,
        }

    def __repr__(self) -> str:
        texts = {name: str(value) for name, value in self._variables.items()}
        for name, value, error in zip(self.objective_names, self.f, self.value_error, strict=True):
            texts[unused(name, texts)] = f"{value:.8g}" + (f" +/- {error:.2g}" if error else "")
        for name, value in self.extras.items():
            texts[unused(name, texts)] = _briefly(value)
        return aligned(texts)


def _briefly(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.8g}"
    if (
        isinstance(value, list | np.ndarray)
        and all(isinstance(v, Real) for v in value)
        and len(value) > 4
    ):
        return f"{len(value):,} values from {min(value):.6g} to {max(value):.6g}"
    return printable(str(value), 200)


def pick(
    result: Snapshot,
    weights: Any,
    reference: Any,
    limits: Mapping[str, Any] | None,
    shortfall: Callable[[Array], str] | None = None,
) -> Design:
    """`shortfall` says why a design will not do under tolerances, if it will not."""
    if weights is not None and reference is not None:
        raise InputError("Give weights or a reference point, not both.")
    if not len(result.x):
        raise InputError(f"There is no design to pick. {result.ending.message}")
    signs = result.formulas.signs
    values = result.f * signs
    rows = np.flatnonzero(meeting(result, limits or {}))
    rows = rows[undominated(values[rows], np.zeros_like(values[rows]))]
    # A penalty is a design, if none beats it, but neither an option nor a measure of the others.
    real = ~is_penalty(values, least=1)
    rows = rows[real[rows]] if real[rows].any() else rows
    whole = values[real][undominated(values[real], np.zeros_like(values[real]))]
    scale = np.where(np.ptp(whole, axis=0) > 0, np.ptp(whole, axis=0), np.inf)
    unlimited = [name not in (limits or {}) for name in result.formulas.objective_names]

    if weights is not None:
        shares = per_objective(result, "weights", weights, default=0.0)
        if (shares < 0).any() or not shares.any():
            raise InputError(f"weights must not be negative, nor all zero: {weights!r}.")
        scores = (values[rows] / scale) @ shares
    elif reference is not None:
        misses = (values[rows] - per_objective(result, "reference", reference) * signs) / scale
        scores = misses[:, np.isfinite(scale)].max(axis=1, initial=-1e9) + 1e-6 * misses.sum(axis=1)
    else:
        scores = _knee(values[rows][:, unlimited] if any(unlimited) else values[rows])
    ranked = rows[scores.argsort(kind="stable")].tolist()
    i = next((row for row in ranked if not (shortfall and shortfall(result.x[row]))), None)
    if i is None:
        raise InputError(
            f"No design keeps its limits within these tolerances: at the first choice, "
            f"{shortfall and shortfall(result.x[ranked[0]])}. Ease them; or tighten the problem's limit "
            "by that much, and solve again with reuse."
        )
    found = (
        result.domain.labelled(result.x[i].copy()),
        result.f[i].copy(),
        result.value_error[i].copy(),
        result.extras[i],
    )
    names = result.domain.names, result.formulas.objective_names
    return Design(i, *found, *names, result.domain.named(result.x[i]))


def per_objective(result: Snapshot, what: str, given: Any, default: float = np.nan) -> Array:
    """k numbers, from a list or from a mapping by name."""
    names = result.formulas.objective_names
    if isinstance(sane(what, given), Mapping):
        for name in given:
            if name not in names:
                raise InputError(
                    f"{what}: there is no objective {name!r}. {suggestion(name, names)}"
                )
        given = [given.get(name, default) for name in names]
    numbers = np.atleast_1d(np.asarray(given, object))
    if numbers.shape != (len(names),) or not all(
        isinstance(v, Real) and np.isfinite(float(v)) for v in numbers
    ):
        raise InputError(f"{what} needs a number for each of {', '.join(names)}.")
    return numbers.astype(float)


def _knee(values: Array) -> Array:
    """How little the front bulges towards the ideal point; if it does not, how far that point is."""
    extent = np.ptp(values, axis=0)
    scaled = (values - values.min(axis=0)) / np.where(extent > 0, extent, np.inf)
    total = scaled.sum(axis=1)
    bulges = total.min() < total[scaled.argmin(axis=0)].min() - 0.02
    return np.asarray(total if bulges else scaled.max(axis=1) + 1e-6 * total)


def meeting(result: Snapshot, limits: Mapping[str, Any]) -> Array:
    """Limits must hold whatever the errors are."""
    inside = np.ones(len(result.x), bool)
    choices = {choice.name: j for j, choice in result.domain.choice_at.items()}
    for name, limit in limits.items():
        if name in choices:
            inside &= np.isin(
                result.x[:, choices[name]], allowed_places(result, choices[name], limit)
            )
            if not inside.any():
                raise InputError(
                    f"No design that is left has {limit!r} as its {name}. Allow another."
                )
            continue
        (values, errors), (low, high) = _named(result, name), stated_ends(result, name, limit)
        rounding = ROUNDING * np.abs(values) * bool(result.domain.discrete)  # as in `is_residue`
        meets = (values - errors + rounding >= low) & (values + errors - rounding <= high)
        if not (inside & meets).any():
            sides = (("at least", low), ("at most", high))
            wanted = " and ".join(f"{word} {end:g}" for word, end in sides if np.isfinite(end))
            least, most = np.fmin.reduce(values[inside]), np.fmax.reduce(values[inside])
            raise InputError(
                f"No design is sure to keep {name} {wanted}: those that are left "
                f"have {least:.6g} to {most:.6g}. Ease the limits."
            )
        inside &= meets
    return inside


def stated_ends(result: Snapshot, name: str, limit: Any) -> tuple[float, float]:
    objectives = result.formulas.objective_names
    if name in result.domain.names and isinstance(limit, Real):
        raise InputError(f"The limit on {name} must be (low, high), with None for no end.")
    maximised = name in objectives and result.formulas.signs[objectives.index(name)] < 0
    return ends(name, limit, bool(maximised))


def allowed_places(result: Snapshot, j: int, given: Any) -> list[int]:
    """Of one label or several."""
    choice = result.domain.choice_at[j]
    try:
        listed = given if isinstance(given, list | tuple | set) else [given]
        return [place_of(label, choice.labels, choice.name) for label in listed]
    except ValueError as error:
        raise InputError(f"limits: {error}") from None


def _named(result: Snapshot, name: str) -> tuple[Array, Array | float]:
    """The designs' values of that name, and their errors."""
    objectives, variables = result.formulas.objective_names, result.domain.names
    if name in objectives:
        i = objectives.index(name)
        return result.f[:, i], result.value_error[:, i]
    if name in variables:
        return result.x[:, variables.index(name)], 0.0
    values = numbers_named(result.extras, name) if isinstance(name, str) else np.array([np.nan])
    if np.isnan(values).all():
        numeric = (key for key, value in result.extras[0].items() if isinstance(value, Real))
        known = [*objectives, *variables, *numeric]
        raise InputError(f"limits: there is nothing named {name!r}. {suggestion(name, known)}")
    return values, 0.0
