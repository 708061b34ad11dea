"""Headings and columns of cells, from a file, a DataFrame or mappings."""

import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from moidist.errors import InputError
from moidist.support.text import read_text
from moidist.support.writing import CONTINUED

from .cells import is_number
from .grids import BLANKS, Grid, Row, read_grid
from .headings import Headings, names_among
from .units import is_unit

SECOND_HEADER = (
    "these headings differ from the first, so the rows below may have another order or other units. "
    "Put those rows in a file of their own."
)
MISFIT_REMEDIES = {
    ",": "With decimal commas, separate the cells by semicolons",
    BLANKS: "Write each heading as one word, and nan for a missing value",
}


@dataclass
class Content:
    """What a source holds, before anything is made of it."""

    headings: list[str]
    columns: list[list[Any]]
    lines: list[int]  # of each row; where there are no lines, the rows count from 1
    is_text: bool = (
        False  # whether the cells were typed or printed, and so have no types of their own
    )
    ignored: dict[str, list[int]] = field(default_factory=dict)  # lines, by what they are
    misfits: dict[int, str] = field(default_factory=dict)  # why a row does not fit the headings
    other_worksheets: list[str] = field(default_factory=list)


def is_in_memory(source: Any) -> bool:
    """Whether a source is a DataFrame or mappings, and not a path."""
    rows = isinstance(source, list | tuple) and all(isinstance(row, Mapping) for row in source)
    return rows or isinstance(source, Mapping) or hasattr(source, "iloc")


def content_of(source: Any, variables: Sequence[str], others: Sequence[str]) -> Content:
    """Read a source. In a file, the names of `variables` and `others` show where the header is."""
    if hasattr(source, "iloc"):
        return _of_frame(source)
    if is_in_memory(source):
        return _of_mappings([source] if isinstance(source, Mapping) else source)
    path = Path(source)
    if path.suffix.lower() == ".json":
        return _of_mappings(_records(path))
    return _of_file(path, variables, others)


def _of_frame(frame: Any) -> Content:
    if frame.ndim == 1:
        frame = frame.to_frame().T
    if set(frame.index.names) - {None, *frame}:  # its index holds named columns
        frame = frame.reset_index()
    columns = frame.to_numpy(object).T.tolist()
    return Content(list(map(_heading, frame)), columns, list(range(1, len(frame) + 1)))


def _of_mappings(rows: Sequence[Mapping[Any, Any]]) -> Content:
    keys = list(dict.fromkeys(key for row in rows for key in row))
    columns = [[row.get(key) for row in rows] for key in keys]
    return Content(list(map(_heading, keys)), columns, list(range(1, len(rows) + 1)))


def _heading(key: Any) -> str:
    """A key as text. pandas has tuples for headings on several levels."""
    return "_".join(map(str, key)).rstrip("_") if isinstance(key, tuple) else str(key)


def _records(path: Path) -> Any:
    """The rows of a JSON file, as `export` writes them."""
    try:
        records = json.loads(read_text(path))
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}: this is not valid JSON. Mend it.") from None
    except RecursionError:
        records = None
    if not isinstance(records, list) or not is_in_memory(records):
        raise InputError(f"{path} must hold a list with an object for each run. Or save it as CSV.")
    return records


def _of_file(path: Path, variables: Sequence[str], others: Sequence[str]) -> Content:
    """Read a file's cells as columns, and note the lines that are ignored or do not fit."""
    grid = read_grid(path, variables, others)
    headings = list(map(str, grid.header.cells))
    rows, comments = _apart_from_comments(grid, [*variables, *others], path)
    columns = [
        [cells[column] if column < len(cells) else "" for _, cells in rows]
        for column in range(len(headings))
    ]
    content = Content(headings, columns, [row.line for row in rows], is_text=True)
    content.other_worksheets = grid.other_worksheets
    for what, lines in (("above the headings", grid.titles), ("comments", comments)):
        if lines:
            content.ignored[what] = lines
    if grid.delimiter is not None:  # in a workbook, a cell cannot slip into another column
        content.misfits = _misfits(content, rows, grid.delimiter, variables)
    _join_continued(content)
    return content


def _apart_from_comments(grid: Grid, names: list[str], path: Path) -> tuple[list[Row], list[int]]:
    """The rows that are no comments, and the comments' lines. NumPy writes headings and units as such."""
    are_numbered = all(str(row.cells[0]).startswith("#") for row in grid.rows)  # as in #1, #2
    comment = re.compile(r"#(\s|$)" if are_numbered else r"#([-\s\d]|$)")
    header_words = _words(grid.header)
    named = names_among(header_words, names)
    rows = []
    comments = []
    for row in grid.rows:
        if not comment.match(str(row.cells[0])):
            rows.append(row)
            continue
        words = _words(row)
        are_units = all(map(is_unit, words)) and not all(map(is_number, words))
        if are_units and len(words) == len(grid.header.cells):
            rows.append(Row(row.line, words))
        elif words != header_words and named and names_among(words, names) >= named:
            raise InputError(f"{path}, line {row.line}: {SECOND_HEADER}")
        else:
            comments.append(row.line)
    return rows, comments


def _words(row: Row) -> list[str]:
    """A row's words, whatever stands between them."""
    return re.findall(r"[^#,;|\s]+", " ".join(map(str, row.cells)))


def _misfits(
    content: Content, rows: Sequence[Row], delimiter: str, variables: Sequence[str]
) -> dict[int, str]:
    """Find the rows whose cells may stand under the wrong headings, or that break off.

    A row may end after its variables, or leave out columns of text such as a note.
    """
    width = len(content.headings)
    index = Headings(content.headings, variables)
    last_variable = max((match.column for name in variables for match in index.of(name)), default=0)
    numeric = (c for c in reversed(range(width)) if any(map(is_number, content.columns[c])))
    last_numeric = next(numeric, 0)
    misfits = {}
    for row, (_, cells) in enumerate(rows):
        if any(cells[width:]) or (delimiter == BLANKS and len(cells) < width):
            remedy = MISFIT_REMEDIES.get(delimiter, "Give each heading one cell")
        elif len(cells) <= last_numeric and any(map(is_number, cells[last_variable + 1 :])):
            remedy = "Keep the separators of its empty cells"
        else:
            continue
        misfits[row] = f"it has {len(cells)} cells under {width} headings. {remedy}"
    return misfits


def _join_continued(content: Content) -> None:
    """Put together the text that `write_sheet` had to spread over several columns."""
    headings: list[str] = []
    groups: list[list[list[Any]]] = []
    for heading, column in zip(content.headings, content.columns, strict=True):
        if headings and heading.startswith(headings[-1] + CONTINUED):
            groups[-1].append([str(piece)[1:-1] for piece in column])
        else:
            headings.append(heading)
            groups.append([column])
    content.headings = headings
    content.columns = [_joined(parts) if len(parts) > 1 else parts[0] for parts in groups]


def _joined(parts: list[list[Any]]) -> list[Any]:
    return ["".join(map(str, pieces)) for pieces in zip(*parts, strict=True)]
