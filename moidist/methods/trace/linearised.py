"""An aim's problem, linearised at one point and scaled for the quadratic programmes of a step."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from moidist.space.columns import Array

from . import constants as const
from .aim import Aim
from .curvature import Curvature, learn_curvature
from .observations import Expansion, Observations
from .subproblem import Subproblem, solve

LEAST_SLOPE = 1e-3  # of a function's usual one; at its own minimum, it has none to be scaled by
WEIGHTS_SUM = 10.0  # how firmly fitted weights are held to a sum of 1, beside slopes of 1
RIDGE = 1e-3  # keeps fitted multipliers small where constraints are nearly parallel


class Move(NamedTuple):
    """The solution of one quadratic programme."""

    step: Array  # (n,)
    multipliers: Array  # (p,): the Lagrangian is their product with the functions, in units of t
    bound_multipliers: Array  # (n,), in the units of the scaled rows

    @property
    def size(self) -> float:
        """The most that any variable moves."""
        return float(np.abs(self.step).max())


class Linearised:
    """Each function is a row with a slope of about 1. The objectives share one scale, as they share t.

    Attributes:
        scales: (p,), what each function is multiplied by.
        slope: the steepest slope of the aim's level t, which is divided by it.
        is_objective: the mask of the functions that belong to an objective that counts.
    """

    def __init__(self, observations: Observations, aim: Aim, here: Expansion) -> None:
        self.observations = observations
        self.here = here
        objective = observations.objective
        self.is_objective = (objective >= 0) & aim.counts[objective]

        sizes = np.linalg.norm(here.gradients, axis=1)
        sizes = np.maximum(sizes, LEAST_SLOPE * observations.usual_slopes)
        sizes = np.where(sizes > 0, sizes, 1.0)
        direction = np.where(self.is_objective, aim.direction[objective], 1.0)
        self.slope = float((sizes / direction)[self.is_objective].max())
        self.scales = np.where(self.is_objective, 1 / (direction * self.slope), 1 / sizes)
        self._slopes = here.gradients * self.scales[:, None]
        self._offsets = np.where(self.is_objective, aim.reference[objective], 0.0)

    @property
    def unit_multipliers(self) -> Array:
        """The (p,) multipliers with which each function pulls as hard as the level does."""
        return np.asarray(self.scales * self.slope)

    def solve(self, hessian: Curvature, trust: float = 1.0, shifts: Array | float = 0.0) -> Move:
        """Return the best move within the trust region, with the functions' values raised by `shifts`."""
        here = self.here
        observations = self.observations
        low = np.maximum(-here.point, -trust)
        high = np.minimum(1 - here.point, trust)
        values = (here.values + shifts - self._offsets) * self.scales
        values[self.is_objective] -= values[self.is_objective].max()

        highest = values + np.maximum(self._slopes * low, self._slopes * high).sum(axis=1)
        may_bind = observations.is_constraint & (highest > 0)
        rows = np.flatnonzero(self.is_objective | observations.is_equality | may_bind)
        solution = solve(
            Subproblem(
                hessian,
                values[rows],
                self._slopes[rows],
                self.is_objective[rows],
                observations.is_equality[rows],
                low,
                high,
                const.PENALTY,
            )
        )
        multipliers = np.zeros(len(values))
        multipliers[rows] = solution.multipliers * self.unit_multipliers[rows]
        return Move(solution.step, multipliers, solution.bound_multipliers)

    def is_blocked(self, move: Move) -> bool:
        """Return whether the programme had to violate a row, which then has the penalty as its price."""
        return bool((np.abs(move.multipliers) > 0.99 * const.PENALTY * self.unit_multipliers).any())

    def curvature(self, multipliers: Array) -> Curvature:
        """Return the Hessian of the Lagrangian, in the units of the scaled rows."""
        return learn_curvature(
            self.observations, self.here.point, multipliers / self.slope, self.normals(multipliers)
        )

    def normals(self, multipliers: Array) -> Array:
        """Return the unit normals of the active constraints, and of the ties between objectives."""
        is_active = multipliers != 0
        tied = self._slopes[is_active & self.is_objective]
        normals = np.vstack([tied[1:] - tied[:1], self._slopes[is_active & ~self.is_objective]])
        sizes = np.linalg.norm(normals, axis=1)
        return np.asarray(normals[sizes > 0] / sizes[sizes > 0, None])

    def modest_multipliers(self, move: Move) -> Array:
        """Return a move's multipliers, capped by those that balance the gradients best.

        Far from feasibility, a programme's multipliers grow with its Hessian, and the next Hessian
        would grow with them. The balancing ones do not depend on any Hessian.
        """
        cap = const.MULTIPLIER_CAP * (np.abs(self._balancing(move)) + self.unit_multipliers)
        return np.asarray(np.clip(move.multipliers, -cap, cap))

    def _balancing(self, move: Move) -> Array:
        """Fit multipliers of a move's active rows by least squares, so that the gradients cancel."""
        end = self.here.point + move.step
        is_on_bound = np.minimum(end, 1 - end) < const.ROUNDING_MARGIN
        is_free = ~(is_on_bound & (move.bound_multipliers != 0))
        active = np.flatnonzero(move.multipliers)
        equalities = np.flatnonzero(self.observations.is_equality)
        rows = np.r_[active, equalities]  # an equality pulls either way
        signs = np.r_[np.ones(len(active)), -np.ones(len(equalities))]

        pulls = signs[:, None] * self._slopes[np.ix_(rows, is_free)]
        in_sum = np.where(self.is_objective[rows], WEIGHTS_SUM, 0.0)
        matrix = np.vstack([pulls.T, RIDGE * np.eye(len(rows)), in_sum])
        wanted = np.r_[np.zeros(len(matrix) - 1), WEIGHTS_SUM]
        weights, _ = nnls(matrix, wanted, maxiter=30 * len(rows))
        weights /= weights[self.is_objective[rows]].sum()
        return np.bincount(rows, signs * weights, len(self.scales)) * self.unit_multipliers
