"""What only a learnt model tells a report: the likely optima, importance, and how well it predicts."""

from dataclasses import replace
from typing import Any

import numpy as np

from moidist.decision.importance import importance
from moidist.decision.prediction import Forecaster
from moidist.space.columns import Array
from moidist.table.table import is_constraint

from .axes import name_and_unit

FOLDS = 8  # each point is predicted from the seven eighths without it


def trust_data(forecaster: Forecaster) -> dict[str, Any] | None:
    """Return what the learnt model says; None if there is no such model, or no design."""
    result = forecaster.result
    if not result.learnt or not len(result.x):
        return None
    formulas = result.formulas
    domain = result.domain
    optima = forecaster.optima
    limited = [limit.name for limit in formulas.limits]
    names = list(dict.fromkeys([*formulas.objective_names, *limited]))
    return {
        "optima": {
            "f": (optima.values * formulas.signs).tolist(),
            "x": domain.place(optima.unit).tolist(),
            "lower": domain.place(optima.low).tolist(),
            "upper": domain.place(optima.high).tolist(),
        },
        "importance": [
            {"name": name, "shares": list(shares.values())}
            for name, shares in importance(forecaster, names).items()
        ],
        "tests": _held_out(forecaster),
    }


def _held_out(forecaster: Forecaster) -> list[dict[str, Any]]:
    """Return the values of each learnt output, beside those predicted without them."""
    predictor = forecaster.predictor
    formulas = forecaster.result.formulas
    seen = predictor.observations
    rows = np.flatnonzero(~seen.failed & (seen.fidelity == 0))
    if len(rows) < 2 * FOLDS:
        return []
    predicted, lower, upper = _cross_validated(forecaster, rows)
    found = []
    for j, condition in enumerate(formulas.columns()):
        if j in predictor.aliases or predictor.is_known[j]:
            continue
        _, name = condition.key
        actual = seen.values[rows, j]
        error = seen.value_errors[rows, j]
        held = (lower[:, j] <= actual + error) & (actual - error <= upper[:, j])
        title = formulas.output_names[j] if is_constraint(name) else name
        found.append(
            {
                **name_and_unit(forecaster.result, title),
                "actual": (condition.limit + condition.sign * actual).tolist(),
                "predicted": (condition.limit + condition.sign * predicted[:, j]).tolist(),
                "held": held.tolist(),
            }
        )
    return found


def _cross_validated(forecaster: Forecaster, rows: Array) -> Array:
    """Return (3, rows, columns) values and bounds at these observations, each without its fold."""
    predictor = forecaster.predictor
    seen = predictor.observations
    composition = predictor.composition
    if composition and predictor.composite:
        composition = composition.settled_on(predictor.composite.pruned)
    found = np.empty((3, len(rows), predictor.width))
    for fold in range(FOLDS):
        left_out = rows[fold::FOLDS]
        others = seen[np.setdiff1d(np.arange(len(seen)), left_out)]
        without = replace(predictor, observations=others, composition=composition)
        found[:, fold::FOLDS] = without.stated(seen.unit[left_out]).arrays()
    return found
