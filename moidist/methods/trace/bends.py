"""Each function's second-order term along one step, from the secants near its start."""

import numpy as np

from moidist.space.columns import Array

from . import constants as const
from .observations import Observations

RIDGE = 0.05  # times a secant's distance, over the step's length: far secants count less
LEAST_RIDGE = 1e-8  # for parallel secants
DOUBT_SECANTS = 4  # the nearest, whose greatest curvature stands for the unknown one
LEAST_DOUBT = 0.05  # of the step's squared length, even where secants span it


def second_order(observations: Observations, point: Array, step: Array) -> tuple[Array, Array]:
    """Estimate the (p,) terms step' H step / 2 of all functions at a point, and how far each may be off.

    The step is written as a mix of secants, along which the gradients' changes are known, plus a rest.
    The curvature within that rest is unknown, so it adds only to the doubt.
    """
    secants = observations.secants(point, const.MOST_SECANTS)
    lengths = np.maximum(np.linalg.norm(secants.steps, axis=1), const.ROUNDING_MARGIN)
    directions = secants.steps / lengths[:, None]
    step_length = max(float(np.linalg.norm(step)), RIDGE)
    ridge = (RIDGE * secants.reach / step_length) ** 2 + LEAST_RIDGE
    mix = np.linalg.solve(directions @ directions.T + np.diag(ridge), directions @ step)
    rest = step - mix @ directions

    # With m for the mix, s'Hs = m'H(s + rest) + rest'H rest.
    slopes = observations.gradients @ (step + rest)
    is_abrupt = observations.are_abrupt(secants.tails, secants.heads)
    changes = np.where(is_abrupt, 0.0, slopes[secants.heads] - slopes[secants.tails])
    bends = (mix / lengths) @ changes / 2

    near = slice(0, DOUBT_SECANTS)
    turns = (
        observations.gradients[secants.heads[near]] - observations.gradients[secants.tails[near]]
    )
    curvatures = np.where(is_abrupt[near], 0.0, np.linalg.norm(turns, axis=2) / lengths[near, None])
    unknown = rest @ rest + LEAST_DOUBT * step @ step
    return bends, curvatures.max(axis=0, initial=0) * unknown / 2
