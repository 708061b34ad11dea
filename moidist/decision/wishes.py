"""What a user asks of a design, and which evaluated designs meet it."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from moidist.errors import InputError, suggestion
from moidist.formulas.limits import ends
from moidist.formulas.readings import readings
from moidist.formulas.samples import Designs
from moidist.methods.selection.constants import EQUALITY_TOLERANCE
from moidist.space.choices import place_of
from moidist.space.columns import Array
from moidist.space.domain import by_entry
from moidist.space.region import ROUNDING
from moidist.study.snapshot import Snapshot
from moidist.support.arguments import sane
from moidist.table.headings import Headings
from moidist.table.queries import point_keys
from moidist.table.table import Table
from moidist.table.units import normal_unit

# `ask` has no --reuse, so this names the keys of the study file, which serve both commands.
RESTATE = (
    "To search within these limits, state them in the problem (for a variable, narrow its bounds or "
    "choices), and go on in a new store that reuses this one. In a study file, set `store` and "
    "`reuse` under [solve]; then use `moidist run`, or `moidist ask` if you run the model yourself."
)


def by_name(result: Snapshot, limits: Any) -> Mapping[str, Any]:
    """Return the `limits` argument, checked to be a mapping. One on a vector is on each entry."""
    if limits is None:
        return {}
    if not isinstance(limits, Mapping) or not all(isinstance(name, str) for name in limits):
        raise InputError(f'limits must be by name, such as {{"mass": (600, 750)}}, not {limits!r}.')
    named = {_without_unit(result, given): limit for given, limit in limits.items()}
    if len(named) < len(limits):
        raise InputError(f"limits: write each name in one way only, and not as in {list(limits)}.")
    return by_entry(result.domain, named)


def _without_unit(result: Snapshot, given: str) -> str:
    """Return the name that a heading such as "mass (g)" stands for, and any other text as it is."""
    formulas = result.study.formulas
    units = formulas.units
    if given in (
        *units,
        *result.domain.names,
        *result.formulas.objective_names,
        *formulas.program.texts,
    ):
        return given
    headings = Headings([given], units)
    for name, unit in units.items():
        for match in headings.of(name):
            if match.unit == normal_unit(unit):
                return name
            if match.unit is not None and not match.is_remark:
                raise InputError(f"limits: {name} is in {unit}, and {given!r} is not converted.")
    return given


def designed_value(result: Snapshot, name: str) -> float | None:
    """Return the value at which an equality of the problem holds this output; None if none does."""
    equalities = [limit for limit in result.formulas.limits if limit.equality]
    return next((limit.value for limit in equalities if limit.name == name), None)


def per_objective(result: Snapshot, what: str, given: Any, default: float = np.nan) -> Array:
    """Return a number for each objective, from a list or from a mapping by name."""
    names = result.formulas.objective_names
    if isinstance(sane(what, given), Mapping):
        for name in given:
            if name not in names:
                raise InputError(
                    f"{what}: there is no objective {name!r}. {suggestion(name, names)}"
                )
        given = [given.get(name, default) for name in names]
    numbers = np.atleast_1d(np.asarray(given, object))
    are_finite = all(isinstance(v, Real) and np.isfinite(float(v)) for v in numbers)
    if numbers.shape != (len(names),) or not are_finite:
        raise InputError(f"{what} needs a number for each of {', '.join(names)}.")
    return numbers.astype(float)


def stated_ends(result: Snapshot, name: str, limit: Any) -> tuple[float, float]:
    """Return the lower and upper end of a limit on an objective, an output or a numeric variable."""
    objectives = result.formulas.objective_names
    if name in result.domain.names and isinstance(limit, Real):
        raise InputError(f"The limit on {name} must be (low, high), with None for no end.")
    is_maximised = name in objectives and result.formulas.signs[objectives.index(name)] < 0
    return ends(name, limit, bool(is_maximised))


def is_choice(result: Snapshot, name: str) -> bool:
    """Return whether this is the name of a choice."""
    return any(choice.name == name for choice in result.domain.choice_at.values())


def has_label(result: Snapshot, x: Array, name: str, labels: Any) -> Array:
    """Return which points have this label of a choice, or one of these."""
    j = result.domain.names.index(name)
    listed = labels if isinstance(labels, list | tuple | set) else [labels]
    try:
        places = [place_of(label, result.domain.choice_at[j].labels, name) for label in listed]
    except ValueError as error:
        raise InputError(f"limits: {error}") from None
    return np.isin(x[:, j], places)


def with_designs(result: Snapshot, designs: Designs) -> Snapshot:
    """Return the result as if these evaluations were its designs."""
    return replace(result, stage=replace(result.stage, designs=designs), evaluations=result.runs)


def feasible_evaluations(result: Snapshot) -> Designs:
    """Return the front and all else that is feasible. Of the rest, only what was recorded is known."""
    recorded = result.formulas.designs(result.table, EQUALITY_TOLERANCE)
    return Designs.join([result.stage.designs, without(recorded, result.x)])


def without(designs: Designs, points: Array) -> Designs:
    """Return the designs that are not at one of these points."""
    if not len(points):
        return designs
    excluded = set(point_keys(points))
    return designs[np.array([key not in excluded for key in point_keys(designs.x)], bool)]


def meeting(result: Snapshot, limits: Mapping[str, Any]) -> Array:
    """Return which designs keep the limits whatever their errors are."""
    kept = np.ones(len(result.x), bool)
    for name, limit in limits.items():
        kept &= _meeting(result, name, limit)
    return kept


def require_named(result: Snapshot, limits: Mapping[str, Any]) -> None:
    """Raise an error if a limit is on a name that none of the designs has."""
    for name in limits:
        if name in result.formulas.program.texts:
            continue
        if np.isnan(values_named(result, name)[0]).all():
            extras = with_designs(result, result.stage.designs[:1]).extras[0]
            numeric = [key for key, value in extras.items() if isinstance(value, Real | list)]
            known = [*result.formulas.objective_names, *result.domain.names, *numeric]
            raise InputError(f"limits: there is nothing named {name!r}. {suggestion(name, known)}")


def why_none_meets(result: Snapshot, limits: Mapping[str, Any]) -> str:
    """Return the end of a sentence that begins "No design", on the limit that rules out the last."""
    left = np.ones(len(result.x), bool)
    earlier: list[str] = []
    for name, limit in limits.items():
        meets = _meeting(result, name, limit)
        if not (left & meets).any():
            break
        left &= meets
        earlier.append(name)
    text = f"is sure to keep {_wish_text(result, name, limit)}"
    if earlier:
        text += (
            f" along with the {'limits' if len(earlier) > 1 else 'limit'} on {', '.join(earlier)}"
        )
    if is_choice(result, name):
        return text
    return f"{text}: {_values_text(result, name, left)}"


def lacking(result: Snapshot, name: str) -> Array:
    """Return which designs' evaluations do not hold the outputs that this name needs."""
    program = result.formulas.program
    outputs = program.reads([program.results[name]]) if name in program.texts else [name]
    found = np.zeros(len(result.x), bool)
    for output in outputs:
        found |= np.isnan(values_named(result, output)[0]).any(axis=1)
    return found


def values_named(result: Snapshot, name: str, exact: Sequence[float] = ()) -> tuple[Array, Array]:
    """Return the designs' (m, entries) values of this name, NaN where unknown, and their error bounds.

    Values that are among the `exact` ones are not taken for rounded.
    """
    objectives = result.formulas.objective_names
    if name in objectives:
        column = [objectives.index(name)]
        return result.f[:, column], result.value_error[:, column]
    if name in result.domain.names:
        values = result.x[:, [result.domain.names.index(name)]]
        return values, np.zeros_like(values)
    table, rows = _evaluations(result)
    return readings(result.formulas, table, name, rows, exact)


def _evaluations(result: Snapshot) -> tuple[Table, Array]:
    """Return all evaluations, and each design's row. That is blank if it was too cheap to record."""
    table = result.table.finest
    rows_by_point = {key: row for row, key in enumerate(point_keys(table.x))}
    rows = np.array([rows_by_point.get(key, -1) for key in point_keys(result.x)], int)
    is_missing = rows < 0
    if is_missing.any():
        rows[is_missing] = len(table) + np.arange(is_missing.sum())
        table = Table.join([table, Table.blank(result.x[is_missing])])
    return table, rows


def _meeting(result: Snapshot, name: str, limit: Any) -> Array:
    """Return which designs keep one limit whatever their errors are."""
    if is_choice(result, name):
        return has_label(result, result.x, name, limit)
    low, high = stated_ends(result, name, limit)
    designed = designed_value(result, name)
    if designed is not None and low <= designed <= high:  # each design meets it within a tolerance
        return np.ones(len(result.x), bool)
    # A design that is printed with the very number of a limit is meant to meet it.
    values, errors = values_named(result, name, exact=(low, high))
    # With discrete variables a design cannot step clear of rounding: 0.1 + 0.2 is meant to be 0.3.
    rounding = ROUNDING * np.abs(values) if result.domain.discrete else 0.0
    meets = (values - errors + rounding >= low) & (values + errors - rounding <= high)
    return np.asarray(meets.all(axis=1))


def _wish_text(result: Snapshot, name: str, limit: Any) -> str:
    """Return a limit in words, such as "mass at most 300"."""
    if is_choice(result, name):
        return f"{limit!r} as its {name}"
    sides = zip(("at least", "at most"), stated_ends(result, name, limit), strict=True)
    wanted = " and ".join(f"{words} {end:g}" for words, end in sides if np.isfinite(end))
    return f"{name} {wanted}"


def _values_text(result: Snapshot, name: str, left: Array) -> str:
    """Return a clause on the values of a name among the designs that are `left`."""
    values, errors = values_named(result, name)
    is_known = left[:, None] & ~np.isnan(values)
    if not is_known.any():
        return f"none of those left has a value for {name}"
    extremes = (values[is_known].min(), values[is_known].max())
    found = " to ".join(dict.fromkeys(f"{end:.6g}" for end in extremes))
    if errors[is_known].any():
        found += f", with errors of up to {errors[is_known].max():.2g}"
    return f"those left have {found}"
