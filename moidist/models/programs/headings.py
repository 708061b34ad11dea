"""The heading of a table in a program's output: its titles, and which cell each stands for."""

import csv
import re
from collections.abc import Sequence
from typing import NamedTuple

from moidist.table.units import normal_unit

from .numerals import unit_named

_WORDS = re.compile(r"\S+")
_WORDS_WITH_BRACKETS = re.compile(r"\S+(?: [\[(][^][()]{0,20}[\])])?")
_PHRASES = re.compile(r"\S+(?: \S+)*")  # what wide gaps set apart


class Cell(NamedTuple):
    """A title or a value, with its place in the line where blanks set the columns apart."""

    text: str
    start: int = 0
    end: int = 0

    def overlaps(self, other: "Cell") -> bool:
        return self.start < other.end and other.start < self.end


class Heading:
    """A line that names some outputs, and has no number."""

    def __init__(self, line: str) -> None:
        # A comment mark, or a lead-in such as "Results: ", is no title.
        self._text = re.sub(r"^\s*[#%!]*(?:.*: )?", lambda lead: " " * len(lead[0]), line)
        self.delimiter = next((mark for mark in ";|," if mark in self._text), "")
        if self.delimiter:
            self.phrases = self.words = self.cells_of(self._text)
        else:
            self.phrases = _cells(_PHRASES, self._text)
            self.words = _cells(_WORDS_WITH_BRACKETS, self._text)

    def cells_of(self, row: str) -> list[Cell]:
        if not self.delimiter:
            return _cells(_WORDS, row) or [Cell("")]
        texts = next(csv.reader([row], delimiter=self.delimiter, skipinitialspace=True))
        return [Cell(text.strip()) for text in texts] or [Cell("")]

    def titles_over(self, row: Sequence[Cell]) -> list[Cell] | None:
        """One title for each cell of the row, or None unless it is clear which is whose.

        If a heading has both wide gaps and single blanks, a title may have two words. Then its
        words only count as titles if each stands above its own cell.
        """
        if len(self.phrases) == len(row):
            return self.phrases
        if len(self.words) != len(row):
            return None
        is_aligned = all(word.overlaps(cell) for word, cell in zip(self.words, row, strict=True))
        return self.words if is_aligned or len(self.phrases) == 1 else None

    def may_be_prose(self, names: Sequence[str]) -> bool:
        """Whether this may be a line of a log, such as "computing drag", above whatever numbers."""
        if self.delimiter or len(self.phrases) > 1:
            return False
        titles = [word for word in self.words if output_in(word.text, names)]
        return len(titles) < min(2, len(names)) or is_sentence(self._text)


def is_sentence(line: str) -> bool:
    return bool(re.search(r"\band\b|:|\.\.\.", line))


def output_in(title: str, names: Sequence[str]) -> tuple[str, str] | None:
    """The name in a title as it is spelt there, and its unit; None unless it is one of `names`."""
    wanted = {name.lower() for name in names}
    if title.lower() in wanted:
        return title, ""
    found = re.fullmatch(r"(.*?) ?(\[[^][]*\]|\([^()]*\))", title)
    if not found or found[1].lower() not in wanted:
        return None
    unit = unit_in(found[2])
    return None if unit is None else (found[1], unit)


def unit_in(text: str) -> str | None:
    """The unit in a title's bracket or in a row of units; None if the text is something else.

    Square brackets hold a unit even if it is not a known one, unless they hold an index.
    """
    if re.fullmatch(r"\[(?!\d+\])[^][]*\]|\[1\]|", text):
        return normal_unit(text)
    return unit_named(text) or None


def _cells(pattern: re.Pattern[str], line: str) -> list[Cell]:
    return [Cell(found[0].strip('"'), *found.span()) for found in pattern.finditer(line)]
