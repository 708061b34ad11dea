"""Evaluations that come before any other, as no prediction can stand in for them.

Only a second evaluation right beside the first shows whether a failure or an outlier was an
accident, or whether an output is noisy. And nothing is known of a label before it is tried.
"""

import numpy as np
from scipy.spatial.distance import cdist

from moidist.methods.gp import constants as const
from moidist.methods.gp.boxes.selection import evaluated_front
from moidist.methods.gp.learning.predictor import Predictor
from moidist.methods.gp.observations import Suspicion
from moidist.methods.selection.dominance import dominated
from moidist.space.columns import Array

from .initial import fewest_for_cover


def verification_points(
    predictor: Predictor, pending: Array, random: np.random.Generator
) -> list[Array]:
    """Return points of the unit cube right beside the evaluations that need a second opinion.

    Those are failures that may be accidents, unchecked outliers, and an early point if an
    objective seems to be noisy. An evaluation is skipped if a check beside it is already among the
    `pending` points or the ones returned.
    """
    observations = predictor.observations.finest
    continuous = predictor.domain.continuous
    if not continuous.any():
        return []
    failures = _failures_worth_checking(predictor)
    outliers = observations.suspected(Suspicion.WORSE, Suspicion.BETTER)
    requests = [(point, const.CHECK_DISTANCE) for point in (*failures, *outliers)]
    requests += _noise_check(predictor)

    checks: list[Array] = []
    for point, distance in requests:
        if all(np.linalg.norm(point - planned) > const.BESIDE for planned in (*pending, *checks)):
            checks.append(_point_beside(point, distance, observations.unit, continuous, random))
    return checks


def _failures_worth_checking(predictor: Predictor) -> Array:
    """Return the failed points that may be accidents, and where a Pareto point might lie.

    That is where the lower bounds are feasible, and are not dominated by an evaluated design.
    """
    k = predictor.answer_form.k
    failures = predictor.failures.untested()
    optimistic = predictor.forecast(failures).low[..., 0]
    is_dominated = dominated(optimistic[:, :k], evaluated_front(predictor))
    may_be_feasible = (optimistic[:, k:] <= 0).all(axis=1)
    return np.asarray(failures[~is_dominated & may_be_feasible])


def _noise_check(predictor: Predictor) -> list[tuple[Array, float]]:
    """Return at most one evaluated point to repeat closely, with the distance at which to do so.

    What a fit takes for noise may be a kink. Only noise also shows between *twins*: points so close
    that no slope explains their difference. The first few successes get a twin each, but one at a
    time, as the first pair may already show that there is no noise.
    """
    observations = predictor.observations.finest
    objectives = predictor.processes[: predictor.answer_form.k]
    seeming_levels = [process.seeming_noise for process in objectives]
    noise_levels = [level for level in seeming_levels if level]
    is_too_early = len(observations) < const.NOISE_CHECK_AFTER * fewest_for_cover(
        predictor.domain.n
    )
    if not noise_levels or is_too_early:
        return []
    first_successes = observations.unit[~observations.failed][: const.TWINS]
    neighbour_counts = (cdist(first_successes, observations.unit) < const.BESIDE).sum(axis=1)
    without_twin = first_successes[neighbour_counts == 1]  # each is its own neighbour
    if not len(without_twin):
        return []
    return [(without_twin[0], min(const.TWIN_GAP * min(noise_levels), const.CHECK_DISTANCE))]


def _point_beside(
    point: Array, distance: float, evaluated: Array, continuous: Array, random: np.random.Generator
) -> Array:
    """Return a point at `distance` from `point`, or at half of it, in a random inward direction.

    Only `continuous` variables move. The step runs along the bounds that the point lies on, unless
    no other direction is left.
    """
    inward = np.where(point > 0.5, -1, 1)
    is_between_bounds = (point > 0) & (point < 1)
    weights = np.where(is_between_bounds, 1, const.OFF_BOUND_SHARE)
    direction = np.abs(random.normal(size=len(point))) * inward * np.where(continuous, weights, 0)
    step = distance * direction / np.linalg.norm(direction)
    # With only one direction to go in, an earlier check already stands at the full distance.
    options = point + np.outer([1, 0.5], step)
    gaps = cdist(options, evaluated).min(axis=1)
    return np.asarray(options[gaps.argmax()])


def untried_label_points(
    predictor: Predictor, front: Array, pending: Array, random: np.random.Generator
) -> list[Array]:
    """Return one point of the unit cube for each combination of labels that has no answer yet.

    Combinations with a `pending` point are left out, and so are points that miss a known
    constraint. On a combination's first try, the other variables are those of a random point of
    the predicted Pareto set `front`. If it was tried before and failed, they are random.
    """
    domain = predictor.domain
    pending_combinations = predictor.combination(pending)
    combinations = random.permutation(np.setdiff1d(predictor.untried, pending_combinations))
    if not len(combinations):
        return []

    unit = random.random((len(combinations), domain.n))
    if len(front):
        attempted = predictor.combination(predictor.observations.finest.unit)
        is_first_try = ~np.isin(combinations, attempted)
        unit[is_first_try] = front[random.integers(len(front), size=is_first_try.sum())]
    choice_axes = np.flatnonzero(domain.unordered)
    labels_by_axis = np.unravel_index(combinations, np.take(domain.unordered, choice_axes))
    for j, labels in zip(choice_axes, labels_by_axis, strict=True):
        unit[:, j] = labels / (domain.unordered[j] - 1)

    unit = predictor.allowed(unit)
    x = domain.place(unit)
    is_allowed = predictor.region.satisfies(x)
    if predictor.composition:
        is_allowed = is_allowed & predictor.composition.known.hold(x)
    return list(unit[is_allowed])
