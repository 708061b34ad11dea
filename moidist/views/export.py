"""A result's tables as CSV, workbooks and JSON files, and its boxes for ParaView."""

from itertools import count
from pathlib import Path

from moidist.errors import InputError
from moidist.study.snapshot import Snapshot
from moidist.support.writing import is_users, replacing, rows_of, to_json, write_sheet

from .paraview import write_boxes
from .tables import Columns, columns


def write(result: Snapshot, path: Path, what: str | None) -> None:
    """Write one of a result's tables in the format of the path's suffix."""
    suffix = path.suffix.lower()
    if suffix not in (".csv", ".xlsx", ".json", ".vtu"):
        raise InputError(
            f"Cannot tell what to write to {path.name}. End it with .csv, .xlsx, .json or .vtu."
        )
    if suffix == ".vtu" and what not in (None, "boxes"):
        raise InputError("A .vtu file holds the boxes. Use .csv or .json for the other tables.")
    if result.store is None and is_users(path):
        # The error may end the program that holds the only copy of these evaluations.
        others = (path.with_stem(f"{path.stem}-{number}") for number in count(2))
        spare = next(other for other in others if not other.exists())
        write(result, spare, what)
        raise InputError(
            f"{path} is not moidist's own output, or was changed since, so it is not overwritten. "
            f"The table is in {spare} instead."
        )
    with replacing(path) as draft:
        if suffix == ".vtu":
            write_boxes(result, draft)
        elif suffix == ".json":
            _write_json(columns(result, what or "front"), draft)
        else:
            write_sheet(columns(result, what or "front"), draft)


def _write_json(table: Columns, path: Path) -> None:
    lines = (to_json(dict(zip(table, row, strict=True))) for row in rows_of(table))
    with open(path, "w", encoding="utf-8") as file:
        file.write("[")
        file.writelines(f"{',' if i else ''}\n{line}" for i, line in enumerate(lines))
        file.write("\n]\n")
