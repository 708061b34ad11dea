"""The initial design: the points that come before there is enough to learn from."""

from collections.abc import Callable, Iterator
from itertools import chain, islice

import numpy as np

from moidist.formulas.formulas import Formulas
from moidist.methods.gp import constants as const
from moidist.methods.gp.learning.known import KnownLimits
from moidist.methods.gp.observations import Observations
from moidist.space.columns import Array
from moidist.space.inside import Inside
from moidist.space.points import representatives
from moidist.table.queries import Queries
from moidist.table.table import Table


def fewest_for_cover(n: int) -> int:
    """Return how many points in n variables are needed before their bounds may rule out a box.

    That is about two for each parameter of a fit. It is fewer in many variables, where so many
    would use up the budget.
    """
    return min(4 * n + 4, 2 * n + 12)


def spread_points(
    inside: Inside, known_limits: KnownLimits, seed: int, keep_wanted: Callable[[Array], Array]
) -> Iterator[Array]:
    """Yield evenly spread points in the user's units, from a scrambled Sobol sequence.

    The points meet the linear constraints of `inside`. `keep_wanted` takes an array of points and
    returns those that the caller can use, such as the ones not yet evaluated. The iterator ends
    only when the constraints or discrete variables seem to leave no further point.
    """
    from scipy.stats import qmc  # slow to import

    domain = inside.domain
    sobol = qmc.Sobol(domain.n, rng=seed)
    yielded: set[bytes] = set()
    fruitless_blocks = 0
    while fruitless_blocks < const.MOST_FRUITLESS_BLOCKS:
        unit = sobol.random(const.SOBOL_BLOCK)
        for j in np.flatnonzero(domain.unordered):
            # Rounding to the nearest label would halve the chances of the first and the last.
            label_count = domain.unordered[j]
            unit[:, j] = np.floor(unit[:, j] * label_count) / (label_count - 1)
        x = inside.drawn(unit)
        if fruitless_blocks:  # the known limits may leave too little room to hit by chance
            within_limits = known_limits.nearest(domain.clipped_unit(x))
            x = inside.nearest(domain.place(within_limits))
        new_points = [point for point in keep_wanted(x) if point.tobytes() not in yielded]
        yielded.update(point.tobytes() for point in new_points)
        fruitless_blocks = 0 if new_points else fruitless_blocks + 1
        yield from new_points

    if inside.listed is not None:  # the domain is finite, and chance may have missed some points
        for point in keep_wanted(inside.listed):
            if point.tobytes() not in yielded:
                yield point


def first_points(formulas: Formulas, imported: Table, spread: Iterator[Array]) -> Queries:
    """Return the initial design of a model with several fidelities.

    A few points are run at every fidelity. These pairs show how the coarse outputs relate to the
    fine ones. Many more are run at the cheapest fidelity alone. For the pairs, points `imported`
    from other studies come first, as they have an answer already. The rest are from `spread`.
    """
    domain = formulas.domain
    costs = formulas.costs  # of each fidelity, the finest first
    imported = imported[imported.answered]
    pair_count = max(domain.n + 2, const.FEWEST_PAIRS + 1)
    is_finest = imported.fidelity == imported.fidelity.min(initial=len(costs))
    reused = imported.x[representatives(domain.unit(imported.x), is_finest, pair_count)]

    cheapest = 1 + int(costs[1:].argmin())
    multiple = min(
        const.FIRST_COARSE_SHARE * costs[0] / costs[cheapest], const.MOST_COARSE_MULTIPLE
    )
    missing_coarse = fewest_for_cover(domain.n) * multiple - np.count_nonzero(imported.fidelity)
    count = max(int(missing_coarse), pair_count)

    points = list(islice(chain(reused, spread), count))
    x = np.reshape(points, (-1, len(domain.names)))
    paired = [Queries.at(x[:pair_count], fidelity=fidelity) for fidelity in range(len(costs))]
    return Queries.join([*paired, Queries.at(x[pair_count:], fidelity=cheapest)])


def beside_successes(observations: Observations, count: int, random: np.random.Generator) -> Array:
    """Return `count` points of the unit cube near successful evaluations, if most have failed.

    Each lies in a random direction from a random success, half as far as that success's nearest
    failure. The result is empty if there is no success, or if the failures are not the majority.
    """
    observations = observations.finest.attempted
    successes = observations.unit[~observations.failed]
    failures = observations.unit[observations.failed]
    if not 0 < len(successes) < len(failures):
        return successes[:0]
    centres = successes[random.integers(len(successes), size=count)]
    distances = np.linalg.norm(centres[:, None] - failures, axis=2).min(axis=1) / 2
    directions = random.normal(size=centres.shape)
    steps = directions * (distances / np.linalg.norm(directions, axis=1))[:, None]
    return np.clip(centres + steps, 0, 1)
