"""What the report says besides the boxes: the options, a suggestion, how sure it is, what to run."""

from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from moidist.decision.importance import importance
from moidist.decision.picking import suggested_row
from moidist.decision.prediction import Forecaster
from moidist.space.columns import Array
from moidist.study.snapshot import Snapshot
from moidist.support.status import Status
from moidist.table.table import VALUE

from .bounds import WIDE, bound_facts

FOLDS = 8  # each point is predicted from the seven eighths without it
MOST_OUTPUTS = 12  # that a page can show for each design
BINDS = 0.01  # of a limited output's range over all evaluations; a design this near is held by it
NEXT_POINTS = 4
KNEE = "It is the knee of the front: the most even compromise, with each objective scaled by its range."


def review(forecaster: Forecaster, shown: Array) -> dict[str, Any]:
    """`shown` are the rows of the designs on the page, in order."""
    result = forecaster.result
    found: dict[str, Any] = {"next": _advice(result), "outputs": {}, "limits": [], "folders": []}
    if not len(result.x):
        return found
    extras = [result.extras[row] for row in shown]
    limited = [limit.name for limit in result.formulas.limits]
    for name in dict.fromkeys([*limited, *extras[0]]):
        values = [own.get(name) for own in extras]
        if all(isinstance(v, Real) for v in values) and (
            name in limited or len(found["outputs"]) < MOST_OUTPUTS
        ):
            found["outputs"][name] = values
    found["folders"] = [str(own.get("folder", "")) for own in extras]
    found |= {"limits": _limits(result, shown), "suggested": _suggestion(forecaster, shown)}
    return found | (_learnt(forecaster) if result.stage.learnt else {})


def _limits(result: Snapshot, shown: Array) -> list[dict[str, Any]]:
    """Each inequality, with the designs' margins."""
    formulas, table = result.formulas, result.table.finest
    samples = formulas.samples(table[table.answered])
    rows = {x.tobytes(): row for row, x in enumerate(samples.x)}
    own = np.array([rows.get(x.tobytes(), -1) for x in result.x[shown]])
    found = []
    columns = zip(
        formulas.output_names[formulas.k :],
        samples.constraints.T,
        formulas.known_traits.equality,
        strict=True,
    )
    for name, column, equality in columns:
        if not equality and np.isfinite(column).any():
            margins = np.where(own >= 0, -column[own], np.nan)
            binds = margins <= BINDS * np.ptp(np.nanquantile(column, [0.05, 0.95]))
            found.append({"name": name, "margins": margins.tolist(), "binds": binds.tolist()})
    return found


def _suggestion(forecaster: Forecaster, shown: Array) -> dict[str, Any] | None:
    """The knee, and what each objective's best design would gain and cost against it."""
    result = forecaster.result
    row = suggested_row(forecaster)
    if row is None:
        return None
    names = result.formulas.objective_names
    values = result.stage.designs.f
    trades = []
    for i, name in enumerate(names):
        change = values[values[:, i].argmin()] - values[row]
        costs = [f"{change[j]:.3g} in {other}" for j, other in enumerate(names) if change[j] > 0]
        if change[i] and costs:
            trades.append(
                f"Going to the best {name} gains {-change[i]:.3g}, and loses {' and '.join(costs)}."
            )
    why = KNEE if trades else "No other design is better in any objective."
    return {"row": int(np.searchsorted(shown, row)), "why": [why, *trades]}


def _advice(result: Snapshot) -> list[str]:
    status, lines = result.ending.status, [result.ending.message]
    wide = [name for name, fact in bound_facts(result).items() if fact["width"] > WIDE]
    if wide and status != Status.FINISHED:
        lines.append(
            f"More evaluations would narrow the bounds on {' and on '.join(wide)}, which keep boxes."
        )
    if status == Status.FINISHED and result.stage.learnt:
        lines.append(
            "More evaluations would add little. Check your design with `moidist worst-case`."
        )
    if not result.study.is_learnt:
        lines.append(
            'For predictions, importance and tolerances, solve with method="gp" and give this store '
            "to reuse. With max_evaluations=0 that costs nothing."
        )
    return lines


def _learnt(forecaster: Forecaster) -> dict[str, Any]:
    from moidist.methods.gp.points.acquisition import Acquisition
    from moidist.methods.gp.points.doubts import UnderWay

    result, predictor, optima = forecaster.result, forecaster.predictor, forecaster.optima
    formulas, domain = result.formulas, result.domain
    names = list(
        dict.fromkeys([*formulas.objective_names, *(limit.name for limit in formulas.limits)])
    )
    found = {
        "optima": {
            "f": (optima.values * formulas.signs).tolist(),
            "x": domain.place(optima.unit).tolist(),
            "low": domain.place(optima.low).tolist(),
            "high": domain.place(optima.high).tolist(),
        },
        "importance": [
            (name, list(own.values())) for name, own in importance(forecaster, names).items()
        ],
        "tests": _held_out(forecaster),
    }
    if result.ending.status != Status.FINISHED:
        none, random = UnderWay(optima.unit[:0], np.empty(0, int), 1), np.random.default_rng(0)
        unit = Acquisition(predictor.merged(), result.cover, random, none).batch(0, NEXT_POINTS)
        found["points"] = domain.place(unit).tolist()
    return found


def _held_out(forecaster: Forecaster) -> list[dict[str, Any]]:
    """For each output that is learnt, its values beside those predicted without them."""
    predictor, formulas = forecaster.predictor, forecaster.result.formulas
    seen = predictor.observations
    rows = np.flatnonzero(~seen.failed & (seen.fidelity == 0))
    if len(rows) < 2 * FOLDS:
        return []
    parts = np.empty((3, len(rows), predictor.width))
    for fold in range(FOLDS):
        others = replace(
            predictor, observations=seen[np.setdiff1d(np.arange(len(seen)), rows[fold::FOLDS])]
        )
        parts[:, fold::FOLDS] = others.stated(seen.unit[rows[fold::FOLDS]]).arrays()
    found = []
    for j, (title, (key, _, sign, limit, _)) in enumerate(
        zip(formulas.output_names, formulas.columns(), strict=True)
    ):
        if j not in predictor.aliases and not predictor.is_known[j]:
            actual, error = seen.values[rows, j], seen.value_errors[rows, j]
            held = (parts[1, :, j] <= actual + error) & (actual - error <= parts[2, :, j])
            name = key[1] if key[0] == VALUE else title
            actual, predicted = (limit + sign * values for values in (actual, parts[0, :, j]))
            found.append(
                {
                    "name": name,
                    "actual": actual.tolist(),
                    "predicted": predicted.tolist(),
                    "held": held.tolist(),
                }
            )
    return found
