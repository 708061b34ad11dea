"""The boxes as a VTK unstructured grid, in the first three free variables."""

from pathlib import Path
from typing import Any
from xml.sax.saxutils import quoteattr

import numpy as np

from moidist.errors import printable
from moidist.space.columns import Array
from moidist.study.snapshot import Snapshot
from moidist.support.wording import unused

from .scales import drawn_corners

# VTK's line, quad and hexahedron, with the order in which it wants their corners.
CELL_TYPES = {1: 3, 2: 9, 3: 12}
CORNERS = np.array(
    [[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0], [0, 0, 1], [1, 0, 1], [1, 1, 1], [0, 1, 1]]
)


def write_boxes(result: Snapshot, path: Path) -> None:
    """Every variable's centre comes along as cell data, to colour or threshold by."""
    axes = result.domain.free[:3]
    count, each = len(result.lower), 2 ** len(axes)
    points = np.zeros((count, each, 3))
    sides = CORNERS[:each, : len(axes)]
    lower, upper = drawn_corners(result.cover, result.domain)
    points[..., : len(axes)] = np.where(sides, upper[:, None, axes], lower[:, None, axes])
    data = dict(zip(result.domain.names, (result.lower + result.upper).T / 2, strict=True))
    for j, choice in result.domain.choice_at.items():  # cell data cannot be text
        for i, label in enumerate(choice.labels):
            data[printable(f"{choice.name} = {label}")] = (result.lower[:, j] <= i) & (
                i <= result.upper[:, j]
            )
    for name in ("level", "frozen", "unresolved"):
        data[unused(name, data)] = getattr(result.cover, name)
    with open(path, "w", encoding="utf-8") as file:
        file.write('<?xml version="1.0"?>\n<VTKFile type="UnstructuredGrid" version="0.1">\n')
        file.write(
            f'<UnstructuredGrid><Piece NumberOfPoints="{count * each}" NumberOfCells="{count}">\n<Points>\n'
        )
        _array(file, "points", points.reshape(-1, 3))
        file.write("</Points>\n<Cells>\n")
        _array(file, "connectivity", np.arange(count * each))
        _array(file, "offsets", each * np.arange(1, count + 1))
        _array(file, "types", np.full(count, CELL_TYPES[len(axes)]))
        file.write("</Cells>\n<CellData>\n")
        for name, values in data.items():
            _array(file, name, values)
        file.write("</CellData>\n</Piece></UnstructuredGrid>\n</VTKFile>\n")


def _array(file: Any, name: str, values: Array) -> None:
    real = values.dtype.kind == "f"
    kind = "Float64" if real else "UInt8" if name == "types" else "Int64"
    components = ' NumberOfComponents="3"' if values.ndim == 2 else ""
    file.write(f'<DataArray type="{kind}" Name={quoteattr(name)}{components} format="ascii">\n')
    file.write(" ".join(map(repr, values.astype(float if real else int).ravel().tolist())))
    file.write("\n</DataArray>\n")
