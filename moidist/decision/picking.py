"""Choosing one evaluated design.

The best design of the front that keeps the limits is usually the answer. But tolerances, and limits
on other things than objectives, cut across the front: what they leave of it may be far worse than a
design beside it, or they may leave nothing. So where they have ruled out a better design, the other
evaluations are searched too, and the learnt model or the gradients.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from numbers import Real
from textwrap import wrap
from typing import Any

import numpy as np

from moidist.errors import InputError, printable
from moidist.formulas.samples import Designs
from moidist.methods.selection.dominance import is_penalty, undominated
from moidist.space.columns import Array
from moidist.space.groups import briefly, groups, span_text
from moidist.study.snapshot import Snapshot
from moidist.support.tolerances import tolerance_steps
from moidist.support.wording import aligned, unused, with_unit

from .prediction import Forecaster
from .rivals import Rival, best_predicted, nearest_tolerant
from .scores import Ranking
from .sloped_tolerances import SlopedTolerances
from .unconverged import notable_losses
from .wishes import (
    RESTATE,
    by_name,
    feasible_evaluations,
    is_choice,
    lacking,
    meeting,
    require_named,
    values_named,
    why_none_meets,
    with_designs,
    without,
)
from .worst_case import judge_of

LONGEST_SHOWN = 4  # entries of an array that is printed in full
NOTE_WIDTH = 100  # characters


@dataclass(frozen=True, eq=False)
class Design:
    """One evaluated point: row `index` of the result's `x`, `f` and `value_error`.

    `index` is None for an evaluation beside the front, which limits or tolerances can call for.
    `note` says if a better design is likely to exist close by, and is empty otherwise.
    """

    index: int | None
    x: Array
    f: Array
    value_error: Array
    extras: dict[str, Any]
    variable_names: tuple[str, ...]
    objective_names: tuple[str, ...]
    _variables: dict[str, Any]
    _groups: dict[str, list[int]]  # the variables that are printed on each line
    _extra_errors: dict[str, float] = field(default_factory=dict)
    _units: dict[str, str] = field(default_factory=dict)
    note: str = ""

    def to_dict(self) -> dict[str, Any]:
        """Return its variables, objectives, error bounds and extras by name, as JSON can hold them."""
        return {
            "variables": dict(self._variables),
            "objectives": dict(zip(self.objective_names, self.f.tolist(), strict=True)),
            "value_error": dict(zip(self.objective_names, self.value_error.tolist(), strict=True)),
            "extras": self.extras,
        }

    def __repr__(self) -> str:
        texts = {
            title: _entries_text(self.x[numbers])
            if len(numbers) > 1
            else str(self._variables[title])
            for title, numbers in self._groups.items()
        }
        for name, value, error in zip(self.objective_names, self.f, self.value_error, strict=True):
            texts[unused(name, texts)] = _as_text(value, error)
        for name, value in self.extras.items():
            texts[unused(name, texts)] = _as_text(value, self._extra_errors.get(name, 0.0))
        table = aligned(
            {name: with_unit(text, self._units.get(name, "")) for name, text in texts.items()}
        )
        lines = [table]
        has_vector = any(len(numbers) > 1 for numbers in self._groups.values())
        if has_vector or any(map(_is_long, self.extras.values())):
            lines.append("For all entries, use `moidist pick --json`, or to_dict() in Python.")
        if self.note:
            lines += wrap(self.note, NOTE_WIDTH)
        return "\n".join(lines)


def pick(
    forecaster: Forecaster,
    weights: Any = None,
    reference: Any = None,
    limits: Any = None,
    tolerances: Any = None,
) -> Design:
    """Return the best evaluated design that keeps the limits, or raise why there is none."""
    result = forecaster.result
    if weights is not None and reference is not None:
        raise InputError("Give weights or a reference point, not both.")
    if not len(result.x):
        raise InputError(f"There is no design to pick. {result.ending.message}")
    limits = by_name(result, limits)
    options = _options(result, result.stage.designs, limits)
    is_on_front = bool(len(options))
    if not is_on_front:
        options = _options(result, feasible_evaluations(result), limits)
    ranking = Ranking.of(result, weights, reference, options.f, limits)
    choosing = _Choosing(forecaster, ranking, limits, tolerances)
    if not len(options):
        raise InputError(choosing.why_no_option())
    return _design(result, choosing.best(options[ranking.order(options.f)], is_on_front))


def suggested_row(forecaster: Forecaster) -> int | None:
    """Return the row of the knee among the result's designs; None if there is no design to trust."""
    try:
        return pick(forecaster).index
    except InputError:
        return None


class _Choosing:
    """One call of `pick`. A single design is held as `Designs` of one row; no design as none."""

    def __init__(
        self, forecaster: Forecaster, ranking: Ranking, limits: Mapping[str, Any], tolerances: Any
    ) -> None:
        self._forecaster = forecaster
        self._result = forecaster.result
        self._ranking = ranking
        self._limits = limits
        self._steps = tolerance_steps(self._result.domain, {} if tolerances is None else tolerances)
        self._judge = None if tolerances is None else judge_of(forecaster, self._steps, limits)
        if self._judge:
            self._judge.trust_the_search()

    def best(self, ranked: Designs, is_on_front: bool) -> Designs:
        """Return the chosen design. `ranked` are the options that meet the limits, best first.

        They are other evaluations only if no design of the front meets the limits.
        """
        chosen = self._first_tolerant(ranked) if is_on_front else ranked[:0]
        if len(chosen) and not self._was_displaced(chosen):
            return chosen
        self._require_judged(chosen)
        beside = self._first_tolerant(self._far_better_evaluations(chosen))
        if self._result.learnt is None and self._judge is None:
            if len(beside):  # but nothing says how good that one is
                raise InputError(self._why_off_the_front(chosen, beside))
            return chosen
        chosen = beside if len(beside) else chosen
        rival = self._far_better_prediction(chosen, ranked)
        if not len(chosen):
            raise InputError(self._why_none(ranked, rival))
        if rival is not None:
            raise InputError(
                f"The best evaluated design that keeps these limits is "
                f"{briefly(self._result.domain, chosen.x[0])}. It has {self._values(chosen.f[0])}, "
                f"which is far from the best. {self._advice(rival, ranked)}"
            )
        return chosen

    def why_no_option(self) -> str:
        """Return the message for when no trusted evaluation meets the limits, on the front or beside it."""
        result = self._result
        evaluated = with_designs(result, feasible_evaluations(result))
        require_named(evaluated, self._limits)
        suspects = evaluated.x[meeting(evaluated, self._limits)]
        if len(suspects):
            return (
                f"The only designs left, such as {result.domain.describe(suspects[0], '.6g')}, are far "
                "off what their neighbours predict, and not yet checked. Correct a mistyped value, or "
                "go on with a few more evaluations, which check them."
            )
        finding = (
            f"Of {len(evaluated.x):,} feasible evaluations, on the front and beside it, none "
            f"{why_none_meets(evaluated, self._limits)}."
        )
        if result.learnt is not None:
            nothing = result.stage.designs[:0]
            rival = self._far_better_prediction(nothing, nothing)
            if rival is not None:
                return f"{finding} {self._advice(rival, nothing)}"
            finding += " The learnt model is not sure of any such design either."
        return f"{finding} One may still exist where nothing was evaluated. {RESTATE}"

    def _first_tolerant(self, ranked: Designs) -> Designs:
        """Return the first design that keeps all limits within its tolerances."""
        if self._judge is None:
            return ranked[:1]
        hopeful = ranked[(self._judge.violations(ranked.x) <= 0).all(axis=1)]
        for row, x in enumerate(hopeful.x):
            if not self._judge.shortfall(x):
                return hopeful[row : row + 1]
        return ranked[:0]

    def _was_displaced(self, chosen: Designs) -> bool:
        """Return whether a better design of the front was ruled out by more than limits along it.

        Those are the limits on objectives. For a compromise, a label too names a stretch of the front.
        """
        result = self._result
        along = {
            name: limit
            for name, limit in self._limits.items()
            if name in result.formulas.objective_names
            or (self._ranking.is_compromise and is_choice(result, name))
        }
        if self._judge is None and len(along) == len(self._limits):
            return False
        designs = _trusted(result, result.stage.designs[meeting(result, along)])
        better = designs.x[self._ranking.better(designs.f, chosen.f[0])]
        return bool(len(self._tolerant_in_objectives(better)))

    def _tolerant_in_objectives(self, x: Array) -> Array:
        """Return those of the designs that keep the limits on objectives within their tolerances."""
        for name in self._result.formulas.objective_names:
            if self._judge is not None and name in self._judge.limits:
                x = x[~(self._judge.excess(name, x) > 0)]
        return x

    def _require_judged(self, chosen: Designs) -> None:
        """Refuse if a far better design was ruled out only because one of its outputs is unknown."""
        if not len(chosen):
            return
        designs = self._result.stage.designs
        better = with_designs(
            self._result, designs[self._ranking.far_better(designs.f, chosen.f[0])]
        )
        unknown = {name: lacking(better, name) for name in self._limits}
        may_meet = np.ones(len(better.x), bool)
        for name, limit in self._limits.items():
            may_meet &= unknown[name] | meeting(better, {name: limit})
        for name, rows in unknown.items():
            count = np.count_nonzero(rows & may_meet)
            if count:
                raise InputError(
                    f"{name} was not recorded for {count:,} designs that are far better than any "
                    "known to keep its limit. State that limit in the problem, and solve again with "
                    "reuse."
                )

    def _far_better_evaluations(self, chosen: Designs) -> Designs:
        """Return the evaluations that meet all limits and far outdo the chosen one, best first."""
        result = self._result
        found = _trusted(result, feasible_evaluations(result))
        if len(chosen):
            found = found[self._ranking.far_better(found.worst, chosen.f[0])]
        found = found[meeting(with_designs(result, found), self._limits)]
        return found[self._ranking.order(found.f)]

    def _far_better_prediction(self, chosen: Designs, ranked: Designs) -> Rival | None:
        """Look for a design that is sure to keep the limits and to far outdo the chosen one."""
        try:
            if isinstance(self._judge, SlopedTolerances):
                rival = nearest_tolerant(self._judge, self._hoped_for(ranked))
            else:
                rival = best_predicted(self._forecaster, self._ranking, self._steps, self._limits)
        except InputError:  # a limit is on an output that too few evaluations have to learn from
            return None
        if rival is None or not len(chosen):
            return rival
        return rival if self._ranking.far_better(rival.worst[None], chosen.f[0])[0] else None

    def _hoped_for(self, ranked: Designs) -> Array:
        """Return the design that would be chosen but for what the tolerances do beside the objectives."""
        # Some design usually keeps the limits on objectives, and shows what really is in the way.
        return np.asarray(np.r_[self._tolerant_in_objectives(ranked.x), ranked.x][0])

    def _values(self, minimised: Array) -> str:
        """Return a design's objectives as text, in the user's signs."""
        formulas = self._result.formulas
        values = zip(formulas.objective_names, minimised * formulas.signs, strict=True)
        return ", ".join(f"{name}={value:.4g}" for name, value in values)

    def _advice(self, rival: Rival, ranked: Designs) -> str:
        """Return sentences that recommend a predicted design."""
        if isinstance(self._judge, SlopedTolerances):
            return (
                f"By the gradients, one beside the front keeps them, with about "
                f"{self._values(rival.expected)}. To find it, trace the problem with its limits "
                f"tightened by what the tolerances add ({self._judge.overshoots(self._hoped_for(ranked))}"
                "). Then give that store to this study's reuse, and pick again."
            )
        return (
            f"By the learnt model, {self._result.domain.describe(rival.x, '.6g')} keeps the limits, "
            f"with about {self._values(rival.expected)}. Take that, or evaluate it, add it with tell or "
            "reuse, and pick again."
        )

    def _why_none(self, ranked: Designs, rival: Rival | None) -> str:
        """Return the message for when no design keeps the limits within the tolerances."""
        assert self._judge is not None  # without tolerances, the first choice stands
        example = self._hoped_for(ranked)
        where = briefly(self._result.domain, example)
        remedy = "Ease the limits or the tolerances, or evaluate more to narrow the bounds."
        if rival is not None:
            remedy = self._advice(rival, ranked)
        return (
            f"No design keeps its limits within these tolerances: at {where}, "
            f"{self._judge.shortfall(example)}. {remedy}"
        )

    def _why_off_the_front(self, chosen: Designs, beside: Designs) -> str:
        """Return the message for when an evaluation beside the front outdoes all that it offers."""
        where = briefly(self._result.domain, beside.x[0])
        if len(chosen):
            finding = (
                f"The front's best within them has {self._values(chosen.f[0])}, but {where} keeps "
                "them too"
            )
        else:
            finding = f"No design of the front keeps them, but {where} does"
        return (
            f"These limits put the best design off the front. {finding}, with "
            f"{self._values(beside.f[0])}. Far better ones may exist. {RESTATE}"
        )


def _options(result: Snapshot, designs: Designs, limits: Mapping[str, Any]) -> Designs:
    """Return the trusted designs that meet the limits, and that no other of those dominates."""
    trusted = _trusted(result, designs[meeting(with_designs(result, designs), limits)])
    if not len(trusted):
        return trusted
    # A penalty is a design if none beats it, but an option only if there is no other.
    penalties = designs.x[is_penalty(designs.f, least=1)]
    real = without(trusted, penalties)
    options = real if len(real) else trusted
    return options[undominated(options.f, np.zeros_like(options.f))]


def _trusted(result: Snapshot, designs: Designs) -> Designs:
    """Return the designs whose answers are not suspected of being mistakes."""
    return without(designs, np.array([suspect.x for suspect in result.suspects]))


def _design(result: Snapshot, chosen: Designs) -> Design:
    """Return a single design as the user gets it, with its other outputs."""
    domain = result.domain
    x = chosen.x[0].copy()
    own_rows = result.table[(result.table.x == x).all(axis=1)]
    alone = replace(with_designs(result, chosen), evaluations=own_rows)
    rows = np.flatnonzero((result.x == x).all(axis=1))
    extras = alone.extras[0]
    numeric = [name for name, value in extras.items() if isinstance(value, float)]
    shown_names = [*groups(domain), *result.formulas.objective_names, *extras]
    return Design(
        index=int(rows[0]) if len(rows) else None,
        x=domain.labelled(x),
        f=alone.f[0].copy(),
        value_error=alone.value_error[0].copy(),
        extras=extras,
        variable_names=domain.names,
        objective_names=result.formulas.objective_names,
        _variables=domain.named(x),
        _groups=groups(domain),
        _extra_errors={name: values_named(alone, name)[1].max() for name in numeric},
        _units={name: result.unit_of(name) for name in shown_names},
        note=printable(_note(result, chosen, is_on_front=bool(len(rows)))),
    )


def _note(result: Snapshot, chosen: Designs, is_on_front: bool) -> str:
    """Return a caution on a design that is not known to be optimal for its limits; else nothing."""
    if not is_on_front:
        return "This design lies beside the front, where the search did not aim. Better ones may exist."
    losses = notable_losses(result, chosen)[0]
    if not losses.any():
        return ""
    amounts = [
        f"{name} by about {with_unit(f'{loss:.2g}', result.unit_of(name))}"
        for name, loss in zip(result.formulas.objective_names, losses, strict=True)
    ]
    return (
        f"The trace has not converged at this design: it expects that one close by improves "
        f"{', or '.join(amounts)}. To find that, trace further, or state your limits in the problem "
        "and reuse this study."
    )


def _as_text(value: Any, error: float) -> str:
    """Return an output as short text, with its error bound if it has one."""
    if isinstance(value, float):
        return f"{value:.8g} +/- {error:.2g}" if error > 0 else f"{value:.8g}"
    if _is_long(value):
        return _entries_text(np.asarray(value))
    return printable(str(value), 200)


def _is_long(value: Any) -> bool:
    """Return whether an output is an array of more numbers than are printed."""
    is_array = isinstance(value, list | np.ndarray)
    return is_array and len(value) > LONGEST_SHOWN and all(isinstance(v, Real) for v in value)


def _entries_text(values: Array) -> str:
    """Return the first entries of an array and its extremes."""
    first = ", ".join(f"{value:.4g}" for value in values[: LONGEST_SHOWN - 1])
    return f"[{first}, ...]: {span_text(values)}"
