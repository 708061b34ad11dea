"""The column in which a sheet says how each run ended."""

import re
from collections.abc import Sequence
from typing import Any

# The headings of a run's status, with what a truth value under them means.
STATUS = dict.fromkeys(("status", "state", "trial_status", "result"), None)
STATUS |= dict.fromkeys(("success", "converged", "ok", "valid"), True)
STATUS |= dict.fromkeys(("failed", "crashed", "exit_code", "returncode"), False)
DONE = re.compile(
    r"complete[d]?|ok|success(ful)?|succeeded|done|finished|converged|pass(ed)?|valid"
)
FAILED = re.compile(
    r"(fail|err|crash|diverg|abort|time.?out|timed.?out|(not|un|non).?converg|invalid).*"
)
UNFINISHED = re.compile(
    r"running|waiting|pending|queued|candidate|staged|pruned|abandoned|.*stopped"
)


def statuses(heading: str, cells: Sequence[Any]) -> list[str]:
    """Each cell as a word; nothing, if none is a status and so the column is of something else."""
    words = [str(cell).strip().lower().removeprefix("trialstate.") for cell in cells]
    words = [_status(word, STATUS[heading]) for word in words]
    is_status = any(known.fullmatch(w) for w in set(words) for known in (DONE, FAILED, UNFINISHED))
    return words if is_status else []


def _status(word: str, truth_means_done: bool | None) -> str:
    if word in ("none", "nan", "<na>"):
        return ""
    truth = {"true": 1, "yes": 1, "false": 0, "no": 0}.get(word)
    truth = float(word) != 0 if re.fullmatch(r"-?\d+(\.0)?", word) else truth
    if truth is None or truth_means_done is None:
        return word
    return "done" if bool(truth) == truth_means_done else "failed"
