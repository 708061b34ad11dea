"""Predicting all objectives and constraints of a problem, from its evaluations."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np

from moidist.formulas.formulas import Formulas
from moidist.formulas.samples import AnswerForm, meets
from moidist.methods.gp.observations import Band, Group, Observations, Suspicion
from moidist.methods.gp.surrogate.field import Surrogate
from moidist.methods.gp.surrogate.forecast import Caution, Forecast
from moidist.methods.gp.surrogate.hyperparameters import Calibration
from moidist.methods.gp.surrogate.process import Process
from moidist.methods.selection.constants import EQUALITY_TOLERANCE
from moidist.space.columns import Array
from moidist.space.domain import Domain, spacing
from moidist.space.inside import inside
from moidist.space.region import Region

from .composite import FAR, Composite
from .composition import Composition
from .derived import Alias, Aliasing, LinearOutput, Unlearnt, aliases_in
from .failures import Failures


@dataclass
class Predictor:
    """Predicts K *columns* at (m, n) points of the unit cube: the k objectives, then the constraints.

    Objectives are minimised, and a constraint is met where it is at most 0. The linear constraints
    come first among them. Means and forecasts are in the *predictor's scale*: each column is warped,
    and a constraint is then shifted so that its limit is still 0. Bands are unwarped again.
    """

    region: Region
    answer_form: AnswerForm
    observations: Observations
    calibrations: tuple[Calibration, ...]  # of each column, then of the groups of formulas' inputs
    aliases: dict[int, Aliasing] = field(default_factory=dict)  # columns that follow from another
    composition: Composition | None = None  # if some columns are formulas
    held: dict[int, float] = field(default_factory=dict)  # axes on which new points have no choice

    @classmethod
    def of(
        cls, formulas: Formulas, observations: Observations, calibrations: tuple[Calibration, ...]
    ) -> Self:
        """The predictor for the problem that the `formulas` describe, with these fits to its data."""
        composition = Composition(formulas) if formulas.with_worst_entries().judged else None
        return cls(
            formulas.region,
            formulas.known_form,
            observations,
            calibrations,
            aliases_in(formulas),
            composition,
        )

    def merged(self) -> Self:
        """This predictor, with each pair of linear inequalities that forms an equality treated as one."""
        region = self.region.merged
        of_nonlinear = self.answer_form.equality[len(region.limits) :]
        equality = (*region.equality.tolist(), *of_nonlinear)
        return replace(
            self, region=region, answer_form=replace(self.answer_form, equality=equality)
        )

    @property
    def width(self) -> int:
        """K, the number of objectives and constraints."""
        return int(self.observations.values.shape[1])

    @property
    def domain(self) -> Domain:
        return self.region.domain

    @cached_property
    def spacing(self) -> Array | float:
        """Factors for the axes, by which points with other labels of a choice lie farthest off."""
        return spacing(self.domain.unordered)

    @property
    def equality(self) -> Array:
        """A mask of the constraints that are equalities."""
        return np.array(self.answer_form.equality, bool)

    @property
    def linear(self) -> range:
        """The columns of the linear constraints."""
        return range(self.answer_form.k, self.answer_form.k + len(self.region.limits))

    @property
    def groups(self) -> list[Group]:
        """The groups in which the formulas' inputs are learnt; none if no column is a formula."""
        return self.composition.groups if self.composition else []

    @cached_property
    def composite(self) -> Composite | None:
        """The model that learns the formulas' inputs and computes their columns, if there are any."""
        if self.composition is None:
            return None
        return Composite(self.composition, self.observations, self.calibrations[self.width :])

    @cached_property
    def processes(self) -> list[Any]:
        """For each column its `Process`, or what takes the place of one if it need not be learnt."""
        region = self.region
        processes: list[Any] = []
        for column, calibration in enumerate(self.calibrations[: self.width]):
            if self.composite and column in self.composite.outputs:
                processes.append(self.composite.outputs[column])
            elif column in self.linear:
                row = column - self.answer_form.k
                processes.append(LinearOutput(self.domain, region.matrix[row], region.limits[row]))
            elif column in self.aliases:
                source, sign, shift = self.aliases[column]
                usual_error = float(np.median(self.observations.output(source).value_error))
                processes.append(Alias(processes[source], sign, shift, usual_error))
            else:
                output = self.observations.output(column)
                processes.append(Process.of(output, calibration.fit, calibration.widening))
        return processes

    @property
    def learnt(self) -> list[Any]:
        """The process behind each column of `learnt_mean`: the K `processes`, then one for each input."""
        of_inputs = self.composite.sources if self.composite else []
        return self.processes + of_inputs

    @property
    def is_known(self) -> Array:
        """A mask of the K columns that follow from the variables alone, without any evaluation."""
        return np.array(
            [isinstance(process, Unlearnt) and process.is_known for process in self.processes]
        )

    def combination(self, unit: Array) -> Array:
        """For each point, one number that says which labels it has in all the choices."""
        numbers = np.zeros(len(unit), int)
        for axis, label_count in enumerate(self.domain.unordered):
            if label_count:
                labels = np.rint(unit[:, axis] * (label_count - 1)).astype(int)
                numbers = numbers * label_count + labels
        return numbers

    def is_untried(self, unit: Array) -> Array:
        """A mask of the points whose combination of labels is among the `untried` ones."""
        return np.isin(self.combination(unit), self.untried)

    @cached_property
    def untried(self) -> Array:
        """The numbers of the combinations of labels with no answer, and fewer than n + 2 failures."""
        combination_count = math.prod(labels for labels in self.domain.unordered if labels)
        combinations = self.combination(self.observations.unit)
        failed = self.observations.failed
        answers = np.bincount(combinations[~failed], minlength=combination_count)
        failures = np.bincount(combinations[failed], minlength=combination_count)
        return np.flatnonzero((answers == 0) & (failures < self.domain.n + 2))

    @cached_property
    def feasible(self) -> Array:
        """A mask of the observations that are answers of the finest fidelity, and meet all constraints."""
        observations = self.observations
        constraints = observations.values[:, self.answer_form.k :]
        is_answer = ~observations.failed & (observations.fidelity == 0)
        return is_answer & meets(constraints, self.answer_form, EQUALITY_TOLERANCE)

    @cached_property
    def failures(self) -> Failures:
        """The failures at which the Pareto set may end, with suspects among them.

        A failure beyond a constraint is left out, as that constraint already says where the set ends.
        """
        attempts = self.observations.finest.attempted
        is_unexplained = attempts.failed & ~attempts.failed_infeasible(self.answer_form)
        successes = attempts.unit[~attempts.failed]
        return Failures(attempts.unit[is_unexplained], successes, self.spacing)

    def fails(self, unit: Array) -> Array:
        """A mask of the points at which the model is likely to fail, beyond a constraint or not."""
        unsuspected = self.observations[self.observations.suspicion == Suspicion.NONE]
        attempts = unsuspected.finest.attempted
        successes = attempts.unit[~attempts.failed]
        return Failures(attempts.unit[attempts.failed], successes, self.spacing).likely(unit)

    @cached_property
    def wells(self) -> Failures:
        """The surroundings of unchecked answers that look too good, in which no box may be dropped."""
        return self._around_suspects(Suspicion.BETTER)

    @cached_property
    def _walls(self) -> Failures:
        """The surroundings of unchecked answers that look too bad. A kink or a cliff may lie there."""
        return self._around_suspects(Suspicion.WORSE)

    def may_break(self, unit: Array, radius: Array | float = 0.0) -> Array:
        """A mask of the balls in which the model may fail, or be far worse than is predicted."""
        return self.failures.possible(unit, radius) | self._walls.near(unit, radius)

    def _around_suspects(self, kind: Suspicion) -> Failures:
        """Regions that are delimited as failing ones are, with these suspects as the failures."""
        finest = self.observations.finest
        return Failures(finest.suspected(kind), finest.unit[~finest.failed], self.spacing)

    @property
    def movable(self) -> Array:
        """A mask of the axes along which a new point can move by small steps."""
        return self.domain.continuous & ~np.isin(np.arange(self.domain.n), list(self.held))

    def holding(self, unit: Array) -> Array:
        """A copy of the points with the `held` values."""
        unit = unit.copy()
        unit[:, list(self.held)] = list(self.held.values())
        return unit

    def allowed(self, unit: Array) -> Array:
        """The points, rounded to allowed values and moved onto the known constraints that they violate.

        Known are the limits on formulas of the variables alone, and the linear constraints.
        """
        unit = self.holding(self.domain.snapped(unit))
        if self.composition:
            unit = self.composition.known.nearest(unit)
        if len(self.region.limits):
            x = self.domain.place(unit)
            is_outside = ~self.region.satisfies(x)
            if is_outside.any():
                nearest = inside(self.region).nearest(x[is_outside])
                unit[is_outside] = self.domain.clipped_unit(nearest)
        return self.holding(unit)

    def mean(self, unit: Array, slopes: bool = False) -> Array:
        """The predicted columns, in the predictor's scale: (m, K, 1), or (m, K, 1 + n) with the slopes."""
        columns, inputs = np.split(self.learnt_mean(unit, slopes), [self.width], axis=1)
        if self.composite:
            columns[:, self.composite.columns] = self.composite.mean(unit, inputs)
        return columns

    def forecast(
        self, unit: Array, slopes: bool = False, caution: Caution = Caution.FULL
    ) -> Forecast:
        """The `mean` with its bounds."""
        return self.through_formulas(unit, self.learnt_forecast(unit, slopes, caution))

    def through_formulas(self, unit: Array, learnt: Forecast) -> Forecast:
        """The forecast of the K columns, from a `learnt_forecast` at the same points.

        The columns that are formulas are computed from the forecast of their inputs.
        """
        if self.composite is None:
            return learnt
        columns = learnt.map(lambda part: part[:, : self.width].copy())
        inputs = learnt.map(lambda part: part[:, self.width :])
        of_formulas = self.composite.forecast(unit, inputs)
        columns.mean[:, self.composite.columns] = of_formulas.mean
        columns.low[:, self.composite.columns] = of_formulas.low
        columns.high[:, self.composite.columns] = of_formulas.high
        return columns

    def learnt_mean(self, unit: Array, slopes: bool = False) -> Array:
        """The means before any formula is applied: (m, K + inputs, 1), or 1 + n with the slopes.

        First come the K columns, with 0 for those that are formulas, and then the formulas' inputs.
        """
        columns = np.stack([process.mean(unit, slopes) for process in self.processes], axis=1)
        columns[..., 0] -= self._offsets
        if self.composite is None:
            return columns
        return np.hstack([columns, self.composite.input_mean(unit, slopes)])

    def learnt_forecast(self, unit: Array, slopes: bool, caution: Caution) -> Forecast:
        """The `learnt_mean` with its bounds, for the K columns and then the formulas' inputs."""
        forecasts: list[Forecast] = []
        for column, process in enumerate(self.processes):
            if column in self.aliases:
                forecasts.append(process.of(forecasts[self.aliases[column].source]))
            else:
                forecasts.append(process.posterior(unit, slopes, caution))
        columns = Forecast.combined(forecasts, partial(np.stack, axis=1))
        for part in columns.arrays():
            part[..., 0] -= self._offsets
        if self.composite is None:
            return columns
        inputs = self.composite.input_forecast(unit, slopes, caution)
        return Forecast.combined([columns, inputs], np.hstack)

    def band(self, unit: Array) -> Band:
        """The (m, K) predicted values of the columns with their bounds, in the outputs' own units."""
        return Band(*(self.unwarped(part[..., 0]) for part in self.forecast(unit).arrays()))

    def stated(self, unit: Array) -> Band:
        """The `band` for the user: NaN where a formula is undefined, and infinite where it has no bound."""
        forecast = self.forecast(unit)

        def unwarped_or(fallback: float, part: Array) -> Array:
            values = part[..., 0]
            return np.where(np.abs(values) < FAR, self.unwarped(values), fallback)

        return Band(
            unwarped_or(np.nan, forecast.mean),
            unwarped_or(-np.inf, forecast.low),
            unwarped_or(np.inf, forecast.high),
        )

    def expected(self, unit: Array) -> Band:
        """The band of all that an evaluation tests: the K columns, and then all inputs of the formulas."""
        group_processes = self.composite.processes if self.composite else []
        bands = [self.band(unit), *(band_of(process, unit) for process in group_processes)]
        return Band.combined(bands, np.hstack)

    def warped(self, values: Array) -> Array:
        """The (m, k) objectives or (m, K) columns, taken from their own units to the predictor's scale."""
        columns = zip(self.processes, self._offsets, values.T, strict=False)
        return np.column_stack(
            [process.warp(column) - offset for process, offset, column in columns]
        )

    def unwarped(self, values: Array) -> Array:
        """The (m, k) objectives or (m, K) columns, taken from the predictor's scale to their own units."""
        columns = zip(self.processes, self._offsets, values.T, strict=False)
        return np.column_stack(
            [process.warp.inverse(column + offset) for process, offset, column in columns]
        )

    @cached_property
    def _offsets(self) -> Array:
        """What is subtracted from each warped column: a constraint's warped limit, or 0 for an objective."""
        offsets = np.array([process.warp(np.zeros(1))[0] for process in self.processes])
        offsets[: self.answer_form.k] = 0
        return offsets


def band_of(process: Surrogate, unit: Array) -> Band:
    """A process's (m, entries) predicted values with their bounds, in the output's own units.

    A scalar output has one entry.
    """
    parts = process.posterior(unit).arrays()
    return Band(*(process.warp.inverse(part.reshape(part.shape[:2])) for part in parts))
