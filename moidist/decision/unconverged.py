"""Which designs of a trace lie behind the front through its nodes.

Every evaluation that no other dominates is a design. That includes a step which a node has since
improved on, if it falls between two converged designs. Under a limit it can still be the best choice,
so it is kept, and `pick` says what it loses.
"""

import numpy as np

from moidist.formulas.samples import Designs
from moidist.space.columns import Array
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
    ranges = np.ptp(result.stage.designs.f, axis=0)
    if not ranges.all():
        return np.zeros_like(designs.f)
    cells = _cells(result) / ranges
    values = designs.best / ranges
    reached = np.column_stack([_height(cells, values, i) for i in range(len(ranges))])
    losses = values - reached
    is_notable = (losses > NOTABLE_LOSS).all(axis=1, keepdims=True)
    return np.where(is_notable, losses * ranges, 0.0)


def _cells(result: Snapshot) -> Array:
    """Return the (cells, corners, k) objectives of flat pieces that the front is expected to reach.

    Their corners are the nodes' best evaluations, as the steps from there often promise too much. A
    concave front bulges behind such a piece, so there the piece is moved back.
    """
    from moidist.methods.trace.course import Course  # SciPy is slow to import
    from moidist.methods.trace.mesh import NO_ROW

    course = Course.from_state(result.stage.state)
    k = result.formulas.k
    feasible = feasible_evaluations(result)
    values_by_point = dict(zip(point_keys(feasible.x), feasible.worst, strict=True))
    observed = point_keys(course.observed)
    values = np.full((len(course.mesh.nodes), k), np.nan)
    bulges = np.full_like(values, np.nan)  # of the edges that each node has made by its bisection
    for number, node in enumerate(course.mesh.nodes):
        if node.anchor != NO_ROW:
            values[number] = values_by_point.get(observed[node.anchor], np.nan)
        if not node.parents:
            continue
        middle = values[list(node.parents)].mean(axis=0)
        if np.isnan(values[number]).any():  # it has no design yet
            values[number] = middle + bulges[max(node.parents)]
        bulges[number] = (values[number] - middle) / 4  # half an arc has a quarter of its bulge

    corners = np.array(course.mesh.cells, int).reshape(-1, k)
    newest = corners.max(axis=1)
    cells = values[corners] + np.maximum(bulges[newest], 0)[:, None]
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
