"""Every evaluation as it came. Nothing here is derived from a problem's settings."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import Any, Self

import numpy as np

from moidist.space.columns import Array

from .queries import CONDITIONS, Queries

# The kinds of column, each of which an output may have.
VALUE = "value"
ERROR = "error"
SLOPE = "slope"
SLOPE_ERROR = "slope_error"
Key = tuple[str, str]  # a column's kind and name
Outputs = dict[Key, Array]  # each is (m, width), with NaN for what did not come
# The values of constraints are outputs like any other, under names that no user's output has.
RETURNED_CONSTRAINTS = "<Evaluation.constraints>"

FIDELITY = "fidelity"  # its name as a heading, a placeholder and a keyword
FINAL = 1_000_000  # the strikes of a failure that was told, which no `retries` repeats
STEEPEST = 1e100  # stands for a vertical tangent, such as the square root's at 0
LARGEST_VALUE = 1e250  # slopes reach 2^44 times a value and more, and must stay finite


class FailureKind(IntEnum):
    """The kinds of failure that moidist treats differently. Stores hold these numbers."""

    PLAIN = 0  # the model failed or gave no usable answer, or a user says so; or nothing failed
    NOT_CALLED = 1  # the point was known to be infeasible
    INCOMPLETE = 2  # a user gave only some of the outputs
    FORMULA = 3  # the model answered, but a formula does not fit its outputs
    TIMEOUT = 4
    CRASH = 5  # the model's process or its worker died


def constraint_name(i: int) -> str:
    """Return the name of the output that holds the values of the problem's constraint number i."""
    return f"<constraints[{i}]>"


def is_constraint(name: str) -> bool:
    """Tell whether an output holds the values of a constraint, and so was named by no user."""
    return name == RETURNED_CONSTRAINTS or name.startswith("<constraints[")


def is_usable(values: Array) -> Array:
    """Return the mask of the entries that are neither NaN nor too large to compute with."""
    return np.abs(values) <= LARGEST_VALUE


@dataclass
class Table:
    """Evaluations of the model, one to a row: the point, how it went, and the outputs by key."""

    x: Array  # in the user's units, fixed variables included
    version: Array  # of the reduced model that answered; 0 for any other model
    fidelity: Array  # 0 is the finest
    scenario: Array  # its number; 0 if there are none
    answered: Array  # it has all that the problem needs, except perhaps slopes
    attempts: Array  # calls of the model that this study paid for
    cost: Array  # of those calls, as the problem states it; by default 1 each
    strikes: Array  # failures that count against `retries`
    reason: Array  # the last failure's, or None; it is for people, and decides nothing
    failure_kind: Array  # the last failure's `FailureKind`
    extras: Array  # a dict of the named outputs that have no column, or None
    # A dict of (entries, free variables) arrays by output, or None. They are never written to, so
    # tables share them. Only the objectives' gradients are columns, which `auto` reads in bulk.
    gradients: Array
    outputs: Outputs

    @classmethod
    def blank(cls, x: Array) -> Self:
        """Return a table of the (m, n) points x in which nothing has been evaluated yet."""
        m = len(x)
        return cls(
            x=x,
            version=np.zeros(m, np.int32),
            fidelity=np.zeros(m, np.int32),
            scenario=np.zeros(m, np.int32),
            answered=np.zeros(m, bool),
            attempts=np.zeros(m, np.int32),
            cost=np.zeros(m),
            strikes=np.zeros(m, np.int32),
            reason=np.empty(m, object),
            failure_kind=np.zeros(m, np.int8),
            extras=np.empty(m, object),
            gradients=np.empty(m, object),
            outputs={},
        )

    @classmethod
    def asked(cls, queries: Queries) -> Self:
        """Return a table with a copy of the queries, in which nothing has been evaluated yet."""
        table = cls.blank(queries.x.copy())
        table.set_conditions(queries)
        return table

    @classmethod
    def join(cls, tables: Iterable["Table"]) -> "Table":
        """Return the rows of one or more tables in order, with NaN for outputs that a table lacks."""
        tables = list(tables)
        fields = {
            name: np.concatenate([getattr(table, name) for table in tables])
            for name in tables[0].fields()
        }
        outputs = stacked([table.outputs for table in tables], [len(table) for table in tables])
        return cls(**fields, outputs=outputs)

    def __len__(self) -> int:
        return len(self.x)

    def __getitem__(self, rows: Any) -> "Table":
        """Return some rows: a view for a slice, and a copy for a mask or an array of indices."""
        is_slice = isinstance(rows, slice)
        if not is_slice and rows.dtype == bool:
            rows = np.flatnonzero(rows)

        def selected(column: Array) -> Array:
            """Return one column's rows. `take` is faster than indexing where rows are short."""
            return column[rows] if is_slice else column.take(rows, axis=0)

        fields = {name: selected(column) for name, column in self.fields().items()}
        outputs = {key: selected(column) for key, column in self.outputs.items()}
        return Table(**fields, outputs=outputs)

    def __setitem__(self, rows: Array, other: "Table") -> None:
        """Overwrite these rows with the other table's. Outputs that it lacks become NaN there."""
        for name, column in other.fields().items():
            getattr(self, name)[rows] = column
        for key in self.outputs | other.outputs:
            self.put(key, rows, other.column(key))

    def fields(self) -> dict[str, Array]:
        """Return the table's arrays by their names, all but the outputs."""
        return {name: column for name, column in vars(self).items() if name != "outputs"}

    @property
    def queries(self) -> Queries:
        """What each row was asked: a view of its point and conditions."""
        return Queries(self.x, **{name: getattr(self, name) for name in CONDITIONS})

    def set_conditions(self, queries: Queries) -> None:
        """Give each row the conditions of the query in the same place."""
        for name, column in queries.conditions().items():
            getattr(self, name)[:] = column

    def set_failure(
        self, rows: Any, reason: Array | str | None, kind: Array | FailureKind = FailureKind.PLAIN
    ) -> None:
        """Note why these rows have failed. A `reason` of None takes that back."""
        self.reason[rows] = reason
        self.failure_kind[rows] = kind

    def column(self, key: Key, width: int | None = None) -> Array:
        """Return an output as an (m, width) array, cut off or filled up with NaN.

        By default it is as wide as it is stored, which is 0 if the table lacks it. It is a copy only
        if it had to be filled up.
        """
        column = self.outputs[key] if key in self.outputs else np.empty((len(self), 0))
        return column if width is None else _resized(column, width)

    def block(self, kind: str, names: Sequence[str]) -> Array:
        """Return outputs that are single numbers as a new (m, names) array, with NaN where missing."""
        columns = [self.column((kind, name), 1) for name in names]
        no_columns = np.empty((len(self), 0))  # hstack needs at least one array
        return np.hstack([no_columns, *columns])

    def values(self, name: str, width: int) -> Array:
        """Return the (m, width) values of an output, with NaN where a row has fewer.

        The constraints of an `Evaluation` are a row's last ones. A sheet numbers all constraints
        alike, so its rows may have others in front.
        """
        column = self.column((VALUE, name))
        if name != RETURNED_CONSTRAINTS or column.shape[1] <= width:
            return _resized(column, width)
        lengths = np.count_nonzero(~np.isnan(column), axis=1)
        firsts = np.maximum(lengths - width, 0)
        return np.take_along_axis(column, firsts[:, None] + np.arange(width), axis=1)

    def bounds(self, key: Key, width: int, stated: float) -> Array:
        """Return (m, width) error bounds: those in the column `key`, or else the `stated` one.

        An answer may give one bound for a whole array, which then stands in its first entry.
        """
        reported = self.column(key, width)
        reported = np.where(np.isnan(reported), reported[:, :1], reported)
        return np.where(np.isnan(reported), stated, reported)

    def gradient(self, name: str, entries: int, n: int) -> Array:
        """Return an output's (m, entries, n) gradients, with NaN where they did not come."""
        gradients = np.full((len(self), entries, n), np.nan)
        if entries == 1:
            gradients[:, 0] = self.column((SLOPE, name), n)
        for row in np.flatnonzero(self.gradients):
            gradient = self.gradients[row].get(name)
            if gradient is not None and gradient.shape == (entries, n):
                gradients[row] = gradient
        return gradients

    def has_gradient(self, name: str, rows: Array) -> Array:
        """Tell for each of the numbered rows whether a gradient of this output came with it."""
        has_gradient = np.zeros(len(rows), bool)
        if self.column((SLOPE, name)).shape[1]:
            has_gradient = ~np.isnan(self.outputs[SLOPE, name][rows, 0])
        for i in np.flatnonzero(self.gradients[rows]):
            has_gradient[i] |= name in self.gradients[rows[i]]
        return has_gradient

    def put(self, key: Key, rows: Any, values: Array) -> None:
        """Write (rows, width) values into an output, which is created or widened with NaN as needed."""
        width = max(self.column(key).shape[1], values.shape[1])
        self.outputs[key] = self.column(key, width)
        self.outputs[key][rows] = _resized(values, width)

    @property
    def has_any_gradient(self) -> Array:
        """The mask of the rows with the gradient of at least one output."""
        has_any = self.gradients.astype(bool)
        for (kind, _), column in self.outputs.items():
            if kind == SLOPE:
                has_any |= ~np.isnan(column).all(axis=1)
        return has_any

    @property
    def finest(self) -> "Table":
        """The rows of the finest fidelity; the table itself if it has no others."""
        return self[self.fidelity == 0] if self.fidelity.any() else self

    @property
    def uncalled(self) -> Array:
        """The mask of the points that were known to be infeasible, so the model was not called."""
        return np.asarray(self.failure_kind == FailureKind.NOT_CALLED)

    @property
    def incomplete(self) -> Array:
        """The mask of the rows told with only some outputs, which are neither designs nor failures."""
        return np.asarray(self.failure_kind == FailureKind.INCOMPLETE)

    @property
    def settled(self) -> Array:
        """The mask of the rows that have an answer, or a failure that counts against `retries`."""
        return np.asarray(self.answered | (self.strikes > 0))

    def identities(self) -> list[bytes]:
        """Return a key for each row, which is equal where their queries are."""
        return self.queries.identities()

    def latest(self) -> "Table":
        """Return the last row of each evaluation, in the order in which the evaluations first occur."""
        last_rows = {identity: row for row, identity in enumerate(self.identities())}
        if len(last_rows) == len(self):
            return self
        return self[np.array(list(last_rows.values()))]

    def named(self, without: Sequence[str]) -> list[dict[str, Any]]:
        """Return for each row its extras and its outputs' values by name, as plain Python data.

        The outputs named in `without` are left out. So are the constraints', and any
        that is all NaN in that row.
        """
        rows: list[dict[str, Any]] = [dict(extras or {}) for extras in self.extras]
        for (kind, name), column in self.outputs.items():
            if kind != VALUE or name in without or is_constraint(name):
                continue
            is_scalar = column.shape[1] == 1
            values = column[:, 0].tolist() if is_scalar else column.tolist()
            for row in np.flatnonzero(~np.isnan(column).all(axis=1)):
                rows[row][name] = values[row]
        return rows


def stacked(parts: Sequence[Outputs], lengths: Sequence[int]) -> Outputs:
    """Stack several sets of outputs, of `lengths` rows each, one below the other.

    Where a part lacks a column, or has a narrower one, it is filled up with NaN.
    """
    if len(parts) == 1:
        return dict(parts[0])
    outputs = {}
    for key in dict.fromkeys(key for part in parts for key in part):
        try:
            outputs[key] = np.concatenate([part[key] for part in parts])
        except (KeyError, ValueError):  # some lack it, or are narrower
            columns = [
                part.get(key, np.empty((length, 0)))
                for part, length in zip(parts, lengths, strict=True)
            ]
            width = max(column.shape[1] for column in columns)
            outputs[key] = np.concatenate([_resized(column, width) for column in columns])
    return outputs


def after_last_blank(block: Array) -> Array:
    """Return the entries of each row that follow its last NaN, moved to the front and filled up."""
    width = block.shape[1]
    firsts = np.where(np.isnan(block), np.arange(1, width + 1), 0).max(axis=1, initial=0)
    filled_up = _resized(block, 2 * width)
    return np.take_along_axis(filled_up, firsts[:, None] + np.arange(width), axis=1)


def padded(rows: Sequence[Array | None]) -> Array:
    """Stack flat arrays as the rows of one, filling up with NaN those that are short or None."""
    width = max((len(row) for row in rows if row is not None), default=0)
    column = np.full((len(rows), width), np.nan)
    for i, row in enumerate(rows):
        if row is not None:
            column[i, : len(row)] = row
    return column


def _resized(column: Array, width: int) -> Array:
    """Return a 2-D array with this width: itself, a view of its first entries, or a copy with NaN."""
    if column.shape[1] == width:
        return column
    if column.shape[1] > width:
        return column[:, :width]
    wider = np.full((len(column), width), np.nan)
    wider[:, : column.shape[1]] = column
    return wider
