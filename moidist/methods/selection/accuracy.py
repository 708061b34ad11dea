"""How accurate a surrogate must be for its errors not to dominate a box's selection.

`own` holds the (s, m) rows of each box's samples. A slope's error counts as an angle, relative to
the gradient's length, so that a linear objective can lean on the curvature of another.
"""

import numpy as np

from moidist.formulas.samples import Samples
from moidist.space.columns import Array
from moidist.space.cover import Cover
from moidist.space.points import families, family_maximum

from . import constants as const
from .enclosure import Estimate
from .findings import Demands

LEAST = 1e-100  # in place of zero, where a product of two must not vanish either


def demands_of_samples(samples: Samples, own: Array, boxes: Cover, slopes: bool) -> Demands:
    """Return the demands of rules that compare samples, and with `slopes` take steps from them."""
    value_limits = const.VALUE_SHARE * _change_across(samples, own, boxes)
    gradient_limits = np.full_like(value_limits, np.inf)
    if slopes:
        jacobian = samples.jacobian[own]
        length = np.maximum(np.linalg.norm(jacobian, axis=3).max(axis=0), LEAST)
        turn = (np.linalg.norm(np.ptp(jacobian, axis=0), axis=2) / length).mean(axis=1)
        turn += const.LEAST_TURN * boxes.lattice.width.max()
        gradient_limits = const.SLOPE_SHARE * turn[:, None] * length
    return _at_worst_sample(samples, own, value_limits, gradient_limits)


def demands_of_estimate(estimate: Estimate, samples: Samples, own: Array, boxes: Cover) -> Demands:
    """Return the demands of the cone test: slopes must be known better than they vary in a box."""
    change = _change_across(samples, own, boxes)
    turn = (estimate.variation / change[..., None]).mean(axis=1)
    turn = turn + const.LEAST_TURN * boxes.lattice.width
    # By this factor the slopes' errors are too large.
    excess = (estimate.noise / (const.SLOPE_SHARE * turn[:, None])).max(axis=2) / change

    has_jacobian = samples.jacobian.shape[2] > 0
    errors = (samples.gradient_error if has_jacobian else samples.value_error)[own].max(axis=0)
    sufficient = np.where(excess > 0, errors / np.maximum(excess, const.TINY), np.inf)
    value_limits = const.VALUE_SHARE * change
    if has_jacobian:
        return _at_worst_sample(samples, own, value_limits, sufficient)
    no_limits = np.full_like(change, np.inf)
    return _at_worst_sample(samples, own, np.minimum(value_limits, sufficient), no_limits)


def _change_across(samples: Samples, own: Array, boxes: Cover) -> Array:
    """Return the (m, k) change of the objectives across each box.

    Where symmetry makes that nothing, the box's family says what is usual.
    """
    values = np.nan_to_num(samples.f[own])
    change = np.ptp(values, axis=0)
    starts = families(boxes.lattice, boxes.cells, const.FAMILY)
    usual = family_maximum(change, starts) / const.FAMILY_CHANGE_DIVISOR
    return np.maximum(change, usual) + const.LEAST_RELATIVE_CHANGE * np.abs(values[0]) + LEAST


def _at_worst_sample(
    samples: Samples, own: Array, value_limits: Array, gradient_limits: Array
) -> Demands:
    """Return, for each box whose errors exceed these (m, k) limits, the sample where they do most."""
    rows = np.flatnonzero(~samples.failed[own].any(axis=0))
    allowed = np.maximum(np.c_[value_limits, gradient_limits], LEAST**2)[rows]
    errors = np.c_[samples.value_error, samples.gradient_error][own]
    worst = (errors[:, rows] / allowed).max(axis=2).argmax(axis=0)
    demands = Demands(rows, samples.x[own[worst, rows]], errors[worst, rows], allowed)
    return demands[(demands.errors > demands.allowed).any(axis=1)]
