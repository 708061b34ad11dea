"""Long runs of variables as one, so that a design of hundreds can be printed and drawn."""

import re
from itertools import groupby

from .columns import Array
from .domain import Domain

MOST_LISTED = 24  # variables that fit on a screen, one to a line
SHORTEST_RUN = 4  # fewer entries are as quickly read as their summary
NUMBERED = re.compile(r"(.*?)\[?\d+\]?")  # as twist[0] and x1 are


def runs(domain: Domain) -> dict[str, list[int]]:
    """Return the variables' numbers by a title: of a vector, of a run like x1 to x200, or of one alone."""
    found: dict[str, list[int]] = {}
    for _, members in groupby(range(len(domain.names)), key=lambda j: _stem(domain, j)):
        numbers = list(members)
        names = [domain.names[j] for j in numbers]
        if len(numbers) < SHORTEST_RUN:
            found |= {name: [j] for name, j in zip(names, numbers, strict=True)}
        elif (vector := names[0].removesuffix("[0]")) in domain.vectors:
            found[vector] = numbers
        else:
            found[f"{names[0]} to {names[-1]}"] = numbers
    return found


def groups(domain: Domain) -> dict[str, list[int]]:
    """Return the `runs` if the variables are too many to list, and else each variable alone."""
    if len(domain.names) > MOST_LISTED:
        return runs(domain)
    return {name: [j] for j, name in enumerate(domain.names)}


def span_text(values: Array) -> str:
    """Return the number and the range of many values in words that do not read like bounds."""
    return f"{len(values):,} values, least {min(values):.6g}, greatest {max(values):.6g}"


def briefly(domain: Domain, x: Array) -> str:
    """Return a point as one line of text, which in many variables gives only the range of each run."""
    if len(domain.names) <= MOST_LISTED:
        return domain.describe(x, ".6g")
    named = domain.named(x)
    parts = []
    for title, numbers in runs(domain).items():
        if len(numbers) > 1:
            parts.append(f"{title}: {span_text(x[numbers])}")
        elif numbers[0] in domain.choice_at:
            parts.append(f"{title}={named[title]}")
        else:
            parts.append(f"{title}={named[title]:.6g}")
    if len(parts) > MOST_LISTED:
        parts[MOST_LISTED:] = [f"and {len(parts) - MOST_LISTED:,} more"]
    return ", ".join(parts)


def _stem(domain: Domain, j: int) -> str | int:
    """Return a variable's name without its number; or j, which joins no run, if it has none."""
    numbered = NUMBERED.fullmatch(domain.names[j])
    return numbered[1] if numbered and j not in domain.choice_at else j
