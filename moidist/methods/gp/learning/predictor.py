"""All of a problem's outputs, learnt from its evaluations."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cache, cached_property, partial
from typing import Any, Self

import numpy as np
from threadpoolctl import ThreadpoolController

from moidist.formulas.formulas import Formulas
from moidist.formulas.samples import Traits, meets
from moidist.methods.gp.observations import Band, Observations, Suspicion
from moidist.methods.selection.constants import EQUALITY_TOLERANCE
from moidist.space.columns import Array
from moidist.space.domain import Domain, spacing
from moidist.space.inside import inside
from moidist.space.region import Region
from moidist.surrogate.forecast import Forecast
from moidist.surrogate.hyperparameters import Calibration
from moidist.surrogate.piecewise import Piecewise, process_for
from moidist.surrogate.process import Process

from .composite import FAR, Composite
from .composition import Composition
from .derived import Alias, LinearOutput, Unlearnt, aliases_in
from .failures import Failures


@dataclass
class Predictor:
    """Its scale is each output's warped one, in which a constraint's limit is still zero."""

    region: Region
    traits: Traits
    observations: Observations
    calibrations: tuple[Calibration, ...]  # of each objective and constraint, then of the groups
    aliases: dict[int, tuple[int, int, float]] = field(default_factory=dict)  # see `aliases_in`
    composition: Composition | None = None
    is_cautious: bool = False

    @classmethod
    def of(
        cls, formulas: Formulas, seen: Observations, calibrations: tuple[Calibration, ...]
    ) -> Self:
        composition = Composition(formulas) if formulas.judged else None
        return cls(
            formulas.region,
            formulas.known_traits,
            seen,
            calibrations,
            aliases_in(formulas),
            composition,
        )

    def merged(self) -> Self:
        """With each pair of linear constraints that forms an equality as one."""
        region, traits = self.region.merged, self.traits
        equality = (*region.equality.tolist(), *traits.equality[len(region.limits) :])
        return replace(self, region=region, traits=replace(traits, equality=equality))

    @property
    def width(self) -> int:
        """K, the number of objectives and constraints."""
        return int(self.observations.values.shape[1])

    @cached_property
    def composite(self) -> Composite | None:
        if self.composition is None:
            return None
        return Composite(
            self.composition, self.observations, self.calibrations[self.width :], self.is_cautious
        )

    @cached_property
    def processes(self) -> list[Any]:
        """For each objective and constraint, a `Process` or what takes its place."""
        region, seen, found = self.region, self.observations, list[Any]()
        for i, c in enumerate(self.calibrations[: self.width]):
            if self.composite and i in self.composite.outputs:
                found.append(self.composite.outputs[i])
            elif i in self.linear:
                row = i - self.traits.k
                found.append(LinearOutput(region.domain, region.matrix[row], region.limits[row]))
            elif i in self.aliases:
                source, sign, shift = self.aliases[i]
                error = float(np.median(seen.output(source).value_error))
                found.append(Alias(found[source], sign, shift, error))
            else:
                found.append(process_for(seen.output(i), c.fit, c.widening, self.is_cautious))
        return found

    @property
    def linear(self) -> range:
        return range(self.traits.k, self.traits.k + len(self.region.limits))

    @property
    def is_known(self) -> Array:
        """(K,) which columns follow from the variables alone."""
        return np.array([isinstance(p, Unlearnt) and p.is_known for p in self.processes])

    @property
    def domain(self) -> Domain:
        return self.region.domain

    @cached_property
    def spacing(self) -> Array | float:
        return spacing(self.domain.unordered)

    def combination(self, unit: Array) -> Array:
        """Of the choices' labels, as one number for each point."""
        numbers = np.zeros(len(unit), int)
        for j, count in enumerate(self.domain.unordered):
            if count:
                numbers = numbers * count + np.rint(unit[:, j] * (count - 1)).astype(int)
        return numbers

    def is_untried(self, unit: Array) -> Array:
        return np.isin(self.combination(unit), self.untried)

    @cached_property
    def untried(self) -> Array:
        """The combinations of labels that have neither an answer, nor failed all over."""
        seen, count = self.observations, math.prod(filter(None, self.domain.unordered))
        weights = np.where(seen.failed, 1, self.domain.n + 2)
        return np.flatnonzero(
            np.bincount(self.combination(seen.unit), weights, count) < self.domain.n + 2
        )

    @cached_property
    def failures(self) -> Failures:
        """Beyond a constraint, that says where the set ends, and a failure adds nothing."""
        seen = self.observations.finest.attempted
        blamed = seen.failed & ~seen.failed_infeasible(self.traits)
        return Failures(seen.unit[blamed], seen.unit[~seen.failed], self.spacing)

    def fails(self, unit: Array) -> Array:
        """Whether the model is likely to, beyond a constraint or not."""
        seen = self.observations[self.observations.suspicion == Suspicion.NONE].finest.attempted
        return Failures(seen.unit[seen.failed], seen.unit[~seen.failed], self.spacing).likely(unit)

    @cached_property
    def wells(self) -> Failures:
        """Around answers that look too good: until they are checked, no box there is dropped."""
        seen = self.observations.finest
        return Failures(seen.suspected(Suspicion.BETTER), seen.unit[~seen.failed], self.spacing)

    @property
    def equality(self) -> Array:
        return np.array(self.traits.equality, bool)

    def allowed(self, unit: Array) -> Array:
        """With allowed values, and moved onto the known constraints that they violate."""
        unit = self.domain.snapped(unit).copy()
        unit = self.composition.known.nearest(unit) if self.composition else unit
        if len(self.region.limits):
            x = self.domain.place(unit)
            if (rows := ~self.region.satisfies(x)).any():
                unit[rows] = self.domain.clipped_unit(inside(self.region).nearest(x[rows]))
        return unit

    def mean(self, unit: Array, slopes: bool = False) -> Array:
        """(m, K, 1), or (m, K, 1 + n) with the slopes."""
        mean, inputs = np.split(self.learnt_mean(unit, slopes), [self.width], axis=1)
        if self.composite:
            mean[:, self.composite.columns] = self.composite.mean(unit, inputs)
        return mean

    def forecast(self, unit: Array, slopes: bool = False, trust: bool = False) -> Forecast:
        """With `trust`, as if further evaluations had removed all that they can of the bounds."""
        return self.through_formulas(unit, self.learnt_forecast(unit, slopes, trust))

    def through_formulas(self, unit: Array, learnt: Forecast) -> Forecast:
        if self.composite is None:
            return learnt
        found = learnt.map(lambda part: part[:, : self.width].copy())
        composed = self.composite.forecast(unit, learnt.map(lambda part: part[:, self.width :]))
        for name, part in composed.columns().items():
            getattr(found, name)[:, self.composite.columns] = part
        return found

    def learnt_mean(self, unit: Array, slopes: bool = False) -> Array:
        """Of all that is smooth: the K columns, with 0 for a formula's, then the formulas' inputs."""
        mean = np.stack([process.mean(unit, slopes) for process in self.processes], axis=1)
        mean[..., 0] -= self._zeros
        return (
            np.hstack([mean, self.composite.input_mean(unit, slopes)]) if self.composite else mean
        )

    def learnt_forecast(self, unit: Array, slopes: bool, trust: bool) -> Forecast:
        parts: list[Forecast] = []
        for i, process in enumerate(self.processes):
            if i in self.aliases:
                parts.append(process.of(parts[self.aliases[i][0]]))
            else:
                parts.append(process.posterior(unit, slopes, trust))
        found = Forecast.combined(parts, partial(np.stack, axis=1))
        for part in found.arrays():
            part[..., 0] -= self._zeros
        if self.composite is None:
            return found
        inputs = self.composite.input_forecast(unit, slopes, trust)
        return Forecast.combined([found, inputs], np.hstack)

    @property
    def learnt(self) -> list[Any]:
        """The process behind each column of `learnt_mean`."""
        return self.processes + (self.composite.sources if self.composite else [])

    @property
    def has_pieces(self) -> bool:
        return not self.is_cautious and any(c.fit.pieces for c in self.calibrations)

    @property
    def pieces_pay(self) -> bool:
        """Whether some output's pieces narrow its bounds, and so may drop boxes too."""
        return any(isinstance(p, Piecewise) and p.narrows for p in self.learnt)

    @property
    def cautious(self) -> Self:
        """With the smooth pieces only widening the bounds of the whole fits.

        A search on the means finds just those points whose piece is mistaken. So only this may say
        what a point is sure to reach.
        """
        return self._cautious if self.has_pieces else self

    @cached_property
    def _cautious(self) -> Self:
        return replace(self, is_cautious=True)

    def band(self, unit: Array) -> Band:
        return Band(*(self.unwarped(part[..., 0]) for part in self.forecast(unit).arrays()))

    def stated(self, unit: Array) -> Band:
        """For the user: NaN where a formula is undefined, and infinite where it has no bound."""
        at = self.forecast(unit).map(lambda part: part[..., 0])
        parts = zip(at.arrays(), (np.nan, -np.inf, np.inf), strict=True)
        return Band(
            *(np.where(np.abs(part) < FAR, self.unwarped(part), far) for part, far in parts)
        )

    def expected(self, unit: Array) -> Band:
        """What an evaluation tests: the K columns, and all inputs of the formulas."""
        groups = self.composite.processes if self.composite else ()
        return Band.combined([self.band(unit), *(band_of(p, unit) for p in groups)], np.hstack)

    def warped(self, values: Array) -> Array:
        """For (m, k) objectives or (m, K) outputs."""
        columns = zip(self.processes, self._zeros, values.T, strict=False)
        return np.column_stack([p.warp(column) - zero for p, zero, column in columns])

    def unwarped(self, values: Array) -> Array:
        columns = zip(self.processes, self._zeros, values.T, strict=False)
        return np.column_stack([p.warp.inverse(column + zero) for p, zero, column in columns])

    @cached_property
    def feasible(self) -> Array:
        """Which observations are, at the finest fidelity."""
        seen = self.observations
        return (
            ~seen.failed
            & (seen.fidelity == 0)
            & meets(seen.values[:, self.traits.k :], self.traits, EQUALITY_TOLERANCE)
        )

    @cached_property
    def _zeros(self) -> Array:
        zeros = np.array([process.warp(np.zeros(1))[0] for process in self.processes])
        zeros[: self.traits.k] = 0
        return zeros


def band_of(process: Process, unit: Array) -> Band:
    """(m, entries)"""
    parts = process.posterior(unit).arrays()
    return Band(*(process.warp.inverse(part.reshape(part.shape[:2])) for part in parts))


@contextmanager
def one_thread() -> Iterator[None]:
    """How BLAS rounds depends on its threads, and the points chosen must not."""
    with _libraries().limit(limits=1, user_api="blas"):
        yield


@cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController()
