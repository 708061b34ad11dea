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


class Condition(NamedTuple):
    """One column of the constraints: sign * (output - limit) <= 0, or == 0."""

    key: Key
    entry: int
    sign: int
    limit: float
    equality: bool = False


@dataclass
class Constraint:
    """low <= function(x) <= high, or low <= matrix @ x <= high."""

    function: Callable[[Array], Any] | None
    matrix: Array | None
    low: Array
    high: Array
    keep_feasible: Array | bool = False  # for each value: the model must not be called beyond it

    def sides(self, count: int) -> list[tuple[int, int, float, bool]]:
        """For so many values: the entry, sign and limit of each column, and if it is an equality."""
        if count and self.low.size not in (1, count):
            raise InputError(
                f"A constraint returned {count} values, but its lb and ub have {self.low.size}."
            )
        ends = list(
            enumerate(
                zip(*(np.resize(e, count).tolist() for e in (self.low, self.high)), strict=True)
            )
        )
        upper = [(i, 1, high, low == high) for i, (low, high) in ends if high < np.inf]
        return upper + [(i, -1, low, False) for i, (low, high) in ends if -np.inf < low < high]

    def values(self, columns: Array, count: int) -> Array:
        """What (m, c) columns were made from, with 0 for a value that has no limit."""
        values = np.zeros((len(columns), count))
        for column, (entry, sign, limit, _) in zip(columns.T, self.sides(count), strict=True):
            values[:, entry] = limit + sign * column
        return values


def region_of(domain: Domain, constraints: list[Constraint]) -> Region:
    """Its rows are the first columns of the constraints."""
    rows = [
        [*(sign * c.matrix[entry]), sign * limit, equality]
        for c in constraints
        if c.matrix is not None
        for entry, sign, limit, equality in c.sides(len(c.matrix))
    ]
    table = np.array(rows, float).reshape(-1, len(domain.names) + 2)
    return Region(domain, table[:, :-2], table[:, -2], table[:, -1] > 0)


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
        ends = (np.ravel(end).astype(float) for end in (item.lb, item.ub))
        low, high = np.broadcast_arrays(*ends)
    except (TypeError, ValueError):
        raise InputError("A constraint's lb and ub must be numbers, and equally many.") from None
    keep = np.ravel(getattr(item, "keep_feasible", False))
    if keep.dtype.kind not in "bi":
        raise InputError(f"keep_feasible must be true or false, not {item.keep_feasible!r}.")
    if not ((low <= high) & (low < np.inf) & (high > -np.inf)).all():
        raise InputError(f"A constraint needs lb <= ub, but has lb={item.lb!r}, ub={item.ub!r}.")
    if hasattr(item, "fun"):
        if not callable(item.fun):
            raise InputError(f"A constraint's fun must be a function, not {item.fun!r}.")
        return Constraint(item.fun, None, low, high, keep)
    if not hasattr(item, "A"):
        raise InputError("Bounds on the variables belong in `bounds`, not in `constraints`.")
    matrix = np.atleast_2d(
        np.array(item.A.toarray() if hasattr(item.A, "toarray") else item.A, object)
    )
    if matrix.ndim > 2 or not all(
        isinstance(v, Real | np.bool_) and np.isfinite(float(v)) for v in matrix.flat
    ):
        raise InputError(f"A linear constraint's A must be rows of finite numbers, not {item.A!r}.")
    if low.size not in (1, len(matrix)):
        raise InputError(f"A linear constraint has {len(matrix)} rows, but {low.size} lb and ub.")
    if matrix.shape[1] != variables:
        raise InputError(
            f"A LinearConstraint has {matrix.shape[1]} columns, but there are {variables} variables."
        )
    return Constraint(None, matrix.astype(float), low, high, keep)


def is_residue(excess: Array, limit: float, x: Array) -> Array:
    """Whether only rounding keeps a sum of discrete values off its limit."""
    if limit:
        return np.abs(excess) <= ROUNDING * abs(limit)
    with np.errstate(invalid="ignore"):
        short = np.frexp(excess)[0] * 2**RESIDUE_BITS % 1 == 0
    return np.asarray(short & (np.abs(excess) <= SLACK * np.minimum(np.abs(x).sum(axis=1), 1e3)))
