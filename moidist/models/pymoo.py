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
WITH_CACHE = "settings with cache"  # stores may hold this list of them in place of `settings`


def arguments_for(problem: Any, given: dict[str, Any], labels: bool) -> dict[str, Any]:
    """The arguments of `Problem` that describe a pymoo problem, with those `given` on top."""
    from scipy.optimize import NonlinearConstraint

    if not all(hasattr(problem, name) for name in ("evaluate", "n_var", "n_obj", "xl", "xu")):
        raise InputError(f"from_pymoo needs an instance of a pymoo Problem, not {problem!r}.")
    if "objectives" in given:
        raise InputError("from_pymoo takes the objectives from the pymoo problem. Leave them out.")
    # One call per point where pymoo makes one, so that a failure or a kill costs one point.
    model = _Model(problem, vectorized=not problem.elementwise)
    constraints: list[Any] = [model.inequalities] if problem.n_ieq_constr else []
    if problem.n_eq_constr:
        constraints.append(NonlinearConstraint(model.equalities, 0, 0))
    if (added := given.get("constraints")) is not None:
        constraints += added if isinstance(added, list | tuple) else [added]
    own = {"objectives": model.objectives, "vectorized": model.vectorized}
    bounds = _bounds(problem, labels)
    if model.names and "bounds" in given and list(given["bounds"]) != model.names:
        raise InputError(f"bounds must have this pymoo problem's names, in order: {model.names}.")
    if bounds is None and "bounds" not in given:
        raise InputError("This pymoo problem has no bounds. Give it finite xl and xu.")
    if bounds is not None and "bounds" in given:
        _require_same_kinds(bounds, given["bounds"])
    return own | {"bounds": bounds} | given | {"constraints": constraints}


def holds_only_cache(thing: Any) -> bool:
    """Whether this is a pymoo problem whose `cache` has nothing of the user's in it."""
    if not any(kind.__module__ == "pymoo.core.problem" for kind in type(thing).__mro__):
        return False
    return isinstance(cache := vars(thing).get("cache"), dict) and cache.keys() <= CACHED


def _require_same_kinds(theirs: Any, given: Any) -> None:
    for own, entry in zip(by_name(theirs).values(), by_name(given).values(), strict=False):
        if _is_discrete(own) and not _is_discrete(entry):
            raise InputError(
                f"This pymoo problem has the discrete variable {own}, but bounds has {entry}."
            )


def _is_discrete(entry: Any) -> bool:
    return isinstance(entry, Mapping) or (len(entry) == 3 and entry[2] == WHOLE)


def _bounds(problem: Any, labels: bool) -> Any:
    if variables := getattr(problem, "vars", None):
        return {name: _variable(name, variable, labels) for name, variable in variables.items()}
    kind = "f" if problem.vtype is None else np.dtype(problem.vtype).kind
    if kind == "b":
        return [(0, 1, WHOLE)] * problem.n_var
    if problem.xl is None or problem.xu is None:
        return None
    ends = (np.broadcast_to(end, problem.n_var).tolist() for end in (problem.xl, problem.xu))
    return [(*pair, WHOLE) if kind in "iu" else pair for pair in zip(*ends, strict=True)]


def _variable(name: str, variable: Any, labels: bool) -> Any:
    if hasattr(variable, "options"):
        if _are_numbers(variable.options):
            return {"values": variable.options}
        if labels:
            return {"choices": [str(option) for option in variable.options]}
        return 0, len(variable.options) - 1, WHOLE
    if variable.vtype is bool:
        return 0, 1, WHOLE
    if variable.vtype in (int, float):
        return (*variable.bounds, WHOLE) if variable.vtype is int else variable.bounds
    raise InputError(f"pymoo's variable {name} is none of Real, Integer, Binary and Choice.")


def _are_numbers(options: Any) -> bool:
    return all(isinstance(option, Real) and not isinstance(option, bool) for option in options)


def _theirs(variable: Any, value: Any) -> Any:
    """A choice among things that are no numbers is known here by its label or its index."""
    if not hasattr(variable, "options"):
        return variable.vtype(value)
    options = list(variable.options)
    if isinstance(value, str):
        return options[list(map(str, options)).index(value)]
    return options[options.index(value) if _are_numbers(options) else round(value)]


class _Model:
    """Evaluates once for objectives and constraints, which are asked for in that order."""

    def __init__(self, problem: Any, vectorized: bool) -> None:
        self.problem, self.vectorized = problem, vectorized
        self.names = list(getattr(problem, "vars", None) or ())
        self._last: dict[str, Array] = {}

    def objectives(self, x: Array) -> Array:
        rows = np.atleast_2d(x)
        if self.names:
            variables = self.problem.vars.items()
            pairs = (zip(variables, row, strict=True) for row in rows.tolist())
            rows = np.array([{name: _theirs(v, value) for (name, v), value in p} for p in pairs])
        elif self.problem.vtype is not None and np.dtype(self.problem.vtype).kind in "iub":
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

    def _at(self, x: Array) -> dict[str, Array]:
        if not np.array_equal(self._last.get("x", ()), x):
            raise LookupError("pymoo's constraints are known only together with its objectives")
        return self._last

    def _fingerprint_(self) -> dict[str, Any]:
        settings = {key: value for key, value in vars(self.problem).items() if key[0] != "_"}
        settings.pop("cache", None)
        return {
            "class": type(self.problem).__qualname__,
            "problem": self.problem,
            "settings": settings,
            WITH_CACHE: dict.fromkeys([*settings, "cache"]),
        }
