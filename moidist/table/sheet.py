"""Cells under headings: from a file as people and programs write it, a DataFrame, or mappings."""

import json
import re
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from moidist.errors import InputError, suggestion
from moidist.space.choices import Label, place_of
from moidist.space.columns import Array
from moidist.support.text import UNKNOWN, read_text
from moidist.support.writing import CONTINUED

from . import cells
from .grids import BLANKS, Grid, Row, read_grid
from .headings import MARKS, Headings, Match
from .units import NO_DIMENSION, is_unit, normal_unit

POINT_ID = "point_id"
# A comma that cannot mark thousands, as three digits do not follow it or a zero stands before it.
DECIMAL_COMMA = re.compile(r"\W?(0?,\d+|\d+,(\d\d?|\d{4,})|\d{4,},\d+|\d,\d+e.*)(e.*)?", re.I)


def is_in_memory(source: Any) -> bool:
    rows = isinstance(source, list | tuple) and all(isinstance(row, Mapping) for row in source)
    return rows or isinstance(source, Mapping) or hasattr(source, "iloc")


class Sheet:
    """A table of cells, with a record of what became of each row and column.

    A fault that concerns one row refuses that row. What could change the meaning of other rows
    raises `InputError`.

    Attributes:
        faults: why each refused row is refused.
        ignored: the lines that hold no run, by what they are instead.
        taken: the name that each column in use was read as.
        derived: the columns whose values are worked out anew.
        units: the unit that the sheet states for each name in use.
    """

    def __init__(self, source: Any, variables: Sequence[str], others: Sequence[str]) -> None:
        """`variables` and `others` are the names that the sheet is expected to have."""
        self.faults: dict[int, str] = {}
        self.ignored: dict[str, list[int]] = {}
        self.taken: dict[int, str] = {}
        self.derived: set[int] = set()
        self.units: dict[str, str] = {}
        self.other_worksheets: list[str] = []
        self.is_file = not is_in_memory(source)
        self.is_mappings = not self.is_file and not hasattr(source, "iloc")
        self.name = str(source) if self.is_file else "the table"
        self.headings: list[str]
        self.columns: list[list[Any]]
        self.lines: list[int]
        self._names = [*variables, *others, POINT_ID]
        self._units_below: dict[int, str] = {}  # by column
        self._decimal_marks: dict[
            str, tuple[int, int]
        ] = {}  # the row and column of each one's first
        self._misfits: dict[int, str] = {}  # by line
        if self.is_file and Path(source).suffix.lower() == ".json":
            self.is_file = False  # its values have types, and its rows no lines
            self._from_mappings(_records(Path(source)))
        elif self.is_file:
            self._from_grid(read_grid(Path(source), variables, others), variables)
        elif self.is_mappings:
            self._from_mappings([source] if isinstance(source, Mapping) else source)
        else:
            self._from_frame(source)
        self._index = Headings(self.headings, self._names)
        self._drop_repeated_headings()
        for row, line in enumerate(self.lines):
            if line in self._misfits:
                self.faults[row] = self._misfits[line]

    def __len__(self) -> int:
        return len(self.lines)

    @property
    def line_word(self) -> str:
        return "line" if self.is_file else "row"

    def place(self, row: int) -> str:
        return f"{self.line_word} {self.lines[row]}"

    def error(self, row: int, message: str) -> InputError:
        return InputError(f"{self.name}, {self.place(row)}: {message}")

    def quote(self, row: int, column: int) -> str:
        """A cell and its heading, for a message."""
        return f"{self.columns[column][row]!r:.40} under {self.headings[column][:60]}"

    def refuse(self, rows: ArrayLike, reason: str) -> None:
        """Refuse the rows of a mask. A row keeps the first reason that it was given."""
        for row in np.flatnonzero(rows).tolist():
            self.faults.setdefault(row, reason)

    @property
    def sound(self) -> Array:
        """The mask of the rows that are not refused so far."""
        sound = np.ones(len(self), bool)
        sound[list(self.faults)] = False
        return sound

    def find(self, name: str) -> int | None:
        """The column of a name, if it has one."""
        match = self._match(name)
        return None if match is None else match.column

    def take(self, name: str, *aliases: str) -> int | None:
        """Find the column of a name, or else of an alias, and record that it is in use."""
        for spelling in (name, *aliases):
            match = self._match(spelling)
            if match is not None:
                self._record(match, name)
                return match.column
        return None

    def take_entries(self, name: str) -> list[int]:
        """Likewise for the columns name[0], name[1] and so on."""
        found = [match for match in self._index.entries_of(name) if not match.is_remark]
        for position, match in enumerate(found):
            if match.entry != position:
                raise InputError(
                    f"{self.name} has the column {self.headings[match.column]!r} where "
                    f"{name}[{position}] is due, so entries may be missing or misplaced. Number them "
                    f"{name}[0], {name}[1] and so on, once each and without gaps."
                )
            self._record(match, name)
        whole = {match.column for match in self._index.of(name) if not match.is_remark}
        if found and whole - {match.column for match in found}:
            raise InputError(f"{self.name} has {name!r} both whole and by entries. Remove one.")
        return [match.column for match in found]

    def absent(self, name: str) -> InputError:
        """The error for a column that the sheet lacks."""
        headings = [heading[:100] for heading in self.headings[:20]]
        remarked = self._index.of(name)
        if remarked:
            remedy = (
                f"It has {self.headings[remarked[0].column]!r}, but {remarked[0].qualifier!r} is no "
                f"unit that moidist knows. If that is the column, head it {name!r}."
            )
        elif not headings:
            remedy = "It is empty."
        elif cells.is_number(re.split(r"[;\s,]", headings[0])[0]):
            remedy = (
                "It has no headings, and nothing else says which column is which. Add a first line "
                f"that names its columns, such as: {' '.join(self._names[:-1])}"
            )
        elif not name.isascii() and any(UNKNOWN in heading for heading in headings):
            remedy = "Save the file as UTF-8."
        else:
            listed = f"Its headings are {', '.join(map(repr, headings))}."
            remedy = suggestion(name, headings, listed)
        return InputError(f"{self.name} needs a column {name!r}. {remedy}")

    def state_units(self, row: int) -> None:
        """Take a row's cells for the units of their columns."""
        for column, own in enumerate(self.columns):
            unit = normal_unit(str(own[row]))
            if unit != NO_DIMENSION and cells.is_missing(own[row]):
                continue
            if self._units_below.setdefault(column, unit) != unit:
                raise self.error(
                    row,
                    f"the unit of {self.headings[column]} changes from {self._units_below[column]} "
                    f"to {unit}. Convert the values to one unit.",
                )

    def drop(self, rows: Iterable[int], what: str) -> None:
        """Remove rows that hold no run. The rows after them get new numbers."""
        dropped = set(rows)
        if not dropped:
            return
        self.ignored.setdefault(what, []).extend(self.lines[row] for row in sorted(dropped))
        kept = [row for row in range(len(self)) if row not in dropped]
        self.lines = [self.lines[row] for row in kept]
        self.columns = [[column[row] for row in kept] for column in self.columns]
        self.faults = {new: self.faults[old] for new, old in enumerate(kept) if old in self.faults}
        self._decimal_marks.clear()

    def numbers(self, column: int, skipped: Array | None = None) -> Array:
        """A column as by `cells.number`, with NaN in the `skipped` rows and those that it refuses."""
        numbers = np.full(len(self), np.nan)
        for row in self._rows_but(skipped):
            numbers[row] = self._number(row, column)
        return numbers

    def lists(self, column: int, skipped: Array) -> list[Array]:
        """Likewise for a column whose cells may hold lists. A missing one is empty."""
        lists = [np.empty(0)] * len(self)
        for row in self._rows_but(skipped):
            cell = self.columns[column][row]
            if not cells.is_list(cell):
                lists[row] = np.array([self._number(row, column)])
                continue
            try:
                lists[row] = cells.entries(cell)
            except ValueError as error:
                self.faults.setdefault(row, f"{self.quote(row, column)} {error}")
        return lists

    def places(self, column: int, labels: Sequence[Label], what: str) -> Array:
        """The place of each cell among the labels; NaN if it is blank, or refuses its row."""
        places = np.full(len(self), np.nan)
        are_truths = all(isinstance(label, bool) for label in labels)
        for row, cell in enumerate(self.columns[column]):
            label = cells.TRUTH.get(str(cell).lower(), cell) if are_truths else cell
            try:
                places[row] = place_of(label, labels, what)
            except ValueError as error:
                if not cells.is_missing(cell):
                    self.faults.setdefault(row, str(error).removesuffix("."))
        return places

    def plain(self, cell: Any) -> Any:
        """A cell as JSON can hold it, or None if it is blank."""
        if not (self.is_file and isinstance(cell, str)):
            return cells.plain(cell)
        if "," in cell and cells.is_number(cell) and not self._has_decimal_commas:
            return cell
        return cells.typed(cell)

    def _match(self, name: str) -> Match | None:
        found = self._index.of(name)
        if all(match.is_remark for match in found):
            return None
        columns = list(dict.fromkeys(match.column for match in found))
        if len(columns) > 1:
            first, second = (self.headings[column] for column in columns[:2])
            raise InputError(
                f"{self.name} has two columns for {name!r}: {first!r} and {second!r}. "
                "Rename or remove one."
            )
        return found[0]

    def _record(self, match: Match, name: str) -> None:
        self.taken[match.column] = name
        below = self._units_below.get(match.column)
        if match.unit and below == NO_DIMENSION:  # the dash only fills its cell
            below = None
        for unit in filter(None, (match.unit, below)):
            if self.units.setdefault(name, unit) != unit:
                raise InputError(
                    f"{self.name} states {name} both in {self.units[name]} and in {unit}. "
                    "Convert the values to one unit."
                )

    def _rows_but(self, skipped: Array | None) -> Iterable[int]:
        return range(len(self)) if skipped is None else np.flatnonzero(~skipped).tolist()

    def _number(self, row: int, column: int) -> float:
        cell = self.columns[column][row]
        try:
            number = cells.number(cell)
        except ValueError as error:
            # To refuse only these rows would drop just the large values, or the negative ones.
            if cells.FORMATTED.fullmatch(str(cell)) and row not in self.faults:
                raise self.error(
                    row,
                    f"{self.quote(row, column)} is not a plain number. Save the sheet without "
                    "thousands separators, and with a minus sign before negative numbers.",
                ) from None
            self.faults.setdefault(row, f"{self.quote(row, column)} {error}")
            return np.nan
        if isinstance(cell, str):
            for mark in ".,":
                if mark in cell and mark not in self._decimal_marks and cells.is_number(cell):
                    self._decimal_marks[mark] = row, column
                    self._require_one_decimal_mark()
        return number

    def _require_one_decimal_mark(self) -> None:
        """1,234 may be about one or over a thousand, and so may 1.234 among decimal commas."""
        marks = self._decimal_marks
        if "," not in marks or ("." not in marks and self._has_decimal_commas):
            return
        row, column = marks[","]
        rival = ""
        if "." in marks:
            rival = f", as {self.place(marks['.'][0])} has {self.quote(*marks['.'])}"
        raise self.error(
            row,
            f"{self.quote(row, column)} is ambiguous: a mark could be for decimals or for "
            f"thousands{rival}. Use decimal points throughout, and no thousands separator.",
        )

    @cached_property
    def _has_decimal_commas(self) -> bool:
        texts = (cell for column in self.columns for cell in column if isinstance(cell, str))
        return any(map(DECIMAL_COMMA.fullmatch, texts))

    def _from_mappings(self, rows: Sequence[Mapping[Any, Any]]) -> None:
        keys = list(dict.fromkeys(key for row in rows for key in row))
        self.headings = list(map(_heading, keys))
        self.columns = [[row.get(key) for row in rows] for key in keys]
        self.lines = list(range(1, len(rows) + 1))

    def _from_frame(self, frame: Any) -> None:
        if frame.ndim == 1:
            frame = frame.to_frame().T
        if set(frame.index.names) - {None, *frame}:  # its index holds named columns
            frame = frame.reset_index()
        self.headings = list(map(_heading, frame))
        self.columns = frame.to_numpy(object).T.tolist()
        self.lines = list(range(1, len(frame) + 1))

    def _from_grid(self, grid: Grid, variables: Sequence[str]) -> None:
        self.other_worksheets = grid.other_worksheets
        self.headings = list(map(str, grid.header.cells))
        if grid.titles:
            self.ignored["above the headings"] = grid.titles
        rows = self._without_comments(grid)
        self.lines = [row.line for row in rows]
        self.columns = [
            [found[column] if column < len(found) else "" for _, found in rows]
            for column in range(len(self.headings))
        ]
        if grid.delimiter is not None:  # in a workbook, a cell cannot slip into another column
            self._note_misfits(rows, grid.delimiter, variables)
        self._join_continued()

    def _note_misfits(self, rows: Sequence[Row], delimiter: str, variables: Sequence[str]) -> None:
        """Find the rows whose cells may stand under the wrong headings, or that break off.

        A row may end after its variables, or leave out columns of text such as a note.
        """
        width = len(self.headings)
        index = Headings(self.headings, self._names)
        last_variable = max((m.column for name in variables for m in index.of(name)), default=0)
        numeric = (c for c in reversed(range(width)) if any(map(cells.is_number, self.columns[c])))
        last_numeric = next(numeric, 0)
        for line, found in rows:
            has_outputs = any(map(cells.is_number, found[last_variable + 1 :]))
            lacks_numbers = has_outputs and len(found) <= last_numeric
            if any(found[width:]):
                remedy = _REMEDIES.get(delimiter, "Give each heading one cell")
            elif delimiter == BLANKS and len(found) < width:
                remedy = _REMEDIES[BLANKS]
            elif lacks_numbers:
                remedy = "Keep the separators of its empty cells"
            else:
                continue
            self._misfits[line] = f"it has {len(found)} cells under {width} headings. {remedy}"

    def _without_comments(self, grid: Grid) -> list[Row]:
        """The rows that are no comments. NumPy writes headings and units as comments too."""
        are_numbered = all(str(row.cells[0]).startswith("#") for row in grid.rows)  # as in #1, #2
        comment = re.compile(r"#(\s|$)" if are_numbered else r"#([-\s\d]|$)")
        header_words = _words(grid.header)
        names = self._named_in(header_words)
        rows = []
        for row in grid.rows:
            if not comment.match(str(row.cells[0])):
                rows.append(row)
                continue
            words = _words(row)
            is_text = not all(map(cells.is_number, words))
            if len(words) == len(self.headings) and is_text and all(map(is_unit, words)):
                rows.append(Row(row.line, words))
            elif words != header_words and names and self._named_in(words) >= names:
                raise _second_header(f"{self.name}, line {row.line}")
            else:
                self.ignored.setdefault("comments", []).append(row.line)
        return rows

    def _join_continued(self) -> None:
        """Put together what `write_sheet` had to spread over several columns."""
        groups: list[tuple[str, list[list[Any]]]] = []
        for heading, column in zip(self.headings, self.columns, strict=True):
            if groups and heading.startswith(groups[-1][0] + CONTINUED):
                groups[-1][1].append([str(piece)[1:-1] for piece in column])
            else:
                groups.append((heading, [column]))
        self.headings = [heading for heading, _ in groups]
        self.columns = [
            parts[0]
            if len(parts) == 1
            else ["".join(map(str, row)) for row in zip(*parts, strict=True)]
            for _, parts in groups
        ]

    def _drop_repeated_headings(self) -> None:
        """Where sheets were joined, the rows below a second header may mean something else."""
        named = [match.column for name in self._names for match in self._index.of(name)]
        bare = [heading.lstrip(MARKS) for heading in self.headings]
        repeats = []
        for row in range(len(self)):
            if any(cells.is_number(self.columns[column][row]) for column in named):
                continue
            words = [column[row] if isinstance(column[row], str) else "" for column in self.columns]
            if [word.lstrip(MARKS) for word in words] == bare:
                repeats.append(row)
            elif len(self._named_in(words)) > 1:
                raise _second_header(f"{self.name}, {self.place(row)}")
        self.drop(repeats, "the headings again")

    def _named_in(self, words: Sequence[str]) -> set[str]:
        return set(filter(Headings(words, self._names).has, self._names))


_REMEDIES = {
    ",": "With decimal commas, separate the cells by semicolons",
    BLANKS: "Write each heading as one word, and nan for a missing value",
}


def _records(path: Path) -> Any:
    """The rows of a JSON file, as `export` writes them."""
    try:
        records = json.loads(read_text(path))
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}: this is not valid JSON. Mend it.") from None
    if not isinstance(records, list) or not is_in_memory(records):
        raise InputError(f"{path} must hold a list with an object for each run. Or save it as CSV.")
    return records


def _words(row: Row) -> list[str]:
    """A row's words, whatever stands between them."""
    return re.findall(r"[^#,;|\s]+", " ".join(map(str, row.cells)))


def _heading(key: Any) -> str:
    """A key as text. pandas has tuples for headings on several levels."""
    return "_".join(map(str, key)).rstrip("_") if isinstance(key, tuple) else str(key)


def _second_header(place: str) -> InputError:
    return InputError(
        f"{place}: these headings differ from the first, so the rows below may have another order or "
        "other units. Put those rows in a file of their own."
    )
