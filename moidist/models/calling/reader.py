"""What the user's functions return, as arrays. A shape is taken if it can mean only one thing."""

import json
import os
from collections import Counter
from contextlib import suppress
from math import prod
from typing import Any

import numpy as np

from moidist.errors import InputError, NoValue
from moidist.models.model import Model
from moidist.space.columns import Array

from .numbers import Missing, NotNumbers, as_numbers

STEEPEST = 1e100  # stands for a vertical tangent, such as the square root's at 0


class FullerAnswer(InputError):
    """It has more values or constraints than the first answer."""


class Reader:
    """Turns what the functions return at x into arrays with a leading m."""

    def __init__(self, model: Model, x: Array, lenient: bool) -> None:
        """`lenient`: the model has answered well before, so an oddity is no mistake of form."""
        self.model, self.x, self.lenient = model, x, lenient
        self.by_name = False
        self.faults: dict[int, str] = {}  # why rows of a vectorized answer were read as NaN
        self.lead = (len(x),) if model.vectorized else ()

    def run(self, function: Any, **keywords: str) -> Any:
        # A copy, so that a function that writes to x cannot move the point.
        x = self.x.copy() if self.lead else self.x[0].copy()
        return function(self.model.domain.labelled(x), **keywords)

    def numbers(self, name: str, raw: Any, each: tuple[int, ...] = ()) -> Array:
        """`each` is the shape that one point's should have, if that is known."""
        try:
            return as_numbers(raw)
        except NotNumbers as fault:
            if self.lead and (rows := self._row_by_row(name, raw, each)) is not None:
                return rows
            raise _refusal(name, raw, fault) from None

    def _row_by_row(self, name: str, raw: Any, each: tuple[int, ...]) -> Array | None:
        """With NaN in the rows that are unusable; None if the fault is not one of some rows."""
        raw = raw.tolist() if hasattr(raw, "tolist") else raw
        if not isinstance(raw, list | tuple) or len(raw) != len(self.x):
            return None
        rows: dict[int, Array] = {}
        for i, row in enumerate(raw):
            try:
                rows[i] = as_numbers([row])[0]
            except NotNumbers as fault:
                self.faults.setdefault(i, str(_refusal(name, row, fault)))
        shapes = Counter(row.shape for row in rows.values() if not each or row.size == prod(each))
        if not shapes:
            return np.full((len(raw), *each), np.nan) if self.lenient and each else None
        array = np.full((len(raw), *shapes.most_common(1)[0][0]), np.nan)
        for i, row in rows.items():
            if row.size == array[i].size:
                array[i] = row.reshape(array[i].shape)
            else:
                self.faults.setdefault(i, f"{name} returned {row.size} values, not {array[i].size}")
        return array

    def row(self, name: str, raw: Any, count: int | None = None) -> Array:
        """(m, count). Axes of length one are left out or added as needed."""
        array = self.numbers(name, raw, (count,) if count else ())
        size = prod(array.shape[len(self.lead) :])
        if not self._fits(array, (count or size,)):
            fuller = count is not None and size > count
            raise self.misshapen(name, array.shape, (count or "k",), fuller)
        return array.reshape(len(self.x), size)

    def jacobian(self, raw: Any, k: int) -> Array:
        n = self.x.shape[1]
        array = self.numbers("jacobian", raw, (k, n))
        if not self._fits(array, (k, n)):
            raise self.misshapen("jacobian", array.shape, (k, n))
        array = array.reshape(len(self.x), k, n)
        if self.model.domain.n < n:
            array = array[..., self.model.domain.free]
        for j in self.model.domain.discrete:  # there may be no such derivative
            array[..., j] = np.nan_to_num(array[..., j])
        return np.maximum(np.minimum(array, STEEPEST), -STEEPEST)

    def _fits(self, array: Array, each: tuple[int, ...]) -> bool:
        lead, own = array.shape[: len(self.lead)], array.shape[len(self.lead) :]
        return lead == self.lead and (
            own == each or [size for size in own if size != 1] == [s for s in each if s != 1]
        )

    def bound(self, name: str, raw: Any, k: int) -> Array:
        bound = np.empty((len(self.x), k))
        if raw is None:
            raw = self.run(getattr(self.model, name))
        array = self.numbers(name, raw)
        if array.shape == (k,) and self.lead == (k,) and k > 1:
            array = self._per_point_or_objective(name, array)
        elif array.shape == self.lead:
            array = array[..., None]
        elif self._fits(array, (k,)) or self._fits(array, ()):
            array = array.reshape(len(self.x), -1)
        elif array.shape not in ((), (1,), (k,), (1, k)):
            raise self.misshapen(name, array.shape, (k,))
        bound[:] = array
        if self.model.is_surrogate:  # which may well know nothing yet
            np.minimum(bound, STEEPEST, out=bound)
        for i in np.flatnonzero((bound < 0).any(axis=1)).tolist():
            where = self.model.domain.describe(self.x[i])
            self.faults[i] = f"{name} is negative at {where}. It bounds the size of an error."
            if not self.lenient:
                raise InputError(self.faults[i])
            bound[i] = np.nan
        return bound

    @staticmethod
    def _per_point_or_objective(name: str, array: Array) -> Array:
        if (array != array[0]).any():
            raise InputError(
                f"{name} has shape {array.shape}, which could be one bound per point or one per "
                "objective. With vectorized=True, return an (m, k) array."
            )
        return array

    def constraint(self, i: int) -> Array:
        """(m, count) the values of one of the problem's constraint functions."""
        return self.row("constraints", self.run(self.model.constraints[i].function))

    @staticmethod
    def mapping(extras: Any) -> dict[Any, Any]:
        try:
            return {} if extras is None else dict(extras)
        except (TypeError, ValueError) as error:
            raise InputError(f"extras must be a dict that JSON can hold: {error}") from None

    def extras(self, raw: Any) -> list[dict[str, Any]] | None:
        if raw is None:
            return None
        try:
            plain = json.loads(json.dumps(dict(raw), default=self._plain))
            if not self.lead:
                return [plain]
            return [{name: plain[name][i] for name in plain} for i in range(len(self.x))]
        except (TypeError, ValueError, LookupError) as error:
            each = ", with one entry per point" if self.lead else ""
            raise InputError(f"extras must be a dict that JSON can hold{each}: {error}") from None

    def _plain(self, value: Any) -> Any:
        if hasattr(value, "tolist"):
            return value.tolist()
        with suppress(TypeError):
            return os.fspath(value)
        if self.lenient:  # an odd extra must not cost the values beside it
            return repr(value)
        raise TypeError(f"it holds a {type(value).__name__}")

    def misshapen(
        self, name: str, shape: tuple[int, ...], each: tuple[Any, ...], fuller: bool = False
    ) -> InputError:
        wanted = (*self.lead, *each)
        if len(each) == 2 and shape == (*self.lead, *each[::-1]):
            remedy = "It is transposed: give one row per objective and one column per variable."
        elif self.lead:
            remedy = (
                f"With vectorized=True it gets {len(self.x)} points as the rows of x and must "
                "answer with a row for each. If it takes one point, set vectorized=False."
            )
        else:
            remedy = "It gets one point, and must answer with the same shape at every point."
        expected = str(wanted).replace("'", "")
        kind = FullerAnswer if fuller else InputError
        return kind(f"{name} returned shape {shape}, but {expected} is needed. {remedy}")


def _refusal(name: str, raw: Any, fault: NotNumbers) -> Exception:
    shown = " ".join(f"{raw!r:.200}".split())
    if isinstance(fault, Missing):
        return NoValue(f"{name} returned None, a masked value or one beyond all floats: {shown}")
    return InputError(
        f"{name} must return real numbers in a regular array, but returned {shown}. {fault}"
    )
