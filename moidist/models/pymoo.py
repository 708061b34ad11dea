"""pymoo's problems as they are. pymoo itself is never imported."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

from moidist.errors import InputError
from moidist.models.variables import by_name
from moidist.space.columns import Array
from moidist.space.domain import WHOLE

CACHED = {"pareto_front", "pareto_set", "ideal_point", "nadir_point"}  # in a problem's `cache`


def arguments_for(problem: Any, given: dict[str, Any], labels: bool) -> dict[str, Any]:
    """The arguments of `Problem` that describe a pymoo problem, with those `given` on top.

    `labels` is false where the user states that the options of every `Choice` have an order.
    """
    if not all(hasattr(problem, name) for name in ("evaluate", "n_var", "n_obj", "xl", "xu")):
        raise InputError(f"from_pymoo needs an instance of a pymoo Problem, not {problem!r}.")
    if "objectives" in given:
        raise InputError("from_pymoo takes the objectives from the pymoo problem. Leave them out.")
    # One call per point where pymoo makes one, so that a failure or a kill costs one point.
    model = _Model(problem, vectorized=not problem.elementwise)
    bounds = _bounds(problem, labels)
    if "bounds" in given:
        _require_same_variables(model.names, bounds, given["bounds"])
    elif bounds is None:
        raise InputError("This pymoo problem has no bounds. Give it finite xl and xu.")
    own = {"objectives": model.objectives, "vectorized": model.vectorized, "bounds": bounds}
    return own | given | {"constraints": _constraints(model, given.get("constraints"))}


def holds_only_cache(thing: Any) -> bool:
    """Whether this is a pymoo problem whose `cache` has nothing of the user's in it."""
    if not any(kind.__module__ == "pymoo.core.problem" for kind in type(thing).__mro__):
        return False
    cache = vars(thing).get("cache")
    return isinstance(cache, dict) and cache.keys() <= CACHED


def _constraints(model: "_Model", added: Any) -> list[Any]:
    """The pymoo problem's constraints, followed by those that the user has added."""
    from scipy.optimize import NonlinearConstraint

    constraints: list[Any] = []
    if model.problem.n_ieq_constr:
        constraints.append(model.inequalities)
    if model.problem.n_eq_constr:
        constraints.append(NonlinearConstraint(model.equalities, 0, 0))
    if isinstance(added, list | tuple):
        constraints.extend(added)
    elif added is not None:
        constraints.append(added)
    return constraints


def _require_same_variables(names: list[str], pymoos: Any, given: Any) -> None:
    """Refuse bounds that rename or reorder pymoo's variables, or make a discrete one continuous."""
    if names and list(given) != names:
        raise InputError(f"bounds must have this pymoo problem's names, in order: {names}.")
    if pymoos is None:
        return
    for own, entry in zip(by_name(pymoos).values(), by_name(given).values(), strict=False):
        if _is_discrete(own) and not _is_discrete(entry):
            raise InputError(
                f"This pymoo problem has the discrete variable {own}, but bounds has {entry}."
            )


def _is_discrete(entry: Any) -> bool:
    return isinstance(entry, Mapping) or (len(entry) == 3 and entry[2] == WHOLE)


def _bounds(problem: Any, labels: bool) -> Any:
    """A pymoo problem's variables as `Problem` takes them, or None if it has no bounds."""
    variables = getattr(problem, "vars", None)
    if variables:
        return {name: _entry(name, variable, labels) for name, variable in variables.items()}
    kind = _kind_of_numbers(problem)
    if kind == "b":
        return [(0, 1, WHOLE)] * problem.n_var
    if problem.xl is None or problem.xu is None:
        return None
    lows = np.broadcast_to(problem.xl, problem.n_var).tolist()
    highs = np.broadcast_to(problem.xu, problem.n_var).tolist()
    if kind in "iu":
        return [(low, high, WHOLE) for low, high in zip(lows, highs, strict=True)]
    return list(zip(lows, highs, strict=True))


def _kind_of_numbers(problem: Any) -> str:
    """NumPy's letter for the type of the variables, where they have no names."""
    return "f" if problem.vtype is None else str(np.dtype(problem.vtype).kind)


def _entry(name: str, variable: Any, labels: bool) -> Any:
    """One named variable of pymoo's as an entry of `bounds`."""
    if hasattr(variable, "options"):
        if labels:
            return {"choices": list(_options_by_label(variable))}
        if _are_numbers(variable.options):
            return {"values": variable.options}
        return 0, len(variable.options) - 1, WHOLE
    if variable.vtype is bool:
        return 0, 1, WHOLE
    if variable.vtype is int:
        return (*variable.bounds, WHOLE)
    if variable.vtype is float:
        return variable.bounds
    raise InputError(f"pymoo's variable {name} is none of Real, Integer, Binary and Choice.")


def _are_numbers(options: Any) -> bool:
    return all(isinstance(option, Real) and not isinstance(option, bool) for option in options)


def _options_by_label(choice: Any) -> dict[Any, Any]:
    """The options of a `Choice`, each under a label that is the same in every process."""
    options = list(choice.options)
    if _are_numbers(options) and all(np.isfinite(float(option)) for option in options):
        return {option: option for option in options}
    texts = [str(option) for option in options]
    are_distinct = len({text.strip() for text in texts}) == len(texts)
    if are_distinct and all(text.strip() and " at 0x" not in text for text in texts):
        return dict(zip(texts, options, strict=True))
    return {f"option {i}": option for i, option in enumerate(options)}


def _pymoos_value(variable: Any, value: Any) -> Any:
    """What pymoo expects for a variable's value, which for a `Choice` may be a label or a position."""
    if not hasattr(variable, "options"):
        return variable.vtype(value)
    if isinstance(value, str):
        return _options_by_label(variable)[value]
    options = list(variable.options)
    position = options.index(value) if _are_numbers(options) else round(value)
    return options[position]


class _Model:
    """A pymoo problem, evaluated once for objectives and constraints, which are asked in that order."""

    def __init__(self, problem: Any, vectorized: bool) -> None:
        self.problem = problem
        self.vectorized = vectorized
        self.names = list(getattr(problem, "vars", None) or ())
        self._last: dict[str, Array] = {}

    def objectives(self, x: Array) -> Array:
        """The objectives at a point (n,) or at points (m, n). The constraints are kept for later."""
        rows = np.atleast_2d(x)
        if self.names:
            rows = np.array([self._by_name(row) for row in rows.tolist()])
        elif _kind_of_numbers(self.problem) in "iub":
            rows = rows.astype(self.problem.vtype)
        self._last = {}
        found = self.problem.evaluate(
            rows, return_values_of=["F", "G", "H"], return_as_dictionary=True
        )
        self._last = found if x.ndim == 2 else {name: part[0] for name, part in found.items()}
        self._last["x"] = x
        return self._last["F"]

    def inequalities(self, x: Array) -> Array:
        return self._at(x)["G"]

    def equalities(self, x: Array) -> Array:
        return self._at(x)["H"]

    def _by_name(self, row: list[Any]) -> dict[str, Any]:
        """A point as pymoo takes it where the variables have names."""
        return {
            name: _pymoos_value(self.problem.vars[name], value)
            for name, value in zip(self.names, row, strict=True)
        }

    def _at(self, x: Array) -> dict[str, Array]:
        """All that pymoo gave at x, which must be where the objectives were last evaluated."""
        if not np.array_equal(self._last.get("x", ()), x):
            raise LookupError("pymoo's constraints are known only together with its objectives")
        return self._last

    def _fingerprint_(self) -> dict[str, Any]:
        """The parts that identify the pymoo problem: its class, its data and its public settings."""
        settings = {key: value for key, value in vars(self.problem).items() if key[0] != "_"}
        settings.pop("cache", None)
        return {
            "class": type(self.problem).__qualname__,
            "problem": self.problem,
            "settings": settings,
        }
