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
    boxes: Cover  # those that stay
    designs: Designs  # the samples of `boxes` that none of them dominates
    neighbours: Array  # cells worth inspecting next
    margin: Array  # those of them that stay in any case
    starts: StartPoints | None  # with `source` counting in `boxes`
    demands: Demands | None
    contradictions: list[str]

    @classmethod
    def join(cls, parts: list["Verdict"]) -> "Verdict":
        firsts = np.cumsum([0, *(len(part.boxes) for part in parts)])
        starts = [
            replace(part.starts, source=part.starts.source + first)
            for part, first in zip(parts, firsts, strict=False)
            if part.starts
        ]
        demands = [part.demands for part in parts if part.demands]
        return cls(
            parts[0].boxes.join(part.boxes for part in parts),
            Designs.join(part.designs for part in parts),
            np.concatenate([part.neighbours for part in parts]),
            np.concatenate([part.margin for part in parts]),
            StartPoints.join(starts) if starts else None,
            Demands.join(demands) if demands else None,
            [doubt for part in parts for doubt in part.contradictions],
        )


@dataclass
class Outcome:
    """Of a whole level."""

    verdict: Verdict
    front: Array
    outside: Array  # cells that descent steps landed in, outside the boxes inspected


def weigh(findings: Findings, front: Array, reached: Array | None) -> Verdict:
    """`reached` holds the sorted keys of the cells that descent steps landed in."""
    boxes = findings.boxes
    kept = ~findings.excluded & ~all_dominated(findings.lower_bound, front, ~findings.excluded)
    if reached is not None:
        kept &= boxes.unresolved | among(boxes.lattice.keys(boxes.cells), reached)

    designs = findings.designs[np.unique(findings.owners[0, kept[findings.owners[1]]])]

    cells = margin = boxes.cells[:0]
    if findings.neighbours is not None:
        neighbours = findings.neighbours[kept[findings.neighbours.source]]
        neighbours = neighbours[~dominated(neighbours.lower_bound, front)]
        cells, margin = neighbours.cells, neighbours.cells[neighbours.binding]
    starts = findings.starts
    if starts is not None:
        starts = starts[kept[starts.source]]
        starts.source = (kept.cumsum() - 1)[starts.source]
    return Verdict(
        boxes[kept],
        designs[undominated(designs.f, designs.value_error)],
        cells,
        margin,
        starts,
        findings.demands and findings.demands[kept[findings.demands.source]],
        findings.contradictions,
    )
