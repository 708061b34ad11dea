"""Writing files that other programs read."""

import csv
import json
import re
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any

from moidist.errors import InputError, printable

BLOCK = 100_000  # rows that are Python objects at one time
LONGEST_CELL = 32_000  # characters; Excel breaks a longer one across rows
CONTINUED = " (continued)"  # heads the rest of such a cell


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A place to write that becomes `path` only once it is whole."""
    draft = path.with_name(f".draft-{path.name}")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            draft.touch()
            yield draft
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Choose another place.") from None


def to_json(data: Any, indent: int | None = None) -> str:
    """Strict JSON: what is not finite becomes null."""
    try:
        return json.dumps(data, allow_nan=False, indent=indent)
    except ValueError:
        finite = json.loads(json.dumps(data), parse_constant=lambda _: None)
        return json.dumps(finite, indent=indent)


def rows_of(columns: Mapping[str, Any]) -> Iterator[tuple[Any, ...]]:
    for first in range(0, len(next(iter(columns.values()))), BLOCK):
        block = (column[first : first + BLOCK] for column in columns.values())
        yield from zip(
            *(part.tolist() if hasattr(part, "tolist") else part for part in block), strict=True
        )


def write_csv(columns: Mapping[str, Any], path: Path | None) -> None:
    """For moidist and for spreadsheets alike; without a path, to standard output."""
    table, is_plain = dict[str, Any](), all(map(str.isascii, columns))
    for name, column in columns.items():
        table[heading := _cell(name)] = column
        if isinstance(column, list) or column.dtype == object:
            cells = table[heading] = list(map(_cell, column))
            texts = [cell if isinstance(cell, str) else "" for cell in cells]
            is_plain &= all(map(str.isascii, texts))
            for first in range(LONGEST_CELL, max(map(len, texts), default=0), LONGEST_CELL):
                table[heading] = [
                    text[:LONGEST_CELL] or cell for text, cell in zip(texts, cells, strict=True)
                ]
                rests = (text[first : first + LONGEST_CELL] for text in texts)
                table[f"{heading}{CONTINUED} {first // LONGEST_CELL}"] = [
                    rest and f"'{rest}'" for rest in rests
                ]
    # Without the byte-order mark, Excel misreads accents; and it takes a leading ID for SYLK.
    encoding = "utf-8" if is_plain and not next(iter(table)).startswith("ID") else "utf-8-sig"
    with (
        open(path, "w", newline="", encoding=encoding) if path else nullcontext(sys.stdout) as file
    ):
        writer = csv.writer(file, lineterminator="\r\n" if path else "\n")
        writer.writerow(table)
        writer.writerows([None if v != v else v for v in row] for row in rows_of(table))


def _cell(value: Any) -> Any:
    text = json.dumps(value) if isinstance(value, list | dict) else value
    if not isinstance(text, str):
        return value
    text = printable(text, len(text))
    may_run_as_formula = re.match(r"\s*[-=+@#%']|\t", text)
    return f"'{text}" if may_run_as_formula else text
