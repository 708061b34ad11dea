"""A result in a few lines of plain text, or as plain data."""

from dataclasses import asdict
from html import escape
from typing import Any

import numpy as np

from moidist.errors import printable
from moidist.study.snapshot import Snapshot
from moidist.support.wording import duration

from .bounds import bound_facts, bound_rows, share_left
from .options import choice_rows, fidelity_facts, fidelity_rows, standings

MOST_SUSPECTS = 3  # that the summary names


def facts(result: Snapshot) -> dict[str, Any]:
    return {
        "status": result.ending.status,
        "message": result.ending.message,
        "level": result.stage.level,
        "boxes": len(result.cover),
        "frozen": int(result.cover.frozen.sum()),
        "unresolved": int(result.cover.unresolved.sum()),
        "volume": result.volume,
        "may_be_optimal": (share_left(result) or [None])[0],
        "suspects": [result.domain.named(suspect.x) for suspect in result.suspects],
        "designs": len(result.x),
        "evaluations": result.ending.evaluations,
        "full_solves": result.ending.full_solves,
        "certified": result.stage.certified,
        "statistical": result.statistical,
        "bounds": bound_facts(result),
        "choices": {
            name: {str(label): asdict(standing) for label, standing in labels.items()}
            for name, labels in standings(result).items()
        },
        "fidelities": fidelity_facts(result) if result.formulas.fidelities else {},
        "variables": result.study.variables(),
        "objectives": result.formulas.objective_names,
        "store": result.store,
        "history": [asdict(line) for line in result.stage.history],
    }


def rows(result: Snapshot) -> list[tuple[str, str]]:
    known = facts(result)
    share = 100 * result.volume
    lines = [
        (str(result.ending.status), result.ending.message),
        (
            "cover",
            f"{known['boxes']:,} boxes at level {result.stage.level}, {share:.3g}% of the domain",
        ),
    ]
    if result.stage.certified:
        lines.append(("certified", "by the Lipschitz constant, no Pareto point is outside"))
    lines += bound_rows(result)
    if known["frozen"]:
        lines.append(("frozen", f"{known['frozen']:,} boxes that the error bounds cannot resolve"))
    if known["unresolved"]:
        cause = (
            "because the model failed there"
            if result.failures
            else "beside values that look like penalties or mistakes"
        )
        lines.append(("unresolved", f"{known['unresolved']:,} boxes kept {cause}"))
    for failure in result.failures[:1]:
        where, reason = result.domain.describe(failure.x, ".6g"), failure.reason.partition("\n")[0]
        lines.append(("failures", f"{len(result.failures):,}, such as at {where}: {reason}"))
    for i, suspect in enumerate(result.suspects[:MOST_SUSPECTS]):
        count = f"{len(result.suspects):,} not learnt from (result.suspects)"
        lines += [("suspects", count)] * (not i)
        lines.append(("", f"{result.domain.describe(suspect.x, '.6g')}: {suspect.reason}"))
    lines.append(("designs", f"{len(result.x):,}"))
    for name, values in zip(result.formulas.objective_names, result.f.T, strict=True):
        if len(values):
            lines.append(("", f"{name} from {values.min():.6g} to {values.max():.6g}"))
    lines += choice_rows(result)
    reused = np.count_nonzero(result.table.answered & (result.table.attempts == 0))
    lines.append(
        (
            "evaluations",
            f"{result.ending.evaluations:,}" + f", and {reused:,} reused" * bool(reused),
        )
    )
    lines += fidelity_rows(result)
    if result.ending.full_solves:
        lines.append(("full solves", f"{result.ending.full_solves:,}"))
    if result.store:
        lines.append(("store", result.store))
    return [(printable(label), printable(text)) for label, text in lines]


def summary(result: Snapshot) -> str:
    return "\n".join(f"{label:<12} {text}" for label, text in rows(result))


def as_html(result: Snapshot) -> str:
    cell = '<{0} style="text-align: left">{1}</{0}>'.format
    lines = (cell("th", escape(label)) + cell("td", escape(text)) for label, text in rows(result))
    return "<table>" + "".join(f"<tr>{line}</tr>" for line in lines) + "</table>"


def history_table(result: Snapshot) -> str:
    lines = [f"{'level':>5}{'boxes':>12}{'evaluations':>14}{'time':>10}{'cover':>11}"]
    lines += [
        f"{line.level:>5}{line.boxes:>12,}{line.evaluations:>14,}{duration(line.seconds):>10}"
        f"{100 * line.volume:>10.3g}%"
        for line in result.stage.history
    ]
    return "\n".join(lines)
