"""The forms a constraint may come in, reduced to columns that must be <= 0 or == 0."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from moidist.boxes.table import Array
from moidist.errors import InputError


@dataclass
class Constraint:
    """low <= function(x) <= high, or low <= matrix @ x <= high."""

    function: Callable[[Array], Any] | None
    matrix: Array | None
    low: Array
    high: Array

    def columns(self, values: Array) -> tuple[Array, Array]:
        """For (m, c) values: the (m, c') columns, and which of them are equalities."""
        count = values.shape[1]
        if self.low.size not in (1, count):
            raise InputError(
                f"A constraint returned {count} values, but its lb and ub have {self.low.size}."
            )
        low, high = np.broadcast_to(self.low, count), np.broadcast_to(self.high, count)
        upper, lower = self._sides(count)
        columns = np.hstack([values[:, upper] - high[upper], low[lower] - values[:, lower]])
        return columns, np.concatenate([(low == high)[upper], np.zeros(lower.sum(), bool)])

    def slopes(self, free: Array) -> Array:
        """The norm of each column's gradient, for a linear constraint."""
        assert self.matrix is not None
        norms = np.linalg.norm(self.matrix[:, free], axis=1)
        return np.concatenate([norms[side] for side in self._sides(len(norms))])

    def _sides(self, count: int) -> tuple[Array, Array]:
        """Which values have an upper limit, and which a different lower one."""
        low, high = np.broadcast_to(self.low, count), np.broadcast_to(self.high, count)
        return np.isfinite(high), np.isfinite(low) & (low < high)


def as_constraints(given: Any, variables: int) -> list[Constraint]:
    """The linear ones come first."""
    if given is None:
        return []
    listed = given if isinstance(given, list | tuple) else [given]
    return sorted((_constraint(item, variables) for item in listed), key=lambda c: c.matrix is None)


def _constraint(item: Any, variables: int) -> Constraint:
    if not hasattr(item, "lb"):
        if callable(item):
            return Constraint(item, None, np.array([-np.inf]), np.zeros(1))
        raise InputError(
            "A constraint must be a function (feasible where <= 0), a LinearConstraint or a "
            f"NonlinearConstraint, not {item!r}."
        )
    try:
        low, high = np.broadcast_arrays(
            *(np.ravel(end).astype(float) for end in (item.lb, item.ub))
        )
    except ValueError:
        raise InputError("A constraint's lb and ub must be numbers, and equally many.") from None
    if not ((low <= high) & (low < np.inf) & (high > -np.inf)).all():
        raise InputError(f"A constraint needs lb <= ub, but has lb={item.lb!r}, ub={item.ub!r}.")
    if hasattr(item, "fun"):
        return Constraint(item.fun, None, low, high)
    if not hasattr(item, "A"):
        raise InputError("Bounds on the variables belong in `bounds`, not in `constraints`.")
    matrix = np.atleast_2d(item.A.toarray() if hasattr(item.A, "toarray") else item.A)
    if matrix.shape[1] != variables:
        raise InputError(
            f"A LinearConstraint has {matrix.shape[1]} columns, but there are {variables} variables."
        )
    return Constraint(None, matrix.astype(float), low, high)
