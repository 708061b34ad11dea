"""Evaluations as a method sees them: objectives and constraints."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np

from moidist.space.columns import Array, Columns


@dataclass(frozen=True)
class Traits:
    """The form of the model's answers."""

    k: int  # the number of objectives
    has_jacobian: bool
    equality: tuple[bool, ...]  # for each constraint: the problem's, the answer's own, the limits
    limited: tuple[int, ...] = ()  # for each limit, its objective, or -1 for another output
    counts: tuple[int, ...] = ()  # of the values of each of the problem's constraints
    own: int = 0  # constraints that come with the answer
    widths: tuple[tuple[str, int], ...] = ()  # the entries of each output that a formula uses
    by_name: bool = field(default=False, compare=False)  # the answer is a mapping
    presumed: bool = field(default=False, compare=False)  # from a sheet; the model may say more


@dataclass
class Samples(Columns):
    """A Jacobian that was not asked for is NaN.

    So is all but x where the model failed, except constraints that are known nonetheless.
    """

    x: Array  # in the user's units, fixed variables included
    f: Array
    value_error: Array
    constraints: Array
    jacobian: Array  # (m, k, n) for the free variables; (m, k, 0) if the model has none
    gradient_error: Array
    limit_error: Array  # (m, limits) of the limited outputs; (m, 0) if only objectives have errors

    @property
    def failed(self) -> Array:
        return np.isnan(self.f[..., 0])

    def feasible(self, traits: Traits, tolerance: float = 0.0) -> Array:
        return ~self.failed & meets(self.constraints, traits, tolerance)

    def failed_infeasible(self, traits: Traits) -> Array:
        """Where the model failed beyond a constraint, which is not held against it."""
        return self.failed & is_beyond(self.constraints, traits)

    def constraint_errors(self, traits: Traits) -> Array:
        """A limit is stated for its output's worst value, which is up to 2 xi off."""
        errors = np.zeros(self.constraints.shape)
        if limits := self.limit_error.shape[1]:
            errors[:, -limits:] = 2 * np.nan_to_num(self.limit_error)
        for column, objective in enumerate(traits.limited, -len(traits.limited)):
            if objective >= 0:
                errors[:, column] = 2 * np.nan_to_num(self.value_error[:, objective])
        return errors

    def designs(self, rows: Array) -> "Designs":
        return Designs(self.x, self.f, self.value_error)[rows]


@dataclass
class Designs(Columns):
    """Evaluated, feasible points."""

    x: Array
    f: Array
    value_error: Array

    @classmethod
    def none(cls, variables: int, k: int) -> Self:
        return cls(np.empty((0, variables)), np.empty((0, k)), np.empty((0, k)))

    @property
    def best(self) -> Array:
        return self.f - self.value_error

    @property
    def worst(self) -> Array:
        return self.f + self.value_error

    def extremes(self) -> Self:
        """The best in each objective."""
        return self[self.worst.argmin(axis=0)] if len(self) else self


def meets(constraints: Array, traits: Traits, tolerance: float = 0.0) -> Array:
    """An equality may be missed by `tolerance` times the size that it has away from its zeros."""
    violation = np.where(traits.equality, np.abs(constraints), constraints)
    if tolerance and any(traits.equality) and len(violation):
        size = np.quantile(np.nan_to_num(violation), 0.9, axis=0)  # most may be aimed at zero
        violation = violation - tolerance * size * traits.equality
    return np.asarray((violation <= 0).all(axis=-1))


def is_beyond(constraints: Array, traits: Traits) -> Array:
    """Where an inequality is known to be violated."""
    return np.asarray(((constraints > 0) & ~np.array(traits.equality, bool)).any(axis=-1))
