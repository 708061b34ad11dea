"""The best design that the learnt model or the gradients are sure of, be it one that was never evaluated.

Tolerances, and limits on other things than objectives, can put it off the front.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from moidist.formulas.ranges import HUGE
from moidist.space.columns import Array
from moidist.space.points import representatives

from .learnt_tolerances import LearntTolerances
from .prediction import Forecaster
from .scores import Ranking
from .sloped_tolerances import SlopedTolerances
from .wishes import has_label, is_choice

POPULATION = 48
GENERATIONS = 40  # the design need only be far better than another, and not the very best
CAUTION = 1.1  # times the tolerances during the search, whose quick look may miss a little
VERIFIED = 6  # of the designs found; each takes a full look


@dataclass(frozen=True)
class Rival:
    """A predicted design, with objectives to minimise."""

    x: Array
    expected: Array
    worst: Array  # by their bounds


def best_predicted(
    forecaster: Forecaster, ranking: Ranking, steps: Array, limits: Mapping[str, Any]
) -> Rival | None:
    """Search by differential evolution for the best design that is sure to keep the limits.

    `steps` are the tolerances. A random search meets no equality, so with one it finds nothing.
    """
    from scipy.optimize import NonlinearConstraint, differential_evolution  # slow to import

    result = forecaster.result
    domain = result.domain
    if forecaster.predictor.merged().equality.any():
        return None
    cautious = LearntTolerances(forecaster, CAUTION * steps, limits)
    labels = {name: limit for name, limit in limits.items() if is_choice(result, name)}

    def violations(unit: Array) -> Array:
        """Return by how much each point fails each check, or zero."""
        x = domain.place(unit)
        wrong_labels = [~has_label(result, x, name, wanted) for name, wanted in labels.items()]
        found = np.column_stack([cautious.violations(x), *wrong_labels])
        return np.maximum(np.fmin(found, HUGE), 0)  # finite, as SciPy adds them up

    def scores(unit: Array) -> Array:
        """Return each point's score by the upper bounds of its objectives."""
        band = forecaster.predictor.band(domain.snapped(unit))
        return ranking.score(band.upper[:, : result.formulas.k])

    # SciPy's points are columns, but it also asks for single ones.
    search = differential_evolution(
        lambda columns: scores(np.atleast_2d(columns.T)),
        [(0, 1)] * domain.n,
        constraints=NonlinearConstraint(lambda c: violations(np.atleast_2d(c.T)).T, -np.inf, 0),
        init=_first_generation(forecaster),
        strategy="currenttobest1bin",
        recombination=0.9,
        maxiter=GENERATIONS,
        tol=0,
        polish=False,
        vectorized=True,
        updating="deferred",
        rng=0,
    )
    judge = LearntTolerances(forecaster, steps, limits)
    feasible = search.population[np.isfinite(search.population_energies)]
    for unit in feasible[scores(feasible).argsort(kind="stable")[:VERIFIED]]:
        x = domain.place(unit[None])[0]
        if not judge.shortfall(x):
            band = forecaster.predictor.band(domain.snapped(unit[None]))
            return Rival(x, band.value[0, : result.formulas.k], band.upper[0, : result.formulas.k])
    return None


def nearest_tolerant(judge: SlopedTolerances, x: Array) -> Rival | None:
    """Return the design to which x must retreat, by the gradients, to keep its limits; None if none."""
    retreated = judge.retreat(x)
    if retreated is None:
        return None
    least, most = judge.objectives(retreated)
    return Rival(retreated, (least + most) / 2, most)


def _first_generation(forecaster: Forecaster) -> Array:
    """Return designs from all along the front, other evaluations, and random points to fill up."""
    result = forecaster.result
    front = result.domain.clipped_unit(result.x)
    evaluated = forecaster.predictor.observations.unit
    some_front = front[representatives(front, np.ones(len(front), bool), POPULATION // 2)]
    others = evaluated[representatives(evaluated, np.zeros(len(evaluated), bool), POPULATION // 4)]
    anywhere = np.random.default_rng(0).random((POPULATION, result.domain.n))
    return np.r_[some_front, others, anywhere][:POPULATION]
