"""Collecting all that has a name in a program's output: labelled lines, columns and matches."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from .columns import rows_under
from .labels import MOST_LABELS, all_labelled, labelled
from .numerals import Reading
from .patterns import last_matches
from .windows import Window, blocks_of, windows_of


class Scan(NamedTuple):
    """What one pass over a program's output has found."""

    named: dict[str, Reading]  # the outputs that were looked for
    extras: dict[str, Reading]  # all lines `name = value`
    tail: Window


def scan(
    path: Path,
    outputs: Sequence[str],
    patterns: Mapping[str, re.Pattern[str]],
    variables: Sequence[str],
) -> Scan:
    """The last value of each output and pattern in a file. A program may echo the `variables`."""
    names = [name for name in outputs if name not in patterns]
    lines: dict[str, Reading] = {}
    extras: dict[str, Reading] = {}
    named: dict[str, Reading] = {}
    tail = Window("", 1, 0, is_last=True)
    for tail in windows_of(path):
        lines |= labelled(tail, names)
        named |= last_matches(tail, patterns)
        if len(extras) <= MOST_LABELS:
            extras |= all_labelled(tail)
    cells: dict[str, Reading] = {}
    for row in rows_under(blocks_of(path), names) if names else ():
        cells |= row

    for name in names:
        # Programs such as ngspice do not keep a name's case. It counts where it tells two apart.
        others = {other.lower() for other in (*outputs, *patterns, *variables) if other != name}
        any_case = name.lower() not in others
        reading = _line_or_cell(_look_up(name, lines, any_case), _look_up(name, cells, any_case))
        if reading:
            named[name] = reading
    return Scan(named, extras if len(extras) <= MOST_LABELS else {}, tail)


def _look_up(name: str, readings: dict[str, Reading], any_case: bool) -> Reading | None:
    """The reading of that name, or else of that name in another case."""
    if name in readings or not any_case:
        return readings.get(name)
    spellings = [reading for key, reading in readings.items() if key.lower() == name.lower()]
    for rival in spellings[1:]:
        if rival.word != spellings[0].word:
            doubt = f"has a rival in {rival.source}; spell the name as one"
            return spellings[0]._replace(doubt=doubt)
    return spellings[0] if spellings else None


def _line_or_cell(line: Reading | None, cell: Reading | None) -> Reading | None:
    """A labelled line counts before a column, but is in doubt if a later row contradicts it."""
    if line and cell and cell.line_number > line.line_number and not line.agrees(cell.word):
        return line._replace(doubt=f"differs from its column in {cell.source}; give a pattern")
    return line or cell
