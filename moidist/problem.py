"""A problem as the user states it. Arguments are checked here; the model is not called."""

import inspect
from collections.abc import Mapping, Sequence
from difflib import get_close_matches
from typing import TYPE_CHECKING, Any, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .errors import InputError
from .formulas.by_design import formulas_of_designs
from .formulas.constraints import as_constraints
from .formulas.limits import Limits, as_limits
from .formulas.parsing import program_of
from .formulas.scenarios import Scenarios
from .formulas.statement import Statement
from .models import openmdao as openmdao_problems
from .models import pymoo as pymoo_problems
from .models.model import Function, Model
from .models.programs.command import Command, for_problem
from .models.variables import by_name, domain_of
from .space.columns import Array
from .support.arguments import amounts, flag, names
from .support.tolerances import FARTHEST, tolerance_steps
from .table.table import FIDELITY

if TYPE_CHECKING:
    import pymoo.core.problem
    from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

# (low, high), (low, high, "log"), (low, high, "int"), {"values": [...]}, {"choices": [...]}
# or {"bounds": (low, high), "size": 7}
Variable: TypeAlias = Sequence[float | str] | Mapping[str, Any] | Array
Variables: TypeAlias = "Sequence[Variable] | Mapping[str, Variable] | Array | Bounds"
Constraint: TypeAlias = "Function | LinearConstraint | NonlinearConstraint"

MISSPELLING_SIMILARITY = 0.8  # from 0 to 1; an unused name so like a needed one is refused


class Problem:
    """A problem of k objectives in n bounded variables, known up to error bounds.

    Args:
        objectives: x (n,) -> k values, or an `Evaluation`, or a mapping that holds the
            `objective_names` and any extras. An object that also has a method
            `refine(x)` is a surrogate, which is refined as the boxes shrink. None for a `Study`
            whose model you run yourself.
        bounds: `[(low, high), ...]`, `{"name": (low, high)}` or `scipy.optimize.Bounds`.
            Equal bounds fix a variable, and `(low, high, "log")` puts it on a log scale.
            `(low, high, "int")` is a whole number, and `{"values": [...]}` one of a catalogue.
            `{"choices": ["steel", "alloy"]}` has no order, and x then holds the label. As
            `{"choices": {"steel": {"E": 210e3}, ...}}` it has properties, such as `metal.E`.
            `{"bounds": (low, high), "size": 7}` is a vector, whose entries stand side by side in x.
        jacobian: x -> (k, n), or {name: (n,) or (entries, n)} for any outputs.
        value_error: a bound on the error of each value: a number, k numbers, or x -> k numbers; or
            {name: bound} for any outputs. One number also holds for the outputs that formulas use.
        gradient_error: likewise for each gradient, as a Euclidean norm in the user's units.
        constraints: x -> g(x), feasible where g <= 0; SciPy's `LinearConstraint` or
            `NonlinearConstraint`, where lb == ub is an equality; or a list of these. With
            `keep_feasible`, the objectives are never called where an inequality is violated.
        maximize: one bool or k. Results keep the user's signs.
        objective_names: k names, by default f1, f2, ...
        vectorized: every function above takes (m, n) and answers with a leading m.
        lipschitz: a bound on the norm of each gradient over the domain: a number or k numbers.
        limits: {name: (low, high)} on outputs or formulas, with None for an open end. They are
            constraints on each entry, and equal ends are an equality. One number is the most, or
            for a maximised objective the least.
        formulas: {name: text} over variables, outputs and one another, such as "max(abs(stress))".
            They can be objectives, and have limits.
        fidelities: {name: cost}, of which the last is the truth. The objectives are then called as
            `objectives(x, fidelity=name)`.
        scenarios: {name: {parameter: value}}, each perhaps with a "weight". Every design is run in
            each, as `objectives(x, **parameters)`. Formulas reduce the outputs over them.
        tolerances: {variable: size} in both directions, or {variable: (below, above)}. Every design
            keeps the `limits` wherever these may put it.
        convexity: each objective's least curvature in any direction, in the user's units: a number
            or k numbers. For a maximised objective it is that of its negative.
        units: {name: text} for variables, outputs and formulas, shown beside their values. Nothing
            is converted, and a sheet or a program that states another unit is refused.

    Raises:
        InputError: if an argument has the wrong form. The model is not called yet.

    Examples:
        >>> def beam(x):
        ...     width, height = x
        ...     return {"mass": width * height, "sag": 1 / (width * height**3)}
        >>> sizes = {"width": (0.2, 2), "height": (0.5, 3)}
        >>> moidist.Problem(beam, sizes, objective_names=["mass", "sag"], limits={"sag": 1})
        Problem(beam, variables=['width', 'height'])
    """

    __slots__ = ("_model",)  # setting an attribute would have no effect, so it is an error

    def __init__(
        self,
        objectives: Function | None,
        bounds: Variables,
        *,
        jacobian: Function | None = None,
        value_error: ArrayLike | Mapping[str, float] | Function = 0.0,
        gradient_error: ArrayLike | Mapping[str, float] | Function = 0.0,
        constraints: "Constraint | Sequence[Constraint] | None" = None,
        maximize: bool | Sequence[bool] = False,
        objective_names: Sequence[str] | None = None,
        vectorized: bool = False,
        lipschitz: ArrayLike | None = None,
        limits: Limits | None = None,
        formulas: Mapping[str, str] | None = None,
        fidelities: Mapping[str, float] | None = None,
        convexity: ArrayLike | None = None,
        scenarios: Mapping[str, Mapping[str, float | str]] | None = None,
        tolerances: float | Mapping[str, float | Sequence[float]] | None = None,
        units: Mapping[str, str] | None = None,
    ) -> None:
        if objectives is not None and not callable(objectives):
            raise InputError(
                f"objectives must be one function that returns all k values, not {objectives!r}."
            )
        if jacobian is not None and not callable(jacobian):
            raise InputError(f"jacobian must be a function x -> (k, n) or None, not {jacobian!r}.")
        domain = domain_of(by_name(bounds))
        stated_names = None
        if objective_names is not None:
            stated_names = names("objective_names", objective_names)
        is_maximised = _checked_maximize(maximize)
        checked_limits = as_limits(
            limits, stated_names, is_maximised, [*domain.names, *domain.vectors]
        )
        choices = domain.choice_at.values()
        scenario_names = Scenarios.of(scenarios).names
        program = program_of(formulas, domain.names, choices, domain.vectors, scenario_names)
        taken_names = [*domain.names, *(stated_names or ()), *program.results]
        costs = _fidelity_costs(fidelities, taken_names)
        checked_scenarios = Scenarios.of(scenarios, [*taken_names, *domain.vectors, FIDELITY])

        # What is known so far says which outputs are needed, and the other checks depend on that.
        statement = Statement(
            domain=domain,
            stated_names=stated_names,
            maximize=is_maximised,
            constraints=[],
            limits=checked_limits,
            value_error=None,
            gradient_error=None,
            program=program,
            fidelities=costs,
            scenarios=checked_scenarios,
        )
        _require_keywords(objectives, jacobian, statement)
        _require_usable_formulas(statement)
        objective_errors, output_errors = _value_errors(value_error, statement)
        common_gradient_error, gradient_errors = _gradient_errors(gradient_error, statement)
        if isinstance(objectives, Command):
            if vectorized:
                raise InputError("A Command runs once per point. Leave vectorized false.")
            objectives = _command_for_problem(objectives, statement)

        self._model = Model(
            objectives=objectives,
            domain=domain,
            jacobian=jacobian,
            value_error=objective_errors,
            gradient_error=common_gradient_error,
            gradient_errors=gradient_errors,
            constraints=as_constraints(constraints, len(domain.names)),
            maximize=is_maximised,
            objective_names=stated_names,
            vectorized=flag("vectorized", vectorized),
            lipschitz=None if lipschitz is None else amounts("lipschitz", lipschitz),
            limits=checked_limits,
            program=program,
            output_errors=output_errors,
            fidelities=costs,
            scenarios=checked_scenarios,
            tolerances=tolerance_steps(domain, {} if tolerances is None else tolerances),
            convexity=None if convexity is None else amounts("convexity", convexity),
            units=_checked_units({} if units is None else units, statement),
        )
        _require_consistent(self._model)
        if checked_scenarios:
            _require_fit_for_scenarios(self._model)
        if self._model.tolerances.any():
            _require_fit_for_tolerances(self._model)

    @classmethod
    def from_pymoo(cls, problem: "pymoo.core.problem.Problem", **arguments: Any) -> Self:
        """Convert a pymoo problem, with its bounds and constraints.

        Args:
            problem: with real, integer or choice variables.
            **arguments: further keywords of `Problem`. Constraints count in addition. Functions get
                (m, n) points unless the problem is elementwise or `vectorized` is false. With
                `labels=False`, a `Choice` is ordered: by value if it has numbers, else as it is listed.

        Raises:
            InputError: if it has no bounds, or variables of another kind.

        Examples:
            >>> from pymoo.problems import get_problem
            >>> problem = moidist.Problem.from_pymoo(get_problem("bnh"), value_error=1e-9)
            >>> moidist.solve(problem, levels=6).f.shape[1]
            2
        """
        labels = flag("labels", arguments.pop("labels", True))
        return cls(**pymoo_problems.arguments_for(problem, arguments, labels))

    @classmethod
    def from_openmdao(cls, problem: Any, **arguments: Any) -> Self:
        """Convert an OpenMDAO problem, with its design variables, objectives and constraints.

        Each evaluation runs the model and computes its total derivatives. An objective with a
        negative scaler is maximised.

        Args:
            problem: an `openmdao.api.Problem`, or a function that returns one. Only a function can
                be sent to workers.
            **arguments: further keywords of `Problem`. `limits` count in addition, and `bounds` by
                name replace the declared ones. `derivatives=False` is for a model that has none.

        Raises:
            InputError: if a design variable lacks a bound, or is discrete.

        Examples:
            >>> import openmdao.api as om
            >>> def build():
            ...     rod = om.Problem()
            ...     equations = om.ExecComp(["mass = 2 * area", "sag = 1 / area"])
            ...     rod.model.add_subsystem("rod", equations, promotes=["*"])
            ...     rod.model.add_design_var("area", lower=1, upper=5)
            ...     rod.model.add_objective("mass")
            ...     rod.model.add_objective("sag")
            ...     return rod
            >>> moidist.Problem.from_openmdao(build).objectives([4.0]).values["sag"]
            array([0.25])
        """
        derivatives = flag("derivatives", arguments.pop("derivatives", True))
        return cls(**openmdao_problems.arguments_for(problem, arguments, derivatives))

    @property
    def objectives(self) -> Any:
        """The model, as it is called."""
        return self._model.objectives

    @property
    def jacobian(self) -> Function | None:
        """The model's Jacobian function, if one was given."""
        return self._model.jacobian

    def __repr__(self) -> str:
        name = getattr(self.objectives, "__name__", type(self.objectives).__name__)
        return f"Problem({name}, variables={list(self._model.domain.names)})"


def _checked_maximize(maximize: Any) -> Array:
    """Return the argument `maximize` as an array of booleans: one for all objectives, or one each."""
    flags = np.array(maximize, object)
    if flags.ndim > 1 or not all(isinstance(entry, bool | np.bool_) for entry in flags.flat):
        raise InputError(f"maximize must be True, False or a list of these, not {maximize!r}.")
    return flags.astype(bool)


def _fidelity_costs(given: Any, taken_names: list[str]) -> dict[str, float]:
    """Check the argument `fidelities`, and return each one's cost by name; nothing if it is None.

    The last must be the dearest. The keyword `fidelity` must not be
    among the `taken_names` of variables, objectives and formulas.
    """
    if given is None:
        return {}
    if not (isinstance(given, Mapping) and given):
        raise InputError(
            f'fidelities must give each one\'s cost, as in {{"coarse": 0.05, "fine": 1}}; not {given!r}.'
        )
    fidelity_names = names("The fidelities", list(given))
    costs = {name: amounts(f"The cost of {name}", given[name]) for name in fidelity_names}
    are_single_numbers = all(cost.ndim == 0 for cost in costs.values())
    finest_cost = costs[fidelity_names[-1]]
    if not (are_single_numbers and all(0 < cost <= finest_cost for cost in costs.values())):
        raise InputError(
            f"Each fidelity needs one positive cost, with the finest and dearest last; not {given!r}."
        )
    if FIDELITY in taken_names:
        raise InputError(f"With fidelities, the name {FIDELITY!r} is taken. Rename what has it.")
    return {name: float(cost) for name, cost in costs.items()}


def _require_keywords(objectives: Any, jacobian: Any, statement: Statement) -> None:
    """Refuse functions whose signatures show that they cannot take a fidelity or a scenario."""
    parameters = statement.scenarios.parameter_names
    fidelity = [FIDELITY] if statement.fidelities else []
    what = "fidelities" if fidelity and not parameters else "scenarios"
    if objectives and fidelity + parameters:
        message = f"With {what}, the model must take {'them' if parameters else 'one'} too"
        _require_signature(objectives, fidelity + parameters, message)
    if jacobian and parameters:
        _require_signature(jacobian, parameters, "With scenarios, jacobian must take them too")


def _require_fit_for_scenarios(model: Model) -> None:
    if model.objective_names is None:
        raise InputError("With scenarios, name the objectives in objective_names.")
    if model.is_surrogate:
        raise InputError(
            "A surrogate that is refined cannot have scenarios. Let it loop over them itself, and "
            "return each output as an array."
        )
    formulas_of_designs(model.formulas)


def _require_fit_for_tolerances(model: Model) -> None:
    if model.constraints:
        raise InputError(
            "Tolerances apply to limits, and constraints would not keep them. State each constraint as a "
            "formula or an output with a limit."
        )
    if all(limit.equality for limit in model.limits):
        raise InputError(
            "Tolerances keep designs clear of limits, and this problem has no inequality among them. "
            "State one, or give the tolerances to `worst_case`."
        )
    if model.is_surrogate:
        raise InputError("A surrogate that is refined cannot have tolerances. Give them to `pick`.")
    domain = model.domain
    for name, steps, low, high in zip(
        domain.names, model.tolerances.T, domain.low, domain.high, strict=True
    ):
        is_log = domain.log[domain.names.index(name)]
        if np.abs(steps).max() > FARTHEST * (high - low) or (is_log and low + steps[0] <= 0):
            raise InputError(
                f"The tolerance of {name} reaches too far beyond its bounds for anything to be known "
                "there. Check its unit, or widen the bounds."
            )


def _require_signature(function: Any, keywords: list[str], message: str) -> None:
    try:
        inspect.signature(function).bind(None, **dict.fromkeys(keywords))
    except TypeError:
        raise InputError(f"{message}, as in: def simulate(x, {', '.join(keywords)})") from None
    except ValueError:  # some functions do not show what they take
        pass


def _require_usable_formulas(statement: Statement) -> None:
    """Refuse formulas if the objectives have no names, or if an objective is an array."""
    if statement.program.texts and statement.stated_names is None:
        raise InputError(
            "With formulas, say in objective_names which outputs or formulas are the objectives."
        )
    statement.evaluating().require_numbers(statement.objective_formulas)


def _error_bound(argument: str, given: Any) -> Array | Function:
    """Return an error bound as it is if it is a function, and else as checked numbers."""
    return given if callable(given) else amounts(argument, given)


def _value_errors(given: Any, statement: Statement) -> tuple[Array | Function, dict[str, float]]:
    """Check the argument `value_error`, and return the objectives' bounds and other outputs' bounds.

    The former are numbers, with 0 for a formula, or a function. The latter are by name, and only
    those above 0. With formulas, a single number holds for every output that the model gives as an
    objective or that a formula uses.
    """
    objective_names = statement.objective_names
    if isinstance(given, Mapping):
        if not objective_names:
            raise InputError("value_error by name needs objective_names. Give those too.")
        bounds_by_name = given
    else:
        bounds = _error_bound("value_error", given)
        if callable(bounds) or not statement.program.texts:
            return bounds, {}
        if bounds.size not in (1, len(objective_names)):
            return bounds, {}  # `_require_consistent` refuses that
        if bounds.ndim == 0:
            output_names = [*statement.given(0), *statement.program.outputs]
            bounds_by_name = dict.fromkeys(output_names, float(bounds))
        else:
            one_each = np.resize(bounds, len(objective_names)).tolist()
            bounds_by_name = dict(zip(objective_names, one_each, strict=True))

    errors = _positive_errors_by_name("value_error", bounds_by_name, statement)
    objective_errors = np.array([errors.pop(name, 0.0) for name in objective_names])
    return objective_errors, errors


def _gradient_errors(given: Any, statement: Statement) -> tuple[Array | Function, dict[str, float]]:
    """Check the argument `gradient_error`; return it if it is not by name, and the bounds by name."""
    if isinstance(given, Mapping):
        return np.zeros(()), _positive_errors_by_name("gradient_error", given, statement)
    return _error_bound("gradient_error", given), {}


def _positive_errors_by_name(
    argument: str, given: Mapping[str, Any], statement: Statement
) -> dict[str, float]:
    """Check error bounds that are given by name, and return those that are above 0.

    Such a bound is refused on a variable or a formula, and on a name that looks like a misspelling
    of a needed output that has no bound.
    """
    needed = statement.needed(0)
    errors = {}
    for name in names(f"The names in {argument}", list(given)):
        bound = amounts(f"{argument} of {name}", given[name])
        if bound.ndim:
            raise InputError(f"{argument} of {name} must be one number, for all its entries.")
        if bound == 0:
            continue
        if name in statement.program.texts or name in statement.domain.names:
            example = needed[0] if needed else "stress"
            raise InputError(
                f"{argument} has a bound for {name}, which is no output. A formula's follows from "
                f"its outputs': give theirs by name, as in {{{example!r}: 0.5}}."
            )
        if name not in needed:
            without_bound = set(needed) - set(given)
            similar = get_close_matches(name.lower(), without_bound, 1, MISSPELLING_SIMILARITY)
            if similar:
                raise InputError(
                    f"{argument} has {name!r}, which nothing uses. Did you mean {similar[0]!r}?"
                )
        errors[name] = float(bound)
    return errors


def _checked_units(given: Any, statement: Statement) -> dict[str, str]:
    """Check the argument `units`, and return them by name.

    Any name may be that of a further output, so only a likely misspelling is refused.
    """
    if not isinstance(given, Mapping):
        raise InputError(f'units must be by name, as in {{"mass": "kg"}}; not {given!r}.')
    domain = statement.domain
    known = {*domain.names, *domain.vectors, *statement.program.texts, *statement.needed(0)}
    units: dict[str, str] = {}
    for name in names("The names in units", list(given)) if given else ():
        text = given[name]
        unit = " ".join(text.split()) if isinstance(text, str) else ""  # no-break spaces too
        if not (unit and unit.isprintable()):
            raise InputError(f'The unit of {name} must be text such as "kg", not {text!r}.')
        similar = get_close_matches(name.lower(), known - set(given), 1, MISSPELLING_SIMILARITY)
        if name not in known and similar:
            raise InputError(
                f"units has {name!r}, which nothing uses. Did you mean {similar[0]!r}?"
            )
        units[name] = unit
    return units


def _command_for_problem(command: Command, statement: Statement) -> Command:
    """Return the command as it runs for this problem: it knows the variables and what to read."""
    objective_names = statement.given(0)
    # A limit on an unnamed objective, such as "f1", is not on an output that has to be looked for.
    limited_objectives = {limit.name for limit in statement.limits if limit.objective >= 0}
    further_names = statement.needed(0)[len(objective_names) :]
    other_outputs = [name for name in further_names if name not in limited_objectives]
    has_names = statement.stated_names is not None
    return for_problem(command, statement, objective_names, other_outputs, has_names)


def _require_consistent(model: Model) -> None:
    """Refuse arguments that are each valid, but contradict one another."""
    counts = model.stated_counts()
    if len(set(counts.values())) > 1:
        listed = ", ".join(f"{argument} has {count}" for argument, count in counts.items())
        raise InputError(f"Give one entry per objective throughout: {listed}.")
    weights_of_choices = model.formulas.region.matrix[:, list(model.domain.choice_at)]
    if weights_of_choices.any():
        raise InputError(
            "A linear constraint cannot weigh a choice, which is no number. Give that a weight of 0, "
            "or put a limit on a formula of its properties."
        )
    shared_names = set(model.objective_names or ()) & {*model.domain.names, *model.domain.vectors}
    if shared_names:
        raise InputError(
            f"{min(shared_names)!r} names both a variable and an objective. Rename one."
        )
