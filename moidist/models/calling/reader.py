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
from moidist.table.table import STEEPEST

from .numbers import Missing, NotNumbers, as_numbers

Shape = tuple[int, ...]


class FullerAnswer(InputError):
    """An answer has more values or constraints than the model's first answer had."""


class Reader:
    """Calls the user's functions at the (m, n) points x, and reads what they return as arrays.

    Unless the model is vectorized, m is 1, and the functions see and return no axis for it. In the
    methods, `raw` is what a function returned, and `name` is what messages call that function.
    """

    def __init__(self, model: Model, x: Array, lenient: bool) -> None:
        """Be `lenient` once the model has answered well: an oddity then fails only its point."""
        self.model = model
        self.x = x
        self.lenient = lenient
        self.faults: dict[int, str] = {}  # why single rows were read as NaN
        self.leading_shape: Shape = (len(x),) if model.vectorized else ()

    def run(self, function: Any, **keywords: Any) -> Any:
        """Call one of the user's functions at the points, and return its raw result."""
        # A copy, so that a function that writes to x cannot move the point.
        x = self.x.copy() if self.model.vectorized else self.x[0].copy()
        return function(self.model.domain.labelled(x), **keywords)

    def numbers(self, name: str, raw: Any, point_shape: Shape = ()) -> Array:
        """Return `raw` as an array of floats, whose shape is not checked yet.

        If only some rows of a vectorized answer are no numbers, those become NaN. `point_shape` is
        the shape that one row should have, or () if that is unknown.
        """
        try:
            return as_numbers(raw)
        except NotNumbers as fault:
            if self.model.vectorized:
                array = self._numbers_row_by_row(name, raw, point_shape)
                if array is not None:
                    return array
            raise _refusal(name, raw, fault) from None

    def _numbers_row_by_row(self, name: str, raw: Any, point_shape: Shape) -> Array | None:
        """Convert a vectorized answer one point at a time, so that a bad row fails only its point.

        Rows that are no numbers, or have another size than most, become NaN, and `faults` says why.
        Returns None if the answer is wrong as a whole.
        """
        if hasattr(raw, "tolist"):
            raw = raw.tolist()
        point_count = len(self.x)
        if not isinstance(raw, list | tuple) or len(raw) != point_count:
            return None

        rows: dict[int, Array] = {}
        for i, raw_row in enumerate(raw):
            try:
                rows[i] = as_numbers([raw_row])[0]
            except NotNumbers as fault:
                self.faults.setdefault(i, str(_refusal(name, raw_row, fault)))

        shapes = [row.shape for row in rows.values()]
        if point_shape:
            shapes = [shape for shape in shapes if prod(shape) == prod(point_shape)]
        if not shapes:
            if self.lenient and point_shape:
                return np.full((point_count, *point_shape), np.nan)
            return None

        usual_shape, _ = Counter(shapes).most_common(1)[0]
        usual_size = prod(usual_shape)
        array = np.full((point_count, *usual_shape), np.nan)
        for i, row in rows.items():
            if row.size == usual_size:
                array[i] = row.reshape(usual_shape)
            else:
                self.faults.setdefault(i, f"{name} returned {row.size} values, not {usual_size}")
        return array

    def rows(self, name: str, raw: Any, count: int | None = None) -> Array:
        """Return `raw` as an (m, count) array; without a `count`, as wide as it is.

        Axes of length one are left out or added as needed. Any other shape raises `InputError`.
        """
        array = self.numbers(name, raw, (count,) if count else ())
        width = prod(array.shape[len(self.leading_shape) :])
        if not self._has_shape(array, (count or width,)):
            message = self._wrong_shape_message(name, array.shape, (count or "k",))
            if count is not None and width > count:
                raise FullerAnswer(message)
            raise InputError(message)
        return array.reshape(len(self.x), width)

    def jacobian(self, name: str, raw: Any, k: int | None) -> Array:
        """Return the gradients of k values as an (m, k, free variables) array. k may be unknown.

        The user gives a column for every variable, and those of fixed ones are dropped. Infinite
        slopes are cut off at `STEEPEST`.
        """
        domain = self.model.domain
        n = self.x.shape[1]
        jacobian = self.numbers(name, raw, (k, n) if k else ())
        k = k or max(jacobian.size // self.x.size, 1)
        if jacobian.ndim > len(self.leading_shape) + 2 and jacobian.shape[-1] == n:
            # An output of several axes is flattened, and so is its gradient.
            jacobian = jacobian.reshape(*jacobian.shape[: len(self.leading_shape)], -1, n)
        if not self._has_shape(jacobian, (k, n)):
            raise InputError(self._wrong_shape_message(name, jacobian.shape, (k, n)))
        jacobian = jacobian.reshape(len(self.x), k, n)
        if domain.n < n:
            jacobian = jacobian[..., domain.free]
        for axis in domain.discrete:  # there may be no derivative by a discrete variable
            jacobian[..., axis] = np.nan_to_num(jacobian[..., axis])
        return np.maximum(np.minimum(jacobian, STEEPEST), -STEEPEST)

    def _has_shape(self, array: Array, point_shape: Shape) -> bool:
        """Tell whether the array has `point_shape` at each point, but for axes of length one."""
        leading_axes = len(self.leading_shape)
        if array.shape[:leading_axes] != self.leading_shape:
            return False
        actual_shape = array.shape[leading_axes:]
        return actual_shape == point_shape or _squeezed(actual_shape) == _squeezed(point_shape)

    def bound(self, name: str, raw: Any, k: int) -> Array:
        """Return the (m, k) error bounds that `raw` gives for k values at each point.

        `name` is "value_error" or "gradient_error". If `raw` is None, the problem's function of that
        name is called. A negative bound raises `InputError` or, if the reader is lenient, turns its
        point's row into NaN.
        """
        if raw is None:
            raw = self.run(getattr(self.model, name))
        bounds = np.empty((len(self.x), k))
        bounds[:] = self._broadcastable_bounds(name, self.numbers(name, raw), k)
        if self.model.is_surrogate:  # which may well know nothing yet, and say so with infinity
            np.minimum(bounds, STEEPEST, out=bounds)
        for row in np.flatnonzero((bounds < 0).any(axis=1)).tolist():
            point = self.model.domain.describe(self.x[row])
            self.faults[row] = f"{name} is negative at {point}. It bounds the size of an error."
            if not self.lenient:
                raise InputError(self.faults[row])
            bounds[row] = np.nan
        return bounds

    def _broadcastable_bounds(self, name: str, bounds: Array, k: int) -> Array:
        """Return error bounds in a shape that broadcasts to (m, k), or raise `InputError`.

        There may be one bound in all, one per point, one per value, or one per point and value.
        """
        could_be_either = k > 1 and bounds.shape == (k,) and self.leading_shape == (k,)
        if could_be_either:
            if (bounds != bounds[0]).any():
                raise InputError(
                    f"{name} has shape {bounds.shape}, which could be one bound per point or one per "
                    "objective. With vectorized=True, return an (m, k) array."
                )
            return bounds
        if bounds.shape == self.leading_shape:
            return bounds[..., None]
        if self._has_shape(bounds, (k,)) or self._has_shape(bounds, ()):
            return bounds.reshape(len(self.x), -1)
        if bounds.shape in ((), (1,), (k,), (1, k)):  # the same at all points
            return bounds
        raise InputError(self._wrong_shape_message(name, bounds.shape, (k,)))

    def constraint(self, i: int) -> Array:
        """Call the problem's constraint function number i, and return its (m, count) values."""
        return self.rows("constraints", self.run(self.model.constraints[i].function))

    def extras(self, raw: Any) -> list[dict[str, Any]] | None:
        """Return a mapping of extra outputs as one dict of plain JSON data for each point."""
        if raw is None:
            return None
        try:
            extras = json.loads(json.dumps(dict(raw), default=self._as_json_value))
            if not self.model.vectorized:
                return [extras]
            return [{name: extras[name][i] for name in extras} for i in range(len(self.x))]
        except (TypeError, ValueError, LookupError) as error:
            demand = "extras must be a dict that JSON can hold"
            if self.model.vectorized:
                demand += ", with one entry per point"
            raise InputError(f"{demand}: {error}") from None

    def _as_json_value(self, value: Any) -> Any:
        """Convert an extra that `json` does not know: an array to a list, and a path to text."""
        if hasattr(value, "tolist"):
            return value.tolist()
        with suppress(TypeError):
            return os.fspath(value)
        if self.lenient:  # an odd extra must not cost the values beside it
            return repr(value)
        raise TypeError(f"it holds a {type(value).__name__}")

    def _wrong_shape_message(self, name: str, shape: Shape, point_shape: tuple[Any, ...]) -> str:
        """Say that a function returned `shape` in place of `point_shape` for each point.

        A length that is not known yet stands in `point_shape` as a letter.
        """
        transposed_shape = (*self.leading_shape, *point_shape[::-1])
        if len(point_shape) == 2 and shape == transposed_shape:
            remedy = "It is transposed: give one row per value and one column per variable."
        elif self.model.vectorized:
            remedy = (
                f"With vectorized=True it gets {len(self.x)} points as the rows of x and must "
                "answer with a row for each. If it takes one point, set vectorized=False."
            )
        else:
            remedy = "It gets one point, and must answer with the same shape at every point."
        expected_shape = str((*self.leading_shape, *point_shape)).replace("'", "")
        return f"{name} returned shape {shape}, but {expected_shape} is needed. {remedy}"


def _squeezed(shape: Shape) -> list[int]:
    """Return the lengths of a shape's axes, without those of length one."""
    return [length for length in shape if length != 1]


def _refusal(name: str, raw: Any, fault: NotNumbers) -> Exception:
    """Return the exception for a function `name` whose result `raw` could not be read as numbers.

    A missing value means that the model gave up at this point. Anything else is a mistake of form.
    """
    excerpt = " ".join(f"{raw!r:.200}".split())
    if isinstance(fault, Missing):
        return NoValue(f"{name} returned None, a masked value or one beyond all floats: {excerpt}")
    return InputError(
        f"{name} must return real numbers in a regular array, but returned {excerpt}. {fault}"
    )
