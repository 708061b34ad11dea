"""When to stop splitting a box that stays in the cover."""

from dataclasses import replace

import numpy as np

from moidist.space.columns import Array
from moidist.space.cover import Cover, State

from . import constants as const
from .cone import has_descent
from .enclosure import Enclosure, Estimate

OLDEST = 100  # an age is stored in one byte


def aged(
    boxes: Cover, some_failed: Array, all_failed: Array, noise_dominated: Array | bool = False
) -> Cover:
    """Return the boxes with their age and state brought up to date.

    The age counts the levels in a row at which a box had a failed sample or was noise-dominated. A
    few more splits still sharpen the edge of such a region, at a cost that doubles with each.
    """
    n = boxes.n
    is_ageing = some_failed | noise_dominated
    age = np.where(is_ageing, np.minimum(boxes.age, OLDEST) + 1, 0).astype(np.int8)
    is_old = age > max(n, min(const.FREEZE_DEPTH * n, const.FREEZE_LEVELS))
    # A coarse box has too few samples to say that the model fails all over it.
    keeps_failing = is_old & (boxes.level > min(const.FAILING_DEPTH * n, const.FAILING_LEVEL))
    fails_throughout = all_failed & (boxes.level >= max(const.ALL_FAILED_LEVEL, n))
    state = np.select(
        [some_failed & (keeps_failing | fails_throughout), some_failed, is_old],
        [State.FAILED, State.SOME_FAILED, State.FROZEN],
        State.ACTIVE,
    )
    return replace(boxes, age=age, state=state.astype(np.int8))


def is_noise_dominated(estimate: Estimate, enclosure: Enclosure, candidates: Array) -> Array:
    """Return in which `candidates` the slopes' errors outweigh their change, along every axis.

    Splitting halves the change and leaves the errors, so it then does little for the cone test.
    Both count as angles, relative to each gradient's length. `enclosure` is the estimate's, widened.
    """
    if not estimate.noise.any():
        return np.zeros_like(candidates)
    k = estimate.noise.shape[1]
    size = np.maximum(estimate.enclosure.steepness[:, :k].max(axis=2, keepdims=True), const.TINY)
    variation = (estimate.variation / size).sum(axis=1)
    noise = (estimate.noise / size).sum(axis=1)
    is_noisy_axis = (variation <= const.NOISE_DOMINANCE * noise) & (noise > 0)
    has_width = enclosure.metric != 0
    found = candidates & (is_noisy_axis | ~has_width).all(axis=1) & has_width.any(axis=1)

    # A box that only a bound or a constraint keeps is still thinned by splitting, until the errors
    # dominate the values too.
    has_sharp_values = (estimate.value_error / size[..., 0]).mean(axis=1) < const.SHARP_VALUES
    rows = np.flatnonzero(found & has_sharp_values)
    unbounded = enclosure[rows]
    unbounded.at_low = unbounded.at_high = np.zeros_like(unbounded.at_low)
    objectives_only = np.zeros(unbounded.base.shape)
    objectives_only[:, :k] = 1
    found[rows] = ~has_descent(unbounded, objectives_only)
    return found
