"""Every evaluation of the study, by its point, so that none is paid for twice."""

import re
import time
from collections import Counter
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import repeat

import numpy as np

from moidist.formulas.formulas import Formulas
from moidist.formulas.samples import Samples, Traits
from moidist.methods.known import Known
from moidist.models.calling.batch import Batch
from moidist.models.calling.call import Need
from moidist.space.columns import Array
from moidist.table.queries import Queries
from moidist.table.table import ERROR, FINAL, INCOMPLETE, SLOPE_ERROR, Table

SAVE_AFTER = 0.5  # seconds that finished work may wait before it is written
LONGEST_BACKLOG = 5.0  # seconds behind a write that hangs; then no more is started
REPEATABLE = 2  # points that failed twice; where one call in ten crashes, 1% of runs see that first


class Ledger(Known):
    """Owns the table of evaluations, and knows which rows are not in the store yet."""

    def __init__(
        self, formulas: Formulas, retries: int | None, write: Callable[[Table], None] | None
    ) -> None:
        self.formulas, self._retries, self._write = formulas, retries, write
        self.recorded = self.unrecorded = 0  # evaluations; some are too cheap to record, or repeats
        self._spent = 0.0
        self.version = 0  # a surrogate's earlier answers are not its present ones
        self.repeatable: set[str] = set()  # kinds of failure that have proved repeatable
        self._table = Table.blank(np.zeros((1, len(formulas.domain.names))))
        self._rows: dict[bytes, int] = {}
        self._unsaved: list[Array] = []
        self._unsaved_since = self._unsaved_seconds = self._saved_at = 0.0
        self._writing: Future[None] | None = None
        self._being_written: list[Array] = []

    @property
    def table(self) -> Table:
        return self._table[: len(self._rows)]

    @property
    def paid(self) -> int:
        return self.recorded + self.unrecorded

    @property
    def spent(self) -> float:
        """In the units of the fidelities' costs."""
        return self._spent + self.unrecorded * float(self.formulas.costs[0])

    def find(self, queries: Queries | Array) -> Array:
        identities = self.as_queries(queries).identities()
        return np.fromiter(map(self._rows.get, identities, repeat(-1)), np.intp, len(identities))

    def lacks(self, rows: Array, jacobian: Array) -> tuple[Array, Array]:
        """Which rows have no values, and which have values but not the Jacobian wanted."""
        no_values, traits = (rows < 0) | ~self._table.answered[rows], self.formulas.traits
        if not (traits and traits.has_jacobian):
            return no_values, np.zeros(len(rows), bool)
        return no_values, jacobian & ~no_values & ~self.formulas.has_jacobian(self._table, rows)

    def given_up(self, rows: Array) -> Array:
        """A failure is not worth another try beyond a constraint, nor before any success."""
        retries = 1 if self._retries is None else self._retries
        strikes = np.where(rows >= 0, self._table.strikes[rows], 0)
        spent = strikes > retries * self.formulas.is_confirmed
        if len(failed := np.flatnonzero((rows >= 0) & ~self._table.answered[rows] & ~spent)):
            spent[failed] = self.formulas.violation(self._table[rows[failed]]) > 0
            for i in failed[strikes[failed] > 0] if self.repeatable else ():
                spent[i] |= _kind(self._table.reason[rows[i]]) in self.repeatable
        return np.asarray(spent & (self._table.reason[rows] != INCOMPLETE))

    def has_failed(self, queries: Queries) -> Array:
        rows = self.find(queries)
        return (rows >= 0) & (self._table.strikes[rows] > 0)

    def samples(self, rows: Array, jacobian: Array) -> Samples:
        """With objectives to minimise. A point has failed if it lacks anything that was asked."""
        samples = self.formulas.minimised(self._table[rows])
        failed = np.logical_or(*self.lacks(rows, jacobian))
        if failed.any():
            samples.f[failed] = samples.constraints[rows < 0] = np.nan
        return samples

    def sound_point(self) -> Array:
        """(1, n) where the model has answered; (0, n) if nowhere."""
        return self.table.x[np.flatnonzero(self.table.answered & (self.table.fidelity == 0))[-1:]]

    def note(self, batch: Batch, need: Need) -> None:
        new = batch.table
        rows, table = self._rows_for(new), self._table
        table.strikes[rows[table.reason[rows] == INCOMPLETE]] = 0
        if need == Need.JACOBIAN:
            for key, column in new.outputs.items():
                if key[0] == SLOPE_ERROR:
                    column = np.fmax(column, table.bounds(key, column.shape[1], np.nan)[rows])
                table.put(key, rows, column)
            table.gradients[rows] = new.gradients
        else:
            self._replace(rows, new, new.answered | ~table.answered[rows])
            self._charge(rows, new)
        table.reason[rows] = new.reason
        table.strikes[rows[batch.troubled]] += not batch.collective
        self._changed(rows, batch.seconds)
        if (table.strikes[rows[batch.troubled]] > 1).any():
            self._find_sure_failures()

    def restore(self, stored: Table) -> None:
        """Take in what is already in this study's store."""
        rows = self._rows_for(stored)
        self._table[rows] = stored
        self.recorded += int(stored.attempts.sum())
        self._spent += float(stored.attempts @ self.formulas.costs[stored.fidelity])
        self._find_sure_failures()

    def adopt(self, new: Table, told: bool = False) -> Table:
        """Take in evaluations from elsewhere, and return those that were news.

        An answer replaces a failure. One that is `told` is this study's own, and replaces any.
        """
        rows = self._rows_for(new)
        has_outputs = new.answered | new.incomplete
        replaces = ~self._table.answered[rows] & (new.answered | ~self._table.incomplete[rows])
        news = np.where(has_outputs, told | replaces, ~self._table.settled[rows])
        rows, new = rows[news], new[news]
        self._replace(rows, new, slice(None))
        self._table.strikes[rows], self._table.reason[rows] = new.strikes, new.reason
        if told:
            new.attempts[:] = self._table.attempts[rows] == 0
            self._charge(rows, new)
        self._changed(rows, 0.0)
        self._find_sure_failures()
        return new

    def confirm(self, traits: Traits, first: Table) -> int:
        """The model's first answer shows what a row must have. Returns how many rows lack that."""
        self.formulas.traits, table = traits, self.table
        complete, stated = self.formulas.is_complete(table), self.formulas.value_error
        names = self.formulas.objective_names
        if stated is not None and (first.block(ERROR, names)[first.answered] > stated).any():
            complete &= ~np.isnan(table.block(ERROR, names)).any(axis=1)
        rows = np.flatnonzero(table.answered & ~complete)
        table.answered[rows] = False
        self._changed(rows, 0.0)
        return len(rows)

    def change_lengths(self, traits: Traits) -> None:
        """Adopt other lengths for the array outputs. The answers so far become failures."""
        self.formulas.traits = traits
        table = self.table
        rows = np.flatnonzero(table.answered & (table.fidelity == 0))
        table.answered[rows] = False
        table.reason[rows] = "An array has another length here than at most points."
        table.strikes[rows] = 1
        self._changed(rows, 0.0)

    def reset_failures(self, x: Array | None = None, told: bool = True) -> None:
        """Let these failed points, or all, be tried afresh; those that were `told`, too."""
        strikes = self.table.strikes
        rows = np.flatnonzero(strikes * (told | (strikes < FINAL))) if x is None else self.find(x)
        self._table.strikes[rows] = 0
        self.repeatable.clear()
        self._changed(rows, 0.0)

    def save_if_due(self, in_background: bool = False) -> None:
        """In the background, a slow disk holds up no slot."""
        waited = time.monotonic() - self._unsaved_since if self._unsaved else 0.0
        if self._writing and not self._writing.done() and waited < LONGEST_BACKLOG:
            return
        self._finish_writing()
        if in_background and time.monotonic() - self._saved_at < SAVE_AFTER:
            return
        if self._unsaved and max(waited, self._unsaved_seconds) >= SAVE_AFTER:
            self.save(in_background)

    def save(self, in_background: bool = False) -> None:
        self._finish_writing()
        if self._unsaved and self._write is not None:
            table = self._table[np.unique(np.concatenate(self._unsaved))]
            self._saved_at = time.monotonic()
            if in_background:
                pool = ThreadPoolExecutor(1)
                self._writing, self._being_written = (
                    pool.submit(self._write, table),
                    self._unsaved,
                )
                pool.shutdown(wait=False)
            else:
                self._write(table)
        self._unsaved, self._unsaved_seconds = [], 0.0

    def _find_sure_failures(self) -> None:
        """Unless `retries` is given, or a second try has ever helped."""
        table = self.table
        # Rows that are reused have cost this study no attempt; those that are told, one.
        repeated = (table.attempts != 1) & (table.strikes > 0) & (table.strikes < FINAL)
        if self._retries is None and not (table.answered & repeated).any():
            twice = repeated & (table.strikes > 1)
            counts = Counter(map(_kind, table.reason[twice]))
            self.repeatable |= {kind for kind, count in counts.items() if count >= REPEATABLE}

    def _finish_writing(self) -> None:
        if writing := self._writing:
            if writing.exception():
                self._unsaved += self._being_written
            self._writing = None
            writing.result()

    def _changed(self, rows: Array, seconds: float) -> None:
        if self._write is None or not len(rows):
            return
        if not self._unsaved:
            self._unsaved_since = time.monotonic()
        self._unsaved.append(rows)
        # One slow evaluation is saved at once; many parallel ones must not cost a write each.
        self._unsaved_seconds = max(self._unsaved_seconds, seconds)

    def _replace(self, rows: Array, new: Table, chosen: Array | slice) -> None:
        rows, new, table = rows[chosen], new[chosen], self._table
        table.answered[rows], table.extras[rows] = new.answered, new.extras
        table.gradients[rows] = new.gradients
        for key in table.outputs | new.outputs:
            table.put(key, rows, new.column(key))

    def _charge(self, rows: Array, new: Table) -> None:
        self._table.attempts[rows] += new.attempts
        self._table.cost[rows] += (costs := new.attempts * self.formulas.costs[new.fidelity])
        self._spent += float(costs.sum())
        self.recorded += int(new.attempts.sum())

    def _rows_for(self, new: Table) -> Array:
        known = self._rows
        rows = np.array([known.setdefault(key, len(known)) for key in new.identities()], np.intp)
        if len(known) > len(self._table):
            more = np.zeros((2 * len(known) - len(self._table), new.x.shape[1]))
            self._table = Table.join([self._table, Table.blank(more)])
        self._table.queries[rows] = new.queries
        return rows


def _kind(reason: str | None) -> str:
    """An exception's type, or how the message begins."""
    return re.split(r"[:\n]|\. |\d+\.\d", reason or "", maxsplit=1)[0]
