"""Another study's evaluations for this one. The model's answers stay; what a setting made goes."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from moidist.formulas.formulas import Formulas
from moidist.formulas.samples import AnswerForm
from moidist.space.choices import Label
from moidist.space.columns import Array
from moidist.space.domain import Domain
from moidist.study.description import BOUNDS, Description
from moidist.table.queries import Queries
from moidist.table.table import (
    ERROR,
    FINAL,
    SLOPE,
    SLOPE_ERROR,
    VALUE,
    FailureKind,
    Outputs,
    Table,
    constraint_name,
    is_constraint,
)

# For each kind of column that a function of the problem may have made, that function's argument.
ARGUMENTS = {SLOPE: "jacobian", ERROR: "value_error", SLOPE_ERROR: "gradient_error"}
ABSENT = -1  # the number here of a fidelity, a scenario or a label that only the other study has


class StoreRows:
    """The evaluations of another study, *theirs*, as far as they hold for this one.

    Both have the same model. They may differ in everything else: bounds, names, formulas,
    constraints, fidelities, and the functions for gradients and error bounds.

    Attributes:
        table: the rows that lie in this study's domain, with the outputs that still hold.
        k: the number of objectives.
    """

    def __init__(
        self,
        study: Description,
        theirs: Description,
        table: Table,
        trust_model: bool,
        fidelity: int | None,
    ) -> None:
        """`fidelity` is the one that the user says their finest evaluations have here."""
        self.k = study.formulas.k or theirs.formulas.k
        self._ours = study
        self._theirs = theirs
        self._fidelities = _fidelities_here(study, theirs, fidelity)
        self._edited_arguments = self._find_edited_arguments(trust_model)
        self._their_constraint = self._match_constraints(trust_model)
        their_form = theirs.formulas.answer_form
        self._is_by_name = their_form is None or their_form.by_name
        # Where the model answers by position, other names still mean the same objectives.
        has_other_names = study.formulas.names_for(self.k) != theirs.formulas.objective_names
        self._has_other_objectives = self._is_by_name and has_other_names
        self._has_other_formulas = study.formulas.program.texts != theirs.formulas.program.texts
        with_gradients = {name for by_name in table.gradients if by_name for name in by_name}
        self._names_gradients = not all(map(is_constraint, with_gradients))

        x = _renumbered(table.x, theirs.domain, study.domain)
        table = replace(table, x=x, fidelity=self._fidelities[table.fidelity].astype(np.int32))
        table.scenario = _scenarios_here(study, theirs)[table.scenario]
        is_ours = study.domain.holds(x) & (table.fidelity != ABSENT) & (table.version == 0)
        is_ours &= table.scenario != ABSENT
        is_of_use = table.answered | table.incomplete | self._lasting_failures(table)
        table = table[is_ours & is_of_use]
        self.table = replace(table, outputs=self._outputs(table), gradients=self._gradients(table))

    @property
    def answer_form(self) -> AnswerForm | None:
        """The form of their answers, if the model's answers will have it here too; otherwise None."""
        ours = self._ours
        theirs = self._theirs
        answer_form = theirs.formulas.answer_form
        if answer_form is None:
            return None
        has_same_form = (
            self._fidelities[0] == 0
            and self.k == answer_form.k
            and not self._has_other_objectives
            and not self._has_other_formulas
            and ours.problem["jacobian"] == theirs.problem["jacobian"]
            and ours.problem["constraints"] == theirs.problem["constraints"]
            and all(self._their_constraint.get(i) == i for i in ours.formulas.functions)
            and _needed_besides_objectives(ours.formulas)
            <= _needed_besides_objectives(theirs.formulas)
        )
        if not has_same_form:
            return None
        form = ours.formulas.make_form(
            answer_form.k, answer_form.has_jacobian, dict(answer_form.widths)
        )
        return replace(form, by_name=answer_form.by_name, presumed=answer_form.presumed)

    # What has changed

    def _find_edited_arguments(self, trust_model: bool) -> set[str]:
        """Return those of the `ARGUMENTS` whose value, or whose function's code, differs."""
        edited = set()
        for name in ARGUMENTS.values():
            is_same_code = trust_model or self._ours.code.is_same(name, self._theirs.code, name)
            if not is_same_code or self._ours.problem[name] != self._theirs.problem[name]:
                edited.add(name)
        return edited

    def _is_edited_function(self, argument: str) -> bool:
        """Tell whether they had a function for this argument, and this study has something else."""
        was_function = isinstance(self._theirs.problem[argument], str)
        return was_function and argument in self._edited_arguments

    def _match_constraints(self, trust_model: bool) -> dict[int, int]:
        """Return for each of our constraint functions that they have too its place among theirs."""
        our_places = self._ours.formulas.functions
        their_places = self._theirs.formulas.functions
        if trust_model and len(our_places) == len(their_places):
            return dict(zip(our_places, their_places, strict=True))
        code = self._ours.code
        their_code = self._theirs.code
        # A shared helper is hashed only where it is met first, so an edit there spoils the rest.
        has_same_arguments = all(
            code.is_same(name, their_code, name) for name in ARGUMENTS.values()
        )
        if not (trust_model or has_same_arguments):
            return {}

        matches = {}
        for i in our_places:
            alike = [
                j
                for j in their_places
                if code.is_same(f"constraints[{i}]", their_code, f"constraints[{j}]")
            ]
            if alike:
                matches[i] = i if i in alike else alike[-1]
        if set(their_places) - set(matches.values()):  # one of theirs may have been edited
            first_unmatched = min(set(our_places) - matches.keys(), default=np.inf)
            return {i: j for i, j in matches.items() if i < first_unmatched}
        return matches

    # Failures

    def _lasting_failures(self, table: Table) -> Array:
        """Return the mask of their failures that would recur here."""
        if not self._old_failures_still_apply():
            return np.zeros(len(table), bool)
        # With more time or memory, those may well succeed.
        may_pass = np.isin(table.failure_kind, (FailureKind.TIMEOUT, FailureKind.CRASH))
        lasts = (table.strikes > 0) & ~table.uncalled & ~may_pass
        if self._theirs.formulas.answer_form is None:
            # A model that never answered has probably been mended since. A failure that a user
            # told, which has the strikes `FINAL`, stays.
            lasts &= table.strikes >= FINAL
        return np.asarray(lasts)

    def _old_failures_still_apply(self) -> bool:
        """Tell whether this study keeps every function and output that may have caused a failure."""
        ours = self._ours.formulas
        theirs = self._theirs.formulas
        keeps_functions = set(theirs.functions) <= set(self._their_constraint.values())
        keeps_bounds = not any(map(self._is_edited_function, BOUNDS))
        keeps_outputs = _needed_besides_objectives(theirs) <= _needed_besides_objectives(ours)
        needs_their_objectives = set(theirs.given(theirs.k)) <= set(ours.needed(ours.k))
        keeps_objectives = needs_their_objectives or not self._has_other_objectives
        return keeps_functions and keeps_bounds and keeps_outputs and keeps_objectives

    # Outputs

    def _outputs(self, table: Table) -> Outputs:
        """Return the table's columns that hold here, under this study's names."""
        their_objectives = self._theirs.formulas.given(self._theirs.formulas.k)
        our_objectives = self._ours.formulas.given(self.k)
        our_names = self._our_constraint_names()
        if not self._is_by_name:
            if len(our_objectives) != len(their_objectives):
                return {}
            our_names |= dict(zip(their_objectives, our_objectives, strict=True))

        outputs = {}
        for (kind, name), column in table.outputs.items():
            our_name = our_names.get(name, name)
            if our_name is not None and self._holds(kind):
                outputs[kind, our_name] = self._on_our_axes(column) if kind == SLOPE else column
        return outputs

    def _gradients(self, table: Table) -> Array:
        """Return for each row those of its gradients without a column that hold here, or None."""
        kept = np.empty(len(table), object)
        if not (self._holds(SLOPE) and self._holds(SLOPE_ERROR)):
            return kept
        our_names = self._our_constraint_names()
        for row in np.flatnonzero(table.gradients):
            by_name = {}
            for name, gradient in table.gradients[row].items():
                our_name = our_names.get(name, name)
                if our_name is not None:
                    by_name[our_name] = self._on_our_axes(gradient)
            kept[row] = by_name or None
        return kept

    def _our_constraint_names(self) -> dict[str, str | None]:
        """Map the name of each of their constraint functions to its name here, or to None."""
        names: dict[str, str | None] = {
            constraint_name(j): None for j in self._theirs.formulas.functions
        }
        for i, j in self._their_constraint.items():
            names[constraint_name(j)] = constraint_name(i)
        return names

    def _holds(self, kind: str) -> bool:
        """Tell whether their columns of a kind hold here."""
        if kind not in ARGUMENTS:
            return kind == VALUE
        if kind == ERROR:
            # With formulas, each bound is that of a named output, whichever are the objectives.
            is_of_others = self._has_other_objectives and not self._theirs.formulas.program.texts
            return not (is_of_others or self._is_edited_function("value_error"))
        # A (k, n) Jacobian belongs to their objectives, but a gradient by name to its output.
        if (self._has_other_objectives or self._has_other_formulas) and not self._names_gradients:
            return False
        if kind == SLOPE_ERROR:
            return not self._is_edited_function("gradient_error")
        has_our_axes = np.isin(self._ours.domain.free, self._theirs.domain.free).all()
        return bool(has_our_axes) and "jacobian" not in self._edited_arguments

    def _on_our_axes(self, gradients: Array) -> Array:
        """Return the columns of gradients that belong to the variables which are free here."""
        return gradients[:, np.searchsorted(self._theirs.domain.free, self._ours.domain.free)]


def _needed_besides_objectives(formulas: Formulas) -> set[str]:
    """Return the names of the outputs that only limits and formulas need."""
    objective_count = len(formulas.given(formulas.k))
    return set(formulas.needed(formulas.k)[objective_count:])


def pending_here(
    study: Description, theirs: Description, pending: Queries, fidelity: int | None
) -> Queries:
    """Return those of another study's pending queries that belong to this one, in its numbers."""
    x = _renumbered(pending.x, theirs.domain, study.domain)
    fidelities = _fidelities_here(study, theirs, fidelity)[pending.fidelity]
    return Queries.at(x, fidelity=fidelities)[(fidelities != ABSENT) & study.domain.holds(x)]


def _scenarios_here(study: Description, theirs: Description) -> Array:
    """Return for each of their scenarios the number of ours with the same parameters, or `ABSENT`."""
    ours = study.formulas.scenarios
    numbers = [ours.number_of(each) for each in theirs.formulas.scenarios.parameters.values()]
    return np.array([ABSENT if number is None else number for number in numbers] or [0], np.int32)


def _fidelities_here(study: Description, theirs: Description, stated: int | None) -> Array:
    """Return for each of their fidelities its number in this study, or `ABSENT`.

    They are matched by name, unless a study has none or the user has `stated` a fidelity. Then only
    their finest is taken over.
    """
    their_names = theirs.formulas.fidelity_names
    our_names = study.formulas.fidelity_names
    if stated is None and their_names and our_names:
        return _places(their_names, our_names)
    numbers = np.full(max(len(their_names), 1), ABSENT)
    numbers[0] = stated or 0
    return numbers


def _places(theirs: Sequence[Label], ours: Sequence[Label]) -> Array:
    """Return each of their labels' place among ours, or `ABSENT`."""
    return np.array([ours.index(label) if label in ours else ABSENT for label in theirs])


def _renumbered(x: Array, theirs: Domain, ours: Domain) -> Array:
    """Return their points with each choice as its label's place in our list.

    A variable that was a number there and is a choice of numbers here becomes a place too. A label
    that we lack gives `ABSENT`, which lies outside the domain.
    """
    x = x.copy()
    for j, choice in ours.choice_at.items():
        if j in theirs.choice_at:
            x[:, j] = _places(theirs.choice_at[j].labels, choice.labels)[x[:, j].astype(int)]
        elif not any(isinstance(label, str) for label in choice.labels):
            x[:, j] = _places(x[:, j].tolist(), choice.labels)
    return x
