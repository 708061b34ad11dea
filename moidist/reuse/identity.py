"""The id that goes out with a pending point, and by which its answer is recognised."""

import base64
import hashlib
import json
from collections.abc import Mapping
from typing import Any

ID_BYTES = 5  # of the hash: among the 2,000 points of a study, two collide once in 500,000 studies


class Point(dict[str, Any]):
    """The values of the variables by name, and the fidelity if the problem has several."""

    @property
    def id(self) -> str:
        """The text to tell as `point_id`, if the values may come back rounded or not at all."""
        return self._id

    def __init__(self, values: Mapping[str, Any]) -> None:
        super().__init__(values)
        self._id = point_id(values)


def point_id(values: Mapping[str, Any]) -> str:
    """Derive an id from the point itself, so that it holds in any store and after any damage.

    It begins with a letter, lest a spreadsheet take it for a number or a date.
    """
    digest = hashlib.sha256(json.dumps(dict(values), sort_keys=True).encode()).digest()
    return "p" + base64.b32encode(digest[:ID_BYTES]).decode().lower()
