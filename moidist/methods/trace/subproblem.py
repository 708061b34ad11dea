"""The quadratic programme of one corrector step, and an interior-point method for it.

Dense active-set codes take seconds in a thousand variables. Here the Hessian is a multiple of the
identity plus a few rank-one terms, so an iteration costs only n times the square of their number.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lu_factor, lu_solve

from moidist.space.columns import Array

from .curvature import Curvature

MOST_ITERATIONS = 60  # about 15 are usual
FINAL_GAP = 1e-13  # the mean product of slack and multiplier at which the solution is taken
TO_BOUNDARY = 0.995  # the share of the way to a zero slack or multiplier that an iteration goes

# Given the right-hand sides for the step, the rows and the weights, this returns the changes of the
# step, the multipliers and the level.
LinearSolver = Callable[[Array, Array, float], tuple[Array, Array, float]]


@dataclass
class Subproblem:
    """Minimise  t + d'Hd / 2 + penalty * (sum of the violations)  over  low <= d <= high.

    Row j asks for  values[j] + slopes[j] . d <= t  if it is an objective's, and otherwise for that
    to be <= 0, or == 0 for an equality. As violations are only penalised, there is always a solution.
    The rows should be scaled so that their slopes are about 1.
    """

    hessian: Curvature
    values: Array  # (rows,)
    slopes: Array  # (rows, n)
    is_objective: Array  # (rows,)
    is_equality: Array  # (rows,)
    low: Array  # (n,)
    high: Array
    penalty: float


@dataclass
class Solution:
    """The step d of a `Subproblem`, with its multipliers."""

    step: Array  # (n,)
    multipliers: Array  # (rows,); those of the objectives' rows add up to 1
    bound_multipliers: Array  # (n,), positive at an upper bound and negative at a lower one


def solve(problem: Subproblem) -> Solution:
    """Solve the subproblem by Mehrotra's predictor-corrector method (Nocedal and Wright, 16.6)."""
    iterate = _Iterate(problem)
    for _ in range(MOST_ITERATIONS):
        if iterate.gap() < FINAL_GAP or not iterate.advance():
            break
    return iterate.solution()


@dataclass
class _Direction:
    """A change of all the unknowns of an `_Iterate`."""

    step: Array
    level: float
    multipliers: Array
    slacks: Array
    prices: Array


class _Iterate:
    """The unknowns of the optimality conditions.

    Each row's residual is split as (excess - room), with both parts >= 0. `slacks` holds, one after
    the other, the step's distances from its low and high bounds, the excesses and the rooms. `prices`
    holds their multipliers, and at the solution slacks * prices == 0.
    """

    def __init__(self, problem: Subproblem) -> None:
        self._problem = problem
        row_count, n = problem.slopes.shape
        self._cuts = [n, 2 * n, 2 * n + row_count]
        self._in_level = problem.is_objective.astype(float)

        self._step = (problem.low + problem.high) / 2
        residuals = problem.values + problem.slopes @ self._step
        self._level = float(residuals[problem.is_objective].max())
        residuals = residuals - self._level * self._in_level
        self._multipliers = np.where(problem.is_equality, 0.0, 1.0)
        excess_price = problem.penalty - self._multipliers
        room_price = self._multipliers + np.where(problem.is_equality, problem.penalty, 0.0)
        excess = np.maximum(residuals, 0) + 1 / excess_price
        room = np.maximum(-residuals, 0) + 1 / room_price
        half_width = (problem.high - problem.low) / 2
        self._slacks = np.concatenate([half_width, half_width, excess, room])
        self._prices = np.concatenate([1 / half_width, 1 / half_width, excess_price, room_price])

    def gap(self) -> float:
        """Return the mean product of a slack and its price."""
        return float(self._slacks @ self._prices) / len(self._slacks)

    def solution(self) -> Solution:
        """Return the present step, put exactly on the bounds that hold it."""
        problem = self._problem
        above_low, below_high, _, room = self._four_parts(self._slacks)
        low_price, high_price, _, _ = self._four_parts(self._prices)
        # A slack that is far below its price is on its way to zero, and the other way round.
        on_bound = np.sqrt(FINAL_GAP)
        step = np.where(above_low < np.minimum(low_price, on_bound), problem.low, self._step)
        step = np.where(below_high < np.minimum(high_price, on_bound), problem.high, step)
        is_idle = ~problem.is_equality & (room > np.maximum(self._multipliers, on_bound))
        multipliers = np.where(is_idle, 0.0, self._multipliers)
        is_held = (step == problem.low) | (step == problem.high)
        return Solution(step, multipliers, np.where(is_held, high_price - low_price, 0.0))

    def advance(self) -> bool:
        """Take one iteration. Returns False if rounding allows no further one."""
        products = self._slacks * self._prices
        newton = self._newton()
        predictor = newton(-products)
        length = self._longest(predictor)
        slacks = self._slacks + length * predictor.slacks
        prices = self._prices + length * predictor.prices
        centring = (slacks @ prices / products.sum()) ** 3
        direction = newton(centring * self.gap() - products - predictor.slacks * predictor.prices)
        if not np.isfinite(direction.prices).all() or not np.isfinite(direction.slacks).all():
            return False

        length = min(1.0, TO_BOUNDARY * self._longest(direction, limit=np.inf))
        self._step = self._step + length * direction.step
        self._level += length * direction.level
        self._multipliers = self._multipliers + length * direction.multipliers
        self._slacks = self._slacks + length * direction.slacks
        self._prices = self._prices + length * direction.prices
        return True

    def _four_parts(self, joined: Array) -> tuple[Array, Array, Array, Array]:
        """Cut an array laid out as the slacks are: for the lower bounds, the upper, excess and room."""
        first, second, third = self._cuts
        return joined[:first], joined[first:second], joined[second:third], joined[third:]

    def _longest(self, direction: _Direction, limit: float = 1.0) -> float:
        """Return how far along the direction all slacks and prices stay >= 0, up to `limit`."""
        fastest_fall = max(
            float((-direction.slacks / self._slacks).max()),
            float((-direction.prices / self._prices).max()),
        )
        return min(limit, 1 / fastest_fall) if fastest_fall > 0 else limit

    def _newton(self) -> Callable[[Array], _Direction]:
        """Return what gives Newton's direction for a wanted change of slacks * prices."""
        problem = self._problem
        above_low, below_high, excess, room = self._four_parts(self._slacks)
        low_price, high_price, excess_price, room_price = self._four_parts(self._prices)
        stiffness = low_price / above_low + high_price / below_high
        softness = excess / excess_price + room / room_price
        solve_linear = _linear_solver(problem, stiffness, softness)

        gradient = problem.hessian.times(self._step) + self._multipliers @ problem.slopes
        gradient += high_price - low_price
        residuals = problem.values + problem.slopes @ self._step - self._level * self._in_level
        residuals += room - excess
        missing_weight = 1 - float(self._multipliers @ self._in_level)

        def direction(wanted: Array) -> _Direction:
            """Eliminate slacks and prices, solve for the rest, and substitute back."""
            at_low, at_high, at_excess, at_room = self._four_parts(wanted)
            step, multipliers, level = solve_linear(
                at_low / above_low - at_high / below_high - gradient,
                at_excess / excess_price - at_room / room_price - residuals,
                missing_weight,
            )
            excess_change = (at_excess + excess * multipliers) / excess_price
            room_change = (at_room - room * multipliers) / room_price
            slacks = np.concatenate([step, -step, excess_change, room_change])
            prices = (wanted - self._prices * slacks) / self._slacks
            return _Direction(step, level, multipliers, slacks, prices)

        return direction


def _linear_solver(problem: Subproblem, stiffness: Array, softness: Array) -> LinearSolver:
    """Factorise Newton's system for the changes of the step d, the multipliers y and the level t.

    With A for the slopes and e for the mask of the objectives' rows, it is
        (H + diag(stiffness)) d + A'y = first,   A d - softness * y - e t = second,   e'y = third.
    H is written as a diagonal plus rank-one terms, and d is eliminated. The variables stay in the
    system instead if they are fewer than those terms.
    """
    hessian = problem.hessian
    slopes = problem.slopes
    row_count, n = slopes.shape
    keeps_variables = n <= len(hessian.vectors)
    lead = n if keeps_variables else len(hessian.vectors)
    rows = slice(lead, lead + row_count)
    matrix = np.zeros((lead + row_count + 1, lead + row_count + 1))
    matrix[rows, -1] = matrix[-1, rows] = -problem.is_objective.astype(float)

    if keeps_variables:
        matrix[:n, :n] = hessian.dense + np.diag(stiffness)
        matrix[rows, :n] = slopes
        matrix[:n, rows] = slopes.T
        matrix[rows, rows] = -np.diag(softness)
        factors = lu_factor(matrix, check_finite=False)

        def with_variables(first: Array, second: Array, third: float) -> tuple[Array, Array, float]:
            right_side = np.concatenate([first, second, [-third]])
            unknowns = lu_solve(factors, right_side, check_finite=False)
            return unknowns[:n], unknowns[rows], unknowns[-1]

        return with_variables

    diagonal = hessian.diagonal + stiffness
    coupling = np.vstack([hessian.vectors, slopes])
    scaled_coupling = coupling / diagonal
    matrix[:-1, :-1] = -scaled_coupling @ coupling.T - np.diag(np.append(hessian.signs, softness))
    factors = lu_factor(matrix, check_finite=False)

    def without_variables(first: Array, second: Array, third: float) -> tuple[Array, Array, float]:
        right_side = np.concatenate([np.zeros(lead), second, [-third]])
        right_side[:-1] -= scaled_coupling @ first
        unknowns = lu_solve(factors, right_side, check_finite=False)
        return (first - unknowns[:-1] @ coupling) / diagonal, unknowns[rows], unknowns[-1]

    return without_variables
