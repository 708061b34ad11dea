"""What the plots share: axes, colours, legends and the shapes of boxes.

Matplotlib is optional, so it is imported late. Names are never parsed as mathematics.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from moidist.errors import optional_module
from moidist.space.columns import Array
from moidist.space.domain import Domain
from moidist.space.points import digest

from . import scales

COLOURS = ("#1f77b4", "#2ca02c", "#9467bd", "#8c564b", "#17becf")
CROWD = 3_000  # shapes beyond which they are rasterised, and get no outline
SQUARE = np.array([[0, 0], [0, 1], [1, 1], [1, 0]])  # the corners, going round
BRIGHTNESS = (0.65, 0.82, 1.0)  # of a solid's faces across each axis


@dataclass
class Drawn:
    """What earlier calls have drawn into one set of axes."""

    colours_used: int = 0
    legend: dict[str, Any] = field(default_factory=dict)  # a patch for each label
    # Of parallel coordinates: each objective's least and greatest value, and whether it is on a log.
    scales: tuple[Array, Array, list[bool]] | None = None


def drawn_in(ax: Any) -> Drawn:
    """Return the record that these axes carry of what was drawn into them."""
    return vars(ax).setdefault("_moidist", Drawn())


def new_axes(dimensions: int) -> Any:
    """Return the axes of a new figure: solid ones for three dimensions, and else plain ones."""
    figure = optional_module("matplotlib.pyplot").figure(layout="constrained")
    return figure.add_subplot(projection="3d" if dimensions == 3 else None)


def next_colour(ax: Any) -> str:
    """Return the colour for the next result that is drawn into these axes."""
    drawn = drawn_in(ax)
    colour = COLOURS[drawn.colours_used % len(COLOURS)]
    drawn.colours_used += 1
    return colour


def rgb(colour: Any) -> Array:
    """Return any of Matplotlib's colours as its shares of red, green and blue."""
    return np.array(optional_module("matplotlib.colors").to_rgb(colour))


def pale(colour: Any) -> Array:
    """Return a colour mixed with a little more than its own amount of white."""
    return 0.55 + 0.45 * rgb(colour)


def add_to_legend(ax: Any, label: str | None, colour: Any) -> None:
    """Add a patch of this colour to the axes' legend, unless there is no label."""
    from matplotlib.patches import Patch

    if not label:
        return
    entries = drawn_in(ax).legend
    entries[label] = Patch(facecolor=colour)
    # Finding the best place among many boxes takes minutes.
    is_crowded = ax.name == "3d" or sum(len(c.get_paths()) for c in ax.collections) > CROWD
    _make_legend(ax, entries, "upper left" if is_crowded else "best")


def shared_legend(figure: Any) -> None:
    """Give a figure one legend, with the entries of its first axes."""
    figure.legends.clear()
    entries = drawn_in(figure.axes[0]).legend
    if entries:
        _make_legend(figure, entries, "upper right")


def _make_legend(owner: Any, entries: dict[str, Any], place: str) -> None:
    """Give axes or a figure a legend. Labels are set last, or one that starts with _ would vanish."""
    legend = owner.legend(entries.values(), ["label"] * len(entries), loc=place)
    for text, label in zip(legend.get_texts(), entries, strict=True):
        text.set(text=label, parse_math=False)


def name_axes(ax: Any, names: Iterable[str]) -> None:
    """Write these names on the axes, and make room for them on solid ones."""
    for letter, name in zip("xyz", names, strict=False):
        getattr(ax, f"set_{letter}label")(name, parse_math=False)
    if ax.name == "3d":
        for axis in (ax.xaxis, ax.yaxis, ax.zaxis):
            if axis.get_scale() == "linear":
                axis.get_major_locator().set_params(nbins=4)
        ax.set_box_aspect(None, zoom=0.88)  # or the last label is cut off


def scale_for_variable(ax: Any, letter: str, domain: Domain, j: int, most_ticks: int) -> None:
    """Give the x, y or z axis the scale, the ticks and the ends of variable j."""
    ax.set(**{f"{letter}scale": "log" if domain.log[j] else "linear"})
    axis = getattr(ax, f"{letter}axis")
    ticks = scales.ticks(domain, j, most_ticks)
    if ticks:
        axis.set_ticks(ticks, scales.tick_texts(domain, j, ticks), parse_math=False)
        axis.set_ticks([], minor=True)
    elif not domain.log[j]:
        axis.get_major_locator().set_params(nbins=most_ticks, integer=domain.whole[j])
        axis.get_major_formatter().set_powerlimits((-3, 5))
    elif domain.high[j] < scales.DECADES * domain.low[j]:
        _plain_ticks(axis, domain.high[j] / domain.low[j])
    if domain.low[j] < domain.high[j]:
        low, high = scales.drawn_bounds(domain)
        ax.set(**{f"{letter}lim": (low[j], high[j])})


def _plain_ticks(axis: Any, ratio: float) -> None:
    """Label a short log axis with plain numbers, as 2 x 10^0 and 3 x 10^0 would collide."""
    from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

    if ratio >= 10:
        axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    else:
        axis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter(NullFormatter())


def outlines(lower: Array, upper: Array) -> Any:
    """Return the (m, 4, 2) vertices of the rectangles with these (m, 2) corners."""
    return np.where(SQUARE, upper[:, None], lower[:, None])


def rectangles(ax: Any, lower: Array, upper: Array, colour: Array, hatch: str | None) -> None:
    """Draw boxes of two dimensions, or those of one as a strip across the middle."""
    from matplotlib.collections import PolyCollection

    if lower.shape[1] == 1:
        lower = np.c_[lower, np.full(len(lower), 0.4)]
        upper = np.c_[upper, np.full(len(upper), 0.6)]
    are_few = len(lower) < CROWD
    edge_colour: Any = 0.6 * colour if are_few or hatch else colour
    shapes = PolyCollection(
        outlines(lower, upper),
        facecolors=colour,
        edgecolors=edge_colour,
        linewidths=0.3,
        hatch=hatch,
        alpha=0.85,
        rasterized=not are_few,
    )
    ax.add_collection(shapes)


def solids(ax: Any, lower: Array, upper: Array, colour: Array) -> None:
    """Draw boxes of three dimensions by their outer faces, shaded by the way that those face."""
    from mpl_toolkits.mplot3d.art3d import Poly3DCollection

    by_axis = [_outer_faces(lower, upper, axis) for axis in range(3)]
    faces = np.concatenate(by_axis)
    brightness = np.repeat(BRIGHTNESS, [len(part) for part in by_axis])
    colours = brightness[:, None] * colour
    shapes = Poly3DCollection(
        faces,
        facecolors=colours,
        edgecolors=0.8 * colours,
        linewidths=0.1,
        rasterized=len(faces) > CROWD,
    )
    ax.add_collection3d(shapes)


def _outer_faces(lower: Array, upper: Array, axis: int) -> Array:
    """Return the (faces, 4, 3) vertices of the faces across an axis that no two boxes share."""
    both_sides = []
    for side in (0, 1):
        is_upper = np.insert(SQUARE, axis, side, axis=1)
        both_sides.append(np.where(is_upper, upper[:, None], lower[:, None]))
    faces = np.concatenate(both_sides)
    diagonals = faces[:, ::2].reshape(-1, 6)
    _, rows, counts = np.unique(digest(diagonals), return_index=True, return_counts=True)
    return faces[rows[counts == 1]]
