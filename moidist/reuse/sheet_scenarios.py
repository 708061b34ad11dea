"""Which scenario each row of a sheet was run in."""

from collections.abc import Sequence

import numpy as np

from moidist.errors import InputError
from moidist.formulas.scenarios import SCENARIO, Scenarios
from moidist.space.columns import Array
from moidist.table.sheet import Sheet

AS_TYPED = 1e-3  # of a parameter's largest value; it may have been typed with four digits


def scenarios_in(sheet: Sheet, scenarios: Scenarios, asked: Array) -> Array:
    """Return each row's scenario by its number. A row that does not single one out is refused.

    A row may state the scenario's name, its parameters or both. `asked` has the scenarios that the
    rows' ids went out with, and NaN for the others.
    """
    if not scenarios:
        return np.zeros(len(sheet), int)
    numbers = np.arange(len(scenarios))
    fits = np.isnan(asked)[:, None] | (asked[:, None] == numbers)
    columns = {name: sheet.take(name) for name in (SCENARIO, *scenarios.parameter_names)}
    if all(column is None for column in columns.values()) and fits.sum() > len(sheet):
        raise InputError(
            f"{sheet.name} does not say which scenario its rows were run in. Give it a column "
            f"{SCENARIO}, or one for each of {', '.join(scenarios.parameter_names)}."
        )
    for name, column in columns.items():
        if column is not None:
            values = scenarios.names if name == SCENARIO else scenarios.values_of(name)
            fits &= _fits(sheet, column, name, values)
    sheet.refuse(~fits.any(axis=1), "it fits none of the problem's scenarios")
    sheet.refuse(fits.sum(axis=1) > 1, f"its {SCENARIO} is missing")
    return np.asarray(fits.argmax(axis=1))


def _fits(sheet: Sheet, column: int, name: str, values: Sequence[float | str]) -> Array:
    """Tell for (rows, scenarios) whether a column's cell is blank, or has the scenario's value."""
    if any(isinstance(value, str | bool) for value in values):
        labels = list(dict.fromkeys(values))
        stated = sheet.places(column, labels, name)[:, None]
        is_same = stated == [labels.index(value) for value in values]
    else:
        stated = sheet.numbers(column)[:, None]
        gaps = np.abs(stated - values)
        is_nearest = gaps == gaps.min(axis=1, keepdims=True)
        is_same = is_nearest & (gaps <= AS_TYPED * np.abs(values).max())
    return np.asarray(is_same | np.isnan(stated))
