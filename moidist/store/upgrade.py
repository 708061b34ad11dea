"""Upgrading what earlier formats wrote, on reading. No other module knows of them.

An old store is never converted on disk. New groups are written beside the old ones, and the record of
each says its `format`. A record that does not is of format 1 or 2, which are told apart by what they
hold. The reader of each kind of group hands its record to the function of that name here.

Format 1 (releases 0.1 and 0.2) stored objectives and constraints in place of the model's outputs.
Format 2 (release 0.3) had no kinds of failure, and made the fidelity a last column of a planned point.
It had a kind of column for constraints, with an `Evaluation`'s in reverse.
"""

import json
import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np

from moidist.formulas.constraints import Constraint
from moidist.formulas.formulas import Formulas
from moidist.formulas.limits import numbers_named
from moidist.formulas.samples import AnswerForm
from moidist.methods.gp.observations import Observations
from moidist.methods.stage import Stage
from moidist.models.calling.evaluator import InProcess
from moidist.models.model import Model
from moidist.space.columns import Array
from moidist.space.cover import State
from moidist.study.description import Description
from moidist.table.table import (
    ERROR,
    RETURNED_CONSTRAINTS,
    SLOPE,
    SLOPE_ERROR,
    VALUE,
    FailureKind,
    Outputs,
    Table,
    after_last_blank,
    constraint_name,
)

from . import groups
from .backend import Backend

FORMAT = 3

Record = dict[str, Any]
Arrays = dict[str, Array]

# How the reason of a failure began, before its kind was stored.
KIND_BY_BEGINNING = {
    "Not evaluated: a constraint with keep_feasible": FailureKind.NOT_CALLED,
    "Only some of its outputs were given": FailureKind.INCOMPLETE,
    "In the formula": FailureKind.FORMULA,
    "The formula": FailureKind.FORMULA,
    "Timed out": FailureKind.TIMEOUT,
    "Crashed": FailureKind.CRASH,
}
MOST_READINGS = 1_000  # of how format 1's columns divide among the constraints; more are not tried


def stamped(record: Record) -> Record:
    """Return a record that is about to be written, with its format."""
    return record | {"format": FORMAT}


def is_current(record: Record) -> bool:
    return record.get("format") == FORMAT


# The study


def description(data: Record, backend: Backend, model: Model | None) -> Description:
    """Decode the old description of a study. The `model`, if there is one, settles doubts."""
    defaults: Record = {"is_method_open": False, "units": {}, "digits": None}
    code = data["code"] | {"parts": comparable_parts(data["code"]["parts"])}
    study = Description.from_json(defaults | data | {"code": code, "answer_form": None})
    if data["traits"]:
        study.formulas.answer_form = _answer_form(data["traits"], study.formulas, backend, model)
    return study


def comparable_parts(parts: dict[str, str]) -> dict[str, str]:
    """Return the parts of a fingerprint that are still hashed as they were.

    Format 1 counted a pymoo problem's cache among the names of its settings. The settings themselves
    are parts of their own, and still count.
    """
    if any("settings with cache" in name for name in parts):  # format 2, which had both lists
        return parts

    def lists_pymoo_settings(name: str) -> bool:
        found = re.fullmatch(r"(.*)\.settings( \(its keys\))?", name)
        return found is not None and f"{found[1]}.settings['n_var']" in parts

    return {name: digest for name, digest in parts.items() if not lists_pymoo_settings(name)}


def _answer_form(
    data: Record, formulas: Formulas, backend: Backend, model: Model | None
) -> AnswerForm:
    """Decode an old form of the answers, which counted constraints apart from the entries of outputs."""
    is_equality = tuple(data["equality"])
    counts = data.get("counts", ())
    if len(counts) != len(formulas.constraints):
        counts = _constraint_counts(is_equality, formulas, backend, model)
    widths = dict(data.get("widths", ()))
    widths |= {constraint_name(i): counts[i] for i in formulas.functions}
    widths[RETURNED_CONSTRAINTS] = len(is_equality) - len(formulas.conditions(widths))
    answer_form = formulas.make_form(data["k"], data["has_jacobian"], widths)
    return replace(
        answer_form, by_name=data.get("by_name", False), presumed=data.get("presumed", False)
    )


def _constraint_counts(
    is_equality: tuple[bool, ...], formulas: Formulas, backend: Backend, model: Model | None
) -> tuple[int, ...]:
    """Return how many values each constraint has, which format 1 did not always say.

    It did say which of all columns are equalities. A *reading* is a count for each constraint that
    fits those. The stored numbers rule out some readings, and the model's functions the rest.
    """
    without_limits = is_equality[: len(is_equality) - len(formulas.limits)]
    readings = list(islice(_readings(formulas.constraints, without_limits), MOST_READINGS))
    x, excess = _answers_of_format_1(formulas, backend, len(is_equality))
    agreeing = [each for each in readings if _sides_agree(formulas.constraints, each, excess)]
    counts = (agreeing or readings)[0]
    if len(agreeing or readings) > 1 and model is not None and len(x):
        measured = _measured_counts(model, x[:1], counts)
        return measured if measured in readings else counts
    return counts


def _readings(
    constraints: list[Constraint], is_equality: tuple[bool, ...]
) -> Iterator[tuple[int, ...]]:
    """Yield each set of counts that gives the first columns these flags, the largest first.

    The columns that are left over came with the answer, and so are no equalities.
    """
    if not constraints:
        if not any(is_equality):
            yield ()
        return
    first, *rest = constraints
    if first.matrix is not None:
        candidates = [len(first.matrix)]
    elif first.low.size > 1:
        candidates = [first.low.size]
    else:
        candidates = list(range(len(is_equality) + 1, 0, -1))
    for count in candidates:
        own_flags = tuple(each.equality for each in first.conditions(count))
        if own_flags == is_equality[: len(own_flags)]:
            for others in _readings(rest, is_equality[len(own_flags) :]):
                yield (count, *others)


def _answers_of_format_1(formulas: Formulas, backend: Backend, width: int) -> tuple[Array, Array]:
    """Return the points at which the model answered, and all rows' excesses over the constraints."""
    points = [np.empty((0, len(formulas.domain.names)))]
    excesses = [np.empty((0, width))]
    for number in groups.numbered(backend, "evaluations"):
        try:
            group = groups.read(backend, f"evaluations/{number:08d}")
        except groups.Damaged:  # the journal warns of it
            continue
        columns = _columns(*group) if group else {}
        if "constraints" in columns:
            points.append(columns["x"][~np.isnan(columns["f"][:, 0])])
            excesses.append(columns["constraints"])
    return np.vstack(points), np.vstack(excesses)


def _sides_agree(constraints: list[Constraint], counts: tuple[int, ...], excess: Array) -> bool:
    """Tell whether the columns for the two ends of each range imply the same value."""
    columns = iter(excess.T)
    for constraint, count in zip(constraints, counts, strict=True):
        implied: dict[int, Array] = {}
        for _, entry, sign, limit, _ in constraint.conditions(count):
            value = limit + sign * next(columns)
            if not np.allclose(value, implied.setdefault(entry, value), equal_nan=True):
                return False
    return True


def _measured_counts(model: Model, x: Array, guess: tuple[int, ...]) -> tuple[int, ...]:
    """Return how many values each constraint function gives at one point; `guess` where it fails."""
    if len(model.constraints) != len(guess):
        return guess
    counts = list(guess)
    for place in model.formulas.functions:
        (values,) = InProcess(model).constraint(place, x, wary=False)
        if values is not None:
            counts[place] = len(values)
    return tuple(counts)


# The last run


def run(record: Record) -> Record:
    """Return the record of the last run, without the count of pending points that its message had."""
    if is_current(record):
        return record
    return record | {"message": re.sub(r" Pending: [\d,]+\.", "", record["message"])}


# Evaluations


def segment(record: Record, arrays: Arrays, formulas: Formulas) -> Table:
    """Decode an old segment of the evaluations."""
    columns = _columns(record, arrays)
    table = Table.blank(np.ascontiguousarray(columns.pop("x")))
    for name in table.fields().keys() & columns.keys():
        getattr(table, name)[:] = columns.pop(name)[:, 0]
    for row, extras in record["extras"]:
        table.extras[row] = json.loads(extras)
    for row, text in record["reason"]:
        reason = json.loads(text)
        table.set_failure(row, reason, _kind_of(reason))

    if "outputs" in record:
        table.outputs = _with_constraints_as_outputs(columns)
        return table
    table.cost[:] = table.attempts
    if "f" in columns:  # it was written after the model's first answer
        table.answered[:] = ~np.isnan(columns["f"][:, 0])
        _restore_constraints(table, columns["constraints"], formulas)
        _restore_objectives(table, columns, formulas)
    return table


def _columns(record: Record, arrays: Arrays) -> dict[Any, Array]:
    """Cut a segment's one array into its (m, width) columns: fields by name, and outputs by key."""
    keys, widths = zip(*record["columns"], *record.get("outputs", ()), strict=True)
    blocks = np.split(arrays["table"], np.cumsum(widths)[:-1], axis=1)
    hashable_keys = [key if isinstance(key, str) else tuple(key) for key in keys]
    return dict(zip(hashable_keys, blocks, strict=True))


def _with_constraints_as_outputs(columns: Outputs) -> Outputs:
    """Return format 2's columns, with those of constraints turned into values of named outputs."""
    outputs = {}
    for (kind, name), column in columns.items():
        if kind != "constraint":
            outputs[kind, name] = column
        elif name == "own":
            outputs[VALUE, RETURNED_CONSTRAINTS] = after_last_blank(column[:, ::-1])
        else:
            outputs[VALUE, constraint_name(int(name))] = column
    return outputs


def _kind_of(reason: str) -> FailureKind:
    for beginning, kind in KIND_BY_BEGINNING.items():
        if reason.startswith(beginning):
            return kind
    return FailureKind.PLAIN


def _restore_constraints(table: Table, excess: Array, formulas: Formulas) -> None:
    """Turn format 1's excesses into the outputs that they came from, and put those in the table.

    The columns of `excess` are the problem's constraints, the answer's own, and then the limits.
    """
    first_limit = excess.shape[1] - len(formulas.limits)
    for limit, column in zip(formulas.limits, excess.T[first_limit:], strict=True):
        table.outputs[VALUE, limit.name] = limit.value + limit.sign * column[:, None]
        unrounded = numbers_named(table.extras, limit.name)
        is_kept = ~np.isnan(unrounded)
        table.put((VALUE, limit.name), is_kept, unrounded[is_kept, None])

    first = len(formulas.region.limits)
    widths = dict(formulas.known_form.widths)
    for i in formulas.functions:
        constraint = formulas.constraints[i]
        width = widths.get(constraint.name, 0)
        end = first + len(constraint.conditions(width))
        table.outputs[VALUE, constraint.name] = constraint.values(excess[:, first:end], width)
        first = end
    table.outputs[VALUE, RETURNED_CONSTRAINTS] = excess[:, first:first_limit].copy()


def _restore_objectives(table: Table, columns: Arrays, formulas: Formulas) -> None:
    """Put format 1's objectives into the table, with their slopes and the bounds that came along."""
    names = formulas.objective_names
    slopes = columns["jacobian"].reshape(len(table), len(names), -1)
    errors = _reported(columns["value_error"], formulas.value_error)
    slope_errors = _reported(columns["gradient_error"], formulas.gradient_error)
    slope_errors[(slope_errors == 0) & np.isnan(slopes).all(axis=2)] = np.nan
    blocks = {  # each is (m, k, width)
        VALUE: columns["f"][..., None],
        SLOPE: slopes,
        ERROR: errors[..., None],
        SLOPE_ERROR: slope_errors[..., None],
    }
    for kind, block in blocks.items():
        if np.isnan(block).all():
            continue
        for i, name in enumerate(names):
            table.put((kind, name), table.answered, block[table.answered, i])


def _reported(bounds: Array, stated: Array | None) -> Array:
    """Return a copy of (m, k) error bounds, with NaN in the rows that only repeat the problem's."""
    reported = bounds.copy()
    if stated is not None:
        reported[(bounds == stated).all(axis=1)] = np.nan
    return reported


# Checkpoints


def checkpoint(step: int, record: Record, arrays: Arrays) -> tuple[Record, Arrays]:
    """Return the record and arrays of a level or a cover as the current format has them."""
    if is_current(record):
        return record, arrays
    defaults: Record = {"level": step, "statistical": False}
    record = defaults | record
    record.pop("substituted", None)
    if "observed_unit" not in arrays:  # it has no predictor
        return record, arrays

    observed = Observations.defaults(arrays["observed_unit"])
    observed["incomplete"][record.pop("incomplete", [])] = True
    later_arrays = {f"observed_{name}": column for name, column in observed.items()}
    later_arrays["rivals"] = arrays["f"][:0]
    record.setdefault("left", None)
    record["outputs"] = [_calibration(data) for data in record["outputs"]]
    return record, later_arrays | arrays


def level_to_resume(stage: Stage, record: Record, study: Description) -> Stage:
    """Reopen the boxes that an early `auto` gave up without trying points close by."""
    if is_current(record) or record.get("substituted") or study.method["method"] != "auto":
        return stage
    state = np.where(stage.boxes.unresolved, np.int8(State.SOME_FAILED), stage.boxes.state)
    return replace(stage, cover=replace(stage.boxes, state=state))


def _calibration(data: Record) -> Record:
    """Return one output's `Calibration`, of a cover or a round, as the current format has it.

    A fit of format 2 could have smooth pieces beside its own parameters, which predict without them.
    """
    fit = {name: value for name, value in data["fit"].items() if name not in ("pieces", "seed")}
    return data | {"fit": fit}


# The plan


def round_(
    record: Record, arrays: Arrays, earlier_sizes: list[int], n: int
) -> tuple[Record, Arrays]:
    """Return the record and arrays of a round as the current format has them.

    `earlier_sizes` are the numbers of points in the rounds before it, and n is that of the variables.
    """
    if is_current(record):
        return record, arrays
    # In place of the unseen points, format 1 counted the rounds that had been seen.
    seen_rounds = record.get("basis", len(earlier_sizes))
    unseen = range(sum(earlier_sizes[:seen_rounds]), sum(earlier_sizes))
    defaults: Record = {"sloped": True, "unseen": list(unseen)}
    record = defaults | record
    record["outputs"] = [_calibration(data) for data in record["outputs"]]

    points = arrays["x"]
    queries = {"x": points[:, :n]}
    if points.shape[1] > n:
        queries["fidelity"] = points[:, n]
    return record, arrays | queries


def asked(record: Record, n: int) -> Record:
    """Return the record of the asked points, each of n variables, as the current format has it."""
    if is_current(record):
        return record

    def query(numbers: list[float]) -> Record:
        fidelity = int(numbers[n]) if len(numbers) > n else 0
        return {"x": numbers[:n], "fidelity": fidelity}

    return {
        "issued": record["issued"],
        "changes": [[number, point and query(point)] for number, point in record["changes"]],
        "pending": [query(point) for point in record.get("pending", [])],
    }
