"""How boxes and values are laid out for the eye."""

import numpy as np

from moidist.errors import printable
from moidist.space.columns import Array
from moidist.space.cover import Cover
from moidist.space.domain import Domain

DECADES = 100  # the ratio of an objective's ends from which it gets a log axis
VISIBLE = 1e-9  # an end this far below the next value is a zero but for rounding
SHARE_OF_GAP = 0.35  # by which a box is drawn beyond a discrete value


def spans_decades(values: Array) -> bool:
    if len(values) < 2 or values.min() <= 0:
        return False
    least, second = np.partition(values, 1)[:2]
    # The bulk must be spread out too, or one value near zero would squeeze the rest.
    low = np.quantile(values, 0.1) if len(values) >= 20 else second
    spread = values.max() >= DECADES * least and values.max() >= np.sqrt(DECADES) * low
    return bool(spread and least > VISIBLE * values.max())


def drawn_corners(cover: Cover, domain: Domain) -> tuple[Array, Array]:
    """Widened around discrete values, where a box of one value would have no width."""
    lower, upper = cover.corner(domain, 0), cover.corner(domain, 1)
    for j, axis in domain.discrete.items():
        variable = domain.free[j]
        scale, back = (np.log, np.exp) if domain.log[variable] else (np.asarray, np.asarray)
        for corners, sign in ((lower, -1), (upper, 1)):
            index = axis.index(corners[:, variable])
            beside = np.where((index + sign >= 0) & (index + sign < axis.count), sign, -sign)
            own = scale(axis.value(index))
            gap = np.abs(scale(axis.value(index + beside)) - own)
            corners[:, variable] = back(own + sign * SHARE_OF_GAP * gap)
    return lower, upper


def drawn_bounds(domain: Domain) -> tuple[Array, Array]:
    lower, upper = drawn_corners(Cover.of(np.zeros((1, domain.n)), 0), domain)
    return lower[0], upper[0]


def ticks(domain: Domain, variable: int, most: int = 6) -> list[float] | None:
    """Some of a discrete variable's values, far enough apart to be labelled."""
    axes = np.flatnonzero(domain.free == variable).tolist()
    if not axes or (axis := domain.discrete.get(axes[0])) is None:
        return None
    if variable in domain.choice_at:
        return list(range(axis.count))
    if axis.count > 10 * most:
        return (
            None
            if domain.whole[variable]
            else axis.value(axis.nearest(np.linspace(0, 1, most))).tolist()
        )
    chosen = [0]
    for index in range(1, axis.count):
        if np.ptp(axis.unit(np.array([chosen[-1], index]))) >= 0.79 / most:
            chosen.append(index)
    return list(axis.value(np.array(chosen)).tolist())


def tick_texts(domain: Domain, variable: int, values: list[float]) -> list[str]:
    choice = domain.choice_at.get(variable)
    return [printable(str(choice.labels[int(v)]), 40) if choice else f"{v:g}" for v in values]
