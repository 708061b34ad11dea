"""The figure of `moidist plot`: a row of panels, made without a window."""

from pathlib import Path
from typing import Any

from moidist.errors import InputError, optional_module, suggestion
from moidist.study.snapshot import Snapshot
from moidist.support.writing import replacing

from . import pairs, plots
from .plots import Names

WIDTH, HEIGHT = 5.5, 4.8  # of a panel, in inches
KINDS = ("overview", "boxes", "pairs", "front", "parallel", "history")


def save(
    results: dict[str, Snapshot], path: Path, kind: str, variables: Names, objectives: Names
) -> None:
    """Several results are overlaid, with their keys as labels."""
    if len({(result.domain.names, result.formulas.k) for result in results.values()}) > 1:
        raise InputError("Results can be overlaid only if their variables and objectives match.")
    first = next(iter(results.values()))
    dimensions = {
        "boxes": len(variables) if variables else first.domain.n,
        "front": len(objectives) if objectives else first.formulas.k,
    }
    panels = _panels(kind, many=dimensions["front"] > 3, inexact=bool(first.value_error.any()))
    if first.study.kind.predicts and kind in ("overview", "history"):
        earlier = panels if kind == "overview" else ["history of boxes"]
        panels = [*earlier, "history of volume"]
    # A solid hides its own inside, so it is drawn only for three variables that were asked for.
    if dimensions["boxes"] > (3 if variables else 2):
        panels = ["pairs" if panel == "boxes" else panel for panel in panels]
    height = pairs.size(len(pairs.chosen(first, variables))) if "pairs" in panels else HEIGHT
    widths = [1.15 * height if panel == "pairs" else WIDTH for panel in panels]
    figure = _figure((sum(widths), height), path)
    places = figure.subfigures(1, len(panels), squeeze=False, width_ratios=widths)[0]
    for panel, place in zip(panels, places, strict=True):
        if panel != "pairs":
            ax = place.add_subplot(projection="3d" if dimensions.get(panel) == 3 else None)
            if height > HEIGHT and ax.name != "3d":
                ax.set_box_aspect(1)
        for name, result in results.items():
            label = name if len(results) > 1 else None
            if panel == "pairs":
                pairs.pairs(result, place, variables, None, label)
            elif panel == "boxes":
                plots.boxes(result, ax, variables, None, label)
            elif panel == "front":
                plots.front(result, ax, objectives, None, label)
            elif panel == "parallel":
                plots.parallel(result, ax, None, label)
            else:
                plots.history(result, ax, panel.removeprefix("history of "), None, label)
    with replacing(path) as draft:
        figure.savefig(draft, dpi=130)


def _panels(kind: str, many: bool, inexact: bool) -> list[str]:
    if kind not in KINDS:
        raise InputError(f"There is no plot {kind!r}. {suggestion(kind, KINDS)}")
    if kind == "overview":
        return ["boxes", "parallel" if many else "front"]
    if kind == "history":
        accuracy = "value_error" if inexact else "volume"
        return [f"history of {quantity}" for quantity in ("boxes", "evaluations", accuracy)]
    return [kind]


def _figure(size: tuple[float, float], path: Path) -> Any:
    module = optional_module("matplotlib.figure")
    figure = module.Figure(size, layout="constrained")
    if path.suffix[1:].lower() not in figure.canvas.get_supported_filetypes():
        raise InputError(
            f"Cannot tell what to write to {path.name}. End it with .png, .pdf or .svg."
        )
    return figure
