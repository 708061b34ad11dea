"""A result as named columns, and as an xarray Dataset."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from moidist.errors import InputError, optional_module, suggestion
from moidist.formulas.formulas import Formulas
from moidist.formulas.samples import Samples
from moidist.formulas.scenarios import SCENARIO
from moidist.formulas.titles import ERROR_SUFFIX, FAILURE, gradient_columns
from moidist.space.columns import Array
from moidist.study.snapshot import Snapshot
from moidist.support.wording import unused
from moidist.table.queries import point_keys
from moidist.table.table import ERROR, FIDELITY, VALUE, Table

Columns = dict[str, Array]
Named = Iterator[tuple[str, Array]]


def columns(result: Snapshot, what: str) -> Columns:
    """Return the table of the front, the boxes or the evaluations, as columns by unique names."""
    makers = {"front": _front, "boxes": _boxes, "evaluations": _evaluations}
    if what not in makers:
        raise InputError(f"There is no table {what!r}. {suggestion(what, makers)}")
    table: Columns = {}
    for name, column in makers[what](result):
        table[unused(name, table)] = column
    return table


def to_xarray(result: Snapshot) -> Any:
    """Return the boxes and the designs as a Dataset, with the names as coordinates."""
    labelled = result.domain.labelled
    arrays: dict[str, tuple[Any, Array]] = {
        "lower": (("box", "variable"), labelled(result.lower)),
        "upper": (("box", "variable"), labelled(result.upper)),
        "frozen": ("box", result.cover.frozen),
        "unresolved": ("box", result.cover.unresolved),
        "x": (("design", "variable"), labelled(result.x.copy())),
        "f": (("design", "objective"), result.f.copy()),
        "value_error": (("design", "objective"), result.value_error.copy()),
    }
    if result.tube is not None:
        arrays["vertices"] = (
            ("box", "vertex", "variable"),
            result.domain.place(result.tube.vertices),
        )
        arrays["radius"] = ("box", result.tube.widths())
    names = {
        "variable": list(result.domain.names),
        "objective": list(result.formulas.objective_names),
    }
    facts = {
        "status": str(result.ending.status),
        "level": result.stage.level,
        "evaluations": result.ending.evaluations,
    }
    if result.stage.remaining_gain is not None:
        facts["remaining_gain"] = result.stage.remaining_gain
    return optional_module("xarray").Dataset(arrays, coords=names, attrs=facts)


def _variables(result: Snapshot, x: Array) -> Named:
    """Yield each variable's column of these points, with whole numbers and labels as such."""
    domain = result.domain
    for j, (name, whole) in enumerate(zip(domain.names, domain.whole, strict=True)):
        column = x[:, j].astype(np.int64) if whole else x[:, j]
        if j in domain.choice_at:
            column = np.array(domain.choice_at[j].labels, object)[column]
        yield name, column


def _fidelity(result: Snapshot, levels: Array) -> Named:
    """Yield the column of the fidelities, if there are any, so no coarse row passes for a fine one."""
    names = result.formulas.fidelity_names
    if names:
        yield FIDELITY, np.array(names, object)[levels]


def _front(result: Snapshot) -> Named:
    """Yield the designs' columns: variables, objectives, error bounds and other outputs."""
    yield from _variables(result, result.x)
    yield from _fidelity(result, np.zeros(len(result.x), int))
    yield from zip(result.formulas.objective_names, result.f.T, strict=True)
    for name, errors in zip(result.formulas.objective_names, result.value_error.T, strict=True):
        yield name + ERROR_SUFFIX, errors
    yield from _extras(result.extras)
    finest = result.table.finest
    row_of = {key: row for row, key in enumerate(point_keys(finest.x))}
    rows = [row_of.get(key) for key in point_keys(result.x)]
    if None not in rows:  # evaluations that were too cheap to record have no other outputs
        errors = _other_errors(result.formulas, finest[np.array(rows, int)])
        of_one_scenario = {name + ERROR_SUFFIX for name in result.by_scenario}
        yield from ((name, column) for name, column in errors if name not in of_one_scenario)


def _boxes(result: Snapshot) -> Named:
    """Yield the boxes' columns: both ends of each variable, the level and the state."""
    lower = dict(_variables(result, result.lower))
    upper = dict(_variables(result, result.upper))
    for name in result.domain.names:
        yield f"{name}_lower", lower[name]
        yield f"{name}_upper", upper[name]
    yield "level", result.cover.level
    yield "frozen", result.cover.frozen
    yield "unresolved", result.cover.unresolved
    if result.tube is not None:
        yield "radius", result.tube.widths()


def _evaluations(result: Snapshot) -> Named:
    """Yield the columns of every call of the model, failed ones included."""
    formulas = result.study.formulas
    records = result.runs
    records = records[(records.settled | (records.attempts > 0)) & ~records.uncalled]
    yield from _variables(result, records.x)
    yield from _fidelity(result, records.fidelity)
    scenarios = formulas.scenarios
    if scenarios:
        yield SCENARIO, np.array(scenarios.names, object)[records.scenario]
        for name in scenarios.parameter_names:
            yield name, np.array(scenarios.values_of(name), object)[records.scenario]
    # A formula is over all scenarios, so it has no value in one run.
    of_designs = list(formulas.program.texts) if scenarios else []
    samples = _samples_as_paid_for(formulas, records)
    for name, (field, index) in formulas.titles().items():
        if not _is_about(formulas, field, index[0], of_designs):
            yield name, getattr(samples, field)[:, *index]
    reasons = records.reason
    if not scenarios:
        reasons = np.where(reasons.astype(bool), reasons, formulas.undefined(records))
    headlines = [reason and reason.partition("\n")[0] for reason in reasons]
    yield FAILURE, np.array(headlines, object)
    if records.version.any():
        yield "refinement", records.version
    left_out = [*formulas.objective_names, *of_designs]
    yield from _extras(formulas.with_formulas(records).named(without=left_out))
    yield from _other_errors(formulas, records)
    for name in formulas.needed(formulas.k)[len(formulas.given(formulas.k)) :]:
        yield from gradient_columns(formulas.domain, records, name)


def _is_about(formulas: Formulas, field: str, column: int, names: list[str]) -> bool:
    """Tell whether a column of a field of `Samples` is about an objective or a limit of these names."""
    if field == "constraints":
        unnamed = len(formulas.known_form.equality) - len(formulas.limits)
        return column >= unnamed and formulas.limits[column - unnamed].name in names
    if field == "limit_error":
        return formulas.limits[column].name in names
    return formulas.objective_names[column] in names


def _samples_as_paid_for(formulas: Formulas, records: Table) -> Samples:
    """Return the samples, with the objectives that a row has though it lacks others or a formula fails."""
    samples = formulas.samples(records)
    if not formulas.k:
        return samples
    rows = samples.failed & (records.answered | records.incomplete)
    for i, name in enumerate(formulas.objective_names):
        if name in formulas.given(formulas.k):
            values = records.block(VALUE, [name])[:, 0]
            errors = formulas.evaluating().error(records, name)[:, 0]
            samples.f[rows, i] = values[rows]
            samples.value_error[rows, i] = np.where(np.isnan(values), np.nan, errors)[rows]
    return samples


def _other_errors(formulas: Formulas, records: Table) -> Named:
    """Yield the error bounds of the outputs that are no objectives. An array's are lists."""
    for (kind, name), bounds in records.outputs.items():
        if kind != ERROR or name in formulas.objective_names or np.isnan(bounds).all():
            continue
        if np.isnan(bounds[:, 1:]).all():
            yield name + ERROR_SUFFIX, bounds[:, 0]
        else:
            lists = (None if np.isnan(row).all() else row.tolist() for row in bounds)
            yield name + ERROR_SUFFIX, np.fromiter(lists, object, len(bounds))


def _extras(rows: list[dict[str, Any]]) -> Named:
    """Yield a column of objects for each name in these rows, with None where a row lacks it."""
    for name in dict.fromkeys(name for row in rows for name in row):
        yield name, np.fromiter((row.get(name) for row in rows), object, len(rows))
