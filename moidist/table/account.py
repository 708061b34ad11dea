"""What became of each row and column of a sheet, in words."""

from collections.abc import Iterable, Sequence

import numpy as np

from moidist.errors import printable

from .sheet import Sheet
from .table import Table

MOST_NAMED = 8  # refused rows, runs of lines, or headings in one list


def account_of(sheet: Sheet, table: Table) -> str:
    """The account of a sheet, whose `table` still has the refused rows too."""
    sound = sheet.sound
    fates = {
        "with only some outputs": sound & table.incomplete,
        "failed": sound & ~table.answered & ~table.incomplete,
        "refused": ~sound,
    }
    counts = [f"{np.count_nonzero(sound & table.answered):,} taken"]
    for fate, rows in fates.items():
        if rows.any():
            lines = np.array(sheet.lines)[rows].tolist()
            counts.append(f"{len(lines):,} {fate} ({_places(sheet, lines)})")
    text = f"Rows of {sheet.name}: {', '.join(counts)}.{refusals(sheet)}"

    ignored = [f"{_places(sheet, lines)} ({what})" for what, lines in sheet.ignored.items()]
    ignored += [f"the worksheet {title!r}" for title in sheet.other_worksheets]
    unrelated = [
        heading or f"column {column + 1}"
        for column, heading in enumerate(sheet.headings)
        if column not in sheet.taken and column not in sheet.derived
    ]
    lists = {
        "Ignored": ignored,
        "Columns read": _columns_read(sheet),
        "Worked out anew": [sheet.headings[column] for column in sorted(sheet.derived)],
        "Unrelated columns": unrelated,
    }
    for title, items in lists.items():
        if items:
            text += f"\n  {title}: {_listed(items, 3 * MOST_NAMED)}."
    return printable(text, len(text))


def refusals(sheet: Sheet) -> str:
    """A line for each of the first refused rows, each after a line break."""
    text = ""
    for row in sorted(sheet.faults)[:MOST_NAMED]:
        fault = sheet.faults[row]
        text += f"\n  {sheet.place(row)}: {fault}{'' if fault.endswith('?') else '.'}"
    return text


def _columns_read(sheet: Sheet) -> list[str]:
    by_name: dict[str, list[str]] = {}
    for column, name in sorted(sheet.taken.items()):
        by_name.setdefault(name, []).append(sheet.headings[column])
    items = []
    for name, headings in by_name.items():
        if len(headings) > 2:
            items.append(f"{headings[0]} to {headings[-1]} as {name}")
        else:
            items += [name if heading == name else f"{heading} as {name}" for heading in headings]
    return items


def _places(sheet: Sheet, lines: Iterable[int]) -> str:
    """Such as "lines 2-5, 9"."""
    runs: list[list[int]] = []
    for line in lines:
        if runs and runs[-1][-1] == line - 1:
            runs[-1][-1] = line
        else:
            runs.append([line, line])
    spans = [str(first) if first == last else f"{first}-{last}" for first, last in runs]
    plural = "" if runs[0][0] == runs[-1][-1] else "s"
    return f"{sheet.line_word}{plural} {_listed(spans, MOST_NAMED)}"


def _listed(items: Sequence[str], most: int) -> str:
    shown = ", ".join(item[:100] for item in items[:most])
    return shown if len(items) <= most else f"{shown} and {len(items) - most:,} more"
