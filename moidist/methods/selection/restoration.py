"""Feasibility restoration: points on the constraints, which samples at fixed places miss.

Without them an equality would leave no design to report and nothing to dominate with, and a set
that lies on an inequality would be reported from a box width inside.
"""

from dataclasses import dataclass, replace

import numpy as np

from moidist.formulas.samples import Designs
from moidist.space.columns import Array, Columns
from moidist.space.lattice import Lattice

from . import constants as const
from .findings import Ask, Setting, StartPoints


def start_points(
    lattice: Lattice, unit: Array, constraints: Array, active: Array
) -> StartPoints | None:
    """Return the centre of each box with an (m, c) `active` constraint, and planes fitted there.

    The planes fit the (s, m, c) `constraints` at the (s, m, n) samples `unit`.
    """
    rows = np.flatnonzero(active.any(axis=1))
    if not len(rows):
        return None
    unit = unit[:, rows]
    constraints = constraints[:, rows]
    centre = unit.mean(axis=0)
    at_centre = constraints.mean(axis=0)
    offsets = ((unit - centre) * lattice.size).transpose(1, 0, 2)
    slopes = np.linalg.pinv(offsets) @ (constraints - at_centre).transpose(1, 0, 2)
    return StartPoints(
        source=rows,
        unit=centre,
        constraints=at_centre,
        slopes=slopes.transpose(0, 2, 1),
        active=active[rows],
        none_feasible=np.asarray((constraints > 0).any(axis=2).all(axis=0)),
    )


def restore_feasibility(
    setting: Setting,
    lattice: Lattice,
    cells: Array,
    start: StartPoints,
    ask: Ask,
    after_failure: bool = True,
) -> Designs:
    """Return feasible points near the start points, each within its cell.

    A box that is left without any feasible point gets a second search. Without `after_failure`, it
    does not if the first one ended at a point where the model failed.
    """
    continuous = setting.domain.continuous
    start = replace(start, slopes=start.slopes * continuous)
    found, restored, failed = _broyden(setting, lattice, cells, start, const.AIM_INSIDE, ask)
    again = start.none_feasible & ~restored
    if not after_failure:
        again &= ~failed
    if not again.any():
        return found

    # A plane cannot fit a feasible region that is thinner than the box: take slopes at a point.
    start = start[again]
    values, slopes = _differenced(lattice, start.unit, ask)
    is_known = np.isfinite(slopes).all(axis=(1, 2))
    start = replace(
        start,
        constraints=values,
        slopes=np.where(continuous, slopes, 0),
        active=start.active | (values > 0),
    )
    more, _, _ = _broyden(
        setting, lattice, cells[again][is_known], start[is_known], const.AIM_INSIDE_THIN, ask
    )
    return Designs.join([found, more])


def _differenced(lattice: Lattice, unit: Array, ask: Ask) -> tuple[Array, Array]:
    """Return the (m, c) constraints at these points, and their (m, c, n) slopes per cell width."""
    m, n = unit.shape
    steps = const.DIFFERENCE_STEP * np.eye(n + 1, n, -1)[:, None] * lattice.width  # first, none
    values = ask((unit + steps).reshape(-1, n)).constraints.reshape(n + 1, m, -1)
    return values[0], (values[1:] - values[0]).transpose(1, 2, 0) / const.DIFFERENCE_STEP


@dataclass
class _Searches(Columns):
    """The searches that are still open. Each constraint is scaled to a slope of 1 at the start."""

    rows: Array  # among the start points
    offset: Array  # (m, n) in widths from the cell's lower corner
    values: Array  # (m, c)
    slopes: Array  # (m, c, n), and zero for a constraint that is not active


def _broyden(
    setting: Setting, lattice: Lattice, cells: Array, start: StartPoints, inside: float, ask: Ask
) -> tuple[Designs, Array, Array]:
    """Run Broyden's method on each box's active constraints, confined to the box.

    It aims for points that lie `inside` cell widths within the inequalities.

    Returns:
        The feasible points, which searches ended at one, and which at a failure of the model.
    """
    equality = np.array(setting.answer_form.equality)
    scale = np.linalg.norm(start.slopes, axis=2)
    scale[scale == 0] = 1
    change_across_domain = np.linalg.norm(start.slopes * lattice.size, axis=2)
    tolerance = np.where(equality, const.EQUALITY_TOLERANCE, 0) * change_across_domain / scale
    aim = np.where(equality, 0, inside)
    searches = _Searches(
        rows=np.arange(len(cells)),
        offset=start.unit * lattice.size - cells,
        values=start.constraints / scale,
        slopes=start.slopes * np.where(start.active, 1 / scale, 0)[..., None],
    )
    found = [Designs.none(len(setting.domain.names), setting.answer_form.k)]
    restored = np.zeros(len(cells), bool)
    failed = np.zeros(len(cells), bool)
    for attempt in range(const.BROYDEN_STEPS):
        step, miss = newton_step(searches.slopes, searches.values + aim, searches.offset)
        gets_near = np.abs(miss).max(axis=1, initial=0) <= 2 * const.AIM_INSIDE
        if not gets_near.any():
            break
        searches = searches[gets_near]
        step = step[gets_near]
        rows = searches.rows

        offset = np.clip(searches.offset + step, 0, 1)
        samples = ask((cells[rows] + offset) * lattice.width)
        values = samples.constraints / scale[rows]
        violation = (np.where(equality, np.abs(values), values) - tolerance[rows]).max(axis=1)
        is_feasible = (violation <= 0) & ~samples.failed
        found.append(samples.designs(is_feasible))
        restored[rows] = is_feasible
        failed[rows] = samples.failed

        slopes = searches.slopes
        if attempt:  # the first step starts from a fitted value, not a measured one
            slopes = _updated(slopes, step, values - searches.values, start.active[rows])
        goes_on = violation > 0
        if attempt >= const.FREE_STEPS:
            goes_on &= violation < const.LEAST_CONTRACTION * np.abs(searches.values).max(axis=1)
        searches = _Searches(rows, offset, values, slopes)[goes_on]
    return Designs.join(found), restored, failed


def _updated(slopes: Array, step: Array, change: Array, active: Array) -> Array:
    """Return Broyden's update: the nearest slopes by which the step gives the measured change."""
    misfit = np.where(active, change - np.einsum("mcn,mn->mc", slopes, step), 0)
    along = step / np.maximum((step**2).sum(axis=1, keepdims=True), const.TINY)
    return slopes + misfit[..., None] * along[:, None]


def newton_step(slopes: Array, values: Array, points: Array) -> tuple[Array, Array]:
    """Return the shortest step to the zero of some planes that stays in the unit cube.

    A variable that the step takes to a face is held there, and the others are solved for again.

    Args:
        slopes: (m, c, n) of the planes. One whose slopes are all zero is ignored.
        values: (m, c) of the planes at the points.
        points: (m, n) in the cube.

    Returns:
        The (m, n) steps, and the planes' (m, c) values after them.
    """
    values = np.where(slopes.any(axis=2), values, 0)
    step = np.zeros_like(points)
    is_free = np.ones(points.shape, bool)
    miss = values
    for _ in range(min(points.shape[1], const.MOST_CLIPPINGS)):
        free_slopes = np.where(is_free[:, None], slopes, 0)
        inverse = np.linalg.pinv(free_slopes, rcond=const.DEPENDENT_PLANES)
        wanted = step - np.einsum("mnc,mc->mn", inverse, miss)
        step = np.clip(wanted, -points, 1 - points)
        is_free &= step == wanted
        miss = values + np.einsum("mcn,mn->mc", slopes, step)
    return step, miss
