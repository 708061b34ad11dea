"""The headings of a sheet of evaluations, after the variables'."""

from collections.abc import Iterator, Sequence

from moidist.space.domain import Domain
from moidist.support.wording import unused

from .limits import Limit
from .samples import Traits

ERROR_SUFFIX = "_error"
SLOPE_ERROR_SUFFIX = "_gradient_error"
FAILURE = "failure"


def constraint_title(number: int) -> str:
    return f"constraint{number}"


def slope_title(objective: str, variable: str) -> str:
    return f"d({objective})/d({variable})"


def titled(
    domain: Domain, names: Sequence[str], limits: Sequence[Limit], traits: Traits
) -> dict[str, tuple[str, tuple[int, ...]]]:
    """The headings, each with its field and index in `Samples`."""
    titles: dict[str, tuple[str, tuple[int, ...]]] = {}
    for title, part, index in _titles(domain, names, limits, traits):
        titles[unused(title, {*domain.names, *titles})] = part, index
    return titles


def _titles(
    domain: Domain, names: Sequence[str], limits: Sequence[Limit], traits: Traits
) -> Iterator[tuple[str, str, tuple[int, ...]]]:
    for i, name in enumerate(names):
        yield name, "f", (i,)
    for i, name in enumerate(names):
        yield name + ERROR_SUFFIX, "value_error", (i,)
    numbered = len(traits.equality) - len(limits)
    for i in range(numbered):
        yield constraint_title(i + 1), "constraints", (i,)
    for i, limit in enumerate(limits, numbered):
        yield str(limit), "constraints", (i,)
    if not traits.has_jacobian:
        return
    for i, name in enumerate(names):
        for j, variable in enumerate(domain.free):
            yield slope_title(name, domain.names[variable]), "jacobian", (i, j)
        yield name + SLOPE_ERROR_SUFFIX, "gradient_error", (i,)
