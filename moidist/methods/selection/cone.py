"""The cone test: is there one direction that descends for every gradient an enclosure allows?

It works by cutting planes. The shortest vector in the hull of some gradients proposes a direction;
the gradients that are worst for it either confirm it or join the hull. A direction counts only once
it is confirmed, so the solver's accuracy can never cost a Pareto point.
"""

import numpy as np

from moidist.space.columns import Array

from . import constants as const
from .descent import direction_within, leaves_bounds
from .enclosure import Enclosure
from .qop import CLOSED_FORM


def has_descent(enclosure: Enclosure, signs: Array) -> Array:
    """Return for which of the m boxes a direction is found along which all functions descend.

    `signs` (m, K) says which functions must fall (1), must rise (-1) or do not matter (0).
    """
    m, function_count, n = enclosure.slope_margin.shape
    found = np.zeros(m, bool)
    if not m:
        return found
    scale = _axis_scale(enclosure, signs)
    first = _first_gradients(enclosure)
    hull = (first * signs[..., None]).swapaxes(0, 1).reshape(m, -1, n)
    hull = _unit(hull / scale[:, None])
    matters = np.tile(signs != 0, len(first))  # for each gradient of the hull
    typical = hull.reshape(m, len(first), -1, n).sum(axis=1)  # one gradient for each function

    rows = np.arange(m)  # of the boxes that are still undecided
    for cut in range(const.CUTS + const.CUTS_PER_VARIABLE * n):
        is_guess = cut < const.GUESSES and function_count <= CLOSED_FORM
        if is_guess:
            direction = _guess(typical, signs, enclosure) / scale
        else:
            direction = _propose(hull, matters, enclosure.at_low, enclosure.at_high) / scale
        worst = _worst_gradients(enclosure, signs, direction)
        falls = np.einsum("mkn,mn->mk", worst, direction) < 0  # NaN from an overflow does not
        is_confirmed = (falls | (signs == 0)).all(axis=1)
        found[rows[is_confirmed]] = True

        # A proposal of zero shows that the hull holds the origin, so no direction exists.
        undecided = np.flatnonzero(~is_confirmed & (is_guess | direction.any(axis=1)))
        if not len(undecided):
            break
        rows = rows[undecided]
        enclosure = enclosure[undecided]
        signs = signs[undecided]
        scale = scale[undecided]
        typical = _unit(worst[undecided] / scale[:, None])
        hull = np.concatenate([hull[undecided], typical], axis=1)
        matters = np.c_[matters[undecided], signs != 0]
    return found


def _first_gradients(enclosure: Enclosure) -> Array:
    """Return (p, m, K, n) gradients to start from: each corner's if they are few, else the mean."""
    groups, *_, n = enclosure.low.shape
    middle = (enclosure.low + enclosure.high) / 2
    if groups == 1 and n <= const.CORNERS_AS_CUTS_UP_TO:
        return middle[0]
    return middle.mean(axis=1).sum(axis=0)[None]


def _worst_gradients(enclosure: Enclosure, signs: Array, direction: Array) -> Array:
    """Return the (m, K, n) gradients that descend least, negated for a function that must rise."""
    worst = enclosure.steepest(direction)
    must_rise = signs[..., None] < 0
    if must_rise.any():
        worst = np.where(must_rise, -enclosure.steepest(-direction), worst)
    return worst


def _guess(typical: Array, signs: Array, enclosure: Enclosure) -> Array:
    """Return the direction that descends for one gradient of each function.

    It has a closed form, and settles most boxes. A function that does not matter repeats the first.
    """
    typical = _unit(np.where(signs[..., None] != 0, typical, typical[:, :1]))
    return direction_within(typical, np.zeros(signs.shape), enclosure.at_low, enclosure.at_high)


def _propose(hull: Array, matters: Array, at_low: Array, at_high: Array) -> Array:
    """Return minus the shortest vector in the (m, p, n) hull plus the bounds' outward normals.

    Nonnegative least squares minimises |G'a|^2 + (sum(a) - 1)^2. Both terms only scale with a, so
    its minimiser is a multiple of the shortest vector's weights.
    """
    from scipy.optimize import nnls  # slow to import

    m, gradient_count, n = hull.shape
    system = np.concatenate([hull, np.ones((m, gradient_count, 1))], axis=2)
    system[~matters] = 0
    if at_low.any() or at_high.any():
        is_fixed = at_low & at_high
        np.copyto(system[..., :n], 0, where=is_fixed[:, None])
        outward = np.select([is_fixed, at_high, at_low], [0.0, 1.0, -1.0])
        system = np.concatenate([system, np.eye(n, n + 1) * outward[..., None]], axis=1)
    system = np.ascontiguousarray(system.swapaxes(1, 2))
    target = np.eye(n + 1)[n]
    weights = np.zeros((m, system.shape[2]))
    for row, matrix in enumerate(system):
        try:
            weights[row] = nnls(matrix, target)[0]
        except RuntimeError:  # it did not converge: no direction, so the box stays
            continue
    direction = -np.einsum("mnp,mp->mn", system[:, :n], weights)
    direction[np.abs(direction).max(axis=1) <= const.SHORTEST_DIRECTION] = 0
    direction[leaves_bounds(direction, at_low, at_high)] = 0
    return direction


def _axis_scale(enclosure: Enclosure, signs: Array) -> Array:
    """Return (m, n) factors that make all axes about equally steep, which speeds up the cuts."""
    steepness = _unit(enclosure.steepness) * np.abs(signs)[..., None]
    return np.maximum(steepness.max(axis=1), const.LEAST_AXIS_SCALE)


def _unit(vectors: Array) -> Array:
    """Return the vectors on the last axis scaled to length 1. A zero stays zero."""
    length = np.sqrt(np.einsum("...n,...n->...", vectors, vectors))
    return vectors / np.maximum(length, const.TINY)[..., None]
