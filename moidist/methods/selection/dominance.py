"""Confident dominance (Definition 4.3a) without comparing all pairs.

A point is confidently dominated when another's pessimistic value, f + xi, is nowhere above its
optimistic value, f - xi, and somewhere below. Only the nondominated pessimistic values, the
*front*, matter for that, and fronts of chunks merge into the front of the whole. Ties stay.
"""

import moocore
import numpy as np

from moidist.space.columns import Array
from moidist.space.points import uniform

from . import constants as const


def front_of(*values: Array) -> Array:
    """Return the distinct nondominated rows of (m, k) arrays without NaN, sorted by column 0."""
    filled = [part for part in values if len(part)]
    rows = np.concatenate(filled or values[-1:])  # an empty array need not know k
    if len(rows) < 2:
        return rows
    if rows.shape[1] == 1:
        return rows.min(axis=0, keepdims=True)
    rows = rows[moocore.is_nondominated(rows)]
    return rows[rows[:, 0].argsort()]


def undominated(values: Array, errors: Array, front: Array | None = None) -> Array:
    """Return which (m, k) values neither another of them nor the front confidently dominates."""
    rivals = values + errors
    if front is not None:
        rivals = np.concatenate([rivals, front])
    if len(values) > 1 and values.shape[1] > 1 and not errors.any():
        return np.asarray(moocore.is_nondominated(rivals, keep_weakly=True))[: len(values)]
    return ~dominated(values - errors, front_of(rivals))


def dominated(values: Array, front: Array) -> Array:
    """Return which (m, k) values some row of a `front_of` dominates. A NaN never is."""
    found = np.zeros(len(values), bool)
    if not len(front) or not len(values):
        return found
    if front.shape[1] <= 2:
        # Of the rows that are no worse in the first objective, the last is best in the second.
        last = np.searchsorted(front[:, 0], values[:, 0], "right") - 1
        rivals = front[np.maximum(last, 0)].T
        return np.asarray((rivals <= values.T).all(axis=0) & (rivals < values.T).any(axis=0))
    columns = np.ascontiguousarray(values.T)
    front = front[(front <= np.fmax.reduce(columns, axis=1)).all(axis=1)]
    if len(front):
        ranges = np.ptp(front, axis=0)
        ranges[ranges == 0] = 1
        _mark_dominated(front.T.copy(), columns, np.arange(len(values)), found, ranges)
    return found


def all_dominated(corners: Array, front: Array, candidates: Array) -> Array:
    """Return which of the boxes in the mask `candidates` have all their (s, m, k) rows dominated."""
    beaten = candidates.copy()
    for values in corners:
        beaten[beaten] = dominated(values[beaten], front)
    return beaten


def _mark_dominated(front: Array, values: Array, rows: Array, found: Array, ranges: Array) -> None:
    """Set `found` at the `rows` of those values that the front dominates. Points are columns here.

    The front is halved like a k-d tree, along the objective that spans most of its `ranges`. A half
    concerns only the values above its ideal point.
    """
    ideal = front.min(axis=1)
    is_concerned = (values >= ideal[:, None]).all(axis=0) & ~found[rows]
    values = values.compress(is_concerned, axis=1)
    rows = rows[is_concerned]
    if not len(rows):
        return
    size = front.shape[1]
    if size <= const.DOMINANCE_LEAF or size * len(rows) <= const.DOMINANCE_PAIRS:
        nowhere_worse = front[0, :, None] <= values[0]
        somewhere_better = front[0, :, None] < values[0]
        for of_front, of_values in zip(front[1:, :, None], values[1:], strict=True):
            nowhere_worse &= of_front <= of_values
            somewhere_better |= of_front < of_values
        found[rows] = (nowhere_worse & somewhere_better).any(axis=0)
        return
    widest = ((front.max(axis=1) - ideal) / ranges).argmax()
    middle = size // 2
    order = np.argpartition(front[widest], middle)
    for half in (order[:middle], order[middle:]):
        _mark_dominated(front.take(half, axis=1), values, rows, found, ranges)


def is_penalty(values: Array, least: int) -> Array:
    """Return which rows hold a value that is far worse than all others, such as 1e30.

    `least` distinct values of each column are taken to be real, and so are the lower half: or a
    plateau that only rounding roughens would be all there is.
    """
    found = np.zeros(len(values), bool)
    for column in values.T:
        ordered = np.unique(column)
        upper = ordered[max(len(ordered) // 2, least) :]
        size_so_far = np.maximum(np.abs(upper), np.abs(ordered[:1]))
        is_before_gap = upper[1:] / const.PENALTY_GAP > size_so_far[:-1]
        if is_before_gap.any():
            found |= column > upper[is_before_gap.argmax()]
    return found


def thinning(values: Array, most: int) -> Array:
    """Return a mask of about `most` rows, whatever their order, with each column's best among them."""
    if len(values) <= most:
        return np.ones(len(values), bool)
    chosen = uniform(values, 0, 1)[:, 0] < most / len(values)
    chosen[values.argmin(axis=0)] = True
    return chosen
