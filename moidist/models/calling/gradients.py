"""Finding the gradients and their error bounds in what the model returned.

A model gives either a (k, n) Jacobian of its objectives, or gradients by the names of any outputs.
Both become gradients by name, each of shape (m, entries, free variables).
"""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from moidist.errors import InputError, suggestion
from moidist.models.model import Model
from moidist.space.columns import Array
from moidist.table.table import RETURNED_CONSTRAINTS, SLOPE_ERROR, Outputs, is_constraint

from .differences import differenced
from .outputs import read_error_bounds
from .reader import Reader

Gradients = dict[str, Array]  # by output: (m, entries, free variables)
Lengths = Mapping[str, int | None]  # by output: its number of entries, or None if that is unknown


def read_gradients(reader: Reader, raw: Any, k: int, lengths: Lengths | None) -> Gradients:
    """Return the gradients in `raw`, which is an `Evaluation`'s `jacobian` or the problem's result.

    `lengths` are those of all outputs in the answer. They are None if the values came earlier, and
    any name is then accepted.
    """
    if raw is None:
        raise InputError(
            "jacobian returned None. It must return a (k, n) array, or a dict by name."
        )
    if not isinstance(raw, Mapping):
        names = reader.model.formulas.names_for(k)
        jacobian = reader.jacobian("jacobian", raw, k)
        return {name: jacobian[:, i : i + 1] for i, name in enumerate(names)}

    objective_names = reader.model.formulas.given(k)
    gradients = {}
    for given_name, raw_gradient in raw.items():
        name = _output_name(reader.model, "jacobian", given_name, lengths)
        entries = 1 if name in objective_names else (lengths or {}).get(name)
        gradients[name] = reader.jacobian(f"The jacobian of {given_name}", raw_gradient, entries)
    return gradients


def read_gradient_errors(
    reader: Reader, raw: Any, k: int, gradients: Gradients, lengths: Lengths | None
) -> Outputs:
    """Return the columns of error bounds on gradients that came in `raw`, or that a function gives.

    `raw` is the `Evaluation`'s `gradient_error`. Without one, the problem's is called if it is a
    function. Either may give bounds by name, or for the objectives in their order. One number for a
    point holds for all `gradients`.
    """
    model = reader.model
    if raw is None and callable(model.gradient_error):
        raw = reader.run(model.gradient_error)
        if raw is None:
            reader.numbers("gradient_error", raw)  # raises, and asks for the missing `return`
    if isinstance(raw, Mapping):
        return _errors_by_name(reader, raw, gradients, lengths)

    formulas = model.formulas
    if raw is None:
        is_one_number = formulas.gradient_error is None or formulas.gradient_error.ndim == 0
    else:
        is_one_number = reader.numbers("gradient_error", raw).ndim <= len(reader.leading_shape)
    derived = [name for name in formulas.objective_formulas if name not in gradients]
    if gradients and derived and not is_one_number:
        raise InputError(
            f"gradient_error has a bound for each objective, but that of the formula {derived[0]} "
            "follows from its outputs'. Give their bounds by name."
        )
    if raw is None:
        return {}

    objective_names = formulas.names_for(k)
    columns = read_error_bounds(reader, "gradient_error", raw, SLOPE_ERROR, objective_names)
    if is_one_number:
        largest = np.max(list(columns.values()), axis=0)
        # Without gradients, it is for those that the problem's function may give later.
        for name in gradients or formulas.needed(k):
            columns.setdefault((SLOPE_ERROR, name), largest.copy())
    return columns


def _errors_by_name(
    reader: Reader, raw: Mapping[Any, Any], gradients: Gradients, lengths: Lengths | None
) -> Outputs:
    """Return a column for each error bound in `raw`: one number for an output, or one per entry."""
    columns = {}
    for given_name, raw_bound in raw.items():
        name = given_name
        if name not in gradients:
            name = _output_name(reader.model, "gradient_error", given_name, lengths)
        if name in gradients:
            entries = gradients[name].shape[1]
        else:  # the gradient may come later, from the problem's function
            entries = max(np.size(raw_bound) // len(reader.x), 1)
        bounds = reader.bound("gradient_error", raw_bound, entries)
        bounds[np.isnan(bounds)] = np.inf  # NaN would read as if no bound had come
        columns[SLOPE_ERROR, name] = bounds
    return columns


def _output_name(model: Model, argument: str, name: Any, lengths: Lengths | None) -> str:
    """Return the output that a key of `argument` stands for, or refuse it if there is none.

    The key "constraints" stands for those of the `Evaluation`, unless an output has that name.
    """
    if name in model.program.texts:
        raise InputError(
            f"{argument} has {name!r}, which is a formula. Its gradient follows from those of the "
            "outputs that it uses: give theirs."
        )
    if name == "constraints" and name not in (lengths or model.formulas.needed(0)):
        name = RETURNED_CONSTRAINTS
    if lengths is not None and name not in lengths:
        known = [output for output in lengths if not is_constraint(output)]
        remedy = suggestion(str(name), known, f"It has {', '.join(known[:20])}.")
        raise InputError(f"{argument} has {name!r}, but the model's answer does not. {remedy}")
    return str(name)


def constraint_gradient(reader: Reader, i: int, may_difference: bool) -> tuple[Array, Array] | None:
    """Return the gradients of the problem's constraint function number i, or None if there are none.

    They are (m, entries, free variables), and come with (m, entries) error bounds. Those from the
    constraint's own `jac` are taken to be exact.
    """
    jacobian_function = reader.model.constraints[i].jacobian
    if jacobian_function is not None:
        gradients = reader.jacobian("A constraint's jac", reader.run(jacobian_function), None)
        return gradients, np.zeros(gradients.shape[:2])
    if may_difference:
        # A function that works only where the model has just run is left without gradients.
        with suppress(Exception):
            return differenced(reader, i)
    return None
