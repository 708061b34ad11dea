"""One HTML file that needs no network: the data as JSON, Plotly, and the script in report.html."""

import html
import re
from collections.abc import Iterable
from importlib.resources import files
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..boxes.cover import Cover
from ..boxes.lattice import Lattice
from ..errors import optional_module
from ..selection.dominance import thinning
from .summary import rows
from .tables import replacing, to_json

if TYPE_CHECKING:
    from ..result import Result

# Per level; a browser draws and selects no more than these with ease.
MOST_BOXES, MOST_DESIGNS, MOST_FAILURES = 4_000, 2_000, 200


def write(result: "Result", earlier: Iterable["Result"], path: Path) -> None:
    library = optional_module("plotly.offline", "plot").get_plotlyjs()
    study, failures = result._study, result.failures
    settings = {
        **study.method,
        **study.problem,
        **{f"bounds of {k}": v for k, v in study.variables().items()},
    }
    data = {
        "variables": result.variable_names,
        "objectives": result.objective_names,
        "free": study.domain.free.tolist(),
        "bounds": list(study.variables().values()),
        "summary": rows(result),
        "settings": [
            (name, value if isinstance(value, str) else to_json(value))
            for name, value in settings.items()
            if value not in (None, [])
        ],
        "failures": [(study.domain.describe(f.x), f.reason) for f in failures[:MOST_FAILURES]],
        "failureCount": len(failures),
        "levels": [*map(_level, earlier), _level(result)],
    }
    parts = {
        "title": html.escape(Path(result.store).stem if result.store else "moidist"),
        "library": library,
        "data": to_json(data).replace("<", "\\u003c"),
    }
    template = files(__package__).joinpath("report.html").read_text("utf-8")
    with replacing(path) as draft:
        draft.write_text(
            re.sub(r"@(title|library|data)@", lambda m: parts[m[1]], template), "utf-8"
        )


def _level(result: "Result") -> dict[str, Any]:
    cover, domain = result._stage.cover, result._study.domain
    kinds = {
        "active": ~(result.frozen | result.unresolved),
        "frozen": result.frozen,
        "unresolved": result.unresolved,
    }
    drawn = {kind: _coarsened(cover[chosen]) for kind, chosen in kinds.items()}
    shown = np.flatnonzero(thinning(result.f, MOST_DESIGNS))
    return {
        "level": result.level,
        "boxCount": len(cover),
        "designCount": len(result.x),
        "evaluations": result.evaluations,
        "merged": sum(map(len, drawn.values())) < len(cover),
        "boxes": {
            kind: [part.corner(domain, side).tolist() for side in (0, 1)]
            for kind, part in drawn.items()
        },
        **{name: getattr(result, name)[shown].tolist() for name in ("x", "f", "value_error")},
    }


def _coarsened(cover: Cover) -> Cover:
    """Fewer, larger boxes that still cover these."""
    while len(cover) > MOST_BOXES:
        finest = cover.level == cover.level.max()
        lattice = cover[finest].lattice
        coarser = Lattice(cover.n, lattice.level - 1)
        parents = coarser.distinct(lattice.ancestors(cover.cells[finest], coarser.level))
        cover = Cover.join([cover[~finest], Cover.of(parents, coarser.level)])
    return cover
