"""A chunk's findings, weighed against those of the whole level."""

from dataclasses import dataclass, replace

import numpy as np

from moidist.formulas.samples import Designs
from moidist.space.columns import Array
from moidist.space.cover import Cover
from moidist.space.lattice import among

from .dominance import all_dominated, dominated, undominated
from .findings import Demands, Findings, StartPoints


@dataclass
class Verdict:
    """What remains of the findings of one chunk, or of several."""

    boxes: Cover  # those that stay
    designs: Designs  # the samples of `boxes` that none of them dominates
    neighbours: Array  # cells worth inspecting next
    margin: Array  # those of them that stay in any case
    starts: StartPoints | None  # with `source` counting in `boxes`
    demands: Demands | None
    contradictions: list[str]

    @classmethod
    def join(cls, parts: list["Verdict"]) -> "Verdict":
        """Return one verdict for the boxes of all parts, in order."""
        starts = []
        first_row = 0
        for part in parts:
            if part.starts:
                starts.append(replace(part.starts, source=part.starts.source + first_row))
            first_row += len(part.boxes)
        demands = [part.demands for part in parts if part.demands]
        return cls(
            boxes=type(parts[0].boxes).join(part.boxes for part in parts),
            designs=Designs.join(part.designs for part in parts),
            neighbours=np.concatenate([part.neighbours for part in parts]),
            margin=np.concatenate([part.margin for part in parts]),
            starts=StartPoints.join(starts) if starts else None,
            demands=Demands.join(demands) if demands else None,
            contradictions=[text for part in parts for text in part.contradictions],
        )


@dataclass
class Outcome:
    """The result of one selection over a whole level."""

    verdict: Verdict
    front: Array
    outside: Array  # cells that descent steps landed in, outside the boxes inspected


def weigh(findings: Findings, front: Array, reached: Array | None) -> Verdict:
    """Drop the boxes that are excluded, or that the level's front dominates, with all they own.

    For a method that takes descent steps, `reached` holds the sorted keys of the cells that those
    landed in. Other boxes are dropped too, unless the model failed in them.
    """
    boxes = findings.boxes
    kept = ~findings.excluded
    kept &= ~all_dominated(findings.lower_bound, front, kept)
    if reached is not None:
        kept &= boxes.unresolved | among(boxes.lattice.keys(boxes.cells), reached)

    design_rows, box_rows = findings.owners
    designs = findings.designs[np.unique(design_rows[kept[box_rows]])]
    verdict = Verdict(
        boxes=boxes[kept],
        designs=designs[undominated(designs.f, designs.value_error)],
        neighbours=boxes.cells[:0],
        margin=boxes.cells[:0],
        starts=None,
        demands=None,
        contradictions=findings.contradictions,
    )
    if findings.neighbours is not None:
        neighbours = findings.neighbours[kept[findings.neighbours.source]]
        neighbours = neighbours[~dominated(neighbours.lower_bound, front)]
        verdict.neighbours = neighbours.cells
        verdict.margin = neighbours.cells[neighbours.binding]
    if findings.starts is not None:
        verdict.starts = findings.starts[kept[findings.starts.source]]
        row_among_kept = kept.cumsum() - 1
        verdict.starts.source = row_among_kept[verdict.starts.source]
    if findings.demands is not None:
        verdict.demands = findings.demands[kept[findings.demands.source]]
    return verdict
