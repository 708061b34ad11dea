"""When to evaluate a known point again, to see that a store or a sheet is of this model."""

import warnings
from contextlib import suppress

from moidist.diagnostics.recheck import SHEET_REMEDY, Recheck
from moidist.errors import MoidistWarning
from moidist.models.calling.batch import Batch
from moidist.support.status import Cost
from moidist.support.stopping import Stopped

from .context import RunContext
from .dispatcher import Dispatcher

CHEAP = Cost(evaluation=1.0, preparation=10.0)  # nobody minds waiting so long for a check


class SpotChecks:
    def __init__(self, run: RunContext, dispatcher: Dispatcher) -> None:
        self._dispatcher, formulas, table = dispatcher, run.study.formulas, dispatcher.ledger.table
        self.discrepancies: list[str] = []
        own = table[table.answered & (table.attempts > 0)].finest
        self._of_store = Recheck(formulas, own, "", run.model.is_surrogate) if len(own) else None
        self._of_sheets = [
            Recheck(formulas, sheet.table[new], sheet.name)
            for sheet in (() if run.options.trust_model else run.imported.sheets)
            if (
                new := sheet.table.answered
                & (sheet.table.fidelity == 0)
                & (dispatcher.ledger.find(sheet.table.x) < 0)
            ).any()
        ]

    def of_store(self, cost: Cost | None, at_end: bool) -> None:
        """Under a budget this waits for the end, as the study may need every evaluation."""
        dispatcher = self._dispatcher
        cheap = cost is not None and dispatcher.scheduler.has_workers()
        cheap &= not cost or (
            cost.evaluation <= CHEAP.evaluation and cost.preparation <= CHEAP.preparation
        )
        due = (
            at_end and cheap and dispatcher.room > 0 if dispatcher.budget.is_limited else not at_end
        )
        if self._of_store and due:
            with suppress(*[Stopped] * at_end):
                self._repeat(self._of_store, cheap)

    def of_sheets(self, tests: tuple[int, int] | None) -> None:
        """Under a budget, a sheet passes for as long as the `tests` of its predictions hold."""
        dispatcher, (held, tested) = self._dispatcher, tests or (0, 0)
        if tests is not None and held == tested and dispatcher.budget.is_limited:
            return
        while self._of_sheets and dispatcher.room > 0:
            self._repeat(self._of_sheets.pop(), now=True)
        while self._of_sheets and 2 * held < tested:
            name = self._of_sheets.pop().sheet
            self._warn(
                f"{tested - held} of the model's {tested} answers lie outside the bounds that were "
                f"learnt from {name}. {SHEET_REMEDY}"
            )

    def _repeat(self, recheck: Recheck, now: bool) -> None:
        def compare(batch: Batch) -> None:
            if recheck.sheet and self._dispatcher.budget.is_limited:
                self._dispatcher.ledger.unrecorded += batch.paid
            if discrepancy := recheck.compare(batch):
                self._warn(discrepancy)

        self._dispatcher.repeat(recheck.x, compare, now)

    def _warn(self, discrepancy: str) -> None:
        self.discrepancies.append(discrepancy)
        warnings.warn(discrepancy, MoidistWarning, stacklevel=2)
