"""What there is to learn from at first: evenly spread points, and other studies' evaluations."""

from collections.abc import Callable, Iterator

import numpy as np

from moidist.space.columns import Array
from moidist.space.inside import Inside

from .known import KnownLimits
from .observations import Observations

MOST_IMPORTED = 1_000  # half of what can be learnt from, to leave room for new points
DRAW = 256  # points
MOST_BARREN = 16  # draws in a row without a new point, as earlier ones are known


def initial_size(n: int) -> int:
    """About two for each parameter of a fit; fewer in many variables, where that is the budget."""
    return min(4 * n + 4, 2 * n + 12)


def spread_points(
    inside: Inside, known: KnownLimits, seed: int, new: Callable[[Array], Array]
) -> Iterator[Array]:
    """Scrambled Sobol points that are `new`. They end only where the constraints leave no other."""
    from scipy.stats import qmc  # slow to import

    sobol, seen, barren = qmc.Sobol(inside.domain.n, rng=seed), set[bytes](), 0
    while barren < MOST_BARREN:
        unit, domain = sobol.random(DRAW), inside.domain
        for j in np.flatnonzero(domain.unordered):  # rounding would halve the first and the last
            unit[:, j] = np.floor(unit[:, j] * domain.unordered[j]) / (domain.unordered[j] - 1)
        drawn = inside.drawn(unit)
        if barren:  # known limits may leave too little to hit by chance
            drawn = inside.nearest(domain.place(known.nearest(domain.clipped_unit(drawn))))
        points = [p for p in new(drawn) if p.tobytes() not in seen]
        seen.update(point.tobytes() for point in points)
        barren = 0 if points else barren + 1
        yield from points
    if inside.listed is not None:
        yield from (point for point in new(inside.listed) if point.tobytes() not in seen)


def beside_successes(seen: Observations, count: int, random: np.random.Generator) -> Array:
    """Where most points fail: around those that did not, halfway to the nearest failure."""
    sound, failed = (seen.finest.unit[seen.finest.failed == kind] for kind in (False, True))
    if not 0 < len(sound) < len(failed):
        return sound[:0]
    centres = sound[random.integers(len(sound), size=count)]
    reach = np.linalg.norm(centres[:, None] - failed, axis=2).min(axis=1) / 2
    steps = random.normal(size=centres.shape)
    return np.clip(centres + steps * (reach / np.linalg.norm(steps, axis=1))[:, None], 0, 1)


def representatives(unit: Array, optimal: Array, most: int | None = None) -> Array:
    """The rows of at `most` so many points, each the farthest from those before it.

    Up to half are taken from the `optimal` ones first.
    """
    if len(unit) <= (most := most or MOST_IMPORTED):
        return np.arange(len(unit))
    gaps, rows = np.full(len(unit), np.inf), []
    for i in range(most):
        among = optimal if i < min(optimal.sum(), most // 2) else True
        rows.append(int(np.where(among, gaps, -1).argmax()))
        gaps = np.minimum(gaps, ((unit - unit[rows[-1]]) ** 2).sum(axis=1))
    return np.unique(rows)
