"""The forms a constraint may come in, reduced to columns that must be <= 0 or == 0."""

from collections.abc import Callable
from dataclasses import dataclass
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from moidist.errors import InputError
from moidist.space.columns import Array
from moidist.space.domain import Domain
from moidist.space.region import ROUNDING, SLACK, Region
from moidist.table.table import Key

RESIDUE_BITS = 5  # a difference of two rounded sums has few; a value that is merely small has 53
LARGEST_SUM = 1e3  # caps the size assumed for such sums, so that no residue exceeds SLACK * this

RETURNED_CONSTRAINTS = "<Evaluation.constraints>"  # their name as an output


def constraint_name(i: int) -> str:
    """Return the name, as an output, of the values of the problem's constraint number i."""
    return f"<constraints[{i}]>"


class Condition(NamedTuple):
    """One column of the constraints: sign * (output - limit) <= 0, or == 0.

    The output is number `entry` of the table's column `key`.
    """

    key: Key
    entry: int
    sign: int
    limit: float
    equality: bool = False


class Side(NamedTuple):
    """One finite end of a constraint's range: sign * (values[entry] - limit) <= 0, or == 0."""

    entry: int
    sign: int
    limit: float
    equality: bool


@dataclass
class Constraint:
    """A constraint low <= function(x) <= high, or a linear one low <= matrix @ x <= high."""

    function: Callable[[Array], Any] | None
    matrix: Array | None
    low: Array
    high: Array
    keep_feasible: Array | bool = False  # for each value: the model must not be called beyond it
    jacobian: Callable[[Array], Any] | None = None  # of the function

    def sides(self, count: int) -> list[Side]:
        """Return the one-sided conditions that make up this constraint, if it has `count` values.

        All finite upper ends come first, then the lower ones. An equality is one upper end.
        """
        if count and self.low.size not in (1, count):
            raise InputError(
                f"A constraint returned {count} values, but its lb and ub have {self.low.size}."
            )
        lows = np.resize(self.low, count).tolist()
        highs = np.resize(self.high, count).tolist()
        upper_sides = []
        lower_sides = []
        for entry, (low, high) in enumerate(zip(lows, highs, strict=True)):
            if high < np.inf:
                upper_sides.append(Side(entry, 1, high, equality=low == high))
            if -np.inf < low < high:
                lower_sides.append(Side(entry, -1, low, equality=False))
        return upper_sides + lower_sides

    def values(self, columns: Array, count: int) -> Array:
        """Recover this constraint's (m, count) values from the (m, sides) excess over its sides.

        A value that has no finite limit has no column, and is returned as 0.
        """
        values = np.zeros((len(columns), count))
        for excess, side in zip(columns.T, self.sides(count), strict=True):
            values[:, side.entry] = side.limit + side.sign * excess
        return values


def region_of(domain: Domain, constraints: list[Constraint]) -> Region:
    """Gather the linear constraints into one system, matrix @ x <= limits (or ==).

    It has a row for each of their sides. Those rows are also the first columns of the constraints.
    """
    rows = []
    for constraint in constraints:
        if constraint.matrix is None:
            continue
        for side in constraint.sides(len(constraint.matrix)):
            weights = side.sign * constraint.matrix[side.entry]
            rows.append([*weights, side.sign * side.limit, side.equality])
    system = np.array(rows, float).reshape(-1, len(domain.names) + 2)
    return Region(domain, matrix=system[:, :-2], limits=system[:, -2], equality=system[:, -1] > 0)


def as_constraints(given: Any, variable_count: int) -> list[Constraint]:
    """Check a problem's argument `constraints`, and return it as a list with the linear ones first."""
    if given is None:
        return []
    items = given if isinstance(given, list | tuple) else [given]
    constraints = [_as_constraint(item, variable_count) for item in items]
    return sorted(constraints, key=lambda constraint: constraint.matrix is None)


def _as_constraint(item: Any, variable_count: int) -> Constraint:
    """Check and convert one constraint of the user's.

    That is a function that must be <= 0, or an object with the attributes of SciPy's
    `NonlinearConstraint` (fun, lb, ub) or `LinearConstraint` (A, lb, ub).
    """
    if not hasattr(item, "lb"):
        if callable(item):
            return Constraint(item, None, low=np.array([-np.inf]), high=np.zeros(1))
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
        return Constraint(item.fun, None, low, high, keep_feasible, jacobian)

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
    return Constraint(None, matrix, low, high, keep_feasible)


def _as_matrix(given: Any) -> Array:
    """Return a linear constraint's A, which may be sparse or one row, as a 2-D array of floats."""
    dense = given.toarray() if hasattr(given, "toarray") else given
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
