"""A direction that descends for every gradient within the error bounds (Algorithm 1).

For gradients G with error bounds eps, such a direction exists exactly when

    margin = min over the simplex of |G^T a| - eps . a

is positive, and -G^T a at the minimiser is the best one. The printed iteration on lower bounds
for `a` can miss it or never end, so the minimiser is found directly.

Gradients are (m, k, n), their error bounds (m, k), and directions (m, n).
"""

import numpy as np

from moidist.space.columns import Array

from . import constants as const
from .qop import shortest_combination


def descent_direction(gradients: Array, errors: Array) -> Array:
    """Return a direction that descends whatever the errors are; zero where none exists.

    Minus the shortest vector in the gradients' hull is taken wherever it `descends`.
    """
    # Against a far larger gradient, that direction only grazes its level set. Shrinking a
    # gradient with its error bound changes nothing about which directions descend.
    length = np.sqrt(np.einsum("mkn,mkn->km", gradients, gradients))
    ratio = (length.min(axis=0) / np.maximum(length, const.TINY)).T
    shrink = np.where(ratio < 1 / const.LARGEST_GRADIENT_RATIO, ratio, 1)
    gradients = gradients * shrink[..., None]
    errors = errors * shrink
    direction = -_combined(shortest_combination(gradients), gradients)

    doubtful = np.flatnonzero(~descends(gradients, errors, direction))
    gradients = gradients[doubtful]
    errors = errors[doubtful]
    _, weights = best_margin(gradients, errors)
    best = -_combined(weights, gradients)
    best[~descends(gradients, errors, best)] = 0
    direction[doubtful] = best
    return direction


def direction_within(gradients: Array, errors: Array, at_low: Array, at_high: Array) -> Array:
    """Return a `descent_direction` that holds still each variable it would push through its bound."""
    direction = descent_direction(gradients, errors)
    is_held = np.zeros(direction.shape, bool)
    rows = np.flatnonzero((at_low | at_high).any(axis=1))
    while len(rows):
        leaves = leaves_bounds(direction[rows], at_low[rows], at_high[rows])
        is_held[rows] |= leaves
        rows = rows[leaves.any(axis=1)]
        free_gradients = np.where(is_held[rows, None], 0, gradients[rows])
        direction[rows] = descent_direction(free_gradients, errors[rows])
    return direction


def leaves_bounds(direction: Array, at_low: Array, at_high: Array) -> Array:
    """Return which entries of the directions push a variable through the bound that it is at."""
    return (at_low & (direction < 0)) | (at_high & (direction > 0))


def descends(gradients: Array, errors: Array, direction: Array) -> Array:
    """Return where g . d + eps |d| < 0 for every gradient g. The true one then falls too."""
    length = np.sqrt(np.einsum("mn,mn->m", direction, direction))
    slopes = np.einsum("mkn,mn->km", gradients, direction)
    return (slopes + errors.T * length < 0).all(axis=0)


def best_margin(gradients: Array, errors: Array) -> tuple[Array, Array]:
    """Return the margin and its (m, k) minimiser; where it is not positive, weights that show this.

    This is Dinkelbach's iteration: given an upper bound t on the margin, the shortest combination
    of the gradients divided by eps + t gives a lower t, until t is the margin.
    """
    best = shortest_combination(gradients)
    margin = _margin(best, gradients, errors)
    rows = np.arange(len(gradients))
    for _ in range(const.DINKELBACH_STEPS):
        rows = rows[margin[rows] > 0]
        if not len(rows):
            break
        scale = errors[rows] + margin[rows, None]
        scale /= scale.max(axis=1, keepdims=True)
        weights = shortest_combination(gradients[rows] / scale[..., None]) / scale
        weights /= weights.sum(axis=1, keepdims=True)
        lower = _margin(weights, gradients[rows], errors[rows])
        is_falling = lower < margin[rows] * (1 - const.DINKELBACH_TOLERANCE)
        best[rows] = weights
        margin[rows] = lower
        rows = rows[is_falling]
    return margin, best


def _margin(weights: Array, gradients: Array, errors: Array) -> Array:
    """Return |G^T a| - eps . a for these (m, k) weights a."""
    return np.linalg.norm(_combined(weights, gradients), axis=1) - (weights * errors).sum(axis=1)


def _combined(weights: Array, gradients: Array) -> Array:
    """Return G^T a for these (m, k) weights a."""
    return np.einsum("mk,mkn->mn", weights, gradients)
