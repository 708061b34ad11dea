"""Kinks and jumps, as the slopes at a box's corners and along its edges show them.

Arrays are (2^n, m, K, n): at each corner, the slope along each axis (`ends`) and the mean slope
of the edge along that axis (`means`). `blur` is (m, K, n), what the error bounds can explain.
"""

import numpy as np

from moidist.boxes.points import corners
from moidist.boxes.table import Array

MARKED = 0.1  # a change of slope by this share of the steepest is more than curvature
FLANKS = 3  # times the slope at its ends that a wave may overshoot
SHARP = 16  # a `ratio` that a quartic near its minimum does not reach
HUGGING = 0.15  # of an edge: a curved kink this near a face may cross it between the corners


def kinked(ends: Array, means: Array, blur: Array, ratio: float = 4) -> Array:
    """(m, K) whether a slope changes markedly, `ratio` times more on some half edges than others."""
    change = np.abs(ends - means)
    largest, size = change.max(axis=0) - blur, np.abs(means).max(axis=0)
    marked = largest > np.minimum(0.25 * size, MARKED * size.max(axis=2, keepdims=True))
    return (marked & (change.min(axis=0) + blur < largest / ratio)).any(axis=2)


def waves_and_leaps(overshoot: Array, start: Array, end: Array) -> tuple[Array, Array]:
    """Divide an edge's overshoot: a wave has steep flanks, while a jump is level on both sides."""
    wave = np.minimum(np.abs(overshoot), FLANKS * np.maximum(np.abs(start), np.abs(end)))
    return wave, np.abs(overshoot) - wave


def frayed_faces(ends: Array, means: Array, blur: Array, suspect: Array) -> Array:
    """(m, n, 2) the faces that a break crosses or runs close to, among the (m, K) suspects.

    Gradients at the corners of the cell beyond such a face need not show all that is in it: a
    curved kink can graze it, and a thin facet can pass between them.
    """
    _, m, _, n = ends.shape
    frayed = np.zeros((m, n, 2), bool)
    rows, functions = np.nonzero(suspect)
    ends, means, blur = ends[:, rows, functions], means[:, rows, functions], blur[rows, functions]
    change = np.abs(ends - means) - blur
    largest = change.max(axis=(0, 2))
    broken = largest > MARKED * np.abs(ends).max(axis=(0, 2))
    variation = np.ptp(ends, axis=0).max(axis=1)
    jumps = largest > variation
    for axis, side in np.ndindex(n, 2):
        near = corners(n)[:, axis] == side
        crossed = np.ptp(ends[near], axis=0).max(axis=1) > variation / 2
        # The mean is the slope of the edge's longer part, so the kink is at the end that differs.
        here, there = change[near, :, axis], change[~near, :, axis]
        hugged = ((here > largest / 4) & (there < HUGGING * (here + there))).any(axis=0)
        frayed[rows[broken & (crossed | hugged | jumps)], axis, side] = True
    return frayed
