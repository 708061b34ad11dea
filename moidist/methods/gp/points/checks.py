"""Evaluations that come before any other, as no prediction can stand in for them."""

import numpy as np
from scipy.spatial.distance import cdist

from moidist.methods.gp.boxes.selection import evaluated_front
from moidist.methods.gp.learning.failures import BESIDE
from moidist.methods.gp.learning.predictor import Predictor
from moidist.methods.gp.observations import Suspicion
from moidist.methods.selection.dominance import dominated
from moidist.space.columns import Array
from moidist.surrogate.process import TWIN_GAP, TWINS

from .initial import initial_size

STEP = BESIDE / 2.1  # so that two checks of a point are beside each other too


def checks(predictor: Predictor, pending: Array, random: np.random.Generator) -> list[Array]:
    """Points right beside failures that keep boxes, suspects, and what seems to be noise."""
    seen = predictor.observations.finest
    k = predictor.traits.k
    continuous = predictor.domain.continuous
    if not continuous.any():
        return []
    failed = predictor.failures.untested()
    hoped = predictor.forecast(failed).low[..., 0]
    beaten = dominated(hoped[:, :k], evaluated_front(predictor))
    failed = failed[~beaten & (hoped[:, k:] <= 0).all(axis=1)]
    wanted = [(x, STEP) for x in (*failed, *seen.suspected(Suspicion.WORSE, Suspicion.BETTER))]
    levels = [level for process in predictor.processes[:k] if (level := process.seeming_noise)]
    if levels and len(seen) >= 3 * initial_size(predictor.domain.n):
        first = seen.unit[~seen.failed][:TWINS]
        alone = (cdist(first, seen.unit) < BESIDE).sum(axis=1) == 1
        # One at a time, as the first may already show that it is none.
        wanted += [(x, min(TWIN_GAP * min(levels), STEP)) for x in first[alone][:1]]
    found = list(pending)
    for point, distance in wanted:
        if all(np.linalg.norm(point - other) > BESIDE for other in found):
            # Along the bounds that it lies on, unless those are all there is, and inwards.
            step = np.abs(random.normal(size=len(point))) * np.where(point > 0.5, -1, 1)
            step *= np.where((point > 0) & (point < 1), 1, 0.01) * continuous
            # With one direction to go in, an earlier check stands at the full distance.
            offers = point + np.outer([1, 0.5], distance * step / np.linalg.norm(step))
            found.append(offers[cdist(offers, seen.unit).min(axis=1).argmax()])
    return found[len(pending) :]


def first_tries(
    predictor: Predictor, front: Array, taken: Array, random: np.random.Generator
) -> list[Array]:
    """For the untried combinations of labels, with the other variables as on the predicted front."""
    counts, axes = predictor.domain.unordered, np.flatnonzero(predictor.domain.unordered)
    fresh = len(predictor.observations.finest)  # those after it are under way
    wanted = random.permutation(
        np.setdiff1d(predictor.untried, predictor.combination(taken[fresh:]))
    )
    if not len(wanted):
        return []
    unit = random.random((len(wanted), predictor.domain.n))
    is_new = ~np.isin(wanted, predictor.combination(taken)) & bool(len(front))
    unit[is_new] = front[random.integers(max(len(front), 1), size=is_new.sum())]
    for j, places in zip(axes, np.unravel_index(wanted, np.take(counts, axes)), strict=True):
        unit[:, j] = places / (counts[j] - 1)
    unit = predictor.allowed(unit)
    x, composition = predictor.domain.place(unit), predictor.composition
    kept = predictor.region.satisfies(x) & (composition.known.hold(x) if composition else True)
    return list(unit[kept])
