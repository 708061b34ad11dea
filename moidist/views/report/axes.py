"""The variables and the objectives of a report: their names, units and scales."""

from typing import Any

import numpy as np

from moidist.space.columns import Array
from moidist.study.snapshot import Snapshot
from moidist.views.scales import drawn_bounds, spans_decades, ticks

MOST_TICKS = 10  # that fit along the side of a plot


def name_and_unit(result: Snapshot, name: str) -> dict[str, Any]:
    """Return a name with its unit, as the page needs it wherever it shows a value."""
    return {"name": name, "unit": result.unit_of(name)}


def variable_axes(result: Snapshot) -> list[dict[str, Any]]:
    """Return how each variable is named and drawn."""
    domain = result.domain
    lower, upper = drawn_bounds(domain)
    axes = []
    for j, name in enumerate(domain.names):
        axis = name_and_unit(result, name)
        axis["ends"] = [float(lower[j]), float(upper[j])]
        axis["isLog"] = bool(domain.log[j])
        axis["isFree"] = j in domain.free
        axis["ticks"] = ticks(domain, j, MOST_TICKS)
        if j in domain.choice_at:
            axis["labels"] = domain.choice_at[j].labels
            axis["labelTexts"] = list(map(str, axis["labels"]))
        axes.append(axis)
    return axes


def objective_axes(result: Snapshot) -> list[dict[str, Any]]:
    """Return how each objective is named and drawn. Its sign is -1 if it is maximised."""
    formulas = result.formulas
    axes = []
    for i, name in enumerate(formulas.objective_names):
        axis = name_and_unit(result, name)
        axis["sign"] = float(formulas.signs[i])
        axis["isLog"] = len(result.x) > 0 and _suits_log_axis(result.f[:, i])
        axes.append(axis)
    return axes


def _suits_log_axis(values: Array) -> bool:
    """Return whether the values span decades, and a log axis brings their median nearer its middle."""
    if not spans_decades(values):
        return False
    return _off_centre(np.log(values)) < _off_centre(values)


def _off_centre(places: Array) -> float:
    """Return how far the median lies from the middle of the range, as a share of that."""
    return float(abs((np.median(places) - places.min()) / np.ptp(places) - 0.5))
