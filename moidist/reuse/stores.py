"""Another study's evaluations for this one. The model's answers stay; what a setting made goes."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from moidist.formulas.samples import Traits
from moidist.space.choices import Label
from moidist.space.columns import Array
from moidist.space.domain import Domain
from moidist.study.description import BOUNDS, Description
from moidist.table.queries import Queries
from moidist.table.table import (
    CONSTRAINT,
    ERROR,
    FINAL,
    OWN,
    SLOPE,
    SLOPE_ERROR,
    VALUE,
    FailureKind,
    Outputs,
    Table,
)

ARGUMENTS = {SLOPE: "jacobian", ERROR: "value_error", SLOPE_ERROR: "gradient_error"}


class StoreRows:
    """From the store of `theirs`, whose objectives are the same code."""

    def __init__(
        self,
        study: Description,
        theirs: Description,
        table: Table,
        trust_model: bool,
        level: int | None,
    ) -> None:
        """`level` is the fidelity that their finest evaluations are said to have here."""
        levels = _fidelities_here(study, theirs, level)
        self._is_finest = levels[0] == 0
        table = replace(table, x=_renumbered(table.x, theirs.domain, study.domain))
        table.fidelity = levels[table.fidelity].astype(np.int32)
        table = table[table.fidelity >= 0]
        self._study, self._theirs, self.k = study, theirs, study.formulas.k or theirs.formulas.k
        self._edited = {
            name
            for name in ARGUMENTS.values()
            if study.problem[name] != theirs.problem[name]
            or not (trust_model or study.code.is_same(name, theirs.code, name))
        }
        self._matches = self._matched(trust_model)
        traits = theirs.formulas.traits
        self._by_name = traits is None or traits.by_name
        self._names = study.formulas.given(self.k)
        self._renamed = (
            self._by_name and study.formulas.names_for(self.k) != theirs.formulas.objective_names
        )
        # With more time or memory, those may well succeed.
        may_pass = np.isin(table.failure_kind, (FailureKind.TIMEOUT, FailureKind.CRASH))
        failed = (table.strikes > 0) & ~table.uncalled & ~may_pass & self._keeps_failures
        if traits is None:  # a model that never answered has probably been mended since
            failed &= table.strikes >= FINAL
        is_of_use = table.answered | table.incomplete | failed
        table = table[is_of_use & study.domain.holds(table.x) & (table.version == 0)]
        self.table = replace(table, outputs=self._outputs(table))

    @property
    def traits(self) -> Traits | None:
        """Theirs, if the model's answers will have the form that they had."""
        ours, theirs, traits = self._study, self._theirs, self._theirs.formulas.traits
        if traits is None:
            return None
        same = all(
            ours.problem[name] == theirs.problem[name] for name in ("constraints", "jacobian")
        )
        same &= all(self._matches.get(i) == i for i in ours.formulas.functions)
        same &= tuple(limit.objective for limit in ours.formulas.limits) == traits.limited
        same &= ours.formulas.program.texts == theirs.formulas.program.texts
        return (
            traits
            if same and self._is_finest and not self._renamed and self.k == traits.k
            else None
        )

    @property
    def _keeps_failures(self) -> bool:
        """Whether all that may have caused one is still there."""
        ours, theirs = self._study.formulas, self._theirs.formulas
        limited = (set(f.needed(f.k)[len(f.given(f.k)) :]) for f in (theirs, ours))
        functions = set(theirs.functions) <= set(self._matches.values())
        bounds = any(
            isinstance(self._theirs.problem[name], str) for name in self._edited & {*BOUNDS}
        )
        renamed = self._renamed and not set(theirs.given(theirs.k)) <= set(ours.needed(ours.k))
        return functions and set.issubset(*limited) and not (bounds or renamed)

    def _outputs(self, table: Table) -> Outputs:
        theirs, free = self._theirs.formulas, self._study.domain.free
        by_position = not self._by_name
        if by_position and len(self._names) != len(theirs.given(theirs.k)):
            return {}
        names = dict(zip(theirs.given(theirs.k), self._names, strict=True)) if by_position else {}
        outputs = {OWN: table.column(OWN)}
        for (kind, name), column in table.outputs.items():
            if kind in ARGUMENTS:
                from_function = kind == SLOPE or isinstance(
                    self._theirs.problem[ARGUMENTS[kind]], str
                )
                of_others = self._renamed and not (kind == ERROR and theirs.program.texts)
                other_formula = (
                    kind != ERROR and theirs.program.texts != self._study.formulas.program.texts
                )
                if (
                    of_others
                    or other_formula
                    or (from_function and ARGUMENTS[kind] in self._edited)
                ):
                    continue
            if kind == SLOPE and np.isin(free, theirs.domain.free).all():
                outputs[kind, names.get(name, name)] = column[
                    :, np.searchsorted(theirs.domain.free, free)
                ]
            elif kind in (VALUE, ERROR, SLOPE_ERROR):
                outputs[kind, names.get(name, name)] = column
        for i, j in self._matches.items():
            outputs[CONSTRAINT, str(i)] = table.column((CONSTRAINT, str(j)))
        return outputs

    def _matched(self, trust_model: bool) -> dict[int, int]:
        """For each constraint function that is still the same, its place among theirs."""
        ours, theirs = self._study.formulas.functions, self._theirs.formulas.functions
        if trust_model and len(ours) == len(theirs):
            return dict(zip(ours, theirs, strict=True))
        code, stored = self._study.code, self._theirs.code
        # A shared helper is hashed only where it is met first, so an edit there spoils the rest.
        if not trust_model and not all(
            code.is_same(name, stored, name) for name in ARGUMENTS.values()
        ):
            return {}
        matches = {
            i: j
            for i in ours
            for j in sorted(theirs, key=lambda j: j == i)
            if code.is_same(f"constraints[{i}]", stored, f"constraints[{j}]")
        }
        if set(theirs) - set(matches.values()):
            first = min(set(ours) - matches.keys(), default=np.inf)
            matches = {i: j for i, j in matches.items() if i < first}
        return matches


def pending_here(
    study: Description, theirs: Description, pending: Queries, level: int | None
) -> Queries:
    """Return those of another study's pending queries that belong to this one, in its numbers."""
    x = _renumbered(pending.x, theirs.domain, study.domain)
    levels = _fidelities_here(study, theirs, level)[pending.fidelity]
    return Queries.at(x, fidelity=levels)[(levels >= 0) & study.domain.holds(x)]


def _fidelities_here(study: Description, theirs: Description, level: int | None) -> Array:
    """For each of their fidelities, its number in this study, or -1."""
    levels = _places(theirs.formulas.fidelity_names or [""], study.formulas.fidelity_names)
    if level is not None or not (theirs.formulas.fidelities and study.formulas.fidelities):
        levels = np.r_[level or 0, np.full(len(levels) - 1, -1)]
    return levels


def _places(theirs: Sequence[Label], ours: Sequence[Label]) -> Array:
    return np.array([ours.index(label) if label in ours else -1 for label in theirs])


def _renumbered(x: Array, theirs: Domain, ours: Domain) -> Array:
    """A label keeps its evaluations wherever it stands in the list. Numbers stand for places in it."""
    x = x.copy()
    for j, choice in theirs.choice_at.items():
        if j in ours.choice_at:
            x[:, j] = _places(choice.labels, ours.choice_at[j].labels)[x[:, j].astype(int)]
    for j in ours.choice_at.keys() - theirs.choice_at.keys():
        if not any(isinstance(label, str) for label in ours.choice_at[j].labels):
            x[:, j] = _places(x[:, j].tolist(), ours.choice_at[j].labels)
    return x
