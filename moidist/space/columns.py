"""Columns of equal length that are indexed and joined together."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


@dataclass
class Columns:
    """Base for dataclasses whose fields are arrays with one row per item."""

    def columns(self) -> dict[str, Array]:
        return dict(vars(self))

    def arrays(self) -> list[Array]:
        return list(vars(self).values())

    def map(self, change: Callable[[Array], Array]) -> Self:
        return type(self)(*map(change, vars(self).values()))

    def __len__(self) -> int:
        return len(next(iter(vars(self).values())))

    def __getitem__(self, rows: Any) -> Self:
        if isinstance(rows, slice):
            return self.map(lambda column: column[rows])
        # `take` is several times faster than indexing where rows are short.
        rows = np.flatnonzero(rows) if rows.dtype == bool else rows
        return self.map(lambda column: column.take(rows, axis=0))

    def __setitem__(self, rows: Array, other: Self) -> None:
        for column, values in zip(self.arrays(), other.arrays(), strict=True):
            column[rows] = values

    @classmethod
    def combined(cls, tables: Iterable[Self], combine: Callable[[Any], Array]) -> Self:
        """Column by column."""
        return cls(*map(combine, zip(*(table.arrays() for table in tables), strict=True)))

    @classmethod
    def join(cls, tables: Iterable[Self]) -> Self:
        """All rows, in order. Empty tables need not know the widths of their columns."""
        tables = list(tables)
        filled = [table for table in tables if len(table)] or tables[-1:]
        return filled[0] if len(filled) == 1 else cls.combined(filled, np.concatenate)
