"""The headings of a sheet of evaluations, after the variables'."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from moidist.space.columns import Array
from moidist.space.domain import Domain
from moidist.support.wording import unused
from moidist.table.table import SLOPE_ERROR, Table

from .limits import Limit
from .samples import AnswerForm

ERROR_SUFFIX = "_error"
SLOPE_ERROR_SUFFIX = "_gradient_error"
FAILURE = "failure"

# For each heading: the field of `Samples` that holds its column, and the index within one row.
Titles = dict[str, tuple[str, tuple[int, ...]]]


def constraint_title(number: int) -> str:
    return f"constraint{number}"


def slope_title(output: str, variable: str) -> str:
    return f"d({output})/d({variable})"


def gradient_title(output: str) -> str:
    """Return the heading of a column whose cells each hold an output's whole gradient."""
    return f"d({output})/dx"


def gradient_columns(domain: Domain, table: Table, name: str) -> Iterator[tuple[str, Array]]:
    """Yield the headings and columns of an output's slopes and their error bounds, if it has any.

    The cells of an array hold lists, with a number for each entry. Missing cells are None.
    """
    rows = [row for row in np.flatnonzero(table.gradients) if name in table.gradients[row]]
    if not rows:
        return

    def cells(lists: Iterable[Array]) -> Array:
        column = np.empty(len(table), object)
        for row, numbers in zip(rows, lists, strict=True):
            column[row] = numbers.item() if len(numbers) == 1 else numbers.tolist()
        return column

    gradients = [table.gradients[row][name] for row in rows]
    for axis, j in enumerate(domain.free):
        yield slope_title(name, domain.names[j]), cells(each[:, axis] for each in gradients)
    bounds = table.column((SLOPE_ERROR, name))[rows]
    if not np.isnan(bounds).all():
        one_for_all = np.isnan(bounds[:, 1:]).all()
        yield name + SLOPE_ERROR_SUFFIX, cells(bounds[:, :1] if one_for_all else bounds)


def sheet_titles(
    domain: Domain, objective_names: Sequence[str], limits: Sequence[Limit], answer_form: AnswerForm
) -> Titles:
    """Return the headings in their order, each with its field and index in `Samples`.

    A heading that a variable or an earlier column has taken gets underscores appended.
    """
    titles: Titles = {}
    for title, field_name, index in _columns(domain, objective_names, limits, answer_form):
        unique_title = unused(title, {*domain.names, *titles})
        titles[unique_title] = (field_name, index)
    return titles


def _columns(
    domain: Domain, objective_names: Sequence[str], limits: Sequence[Limit], answer_form: AnswerForm
) -> Iterator[tuple[str, str, tuple[int, ...]]]:
    """Yield each column's preferred heading, its field in `Samples`, and its index within a row.

    The order is: objectives, their error bounds, constraints, limits, and any derivatives.
    """
    for i, name in enumerate(objective_names):
        yield name, "f", (i,)
    for i, name in enumerate(objective_names):
        yield name + ERROR_SUFFIX, "value_error", (i,)

    first_limit = len(answer_form.equality) - len(limits)  # the limits are the last constraints
    for i in range(first_limit):
        yield constraint_title(i + 1), "constraints", (i,)
    for i, limit in enumerate(limits, start=first_limit):
        yield str(limit), "constraints", (i,)

    if not answer_form.has_jacobian:
        return
    for i, name in enumerate(objective_names):
        for j, variable in enumerate(domain.free):
            yield slope_title(name, domain.names[variable]), "jacobian", (i, j)
        yield name + SLOPE_ERROR_SUFFIX, "gradient_error", (i,)
