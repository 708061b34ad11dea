"""A problem as the user states it. Arguments are checked here; the model is not called."""

import inspect
from collections.abc import Mapping, Sequence
from difflib import get_close_matches
from typing import TYPE_CHECKING, Any, Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .errors import InputError
from .formulas.constraints import as_constraints
from .formulas.formulas import Formulas
from .formulas.limits import Limits, as_limits
from .formulas.parsing import program_of
from .models.model import Function, Model
from .models.programs.command import Command, for_problem
from .models.pymoo import arguments_for
from .models.variables import by_name, domain_of
from .space.columns import Array
from .support.arguments import amounts, flag, names
from .table.table import FIDELITY

if TYPE_CHECKING:
    import pymoo.core.problem
    from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

# (low, high), (low, high, "log"), (low, high, "int"), {"values": [...]} or {"choices": [...]}
Variable: TypeAlias = Sequence[float | str] | Mapping[str, Any] | Array
Variables: TypeAlias = "Sequence[Variable] | Mapping[str, Variable] | Array | Bounds"
Constraint: TypeAlias = "Function | LinearConstraint | NonlinearConstraint"


class Problem:
    """k objectives of n bounded variables, known up to error bounds.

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
        jacobian: x -> (k, n).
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
            constraints. One number is the most, or for a maximised objective the least.
        formulas: {name: text} over variables, outputs and one another, such as "max(abs(stress))".
            They can be objectives, and have limits.
        fidelities: {name: cost}, of which the last is the truth. The objectives are then called as
            `objectives(x, fidelity=name)`.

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
        gradient_error: ArrayLike | Function = 0.0,
        constraints: "Constraint | Sequence[Constraint] | None" = None,
        maximize: bool | Sequence[bool] = False,
        objective_names: Sequence[str] | None = None,
        vectorized: bool = False,
        lipschitz: ArrayLike | None = None,
        limits: Limits | None = None,
        formulas: Mapping[str, str] | None = None,
        fidelities: Mapping[str, float] | None = None,
    ) -> None:
        if objectives is not None and not callable(objectives):
            raise InputError(
                f"objectives must be one function that returns all k values, not {objectives!r}."
            )
        if jacobian is not None and not callable(jacobian):
            raise InputError(f"jacobian must be a function x -> (k, n) or None, not {jacobian!r}.")
        bounds = by_name(bounds)
        domain = domain_of(names("The variables' names", list(bounds)), list(bounds.values()))
        labels = None if objective_names is None else names("objective_names", objective_names)
        directions = _directions(maximize)
        ranges = as_limits(limits, labels, directions, domain.names)
        program = program_of(formulas, domain.names, domain.choice_at.values())
        costs = _costs(fidelities, objectives, [*domain.names, *(labels or ()), *program.results])
        stated = Formulas(domain, labels, directions, [], ranges, None, None, program)
        _require_usable(stated)
        xi, output_errors = _value_errors(value_error, stated)
        if isinstance(objectives, Command):
            if vectorized:
                raise InputError("A Command runs once per point. Leave vectorized false.")
            given, numbered = stated.given(0), {c.name for c in ranges if c.objective >= 0}
            others = [name for name in stated.needed(0)[len(given) :] if name not in numbered]
            objectives = for_problem(
                objectives, domain, given, others, labels is not None, list(costs)
            )
        self._model = Model(
            objectives,
            domain,
            jacobian,
            xi,
            _error_bound("gradient_error", gradient_error),
            as_constraints(constraints, len(domain.names)),
            directions,
            labels,
            flag("vectorized", vectorized),
            None if lipschitz is None else amounts("lipschitz", lipschitz),
            ranges,
            program,
            output_errors,
            costs,
        )
        _require_consistent(self._model)

    @classmethod
    def from_pymoo(cls, problem: "pymoo.core.problem.Problem", **arguments: Any) -> Self:
        """A pymoo problem with its bounds and constraints.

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
        return cls(**arguments_for(problem, arguments, labels))

    @property
    def objectives(self) -> Any:
        """The model, as it is called."""
        return self._model.objectives

    @property
    def jacobian(self) -> Function | None:
        """Its Jacobian, if one was given."""
        return self._model.jacobian

    def __repr__(self) -> str:
        name = getattr(self.objectives, "__name__", type(self.objectives).__name__)
        return f"Problem({name}, variables={list(self._model.domain.names)})"


def _require_consistent(model: Model) -> None:
    counts = model.stated_counts()
    if len(set(counts.values())) > 1:
        listed = ", ".join(f"{name} has {k}" for name, k in counts.items())
        raise InputError(f"Give one entry per objective throughout: {listed}.")
    if model.formulas.region.matrix[:, list(model.domain.choice_at)].any():
        raise InputError(
            "A linear constraint cannot weigh a choice, which is no number. Give that a weight of 0, "
            "or put a limit on a formula of its properties."
        )
    if twice := set(model.objective_names or ()) & set(model.domain.names):
        raise InputError(f"{min(twice)!r} names both a variable and an objective. Rename one.")


def _costs(given: Any, objectives: Any, taken: list[str]) -> dict[str, float]:
    if given is None:
        return {}
    if not (isinstance(given, Mapping) and given):
        raise InputError(
            f'fidelities must give each one\'s cost, as in {{"coarse": 0.05, "fine": 1}}; not {given!r}.'
        )
    costs = {n: amounts(f"The cost of {n}", given[n]) for n in names("The fidelities", list(given))}
    if not all(cost.ndim == 0 and 0 < cost <= [*costs.values()][-1] for cost in costs.values()):
        raise InputError(
            f"Each fidelity needs one positive cost, with the finest and dearest last; not {given!r}."
        )
    if FIDELITY in taken:
        raise InputError(f"With fidelities, the name {FIDELITY!r} is taken. Rename what has it.")
    try:
        objectives and inspect.signature(objectives).bind(None, fidelity="")
    except TypeError:
        raise InputError(
            "With fidelities, the model must take one too, as in: def simulate(x, fidelity)"
        ) from None
    except ValueError:  # some functions do not show what they take
        pass
    return {name: float(cost) for name, cost in costs.items()}


def _directions(maximize: Any) -> Array:
    directions = np.array(maximize, object)
    if directions.ndim > 1 or not all(isinstance(d, bool | np.bool_) for d in directions.flat):
        raise InputError(f"maximize must be True, False or a list of these, not {maximize!r}.")
    return directions.astype(bool)


def _error_bound(name: str, bound: Any) -> Array | Function:
    return bound if callable(bound) else amounts(name, bound)


def _require_usable(formulas: Formulas) -> None:
    texts = formulas.program.texts
    if texts and formulas.stated_names is None:
        raise InputError(
            "With formulas, say in objective_names which outputs or formulas are the objectives."
        )
    formulas.evaluating().require_numbers(formulas.judged)


def _value_errors(given: Any, formulas: Formulas) -> tuple[Array | Function, dict[str, float]]:
    """Of the objectives, with 0 for a formula; and of the other outputs."""
    objectives, program = formulas.objective_names, formulas.program
    if not isinstance(given, Mapping):
        bound = _error_bound("value_error", given)
        if callable(bound) or not program.texts or bound.size not in (1, len(objectives)):
            return bound, {}
        given = dict(zip(objectives, np.resize(bound, len(objectives)).tolist(), strict=True))
        if not bound.ndim:
            given = dict.fromkeys([*formulas.given(0), *program.outputs], float(bound))
    elif not objectives:
        raise InputError("value_error by name needs objective_names. Give those too.")
    errors, needed = dict[str, float](), formulas.needed(0)
    for name in names("The names in value_error", list(given)):
        if (bound := amounts(f"value_error of {name}", given[name])).ndim:
            raise InputError(f"value_error of {name} must be one number, for all its entries.")
        if bound and (name in program.texts or name in formulas.domain.names):
            raise InputError(
                f"value_error has a bound for {name}, which is no output. A formula's follows from "
                f"its outputs': give theirs by name, as in {{{next(iter(needed), 'stress')!r}: 0.5}}."
            )
        if (
            bound
            and name not in needed
            and (meant := get_close_matches(name.lower(), set(needed) - set(given), 1, 0.8))
        ):
            raise InputError(
                f"value_error has {name!r}, which nothing uses. Did you mean {meant[0]!r}?"
            )
        errors |= {name: float(bound)} if bound else {}
    return np.array([errors.pop(name, 0.0) for name in objectives]), errors
