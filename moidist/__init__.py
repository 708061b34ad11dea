"""Boxes that cover the whole Pareto set of an expensive, inexact model."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .errors import ClusterError, InputError, ModelError, MoidistError, MoidistWarning, StoreError
from .support.status import Status

__version__ = "0.3.0"

if TYPE_CHECKING:
    from .asking import Study
    from .clusters.settings import Cluster
    from .models.evaluation import Evaluation
    from .models.factory import Factory
    from .models.programs.command import Command
    from .models.pymor import PymorSurrogate
    from .problem import Problem
    from .result import Result, load
    from .solving import solve
    from .uncertain import scenarios

__all__ = [
    "Cluster",
    "ClusterError",
    "Command",
    "Evaluation",
    "Factory",
    "InputError",
    "ModelError",
    "MoidistError",
    "MoidistWarning",
    "Problem",
    "PymorSurrogate",
    "Result",
    "Status",
    "StoreError",
    "Study",
    "load",
    "scenarios",
    "solve",
]

# Imported on first use, so that the command line and evaluation processes start quickly.
_HOMES = {
    "Cluster": "clusters.settings",
    "Command": "models.programs.command",
    "Evaluation": "models.evaluation",
    "Factory": "models.factory",
    "Problem": "problem",
    "PymorSurrogate": "models.pymor",
    "Result": "result",
    "Study": "asking",
    "load": "result",
    "scenarios": "uncertain",
    "solve": "solving",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'moidist' has no attribute {name!r}")
    return getattr(import_module(f".{_HOMES[name]}", __name__), name)


def __dir__() -> list[str]:
    return __all__
