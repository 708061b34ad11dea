"""Quantities in words, and names."""

import signal
from collections.abc import Container, Mapping
from typing import Any

from moidist.errors import printable

WINDOWS_FAULTS = 0xC0000000  # exit codes from here on are known by their hexadecimal form
LONGEST_NAME = 200  # characters that are shown of a name in a listing


class Listing(dict[str, Any]):
    """A dict that prints as a heading, and a line of text for each name."""

    def __init__(self, values: Mapping[str, Any], heading: str, texts: Mapping[str, str]) -> None:
        super().__init__(values)
        self._heading = heading
        self._texts = texts

    def __str__(self) -> str:
        return f"{printable(self._heading)}\n{aligned(self._texts)}"


def aligned(texts: Mapping[str, str]) -> str:
    """Lay out names and their texts as two columns, one pair to a line, safe for a terminal."""
    rows = [(printable(name, LONGEST_NAME), printable(text)) for name, text in texts.items()]
    width = max((len(name) for name, _ in rows), default=0)
    return "\n".join(f"{name:<{width}}  {text}" for name, text in rows)


def duration(seconds: float) -> str:
    """Put a time into words, in the largest unit of which it has at least two, such as "90 min"."""
    for unit, unit_seconds in (("days", 86_400), ("h", 3_600), ("min", 60)):
        if seconds >= 2 * unit_seconds:
            return f"{seconds / unit_seconds:,.0f} {unit}"
    return f"{seconds:.0f} s" if seconds >= 10 else f"{seconds:.1f} s"


def percent(share: float) -> str:
    """Return a share as a percentage of two significant digits, such as "120%" or "0.03%"."""
    rounded = float(f"{100 * share:.2g}")
    return f"{rounded:g}%"


def with_unit(value: str, unit: str) -> str:
    """Return the text of a value with its unit, if it has one, such as "3.5 kg"."""
    return f"{value} {unit}" if unit else value


def axis_title(name: str, unit: str) -> str:
    """Return the title of an axis with its unit, if it has one, such as "mass (kg)"."""
    return f"{name} ({unit})" if unit else name


def unused(name: str, taken: Container[str]) -> str:
    """Return the name with as many underscores appended as keep it out of `taken`."""
    while name in taken:
        name += "_"
    return name


def process_ending(code: int) -> str:
    """Say how a process ended, from its exit code, which is negative for a signal."""
    if code >= WINDOWS_FAULTS:
        return f"exited with code 0x{code:X}"
    if code >= 0:
        return f"exited with code {code}"
    return f"was killed by signal {-code} ({signal.strsignal(-code)})"
