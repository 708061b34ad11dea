"""When to stop splitting a box that stays in the cover."""

from dataclasses import replace

import numpy as np

from moidist.boxes.cover import Cover, State
from moidist.boxes.table import Array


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
