"""Predictions of any output or formula by name, be it one that the search had no use for."""

from functools import cached_property, partial

import numpy as np

from moidist.formulas.evaluating import usual_width
from moidist.formulas.formulas import Formulas
from moidist.formulas.jets import Jet
from moidist.formulas.limits import arrays_named
from moidist.formulas.ranges import Range
from moidist.methods.gp.learning.evidence import MOST_IMPORTED
from moidist.methods.gp.learning.predictor import Predictor, band_of
from moidist.methods.gp.observations import Band
from moidist.space.columns import Array
from moidist.space.points import representatives
from moidist.surrogate.field import Field, unlike_entries
from moidist.surrogate.fitting import fitted
from moidist.surrogate.output import Output
from moidist.surrogate.process import Process
from moidist.table.table import VALUE, Table, padded

from .sensitivity import continued


class NamedOutputs:
    """Bands are (m, entries), in the user's signs."""

    def __init__(self, formulas: Formulas, table: Table, predictor: Predictor) -> None:
        self._formulas, self._table, self._predictor = formulas, table[table.answered], predictor
        self._fitted: dict[str, Process] = {}

    @cached_property
    def names(self) -> list[str]:
        """Of the other extras, those that are numbers at enough points."""
        formulas, table = self._formulas, self._table
        names = dict.fromkeys(
            [*formulas.objective_names, *formulas.needed(formulas.k), *formulas.program.texts]
        )
        others = [name for kind, name in table.outputs if kind == VALUE]
        others += {name: None for extras in table.extras for name in extras or ()}
        others = [
            name for name in others if name not in names and name not in formulas.domain.names
        ]
        return [
            *names,
            *(n for n in dict.fromkeys(others) if len(self._observed(n)) >= formulas.domain.n + 2),
        ]

    @cached_property
    def constraints(self) -> dict[str, int]:
        """The columns of the inequalities that are no limits, by their titles."""
        formulas = self._formulas
        titles = formulas.output_names[: self._predictor.width - len(formulas.limits)]
        equality = (True,) * formulas.k + formulas.known_traits.equality
        return {title: j for j, title in enumerate(titles) if not equality[j]}

    def band(self, name: str, x: Array) -> Band:
        program, domain = self._formulas.program, self._formulas.domain
        if name not in program.texts:
            return continued(domain, x, partial(self._learnt, name))
        target = [program.results[name]]
        means = program.variables(domain.names, Jet(x[..., None]))
        ranges = dict(means)
        for output in program.reads(target):
            value, *ends = (part[..., None] for part in self.band(output, x).arrays())
            means[program.results[output]] = Jet(value)
            ranges[program.results[output]] = Jet(Range(*ends))
        value = program.run(target, means)[0].value
        bounds = Range.of(program.run(target, ranges)[0].value)
        parts = value, bounds.low, bounds.high
        return Band(
            *(np.broadcast_to(part[..., 0], (len(x), value.shape[1])).copy() for part in parts)
        )

    def _learnt(self, name: str, unit: Array) -> Band:
        predictor = self._predictor
        if name in self.constraints:
            return predictor.stated(unit).of([self.constraints[name]])
        if predictor.composition and predictor.composite:
            groups = zip(predictor.composition.groups, predictor.composite.processes, strict=True)
            if bands := [band_of(process, unit) for g, process in groups if g.name == name]:
                return Band.combined(bands, np.hstack)
        for j, (key, _, sign, limit, _) in enumerate(self._formulas.columns()):
            # The column of a limit is shifted by its output's error.
            if key == (VALUE, name) and (
                j < predictor.traits.k or not predictor.observations.output(j).value_error.any()
            ):
                return predictor.band(unit).of([j]).signed(sign, limit)
        if name not in self._fitted:
            output = self._observed(name)
            rows = representatives(output.unit, np.zeros(len(output), bool), MOST_IMPORTED)
            self._fitted[name] = _fitted(output[rows], predictor.domain.unordered)
        return band_of(self._fitted[name], unit)

    def _observed(self, name: str) -> Output:
        table, unit = self._table[:], self._formulas.domain.clipped_unit(self._table.x)
        if (VALUE, name) not in table.outputs:
            table.outputs[VALUE, name] = padded(arrays_named(table.extras, name))
        values = table.column((VALUE, name), usual_width(table, name) or 1)
        errors = np.broadcast_to(self._formulas.evaluating().error(table, name), values.shape)
        return Output(unit, values, errors, np.nan * unit, 0 * unit, table.fidelity)[
            np.isfinite(values).all(axis=1)
        ]


def _fitted(output: Output, unordered: tuple[int, ...]) -> Process:
    if output.value.shape[1] == 1:
        return Process(output.entries(0), fitted(output.entries(0), [], None, unordered), 1.0)
    some, reach = unlike_entries(output.value), [output.value.min(), output.value.max()]
    return Field(output, fitted(output.entries(some), reach, None, unordered), 1.0, some[0])
