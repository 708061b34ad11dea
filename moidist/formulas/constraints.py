"""Constraints, of which there is one kind: low <= output <= high, for each entry of a named output.

A limit names one of the model's outputs, or a formula. A constraint function, a linear constraint and
an `Evaluation`'s constraints each give an output of their own. Each finite end of an entry's range is
a `Condition`, and a column of the constraints that a method sees.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from moidist.errors import InputError
from moidist.space.columns import Array
from moidist.space.domain import Domain
from moidist.space.region import ROUNDING, SLACK, Region
from moidist.table.table import RETURNED_CONSTRAINTS, VALUE, Key, constraint_name

RESIDUE_BITS = 5  # a difference of two rounded sums has few; a value that is merely small has 53
LARGEST_SUM = 1e3  # caps the size assumed for such sums, so that no residue exceeds SLACK * this


class Condition(NamedTuple):
    """One column of the constraints: sign * (output - limit) <= 0, or == 0.

    The output is number `entry` of the table's column `key`.
    """

    key: Key
    entry: int
    sign: int
    limit: float
    equality: bool = False


@dataclass
class Constraint:
    """The constraint low <= output <= high, where each end is one number or one for each entry.

    The output `name` is function(x), or matrix @ x, or else it comes from the model or a formula.
    """

    name: str
    low: Array
    high: Array
    function: Callable[[Array], Any] | None = None
    matrix: Array | None = None
    jacobian: Callable[[Array], Any] | None = None  # of the function
    keep_feasible: Array | bool = False  # for each entry: the model must not be called beyond it

    def conditions(self, width: int) -> list[Condition]:
        """Return the one-sided conditions that make up this constraint, on so many entries.

        All finite upper ends come first, then the lower ones. An equality is one upper end.
        """
        if width and self.low.size not in (1, width):
            raise InputError(
                f"A constraint returned {width} values, but its lb and ub have {self.low.size}."
            )
        key = (VALUE, self.name)
        lows = np.resize(self.low, width).tolist()
        highs = np.resize(self.high, width).tolist()
        upper_ends = []
        lower_ends = []
        for entry, (low, high) in enumerate(zip(lows, highs, strict=True)):
            if high < np.inf:
                upper_ends.append(Condition(key, entry, 1, high, equality=low == high))
            if -np.inf < low < high:
                lower_ends.append(Condition(key, entry, -1, low))
        return upper_ends + lower_ends

    def values(self, columns: Array, width: int) -> Array:
        """Recover the output's (m, width) values from the (m, conditions) excess over its conditions.

        An entry that has no finite limit has no column, and is returned as 0.
        """
        values = np.zeros((len(columns), width))
        for excess, condition in zip(columns.T, self.conditions(width), strict=True):
            values[:, condition.entry] = condition.limit + condition.sign * excess
        return values


def at_most_zero(name: str, function: Callable[[Array], Any] | None = None) -> Constraint:
    """Return the constraint that no entry of an output is above 0."""
    return Constraint(name, np.array([-np.inf]), np.zeros(1), function)


RETURNED = at_most_zero(RETURNED_CONSTRAINTS)  # on the `constraints` of an `Evaluation`


def region_of(domain: Domain, constraints: list[Constraint]) -> Region:
    """Gather the linear constraints into one system, matrix @ x <= limits (or ==).

    It has a row for each of their conditions. Those rows are also the first columns of the constraints.
    """
    rows = []
    for constraint in constraints:
        if constraint.matrix is None:
            continue
        for _, entry, sign, limit, equality in constraint.conditions(len(constraint.matrix)):
            rows.append([*(sign * constraint.matrix[entry]), sign * limit, equality])
    system = np.array(rows, float).reshape(-1, len(domain.names) + 2)
    return Region(domain, matrix=system[:, :-2], limits=system[:, -2], equality=system[:, -1] > 0)


def as_constraints(given: Any, variable_count: int) -> list[Constraint]:
    """Check a problem's argument `constraints`, and return it as a list with the linear ones first."""
    if given is None:
        return []
    items = given if isinstance(given, list | tuple) else [given]
    constraints = [_as_constraint(item, variable_count) for item in items]
    constraints.sort(key=lambda constraint: constraint.matrix is None)
    return [replace(each, name=constraint_name(i)) for i, each in enumerate(constraints)]


def _as_constraint(item: Any, variable_count: int) -> Constraint:
    """Check and convert one constraint of the user's, which has no name yet.

    That is a function that must be <= 0, or an object with the attributes of SciPy's
    `NonlinearConstraint` (fun, lb, ub) or `LinearConstraint` (A, lb, ub).
    """
    if not hasattr(item, "lb"):
        if callable(item):
            return at_most_zero("", item)
        raise InputError(
            "A constraint must be a function (feasible where <= 0), a LinearConstraint or a "
            f"NonlinearConstraint, not {item!r}."
        )

    try:
        ends = [np.ravel(end).astype(float) for end in (item.lb, item.ub)]
        low, high = np.broadcast_arrays(*ends)
    except (TypeError, ValueError):
        raise InputError("A constraint's lb and ub must be numbers, and equally many.") from None
    keep_feasible = np.ravel(getattr(item, "keep_feasible", False))
    if keep_feasible.dtype.kind not in "bi":
        raise InputError(f"keep_feasible must be true or false, not {item.keep_feasible!r}.")
    if not ((low <= high) & (low < np.inf) & (high > -np.inf)).all():
        raise InputError(f"A constraint needs lb <= ub, but has lb={item.lb!r}, ub={item.ub!r}.")

    if hasattr(item, "fun"):
        if not callable(item.fun):
            raise InputError(f"A constraint's fun must be a function, not {item.fun!r}.")
        jacobian = getattr(item, "jac", None)  # SciPy's default is the text "2-point"
        jacobian = jacobian if callable(jacobian) else None
        return Constraint("", low, high, item.fun, jacobian=jacobian, keep_feasible=keep_feasible)

    if not hasattr(item, "A"):
        raise InputError("Bounds on the variables belong in `bounds`, not in `constraints`.")
    matrix = _as_matrix(item.A)
    row_count, column_count = matrix.shape
    if low.size not in (1, row_count):
        raise InputError(f"A linear constraint has {row_count} rows, but {low.size} lb and ub.")
    if column_count != variable_count:
        raise InputError(
            f"A LinearConstraint has {column_count} columns, but there are {variable_count} variables."
        )
    return Constraint("", low, high, matrix=matrix, keep_feasible=keep_feasible)


def _as_matrix(given: Any) -> Array:
    """Return a linear constraint's A, which may be sparse or one row, as a 2-D array of floats."""
    dense = given.toarray() if hasattr(given, "toarray") else given
    is_numeric = isinstance(dense, np.ndarray) and dense.dtype.kind in "fiub" and dense.ndim <= 2
    if is_numeric and np.isfinite(dense).all():
        # looking at each of a million entries would take seconds
        return np.atleast_2d(dense).astype(float)
    matrix = np.atleast_2d(np.array(dense, object))
    is_finite = all(
        isinstance(entry, Real | np.bool_) and np.isfinite(float(entry)) for entry in matrix.flat
    )
    if matrix.ndim > 2 or not is_finite:
        raise InputError(f"A linear constraint's A must be rows of finite numbers, not {given!r}.")
    return matrix.astype(float)


def is_residue(excess: Array, limit: float, x: Array) -> Array:
    """Tell for each of the (m, n) points x whether its excess over `limit` is only a rounding error.

    Discrete values often meet a limit exactly, as 0.1 + 0.2 <= 0.3 does, but for rounding. A limit
    other than 0 gives the scale of that. With a limit of 0 the user's function has subtracted it
    already. The excess must then be tiny against the size of x, and have the few significant bits
    that cancellation leaves.
    """
    if limit:
        return np.abs(excess) <= ROUNDING * abs(limit)
    with np.errstate(invalid="ignore"):
        mantissas, _ = np.frexp(excess)
        has_few_bits = (mantissas * 2**RESIDUE_BITS) % 1 == 0
    size_of_sum = np.minimum(np.abs(x).sum(axis=1), LARGEST_SUM)
    return np.asarray(has_few_bits & (np.abs(excess) <= SLACK * size_of_sum))
