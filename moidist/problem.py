"""A problem as the user states it. Arguments are checked here; the model is not called."""

import copy
from collections.abc import Callable, Mapping, Sequence
from itertools import takewhile
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .arguments import amounts, flag, names
from .boxes.domain import Domain
from .boxes.table import Array
from .constraints import as_constraints
from .errors import InputError
from .models.command import Command
from .models.pymoo import arguments_for

Function = Callable[[Array], Any]


class Problem:
    """k objectives of n bounded variables, known up to error bounds.

    Args:
        objectives: x (n,) -> k values, or an `Evaluation`. An object that also has a method
            `refine(x)` is a surrogate, which is refined as the boxes shrink.
        bounds: `[(low, high), ...]`, `{"name": (low, high)}` or `scipy.optimize.Bounds`.
            Equal bounds fix a variable, and `(low, high, "log")` puts it on a log scale.
        jacobian: x -> (k, n).
        value_error: a bound on the error of each value: a number, k numbers, or x -> k numbers.
        gradient_error: likewise for each gradient, as a Euclidean norm in the user's units.
        constraints: x -> g(x), feasible where g <= 0; SciPy's `LinearConstraint` or
            `NonlinearConstraint`, where lb == ub is an equality; or a list of these.
        maximize: one bool or k. Results keep the user's signs.
        objective_names: k names, by default f1, f2, ...
        vectorized: every function above takes (m, n) and answers with a leading m.
        lipschitz: a bound on the norm of each gradient over the domain: a number or k numbers.
    """

    def __init__(
        self,
        objectives: Function,
        bounds: Any,
        *,
        jacobian: Function | None = None,
        value_error: ArrayLike | Function = 0.0,
        gradient_error: ArrayLike | Function = 0.0,
        constraints: Any = None,
        maximize: bool | Sequence[bool] = False,
        objective_names: Sequence[str] | None = None,
        vectorized: bool = False,
        lipschitz: ArrayLike | None = None,
    ) -> None:
        if not callable(objectives):
            raise InputError(
                f"objectives must be one function that returns all k values, not {objectives!r}."
            )
        if jacobian is not None and not callable(jacobian):
            raise InputError(f"jacobian must be a function x -> (k, n) or None, not {jacobian!r}.")
        self.objectives: Function = objectives
        self.jacobian = jacobian
        self.domain = _domain(bounds)
        if isinstance(objectives, Command):
            if vectorized:
                raise InputError("A Command runs once per point. Leave vectorized false.")
            self.objectives = objectives.for_variables(self.domain.names)
        self.value_error = _error_bound("value_error", value_error)
        self.gradient_error = _error_bound("gradient_error", gradient_error)
        self.constraints = as_constraints(constraints, len(self.domain.names))
        self.maximize = np.asarray(maximize)
        if self.maximize.dtype != bool or self.maximize.ndim > 1:
            raise InputError(f"maximize must be True, False or a list of these, not {maximize!r}.")
        self.objective_names = (
            None if objective_names is None else names("objective_names", objective_names)
        )
        self.vectorized = flag("vectorized", vectorized)
        self.lipschitz = None if lipschitz is None else amounts("lipschitz", lipschitz)
        if len(set(self.stated_counts().values())) > 1:
            counts = ", ".join(f"{name} has {k}" for name, k in self.stated_counts().items())
            raise InputError(f"Give one entry per objective throughout: {counts}.")
        for name in set(self.objective_names or ()) & set(self.domain.names):
            raise InputError(f"{name!r} names both a variable and an objective. Rename one.")

    @classmethod
    def from_pymoo(cls, problem: Any, **arguments: Any) -> "Problem":
        """A pymoo problem with its bounds and constraints. `arguments` are passed on."""
        return cls(**arguments_for(problem) | arguments)

    @property
    def is_surrogate(self) -> bool:
        return callable(getattr(self.objectives, "refine", None))

    def with_surrogate(self, refined: Any) -> "Problem":
        """A copy in which the surrogate, and any of its methods given, are the refined one's."""
        problem = copy.copy(self)
        problem.objectives = refined
        for name, function in self.functions().items():
            if getattr(function, "__self__", None) is self.objectives and hasattr(self, name):
                setattr(problem, name, getattr(refined, function.__name__))
        return problem

    def stated_counts(self) -> dict[str, int]:
        """The number of objectives, according to each argument that has one entry for each."""
        arguments = ("value_error", "gradient_error", "maximize", "objective_names", "lipschitz")
        given = {name: getattr(self, name) for name in arguments}
        return {name: len(v) for name, v in given.items() if not callable(v) and np.ndim(v) == 1}

    def slope_bounds(
        self, k: int | None, constraints: int
    ) -> tuple[tuple[float, ...], tuple[float, ...]]:
        """Lipschitz constants of the objectives, and of the constraints as far as they are known."""
        objectives = np.resize(np.inf if self.lipschitz is None else self.lipschitz, k or 1)
        known = [np.empty(0)]
        for constraint in takewhile(lambda c: c.matrix is not None, self.constraints):
            known.append(constraint.slopes(self.domain.free))
        slopes = np.concatenate([*known, np.full(constraints, np.inf)])[:constraints]
        return tuple(objectives.tolist()), tuple(slopes.tolist())

    def functions(self) -> dict[str, Any]:
        """The user's code, by the argument it came in."""
        parts = ("objectives", "jacobian", "value_error", "gradient_error")
        found = {name: getattr(self, name) for name in parts}
        found |= {f"constraints[{i}]": c.function for i, c in enumerate(self.constraints)}
        return {name: function for name, function in found.items() if callable(function)}

    def __repr__(self) -> str:
        name = getattr(self.objectives, "__name__", type(self.objectives).__name__)
        return f"Problem({name}, variables={list(self.domain.names)})"


def _error_bound(name: str, bound: Any) -> Array | Function:
    return bound if callable(bound) else amounts(name, bound)


def _domain(bounds: Any) -> Domain:
    if hasattr(bounds, "lb") and hasattr(bounds, "ub"):
        bounds = np.column_stack(np.broadcast_arrays(bounds.lb, bounds.ub))
    if not isinstance(bounds, Mapping):
        try:
            bounds = {f"x{i}": pair for i, pair in enumerate(bounds, 1)}
        except TypeError:
            raise InputError(
                f"bounds must be [(low, high), ...] or {{name: (low, high)}}, not {bounds!r}."
            ) from None
    if not bounds:
        raise InputError("bounds is empty. Give (low, high) for at least one variable.")
    low, high, log = zip(*(_interval(name, pair) for name, pair in bounds.items()), strict=True)
    domain = Domain(names("The variables' names", list(bounds)), low, high, log)
    if not domain.n:
        raise InputError("Every variable is fixed by equal bounds. Give at least one a range.")
    return domain


def _interval(name: str, pair: Any) -> tuple[float, float, bool]:
    scaled = isinstance(pair, list | tuple) and len(pair) == 3 and pair[2] in ("log", "linear")
    log, pair = scaled and pair[2] == "log", pair[:2] if scaled else pair
    try:
        if isinstance(pair, str) or any(isinstance(end, str | bool) for end in pair):
            raise TypeError
        low, high = (np.inf if end is None else float(end) + 0.0 for end in pair)
    except (TypeError, ValueError):
        raise InputError(
            f"The bounds of {name} must be two numbers (low, high), or (low, high, 'log'), not {pair!r}."
        ) from None
    if not np.isfinite(high - low):
        raise InputError(
            f"The bounds of {name} must be finite, not {pair!r}: the search divides this range. "
            "Choose one that is sure to hold the designs of interest."
        )
    if low > high:
        raise InputError(f"The bounds of {name} are reversed. Write ({high:g}, {low:g}).")
    if log and low <= 0:
        raise InputError(f"{name} is on a log scale, so its bounds must be positive, not {low:g}.")
    return low, high, log
