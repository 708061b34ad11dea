"""Matplotlib views. Each draws into the axes given, or new ones; a second result gets a new colour."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..boxes.lattice import Lattice
from ..boxes.points import corners, digest
from ..boxes.table import Array
from ..errors import InputError, optional_module, suggestion
from ..selection.dominance import thinning
from .tables import replacing

if TYPE_CHECKING:
    from ..result import Result

Names = Sequence[str | int] | None
KINDS = ("overview", "boxes", "front", "parallel", "history")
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
MOST_MARKS = 5_000  # error bars, or lines in parallel coordinates


def boxes(result: "Result", ax: Any, variables: Names, color: Any, label: str | None) -> Any:
    to_rgb = optional_module("matplotlib.colors", "plot").to_rgb
    domain = result._study.domain
    axes = _chosen(variables, domain.names, domain.free, ax)
    ax = ax or _new_axes(len(axes))
    colour = np.array(to_rgb(color or _next_colour(ax)))
    styles = [
        (~result.frozen & ~result.unresolved, colour, label, None),
        (result.frozen, 0.55 + 0.45 * colour, f"{label}, frozen" if label else "frozen", None),
        (result.unresolved, np.array(to_rgb(UNRESOLVED)), "unresolved", "xxx"),
    ]
    for rows, face, name, hatch in styles:
        if rows.any():
            ends = np.unique(
                np.c_[result.lower[rows][:, axes], result.upper[rows][:, axes]], axis=0
            )
            lower, upper = np.hsplit(ends, 2)
            if len(axes) == 3:
                _solids(ax, lower, upper, face)
            else:
                _rectangles(ax, lower, upper, face, hatch)
            _add_to_legend(ax, name, face)
    for letter, j in zip("xyz", axes, strict=False):
        getattr(ax, f"set_{letter}scale")("log" if domain.log[j] else "linear")
        if domain.low[j] < domain.high[j]:
            getattr(ax, f"set_{letter}lim")(domain.low[j], domain.high[j])
    if len(axes) == 1:
        ax.set(ylim=(0, 1), yticks=[])
    return _labelled(ax, [domain.names[j] for j in axes])


def front(result: "Result", ax: Any, objectives: Names, color: Any, label: str | None) -> Any:
    names = result.objective_names
    axes = _chosen(objectives, names, np.arange(len(names)), ax)
    ax = ax or _new_axes(len(axes))
    colour, f, error = color or _next_colour(ax), result.f[:, axes], result.value_error[:, axes]
    if len(axes) == 1:
        f, error = np.c_[f, 0 * f], np.c_[error, 0 * error]
        ax.set(yticks=[])
    if error.any():
        shown = thinning(f, MOST_MARKS // 10 ** (len(axes) == 3))
        bars = {
            f"{letter}err": column for letter, column in zip("xyz", error[shown].T, strict=False)
        }
        ax.errorbar(*f[shown].T, **bars, fmt="none", ecolor=colour, elinewidth=0.5, alpha=0.3)
    ax.plot(
        *f.T, ".", color=colour, markersize=2 if len(f) > 200 else 6, rasterized=len(f) > MOST_MARKS
    )
    _add_to_legend(ax, label, colour)
    return _labelled(ax, [names[i] for i in axes])


def parallel(result: "Result", ax: Any, color: Any, label: str | None) -> Any:
    """A second result is drawn on the first one's scales."""
    ax = ax or _new_axes(2)
    from matplotlib.collections import LineCollection

    f, k = result.f[thinning(result.f, MOST_MARKS // 5)], len(result.objective_names)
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
    scaled = (f - low) / np.where(high > low, high - low, 1)
    colour = color or _next_colour(ax)
    lines = np.stack(np.broadcast_arrays(np.arange(k), scaled), axis=2)
    ax.add_collection(
        LineCollection(
            list(lines), colors=colour, linewidths=0.6, alpha=min(0.8, 60 / len(f) + 0.1)
        )
    )
    ax.set_xticks(range(k), result.objective_names, parse_math=False)
    ax.set(xlim=(-0.3, k - 0.7), ylim=(-0.12, 1.12), yticks=[])
    _add_to_legend(ax, label, colour)
    return ax


def history(result: "Result", ax: Any, quantity: str, color: Any, label: str | None) -> Any:
    if quantity not in QUANTITIES:
        raise InputError(f"There is no quantity {quantity!r}. {suggestion(quantity, QUANTITIES)}")
    ax, n = ax or _new_axes(2), result._study.domain.n
    levels = [line.level for line in result.history]
    if quantity == "width":
        values = np.array([Lattice(n, level).width.max() for level in levels])
    else:
        values = np.array([getattr(line, quantity) for line in result.history], float)
    colour = color or _next_colour(ax)
    ax.plot(levels, np.where(values > 0, values, np.nan), ".-", color=colour)
    ax.set_yscale("log" if (values > 0).any() else "linear")
    ax.xaxis.get_major_locator().set_params(integer=True)
    _add_to_legend(ax, label, colour)
    return _labelled(ax, ["level", QUANTITIES[quantity]])


def save(
    results: dict[str, "Result"], path: Path, kind: str, variables: Names, objectives: Names
) -> None:
    """The figure of `moidist plot`, made without a window."""
    if kind not in KINDS:
        raise InputError(f"There is no plot {kind!r}. {suggestion(kind, KINDS)}")
    first, *others = results.values()
    if any(
        (r.variable_names, len(r.objective_names))
        != (first.variable_names, len(first.objective_names))
        for r in others
    ):
        raise InputError("Results can be overlaid only if their variables and objectives match.")
    many = len(objectives or first.objective_names) > 3
    panels = {
        "overview": ["boxes", "parallel" if many else "front"],
        "history": [
            "by boxes",
            "by evaluations",
            "by value_error" if first.value_error.any() else "by volume",
        ],
    }.get(kind, [kind])
    figure = optional_module("matplotlib.figure", "plot").Figure(
        (5.5 * len(panels), 4.8), layout="constrained"
    )
    if path.suffix[1:].lower() not in figure.canvas.get_supported_filetypes():
        raise InputError(
            f"Cannot tell what to write to {path.name}. End it with .png, .pdf or .svg."
        )
    sizes = {
        "boxes": len(variables or ()) or first._study.domain.n,
        "front": len(objectives or first.objective_names),
    }
    for i, panel in enumerate(panels, 1):
        ax = figure.add_subplot(
            1, len(panels), i, projection="3d" if sizes.get(panel) == 3 else None
        )
        for name, result in results.items():
            label = name if others else None
            if panel == "boxes":
                boxes(result, ax, variables, None, label)
            elif panel == "front":
                front(result, ax, objectives, None, label)
            elif panel == "parallel":
                parallel(result, ax, None, label)
            else:
                history(result, ax, panel.removeprefix("by "), None, label)
    with replacing(path) as draft:
        figure.savefig(draft, dpi=130)


def _rectangles(ax: Any, lower: Array, upper: Array, face: Array, hatch: str | None) -> None:
    from matplotlib.collections import PolyCollection

    if lower.shape[1] == 1:
        lower, upper = np.c_[lower, 0 * lower + 0.4], np.c_[upper, 0 * upper + 0.6]
    shapes: Any = np.where(corners(2)[[0, 1, 3, 2]], upper[:, None], lower[:, None])
    few = len(shapes) < 3000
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
            rasterized=len(drawn) > 3000,
        )
    )


def _chosen(given: Names, names: Sequence[str], default: Array, ax: Any) -> list[int]:
    solid = None if ax is None else ax.name == "3d"
    if given is None:
        chosen = default[: 3 if solid or (solid is None and len(default) == 3) else 2].tolist()
    else:
        given = [given] if isinstance(given, str | int) else given
        for name in given:
            if name not in names and name not in range(len(names)):
                raise InputError(
                    f"There is nothing named {name!r} to plot. {suggestion(name, names)}"
                )
        chosen = [names.index(name) if isinstance(name, str) else name for name in given]
    if not 1 <= len(chosen) <= 3 or solid not in (None, len(chosen) == 3):
        raise InputError(
            f'Plot one or two names on plain axes, or three on projection="3d"; not {len(chosen)}.'
        )
    return list(chosen)


def _new_axes(dimensions: int) -> Any:
    figure = optional_module("matplotlib.pyplot", "plot").figure(layout="constrained")
    return figure.add_subplot(projection="3d" if dimensions == 3 else None)


def _memory(ax: Any) -> dict[str, Any]:
    """What earlier calls have drawn into these axes."""
    return vars(ax).setdefault("_moidist", {"drawn": 0, "legend": {}})  # type: ignore[no-any-return]


def _next_colour(ax: Any) -> str:
    _memory(ax)["drawn"] += 1
    return COLOURS[(int(_memory(ax)["drawn"]) - 1) % len(COLOURS)]


def _add_to_legend(ax: Any, label: str | None, colour: Any) -> None:
    from matplotlib.patches import Patch

    if label:
        entries = _memory(ax)["legend"]
        entries[label] = Patch(facecolor=colour)
        # Finding the best place among many boxes takes minutes.
        crowded = ax.name == "3d" or sum(len(drawn.get_paths()) for drawn in ax.collections) > 3000
        legend = ax.legend(
            entries.values(), ["label"] * len(entries), loc="upper left" if crowded else "best"
        )
        for text, name in zip(legend.get_texts(), entries, strict=True):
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
