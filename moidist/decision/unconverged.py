"""Which designs of a trace lie behind the front that its nodes expect.

Every evaluation that no other dominates is a design. That includes a step which a node has since
improved on, if it falls between two converged designs. Under a limit it can still be the best choice,
so it is kept, and `pick` says what it loses.
"""

import numpy as np

from moidist.formulas.samples import Designs
from moidist.space.columns import Array
from moidist.space.region import TINY
from moidist.study.snapshot import Snapshot
from moidist.table.queries import point_keys

from .wishes import feasible_evaluations

NOTABLE_LOSS = 0.005  # of each objective's range on the front
ROUNDING = 1e-9  # of a cell's size, or of its volume as a share of the front's


def notable_losses(result: Snapshot, designs: Designs) -> Array:
    """Estimate by how much each of the (m, k) objectives could improve at no cost to the others.

    A design's row is zero unless every objective could improve notably.
    """
    if result.tube is None or "observed" not in result.stage.state:
        return np.zeros_like(designs.f)
    front = result.stage.designs.f
    ranges = np.ptp(front, axis=0)
    scale = np.where(ranges > 0, ranges, np.abs(front[0]) + TINY)
    cells = _expected_cells(result) / scale
    values = designs.best / scale
    reached = np.column_stack([_height(cells, values, i) for i in range(len(scale))])
    losses = values - reached
    is_notable = (losses > NOTABLE_LOSS).all(axis=1, keepdims=True)
    return np.where(is_notable, losses * scale, 0.0)


def _expected_cells(result: Snapshot) -> Array:
    """Return the (cells, corners, k) objectives that the nodes of the mesh expect of their next steps."""
    from moidist.methods.trace.course import Course  # SciPy is slow to import
    from moidist.methods.trace.mesh import NO_ROW

    course = Course.from_state(result.stage.state)
    k = result.formulas.k
    feasible = feasible_evaluations(result)
    values_by_point = dict(zip(point_keys(feasible.x), feasible.f, strict=True))
    observed = point_keys(course.observed)
    expected = np.full((len(course.mesh.nodes), k), np.nan)
    for number, node in enumerate(course.mesh.nodes):
        if node.anchor != NO_ROW and observed[node.anchor] in values_by_point:
            gain = 0.0 if node.is_stalled else max(node.step.gain, 0.0)
            direction = np.where(node.aim.counts, node.aim.direction, 0.0)
            expected[number] = values_by_point[observed[node.anchor]] - gain * direction
        elif node.parents:  # it has no design yet, so it leaves its edge straight
            expected[number] = expected[list(node.parents)].mean(axis=0)
    cells = expected[np.array(course.mesh.cells, int).reshape(-1, k)]
    return np.asarray(cells[np.isfinite(cells).all(axis=(1, 2))])


def _height(cells: Array, values: Array, i: int) -> Array:
    """Return objective i on the cells, where the others are as in each row of values; NaN if nowhere."""
    # The corners' weights must mix their other objectives to the given ones, and add up to 1.
    systems = cells.transpose(0, 2, 1).copy()
    systems[:, i] = 1
    targets = values.copy()
    targets[:, i] = 1
    is_regular = np.abs(np.linalg.det(systems)) > ROUNDING
    inverses = np.linalg.inv(systems[is_regular])
    corner_heights = cells[is_regular, :, i]

    heights = np.full(len(values), np.nan)
    for row, target in enumerate(targets):
        weights = inverses @ target
        is_inside = (weights >= -ROUNDING).all(axis=1)
        if is_inside.any():  # where the mesh folds, the sheet that promises least counts
            heights[row] = (weights * corner_heights)[is_inside].sum(axis=1).max()
    return heights
