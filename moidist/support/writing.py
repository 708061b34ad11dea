"""Writing files that other programs read, without ever replacing one of the user's."""

import csv
import hashlib
import json
import math
import re
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TextIO

from moidist.errors import InputError, optional_module, printable

SHEET_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".xlsx")
# A hidden folder beside what moidist writes. For each file, it holds the digest of what was written.
RECEIPTS = ".moidist-written"
BLOCK = 100_000  # rows that are Python objects at one time
LONGEST_CELL = 32_000  # characters; Excel breaks a longer one across rows
CONTINUED = " (continued)"  # heads the rest of such a cell
WORKSHEET_ROWS = 1_048_576  # Excel's limit
WORKSHEET_COLUMNS = 16_384  # likewise


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A draft to write to, which becomes `path` only once it is whole. It has the same suffix.

    Raises:
        InputError: before the body runs, if `path` is the user's or cannot be written.
    """
    draft = path.parent / f".draft-{path.name}"
    try:
        _require_replaceable(path)
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            draft.touch()
            yield draft
            _require_replaceable(path)  # the user may have saved it in the meantime
            digest = _digest(draft)
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        remedy = "Choose another place"
        if isinstance(error, PermissionError) and path.exists():
            remedy = "If Excel or another program has it open, close it there"
        raise InputError(f"Cannot write {path}: {error.strerror}. {remedy}.") from None
    with suppress(OSError):  # without its receipt, the file only counts as the user's
        _receipt(path).parent.mkdir(exist_ok=True)
        _receipt(path).write_bytes(digest)


def is_users(path: Path) -> bool:
    """Whether `path` holds anything that moidist did not write there."""
    try:
        if not path.is_file():
            return path.exists()
        return path.stat().st_size > 0 and _receipt(path).read_bytes() != _digest(path)
    except OSError:
        return True


def _require_replaceable(path: Path) -> None:
    if is_users(path):
        raise InputError(
            f"{path} is not moidist's own output, or was changed since, so it is not overwritten. "
            "Name another file, or remove that one."
        )


def _receipt(path: Path) -> Path:
    return path.parent / RECEIPTS / f"{path.name}.sha256"


def _digest(path: Path) -> bytes:
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest().encode()


def to_json(data: Any, indent: int | None = None) -> str:
    """Strict JSON: what is not finite becomes null."""
    try:
        return json.dumps(data, allow_nan=False, indent=indent)
    except ValueError:
        finite = json.loads(json.dumps(data), parse_constant=lambda _: None)
        return json.dumps(finite, indent=indent)


def rows_of(columns: Mapping[str, Any]) -> Iterator[tuple[Any, ...]]:
    """The rows of named columns, as Python's own values."""
    for first in range(0, len(next(iter(columns.values()))), BLOCK):
        block = (column[first : first + BLOCK] for column in columns.values())
        yield from zip(
            *(part.tolist() if hasattr(part, "tolist") else part for part in block), strict=True
        )


def require_sheet_format(path: Path) -> None:
    """Refuse a name that `write_sheet` could not serve, before any work is done for it."""
    suffix = path.suffix.lower()
    if suffix not in SHEET_SUFFIXES:
        raise InputError(f"Cannot tell what to write to {path.name}. End it with .csv or .xlsx.")
    if suffix == ".xlsx":
        optional_module("openpyxl")


def write_sheet(columns: Mapping[str, Any], path: Path | None) -> None:
    """Write named columns as a workbook or as CSV, by the suffix. Text stays text in a spreadsheet.

    Without a path, CSV goes to standard output. A path should be a draft of `replacing`.
    """
    if path is None:
        _write_rows(_cells(columns, _guarded), sys.stdout, ",", "\n")
        return
    require_sheet_format(path)
    if path.suffix.lower() == ".xlsx":
        _write_workbook(_cells(columns, _guarded_in_workbook), path)
        return
    table = _cells(columns, _guarded)
    delimiter = "\t" if path.suffix.lower() == ".tsv" else ","
    encoding = "utf-8-sig" if _needs_byte_order_mark(table) else "utf-8"
    with open(path, "w", newline="", encoding=encoding) as file:
        _write_rows(table, file, delimiter, "\r\n")


def _cells(columns: Mapping[str, Any], guard: Callable[[str], str]) -> dict[str, Any]:
    """The columns with lists as text, all text guarded, and long text continued in more columns."""
    table: dict[str, Any] = {}
    for name, column in columns.items():
        heading = _cell(name, guard)
        if not isinstance(column, list) and column.dtype != object:
            table[heading] = column
            continue
        cells = [_cell(value, guard) for value in column]
        texts = [cell if isinstance(cell, str) else "" for cell in cells]
        table[heading] = [cell[:LONGEST_CELL] if isinstance(cell, str) else cell for cell in cells]
        for first in range(LONGEST_CELL, max(map(len, texts), default=0), LONGEST_CELL):
            pieces = (text[first : first + LONGEST_CELL] for text in texts)
            # The apostrophes keep a piece from running as a formula, and from losing its blanks.
            quoted = [f"'{piece}'" if piece else "" for piece in pieces]
            table[f"{heading}{CONTINUED} {first // LONGEST_CELL}"] = quoted
    return table


def _cell(value: Any, guard: Callable[[str], str]) -> Any:
    text = json.dumps(value) if isinstance(value, list | dict) else value
    if not isinstance(text, str):
        return value
    return guard(printable(text, len(text)))


def _guarded(text: str) -> str:
    """An apostrophe marks text that could pass for a formula, a comment or several rows."""
    if re.match(r"\s*[-=+@#%']|\t", text) or "\n" in text:
        return f"'{text}"
    return text


def _guarded_in_workbook(text: str) -> str:
    """A workbook's cells have types, so only what moidist itself would misread is marked."""
    return f"'{text}" if text.startswith(("'", "#")) else text


def _needs_byte_order_mark(table: Mapping[str, Any]) -> bool:
    """Without the mark, Excel misreads accents, and takes a file that begins with ID for SYLK."""
    lists = [list(table), *(column for column in table.values() if isinstance(column, list))]
    texts = (cell for cells in lists for cell in cells if isinstance(cell, str))
    return next(iter(table)).startswith("ID") or not all(map(str.isascii, texts))


def _write_rows(table: Mapping[str, Any], file: TextIO, delimiter: str, line_end: str) -> None:
    writer = csv.writer(file, delimiter=delimiter, lineterminator=line_end)
    writer.writerow(table)
    writer.writerows([None if value != value else value for value in row] for row in rows_of(table))


def _write_workbook(table: Mapping[str, Any], path: Path) -> None:
    """Write the columns as one worksheet, with every digit of the numbers."""
    count = len(next(iter(table.values())))
    if count >= WORKSHEET_ROWS or len(table) > WORKSHEET_COLUMNS:
        raise InputError(
            f"{count:,} rows of {len(table):,} columns do not fit a worksheet. Write a .csv file."
        )
    openpyxl = optional_module("openpyxl")
    book = openpyxl.Workbook(write_only=True)
    worksheet = book.create_sheet()

    def typed(value: Any) -> Any:
        if value is None or value != value:
            return None
        if isinstance(value, bool):
            return value
        # Left to itself, openpyxl keeps 16 digits of a number, and takes =text for a formula.
        cell = openpyxl.cell.WriteOnlyCell(worksheet, str(value))
        cell.data_type = "s" if isinstance(value, str) or math.isinf(value) else "n"
        return cell

    worksheet.append([typed(heading) for heading in table])
    for row in rows_of(table):
        worksheet.append([typed(value) for value in row])
    book.save(path)
