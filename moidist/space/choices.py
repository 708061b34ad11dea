"""Unordered choices. Inside, a label is its place in the list; users only ever see the label."""

from collections.abc import Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from typing import Any

import numpy as np

Label = str | float | bool
# As a store keeps them: each label with the names and values of its properties.
Options = tuple[tuple[Label, tuple[tuple[str, Label], ...]], ...]
MOST_LISTED = 12  # labels in a message
LONGEST_COMPARED = 200  # characters, as looking for a close match takes quadratic time


@dataclass(frozen=True)
class Choice:
    """A variable that takes one of several labels, each of which may have properties."""

    name: str
    options: Options

    @property
    def labels(self) -> list[Label]:
        """The labels, in the order in which they were stated."""
        return [label for label, _ in self.options]

    @property
    def properties(self) -> dict[str, list[Label]]:
        """The values of each property, in the order of the labels."""
        by_label = [dict(properties) for _, properties in self.options]
        return {name: [own[name] for own in by_label] for name in by_label[0]}

    def stated(self) -> dict[str, Any]:
        """Return the choice as `Problem` takes it. Labels that have properties become text."""
        if not self.properties:
            return {"choices": self.labels}
        return {"choices": {str(label): dict(properties) for label, properties in self.options}}


def place_of(given: Any, labels: Sequence[Label], what: str) -> int:
    """Return the place of a label among `labels`, also if a spreadsheet has rewritten it.

    Raises:
        ValueError: if it is no label. The message names the choice, `what`, and the nearest match.
    """
    if isinstance(given, np.generic):
        given = given.item()
    texts = [str(label).strip() for label in labels]
    written = str(given).strip()
    for text in (written, written.removeprefix("'")):  # the mark that keeps a cell as text
        if text in texts:
            return texts.index(text)

    number = _as_number(given)  # a label such as "6061" is read as a number
    if number is not None:
        for place, label in enumerate(labels):
            if _as_number(label) == number:
                return place

    lowered = [text.lower() for text in texts]
    close = get_close_matches(str(given).lower()[:LONGEST_COMPARED], lowered, n=1)
    if close:
        remedy = f"Did you mean {texts[lowered.index(close[0])]!r}?"
    else:
        remedy = f"Choose from: {', '.join(texts[:MOST_LISTED])}."
    raise ValueError(f"{given!r:.60} is no {what}. {remedy}")


def _as_number(label: Any) -> float | None:
    """Return the number that a spreadsheet takes a label for, or None. True is 1, and false is 0."""
    truth_values = {"true": 1, "false": 0}
    try:
        return float(truth_values.get(str(label).strip().lower(), label))
    except (TypeError, ValueError):
        return None
