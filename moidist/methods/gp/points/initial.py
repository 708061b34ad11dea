"""The points that come before there is enough to learn from."""

from collections.abc import Callable, Iterator
from itertools import chain, islice

import numpy as np

from moidist.formulas.formulas import Formulas
from moidist.methods.gp.learning.coarse import FEWEST_PAIRS
from moidist.methods.gp.learning.known import KnownLimits
from moidist.methods.gp.observations import Observations
from moidist.space.columns import Array
from moidist.space.inside import Inside
from moidist.space.points import representatives
from moidist.table.table import Table

DRAW = 256  # points
MOST_BARREN = 16  # draws in a row without a new point, as earlier ones are known
FIRST_SHARE, MOST_FIRST = 0.25, 3  # the first coarse points' cost and number, by the usual ones'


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


def first_points(formulas: Formulas, foreign: Table, spread: Iterator[Array]) -> Array:
    """With their fidelities: some points at all of them, and many more at the cheapest.

    Evaluations from elsewhere are paired, rather than new points.
    """
    domain, costs = formulas.domain, formulas.costs
    pairs, foreign = max(domain.n + 2, FEWEST_PAIRS + 1), foreign[foreign.answered]
    finest = foreign.fidelity == foreign.fidelity.min(initial=len(costs))
    known = foreign.x[representatives(domain.unit(foreign.x), finest, pairs)]
    cheapest = 1 + int(costs[1:].argmin())
    wanted = initial_size(domain.n) * min(FIRST_SHARE * costs[0] / costs[cheapest], MOST_FIRST)
    count = max(int(wanted - np.count_nonzero(foreign.fidelity)), pairs)
    x = np.reshape(list(islice(chain(known, spread), count)), (-1, len(domain.names)))
    paired = [formulas.keyed(x[:pairs], level) for level in range(len(costs))]
    return np.vstack([*paired, formulas.keyed(x[pairs:], cheapest)])


def beside_successes(seen: Observations, count: int, random: np.random.Generator) -> Array:
    """Where most points fail: around those that did not, halfway to the nearest failure."""
    seen = seen.finest.attempted
    sound = seen.unit[~seen.failed]
    failed = seen.unit[seen.failed]
    if not 0 < len(sound) < len(failed):
        return sound[:0]
    centres = sound[random.integers(len(sound), size=count)]
    reach = np.linalg.norm(centres[:, None] - failed, axis=2).min(axis=1) / 2
    steps = random.normal(size=centres.shape)
    return np.clip(centres + steps * (reach / np.linalg.norm(steps, axis=1))[:, None], 0, 1)
