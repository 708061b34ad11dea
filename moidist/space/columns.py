"""Columns of equal length that are indexed and joined together."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


@dataclass
class Columns:
    """The base of dataclasses whose fields are arrays with one row per item."""

    def columns(self) -> dict[str, Array]:
        """Return the columns by name."""
        return dict(vars(self))

    def arrays(self) -> list[Array]:
        """Return the columns in the order of the fields."""
        return list(vars(self).values())

    def map(self, change: Callable[[Array], Array]) -> Self:
        """Return a table of the same kind, with `change` applied to every column."""
        return type(self)(*map(change, vars(self).values()))

    def __len__(self) -> int:
        first_column = next(iter(vars(self).values()))
        return len(first_column)

    def __getitem__(self, rows: Any) -> Self:
        """Return the rows that a slice, a mask or an array of indices selects."""
        if isinstance(rows, slice):
            return self.map(lambda column: column[rows])
        # `take` is several times faster than indexing where rows are short.
        if rows.dtype == bool:
            rows = np.flatnonzero(rows)
        return self.map(lambda column: column.take(rows, axis=0))

    def __setitem__(self, rows: Array, other: Self) -> None:
        for column, values in zip(self.arrays(), other.arrays(), strict=True):
            column[rows] = values

    @classmethod
    def combined(cls, tables: Iterable[Self], combine: Callable[[Any], Array]) -> Self:
        """Return the table whose every column is `combine` of that column of all the tables."""
        columns_of_each = [table.arrays() for table in tables]
        return cls(*map(combine, zip(*columns_of_each, strict=True)))

    @classmethod
    def join(cls, tables: Iterable[Self]) -> Self:
        """Return the rows of all tables, in order. Empty ones need not know their columns' widths."""
        tables = list(tables)
        filled = [table for table in tables if len(table)] or tables[-1:]
        if len(filled) == 1:
            return filled[0]
        return cls.combined(filled, np.concatenate)
