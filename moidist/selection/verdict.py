"""A chunk's findings, weighed against those of the whole level."""

from dataclasses import dataclass, replace

import numpy as np

from moidist.boxes.cover import Cover
from moidist.boxes.lattice import among
from moidist.boxes.table import Array

from .dominance import dominated, undominated
from .findings import Demands, Designs, Findings, Launches


@dataclass
class Verdict:
    boxes: Cover  # those that stay
    designs: Designs  # the samples of `boxes` that none of them dominates
    leads: Array  # cells worth inspecting next
    margin: Array  # those of them that stay in any case
    launches: Launches | None  # with `source` counting in `boxes`
    demands: Demands | None
    doubts: list[str]

    @classmethod
    def join(cls, parts: list["Verdict"]) -> "Verdict":
        firsts = np.cumsum([0, *(len(part.boxes) for part in parts)])
        launches = [
            replace(part.launches, source=part.launches.source + first)
            for part, first in zip(parts, firsts, strict=False)
            if part.launches
        ]
        demands = [part.demands for part in parts if part.demands]
        return cls(
            Cover.join(part.boxes for part in parts),
            Designs.join(part.designs for part in parts),
            np.concatenate([part.leads for part in parts]),
            np.concatenate([part.margin for part in parts]),
            Launches.join(launches) if launches else None,
            Demands.join(demands) if demands else None,
            [doubt for part in parts for doubt in part.doubts],
        )


def weigh(findings: Findings, front: Array, reached: Array | None) -> Verdict:
    """`reached` holds the sorted keys of the cells that descent steps landed in."""
    boxes = findings.boxes
    kept = ~findings.excluded & ~_all_dominated(findings.floor, front, ~findings.excluded)
    if reached is not None:
        kept &= boxes.unresolved | among(boxes.lattice.keys(boxes.cells), reached)

    designs = findings.designs[np.unique(findings.owners[0, kept[findings.owners[1]]])]

    cells = margin = boxes.cells[:0]
    if findings.leads is not None:
        leads = findings.leads[kept[findings.leads.source]]
        leads = leads[~dominated(leads.floor, front)]
        cells, margin = leads.cells, leads.cells[leads.binding]
    launches = findings.launches
    if launches is not None:
        launches = launches[kept[launches.source]]
        launches.source = (kept.cumsum() - 1)[launches.source]
    return Verdict(
        boxes[kept],
        designs[undominated(designs.f, designs.value_error)],
        cells,
        margin,
        launches,
        findings.demands and findings.demands[kept[findings.demands.source]],
        findings.doubts,
    )


def _all_dominated(floor: Array, front: Array, open_: Array) -> Array:
    beaten = open_.copy()
    for values in floor:
        beaten[beaten] = dominated(values[beaten], front)
    return beaten
