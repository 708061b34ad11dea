"""Points that may be worth evaluating, and the front that the predictor expects among them."""

from dataclasses import dataclass

import numpy as np

from moidist.methods.gp.learning.composite import FAR
from moidist.methods.gp.learning.known import MOST_STEP, newton_step
from moidist.methods.gp.learning.predictor import Predictor
from moidist.methods.selection.dominance import undominated
from moidist.space.columns import Array, Columns
from moidist.space.cover import Cover

DRAWN = 150  # points from each source, and in each generation
GENERATIONS = 4  # enough to come near the set, as the points chosen are polished
MOST_PARENTS = 200  # with many objectives, nearly every candidate is nondominated
NEARLY_VIABLE = 8  # parents, while no candidate is expected to be feasible
LEAST_STEP = 0.003  # of a mutation
SWITCHED = 0.3  # of the children, which try another label
NEWTON_STEPS = 4  # a candidate that needs more is too far from its constraints
MET = 1e-4  # a warped constraint below this counts as met, until the point is polished


@dataclass
class Candidates(Columns):
    unit: Array
    values: Array  # (m, K) the means, in the predictor's scale
    violation: Array  # of the worst constraint; infinite where the model is likely to fail

    @property
    def viable(self) -> Array:
        return self.violation <= MET


def in_cover(cover: Cover, count: int, random: np.random.Generator) -> Array:
    """Half by volume, and half by box, so that a thin piece is not overlooked beside a blob."""
    if not len(cover):
        return np.empty((0, cover.n))
    volumes = 1 / cover.sizes().prod(axis=1, dtype=float)
    chances = (volumes / volumes.sum() + 1 / len(cover)) / 2
    boxes = cover[random.choice(len(cover), count, p=chances)]
    return (boxes.cells + random.random(boxes.cells.shape)) / boxes.sizes()


def search(
    predictor: Predictor, cover: Cover, random: np.random.Generator
) -> tuple[Candidates, Candidates]:
    """All candidates seen in a short evolution on the means, and the nondominated viable ones."""
    seen, k = predictor.observations, predictor.traits.k
    whole = Cover.of(np.zeros((1, cover.n)), 0)
    drawn = np.r_[in_cover(cover, 2 * DRAWN, random), in_cover(whole, DRAWN, random)]
    found = [_assessed(predictor, drawn)]
    front = _best(Candidates.join([found[0], _assessed(predictor, seen.unit[~seen.failed])]), k)
    for _ in range(GENERATIONS):
        front = front[random.permutation(len(front))[:MOST_PARENTS]]
        found.append(
            _assessed(predictor, _offspring(front.unit, predictor.domain.unordered, random))
        )
        front = _best(Candidates.join([front, found[-1]]), k)
    return Candidates.join(found), front[front.viable]


def _assessed(predictor: Predictor, unit: Array) -> Candidates:
    """Those that violate a constraint are moved onto it, as many optima lie there."""
    k, equality = predictor.traits.k, predictor.equality
    # Newton's method moves only the continuous variables.
    unit = predictor.allowed(unit) if predictor.domain.discrete else unit.copy()

    def violation(values: Array) -> Array:
        return np.asarray(np.where(equality, np.abs(values), values).max(axis=1, initial=0))

    values = predictor.mean(unit)[..., 0]
    rows = np.flatnonzero(violation(values[:, k:]) > MET)
    for step in range(NEWTON_STEPS + 1):
        if not len(rows):
            break
        mean = predictor.mean(unit[rows], slopes=True)
        values[rows], open_ = mean[..., 0], violation(mean[:, k:, 0]) > MET
        rows, mean = rows[open_], mean[open_, k:]
        if step < NEWTON_STEPS:
            slopes = mean[..., 1:] * predictor.domain.continuous
            unit[rows] = predictor.domain.snapped(
                newton_step(unit[rows], mean[..., 0], slopes, equality)
            )
    failing = predictor.failures.likely(unit) | (values >= FAR).any(axis=1)
    return Candidates(unit, values, np.where(failing, np.inf, violation(values[:, k:])))


def _best(candidates: Candidates, k: int) -> Candidates:
    if not candidates.viable.any():
        return candidates[np.argsort(candidates.violation, kind="stable")[:NEARLY_VIABLE]]
    candidates = candidates[candidates.viable]
    values = candidates.values[:, :k]
    return candidates[undominated(values, np.zeros_like(values))]


def _offspring(parents: Array, unordered: tuple[int, ...], random: np.random.Generator) -> Array:
    """Along the line to a near parent, and then a little way off in some of the variables."""
    n, first = parents.shape[1], parents[random.integers(len(parents), size=DRAWN)]
    mates = parents[random.integers(len(parents), size=(DRAWN, 4))]
    gaps = np.linalg.norm(mates - first[:, None], axis=2)
    mates = mates[np.arange(DRAWN), np.where(gaps > 0, gaps, np.inf).argmin(axis=1)]
    between = first + random.uniform(-0.5, 1, (DRAWN, 1)) * (mates - first)
    size = LEAST_STEP * (MOST_STEP / LEAST_STEP) ** random.random((DRAWN, 1))
    moved = random.random((DRAWN, n)) < random.random((DRAWN, 1))
    children = np.clip(between + size * moved * random.normal(size=(DRAWN, n)), 0, 1)
    for j in np.flatnonzero(unordered):  # a label has no neighbours: it stays, or any other comes
        others = random.integers(unordered[j], size=DRAWN) / (unordered[j] - 1)
        children[:, j] = np.where(random.random(DRAWN) < SWITCHED, others, first[:, j])
    return children
