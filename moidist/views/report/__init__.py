"""The report: one HTML file that needs no network.

The modules here turn a result into plain data. The file holds that as JSON, with Plotly and with
the style and the scripts in `page/`, which show it.
"""

import html
import re
from collections.abc import Iterable
from importlib.resources import files
from pathlib import Path
from typing import Any

from moidist.decision.picking import suggested_row
from moidist.decision.prediction import Forecaster
from moidist.errors import InputError, optional_module
from moidist.study.snapshot import Snapshot
from moidist.support.writing import replacing, to_json

from .axes import objective_axes, variable_axes
from .covers import cover_data
from .designs import design_data, held_rows
from .failures import failure_data
from .outlook import outlook_data
from .picking import picking_data
from .settings import settings
from .trust import trust_data

SUFFIXES = (".html", ".htm")
# They share one scope, and only the last one acts as it is loaded.
SCRIPTS = ("text", "pick", "state", "limits", "design", "table", "plots", "front", "facts", "main")


def write(forecaster: Forecaster, earlier: Iterable[Snapshot], path: Path) -> None:
    """Write the report of a result. `earlier` are its earlier levels, for the history."""
    require_html_name(path)
    library = optional_module("plotly.offline").get_plotlyjs()
    with replacing(path) as draft:  # first, so that a file in the way is refused before the work
        parts = {
            "title": html.escape(_title(forecaster.result.store)),
            "library": library,
            "style": _page_file("page.css"),
            "script": "\n".join(_page_file(f"{name}.js") for name in SCRIPTS),
            # No text of the user's may end the element that holds the data.
            "data": to_json(_data(forecaster, earlier)).replace("<", "\\u003c"),
        }
        placeholder = f"@({'|'.join(parts)})@"
        page = re.sub(placeholder, lambda found: parts[found[1]], _page_file("page.html"))
        draft.write_text(page, "utf-8")


def require_html_name(path: Path) -> None:
    """Refuse a name under which other programs would take the page for something else."""
    if path.suffix.lower() not in SUFFIXES:
        raise InputError(
            f"A report is a web page, so it cannot be {path.name}. End it with .html. For a PDF, "
            "print that page from a browser."
        )


def _page_file(name: str) -> str:
    """Return the text of a file in `page/`."""
    return files(__name__).joinpath("page", name).read_text("utf-8")


def _data(forecaster: Forecaster, earlier: Iterable[Snapshot]) -> dict[str, Any]:
    """Return all that the page shows, as plain data."""
    result = forecaster.result
    suggested = suggested_row(forecaster)
    rows = held_rows(result, suggested)
    return {
        "store": result.store,
        "variables": variable_axes(result),
        "objectives": objective_axes(result),
        "outlook": outlook_data(result),
        "designs": design_data(result, rows),
        "picking": picking_data(result, rows, suggested),
        "cover": cover_data(result, earlier, rows),
        "failures": failure_data(result),
        "trust": trust_data(forecaster),
        "settings": settings(result),
    }


def _title(store: str | None) -> str:
    """Return the page's title: the store's name, or that of its folder if it is just called "study"."""
    path = Path(store or "moidist")
    if path.stem == "study" and path.parent.name:
        return path.parent.name
    return path.stem
