"""Limits that must hold wherever a design's tolerances may put it.

Each limit gets a second one on a derived output: the worst value within the tolerances, with a bound on
the error of that. No run pays for it. It is estimated from the evaluations so far, and so it sharpens as
they crowd around the Pareto set. To a method it is an output like any other.
"""

from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from moidist.errors import InputError
from moidist.formulas.expansions import Expansions
from moidist.formulas.formulas import Formulas
from moidist.formulas.limits import Limit
from moidist.formulas.linearisations import Linearisations
from moidist.space.columns import Array
from moidist.space.points import representatives
from moidist.table.table import ERROR, SLOPE_ERROR, VALUE, Table

from .gp.constants import MOST_IMPORTED

if TYPE_CHECKING:
    from .gp.surrogate.field import Surrogate

NEIGHBOURS = 4  # evaluations that show the curvature at one; more would cost more than a step


def derived_name(limit: Limit) -> str:
    """Return the name of the output that has a limited quantity's worst values within the tolerances."""
    return f"{'highest' if limit.sign > 0 else 'lowest'} {limit.name} within tolerances"


class Tolerant:
    """Extends a problem's formulas and its tables of designs by the derived outputs.

    Attributes:
        formulas: with the limits on those outputs.
    """

    def __init__(self, nominal: Formulas, steps: Array) -> None:
        """`steps` are the (2, variables) moves to the lowest and to the highest corner."""
        self._nominal = nominal
        self._steps = steps
        self._limits = [limit for limit in nominal.limits if not limit.equality]
        derived = [Limit(derived_name(each), each.sign, each.value, -1) for each in self._limits]
        self.formulas = replace(nominal, limits=(*nominal.limits, *derived), answer_form=None)

    def update_form(self) -> None:
        """Give `formulas` the form of answers that follows from the nominal one."""
        nominal = self._nominal
        form = nominal.answer_form
        if form is None or self.formulas.source_form is form:
            return
        if form.returned_constraints:
            raise InputError(
                "Tolerances apply to limits, and the model returns constraints without names. Return "
                "them as named outputs, and give those limits."
            )
        no_rows = Table.blank(np.empty((0, len(nominal.domain.names))))
        widths = dict(form.widths)
        for limit in self._limits:
            widths[derived_name(limit)] = len(nominal.excesses(no_rows, limit).names)
        made = self.formulas.make_form(form.k, form.has_jacobian, widths)
        self.formulas.answer_form = replace(made, by_name=form.by_name, presumed=form.presumed)
        self.formulas.source_form = form

    def extended(self, table: Table) -> Table:
        """Return the table with the derived outputs in the rows that are answers."""
        rows = np.flatnonzero(table.answered)
        if self._nominal.answer_form is None or not len(rows):
            return table
        self._nominal.digits = self.formulas.digits
        # The order of the table is that in which evaluations ended, and nothing may depend on that.
        rows = rows[np.lexsort(table.queries[rows].as_numbers().T)]
        answers = table[rows]
        table = replace(table, outputs=dict(table.outputs), gradients=table.gradients.copy())
        learnt = _LearntOutputs(self._nominal, answers)
        for limit in self._limits:
            name = derived_name(limit)
            worst = self._nominal.excesses(answers, limit)
            has_gradients = np.asarray(np.isfinite(worst.gradients).all(axis=(1, 2)))
            is_defined = np.isfinite(worst.values).all(axis=1)
            is_exact = limit.name in self._nominal.known
            if len(answers) > 1 and has_gradients[is_defined].all() and not is_exact:
                self._add_taylor_margins(worst, np.flatnonzero(is_defined))
            else:
                self._add_predicted_margins(worst, limit, answers, learnt)
            table.put((VALUE, name), rows, limit.value + limit.sign * worst.values)
            table.put((ERROR, name), rows, worst.value_error)
            table.put((SLOPE_ERROR, name), rows, worst.gradient_error)
            for row, gradient in zip(
                rows[has_gradients], worst.gradients[has_gradients], strict=True
            ):
                table.gradients[row] = (table.gradients[row] or {}) | {name: limit.sign * gradient}
        return table

    def _add_taylor_margins(self, functions: Linearisations, rows: Array) -> None:
        """Raise these rows' values to their worst within the tolerances, by their gradients."""
        domain = self._nominal.domain
        points = domain.clipped_unit(functions.x[rows])
        # A copy, as the rows change in turn.
        nominal = functions.in_rows(np.arange(len(functions.x)))
        for row, point in zip(rows, points, strict=True):
            distances = np.linalg.norm(points - point, axis=1)
            near = rows[distances.argsort(kind="stable")[: NEIGHBOURS + 1]]
            expansions = Expansions.of(nominal.in_rows(near), domain)
            if expansions is None:  # all the neighbours are at this very point
                functions.values[row] = np.nan
                continue
            low, high = domain.unit(functions.x[row] + self._steps)
            reach = np.maximum(high - point, point - low)
            _, most = expansions.ranges(low, high)
            # The step must keep clear of the curvature's share, which is only estimated: so it is an error.
            rises = expansions.gradients * np.array([low - point, high - point])[:, None]
            functions.values[row] += rises.max(axis=0).sum(axis=1)
            functions.value_error[row] = most - functions.values[row]
            # The worst corner has other gradients than the design.
            turns = np.linalg.norm(expansions.turns, axis=2).max(axis=0)
            functions.gradient_error[row] += (
                turns * np.linalg.norm(reach) / domain.stretch(point).max()
            )

    def _add_predicted_margins(
        self, functions: Linearisations, limit: Limit, answers: Table, learnt: "_LearntOutputs"
    ) -> None:
        """Raise the values to their worst within the tolerances, by what is predicted there.

        Both ends of each tolerance are tried, and the corner of all the worse ends. That is exact for a
        function that rises or falls throughout along each variable.
        """
        if not learnt.can_predict(limit):
            # With so large an error, no row counts as a design.
            functions.value_error += np.abs(functions.values) + abs(limit.value)
            return
        x = answers.x
        axes = np.flatnonzero(self._steps.any(axis=0))

        def at(points: Array) -> Linearisations:
            return self._nominal.excesses(learnt.table_at(points, limit), limit)

        centre = at(x).values
        rises = np.zeros((2, len(axes), *centre.shape))
        errors = functions.value_error
        for side, place in np.ndindex(2, len(axes)):
            moved = x.copy()
            moved[:, axes[place]] += self._steps[side, axes[place]]
            face = at(moved)
            rises[side, place] = face.values - centre
            errors = np.maximum(errors, face.value_error)
        summed_rise = np.maximum(rises.max(axis=0), 0).sum(axis=0)

        rows = np.arange(len(x))
        leaders = np.nan_to_num(functions.values + summed_rise, nan=np.inf).argmax(axis=1)
        corners = x.copy()
        corners[:, axes] += self._steps[rises[:, :, rows, leaders].argmax(axis=0).T, axes]
        corner = at(corners)
        functions.values += np.maximum(summed_rise, corner.values - centre)
        functions.value_error[:] = np.maximum(errors, corner.value_error)
        # A formula of the variables alone has gradients, which are other ones at the corner.
        turns = np.linalg.norm(corner.gradients - functions.gradients, axis=2)
        functions.gradient_error += np.nan_to_num(turns)


class _LearntOutputs:
    """Predicts the outputs that limits rest on, by a Gaussian process for each."""

    def __init__(self, formulas: Formulas, answers: Table) -> None:
        self._formulas = formulas
        self._answers = answers.finest
        self._processes: dict[str, Surrogate] = {}

    def can_predict(self, limit: Limit) -> bool:
        """Whether there are enough answers for all that a limit needs."""
        return not self._outputs_behind(limit) or len(self._answers) >= self._formulas.domain.n + 2

    def table_at(self, x: Array, limit: Limit) -> Table:
        """Return answers at the points x with the outputs that a limit needs, and bounds on their errors."""
        from .gp.answers.sensitivity import extrapolated  # SciPy is slow to import
        from .gp.learning.predictor import band_of

        table = Table.blank(x)
        table.answered[:] = True
        for name in self._outputs_behind(limit):
            band = extrapolated(self._formulas.domain, x, partial(band_of, self._process(name)))
            table.outputs[VALUE, name] = band.value
            table.outputs[ERROR, name] = np.maximum(
                band.upper - band.value, band.value - band.lower
            )
        return table

    def _outputs_behind(self, limit: Limit) -> list[str]:
        program = self._formulas.program
        if limit.name in program.texts:
            return program.reads([program.results[limit.name]])
        return [limit.name]

    def _process(self, name: str) -> "Surrogate":
        from .gp.answers.outputs import fitted_process, observed_output

        if name not in self._processes:
            observed = observed_output(self._formulas, self._answers, name)
            rows = representatives(observed.unit, np.zeros(len(observed), bool), MOST_IMPORTED)
            self._processes[name] = fitted_process(observed[rows], self._formulas.domain.unordered)
        return self._processes[name]
