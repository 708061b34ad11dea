"""Predicting the objectives and constraints that are formulas, from the outputs that they use.

Those outputs' entries are the *inputs*, and are learnt. Their means and bounds are passed through the
formulas, as numbers or as ranges. A *target* is the step of the formulas' program that gives a column.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from moidist.formulas.jets import Jet, centred
from moidist.formulas.program import Branches
from moidist.formulas.ranges import DEFINED, UNDEFINED, Range
from moidist.methods.gp import constants as const
from moidist.methods.gp.observations import Group, Observations
from moidist.methods.gp.surrogate.field import Field, Surrogate, unlike_entries
from moidist.methods.gp.surrogate.forecast import Caution, Forecast
from moidist.methods.gp.surrogate.hyperparameters import Calibration
from moidist.methods.gp.surrogate.kernel import prediction_width
from moidist.methods.gp.surrogate.process import Process
from moidist.space.columns import Array
from moidist.space.points import uniform

from .composition import Composition, Probes, Reader
from .derived import FormulaOutput

CASES = (
    slice(0, 1),
    slice(1, 2),
    slice(2, const.MOST_ENTRIES),
)  # the leading two operands, and the rest
FAR = 1e30  # in the predictor's scale: for what is infinite, or undefined
ROUNDING = 4e-16  # of a variable, on its way from the unit cube


def fitted_entries(composition: Composition, observations: Observations, group: Group) -> Array:
    """The indices of a few entries of an array, to which the kernel of all its entries is fitted.

    They are unlike one another, and are among those that the formulas need at the observations.
    """
    probes = Probes.observed(composition.domain.place(observations.unit), observations.inputs)
    used = group.entries_among(composition.pruned(probes, const.MOST_ENTRIES).inputs)
    values = observations.input(group).value
    if not len(used):  # another array is greater wherever they share a maximum
        used = np.arange(values.shape[1])
    return np.asarray(used[unlike_entries(values[:, used])])


class Composite:
    """Learns the inputs of the formulas, and computes the formulas' columns from them.

    It takes the inputs in their warped scales, and gives its columns in the predictor's.

    Attributes:
        columns: which of the predictor's columns it computes.
        outputs: what stands for each of those among the predictor's processes.
        processes: the model of each group of inputs, for all its entries.
        pruned: the formulas, cut down to the inputs that matter. Only those are predicted.
        widths: how many of those inputs each group has, if it has any.
    """

    def __init__(
        self,
        composition: Composition,
        observations: Observations,
        calibrations: tuple[Calibration, ...],
    ) -> None:
        """There is a calibration for each group of inputs."""
        self.domain = replace(composition.domain, allowed=())
        self.columns = list(composition.columns)
        self._groups = composition.groups
        self.processes = [
            _process_of(composition, observations, group, calibration)
            for group, calibration in zip(composition.groups, calibrations, strict=True)
        ]
        self.pruned = composition.pruned(self._probes(observations), const.MOST_ENTRIES)
        self._parts, self.widths = self._parts_for(self.pruned.inputs)
        self.outputs: dict[int, FormulaOutput] = {}
        free_names = np.array(self.domain.names)[self.domain.free]
        for j, target in zip(composition.columns, composition.targets, strict=True):
            learnt = [self.processes[g] for g in composition.groups_of(target)]
            direct = np.isin(free_names, composition.variables_of(target))
            self.outputs[j] = FormulaOutput(observations.output(j), learnt, direct)
        conditions = composition.columns.values()
        sizes = np.array([output.warp.size for output in self.outputs.values()])
        self._limits = np.array([[condition.limit] for condition in conditions])
        self._factors = (np.array([condition.sign for condition in conditions]) / sizes)[:, None]
        # An evaluation meets a limit only with its error to spare, which is half that of its column.
        errors = np.array([output.error for output in self.outputs.values()])
        is_limit = np.array(self.columns) >= composition.objectives
        self._margins = np.where(is_limit, errors / 2 / sizes, 0)

    def input_mean(self, unit: Array, slopes: bool = False) -> Array:
        """The inputs' means, as (m, inputs, 1), or (m, inputs, 1 + n) with the slopes."""
        return self._stacked([part.mean(unit, slopes) for part in self._parts], unit, slopes)

    def input_forecast(self, unit: Array, slopes: bool, caution: Caution) -> Forecast:
        """The inputs' means with their bounds, shaped as for `input_mean`."""
        parts = [part.posterior(unit, slopes, caution) for part in self._parts]
        nothing = self._stacked([], unit, slopes)
        return Forecast.combined(
            [Forecast.around(nothing, nothing), *parts],
            lambda arrays: self._stacked(arrays, unit, slopes),
        )

    @property
    def sources(self) -> list[Surrogate]:
        """The process behind each input that matters, so that an array's occurs once for each entry."""
        sources = []
        for part, width in zip(self._parts, self.widths, strict=True):
            sources += [part] * width
        return sources

    def mean(self, unit: Array, inputs: Array, branches: Branches | None = None) -> Array:
        """The columns from the inputs' means: (m, columns, 1), with slopes if the inputs have them.

        Where any formula is undefined, all columns are `FAR`, with no slope. A maximum that is among
        the `branches` takes the operand given there; for any other, the greatest is recorded in them.
        """
        has_slopes = inputs.shape[2] > 1
        variables = Jet(*self._place(unit, has_slopes))
        values, rates = self._unwarped(inputs[..., :1])
        slopes = inputs[..., 1:] * rates if has_slopes else None
        jets = self._run(variables, Jet(values, slopes), branches)
        mean = self._assembled([(jet.value, jet.slope) for jet in jets], inputs)
        is_undefined = ~np.isfinite(mean[..., 0]).all(axis=1)
        mean = np.clip(np.nan_to_num(mean), -FAR, FAR)
        mean[..., 0] += self._margins
        mean[is_undefined] = 0
        mean[is_undefined, :, 0] = FAR
        return mean

    def value(self, unit: Array, target: int) -> Array:
        """The (m, 1) predicted value of one of the composition's targets, in the user's units."""
        inputs, _ = self._unwarped(self.input_mean(unit))
        jets = self._run(Jet(*self._place(unit, False)), Jet(inputs), None)
        return np.broadcast_to(jets[target].value[..., 0], (len(unit), 1))

    def ends(
        self, lower: Array, upper: Array, low: Array, high: Array, branches: Branches | None = None
    ) -> tuple[Array, Array]:
        """The least and the greatest values and slopes of the columns, over boxes.

        The boxes reach from `lower` to `upper`. In them, the inputs' values and slopes lie from
        `low` to `high`.
        """
        variables, inputs = self._ranges(lower, upper, low, high)
        return self._ends_of(self._run(variables, inputs, branches), low)

    def cases(
        self, lower: Array, upper: Array, low: Array, high: Array, centre: Forecast
    ) -> tuple[Array, Array]:
        """The `ends` over boxes for each of the `CASES` of which operand leads, on a first axis.

        The true slopes lie in the convex hull of the cases' slopes.

        A formula's slope is linear in that of its last maximum, which is one of its operands'. One
        range around them all would hold zero along most kinks, where no direction could descend.
        `centre` has the inputs' values at the centres.
        """
        program = self.pruned.program
        targets = self.pruned.targets
        middle = (lower + upper) / 2
        given_at_centres = self._given(*self._ranges(middle, middle, centre.low, centre.high))
        centres = program.trace(targets, given_at_centres)
        given = self._given(*self._ranges(lower, upper, low, high))
        widths = (upper - lower)[:, None]
        whole = program.trace(
            targets, given, narrow=lambda i, jet: centred(jet, centres[i], widths)
        )

        def in_case(target: int, kink: int | None, ranks: slice) -> Jet:
            """The target's ranges, if its maximum `kink` follows one of the operands that rank so."""
            if kink is None:
                return whole[target]
            before = {i: jet for i, jet in whole.items() if i < kink or i in given}
            slope = program.trace([target], before, ranks={kink: ranks})[target].slope
            return Jet(whole[target].value, slope)

        kinked = list(zip(targets, self.pruned.kinks, strict=True))
        ends = [
            self._ends_of([in_case(target, kink, ranks) for target, kink in kinked], low)
            for ranks in CASES
        ]
        return np.array([least for least, _ in ends]), np.array([most for _, most in ends])

    def forecast(self, unit: Array, inputs: Forecast) -> Forecast:
        """The columns with their bounds at points, from the inputs' forecast there."""
        least, most = self.ends(unit, unit, inputs.low, inputs.high)
        return Forecast(self.mean(unit, inputs.mean), least, most)

    def branches(self, unit: Array) -> Branches:
        """The distinct ways in which the predictions at these points go through the formulas' maxima.

        For each maximum, the result says which operand is the greatest in each way. The ways are in
        the order of the first point that takes them.
        """
        taken: Branches = {}
        self.mean(unit, self.input_mean(unit), taken)
        # The points are on the third axis from the end. A maximum of constants has only one.
        for i, branch in taken.items():
            shape = (*branch.shape[:-3], len(unit), *branch.shape[-2:])
            taken[i] = np.broadcast_to(branch, shape)
        columns = [branch.reshape(len(unit), -1) for branch in taken.values()]
        ways = np.hstack([np.zeros((len(unit), 1)), *columns])
        _, first_points = np.unique(ways, axis=0, return_index=True)
        rows = np.sort(first_points)
        return {i: branch.take(rows, axis=-3) for i, branch in taken.items()}

    def _ranges(self, lower: Array, upper: Array, low: Array, high: Array) -> tuple[Jet, Jet]:
        """The ranges of the variables and of the inputs over boxes, in the user's units.

        The boxes reach from `lower` to `upper` in the unit cube. `low` and `high` bound the warped
        inputs there. If they bound the slopes too, the results have ranges of slopes along the cube.
        """
        has_slopes = low.shape[2] > 1
        least_x, least_stretch = self._place(lower, has_slopes)
        most_x, most_stretch = self._place(upper, has_slopes)
        bounds = np.array([self.domain.low, self.domain.high])[..., None]
        blur = ROUNDING * np.abs(bounds).max(axis=0)
        x = Range(np.maximum(least_x - blur, bounds[0]), np.minimum(most_x + blur, bounds[1]))
        least, rate_at_least = self._unwarped(low[..., :1])
        most, rate_at_most = self._unwarped(high[..., :1])
        if not has_slopes:
            return Jet(x), Jet(Range(least, most))
        # A warp's slope is monotone, so it is extreme at the ends.
        rates = Range(
            np.minimum(rate_at_least, rate_at_most), np.maximum(rate_at_least, rate_at_most)
        )
        slopes = Range(low[..., 1:], high[..., 1:]) * rates
        return Jet(x, Range(least_stretch, most_stretch)), Jet(Range(least, most), slopes)

    def _ends_of(self, jets: Sequence[Jet], like: Array) -> tuple[Array, Array]:
        """The least and the greatest values and slopes of the columns, from their formulas' ranges.

        Both are in the predictor's scale, and have as many points and slopes as `like`.

        Where a formula may be undefined, the Pareto set may end with no slope to say so. Then
        nothing is known of the slopes, and the value may be as bad as any.
        """
        pairs = [
            (Range.of(jet.value), Range.of(0.0 if jet.slope is None else jet.slope)) for jet in jets
        ]
        from_lows = self._assembled([(value.low, slope.low) for value, slope in pairs], like)
        from_highs = self._assembled([(value.high, slope.high) for value, slope in pairs], like)
        least = np.minimum(from_lows, from_highs)
        most = np.maximum(from_lows, from_highs)
        for j, (value, _) in enumerate(pairs):
            gaps = np.broadcast_to(value.gaps, (len(least), 1, 1)).ravel()
            most[gaps != DEFINED, j] = FAR
            least[gaps != DEFINED, j, 1:] = -FAR
            least[gaps == UNDEFINED, j, 0] = FAR
        # An end that is NaN becomes the farthest.
        return np.minimum(np.fmax(least, -FAR), FAR), np.maximum(np.fmin(most, FAR), -FAR)

    def _run(self, variables: Jet, inputs: Jet, branches: Branches | None) -> list[Jet]:
        """The result of each column's pruned formula, for these variables and inputs."""
        given = self._given(variables, inputs)
        return self.pruned.program.run(self.pruned.targets, given, branches)

    def _given(self, variables: Jet, inputs: Jet) -> dict[int, Jet]:
        """The results of those steps of the pruned program that read a variable or inputs, by step."""
        given = self.pruned.program.variables(self.domain.names, variables)
        return given | {i: inputs.take(where) for i, where in self.pruned.input_columns.items()}

    def _assembled(self, parts: list[tuple[Array, Any]], like: Array) -> Array:
        """The formulas' values and slopes as one (m, columns, 1 or 1 + n) array in the predictor's scale.

        Each of the `parts` is a value and its slopes, or None for those. Its column's limit is
        subtracted, and its sign and scale are applied. `like` gives the numbers of points and slopes.
        """
        (points,) = np.broadcast_shapes(like.shape[:1], *(value.shape[:1] for value, _ in parts))
        columns = np.zeros((points, len(parts), like.shape[2]))
        for j, (value, slope) in enumerate(parts):
            columns[:, j : j + 1, :1] = value - self._limits[j]
            columns[:, j : j + 1, 1:] = 0 if slope is None else slope
        with np.errstate(over="ignore"):
            return columns * self._factors

    def _place(self, unit: Array, slopes: bool) -> tuple[Array, Any]:
        """The variables at m points of the unit cube, in the user's units, as (m, variables, 1).

        The second result is their (m, variables, n) slopes along the cube, or None without `slopes`.
        """
        domain = self.domain
        x = domain.place(unit)[..., None]
        if not slopes:
            return x, None
        axes = np.eye(len(domain.names))[:, domain.free]
        return x, axes * domain.stretch(unit)[:, None]

    def _unwarped(self, warped: Array) -> tuple[Array, Array]:
        """The (m, inputs, 1) warped inputs in their own units, and the derivatives of that map."""
        values = np.empty(warped.shape)
        rates = np.empty(warped.shape)
        first = 0
        for part, width in zip(self._parts, self.widths, strict=True):
            entries = slice(first, first + width)
            values[:, entries] = part.warp.inverse(warped[:, entries])
            rates[:, entries] = 1 / part.warp.slope(values[:, entries])
            first += width
        return values, rates

    def _parts_for(self, inputs: Array) -> tuple[list[Surrogate], list[int]]:
        """The processes that predict just these sorted inputs, and how many each of them predicts."""
        parts = []
        widths = []
        for group, process in zip(self._groups, self.processes, strict=True):
            entries = group.entries_among(inputs)
            if len(entries):
                parts.append(process.only(entries) if isinstance(process, Field) else process)
                widths.append(len(entries))
        return parts, widths

    def _probes(self, observations: Observations) -> Probes:
        """The points, with the inputs there, that show which entries of a maximum matter.

        They are the observations. If there are many inputs, points all over the domain and near the
        latest observations follow, at which the inputs are predicted.
        """
        if observations.inputs.shape[1] <= const.MOST_ENTRIES:
            return Probes.observed(self.domain.place(observations.unit), observations.inputs)
        anywhere = uniform(np.arange(const.ENTRY_PROBES)[:, None], 0, self.domain.n)
        latest = observations.unit[-1 - np.arange(const.ENTRY_PROBES) % len(observations)]
        near = latest + const.ENTRY_PROBE_STEP * (2 * anywhere - 1)
        unit = np.r_[observations.unit, np.clip(np.r_[anywhere, near], 0, 1)]

        def reader(wanted: Array) -> Reader:
            """A function that gives the `wanted` inputs at some probes: observed, or else predicted."""
            parts, _ = self._parts_for(wanted)

            def read(rows: slice) -> Array:
                observed = observations.inputs[rows, wanted]
                unobserved = unit[rows][len(observed) :]
                means = [part.warp.inverse(part.mean(unobserved)) for part in parts]
                return np.r_[observed, self._stacked(means, unobserved, False)[..., 0]]

            return read

        return Probes(self.domain.place(unit), reader)

    def _stacked(self, parts: list[Array], unit: Array, slopes: bool) -> Array:
        """The predictions of single outputs and of arrays side by side, as (m, inputs, 1 or 1 + n).

        The points `unit` and the flag `slopes` give the result its shape even if there are no `parts`.
        """
        columns = prediction_width(unit.shape[1], slopes)
        arrays = [part if part.ndim == 3 else part[:, None] for part in parts]
        return np.concatenate([np.empty((len(unit), 0, columns)), *arrays], axis=1)


def _process_of(
    composition: Composition,
    observations: Observations,
    group: Group,
    calibration: Calibration,
) -> Surrogate:
    """The model of a group of the formulas' inputs: a process for one number, or a field for an array."""
    output = observations.input(group)
    if output.value.ndim == 1:
        return Process.of(output, calibration.fit, calibration.widening)
    lead = int(fitted_entries(composition, observations, group)[0])
    return Field(output, calibration.fit, calibration.widening, lead)
