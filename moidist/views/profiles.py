"""The plot for many variables: a design is one line across the entries of a vector."""

from typing import Any

import numpy as np

from moidist.errors import InputError, optional_module, suggestion
from moidist.space.columns import Array
from moidist.space.domain import entries_of
from moidist.space.groups import runs
from moidist.space.tube import Tube
from moidist.study.snapshot import Snapshot
from moidist.support.wording import axis_title

from . import drawing

PROFILES = 7  # designs whose lines and bands can still be told apart
MOST_MARKED = 30  # entries that each get a dot
COLOUR_MAP = "viridis"


def vectors(result: Snapshot) -> dict[str, list[int]]:
    """Return the variables of each vector, or run like x1 to x200, the longest first."""
    domain = result.domain
    found = {title: numbers for title, numbers in runs(domain).items() if len(numbers) > 1}
    for name in domain.vectors:  # short ones too
        found[name] = [domain.names.index(entry) for entry in entries_of(name, domain.names)]
    return dict(sorted(found.items(), key=lambda item: -len(item[1])))


def spread_along_front(result: Snapshot, count: int) -> Array:
    """Return the rows of up to `count` designs, at about even distances from one end to the other."""
    steps = np.linalg.norm(np.diff(result.domain.clipped_unit(result.x), axis=0), axis=1)
    way = np.r_[0, np.cumsum(steps)]
    marks = np.linspace(0, way[-1], count)
    return np.unique(np.abs(way - marks[:, None]).argmin(axis=1))


def bands(result: Snapshot, tube: Tube, x: Array) -> tuple[Array, Array]:
    """Return the lower and upper ends between which each variable's optimum near each x likely lies."""
    from scipy.spatial.distance import cdist  # slow to import

    domain = result.domain
    points, radii = tube.skeleton()
    nearest = cdist(domain.clipped_unit(x), points).argmin(axis=1)
    centres = points[nearest]
    reach = tube.likely_reach(radii[nearest])
    lower = np.clip(centres - reach, 0, 1)
    upper = np.clip(centres + reach, 0, 1)
    return domain.place(lower), domain.place(upper)


def profile(result: Snapshot, ax: Any, vector: str | None, color: Any, label: str | None) -> Any:
    """Draw some designs along the front across a vector's entries, and return the axes."""
    title, numbers = _chosen_vector(result, vector)
    ax = ax or drawing.new_axes(2)
    drawing.name_axes(ax, ["entry", axis_title(title, result.unit_of(title))])
    if not len(result.x):
        return ax
    rows = spread_along_front(result, PROFILES)
    if color is None and label is None:
        colours = _by_first_objective(result, ax, rows)
    else:  # one colour, so that results can be told apart
        colours = [color or drawing.next_colour(ax)] * len(rows)
        drawing.add_to_legend(ax, label, colours[0])

    is_vector = title in result.domain.vectors
    entries = np.arange(len(numbers)) + (0 if is_vector else 1)
    style = ".-" if len(numbers) <= MOST_MARKED else "-"
    for x, colour in zip(result.x[rows], colours, strict=True):
        ax.plot(entries, x[numbers], style, color=colour, linewidth=1)
    if result.tube is not None:
        lower, upper = bands(result, result.tube, result.x[rows])
        for low, high, colour in zip(lower[:, numbers], upper[:, numbers], colours, strict=True):
            ax.fill_between(entries, low, high, color=colour, alpha=0.12, linewidth=0)
    if all(result.domain.log[j] for j in numbers):
        ax.set_yscale("log")
    ax.xaxis.get_major_locator().set_params(integer=True)
    return ax


def _chosen_vector(result: Snapshot, name: str | None) -> tuple[str, list[int]]:
    """Return the title and the variables of the vector of this name, by default the longest."""
    found = vectors(result)
    if not found:
        raise InputError(
            "A profile needs a vector, or a run of variables like x1 to x9. Use plot_pairs, or "
            "--kind pairs."
        )
    if name is None:
        return next(iter(found.items()))
    if name not in found:
        known = f"There is {', '.join(found)}."
        raise InputError(f"There is no vector {name!r} to plot. {suggestion(name, found, known)}")
    return name, found[name]


def _by_first_objective(result: Snapshot, ax: Any, rows: Array) -> list[Any]:
    """Return a colour for each of these designs, and add a legend that gives its first objective."""
    colours = optional_module("matplotlib").colormaps[COLOUR_MAP](np.linspace(0, 0.9, len(rows)))
    name = result.formulas.objective_names[0]
    for value, colour in zip(result.f[rows, 0], colours, strict=True):
        drawing.add_to_legend(ax, f"{name} {value:.4g}", colour)
    return list(colours)
