"""What a report says of the points that gave no design: why, and where they lie."""

import re
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from moidist.errors import printable
from moidist.space.columns import Array
from moidist.space.groups import briefly
from moidist.study.snapshot import Failure, Snapshot
from moidist.support.wording import with_unit

MOST_CAUSES = 20  # that anyone would read
MOST_EXAMPLES = 10  # points that are listed for each cause
MOST_DRAWN = 1_000  # points of each kind, which a browser draws with ease
MOST_CONDITIONS = 3  # that one sentence can hold
LEAST_LOCATED = 3  # failures; fewer lie close together by chance
LEAST_EXCLUDED = 0.3  # of the answers left; a condition that excludes fewer says little
# A number in a failure's reason, unless it is an exit code or a signal, which tell causes apart.
NUMBER = re.compile(r"(?<!code )(?<!signal )(?<![\w.])[-+]?(\d+\.?\d*|\.\d+)([eEdD][-+]?\d+)?")


class Condition(NamedTuple):
    """A statement about one variable, and which of the answered points it holds for."""

    variable: int
    text: str
    holds: Array


def failure_data(result: Snapshot) -> dict[str, Any]:
    """Return the failures by cause, and the points to draw: those that failed, and those that did not."""
    table = result.table.finest
    failed_x = np.array([failure.x for failure in result.failures])
    answers = table[table.answered]
    found = {
        "count": len(result.failures),
        "causes": _causes(result),
        "x": failed_x[_some_rows(len(failed_x))].tolist(),
        "answers": None,
    }
    # Where there is no front to draw, the answers show what was tried.
    if len(answers) and (not len(result.x) or result.formulas.k == 1):
        samples = result.formulas.samples(answers[_some_rows(len(answers))])
        found["answers"] = {"x": samples.x.tolist(), "f": samples.f.tolist()}
    return found


def _some_rows(count: int) -> Array:
    """Return few enough rows to draw, evenly spread among so many."""
    return np.linspace(0, count - 1, min(count, MOST_DRAWN)).round().astype(int)


def _causes(result: Snapshot) -> list[dict[str, Any]]:
    """Return the commonest causes of failure, each with its count, its place and some points.

    Reasons that differ only in their numbers and folders are one cause.
    """
    by_cause: dict[str, list[Failure]] = {}
    for failure in result.failures:
        headline = re.sub(r"\. See (/|\\\\|\w:).*", "", failure.reason.partition("\n")[0])
        by_cause.setdefault(NUMBER.sub("…", headline), []).append(failure)
    commonest = sorted(by_cause.items(), key=lambda item: -len(item[1]))[:MOST_CAUSES]
    return [_cause(result, cause, alike) for cause, alike in commonest]


def _cause(result: Snapshot, cause: str, failures: list[Failure]) -> dict[str, Any]:
    """Return one cause of failure, with a sentence on where it occurs and the variables in that."""
    example = failures[0].reason
    if len(failures) == 1:
        cause = example.partition("\n")[0]
    answered_x = result.table.x[result.table.answered]
    conditions = []
    where = ""
    if len(answered_x) and len(failures) >= LEAST_LOCATED:
        failed_x = np.array([failure.x for failure in failures])
        shared = list(_conditions(result, failed_x, answered_x))
        conditions = _most_telling(shared, len(answered_x))
        where = _where(conditions)
    return {
        "cause": printable(cause),
        "count": len(failures),
        "where": where,
        "variables": [condition.variable for condition in conditions],
        "points": [briefly(result.domain, failure.x) for failure in failures[:MOST_EXAMPLES]],
        "example": "\n".join(map(printable, example.splitlines())),
    }


def _most_telling(conditions: list[Condition], answer_count: int) -> list[Condition]:
    """Choose a few of the conditions, one by one, each to exclude the most answers that are left."""
    chosen: list[Condition] = []
    is_left = np.ones(answer_count, bool)
    while conditions and len(chosen) < MOST_CONDITIONS:
        counts = [np.count_nonzero(is_left & condition.holds) for condition in conditions]
        if min(counts) >= (1 - LEAST_EXCLUDED) * is_left.sum():
            break
        best = conditions[int(np.argmin(counts))]
        is_left &= best.holds
        chosen.append(best)
    return chosen


def _where(conditions: list[Condition]) -> str:
    """Return a sentence on the conditions that some failures share, and on the answers there."""
    if not conditions:
        return "No single variable sets them apart from the points that answered."
    shared = " and ".join(condition.text for condition in conditions)
    answer_count = np.all([condition.holds for condition in conditions], axis=0).sum()
    if not answer_count:
        return f"All of them have {shared}. No answer was recorded there."
    return f"All of them have {shared}, as have {answer_count:,} of the points that answered."


def _conditions(result: Snapshot, failed_x: Array, answered_x: Array) -> Iterator[Condition]:
    """Yield the tightest conditions on single variables that all these failures meet."""
    domain = result.domain
    for j in domain.free.tolist():
        name = domain.names[j]
        if j in domain.choice_at:
            places = np.unique(failed_x[:, j])
            labels = " or ".join(str(domain.choice_at[j].labels[int(place)]) for place in places)
            yield Condition(j, f"{name} = {labels}", np.isin(answered_x[:, j], places))
            continue
        unit = result.unit_of(name)
        least = failed_x[:, j].min()
        greatest = failed_x[:, j].max()
        yield Condition(j, with_unit(f"{name} ≥ {least:.6g}", unit), answered_x[:, j] >= least)
        yield Condition(
            j, with_unit(f"{name} ≤ {greatest:.6g}", unit), answered_x[:, j] <= greatest
        )
