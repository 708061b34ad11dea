"""What a `gp` result has learnt: values with bounds anywhere, and how far to trust them."""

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

from .kinks import formula_for

WIDE = 0.01  # of an output's range; a bound this wide keeps many boxes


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


def predicted_front(result: Snapshot) -> Band | None:
    """In the user's signs."""
    learnt, signs = result.stage.learnt, result.formulas.signs
    return learnt.front.of(slice(len(signs))).signed(signs) if learnt and learnt.front else None


def bound_facts(result: Snapshot) -> dict[str, dict[str, Any]]:
    """For each output, how its bounds fared against the evaluations that came after them."""
    learnt = result.stage.learnt
    if learnt is None:
        return {}
    outputs = zip(
        result.formulas.output_names, learnt.calibrations, learnt.widths, learnt.rough, strict=False
    )
    return {
        name: {"tested": c.tested, "held": c.held, "width": width, "rough": rough}
        for name, c, width, rough in outputs
    }


def share_left(result: Snapshot) -> tuple[float, bool] | None:
    """Of the domain that may be optimal, and whether that is an estimate rather than a bound."""
    if (learnt := result.stage.learnt) is None or learnt.left is None:
        return None
    kept, drawn = learnt.left
    # If none of m is kept, the share is below 3 / m with 95% confidence.
    return result.volume * (kept or 3) / drawn, kept > 0


def bound_rows(result: Snapshot) -> list[tuple[str, str]]:
    """For the summary."""
    if not result.statistical:
        return []
    formulas = result.formulas
    exact = {*formulas.known, *(str(c) for c in formulas.limits if c.name in formulas.known)}
    facts = {name: fact for name, fact in bound_facts(result).items() if name not in exact}
    rows = [("statistical", "this cover rests on learnt error bounds, and is no proof")]
    if (left := share_left(result)) is not None:
        size = f"{'about' if left[1] else 'under'} {float(f'{100 * left[0]:.2g}'):g}%"
        rows.insert(0, ("", f"point by point, {size} of the domain may still be optimal"))
    for i, (name, fact) in enumerate(facts.items()):
        text = f"{name}: held at {fact['held']:,} of {fact['tested']:,} new points"
        if not fact["tested"]:
            text = f"{name}: not yet tested at a new point"
        percent = float(f"{100 * fact['width']:.2g}")
        rows.append(("" if i else "bounds", f"{text}, ±{percent:g}% of its range"))
    wide = [name for name, fact in facts.items() if fact["width"] > WIDE]
    if rough := [name for name in wide if facts[name]["rough"]]:
        cause = "a kink, a jump, or noise beyond value_error"
        rows.append(("not learnt", f"{', '.join(rough)}: boxes stay, as if for {cause}"))
        rows += [
            ("", formula_for(name, formulas, result.table.finest))
            for name in _rough_outputs(result, rough)
        ]
    if smooth := [name for name in wide if name not in rough]:
        names = " and on ".join(smooth)
        rows.append(
            ("uncertain", f"the bounds on {names} keep boxes, until there are more evaluations")
        )
    return rows


def _rough_outputs(result: Snapshot, columns: list[str]) -> list[str]:
    """The model's own outputs behind these objectives and constraints."""
    from moidist.methods.gp.learning.composition import Composition

    formulas, learnt = result.formulas, result.stage.learnt
    assert learnt is not None
    titled = zip(formulas.output_names, formulas.columns(), strict=True)
    composition = Composition(formulas)
    names = [
        c.key[1]
        for j, (title, c) in enumerate(titled)
        if title in columns and j not in composition.columns
    ]
    groups = zip(composition.groups, learnt.rough[len(learnt.widths) :], strict=True)
    names += [group.name for group, is_rough in groups if is_rough]
    return [name for name in dict.fromkeys(names) if name in formulas.needed(formulas.k)]
