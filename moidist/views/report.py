"""One HTML file that needs no network: the data as JSON, Plotly, and the script in report.js."""

import html
import re
from collections.abc import Iterable
from importlib.resources import files
from pathlib import Path
from typing import Any

import numpy as np

from moidist.decision.picking import suggested_row
from moidist.decision.prediction import Forecaster
from moidist.decision.wishes import with_designs
from moidist.errors import optional_module
from moidist.methods.selection.dominance import thinning
from moidist.space.columns import Array
from moidist.space.cover import Cover
from moidist.space.covering import Covering
from moidist.space.domain import Domain
from moidist.space.groups import briefly, groups
from moidist.study.description import Description
from moidist.study.snapshot import Failure, Snapshot
from moidist.support.wording import percent
from moidist.support.writing import replacing, to_json

from . import profiles
from .bounds import predicted_front
from .choices import choice_rows
from .review import review
from .scales import drawn_bounds, drawn_corners, spans_decades, tick_texts, ticks
from .summary import rows

# Per level; a browser draws and selects no more than these with ease.
MOST_BOXES = 4_000
MOST_DESIGNS = 2_000
MOST_PAIRED = 4  # variables
MOST_PANELS = 12  # variables; of more, each vector has one panel
MOST_CAUSES = 20  # of failures
MOST_EXAMPLES = 10  # points that are listed for each cause
# A number in a failure's reason, unless it is an exit code or a signal, which tell causes apart.
NUMBER = re.compile(r"(?<!code )(?<!signal )(?<![\w.])[-+]?(\d+\.?\d*|\.\d+)([eEdD][-+]?\d+)?")


def write(forecaster: Forecaster, earlier: Iterable[Snapshot], path: Path) -> None:
    """Write the report of a result. `earlier` are its earlier levels, for the history."""
    library = optional_module("plotly.offline").get_plotlyjs()
    template = files(__package__).joinpath("report.html").read_text("utf-8")
    with replacing(path) as draft:  # first, so that a file in the way is refused before the work
        parts = {
            "title": html.escape(_title(forecaster.result.store)),
            "library": library,
            "script": files(__package__).joinpath("report.js").read_text("utf-8"),
            "data": to_json(_data(forecaster, earlier)).replace("<", "\\u003c"),
        }
        page = re.sub(r"@(title|library|script|data)@", lambda found: parts[found[1]], template)
        draft.write_text(page, "utf-8")


def _data(forecaster: Forecaster, earlier: Iterable[Snapshot]) -> dict[str, Any]:
    """Return all that report.js shows, as plain data."""
    result = forecaster.result
    domain = result.domain
    choices = list(choice_rows(result))
    return {
        "variables": domain.names,
        "objectives": result.formulas.objective_names,
        "statistical": result.study.kind.predicts,
        "paired": domain.n <= MOST_PAIRED,
        "tube": _tube(result),
        "groups": list(groups(domain).items()),
        "profiles": _profiles(result),
        "free": domain.free.tolist(),
        "bounds": list(zip(*np.array(drawn_bounds(domain)).tolist(), domain.log, strict=True)),
        "ticks": [ticks(domain, j, most=10) for j in range(len(domain.names))],
        "labels": [_labels(domain, j) for j in range(len(domain.names))],
        "limited": [(limit.name, limit.sign) for limit in result.formulas.limits],
        "signs": result.formulas.signs.tolist(),
        "running": result.ending.status == "running",
        "choices": choices,
        **review(forecaster, _shown(result)),
        "decades": [spans_decades(column) for column in result.f.T],
        "outlook": dict(rows(result)).get("front"),
        "summary": [row for row in rows(result) if row not in choices],
        "settings": _settings(result.study),
        "failures": _by_cause(result.failures, domain),
        "failureCount": len(result.failures),
        "levels": [*map(_level, earlier), _level(result)],
    }


def _tube(result: Snapshot) -> dict[str, Any] | None:
    """Return the tube's usual radius, and its ends in each variable beside each design shown."""
    tube = result.tube
    if tube is None:
        return None
    lower, upper = profiles.bands(result, tube, result.x[_shown(result)])
    return {"radius": percent(tube.usual_radius), "lower": lower.tolist(), "upper": upper.tolist()}


def _profiles(result: Snapshot) -> dict[str, Any]:
    """Return the vectors that are drawn as a whole, and the rows of the designs behind the chosen one."""
    if result.domain.n <= MOST_PANELS or not len(result.x):
        return {"vectors": [], "rows": []}
    shown = with_designs(result, result.stage.designs[_shown(result)])
    return {
        "vectors": list(profiles.vectors(result).items()),
        "rows": profiles.spread_along_front(shown, profiles.PROFILES).tolist(),
    }


def _labels(domain: Domain, j: int) -> list[str] | None:
    """Return the labels of variable j as text, if it is a choice."""
    if j not in domain.choice_at:
        return None
    return tick_texts(domain, j, list(range(len(domain.choice_at[j].labels))))


def _settings(study: Description) -> list[tuple[str, str]]:
    """Return the name and the text of each setting that the study has."""
    formulas = study.formulas
    stated = dict(study.method | study.problem)
    stated["limits"] = ", ".join(map(str, formulas.limits))
    stated["formulas"] = "; ".join(
        f"{name} = {text}" for name, text in formulas.program.texts.items()
    )
    variables = list(study.variables().values())
    for title, numbers in groups(study.domain).items():
        stated[f"bounds of {title}"] = _bounds_text([variables[j] for j in numbers])
    return [
        (name, value if isinstance(value, str) else to_json(value))
        for name, value in stated.items()
        if value not in (None, [], "")
    ]


def _bounds_text(variables: list[Any]) -> Any:
    """Return the bounds of one variable or of a run, as `Problem` takes them, in words if possible."""
    first = variables[0]
    if any(bounds != first for bounds in variables):
        return "differ from entry to entry"
    if not isinstance(first, list):
        return first
    low, high, *kinds = first
    return ", ".join([f"{low:.15g} to {high:.15g}", *kinds])


def _by_cause(failures: list[Failure], domain: Domain) -> list[dict[str, Any]]:
    """Return the commonest causes of failure, each with its count and some points.

    Reasons that differ only in their numbers and folders are one cause.
    """
    causes: dict[str, list[Failure]] = {}
    for failure in failures:
        headline = re.sub(r"\. See /.*", "", failure.reason.partition("\n")[0])
        causes.setdefault(NUMBER.sub("…", headline), []).append(failure)
    commonest = sorted(causes.items(), key=lambda item: -len(item[1]))[:MOST_CAUSES]
    return [
        {
            "cause": cause if len(alike) > 1 else alike[0].reason.partition("\n")[0],
            "count": len(alike),
            "points": [briefly(domain, failure.x) for failure in alike[:MOST_EXAMPLES]],
            "example": alike[0].reason,
        }
        for cause, alike in commonest
    ]


def _title(store: str | None) -> str:
    """Return the page's title: the store's name, or that of its folder if it is just called "study"."""
    path = Path(store or "moidist")
    if path.stem == "study" and path.parent.name:
        return path.parent.name
    return path.stem


def _level(result: Snapshot) -> dict[str, Any]:
    """Return one level's boxes and designs, thinned to what a browser can draw."""
    cover = result.cover
    domain = result.domain
    kinds = {
        "active": ~(cover.frozen | cover.unresolved),
        "frozen": cover.frozen,
        "unresolved": cover.unresolved,
    }
    is_drawn = domain.n <= MOST_PAIRED  # in more variables, any projection is solid colour
    drawn = {kind: _coarsened(cover[chosen & is_drawn]) for kind, chosen in kinds.items()}
    shown = _shown(result)
    band = predicted_front(result)
    predicted = None
    if band is not None:
        predicted = {name: column.tolist() for name, column in band.columns().items()}
    return {
        "predicted": predicted,
        "volume": result.volume,
        "level": result.stage.level,
        "boxCount": len(cover),
        "designCount": len(result.x),
        "evaluations": result.ending.evaluations,
        "merged": sum(map(len, drawn.values())) < len(cover),
        "boxes": {
            kind: [corners.tolist() for corners in drawn_corners(part, domain)]
            for kind, part in drawn.items()
        },
        "x": result.x[shown].tolist(),
        "f": result.f[shown].tolist(),
        "value_error": result.value_error[shown].tolist(),
    }


def _shown(result: Snapshot) -> Array:
    """Return the rows of the designs that the page shows, the suggested one among them."""
    shown = thinning(result.f, MOST_DESIGNS)
    suggested = None if shown.all() else suggested_row(Forecaster(result))
    if suggested is not None:
        shown[suggested] = True
    return np.flatnonzero(shown)


def _coarsened(cover: Covering) -> Covering:
    """Return few enough boxes to draw, which still cover these."""
    while isinstance(cover, Cover) and len(cover) > MOST_BOXES:
        cover = cover.coarsened(int(cover.level.max()) - 1)
    return cover
