"""Moving points of the unit cube onto the constraints that they violate, by Newton's method."""

from collections.abc import Callable

import numpy as np

from moidist.methods.gp import constants as const
from moidist.methods.selection.restoration import newton_step
from moidist.space.columns import Array

# Takes (m, n) points, and returns the (m, c) values of the constraints and their (m, c, n) slopes.
Linearisation = Callable[[Array], tuple[Array, Array]]


def worst_violation(constraints: Array, equality: Array) -> Array:
    """Return each point's largest violation among its (m, c) constraint values, or 0 for none.

    An inequality is violated above zero, and one that `equality` marks on either side of zero.
    """
    violations = np.where(equality, np.abs(constraints), constraints)
    return np.asarray(violations.max(axis=1, initial=0))


def projected(
    unit: Array, linearised: Linearisation, equality: Array, tolerance: float, most_steps: int
) -> Array:
    """Return a copy of the (m, n) points, each moved until no violation exceeds the `tolerance`.

    A point that needs more than `most_steps` is left where those have taken it.
    """
    unit = unit.copy()
    moving = np.arange(len(unit))
    for _ in range(most_steps):
        values, slopes = linearised(unit[moving])
        violates = worst_violation(values, equality) > tolerance
        moving = moving[violates]
        if not len(moving):
            break
        unit[moving] = stepped(unit[moving], values[violates], slopes[violates], equality)
    return unit


def stepped(unit: Array, values: Array, slopes: Array, equality: Array) -> Array:
    """Return the (m, n) points after one Newton step towards the constraints that they violate.

    The step stays in the unit cube, and is shortened to `MOST_STEP`.

    Args:
        values: (m, c) of the constraints, which are met where they are at most 0.
        slopes: (m, c, n) their gradients, with 0 along the axes that must not move.
        equality: a mask of the constraints that must be exactly 0.
    """
    distances, normals = as_distances(values, slopes)
    is_active = equality | (values > 0)
    step, _ = newton_step(np.where(is_active[..., None], normals, 0), distances, unit)
    length = np.abs(step).max(axis=1, keepdims=True)
    return np.clip(unit + step * const.MOST_STEP / np.maximum(length, const.MOST_STEP), 0, 1)


def as_distances(values: Array, slopes: Array) -> tuple[Array, Array]:
    """Scale (m, c) constraints and their (m, c, n) slopes so that each gradient has the length 1.

    A value is then the distance from the constraint, and is cut to the unit cube's side.
    """
    steepness = np.linalg.norm(slopes, axis=2) + 1e-300
    distances = np.clip(values, -steepness, steepness) / steepness
    return distances, slopes / steepness[..., None]
