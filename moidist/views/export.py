"""A result's tables as CSV and JSON files, and its boxes for ParaView."""

from pathlib import Path

from moidist.errors import InputError
from moidist.study.snapshot import Snapshot
from moidist.support.writing import replacing, rows_of, to_json, write_sheet

from .paraview import write_boxes
from .tables import Columns, columns


def write(result: Snapshot, path: Path, what: str | None) -> None:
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
        elif ending == ".csv":
            write_sheet(columns(result, what or "front"), draft)
        else:
            _write_json(columns(result, what or "front"), draft)


def _write_json(table: Columns, path: Path) -> None:
    lines = (to_json(dict(zip(table, row, strict=True))) for row in rows_of(table))
    with open(path, "w", encoding="utf-8") as file:
        file.write("[")
        file.writelines(f"{',' if i else ''}\n{line}" for i, line in enumerate(lines))
        file.write("\n]\n")
