"""Evaluations as a method sees them: objectives and constraints."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np

from moidist.space.columns import Array, Columns
from moidist.table.table import RETURNED_CONSTRAINTS, is_constraint

# The quantile of an equality's absolute values that is taken for its size. It is high, as most
# points may have been aimed at its zeros.
SIZE_QUANTILE = 0.9


@dataclass(frozen=True)
class AnswerForm:
    """The form of the model's answers, as `Statement.make_form` makes it."""

    k: int  # the number of objectives
    has_jacobian: bool  # the gradients of all objectives come, or follow from those that do
    equality: tuple[bool, ...]  # for each column of the constraints
    limited: tuple[int, ...] = ()  # for each limit, its objective, or -1 for another output
    widths: tuple[tuple[str, int], ...] = ()  # the entries of each output that is `Statement.sized`
    by_name: bool = field(default=False, compare=False)  # the answer is a mapping
    presumed: bool = field(default=False, compare=False)  # from a sheet; the model may say more

    @property
    def arrays(self) -> dict[str, int]:
        """The `widths` of the outputs that the user has named, without those of constraints."""
        return {name: width for name, width in self.widths if not is_constraint(name)}

    @property
    def returned_constraints(self) -> int:
        """The number of constraints that come with each answer, in an `Evaluation`."""
        return dict(self.widths).get(RETURNED_CONSTRAINTS, 0)


@dataclass
class Samples(Columns):
    """The objectives and constraints at m points, with their error bounds.

    A Jacobian that was not asked for is NaN. Where the model failed, so are the objectives, and all
    constraints but those that are known nonetheless.
    """

    x: Array  # in the user's units, fixed variables included
    f: Array  # (m, k)
    value_error: Array  # (m, k)
    constraints: Array  # (m, c), feasible where <= 0, or == 0 for an equality
    jacobian: Array  # (m, k, n) for the free variables; (m, k, 0) if the model has none
    gradient_error: Array  # (m, k)
    limit_error: Array  # (m, limits) of the limited outputs; (m, 0) if only objectives have errors

    @property
    def failed(self) -> Array:
        """The mask of the points at which the model gave no objectives."""
        return np.isnan(self.f[..., 0])

    def feasible(self, answer_form: AnswerForm, tolerance: float = 0.0) -> Array:
        """Return the mask of the points that have objectives and meet all constraints.

        `tolerance` is the relative amount by which an equality may be missed.
        """
        return ~self.failed & meets(self.constraints, answer_form, tolerance)

    def failed_infeasible(self, answer_form: AnswerForm) -> Array:
        """Return the mask of the failures beyond a constraint, which are not held against the model."""
        return self.failed & is_beyond(self.constraints, answer_form)

    def constraint_errors(self, answer_form: AnswerForm) -> Array:
        """Return the (m, c) error bounds of the constraints, which are 0 except at the limits.

        A limit's column holds the excess of its output's worst value, which is the value plus its
        error bound. The true excess can lie below that by twice the bound.
        """
        errors = np.zeros(self.constraints.shape)
        limit_count = self.limit_error.shape[1]
        if limit_count:  # the limits are the last columns
            errors[:, -limit_count:] = 2 * np.nan_to_num(self.limit_error)
        for column, objective in enumerate(answer_form.limited, start=-len(answer_form.limited)):
            if objective >= 0:
                errors[:, column] = 2 * np.nan_to_num(self.value_error[:, objective])
        return errors

    def designs(self, rows: Array) -> "Designs":
        """Return these rows, which the caller knows to be feasible, as designs."""
        return Designs(self.x, self.f, self.value_error)[rows]


@dataclass
class Designs(Columns):
    """Evaluated, feasible points, with objectives to minimise."""

    x: Array
    f: Array
    value_error: Array

    @classmethod
    def none(cls, variables: int, k: int) -> Self:
        """Return an empty set of designs for so many variables and objectives."""
        return cls(np.empty((0, variables)), np.empty((0, k)), np.empty((0, k)))

    @property
    def best(self) -> Array:
        """The (m, k) lowest values that the true objectives can have."""
        return self.f - self.value_error

    @property
    def worst(self) -> Array:
        """The (m, k) highest values that the true objectives can have."""
        return self.f + self.value_error

    def extremes(self) -> Self:
        """Return for each objective the design whose worst value is lowest; none if there are none."""
        return self[self.worst.argmin(axis=0)] if len(self) else self


def meets(constraints: Array, answer_form: AnswerForm, tolerance: float = 0.0) -> Array:
    """Return the mask of the rows of `constraints` that meet them all. NaN meets nothing.

    An inequality must be <= 0. An equality may miss 0 by `tolerance` times its size, which is a high
    quantile of its absolute values over these rows.
    """
    violation = np.where(answer_form.equality, np.abs(constraints), constraints)
    if tolerance and any(answer_form.equality) and len(violation):
        sizes = np.quantile(np.nan_to_num(violation), SIZE_QUANTILE, axis=0)
        violation = violation - np.where(answer_form.equality, tolerance * sizes, 0.0)
    return np.asarray((violation <= 0).all(axis=-1))


def is_beyond(constraints: Array, answer_form: AnswerForm) -> Array:
    """Return the mask of the rows of `constraints` in which an inequality is known to be violated."""
    is_inequality = ~np.array(answer_form.equality, bool)
    return np.asarray(((constraints > 0) & is_inequality).any(axis=-1))
