"""Numbers as programs print them, and the units and factors that stand with them."""

import re
from contextlib import suppress
from decimal import Decimal
from functools import lru_cache
from typing import NamedTuple

from moidist.errors import printable
from moidist.table.units import is_unit, normal_unit

NEAR = 400  # characters on either side that bear on a number, so that a long line costs no more
ABOVE = 4_000  # characters of the lines that head some rows
GAP = r"[^\S\n]"
# The first letter of a word that is no part of a number.
WORD = r"(?<![\w.])(?!(?i:nan|inf|infinity)\b)[^\W\d]"
# The common factor that MATLAB prints above a matrix, as in "1.0e+03 *".
POWER = r"(?<![\w.])1(?:\.0*)?e[-+]?0*[1-9]\d* *[*x\xd7](?=[ \t]*$)"
# Any statement of a common factor, such as "(x 1000)" or "in millions".
SCALE = re.compile(
    rf"{POWER}|^[ \t#]*(?:common (?:scale )?|scale )factor\b|\bin (?:thousands|millions)\b"
    r"|(?<![\w.*])(?<!\d )(?:[x\xd7*/]|times|(?:multiplied|scaled) by) ?"
    r"(?:1(?:\.0*)?e[-+]?\d+|10(?:\^|\*\*)[-+({]*\d+|10{3,}\b|10[⁻²³⁴-⁹])(?!.{0,40}[=:] *[-+.\d])",
    re.I | re.M,
)
_UNIT_PREFIX = re.compile(r"^(?:kilo|mega|giga|milli|micro|nano|[pnuµμmkMGT])")


class Reading(NamedTuple):
    """A word that should be a number, and where it stands."""

    word: str
    line: str
    line_number: int = 0
    doubt: str = ""  # why it may not be the value that is wanted
    unit: str = ""

    @property
    def source(self) -> str:
        return f'line {self.line_number:,}, "{printable(" ".join(self.line.split()), 160)}"'

    def agrees(self, word: str) -> bool:
        """Whether that word is the same number, perhaps with more digits."""
        if self.doubt or not (is_number(self.word) and is_number(word)):
            return False
        last_place = Decimal(repr(number(self.word))).as_tuple().exponent
        return isinstance(last_place, int) and round(number(word), -last_place) == number(self.word)

    def value(self) -> float:
        """The number. Raises ValueError with the cause and the line if there is any doubt."""
        doubt = self.doubt
        if re.match(r"-?\d+,\d", self.word):
            doubt = "is no plain number; for a decimal comma, set LC_NUMERIC=C for the program"
        elif not is_number(self.word):
            doubt = "is no plain number"
        if doubt:
            raise ValueError(f"{self.word!r:.60} {doubt} ({self.source})")
        return number(self.word)


def number(word: str) -> float:
    """The value of a word. Fortran writes 1.0D-3, and drops the letter before three digits."""
    word = word.replace("_", "?")  # Python alone reads 1_000
    return float(re.sub(r"(?<=[\d.])[dDqQ]|(?<=\d)(?=[-+]\d{3}$)", "e", word))


def is_number(word: str) -> bool:
    with suppress(ValueError):
        number(word)
        return True
    return False


@lru_cache(maxsize=1024)
def unit_named(word: str) -> str:
    """The unit that a word is, in the spelling by which units are compared, or "" if it is none."""
    # A program that scales its units may put any prefix before one.
    if is_unit(word) or is_unit(_UNIT_PREFIX.sub("", word)):
        return normal_unit(word)
    return ""


def unit_after(rest_of_line: str) -> str:
    """The unit that follows a number, or "". The name in a further `name = value` is none."""
    found = re.match(rf"{GAP}*+((?:1/|[^\s\d,;=.+-])[^\s,;=]*+)(?!{GAP}*=)", rest_of_line)
    return unit_named(found[1].rstrip(".")) if found else ""


def scale_above(text: str, start: int) -> str:
    """The factor, if any, at the top of the rows that lead down to the line at `start`."""
    label = re.match(rf"[ \t]*({WORD}\S*)", text[start : start + NEAR])
    # Rows have no words, but MATLAB writes "Columns 1 through 7" between them.
    heading = rf"(?![ \t]*Columns? \d).*?{WORD}"
    if label:  # or else they all begin with the same word
        heading = rf"(?![ \t]*{re.escape(label[1])})[ \t]*\S"
    last_heading = re.compile(rf"(?s:.*)^(?={heading})", re.M).match(text, 0, start)
    top = last_heading.end() if last_heading else 0
    if not label:  # the factor may stand above the heading
        top = text.rfind("\n", 0, len(text[:top].rstrip())) + 1
    scale = SCALE.search(text, top, min(start, top + ABOVE))
    return scale[0].strip() if scale else ""
