"""Unordered choices. Inside, a label is its place in the list; users only ever see the label."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from difflib import get_close_matches
from typing import Any

import numpy as np

Label = str | float | bool
# As a store keeps them: each label with the names and values of its properties.
Options = tuple[tuple[Label, tuple[tuple[str, Label], ...]], ...]
MOST_LISTED = 12  # labels in a message


@dataclass(frozen=True)
class Choice:
    name: str
    options: Options

    @property
    def labels(self) -> list[Label]:
        return [label for label, _ in self.options]

    @property
    def properties(self) -> dict[str, list[Label]]:
        """Each one's values, in the order of the labels."""
        each = [dict(properties) for _, properties in self.options]
        return {name: [own[name] for own in each] for name in each[0]}

    def stated(self) -> dict[str, Any]:
        """As `Problem` takes it, but for labels that are no text and have properties."""
        listed = {str(label): dict(properties) for label, properties in self.options}
        return {"choices": listed if self.properties else self.labels}


def place_of(given: Any, labels: Sequence[Label], what: str) -> int:
    """Also of a label as a spreadsheet writes it. Raises `ValueError` with the nearest match."""
    given = given.item() if isinstance(given, np.generic) else given
    texts = [str(label).strip() for label in labels]
    for text in (str(given).strip(), str(given).strip().removeprefix("'")):
        if text in texts:
            return texts.index(text)
    with suppress(TypeError, ValueError):
        number = float({"true": 1, "false": 0}.get(str(given).lower(), given))
        for i, label in enumerate(labels):
            with suppress(ValueError):  # a label such as "6061" is read as a number
                if float({"true": 1, "false": 0}.get(texts[i].lower(), label)) == number:
                    return i
    lowered = [text.lower() for text in texts]
    close = get_close_matches(str(given).lower()[:200], lowered, n=1)
    remedy = f"Choose from: {', '.join(texts[:MOST_LISTED])}"
    remedy = f"Did you mean {texts[lowered.index(close[0])]!r}?" if close else f"{remedy}."
    raise ValueError(f"{given!r:.60} is no {what}. {remedy}")
