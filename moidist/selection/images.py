"""The descent step of Algorithm 3, whose images decide Algorithm 2's selection."""

import numpy as np

from ..boxes.lattice import Lattice
from ..boxes.table import Array
from .descent import direction_within
from .findings import Ask, Samples, Setting

SUFFICIENT = 1e-4  # c1 of the Armijo rule
# Trial steps, in box widths rather than multiples of the gradient, so that units do not matter.
STEPS = (3.1, 1.3, 0.55)


def descent_step(
    setting: Setting, lattice: Lattice, unit: Array, start: Samples, ask: Ask
) -> Array:
    """Where one step takes each point. It stays if no step is sure to improve it, feasibly."""
    span = setting.domain.span
    rows = np.flatnonzero(start.feasible(setting.traits))
    if len(rows) < len(start):
        start = start[rows]
    origin = unit[rows]
    # A bound counts as active throughout the boxes that touch it.
    at_low, at_high = origin < lattice.width, origin > 1 - lattice.width
    direction = direction_within(start.jacobian, start.gradient_error, at_low, at_high) / span
    reach = np.abs((direction * lattice.size).T).max(axis=0)
    open_ = np.flatnonzero(reach > 0)
    images = unit.copy()
    for length in STEPS:
        if not len(open_):
            break
        step = direction[open_] * (length / reach[open_])[:, None]
        trial = np.clip(origin[open_] + step, 0, 1)
        slope = np.einsum("mkn,mn->mk", start.jacobian[open_], (trial - origin[open_]) * span)
        target = start.f[open_] - start.value_error[open_] + SUFFICIENT * np.minimum(slope, 0)
        end = ask(trial)
        good = ((end.f + end.value_error).T <= target.T).all(axis=0) & end.feasible(setting.traits)
        images[rows[open_[good]]] = trial[good]
        open_ = open_[~good]
    return images
