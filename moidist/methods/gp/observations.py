"""The training data: evaluations in the unit cube, with all objectives to be minimised."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np

from moidist.formulas.samples import AnswerForm, Samples, is_beyond
from moidist.methods.gp.surrogate.output import Output
from moidist.methods.selection.dominance import is_penalty
from moidist.space.columns import Array, Columns
from moidist.space.domain import Domain
from moidist.table.queries import point_keys


class Suspicion(IntEnum):
    """Whether an answer is an outlier, far off what its neighbours predict, and of which kind."""

    NONE = 0
    WORSE = 1  # it is worse than predicted, and not yet checked
    BETTER = 2  # it is better than predicted in some output, and not yet checked
    REFUTED = 3  # a point right beside it gave an ordinary answer


@dataclass(frozen=True)
class Group:
    """Inputs that are learnt together."""

    name: str
    inputs: slice
    number: int  # its place among the groups

    def entries_among(self, inputs: Array) -> Array:
        """Those of the numbered `inputs` that belong to this group, counted from its first."""
        is_member = (inputs >= self.inputs.start) & (inputs < self.inputs.stop)
        return np.asarray(inputs[is_member] - self.inputs.start)


@dataclass
class Observations(Columns):
    """m evaluations in n variables. The K outputs are the k objectives, then the constraints."""

    unit: Array  # (m, n) the points, in the unit cube
    values: Array  # (m, K) NaN where the model failed, except for constraints known nonetheless
    value_errors: Array  # (m, K) the declared bounds on their errors
    slopes: Array  # (m, K, n) along the axes of the unit cube; NaN where they are unknown
    slope_errors: Array  # (m, K, n)
    inputs: Array  # (m, inputs) the model's outputs that formulas read; see `Composition`
    input_errors: Array  # (m, inputs)
    group_slopes: Array  # (m, groups, n) of the inputs; (m, 0, n) if none has any
    group_slope_errors: Array
    suspicion: Array  # (m,) a `Suspicion`
    fidelity: Array  # (m,) 0 is the finest
    # (m,) such a row teaches the outputs that it has, and is neither a design nor a failure.
    incomplete: Array

    @classmethod
    def of(cls, samples: Samples, domain: Domain, answer_form: AnswerForm) -> "Observations":
        """Convert samples from the user's variables to the unit cube.

        Samples have only the objectives' slopes. Their Jacobian is not used if any variable is discrete.
        """
        unit = domain.clipped_unit(samples.x)
        values = np.c_[samples.f, samples.constraints]
        value_errors = np.c_[samples.value_error, samples.constraint_errors(answer_form)]
        slopes = np.full((*values.shape, domain.n), np.nan)
        slope_errors = np.zeros_like(slopes)
        has_jacobian = samples.jacobian.shape[2] > 0
        if has_jacobian and not domain.discrete:
            stretch = domain.stretch(unit)[:, None]  # dx / d(unit), for the chain rule
            slopes[:, : answer_form.k] = samples.jacobian * stretch
            slope_errors[:, : answer_form.k] = samples.gradient_error[..., None] * stretch
        return cls(unit, values, value_errors, slopes, slope_errors, **cls.defaults(unit))

    @classmethod
    def failures(cls, unit: Array) -> "Observations":
        """Return observations that failed at all of these points, with one output that is NaN.

        They serve until a first answer shows how many outputs there are.
        """
        values = np.full((len(unit), 1), np.nan)
        slopes = np.full((len(unit), 1, unit.shape[1]), np.nan)
        return cls(unit, values, values, slopes, slopes, **cls.defaults(unit))

    @staticmethod
    def defaults(unit: Array) -> dict[str, Array]:
        """Return the later fields for plain observations at these points, as keyword arguments.

        Plain ones are complete, of the finest fidelity, no outliers, and feed no formula.
        """
        no_columns = unit[:, :0]
        return {
            "inputs": no_columns,
            "input_errors": no_columns,
            "group_slopes": unit[:, None][:, :0],
            "group_slope_errors": unit[:, None][:, :0],
            "suspicion": np.zeros(len(unit), np.int8),
            "fidelity": np.zeros(len(unit), np.int32),
            "incomplete": np.zeros(len(unit), bool),
        }

    def suspected(self, *kinds: Suspicion) -> Array:
        """Return the points of the outliers of these kinds, in the unit cube."""
        return np.asarray(self.unit[np.isin(self.suspicion, kinds)])

    def suspicion_at(self, unit: Array) -> Array:
        """Return the `Suspicion` at each of these points; `NONE` unless it is exactly an outlier's."""
        outliers = self[self.suspicion != Suspicion.NONE]
        kinds = dict(zip(point_keys(outliers.unit), outliers.suspicion.tolist(), strict=True))
        keys = point_keys(np.clip(unit, 0, 1))
        return np.array([kinds.get(key, Suspicion.NONE) for key in keys], int)

    @property
    def finest(self) -> "Observations":
        """The observations at the finest fidelity."""
        return self[self.fidelity == 0] if self.fidelity.any() else self

    @property
    def failed(self) -> Array:
        """The mask of the observations without a whole answer: failures and incomplete rows."""
        return np.asarray(np.isnan(self.values[:, 0]) | self.incomplete)

    @property
    def attempted(self) -> "Observations":
        """The observations that show whether the model works at their points: all but incomplete."""
        return self[~self.incomplete] if self.incomplete.any() else self

    def failed_infeasible(self, answer_form: AnswerForm) -> Array:
        """Return the mask of the failures at points that are known to violate a constraint."""
        constraints = self.values[:, answer_form.k :]
        return self.failed & is_beyond(constraints, answer_form)

    def without_penalties(
        self, formula_columns: Collection[int] = (), input_groups: Iterable[slice] = ()
    ) -> "Observations":
        """Return a copy in which each answer with a penalty value, such as 1e30, is a failure.

        A penalty is the model's way of saying "failed". A formula may be huge for other reasons,
        so the `formula_columns` are not searched. The greatest entry in each of the `input_groups`,
        which are the outputs that the formulas read, is searched instead.
        """
        answered = np.flatnonzero(~self.failed)
        direct_outputs = np.delete(self.values, list(formula_columns), axis=1)
        group_maxima = [self.inputs[:, group].max(axis=1) for group in input_groups]
        model_outputs = np.column_stack([direct_outputs, *group_maxima])
        n = self.unit.shape[1]
        penalised = answered[is_penalty(model_outputs[answered], n + 2)]

        values = self.values.copy()
        inputs = self.inputs.copy()
        values[penalised] = np.nan
        inputs[penalised] = np.nan
        return replace(self, values=values, inputs=inputs)

    def has_all_slopes(self, formula_columns: Collection[int]) -> bool:
        """Whether some observation has the slopes of all that is learnt, as no formula's column is."""
        if self.inputs.shape[1] and not self.group_slopes.shape[1]:
            return False
        direct_slopes = np.delete(self.slopes, list(formula_columns), axis=1)
        slopes = np.concatenate([direct_slopes, self.group_slopes], axis=1)
        return bool(np.isfinite(slopes).all(axis=(1, 2)).any())

    def input(self, group: Group) -> Output:
        """Return the training data for a group of the formulas' inputs.

        Rows that lack any of them are left out. The values are (m,) for a single input, and
        (m, entries) for an array.
        """
        values = self.inputs[:, group.inputs]
        errors = self.input_errors[:, group.inputs]
        slopes = np.full_like(self.unit, np.nan)
        slope_errors = np.zeros_like(self.unit)
        if self.group_slopes.shape[1]:
            slopes = self.group_slopes[:, group.number]
            slope_errors = self.group_slope_errors[:, group.number]
        output = Output(self.unit, values, errors, slopes, slope_errors, self.fidelity)
        output = output[~np.isnan(values).any(axis=1)]
        return output.entries(0) if values.shape[1] == 1 else output

    def output(self, column: int) -> Output:
        """Return the training data of one objective or constraint: the rows that have its value."""
        values = self.values[:, column]
        output = Output(
            self.unit,
            values,
            self.value_errors[:, column],
            self.slopes[:, column],
            self.slope_errors[:, column],
            self.fidelity,
        )
        return output[~np.isnan(values)]


@dataclass
class Band(Columns):
    """(m, K) predicted values between their bounds, in the outputs' own units."""

    value: Array
    lower: Array
    upper: Array

    def signed(self, signs: Array | int, shift: float = 0.0) -> "Band":
        """Return the band of shift + signs * y. A negative sign swaps the two bounds."""
        from_lower = shift + signs * self.lower
        from_upper = shift + signs * self.upper
        return Band(
            shift + signs * self.value,
            np.minimum(from_lower, from_upper),
            np.maximum(from_lower, from_upper),
        )

    def of(self, columns: slice | list[int]) -> "Band":
        """Return the band of only these outputs."""
        return self.map(lambda part: part[:, columns])
