"""What a result's gradients say about its outputs close to the evaluations."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from moidist.errors import InputError
from moidist.formulas.expansions import Expansions
from moidist.formulas.formulas import Formulas
from moidist.formulas.linearisations import Linearisations
from moidist.formulas.readings import sloped_readings
from moidist.space.columns import Array
from moidist.study.snapshot import Snapshot
from moidist.table.table import SLOPE, Table, is_constraint

NEIGHBOURS = 24  # evaluations that show the curvature; farther ones have too different a Hessian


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
