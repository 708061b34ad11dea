"""From the forms that `bounds` may come in to a `Domain`."""

import math
from collections.abc import Mapping
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from moidist.errors import InputError
from moidist.space.choices import Label, Options
from moidist.space.discrete import Catalogue
from moidist.space.domain import WHOLE, Allowed, Domain
from moidist.support.arguments import names as checked_names
from moidist.support.arguments import positive, sane

SCALES = ("linear", "log", WHOLE)
MOST_WHOLE_NUMBERS = 2**40  # the lattice must be able to tell them apart
MOST_ENTRIES = 100_000  # of a vector; far more than any method takes
MOST_COMBINATIONS = 256  # of choices: each must be tried, and has boxes of its own


class Variable(NamedTuple):
    """One variable's range and scale, and which values in that range are allowed."""

    low: float
    high: float
    is_log: bool
    allowed: Allowed  # None for any, WHOLE for whole numbers, or the values of a catalogue


def by_name(bounds: Any) -> Mapping[Any, Any]:
    """Return the argument `bounds` as a mapping from each variable's name to its unchecked entry.

    The variables of a list, or of SciPy's `Bounds`, are named x1, x2 and so on.
    """
    sane("bounds", bounds)
    if hasattr(bounds, "lb") and hasattr(bounds, "ub"):
        bounds = np.column_stack(np.broadcast_arrays(bounds.lb, bounds.ub))
    if not isinstance(bounds, Mapping):
        try:
            bounds = {f"x{number}": entry for number, entry in enumerate(bounds, start=1)}
        except TypeError:
            raise InputError(
                f"bounds must be [(low, high), ...] or {{name: (low, high)}}, not {bounds!r}."
            ) from None
    if not bounds:
        raise InputError("bounds is empty. Give (low, high) for at least one variable.")
    return bounds


def domain_of(bounds: Mapping[Any, Any]) -> Domain:
    """Check each variable's entry in `bounds`, and return the domain that they span.

    A choice becomes a whole number that counts its options from 0, and a vector a variable for each
    of its entries.
    """
    checked_names("The variables' names", list(bounds))
    scalars = []
    vectors = []
    for name, entry in bounds.items():
        if isinstance(entry, Mapping) and entry.keys() & {"bounds", "size"}:
            vectors.append(str(name))
            scalars += [(f"{name}[{i}]", each) for i, each in enumerate(_entries(name, entry))]
        else:
            scalars.append((str(name), entry))
    names, entries = zip(*scalars, strict=True)
    _require_no_stray_entries(bounds, vectors)

    choices = tuple(_options(name, entry) for name, entry in zip(names, entries, strict=True))
    combinations = math.prod(len(options) for options in choices if options)
    if combinations > MOST_COMBINATIONS:
        raise InputError(
            f"The choices have {combinations:,} combinations, and each must be tried; the limit is "
            f"{MOST_COMBINATIONS}. Leave some out, or state those that have an order as numbers."
        )

    variables = []
    for name, entry, options in zip(names, entries, choices, strict=True):
        if options:
            variables.append(Variable(0.0, len(options) - 1.0, is_log=False, allowed=WHOLE))
        elif isinstance(entry, Mapping):
            variables.append(_catalogue(name, entry))
        else:
            variables.append(_interval(name, entry))
    low, high, is_log, allowed = zip(*variables, strict=True)

    # A domain without discrete variables, or without choices, has an empty tuple for them.
    allowed = allowed if any(allowed) else ()
    choices = choices if any(choices) else ()
    domain = Domain(names, low, high, is_log, allowed, choices, tuple(vectors))
    if not domain.n:
        raise InputError("Every variable is fixed by equal bounds. Give at least one a range.")
    return domain


def _entries(name: str, vector: Mapping[str, Any]) -> list[Any]:
    """Return for each entry of the vector `name` what `bounds` would hold for it as a variable.

    A vector is {"bounds": (low, high), "size": n}, where each end is one number or n, or else
    {"values": [...], "size": n}. With n ends, the size may be left out.
    """
    form = (
        f'The vector {name} must be {{"bounds": (low, high), "size": 7}}, where each end is one '
        f"number or one for each entry; not {vector!r:.200}."
    )
    size = positive(f"The size of {name}", vector["size"]) if "size" in vector else None
    if size and size > MOST_ENTRIES:
        raise InputError(f"The size of {name} must be at most {MOST_ENTRIES:,}, not {size:,}.")
    if size and vector.keys() == {"values", "size"}:
        return [{"values": vector["values"]}] * size
    stated = vector.get("bounds")
    is_list = isinstance(stated, list | tuple | np.ndarray) and len(stated) >= 2
    if vector.keys() - {"bounds", "size"} or not is_list:
        raise InputError(form)

    low, high, *scale = vector["bounds"]
    lengths = {len(end) for end in (low, high) if _is_list(end)}
    if size:
        lengths.add(size)
    if len(lengths) != 1 or 0 in lengths:
        raise InputError(form)
    (size,) = lengths
    lows = low if _is_list(low) else [low] * size
    highs = high if _is_list(high) else [high] * size
    return [(*ends, *scale) for ends in zip(lows, highs, strict=True)]


def _is_list(given: Any) -> bool:
    return isinstance(given, list | tuple) or np.ndim(given) > 0


def _require_no_stray_entries(bounds: Mapping[str, Any], vectors: list[str]) -> None:
    """Refuse a variable of its own whose name is that of a vector with an index."""
    for name in bounds:
        vector, bracket, _ = name.rpartition("[")
        if bracket and vector in vectors:
            raise InputError(f"{name} reads as an entry of the vector {vector}. Rename it.")


def _options(name: str, entry: Any) -> Options:
    """Return the options of the variable `name` if its entry is {"choices": ...}, and else ().

    Each option is its label with its properties, as (key, value) pairs in one order for all.
    """
    if not (isinstance(entry, Mapping) and "choices" in entry):
        return ()
    given = entry["choices"]
    properties_by_label: Mapping[Any, Any] = {}
    if isinstance(given, Mapping):
        properties_by_label = given
    elif isinstance(given, list | tuple | np.ndarray):
        properties_by_label = {_label(name, label): {} for label in given}

    all_properties = properties_by_label.values()
    are_mappings = all(isinstance(properties, Mapping) for properties in all_properties)
    if len(entry) > 1 or not properties_by_label or not are_mappings:
        raise InputError(
            f'The choices of {name} must be {{"choices": ["steel", "alloy"]}}, or with properties '
            f'{{"choices": {{"steel": {{"E": 210e3}}, "alloy": {{"E": 70e3}}}}}}; not {entry!r:.200}.'
        )
    if len({str(label).strip() for label in properties_by_label}) < len(given):
        raise InputError(
            f"The choices of {name} must differ from one another: {list(given)!r:.200}."
        )

    keys = _common_keys(name, properties_by_label)
    options = []
    for label, properties in properties_by_label.items():
        checked_label = _label(name, label)
        pairs = tuple((str(key), _label(name, properties[key])) for key in keys)
        options.append((checked_label, pairs))
    return tuple(options)


def _common_keys(name: str, properties_by_label: Mapping[Any, Mapping[Any, Any]]) -> list[Any]:
    """Return the keys of the properties of the choice `name`, which each of its options must have."""
    all_keys = [key for properties in properties_by_label.values() for key in properties]
    keys = list(dict.fromkeys(all_keys))
    for label, properties in properties_by_label.items():
        for key in keys:
            if key not in properties:
                raise InputError(
                    f"The choice {label!r} of {name} lacks {key!r}. Give all the same properties."
                )
    return keys


def _label(name: str, given: Any) -> Label:
    """Return a label or a property of the choice `name` as plain text, a finite number or a bool."""
    value = given.item() if isinstance(given, np.generic) else given
    if isinstance(value, str) and value.strip():
        return str.__str__(value)  # the plain text, also of a subclass such as an Enum's member
    if isinstance(value, int | float) and math.isfinite(value):
        return value
    raise InputError(
        f"The choices of {name} and their properties must be words, finite numbers, true or false; "
        f"not {given!r:.80}. Give it a name, and look that up in the model."
    )


def _catalogue(name: str, entry: Mapping[str, Any]) -> Variable:
    """Check an entry {"values": [...]}, and return the variable that takes only those, sorted."""
    if list(entry) != ["values"]:
        raise InputError(
            f'The catalogue of {name} must be {{"values": [...]}} and no more, or its unordered '
            f'{{"choices": [...]}}; not {entry!r}.'
        )
    given = entry["values"]
    is_list = np.iterable(given) and not isinstance(given, str | Mapping)
    items = list(given) if is_list else []
    are_numbers = all(isinstance(item, Real) and not isinstance(item, bool) for item in items)
    if not (items and are_numbers and np.isfinite(np.array(items, float)).all()):
        raise InputError(
            f"The values of {name} must be a list of finite numbers, not {given!r}. For choices "
            'that are no numbers, write {"choices": [...]}.'
        )
    values = tuple(sorted({float(item) + 0.0 for item in items}))  # + 0.0 turns -0.0 into 0.0
    return Variable(values[0], values[-1], is_log=Catalogue.suits_log(values), allowed=values)


def _interval(name: str, entry: Any) -> Variable:
    """Check an entry (low, high), perhaps followed by "log" or "int", and return its variable."""
    pair = entry
    scale = "linear"
    if isinstance(entry, list | tuple) and len(entry) == 3 and isinstance(entry[2], str):
        pair = entry[:2]
        scale = entry[2]
        if scale not in SCALES:
            raise InputError(
                f"The bounds of {name} end in {scale!r}. Write 'log' or 'int', or nothing."
            )
    try:
        if isinstance(pair, str) or any(isinstance(end, str | bool) for end in pair):
            raise TypeError
        # None is an open end, which is refused below. Adding 0.0 turns -0.0 into 0.0.
        low, high = (np.inf if end is None else float(end) + 0.0 for end in pair)
    except (TypeError, ValueError):
        raise InputError(
            f"The bounds of {name} must be two numbers (low, high), perhaps followed by 'log' or "
            f"'int', labels {{'choices': [...]}}, or a catalogue {{'values': [...]}}; not {entry!r}."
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
    if scale != WHOLE:
        return Variable(low, high, is_log=scale == "log", allowed=None)

    if not (low.is_integer() and high.is_integer()) or max(-low, high) > MOST_WHOLE_NUMBERS:
        raise InputError(
            f"{name} is a whole number, so its bounds must be too, and below 10^12; not {pair!r}."
        )
    return Variable(low, high, is_log=False, allowed=WHOLE)
