"""What a problem states, without its code: the names, error bounds, constraints and fidelities.

`Formulas` builds on this, and applies it to a table of evaluations. Throughout, k is the number of
objectives. Methods take it as an argument where the model may not have shown it yet.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from typing import Any, Self

import numpy as np

from moidist.errors import InputError
from moidist.space.columns import Array
from moidist.space.domain import Domain
from moidist.space.region import Region
from moidist.support.text import UNKNOWN
from moidist.table.queries import Query
from moidist.table.table import FIDELITY, VALUE, is_constraint
from moidist.table.units import normal_unit, unit_in

from .constraints import RETURNED, Condition, Constraint, region_of
from .digits import Digits
from .evaluating import Evaluating
from .limits import Limit
from .program import Program
from .samples import AnswerForm
from .scenarios import Scenarios
from .titles import Titles, sheet_titles


@cache  # every call of the model asks for them
def numbered_objectives(k: int) -> tuple[str, ...]:
    """Return f1 to fk, which are the names of objectives that the user has not named."""
    return tuple(f"f{i + 1}" for i in range(k))


@dataclass(eq=False)
class Statement:
    """A problem without its code, and what a study has learnt about the form of its answers."""

    domain: Domain
    stated_names: tuple[str, ...] | None  # of the objectives; None if the user gave none
    maximize: Array
    constraints: list[Constraint]  # the linear ones, and then the functions
    limits: tuple[Limit, ...]
    # The objectives' error bounds. None stands for a function, whose answers are in the table.
    value_error: Array | None
    gradient_error: Array | None
    program: Program = field(default_factory=Program)  # the user's formulas, compiled
    output_errors: dict[str, float] = field(default_factory=dict)  # of those that are no objectives
    gradient_errors: dict[str, float] = field(default_factory=dict)  # where stated by name
    fidelities: dict[str, float] = field(default_factory=dict)  # their costs; the finest is last
    scenarios: Scenarios = field(default_factory=Scenarios)
    convexity: Array | None = None  # the objectives' least curvatures: one for all, or one each
    answer_form: AnswerForm | None = None  # the form of the answers, once that is known
    source_form: AnswerForm | None = None  # if these formulas are derived from others: their form
    digits: dict[str, Digits] | None = None  # of the outputs that look printed, once that is known
    # As the problem, sheets and programs state them.
    units: dict[str, str] = field(default_factory=dict)

    # Objectives, outputs and formulas

    @property
    def k(self) -> int:
        """The number of objectives; 0 while they have no names and the model has not answered."""
        return self.answer_form.k if self.answer_form else len(self.stated_names or ())

    @property
    def objective_names(self) -> tuple[str, ...]:
        return self.names_for(self.k)

    def names_for(self, k: int) -> tuple[str, ...]:
        """Return the objectives' names as the user stated them, or else f1 to fk."""
        return self.stated_names or numbered_objectives(k)

    @property
    def signs(self) -> Array:
        """The (k,) factors, 1 or -1, that turn each objective into one to minimise, and back."""
        return np.resize(np.where(self.maximize, -1.0, 1.0), self.k)

    def given(self, k: int) -> tuple[str, ...]:
        """Return the names of the objectives that the model gives itself, which are no formulas."""
        if not self.objective_formulas:
            return self.names_for(k)
        return tuple(name for name in self.names_for(k) if name not in self.objective_formulas)

    def needed(self, k: int) -> tuple[str, ...]:
        """Return the names of the outputs that every answer must have.

        Those are the objectives that are `given`, then outputs with a limit, then outputs that
        formulas use.
        """
        limited = [limit.name for limit in self.limits if limit.name not in self.program.texts]
        return tuple(dict.fromkeys([*self.given(k), *limited, *self.program.outputs]))

    @cached_property
    def judged(self) -> list[str]:
        """The names of the formulas that designs are judged by: objectives, and those with a limit."""
        limited = [limit.name for limit in self.limits]
        names = dict.fromkeys([*(self.stated_names or ()), *limited])
        return [name for name in names if name in self.program.texts]

    @cached_property
    def known(self) -> list[str]:
        """The names of the `judged` formulas that use no output, and so need no evaluation."""
        program = self.program
        return [name for name in self.judged if not program.reads([program.results[name]])]

    @cached_property
    def objective_formulas(self) -> list[str]:
        """The names of the objectives that are formulas."""
        return [name for name in self.stated_names or () if name in self.program.texts]

    def may_be_array(self, name: str, k: int) -> bool:
        """Tell whether an output may have several entries, which an objective may not."""
        return name not in self.names_for(k)

    def sized(self, widths: Mapping[str, int]) -> dict[str, int]:
        """Return those of the outputs' lengths that belong to the form of the answers.

        Those are of the outputs that formulas use, of the arrays that have a limit, and of the
        constraints that have any values.
        """
        arrays = [limit.name for limit in self.limits if widths.get(limit.name, 1) > 1]
        of_constraints = [name for name, width in widths.items() if is_constraint(name) and width]
        names = [*self.program.outputs, *arrays, *of_constraints]
        return {name: widths[name] for name in names if name in widths}

    def limited_arrays(self, answer_form: AnswerForm | None) -> list[str]:
        """Return the names of the outputs and formulas that have a limit and several entries.

        Without `answer_form`, only formulas of the variables alone are known to be arrays.
        """
        widths = dict(answer_form.widths) if answer_form else {}
        limited_formulas = [limit.name for limit in self.limits if limit.name in self.program.texts]
        if limited_formulas:
            step_widths = self.program.widths(widths)
            widths |= {name: step_widths[self.program.results[name]] for name in limited_formulas}
        names = dict.fromkeys(limit.name for limit in self.limits)
        return [name for name in names if widths.get(name, 1) > 1]

    def with_worst_entries(self) -> Self:
        """Return the same problem, with each limit on an array put on a formula for its worst entry.

        Its program has the steps of this one, in their places, and perhaps more.
        """
        arrays = self.limited_arrays(self.answer_form)
        if not arrays:
            return self
        program = self.program.copy()
        limits = []
        for limit in self.limits:
            if limit.name in arrays:
                program.add_extreme(limit.worst_entry, limit.name, limit.sign)
                limit = replace(limit, name=limit.worst_entry)
            limits.append(limit)
        return replace(self, program=program, limits=tuple(limits))

    def require_no_array_equality(self, answer_form: AnswerForm, method: str) -> None:
        """Refuse an equality on an array, for a method that sees only an array's worst entry."""
        for limit in self.limits:
            if limit.equality and limit.name in self.limited_arrays(answer_form):
                if self.program.across_scenarios:
                    raise InputError(
                        f'method="{method}" cannot hold {limit.name} at one value in every scenario. Put '
                        f'the equality on a formula, such as "mean({limit.name})", or name one scenario.'
                    )
                raise InputError(
                    f'{limit.name} is an array, and method="{method}" takes an equality only on one '
                    f'number. Put it on a formula for each entry, such as "{limit.name}[0]", or with '
                    'gradients use method="trace".'
                )

    def evaluating(self, answer_form: AnswerForm | None = None) -> Evaluating:
        """Return what computes the formulas, for answers of this form or else the study's."""
        answer_form = answer_form or self.answer_form
        errors = dict(self.output_errors)
        if answer_form and self.value_error is not None:
            names = self.names_for(answer_form.k)
            errors |= zip(names, np.resize(self.value_error, len(names)).tolist(), strict=True)
        widths = dict(answer_form.widths) if answer_form else {}
        return Evaluating(self.program, self.domain.names, widths, errors)

    def stated_error(self, name: str) -> float:
        """Return the constant error bound that the problem states for an output, or 0 if none."""
        if name in self.output_errors or self.value_error is None:
            return self.output_errors.get(name, 0.0)
        bounds = self.value_error.ravel()  # one for all objectives, or one for each
        objective_names = self.names_for(max(self.k, len(bounds)))
        if name in objective_names:
            return float(bounds[objective_names.index(name) % len(bounds)])
        return 0.0

    def stated_gradient_error(self, name: str) -> float:
        """Return the constant error bound that the problem states for an output's gradient, or 0.

        One number holds for all gradients that the model gives, and k numbers for the objectives.
        """
        is_function = any(name == constraint.name for constraint in self.constraints)
        if name in self.gradient_errors or self.gradient_error is None or is_function:
            return self.gradient_errors.get(name, 0.0)
        bounds = self.gradient_error.ravel()
        if (bounds == bounds[0]).all():
            return float(bounds[0])
        objective_names = self.names_for(len(bounds))
        return float(bounds[objective_names.index(name)]) if name in objective_names else 0.0

    def gradient_sources(self, k: int) -> list[str]:
        """Return the outputs from whose gradients those of the objectives follow."""
        program = self.program
        used = program.reads(program.results[name] for name in self.objective_formulas)
        return list(dict.fromkeys([*self.given(k), *used]))

    def note_units(self, units: Mapping[str, str], source: str) -> None:
        """Remember the units, by name, that `source` states. The first spelling of each is kept.

        Raises:
            InputError: if one differs from the unit that the study has for that name.
        """
        # Either side may state a vector's unit, where the other has those of its entries.
        for name in [*units, *self.units]:
            given = unit_in(units, name)
            known = unit_in(self.units, name)
            if given and known and normal_unit(given) != normal_unit(known):
                raise InputError(
                    f"{source} gives {name} in {given}, but this study has it in {known}. "
                    f"{_remedy_for_units(name, given, known)}"
                )
        self.add_units(units)

    def add_units(self, units: Mapping[str, str]) -> None:
        """Take over these units for the names that have none yet."""
        new_units = {name: unit for name, unit in units.items() if not unit_in(self.units, name)}
        self.units = new_units | self.units

    # Constraints

    @cached_property
    def region(self) -> Region:
        """The part of the domain that the linear constraints allow."""
        return region_of(self.domain, self.constraints)

    @cached_property
    def functions(self) -> list[int]:
        """The positions in `constraints` of those that are functions, and not linear."""
        return [i for i, constraint in enumerate(self.constraints) if constraint.matrix is None]

    def unnamed_conditions(self, widths: Mapping[str, int]) -> list[Condition]:
        """Return the conditions of all constraints but the limits, if their outputs have these widths.

        Those of the problem's constraints come first, and then those of an `Evaluation`'s.
        """
        conditions = []
        for constraint in [*self.constraints, RETURNED]:
            matrix = constraint.matrix
            width = widths.get(constraint.name, 0) if matrix is None else len(matrix)
            conditions += constraint.conditions(width)
        return conditions

    def conditions(self, widths: Mapping[str, int]) -> list[Condition]:
        """Return a condition for each column of the constraints, with the limits' at the end.

        A limit has one column even if it is on an array, for the entry that is worst at each point.
        """
        return self.unnamed_conditions(widths) + self._limit_conditions

    @cached_property
    def _limit_conditions(self) -> list[Condition]:
        return [limit.constraint.conditions(1)[0] for limit in self.limits]

    def columns(self) -> list[Condition]:
        """Return how each objective to minimise, and then each constraint, follows from an output.

        An objective is written like a constraint, as sign * (output - 0). A limit on an array is on
        the formula that `with_worst_entries` has for it.
        """
        signs = self.signs.astype(int).tolist()
        objectives = [
            Condition((VALUE, name), 0, sign, 0.0)
            for name, sign in zip(self.objective_names, signs, strict=True)
        ]
        return objectives + self.with_worst_entries().conditions(dict(self.known_form.widths))

    # The form of the answers

    @property
    def known_form(self) -> AnswerForm:
        """The form of the answers, for callers that run only once it is known."""
        assert self.answer_form is not None
        return self.answer_form

    @property
    def is_confirmed(self) -> bool:
        """Whether the model itself, and not only a sheet, has shown the form of its answers."""
        return self.answer_form is not None and not self.answer_form.presumed

    def make_form(self, k: int, has_jacobian: bool, widths: Mapping[str, int]) -> AnswerForm:
        """Return the form of answers to this problem whose outputs have these `widths`, by name.

        Raises:
            ShapeError: if the formulas do not fit outputs of these widths.
        """
        answer_form = AnswerForm(
            k=k,
            has_jacobian=has_jacobian,
            equality=tuple(condition.equality for condition in self.conditions(widths)),
            # A limit on "f3" is on some other output if there are only two objectives.
            limited=tuple(limit.objective if limit.objective < k else -1 for limit in self.limits),
            widths=tuple(sorted(self.sized(widths).items())),
        )
        self.evaluating(answer_form).require_numbers(self.objective_formulas)
        return answer_form

    def presumed_form(self, k: int, has_jacobian: bool, widths: Mapping[str, int]) -> AnswerForm:
        """Return the `form` of rows that did not come from the model, which may yet show more."""
        return replace(self.make_form(k, has_jacobian, widths), by_name=True, presumed=True)

    def titles(self) -> Titles:
        """Return a sheet's headings after the variables', each with its field and index in `Samples`.

        There are none while the form of the answers is unknown.
        """
        if self.answer_form is None:
            return {}
        return sheet_titles(self.domain, self.objective_names, self.limits, self.answer_form)

    @property
    def output_names(self) -> tuple[str, ...]:
        """The names of the objectives, followed by the headings of the constraints' columns."""
        titles = self.titles()
        constraints = [title for title, (part, _) in titles.items() if part == "constraints"]
        return (*self.objective_names, *constraints)

    # Fidelities

    @property
    def fidelity_names(self) -> list[str]:
        """The fidelities' names, indexed by their numbers in a table, where 0 is the finest."""
        return list(self.fidelities)[::-1]

    @cached_property
    def costs(self) -> Array:
        """The cost of an evaluation at each fidelity, the finest first; [1] without fidelities."""
        return np.array(list(self.fidelities.values())[::-1] or [1.0])

    def named(self, query: Query) -> dict[str, Any]:
        """Return a query as users see it: the variables by name, and any fidelity and scenario."""
        point = self.domain.named(np.array(query.x))
        if self.fidelities:
            point[FIDELITY] = self.fidelity_names[query.fidelity]
        return point | self.scenarios.named(query.scenario)


def _remedy_for_units(name: str, given: str, known: str) -> str:
    """Say what to do about two units for one name. An unreadable one may well be the other."""
    if UNKNOWN in given:
        return "That unit cannot be read, as the text is not UTF-8. Save the file as UTF-8."
    if UNKNOWN in known:
        return (
            "The study's unit was read from text that is not UTF-8. State it in the problem's "
            "units, and pass trust_model=True (--trust-model)."
        )
    return f"moidist converts no units: give {name} in {known} throughout."
