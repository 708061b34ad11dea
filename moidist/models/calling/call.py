"""One call of the user's functions, which gives an `Answer` whether they succeed or fail."""

import traceback
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from enum import Enum, IntEnum, auto
from typing import Any

import numpy as np

from moidist.errors import CannotStart, InputError, NoValue, ShapeError, StoreError
from moidist.formulas.samples import Traits
from moidist.models.evaluation import Evaluation, Printout
from moidist.models.model import Model
from moidist.space.columns import Array
from moidist.table.table import FIDELITY, SLOPE, SLOPE_ERROR, VALUE, Outputs

from .numbers import NotNumbers, as_numbers
from .outputs import changed_length_message, read_error_bounds, read_outputs
from .reader import FullerAnswer, Reader


class Need(IntEnum):
    """What an evaluation is asked for: the values, the Jacobian or both."""

    VALUES = 0
    BOTH = 1
    JACOBIAN = 2  # the values are known already


class Oddity(Enum):
    """The way in which a failed answer had the wrong form.

    If no point does better, such a failure is a mistake in the model and no property of the point.
    """

    MALFORMED = auto()  # any wrong type or shape but the two below
    MISFIT = auto()  # a formula does not fit the answer, which no other point will change
    FULLER = auto()  # it has more in it than the first answer, which may then have been the odd one


@dataclass
class Answer:
    """The outcome of one call for m points, where m is 1 unless the problem is vectorized."""

    outputs: Outputs = field(default_factory=dict)
    extras: list[dict[str, Any]] | None = None  # for each point, the outputs that have no column
    traits: Traits | None = None  # the form of the answer; None if the call failed
    trouble: str | None = None  # why the call failed, or else why the Jacobian is missing
    oddity: Oddity | None = None
    faults: dict[int, str] = field(default_factory=dict)  # why single rows hold NaN
    units: Mapping[str, str] = field(default_factory=dict)  # that a program printed, by output
    # If the call failed only because an array had an unusual length: the answer with that length.
    resized: "Answer | None" = None


def call(model: Model, x: Array, need: Need, traits: Traits | None, fidelity: int = 0) -> Answer:
    """Call the model at the (m, n) points x, and return its answer or a failed `Answer`.

    `traits` are the form that the answer must have. They are None until the model has answered
    well once, and the answer then defines them. `fidelity` is a number, with 0 for the finest.
    Only a broken store or a missing program raises, as those are no failures of the points.
    """
    reader = Reader(model, x, lenient=traits is not None)
    evaluation = Evaluation(())
    keywords = {FIDELITY: model.formulas.fidelity_names[fidelity]} if model.fidelities else {}
    if fidelity:
        traits = None  # a coarse answer has arrays of its own lengths
    needs_values = need != Need.JACOBIAN
    answer = Answer(traits=traits, faults=reader.faults)
    try:
        if needs_values:
            returned = reader.run(model.objectives, **keywords)
            evaluation = returned if isinstance(returned, Evaluation) else Evaluation(returned)
            answer.outputs, answer.extras, answer.traits = read_outputs(reader, evaluation, traits)
        _add_derivatives(answer, reader, evaluation, need, is_first=traits is None)
        if isinstance(evaluation, Printout):
            answer.units = evaluation.units
        if traits is not None and needs_values:
            return _failed_if_resized(answer, traits, model)
        return answer
    except (StoreError, CannotStart):
        raise
    except NoValue as error:
        return _failure_with_outputs(reader, evaluation, error.outputs, str(error))
    except InputError as error:
        failure = _failure_with_outputs(reader, evaluation, {}, str(error))
        # Beyond a limit, a model may well leave the other outputs out.
        if not _violates_a_limit(failure.outputs, model):
            failure.oddity = _oddity_of(error)
        return failure
    except (Exception, SystemExit) as error:
        return Answer(trouble=explained(error))


def _add_derivatives(
    answer: Answer, reader: Reader, evaluation: Evaluation, need: Need, is_first: bool
) -> None:
    """Add the Jacobian and its error bounds to the answer's outputs, where there are any.

    A Jacobian that came with the values is always kept. The problem's `jacobian` function is called
    only if `need` asks for it. If reading either fails, the values stay, and `answer.trouble` says
    why there is no Jacobian. The model's first answer (`is_first`) decides whether it has a
    Jacobian at all, and a wrong form there raises `InputError`.
    """
    assert answer.traits is not None
    model = reader.model
    came_with_values = evaluation.jacobian is not None
    if is_first and (came_with_values or model.jacobian is not None):
        answer.traits = replace(answer.traits, has_jacobian=True)
    is_wanted = answer.traits.has_jacobian and (came_with_values or need != Need.VALUES)
    if not is_wanted and evaluation.gradient_error is None:
        return

    names = model.formulas.names_for(answer.traits.k)
    try:
        if is_wanted and (came_with_values or not _failed_everywhere(answer.outputs)):
            answer.outputs |= _gradients(reader, evaluation.jacobian, names)
        answer.outputs |= read_error_bounds(
            reader, "gradient_error", evaluation.gradient_error, SLOPE_ERROR, names
        )
    except (Exception, SystemExit) as error:
        if is_first and isinstance(error, InputError):
            raise
        answer.trouble = str(error) if isinstance(error, InputError) else explained(error)
        for name in names:
            answer.outputs.pop((SLOPE, name), None)


def _failed_everywhere(outputs: Outputs) -> bool:
    """Tell whether values were read, and the first output is finite at none of the points."""
    if not outputs:
        return False
    first_output = next(iter(outputs.values()))
    return not np.isfinite(first_output).any()


def _gradients(reader: Reader, raw_jacobian: Any, objective_names: tuple[str, ...]) -> Outputs:
    """Return a column of (m, free variables) gradients for each objective.

    If no `raw_jacobian` came with the values, the problem's `jacobian` function is called.
    """
    if raw_jacobian is None and reader.model.jacobian:
        raw_jacobian = reader.run(reader.model.jacobian)
    if raw_jacobian is None:
        raise InputError("jacobian returned None. It must return a (k, n) array.")
    jacobian = reader.jacobian(raw_jacobian, len(objective_names))
    return {(SLOPE, name): jacobian[:, i] for i, name in enumerate(objective_names)}


def _failed_if_resized(answer: Answer, traits: Traits, model: Model) -> Answer:
    """Return the answer, or a failure if one of its arrays has another length than `traits` say.

    The failure keeps the values. If the formulas fit the new lengths too, it also carries the whole
    answer as `resized`, since the first answer may turn out to have been the odd one.
    """
    for name, usual_width in traits.widths:
        width = answer.outputs[VALUE, name].shape[1]
        if width != usual_width:
            break
    else:
        return answer

    values = {key: column for key, column in answer.outputs.items() if key[0] == VALUE}
    failure = Answer(values, trouble=changed_length_message(name, width, usual_width))
    widths = tuple((output, values[VALUE, output].shape[1]) for output, _ in traits.widths)
    answer.traits = replace(traits, widths=widths)
    with suppress(ShapeError):
        model.formulas.evaluating(answer.traits).require_numbers(model.formulas.judged)
        failure.resized = answer
    return failure


def _failure_with_outputs(
    reader: Reader, evaluation: Evaluation, error_outputs: Mapping[str, Any], reason: str
) -> Answer:
    """Return a failed answer that keeps every numeric output that can be given a name.

    Such outputs may show that the point is beyond a limit, which excuses the failure. They come
    from `evaluation`, and from `error_outputs`, which the exception carried. A vectorized call
    keeps none.
    """
    failure = Answer(trouble=reason)
    if reader.model.vectorized:
        return failure

    values: Any = evaluation.values
    raw_outputs = dict(evaluation.extras) if isinstance(evaluation.extras, Mapping) else {}
    with suppress(TypeError, ValueError):
        if isinstance(values, Mapping):
            raw_outputs |= values
        elif len(values) > 1:
            objective_names = reader.model.formulas.given(len(values))
            raw_outputs |= dict(zip(objective_names, values, strict=True))
    raw_outputs |= dict(error_outputs)

    for name, raw in raw_outputs.items():
        with suppress(NotNumbers, ValueError):
            failure.outputs[VALUE, str(name)] = as_numbers(raw).reshape(1, -1)
    return failure


def _violates_a_limit(outputs: Outputs, model: Model) -> bool:
    """Tell whether any of the outputs that are present is beyond one of the model's limits."""
    for limit in model.limits:
        values = outputs.get((VALUE, limit.name))
        if values is not None and (limit.excess(values) > 0).any():
            return True
    return False


def _oddity_of(error: InputError) -> Oddity:
    """Classify the error with which an answer's form was refused."""
    if isinstance(error, FullerAnswer):
        return Oddity.FULLER
    if isinstance(error, ShapeError):
        return Oddity.MISFIT
    return Oddity.MALFORMED


def explained(error: BaseException) -> str:
    """Describe an exception in one line, followed by its traceback from the user's own code on."""
    if isinstance(error, NoValue):
        return str(error)
    user_frames = error.__traceback__
    while user_frames and user_frames.tb_frame.f_globals.get("__name__", "").startswith("moidist."):
        user_frames = user_frames.tb_next
    headline = f"{type(error).__name__}: {error}".strip()
    if user_frames is not None:
        trace = "".join(traceback.format_exception(type(error), error, user_frames))
        return f"{headline.splitlines()[0]}\n{trace.rstrip()}"
    # The user's code was never entered, as when its signature does not fit the call.
    if isinstance(error, TypeError) and "positional argument" in headline:
        return f"{headline}. It must take one argument, the array x of all variables."
    return headline
