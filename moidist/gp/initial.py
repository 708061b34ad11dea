"""What there is to learn from at first: evenly spread points, and other studies' evaluations."""

from collections.abc import Iterator
from itertools import count, islice

import numpy as np

from moidist.boxes.domain import Domain
from moidist.boxes.table import Array

MOST_IMPORTED = 1_000  # half of what can be learnt from, to leave room for new points


def initial_size(n: int) -> int:
    """About two for each parameter of a fit; fewer in many variables, where that is the budget."""
    return min(4 * n + 4, 2 * n + 12)


def initial_batches(domain: Domain, seed: int, size: int, imported: Array) -> Iterator[Array]:
    """Scrambled Sobol points without end: first as many as are lacking, then `size` at a time."""
    from scipy.stats import qmc  # slow to import

    sobol, known = qmc.Sobol(domain.n, rng=seed), set(map(tuple, imported.tolist()))
    drawn = (x for _ in count() for x in domain.place(sobol.random(256)).tolist())
    new = (x for x in drawn if tuple(x) not in known)
    batches = max(-((len(known) - initial_size(domain.n)) // size), 1)
    yield np.array(list(islice(new, batches * size)))
    while True:
        yield np.array(list(islice(new, size)))


def representatives(unit: Array, optimal: Array) -> Array:
    """The rows of at most `MOST_IMPORTED` points, each the farthest from those before it.

    Up to half are taken from the `optimal` ones first.
    """
    if len(unit) <= MOST_IMPORTED:
        return np.arange(len(unit))
    gaps, rows = np.full(len(unit), np.inf), []
    for i in range(MOST_IMPORTED):
        among = optimal if i < min(optimal.sum(), MOST_IMPORTED // 2) else True
        rows.append(int(np.where(among, gaps, -1).argmax()))
        gaps = np.minimum(gaps, ((unit - unit[rows[-1]]) ** 2).sum(axis=1))
    return np.unique(rows)
