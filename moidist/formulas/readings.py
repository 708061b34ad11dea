"""Any output or formula of a table by name, be it one that the problem has no use for."""

from dataclasses import replace

import numpy as np

from moidist.space.columns import Array
from moidist.table.table import VALUE, Table, padded

from .evaluating import usual_width
from .formulas import Formulas
from .limits import arrays_named, spelling_in


def readings(formulas: Formulas, table: Table, name: str) -> tuple[Array, Array]:
    """The (m, entries) values of an output or formula, NaN where they lack, and their error bounds."""
    if name in formulas.program.texts:
        table = formulas.with_formulas(table, [name])
        values = table.column((VALUE, name))
    else:
        if (VALUE, name) not in table.outputs:
            name = spelling_in(table.extras, name)
        table = _with_extra_in_column(table, name)
        anywhere = replace(table, answered=np.ones(len(table), bool))
        values = table.column((VALUE, name), usual_width(anywhere, name) or 1)
    errors = formulas.evaluating().error(table, name)
    return values, np.broadcast_to(errors[:, : values.shape[1]], values.shape)


def _with_extra_in_column(table: Table, name: str) -> Table:
    """The table with all values of an output in its column. Rows may hold it among their extras."""
    extras = padded(arrays_named(table.extras, name))
    width = max(extras.shape[1], table.column((VALUE, name)).shape[1])
    column = table.column((VALUE, name), width).copy()
    lacking = np.isnan(column).all(axis=1)
    column[lacking, : extras.shape[1]] = extras[lacking]
    return replace(table, outputs=table.outputs | {(VALUE, name): column})
