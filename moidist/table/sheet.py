"""Cells under headings: from a file as people and programs write it, a DataFrame, or mappings."""

import re
from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from moidist.errors import InputError, suggestion
from moidist.space.choices import Label, place_of
from moidist.space.columns import Array
from moidist.support.text import UNKNOWN

from . import cells
from .headings import MARKS, Headings, Match, names_among
from .sources import SECOND_HEADER, content_of, is_in_memory
from .units import NO_DIMENSION, normal_unit

POINT_ID = "point_id"
# A comma that cannot mark thousands, as three digits do not follow it or a zero stands before it.
DECIMAL_COMMA = re.compile(r"\W?(0?,\d+|\d+,(\d\d?|\d{4,})|\d{4,},\d+|\d,\d+e.*)(e.*)?", re.I)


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
        content = content_of(source, variables, others)
        self.name = "the table" if is_in_memory(source) else str(source)
        self.is_file = content.is_text
        self.is_mappings = is_in_memory(source) and not hasattr(source, "iloc")
        self.headings = content.headings
        self.columns = content.columns
        self.lines = content.lines
        self.other_worksheets = content.other_worksheets
        self.faults = content.misfits
        self.ignored = content.ignored
        self.taken: dict[int, str] = {}
        self.derived: set[int] = set()
        self.units: dict[str, str] = {}
        self._names = [*variables, *others]
        self._index = Headings(self.headings, self._names)
        self._units_below: dict[int, str] = {}  # by column
        self._decimal_marks: dict[str, tuple[int, int]] = {}  # where each is first used
        self._drop_repeated_headings()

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
                f"that names its columns, such as: {' '.join(self._names)}"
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
        """Return a cell's number. If it has none, note that as its row's fault and return NaN."""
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
            elif len(names_among(words, self._names)) > 1:
                raise self.error(row, SECOND_HEADER)
        self.drop(repeats, "the headings again")
