"""Testing a model's gradients against central differences along a few directions."""

from collections.abc import Callable

import numpy as np

from moidist.formulas.formulas import Formulas
from moidist.formulas.linearisations import Linearisations
from moidist.space.columns import Array
from moidist.space.domain import Domain
from moidist.space.groups import briefly
from moidist.space.points import uniform
from moidist.table.table import Table

MOST_DIRECTIONS = 4  # at two evaluations each
# The limits of a difference's step, as a share of the ranges.
SHORTEST_STEP = 1e-4
LONGEST_STEP = 0.1
SLOPE_TOLERANCE = 1e-4  # the share by which a slope may differ from a finite difference in any case
ROUNDING = 1e-13  # of a number's size; a smaller difference is due to floating point
NO_SLOPE = 1e-300  # stands in for 0 as a divisor


def gradient_fault(formulas: Formulas, answer: Table, evaluate: Callable[[Array], Table]) -> str:
    """Name the slope in one answer that fits the differences worst, or return "" if all of them fit.

    `evaluate` gives the values at points of the unit cube. A difference's own error is bounded by half
    the gap between the two one-sided ones, plus the effect of the value errors.
    """
    domain = formulas.domain
    here = formulas.linearised(answer)
    has_gradient = np.isfinite(here.gradients[0]).all(axis=1)
    if not has_gradient.any():
        return ""
    here = here.chosen(has_gradient)
    point = domain.unit(here.x[0])
    directions = _directions(domain)
    step = _step(domain, point, here)
    around = formulas.linearised(evaluate(point + step * np.r_[directions, -directions]))
    around = around.chosen(has_gradient)
    x_ahead, x_behind = np.split(around.x, 2)
    ahead, behind = np.split(around.values, 2)

    # All slopes are (directions, functions), per unit length in the user's variables.
    moves = (x_ahead - x_behind)[:, domain.free]
    lengths = np.linalg.norm(moves, axis=1, keepdims=True)
    measured = (ahead - behind) / lengths
    jacobian = here.gradients[0]
    stated = moves @ jacobian.T / lengths
    value_errors = sum(np.split(around.value_error, 2)) + ROUNDING * np.abs(here.values)
    second_differences = np.abs(ahead + behind - 2 * here.values)
    tolerance = (value_errors + second_differences) / lengths + SLOPE_TOLERANCE * np.abs(measured)
    tolerance += SLOPE_TOLERANCE * np.linalg.norm(jacobian, axis=1) / np.sqrt(domain.n)
    excess = np.abs(measured - stated) - tolerance - here.gradient_error
    if (excess <= 0).all():
        return ""

    relative_excess = excess / (np.abs(measured) + np.abs(stated) + NO_SLOPE)
    worst = np.unravel_index(relative_excess.argmax(), excess.shape)
    direction, function = worst
    objective = here.objective[function]
    sign = formulas.signs[objective] if objective >= 0 else 1
    along = "a diagonal"
    if domain.n <= MOST_DIRECTIONS:
        along = domain.names[domain.free[domain.continuous][direction]]
    remedy = "Correct it, or raise gradient_error."
    if _is_transposed(formulas, here, moves / lengths, measured):
        remedy = "It is transposed."
    return (
        f"the slope of {here.names[function]} along {along} is {sign * stated[worst]:.6g}, but finite "
        f"differences give {sign * measured[worst]:.6g} at {briefly(domain, here.x[0])}. {remedy}"
    )


def _is_transposed(
    formulas: Formulas, here: Linearisations, directions: Array, measured: Array
) -> bool:
    """Return whether the objectives' Jacobian is square, and its transpose fits the measured slopes."""
    is_objective = here.objective >= 0
    if not np.count_nonzero(is_objective) == formulas.k == formulas.domain.n:
        return False
    jacobian = formulas.signs[:, None] * here.gradients[0, is_objective]
    return np.allclose(directions @ jacobian, formulas.signs * measured[:, is_objective], rtol=0.01)


def _directions(domain: Domain) -> Array:
    """Return the continuous axes as rows in the unit cube; or in many variables, random diagonals."""
    if domain.n <= MOST_DIRECTIONS:
        return np.asarray(np.eye(domain.n)[domain.continuous])
    signs = np.sign(uniform(np.arange(MOST_DIRECTIONS)[:, None], 2, domain.n) - 0.5)
    return np.where(domain.continuous, signs, 0)


def _step(domain: Domain, point: Array, here: Linearisations) -> float:
    """Return the step for differences at `point`, as a share of the ranges.

    A value error e spoils a slope by about e / step, and curvature by about the step times the
    slope itself. The square root of e over the steepest slope balances the two. The step is
    kept within fixed limits, and within the domain.
    """
    slopes = here.gradients[0] * domain.stretch(point)
    steepest = np.maximum(np.abs(slopes).max(axis=1), NO_SLOPE)
    balanced = np.sqrt((here.value_error[0] / steepest).max())
    room = np.minimum(point, 1 - point)[domain.continuous].min()
    return float(min(np.clip(balanced, SHORTEST_STEP, LONGEST_STEP), room))
