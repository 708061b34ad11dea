"""Every evaluation as it came. Nothing here is derived from a problem's settings."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from moidist.space.columns import Array

# The kinds of column. A constraint's is named by its place among the problem's, the rest by output.
VALUE = "value"
ERROR = "error"
SLOPE = "slope"
SLOPE_ERROR = "slope_error"
CONSTRAINT = "constraint"
Key = tuple[str, str]
Outputs = dict[Key, Array]  # each is (m, width), with NaN for what did not come
# An `Evaluation`'s constraints, the last first: a sheet does not say where they begin.
OWN: Key = (CONSTRAINT, "own")

FIDELITY = "fidelity"  # its name as a heading, a placeholder and a keyword
NOT_CALLED = "Not evaluated: a constraint with keep_feasible is violated here, or itself fails"
INCOMPLETE = "Only some of its outputs were given"
FINAL = 1_000_000  # the strikes of a failure that was told, which no `retries` repeats
LARGEST_VALUE = 1e250  # slopes reach 2^44 times a value and more, and must stay finite


def is_usable(values: Array) -> Array:
    return np.abs(values) <= LARGEST_VALUE


@dataclass
class Table:
    x: Array  # in the user's units, fixed variables included
    version: Array  # of the reduced model that answered; 0 for any other model
    fidelity: Array  # 0 is the finest
    answered: Array  # it has all that the problem needs, except perhaps slopes
    attempts: Array  # calls of the model that this study paid for
    cost: Array  # of those calls, as the problem states it; by default 1 each
    strikes: Array  # failures that count against `retries`
    reason: Array  # the last failure's, or None
    extras: Array  # a dict of the named outputs that have no column, or None
    outputs: Outputs

    @classmethod
    def blank(cls, x: Array) -> Self:
        m = len(x)
        version, fidelity, attempts, strikes = np.zeros((4, m), np.int32)
        notes = np.empty(m, object), np.empty(m, object)
        return cls(
            x, version, fidelity, np.zeros(m, bool), attempts, np.zeros(m), strikes, *notes, {}
        )

    @classmethod
    def join(cls, tables: Iterable["Table"]) -> "Table":
        tables = list(tables)
        columns = zip(*(table.fields().values() for table in tables), strict=True)
        outputs = stacked([table.outputs for table in tables], list(map(len, tables)))
        return cls(*map(np.concatenate, columns), outputs)  # type: ignore[call-arg, arg-type]

    def __len__(self) -> int:
        return len(self.x)

    def __getitem__(self, rows: Any) -> "Table":
        """A slice is a view."""
        rows = rows if isinstance(rows, slice) or rows.dtype != bool else np.flatnonzero(rows)

        def part(column: Array) -> Array:
            return column[rows] if isinstance(rows, slice) else column.take(rows, axis=0)

        outputs = {key: part(column) for key, column in self.outputs.items()}
        return Table(*map(part, self.fields().values()), outputs)  # type: ignore[call-arg, arg-type]

    def __setitem__(self, rows: Array, other: "Table") -> None:
        for name, column in other.fields().items():
            getattr(self, name)[rows] = column
        for key in self.outputs | other.outputs:
            self.put(key, rows, other.column(key))

    def fields(self) -> dict[str, Array]:
        """All but the outputs."""
        return {name: column for name, column in vars(self).items() if name != "outputs"}

    def column(self, key: Key, width: int | None = None) -> Array:
        """(m, width), cut or filled up with NaN; by default as wide as it is."""
        found = self.outputs[key] if key in self.outputs else np.empty((len(self), 0))
        return found if width is None else _resized(found, width)

    def block(self, kind: str, names: Sequence[str]) -> Array:
        """(m, names) of outputs that are single numbers."""
        return np.hstack([np.empty((len(self), 0)), *(self.column((kind, n), 1) for n in names)])

    def put(self, key: Key, rows: Any, values: Array) -> None:
        width = max(self.column(key).shape[1], values.shape[1])
        self.outputs[key] = self.column(key, width)
        self.outputs[key][rows] = _resized(values, width)

    @property
    def finest(self) -> "Table":
        return self[self.fidelity == 0] if self.fidelity.any() else self

    @property
    def uncalled(self) -> Array:
        """Where `keep_feasible` spared the model."""
        return np.asarray(self.reason == NOT_CALLED)

    @property
    def incomplete(self) -> Array:
        """Rows that were told with only some outputs. They are neither designs nor failures."""
        return np.asarray(self.reason == INCOMPLETE)

    @property
    def settled(self) -> Array:
        """Where there is an answer, or a failure that counts."""
        return np.asarray(self.answered | (self.strikes > 0))

    def identities(self) -> list[bytes]:
        return point_keys(np.c_[self.x, self.version, self.fidelity])

    def latest(self) -> "Table":
        """One row for each evaluation: a later row supersedes an earlier one."""
        last = {key: row for row, key in enumerate(self.identities())}
        return self if len(last) == len(self) else self[np.array(list(last.values()))]

    def named(self, without: Sequence[str]) -> list[dict[str, Any]]:
        """Each row's outputs as plain data."""
        rows: list[dict[str, Any]] = [{} for _ in self.x]
        for (kind, name), column in self.outputs.items():
            if kind == VALUE and name not in without:
                values = (column[:, 0] if column.shape[1] == 1 else column).tolist()
                for row in np.flatnonzero(~np.isnan(column).all(axis=1)):
                    rows[row][name] = values[row]
        return [(extras or {}) | row for row, extras in zip(rows, self.extras, strict=True)]


def stacked(parts: Sequence[Outputs], lengths: Sequence[int]) -> Outputs:
    """One below the other."""
    if len(parts) == 1:
        return dict(parts[0])
    joined = {}
    for key in {key: None for part in parts for key in part}:
        try:
            joined[key] = np.concatenate([part[key] for part in parts])
        except (KeyError, ValueError):  # some lack it, or are narrower
            width = max(part[key].shape[1] for part in parts if key in part)
            given = (p.get(key, np.empty((m, 0))) for p, m in zip(parts, lengths, strict=True))
            joined[key] = np.concatenate([_resized(column, width) for column in given])
    return joined


def padded(rows: Sequence[Array | None]) -> Array:
    """As one column, with NaN for those that are missing."""
    column = np.full((len(rows), max((len(r) for r in rows if r is not None), default=0)), np.nan)
    for target, row in zip(column, rows, strict=True):
        if row is not None:
            target[: len(row)] = row
    return column


def point_keys(x: Array) -> list[bytes]:
    """A point is identified by the exact bits of its coordinates."""
    return (x + 0.0).ravel().view(f"V{8 * x.shape[1]}").tolist()


def _resized(column: Array, width: int) -> Array:
    if column.shape[1] >= width:
        return column if column.shape[1] == width else column[:, :width]
    wider = np.full((len(column), width), np.nan)
    wider[:, : column.shape[1]] = column
    return wider
