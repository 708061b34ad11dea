"""How boxes and values are laid out for the eye."""

import numpy as np

from moidist.errors import printable
from moidist.space.columns import Array
from moidist.space.cover import Cover
from moidist.space.covering import Covering
from moidist.space.discrete import Discrete
from moidist.space.domain import Domain

DECADES = 100  # the ratio of an objective's ends from which it gets a log axis
VISIBLE = 1e-9  # an end this far below the next value is a zero but for rounding
SHARE_OF_GAP = 0.35  # by which a box is drawn beyond a discrete value
TICK_SPACING = 0.79  # of an even spacing; values may come this close, so that round steps fit
CROWDED = 10  # values for each tick, beyond which ticks are simply spread evenly


def spans_decades(values: Array) -> bool:
    """Return whether an objective's values are better shown on a log axis."""
    if len(values) < 2 or values.min() <= 0:
        return False
    least, second = np.partition(values, 1)[:2]
    greatest = values.max()
    # The bulk must be spread out too, or one value near zero would squeeze the rest.
    bulk_start = np.quantile(values, 0.1) if len(values) >= 20 else second
    is_spread = greatest >= DECADES * least and greatest >= np.sqrt(DECADES) * bulk_start
    return bool(is_spread and least > VISIBLE * greatest)


def drawn_corners(cover: Covering, domain: Domain) -> tuple[Array, Array]:
    """Return the boxes' lower and upper corners, widened around discrete values to be visible."""
    lower = cover.corner(domain, 0)
    upper = cover.corner(domain, 1)
    for j, axis in domain.discrete.items():
        variable = domain.free[j]
        lower[:, variable] = _moved_out(axis, lower[:, variable], -1, domain.log[variable])
        upper[:, variable] = _moved_out(axis, upper[:, variable], 1, domain.log[variable])
    return lower, upper


def _moved_out(axis: Discrete, values: Array, direction: int, log: bool) -> Array:
    """Return discrete values moved down (-1) or up (1) by a share of the gap to the next one.

    The first and the last value take the gap on their other side.
    """
    index = axis.index(values)
    has_next = (index + direction >= 0) & (index + direction < axis.count)
    own = axis.value(index)
    beside = axis.value(np.where(has_next, index + direction, index - direction))
    if log:
        own = np.log(own)
        beside = np.log(beside)
    moved = own + direction * SHARE_OF_GAP * np.abs(beside - own)
    return np.exp(moved) if log else moved


def drawn_bounds(domain: Domain) -> tuple[Array, Array]:
    """Return the ends of each variable's axis in a plot."""
    lower, upper = drawn_corners(Cover.of(np.zeros((1, domain.n)), 0), domain)
    return lower[0], upper[0]


def ticks(domain: Domain, variable: int, most: int = 6) -> list[float] | None:
    """Return some of a discrete variable's values, far enough apart to be labelled.

    It is None where the usual ticks will do: for a continuous variable, or many whole numbers.
    """
    axis_by_variable = {domain.free[j]: axis for j, axis in domain.discrete.items()}
    axis = axis_by_variable.get(variable)
    if axis is None:
        return None
    if variable in domain.choice_at:
        return list(range(axis.count))
    if axis.count > CROWDED * most:
        if domain.whole[variable]:
            return None
        return list(axis.value(axis.nearest(np.linspace(0, 1, most))).tolist())
    places = axis.unit(np.arange(axis.count))
    chosen = [0]
    for index in range(1, axis.count):
        if places[index] - places[chosen[-1]] >= TICK_SPACING / most:
            chosen.append(index)
    return list(axis.value(np.array(chosen)).tolist())


def tick_texts(domain: Domain, variable: int, values: list[float]) -> list[str]:
    """Return the text of a variable's ticks at these values: for a choice, its labels."""
    choice = domain.choice_at.get(variable)
    if choice is None:
        return [f"{value:g}" for value in values]
    return [printable(str(choice.labels[int(value)]), 40) for value in values]
