"""The objectives and constraints that are formulas: learnt outputs, passed through those."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from moidist.formulas.jets import Jet, centred
from moidist.formulas.program import Branches
from moidist.formulas.ranges import UNDEFINED, Range
from moidist.methods.gp.observations import Observations
from moidist.space.columns import Array
from moidist.space.points import uniform
from moidist.surrogate.field import Field, unlike_entries
from moidist.surrogate.forecast import Forecast
from moidist.surrogate.hyperparameters import Calibration
from moidist.surrogate.piecewise import process_for
from moidist.surrogate.process import Process

from .composition import INPUT, Composition, Group
from .derived import FormulaOutput

MOST_ENTRIES = 64  # of a maximum. Few places in a field ever come near it, and each costs a process
PROBES, PROBE_STEP = 256, 0.1  # points anywhere, and as many near the observations
CASES = (slice(0, 1), slice(1, 2), slice(2, MOST_ENTRIES))  # the leading two operands, and the rest
FAR = 1e30  # in the predictor's scale: for what is infinite, or undefined
ROUNDING = 4e-16  # of a variable, on its way from the unit cube


def fitted_entries(composition: Composition, seen: Observations, group: Group) -> Array:
    """Of an array's entries that matter at the observations, a few that stand for all."""
    used = composition.pruned(composition.domain.place(seen.unit), seen.inputs, MOST_ENTRIES).inputs
    used = used[(used >= group.inputs.start) & (used < group.inputs.stop)] - group.inputs.start
    return np.asarray(used[unlike_entries(seen.input(group.inputs).value[:, used])])


class Composite:
    """It takes the inputs in their warped scales, and gives its columns in the predictor's."""

    def __init__(
        self,
        composition: Composition,
        seen: Observations,
        calibrations: tuple[Calibration, ...],
        cautious: bool,
    ) -> None:
        self.domain = replace(composition.domain, allowed=())
        self.columns = list(composition.columns)
        self.processes: list[Process] = []
        for group, c in zip(composition.groups, calibrations, strict=True):
            if (output := seen.input(group.inputs)).value.ndim == 1:
                self.processes.append(process_for(output, c.fit, c.widening, cautious))
            else:
                lead = int(fitted_entries(composition, seen, group)[0])
                self.processes.append(Field(output, c.fit, c.widening, lead))
        self._pruned = composition.pruned(*self._probes(composition, seen), MOST_ENTRIES)
        used, self._parts, self.widths = self._pruned.inputs, list[Process](), list[int]()
        for group, process in zip(composition.groups, self.processes, strict=True):
            own = (
                used[(used >= group.inputs.start) & (used < group.inputs.stop)] - group.inputs.start
            )
            if len(own):
                self._parts.append(process.only(own) if isinstance(process, Field) else process)
                self.widths.append(len(own))
        steps = self._pruned.program.steps
        self._inputs = {
            i: np.searchsorted(used, s.detail) for i, s in enumerate(steps) if s.operation == INPUT
        }
        self.outputs: dict[int, FormulaOutput] = {}
        for j, target in zip(composition.columns, composition.targets, strict=True):
            learnt = [self.processes[g] for g in composition.groups_of(target)]
            direct = np.isin(
                np.array(self.domain.names)[self.domain.free], composition.variables_of(target)
            )
            self.outputs[j] = FormulaOutput(seen.output(j), learnt, direct)
        columns = composition.columns.values()
        self._limits = np.array([[column.limit] for column in columns])
        self._factors = np.array(
            [[c.sign / o.warp.size] for c, o in zip(columns, self.outputs.values(), strict=True)]
        )
        # An evaluation meets a limit only with its error to spare, which is half that of its column.
        k = composition.objectives
        self._margins = np.array(
            [o.error / 2 / o.warp.size * (j >= k) for j, o in self.outputs.items()]
        )

    def input_mean(self, unit: Array, slopes: bool = False) -> Array:
        """(m, inputs, 1), or (m, inputs, 1 + n) with the slopes."""
        return self._stacked([part.mean(unit, slopes) for part in self._parts], unit, slopes)

    def input_forecast(self, unit: Array, slopes: bool, trust: bool) -> Forecast:
        parts = [part.posterior(unit, slopes, trust) for part in self._parts]
        none = Forecast.around(nothing := self._stacked([], unit, slopes), nothing)
        return Forecast.combined([none, *parts], lambda own: self._stacked(own, unit, slopes))

    @property
    def sources(self) -> list[Process]:
        """The process behind each input."""
        return [
            part for part, width in zip(self._parts, self.widths, strict=True) for _ in range(width)
        ]

    def mean(self, unit: Array, inputs: Array, branches: Branches | None = None) -> Array:
        """(m, columns, 1), or with the slopes if the inputs have them."""
        x, slopes = self._place(unit, inputs.shape[2] > 1)
        y, rates = self._unwarped(inputs[..., :1])
        jets = self._run(
            Jet(x, slopes), Jet(y, None if slopes is None else inputs[..., 1:] * rates), branches
        )
        mean = self._assembled([(jet.value, jet.slope) for jet in jets], inputs)
        undefined = ~np.isfinite(mean[..., 0]).all(axis=1)
        mean = np.clip(np.nan_to_num(mean), -FAR, FAR)
        mean[..., 0] += self._margins
        mean[undefined] = FAR * np.eye(1, mean.shape[2])
        return mean

    def ends(
        self, lower: Array, upper: Array, low: Array, high: Array, branches: Branches | None = None
    ) -> tuple[Array, Array]:
        """Of the values and slopes over boxes, in which those of the inputs lie from `low` to `high`.

        Where a formula may be undefined, the Pareto set may end with no slope to say so. Then
        nothing is known of the slopes, and the value may be as bad as any.
        """
        return self._ends_of(self._run(*self._ranges(lower, upper, low, high), branches), low)

    def cases(
        self, lower: Array, upper: Array, low: Array, high: Array, centre: Forecast
    ) -> tuple[Array, Array]:
        """`ends` for each of `CASES`, on a first axis. The slopes lie in the convex hull of them all.

        A formula's slope is linear in that of its last maximum, which is one of its operands'. One
        range around them all would hold zero along most kinks, where no direction could descend.
        `centre` has the inputs' values at the centres.
        """
        program, targets, middle = self._pruned.program, self._pruned.targets, (lower + upper) / 2
        centres = program.trace(
            targets, self._given(*self._ranges(middle, middle, centre.low, centre.high))
        )
        given = self._given(*self._ranges(lower, upper, low, high))
        widths = (upper - lower)[:, None]
        whole = program.trace(
            targets, given, narrow=lambda i, jet: centred(jet, centres[i], widths)
        )
        jets = []
        for target, kink in zip(targets, self._pruned.kinks, strict=True):
            slopes = [whole[target].slope] * len(CASES)
            if kink is not None:
                known = {i: jet for i, jet in whole.items() if i < kink or i in given}
                slopes = [
                    program.trace([target], known, None, {kink: r})[target].slope for r in CASES
                ]
            jets.append([Jet(whole[target].value, slope) for slope in slopes])
        least, most = zip(
            *(self._ends_of(case, low) for case in zip(*jets, strict=True)), strict=True
        )
        return np.array(least), np.array(most)

    def _ranges(self, lower: Array, upper: Array, low: Array, high: Array) -> tuple[Jet, Jet]:
        """Of the variables, and of the inputs."""
        sloped = low.shape[2] > 1
        (x0, slope0), (x1, slope1) = self._place(lower, sloped), self._place(upper, sloped)
        bounds = np.array([self.domain.low, self.domain.high])[..., None]
        blur = ROUNDING * np.abs(bounds).max(axis=0)
        x = Range(np.maximum(x0 - blur, bounds[0]), np.minimum(x1 + blur, bounds[1]))
        (y0, rate0), (y1, rate1) = self._unwarped(low[..., :1]), self._unwarped(high[..., :1])
        variables, inputs = Jet(x), Jet(Range(y0, y1))
        if sloped:  # a warp's slope is monotone
            rates = Range(np.minimum(rate0, rate1), np.maximum(rate0, rate1))
            variables.slope = Range(slope0, slope1)
            inputs.slope = Range(low[..., 1:], high[..., 1:]) * rates
        return variables, inputs

    def _ends_of(self, jets: Sequence[Jet], low: Array) -> tuple[Array, Array]:
        pairs = [
            (Range.of(jet.value), Range.of(0.0 if jet.slope is None else jet.slope)) for jet in jets
        ]
        first = self._assembled([(value.low, slope.low) for value, slope in pairs], low)
        second = self._assembled([(value.high, slope.high) for value, slope in pairs], low)
        least, most = np.minimum(first, second), np.maximum(first, second)
        for j, (value, _) in enumerate(pairs):
            gaps = np.broadcast_to(value.gaps, (len(least), 1, 1)).ravel()
            most[gaps > 0, j] = FAR
            least[gaps > 0, j, 1:] = -FAR
            least[gaps == UNDEFINED, j, 0] = FAR
        return np.clip(np.fmax(least, -FAR), None, FAR), np.clip(np.fmin(most, FAR), -FAR, None)

    def forecast(self, unit: Array, inputs: Forecast) -> Forecast:
        return Forecast(
            self.mean(unit, inputs.mean), *self.ends(unit, unit, inputs.low, inputs.high)
        )

    def branches(self, unit: Array) -> Branches:
        """The distinct ways in which the points go through the formulas' maxima."""
        found: Branches = {}
        self.mean(unit, self.input_mean(unit), found)
        found = {
            i: np.broadcast_to(b, (*b.shape[:-3], len(unit), *b.shape[-2:]))
            for i, b in found.items()
        }
        ways = np.hstack(
            [np.zeros((len(unit), 1)), *(b.reshape(len(unit), -1) for b in found.values())]
        )
        rows = np.sort(np.unique(ways, axis=0, return_index=True)[1])
        return {i: b.take(rows, axis=-3) for i, b in found.items()}

    def _run(self, variables: Jet, inputs: Jet, branches: Branches | None) -> list[Jet]:
        return self._pruned.program.run(
            self._pruned.targets, self._given(variables, inputs), branches
        )

    def _given(self, variables: Jet, inputs: Jet) -> dict[int, Jet]:
        given = self._pruned.program.variables(self.domain.names, variables)
        return given | {i: inputs.take(where) for i, where in self._inputs.items()}

    def _assembled(self, parts: list[tuple[Array, Any]], like: Array) -> Array:
        """Values and slopes as columns, with their limits, signs and scales."""
        (points,) = np.broadcast_shapes(like.shape[:1], *(value.shape[:1] for value, _ in parts))
        found = np.zeros((points, len(parts), like.shape[2]))
        for j, (value, slope) in enumerate(parts):
            found[:, j : j + 1, :1] = value - self._limits[j]
            found[:, j : j + 1, 1:] = 0 if slope is None else slope
        with np.errstate(over="ignore"):
            return found * self._factors

    def _place(self, unit: Array, slopes: bool) -> tuple[Array, Any]:
        """(m, variables, 1), and their (m, variables, n) slopes."""
        domain, x = self.domain, self.domain.place(unit)[..., None]
        axes = np.eye(len(domain.names))[:, domain.free]
        return x, axes * domain.stretch(unit)[:, None] if slopes else None

    def _unwarped(self, warped: Array) -> tuple[Array, Array]:
        """The inputs' values, and how fast those change with the warped ones."""
        values, rates, first = np.empty(warped.shape), np.empty(warped.shape), 0
        for part, width in zip(self._parts, self.widths, strict=True):
            own, first = slice(first, first + width), first + width
            values[:, own] = part.warp.inverse(warped[:, own])
            rates[:, own] = 1 / part.warp.slope(values[:, own])
        return values, rates

    def _probes(self, composition: Composition, seen: Observations) -> tuple[Array, Array]:
        """Points, and all inputs there, that show which entries of a maximum matter."""
        if seen.inputs.shape[1] <= MOST_ENTRIES:
            return self.domain.place(seen.unit), seen.inputs
        anywhere = uniform(np.arange(PROBES)[:, None], 0, self.domain.n)
        near = seen.unit[-1 - np.arange(PROBES) % len(seen)] + PROBE_STEP * (2 * anywhere - 1)
        unit = np.clip(np.r_[anywhere, near], 0, 1)
        means = [p.warp.inverse(p.mean(unit)).reshape(len(unit), -1) for p in self.processes]
        return self.domain.place(np.r_[seen.unit, unit]), np.r_[seen.inputs, np.hstack(means)]

    def _stacked(self, parts: list[Array], unit: Array, slopes: bool) -> Array:
        nothing = np.empty((len(unit), 0, 1 + slopes * unit.shape[1]))
        return np.concatenate([nothing, *(p if p.ndim == 3 else p[:, None] for p in parts)], axis=1)
