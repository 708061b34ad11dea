"""Checks of single arguments, shared by everything that takes them."""

import os
import sys
from collections.abc import Mapping
from numbers import Integral, Real
from typing import Any

import numpy as np

from moidist.errors import InputError
from moidist.space.columns import Array

DEEPEST = 20  # lists within lists; no setting needs more than a few
LONGEST_PATH, LONGEST_NAME = 4_000, 255  # bytes that file systems take
# Each of these takes a process, a thread or a row of memory.
MOST = dict.fromkeys(("workers", "max_workers", "cores", "threads", "batch_size", "lag"), 10**6)


def sane(name: str, value: Any, depth: int = 0) -> Any:
    """Refuse what would break the checks that follow, or the messages that quote it."""
    if depth > DEEPEST:
        raise InputError(f"{name} is nested too deeply. Remove the surplus brackets.")
    if isinstance(value, int) and abs(value) > sys.float_info.max:
        raise InputError(f"{name} has a number of over 300 digits. Give a smaller one.")
    if isinstance(value, str) and "\0" in value:
        raise InputError(f"{name} has a null character. Remove it.")
    if isinstance(value, Mapping | list | tuple):
        for item in [*value, *value.values()] if isinstance(value, Mapping) else value:
            sane(name, item, depth + 1)
    return value


def flag(name: str, value: Any) -> bool:
    if not isinstance(sane(name, value), bool | np.bool_):
        raise InputError(f"{name} must be true or false, not {value!r}.")
    return bool(value)


def whole(name: str, value: Any, least: int = 0) -> int:
    exact = isinstance(sane(name, value), Integral) or (
        isinstance(value, float) and value.is_integer()
    )
    if isinstance(value, bool) or not exact or value < least:
        raise InputError(f"{name} must be a whole number, {least} or more, not {value!r}.")
    if value > MOST.get(name, value):
        raise InputError(f"{name} must be at most {MOST[name]:,}, not {value!r}.")
    return int(value)


def positive(name: str, value: Any) -> int:
    return whole(name, value, least=1)


def path(name: str, value: Any) -> str:
    if not isinstance(sane(name, value), str | os.PathLike) or not os.fspath(value):
        raise InputError(f"{name} must be a path or a URL, not {value!r}.")
    whole_path = os.fsencode(value)
    if len(whole_path) > LONGEST_PATH or max(map(len, whole_path.split(b"/"))) > LONGEST_NAME:
        raise InputError(f"{name} is too long for a path. Shorten {value!r}.")
    return str(os.fspath(value))


def seconds(name: str, value: Any) -> float:
    if (
        isinstance(sane(name, value), bool)
        or not isinstance(value, Real)
        or not 0 < float(value) < np.inf
    ):
        raise InputError(f"{name} must be a positive number of seconds, not {value!r}.")
    return float(value)


def amounts(name: str, value: Any) -> Array:
    """One number or a list of them, none negative."""
    sane(name, value)
    try:
        numbers = np.asarray(value)
    except ValueError:
        numbers = np.array(None)
    if numbers.dtype.kind not in "iuf" or numbers.ndim > 1 or not numbers.size:
        raise InputError(f"{name} must be a number or a list of numbers, not {value!r}.")
    if not (np.isfinite(numbers) & (numbers >= 0)).all():
        raise InputError(f"{name} must be finite and not negative, but is {value!r}.")
    return numbers.astype(float)


def amount(name: str, value: Any) -> float:
    if (number := amounts(name, value)).ndim:
        raise InputError(f"{name} must be one number, not {value!r}.")
    return float(number)


def names(what: str, value: Any) -> tuple[str, ...]:
    listed = isinstance(sane(what, value), list | tuple | np.ndarray)
    if not listed or not all(isinstance(name, str) and name.strip() for name in value):
        raise InputError(f"{what} must be a list of non-empty strings, not {value!r}.")
    if len(set(value)) < len(value):
        raise InputError(f"{what} must differ from one another: {list(value)!r}.")
    return tuple(map(str, value))
