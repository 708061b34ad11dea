"""Every evaluation of the study, by its query, so that none is paid for twice.

Methods that take `rows` accept the -1 that `find` gives for an unknown query.
"""

import re
from collections import Counter
from collections.abc import Callable
from itertools import repeat

import numpy as np

from moidist.formulas.formulas import Formulas
from moidist.formulas.samples import AnswerForm, Samples
from moidist.methods.known import Known
from moidist.models.calling.batch import Batch
from moidist.models.calling.call import Need
from moidist.space.columns import Array
from moidist.table.queries import Queries, point_keys
from moidist.table.table import ERROR, FINAL, SLOPE_ERROR, FailureKind, Table

from .backlog import Backlog

DEFAULT_RETRIES = 1
# A failure is repeatable once so many points have had it twice. Where one call in ten crashes by
# chance, 1% of runs see that before a retry succeeds.
REPEATABLE = 2


class Ledger(Known):
    """Owns the table of evaluations, counts what they cost, and says which are worth another try.

    Attributes:
        recorded: the number of calls of the model that the table accounts for.
        unrecorded: the number of other calls, which were too cheap to record, or were repeats.
        repeatable: the signatures of the failures that a retry has proved not to mend.
    """

    def __init__(
        self, formulas: Formulas, retries: int | None, write: Callable[[Table], None] | None
    ) -> None:
        """`write` appends rows to the store, if there is one."""
        self.formulas = formulas
        self.recorded = 0
        self.unrecorded = 0
        self.repeatable: set[str] = set()
        self._retries = retries
        self._recorded_cost = 0.0
        # It has spare rows at its end, and at least one row, so that -1 is a valid index.
        self._table = Table.blank(np.zeros((1, len(formulas.domain.names))))
        self._row_by_query: dict[bytes, int] = {}
        self._backlog = Backlog(write)

    @property
    def table(self) -> Table:
        return self._table[: len(self._row_by_query)]

    @property
    def paid(self) -> int:
        """The number of calls of the model that this study has paid for."""
        return self.recorded + self.unrecorded

    @property
    def spent(self) -> float:
        """The cost of those calls, in the units of the fidelities' costs."""
        return self._recorded_cost + self.unrecorded * float(self.formulas.costs[0])

    # Looking up

    def find(self, queries: Queries | Array) -> Array:
        identities = self.as_queries(queries).identities()
        rows = map(self._row_by_query.get, identities, repeat(-1))
        return np.fromiter(rows, np.intp, len(identities))

    def lacks(self, rows: Array, jacobian: Array) -> tuple[Array, Array]:
        """Return two masks: the rows without values, and those that lack only a wanted Jacobian."""
        no_values = (rows < 0) | ~self._table.answered[rows]
        answer_form = self.formulas.answer_form
        if not (answer_form and answer_form.has_jacobian):
            return no_values, np.zeros(len(rows), bool)
        return no_values, jacobian & ~no_values & ~self.formulas.has_jacobian(self._table, rows)

    def given_up(self, rows: Array) -> Array:
        """Return the mask of the rows whose failure is not worth another try.

        That is so if it is out of retries, lies beyond a constraint, or has proved repeatable at
        other points. There are no retries until the model has answered somewhere. A row that was
        told with only some outputs is never given up.
        """
        table = self._table
        retries = DEFAULT_RETRIES if self._retries is None else self._retries
        if not self.formulas.is_confirmed:
            retries = 0
        strikes = np.where(rows >= 0, table.strikes[rows], 0)
        is_given_up = strikes > retries
        undecided = np.flatnonzero((rows >= 0) & ~table.answered[rows] & ~is_given_up)
        if len(undecided):
            is_given_up[undecided] = self.formulas.violation(table[rows[undecided]]) > 0
        if self.repeatable:
            for i in undecided[strikes[undecided] > 0]:
                is_given_up[i] |= _signature(table.reason[rows[i]]) in self.repeatable
        return np.asarray(is_given_up & (table.failure_kind[rows] != FailureKind.INCOMPLETE))

    def has_failed(self, queries: Queries) -> Array:
        """Return the mask of the queries that have failed at least once."""
        rows = self.find(queries)
        return (rows >= 0) & (self._table.strikes[rows] > 0)

    def samples(self, rows: Array, jacobian: Array) -> Samples:
        """Return rows with objectives to minimise. One that lacks a wanted Jacobian reads as failed."""
        samples = self.formulas.minimised(self._table[rows])
        no_values, no_jacobian = self.lacks(rows, jacobian)
        failed = no_values | no_jacobian
        if failed.any():
            samples.f[failed] = np.nan
            samples.constraints[rows < 0] = np.nan
        return samples

    def sound_point(self) -> Array:
        """Return the last point at which the finest model has answered: (1, n), or (0, n) if none."""
        table = self.table
        is_sound = table.answered & (table.fidelity == 0) & (table.scenario == 0)
        return table.x[np.flatnonzero(is_sound)[-1:]]

    # Entering

    def note(self, batch: Batch, need: Need) -> None:
        """Enter a batch of this run's own evaluations, for which this was the `need`."""
        new = batch.table
        rows = self._rows_for(new)
        table = self._table
        was_incomplete = table.failure_kind[rows] == FailureKind.INCOMPLETE
        table.strikes[rows[was_incomplete]] = 0
        if need == Need.JACOBIAN:
            self._add_jacobians(rows, new)
        else:
            # A failure leaves an earlier answer in place, which it was only to give a Jacobian.
            replaces = new.answered | ~table.answered[rows]
            self._replace_outputs(rows[replaces], new[replaces])
            self._charge(rows, new)
        table.set_failure(rows, new.reason, new.failure_kind)
        failed_rows = rows[batch.troubled]
        if not batch.collective:
            table.strikes[failed_rows] += 1
        self._mark_changed(rows, batch.seconds)
        if (table.strikes[failed_rows] > 1).any():
            self._find_repeatable_failures()

    def restore(self, stored: Table) -> None:
        """Enter what is already in this study's store."""
        rows = self._rows_for(stored)
        self._table[rows] = stored
        self.revision += 1
        self.recorded += int(stored.attempts.sum())
        self._recorded_cost += float(stored.attempts @ self.formulas.costs[stored.fidelity])
        self._find_repeatable_failures()

    def adopt(self, new: Table, told: bool = False) -> Table:
        """Enter evaluations from elsewhere, and return those that were news.

        An answer replaces anything but an answer, and some of the outputs replace a failure. A
        failure is news only where nothing is settled. Outputs that are `told` are this study's own:
        they replace any others, and count as one evaluation.
        """
        rows = self._rows_for(new)
        table = self._table
        has_outputs = new.answered | new.incomplete
        says_more = ~table.answered[rows] & (new.answered | ~table.incomplete[rows])
        is_news = np.where(has_outputs, told | says_more, ~table.settled[rows])
        rows = rows[is_news]
        news = new[is_news]
        self._replace_outputs(rows, news)
        table.strikes[rows] = news.strikes
        table.set_failure(rows, news.reason, news.failure_kind)
        if told:
            news.attempts[:] = np.where(table.attempts[rows] == 0, 1, 0)
            self._charge(rows, news)
        self._mark_changed(rows)
        self._find_repeatable_failures()
        return news

    def confirm(self, answer_form: AnswerForm, first: Table) -> int:
        """Adopt the form of the model's `first` answer, and reopen the rows that have less in them.

        Returns how many rows that is.
        """
        formulas = self.formulas
        formulas.answer_form = answer_form
        table = self.table
        is_complete = formulas.is_complete(table)
        names = formulas.objective_names
        reported_errors = first.block(ERROR, names)[first.answered]
        if formulas.value_error is not None and (reported_errors > formulas.value_error).any():
            # The stated bound does not cover this model, so each row needs its own.
            is_complete &= ~np.isnan(table.block(ERROR, names)).any(axis=1)
        rows = np.flatnonzero(table.answered & ~is_complete)
        table.answered[rows] = False
        self._mark_changed(rows)
        return len(rows)

    def change_lengths(self, answer_form: AnswerForm) -> None:
        """Adopt other lengths for the array outputs. The answers so far become failures."""
        self.formulas.answer_form = answer_form
        table = self.table
        rows = np.flatnonzero(table.answered & (table.fidelity == 0))
        table.answered[rows] = False
        table.set_failure(rows, "An array has another length here than at most points.")
        table.strikes[rows] = 1
        self._mark_changed(rows)

    def reset_failures(self, x: Array | None = None, told: bool = True) -> None:
        """Let the failed points x be tried afresh. By default all are, with those that were `told`."""
        strikes = self.table.strikes
        if x is not None:
            points = set(point_keys(x))
            rows = np.flatnonzero([key in points for key in point_keys(self.table.x)])
        elif told:
            rows = np.flatnonzero(strikes > 0)
        else:
            rows = np.flatnonzero((strikes > 0) & (strikes < FINAL))
        self._table.strikes[rows] = 0
        self.repeatable.clear()
        self._mark_changed(rows)

    def save_if_due(self, in_background: bool = False) -> None:
        """Write the changed rows to the store, unless they are too new and too cheap to be worth it."""
        self._backlog.save_if_due(self._table, in_background)

    def save(self) -> None:
        """Write all changed rows to the store, and wait until they are there."""
        self._backlog.save(self._table)

    def _mark_changed(self, rows: Array, seconds: float = 0.0) -> None:
        """Note rows that have to be saved, and that took so long to evaluate."""
        self.revision += 1
        self._backlog.add(rows, seconds)

    def _rows_for(self, new: Table) -> Array:
        """Return the row of each of a table's queries. Those that are unknown get a blank one."""
        known = self._row_by_query
        rows = np.array([known.setdefault(key, len(known)) for key in new.identities()], np.intp)
        if len(known) > len(self._table):  # doubling keeps the cost of growing linear
            spare = np.zeros((2 * len(known) - len(self._table), new.x.shape[1]))
            self._table = Table.join([self._table, Table.blank(spare)])
        self._table.queries[rows] = new.queries
        return rows

    def _replace_outputs(self, rows: Array, new: Table) -> None:
        """Overwrite all that the model said in these rows by the rows of `new`."""
        table = self._table
        table.answered[rows] = new.answered
        table.extras[rows] = new.extras
        table.gradients[rows] = new.gradients
        for key in table.outputs | new.outputs:
            table.put(key, rows, new.column(key))

    def _add_jacobians(self, rows: Array, new: Table) -> None:
        """Add Jacobians to rows that have their values. Of two error bounds, the larger holds."""
        table = self._table
        for key, column in new.outputs.items():
            if key[0] == SLOPE_ERROR:
                column = np.fmax(column, table.bounds(key, column.shape[1], np.nan)[rows])
            table.put(key, rows, column)
        table.gradients[rows] = new.gradients

    def _charge(self, rows: Array, new: Table) -> None:
        """Add the attempts of `new`, and their cost, to these rows and to the study's totals."""
        costs = new.attempts * self.formulas.costs[new.fidelity]
        self._table.attempts[rows] += new.attempts
        self._table.cost[rows] += costs
        self.recorded += int(new.attempts.sum())
        self._recorded_cost += float(costs.sum())

    def _find_repeatable_failures(self) -> None:
        """Add to `repeatable`, unless the user has set `retries`, or a retry has ever helped."""
        table = self.table
        # Rows that are reused have cost this study no attempt; those that are told, one.
        was_retried = (table.attempts != 1) & (table.strikes > 0) & (table.strikes < FINAL)
        if self._retries is not None or (table.answered & was_retried).any():
            return
        failed_twice = was_retried & (table.strikes > 1)
        counts = Counter(map(_signature, table.reason[failed_twice]))
        self.repeatable |= {signature for signature, count in counts.items() if count >= REPEATABLE}


def _signature(reason: str | None) -> str:
    """Return what failures of one cause have in common, whatever the model's words for it are.

    That is the reason up to its first colon, full stop or decimal number: for an exception, its type.
    """
    return re.split(r"[:\n]|\. |\d+\.\d", reason or "", maxsplit=1)[0]
