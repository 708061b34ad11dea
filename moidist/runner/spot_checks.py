"""When to evaluate a known point again, to see that a store or a sheet is of this model."""

from moidist.diagnostics.recheck import Recheck
from moidist.errors import InputError, RefusedStoreError
from moidist.space.columns import Array
from moidist.support.status import Cost
from moidist.table.table import Table

from .context import RunContext
from .dispatcher import Dispatcher

CHEAP = Cost(evaluation=1.0, preparation=10.0)  # nobody minds waiting so long for a check


class SpotChecks:
    """A contradiction stops the run, before answers of two models can meet in one store."""

    def __init__(self, run: RunContext, dispatcher: Dispatcher) -> None:
        self._run = run
        self._dispatcher = dispatcher
        self._formulas = run.study.formulas
        self._of_stores: list[Recheck] = []
        self._of_sheets: list[Recheck] = []
        if run.options.trust_model:
            return
        table = dispatcher.ledger.table
        answers = _checkable(table)
        # Those that this study paid for are the most recent, and nobody has rounded them.
        paid = answers[answers.attempts > 0]
        self._add_store(paid if len(paid) else answers, run.store.name if run.store else "")
        for name, reused in run.imported.reused_stores.items():
            self._add_store(self._new_answers(reused), name)
        for sheet in run.imported.sheets:
            answers = self._new_answers(sheet.table)
            if len(answers):
                self._of_sheets.append(Recheck(self._formulas, answers, sheet.name, is_sheet=True))

    def check_sheets(self) -> None:
        """This comes before their rows are taken in, and counts against a budget."""
        while self._of_sheets and self._dispatcher.room > 0:
            if contradiction := self._of_sheets.pop().contradiction(self._counted_repeat):
                raise InputError(contradiction)

    def check_stores(self, cost: Cost | None) -> None:
        """Check at once if that is cheap, and otherwise only if the run has something to evaluate.

        It counts against no budget, or else a result would depend on how often it was resumed.
        """
        is_cheap = (
            cost is not None
            and cost.evaluation <= CHEAP.evaluation
            and cost.preparation <= CHEAP.preparation
            and self._dispatcher.scheduler.has_workers()
        )
        if is_cheap:
            self._check_stores_now()
        else:
            self._dispatcher.before_evaluating = self._check_stores_now

    def _check_stores_now(self) -> None:
        while self._of_stores and self._dispatcher.room > 0:
            if contradiction := self._of_stores.pop().contradiction(self._dispatcher.repeat):
                raise RefusedStoreError(contradiction)

    def _add_store(self, answers: Table, name: str) -> None:
        if len(answers):
            is_surrogate = self._run.model.is_surrogate
            self._of_stores.append(Recheck(self._formulas, answers, name, surrogate=is_surrogate))

    def _new_answers(self, table: Table) -> Table:
        answers = _checkable(table)
        return answers[self._dispatcher.ledger.find(answers.x) < 0]

    def _counted_repeat(self, x: Array) -> Table | None:
        dispatcher = self._dispatcher
        answer = dispatcher.repeat(x) if dispatcher.room > 0 else None
        if answer is not None and dispatcher.budget.is_limited:
            dispatcher.ledger.unrecorded += int(answer.attempts.sum())
        return answer


def _checkable(table: Table) -> Table:
    """Return the answers that a point alone stands for: of the finest fidelity and the first scenario."""
    return table[table.answered & (table.scenario == 0)].finest
