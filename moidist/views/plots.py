"""Matplotlib views. Each draws into the axes given, or new ones; a second result gets a new colour."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from moidist.errors import InputError, optional_module, suggestion
from moidist.methods.selection.dominance import thinning
from moidist.space.columns import Array
from moidist.space.lattice import Lattice
from moidist.space.points import corners, digest
from moidist.study.snapshot import Snapshot

from . import scales
from .bounds import predicted_front

Names = Sequence[str | int] | None
QUANTITIES = {
    "boxes": "boxes",
    "evaluations": "evaluations",
    "width": "box width, as a share of the range",
    "volume": "cover, as a share of the domain",
    "value_error": "largest error bound on the front",
    "full_solves": "full-order solves",
}
COLOURS = ("#1f77b4", "#2ca02c", "#9467bd", "#8c564b", "#17becf")
UNRESOLVED = "#d62728"
CROWD = 3_000  # shapes beyond which they are rasterised, and get no outline
MOST_MARKS = 5_000  # error bars, or lines in parallel coordinates


def boxes(
    result: Snapshot, ax: Any, variables: Names, color: Any, label: str | None, ticks: int = 6
) -> Any:
    to_rgb = optional_module("matplotlib.colors").to_rgb
    domain = result.domain
    axes = _chosen(variables, domain.names, domain.free, ax)
    ax = ax or _new_axes(len(axes))
    colour = np.array(to_rgb(color or _next_colour(ax)))
    frozen, unresolved = result.cover.frozen, result.cover.unresolved
    styles = [
        (~frozen & ~unresolved, colour, label, None),
        (frozen, _pale(colour), f"{label}, frozen" if label else "frozen", None),
        (unresolved, np.array(to_rgb(UNRESOLVED)), "unresolved", "xxx"),
    ]
    drawn, bounds = scales.drawn_corners(result.cover, domain), scales.drawn_bounds(domain)
    for rows, face, name, hatch in styles:
        if rows.any():
            ends = np.hstack([corner[rows][:, axes] for corner in drawn])
            lower, upper = np.hsplit(np.unique(ends, axis=0), 2)
            if len(axes) == 3:
                _solids(ax, lower, upper, face)
            else:
                _rectangles(ax, lower, upper, face, hatch)
            _add_to_legend(ax, name, face)
    for letter, j in zip("xyz", axes, strict=False):
        getattr(ax, f"set_{letter}scale")("log" if domain.log[j] else "linear")
        axis = getattr(ax, f"{letter}axis")
        if values := scales.ticks(domain, j, ticks):
            axis.set_ticks(values, scales.tick_texts(domain, j, values), parse_math=False)
            axis.set_ticks([], minor=True)
        elif domain.log[j] and domain.high[j] < 100 * domain.low[j]:
            _plain_ticks(axis, domain.high[j] / domain.low[j])
        elif not domain.log[j]:
            axis.get_major_locator().set_params(nbins=ticks, integer=domain.whole[j])
            axis.get_major_formatter().set_powerlimits((-3, 5))
        if domain.low[j] < domain.high[j]:
            getattr(ax, f"set_{letter}lim")(bounds[0][j], bounds[1][j])
    if len(axes) == 1:
        ax.set(ylim=(0, 1), yticks=[])
    return _labelled(ax, [domain.names[j] for j in axes])


def front(result: Snapshot, ax: Any, objectives: Names, color: Any, label: str | None) -> Any:
    names = result.formulas.objective_names
    axes = _chosen(objectives, names, np.arange(len(names)), ax)
    ax = ax or _new_axes(len(axes))
    colour, f, error = color or _next_colour(ax), result.f[:, axes], result.value_error[:, axes]
    if len(axes) == 1:
        f, error = np.c_[f, 0 * f], np.c_[error, 0 * error]
        ax.set(yticks=[])
    if band := predicted_front(result):
        _band(ax, band.value[:, axes], band.lower[:, axes], band.upper[:, axes], colour)
        _add_to_legend(ax, f"{label}, predicted" if label else "predicted", _pale(colour))
    if error.any():
        shown = thinning(f, MOST_MARKS // 10 if len(axes) == 3 else MOST_MARKS)
        bars = {
            f"{letter}err": column for letter, column in zip("xyz", error[shown].T, strict=False)
        }
        ax.errorbar(*f[shown].T, **bars, fmt="none", ecolor=colour, elinewidth=0.5, alpha=0.3)
    ax.plot(
        *f.T, ".", color=colour, markersize=2 if len(f) > 200 else 6, rasterized=len(f) > MOST_MARKS
    )
    for letter, i in zip("xyz", axes, strict=False):
        if scales.spans_decades(result.f[:, i]):
            getattr(ax, f"set_{letter}scale")("log")
        elif (result.f[:, i] <= 0).any():
            getattr(ax, f"set_{letter}scale")("linear")
    if ax.get_xscale() == "linear":
        ax.locator_params(axis="x", nbins=6)  # long numbers would touch
    _add_to_legend(ax, label, colour)
    return _labelled(ax, [names[i] for i in axes])


def parallel(result: Snapshot, ax: Any, color: Any, label: str | None) -> Any:
    """A second result is drawn on the first one's scales."""
    ax = ax or _new_axes(2)
    from matplotlib.collections import LineCollection

    f, k = result.f[thinning(result.f, MOST_MARKS // 5)], len(result.formulas.objective_names)
    if not len(f):
        return ax
    memory = _memory(ax)
    if "ranges" not in memory:
        memory["ranges"] = result.f.min(axis=0), result.f.max(axis=0)
        for i, (least, most) in enumerate(zip(*memory["ranges"], strict=True)):
            ax.axvline(i, color="0.3", linewidth=0.8)
            for height, value, side in ((-0.02, least, "top"), (1.02, most, "bottom")):
                ax.text(i, height, f"{value:.4g}", ha="center", va=side, backgroundcolor="white")
    low, high = memory["ranges"]
    log = memory.setdefault("log", [scales.spans_decades(column) for column in result.f.T])
    f, low, high = (np.where(log, np.log(np.maximum(a, 1e-300)), a) for a in (f, low, high))
    scaled = (f - low) / np.where(high > low, high - low, 1)
    colour = color or _next_colour(ax)
    lines = np.stack(np.broadcast_arrays(np.arange(k), scaled), axis=2)
    alpha = min(0.8, 60 / len(f) + 0.1)
    ax.add_collection(LineCollection(list(lines), colors=colour, linewidths=0.6, alpha=alpha))
    named = zip(result.formulas.objective_names, log, strict=True)
    ax.set_xticks(range(k), [name + " (log)" * flag for name, flag in named], parse_math=False)
    ax.set(xlim=(-0.3, k - 0.7), ylim=(-0.12, 1.12), yticks=[])
    _add_to_legend(ax, label, colour)
    return ax


def history(result: Snapshot, ax: Any, quantity: str, color: Any, label: str | None) -> Any:
    if quantity not in QUANTITIES:
        raise InputError(f"There is no quantity {quantity!r}. {suggestion(quantity, QUANTITIES)}")
    ax, n = ax or _new_axes(2), result.domain.n
    levels = [line.level for line in result.stage.history]
    across = "evaluations" if result.study.kind.predicts else "level"
    if quantity == "width":
        values = np.array([Lattice(n, level).width.max() for level in levels])
    else:
        values = np.array([getattr(line, quantity) for line in result.stage.history], float)
    colour = color or _next_colour(ax)
    ax.plot(
        [getattr(line, across) for line in result.stage.history],
        np.where(values > 0, values, np.nan),
        ".-",
        color=colour,
    )
    ax.set_yscale("log" if (values > 0).any() else "linear")
    ax.xaxis.get_major_locator().set_params(integer=True)
    _add_to_legend(ax, label, colour)
    return _labelled(ax, [across, QUANTITIES[quantity]])


def _band(ax: Any, value: Array, lower: Array, upper: Array, colour: Any) -> None:
    """The predicted front, and in two objectives the rectangle of each point's bounds."""
    from matplotlib.collections import PolyCollection

    if value.shape[1] == 2:
        shapes: Any = np.where(corners(2)[[0, 1, 3, 2]], upper[:, None], lower[:, None])
        # Wide bounds must not push the designs into a corner, so they do not set the limits.
        ax.add_collection(PolyCollection(shapes, color=_pale(_pale(colour))), autolim=False)
    elif value.shape[1] == 1:
        ax.hlines(0 * value, lower, upper, color=_pale(_pale(colour)), linewidth=12)
        value = np.c_[value, 0 * value]
    ax.plot(*value.T, ".", color=_pale(colour), markersize=3)


def _pale(colour: Any) -> Array:
    return 0.55 + 0.45 * np.array(optional_module("matplotlib.colors").to_rgb(colour))


def _rectangles(ax: Any, lower: Array, upper: Array, face: Array, hatch: str | None) -> None:
    from matplotlib.collections import PolyCollection

    if lower.shape[1] == 1:
        lower, upper = np.c_[lower, 0 * lower + 0.4], np.c_[upper, 0 * upper + 0.6]
    shapes: Any = np.where(corners(2)[[0, 1, 3, 2]], upper[:, None], lower[:, None])
    few = len(shapes) < CROWD
    edges: dict[str, Any] = {"edgecolors": 0.6 * face if few or hatch else face, "linewidths": 0.3}
    ax.add_collection(
        PolyCollection(
            shapes, facecolors=face, hatch=hatch, alpha=0.85, rasterized=not few, **edges
        )
    )


def _solids(ax: Any, lower: Array, upper: Array, face: Array) -> None:
    """Only faces that no two boxes share are drawn, shaded by the way they face."""
    from mpl_toolkits.mplot3d.art3d import Poly3DCollection

    square, shapes, colours = corners(2)[[0, 1, 3, 2]], [], []
    for axis, light in enumerate((0.65, 0.82, 1.0)):
        sides = [np.insert(square, axis, side, axis=1) for side in (0, 1)]
        faces = np.concatenate([np.where(side, upper[:, None], lower[:, None]) for side in sides])
        _, rows, counts = np.unique(
            digest(faces[:, ::2].reshape(-1, 6)), return_index=True, return_counts=True
        )
        shapes.append(faces[rows[counts == 1]])
        colours.append(np.tile(light * face, (len(shapes[-1]), 1)))
    shaded, drawn = np.concatenate(colours), np.concatenate(shapes)
    ax.add_collection3d(
        Poly3DCollection(
            drawn,
            facecolors=shaded,
            edgecolors=0.8 * shaded,
            linewidths=0.1,
            rasterized=len(drawn) > CROWD,
        )
    )


def positions(given: Sequence[str | int], names: Sequence[str]) -> list[int]:
    given = [given] if isinstance(given, str | int) else given
    for name in given:
        if name not in names and name not in range(len(names)):
            raise InputError(f"There is nothing named {name!r} to plot. {suggestion(name, names)}")
    return [names.index(name) if isinstance(name, str) else name for name in given]


def shared_legend(figure: Any) -> None:
    """Of its first axes' entries, for all."""
    figure.legends.clear()
    if entries := _memory(figure.axes[0])["legend"]:
        _name(figure.legend(entries.values(), ["label"] * len(entries), loc="upper right"), entries)


def _chosen(given: Names, names: Sequence[str], default: Array, ax: Any) -> list[int]:
    solid = None if ax is None else ax.name == "3d"
    if given is None:
        chosen = default[: 3 if solid or (solid is None and len(default) == 3) else 2].tolist()
    else:
        chosen = positions(given, names)
    if not 1 <= len(chosen) <= 3 or solid not in (None, len(chosen) == 3):
        raise InputError(
            f'Plot one or two names on plain axes, or three on projection="3d"; not {len(chosen)}.'
        )
    return list(chosen)


def _plain_ticks(axis: Any, ratio: float) -> None:
    """A short log axis would be labelled 2 x 10^0, 3 x 10^0, and those collide."""
    from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

    axis.set_major_locator(
        LogLocator(subs=(1, 2, 5)) if ratio >= 10 else MaxNLocator(4, steps=[1, 2, 5, 10])
    )
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter(NullFormatter())


def _new_axes(dimensions: int) -> Any:
    figure = optional_module("matplotlib.pyplot").figure(layout="constrained")
    return figure.add_subplot(projection="3d" if dimensions == 3 else None)


def _memory(ax: Any) -> dict[str, Any]:
    """What earlier calls have drawn into these axes."""
    return vars(ax).setdefault("_moidist", {"drawn": 0, "legend": {}})


def _next_colour(ax: Any) -> str:
    _memory(ax)["drawn"] += 1
    return COLOURS[(int(_memory(ax)["drawn"]) - 1) % len(COLOURS)]


def _add_to_legend(ax: Any, label: str | None, colour: Any) -> None:
    from matplotlib.patches import Patch

    if label:
        entries = _memory(ax)["legend"]
        entries[label] = Patch(facecolor=colour)
        # Finding the best place among many boxes takes minutes.
        crowded = ax.name == "3d" or sum(len(drawn.get_paths()) for drawn in ax.collections) > CROWD
        legend = ax.legend(
            entries.values(), ["label"] * len(entries), loc="upper left" if crowded else "best"
        )
        _name(legend, entries)


def _name(legend: Any, names: Iterable[str]) -> None:
    for text, name in zip(legend.get_texts(), names, strict=True):
        text.set(text=name, parse_math=False)


def _labelled(ax: Any, names: list[str]) -> Any:
    for letter, name in zip("xyz", names, strict=False):
        getattr(ax, f"set_{letter}label")(name, parse_math=False)
    if ax.name == "3d":
        for axis in (ax.xaxis, ax.yaxis, ax.zaxis):
            if axis.get_scale() == "linear":
                axis.get_major_locator().set_params(nbins=4)
        ax.set_box_aspect(None, zoom=0.88)  # or the last label is cut off
    return ax
