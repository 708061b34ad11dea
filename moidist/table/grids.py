"""The rows of cells in a text file or a workbook, and which of them holds the headings."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from moidist.errors import InputError, optional_module
from moidist.support.text import read_text

from .cells import is_number
from .headings import Headings

BLANKS = " "  # as a delimiter, any run of them
DELIMITERS = (",", ";", "\t", "|", BLANKS)
WORKBOOKS = (".xlsx", ".xlsm")
MOST_TITLES = 50  # rows above the headings
# Between blanks, a cell is in quotes, or in brackets, or a word with its unit, or just a word.
BLANK_SEPARATED = re.compile(
    r'"([^"]*)"|(\[[^][]*\](?!\S)|(?:^\s*[#%]\s+)?(?:[^\W\d]\S*\s[\[(][^][()]{0,40}[])]|\S+))'
)


class Row(NamedTuple):
    """The cells of one line of a file."""

    line: int
    cells: list[Any]


@dataclass
class Grid:
    """A table in a file."""

    header: Row
    rows: list[Row]  # below the header
    titles: list[int]  # the lines above it
    delimiter: str | None = None  # a workbook has none
    other_worksheets: list[str] = field(default_factory=list)


def read_grid(path: Path, variables: Sequence[str], others: Sequence[str]) -> Grid:
    """Read a file. Its header is the row that names the most `variables`, and then the most `others`."""
    if path.suffix.lower() in WORKBOOKS:
        return _workbook_grid(path, variables, others)
    text = read_text(path, lenient=True).rstrip("\x1a")  # DOS ended its files with that
    if re.search(r"[\x01-\x06]", text[:100]):
        raise InputError(f"{path} is neither text nor an .xlsx file. Save it as CSV or as .xlsx.")
    headers = {}
    for mark in DELIMITERS:
        headers[mark] = _header(_split(text, mark, path), variables, others)
        if headers[mark][0] == (len(variables), len(others)):
            break
    delimiter = max(headers, key=lambda mark: headers[mark][0])
    header = headers[delimiter][1]
    if header.cells and header.cells[0].startswith("#"):
        delimiter = _delimiter_below(header, text, delimiter, path)
    grid = _grid(header, list(_split(text, delimiter, path)))
    grid.delimiter = delimiter
    for row in grid.rows:
        _require_closed_quotes(row, delimiter, path)
    return grid


def _header(
    rows: Iterable[Row], variables: Sequence[str], others: Sequence[str]
) -> tuple[tuple[int, int], Row]:
    """The counts of the names in the best header among the first rows, and that row."""
    names = [*variables, *others]
    most = (0, 0)
    header = previous = Row(0, [])
    for row in islice(rows, MOST_TITLES):
        words = [str(cell) for cell in row.cells if not is_number(cell) or cell in names]
        headings = Headings(words, names)
        counts = sum(map(headings.has, variables)), sum(map(headings.has, others))
        # A title may name as much as the header right below it.
        follows_title = any(counts) and counts == most and previous is header
        if counts > most or follows_title or not header.cells:
            most = counts
            header = row
        elif all(most) and len(words) < len(row.cells):
            break  # the runs have begun
        previous = row
    return most, header


def _grid(header: Row, rows: list[Row]) -> Grid:
    below = [row for row in rows if row.line > header.line]
    titles = [row.line for row in rows if row.line < header.line]
    return Grid(header, below, titles)


def _delimiter_below(header: Row, text: str, own: str, path: Path) -> str:
    """The rows' delimiter. `numpy.savetxt` writes its header as given, whatever it puts between cells."""
    for delimiter in (own, *DELIMITERS):
        below = (row for row in _split(text, delimiter, path) if row.line > header.line)
        if len(next(below, header).cells) == len(header.cells):
            return delimiter
    return own


def _split(text: str, delimiter: str, path: Path) -> Iterator[Row]:
    """The rows that are not empty, each with the line on which it begins."""
    lines = io.StringIO(text)
    if delimiter == BLANKS:
        for line, content in enumerate(lines, 1):
            cells = [quoted or bare.strip() for quoted, bare in BLANK_SEPARATED.findall(content)]
            if cells:
                yield Row(line, cells)
        return
    csv.field_size_limit(max(csv.field_size_limit(), len(text)))
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for raw in reader:
            cells = [cell.strip() for cell in raw]
            if any(cells):
                yield Row(line, cells)
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{path}, line {line}: {error}. Mend that line.") from None


def _require_closed_quotes(row: Row, delimiter: str, path: Path) -> None:
    """Refuse text of several lines that holds rows. Lists, and text that is marked as such, may."""
    for cell in row.cells:
        if "\n" not in cell or cell.startswith(("[", "'")) or delimiter not in cell:
            continue
        if any(map(is_number, cell.replace("\n", delimiter).split(delimiter))):
            raise InputError(
                f'{path}, line {row.line}: a quote (") is still open at the end of the line, and '
                "takes in the rows below. Close it, or put that text on one line."
            )


def _workbook_grid(path: Path, variables: Sequence[str], others: Sequence[str]) -> Grid:
    """Return the worksheet whose headings name most of the problem. A tie is refused."""
    worksheets = _worksheets(path)
    headers = {title: _header(rows, variables, others) for title, rows in worksheets.items()}
    if not headers:
        return Grid(Row(0, []), [], [])
    title = max(headers, key=lambda title: headers[title][0])
    counts, header = headers[title]
    rest = [other for other in worksheets if other != title]
    for other in rest:
        if any(counts) and headers[other][0] == counts:
            raise InputError(
                f"In {path}, the worksheets {title!r} and {other!r} both hold runs. "
                "Save each that counts as a file of its own."
            )
    grid = _grid(header, worksheets[title])
    grid.other_worksheets = rest
    return grid


def _worksheets(path: Path) -> dict[str, list[Row]]:
    """Return the rows of each worksheet of a workbook, by its title."""
    openpyxl = optional_module("openpyxl")
    try:
        with (
            # openpyxl warns of styles and drawings that it would not save.
            warnings.catch_warnings(action="ignore"),
            closing(openpyxl.load_workbook(path, read_only=True, data_only=True)) as values,
            closing(openpyxl.load_workbook(path, read_only=True)) as formulas,
        ):
            pairs = zip(values.worksheets, formulas.worksheets, strict=True)
            return {shown.title: list(_worksheet_rows(shown, typed)) for shown, typed in pairs}
    except (FileNotFoundError, PermissionError, IsADirectoryError) as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    except (zipfile.BadZipFile, OSError, LookupError, SyntaxError, TypeError, ValueError):
        raise InputError(
            f"{path} is damaged, locked by a password, or no workbook. Save it again as .xlsx or CSV."
        ) from None


def _worksheet_rows(values: Any, formulas: Any) -> Iterator[Row]:
    for worksheet in (values, formulas):
        worksheet.reset_dimensions()  # some programs state too few rows
    for line, pair in enumerate(zip(values.rows, formulas.rows, strict=True), 1):
        cells = [_worksheet_cell(*both) for both in zip(*pair, strict=True)]
        while cells and cells[-1] == "":
            cells.pop()
        if cells:
            yield Row(line, cells)


def _worksheet_cell(shown: Any, typed: Any) -> Any:
    """A number, a truth value or text. A formula that has no saved result must not pass for a blank."""
    if shown.value is None:
        is_uncalculated = typed.data_type == "f" and shown.data_type == "n"
        return f"={str(typed.value).removeprefix('=')}" if is_uncalculated else ""
    return shown.value if isinstance(shown.value, int | float) else str(shown.value).strip()
