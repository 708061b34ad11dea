"""What a store says about its problem: enough to read the results without the user's code."""

from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from moidist.formulas.by_design import form_of_designs, formulas_of_designs, table_of_designs
from moidist.formulas.constraints import Constraint
from moidist.formulas.digits import Digits
from moidist.formulas.formulas import Formulas
from moidist.formulas.limits import Limit, as_limits
from moidist.formulas.parsing import program_of
from moidist.formulas.samples import AnswerForm
from moidist.formulas.scenarios import Scenarios
from moidist.methods.known import Known, KnownDesigns
from moidist.methods.method import Method
from moidist.methods.registry import METHODS
from moidist.methods.tolerances import Tolerant
from moidist.models.model import Model
from moidist.space.columns import Array
from moidist.space.domain import Domain
from moidist.support.tolerances import tolerance_steps
from moidist.table.table import Table, constraint_name

from .fingerprint import Fingerprint

BOUNDS = ("value_error", "gradient_error")


@dataclass
class Description:
    """What a store must know of a study to resume it, without the user's code."""

    domain: Domain
    problem: dict[str, Any]  # the other arguments of `Problem`, as plain data
    method: dict[str, Any]  # the arguments of `solve` that the boxes depend on
    code: Fingerprint
    is_method_open: bool = False  # nobody chose it, and the run stopped before it was of any use
    states_units: bool = False  # the problem has `units`, besides any that sheets or programs gave

    @classmethod
    def of(cls, model: Model, method: dict[str, Any]) -> Self:
        """Describe a model. Optional arguments appear only where they are used."""
        numeric = ("value_error", "gradient_error", "maximize", "lipschitz")
        problem = {name: _plain(getattr(model, name)) for name in numeric}
        problem["objective_names"] = model.objective_names and list(model.objective_names)
        problem["jacobian"] = _plain(model.jacobian)
        problem["constraints"] = list(map(_constraint_as_json, model.constraints))
        if model.limits:
            problem["limits"] = _ranges(model.limits)
        if model.program.texts:
            problem["formulas"] = dict(model.program.texts)
        if model.output_errors:
            problem["output_errors"] = dict(model.output_errors)
        if model.gradient_errors:
            problem["gradient_errors"] = dict(model.gradient_errors)
        if model.convexity is not None:
            problem["convexity"] = _plain(model.convexity)
        if model.fidelities:
            problem["fidelities"] = [list(pair) for pair in model.fidelities.items()]
        if model.scenarios:
            problem["scenarios"] = [list(pair) for pair in model.scenarios.stated().items()]
        if model.tolerances.any():
            sizes = zip(model.domain.names, np.abs(model.tolerances).T.tolist(), strict=True)
            problem["tolerances"] = {name: size for name, size in sizes if any(size)}
        study = cls(model.domain, problem, method, Fingerprint.of(model.functions()))
        study.formulas.note_units(model.units, "The problem")
        study.states_units = bool(model.units)
        return study

    @cached_property
    def formulas(self) -> Formulas:
        """The problem without its code, rebuilt from the plain data. These formulas are for single runs."""
        problem = self.problem
        domain = self.domain
        names = problem["objective_names"]
        maximize = np.array(problem["maximize"])
        scenarios = Scenarios.of(dict(problem["scenarios"]) if "scenarios" in problem else None)
        choices = domain.choice_at.values()
        return Formulas(
            domain=domain,
            stated_names=tuple(names) if names else None,
            maximize=maximize,
            constraints=[
                _constraint_from_json(*each) for each in enumerate(problem["constraints"])
            ],
            limits=as_limits(problem.get("limits"), names, maximize),
            value_error=_bound_from_json(problem["value_error"]),
            gradient_error=_bound_from_json(problem["gradient_error"]),
            program=program_of(
                problem.get("formulas"), domain.names, choices, domain.vectors, scenarios.names
            ),
            output_errors=problem.get("output_errors", {}),
            gradient_errors=problem.get("gradient_errors", {}),
            convexity=np.array(problem["convexity"]) if "convexity" in problem else None,
            fidelities=dict(problem.get("fidelities", ())),
            scenarios=scenarios,
        )

    # Between the runs and a method lie two layers: one for scenarios, and one for tolerances.

    @property
    def design_formulas(self) -> Formulas:
        """The formulas for whole designs. They are `formulas` unless there are scenarios or tolerances.

        It is always the same object, and each use brings its form of the answers up to date.
        """
        runs = self.formulas
        designs = self._nominal_formulas
        if designs is not runs and designs.source_form is not runs.answer_form:
            designs.answer_form = form_of_designs(runs, designs)
            designs.source_form = runs.answer_form
        if self._tolerant:
            self._tolerant.update_form()
            designs = self._tolerant.formulas
        designs.units = runs.units
        return designs

    def table_of_designs(self, runs: Table) -> Table:
        """Return a table of evaluations as the `design_formulas` need it."""
        if self.design_formulas is self.formulas:
            return runs
        table = table_of_designs(self.formulas, runs)
        return self._tolerant.extended(table) if self._tolerant else table

    def designs_among(self, runs: Known) -> Known:
        """Return this study's evaluations as its method sees them."""
        if self.design_formulas is self.formulas:
            return runs
        return KnownDesigns(runs, lambda: self.design_formulas, self.table_of_designs)

    @property
    def derived_outputs(self) -> list[str]:
        """The outputs that no run gives: the worst values within the tolerances."""
        return [limit.name for limit in self.design_formulas.limits[len(self.formulas.limits) :]]

    @cached_property
    def _nominal_formulas(self) -> Formulas:
        return formulas_of_designs(self.formulas) if self.formulas.scenarios else self.formulas

    @cached_property
    def _tolerant(self) -> Tolerant | None:
        if "tolerances" not in self.problem:
            return None
        steps = tolerance_steps(self.domain, self.problem["tolerances"])
        return Tolerant(self._nominal_formulas, steps)

    @property
    def kind(self) -> type[Method]:
        """The class of the study's method. One that is not installed can still be read."""
        return METHODS.get(self.method["method"], Method)

    def differences(self, stored: "Description", with_method: bool = True) -> list[str]:
        """Describe each argument in which this study differs from a stored one."""
        by_variable = stored.domain.names == self.domain.names
        there = stored._arguments(by_variable, with_method)
        here = self._arguments(by_variable, with_method)
        return [
            f"{name}: {there.get(name)!r} there, {here.get(name)!r} here"
            for name in there | here
            if there.get(name) != here.get(name)
        ]

    def _arguments(self, by_variable: bool, with_method: bool) -> dict[str, Any]:
        """Return the arguments by the names that a message gives them."""
        arguments = self.problem | self.method if with_method else self.problem
        if not by_variable:
            return {"variables": self.variables()} | arguments
        return arguments | {
            f"bounds of {name}": bounds for name, bounds in self.variables().items()
        }

    def variables(self) -> dict[str, Any]:
        """Return the variables as `Problem` takes them."""
        domain = self.domain
        variables: dict[str, Any] = {}
        for j, name in enumerate(domain.names):
            allowed = domain.allowed[j] if domain.allowed else None
            if j in domain.choice_at:
                variables[name] = domain.choice_at[j].stated()
            elif isinstance(allowed, tuple):
                variables[name] = {"values": list(allowed)}
            elif allowed or domain.log[j]:
                variables[name] = [domain.low[j], domain.high[j], allowed or "log"]
            else:
                variables[name] = [domain.low[j], domain.high[j]]
        return variables

    def to_json(self) -> dict[str, Any]:
        answer_form = self.formulas.answer_form
        data: dict[str, Any] = asdict(self) | {"answer_form": answer_form and asdict(answer_form)}
        digits = self.design_formulas.digits
        data["digits"] = digits and {name: asdict(printed) for name, printed in digits.items()}
        data["units"] = self.formulas.units
        data["domain"] = {name: values for name, values in data["domain"].items() if values}
        return data

    @classmethod
    def from_json(cls, data: dict[str, Any]) -> Self:
        domain = Domain(**_tuples(data["domain"]))
        answer_form = data["answer_form"]
        study = cls(domain, data["problem"], data["method"], Fingerprint(**data["code"]))
        study.formulas.answer_form = answer_form and AnswerForm(**_tuples(answer_form))
        study.is_method_open = data["is_method_open"]
        study.formulas.units = data["units"]
        study.states_units = data.get("states_units", False)
        digits = data["digits"]
        if digits is not None:
            study.design_formulas.digits = {
                name: Digits(**printed) for name, printed in digits.items()
            }
        return study


def _tuples(data: Any) -> Any:
    """Turn the lists in JSON data into tuples, at every depth."""
    if isinstance(data, dict):
        return {key: _tuples(value) for key, value in data.items()}
    return tuple(map(_tuples, data)) if isinstance(data, list | tuple) else data


def _constraint_as_json(constraint: Constraint) -> dict[str, Any]:
    """Describe a constraint. Its ends are text, as JSON has no infinity."""
    ends = {"lb": str(constraint.low.tolist()), "ub": str(constraint.high.tolist())}
    return ends if constraint.matrix is None else ends | {"A": constraint.matrix.tolist()}


def _constraint_from_json(place: int, data: dict[str, Any]) -> Constraint:
    def numbers(text: str) -> Array:
        return np.array([float(word) for word in text.strip("[]").split(",")])

    matrix = np.array(data["A"]) if "A" in data else None
    return Constraint(
        constraint_name(place), numbers(data["lb"]), numbers(data["ub"]), matrix=matrix
    )


def _bound_from_json(bound: Any) -> Array | None:
    """Return a stated error bound, or None if a function gives it."""
    return None if isinstance(bound, str) else np.array(bound)


def _ranges(limits: tuple[Limit, ...]) -> dict[str, list[float | None]]:
    """Gather the limits on each output as [low, high], with None for an open end."""
    ranges: dict[str, list[float | None]] = {}
    for limit in limits:
        end = 1 if limit.sign > 0 else 0
        ranges.setdefault(limit.name, [None, None])[end] = limit.value
        if limit.equality:
            ranges[limit.name][0] = limit.value
    return ranges


def _plain(argument: Any) -> Any:
    """Turn an argument into JSON. One number and k equal ones mean the same, and give the same."""
    if argument is None:
        return None
    if callable(argument):
        return "a function"
    if len(np.unique(argument)) == 1:
        return argument.ravel()[0].item()
    return argument.tolist()
