"""The argument `tolerances`: how far each variable may be off as a design is made."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

from moidist.errors import InputError, suggestion
from moidist.space.columns import Array
from moidist.space.domain import Domain, by_entry

from .arguments import amounts

FARTHEST = 0.25  # of a range: how far beyond its bounds a prediction is continued


def tolerance_steps(domain: Domain, tolerances: Any) -> Array:
    """Return the (2, variables) steps from a design to the lowest and the highest corner of its box."""
    if isinstance(tolerances, Real):
        tolerances = {domain.names[j]: tolerances for j in domain.free[domain.continuous]}
    if not isinstance(tolerances, Mapping):
        raise InputError(
            f'tolerances must be one number, or by variable as in {{"width": 0.1}}; not {tolerances!r}.'
        )
    steps = np.zeros((2, len(domain.names)))
    for name, given in by_entry(domain, tolerances).items():
        if name not in domain.names:
            raise InputError(
                f"tolerances: there is no variable {name!r}. {suggestion(name, domain.names)}"
            )
        j = domain.names.index(name)
        sizes = amounts(f"The tolerance of {name}", given)
        if sizes.size > 2:
            raise InputError(f"The tolerance of {name} must be one number, or (below, above).")
        if sizes.any() and (j in domain.choice_at or j not in domain.free):
            raise InputError(
                f"{name} is fixed or a choice, so nothing was learnt of small changes in it. Leave it "
                "out, or give it a range and reuse this study."
            )
        steps[:, j] = np.array([-1, 1]) * sizes
    return steps
