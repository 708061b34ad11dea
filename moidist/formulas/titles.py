"""The headings of a sheet of evaluations, after the variables'."""

from collections.abc import Iterator, Sequence

from moidist.space.domain import Domain
from moidist.support.wording import unused

from .limits import Limit
from .samples import Traits


def titled(
    domain: Domain, names: Sequence[str], limits: Sequence[Limit], traits: Traits
) -> dict[str, tuple[str, tuple[int, ...]]]:
    """Each with its field and index in `Samples`."""
    titles: dict[str, tuple[str, tuple[int, ...]]] = {}
    for title, part, index in _titles(domain, names, limits, traits):
        titles[unused(title, {*domain.names, *titles})] = part, index
    return titles


def _titles(
    domain: Domain, names: Sequence[str], limits: Sequence[Limit], traits: Traits
) -> Iterator[tuple[str, str, tuple[int, ...]]]:
    objectives = list(enumerate(names))
    yield from ((name, "f", (i,)) for i, name in objectives)
    yield from ((f"{name}_error", "value_error", (i,)) for i, name in objectives)
    numbered = range(len(traits.equality) - len(limits))
    titles = [*(f"constraint{i + 1}" for i in numbered), *map(str, limits)]
    yield from ((title, "constraints", (i,)) for i, title in enumerate(titles))
    for i, name in objectives if traits.has_jacobian else ():
        variables = (domain.names[j] for j in domain.free)
        yield from ((f"d({name})/d({v})", "jacobian", (i, j)) for j, v in enumerate(variables))
        yield f"{name}_gradient_error", "gradient_error", (i,)
