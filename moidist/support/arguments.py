"""Checks of single arguments, shared by everything that takes them.

Each takes the argument's name, for its message, and the value. It returns the value in a plain
type, or raises `InputError`.
"""

import os
import re
import sys
from collections.abc import Mapping
from numbers import Integral, Real
from typing import Any

import numpy as np

from moidist.errors import InputError
from moidist.space.columns import Array

DEEPEST = 20  # lists within lists; no setting needs more than a few
LONGEST_PATH = 4_000  # bytes that file systems take for a whole path
LONGEST_NAME = 255  # and for each part of it
# The largest values of the arguments that count processes, threads or rows of memory.
MOST = dict.fromkeys(("workers", "max_workers", "cores", "threads", "batch_size", "lag"), 10**6)


def sane(name: str, value: Any, depth: int = 0) -> Any:
    """Return the value, unless it would break the checks that follow or the messages that quote it.

    That is so if it is nested too deeply, or holds a null character or an integer beyond all floats.
    """
    if depth > DEEPEST:
        raise InputError(f"{name} is nested too deeply. Remove the surplus brackets.")
    if isinstance(value, int) and abs(value) > sys.float_info.max:
        raise InputError(f"{name} has a number of over 300 digits. Give a smaller one.")
    if isinstance(value, str) and "\0" in value:
        raise InputError(f"{name} has a null character. Remove it.")
    if isinstance(value, Mapping):
        for item in [*value.keys(), *value.values()]:
            sane(name, item, depth + 1)
    elif isinstance(value, list | tuple):
        for item in value:
            sane(name, item, depth + 1)
    return value


def flag(name: str, value: Any) -> bool:
    """Check that an argument is True or False, and not merely truthy, and return it."""
    sane(name, value)
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be true or false, not {value!r}.")
    return bool(value)


def whole(name: str, value: Any, least: int = 0) -> int:
    """Check that an argument is a whole number from `least` on, such as 3 or 3.0, and return it.

    The arguments that are named in `MOST` also have a largest value.
    """
    sane(name, value)
    is_whole = isinstance(value, Integral) or (isinstance(value, float) and value.is_integer())
    if isinstance(value, bool) or not is_whole or value < least:
        raise InputError(f"{name} must be a whole number, {least} or more, not {value!r}.")
    if name in MOST and value > MOST[name]:
        raise InputError(f"{name} must be at most {MOST[name]:,}, not {value!r}.")
    return int(value)


def positive(name: str, value: Any) -> int:
    """Check that an argument is a whole number of 1 or more, and return it."""
    return whole(name, value, least=1)


def path(name: str, value: Any) -> str:
    """Check that an argument is a path or URL that a file system can take, and return it as text."""
    sane(name, value)
    if not isinstance(value, str | os.PathLike) or not os.fspath(value):
        raise InputError(f"{name} must be a path or a URL, not {value!r}.")
    encoded = os.fsencode(value)
    longest_part = max(len(part) for part in re.split(rb"[/\\]", encoded))
    if len(encoded) > LONGEST_PATH or longest_part > LONGEST_NAME:
        raise InputError(f"{name} is too long for a path. Shorten {value!r}.")
    return str(os.fspath(value))


def seconds(name: str, value: Any) -> float:
    """Check that an argument is a positive, finite number of seconds, and return it."""
    sane(name, value)
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    if not (is_number and 0 < float(value) < np.inf):
        raise InputError(f"{name} must be a positive number of seconds, not {value!r}.")
    return float(value)


def amounts(name: str, value: Any) -> Array:
    """Check that an argument is one number or a list of them, all finite and none negative.

    Returns an array of floats, which has no axis for one number.
    """
    sane(name, value)
    try:
        numbers = np.asarray(value)
    except ValueError:  # ragged lists
        numbers = None
    if numbers is None or numbers.dtype.kind not in "iuf" or numbers.ndim > 1 or not numbers.size:
        raise InputError(f"{name} must be a number or a list of numbers, not {value!r}.")
    if not (np.isfinite(numbers) & (numbers >= 0)).all():
        raise InputError(f"{name} must be finite and not negative, but is {value!r}.")
    return numbers.astype(float)


def amount(name: str, value: Any) -> float:
    """Check that an argument is one finite number that is not negative, and return it."""
    number = amounts(name, value)
    if number.ndim:
        raise InputError(f"{name} must be one number, not {value!r}.")
    return float(number)


def names(what: str, value: Any) -> tuple[str, ...]:
    """Check that an argument, which messages call `what`, lists distinct names, and return them."""
    sane(what, value)
    is_list = isinstance(value, list | tuple | np.ndarray)
    if not is_list or not all(isinstance(name, str) and name.strip() for name in value):
        raise InputError(f"{what} must be a list of non-empty strings, not {value!r}.")
    if len(set(value)) < len(value):
        raise InputError(f"{what} must differ from one another: {list(value)!r}.")
    return tuple(map(str, value))


def share(name: str, value: Any) -> float:
    """Return a number from 0 up to, but not including, 1."""
    number = amount(name, value)
    if number >= 1:
        raise InputError(f"{name} must be a share below 1, such as 0.02 for 2%; not {value!r}.")
    return number
