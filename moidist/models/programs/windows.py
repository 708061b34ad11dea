"""Going through a program's output of any size, with little of it in memory."""

from collections.abc import Iterator
from itertools import chain, pairwise
from pathlib import Path
from typing import NamedTuple

from moidist.errors import ESCAPE_CODE
from moidist.support.text import read_output

from .numerals import NEAR, Reading, unit_after

SHOWN_BEFORE = 80  # characters of a line that a message shows before the number


class Window(NamedTuple):
    """Two blocks of a text, so that what spans their border is seen whole."""

    text: str
    first_line: int
    fresh: int  # where the second block begins
    is_last: bool

    def before(self, start: int) -> str:
        """The part of its line that comes before a place in the text."""
        return self.text[max(start - NEAR, 0) : start].rpartition("\n")[2]

    def after(self, end: int) -> str:
        """The part of its line that follows a place in the text."""
        return self.text[end : end + NEAR].partition("\n")[0]

    def reading(self, start: int, end: int) -> Reading:
        """The word between two places, with its line and the unit after it."""
        word = self.text[start:end]
        after = self.after(end)
        line = self.before(start)[-SHOWN_BEFORE:] + word[:NEAR] + after
        line_number = self.first_line + self.text.count("\n", 0, start)
        return Reading(word, line, line_number, unit=unit_after(after))


def blocks_of(path: Path) -> Iterator[str]:
    """The text of a file in blocks of whole lines, without a terminal's colours."""
    return (ESCAPE_CODE.sub("", block) for block in read_output(path))


def windows_of(path: Path) -> Iterator[Window]:
    """Each block of a file, together with the one before it."""
    previous = ""
    first_line = 1
    for block, following in pairwise(chain(blocks_of(path), [None])):
        assert block is not None
        yield Window(previous + block, first_line, len(previous), is_last=following is None)
        first_line += previous.count("\n")
        previous = block
