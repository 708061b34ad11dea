"""Boxes that cover the whole Pareto set of an expensive, inexact model."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.1.0"

if TYPE_CHECKING:
    from .errors import InputError, ModelError, MoidistError, MoidistWarning, StoreError
    from .problem import Evaluation, Problem
    from .result import Result, Status, load
    from .solving import solve

__all__ = [
    "Evaluation",
    "InputError",
    "ModelError",
    "MoidistError",
    "MoidistWarning",
    "Problem",
    "Result",
    "Status",
    "StoreError",
    "load",
    "solve",
]

# Imported on first use, so that the command line and evaluation processes start quickly.
_HOMES = {
    "errors": ("InputError", "ModelError", "MoidistError", "MoidistWarning", "StoreError"),
    "problem": ("Evaluation", "Problem"),
    "result": ("Result", "Status", "load"),
    "solving": ("solve",),
}


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f".{module}", __name__), name)
    raise AttributeError(f"module 'moidist' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
