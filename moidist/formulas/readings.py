"""Any output or formula of a table by name, be it one that the problem has no use for."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from moidist.space.columns import Array
from moidist.table.table import ERROR, SLOPE_ERROR, VALUE, Table, padded

from .evaluating import usual_width
from .formulas import Formulas
from .limits import arrays_named, spelling_in
from .linearisations import NO_OBJECTIVE, Linearisations


def readings(
    formulas: Formulas,
    table: Table,
    name: str,
    rows: Array | slice = slice(None),
    exact: Sequence[float] = (),
) -> tuple[Array, Array]:
    """The (rows, entries) values of an output or formula, NaN where they lack, and their error bounds.

    An output's length, and the digits that it is printed with, are judged from the whole table.
    Its values that are among the `exact` ones are not taken for rounded.
    """
    if name in formulas.program.texts:
        chosen = formulas.with_formulas(table[rows], [name])
        return chosen.column((VALUE, name)), chosen.column((ERROR, name))
    if (VALUE, name) not in table.outputs:
        name = spelling_in(table.extras, name)
    table = _with_extra_in_column(table, name)
    is_needed = name in formulas.needed(formulas.k)  # then its digits are settled with the study
    digits = None if is_needed else formulas.digits_in(table, [name])
    chosen = formulas.with_rounding(table[rows], digits)
    values = chosen.column((VALUE, name), usual_width(table, name) or 1)
    evaluating = formulas.evaluating()
    width = values.shape[1]
    declared = evaluating.error(table[rows], name)[:, :width]
    with_rounding = evaluating.error(chosen, name)[:, :width]
    return values, np.where(np.isin(values, exact), declared, with_rounding)


def sloped_readings(formulas: Formulas, table: Table, name: str) -> Linearisations:
    """An output's `readings` with their gradients, as one function for each entry."""
    values, errors = readings(formulas, table, name)
    width = values.shape[1]
    stated_error = formulas.stated_gradient_error(name)
    return Linearisations(
        x=table.x,
        values=values,
        value_error=np.broadcast_to(errors, values.shape),
        gradients=table.gradient(name, width, formulas.domain.n),
        gradient_error=table.bounds((SLOPE_ERROR, name), width, stated_error),
        objective=np.full(width, NO_OBJECTIVE),
        equality=np.zeros(width, bool),
        names=np.full(width, name, object),
    )


def _with_extra_in_column(table: Table, name: str) -> Table:
    """The table with all values of an output in its column. Rows may hold it among their extras."""
    extras = padded(arrays_named(table.extras, name))
    width = max(extras.shape[1], table.column((VALUE, name)).shape[1])
    column = table.column((VALUE, name), width).copy()
    lacking = np.isnan(column).all(axis=1)
    column[lacking, : extras.shape[1]] = extras[lacking]
    return replace(table, outputs=table.outputs | {(VALUE, name): column})
