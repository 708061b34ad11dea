"""One step of sequential quadratic programming towards the Pareto point that an `Aim` picks out."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.linalg import orth

from moidist.space.columns import Array

from . import constants as const
from .curvature import Curvature, learn_curvature
from .observations import Expansion, Observations
from .subproblem import Subproblem, solve


@dataclass
class Aim:
    """The scalar problem  min t  subject to  f <= reference + t * direction  and the constraints.

    This is Pascoletti and Serafini's problem: its solution is where a line through objective space
    meets the front, convex or not. An objective whose direction is infinite is left free.
    """

    reference: Array  # (k,)
    direction: Array  # (k,), positive

    @classmethod
    def between(cls, aims: list[Self], positions: Array, ranges: Array) -> Self:
        """Return the aim halfway between two, which meet the front at these (2, k) positions.

        Its line runs along the diagonal of the box that those span, and so crosses the front between
        them. What both leave free stays free, unless they hardly differ in the rest.
        """
        extent = np.ptp(positions, axis=0)
        direction = extent + (const.TILT * np.linalg.norm(extent / ranges) + 1e-9) * ranges
        counts = aims[0].counts | aims[1].counts
        if (extent < 1e-6 * ranges)[counts].any():
            counts[:] = True
        return cls(positions.mean(axis=0), np.where(counts, direction, np.inf))

    def rescaled(self, multipliers: Array, observations: Observations) -> Array:
        """Return another aim's (p,) multipliers in units of this aim's level."""
        is_counted = ~observations.is_constraint & self.counts[observations.objective]
        weight = multipliers[is_counted] @ self.direction[observations.objective[is_counted]]
        return np.asarray(multipliers / weight)

    @property
    def counts(self) -> Array:
        """The mask of the objectives that are not left free."""
        return np.asarray(np.isfinite(self.direction))

    def level(self, objectives: Array) -> Array:
        """Return the least t that (..., k) objectives allow."""
        return np.asarray(
            ((objectives - self.reference) / self.direction)[..., self.counts].max(-1)
        )


@dataclass
class Step:
    """A step from an evaluation, and what the quadratic models expect of it."""

    point: Array  # (n,): where it leads
    length: float
    values: Array  # (p,), as expected there
    multipliers: Array  # (p,): the Lagrangian is their product with the functions, in units of t
    descent: float  # the expected fall of the merit
    uncertainty: float  # how far the solution may lie from `point`, for want of convergence
    error_radius: float  # and how much farther, through the errors in values and gradients
    prices: Array
    wanted: float


class Corrector:
    """The quadratic models around one expansion, for one aim."""

    def __init__(self, observations: Observations, aim: Aim, here: Expansion) -> None:
        self._observations = observations
        self._aim = aim
        self._here = here
        objective = observations.objective
        self._is_objective = (objective >= 0) & aim.counts[objective]
        self._is_row = self._is_objective | observations.is_constraint

        # Each row is scaled to a slope of about 1. The objectives' rows share one scale, as they share t.
        sizes = np.linalg.norm(here.gradients, axis=1)
        usual_sizes = observations.usual_slopes
        sizes = np.maximum(sizes, 1e-3 * usual_sizes)
        sizes = np.where(sizes > 0, sizes, 1.0)
        direction = np.where(self._is_objective, aim.direction[objective], 1.0)
        self._slope = float((sizes / direction)[self._is_objective].max())
        self._scales = np.where(self._is_objective, 1 / (direction * self._slope), 1 / sizes)
        self._offsets = np.where(self._is_objective, aim.reference[objective], 0.0)

    def first_multipliers(self) -> Array:
        """Return multipliers that weigh the objectives of the aim alike, for want of better ones."""
        weights = self._is_objective / np.count_nonzero(self._is_objective)
        return np.asarray(weights * self._scales * self._slope)

    def step(self, multipliers: Array, trust: float, old_prices: Array | float = 0.0) -> Step:
        """Return the step that the models recommend, which moves no variable by more than `trust`.

        The subproblem is solved twice. The first solution gives better multipliers for the Hessian,
        and the functions' second-order terms along the step, so that the second keeps the constraints.
        """
        observations = self._observations
        here = self._here
        no_bends = np.zeros(len(here.values))
        move, prices, bound_multipliers = self._solve(self._curvature(multipliers), no_bends, trust)
        cap = const.PRICE_CAP * (
            np.abs(self._balanced(prices != 0, bound_multipliers != 0, move))
            + self._slope * self._scales
        )
        multipliers = np.clip(prices, -cap, cap)
        curvature = self._curvature(multipliers)

        bends, doubts = observations.bends(here.point, move)
        largest = const.MOST_BEND * np.linalg.norm(move) / self._scales
        bends = np.clip(bends, -largest, largest)
        is_inequality = observations.is_constraint & ~observations.is_equality
        # A design must be feasible, so aim inside the constraints by more than the models may be off.
        margins = (
            np.minimum(
                const.BACK_OFF * np.abs(bends) + doubts,
                const.MOST_MARGIN * np.abs(move).max() / self._scales,
            )
            + here.value_error
        )
        margins += 1e-9 / self._scales
        margins += here.gradient_error * np.linalg.norm(move) / np.sqrt(len(move))
        margins = np.where(is_inequality, margins, 0.0)
        plain = move
        move, prices, bound_multipliers = self._solve(curvature, bends + margins, trust)
        if (np.abs(prices) / (self._scales * self._slope)).max() > 0.99 * const.PENALTY:
            bends = no_bends
            move, prices, bound_multipliers = self._solve(curvature, no_bends, trust)
        values = here.values + here.gradients @ move + bends
        prices = 2 * np.abs(multipliers) + 0.1 * self._slope * self._scales
        prices = np.maximum(prices, const.PRICE_MEMORY * old_prices)
        linear = here.values + here.gradients @ plain
        promise = float(self.merit(linear, here.value_error, prices))
        promise += self._slope * float(plain @ curvature.times(plain)) / 2
        descent = float(self.merit(here.values, here.value_error, prices)) - promise
        point = np.clip(here.point + move, 0, 1)
        length = float(np.linalg.norm(move))
        if np.abs(move).max() > 0.999 * trust:
            move, _, bound_multipliers = self._solve(curvature, no_bends, 1.0)
        uncertainty, error_radius = self._radii(curvature, move, multipliers, bound_multipliers)
        return Step(
            point,
            length,
            values,
            multipliers,
            descent,
            uncertainty,
            error_radius,
            prices,
            float(np.abs(move).max()),
        )

    def _balanced(self, is_active: Array, is_held: Array, move: Array) -> Array:
        from scipy.optimize import nnls

        here = self._here
        end = here.point + move
        is_free = ~(is_held & ((end < 1e-9) | (end > 1 - 1e-9)))
        rows = np.flatnonzero(is_active)
        equalities = np.flatnonzero(self._observations.is_equality)
        signs = np.r_[np.ones(len(rows)), -np.ones(len(equalities))]
        rows = np.r_[rows, equalities]
        slopes = (here.gradients[rows] * (signs * self._scales[rows])[:, None])[:, is_free]
        matrix = np.vstack([slopes.T, 1e-3 * np.eye(len(rows)), 10 * self._is_objective[rows]])
        weights, _ = nnls(matrix, np.r_[np.zeros(len(matrix) - 1), 10], maxiter=30 * len(rows))
        weights /= weights[self._is_objective[rows]].sum()
        multipliers = np.zeros(len(is_active))
        np.add.at(multipliers, rows, signs * weights)
        return np.asarray(multipliers * self._scales * self._slope)

    def merit(self, values: Array, value_error: Array, prices: Array) -> Array:
        """Return the level t plus a penalty on violations, for (..., p) values.

        The penalty is exact: it is above each multiplier, so a violation never pays.
        """
        observations = self._observations
        penalty = observations.violations(values, value_error) @ prices
        return np.asarray(self._aim.level(observations.objectives(values)) + penalty)

    def _normals(self, multipliers: Array) -> Array:
        """Return the unit normals of the active constraints, and of the ties between objectives."""
        slopes = self._here.gradients * self._scales[:, None]
        is_active = multipliers != 0
        tied = slopes[is_active & self._is_objective]
        normals = np.vstack([tied[1:] - tied[:1], slopes[is_active & ~self._is_objective]])
        sizes = np.linalg.norm(normals, axis=1)
        return np.asarray(normals[sizes > 0] / sizes[sizes > 0, None])

    def _curvature(self, multipliers: Array) -> Curvature:
        """Return the Hessian of the Lagrangian, in the units of the scaled rows."""
        return learn_curvature(
            self._observations,
            self._here,
            multipliers / self._slope,
            self._normals(multipliers),
            1.0,
        )

    def _solve(self, hessian: Curvature, shifts: Array, trust: float) -> tuple[Array, Array, Array]:
        """Return the move, the (p,) multipliers and those of the bounds, with the values shifted."""
        here = self._here
        low = np.maximum(-here.point, -trust)
        high = np.minimum(1 - here.point, trust)
        values = (here.values + shifts - self._offsets) * self._scales
        values[self._is_objective] -= values[self._is_objective].max()
        slopes = here.gradients * self._scales[:, None]
        highest = values + np.maximum(slopes * low, slopes * high).sum(axis=1)
        is_equality = self._observations.is_equality
        rows = self._is_row & (self._is_objective | is_equality | (highest > 0))
        rows = np.flatnonzero(rows)
        row_values = values[rows]
        row_slopes = slopes[rows]
        problem = Subproblem(
            hessian,
            row_values,
            row_slopes,
            self._is_objective[rows],
            is_equality[rows],
            low,
            high,
            const.PENALTY,
        )
        solution = solve(problem)
        multipliers = np.zeros(len(values))
        np.add.at(multipliers, rows, solution.multipliers * self._scales[rows] * self._slope)
        return solution.step, multipliers, solution.bound_multipliers

    def _radii(
        self, curvature: Curvature, move: Array, multipliers: Array, bound_multipliers: Array
    ) -> tuple[float, float]:
        """Return a step's `uncertainty` and `error_radius`."""
        here = self._here
        gradient_error = float(here.gradient_error @ np.abs(multipliers)) / self._slope
        is_free = np.abs(bound_multipliers) <= gradient_error
        firm = multipliers * (np.abs(multipliers) / (self._scales * self._slope) > gradient_error)
        firm = np.where(self._is_objective | self._observations.is_equality, multipliers, firm)
        normals = orth(self._normals(firm)[:, is_free].T) if is_free.any() else np.empty((0, 0))
        flexibility = 0.0
        spread = 1.0
        if np.count_nonzero(is_free) > normals.shape[1]:
            steps = (curvature.steps / curvature.scales)[:, is_free]
            steps = steps - steps @ normals @ normals.T
            if len(steps):
                flexibility = float(np.linalg.eigvalsh(steps @ steps.T)[-1])
                steps = steps * curvature.scales[is_free]
                spread = max(curvature.base * float(np.linalg.eigvalsh(steps @ steps.T)[-1]), 1.0)
            if len(steps) < len(move):
                flexibility = max(flexibility, 1 / curvature.diagonal[is_free].min())

        unexplored = float(np.linalg.norm(curvature.unexplored(move)[is_free]))
        uncertainty = const.STEP_SAFETY * float(np.linalg.norm(move))
        uncertainty += const.UNEXPLORED_SAFETY * unexplored * (spread - 1)
        is_active = (multipliers != 0) & self._observations.is_constraint
        shift = 2 * float(np.linalg.norm((here.value_error * self._scales)[is_active]))
        return uncertainty, gradient_error * flexibility + shift
