"""The figure of `moidist plot`: a row of panels, made without a window."""

from pathlib import Path
from typing import Any

from moidist.errors import InputError, optional_module, suggestion
from moidist.study.snapshot import Snapshot
from moidist.support.writing import replacing

from . import plots, profiles
from .plots import Names

WIDTH = 5.5  # of a panel, in inches
HEIGHT = 4.8
PAIRS_ASPECT = 1.15  # the width of the pairs' square over its height, which leaves room for labels
MOST_PROFILES = 3  # panels, which leaves the others room on a screen
KINDS = ("overview", "boxes", "pairs", "profile", "front", "parallel", "history")


def save(
    results: dict[str, Snapshot], path: Path, kind: str, variables: Names, objectives: Names
) -> None:
    """Draw one of the `KINDS` into a file. Several results are overlaid, with their keys as labels."""
    if len({(result.domain.names, result.formulas.k) for result in results.values()}) > 1:
        raise InputError("Results can be overlaid only if their variables and objectives match.")
    first = next(iter(results.values()))
    dimensions = {
        "boxes": len(variables) if variables else first.domain.n,
        "front": len(objectives) if objectives else first.formulas.k,
    }
    panels = _panels(first, kind, objective_count=dimensions["front"], variables=variables)
    # A solid hides its own inside, so it is drawn only for three variables that were asked for.
    most_dimensions = 3 if variables else 2
    if dimensions["boxes"] > most_dimensions:
        panels = ["pairs" if panel == "boxes" else panel for panel in panels]

    height = HEIGHT
    if "pairs" in panels:
        height = plots.pairs_height(len(plots.paired_variables(first, variables)))
    widths = [PAIRS_ASPECT * height if panel == "pairs" else WIDTH for panel in panels]
    figure = _figure((sum(widths), height), path)
    places = figure.subfigures(1, len(panels), squeeze=False, width_ratios=widths)[0]
    for panel, place in zip(panels, places, strict=True):
        if panel == "pairs":
            target = place
        elif dimensions.get(panel) == 3:
            target = place.add_subplot(projection="3d")
        else:
            target = place.add_subplot(box_aspect=1 if height > HEIGHT else None)
        for name, result in results.items():
            label = name if len(results) > 1 else None
            _draw(panel, result, target, variables, objectives, label)
    with replacing(path) as draft:
        figure.savefig(draft, dpi=130)


def _panels(result: Snapshot, kind: str, objective_count: int, variables: Names) -> list[str]:
    """Return the names of the panels that a kind of figure has for this result."""
    if kind not in KINDS:
        raise InputError(f"There is no plot {kind!r}. {suggestion(kind, KINDS)}")
    predicts = result.study.kind.predicts
    if kind == "profile":
        return _profile_panels(result, variables) or ["profile"]
    if kind == "overview" and result.tube is not None:
        has_many = result.domain.n > plots.MOST_PAIRED_VARIABLES and not variables
        space = (has_many and _profile_panels(result, None)) or ["boxes"]
        return [*space, "parallel" if objective_count > 3 else "front", "history of radius"]
    if kind == "overview":
        panels = ["boxes", "parallel" if objective_count > 3 else "front"]
        return [*panels, "history of volume"] if predicts else panels
    if kind != "history":
        return [kind]
    if result.tube is not None:
        return ["history of radius", "history of remaining_gain"]
    if predicts:
        return ["history of boxes", "history of volume"]
    accuracy = "value_error" if result.value_error.any() else "volume"
    return ["history of boxes", "history of evaluations", f"history of {accuracy}"]


def _profile_panels(result: Snapshot, vectors: Names) -> list[str]:
    """Return a panel for each of these vectors, by default for the longest few."""
    return [
        f"profile of {name}" for name in vectors or list(profiles.vectors(result))[:MOST_PROFILES]
    ]


def _draw(
    panel: str,
    result: Snapshot,
    target: Any,
    variables: Names,
    objectives: Names,
    label: str | None,
) -> None:
    """Draw one result into a panel's axes, or for the pairs into its subfigure."""
    if panel == "pairs":
        plots.pairs(result, target, variables, None, label)
    elif panel == "boxes":
        plots.boxes(result, target, variables, None, label)
    elif panel.startswith("profile"):
        profiles.profile(result, target, panel.partition(" of ")[2] or None, None, label)
    elif panel == "front":
        plots.front(result, target, objectives, None, label)
    elif panel == "parallel":
        plots.parallel(result, target, None, label)
    else:
        plots.history(result, target, panel.removeprefix("history of "), None, label)


def _figure(size: tuple[float, float], path: Path) -> Any:
    """Return an empty figure of this size in inches, if it can be saved in the path's format."""
    figure = optional_module("matplotlib.figure").Figure(size, layout="constrained")
    if path.suffix[1:].lower() not in figure.canvas.get_supported_filetypes():
        raise InputError(
            f"Cannot tell what to write to {path.name}. End it with .png, .pdf or .svg."
        )
    return figure
