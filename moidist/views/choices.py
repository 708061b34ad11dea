"""What a result says of its choices: which label is best where, and which are ruled out."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from moidist.methods.selection.dominance import undominated
from moidist.space.choices import Label
from moidist.space.columns import Array
from moidist.study.snapshot import Snapshot
from moidist.support.wording import axis_title

MOST_NAMED = 8  # labels in one line of the summary
Stretch = tuple[float, float]  # the least and the greatest value of the first objective


@dataclass(frozen=True)
class Standing:
    """How one label of a choice has fared.

    Attributes:
        ruled_out: no box of the cover holds it.
        stretches: the ranges of the first objective along which the designs on the front have it.
    """

    ruled_out: bool
    stretches: list[tuple[float, float]]


def standings(result: Snapshot) -> dict[str, dict[Label, Standing]]:
    """Return the standing of every label, by the name of its choice."""
    values = result.stage.designs.f
    front = np.flatnonzero(undominated(values, np.zeros_like(values)))
    first_objective = result.f[front, :1].ravel()  # a result without a design may have none
    front = front[first_objective.argsort(kind="stable")]
    found: dict[str, dict[Label, Standing]] = {}
    for j, choice in result.domain.choice_at.items():
        found[choice.name] = {}
        for place, label in enumerate(choice.labels):
            in_boxes = (result.lower[:, j] <= place) & (place <= result.upper[:, j])
            stretches = _stretches(result, front, result.x[front, j] == place)
            found[choice.name][label] = Standing(not in_boxes.any(), stretches)
    return found


def _stretches(result: Snapshot, front: Array, has_label: Array) -> list[Stretch]:
    """Return the stretches of designs with a label. `front` holds the rows of all, in order."""
    stretches = []
    for is_own, run in groupby(range(len(front)), has_label.__getitem__):
        if is_own:
            along = result.f[front[list(run)], 0]
            stretches.append((float(along[0]), float(along[-1])))
    # With more objectives the first gives no order along the front, so only its range counts.
    if stretches and result.formulas.k > 2:
        return [_overall(stretches)]
    return stretches


def choice_rows(result: Snapshot) -> Iterator[tuple[str, str]]:
    """Yield the summary's rows on each choice."""
    first_objective = next(iter(result.formulas.objective_names), "")
    title = axis_title(first_objective, result.unit_of(first_objective))
    for name, labels in standings(result).items():
        for i, line in enumerate(_choice_lines(labels, title)):
            yield "" if i else name, line


def _choice_lines(labels: dict[Label, Standing], objective: str) -> Iterator[str]:
    """Yield a line for each label on the front, the longest there first, and lines for the rest."""
    winners = [label for label, standing in labels.items() if standing.stretches]
    winners.sort(key=lambda label: -sum(map(_length, labels[label].stretches)))
    for label in winners[:MOST_NAMED]:
        yield _where_best(label, objective, labels[label].stretches)
    if len(winners) > MOST_NAMED:
        yield f"and {len(winners) - MOST_NAMED} more (result.choices)"
    ruled_out = [label for label, standing in labels.items() if standing.ruled_out]
    undecided = [label for label in labels if label not in winners and label not in ruled_out]
    if undecided:
        yield f"may still be optimal: {_listed(undecided)}"
    if ruled_out:
        yield f"ruled out: {_listed(ruled_out)}"


def _where_best(label: Label, objective: str, stretches: list[Stretch]) -> str:
    """Return a line on where along the front a label is best."""
    low, high = _overall(stretches)
    span = f"from {low:.4g} to {high:.4g}"
    where = f"for {objective} {span}" if low < high else f"at {objective} = {low:.4g}"
    if len(stretches) == 1:
        return f"{label} is best {where}"
    start, end = max(stretches, key=_length)
    if end - start > (high - low) / 2:
        return (
            f"{label} is best for {objective} from {start:.4g} to {end:.4g}, and in places {span}"
        )
    return f"{label} is best in places, {where}"


def _listed(labels: list[Label]) -> str:
    """Return the first few labels as text, with the number of the others."""
    text = ", ".join(map(str, labels[:MOST_NAMED]))
    if len(labels) > MOST_NAMED:
        return f"{text} and {len(labels) - MOST_NAMED} more"
    return text


def _overall(stretches: list[Stretch]) -> Stretch:
    """Return the stretch from the start of the first of these to the end of the last."""
    return stretches[0][0], stretches[-1][1]


def _length(stretch: Stretch) -> float:
    """Return by how much the first objective changes along a stretch."""
    return stretch[1] - stretch[0]
