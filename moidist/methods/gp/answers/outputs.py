"""Predictions of any output or formula by name, even one that the search had no use for."""

from functools import cached_property, partial

import numpy as np

from moidist.formulas.formulas import Formulas
from moidist.formulas.jets import Jet
from moidist.formulas.program import batches
from moidist.formulas.ranges import Range
from moidist.formulas.readings import readings
from moidist.methods.gp import constants as const
from moidist.methods.gp.learning.predictor import Predictor, band_of
from moidist.methods.gp.observations import Band
from moidist.methods.gp.surrogate.field import Field, Surrogate, unlike_entries
from moidist.methods.gp.surrogate.fitting import fitted
from moidist.methods.gp.surrogate.output import Output
from moidist.methods.gp.surrogate.process import Process
from moidist.space.columns import Array
from moidist.space.points import representatives
from moidist.table.table import VALUE, Table, is_constraint

from .sensitivity import extrapolated


class NamedOutputs:
    """Predicts outputs, formulas, constraints and the variables themselves, by name.

    Points are in the user's units. Predictions are (m, entries), in the user's signs.
    """

    def __init__(self, formulas: Formulas, table: Table, predictor: Predictor) -> None:
        self.formulas = formulas
        self._table = table[table.answered]
        self._predictor = predictor
        self._observations: dict[str, Output] = {}
        self._fitted: dict[str, Surrogate] = {}

    @cached_property
    def names(self) -> list[str]:
        """The names that can be predicted, besides the variables and `constraints`.

        They are the outputs and formulas that the problem states, and then the `extras`.
        """
        return [*self._stated, *self.extras]

    @cached_property
    def _stated(self) -> list[str]:
        formulas = self.formulas
        stated = [*formulas.objective_names, *formulas.needed(formulas.k), *formulas.program.texts]
        return list(dict.fromkeys(stated))

    @cached_property
    def extras(self) -> list[str]:
        """The names that the problem does not use, and for which enough evaluations have numbers.

        Nothing says that they depend on the variables: a sheet's run number is among them.
        """
        formulas = self.formulas
        columns = [
            name for kind, name in self._table.outputs if kind == VALUE and not is_constraint(name)
        ]
        extras = [name for row in self._table.extras for name in row or ()]
        return [
            name
            for name in dict.fromkeys(columns + extras)
            if name not in self._stated
            and name not in formulas.domain.names
            and len(self._observed(name)) >= formulas.domain.n + 2
        ]

    @cached_property
    def constraints(self) -> dict[str, int]:
        """The predictor's column for each inequality constraint, by its title, as in "constraint1".

        Limits on named outputs are left out, as those outputs are predicted by their own names.
        """
        formulas = self.formulas
        titles = formulas.output_names[formulas.k : self._predictor.width - len(formulas.limits)]
        equality = formulas.known_form.equality
        return {title: formulas.k + j for j, title in enumerate(titles) if not equality[j]}

    def width(self, name: str) -> int:
        """Return the number of entries that this name has at one point: 1 unless it is an array."""
        if name in self.formulas.program.results:
            return self._step_widths[self.formulas.program.results[name]]
        if name in self.constraints or name in self.formulas.domain.names:
            return 1
        return int(self._observed(name).value.shape[1])

    def entries_for(self, name: str) -> int:
        """Return how many numbers are held for each point while this name is predicted.

        For a formula that includes its intermediate results. It sets the size of a batch.
        """
        program = self.formulas.program
        if name not in program.texts:
            return self.width(name)
        return program.entries_for([program.results[name]], self._step_widths)

    def reads(self, formula: str) -> list[str]:
        """Return the names of the model's outputs that a formula depends on."""
        program = self.formulas.program
        return program.reads([program.results[formula]])

    def is_exact(self, name: str) -> bool:
        """Return whether this name needs no learning: a variable, or a formula of variables alone."""
        if name in self.formulas.program.texts:
            return not self.reads(name)
        return name in self.formulas.domain.names

    def band(self, name: str, x: Array) -> Band:
        """Return a name's (m, entries) predictions with bounds. Points may lie just off the domain."""
        parts = batches(len(x), self.entries_for(name))
        return Band.combined([self._band(name, x[rows]) for rows in parts], np.concatenate)

    def value(self, name: str, x: Array) -> Array:
        """Return a name's (m, entries) predictions without bounds, at points within the domain.

        For formulas of large arrays this is far cheaper than `band`. In a formula that is an
        objective or has a limit, a maximum is taken over only the entries that the search uses.
        """
        program = self.formulas.program
        if name not in program.texts:
            return self.band(name, x).value
        composition = self._predictor.composition
        composite = self._predictor.composite
        if (
            composition
            and composite
            and program.results[name] in composition.targets
            and self.reads(name)
        ):
            target = composition.targets.index(program.results[name])
            return composite.value(self.formulas.domain.clipped_unit(x), target)
        values = []
        for rows in batches(len(x), self.entries_for(name)):
            means = {output: self._mean(output, x[rows]) for output in self.reads(name)}
            given = {output: Jet(mean[..., None]) for output, mean in means.items()}
            values.append(self._formula(name, x[rows], given).low)  # the range has no width
        return np.concatenate(values)

    @cached_property
    def _step_widths(self) -> list[int]:
        """The number of entries in the result of each step of the formulas' program."""
        return self.formulas.evaluating().step_widths

    def _band(self, name: str, x: Array) -> Band:
        """Return a name's predictions with bounds, for one batch of points.

        A variable is exact, and an output is learnt. A formula's value is that of its outputs'
        means, and its bounds follow from theirs by interval arithmetic.
        """
        domain = self.formulas.domain
        if name in domain.names:
            column = x[:, [domain.names.index(name)]]
            return Band(column, column, column)
        if name not in self.formulas.program.texts:
            return extrapolated(domain, x, partial(self._learnt_band, name))
        means = {}
        ranges = {}
        for output in self.reads(name):
            band = self._band(output, x).map(lambda part: part[..., None])
            means[output] = Jet(band.value)
            ranges[output] = Jet(Range(band.lower, band.upper))
        bounds = self._formula(name, x, ranges)
        return Band(self._formula(name, x, means).low, bounds.low, bounds.high)

    def _formula(self, name: str, x: Array, outputs: dict[str, Jet]) -> Range:
        """Return a formula's (m, entries) range at the points x, given the outputs that it reads.

        Those may be ranges or plain numbers. For numbers, the result has no width.
        """
        program = self.formulas.program
        given = program.variables(self.formulas.domain.names, Jet(x[..., None]))
        given |= {program.results[output]: jet for output, jet in outputs.items()}
        (result,) = program.run([program.results[name]], given)
        value = Range.of(result.value)
        shape = (len(x), self.width(name))
        low = np.broadcast_to(value.low[..., 0], shape)
        high = np.broadcast_to(value.high[..., 0], shape)
        return Range(low, high)

    def _mean(self, output: str, x: Array) -> Array:
        """Return an output's (m, entries) predicted values, without computing bounds if possible."""
        processes = self._processes_of(output)
        if not processes:
            return self._band(output, x).value
        unit = self.formulas.domain.clipped_unit(x)
        means = [process.warp.inverse(process.mean(unit)) for process in processes]
        return np.hstack([mean.reshape(mean.shape[:2]) for mean in means])

    def _learnt_band(self, name: str, unit: Array) -> Band:
        """Return the predictions with bounds of an output or a constraint, in the unit cube."""
        predictor = self._predictor
        if name in self.constraints:
            return predictor.stated(unit).of([self.constraints[name]])
        processes = self._processes_of(name)
        if processes:
            return Band.combined([band_of(process, unit) for process in processes], np.hstack)
        # The predictor's column is sign * (output - limit), which is undone here.
        column = self._columns[name]
        condition = self.formulas.columns()[column]
        return predictor.band(unit).of([column]).signed(condition.sign, condition.limit)

    def _processes_of(self, output: str) -> list[Surrogate]:
        """Return the Gaussian processes that predict an output's entries.

        An output that the search's formulas read has them already. For one that is among the
        predictor's own `_columns`, the list is empty. Any other is fitted at its first use.
        """
        predictor = self._predictor
        if predictor.composition and predictor.composite:
            groups = zip(predictor.composition.groups, predictor.composite.processes, strict=True)
            processes = [process for group, process in groups if group.name == output]
            if processes:
                return processes
        if output in self._columns:
            return []
        if output not in self._fitted:
            observed = self._observed(output)
            none_preferred = np.zeros(len(observed), bool)
            rows = representatives(observed.unit, none_preferred, const.MOST_IMPORTED)
            self._fitted[output] = fitted_process(observed[rows], predictor.domain.unordered)
        return [self._fitted[output]]

    @cached_property
    def _columns(self) -> dict[str, int]:
        """The predictor's column for each output that follows from one by a sign and a limit alone."""
        columns: dict[str, int] = {}
        for j, condition in enumerate(self.formulas.columns()):
            _, name = condition.key
            is_objective = j < self.formulas.k
            # The column of a limit is shifted by its output's error.
            has_error = self._predictor.observations.output(j).value_error.any()
            if not is_constraint(name) and (is_objective or not has_error):
                columns.setdefault(name, j)
        return columns

    def _observed(self, name: str) -> Output:
        """Return the training data of an output: the evaluations in which all its entries are finite."""
        if name not in self._observations:
            self._observations[name] = observed_output(self.formulas, self._table, name)
        return self._observations[name]


def observed_output(formulas: Formulas, table: Table, name: str) -> Output:
    """Return an output's (m, entries) training data, without the rows in which an entry is not finite."""
    values, errors = readings(formulas, table, name)
    unit = formulas.domain.clipped_unit(table.x)
    unknown_slopes = np.nan * unit
    output = Output(unit, values, errors, unknown_slopes, 0 * unit, table.fidelity)
    return output[np.isfinite(values).all(axis=1)]


def fitted_process(output: Output, unordered: tuple[int, ...]) -> Surrogate:
    """Fit a Gaussian process to an output's (m, entries) training data, with bounds not widened.

    The entries of an array share one fit. That is made to a few dissimilar entries, with a warp
    that spans the values of all. `unordered` has the number of labels of each choice variable.
    """
    if output.value.shape[1] == 1:
        single = output.entries(0)
        return Process.of(single, fitted(single, [], None, unordered))
    sample_entries = unlike_entries(output.value)
    value_range = [output.value.min(), output.value.max()]
    fit = fitted(output.entries(sample_entries), value_range, None, unordered)
    return Field(output, fit, widening=1.0, lead=sample_entries[0])
