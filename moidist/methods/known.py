"""A study's evaluations, as a method may look them up."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from moidist.formulas.by_design import runs_of
from moidist.formulas.formulas import Formulas
from moidist.space.columns import Array
from moidist.table.queries import Queries
from moidist.table.table import Table


class Known(ABC):
    """A study's evaluations so far.

    Wherever queries are taken, plain (m, n) points will do. They stand for the model as it is now:
    its finest fidelity and, if it is a reduced model, its latest version.
    """

    formulas: Formulas
    version = 0  # the latest, of a reduced model
    revision = 0  # it rises whenever the table changes

    @property
    @abstractmethod
    def table(self) -> Table:
        """All evaluations, with one row for each query that has been put."""

    @abstractmethod
    def find(self, queries: Queries | Array) -> Array:
        """Return each query's row in `table`, or -1 if it has none."""

    def as_queries(self, queries: Queries | Array) -> Queries:
        """Return queries as they are, and plain points as the queries that they stand for."""
        if isinstance(queries, Queries):
            return queries
        return Queries.at(queries, version=self.version)

    def rows_at(self, queries: Queries | Array) -> Table:
        """Return a new table with a row for each query, which is blank if it was never evaluated."""
        queries = self.as_queries(queries)
        rows = self.find(queries)
        found = Table.asked(queries)
        found[np.flatnonzero(rows >= 0)] = self.table[rows[rows >= 0]]
        return found

    def is_settled(self, queries: Queries | Array) -> Array:
        """Return the mask of the queries that have an answer, or a failure that counts."""
        # A query that is not in the table has the row -1, and so gets the appended False.
        return np.asarray(np.r_[self.table.settled, False][self.find(queries)])

    def missing_runs(self, designs: Queries) -> Queries:
        """Return the runs of these designs, one for each scenario, that have no outcome yet."""
        runs = runs_of(designs, self.formulas.scenarios.runs_per_design)
        return runs[~self.is_settled(runs)]


class Listed(Known):
    """Evaluations that no longer change."""

    def __init__(self, formulas: Formulas, table: Table) -> None:
        self.formulas = formulas
        self._table = table
        self._rows = {identity: row for row, identity in enumerate(table.identities())}

    @property
    def table(self) -> Table:
        return self._table

    def find(self, queries: Queries | Array) -> Array:
        identities = self.as_queries(queries).identities()
        return np.array([self._rows.get(identity, -1) for identity in identities], int)


class KnownDesigns(Known):
    """The runs of a study with scenarios or tolerances, as the designs that they amount to."""

    def __init__(
        self, runs: Known, formulas: Callable[[], Formulas], gather: Callable[[Table], Table]
    ) -> None:
        """`formulas` gives those for designs, up to date, and `gather` their table from that of runs."""
        self._gather = gather
        self._runs = runs
        self._formulas = formulas
        self._gathered: tuple[int, Listed] | None = None  # with the revision of the runs

    @property
    def formulas(self) -> Formulas:  # type: ignore[override]
        return self._formulas()

    @property
    def table(self) -> Table:
        return self._listed().table

    def find(self, queries: Queries | Array) -> Array:
        return self._listed().find(queries)

    def _listed(self) -> Listed:
        runs = self._runs
        formulas = self.formulas
        if self._gathered is None or self._gathered[0] != runs.revision:
            self._gathered = runs.revision, Listed(formulas, self._gather(runs.table))
        return self._gathered[1]
