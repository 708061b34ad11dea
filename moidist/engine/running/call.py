"""One call of the user's functions."""

import traceback
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from moidist.boxes.table import Array
from moidist.errors import InputError
from moidist.evaluation import Evaluation
from moidist.models.model import Model

from .reader import Reader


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
    reader = Reader(model, x)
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
        remedy = ". It must take one argument, the array x of all variables."
        return headline + remedy if unfit else headline
    trace = "".join(traceback.format_exception(type(error), error, frames))
    return f"{headline.splitlines()[0]}\n{trace.rstrip()}"


def _counted(model: Model, k: int) -> int:
    if not k:
        raise InputError("objectives returned no values.")
    for name, count in model.stated_counts().items():
        if count != k:
            raise InputError(f"{name} has {count} entries, but objectives returned {k} values.")
    return k
