"""What a result's gradients say about its outputs close to the evaluations.

Around the nearest evaluation a, Taylor's theorem bounds a smooth function at a + d:

    |g(a + d) - g(a) - g'(a) d|  <=  value error + gradient error * |d| + |d' H d| / 2

Only the Hessian H is not known. Each nearby evaluation gives a secant: a step s, along which the
gradient changes by y = H s. Those show H in a few directions, so the last term is an estimate.
All of this is in the unit cube. In shapes, p counts functions and n variables.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from moidist.errors import InputError
from moidist.formulas.formulas import Formulas
from moidist.formulas.linearisations import Linearisations
from moidist.formulas.readings import sloped_readings
from moidist.space.columns import Array
from moidist.space.domain import Domain
from moidist.space.region import TINY
from moidist.study.snapshot import Snapshot
from moidist.table.table import SLOPE, Table, is_constraint

NEIGHBOURS = 24  # evaluations that show the curvature; farther ones have too different a Hessian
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


@dataclass
class Quantity:
    """An output, a formula or a constraint, as smooth functions around one evaluation.

    With a `sign`, it is one number: sign times the greatest function. Else each function is an entry.
    """

    functions: Expansions
    sign: int = 0

    def extremes(self, low: Array, high: Array) -> tuple[Array, Array]:
        """Return the least and the greatest value of each entry in the box with these corners."""
        least, most = self.functions.ranges(low, high)
        if not self.sign:
            return least, most
        ends = np.sort(self.sign * np.array([least.max(), most.max()]))
        return ends[:1], ends[1:]


class Tangents:
    """A result's evaluations that have gradients."""

    def __init__(self, result: Snapshot) -> None:
        self._formulas = result.formulas
        self._table = result.sloped
        if len(self._table) < 2:
            raise InputError(
                "This result has too few gradients to estimate a curvature from. Raise "
                "max_evaluations."
            )
        self._points = result.domain.clipped_unit(self._table.x)

    @cached_property
    def names(self) -> list[str]:
        """The outputs that have gradients, and the formulas that use no others."""
        formulas = self._formulas
        program = formulas.program
        table = self._table
        sloped = [name for kind, name in table.outputs if kind == SLOPE]
        sloped += [name for gradients in table.gradients for name in gradients or ()]
        derived = [
            name
            for name in program.texts
            if set(program.reads([program.results[name]])) <= set(sloped)
        ]
        listed = [*formulas.objective_names, *sloped, *derived]
        return [name for name in dict.fromkeys(listed) if not is_constraint(name)]

    @cached_property
    def constraints(self) -> list[str]:
        """The titles of the inequalities that are no limits on named outputs, as in "constraint1"."""
        formulas = self._formulas
        titles = formulas.output_names[
            formulas.k : len(formulas.output_names) - len(formulas.limits)
        ]
        is_equality = formulas.known_form.equality
        return [title for column, title in enumerate(titles) if not is_equality[column]]

    def nearest(self, points: Array) -> Array:
        """Return the number of the evaluation nearest to each of the (m, n) points of the unit cube."""
        squares = (self._points**2).sum(axis=1)
        return np.asarray((squares - 2 * points @ self._points.T).argmin(axis=1))

    def near(self, x: Array) -> "Neighbourhood":
        """Return the evaluations nearest to one design, which is in the user's units."""
        unit = self._formulas.domain.clipped_unit(x)
        distances = np.linalg.norm(self._points - unit, axis=1)
        rows = np.argsort(distances, kind="stable")[: NEIGHBOURS + 1]
        return Neighbourhood(self._formulas, self._table[rows])


class Neighbourhood:
    """Expands quantities around the first of some evaluations."""

    def __init__(self, formulas: Formulas, table: Table) -> None:
        self._formulas = formulas
        self._table = table

    @cached_property
    def functions(self) -> Linearisations:
        """The problem's objectives and constraints at these evaluations."""
        return self._formulas.linearised(self._table)

    def expanded(self, functions: Linearisations, name: str) -> Expansions:
        """Return the functions' `Expansions`, or raise an error that blames this name."""
        expansions = Expansions.of(functions, self._formulas.domain)
        if expansions is None:
            raise InputError(
                f"{name} has too few gradients near this design to say how it varies. Return its "
                "gradient in the Evaluation's jacobian."
            )
        return expansions

    def quantity(self, name: str) -> Quantity:
        """Return an output, a formula, or the excess of the constraint with this title."""
        formulas = self._formulas
        if name in formulas.program.texts:
            functions, sign = formulas.branches(self._table, name)
            return Quantity(self.expanded(functions, name), sign)
        if name in formulas.output_names[formulas.k :]:
            functions = self.functions.chosen(self.functions.names == name)
        else:
            functions = sloped_readings(formulas, self._table, name)
        return Quantity(self.expanded(functions, name))
