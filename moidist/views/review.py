"""What the report says besides the boxes: the options, a suggestion, how sure it is, what to run."""

from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from moidist.decision.importance import importance
from moidist.decision.picking import suggested_row
from moidist.decision.prediction import Forecaster
from moidist.decision.wishes import with_designs
from moidist.formulas.program import batches
from moidist.space.columns import Array
from moidist.study.snapshot import Snapshot
from moidist.support.status import Status
from moidist.table.queries import point_keys
from moidist.table.table import is_constraint

from .bounds import WIDE, bound_facts

FOLDS = 8  # each point is predicted from the seven eighths without it
MOST_OUTPUTS = 12  # that a page can show for each design
MOST_LIMITS = 24  # that it can show; of more, those that bind most often
BINDS = 0.01  # of a limited output's range over all evaluations; a design this near is held by it
NEXT_POINTS = 4
KNEE = "It is the knee of the front: the most even compromise, with each objective scaled by its range."


def review(forecaster: Forecaster, shown: Array) -> dict[str, Any]:
    """Return the data for the report's text and tables. `shown` are the rows of its designs."""
    result = forecaster.result
    found: dict[str, Any] = {"next": _advice(result), "outputs": {}, "limits": [], "folders": []}
    if not len(result.x):
        return found
    extras = _short_extras(result, shown)
    found["outputs"] = _outputs(result, extras)
    found["folders"] = [str(own.get("folder", "")) for own in extras]
    found["limits"] = _limits(result, shown)
    found["suggested"] = _suggestion(forecaster, shown)
    if result.learnt:
        found |= _learnt(forecaster)
    return found


def _short_extras(result: Snapshot, shown: Array) -> list[dict[str, Any]]:
    """Return the extras of the designs shown, without arrays, which as lists would fill the memory."""
    entries = sum(column.shape[1] for column in result.table.outputs.values())
    entries += sum(result.formulas.evaluating().step_widths)
    found = []
    for rows in batches(len(shown), entries):
        for extras in with_designs(result, result.stage.designs[shown[rows]]).extras:
            found.append({name: v for name, v in extras.items() if not isinstance(v, list)})
    return found


def _outputs(result: Snapshot, extras: list[dict[str, Any]]) -> dict[str, list[Any]]:
    """Return the designs' values of the limited outputs, and of the others that there is room for."""
    limited = [limit.name for limit in result.formulas.limits]
    found: dict[str, list[Any]] = {}
    for name in dict.fromkeys([*limited, *extras[0]]):
        values = [own.get(name) for own in extras]
        has_room = name in limited or len(found) < MOST_OUTPUTS
        if has_room and all(isinstance(value, Real) for value in values):
            found[name] = values
    return found


def _limits(result: Snapshot, shown: Array) -> list[dict[str, Any]]:
    """Return each inequality, with the designs' margins and whether it binds them."""
    formulas = result.formulas
    table = result.table.finest
    samples = formulas.samples(table[table.answered])
    rows_by_point = {key: row for row, key in enumerate(point_keys(samples.x))}
    rows = np.array([rows_by_point.get(key, -1) for key in point_keys(result.x[shown])])
    found = []
    for j, name in enumerate(formulas.output_names[formulas.k :]):
        excess = samples.constraints[:, j]
        if not formulas.known_form.equality[j] and np.isfinite(excess).any():
            margins = np.where(rows >= 0, -excess[rows], np.nan)
            binds = margins <= BINDS * np.ptp(np.nanquantile(excess, [0.05, 0.95]))
            found.append({"name": name, "margins": margins.tolist(), "binds": binds.tolist()})
    if len(found) > MOST_LIMITS:
        found = sorted(found, key=lambda limit: -sum(limit["binds"]))[:MOST_LIMITS]
    return found


def _suggestion(forecaster: Forecaster, shown: Array) -> dict[str, Any] | None:
    """Return the knee, and what each objective's best design would gain and cost against it."""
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
    """Return sentences on what to run next."""
    status = result.ending.status
    lines = [result.ending.message]
    wide = [name for name, fact in bound_facts(result).items() if fact["width"] > WIDE]
    if wide and status != Status.FINISHED:
        lines.append(
            f"More evaluations would narrow the bounds on {' and on '.join(wide)}, which keep boxes."
        )
    if status == Status.FINISHED and result.learnt:
        lines.append(
            "More evaluations would add little. Check your design with `moidist worst-case`."
        )
    if result.tube is not None:
        lines.append(
            "Check your design with `moidist worst-case`. The search is local: if you know a design "
            "that differs much from these, give it to reuse with its gradients."
        )
    elif not result.study.kind.predicts:
        lines.append(
            'For predictions, importance and tolerances, solve with method="gp" and give this store '
            "to reuse. With max_evaluations=0 that costs nothing."
        )
    return lines


def _learnt(forecaster: Forecaster) -> dict[str, Any]:
    """Return what only a learnt model tells: likely optima, importance, its tests, next points."""
    from moidist.methods.gp.points.acquisition import Acquisition
    from moidist.methods.gp.points.doubts import UnderWay

    result = forecaster.result
    formulas = result.formulas
    domain = result.domain
    optima = forecaster.optima
    limited = [limit.name for limit in formulas.limits]
    names = list(dict.fromkeys([*formulas.objective_names, *limited]))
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
        nothing_running = UnderWay(optima.unit[:0], np.empty(0, int), 1)
        acquisition = Acquisition(
            forecaster.predictor.merged(),
            result.stage.boxes,
            np.random.default_rng(0),
            nothing_running,
        )
        found["points"] = domain.place(acquisition.batch(0, NEXT_POINTS)).tolist()
    return found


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
        found.append(
            {
                "name": formulas.output_names[j] if is_constraint(name) else name,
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
