"""Real numbers from whatever holds them: lists, masked arrays, tensors or sparse matrices."""

from collections.abc import Iterator, Mapping, Set, ValuesView
from typing import Any

import numpy as np

from moidist.space.columns import Array

PLAIN_TYPES = (float, int, np.float64)
REMEDY_FOR_BOOLEANS = "For a <= b, return a - b."


class NotNumbers(Exception):
    """What a function returned is not real numbers. The message is the remedy."""


class Missing(NotNumbers):
    """None or a masked value stands for a number, as when a solver gives up."""


def as_numbers(raw: Any) -> Array:
    """Return what a user's function returned as a new array of floats, of the same shape.

    Raises:
        Missing: if an entry is None, masked or too large for a float.
        NotNumbers: if it is anything else but real numbers in a regular array.
    """
    # Plain arrays and flat lists are the common cases, and take a short way.
    if type(raw) is np.ndarray and raw.dtype.kind in "fiu":
        return raw.astype(float)
    if raw is None:
        raise NotNumbers("Does it end with `return`?")
    try:
        if type(raw) in (tuple, list) and all(type(item) in PLAIN_TYPES for item in raw):
            return np.array(raw, float)
        return _converted(raw)
    except OverflowError:
        raise Missing("") from None
    except (TypeError, ValueError):
        raise NotNumbers("Return a list of floats, or a NumPy array.") from None


def _converted(raw: Any) -> Array:
    """Convert a number, or any nested container of numbers, to an array of floats.

    Raises `NotNumbers` where there is a particular remedy, and otherwise `TypeError` or `ValueError`.
    """
    if raw is None or np.ma.is_masked(raw):
        raise Missing("")
    if isinstance(raw, Mapping):
        raise NotNumbers(
            "Say in objective_names which are the objectives, or return just its values, as a list."
        )
    if isinstance(raw, str | bytes | Set):
        raise TypeError
    if isinstance(raw, list | tuple | Iterator | ValuesView):
        return _stacked(list(raw))
    if hasattr(raw, "toarray"):  # a sparse matrix
        raw = raw.toarray()
    elif hasattr(raw, "detach"):  # a tensor may carry a gradient, or lie on a GPU
        raw = raw.tolist()

    array = np.asarray(raw)
    kind = array.dtype.kind
    if kind == "b":
        raise NotNumbers(REMEDY_FOR_BOOLEANS)
    if kind == "c" and array.imag.any():
        raise NotNumbers("Take their real part or their absolute value.")
    if kind == "O" and array.ndim:
        return _stacked(list(array))
    if kind == "O":
        return np.array(_object_as_float(array.item()))
    if kind in "USMm":  # text, bytes, dates and durations
        raise TypeError
    return array.real.astype(float)


def _object_as_float(item: Any) -> float:
    """Convert a single number of a type that NumPy does not know, such as a Fraction or a Decimal."""
    if item is None:
        raise Missing("")
    if isinstance(item, str | bytes):
        raise TypeError
    return float(item)


def _stacked(items: list[Any]) -> Array:
    """Convert each item to floats, and stack them along a new first axis.

    The items' shapes may differ by axes of length one. A truth value beside numbers counts as 0 or 1.
    Truth values alone are refused, as they are most likely a constraint written as a comparison.
    """
    if items and all(isinstance(item, bool | np.bool_) for item in items):
        raise NotNumbers(REMEDY_FOR_BOOLEANS)
    arrays = []
    for item in items:
        is_truth_value = isinstance(item, bool | np.bool_)
        arrays.append(_converted(float(item) if is_truth_value else item))
    if len({array.shape for array in arrays}) > 1:
        arrays = [array.squeeze() for array in arrays]
    return np.array(arrays, float)
