"""How far a Pareto point may lie from where a step leads. docs/trace.md derives both radii."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import orth

from moidist.space.columns import Array

from . import constants as const
from .curvature import Curvature
from .linearised import Linearised, Move


class Radii(NamedTuple):
    """Two distances in the unit cube, which add up."""

    uncertainty: float  # for want of convergence
    error_radius: float  # through the errors in values and gradients


def radii(problem: Linearised, curvature: Curvature, move: Move) -> Radii:
    """Return the radii around the end of a move that no trust region has cut short."""
    here = problem.here
    observations = problem.observations
    gradient_error = float(here.gradient_error @ np.abs(move.multipliers)) / problem.slope

    # A bound or an inequality holds the point only if it presses harder than the error could pull.
    is_free = np.abs(move.bound_multipliers) <= gradient_error
    is_firm = np.abs(move.multipliers) > gradient_error * problem.unit_multipliers
    is_firm |= ~observations.is_inequality
    normals = problem.normals(np.where(is_firm, move.multipliers, 0.0))
    flexibility, flatness = _flexibility(curvature, normals[:, is_free], is_free)

    # Where no secant has been, the true curvature may be as low as the least that was seen. The
    # radius goes halfway to that, in logarithms.
    unexplored = float(np.linalg.norm(curvature.unexplored(move.step)[is_free]))
    uncertainty = const.STEP_SAFETY * float(np.linalg.norm(move.step))
    uncertainty += const.UNEXPLORED_SAFETY * unexplored * (np.sqrt(flatness) - 1)

    # An error moves a constraint by up to its size, and the step keeps as far off again.
    is_active = (move.multipliers != 0) & observations.is_constraint
    shift = 2 * float(np.linalg.norm((here.value_error * problem.scales)[is_active]))
    return Radii(uncertainty, gradient_error * flexibility + shift)


def _flexibility(curvature: Curvature, normals: Array, is_free: Array) -> tuple[float, float]:
    """Return the inverse of the least curvature along the constraints, in the free variables.

    Also returns how many times flatter that direction is than the untried ones are assumed to be.
    """
    if not is_free.any():
        return 0.0, 1.0
    basis = orth(normals.T)
    if basis.shape[1] >= np.count_nonzero(is_free):
        return 0.0, 1.0
    steps = (curvature.steps / curvature.scales)[:, is_free]
    steps = steps - steps @ basis @ basis.T
    flexibility = _longest_squared(steps)
    if len(steps) < len(is_free):
        flexibility = max(flexibility, 1 / curvature.diagonal[is_free].min())
    flatness = curvature.base * _longest_squared(steps * curvature.scales[is_free])
    return flexibility, max(flatness, 1.0)


def _longest_squared(steps: Array) -> float:
    """Return the squared length of the longest mix of these rows whose weights have the norm 1."""
    return float(np.linalg.eigvalsh(steps @ steps.T).max(initial=0))
