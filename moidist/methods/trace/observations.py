"""The evaluations that a trace learns from, in the unit cube."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy.spatial.distance import cdist

from moidist.formulas.linearisations import Linearisations
from moidist.methods.selection.constants import PENALTY_GAP
from moidist.methods.selection.dominance import is_penalty
from moidist.space.columns import Array
from moidist.space.domain import Domain

from . import constants as const

ROUNDING = 1e-13  # the relative error of a value that is called exact
NO_SLOPE = 1e-100  # stands in for 0 as a divisor, and leaves a quotient finite


@dataclass
class Expansion:
    """The values and gradients of the p functions at one point, with bounds on their errors."""

    point: Array  # (n,)
    values: Array  # (p,)
    gradients: Array  # (p, n)
    value_error: Array  # (p,)
    gradient_error: Array  # (p,)


@dataclass
class Secants:
    """Pairs of evaluations near one point, the nearest first. Each is a step from `tails` to `heads`."""

    heads: Array  # (pairs,) rows of the observations
    tails: Array
    steps: Array  # (pairs, n)
    reach: Array  # (pairs,): the distance of the farther end from the point


@dataclass
class Observations:
    """The m evaluations that gave values and gradients, in the order in which the trace took them."""

    points: Array  # (m, n)
    values: Array  # (m, p)
    gradients: Array  # (m, p, n)
    value_error: Array  # (m, p)
    stated_gradient_error: Array  # (m, p)
    is_current: Array  # (m,) not of an earlier version of a reduced model
    objective: Array  # (p,): an objective is the maximum of the functions with its number; else -1
    is_equality: Array  # (p,); the other constraints hold where they are <= 0

    @classmethod
    def of(cls, functions: Linearisations, is_current: Array, domain: Domain) -> tuple[Self, Array]:
        """Return the rows that have all values and gradients, and their mask. Reuses the arrays."""
        points = domain.clipped_unit(functions.x)
        stretch = domain.stretch(points)
        functions.gradients *= stretch[:, None]
        gradient_error = functions.gradient_error * stretch.max(axis=1, keepdims=True)
        numbers = functions.values + functions.value_error + gradient_error
        is_usable = np.isfinite(numbers + functions.gradients.sum(axis=2)).all(axis=1)
        is_usable[is_usable] = ~_has_penalty(functions, is_usable)
        rows = slice(None) if is_usable.all() else is_usable  # a slice spares a copy
        observations = cls(
            points[rows],
            functions.values[rows],
            functions.gradients[rows],
            functions.value_error[rows],
            gradient_error[rows],
            is_current[rows],
            functions.objective,
            functions.equality,
        )
        return observations, is_usable

    def break_ties(self) -> None:
        """Add a trace of every objective to each, so that no point is optimal that another beats.

        An objective can be least all along a bound, and a search for it would then wander there.
        """
        sizes = self.objectives(np.linalg.norm(self.gradients, axis=2).max(axis=0))
        rows = np.arange(len(self))
        values = np.zeros(len(self))
        gradients = np.zeros_like(self.points)
        for i in np.flatnonzero(sizes):
            size = sizes[i]
            branches = np.where(self.objective == i, self.values, -np.inf).argmax(axis=1)
            values += self.values[rows, branches] / size
            gradients += self.gradients[rows, branches] / size
        for function in np.flatnonzero(~self.is_constraint):
            weight = const.TIE_BREAK * sizes[self.objective[function]]
            self.values[:, function] += weight * values
            self.gradients[:, function] += weight * gradients

    def __len__(self) -> int:
        return len(self.points)

    @property
    def k(self) -> int:
        """The number of objectives."""
        return int(self.objective.max()) + 1

    @property
    def is_constraint(self) -> Array:
        """The mask of the functions that are constraints."""
        return self.objective < 0

    @property
    def is_inequality(self) -> Array:
        """The mask of the constraints that are no equalities."""
        return np.asarray(self.is_constraint & ~self.is_equality)

    def objectives(self, values: Array) -> Array:
        """Return the (..., k) objectives for (..., p) values of the functions."""
        return np.stack([values[..., self.objective == i].max(axis=-1) for i in range(self.k)], -1)

    @cached_property
    def objective_values(self) -> Array:
        """The (m, k) objectives."""
        return self.objectives(self.values)

    @cached_property
    def worst_objectives(self) -> Array:
        """The (m, k) highest values that the true objectives can have."""
        return self.objectives(self.values + self.value_error)

    @cached_property
    def objective_errors(self) -> Array:
        """The (m, k) bounds on the objectives' errors."""
        return self.objectives(self.value_error)

    def violations(self, values: Array, value_error: Array) -> Array:
        """Return by how much (..., p) values may violate each constraint; 0 for the objectives.

        An inequality must hold whatever its error is. An equality holds if its error could explain it.
        """
        excess = np.where(self.is_equality, np.abs(values) - value_error, values + value_error)
        return np.where(self.is_constraint, np.maximum(excess, 0), 0.0)

    @cached_property
    def slope_sizes(self) -> Array:
        """The (m, p) norms of the gradients."""
        return np.sqrt(np.einsum("mpn,mpn->mp", self.gradients, self.gradients))

    @cached_property
    def violation(self) -> Array:
        """For each point, about how far it lies from the constraint that it violates most."""
        distances = self.violations(self.values, self.value_error) / (self.slope_sizes + NO_SLOPE)
        distances -= np.where(self.is_equality, const.EQUALITY_TOLERANCE, 0.0)
        return np.asarray(distances.max(axis=1, initial=0))

    @cached_property
    def is_feasible(self) -> Array:
        """The mask of the current points that meet all constraints, and equalities within a tolerance."""
        return np.asarray(self.is_current & (self.violation == 0))

    @cached_property
    def gradient_error(self) -> Array:
        """The (m, p) bounds on the gradients' errors: the stated ones, plus what they fail to explain."""
        return self.stated_gradient_error + self.unexplained_error

    def at(self, row: int) -> Expansion:
        """Return one evaluation."""
        return Expansion(
            self.points[row],
            self.values[row],
            self.gradients[row],
            self.value_error[row],
            self.gradient_error[row],
        )

    def between(self, first: int, second: int) -> Expansion | None:
        """Interpolate an evaluation halfway between two, which is exact for quadratic functions.

        Returns None if a function is so far from quadratic there that this would mislead.
        """
        rows = [first, second]
        if self.are_abrupt(np.array([first]), np.array([second])).any():
            return None
        slopes = self.gradients[rows] @ (self.points[second] - self.points[first])
        mismatch = np.abs(self.values[second] - self.values[first] - slopes.mean(axis=0))
        return Expansion(
            self.points[rows].mean(axis=0),
            self.values[rows].mean(axis=0) - (slopes[1] - slopes[0]) / 8,  # Hermite's cubic
            self.gradients[rows].mean(axis=0),
            self.value_error[rows].max(axis=0) + mismatch / 8,
            self.gradient_error[rows].max(axis=0),
        )

    def are_abrupt(self, tails: Array, heads: Array) -> Array:
        """Tell for (pairs, p) whether a function's slope at one end dwarfs all else, as at a root's 0.

        The change of such a gradient says nothing about the curvature between the two points.
        """
        sizes = np.sort([self.slope_sizes[tails], self.slope_sizes[heads]], axis=0)
        lengths = np.maximum(self._distances[tails, heads], const.ROUNDING_MARGIN)[:, None]
        mean_slopes = np.abs(self.values[heads] - self.values[tails]) / lengths
        return np.asarray(sizes[1] > const.ABRUPT * (sizes[0] + mean_slopes + self.usual_slopes))

    @cached_property
    def usual_slopes(self) -> Array:
        """The (p,) median norms of the gradients."""
        return np.asarray(np.quantile(self.slope_sizes, 0.5, axis=0, method="lower"))

    @cached_property
    def _distances(self) -> Array:
        return np.asarray(cdist(self.points, self.points))

    def secants(self, point: Array, most: int) -> Secants:
        """Join each of the evaluations nearest to `point` to its closest neighbour among nearer ones.

        That gives a tree, whose short steps span all the directions that those evaluations have tried.
        """
        reach = np.linalg.norm(self.points - point, axis=1)
        rows = np.argsort(reach, kind="stable")[: most + 1]
        distances = self._distances[np.ix_(rows, rows)]
        distances[np.triu_indices(len(rows))] = np.inf
        heads = rows[1:]
        tails = rows[distances[1:].argmin(axis=1)]
        return Secants(heads, tails, self.points[heads] - self.points[tails], reach[heads])

    @cached_property
    def unexplained_error(self) -> Array:
        """Estimate for each function the error in its gradients that the stated bounds do not explain.

        Along a short step, the change of a value equals the mean of the slopes at both ends, but for
        a term of third order and the errors. What is left measures the gradient's error in one
        direction, and over the n directions its norm is about sqrt(n) times that.
        """
        count, n = self.points.shape
        if count < const.LEAST_COMPARED:
            return np.zeros(len(self.objective))
        secants = self.secants(self.points[-1], count)
        pairs = map(self._mismatch, secants.tails, secants.heads)
        mismatches, explained = np.array(list(pairs)).swapaxes(0, 1)
        # Only the secants that leave the least room for other causes can show a small error.
        sharpest = np.argsort(explained, axis=0, kind="stable")
        sharpest = sharpest[: max(const.LEAST_SHARPEST, int(const.SHARPEST_SHARE * count))]
        excesses = np.take_along_axis(np.maximum(mismatches - explained, 0), sharpest, axis=0)
        usual = np.quantile(excesses, const.MISMATCH_QUANTILE, axis=0, method="lower")
        errors = const.UNEXPLAINED_SAFETY * np.sqrt(n) * usual
        return np.where(errors > const.LEAST_UNEXPLAINED * self.usual_slopes, errors, 0.0)

    @property
    def has_useless_gradient(self) -> bool:
        """Whether an objective's gradient is off by about its own size, and so shows no direction."""
        is_useless = self.unexplained_error > const.USELESS_ERROR * self.usual_slopes
        return bool(is_useless[~self.is_constraint].any())

    def _mismatch(self, tail: int, head: int) -> tuple[Array, Array]:
        """Return how far the (p,) slopes along a secant miss the values, and how much of that is due.

        Due are the stated errors, and the term of third order. That is taken to be the change of the
        gradient times the length, as if the curvature could change wholly across the unit cube.
        """
        rows = [tail, head]
        step = self.points[head] - self.points[tail]
        length = max(float(np.linalg.norm(step)), const.ROUNDING_MARGIN)
        values = self.values[rows]
        gradients = self.gradients[rows]
        mismatch = values[1] - values[0] - gradients.mean(axis=0) @ step

        turn = np.linalg.norm(gradients[1] - gradients[0], axis=1)
        third_order = turn * min(length, 0.5)  # half of the turn explains even a kink
        value_errors = (self.value_error[rows] + ROUNDING * np.abs(values)).sum(axis=0)
        errors = value_errors / length + self.stated_gradient_error[rows].mean(axis=0)
        return np.abs(mismatch) / length, third_order + errors

    @cached_property
    def looks_convex(self) -> bool:
        """Whether no function lies below one of its tangents at another evaluation, beyond the errors."""
        return self.has_curvatures(np.zeros(len(self.objective)))

    def has_curvatures(self, least: Array) -> bool:
        """Return whether the evaluations allow each function these (p,) least curvatures.

        An equality must be linear.
        """
        rounding = const.ROUNDING_MARGIN * np.abs(self.values).max(axis=0)
        for row in range(len(self)):
            distances = self._distances[row]
            steps = self.points - self.points[row]
            above_tangent = self.values - self.values[row] - steps @ self.gradients[row].T
            above_tangent = np.where(self.is_equality, -np.abs(above_tangent), above_tangent)
            doubt = self.value_error + self.value_error[row] + rounding
            doubt += np.outer(distances, self.gradient_error[row])
            if (above_tangent < np.outer(distances**2 / 2, least) - doubt).any():
                return False
        return True


def _has_penalty(functions: Linearisations, rows: Array) -> Array:
    """Tell for the masked rows whether an objective is a model's way of saying "failed", such as 1e30.

    Such a value dwarfs the others, and also its own gradient.
    """
    is_objective = functions.objective >= 0
    values = functions.values[:, is_objective][rows]
    slopes = np.linalg.norm(functions.gradients[:, is_objective][rows], axis=2)
    return np.asarray(is_penalty(values, least=1) & (values > PENALTY_GAP * slopes).any(axis=1))
