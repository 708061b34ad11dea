"""pymoo's problems as they are. pymoo itself is never imported."""

from typing import Any

import numpy as np

from moidist.boxes.table import Array
from moidist.errors import InputError


def arguments_for(problem: Any) -> dict[str, Any]:
    """The arguments of `Problem` that describe a pymoo problem."""
    from scipy.optimize import NonlinearConstraint

    if not all(hasattr(problem, name) for name in ("evaluate", "n_var", "n_obj", "xl", "xu")):
        raise InputError(f"from_pymoo needs an instance of a pymoo Problem, not {problem!r}.")
    if getattr(problem, "vars", None) or problem.vtype in (int, bool):
        raise InputError("moidist needs continuous variables, given by xl and xu; not these.")
    if problem.xl is None or problem.xu is None:
        raise InputError("This pymoo problem has no bounds. Give it finite xl and xu.")
    # One call per point where pymoo makes one, so that a failure or a kill costs one point.
    model = _Model(problem, vectorized=not problem.elementwise)
    constraints: list[Any] = [model.inequalities] if problem.n_ieq_constr else []
    if problem.n_eq_constr:
        constraints.append(NonlinearConstraint(model.equalities, 0, 0))
    low, high = (np.broadcast_to(end, problem.n_var) for end in (problem.xl, problem.xu))
    return {
        "objectives": model.objectives,
        "bounds": np.c_[low, high],
        "constraints": constraints,
        "vectorized": model.vectorized,
    }


class _Model:
    """Evaluates once for objectives and constraints, which are asked for in that order."""

    def __init__(self, problem: Any, vectorized: bool) -> None:
        self.problem, self.vectorized = problem, vectorized
        self._last: dict[str, Array] = {}

    def objectives(self, x: Array) -> Array:
        self._last = self.problem.evaluate(
            x, return_values_of=["F", "G", "H"], return_as_dictionary=True
        )
        return self._last["F"]

    def inequalities(self, x: Array) -> Array:
        return self._last["G"]

    def equalities(self, x: Array) -> Array:
        return self._last["H"]

    def _fingerprint_(self) -> dict[str, Any]:
        settings = {key: value for key, value in vars(self.problem).items() if key[0] != "_"}
        return {
            "class": type(self.problem).__qualname__,
            "problem": self.problem,
            "settings": settings,
        }
