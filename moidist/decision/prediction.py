"""What a `gp` result has learnt: values with bounds anywhere."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from moidist.errors import InputError, suggestion
from moidist.methods.gp.observations import Band
from moidist.space.columns import Array
from moidist.study.snapshot import Snapshot
from moidist.table.queries import point_keys

from .outdone import outdone
from .tangents import Tangents

if TYPE_CHECKING:
    from moidist.methods.gp.answers.likely import LikelyOptima, Optima
    from moidist.methods.gp.answers.outputs import NamedOutputs
    from moidist.methods.gp.learning.predictor import Predictor


@dataclass(frozen=True)
class Estimate:
    """An output or a formula: a row for each point, and for an array a column for each entry."""

    value: Array
    lower: Array
    upper: Array


class Estimates(Mapping[str, Estimate]):
    """The outputs and formulas at some points, by name. Each is worked out when it is asked for."""

    def __init__(self, forecaster: "Forecaster", x: Array) -> None:
        self._forecaster = forecaster
        self._x = x

    def __getitem__(self, name: str) -> Estimate:
        if name not in self:
            raise KeyError(f"There is no output or formula {name!r}. {suggestion(name, self)}")
        band = self._forecaster.named.band(name, np.atleast_2d(self._x))
        if band.value.shape[1] == 1:
            band = band.map(lambda part: part[:, 0])
        return Estimate(*_shaped_like(self._x, band))

    def __contains__(self, name: object) -> bool:
        return name in self._forecaster.named.names

    def __iter__(self) -> Iterator[str]:
        return iter(self._forecaster.named.names)

    def __len__(self) -> int:
        return len(self._forecaster.named.names)


@dataclass(frozen=True)
class Prediction:
    """Predicted values between their bounds, with a row for each point.

    Attributes:
        f, lower, upper: the objectives, in your signs.
        constraints, constraints_lower, constraints_upper: feasible where <= 0, or 0 for an equality.
        fails: whether the model is likely to fail, as it did at the nearest evaluation.
        outputs: for every output and formula by name, its `value` between `lower` and `upper`.
    """

    f: Array
    lower: Array
    upper: Array
    constraints: Array
    constraints_lower: Array
    constraints_upper: Array
    outputs: Mapping[str, Estimate] = field(default_factory=dict, repr=False, compare=False)
    fails: Array = field(default_factory=lambda: np.zeros(0, bool))


class Forecaster:
    """Answers questions from a result's learnt model, which is rebuilt when it is first needed.

    Its imports wait until then too, as SciPy is slow to import.
    """

    def __init__(self, result: Snapshot) -> None:
        self.result = result

    def at(self, x: Array) -> Prediction:
        """Return the prediction at one point (n,), or at many (m, n)."""
        signs = self.result.formulas.signs
        points = np.atleast_2d(x)
        self.require_within(points)
        unit = self.result.domain.clipped_unit(points)
        band = self.predictor.stated(unit)
        f, lower, upper = _shaped_like(x, band.of(slice(len(signs))).signed(signs))
        constraints, least, most = _shaped_like(x, band.of(slice(len(signs), None)))
        fails = self.predictor.fails(unit)
        return Prediction(
            f,
            lower,
            upper,
            constraints,
            least,
            most,
            outputs=Estimates(self, x.copy()),
            fails=fails[0] if x.ndim == 1 else fails,
        )

    def require_within(self, x: Array) -> None:
        """Raise an `InputError` if one of these points lies outside the domain."""
        within = self.result.domain.holds(x)
        if not within.all():
            raise InputError(
                f"{self.result.domain.describe(x[~within][0])} lies outside the bounds or the allowed "
                "values, where nothing was learnt. Predict within them."
            )

    def value(self, name: str, x: Array) -> Array:
        """Return the (m,) values of a variable, or those predicted of an output of one entry."""
        known = [*self.result.domain.names, *self.named.names]
        if name not in known or self.named.width(name) > 1:
            others = [other for other in known if other != name]
            raise InputError(
                f"There is no single number named {name!r}. {suggestion(name, others)}"
            )
        return self.named.value(name, x)[:, 0]

    @cached_property
    def likely(self) -> "LikelyOptima":
        """The search for the optima of the learnt model."""
        from moidist.methods.gp.answers.likely import LikelyOptima

        return LikelyOptima(self.predictor, self.result.stage.boxes)

    @cached_property
    def optima(self) -> "Optima":
        """The likely optima along the whole front."""
        return self.likely.among(lambda unit: np.ones(len(unit), bool))

    def may_be_optimal(self, x: Array) -> Array:
        """Return which points lie in the cover, and are designs, in the tube or not ruled out."""
        result = self.result
        learnt = result.learnt
        kept = result.cover.contains(result.domain, x)
        if result.tube is None and (learnt is None or not result.stage.level):
            return kept
        designs = set(point_keys(result.x))
        is_design = np.array([key in designs for key in point_keys(x)], bool)
        rows = np.flatnonzero(kept & ~is_design)
        unit = result.domain.clipped_unit(x[rows])
        if result.tube is not None:
            is_held = result.tube.holds(unit)
            # The test by tangents is an estimate, so it must not narrow a proof. A tube that is wider
            # than the domain all along says that the gradients cannot be trusted.
            is_of_use = result.tube.radii.min() < np.sqrt(result.domain.n)
            if is_of_use and not result.stage.certified and len(result.sloped) > 1:
                is_held[is_held] = ~outdone(result, self.tangents, unit[is_held])
            kept[rows] = is_held
        elif learnt:
            from moidist.methods.gp.boxes.selection import may_be_optimal

            kept[rows] = may_be_optimal(self.predictor, learnt.rivals, unit)
        return kept

    @cached_property
    def tangents(self) -> Tangents:
        """What the gradients say close to the evaluations. That needs no learnt model."""
        return Tangents(self.result)

    @cached_property
    def named(self) -> "NamedOutputs":
        """The predictions of all outputs and formulas by name."""
        from moidist.methods.gp.answers.outputs import NamedOutputs

        return NamedOutputs(self.result.formulas, self.result.table.finest, self.predictor)

    @cached_property
    def predictor(self) -> "Predictor":
        """The learnt model. Raises an `InputError` if the result has none."""
        from moidist.methods.gp.learning.predictor import Predictor

        learnt = self.result.learnt
        if learnt is None:
            raise InputError(
                f"There is nothing to predict with: this result {self._why_unlearnt()}"
            )
        return Predictor.of(self.result.formulas, learnt.observations, learnt.calibrations)

    def _why_unlearnt(self) -> str:
        """Return the rest of a sentence on why the result has no learnt model, and the remedy."""
        result = self.result
        if result.study.kind.predicts:
            return "has too few evaluations to have learnt from. Raise max_evaluations."
        if result.tube is not None:
            return (
                "is a trace, which knows the model only close to the front. There, worst_case estimates "
                "the outputs at any design, and with a tolerance what one variable does to them."
            )
        return (
            'is not from method="gp". Solve with that, and give this store to `reuse`; with '
            "max_evaluations=0 that costs nothing."
        )


def _shaped_like(x: Array, band: Band) -> list[Array]:
    """Return the band's value and bounds, without the axis of the points if x is a single one."""
    return [part[0] if x.ndim == 1 else part for part in band.arrays()]
