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
    """The distinct nondominated rows of the (m, k) arrays, by first column. None may hold NaN."""
    rows = np.concatenate([part for part in values if len(part)] or values[-1:])
    if len(rows) < 2:
        return rows
    if rows.shape[1] == 1:
        return rows.min(axis=0, keepdims=True)
    rows = rows[moocore.is_nondominated(rows)]
    return rows[rows[:, 0].argsort()]


def undominated(values: Array, errors: Array, front: Array | None = None) -> Array:
    """Which values neither another of them nor the front confidently dominates."""
    rivals = values + errors if front is None else np.concatenate([values + errors, front])
    if len(values) > 1 and values.shape[1] > 1 and not errors.any():
        return np.asarray(moocore.is_nondominated(rivals, keep_weakly=True))[: len(values)]
    return ~dominated(values - errors, front_of(rivals))


def is_penalty(values: Array, least: int) -> Array:
    """The rows with a value that is far worse than all others, such as 1e30.

    `least` distinct values of each column are taken to be real, and so are the lower half: or a
    plateau that only rounding roughens would be all there is.
    """
    found = np.zeros(len(values), bool)
    for column in values.T:
        ordered = np.unique(column)
        upper = ordered[max(len(ordered) // 2, least) :]
        size = np.maximum(np.abs(upper), np.abs(ordered[:1]))
        if (gaps := upper[1:] / const.PENALTY_GAP > size[:-1]).any():
            found |= column > upper[gaps.argmax()]
    return found


def thinning(values: Array, most: int) -> Array:
    """About `most` of the rows, whatever their order, with the best of each column among them."""
    if len(values) <= most:
        return np.ones(len(values), bool)
    chosen = uniform(values, 0, 1)[:, 0] < most / len(values)
    chosen[values.argmin(axis=0)] = True
    return chosen


def dominated(queries: Array, front: Array) -> Array:
    """Which of the (m, k) queries some row of `front_of`'s result dominates. NaN never is."""
    if not len(front) or not len(queries):
        return np.zeros(len(queries), bool)
    if front.shape[1] <= 2:
        rival = front[np.maximum(np.searchsorted(front[:, 0], queries[:, 0], "right") - 1, 0)]
        return np.asarray((rival.T <= queries.T).all(axis=0) & (rival.T < queries.T).any(axis=0))
    found = np.zeros(len(queries), bool)
    columns = np.ascontiguousarray(queries.T)
    front = front[(front <= np.fmax.reduce(columns, axis=1)).all(axis=1)]
    if len(front):
        spread = np.ptp(front, axis=0)
        _search(front.T.copy(), columns, np.arange(len(queries)), found, spread + (spread == 0))
    return found


def all_dominated(corners: Array, front: Array, open_: Array) -> Array:
    """Which of the `open_` boxes have all of their (s, m, k) corners dominated."""
    beaten = open_.copy()
    for values in corners:
        beaten[beaten] = dominated(values[beaten], front)
    return beaten


def _search(front: Array, queries: Array, rows: Array, found: Array, spread: Array) -> None:
    """Halve the front like a k-d tree; a half concerns only the queries above its ideal point."""
    ideal = front.min(axis=1)
    open_ = (queries >= ideal[:, None]).all(axis=0) & ~found[rows]
    queries, rows = queries.compress(open_, axis=1), rows[open_]
    if not len(rows):
        return
    leaf = const.DOMINANCE_LEAF
    if front.shape[1] <= leaf or front.shape[1] * len(rows) <= 8 * leaf**2:
        below = front[0, :, None] <= queries[0]
        differs = front[0, :, None] < queries[0]
        for ours, theirs in zip(front[1:, :, None], queries[1:], strict=True):
            below &= ours <= theirs
            differs |= ours < theirs
        found[rows] = (below & differs).any(axis=0)
        return
    middle = front.shape[1] // 2
    order = np.argpartition(front[((front.max(axis=1) - ideal) / spread).argmax()], middle)
    for half in (order[:middle], order[middle:]):
        _search(front.take(half, axis=1), queries, rows, found, spread)
