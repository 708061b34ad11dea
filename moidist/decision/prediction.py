"""What a `gp` result has learnt: values with bounds anywhere."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from moidist.errors import InputError, suggestion
from moidist.methods.gp.observations import Band
from moidist.space.columns import Array
from moidist.study.snapshot import Snapshot
from moidist.table.table import point_keys


@dataclass(frozen=True)
class Estimate:
    """An output or a formula: a row for each point, and for an array a column for each entry."""

    value: Array
    lower: Array
    upper: Array


class Estimates(Mapping[str, Estimate]):
    """Each is worked out when it is asked for."""

    def __init__(self, forecaster: "Forecaster", x: Array) -> None:
        self._forecaster, self._x = forecaster, x

    def __getitem__(self, name: str) -> Estimate:
        if name not in self:
            raise KeyError(f"There is no output or formula {name!r}. {suggestion(name, self)}")
        parts = self._forecaster.named.band(name, np.atleast_2d(self._x)).arrays()
        rows = (part[:, 0] if part.shape[1] == 1 else part for part in parts)
        return Estimate(*(part[0] if self._x.ndim == 1 else part for part in rows))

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
    def __init__(self, result: Snapshot) -> None:
        self.result = result

    def at(self, x: Array) -> Prediction:
        """x is (n,) or (m, n)."""
        domain, signs, points = self.result.domain, self.result.formulas.signs, np.atleast_2d(x)
        self.require_within(points)
        band: Band = self.predictor.stated(unit := domain.clipped_unit(points))
        k = len(signs)
        parts = band.of(slice(k)).signed(signs).arrays() + band.of(slice(k, None)).arrays()
        f, lower, upper, c, least, most = (part[0] if x.ndim == 1 else part for part in parts)
        fails = self.predictor.fails(unit).reshape(x.shape[:-1])[()]
        return Prediction(f, lower, upper, c, least, most, Estimates(self, x.copy()), fails)

    def require_within(self, x: Array) -> None:
        if not (within := self.result.domain.holds(x)).all():
            raise InputError(
                f"{self.result.domain.describe(x[~within][0])} lies outside the bounds or the allowed "
                "values, where nothing was learnt. Predict within them."
            )

    def value(self, name: str, x: Array) -> Array:
        """(m,) of a variable, or as predicted for an output or formula that is one number."""
        if name in (variables := self.result.domain.names):
            return x[:, variables.index(name)]
        if name not in self.named.names or (values := self.named.band(name, x).value).shape[1] > 1:
            known = [*variables, *(other for other in self.named.names if other != name)]
            raise InputError(f"There is no single number named {name!r}. {suggestion(name, known)}")
        return np.asarray(values[:, 0])

    @cached_property
    def likely(self) -> Any:
        from moidist.methods.gp.answers.likely import LikelyOptima

        return LikelyOptima(self.predictor, self.result.cover)

    @cached_property
    def optima(self) -> Any:
        """Along the whole front."""
        return self.likely.among(lambda unit: np.ones(len(unit), bool))

    def may_be_optimal(self, x: Array) -> Array:
        result = self.result
        kept, learnt = result.cover.contains(result.domain, x), result.stage.learnt
        if learnt is None or not result.stage.level:
            return kept
        from moidist.methods.gp.boxes.selection import may_be_optimal

        designs = set(point_keys(result.x))
        rows = np.flatnonzero(kept & np.array([key not in designs for key in point_keys(x)], bool))
        unit = result.domain.clipped_unit(x[rows])
        kept[rows] = may_be_optimal(self.predictor, learnt.rivals, unit)
        return kept

    @cached_property
    def named(self) -> Any:
        from moidist.methods.gp.answers.outputs import NamedOutputs

        return NamedOutputs(self.result.formulas, self.result.table.finest, self.predictor)

    @cached_property
    def predictor(self) -> Any:
        from moidist.methods.gp.learning.predictor import Predictor  # SciPy is slow to import

        study, learnt = self.result.study, self.result.stage.learnt
        if learnt is None:
            remedy = (
                "has too few evaluations to have learnt from. Raise max_evaluations."
                if study.is_learnt
                else 'is not from method="gp". Solve with that, and give this store to `reuse`; '
                "with max_evaluations=0 that costs nothing."
            )
            raise InputError(f"There is nothing to predict with: this result {remedy}")
        return Predictor.of(study.formulas, learnt.observations, learnt.calibrations)
