"""From the forms that `bounds` may come in to a `Domain`."""

import math
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

from moidist.errors import InputError
from moidist.space.choices import Label, Options
from moidist.space.discrete import Catalogue
from moidist.space.domain import WHOLE, Allowed, Domain
from moidist.support.arguments import sane

SCALES = ("linear", "log", WHOLE)
MOST_WHOLE_NUMBERS = 2**40  # the lattice must be able to tell them apart
MOST_COMBINATIONS = 256  # of choices: each must be tried, and has boxes of its own

Variable = tuple[float, float, bool, Allowed]


def by_name(bounds: Any) -> Mapping[Any, Any]:
    if hasattr(sane("bounds", bounds), "lb") and hasattr(bounds, "ub"):
        bounds = np.column_stack(np.broadcast_arrays(bounds.lb, bounds.ub))
    if not isinstance(bounds, Mapping):
        try:
            bounds = {f"x{i}": pair for i, pair in enumerate(bounds, 1)}
        except TypeError:
            raise InputError(
                f"bounds must be [(low, high), ...] or {{name: (low, high)}}, not {bounds!r}."
            ) from None
    if not bounds:
        raise InputError("bounds is empty. Give (low, high) for at least one variable.")
    return bounds


def domain_of(names: tuple[str, ...], given: list[Any]) -> Domain:
    choices = tuple(_options(name, entry) for name, entry in zip(names, given, strict=True))
    if (count := math.prod(len(options) or 1 for options in choices)) > MOST_COMBINATIONS:
        raise InputError(
            f"The choices have {count:,} combinations, and each must be tried; the limit is "
            f"{MOST_COMBINATIONS}. Leave some out, or state those that have an order as numbers."
        )
    variables = (
        (0.0, len(options) - 1.0, False, WHOLE)
        if options
        else (_catalogue if isinstance(entry, Mapping) else _interval)(name, entry)
        for name, entry, options in zip(names, given, choices, strict=True)
    )
    low, high, log, allowed = zip(*variables, strict=True)
    domain = Domain(names, low, high, log, allowed * any(allowed), choices * any(choices))
    if not domain.n:
        raise InputError("Every variable is fixed by equal bounds. Give at least one a range.")
    return domain


def _options(name: str, entry: Any) -> Options:
    """Nothing, unless it is a choice."""
    if not (isinstance(entry, Mapping) and "choices" in entry):
        return ()
    given = entry["choices"]
    listed = given if isinstance(given, Mapping) else None
    if isinstance(given, list | tuple | np.ndarray):
        listed = {_label(name, label): {} for label in given}
    if len(entry) > 1 or not listed or not all(isinstance(p, Mapping) for p in listed.values()):
        raise InputError(
            f'The choices of {name} must be {{"choices": ["steel", "alloy"]}}, or with properties '
            f'{{"choices": {{"steel": {{"E": 210e3}}, "alloy": {{"E": 70e3}}}}}}; not {entry!r:.200}.'
        )
    if len({str(label).strip() for label in listed}) < len(given):
        raise InputError(
            f"The choices of {name} must differ from one another: {list(given)!r:.200}."
        )
    keys = list(dict.fromkeys(key for properties in listed.values() for key in properties))
    for label, key in (
        (label, key) for label in listed for key in keys if key not in listed[label]
    ):
        raise InputError(
            f"The choice {label!r} of {name} lacks {key!r}. Give all the same properties."
        )
    return tuple(
        (_label(name, label), tuple((str(key), _label(name, own[key])) for key in keys))
        for label, own in listed.items()
    )


def _label(name: str, given: Any) -> Label:
    value = given.item() if isinstance(given, np.generic) else given
    if isinstance(value, str) and value.strip():
        return str.__str__(value)
    if isinstance(value, int | float) and math.isfinite(value):
        return value
    raise InputError(
        f"The choices of {name} and their properties must be words, finite numbers, true or false; "
        f"not {given!r:.80}. Give it a name, and look that up in the model."
    )


def _catalogue(name: str, entry: Mapping[str, Any]) -> Variable:
    if list(entry) != ["values"]:
        raise InputError(
            f'The catalogue of {name} must be {{"values": [...]}} and no more, or its unordered '
            f'{{"choices": [...]}}; not {entry!r}.'
        )
    given = entry["values"]
    listed = list(given) if np.iterable(given) and not isinstance(given, str | Mapping) else []
    numbers = all(isinstance(v, Real) and not isinstance(v, bool) for v in listed)
    if not (listed and numbers and np.isfinite(np.array(listed, float)).all()):
        raise InputError(
            f"The values of {name} must be a list of finite numbers, not {given!r}. For choices "
            'that are no numbers, write {"choices": [...]}.'
        )
    values = tuple(sorted({float(value) + 0.0 for value in listed}))
    return values[0], values[-1], Catalogue.suits_log(values), values


def _interval(name: str, given: Any) -> Variable:
    pair, scale = given, "linear"
    if isinstance(given, list | tuple) and len(given) == 3 and isinstance(given[2], str):
        pair, scale = given[:2], given[2]
        if scale not in SCALES:
            raise InputError(
                f"The bounds of {name} end in {scale!r}. Write 'log' or 'int', or nothing."
            )
    try:
        if isinstance(pair, str) or any(isinstance(end, str | bool) for end in pair):
            raise TypeError
        low, high = (np.inf if end is None else float(end) + 0.0 for end in pair)
    except (TypeError, ValueError):
        raise InputError(
            f"The bounds of {name} must be two numbers (low, high), perhaps followed by 'log' or "
            f"'int', labels {{'choices': [...]}}, or a catalogue {{'values': [...]}}; not {given!r}."
        ) from None
    if not np.isfinite(high - low):
        raise InputError(
            f"The bounds of {name} must be finite, not {pair!r}: the search divides this range. "
            "Choose one that is sure to hold the designs of interest."
        )
    if low > high:
        raise InputError(f"The bounds of {name} are reversed. Write ({high:g}, {low:g}).")
    if scale == "log" and low <= 0:
        raise InputError(f"{name} is on a log scale, so its bounds must be positive, not {low:g}.")
    if scale == WHOLE and (low % 1 or high % 1 or max(-low, high) > MOST_WHOLE_NUMBERS):
        raise InputError(
            f"{name} is a whole number, so its bounds must be too, and below 10^12; not {pair!r}."
        )
    return low, high, scale == "log", WHOLE if scale == WHOLE else None
