"""Variables that the optima do not determine, as they have no effect or offset each other.

The Pareto set then is no curve but a sheet, of which a trace follows one line. The tube must hold the
rest too, so it sets no limit on those variables.
"""

import numpy as np

from moidist.space.columns import Array

from .observations import NO_SLOPE, Observations

LEAST_SPREAD = 1e-4  # of the evaluations along a direction, for it to count as tried
NO_RESPONSE = 1e-10  # of a gradient: less is rounding
LEAST_PART = 1e-4  # of a redundant direction, for a variable to take part in it
MOST_MIXES = (
    4  # random sums stand in for many functions; each almost surely responds if one of them does
)


def loose_variables(observations: Observations, is_active: Array) -> Array:
    """Return the (n,) mask of the variables that can move with no effect on the (p,) active functions.

    Such a variable either has no slope anywhere, or is part of a direction without any. Only a
    direction in which the evaluations have moved counts. The gradients may miss any other by symmetry,
    as those of two round bowls never leave the line between the centres.
    """
    gradients = observations.gradients  # (m, p, n)
    is_idle = ~(gradients != 0).any(axis=0)[is_active].any(axis=0)

    _, spreads, directions = np.linalg.svd(
        observations.points - observations.points[0], full_matrices=False
    )
    tried = directions[spreads > LEAST_SPREAD]
    if not len(tried):
        return np.asarray(is_idle)
    # A few random mixes of the functions are flat in the same directions as all of them, at less cost.
    mixes = np.random.default_rng(0).normal(size=(MOST_MIXES, len(is_active))) * is_active
    weights = mixes / (observations.slope_sizes[:, None] + NO_SLOPE)
    slopes = (weights @ gradients).reshape(-1, gradients.shape[2]) @ tried.T
    _, responses, combinations = np.linalg.svd(slopes, full_matrices=False)
    redundant = combinations[responses < NO_RESPONSE] @ tried
    return np.asarray(is_idle | (np.linalg.norm(redundant, axis=0) > LEAST_PART))
