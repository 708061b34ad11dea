"""A result in a few lines of plain text, or as plain data."""

from dataclasses import asdict
from html import escape
from typing import TYPE_CHECKING, Any

from .progress import duration

if TYPE_CHECKING:
    from ..result import Result


def facts(result: "Result") -> dict[str, Any]:
    return {
        "status": result.status,
        "message": result.message,
        "level": result.level,
        "boxes": len(result.frozen),
        "frozen": int(result.frozen.sum()),
        "unresolved": int(result.unresolved.sum()),
        "designs": len(result.x),
        "evaluations": result.evaluations,
        "full_solves": result.full_solves,
        "certified": result.certified,
        "variables": result._study.variables(),
        "objectives": result.objective_names,
        "store": result.store,
        "history": [asdict(line) for line in result.history],
    }


def rows(result: "Result") -> list[tuple[str, str]]:
    known = facts(result)
    share = 100 * result._stage.cover.volume
    lines = [
        (str(result.status), result.message),
        ("cover", f"{known['boxes']:,} boxes at level {result.level}, {share:.3g}% of the domain"),
    ]
    if result.certified:
        lines.append(("certified", "by the Lipschitz constant, no Pareto point is outside"))
    if known["frozen"]:
        lines.append(("frozen", f"{known['frozen']:,} boxes that the error bounds cannot resolve"))
    if known["unresolved"]:
        lines.append(
            ("unresolved", f"{known['unresolved']:,} boxes kept because the model failed there")
        )
        for failure in result.failures[:1]:
            where, reason = result._study.domain.describe(failure.x), failure.reason.splitlines()[0]
            lines.append(("failures", f"{len(result.failures):,}, such as at {where}: {reason}"))
    lines.append(("designs", f"{len(result.x):,}"))
    for name, values in zip(result.objective_names, result.f.T, strict=True):
        if len(values):
            lines.append(("", f"{name} from {values.min():.6g} to {values.max():.6g}"))
    lines.append(("evaluations", f"{result.evaluations:,}"))
    if result.full_solves:
        lines.append(("full solves", f"{result.full_solves:,}"))
    if result.store:
        lines.append(("store", result.store))
    return lines


def summary(result: "Result") -> str:
    return "\n".join(f"{label:<13}{text}" for label, text in rows(result))


def as_html(result: "Result") -> str:
    cell = '<{0} style="text-align: left">{1}</{0}>'.format
    lines = (cell("th", escape(label)) + cell("td", escape(text)) for label, text in rows(result))
    return "<table>" + "".join(f"<tr>{line}</tr>" for line in lines) + "</table>"


def history_table(result: "Result") -> str:
    lines = [f"{'level':>5}{'boxes':>12}{'evaluations':>14}{'time':>10}"]
    lines += [
        f"{line.level:>5}{line.boxes:>12,}{line.evaluations:>14,}{duration(line.seconds):>10}"
        for line in result.history
    ]
    return "\n".join(lines)
