"""The argument `fixed` of `ask`: values that some variables must have."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from moidist.errors import InputError, suggestion

from .choices import place_of
from .domain import Domain, by_entry


def fixed_values(domain: Domain, fixed: Any) -> dict[int, float]:
    """Return the values by the variables' numbers, with a label as its place among the choices."""
    if not isinstance(fixed, Mapping):
        raise InputError(f'fixed must be by name, as in {{"alloy": "7075"}}; not {fixed!r}.')
    values = {}
    for name, given in by_entry(domain, fixed).items():
        if name not in domain.names:
            raise InputError(
                f"fixed: there is no variable {name!r}. {suggestion(name, domain.names)}"
            )
        j = domain.names.index(name)
        values[j] = _allowed_value(domain, j, given)
    return values


def _allowed_value(domain: Domain, j: int, given: Any) -> float:
    name = domain.names[j]
    x = np.array(domain.low, float)
    try:
        if j in domain.choice_at:
            return float(place_of(given, domain.choice_at[j].labels, name))
        x[j] = float(given)
    except (TypeError, ValueError) as error:
        reason = error if j in domain.choice_at else f"{name} needs one number, not {given!r}."
        raise InputError(f"fixed: {reason}") from None
    if not domain.holds(x):
        raise InputError(
            f"fixed: {given!r} is none of the values that {name} may have, from {domain.low[j]:g} to "
            f"{domain.high[j]:g}."
        )
    return float(x[j])
