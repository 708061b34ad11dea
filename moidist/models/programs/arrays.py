"""An array in a program's output: all matches of a pattern, or a column of a table."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from moidist.errors import InputError

from .columns import rows_under
from .numerals import Reading
from .patterns import compiled, every_match
from .windows import blocks_of, windows_of

MOST_ENTRIES = 1_000_000


@dataclass(frozen=True)
class ArraySource:
    """Where an array is. It has a pattern or a column."""

    pattern: re.Pattern[str] | None
    column: str | None
    file: str | None  # in the evaluation's folder; by default where the other results are

    def read(self, path: Path) -> tuple[list[float], Reading]:
        """The entries, and the reading of the first. Raises ValueError if any is in doubt."""
        entries: list[float] = []
        first = None
        for reading in self._readings(path):
            first = first or reading
            entries.append(reading.value())
            if reading.unit != first.unit:
                raise ValueError(
                    f"its entries differ in their units ({first.source}, and {reading.source}); "
                    "print all in one"
                )
            if len(entries) > MOST_ENTRIES:
                raise ValueError(f"it has over {MOST_ENTRIES:,} entries; print fewer")
        if first:
            return entries, first
        if self.pattern:
            raise ValueError("its pattern matches nothing")
        raise ValueError(f'there is no column "{self.column}"')

    def _readings(self, path: Path) -> Iterator[Reading]:
        if self.pattern:
            yield from every_match(windows_of(path), self.pattern)
            return
        for row in rows_under(blocks_of(path), [self.column or ""]):
            cells = list(row.values())
            if self.column in row:
                yield row[self.column]
            elif len(cells) > 1:
                yield cells[0]._replace(doubt="is in one of two columns that differ only in case")
            else:
                yield from cells


def array_sources(given: Any) -> dict[str, ArraySource]:
    """The user's `arrays`, by name. Raises InputError if they are not in that form."""
    given = {} if given is None else given
    if not isinstance(given, Mapping) or not all(map(_is_source, given.values())):
        raise InputError(
            'arrays must give each name a pattern or a column, as in {"gain": {"column": "vdb"}}, '
            f"and perhaps a file; not {given!r:.200}."
        )
    sources = {}
    for name, source in given.items():
        pattern = compiled({name: source["pattern"]})[name] if "pattern" in source else None
        sources[name] = ArraySource(pattern, source.get("column"), source.get("file"))
    return sources


def _is_source(source: Any) -> bool:
    if not isinstance(source, Mapping) or set(source) - {"file"} not in ({"pattern"}, {"column"}):
        return False
    return all(isinstance(text, str) and text.strip() for text in source.values())
