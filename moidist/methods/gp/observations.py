"""Evaluations in the form that is learnt from: in the unit cube, with objectives to minimise."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np

from moidist.formulas.samples import Samples, Traits, is_beyond
from moidist.methods.selection.dominance import is_penalty
from moidist.space.columns import Array, Columns
from moidist.space.domain import Domain
from moidist.surrogate.output import Output
from moidist.table.table import point_keys


class Suspicion(IntEnum):
    """Of an answer that is far off what its neighbours predict."""

    NONE = 0
    WORSE = 1  # and not yet checked
    BETTER = 2  # likewise, in some output
    REFUTED = 3


@dataclass
class Observations(Columns):
    """The K outputs are the k objectives followed by the constraints."""

    unit: Array
    values: Array  # (m, K) NaN where the model failed, but for constraints known nonetheless
    value_errors: Array
    slopes: Array  # (m, K, n) NaN where they are unknown
    slope_errors: Array
    inputs: Array  # (m, inputs) of the formulas; see `Composition`
    input_errors: Array
    suspicion: Array
    fidelity: Array
    incomplete: Array  # it teaches the outputs that it has, and is neither a design nor a failure

    @classmethod
    def of(cls, samples: Samples, domain: Domain, traits: Traits) -> "Observations":
        unit, k = domain.clipped_unit(samples.x), traits.k
        values = np.c_[samples.f, samples.constraints]
        errors = np.c_[samples.value_error, samples.constraint_errors(traits)]
        slopes = np.full((*values.shape, domain.n), np.nan)
        slope_errors = np.zeros_like(slopes)
        if samples.jacobian.shape[2] and not domain.discrete:
            stretch = domain.stretch(unit)[:, None]
            slopes[:, :k] = samples.jacobian * stretch
            slope_errors[:, :k] = samples.gradient_error[..., None] * stretch
        return cls(unit, values, errors, slopes, slope_errors, **cls.defaults(unit))

    @classmethod
    def failures(cls, unit: Array) -> "Observations":
        """Before any answer has shown how many outputs there are."""
        values = np.full((len(unit), 1), np.nan)
        slopes = np.full((len(unit), 1, unit.shape[1]), np.nan)
        return cls(unit, values, values, slopes, slopes, **cls.defaults(unit))

    @staticmethod
    def defaults(unit: Array) -> dict[str, Array]:
        """Without formulas, suspects or fidelities."""
        none = unit[:, :0]
        return {
            "inputs": none,
            "input_errors": none,
            "suspicion": np.zeros(len(unit), np.int8),
            "fidelity": np.zeros(len(unit), np.int32),
            "incomplete": np.zeros(len(unit), bool),
        }

    def suspected(self, *kinds: Suspicion) -> Array:
        return np.asarray(self.unit[np.isin(self.suspicion, kinds)])

    def suspicion_at(self, unit: Array) -> Array:
        suspects = self[self.suspicion > 0]
        kinds = dict(zip(point_keys(suspects.unit), suspects.suspicion.tolist(), strict=True))
        return np.array([kinds.get(key, 0) for key in point_keys(np.clip(unit, 0, 1))], int)

    @property
    def finest(self) -> "Observations":
        return self[self.fidelity == 0] if self.fidelity.any() else self

    @property
    def failed(self) -> Array:
        """Where there is no whole answer."""
        return np.asarray(np.isnan(self.values[:, 0]) | self.incomplete)

    @property
    def attempted(self) -> "Observations":
        """Those that show whether the model works at their points."""
        return self[~self.incomplete] if self.incomplete.any() else self

    def failed_infeasible(self, traits: Traits) -> Array:
        """Where the model failed beyond a constraint."""
        return self.failed & is_beyond(self.values[:, traits.k :], traits)

    def without_penalties(
        self, formulas: Collection[int] = (), groups: Iterable[slice] = ()
    ) -> "Observations":
        """A penalty is a way of saying "failed". It is the model that says so, and no formula."""
        values, inputs, sound = self.values.copy(), self.inputs.copy(), np.flatnonzero(~self.failed)
        said = [
            np.delete(values, list(formulas), axis=1),
            *(inputs[:, g].max(axis=1) for g in groups),
        ]
        rows = sound[is_penalty(np.column_stack(said)[sound], self.unit.shape[1] + 2)]
        values[rows], inputs[rows] = np.nan, np.nan
        return replace(self, values=values, inputs=inputs)

    def input(self, inputs: slice) -> Output:
        """One of them, or an array."""
        values = self.inputs[:, inputs]
        errors = self.input_errors[:, inputs]
        slopes = self.unit * np.nan
        output = Output(self.unit, values, errors, slopes, 0 * self.unit, self.fidelity)[
            ~np.isnan(values).any(axis=1)
        ]
        return output.entries(0) if values.shape[1] == 1 else output

    def output(self, i: int) -> Output:
        columns = (self.values, self.value_errors, self.slopes, self.slope_errors)
        value, value_error, slope, slope_error = (column[:, i] for column in columns)
        return Output(self.unit, value, value_error, slope, slope_error, self.fidelity)[
            ~np.isnan(self.values[:, i])
        ]


@dataclass
class Band(Columns):
    """(m, K) predicted values between their bounds, in the outputs' own units."""

    value: Array
    lower: Array
    upper: Array

    def signed(self, signs: Array | int, shift: float = 0.0) -> "Band":
        value, *ends = (shift + signs * part for part in self.arrays())
        return Band(value, np.minimum(*ends), np.maximum(*ends))

    def of(self, columns: slice | list[int]) -> "Band":
        return self.map(lambda part: part[:, columns])
