"""The columns in which a sheet says how each run ended."""

import re
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Any

import numpy as np

from moidist.space.columns import Array

from . import cells
from .sheet import Sheet


class Ending(Enum):
    DONE = auto()
    FAILED = auto()
    UNFINISHED = auto()


class Says(Enum):
    """What a truth value or a number says under a heading."""

    FAILURE = auto()  # as under exit_code
    SUCCESS = auto()  # as under converged
    STATUS = auto()  # 0 is the usual code of success, but 1 may be either


_OF_RUN = r"((is|has|was|run|job|trial|case|sim|simulation|solver|user attrs) )*"
HEADINGS = {
    Says.FAILURE: re.compile(
        rf"{_OF_RUN}(failed|failure|crashed|diverged|(not |non ?|un)converged)"
        r"|(.* )?(exit|return|error) ?code|(.* )?exit status"
    ),
    Says.SUCCESS: re.compile(
        rf"{_OF_RUN}(ok|valid)|(.* )?(converged|success|successful|succeeded|konvergiert|convergé)"
    ),
    Says.STATUS: re.compile(rf"{_OF_RUN}(state|result|outcome)|(.* )?(status|statut|estado|stato)"),
}
WORDS = {
    Ending.DONE: re.compile(
        r"completed?|ok(ay)?|good|success(ful)?|succeeded|done|finished|converged|pass(ed)?|valid"
    ),
    Ending.FAILED: re.compile(
        r"(fail(ed|ure)?|error|crash(ed)?|diverge(d|nce)|abort(ed)?|timed?.?out|invalid"
        r"|(not?|un|non).?converge(d|nce))([ :,(].*)?"
    ),
    Ending.UNFINISHED: re.compile(
        r"running|waiting|pending|queued|candidate|staged|pruned|abandoned|cancell?ed|(early.)?stopped"
    ),
}


@dataclass
class Statuses:
    """What a sheet's status columns say of its rows.

    Attributes:
        failures: the reason of each row that failed.
        confirmed: the rows that are said to have succeeded.
    """

    failures: dict[int, str] = field(default_factory=dict)
    confirmed: set[int] = field(default_factory=set)


def read_statuses(sheet: Sheet, declared: set[int | None], is_export: bool) -> Statuses:
    """Read every status column but the `declared` ones, and refuse the rows that have not finished.

    In an export of moidist, a column of unknown words is one of the model's extras.
    """
    statuses = Statuses()
    for column, heading in enumerate(sheet.headings):
        says = None if column in declared else _says(heading)
        if says is None or any(map(_is_measured, sheet.columns[column])):
            continue
        rows = [row for row in np.flatnonzero(sheet.sound).tolist() if _word(sheet, row, column)]
        endings = {row: _ending(_word(sheet, row, column), says) for row in rows}
        unknown = [row for row, ending in endings.items() if ending is None]
        if unknown and is_export:
            continue
        if unknown:
            raise sheet.error(
                unknown[0],
                f"{sheet.quote(unknown[0], column)} does not say whether the run succeeded. Write ok "
                "or failed there. If that column is about something else, rename it.",
            )
        sheet.taken[column] = "status"
        for row, ending in endings.items():
            said = f"{heading} in {sheet.name} is {sheet.columns[column][row]}"
            if ending is Ending.DONE:
                statuses.confirmed.add(row)
            elif ending is Ending.FAILED:
                statuses.failures[row] = f"Its {said}"
            else:
                sheet.faults[row] = f"its {heading} is {_word(sheet, row, column)!r}"
    return statuses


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


def _word(sheet: Sheet, row: int, column: int) -> str:
    cell = sheet.columns[column][row]
    if cells.is_missing(cell):
        return ""
    return str(cell).strip().lower().removeprefix("trialstate.").removesuffix(".")


def _ending(word: str, says: Says) -> Ending | None:
    """None if the word could mean either."""
    if word in cells.TRUTH:
        has_failed = cells.TRUTH[word] == (says is Says.FAILURE)
    elif not cells.is_number(word):
        return next((ending for ending, known in WORDS.items() if known.fullmatch(word)), None)
    elif says is Says.SUCCESS:
        has_failed = cells.number(word) <= 0
    elif says is Says.STATUS and cells.number(word) != 0:
        return None
    else:
        has_failed = cells.number(word) != 0
    return Ending.FAILED if has_failed else Ending.DONE
