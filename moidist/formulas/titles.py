"""The headings of a sheet of evaluations, after the variables'."""

from collections.abc import Iterator, Sequence

from moidist.space.domain import Domain
from moidist.support.wording import unused

from .limits import Limit
from .samples import Traits

ERROR_SUFFIX = "_error"
SLOPE_ERROR_SUFFIX = "_gradient_error"
FAILURE = "failure"

# For each heading: the field of `Samples` that holds its column, and the index within one row.
Titles = dict[str, tuple[str, tuple[int, ...]]]


def constraint_title(number: int) -> str:
    return f"constraint{number}"


def slope_title(objective: str, variable: str) -> str:
    return f"d({objective})/d({variable})"


def sheet_titles(
    domain: Domain, objective_names: Sequence[str], limits: Sequence[Limit], traits: Traits
) -> Titles:
    """Return the headings in their order, each with its field and index in `Samples`.

    A heading that a variable or an earlier column has taken gets underscores appended.
    """
    titles: Titles = {}
    for title, field_name, index in _columns(domain, objective_names, limits, traits):
        unique_title = unused(title, {*domain.names, *titles})
        titles[unique_title] = (field_name, index)
    return titles


def _columns(
    domain: Domain, objective_names: Sequence[str], limits: Sequence[Limit], traits: Traits
) -> Iterator[tuple[str, str, tuple[int, ...]]]:
    """Yield each column's preferred heading, its field in `Samples`, and its index within a row.

    The order is: objectives, their error bounds, constraints, limits, and any derivatives.
    """
    for i, name in enumerate(objective_names):
        yield name, "f", (i,)
    for i, name in enumerate(objective_names):
        yield name + ERROR_SUFFIX, "value_error", (i,)

    first_limit = len(traits.equality) - len(limits)  # the limits are the last constraints
    for i in range(first_limit):
        yield constraint_title(i + 1), "constraints", (i,)
    for i, limit in enumerate(limits, start=first_limit):
        yield str(limit), "constraints", (i,)

    if not traits.has_jacobian:
        return
    for i, name in enumerate(objective_names):
        for j, variable in enumerate(domain.free):
            yield slope_title(name, domain.names[variable]), "jacobian", (i, j)
        yield name + SLOPE_ERROR_SUFFIX, "gradient_error", (i,)
