"""A result as named columns, and as an xarray Dataset."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from moidist.errors import InputError, optional_module, suggestion
from moidist.space.columns import Array
from moidist.study.snapshot import Snapshot
from moidist.support.wording import unused
from moidist.table.table import FIDELITY

Columns = dict[str, Array]


def columns(result: Snapshot, what: str) -> Columns:
    makers = {"front": _front, "boxes": _boxes, "evaluations": _evaluations}
    if what not in makers:
        raise InputError(f"There is no table {what!r}. {suggestion(what, makers)}")
    table: Columns = {}
    for name, column in makers[what](result):
        table[unused(name, table)] = column
    return table


def to_xarray(result: Snapshot) -> Any:
    labelled = result.domain.labelled
    arrays = {
        "lower": (("box", "variable"), labelled(result.lower)),
        "upper": (("box", "variable"), labelled(result.upper)),
        "frozen": ("box", result.cover.frozen),
        "unresolved": ("box", result.cover.unresolved),
        "x": (("design", "variable"), labelled(result.x.copy())),
        "f": (("design", "objective"), result.f.copy()),
        "value_error": (("design", "objective"), result.value_error.copy()),
    }
    names = {
        "variable": list(result.domain.names),
        "objective": list(result.formulas.objective_names),
    }
    facts = {
        "status": str(result.ending.status),
        "level": result.stage.level,
        "evaluations": result.ending.evaluations,
    }
    return optional_module("xarray").Dataset(arrays, coords=names, attrs=facts)


def _variables(result: Snapshot, x: Array) -> Iterator[tuple[str, Array]]:
    domain = result.domain
    for j, (name, whole) in enumerate(zip(domain.names, domain.whole, strict=True)):
        column = x[:, j].astype(np.int64) if whole else x[:, j]
        choice = domain.choice_at.get(j)
        yield name, np.array(choice.labels, object)[column] if choice else column


def _fidelity(result: Snapshot, levels: Array) -> Iterator[tuple[str, Array]]:
    """So that no coarse row can pass for a fine one."""
    if names := result.formulas.fidelity_names:
        yield FIDELITY, np.array(names, object)[levels]


def _front(result: Snapshot) -> Iterator[tuple[str, Array]]:
    yield from _variables(result, result.x)
    yield from _fidelity(result, np.zeros(len(result.x), int))
    yield from zip(result.formulas.objective_names, result.f.T, strict=True)
    for name, errors in zip(result.formulas.objective_names, result.value_error.T, strict=True):
        yield f"{name}_error", errors
    yield from _extras(result.extras)


def _boxes(result: Snapshot) -> Iterator[tuple[str, Array]]:
    ends = (_variables(result, corners) for corners in (result.lower, result.upper))
    for (name, lower), (_, upper) in zip(*ends, strict=True):
        yield from ((f"{name}_lower", lower), (f"{name}_upper", upper))
    yield "level", result.cover.level
    yield from (("frozen", result.cover.frozen), ("unresolved", result.cover.unresolved))


def _evaluations(result: Snapshot) -> Iterator[tuple[str, Array]]:
    records, formulas = result.table, result.formulas
    records = records[(records.settled | (records.attempts > 0)) & ~records.uncalled]
    yield from _variables(result, records.x)
    yield from _fidelity(result, records.fidelity)
    samples = formulas.samples(records)
    for name, (field, index) in formulas.titles().items():
        yield name, getattr(samples, field)[:, *index]
    reasons = np.where(records.reason.astype(bool), records.reason, formulas.undefined(records))
    headlines = [reason and reason.partition("\n")[0] for reason in reasons]
    yield "failure", np.array(headlines, object)
    if records.version.any():
        yield "refinement", records.version
    yield from _extras(formulas.with_formulas(records).named(without=formulas.objective_names))


def _extras(rows: list[dict[str, Any]]) -> Iterator[tuple[str, Array]]:
    for name in dict.fromkeys(name for row in rows for name in row):
        yield name, np.fromiter((row.get(name) for row in rows), object, len(rows))
