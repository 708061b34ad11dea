"""Matplotlib views. Each draws into the axes given, or new ones; a second result gets a new colour."""

from collections.abc import Sequence
from itertools import combinations
from typing import Any

import numpy as np

from moidist.errors import InputError, optional_module, suggestion
from moidist.methods.gp.observations import Band
from moidist.methods.selection.dominance import thinning
from moidist.space.columns import Array
from moidist.space.lattice import Lattice
from moidist.study.snapshot import Snapshot
from moidist.support.wording import axis_title

from . import drawing, scales
from .bounds import predicted_front
from .drawing import add_to_legend, new_axes, next_colour, pale, rgb

Names = Sequence[str | int] | None
QUANTITIES = {
    "boxes": "boxes",
    "evaluations": "evaluations",
    "width": "box width, as a share of the range",
    "volume": "cover, as a share of the domain",
    "value_error": "largest error bound on the front",
    "full_solves": "full-order solves",
    "radius": "usual radius of the tube, as a share of the ranges",
    "remaining_gain": "share of the hypervolume that may be missing",
}
UNRESOLVED_COLOUR = "#d62728"
MOST_MARKS = 5_000  # error bars; more designs than this are rasterised
MOST_SOLID_MARKS = 500  # error bars in three dimensions
MOST_LINES = 1_000  # in parallel coordinates
MOST_PAIRED_VARIABLES = 6  # more panels could not be read
MOST_PAIRED_DESIGNS = 400
PAIR_HEIGHT = 2.3  # inches
LEAST_PAIRS_HEIGHT = 4.8


def boxes(
    result: Snapshot, ax: Any, variables: Names, color: Any, label: str | None, ticks: int = 6
) -> Any:
    """Draw the cover, projected on one to three variables, and return the axes."""
    domain = result.domain
    columns = _columns(variables, domain.names, domain.free, ax)
    ax = ax or new_axes(len(columns))
    colour = rgb(color or next_colour(ax))
    frozen = result.cover.frozen
    unresolved = result.cover.unresolved
    kinds = [
        (~frozen & ~unresolved, colour, label, None),
        (frozen, pale(colour), f"{label}, frozen" if label else "frozen", None),
        (unresolved, rgb(UNRESOLVED_COLOUR), "unresolved", "xxx"),
    ]
    all_lower, all_upper = scales.drawn_corners(result.cover, domain)
    projections = np.hstack([all_lower[:, columns], all_upper[:, columns]])
    for is_of_kind, face_colour, name, hatch in kinds:
        if not is_of_kind.any():
            continue
        lower, upper = np.hsplit(np.unique(projections[is_of_kind], axis=0), 2)
        if len(columns) == 3:
            drawing.solids(ax, lower, upper, face_colour)
        else:
            drawing.rectangles(ax, lower, upper, face_colour, hatch)
        add_to_legend(ax, name, face_colour)
    for letter, j in zip("xyz", columns, strict=False):
        drawing.scale_for_variable(ax, letter, domain, j, ticks)
    if len(columns) == 1:
        ax.set(ylim=(0, 1), yticks=[])
    drawing.name_axes(ax, _titles(result, [domain.names[j] for j in columns]))
    return ax


def pairs(result: Snapshot, figure: Any, variables: Names, color: Any, label: str | None) -> Any:
    """Draw the cover and the designs, projected on each pair of variables, and return the figure."""
    columns = paired_variables(result, variables)
    if figure is None:
        height = pairs_height(len(columns))
        pyplot = optional_module("matplotlib.pyplot")
        figure = pyplot.figure(figsize=(1.1 * height, height), layout="constrained")
    if not figure.axes:
        grid = figure.add_gridspec(len(columns) - 1, len(columns) - 1)
        for across, up in combinations(range(len(columns)), 2):
            figure.add_subplot(grid[up - 1, across])
    has_several_panels = len(columns) > 2
    designs = result.x[thinning(result.f, MOST_PAIRED_DESIGNS)]
    for ax, pair in zip(figure.axes, combinations(columns, 2), strict=False):
        boxes(result, ax, pair, color, label, ticks=4)
        ax.plot(*designs[:, list(pair)].T, ".", color="black", markersize=2, clip_on=False)
        ax.tick_params(axis="x", which="both", labelrotation=90 if has_several_panels else 0)
        ax.label_outer()
        if has_several_panels and ax.get_legend():
            ax.get_legend().remove()
    if has_several_panels:
        drawing.shared_legend(figure)
    return figure


def paired_variables(result: Snapshot, variables: Names) -> list[int]:
    """Return the indices of the variables whose pairs are drawn: by default the first free ones."""
    if variables is None:
        columns = result.domain.free[:MOST_PAIRED_VARIABLES].tolist()
    else:
        columns = _positions(variables, result.domain.names)
    if len(columns) < 2:
        raise InputError("Pairs need at least two variables. Use plot_boxes, or --kind boxes.")
    return list(columns)


def pairs_height(variable_count: int) -> float:
    """Return the inches that the square of the pairs of so many variables needs."""
    return max(LEAST_PAIRS_HEIGHT, PAIR_HEIGHT * (variable_count - 1))


def front(result: Snapshot, ax: Any, objectives: Names, color: Any, label: str | None) -> Any:
    """Draw the designs' values in one to three objectives, and return the axes."""
    names = result.formulas.objective_names
    columns = _columns(objectives, names, np.arange(len(names)), ax)
    ax = ax or new_axes(len(columns))
    colour = color or next_colour(ax)
    values = result.f[:, columns]
    errors = result.value_error[:, columns]
    if len(columns) == 1:
        values = np.c_[values, np.zeros_like(values)]
        errors = np.c_[errors, np.zeros_like(errors)]
        ax.set(yticks=[])
    band = predicted_front(result)
    if band:
        _draw_band(ax, band.map(lambda part: part[:, columns]), colour)
        add_to_legend(ax, f"{label}, predicted" if label else "predicted", pale(colour))
    if errors.any():
        _draw_error_bars(ax, values, errors, colour)
    size = 2 if len(values) > 200 else 6
    ax.plot(*values.T, ".", color=colour, markersize=size, rasterized=len(values) > MOST_MARKS)
    for letter, i in zip("xyz", columns, strict=False):
        if scales.spans_decades(result.f[:, i]):
            ax.set(**{f"{letter}scale": "log"})
        elif (result.f[:, i] <= 0).any():  # an earlier result may have made it logarithmic
            ax.set(**{f"{letter}scale": "linear"})
    if ax.get_xscale() == "linear":
        ax.locator_params(axis="x", nbins=6)  # long numbers would touch
    add_to_legend(ax, label, colour)
    drawing.name_axes(ax, _titles(result, [names[i] for i in columns]))
    return ax


def _draw_band(ax: Any, band: Band, colour: Any) -> None:
    """Draw the predicted front, and in one or two objectives the bounds of each of its points."""
    from matplotlib.collections import PolyCollection

    values = band.value
    faint = pale(pale(colour))
    if values.shape[1] == 2:
        shapes = PolyCollection(drawing.outlines(band.lower, band.upper), color=faint)
        # Wide bounds must not push the designs into a corner, so they do not set the limits.
        ax.add_collection(shapes, autolim=False)
    elif values.shape[1] == 1:
        heights = np.zeros_like(values)
        ax.hlines(heights, band.lower, band.upper, color=faint, linewidth=12)
        values = np.c_[values, heights]
    ax.plot(*values.T, ".", color=pale(colour), markersize=3)


def _draw_error_bars(ax: Any, values: Array, errors: Array, colour: Any) -> None:
    """Draw the error bounds of as many designs as can be told apart."""
    shown = thinning(values, MOST_SOLID_MARKS if values.shape[1] == 3 else MOST_MARKS)
    bars = dict(zip(("xerr", "yerr", "zerr"), errors[shown].T, strict=False))
    ax.errorbar(*values[shown].T, **bars, fmt="none", ecolor=colour, elinewidth=0.5, alpha=0.3)


def parallel(result: Snapshot, ax: Any, color: Any, label: str | None) -> Any:
    """Draw a line for each design across all objectives, and return the axes.

    A second result is drawn on the first one's scales.
    """
    ax = ax or new_axes(2)
    from matplotlib.collections import LineCollection

    values = result.f[thinning(result.f, MOST_LINES)]
    if not len(values):
        return ax
    least, greatest, is_log = _parallel_scales(ax, result.f)

    def on_scale(numbers: Array) -> Array:
        """Return the numbers with the logarithm taken of the objectives that need it."""
        return np.where(is_log, np.log(np.maximum(numbers, 1e-300)), numbers)

    ranges = on_scale(greatest) - on_scale(least)
    heights = (on_scale(values) - on_scale(least)) / np.where(ranges > 0, ranges, 1)
    k = values.shape[1]
    lines = np.stack(np.broadcast_arrays(np.arange(k), heights), axis=2)
    colour = color or next_colour(ax)
    opacity = min(0.8, 60 / len(values) + 0.1)
    ax.add_collection(LineCollection(list(lines), colors=colour, linewidths=0.6, alpha=opacity))
    named = zip(_titles(result, result.formulas.objective_names), is_log, strict=True)
    titles = [f"{name} (log)" if log else name for name, log in named]
    ax.set_xticks(range(k), titles, parse_math=False)
    ax.set(xlim=(-0.3, k - 0.7), ylim=(-0.12, 1.12), yticks=[])
    add_to_legend(ax, label, colour)
    return ax


def _parallel_scales(ax: Any, values: Array) -> tuple[Array, Array, list[bool]]:
    """Return the axes' `Drawn.scales`. If they have none yet, draw those of these values."""
    drawn = drawing.drawn_in(ax)
    if drawn.scales is None:
        is_log = [scales.spans_decades(column) for column in values.T]
        drawn.scales = (values.min(axis=0), values.max(axis=0), is_log)
        for i, column in enumerate(values.T):
            ax.axvline(i, color="0.3", linewidth=0.8)
            style = {"ha": "center", "backgroundcolor": "white"}
            ax.text(i, -0.02, f"{column.min():.4g}", va="top", **style)
            ax.text(i, 1.02, f"{column.max():.4g}", va="bottom", **style)
    return drawn.scales


def history(result: Snapshot, ax: Any, quantity: str, color: Any, label: str | None) -> Any:
    """Draw one of the `QUANTITIES` over the course of the study, and return the axes."""
    if quantity not in QUANTITIES:
        raise InputError(f"There is no quantity {quantity!r}. {suggestion(quantity, QUANTITIES)}")
    ax = ax or new_axes(2)
    lines = result.stage.history
    across = "level" if result.study.kind.keeps_levels else "evaluations"
    progress = [getattr(line, across) for line in lines]
    if quantity == "width" and result.tube is not None:
        values = 2 * np.array([line.radius for line in lines], float)
    elif quantity == "width":
        values = np.array([Lattice(result.domain.n, line.level).width.max() for line in lines])
    else:
        values = np.array([getattr(line, quantity) for line in lines], float)
    colour = color or next_colour(ax)
    ax.plot(progress, np.where(values > 0, values, np.nan), ".-", color=colour)
    ax.set_yscale("log" if (values > 0).any() else "linear")
    ax.xaxis.get_major_locator().set_params(integer=True)
    add_to_legend(ax, label, colour)
    drawing.name_axes(ax, [across, QUANTITIES[quantity]])
    return ax


def _columns(given: Names, names: Sequence[str], candidates: Array, ax: Any) -> list[int]:
    """Return the indices of the one to three names to draw, by default the first `candidates`."""
    if given is not None:
        columns = _positions(given, names)
    elif ax is None:
        columns = candidates[: 3 if len(candidates) == 3 else 2].tolist()
    else:
        columns = candidates[: 3 if ax.name == "3d" else 2].tolist()
    suits_axes = ax is None or (ax.name == "3d") == (len(columns) == 3)
    if not (1 <= len(columns) <= 3 and suits_axes):
        raise InputError(
            f'Plot one or two names on plain axes, or three on projection="3d"; not {len(columns)}.'
        )
    return columns


def _positions(given: Sequence[str | int], names: Sequence[str]) -> list[int]:
    """Return the index among `names` of each name or index that the user gave."""
    if isinstance(given, str | int):
        given = [given]
    for name in given:
        if name not in names and name not in range(len(names)):
            raise InputError(f"There is nothing named {name!r} to plot. {suggestion(name, names)}")
    return [names.index(name) if isinstance(name, str) else name for name in given]


def _titles(result: Snapshot, names: Sequence[str]) -> list[str]:
    return [axis_title(name, result.unit_of(name)) for name in names]
