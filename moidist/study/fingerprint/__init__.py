"""Noticing that a model was edited, without calling it.

The fingerprint follows the user's functions to all the code and data that they can reach, and to
the files that those name, and hashes each part by name. Comments, layout and the code of installed
packages do not count. Neither does *state*: whatever changes while the model runs, such as a
counter, a cache or a log.

Stores hold fingerprints, so a part's name and hash belong to the store's format. A part that only
one of two fingerprints has is no edit. That lets new kinds of part be added, and lets the store's
upgrade drop a part that is now hashed differently. The spot check covers what is thus not compared.
"""

import re
import sys
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

from .walk import CODE, Walk

# A part that says which kinds of part were looked for. Raise it in a release that adds a kind.
EDITION = "(edition 3)"
# The parts that are read from source files. If one changes during a run, the user has edited it.
SOURCE_FILE = re.compile(r"^the module |\.the source ")
# Python writes special methods for dataclasses and named tuples, each version in its own way. So
# only their code and the data that they use count, and not what kind of object they are.
SPECIAL_METHOD = re.compile(r"\.(__\w+__|_replace)$")
# The parts that are comparable only within one version of Python.
BYTECODE = re.compile(r"\(\)$|\.__init__\.defaults")


@dataclass
class Fingerprint:
    """A hash for each part of a model, by the part's name, and the Python that computed them."""

    python: str
    parts: dict[str, str]

    @classmethod
    def of(cls, functions: Mapping[str, Any], like: "Fingerprint | None" = None) -> Self:
        """The fingerprint of these functions. With `like`, costly parts that it lacks are skipped."""
        walk = Walk(like.parts if like else None)
        walk.note(EDITION, b"")
        for name, function in functions.items():
            walk.note(f"{name} (its kind)", type(function).__name__.encode())
            walk.visit(name, function, 0)
        return cls(sys.implementation.cache_tag, walk.finished())

    @property
    def has_model(self) -> bool:
        return "objectives" in self.parts

    def without_state(self, later: "Fingerprint") -> "Fingerprint":
        """This fingerprint without what has changed since in the same process, which is state."""
        changed = {name for name, digest in self.parts.items() if later.parts.get(name) != digest}
        changed = {name for name in changed if not SOURCE_FILE.search(name)}
        # A list that has grown is a log, so its items go too. A dict may well hold settings.
        list_items = tuple(f"{name}[{start}" for name in changed for start in "0123456789.")
        kept = {
            name: digest
            for name, digest in self.parts.items()
            if name not in changed and not name.startswith(list_items)
        }
        return Fingerprint(self.python, kept)

    def without_state_of(self, stored: "Fingerprint") -> "Fingerprint":
        """This fingerprint without the parts that a stored one has left out as state.

        An earlier edition also lacks parts that it never looked for. Then all parts are kept, and
        the run finds out anew which of them are state.
        """
        if EDITION not in stored.parts:
            return self
        kept = {name: digest for name, digest in self.parts.items() if name in stored.parts}
        return Fingerprint(self.python, kept)

    def is_same(self, name: str, stored: "Fingerprint", stored_name: str) -> bool:
        """Whether the function `name` is the one that was stored as `stored_name`."""
        renamed = {
            stored_name + part.removeprefix(name): digest
            for part, digest in self.parts.items()
            if part.startswith(name)
        }
        return not Fingerprint(self.python, renamed).edits(stored)

    def edits(self, stored: "Fingerprint") -> list[str]:
        """The names of the parts that differ from a stored fingerprint's."""
        return [name.removesuffix(CODE) for name in stored.parts if self._is_edited(name, stored)]

    def _is_edited(self, name: str, stored: "Fingerprint") -> bool:
        """Whether a stored part can be compared with this fingerprint's, and differs from it."""
        if name not in self.parts or SPECIAL_METHOD.search(name):
            return False
        if self.python != stored.python and BYTECODE.search(name):
            return False
        return stored.parts[name] != self.parts[name]
