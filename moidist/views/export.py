"""A result's tables as CSV, workbooks and JSON files, and its boxes for ParaView."""

from itertools import count
from pathlib import Path
from typing import TextIO
from xml.sax.saxutils import quoteattr

import numpy as np

from moidist.errors import InputError, printable
from moidist.space.columns import Array
from moidist.study.snapshot import Snapshot
from moidist.support.wording import unused
from moidist.support.writing import is_users, replacing, rows_of, to_json, write_sheet

from .headings import headed
from .scales import drawn_corners
from .tables import Columns, columns

# VTK's line, quad and hexahedron by their dimension, and the order in which it wants their corners.
VTK_CELL_TYPES = {1: 3, 2: 9, 3: 12}
VTK_CORNERS = np.array(
    [[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [0, 0, 1], [1, 0, 1], [1, 1, 1], [0, 1, 1]]
)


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
            _write_vtu(result, draft)
        elif suffix == ".json":
            _write_json(columns(result, what or "front"), draft)
        else:
            table = columns(result, what or "front")
            write_sheet(headed(table, result.study, path), draft)


def _write_json(table: Columns, path: Path) -> None:
    """Write a table as a JSON list, with one object on each line."""
    with open(path, "w", encoding="utf-8") as file:
        file.write("[")
        separator = "\n"
        for row in rows_of(table):
            file.write(separator + to_json(dict(zip(table, row, strict=True))))
            separator = ",\n"
        file.write("\n]\n")


def _write_vtu(result: Snapshot, path: Path) -> None:
    """Write the boxes as a VTK unstructured grid, in the first three free variables."""
    axes = result.domain.free[:3]
    lower, upper = drawn_corners(result.cover, result.domain)
    box_count = len(lower)
    corner_count = 2 ** len(axes)
    sides = VTK_CORNERS[:corner_count, : len(axes)]
    points = np.zeros((box_count, corner_count, 3))
    points[..., : len(axes)] = np.where(sides, upper[:, None, axes], lower[:, None, axes])
    points = points.reshape(-1, 3)
    with open(path, "w", encoding="utf-8") as file:
        file.write('<?xml version="1.0"?>\n<VTKFile type="UnstructuredGrid" version="0.1">\n')
        file.write("<UnstructuredGrid>")
        file.write(
            f'<Piece NumberOfPoints="{len(points)}" NumberOfCells="{box_count}">\n<Points>\n'
        )
        _write_vtk_array(file, "points", points)
        file.write("</Points>\n<Cells>\n")
        _write_vtk_array(file, "connectivity", np.arange(len(points)))
        _write_vtk_array(file, "offsets", corner_count * np.arange(1, box_count + 1))
        _write_vtk_array(file, "types", np.full(box_count, VTK_CELL_TYPES[len(axes)]))
        file.write("</Cells>\n<CellData>\n")
        for name, values in _cell_data(result).items():
            _write_vtk_array(file, name, values)
        file.write("</CellData>\n</Piece></UnstructuredGrid>\n</VTKFile>\n")


def _cell_data(result: Snapshot) -> Columns:
    """Return what ParaView can colour or threshold the boxes by: their centres, labels and states."""
    centres = (result.lower + result.upper) / 2
    data = dict(zip(result.domain.names, centres.T, strict=True))
    for j, choice in result.domain.choice_at.items():  # cell data cannot be text
        for place, label in enumerate(choice.labels):
            holds_label = (result.lower[:, j] <= place) & (place <= result.upper[:, j])
            data[printable(f"{choice.name} = {label}")] = holds_label
    for name in ("level", "frozen", "unresolved"):
        data[unused(name, data)] = getattr(result.cover, name)
    return data


def _write_vtk_array(file: TextIO, name: str, values: Array) -> None:
    """Write a `DataArray` element of (m,) numbers, or of (m, 3) points."""
    if values.dtype.kind == "f":
        vtk_type = "Float64"
    else:
        vtk_type = "UInt8" if name == "types" else "Int64"
        values = values.astype(int)
    components = ' NumberOfComponents="3"' if values.ndim == 2 else ""
    file.write(f'<DataArray type="{vtk_type}" Name={quoteattr(name)}{components} format="ascii">\n')
    file.write(" ".join(map(repr, values.ravel().tolist())))
    file.write("\n</DataArray>\n")
