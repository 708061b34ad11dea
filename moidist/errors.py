"""Errors that a user can mend. Each message names the cause and the remedy."""

import re
from collections.abc import Iterable, Mapping
from difflib import get_close_matches
from importlib import import_module
from typing import Any

ESCAPE_CODE = re.compile(r"\x1b(?:\[[0-?]*[ -/]*[@-~]|\][^\x07\x1b\n]*(?:\x07|\x1b\\)|\([A-Z])")
# With those that turn the direction of writing, and halves of characters that cannot be printed.
_CONTROL = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")


def printable(text: str, most: int = 1_500) -> str:
    """Safe for a terminal, and short. The middle goes, as a message ends with its remedy."""
    text = _CONTROL.sub(" ", ESCAPE_CODE.sub("", text))
    return text if len(text) <= most else f"{text[: most // 2]} ... {text[-most // 2 :]}"


class _Printable(Exception):
    """Messages quote what users, models and programs wrote."""

    _most = 10_000  # characters: room for a model's traceback
    afterword = ""  # what became of the work so far

    def __str__(self) -> str:
        return f"{printable(super().__str__(), self._most)}\n{self.afterword}".rstrip("\n")


class MoidistError(_Printable):
    """Base of every error that a user can mend."""


class InputError(MoidistError, ValueError):
    """An argument, a study file or the shape of a model's answer is wrong."""

    _most = 1_500


class ShapeError(InputError):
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
        self.reason, self.store, self.new_store = reason, store, new_store

    def with_remedy(self, remedy: str) -> str:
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
    try:
        return import_module(name)
    except ImportError:
        package = name.partition(".")[0].replace("_", "-")
        raise MoidistError(
            f"This needs {package}. Install it with: pip install {package}"
        ) from None


def suggestion(word: object, known: Iterable[str], otherwise: str = "") -> str:
    """A sentence that leads from a misspelt word to the right one."""
    known = list(known)
    close = get_close_matches(str(word).lower(), known, n=1)
    if close:
        return f"Did you mean {close[0]!r}?"
    return otherwise or f"Choose from: {', '.join(known)}."
