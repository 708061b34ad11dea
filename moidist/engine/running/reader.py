"""What the user's functions return, as arrays. Every shape is checked; none is changed silently."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np

from moidist.boxes.table import Array
from moidist.errors import InputError
from moidist.models.model import Model

STEEPEST = 1e100  # stands for a vertical tangent, such as the square root's at 0


class Reader:
    """Turns what the functions return at x into arrays with a leading m."""

    def __init__(self, model: Model, x: Array) -> None:
        self.model, self.x = model, x
        self.lead = (len(x),) if model.vectorized else ()

    def run(self, function: Any) -> Any:
        # A copy, so that a function that writes to x cannot move the point.
        return function(self.x.copy() if self.lead else self.x[0].copy())

    def numbers(self, name: str, raw: Any) -> Array:
        try:
            array = np.asarray(raw)
            if array.dtype.kind == "O" and None not in array.ravel().tolist():
                array = array.astype(float)
        except (TypeError, ValueError):
            array = np.array(None)
        if array.dtype.kind not in "fiu":
            raise InputError(
                f"{name} must return real numbers in a regular array, but returned {raw!r:.200}. "
                + _remedy(raw, array)
            )
        return array.astype(float)

    def row(self, name: str, raw: Any, count: int | None = None) -> Array:
        """(m, count). A single number per point needs no axis of its own."""
        array = self.numbers(name, raw)
        shape = array.shape[len(self.lead) :] or (1,)
        if array.shape[: len(self.lead)] != self.lead or shape != (count or shape[0],):
            raise self.misshapen(name, array.shape, (count or "k",))
        return array.reshape(len(self.x), shape[0])

    def jacobian(self, raw: Any, k: int) -> Array:
        array, n = self.numbers("jacobian", raw), self.x.shape[1]
        if array.shape != (*self.lead, k, n) and not (k == 1 and array.shape == (*self.lead, n)):
            raise self.misshapen("jacobian", array.shape, (k, n))
        array = array.reshape(len(self.x), k, n)
        if self.model.domain.n < n:
            array = array[..., self.model.domain.free]
        return np.maximum(np.minimum(array, STEEPEST), -STEEPEST)

    def bound(self, name: str, raw: Any, k: int) -> Array:
        bound = np.empty((len(self.x), k))
        if raw is None:
            raw = getattr(self.model, name)
            if not callable(raw):
                bound[:] = raw
                return bound
            raw = self.run(raw)
        array = self.numbers(name, raw)
        if array.shape == (k,) and self.lead == (k,) and k > 1:
            array = self._per_point_or_objective(name, array)
        elif array.shape == self.lead:
            array = array[..., None]
        elif array.shape not in ((), (k,), (*self.lead, k)):
            raise self.misshapen(name, array.shape, (k,))
        bound[:] = array
        if self.model.is_surrogate:  # which may well know nothing yet
            np.minimum(bound, STEEPEST, out=bound)
        if (bound < 0).any():
            where = self.model.domain.describe(self.x[(bound < 0).any(axis=1)][0])
            raise InputError(f"{name} is negative at {where}. It bounds the size of an error.")
        return bound

    @staticmethod
    def _per_point_or_objective(name: str, array: Array) -> Array:
        if (array != array[0]).any():
            raise InputError(
                f"{name} has shape {array.shape}, which could be one bound per point or one per "
                "objective. With vectorized=True, return an (m, k) array."
            )
        return array

    def constraints(self, own: Any) -> tuple[Array, tuple[bool, ...]]:
        columns, equality = [np.empty((len(self.x), 0))], []
        for constraint in self.model.constraints:
            if constraint.matrix is None:
                values = self.row("constraints", self.run(constraint.function))
            else:
                # Not a matrix product, whose rounding would depend on the size of the batch.
                values = (self.x[:, None] * constraint.matrix).sum(axis=2)
            part, equal = constraint.columns(values)
            columns.append(part)
            equality += equal.tolist()
        if own is not None:
            columns.append(self.row("constraints", own))
            equality += [False] * columns[-1].shape[1]
        return np.hstack(columns) if equality else columns[0], tuple(equality)

    def extras(self, raw: Any) -> list[dict[str, Any]] | None:
        if raw is None:
            return None
        try:
            plain = json.loads(json.dumps(dict(raw), default=_plain))
            if not self.lead:
                return [plain]
            return [{name: plain[name][i] for name in plain} for i in range(len(self.x))]
        except (TypeError, ValueError, LookupError) as error:
            each = ", with one entry per point" if self.lead else ""
            raise InputError(f"extras must be a dict that JSON can hold{each}: {error}") from None

    def misshapen(self, name: str, shape: tuple[int, ...], each: tuple[Any, ...]) -> InputError:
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
        return InputError(f"{name} returned shape {shape}, but {expected} is needed. {remedy}")


def _remedy(raw: Any, array: Array) -> str:
    if array.dtype.kind == "b":
        return "For a <= b, return a - b."
    if array.dtype.kind == "c":
        return "Take their real part or their absolute value."
    if isinstance(raw, Mapping):
        return "Return just its values, as a list; objective_names gives them names."
    return "Return a list of floats, or a NumPy array."


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):
        return value.tolist()
    if hasattr(value, "__fspath__"):
        return str(value)
    raise TypeError(f"it holds a {type(value).__name__}")
