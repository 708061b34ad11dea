"""Where a report draws the optima: the boxes of each level, or a tube."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from moidist.decision.wishes import with_designs
from moidist.methods.selection.dominance import thinning
from moidist.space.columns import Array
from moidist.space.cover import Cover
from moidist.space.covering import Covering
from moidist.study.snapshot import Snapshot
from moidist.views import profiles
from moidist.views.bounds import predicted_front
from moidist.views.scales import drawn_corners

from .axes import name_and_unit

# For each level; a browser draws no more than these with ease.
MOST_BOXES = 4_000
MOST_DRAWN = 1_000  # designs
MOST_PAIRED = 4  # variables; in more, any projection of the boxes is solid colour
MOST_PANELS = 12  # variables; of more, each vector has one panel


def cover_data(result: Snapshot, earlier: Iterable[Snapshot], rows: Array) -> dict[str, Any]:
    """Return the levels of the cover, and what is drawn around the designs of these rows."""
    return {
        "hasBoxes": _has_boxes(result),
        "isLearnt": result.study.kind.predicts,
        "tube": _tube(result, rows),
        "profiles": _profiles(result, rows),
        "levels": [*map(_level, earlier), _level(result)],
    }


def _has_boxes(result: Snapshot) -> bool:
    """Return whether the cover is drawn in the plane of two variables."""
    has_answered = result.formulas.answer_form is not None  # until then, it is the whole domain
    return has_answered and result.domain.n <= MOST_PAIRED


def _tube(result: Snapshot, rows: Array) -> dict[str, Any] | None:
    """Return the tube's ends in each variable beside each design; None if there is no tube."""
    if result.tube is None or not len(rows):
        return None
    lower, upper = profiles.bands(result, result.tube, result.x[rows])
    return {"lower": lower.tolist(), "upper": upper.tolist()}


def _profiles(result: Snapshot, rows: Array) -> dict[str, Any]:
    """Return the vectors that are drawn as a whole, and the designs behind the chosen one."""
    if result.domain.n <= MOST_PANELS or not len(rows):
        return {"vectors": [], "rows": []}
    held = with_designs(result, result.stage.designs[rows])
    vectors = profiles.vectors(result).items()
    return {
        "vectors": [
            name_and_unit(result, title) | {"members": members} for title, members in vectors
        ],
        "rows": profiles.spread_along_front(held, profiles.PROFILES).tolist(),
    }


def _level(result: Snapshot) -> dict[str, Any]:
    """Return one level's boxes and designs, thinned to what a browser can draw."""
    cover = result.cover
    has_boxes = _has_boxes(result)
    kinds = {
        "boxes": ~(cover.frozen | cover.unresolved),
        "frozen": cover.frozen,
        "unresolved": cover.unresolved,
    }
    drawn = {kind: _coarsened(cover[is_kind & has_boxes]) for kind, is_kind in kinds.items()}
    rows = np.flatnonzero(thinning(result.f, MOST_DRAWN))
    is_merged = has_boxes and sum(map(len, drawn.values())) < len(cover)
    band = predicted_front(result)
    predicted = None
    if band is not None:
        predicted = {name: column.tolist() for name, column in band.columns().items()}
    return {
        "level": result.stage.level,
        "volume": result.volume,
        "boxCount": len(cover),
        "designCount": len(result.x),
        "evaluations": result.ending.evaluations,
        "isThinned": is_merged or len(rows) < len(result.x),
        "predicted": predicted,
        "boxes": {
            kind: [corners.tolist() for corners in drawn_corners(part, result.domain)]
            for kind, part in drawn.items()
        },
        "x": result.x[rows].tolist() if has_boxes else [],
        "f": result.f[rows].tolist(),
    }


def _coarsened(cover: Covering) -> Covering:
    """Return few enough boxes to draw, which still cover these."""
    while isinstance(cover, Cover) and len(cover) > MOST_BOXES:
        cover = cover.coarsened(int(cover.level.max()) - 1)
    return cover
