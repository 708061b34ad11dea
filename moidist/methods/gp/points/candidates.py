"""A short evolutionary search on the posterior means, which evaluates no model.

It yields the candidates for the next evaluations, and the front that is predicted among them. With
another choice of survivors, it also finds how far a near-optimal design can move.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from moidist.methods.gp import constants as const
from moidist.methods.gp.learning.composite import FAR
from moidist.methods.gp.learning.predictor import Predictor
from moidist.methods.gp.learning.projection import projected, worst_violation
from moidist.methods.selection.dominance import undominated
from moidist.space.columns import Array, Columns
from moidist.space.cover import Cover


@dataclass
class Candidates(Columns):
    """Points of the unit cube, with what the predictor expects there."""

    unit: Array  # (m, n)
    values: Array  # (m, K) the means of objectives and constraints, in the predictor's scale
    violation: Array  # (m,) of the worst constraint; infinite where the model is likely to fail

    @property
    def viable(self) -> Array:
        """The mask of the candidates that are expected to be feasible, and not to fail."""
        return self.violation <= const.CANDIDATE_VIOLATION


def random_points_in(cover: Cover, count: int, random: np.random.Generator) -> Array:
    """Return (count, n) random points of the unit cube in the cover's boxes; none if it is empty.

    Half of the probability goes by volume, and half equally to each box. So a thin piece of the
    cover is not overlooked beside a large blob.
    """
    if not len(cover):
        return np.empty((0, cover.n))
    volumes = 1 / cover.sizes().prod(axis=1, dtype=float)
    chances = (volumes / volumes.sum() + 1 / len(cover)) / 2
    boxes = cover[random.choice(len(cover), count, p=chances)]
    return (boxes.cells + random.random(boxes.cells.shape)) / boxes.sizes()


def random_points_anywhere(n: int, count: int, random: np.random.Generator) -> Array:
    """Return (count, n) uniformly random points of the whole unit cube."""
    whole_domain = Cover.of(np.zeros((1, n)), 0)
    return random_points_in(whole_domain, count, random)


def search(
    predictor: Predictor, cover: Cover, random: np.random.Generator
) -> tuple[Candidates, Candidates]:
    """Search for the Pareto set of the posterior means, by a few generations of evolution.

    The first parents are the best among random points in the cover, random points anywhere, and
    the successful evaluations.

    Returns:
        All candidates that were generated, and the predicted front: the nondominated points among
        those expected to be feasible. The front may be empty, and may hold evaluated points.
    """
    observations = predictor.observations
    in_cover = random_points_in(cover, 2 * const.SAMPLE_SIZE, random)
    anywhere = random_points_anywhere(cover.n, const.SAMPLE_SIZE, random)
    drawn = repaired_candidates(predictor, np.r_[in_cover, anywhere])
    evaluated = repaired_candidates(predictor, observations.unit[~observations.failed])
    ancestors = Candidates.join([drawn, evaluated])
    nondominated = partial(_nondominated, k=predictor.answer_form.k)
    children, best = evolved(predictor, ancestors, nondominated, const.GENERATIONS, random)
    return Candidates.join([drawn, children]), best[best.viable]


def evolved(
    predictor: Predictor,
    ancestors: Candidates,
    survivors: Callable[[Candidates], Candidates],
    generations: int,
    random: np.random.Generator,
) -> tuple[Candidates, Candidates]:
    """Breed candidates from the `ancestors`, and return all children and the last survivors.

    In each generation, `survivors` picks the next parents among the present ones and their children.
    It must pick at least one.
    """
    parents = survivors(ancestors)
    all_children = []
    for _ in range(generations):
        parents = parents[random.permutation(len(parents))[: const.MOST_PARENTS]]
        unit = offspring(parents.unit, predictor.domain.unordered, random)
        children = repaired_candidates(predictor, unit)
        all_children.append(children)
        parents = survivors(Candidates.join([parents, children]))
    return Candidates.join(all_children), parents


def repaired_candidates(predictor: Predictor, unit: Array) -> Candidates:
    """Turn (m, n) points into candidates, by predicting their outputs.

    A point that is predicted to violate a constraint is first moved towards it by a few Newton
    steps on the means. That is better than dropping it, as many optima lie on a constraint.
    """
    k = predictor.answer_form.k
    equality = predictor.equality
    domain = predictor.domain
    # Newton's method moves only the continuous variables, so the others are made to fit first.
    unit = predictor.allowed(unit) if domain.discrete else predictor.holding(unit)

    def linearised(points: Array) -> tuple[Array, Array]:
        constraints = predictor.mean(points, slopes=True)[:, k:]
        return constraints[..., 0], np.where(predictor.movable, constraints[..., 1:], 0)

    values = predictor.mean(unit)[..., 0]
    violates = worst_violation(values[:, k:], equality) > const.CANDIDATE_VIOLATION
    if violates.any():
        moved = projected(
            unit[violates], linearised, equality, const.CANDIDATE_VIOLATION, const.REPAIR_STEPS
        )
        unit[violates] = domain.snapped(moved)
        values[violates] = predictor.mean(unit[violates])[..., 0]

    has_undefined_formula = (values >= FAR).any(axis=1)
    fails = predictor.failures.likely(unit) | has_undefined_formula
    violation = np.where(fails, np.inf, worst_violation(values[:, k:], equality))
    return Candidates(unit, values, violation)


def _nondominated(candidates: Candidates, k: int) -> Candidates:
    """Return the next parents: the viable candidates that are nondominated in the k objectives.

    If no candidate is viable, they are the few that violate their constraints least.
    """
    if not candidates.viable.any():
        least_violating_first = np.argsort(candidates.violation, kind="stable")
        return candidates[least_violating_first[: const.INFEASIBLE_PARENTS]]
    viable = candidates[candidates.viable]
    objectives = viable.values[:, :k]
    return viable[undominated(objectives, np.zeros_like(objectives))]


def offspring(parents: Array, label_counts: tuple[int, ...], random: np.random.Generator) -> Array:
    """Return `SAMPLE_SIZE` children of the (m, n) parents, by crossover and mutation.

    `label_counts` has the number of labels of each variable that is a choice, and 0 for the others.
    """
    n = parents.shape[1]
    count = const.SAMPLE_SIZE

    # Crossover: a point on the line from a parent to a near mate, or a little behind the parent.
    bases = parents[random.integers(len(parents), size=count)]
    possible_mates = parents[random.integers(len(parents), size=(count, const.POSSIBLE_MATES))]
    distances = np.linalg.norm(possible_mates - bases[:, None], axis=2)
    nearest = np.where(distances > 0, distances, np.inf).argmin(axis=1)
    mates = possible_mates[np.arange(count), nearest]
    crossed = bases + random.uniform(-0.5, 1, (count, 1)) * (mates - bases)

    # Mutation: a normal step of a log-uniform scale, in a random share of the variables.
    scale_ratio = const.MOST_STEP / const.LEAST_MUTATION
    scales = const.LEAST_MUTATION * scale_ratio ** random.random((count, 1))
    lots = random.random((count, n))
    mutation_rates = random.random((count, 1))
    steps = np.where(lots < mutation_rates, scales, 0) * random.normal(size=(count, n))
    children = np.clip(crossed + steps, 0, 1)

    # A label has no neighbours: it is inherited, or drawn anew among all.
    for j in np.flatnonzero(label_counts):
        random_labels = random.integers(label_counts[j], size=count) / (label_counts[j] - 1)
        switches = random.random(count) < const.LABEL_SWITCH_CHANCE
        children[:, j] = np.where(switches, random_labels, bases[:, j])
    return children
