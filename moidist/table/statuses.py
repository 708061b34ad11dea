"""The columns in which a sheet says how each run ended."""

import re
from enum import Enum, auto
from typing import Any

import numpy as np

from moidist.space.columns import Array

from . import cells
from .sheet import Sheet
from .table import Table


class Ending(Enum):
    """How a sheet says that a run ended."""

    DONE = auto()
    FAILED = auto()
    UNFINISHED = auto()


class Says(Enum):
    """What a truth value or a number says under a heading."""

    FAILURE = auto()  # as under exit_code
    SUCCESS = auto()  # as under converged
    STATUS = auto()  # 0 is the usual code of success, but 1 may be either
    PERHAPS = auto()  # likewise, but the heading may as well be about the state of a fluid


_OF_RUN = r"((is|has|was|run|job|trial|case|sim|simulation|solver|user attrs) )*"
HEADINGS = {
    Says.FAILURE: re.compile(
        rf"{_OF_RUN}(failed|failure|crashed|diverged|(not |non ?|un)converged|fehler)"
        rf"|{_OF_RUN}(error|exception)( flag| message)?"
        r"|(.* )?(exit|return|error) ?code|(.* )?exit status"
    ),
    Says.SUCCESS: re.compile(
        rf"{_OF_RUN}(ok|valid|gültig)|(.* )?(converged|success|successful|succeeded)"
        r"|exit ?flag|konvergiert|erfolgreich|convergé|convergido"
    ),
    Says.STATUS: re.compile(r"(.* )?(status|statut)"),
    Says.PERHAPS: re.compile(rf"{_OF_RUN}(state|result|outcome|convergence)"),
}
WORDS = {
    Ending.DONE: re.compile(
        r"completed?|ok(ay)?|good|success(ful)?|succeeded|done|finished|converged|pass(ed)?|valid"
    ),
    Ending.FAILED: re.compile(
        r"(fail(ed|ure)?|error|crash(ed)?|diverge(d|nce)|abort(ed)?|timed?.?out|invalid"
        r"|(not?|un|non).?converge(d|nce)|killed|out.of.memory"
        r"|fehler|fehlgeschlagen|abgebrochen|échec|échoué|fallido|fallito)([ _:,(].*)?"
    ),
    Ending.UNFINISHED: re.compile(
        r"running|waiting|pending|queued|candidate|staged|pruned|abandoned|cancell?ed|(early.)?stopped"
    ),
}


class Statuses:
    """What a sheet's status columns say of its rows. Rows that have not finished are refused.

    Attributes:
        failures: the reason of each row that failed.
        confirmed: the rows that are said to have succeeded.
    """

    def __init__(self, sheet: Sheet, declared: set[int | None], is_export: bool) -> None:
        """The `declared` columns are variables or outputs, whatever their headings."""
        self.failures: dict[int, str] = {}
        self.confirmed: set[int] = set()
        self._sheet = sheet
        self._is_export = is_export
        self._unclear: list[tuple[int, int, Says]] = []  # the row and column of each unknown word
        for column, heading in enumerate(sheet.headings):
            says = None if column in declared else _says(heading)
            if says is not None and not any(map(_is_measured, sheet.columns[column])):
                self._read(column, says)

    def settle_unclear(self, table: Table) -> None:
        """Take unknown words for the reasons of rows that lack outputs, and refuse them elsewhere."""
        sheet = self._sheet
        for row, column, says in self._unclear:
            if row in sheet.faults or row in self.failures:
                continue
            word = str(sheet.plain(sheet.columns[column][row]))
            is_partial = table.incomplete[row]
            if is_partial and word == table.reason[row]:  # as an export describes such a row
                continue
            if not table.answered[row] and (says is Says.FAILURE or not is_partial):
                table.set_failure(row, word)
            elif not self._is_export:  # which also names trouble with slopes or formulas
                raise sheet.error(
                    row,
                    f"{sheet.quote(row, column)} does not say whether the run succeeded. Write ok or "
                    "failed there. If that column is about something else, rename it.",
                )

    def _read(self, column: int, says: Says) -> None:
        """Sort the rows by one status column into confirmed, failed, unfinished and unclear ones."""
        sheet = self._sheet
        heading = sheet.headings[column]
        words = {
            row: _word(sheet.columns[column][row]) for row in np.flatnonzero(sheet.sound).tolist()
        }
        endings = {row: _ending(word, says) for row, word in words.items() if word}
        if says is Says.PERHAPS and not any(map(_named_ending, set(words.values()))):
            return
        if self._is_export and says is Says.FAILURE and heading.rstrip("_") == "failure":
            endings = dict.fromkeys(endings)  # reasons, whatever words they begin with
        elif self._is_export and None in endings.values():
            return  # one of the model's extras
        sheet.taken[column] = "status"
        for row, ending in endings.items():
            if ending is None:
                self._unclear.append((row, column, says))
            elif ending is Ending.DONE:
                self.confirmed.add(row)
            elif ending is Ending.FAILED:
                self.failures[row] = (
                    f"Its {heading} in {sheet.name} is {sheet.columns[column][row]}"
                )
            else:
                sheet.faults[row] = f"its {heading} is {words[row]!r}"


def require_no_failure_beside(sheet: Sheet, rows: Array) -> None:
    """Refuse a sheet in which an unrelated column calls one of these rows failed."""
    for column, own in enumerate(sheet.columns):
        if column in sheet.taken:
            continue
        for row in rows.tolist():
            found = isinstance(own[row], str) and WORDS[Ending.FAILED].fullmatch(own[row].lower())
            if found and found[1] == found[0]:  # the word alone, and no longer note
                raise sheet.error(
                    row,
                    f"it has outputs, but also {sheet.quote(row, column)}. If that column says how "
                    "the run ended, head it status. Otherwise remove it.",
                )


def _says(heading: str) -> Says | None:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", heading[:200])
    words = " ".join(re.findall(r"[^\W_]+", spaced.lower()))
    return next((says for says, pattern in HEADINGS.items() if pattern.fullmatch(words)), None)


def _is_measured(cell: Any) -> bool:
    """Whether a cell holds a fraction or a list, which no status does."""
    if cells.is_number(cell):
        return not cells.number(cell).is_integer()
    return not isinstance(cell, str) and cells.is_list(cell)


def _word(cell: Any) -> str:
    if cells.is_missing(cell):
        return ""
    return str(cell).strip().lower().removeprefix("trialstate.").removesuffix(".")


def _named_ending(word: str) -> Ending | None:
    return next((ending for ending, known in WORDS.items() if known.fullmatch(word)), None)


def _ending(word: str, says: Says) -> Ending | None:
    """How a run ended; None if the word is unknown, or could mean either."""
    if word in cells.TRUTH:
        has_failed = cells.TRUTH[word] == (says is Says.FAILURE)
    elif not cells.is_number(word):
        return _named_ending(word)
    elif says is Says.SUCCESS:
        has_failed = cells.number(word) <= 0
    elif says is not Says.FAILURE and cells.number(word) != 0:
        return None
    else:
        has_failed = cells.number(word) != 0
    return Ending.FAILED if has_failed else Ending.DONE
