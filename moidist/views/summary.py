"""A result in a few lines of plain text, or as plain data."""

from collections.abc import Iterator
from dataclasses import asdict
from html import escape
from typing import Any

import numpy as np

from moidist.decision.binding import binding
from moidist.decision.measures import share_left
from moidist.errors import printable
from moidist.space.groups import briefly
from moidist.study.snapshot import Snapshot
from moidist.support.status import ASK_FOR_MORE, Status
from moidist.support.wording import duration, percent, with_unit

from .bounds import bound_facts, bound_rows
from .choices import choice_rows, standings
from .scenarios import scenario_rows
from .tubes import tube_facts, tube_history_table, tube_rows

MOST_SUSPECTS = 3  # that the summary names
SMALL_GAIN = 0.02  # of the hypervolume; about what the gaps between 25 even designs leave
UNKNOWN_GAIN = 0.8
LEAST_PAIRS = 3  # points at two fidelities; fewer always correlate perfectly

Row = tuple[str, str]  # a heading, which is empty to continue the row above, and a text


def facts(result: Snapshot) -> dict[str, Any]:
    """Return what `moidist status --json` prints."""
    left = share_left(result)
    choices = {}
    for name, labels in standings(result).items():
        choices[name] = {str(label): asdict(standing) for label, standing in labels.items()}
    return {
        "status": result.ending.status,
        "message": result.ending.message,
        "level": result.stage.level,
        "boxes": len(result.cover),
        "frozen": int(result.cover.frozen.sum()),
        "unresolved": int(result.cover.unresolved.sum()),
        "volume": result.volume,
        "tube": tube_facts(result),
        "remaining_gain": result.stage.remaining_gain,
        "may_be_optimal": None if left is None else left.share,
        "suspects": [result.domain.named(suspect.x) for suspect in result.suspects],
        "designs": len(result.x),
        "evaluations": result.ending.evaluations,
        "pending": len(result.pending),
        "full_solves": result.ending.full_solves,
        "certified": result.stage.certified,
        "statistical": result.statistical,
        "bounds": bound_facts(result),
        "choices": choices,
        "fidelities": _fidelity_facts(result),
        "scenarios": result.study.formulas.scenarios.stated(),
        "binding": binding(result),
        "variables": result.study.variables(),
        "objectives": result.formulas.objective_names,
        "store": result.store,
        "history": [asdict(line) for line in result.stage.history],
    }


def summary(result: Snapshot) -> str:
    """Return the summary as plain text."""
    return "\n".join(f"{heading:<12} {text}" for heading, text in rows(result))


def as_html(result: Snapshot) -> str:
    """Return the summary as a table for a notebook."""
    style = 'style="text-align: left"'
    lines = [
        f"<tr><th {style}>{escape(heading)}</th><td {style}>{escape(text)}</td></tr>"
        for heading, text in rows(result)
    ]
    return f"<table>{''.join(lines)}</table>"


def history_table(result: Snapshot) -> str:
    """Return the history as plain text, with a line for each level."""
    if result.tube is not None:
        return tube_history_table(result)
    lines = [f"{'level':>5}{'boxes':>12}{'evaluations':>14}{'time':>10}{'cover':>11}"]
    lines += [
        f"{line.level:>5}{line.boxes:>12,}{line.evaluations:>14,}{duration(line.seconds):>10}"
        f"{100 * line.volume:>10.3g}%"
        for line in result.stage.history
    ]
    return "\n".join(lines)


def rows(result: Snapshot) -> list[Row]:
    """Return the summary's rows, with all text safe to print."""
    found = [_ending_row(result)]
    gain = gain_text(result)
    if gain:
        found.append(("front", gain))
    found += [
        *_cover_rows(result),
        *_failure_rows(result),
        *_design_rows(result),
        *scenario_rows(result),
        *choice_rows(result),
        *_cost_rows(result),
    ]
    if len(result.pending):
        found.append(("pending", f"{len(result.pending):,}"))
    if result.store:
        found.append(("store", result.store))
    return [(printable(heading), printable(text)) for heading, text in found]


def gain_text(result: Snapshot) -> str:
    """Say what more evaluations would bring; nothing if the method does not estimate that."""
    gain = result.stage.remaining_gain
    if gain is None or not len(result.x):
        return ""
    if gain > UNKNOWN_GAIN:
        return "too little is known yet to say how good the front is"
    verdict = "may well improve the front" if gain > SMALL_GAIN else "would add little"
    missing = f"up to about {percent(gain)} of the hypervolume may still be missing"
    return f"more evaluations {verdict}: {missing}"


def _is_open(result: Snapshot) -> bool:
    """Tell whether a study waits for its user to ask or to tell. Its status then has no word for that."""
    ending = result.ending
    # Only `tell` notes an ending, so until the first the study reads as interrupted.
    awaits_first_answer = (
        ending.status == Status.INTERRUPTED and len(result.pending) > 0 and not ending.evaluations
    )
    return awaits_first_answer or ASK_FOR_MORE in ending.message


def _ending_row(result: Snapshot) -> Row:
    """Return the row on how the run ended, or on how a study under ask and tell goes on."""
    ending = result.ending
    if not _is_open(result):
        return str(ending.status), ending.message
    if ASK_FOR_MORE in ending.message:
        return "open", ending.message
    return "open", "Run the pending points, and tell their outputs."


def _cover_rows(result: Snapshot) -> Iterator[Row]:
    """Yield the rows on the cover's size, on how sure it is, and on boxes that are no longer split."""
    cover = result.cover
    if result.tube is not None:
        yield from tube_rows(result)
        if cover.frozen.any():
            yield "frozen", f"{cover.frozen.sum():,} stretches that the error bounds keep wide"
        if cover.unresolved.any():
            yield (
                "unresolved",
                f"{cover.unresolved.sum():,} stretches beside which the model failed",
            )
        return
    # A user of ask and tell chooses no levels, and need not know the words of a subdivision.
    is_open = _is_open(result)
    share = f"{100 * result.volume:.3g}% of the domain"
    if is_open:
        yield "cover", f"{share} is not yet ruled out, in {len(cover):,} boxes"
    else:
        yield "cover", f"{len(cover):,} boxes at level {result.stage.level}, {share}"
    if result.stage.certified:
        yield "certified", "by the Lipschitz constant, no Pareto point is outside"
    yield from bound_rows(result)
    frozen_count = cover.frozen.sum()
    if frozen_count and is_open:
        yield (
            "accuracy",
            f"in {frozen_count:,} boxes, the error bounds hide which points are better",
        )
    elif frozen_count:
        yield "frozen", f"{frozen_count:,} boxes that the error bounds cannot resolve"
    if cover.unresolved.any():
        cause = "beside values that look like penalties or mistakes"
        if result.failures:
            cause = "because the model failed there"
        yield "unresolved", f"{cover.unresolved.sum():,} boxes kept {cause}"


def _failure_rows(result: Snapshot) -> Iterator[Row]:
    """Yield the rows on the points where the model failed, or gave a suspect answer."""
    if result.failures:
        first = result.failures[0]
        where = briefly(result.domain, first.x)
        headline = first.reason.partition("\n")[0]
        yield "failures", f"{len(result.failures):,}, such as at {where}: {headline}"
    if result.suspects:
        yield "suspects", f"{len(result.suspects):,} not learnt from (result.suspects)"
    for suspect in result.suspects[:MOST_SUSPECTS]:
        yield "", f"{result.domain.describe(suspect.x, '.6g')}: {suspect.reason}"


def _design_rows(result: Snapshot) -> Iterator[Row]:
    """Yield the number of designs, and each objective's range among them."""
    yield "designs", f"{len(result.x):,}"
    if len(result.x):
        for name, values in zip(result.formulas.objective_names, result.f.T, strict=True):
            span = f"{name} from {values.min():.6g} to {values.max():.6g}"
            yield "", with_unit(span, result.unit_of(name))


def _cost_rows(result: Snapshot) -> Iterator[Row]:
    """Yield the rows on what the study has spent."""
    evaluations = f"{result.ending.evaluations:,}"
    reused = np.count_nonzero(result.runs.answered & (result.runs.attempts == 0))
    if reused:
        evaluations += f", and {reused:,} reused"
    yield "evaluations", evaluations
    yield from _fidelity_rows(result)
    if result.ending.full_solves:
        yield "full solves", f"{result.ending.full_solves:,}"


def _fidelity_rows(result: Snapshot) -> Iterator[Row]:
    """Yield the rows that put `_fidelity_facts` into words."""
    for i, (name, fact) in enumerate(_fidelity_facts(result).items()):
        spent = f"{fact['evaluations']:,} evaluations for a cost of {fact['cost']:.6g}"
        yield "" if i else "fidelities", f"{name}: {spent}"
        if fact.get("correlation"):
            listed = ", ".join(f"{r:.4g} in {output}" for output, r in fact["correlation"].items())
            verdict = "" if fact["used"] else "; too unlike it to be learnt from"
            finest = result.formulas.fidelity_names[0]
            yield "", f"at {fact['pairs']} points, it correlates with {finest} by {listed}{verdict}"


def _fidelity_facts(result: Snapshot) -> dict[str, dict[str, Any]]:
    """Return what was spent on each fidelity, and how like the finest each coarse one is."""
    formulas = result.formulas
    found = {}
    for level, name in enumerate(formulas.fidelity_names):
        calls = int(result.table.attempts[result.table.fidelity == level].sum())
        found[name] = {"evaluations": calls, "cost": calls * float(formulas.costs[level])}
        if level > 0:
            found[name] |= _likeness(result, level)
    return found


def _likeness(result: Snapshot, level: int) -> dict[str, Any]:
    """Return how a coarse fidelity's outputs correlate with the finest's, where both were run."""
    from moidist.methods.gp.learning.coarse import paired_rows  # SciPy is slow to import

    coarse_rows, fine_rows = paired_rows(result.table, level)
    if not result.learnt or len(fine_rows) < LEAST_PAIRS:
        return {}
    formulas = result.formulas
    coarse = formulas.samples(result.table[coarse_rows])
    fine = formulas.samples(result.table[fine_rows])
    coarse_columns = np.c_[coarse.f, coarse.constraints].T
    fine_columns = np.c_[fine.f, fine.constraints].T
    correlations = {}
    for name, ours, theirs in zip(formulas.output_names, coarse_columns, fine_columns, strict=True):
        if (ours != theirs).any():
            with np.errstate(all="ignore"):
                correlations[name] = float(np.corrcoef(ours, theirs)[0, 1])
    return {
        "pairs": len(fine),
        "correlation": correlations,
        "used": any(calibration.fit.discrepancies for calibration in result.learnt.calibrations),
    }
