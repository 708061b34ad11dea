"""A result as columns, and those as CSV, JSON, pandas and xarray."""

import csv
import json
import math
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..boxes.table import Array
from ..errors import InputError, optional_module, suggestion
from .paraview import write_boxes

if TYPE_CHECKING:
    from ..result import Result

Columns = dict[str, Array]


def columns(result: "Result", what: str) -> Columns:
    makers = {"front": _front, "boxes": _boxes, "evaluations": _evaluations}
    if what not in makers:
        raise InputError(f"There is no table {what!r}. {suggestion(what, makers)}")
    table: Columns = {}
    for name, column in makers[what](result):
        while name in table:  # a user's name may be one of ours
            name += "_"
        table[name] = column
    return table


def export(result: "Result", path: Path, what: str | None) -> None:
    ending = path.suffix.lower()
    if ending not in (".csv", ".json", ".vtu"):
        raise InputError(
            f"Cannot tell what to write to {path.name}. End it with .csv, .json or .vtu."
        )
    if ending == ".vtu" and what not in (None, "boxes"):
        raise InputError("A .vtu file holds the boxes. Use .csv or .json for the other tables.")
    with replacing(path) as draft:
        if ending == ".vtu":
            write_boxes(result, draft)
        else:
            (_write_csv if ending == ".csv" else _write_json)(
                columns(result, what or "front"), draft
            )


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A place to write that becomes `path` only once it is whole."""
    draft = path.with_name(f".draft-{path.name}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield draft
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Choose another place.") from None


def to_xarray(result: "Result") -> Any:
    return optional_module("xarray", "tables").Dataset(
        {
            **{name: (("box", "variable"), getattr(result, name)) for name in ("lower", "upper")},
            **{name: ("box", getattr(result, name)) for name in ("frozen", "unresolved")},
            "x": (("design", "variable"), result.x),
            **{
                name: (("design", "objective"), getattr(result, name))
                for name in ("f", "value_error")
            },
        },
        coords={"variable": list(result.variable_names), "objective": list(result.objective_names)},
        attrs={
            "status": str(result.status),
            "level": result.level,
            "evaluations": result.evaluations,
        },
    )


def _front(result: "Result") -> Iterator[tuple[str, Array]]:
    yield from zip(result.variable_names, result.x.T, strict=True)
    yield from zip(result.objective_names, result.f.T, strict=True)
    yield from zip(
        [f"{name}_error" for name in result.objective_names], result.value_error.T, strict=True
    )
    yield from _extras(result.extras)


def _boxes(result: "Result") -> Iterator[tuple[str, Array]]:
    for j, name in enumerate(result.variable_names):
        yield from ((f"{name}_lower", result.lower[:, j]), (f"{name}_upper", result.upper[:, j]))
    yield "level", result._stage.cover.level
    yield from (("frozen", result.frozen), ("unresolved", result.unresolved))


def _evaluations(result: "Result") -> Iterator[tuple[str, Array]]:
    records = result._records
    if records is None:
        yield from ((name, np.empty(0)) for name in result.variable_names)
        return
    yield from zip(result.variable_names, records.x.T, strict=True)
    for name, (field, index) in result._study.columns().items():
        yield name, getattr(records, field)[(slice(None), *index)]
    yield (
        "failure",
        np.array([reason and reason.partition("\n")[0] for reason in records.reason], object),
    )
    if records.version.any():
        yield "refinement", records.version
    yield from _extras([extras or {} for extras in records.extras])


def _extras(rows: list[dict[str, Any]]) -> Iterator[tuple[str, Array]]:
    for name in dict.fromkeys(name for row in rows for name in row):
        yield name, np.fromiter((row.get(name) for row in rows), object, len(rows))


def _rows(table: Columns) -> Iterator[tuple[Any, ...]]:
    for first in range(0, len(next(iter(table.values()))), 100_000):
        yield from zip(
            *(column[first : first + 100_000].tolist() for column in table.values()), strict=True
        )


def _write_csv(table: Columns, path: Path) -> None:
    def cell(value: Any) -> Any:
        if isinstance(value, list | dict):
            return json.dumps(value)
        if isinstance(value, str) and re.match(r"\s*[-=+@]|[\t\r]", value):
            return f"'{value}"  # a spreadsheet would run it as a formula
        return None if isinstance(value, float) and math.isnan(value) else value

    # Without the byte-order mark, Excel misreads accents.
    plain = all(name.isascii() for name in table)
    with open(path, "w", newline="", encoding="utf-8" if plain else "utf-8-sig") as file:
        writer = csv.writer(file)
        writer.writerow(map(cell, table))
        writer.writerows(map(cell, row) for row in _rows(table))


def _write_json(table: Columns, path: Path) -> None:
    lines = (to_json(dict(zip(table, row, strict=True))) for row in _rows(table))
    with open(path, "w", encoding="utf-8") as file:
        file.write("[")
        file.writelines(f"{',' * bool(i)}\n{line}" for i, line in enumerate(lines))
        file.write("\n]\n")


def to_json(data: Any, indent: int | None = None) -> str:
    """Strict JSON: what is not finite becomes null."""
    try:
        return json.dumps(data, allow_nan=False, indent=indent)
    except ValueError:
        return json.dumps(
            json.loads(json.dumps(data), parse_constant=lambda _: None), indent=indent
        )
