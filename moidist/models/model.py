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
from moidist.space.columns import Array
from moidist.space.domain import Domain

from .rebinding import rebound

Function = Callable[[Array], Any]
FUNCTIONS = ("objectives", "jacobian", "value_error", "gradient_error")
PER_OBJECTIVE = ("value_error", "gradient_error", "maximize", "objective_names", "lipschitz")


@dataclass(frozen=True, eq=False)
class Model:
    objectives: Any  # None where the user runs the model
    domain: Domain
    jacobian: Function | None
    value_error: Array | Function
    gradient_error: Array | Function
    constraints: list[Constraint]
    maximize: Array
    objective_names: tuple[str, ...] | None
    vectorized: bool
    lipschitz: Array | None
    limits: tuple[Limit, ...]
    program: Program
    output_errors: dict[str, float]
    fidelities: dict[str, float]

    @cached_property
    def formulas(self) -> Formulas:
        """Without traits: those belong to a study."""
        constraints = [replace(constraint, function=None) for constraint in self.constraints]
        xi, eps = (None if callable(b) else b for b in (self.value_error, self.gradient_error))
        return Formulas(
            self.domain,
            self.objective_names,
            self.maximize,
            constraints,
            self.limits,
            xi,
            eps,
            self.program,
            self.output_errors,
            self.fidelities,
        )

    @property
    def is_surrogate(self) -> bool:
        return callable(getattr(self.objectives, "refine", None))

    def functions(self) -> dict[str, Any]:
        """The user's code, by the argument it came in."""
        found = {name: getattr(self, name) for name in FUNCTIONS}
        found |= {f"constraints[{i}]": c.function for i, c in enumerate(self.constraints)}
        return {name: function for name, function in found.items() if callable(function)}

    def with_surrogate(self, refined: Any) -> Self:
        """A copy in which every function that used the surrogate uses the refined one."""
        renewed = partial(rebound, old=self.objectives, new=refined)
        functions = {name: renewed(getattr(self, name)) for name in FUNCTIONS}
        constraints = [replace(c, function=renewed(c.function)) for c in self.constraints]
        return replace(self, constraints=constraints, **functions)

    def stated_counts(self) -> dict[str, int]:
        """The number of objectives, according to each argument that has one entry for each."""
        given = {name: getattr(self, name) for name in PER_OBJECTIVE}
        return {name: len(v) for name, v in given.items() if not callable(v) and np.ndim(v) == 1}
