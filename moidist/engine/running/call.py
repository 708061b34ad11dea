"""One call of the user's functions, with every shape checked and nothing reshaped silently."""

import json
import traceback
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from moidist.boxes.table import Array
from moidist.errors import InputError
from moidist.evaluation import Evaluation
from moidist.models.model import Model

STEEPEST = 1e100  # stands for a vertical tangent, such as the square root's at 0


class NotFinite(Exception):
    pass


class Need(IntEnum):
    VALUES = 0
    BOTH = 1
    JACOBIAN = 2  # the values are known already


class Answer(NamedTuple):
    """For the m points of one call; m is 1 unless the problem is vectorized."""

    f: Array
    value_error: Array
    constraints: Array
    jacobian: Array
    gradient_error: Array
    equality: tuple[bool, ...]
    extras: Any
    trouble: str | None  # why the Jacobian is missing, though the values are there


def call(model: Model, x: Array, need: Need, k: int | None) -> Answer:
    """Evaluate at the (m, n) points. `k` is the number of objectives, if known."""
    reader = _Reader(model, x)
    equality: tuple[bool, ...]
    if need == Need.JACOBIAN:
        assert k is not None
        evaluation = Evaluation(())
        f = value_error = np.zeros((len(x), k))
        constraints, equality = np.empty((len(x), 0)), ()
    else:
        evaluation = reader.run(model.objectives)
        if evaluation is None and k is not None:
            raise ValueError("objectives returned None")  # as solvers do that give up
        if not isinstance(evaluation, Evaluation):
            evaluation = Evaluation(evaluation)
        values = reader.numbers("objectives", evaluation.values)
        if not model.vectorized and not np.isfinite(values).all():
            # Before any shape is looked at: a solver that gives up rarely bothers with the rest.
            raise NotFinite(f"objectives returned NaN or infinity: {values.tolist()}")
        f = reader.row("objectives", values, k)
        if k is None:
            k = _counted(model, f.shape[1])
        value_error = reader.bound("value_error", evaluation.value_error, k)
        constraints, equality = reader.constraints(evaluation.constraints)

    raw, trouble = evaluation.jacobian, None
    separate = raw is None and model.jacobian is not None
    if separate and need != Need.VALUES and np.isfinite(f).any():
        try:
            raw = reader.run(model.jacobian)
        except Exception as error:
            trouble = explained(error)
        if raw is None and trouble is None:
            raise InputError("jacobian returned None. It must return a (k, n) array.")
    if raw is None:
        jacobian = np.full((len(x), k, model.domain.n * separate), np.nan)
    else:
        jacobian = reader.jacobian(raw, k)
    gradient_error = np.zeros((len(x), k))
    if raw is not None or evaluation.gradient_error is not None:
        gradient_error = reader.bound("gradient_error", evaluation.gradient_error, k)
    extras = reader.extras(evaluation.extras)
    return Answer(f, value_error, constraints, jacobian, gradient_error, equality, extras, trouble)


def explained(error: BaseException) -> str:
    """The error in one line, then the traceback from the user's own code on."""
    if isinstance(error, NotFinite):
        return str(error)
    frames = error.__traceback__
    while frames and frames.tb_frame.f_globals.get("__name__", "").startswith("moidist."):
        frames = frames.tb_next
    headline = f"{type(error).__name__}: {error}".strip()
    if frames is None:
        unfit = isinstance(error, TypeError) and "positional argument" in headline
        return headline + ". It must take one argument, the array x of all variables." * unfit
    trace = "".join(traceback.format_exception(type(error), error, frames))
    return f"{headline.splitlines()[0]}\n{trace.rstrip()}"


def _counted(model: Model, k: int) -> int:
    if not k:
        raise InputError("objectives returned no values.")
    for name, count in model.stated_counts().items():
        if count != k:
            raise InputError(f"{name} has {count} entries, but objectives returned {k} values.")
    return k


class _Reader:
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
                f"{name} must return real numbers in a regular array, but returned {raw!r:.200}."
                + " For a <= b, return a - b." * (array.dtype.kind == "b")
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
            each = ", with one entry per point" * bool(self.lead)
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


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):
        return value.tolist()
    if hasattr(value, "__fspath__"):
        return str(value)
    raise TypeError(f"it holds a {type(value).__name__}")
