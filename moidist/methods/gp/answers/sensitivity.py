"""How the learnt outputs depend on the variables: over the whole domain, and just beyond it."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.stats import qmc

from moidist.methods.gp import constants as const
from moidist.methods.gp.observations import Band
from moidist.space.columns import Array
from moidist.space.domain import Domain

CONSTANT = 1e-9  # of its size; a quantity that varies less does so by rounding alone
ON_BOUND = 1e-12  # of a range; a point is this far beyond its bound by rounding alone


def total_indices(domain: Domain, function: Callable[[Array], Array]) -> Array:
    """Return Sobol's total index of each free variable, for a function of points in user units.

    The index is the share of the function's variance that involves the variable. This is Jansen's
    estimate: half the mean square change as that variable alone is drawn anew, over the variance.
    Samples at which the function is not finite are left out. A constant has indices of 0.
    """
    first, second = np.split(
        qmc.Sobol(2 * domain.n, rng=0).random(const.IMPORTANCE_SAMPLES), 2, axis=1
    )
    one_redrawn = np.where(np.eye(domain.n, dtype=bool)[:, None], second, first)
    unit = np.r_[first[None], second[None], one_redrawn]  # (2 + n, SAMPLES, n)
    for j, axis in domain.discrete.items():  # each allowed value is equally likely
        unit[..., j] = axis.unit((unit[..., j] * axis.count).astype(np.int64))
    values = function(domain.place(unit.reshape(-1, domain.n))).reshape(
        len(unit), const.IMPORTANCE_SAMPLES
    )
    values = values[:, np.isfinite(values).all(axis=0)]
    if not values.size:
        return np.zeros(domain.n)
    variance = values[:2].var()
    if variance <= (CONSTANT * np.abs(values).max()) ** 2:
        return np.zeros(domain.n)
    mean_square_changes = ((values[2:] - values[0]) ** 2).mean(axis=1)
    return np.asarray(np.minimum(mean_square_changes / (2 * variance), 1))


def extrapolated(domain: Domain, x: Array, predict: Callable[[Array], Band]) -> Band:
    """Return the predicted band at points x in user units, which may lie just beyond the bounds.

    `predict` is called only within the unit cube, as the warps may have poles outside. For the
    nearest point b of the cube and the step d beyond it, y(b + d) is 2 y(b) - y(b - d) up to a
    second difference. That is taken to be at most twice the one of the two steps inwards from b,
    and widens the band.
    """
    unit = replace(domain, allowed=()).unit(x)
    nearest = np.clip(unit, 0, 1)
    band = predict(nearest)
    outside = np.abs(unit - nearest).max(axis=1) > ON_BOUND
    if outside.any():
        steps = (unit - nearest)[outside]
        edge = band[outside]
        one_step_in = predict(nearest[outside] - steps)
        two_steps_in = predict(nearest[outside] - 2 * steps)
        curvature_margin = 2 * np.abs(edge.value - 2 * one_step_in.value + two_steps_in.value)
        band.value[outside] = 2 * edge.value - one_step_in.value
        band.lower[outside] = 2 * edge.lower - one_step_in.upper - curvature_margin
        band.upper[outside] = 2 * edge.upper - one_step_in.lower + curvature_margin
    return band
