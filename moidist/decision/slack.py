"""How far a design may stray from a traced optimum for a given loss in the objectives.

At a Pareto point, multipliers w of the objectives and of the active constraints and bounds make the
gradient of the Lagrangian vanish. A feasible design at a distance d then has w'f higher by at least
mu |d|^2 / 2, where mu is the Lagrangian's least curvature, and by c_j |d_j| for leaving a bound whose
multiplier is c_j. So a loss of w'losses allows |d_j| <= min(sqrt(2 loss / mu), loss / c_j).
Secants show mu in a few directions only, so this is an estimate. All is in the unit cube.
"""

import numpy as np

from moidist.formulas.expansions import Expansions
from moidist.space.columns import Array
from moidist.space.region import TINY

from .tangents import Neighbourhood

ACTIVE = 0.01  # the distance within which a design counts as lying on a constraint or a bound
WEIGHTS_SUM = 10.0  # how firmly the weights are held to a sum of 1, beside gradients of length 1


def slack(near: Neighbourhood, losses: Array, scales: Array) -> Array:
    """Return the (n,) distances for the (k,) losses, from the design that is first in `near`.

    `scales` are the objectives' usual slopes, as at its own minimum an objective has none.
    """
    objective = near.functions.objective
    at = near.expanded(near.functions, "An objective or a constraint")
    multipliers, bound_prices = _multipliers(at, objective, near.functions.equality, scales)
    loss = multipliers[objective >= 0] @ losses[objective[objective >= 0]]
    curvatures = np.linalg.norm(np.einsum("spn,p->sn", at.turns, multipliers), axis=1)
    least_curvature = curvatures[curvatures > 0].min(initial=np.inf)
    if np.isinf(least_curvature):  # all is linear, as far as the errors let it show
        least_curvature = TINY
    inside = np.sqrt(2 * loss / least_curvature)
    return np.minimum(inside, loss / np.maximum(bound_prices, TINY))


def _multipliers(
    at: Expansions, objective: Array, is_equality: Array, scales: Array
) -> tuple[Array, Array]:
    """Fit the functions' (p,) multipliers and the bounds' (n,) by nonnegative least squares."""
    from scipy.optimize import nnls  # slow to import

    is_objective = objective >= 0
    sizes = np.where(is_objective, scales[objective], np.linalg.norm(at.gradients, axis=1))
    sizes = np.maximum(sizes, TINY)
    # An objective's branch is active where it is the greatest, and a constraint where it is 0.
    levels = np.zeros(len(objective))
    for i in range(len(scales)):
        levels[objective == i] = at.values[objective == i].max()
    active = np.flatnonzero(levels - at.values - at.value_error <= ACTIVE * sizes)
    functions = np.r_[active, np.flatnonzero(is_equality)]  # an equality pulls either way
    factors = np.where(np.arange(len(functions)) < len(active), 1, -1) / sizes[functions]

    outwards = (at.point >= 1 - ACTIVE).astype(float) - (at.point <= ACTIVE)
    bounded = np.flatnonzero(outwards)
    pulls = np.r_[factors[:, None] * at.gradients[functions], np.diag(outwards)[bounded]]
    in_sum = WEIGHTS_SUM * np.r_[is_objective[functions], np.zeros(len(bounded))]
    wanted = np.r_[np.zeros(len(at.point)), WEIGHTS_SUM]
    shares = nnls(np.c_[pulls, in_sum].T, wanted, maxiter=100 * len(pulls))[0]

    multipliers = np.bincount(functions, factors * shares[: len(functions)], len(objective))
    bound_prices = np.zeros(len(at.point))
    bound_prices[bounded] = shares[len(functions) :]
    return multipliers, bound_prices
