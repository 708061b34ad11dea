"""Predictions of any output or formula by name, be it one that the search had no use for."""

from functools import cached_property, partial

import numpy as np

from moidist.formulas.formulas import Formulas
from moidist.formulas.jets import Jet
from moidist.formulas.program import batches
from moidist.formulas.ranges import Range
from moidist.formulas.readings import readings
from moidist.methods.gp.learning.evidence import MOST_IMPORTED
from moidist.methods.gp.learning.predictor import Predictor, band_of
from moidist.methods.gp.observations import Band
from moidist.space.columns import Array
from moidist.space.points import representatives
from moidist.surrogate.field import Field, unlike_entries
from moidist.surrogate.fitting import fitted
from moidist.surrogate.output import Output
from moidist.surrogate.process import Process
from moidist.table.table import VALUE, Table

from .sensitivity import continued


class NamedOutputs:
    """Predicts outputs, formulas, constraints and the variables themselves, by name.

    Points are in the user's units. Predictions are (m, entries), in the user's signs.
    """

    def __init__(self, formulas: Formulas, table: Table, predictor: Predictor) -> None:
        self.formulas = formulas
        self._table = table[table.answered]
        self._predictor = predictor
        self._observations: dict[str, Output] = {}
        self._fitted: dict[str, Process] = {}

    @cached_property
    def names(self) -> list[str]:
        """The outputs and formulas that the problem names, and the extras that can be learnt."""
        formulas = self.formulas
        stated = [*formulas.objective_names, *formulas.needed(formulas.k), *formulas.program.texts]
        columns = [name for kind, name in self._table.outputs if kind == VALUE]
        extras = [name for row in self._table.extras for name in row or ()]
        learnable = [
            name
            for name in dict.fromkeys(columns + extras)
            if name not in stated
            and name not in formulas.domain.names
            and len(self._observed(name)) >= formulas.domain.n + 2
        ]
        return list(dict.fromkeys(stated + learnable))

    @cached_property
    def constraints(self) -> dict[str, int]:
        """The columns of the inequalities that are no limits, by their titles."""
        formulas = self.formulas
        titles = formulas.output_names[formulas.k : self._predictor.width - len(formulas.limits)]
        equality = formulas.known_traits.equality
        return {title: formulas.k + j for j, title in enumerate(titles) if not equality[j]}

    def width(self, name: str) -> int:
        """The number of entries in a prediction of this name."""
        if name in self.formulas.program.results:
            return self._step_widths[self.formulas.program.results[name]]
        if name in self.constraints or name in self.formulas.domain.names:
            return 1
        return int(self._observed(name).value.shape[1])

    def entries_for(self, name: str) -> int:
        """The number of entries that a prediction of this name holds on the way, for each point."""
        program = self.formulas.program
        if name not in program.texts:
            return self.width(name)
        return program.entries_for([program.results[name]], self._step_widths)

    def reads(self, formula: str) -> list[str]:
        """The outputs that a formula depends on."""
        program = self.formulas.program
        return program.reads([program.results[formula]])

    def is_exact(self, name: str) -> bool:
        """Whether this is a variable, or a formula of the variables alone."""
        if name in self.formulas.program.texts:
            return not self.reads(name)
        return name in self.formulas.domain.names

    def band(self, name: str, x: Array) -> Band:
        """The predicted values between their bounds. Points may lie a little outside the domain."""
        parts = batches(len(x), self.entries_for(name))
        return Band.combined([self._band(name, x[rows]) for rows in parts], np.concatenate)

    def value(self, name: str, x: Array) -> Array:
        """The predicted values within the domain. For large arrays that is far cheaper than `band`.

        In objectives and limits, a maximum is taken over only the entries that the search uses.
        """
        program = self.formulas.program
        if name not in program.texts:
            return self.band(name, x).value
        composition = self._predictor.composition
        composite = self._predictor.composite
        if composition and composite and name in self.formulas.judged and self.reads(name):
            target = composition.targets.index(program.results[name])
            return composite.value(self.formulas.domain.clipped_unit(x), target)
        found = []
        for rows in batches(len(x), self.entries_for(name)):
            means = {output: self._mean(output, x[rows]) for output in self.reads(name)}
            given = {output: Jet(mean[..., None]) for output, mean in means.items()}
            found.append(self._formula(name, x[rows], given).low)
        return np.concatenate(found)

    @cached_property
    def _step_widths(self) -> list[int]:
        return self.formulas.evaluating().step_widths

    def _band(self, name: str, x: Array) -> Band:
        domain = self.formulas.domain
        if name in domain.names:
            column = x[:, [domain.names.index(name)]]
            return Band(column, column, column)
        if name not in self.formulas.program.texts:
            return continued(domain, x, partial(self._learnt, name))
        means = {}
        ranges = {}
        for output in self.reads(name):
            band = self._band(output, x).map(lambda part: part[..., None])
            means[output] = Jet(band.value)
            ranges[output] = Jet(Range(band.lower, band.upper))
        bounds = self._formula(name, x, ranges)
        return Band(self._formula(name, x, means).low, bounds.low, bounds.high)

    def _formula(self, name: str, x: Array, outputs: dict[str, Jet]) -> Range:
        """A formula's (m, entries) range, which has no width if the outputs are numbers."""
        program = self.formulas.program
        given = program.variables(self.formulas.domain.names, Jet(x[..., None]))
        given |= {program.results[output]: jet for output, jet in outputs.items()}
        found = Range.of(program.run([program.results[name]], given)[0].value)
        shape = (len(x), self.width(name))
        return Range(*(np.broadcast_to(end[..., 0], shape) for end in (found.low, found.high)))

    def _mean(self, output: str, x: Array) -> Array:
        processes = self._processes_of(output)
        if not processes:
            return self._band(output, x).value
        unit = self.formulas.domain.clipped_unit(x)
        means = [process.warp.inverse(process.mean(unit)) for process in processes]
        return np.hstack([mean.reshape(mean.shape[:2]) for mean in means])

    def _learnt(self, name: str, unit: Array) -> Band:
        """The band of an output or a constraint, in the unit cube."""
        predictor = self._predictor
        if name in self.constraints:
            return predictor.stated(unit).of([self.constraints[name]])
        processes = self._processes_of(name)
        if processes:
            return Band.combined([band_of(process, unit) for process in processes], np.hstack)
        column = self._columns[name]
        condition = self.formulas.columns()[column]
        return predictor.band(unit).of([column]).signed(condition.sign, condition.limit)

    def _processes_of(self, output: str) -> list[Process]:
        """The processes that predict an output's entries; none if one of `_columns` does."""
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
            rows = representatives(observed.unit, np.zeros(len(observed), bool), MOST_IMPORTED)
            self._fitted[output] = _fitted(observed[rows], predictor.domain.unordered)
        return [self._fitted[output]]

    @cached_property
    def _columns(self) -> dict[str, int]:
        """For each output that is the plain value of one of the predictor's columns, that column."""
        found: dict[str, int] = {}
        for j, condition in enumerate(self.formulas.columns()):
            kind, name = condition.key
            is_objective = j < self.formulas.k
            # The column of a limit is shifted by its output's error.
            has_error = self._predictor.observations.output(j).value_error.any()
            if kind == VALUE and (is_objective or not has_error):
                found.setdefault(name, j)
        return found

    def _observed(self, name: str) -> Output:
        """The evaluations that have numbers for an output."""
        if name not in self._observations:
            table = self._table
            values, errors = readings(self.formulas, table, name)
            unit = self.formulas.domain.clipped_unit(table.x)
            output = Output(unit, values, errors, np.nan * unit, 0 * unit, table.fidelity)
            self._observations[name] = output[np.isfinite(values).all(axis=1)]
        return self._observations[name]


def _fitted(output: Output, unordered: tuple[int, ...]) -> Process:
    if output.value.shape[1] == 1:
        single = output.entries(0)
        return Process(single, fitted(single, [], None, unordered), 1.0)
    some = unlike_entries(output.value)
    reach = [output.value.min(), output.value.max()]
    return Field(output, fitted(output.entries(some), reach, None, unordered), 1.0, some[0])
