"""Kinks and jumps, as the slopes at a box's corners and along its edges show them.

On a parabola, the slope at either end of an edge differs from the edge's mean slope by the same
amount, on every parallel edge. A kink at t along an edge, where the slope steps by s, makes these
differences s (1 - t) and s t there, and leaves none on the edges that it misses. A jump puts the
mean slope beyond both ends. These are signs and no proofs, and they only ever keep more boxes.
"""

import numpy as np

from moidist.methods.selection import constants as const
from moidist.methods.selection.enclosure import Estimate
from moidist.methods.selection.findings import Ask
from moidist.space.columns import Array
from moidist.space.points import corners

from .edges import CornerSlopes
from .sampling import STENCIL, BoxSamples, function_values


def kinked(slopes: CornerSlopes, ratio: float) -> Array:
    """Return which (m, K) functions have a kink in the box.

    That is, a slope changes markedly, and `ratio` times more on some half edges than on others.
    """
    change = np.abs(slopes.ends - slopes.means)
    largest = change.max(axis=0) - slopes.errors
    least = change.min(axis=0) + slopes.errors
    is_marked = _is_marked(largest, np.abs(slopes.means).max(axis=0))
    return (is_marked & (least < largest / ratio)).any(axis=2)


def _is_marked(change: Array, size: Array) -> Array:
    """Return whether each slope's change is large beside the steepest slope, or beside its own size.

    By the first alone, one steep variable would hide the kinks along all others.
    """
    steepest = size.max(axis=-1, keepdims=True)
    return change > np.minimum(const.MARKED_OWN_CHANGE * size, const.MARKED_CHANGE * steepest)


def waves_and_jumps(overshoot: Array, start: Array, end: Array) -> tuple[Array, Array]:
    """Return the parts of an edge's overshoot that are owed to a wave and to a jump.

    `start` and `end` are the slopes there: a wave has steep flanks, while a jump is level beside it.
    """
    flanks = const.WAVE_FLANKS * np.maximum(np.abs(start), np.abs(end))
    wave = np.minimum(np.abs(overshoot), flanks)
    return wave, np.abs(overshoot) - wave


def nonsmooth_faces(slopes: CornerSlopes, suspect: Array) -> Array:
    """Return the (m, n, 2) faces that a kink or a jump of an (m, k) suspect crosses or runs close to.

    Gradients at the corners of the cell beyond such a face need not show all that is in it: a
    curved kink can graze it, and a thin facet can pass between them.
    """
    _, m, _, n = slopes.ends.shape
    rows, functions = np.nonzero(suspect)
    ends = slopes.ends[:, rows, functions]
    change = np.abs(ends - slopes.means[:, rows, functions]) - slopes.errors[rows, functions]
    largest_change = change.max(axis=(0, 2))
    is_marked = _is_marked(change.max(axis=0), np.abs(ends).max(axis=0)).any(axis=1)
    variation = np.ptp(ends, axis=0).max(axis=1)
    has_jump = largest_change > variation

    found = np.zeros((m, n, 2), bool)
    for axis, side in np.ndindex(n, 2):
        on_face = corners(n)[:, axis] == side
        is_crossed = np.ptp(ends[on_face], axis=0).max(axis=1) > const.CROSSING_SHARE * variation
        # On each edge across this face, there / (here + there) is the kink's distance t from it.
        here = change[on_face, :, axis]
        there = change[~on_face, :, axis]
        is_large = here > const.NEAR_FACE_SHARE * largest_change
        is_close = (is_large & (there < const.NEAR_FACE * (here + there))).any(axis=0)
        found[rows[is_marked & (is_crossed | is_close | has_jump)], axis, side] = True
    return found


def leaning(estimate: Estimate, seen: BoxSamples, edges: Array, ask: Ask) -> Array:
    """Return by how much to widen the (m, K, n) slopes for jumps that lean. `edges` are the stencil's.

    A jump that crosses only a box's edges along x may still lean along y. Then a step along y can
    cross it, although no slope along y shows that, and the cover would have gaps all along the jump.
    Such a step changes the value by the jump's height, so that is added to the slopes of every axis.
    """
    widening = np.zeros_like(estimate.jump)
    height = estimate.jump.max(axis=2)
    if not height.any():
        return widening
    steepest = estimate.enclosure.steepness.max(axis=2)
    has_jump = (height > const.MARKED_CHANGE * steepest) & ~seen.unknown
    widening[has_jump] = height[has_jump, None]

    # A threshold on one variable does not lean, and keeping all of its plane would be costly.
    is_unseen = estimate.jump < const.SEEN_JUMP_SHARE * widening
    rows, functions, axes = np.nonzero(has_jump[..., None] & is_unseen)
    if len(rows):
        jumping_edges = edges[estimate.jump[rows, functions].argmax(axis=1)]
        is_upright = _is_upright(seen, rows, functions, axes, jumping_edges, ask)
        widening[rows[is_upright], functions[is_upright], axes[is_upright]] = 0
    return widening


def _is_upright(
    seen: BoxSamples, rows: Array, functions: Array, axes: Array, edges: Array, ask: Ask
) -> Array:
    """Return whether each of p jumps lies in the same place all along an axis.

    It does if the edge that jumps most, of the (p, pairs, 2) `edges`, still jumps by about as much
    when it is moved to both bounds of that axis. `rows` are the jumps' boxes.
    """
    each = np.arange(len(rows))
    at_ends = seen.values(STENCIL)[edges, rows[:, None, None], functions[:, None, None]]
    heights = at_ends[..., 1] - at_ends[..., 0]
    highest = np.abs(heights).argmax(axis=1)
    ends = seen.unit[seen.rows[STENCIL][edges[each, highest], rows[:, None]]]  # (p, 2, n)

    def moved_to(low: float, high: float) -> Array:
        """Return both ends of each edge, with its axis at `low` and then at `high`."""
        moved = np.array([ends, ends])
        moved[:, each, :, axes] = np.array([[low], [high]])
        return moved.reshape(-1, ends.shape[-1])

    on_bounds = ask(moved_to(0, 1))
    values = function_values(on_bounds)
    if on_bounds.failed.any():  # the model may be undefined on its bounds
        just_inside = moved_to(const.INSET, 1 - const.INSET)[on_bounds.failed]
        values[on_bounds.failed] = function_values(ask(just_inside))
    values = values.reshape(2, len(rows), 2, -1)[:, each, :, functions]  # (p, bound, end)
    ratio = (values[..., 1] - values[..., 0]) / heights[each, highest, None]
    return np.asarray(((ratio > 1 / const.SAME_JUMP) & (ratio < const.SAME_JUMP)).all(axis=1))
