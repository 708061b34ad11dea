"""Cells under headings: from a file as people and programs write it, a DataFrame, or mappings."""

import csv
import io
import json
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from moidist.errors import InputError, suggestion
from moidist.space.choices import Label, place_of
from moidist.space.columns import Array
from moidist.support.text import UNKNOWN, read_text
from moidist.support.writing import CONTINUED

from .headings import matches
from .table import padded

DELIMITERS = ",;\t| "
MOST_TITLES = 50  # rows above the header
# What stands in place of a number: nothing, or a spreadsheet's or a script's word for an error.
NO_VALUE = re.compile(
    r"|-+|nan|n/?a|<na>|nat|null|none|#[^\s#]*|#+|err:\d+|error|fail(ed|ure)?", re.I
)
Rows = Iterator[tuple[int, list[str]]]


def is_in_memory(source: Any) -> bool:
    rows = isinstance(source, list | tuple) and all(isinstance(row, Mapping) for row in source)
    return rows or isinstance(source, Mapping) or hasattr(source, "iloc")


class Sheet:
    """A file's header is the first row that holds all of `required`, and without one it has none."""

    def __init__(self, source: Any, required: Sequence[str], others: Sequence[str]) -> None:
        self.faults: dict[int, str] = {}  # of single rows, which the others do not suffer from
        self.is_file, self.is_ragged = not is_in_memory(source), not hasattr(source, "iloc")
        self.name, self.headings, self._names = "the table", list[str](), [*required, *others]
        self.columns: list[Sequence[Any]]
        if self.is_file:
            self.name, self.is_ragged = str(source), False
            self._read(read_text(Path(source), lenient=True), required)
            return
        if self.is_ragged:
            rows = [source] if isinstance(source, Mapping) else source
            keys = list({key: None for row in rows for key in row})
            self.columns = [[row.get(key) for row in rows] for key in keys]
        else:
            source = source.to_frame().T if source.ndim == 1 else source
            source = source.reset_index() if set(source.index.names) - {None, *source} else source
            keys = list(source)
            self.columns = [source.iloc[:, i].tolist() for i in range(source.shape[1])]
        self.headings = [
            "_".join(map(str, k)).rstrip("_") if isinstance(k, tuple) else str(k) for k in keys
        ]
        self._places = list(range(1, 1 + len(rows if self.is_ragged else source)))

    def __len__(self) -> int:
        return len(self._places)

    def place(self, row: int) -> str:
        return f"{'line' if self.is_file else 'row'} {self._places[row]}"

    def find(self, name: str) -> int | None:
        found = matches(self.headings, [*self._names, name]).get(name, [None])
        if len(found) > 1:
            raise InputError(f"{self.name} has two columns for {name!r}. Rename or remove one.")
        return found[0]

    def absent(self, name: str) -> InputError:
        names = [heading[:100] for heading in self.headings[:20]]
        hint = f"Its headings are {', '.join(map(repr, names))}." if names else "It is empty."
        if not name.isascii() and any(UNKNOWN in heading for heading in names):
            return InputError(f"{self.name} needs a column {name!r}. Save the file as UTF-8.")
        return InputError(f"{self.name} needs a column {name!r}. {suggestion(name, names, hint)}")

    def numbers(self, column: int | None) -> Array:
        """NaN where a cell has none. One that is no number is its row's fault."""
        cells = [None] * len(self) if column is None else self.columns[column]
        with suppress(TypeError, ValueError, OverflowError):
            if (numbers := np.array(cells, float)).ndim == 1:
                return numbers
        numbers = np.full(len(self), np.nan)
        for row, cell in enumerate(cells):
            try:
                numbers[row] = self._number(cell)
            except ValueError as error:
                self.faults.setdefault(
                    row, f"{cell!r:.40} under {self.headings[column or 0]} {error}"
                )
        return numbers

    def places(self, column: int, labels: Sequence[Label], what: str) -> Array:
        """Of each cell among the labels. One that is none is its row's fault."""
        places = np.full(len(self), np.nan)
        for row, cell in enumerate(self.columns[column]):
            try:
                places[row] = place_of(cell, labels, what)
            except ValueError as error:
                self.faults.setdefault(row, str(error).removesuffix("."))
        return places

    def entries(self, column: int) -> Array:
        """(m, width) of cells that may hold lists, with NaN after a shorter one."""
        cells = [self.plain(cell) for cell in self.columns[column]]
        if not any(isinstance(cell, list) for cell in cells):
            return self.numbers(column)[:, None]
        rows: list[Array | None] = [None] * len(cells)
        for row, cell in enumerate(cells):
            try:
                rows[row] = np.array(cell, float).ravel()
            except (TypeError, ValueError, OverflowError):
                self.faults.setdefault(
                    row, f"{cell!r:.40} under {self.headings[column]} is no list of numbers"
                )
        return padded(rows)

    def plain(self, cell: Any) -> Any:
        """As JSON can hold it; None if it is blank."""
        cell = cell.tolist() if hasattr(cell, "tolist") else cell
        if self.is_file and cell[:1] in ("[", "{"):
            with suppress(ValueError, RecursionError):
                return json.loads(cell)
        if self.is_file or isinstance(cell, float) or str(cell) in ("<NA>", "NaT"):
            with suppress(ValueError):
                number = self._number(cell)
                return None if np.isnan(number) else int(cell) if str(cell).isdigit() else number
            return cell.removeprefix("'")
        return json.loads(json.dumps(cell, default=str, skipkeys=True))

    def _read(self, text: str, required: Sequence[str]) -> None:
        tops = {mark: list(islice(self._split(text, mark), MOST_TITLES)) for mark in DELIMITERS}
        candidates = [(mark, line, cells) for mark, top in tops.items() for line, cells in top]
        scores = [len(matches(cells, self._names).keys() & required) for _, _, cells in candidates]
        mark, line, self.headings = candidates[int(np.argmax(scores))] if scores else (",", 0, [])
        if max(scores, default=0) < len(required):
            bare = [
                m
                for m, top in tops.items()
                if top and len(top[0][1]) > 1 and _are_numbers(top[0][1])
            ]
            if not bare:
                raise self.absent(next(name for name in required if self.find(name) is None))
            mark, line, self.headings = bare[0], 0, []
        header, width = self.headings, len(self.headings or tops[mark][0][1])
        if text.split("\n", line)[line - 1].startswith("#"):  # NumPy writes it as it was given
            first = {m: next((c for at, c in top if at > line), []) for m, top in tops.items()}
            mark = next((m for m in (mark, *DELIMITERS) if len(first[m]) == width), mark)
        rows = [(at, c) for at, c in self._split(text, mark) if at > line and c != header]
        rows = [(at, c) for at, c in rows if not c[0].startswith("# ")]
        variables = [c for name, found in matches(header, required).items() for c in found]
        rows = rows[1:] if rows and _is_units(rows[0][1], variables) else rows
        for row, (_, cells) in enumerate(rows):
            if any(cells[width:]) or (mark == " " and len(cells) < width):
                self.faults[row] = f"it has {len(cells)} cells under {width} headings" + (
                    "; with decimal commas, separate the cells by semicolons" * (mark == ",")
                )
            cells[:] = cells[:width] + [""] * (width - len(cells))
        self._places = [at for at, _ in rows]
        self.columns = [[cells[i] for _, cells in rows] for i in range(width)]
        while i := next((i for i, heading in enumerate(header) if i and CONTINUED in heading), 0):
            pairs = zip(self.columns[i - 1], self.columns.pop(i), strict=True)
            self.columns[i - 1] = [start + rest[1:-1] for start, rest in pairs]
            del header[i]

    def _split(self, text: str, delimiter: str) -> Rows:
        if delimiter == " ":  # a unit belongs to the word before it
            for line, row in enumerate(io.StringIO(text), 1):
                cells = re.findall(r"[^\s\[(]\S*(?:\s[\[(][^][()]{0,40}[])])?", row)
                if cells[:1] == ["#"] and len(cells) > 1:
                    cells = [f"# {cells[1]}", *cells[2:]]
                yield from [(line, cells)] * bool(cells)
            return
        csv.field_size_limit(max(csv.field_size_limit(), len(text)))
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        try:
            yield from (
                (reader.line_num, c) for r in reader if any(c := [cell.strip() for cell in r])
            )
        except csv.Error as error:
            raise InputError(f"{self.name}, line {reader.line_num}: {error}.") from None

    def _number(self, cell: Any) -> float:
        with suppress(TypeError, ValueError, OverflowError):
            return float(np.reshape(cell, ()))
        if NO_VALUE.fullmatch(text := str(cell).strip()):
            return np.nan
        text = re.sub(r"(?<=[\d.,])[dD]", "e", text.lstrip("'").replace("\u2212", "-"))
        if "," in text and re.fullmatch(r"[-+\d.,eE]+", text):
            if not self._has_decimal_commas or "." in text or text.count(",") > 1:
                raise ValueError(
                    "is ambiguous: its comma could mark decimals or thousands. Use one decimal mark "
                    "throughout, and no thousands separator"
                )
            text = text.replace(",", ".")
        with suppress(ValueError):
            return float(text)
        raise ValueError("is not a number. Give plain numbers, without units")

    @cached_property
    def _has_decimal_commas(self) -> bool:
        """1,234 alone could be either; 0,5 or 1,2345 anywhere in the sheet settles it."""
        cells = {c for column in self.columns for c in column if isinstance(c, str) and len(c) < 40}
        points, commas = (
            any(re.fullmatch(rf"\W?{form}([eE].*)?", cell) for cell in cells)
            for form in (r"\d*\.\d+", r"(0,\d+|\d+,(\d\d?|\d{4,}))")
        )
        return commas and not points


def _are_numbers(cells: list[str]) -> bool:
    return all(re.fullmatch(r"[-+]?(\d+(\.\d*)?|\.\d+)([eE][-+]?\d+)?|nan", cell) for cell in cells)


def _is_units(cells: list[str], variables: list[int]) -> bool:
    """Words, also for a variable, and nothing that starts like a number, except 1 as in 1/s."""
    filled = [cell for cell in cells if cell and not re.fullmatch(r"1(/.+)?", cell)]
    numeric = (re.match(r"'?[-+\u2212]?([.,]?\d|inf|nan$)", cell, re.I) for cell in filled)
    return not any(numeric) and any(cells[c] not in ("", "1") for c in variables if c < len(cells))
