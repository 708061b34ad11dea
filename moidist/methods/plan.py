"""The points that a method has chosen, which are written down before anyone evaluates them."""

from dataclasses import dataclass, field

import numpy as np

from moidist.formulas.formulas import Formulas
from moidist.space.columns import Array
from moidist.space.cover import Cover
from moidist.table.queries import Queries, Query

from .gp.observations import Band
from .gp.surrogate.hyperparameters import Calibration
from .known import Known


@dataclass
class Round:
    """A batch, written down before it is evaluated. With the evaluations, it decides the next."""

    queries: Queries
    sloped: bool  # Jacobians are worth paying for
    # What `gp` expected at x and why; None for points that only fill the domain, and in a trace.
    expected: Band | None = None
    calibrations: tuple[Calibration, ...] | None = None
    guide: Cover | None = None  # where to look from this round on, if that was renewed
    known: int = 0  # the observations that it was chosen from
    unseen: list[int] = field(default_factory=list)  # earlier points that were not among those


@dataclass
class Plan:
    """All points that were chosen, numbered through the rounds, and what users did with them."""

    rounds: list[Round] = field(default_factory=list)
    issued: set[int] = field(default_factory=set)  # given to a user to run
    changes: dict[int, Query | None] = field(default_factory=dict)  # rounded, or withdrawn

    def __len__(self) -> int:
        return sum(len(round_.queries) for round_ in self.rounds)

    def as_chosen(self, formulas: Formulas) -> Queries:
        """Return a copy of all rounds' queries, as they were chosen."""
        none = Queries.of([], len(formulas.domain.names))
        return Queries.combined([none, *(round_.queries for round_ in self.rounds)], np.concatenate)

    def as_run(self, formulas: Formulas) -> Queries:
        """Return all rounds' queries as they were run. The point of a withdrawn one is NaN."""
        queries = self.as_chosen(formulas)
        for number, changed in self.changes.items():
            if changed is None:
                queries.x[number] = np.nan
            else:
                queries[np.array([number])] = Queries.of([changed], len(changed.x))
        return queries

    def open_numbers(self, known: Known) -> Array:
        """The numbers of the points that have no outcome, and are not withdrawn."""
        queries = self.as_run(known.formulas)
        is_withdrawn = np.isnan(queries.x[:, 0])
        return np.flatnonzero(~known.is_settled(queries) & ~is_withdrawn)

    def pending(self, known: Known) -> Array:
        """The numbers of the open points that a user was given."""
        numbers = self.open_numbers(known)
        return numbers[np.isin(numbers, list(self.issued))]

    def pending_queries(self, known: Known) -> Queries:
        """Return the `pending` points, as they are being run."""
        return self.as_run(known.formulas)[self.pending(known)]

    def unissued(self, known: Known) -> Array:
        """The numbers of the open points that nobody was given."""
        numbers = self.open_numbers(known)
        return numbers[~np.isin(numbers, list(self.issued))]

    def withdraw_unissued(self, known: Known, but: Queries) -> None:
        """Give up the open points that nobody was given, except those among `but`."""
        kept = set(but)
        planned = list(self.as_run(known.formulas))
        for number in self.unissued(known).tolist():
            if planned[number] not in kept:
                self.changes[number] = None

    def add_pending(self, queries: Queries, known: Known) -> None:
        """Take over queries that a user is running, unless they are settled or withdrawn."""
        numbers: dict[Query, int] = {}
        for planned in (self.as_chosen(known.formulas), self.as_run(known.formulas)):
            numbers |= {query: number for number, query in enumerate(planned)}
        self.issued.update(numbers[query] for query in queries if query in numbers)
        first = len(self)
        self.add_unissued(queries, known)
        self.issued.update(range(first, len(self)))

    def add_unissued(self, queries: Queries, known: Known) -> None:
        """Add a round of those queries that are neither settled nor in the plan, if there are any."""
        planned = {*self.as_chosen(known.formulas), *self.as_run(known.formulas)}
        is_new = np.array([query not in planned for query in queries], bool)
        is_new &= ~known.is_settled(queries)
        if is_new.any():
            # What was unseen stays so, as no round has learnt from it since.
            unseen = self.open_numbers(known).tolist()
            self.rounds.append(Round(queries[is_new], sloped=False, unseen=unseen))

    def numbers(self) -> Array:
        """The number of each point's round."""
        return np.repeat(
            np.arange(len(self.rounds)), [len(round_.queries) for round_ in self.rounds]
        )
