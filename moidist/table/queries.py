"""What the model is asked: a point, and the conditions under which it is evaluated there.

A query identifies an evaluation everywhere: in the ledger, among the pending points and in the store.
Each condition is a whole number, and 0 is its plain value. To add one, give `Query`, `Queries` and
`Table` a field of its name.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from moidist.space.columns import Array, Columns
from moidist.space.points import distinct


class Query(NamedTuple):
    """One row of `Queries`, as a value that can be compared and hashed."""

    x: tuple[float, ...]
    version: int = 0
    fidelity: int = 0
    scenario: int = 0


CONDITIONS = Query._fields[1:]


@dataclass
class Queries(Columns):
    """A batch of m queries. It is indexed and joined by rows."""

    x: Array  # (m, n) in the user's units, fixed variables included
    version: Array  # (m,) of the reduced model that answers; 0 for any other model
    fidelity: Array  # (m,) 0 is the finest
    scenario: Array  # (m,) its number; 0 if there are none, and for a design as a whole

    @classmethod
    def at(cls, x: Array, **conditions: Array | int) -> Self:
        """Return queries at the (m, n) points x. Each condition is one number, or m, or left at 0."""
        numbers = dict.fromkeys(CONDITIONS, 0) | conditions
        columns = {name: np.full(len(x), number, np.int32) for name, number in numbers.items()}
        return cls(x, **columns)

    @classmethod
    def of(cls, queries: Iterable[Query], n: int) -> Self:
        """Gather single queries, each at a point of n variables, into a batch."""
        listed = list(queries)
        x = np.array([query.x for query in listed], float).reshape(len(listed), n)
        conditions = {
            name: np.array([getattr(query, name) for query in listed]) for name in CONDITIONS
        }
        return cls.at(x, **conditions)

    def __iter__(self) -> Iterator[Query]:
        columns = [column.tolist() for column in self.arrays()]
        for point, *conditions in zip(*columns, strict=True):
            yield Query(tuple(point), *conditions)

    def conditions(self) -> dict[str, Array]:
        """Return the (m,) column of each condition by its name."""
        return {name: getattr(self, name) for name in CONDITIONS}

    def with_version(self, version: int) -> Self:
        """Return the same queries, put to this version of a reduced model."""
        return replace(self, version=np.full(len(self), version, np.int32))

    def as_numbers(self) -> Array:
        """Return an array with a row for each query: its point, and then its conditions."""
        return np.column_stack(self.arrays())

    def identities(self) -> list[bytes]:
        """Return a hashable key for each query. Keys are equal where point and conditions are."""
        return point_keys(self.as_numbers())

    def distinct(self) -> tuple[Self, Array]:
        """Return the distinct queries, and for each of the m its place among them.

        They come in the order of a hash, which scatters neighbours.
        """
        varying = [column for column in self.conditions().values() if (column != column[:1]).any()]
        numbers = np.column_stack([self.x, *varying]) if varying else self.x
        distinct_numbers, places = distinct(numbers)
        rows = np.empty(len(distinct_numbers), np.intp)
        rows[places] = np.arange(len(self))
        return self[rows], places

    def shared_conditions(self) -> Query:
        """Return a query without a point, with the conditions that all of these have."""
        return Query((), *(int(column.max(initial=0)) for column in self.conditions().values()))

    def count_like_first(self) -> int:
        """Count the queries at the front that have the same conditions as the first."""
        differs = np.zeros(len(self), bool)
        for column in self.conditions().values():
            differs |= column != column[:1]
        return int(differs.argmax()) if differs.any() else len(self)


def point_keys(x: Array) -> list[bytes]:
    """Return a hashable key for each of the (m, n) points: the exact bytes of its coordinates."""
    coordinates = (x + 0.0).ravel()  # adding 0.0 turns -0.0 into 0.0
    bytes_per_point = 8 * x.shape[1]
    return coordinates.view(f"V{bytes_per_point}").tolist()
