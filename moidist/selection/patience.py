"""When to stop splitting a box that stays in the cover."""

from dataclasses import replace

import numpy as np

from moidist.boxes.cover import Cover, State
from moidist.boxes.table import Array

from .auto.cone import has_descent
from .auto.enclosure import Enclosure, Survey


def blunted(survey: Survey, enclosure: Enclosure, open_: Array) -> Array:
    """Whether the errors in the slopes outweigh their change across the box, along every axis.

    Both count as angles, relative to each gradient's length.
    """
    if not survey.noise.any():
        return np.zeros_like(open_)
    k = survey.noise.shape[1]
    steepest = np.maximum(*(np.abs(slope[:, :k]) for slope in survey.enclosure.slopes))
    size = np.maximum(steepest.max(axis=2, keepdims=True), 1e-300)
    variation, noise = (survey.variation / size).sum(axis=1), (survey.noise / size).sum(axis=1)
    blunt = open_ & ((variation <= 1.25 * noise) & (noise > 0)).all(axis=1)

    # A box that only a bound or a constraint keeps is still thinned by splitting, down to where
    # the values themselves blur.
    rows = np.flatnonzero(blunt & ((survey.value_error / size[..., 0]).mean(axis=1) < 1 / 24))
    free = enclosure[rows]
    free.at_low = free.at_high = np.zeros_like(free.at_low)
    objectives = np.arange(free.base.shape[1]) < k
    blunt[rows] = ~has_descent(free, np.tile(1.0 * objectives, (len(rows), 1)))
    return blunt


def aged(boxes: Cover, troubled: Array, hopeless: Array, blunt: Array | bool = False) -> Cover:
    """The boxes with their age and state brought up to date.

    `troubled` boxes have a failed sample and `hopeless` ones no other; in `blunt` ones the error
    bounds outweigh what varies across the box. A few more splits still sharpen the edge of such
    a region, at a cost that doubles with each.
    """
    patience = max(boxes.n, min(3 * boxes.n, 6))
    age = np.where(troubled | blunt, np.minimum(boxes.age, 100) + 1, 0).astype(np.int8)
    # A coarse box has too few samples to say that the model fails all over it.
    spent = (age > patience) & (boxes.level > min(4 * boxes.n, 12))
    given_up = spent | (hopeless & (boxes.level >= max(6, boxes.n)))
    state = np.select(
        [troubled & given_up, troubled, age > patience],
        [State.FAILED, State.TROUBLED, State.FROZEN],
        State.ACTIVE,
    )
    return replace(boxes, age=age, state=state.astype(np.int8))
