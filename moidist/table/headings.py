"""Which of a sheet's headings stands for which name."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from .units import is_unit, normal_unit, plain_text

MARKS = "'#% \ufeff"  # a spreadsheet's for text, NumPy's and Dakota's for the header
PREFIX = re.compile(r"^(params_|values?_|user_attrs_|Param |UserAttribute )")  # Optuna's
QUALIFIER = re.compile(r" ?(?:\[([^][]*)\]|\(((?:[^()]|\([^()]*\))*)\))$|(?: /| in|,) (\S+)$")
ENTRY = re.compile(r"(.*\S)[\[(](\d{1,12})[\])]")  # of an array, as in stress[3]
LONGEST = 1_000  # characters; what is longer is no heading


class Match(NamedTuple):
    """A heading that spells a name."""

    column: int
    spelling: str
    qualifier: str | None = None  # what follows the name: a unit, or a remark such as "target"
    entry: int | None = None  # its index in an array

    @property
    def is_remark(self) -> bool:
        return self.qualifier is not None and not is_unit(self.qualifier)

    @property
    def unit(self) -> str | None:
        return None if self.qualifier is None else normal_unit(self.qualifier)


class Headings:
    """An index of headings. `names` are the problem's, whose own headings serve no other name."""

    def __init__(self, headings: Sequence[str], names: Iterable[str]) -> None:
        self._headings = headings
        self._names = {plain_text(name) for name in names}
        self._by_spelling: dict[str, list[Match]] = {}
        for column, heading in enumerate(headings):
            for match in _readings(column, plain_text(heading[:LONGEST])):
                self._by_spelling.setdefault(match.spelling.casefold(), []).append(match)

    def of(self, name: str) -> list[Match]:
        """The headings that may stand for a name: those that are just it, or else all that spell it."""
        found = [match for match in self._spelling(name) if match.entry is None]
        exact = [match for match in found if self._text(match) == plain_text(name)]
        return exact or found

    def entries_of(self, name: str) -> list[Match]:
        """The headings name[0], name[1] and so on, by their index."""
        found = [match for match in self._spelling(name) if match.entry is not None]
        return sorted(found, key=lambda match: match.entry or 0)

    def has(self, name: str) -> bool:
        return bool(self._spelling(name))

    def _spelling(self, name: str) -> list[Match]:
        name = plain_text(name)
        folded = name.casefold()
        # Case is part of the meaning of a single letter, as in D and d, and where it tells names apart.
        has_twin = any(other != name and other.casefold() == folded for other in self._names)
        case_counts = len(name) == 1 or has_twin
        return [
            match
            for match in self._by_spelling.get(folded, [])
            if (match.spelling == name or not case_counts)
            and (self._text(match) == name or self._text(match) not in self._names)
        ]

    def _text(self, match: Match) -> str:
        """The whole heading, without the apostrophe that marks it as text."""
        text = plain_text(self._headings[match.column][:LONGEST])
        return text if text == match.spelling in self._names else text.removeprefix("'")


def names_among(words: Sequence[str], names: Sequence[str]) -> set[str]:
    """The names that some of the words would stand for, if they were headings."""
    return set(filter(Headings(words, names).has, names))


def with_units(names: Sequence[str], units: Mapping[str, str]) -> dict[str, str]:
    """Headings such as "mass (kg)", for those of a sheet's `names` that have `units`.

    A name is left out if its heading would not be read back as just that name and unit: if the
    unit is unknown, say, or if another column looks alike.
    """
    headings = [f"{name} ({units[name]})" if name in units else name for name in names]
    index = Headings(headings, units)
    readable = {}
    for column, name in enumerate(names):
        if name not in units or without_unit(name) != name:
            continue
        matches = index.of(name)
        is_unique = {match.column for match in matches} == {column}
        if is_unique and not matches[0].is_remark:
            readable[name] = headings[column]
    return readable


def without_unit(heading: str) -> str:
    """The name in a heading such as "mass (kg)". Any other heading is returned as it is."""
    qualifier = QUALIFIER.search(heading[:LONGEST])
    if qualifier and qualifier[2] and is_unit(qualifier[2]):
        return heading[: qualifier.start()]
    return heading


def _readings(column: int, heading: str) -> Iterable[Match]:
    """Every way to take a heading apart into a name, an index and a qualifier."""
    bare = heading.lstrip(MARKS)
    found = []
    for text in (heading.removeprefix("'"), heading, bare, PREFIX.sub("", bare)):
        found.append(Match(column, text))
        qualifier = QUALIFIER.search(text)
        if qualifier and not ENTRY.fullmatch(text):
            inside = next(group for group in qualifier.groups() if group is not None)
            found.append(Match(column, text[: qualifier.start()], inside))
    for match in list(found):
        entry = ENTRY.fullmatch(match.spelling)
        if entry:
            found.append(Match(column, entry[1], match.qualifier, int(entry[2])))
    return dict.fromkeys(found)
