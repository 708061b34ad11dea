"""What the evaluation of a point is worth:

    worth = expected share of the hypervolume added + `DOUBT_WEIGHT` * share of the doubt removed

The doubt is the uncertainty where points may still be optimal, which keeps boxes in the cover. While
the model is hard to learn, a point removes little of it, and the designs come first. Once those gain
little, the points serve the cover.
"""

import numpy as np
from scipy.spatial.distance import cdist

from moidist.methods.gp import constants as const
from moidist.methods.gp.learning.predictor import Predictor
from moidist.methods.gp.learning.projection import stepped
from moidist.space.columns import Array

from .candidates import Candidates, offspring
from .doubts import Doubts
from .hypervolume import Hypervolume
from .polishing import polished, polished_if_new
from .prospects import Prospects
from .taken import Taken


class Criterion:
    """Chooses the worthiest points of one round, one after another.

    Two kinds of point compete. The doubtful ones are credited with both terms of the worth. The
    *prospects* are far more, and are credited with their hypervolume alone.
    """

    def __init__(
        self,
        predictor: Predictor,
        hypervolume: Hypervolume,
        doubts: Doubts,
        taken: Taken,
        random: np.random.Generator,
        *,
        designs: Array,
        front: Candidates,
        others: Array,
        pending: Array,
    ) -> None:
        """Gather the prospects.

        Args:
            designs: the objectives of the best evaluations so far.
            front: the predicted front. It and its polished ends are the first prospects.
            others: (m, n) further points, of which some are tried for their wide bounds.
            pending: (p, n) the points that are under way.
        """
        self._predictor = predictor
        self._hypervolume = hypervolume
        self._doubts = doubts
        self._taken = taken
        self._random = random
        self._designs = designs
        self._ends = self._polished_ends(front)
        self._doubtful = self._prospects_at(doubts.unit)

        sample = random.permutation(others)[: const.SAMPLE_SIZE]
        predicted = self._prospects_at(np.vstack([front.unit, *self._ends.values(), sample]))
        # A correction is as good as sure to be the design that was missed.
        corrected, objectives = _equality_corrections(predictor, pending)
        corrections = Prospects(corrected, hypervolume.volumes(objectives), np.ones(len(corrected)))
        self._prospects = Prospects.join([predicted, corrections])

    def choose(self) -> Array | None:
        """Return the point of most worth, and count it as evaluated; None if that is next to nothing."""
        hypervolume = self._hypervolume
        doubt_shares = self._doubts.shares_removed(self._taken)
        worths = self._doubtful.gains(hypervolume) + const.DOUBT_WEIGHT * doubt_shares
        most_worth = worths.max(initial=0)
        gains = self._prospects.gains(hypervolume)
        if gains.max() > most_worth / const.MOST_REFINED_GAIN:
            gains = self._refine_prospects(gains)
        best_worth = max(gains.max(), most_worth)
        for objective, end in self._ends.items():
            if self._worth_of_breaking_tie(objective, end) > max(best_worth, const.LEAST_GAIN):
                hypervolume.add(self._prospects_at(end[None]).volumes)
                return end
        if best_worth <= const.LEAST_GAIN:
            return None

        if gains.max() > most_worth:
            chosen = self._prospects[gains.argmax(axis=0, keepdims=True)]
        else:
            chosen = self._doubtful[worths.argmax(axis=0, keepdims=True)]
            self._doubts.count_as_evaluated(int(worths.argmax()))
        hypervolume.add(chosen.volumes)
        return np.asarray(chosen.unit[0])

    def _polished_ends(self, front: Candidates) -> dict[int, Array]:
        """Return the point that is best in each objective, unless it is taken or likely to fail."""
        predictor = self._predictor
        objectives = predictor.unwarped(front.values[:, : predictor.answer_form.k])
        extent = self._hypervolume.extent
        ends = {}
        for objective, row in enumerate(objectives.argmin(axis=0)):
            end = polished_if_new(predictor, front.unit[row], extent, self._taken, objective)
            if end is not None:
                ends[objective] = end
        return ends

    def _worth_of_breaking_tie(self, objective: int, end: Array) -> float:
        """Return what a new end is worth that ties with the best design in this objective, and beats it.

        That happens on a formula's floor, or on a face of the domain. The design is then no optimum,
        though users pick the ends. Its neighbours hide the gain from the hypervolume, so the end is
        credited with a strip as wide as the reference point's margin.
        """
        predictor = self._predictor
        designs = self._designs
        if not len(designs) or not self._taken.are_new(end[None])[0]:
            return 0.0
        means = predictor.mean(end[None])[:, : predictor.answer_form.k, 0]
        predicted = predictor.unwarped(means)[0]
        leads = (designs[designs[:, objective].argmin()] - predicted) / self._hypervolume.extent
        is_tied = abs(leads[objective]) <= const.TIED_ENDS
        return float((const.REFERENCE_POINT - 1) * leads.sum()) if is_tied else 0.0

    def _refine_prospects(self, gains: Array) -> Array:
        """Add children of the best prospects, and then the very best as polished. Return the new gains."""
        predictor = self._predictor
        parents = self._prospects.unit[np.argsort(-gains, kind="stable")[: const.REFINED_PARENTS]]
        children = offspring(parents, predictor.domain.unordered, self._random)
        gains = np.r_[gains, self._add_prospects(predictor.allowed(children))]
        best = self._prospects.unit[gains.argmax()]
        optimum = polished(predictor, best, self._hypervolume.extent)
        gains = np.r_[gains, self._add_prospects(optimum[None])]
        kept = np.sort(np.argsort(-gains, kind="stable")[: const.MOST_PROSPECTS])
        self._prospects = self._prospects[kept]
        return gains[kept]

    def _add_prospects(self, unit: Array) -> Array:
        """Add those of the (m, n) points to the prospects that are new, and return their gains."""
        new = Prospects.at(unit[self._taken.are_new(unit)], self._predictor, self._hypervolume)
        self._prospects = Prospects.join([self._prospects, new])
        return new.gains(self._hypervolume)

    def _prospects_at(self, unit: Array) -> Prospects:
        """Return the prospects of (m, n) points. One that is taken already gains nothing."""
        prospects = Prospects.at(unit, self._predictor, self._hypervolume)
        prospects.chance[~self._taken.are_new(unit)] = 0
        return prospects


def _equality_corrections(predictor: Predictor, pending: Array) -> tuple[Array, Array]:
    """Return points that mend evaluations which just missed being feasible, and their objectives.

    This applies only to problems with an equality, which a predicted point hardly ever meets
    exactly. Each point is one short Newton step from an infeasible evaluation, by its measured
    constraints and the learnt slopes. The objectives are those measured before the step.
    """
    k = predictor.answer_form.k
    observations = predictor.observations
    is_infeasible = ~observations.failed & ~predictor.feasible
    misses = observations[is_infeasible & predictor.equality.any()].finest
    if not len(misses):
        return misses.unit, misses.values[:, :k]

    constraints = predictor.warped(misses.values)[:, k:]
    # An inequality is aimed at from inside, by as much as it was missed.
    residuals = np.where(predictor.equality, constraints, 2 * constraints)
    slopes = predictor.mean(misses.unit, slopes=True)[:, k:, 1:]
    slopes = slopes * np.where(predictor.movable, 1.0, 0.0)
    corrected = stepped(misses.unit, residuals, slopes, predictor.equality)

    step_lengths = np.linalg.norm(corrected - misses.unit, axis=1)
    gaps = cdist(corrected, np.r_[observations.unit, pending]).min(axis=1)
    is_untried = gaps > step_lengths / 2  # otherwise this correction was made before
    is_useful = (step_lengths < const.MOST_CORRECTION) & is_untried
    return corrected[is_useful], misses.values[is_useful, :k]
