"""One call of the user's functions, which gives an `Answer` whether they succeed or fail."""

import traceback
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from enum import Enum, IntEnum, auto
from typing import Any

import numpy as np

from moidist.errors import CannotStart, FormulaError, InputError, NoValue, ShapeError, StoreError
from moidist.formulas.samples import AnswerForm
from moidist.formulas.scenarios import Parameters
from moidist.models.evaluation import Evaluation, Printout
from moidist.models.model import Model
from moidist.space.columns import Array
from moidist.table.queries import Query
from moidist.table.table import (
    FIDELITY,
    SLOPE,
    SLOPE_ERROR,
    VALUE,
    FailureKind,
    Outputs,
    is_constraint,
)

from .gradients import Gradients, constraint_gradient, read_gradient_errors, read_gradients
from .numbers import NotNumbers, as_numbers
from .outputs import changed_length_message, read_outputs, widths_of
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
    gradients: Gradients = field(default_factory=dict)  # those that have no column
    answer_form: AnswerForm | None = None  # the form of the answer; None if the call failed
    trouble: str | None = None  # why the call failed, or else why the Jacobian is missing
    failure_kind: FailureKind = FailureKind.PLAIN
    oddity: Oddity | None = None
    faults: dict[int, str] = field(default_factory=dict)  # why single rows hold NaN
    units: Mapping[str, str] = field(default_factory=dict)  # that a program printed, by output
    # If the call failed only because an array had an unusual length: the answer with that length.
    resized: "Answer | None" = None


def call(
    model: Model, x: Array, need: Need, answer_form: AnswerForm | None, conditions: Query
) -> Answer:
    """Call the model at the (m, n) points x, and return its answer or a failed `Answer`.

    `answer_form` is the form that the answer must have. It is None until the model has answered
    well once, and the answer then defines them. The fidelity and the scenario are those of `conditions`.
    Only a broken store or a missing program raises, as those are no failures of the points.
    """
    reader = Reader(model, x, lenient=answer_form is not None)
    evaluation = Evaluation(())
    parameters = model.scenarios.given(conditions.scenario)
    keywords = dict(parameters)
    if model.fidelities:
        keywords[FIDELITY] = model.formulas.fidelity_names[conditions.fidelity]
    if conditions.fidelity:
        answer_form = None  # a coarse answer has arrays of its own lengths
    needs_values = need != Need.JACOBIAN
    answer = Answer(answer_form=answer_form, faults=reader.faults)
    try:
        if needs_values:
            returned = reader.run(model.objectives, **keywords)
            evaluation = returned if isinstance(returned, Evaluation) else Evaluation(returned)
            answer.outputs, answer.extras, answer.answer_form = read_outputs(
                reader, evaluation, answer_form
            )
        _add_derivatives(answer, reader, evaluation, need, parameters, is_first=answer_form is None)
        if isinstance(evaluation, Printout):
            answer.units = evaluation.units
        if answer_form is not None and needs_values:
            return _failed_if_resized(answer, answer_form, model)
        return answer
    except (StoreError, CannotStart):
        raise
    except NoValue as error:
        return _failure_with_outputs(reader, evaluation, error.outputs, str(error))
    except InputError as error:
        failure = _failure_with_outputs(reader, evaluation, {}, str(error))
        if isinstance(error, FormulaError):
            failure.failure_kind = FailureKind.FORMULA
        # Beyond a limit, a model may well leave the other outputs out.
        if not _violates_a_limit(failure.outputs, model):
            failure.oddity = _oddity_of(error)
        return failure
    except (Exception, SystemExit) as error:
        return Answer(trouble=explained(error))


def _add_derivatives(
    answer: Answer,
    reader: Reader,
    evaluation: Evaluation,
    need: Need,
    parameters: Parameters,
    is_first: bool,
) -> None:
    """Add gradients and their error bounds to the answer, where there are any.

    Gradients that came with the values are always kept. The problem's `jacobian` function is called
    only if `need` asks for it. If reading either fails, the values stay, and `answer.trouble` says
    why there are no gradients. The model's first answer (`is_first`) decides whether it has those
    of all objectives, and a wrong form there raises `InputError`.
    """
    assert answer.answer_form is not None
    model = reader.model
    k = answer.answer_form.k
    raw = evaluation.jacobian
    came_with_values = raw is not None
    if is_first and (came_with_values or model.jacobian is not None):
        has_all = not isinstance(raw, Mapping) or _covers_objectives(raw, model, k)
        answer.answer_form = replace(answer.answer_form, has_jacobian=has_all)
    is_expected = answer.answer_form.has_jacobian
    is_wanted = isinstance(raw, Mapping) or (
        is_expected and (came_with_values or need != Need.VALUES)
    )
    if not is_wanted and evaluation.gradient_error is None:
        return

    try:
        lengths = None if need == Need.JACOBIAN else _lengths_in(answer)
        gradients: Gradients = {}
        if is_wanted and (came_with_values or not _failed_everywhere(answer.outputs)):
            if not came_with_values and model.jacobian:
                raw = reader.run(model.jacobian, **parameters)
            gradients = read_gradients(reader, raw, k, lengths)
            if is_expected and isinstance(raw, Mapping):
                _require_objectives(gradients, model, k)
        answer.outputs |= read_gradient_errors(
            reader, evaluation.gradient_error, k, gradients, lengths
        )
        if gradients and model.uses_constraint_gradients:
            for i in model.formulas.functions:
                found = constraint_gradient(reader, i, model.differences_constraints)
                if found is not None:
                    name = model.constraints[i].name
                    gradients[name], answer.outputs[SLOPE_ERROR, name] = found
    except (Exception, SystemExit) as error:
        if is_first and isinstance(error, InputError):
            raise
        answer.trouble = str(error) if isinstance(error, InputError) else explained(error)
        return

    for name in model.formulas.names_for(k):
        if name in gradients:
            answer.outputs[SLOPE, name] = gradients.pop(name)[:, 0]
    answer.gradients = gradients


def _lengths_in(answer: Answer) -> dict[str, int | None]:
    """Return the number of entries of each output in an answer; None for the extras."""
    lengths: dict[str, int | None] = dict.fromkeys(answer.extras[0] if answer.extras else ())
    return lengths | widths_of(answer.outputs)


def _covers_objectives(gradients: Mapping[str, Any], model: Model, k: int) -> bool:
    """Tell whether there are any gradients, and whether those of all objectives follow from them."""
    return bool(gradients) and all(name in gradients for name in model.formulas.gradient_sources(k))


def _require_objectives(gradients: Gradients, model: Model, k: int) -> None:
    """Refuse gradients by name that lack one which the objectives need.

    At a point where one of those is NaN, all become NaN, so that the point counts as lacking them.
    """
    for name in model.formulas.gradient_sources(k):
        if name not in gradients:
            raise InputError(f"jacobian has no gradient of {name}, which the objectives need.")
        is_missing = np.isnan(gradients[name]).any(axis=(1, 2))
        for gradient in gradients.values() if is_missing.any() else ():
            gradient[is_missing] = np.nan


def _failed_everywhere(outputs: Outputs) -> bool:
    """Tell whether values were read, and the first output is finite at none of the points."""
    if not outputs:
        return False
    first_output = next(iter(outputs.values()))
    return not np.isfinite(first_output).any()


def _failed_if_resized(answer: Answer, answer_form: AnswerForm, model: Model) -> Answer:
    """Return the answer, or a failure if one of its arrays has another length than the form says.

    The failure keeps the values. If the formulas fit the new lengths too, it also carries the whole
    answer as `resized`, since the first answer may turn out to have been the odd one.
    """
    for name, usual_width in answer_form.arrays.items():
        width = answer.outputs[VALUE, name].shape[1]
        if width != usual_width:
            break
    else:
        return answer

    widths = widths_of(answer.outputs)
    values = {
        (VALUE, name): answer.outputs[VALUE, name] for name in widths if not is_constraint(name)
    }
    failure = Answer(values, trouble=changed_length_message(name, width, usual_width))
    new_widths = tuple((output, widths[output]) for output, _ in answer_form.widths)
    answer.answer_form = replace(answer_form, widths=new_widths)
    with suppress(ShapeError):
        model.formulas.evaluating(answer.answer_form).require_numbers(
            model.formulas.objective_formulas
        )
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
        if values is not None and not limit.equality and (limit.excess(values) > 0).any():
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
