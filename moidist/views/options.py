"""What a result says of its choices, and of its fidelities."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import groupby
from typing import Any

import numpy as np

from moidist.methods.selection.dominance import undominated
from moidist.space.choices import Label
from moidist.study.snapshot import Snapshot

MOST_NAMED = 8  # labels in one line of the summary


@dataclass(frozen=True)
class Standing:
    """Of one label.

    Attributes:
        ruled_out: no box of the cover holds it.
        stretches: the ranges of the first objective along which the designs on the front have it.
    """

    ruled_out: bool
    stretches: list[tuple[float, float]]


def standings(result: Snapshot) -> dict[str, dict[Label, Standing]]:
    values, found = result.stage.designs.f, {}
    front = np.flatnonzero(undominated(values, 0 * values))
    front = front[result.f[front, :1].ravel().argsort(kind="stable")]
    for j, choice in result.domain.choice_at.items():
        stretches: list[list[tuple[float, float]]] = [[] for _ in choice.labels]
        for place, rows in groupby(front, lambda row, j=j: int(result.x[row, j])):  # type: ignore[misc]
            along = result.f[list(rows), 0]
            stretches[place].append((float(along[0]), float(along[-1])))
        # With more objectives the first gives no order along the front, so only its range counts.
        if result.formulas.k > 2:
            stretches = [own and [(own[0][0], own[-1][1])] for own in stretches]
        found[choice.name] = {
            label: Standing(not ((result.lower[:, j] <= i) & (i <= result.upper[:, j])).any(), own)
            for i, (label, own) in enumerate(zip(choice.labels, stretches, strict=True))
        }
    return found


def choice_rows(result: Snapshot) -> Iterator[tuple[str, str]]:
    first = next(iter(result.formulas.objective_names), "")
    for name, labels in standings(result).items():
        wins = [(label, s.stretches) for label, s in labels.items() if s.stretches]
        wins.sort(key=lambda win: -sum(high - low for low, high in win[1]))
        lines = [_winning(label, first, own) for label, own in wins[:MOST_NAMED]]
        lines += [f"and {len(wins) - MOST_NAMED} more (result.choices)"] * (len(wins) > MOST_NAMED)
        open_ = [label for label, s in labels.items() if not (s.ruled_out or s.stretches)]
        out = [label for label, s in labels.items() if s.ruled_out]
        for verdict, listed in (("may still be optimal", open_), ("ruled out", out)):
            more = f" and {len(listed) - MOST_NAMED} more" * (len(listed) > MOST_NAMED)
            lines += [f"{verdict}: {', '.join(map(str, listed[:MOST_NAMED]))}{more}"] * bool(listed)
        yield from (("" if i else name, line) for i, line in enumerate(lines))


def _winning(label: Label, objective: str, stretches: list[tuple[float, float]]) -> str:
    low, high = stretches[0][0], stretches[-1][1]
    span = f"from {low:.4g} to {high:.4g}"
    where = f"for {objective} {span}" if low < high else f"at {objective} = {low:.4g}"
    if len(stretches) == 1:
        return f"{label} is best {where}"
    start, end = max(stretches, key=lambda ends: ends[1] - ends[0])
    if end - start > (high - low) / 2:
        return (
            f"{label} is best for {objective} from {start:.4g} to {end:.4g}, and in places {span}"
        )
    return f"{label} is best in places, {where}"


def fidelity_facts(result: Snapshot) -> dict[str, dict[str, Any]]:
    """What was spent on each, and how far the coarse ones' outputs lie from the finest's."""
    from moidist.methods.gp.learning.coarse import paired_rows

    formulas = result.formulas
    table = result.table
    learnt = result.learnt
    found = dict[str, Any]()
    for level, name in enumerate(formulas.fidelity_names):
        calls = int(table.attempts[table.fidelity == level].sum())
        found[name] = {"evaluations": calls, "cost": calls * float(formulas.costs[level])}
        if level and learnt and len((pairs := paired_rows(table, level))[0]) > 2:
            parts = (formulas.samples(table[rows]) for rows in pairs)
            coarse, fine = (np.c_[part.f, part.constraints] for part in parts)
            with np.errstate(all="ignore"):
                correlations = [
                    np.corrcoef(*pair)[0, 1] for pair in zip(coarse.T, fine.T, strict=True)
                ]
            named = zip(formulas.output_names, correlations, coarse.T != fine.T, strict=True)
            found[name] |= {
                "pairs": len(fine),
                "correlation": {output: float(r) for output, r, differs in named if differs.any()},
                "used": any(c.fit.discrepancies for c in learnt.calibrations),
            }
    return found


def fidelity_rows(result: Snapshot) -> Iterator[tuple[str, str]]:
    for i, (name, fact) in enumerate(
        fidelity_facts(result).items() if result.formulas.fidelities else ()
    ):
        spent = f"{fact['evaluations']:,} evaluations for a cost of {fact['cost']:.6g}"
        yield "" if i else "fidelities", f"{name}: {spent}"
        if correlations := fact.get("correlation"):
            listed = ", ".join(f"{r:.4g} in {output}" for output, r in correlations.items())
            verdict = "" if fact["used"] else "; too unlike it to be learnt from"
            finest = result.formulas.fidelity_names[0]
            yield "", f"at {fact['pairs']} points, it correlates with {finest} by {listed}{verdict}"
