"""Quantities in words, and names."""

import signal
from collections.abc import Container, Mapping
from typing import Any

from moidist.errors import printable


class Listing(dict[str, Any]):
    """A dict that prints as a heading, and a line of text for each name."""

    def __init__(self, values: Mapping[str, Any], heading: str, texts: Mapping[str, str]) -> None:
        super().__init__(values)
        self._heading, self._texts = heading, texts

    def __str__(self) -> str:
        return f"{printable(self._heading)}\n{aligned(self._texts)}"


def aligned(texts: Mapping[str, str]) -> str:
    rows = [(printable(name, 200), printable(text)) for name, text in texts.items()]
    width = max((len(name) for name, _ in rows), default=0)
    return "\n".join(f"{name:<{width}}  {text}" for name, text in rows)


def duration(seconds: float) -> str:
    for unit, length in (("days", 86_400), ("h", 3_600), ("min", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:,.0f} {unit}"
    return f"{seconds:.0f} s" if seconds >= 10 else f"{seconds:.1f} s"


def unused(name: str, taken: Container[str]) -> str:
    """A user's name may be one of ours."""
    while name in taken:
        name += "_"
    return name


def process_ending(code: int) -> str:
    if code >= 0:
        return f"exited with code {code}"
    return f"was killed by signal {-code} ({signal.strsignal(-code)})"
