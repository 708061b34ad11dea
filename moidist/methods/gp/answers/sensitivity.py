"""How the learnt outputs answer to the variables: over the whole domain, and just beyond it."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.stats import qmc

from moidist.methods.gp.observations import Band
from moidist.space.columns import Array
from moidist.space.domain import Domain

SAMPLES = 1_024  # for each variable; the indices are then right to about 0.01
CONSTANT = 1e-9  # of its size; a quantity that varies less does so by rounding alone
ON_BOUND = 1e-12  # of a range; a point is this far beyond its bound by rounding alone


def total_indices(domain: Domain, values: Callable[[Array], Array]) -> Array:
    """Sobol's total index of each free variable. Points where `values` is not finite are left out.

    This is Jansen's estimate: half the mean square change as one variable is drawn anew, over the
    variance.
    """
    first, second = np.split(qmc.Sobol(2 * domain.n, rng=0).random(SAMPLES), 2, axis=1)
    one_redrawn = np.where(np.eye(domain.n, dtype=bool)[:, None], second, first)
    unit = np.r_[first[None], second[None], one_redrawn]
    for j, axis in domain.discrete.items():  # each allowed value is equally likely
        unit[..., j] = axis.unit((unit[..., j] * axis.count).astype(np.int64))
    found = values(domain.place(unit.reshape(-1, domain.n))).reshape(len(unit), SAMPLES)
    found = found[:, np.isfinite(found).all(axis=0)]
    if not found.size:
        return np.zeros(domain.n)
    variance = found[:2].var()
    if variance <= (CONSTANT * np.abs(found).max()) ** 2:
        return np.zeros(domain.n)
    mean_square_changes = ((found[2:] - found[0]) ** 2).mean(axis=1)
    return np.asarray(np.minimum(mean_square_changes / (2 * variance), 1))


def continued(domain: Domain, x: Array, within: Callable[[Array], Band]) -> Band:
    """A band that `within` predicts in the unit cube, continued to points just beyond the bounds.

    The warps may have poles there. For the nearest point b and the step d beyond it, y(b + d) is
    2 y(b) - y(b - d) up to a second difference. That is taken to be at most twice the one of the
    next two steps inwards.
    """
    unit = replace(domain, allowed=()).unit(x)
    nearest = np.clip(unit, 0, 1)
    band = within(nearest)
    outside = np.abs(unit - nearest).max(axis=1) > ON_BOUND
    if outside.any():
        steps = (unit - nearest)[outside]
        edge = band[outside]
        first = within(nearest[outside] - steps)
        second = within(nearest[outside] - 2 * steps)
        curve = 2 * np.abs(edge.value - 2 * first.value + second.value)
        band.value[outside] = 2 * edge.value - first.value
        band.lower[outside] = 2 * edge.lower - first.upper - curve
        band.upper[outside] = 2 * edge.upper - first.lower + curve
    return band
