"""What gradients say about functions close to the evaluations.

Around the nearest evaluation a, Taylor's theorem bounds a smooth function at a + d:

    |g(a + d) - g(a) - g'(a) d|  <=  value error + gradient error * |d| + |d' H d| / 2

Only the Hessian H is not known. Each nearby evaluation gives a secant: a step s, along which the
gradient changes by y = H s. Those show H in a few directions, so the last term is an estimate.
All of this is in the unit cube. In shapes, p counts functions and n variables.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from moidist.space.columns import Array
from moidist.space.domain import Domain
from moidist.space.region import TINY

from .linearisations import Linearisations

SHORTEST_SECANT = 1e-6  # along a shorter one, a gradient changes mostly by rounding
CLEAR_CHANGE = 2  # times its error bounds: a gradient's lesser change may be nothing but those
# Of an even share of the secants' length. A variable that has moved less counts as having moved so
# far, or the others' effect on its slope would pass for a huge curvature of its own.
LEAST_MOVE = 0.25
CURVATURE_SAFETY = 3  # for directions that no secant has tried; fitted to brute force in the tests


@dataclass
class Expansions:
    """p functions around one evaluation, with the secants from there to its neighbours."""

    point: Array  # (n,)
    values: Array  # (p,)
    value_error: Array  # (p,)
    gradients: Array  # (p, n)
    gradient_error: Array  # (p,)
    directions: Array  # (secants, n) of unit length
    turns: Array  # (secants, p, n): the gradients' changes per unit length

    @classmethod
    def of(cls, functions: Linearisations, domain: Domain) -> Self | None:
        """Expand around the first row that has gradients. None unless a second has some too."""
        points = domain.clipped_unit(functions.x)
        stretch = domain.stretch(points)
        gradients = functions.gradients * stretch[:, None]
        errors = functions.gradient_error * stretch.max(axis=1, keepdims=True)
        rows = np.flatnonzero(np.isfinite(functions.values + gradients.sum(axis=2)).all(axis=1))
        if not len(rows):
            return None
        first = rows[0]
        lengths = np.linalg.norm(points - points[first], axis=1)
        others = rows[lengths[rows] > SHORTEST_SECANT]
        if not len(others):
            return None
        changes = gradients[others] - gradients[first]
        is_clear = np.linalg.norm(changes, axis=2) > CLEAR_CHANGE * (errors[others] + errors[first])
        return cls(
            points[first],
            functions.values[first],
            functions.value_error[first],
            gradients[first],
            errors[first],
            directions=(points[others] - points[first]) / lengths[others, None],
            turns=changes * (is_clear / lengths[others, None])[..., None],
        )

    def ranges(self, low: Array, high: Array) -> tuple[Array, Array]:
        """Return the (p,) least and greatest values in the box with these corners."""
        steps = np.array([low, high]) - self.point
        reach = np.abs(steps).max(axis=0)
        at_ends = self.gradients * steps[:, None]
        doubt = self.value_error + CURVATURE_SAFETY * self._second_order(reach)
        if reach.any():  # an error bound may be infinite
            doubt = doubt + self.gradient_error * np.linalg.norm(reach)
        least = self.values + at_ends.min(axis=0).sum(axis=1) - doubt
        most = self.values + at_ends.max(axis=0).sum(axis=1) + doubt
        return least, most

    def _second_order(self, reach: Array) -> Array:
        """Estimate the (p,) greatest |d' H d| / 2 over all steps d within +-reach.

        One bound on the norm of H would be far too wide in many variables. So two shapes of H are
        fitted to the secants, and the worse counts: a diagonal, and for each secant y y' / (y' s).
        """
        secant_count, n = self.directions.shape
        moves = np.maximum((self.directions**2).sum(axis=0), LEAST_MOVE**2 * secant_count / n)
        diagonal = np.sqrt((self.turns**2).sum(axis=0) / moves)

        along = np.abs(np.einsum("spn,sn->sp", self.turns, self.directions))
        # At a saddle y' s may vanish. It is taken as no less than for two random directions.
        along = np.maximum(along, np.linalg.norm(self.turns, axis=2) / np.sqrt(n))
        rank_one = (np.abs(self.turns) @ reach) ** 2 / np.maximum(along, TINY)
        return np.asarray(np.maximum(diagonal @ reach**2, rank_one.max(axis=0)) / 2)
