"""Errors that a user can mend. Each message names the cause and the remedy."""

import re
from collections.abc import Iterable, Mapping
from difflib import get_close_matches
from importlib import import_module
from typing import Any

# A terminal's sequences for colours and the cursor, for titles and links, and for character sets.
ESCAPE_CODE = re.compile(r"\x1b(?:\[[0-?]*[ -/]*[@-~]|\][^\x07\x1b\n]*(?:\x07|\x1b\\)|\([A-Z])")
# Control characters but tab and newline, marks that turn the direction of writing, and surrogates.
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")


def printable(text: str, most: int = 1_500) -> str:
    """Return the text without what could upset a terminal, and cut to about `most` characters.

    It is the middle that is cut out, as a message ends with its remedy.
    """
    text = ESCAPE_CODE.sub("", text)
    text = _CONTROL.sub(" ", text)
    if len(text) <= most:
        return text
    return f"{text[: most // 2]} ... {text[-most // 2 :]}"


class _Printable(Exception):
    """An exception whose message is made safe to print, as it may quote users and programs."""

    _most = 10_000  # characters: room for a model's traceback
    afterword = ""  # a last line on what became of the work so far

    def __str__(self) -> str:
        message = printable(super().__str__(), self._most)
        return f"{message}\n{self.afterword}".rstrip("\n")


class MoidistError(_Printable):
    """Base of every error that a user can mend."""


class InputError(MoidistError, ValueError):
    """An argument, a study file or the shape of a model's answer is wrong."""

    _most = 1_500


class FormulaError(InputError):
    """A formula cannot be worked out from an answer of the model."""


class ShapeError(FormulaError):
    """A formula does not fit the model's outputs, at whatever point."""


class ModelError(MoidistError):
    """The model cannot be evaluated at all."""


class CannotStart(ModelError):
    """A program is missing. That is no failure of the point, so it stops the run."""


class StoreError(MoidistError):
    """A store cannot be read or written."""


class RefusedStoreError(StoreError, InputError):
    """The place given as `store` is not one that this run may use. It was left untouched."""


class BusyStoreError(RefusedStoreError):
    """Another run is writing to the store."""


class OtherStudyError(RefusedStoreError):
    """The store is of other settings, but `reuse` can take its evaluations into a new one."""

    def __init__(self, reason: str, store: str = "", new_store: str = "") -> None:
        super().__init__(reason, store, new_store)
        self.reason = reason
        self.store = store
        self.new_store = new_store

    def with_remedy(self, remedy: str) -> str:
        """Return the message, ending in `remedy`: the call or command that reuses the store."""
        return (
            f"{printable(self.reason)}\nTo keep its evaluations, go on in a new store:\n  {remedy}"
        )

    def __str__(self) -> str:
        return self.with_remedy(f"solve(..., store={self.new_store!r}, reuse={self.store!r})")


class ClusterError(MoidistError):
    """The cluster cannot be reached, or cannot run this study."""


class NoValue(_Printable, RuntimeError):
    """The model has given up at one point. `outputs` are those that it named nonetheless."""

    def __init__(self, message: str, outputs: Mapping[str, Any] | None = None) -> None:
        super().__init__(message)
        self.outputs = outputs or {}


class MoidistWarning(_Printable, UserWarning):
    """The run goes on, but the user should know something."""


def optional_module(name: str) -> Any:
    """Import and return a module that moidist does not require, or say how to install it."""
    try:
        return import_module(name)
    except ImportError:
        package = name.partition(".")[0].replace("_", "-")
        raise MoidistError(
            f"This needs {package}. Install it with: pip install {package}"
        ) from None


def suggestion(word: object, known: Iterable[str], otherwise: str = "") -> str:
    """Return a sentence that leads from a misspelt word to the most similar `known` one.

    If none is similar, the sentence is `otherwise`, or by default a list of them all.
    """
    known = list(known)
    similar = get_close_matches(str(word).lower(), known, n=1)
    if similar:
        return f"Did you mean {similar[0]!r}?"
    return otherwise or f"Choose from: {', '.join(known)}."
