"""A `Problem` once its arguments are checked: what the runner works with, and sends to workers."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np

from moidist.formulas.constraints import Constraint
from moidist.formulas.formulas import Formulas
from moidist.formulas.limits import Limit
from moidist.formulas.program import Program
from moidist.formulas.scenarios import Scenarios
from moidist.space.columns import Array
from moidist.space.domain import Domain

from .rebinding import rebound

Function = Callable[[Array], Any]
# The arguments that may be a function, and those that may have one entry for each objective.
FUNCTIONS = ("objectives", "jacobian", "value_error", "gradient_error")
PER_OBJECTIVE = (
    "value_error",
    "gradient_error",
    "maximize",
    "objective_names",
    "lipschitz",
    "convexity",
)


@dataclass(frozen=True, eq=False)
class Model:
    """The user's functions with the checked settings of their `Problem`, whose names they keep."""

    objectives: Any  # None where the user runs the model
    domain: Domain
    jacobian: Function | None
    value_error: Array | Function  # of the objectives
    gradient_error: Array | Function
    constraints: list[Constraint]
    maximize: Array
    objective_names: tuple[str, ...] | None
    vectorized: bool
    lipschitz: Array | None
    limits: tuple[Limit, ...]
    program: Program  # the user's formulas, compiled
    output_errors: dict[str, float]  # the error bounds of outputs that are no objectives
    fidelities: dict[str, float]  # their costs; the finest is last
    scenarios: Scenarios
    tolerances: Array  # (2, variables): the steps to the lowest and the highest corner
    convexity: Array | None
    gradient_errors: dict[str, float]  # the error bounds of gradients, where stated by name
    units: dict[str, str]
    # What the study's method wants with each Jacobian: see `Method`.
    uses_constraint_gradients: bool = False
    differences_constraints: bool = False

    @cached_property
    def formulas(self) -> Formulas:
        """The problem without its functions. It has no answer form, as that belongs to a study."""
        return Formulas(
            domain=self.domain,
            stated_names=self.objective_names,
            maximize=self.maximize,
            constraints=[replace(each, function=None, jacobian=None) for each in self.constraints],
            limits=self.limits,
            value_error=None if callable(self.value_error) else self.value_error,
            gradient_error=None if callable(self.gradient_error) else self.gradient_error,
            program=self.program,
            output_errors=self.output_errors,
            gradient_errors=self.gradient_errors,
            fidelities=self.fidelities,
            scenarios=self.scenarios,
            convexity=self.convexity,
        )

    @property
    def is_surrogate(self) -> bool:
        """Whether the objectives are a reduced model, which has a method `refine`."""
        return callable(getattr(self.objectives, "refine", None))

    def functions(self) -> dict[str, Any]:
        """Return the user's functions, each under the name of the argument that it came in."""
        arguments = {name: getattr(self, name) for name in FUNCTIONS}
        for i, constraint in enumerate(self.constraints):
            arguments[f"constraints[{i}]"] = constraint.function
            if self.uses_constraint_gradients:
                arguments[f"constraints[{i}].jac"] = constraint.jacobian
        return {name: value for name, value in arguments.items() if callable(value)}

    def with_surrogate(self, refined: Any) -> Self:
        """Return a copy in which every function that used the surrogate uses the refined one."""
        using_refined = partial(rebound, old=self.objectives, new=refined)
        functions = {name: using_refined(getattr(self, name)) for name in FUNCTIONS}
        constraints = [
            replace(
                constraint,
                function=using_refined(constraint.function),
                jacobian=using_refined(constraint.jacobian),
            )
            for constraint in self.constraints
        ]
        return replace(self, constraints=constraints, **functions)

    def stated_counts(self) -> dict[str, int]:
        """Return the length of each argument that was given as a list with one entry per objective."""
        counts = {}
        for name in PER_OBJECTIVE:
            value = getattr(self, name)
            if not callable(value) and np.ndim(value) == 1:
                counts[name] = len(value)
        return counts
