"""Finding the values, error bounds and constraints in what the model returned.

Throughout, `raw` is something as the user's code returned it, and `answer_form` is the form of the
model's earlier answers, or None while it has not answered well yet. An answer of the wrong form
raises `InputError`. One by which the model gives up at a point, such as NaN, raises `NoValue`.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from math import prod
from typing import Any

import numpy as np

from moidist.errors import FormulaError, InputError, NoValue, ShapeError, suggestion
from moidist.formulas.program import TAKE, Program
from moidist.formulas.samples import AnswerForm
from moidist.models.evaluation import Evaluation
from moidist.models.model import Model
from moidist.space.columns import Array
from moidist.table.table import (
    ERROR,
    RETURNED_CONSTRAINTS,
    VALUE,
    Outputs,
    is_constraint,
    is_usable,
)

from .reader import FullerAnswer, Reader

MOST_LISTED = 20  # names of outputs that a message lists


def read_outputs(
    reader: Reader, evaluation: Evaluation, answer_form: AnswerForm | None
) -> tuple[Outputs, list[dict[str, Any]] | None, AnswerForm]:
    """Return an evaluation's columns except derivatives, each point's extras, and its form.

    The objectives and the outputs that limits or formulas use become columns, with their error
    bounds. So do the constraints, whose functions are called here. All other named outputs are
    extras. If `answer_form` is given, the answer must match it. Otherwise it is derived.
    """
    model = reader.model
    formulas = model.formulas
    values: Any = evaluation.values
    extras = _extras_as_dict(evaluation.extras)
    k = formulas.k
    names: tuple[str, ...] = ()  # of the objectives that the model returns, which are no formulas

    by_name = isinstance(values, Mapping) and model.objective_names is not None
    if by_name:
        names = formulas.given(0)
        extras = {name: raw for name, raw in values.items() if name not in names} | extras
        values = _in_order(reader, values, names)

    outputs: Outputs = {}
    if names or not by_name:  # all objectives may be formulas
        objectives = _read_objectives(reader, values, answer_form)
        if not formulas.judged:
            k = objectives.shape[1]
        names = formulas.given(k)
        outputs = _one_column_each(VALUE, names, objectives)

    if answer_form is None:
        for name in model.output_errors:  # a misspelt name is refused at the first answer
            _look_up(extras, name, "value_error")
    if model.limits or model.program.texts:
        for name in formulas.needed(k)[len(names) :]:
            raw = _look_up_needed(model, name, names, extras)
            # Once an output with a limit has been one number, it must stay so.
            may_be_array = answer_form is None or name in answer_form.arrays
            outputs[VALUE, name] = _read_needed_output(reader, name, raw, may_be_array)
            del extras[name]
    formulas.program.require_no_clash(outputs, [extras])

    _add_value_errors(outputs, reader, evaluation.value_error, names, extras)
    _add_constraints(outputs, reader, evaluation.constraints)
    if answer_form is None:
        answer_form = replace(formulas.make_form(k, False, widths_of(outputs)), by_name=by_name)
    elif (
        formulas.functions or evaluation.constraints is not None or answer_form.returned_constraints
    ):
        _require_same_constraints(widths_of(outputs), dict(answer_form.widths))
    return outputs, reader.extras(extras or None), answer_form


def _extras_as_dict(raw: Any) -> dict[Any, Any]:
    """Return a copy of an `Evaluation`'s extras, which is empty if it has none."""
    try:
        return {} if raw is None else dict(raw)
    except (TypeError, ValueError) as error:
        raise InputError(f"extras must be a dict that JSON can hold: {error}") from None


def _in_order(reader: Reader, raw_outputs: Mapping[str, Any], names: tuple[str, ...]) -> list[Any]:
    """Pick the objectives `names` out of an answer by name, as if the model had listed them.

    The list has one raw value for each objective or, if the model is vectorized, one row of all
    objectives for each point.
    """
    raw_values = [_look_up(raw_outputs, name, "objective_names") for name in names]
    if not (reader.model.vectorized and names):
        return raw_values
    columns = [reader.rows(name, raw, 1) for name, raw in zip(names, raw_values, strict=True)]
    return list(np.hstack(columns))


def _one_column_each(kind: str, names: Sequence[str], block: Array) -> Outputs:
    """Split an (m, names) array into the (m, 1) columns of a table."""
    return {(kind, name): block[:, i : i + 1] for i, name in enumerate(names)}


def _read_objectives(reader: Reader, raw: Any, answer_form: AnswerForm | None) -> Array:
    """Return the (m, count) values of the objectives that are no formulas.

    Their count must agree with `answer_form` or, at the first answer, with every argument of the problem
    that has one entry for each objective.
    """
    model = reader.model
    if not model.vectorized:
        raw = reader.numbers("objectives", raw)
        # Before any shape is looked at: a solver that gives up rarely bothers with the rest.
        if not is_usable(raw).all():
            raise NoValue(unusable_message("objectives", raw))

    formula_count = len(model.formulas.objective_formulas)
    expected_count = answer_form.k - formula_count if answer_form else None
    objectives = reader.rows("objectives", raw, expected_count)
    count = objectives.shape[1]
    if not count:
        raise InputError("objectives returned no values.")

    if answer_form is None:
        for argument, stated_count in model.stated_counts().items():
            if stated_count != count + formula_count:
                message = f"{argument} has {stated_count} entries, but objectives returned {count} values."
                if formula_count:
                    message += " With formulas, return the outputs as a dict by name."
                raise InputError(message)
    return objectives


def _look_up_needed(
    model: Model, name: str, objective_names: tuple[str, ...], extras: dict[str, Any]
) -> Any:
    """Return the raw output `name`, which a limit or a formula needs, from an answer's extras.

    If it is missing, the error says who needs it, and suggests a name that may have been meant.
    """
    program = model.program
    # Named objectives are here only so that the message can suggest them.
    available = dict.fromkeys(objective_names if model.objective_names else ()) | extras
    if name not in program.outputs:
        return _look_up(available, name, "limits")
    place = program.places[program.results[name]]
    other_names = [*model.domain.names, *program.texts]
    return _look_up(available, name, f"{place} is unknown. The formula", other_names)


def _look_up(
    outputs: Mapping[Any, Any], name: str, asker: str, other_names: Sequence[str] = ()
) -> Any:
    """Return `outputs[name]`, or raise an `InputError` that says that `asker` needs it.

    For a formula, `other_names` are the variables and formulas that may have been meant too. If
    there is a close match, the formula is misspelt and no point will fit it: that is a `ShapeError`.
    """
    if name in outputs:
        return outputs[name]
    output_names = list(map(str, outputs))
    if output_names:
        general_remedy = f"It has {', '.join(output_names[:MOST_LISTED])}."
    else:
        general_remedy = "Return a dict of outputs by name."
    remedy = suggestion(name, [*output_names, *other_names], general_remedy)
    message = f"{asker} has {name!r}, but the model's answer does not. {remedy}"
    if other_names and remedy != general_remedy:
        raise ShapeError(message)
    if other_names:
        raise FormulaError(message)
    raise InputError(message)


def _read_needed_output(reader: Reader, name: str, raw: Any, may_be_array: bool) -> Array:
    """Return an output that a limit or a formula uses, flattened to (m, entries).

    Unless it `may_be_array`, it must be one number at each point.
    """
    values = reader.numbers(name, raw)
    if not reader.model.vectorized and not (values.size and is_usable(values).all()):
        raise NoValue(f"{name} is empty, NaN or infinite, so no limit or formula can use it")

    leading_axes = len(reader.leading_shape)
    shape = [size for size in values.shape[leading_axes:] if size != 1]  # at one point
    entry_count = prod(shape)
    if len(shape) > 1 and _is_indexed(name, reader.model.program):
        raise ShapeError(
            f"{name} has the shape {tuple(shape)}, and formulas index only flat arrays. Flatten it."
        )
    if shape and not may_be_array:
        raise InputError(changed_length_message(name, entry_count, 1))
    flat_values = values.reshape(*values.shape[:leading_axes], -1)
    return reader.rows(name, flat_values, entry_count)


def _is_indexed(output_name: str, program: Program) -> bool:
    """Tell whether a formula takes entries, as in a[0], of anything that depends on this output."""
    indexing_steps = (step for step in program.steps if step.operation == TAKE)
    return any(output_name in program.reads(step.operands) for step in indexing_steps)


def _add_value_errors(
    outputs: Outputs,
    reader: Reader,
    raw: Any,
    objective_names: tuple[str, ...],
    extras: Mapping[str, Any],
) -> None:
    """Add to `outputs` the error bounds that came with the values, or that a function gives.

    `raw` is the `Evaluation`'s `value_error`. Without one, the problem's is called if it is a
    function. Either may give bounds for the objectives in their order, or for any outputs by name.
    One number for a point also holds for the outputs that formulas use.
    """
    model = reader.model
    if raw is None and callable(model.value_error):
        raw = reader.run(model.value_error)
        if raw is None:
            reader.numbers("value_error", raw)  # raises, and asks for the missing `return`
        for name in objective_names:  # an objective that the function does not name is exact
            outputs[ERROR, name] = np.zeros((len(reader.x), 1))
    if raw is None:
        return

    if isinstance(raw, Mapping):
        values = {name: column for (kind, name), column in outputs.items() if kind == VALUE}
        all_outputs = {**extras, **values}
        for name, raw_bound in raw.items():
            width = np.size(_look_up(all_outputs, name, "value_error")) // len(reader.x)
            bound = reader.bound("value_error", raw_bound, width)
            outputs[ERROR, name] = np.nan_to_num(bound, nan=np.inf, posinf=np.inf)
        return

    names = objective_names
    if model.program.texts and np.ndim(raw) == len(reader.leading_shape):
        names = tuple(dict.fromkeys([*objective_names, *model.program.outputs]))
    outputs |= read_error_bounds(reader, "value_error", raw, ERROR, names)


def read_error_bounds(
    reader: Reader, argument: str, raw: Any, kind: str, names: tuple[str, ...]
) -> Outputs:
    """Return an (m, 1) column of this `kind` for each of the outputs `names`: its error bounds.

    `argument` is "value_error" or "gradient_error". If `raw` is None, the problem's function of
    that name is called. If the problem states constants instead, there are no columns.
    """
    if raw is None and not callable(getattr(reader.model, argument)):
        return {}
    bounds = reader.bound(argument, raw, len(names))
    bounds[np.isnan(bounds)] = np.inf  # NaN would read as if no bound had come
    return _one_column_each(kind, names, bounds)


def _add_constraints(outputs: Outputs, reader: Reader, raw: Any) -> None:
    """Add to `outputs` the values of the problem's constraint functions, which are called here.

    `raw` holds the `Evaluation`'s own constraints, if any, which are added too.
    """
    for i in reader.model.formulas.functions:
        outputs[VALUE, reader.model.constraints[i].name] = reader.constraint(i)
    if raw is not None:
        outputs[VALUE, RETURNED_CONSTRAINTS] = reader.rows("constraints", raw)


def widths_of(outputs: Outputs) -> dict[str, int]:
    """Return the number of entries of each output in an answer, by its name."""
    return {name: column.shape[1] for (kind, name), column in outputs.items() if kind == VALUE}


def _require_same_constraints(widths: dict[str, int], usual_widths: dict[str, int]) -> None:
    """Refuse an answer whose numbers of constraint values differ from the earlier answers'."""
    names = list(filter(is_constraint, widths | usual_widths))
    counts = [widths.get(name, 0) for name in names]
    usual_counts = [usual_widths.get(name, 0) for name in names]
    if counts == usual_counts:
        return
    total = sum(counts)
    usual_total = sum(usual_counts)
    error_type = FullerAnswer if total > usual_total else InputError
    raise error_type(
        f"The model gave {total} constraints here, but {usual_total} before. It must answer in the "
        "same form everywhere."
    )


def changed_length_message(name: str, width: int, usual_width: int) -> str:
    """Say that the array output `name` has changed its length, and what to do about it."""
    return (
        f"{name} has {width:,} entries here, but had {usual_width:,} before. Give it the same length "
        "at every point, such as by sampling it at fixed places."
    )


def unusable_message(function_name: str, values: Array) -> str:
    """Say why these values, of which at least one is not finite or is huge, cannot be used."""
    what = "a value too large to compute with" if np.isfinite(values).all() else "NaN or infinity"
    return f"{function_name} returned {what}: {values.tolist()}"
