"""One step of sequential quadratic programming towards the Pareto point that an `Aim` picks out."""

from dataclasses import dataclass, replace

import numpy as np

from moidist.space.columns import Array

from . import constants as const
from .aim import Aim
from .bends import second_order
from .curvature import Curvature
from .linearised import Linearised, Move
from .observations import Expansion, Observations
from .radii import radii

DAMPING_ROUNDS = 3  # each aims at the wanted size, and the trust region cuts off what is left
NEAR_ENOUGH = 1.1  # of the wanted size


@dataclass
class Step:
    """A step from an evaluation, and what the quadratic models expect of it."""

    point: Array  # (n,): where it leads
    length: float
    whole_size: float  # the most that a variable would move without a trust region
    values: Array  # (p,), as expected there
    multipliers: Array  # (p,): the Lagrangian is their product with the functions, in units of t
    prices: Array  # (p,), of a violation in the merit
    descent: float  # the expected fall of the merit
    gain: float  # the part of that which is more than a penalty saved
    uncertainty: float  # see `Radii`
    error_radius: float
    is_restoring: bool = False  # it only seeks a feasible point close by


class Corrector:
    """The quadratic models around one expansion, for one aim."""

    def __init__(self, observations: Observations, aim: Aim, here: Expansion) -> None:
        self._observations = observations
        self._aim = aim
        self._here = here
        self._problem = Linearised(observations, aim, here)

    def first_multipliers(self) -> Array:
        """Return multipliers that weigh the objectives of the aim alike, for want of better ones."""
        problem = self._problem
        weight = 1 / np.count_nonzero(problem.is_objective)
        return np.where(problem.is_objective, weight * problem.unit_multipliers, 0.0)

    def merit(self, values: Array, value_error: Array, prices: Array) -> Array:
        """Return the level t plus a penalty on violations, for (..., p) values.

        The penalty is exact: each price is above its multiplier, so a violation never pays.
        """
        observations = self._observations
        penalty = observations.violations(values, value_error) @ prices
        return np.asarray(self._aim.level(observations.objectives(values)) + penalty)

    def step(
        self,
        multipliers: Array,
        trust: float,
        old_prices: Array | float = 0.0,
        is_restoring: bool = False,
    ) -> Step:
        """Return the next step, given the multipliers and the prices of the one before."""
        problem = self._problem
        here = self._here
        # The Hessian depends on the multipliers, so those are brought up to date first.
        trial = problem.solve(problem.curvature(multipliers), trust)
        multipliers = problem.modest_multipliers(trial)
        curvature = problem.curvature(multipliers)
        whole = problem.solve(curvature)._replace(multipliers=multipliers)

        violations = self._observations.violations(here.values, here.value_error)
        size = trust
        if is_restoring:
            size = min(trust, const.RESTORING_REACH * float((violations * problem.scales).max()))
        damped, plain = self._shortened(curvature, whole, size)
        if plain.size > trust:
            plain = problem.solve(damped, trust)
        most_margin = const.RESTORING_MARGIN if is_restoring else const.MOST_MARGIN
        move, bends = self._corrected(damped, plain, trust, most_margin)

        prices = const.PRICE * np.abs(multipliers) + const.LEAST_PRICE * problem.unit_multipliers
        prices = np.maximum(prices, const.PRICE_MEMORY * old_prices)
        descent = self._descent(curvature, plain.step, prices)
        return Step(
            point=np.clip(here.point + move.step, 0, 1),
            length=float(np.linalg.norm(move.step)),
            whole_size=whole.size,
            values=here.values + here.gradients @ move.step + bends,
            multipliers=multipliers,
            prices=prices,
            descent=descent,
            gain=descent - float((prices - np.abs(multipliers)) @ violations),
            is_restoring=is_restoring,
            **radii(problem, curvature, whole)._asdict(),
        )

    def _shortened(self, curvature: Curvature, move: Move, size: float) -> tuple[Curvature, Move]:
        """Damp the Hessian as Levenberg and Marquardt do, until the move has about this size.

        A box alone would send every flat direction to a corner, on the least evidence.
        """
        metric = curvature.scales**2
        for _ in range(DAMPING_ROUNDS):
            if move.size < NEAR_ENOUGH * size:
                break
            along_move = move.step @ curvature.times(move.step) / (move.step**2 @ metric)
            damping = (move.size / size - 1) * along_move * metric
            curvature = replace(curvature, damping=curvature.damping + damping)
            move = self._problem.solve(curvature)
        return curvature, move

    def _corrected(
        self, curvature: Curvature, plain: Move, trust: float, most_margin: float
    ) -> tuple[Move, Array]:
        """Return the move with a second-order correction, and the (p,) terms that it allows for.

        It also keeps a margin from the inequalities, as only a feasible point is a design.
        """
        problem = self._problem
        here = self._here
        is_inequality = self._observations.is_inequality
        length = np.linalg.norm(plain.step)
        bends, doubts = second_order(self._observations, here.point, plain.step)

        margins = const.BACK_OFF * np.abs(bends) + doubts
        margins = np.minimum(margins, most_margin * plain.size / problem.scales)
        margins += here.value_error + const.ROUNDING_MARGIN / problem.scales
        margins += here.gradient_error * length / np.sqrt(len(here.point))
        largest = const.MOST_BEND * length / problem.scales
        bends = np.where(is_inequality, 0.0, np.clip(bends, -largest, largest))

        shifts = np.where(is_inequality, margins, bends)
        move = problem.solve(curvature, NEAR_ENOUGH * trust, shifts)
        if problem.is_blocked(move):
            return plain, np.zeros_like(bends)
        return move, bends

    def _descent(self, curvature: Curvature, step: Array, prices: Array) -> float:
        """Return the fall of the merit that the quadratic model expects of a step."""
        here = self._here
        before = self.merit(here.values, here.value_error, prices)
        after = self.merit(here.values + here.gradients @ step, here.value_error, prices)
        return float(before - after - self._problem.slope * step @ curvature.times(step) / 2)
