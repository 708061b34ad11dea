"""Letting the usual length of an array output overrule an odd first answer."""

from collections import defaultdict

from moidist.errors import InputError
from moidist.formulas.samples import AnswerForm
from moidist.models.calling.batch import Batch
from moidist.table.table import Table

from .ledger import Ledger

# Answers that can still be overruled. A method chooses nothing from so few.
MOST_OVERRULED = 2
MOST_MISFITS = 5  # points of other lengths that end a run, if they are also the majority


class ArrayLengths:
    """Keeps the answers that failed only because an array had another length than the first."""

    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger
        self._answers: defaultdict[AnswerForm, dict[bytes, Table]] = defaultdict(dict)

    def note(self, batch: Batch) -> None:
        """Take in a batch that the ledger has noted.

        Raises:
            InputError: if the lengths keep changing, so that most evaluations are wasted.
        """
        if not batch.resized:
            return
        for answer in batch.resized:
            assert answer.answer_form is not None
            self._answers[answer.answer_form][answer.table.identities()[0]] = answer.table
        ledger = self._ledger
        accepted = int(ledger.table.finest.answered.sum())
        usual = max(self._answers, key=lambda answer_form: len(self._answers[answer_form]))
        if accepted <= MOST_OVERRULED and len(self._answers[usual]) > max(accepted, 1):
            ledger.change_lengths(usual)
        for table in self._answers.pop(ledger.formulas.known_form, {}).values():
            table.version[:] = ledger.version
            ledger.adopt(table)
        misfits = sum(map(len, self._answers.values()))
        if misfits >= MOST_MISFITS and misfits > ledger.table.finest.answered.sum():
            raise InputError(batch.table.reason[batch.troubled[-1]])
