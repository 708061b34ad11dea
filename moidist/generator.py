"""A `Study` as a generator of the standard `gest-api`, which libEnsemble, Xopt and optimas drive."""

from numbers import Real
from typing import Any

import gest_api.generator
import numpy as np
from gest_api import vocs as standard

from .asking import Study
from .errors import InputError
from .problem import Problem

PROBLEM_KEYWORDS = ("value_error", "formulas", "tolerances", "units")


class Generator(gest_api.generator.Generator):
    """Suggests the points of a `Study`, and ingests their results.

    Args:
        vocs: the variables, objectives and constraints.
        **keywords: those of `Study`; and `value_error`, `formulas`, `tolerances` and `units` of `Problem`.

    Attributes:
        study: gives the result, at any time.

    Raises:
        InputError: if `vocs` holds what moidist cannot search. That is a `ValueError`.
    """

    def __init__(self, vocs: standard.VOCS, **keywords: Any) -> None:
        super().__init__(vocs)
        self.vocs = vocs
        of_problem = {name: keywords.pop(name) for name in PROBLEM_KEYWORDS if name in keywords}
        problem = Problem(
            None,
            {name: _bounds(name, variable) for name, variable in vocs.variables.items()},
            objective_names=list(vocs.objectives),
            maximize=[
                isinstance(objective, standard.MaximizeObjective)
                for objective in vocs.objectives.values()
            ],
            limits={name: _ends(constraint) for name, constraint in vocs.constraints.items()},
            **of_problem,
        )
        self.study = Study(problem, **keywords)
        self._constants = {name: constant.value for name, constant in vocs.constants.items()}

    def _validate_vocs(self, vocs: standard.VOCS) -> None:
        if not vocs.objectives:
            raise InputError("The VOCS needs at least one objective.")
        for name, objective in vocs.objectives.items():
            if isinstance(objective, standard.ExploreObjective):
                raise InputError(f"The objective {name} must be MINIMIZE or MAXIMIZE, not EXPLORE.")

    def suggest(self, num_points: int | None = None) -> list[dict[str, Any]]:
        """Return exactly `num_points` new points with the constants; by default up to `batch_size`.

        Raises:
            InputError: if fewer are left. Then none of them is pending.
        """
        points = self.study.ask(num_points)
        if num_points is not None and len(points) < num_points:
            if points:
                self.study.withdraw(points)
            raise InputError(f"Only {len(points)} new points are left, not {num_points}.")
        return [point | self._constants for point in points]

    def ingest(self, results: list[dict[str, Any]]) -> None:
        """Take in evaluations, suggested or not. A result without outputs, or with NaN, is a failure.

        Raises:
            InputError: if one was run with another value of a constant. Then none is taken.
        """
        for result in results:
            for name, value in self._constants.items():
                if not _is_same(result.get(name, value), value):
                    raise InputError(
                        f"A result has {name}={result[name]!r}, but that constant is {value!r}. "
                        "Leave the result out, as it is of another problem."
                    )
        vocs = self.vocs
        names = {*vocs.variables, *vocs.objectives, *vocs.constraints, *vocs.observables}
        rows = [{name: row[name] for name in row if name in names} for row in results]
        if rows:
            self.study.tell(rows)


def _bounds(name: str, variable: standard.BaseVariable) -> Any:
    """Return a variable as `Problem` takes it. Discrete numbers have an order, and other values none."""
    if isinstance(variable, standard.DiscreteVariable):
        if all(isinstance(value, Real) for value in variable.values):
            return {"values": sorted(variable.values)}
        return {"choices": sorted(variable.values, key=str)}
    dtype = np.dtype(variable.dtype)
    if isinstance(variable, standard.ContextualVariable) or dtype.shape:
        raise InputError(f"The variable {name} must be a single number that moidist may choose.")
    assert isinstance(variable, standard.ContinuousVariable)
    return (*variable.domain, "int") if dtype.kind in "iu" else tuple(variable.domain)


def _ends(constraint: standard.BaseConstraint) -> tuple[float | None, float | None]:
    """Return a constraint as the low and the high end of a limit."""
    if isinstance(constraint, standard.LessThanConstraint):
        return None, constraint.value
    if isinstance(constraint, standard.GreaterThanConstraint):
        return constraint.value, None
    assert isinstance(constraint, standard.BoundsConstraint)
    low, high = constraint.range
    return low, high


def _is_same(told: Any, constant: Any) -> bool:
    """Tell whether a value is the constant, which a driver may have kept in single precision."""
    if isinstance(told, Real) and isinstance(constant, Real):
        return bool(np.float32(float(told)) == np.float32(float(constant)))
    return np.array_equal(told, constant)
