"""Choosing the next points to evaluate, by one criterion:

    worth = expected share of the hypervolume added + `DOUBT_WEIGHT` * share of the doubt removed

The doubt is the uncertainty where points may still be optimal, which keeps boxes in the cover. While
the model is hard to learn, a point removes little of it, and the designs come first. Once those gain
little, the points serve the cover. Some points go where no other is, in case the model is wrong.

All points lie in the unit cube. A point's *gap* is its distance to the nearest one that is
evaluated, under way or chosen.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy.spatial.distance import cdist

from moidist.methods.gp import constants as const
from moidist.methods.gp.learning.predictor import Predictor
from moidist.methods.gp.learning.projection import stepped
from moidist.methods.selection.dominance import front_of
from moidist.space.columns import Array
from moidist.space.cover import Cover
from moidist.space.inside import inside

from .candidates import Candidates, offspring, random_points_anywhere, search
from .checks import untried_label_points, verification_points
from .doubts import Doubts, UnderWay
from .hypervolume import Hypervolume
from .polishing import polished
from .prospects import Prospects

Strategy = Callable[[], Array | None]  # proposes one point, or None if it has nothing to offer


class Acquisition:
    """Chooses the points of one round, one after another.

    Each point that is chosen counts as evaluated for those after it, with its predicted values. So
    do the points of earlier rounds that are under way.

    Attributes:
        front: candidates along the predicted Pareto set. It is empty if none seems feasible.
    """

    def __init__(
        self,
        predictor: Predictor,
        cover: Cover,
        random: np.random.Generator,
        under_way: UnderWay,
    ) -> None:
        self._predictor = predictor
        self._cover = cover
        self._random = random
        self._under_way = under_way
        self._k = predictor.answer_form.k
        observations = predictor.observations
        self._pending = under_way.unit[under_way.fidelity == 0]
        self._taken = np.r_[observations.finest.unit, self._pending]

        self._candidates, self.front = search(predictor, cover, random)
        self._front_objectives = predictor.unwarped(self.front.values[:, : self._k])

        self._checks: list[Array] = []
        if predictor.domain.unordered:
            self._checks += untried_label_points(predictor, self.front.unit, self._pending, random)
        self._checks += verification_points(predictor, self._pending, random)
        # A check that the held variables would move elsewhere has to wait for another batch.
        self._checks = [
            point for point in self._checks if (predictor.holding(point[None]) == point).all()
        ]

        if len(self.front):
            self._designs = front_of(observations.values[predictor.feasible, : self._k])
            observed = observations.values[~observations.failed, : self._k]
            whole_front = front_of(self._front_objectives, self._designs)
            self._hypervolume = Hypervolume(whole_front, observed, random)
            self._hypervolume.add(self._hypervolume.volumes(self._designs))
            self._hypervolume.add(self._prospects_at(self._pending).volumes)

    def batch(self, first_turn: int, size: int) -> Array:
        """Choose the next `size` points, and return them as an array in the unit cube.

        `first_turn` counts the points that were chosen before. Fewer points are returned if discrete
        variables leave no new one.
        """
        taken_before = len(self._taken)
        for turn in range(first_turn, first_turn + size):
            point = self._first_new_proposal([self._retest, *self._strategies(turn)])
            if point is None:
                point = self._farthest_point()
            if self._gap(point) > 0:
                self._taken = np.vstack([self._taken, point])
        return self._taken[taken_before:]

    def best_gain(self) -> float:
        """Return the share of the hypervolume that the best further design is expected to add."""
        if not len(self.front):
            return 0.0
        volumes = self._hypervolume.volumes(self._front_objectives)
        return float(self._hypervolume.gains(volumes).max())

    @property
    def workable(self) -> Array:
        """The points of all candidates at which the model is not expected to fail."""
        candidates = Candidates.join([self._candidates, self.front])
        return np.asarray(candidates.unit[np.isfinite(candidates.violation)])

    @cached_property
    def doubts(self) -> Doubts:
        """The doubtful points, among the `workable` candidates and in the cover."""
        return Doubts(self._predictor, self.workable, self._cover, self._under_way, self._random)

    def _strategies(self, turn: int) -> list[Strategy]:
        """Return the ways to choose the point of this turn, in order. After them comes the farthest."""
        if (turn + 1) % const.EXPLORING_PERIOD == 0:
            return []
        if len(self.front):
            return [self._worthiest, self._widest_gap]
        # No hypervolume is in sight, so the points take turns at seeking a design and at the doubt.
        return [self._most_doubt] if turn % 2 else [self._least_violating, self._most_doubt]

    def _first_new_proposal(self, strategies: list[Strategy]) -> Array | None:
        """Ask the strategies in order, and return the first point that is not taken yet, if any.

        A proposal is first moved to allowed values and onto the known constraints.
        """
        for strategy in strategies:
            proposal = strategy()
            if proposal is None:
                continue
            point: Array = self._predictor.allowed(proposal[None])[0]
            if self._gap(point) > 0:
                return point
        return None

    def _retest(self) -> Array | None:
        """Propose the next check of a failure, an outlier, noise or a label, while any is left."""
        return self._checks.pop() if self._checks else None

    def _worthiest(self) -> Array | None:
        """Propose the point of most worth, unless that is next to nothing.

        The doubtful points compete with the best of the `_prospects`, which is credited with no doubt.
        """
        doubtful = self._doubtful_prospects
        worths = self._gains(doubtful) + const.DOUBT_WEIGHT * self._doubt_removed()
        most_worth = worths.max(initial=0)
        gains = self._gains(self._prospects)
        if gains.max() > most_worth / const.MOST_REFINED_GAIN:
            gains = self._refine_prospects(gains)
        best_worth = max(gains.max(), most_worth)
        for objective, end in self._ends.items():
            if self._worth_of_breaking_tie(objective, end) > max(best_worth, const.LEAST_GAIN):
                self._hypervolume.add(self._prospects_at(end[None]).volumes)
                return end
        if best_worth <= const.LEAST_GAIN:
            return None

        if gains.max() > most_worth:
            chosen = self._prospects[gains.argmax(axis=0, keepdims=True)]
        else:
            chosen = doubtful[worths.argmax(axis=0, keepdims=True)]
            self.doubts.count_as_evaluated(int(worths.argmax()))
        self._hypervolume.add(chosen.volumes)
        return np.asarray(chosen.unit[0])

    @cached_property
    def _ends(self) -> dict[int, Array]:
        """The polished point that is best in each objective, unless it is taken or likely to fail."""
        ends = {
            objective: self._polished(int(values.argmin()), objective)
            for objective, values in enumerate(self._front_objectives.T)
        }
        return {objective: end for objective, end in ends.items() if end is not None}

    def _worth_of_breaking_tie(self, objective: int, end: Array) -> float:
        """Return what a new end is worth that ties with the best design in this objective, and beats it.

        That happens on a formula's floor, or on a face of the domain. The design is then no optimum,
        though users pick the ends. Its neighbours hide the gain from the hypervolume, so the end is
        credited with a strip as wide as the reference point's margin.
        """
        predictor = self._predictor
        designs = self._designs
        if not len(designs) or self._gap(end) <= const.LEAST_GAP:
            return 0.0
        predicted = predictor.unwarped(predictor.mean(end[None])[:, : self._k, 0])[0]
        leads = (designs[designs[:, objective].argmin()] - predicted) / self._hypervolume.extent
        is_tied = abs(leads[objective]) <= const.TIED_ENDS
        return float((const.REFERENCE_POINT - 1) * leads.sum()) if is_tied else 0.0

    @cached_property
    def _prospects(self) -> Prospects:
        """The points that may add hypervolume. They are joined by others as the batch is chosen.

        First come the predicted front, its polished ends, and other candidates for their wide bounds.
        Then come the corrections, each of which is as good as sure to be the design that was missed.
        """
        others = self._random.permutation(self.workable)[: const.SAMPLE_SIZE]
        unit = np.vstack([self.front.unit, *self._ends.values(), others])
        predicted = self._prospects_at(unit)
        predicted.chance[self._gaps(unit) <= const.LEAST_GAP] = 0

        corrected, objectives = self._equality_corrections()
        volumes = self._hypervolume.volumes(objectives)
        return Prospects.join([predicted, Prospects(corrected, volumes, np.ones(len(corrected)))])

    def _refine_prospects(self, gains: Array) -> Array:
        """Add children of the best `_prospects`, and then the very best as polished. Return the new gains."""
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
        """Add those of the (m, n) points to the `_prospects` that are new, and return their gains."""
        new = self._prospects_at(unit[self._gaps(unit) > const.LEAST_GAP])
        self._prospects = Prospects.join([self._prospects, new])
        return self._gains(new)

    @cached_property
    def _doubtful_prospects(self) -> Prospects:
        prospects = self._prospects_at(self.doubts.unit)
        prospects.chance[self._gaps(prospects.unit) <= const.LEAST_GAP] = 0
        return prospects

    def _prospects_at(self, unit: Array) -> Prospects:
        return Prospects.at(unit, self._predictor, self._hypervolume)

    def _gains(self, prospects: Prospects) -> Array:
        return prospects.gains(self._hypervolume)

    def _doubt_removed(self) -> Array:
        """Return the share of the doubt that each doubtful point would remove; 0 if it is taken."""
        is_new = self._gaps(self.doubts.unit) > const.LEAST_GAP
        return np.where(is_new, self.doubts.shares_removed(), 0)

    def _most_doubt(self) -> Array | None:
        """Propose the new point that removes most of the doubt, if any is left."""
        shares = self._doubt_removed()
        if not shares.any():
            return None
        self.doubts.count_as_evaluated(int(shares.argmax()))
        return np.asarray(self.doubts.unit[shares.argmax()])

    def _least_violating(self) -> Array | None:
        """Propose the new candidate that is predicted to violate its constraints least.

        This tests the claim that nothing is feasible where that claim is weakest.
        """
        candidates = self._candidates[np.isfinite(self._candidates.violation)]
        candidates = candidates[self._gaps(candidates.unit) > const.LEAST_INFEASIBLE_GAP]
        if not len(candidates):
            return None
        return candidates.unit[candidates.violation.argmin()]

    def _widest_gap(self) -> Array | None:
        """Propose the point of the predicted Pareto set that is farthest from all points taken."""
        return self._polished(int(self._gaps(self.front.unit).argmax()))

    def _farthest_point(self) -> Array:
        """Return the point that is farthest from all points taken, among random ones anywhere.

        The points meet the known constraints. Those deep in a failing region count less. Once the
        model has failed beyond a constraint, those predicted to violate one are a last resort.
        """
        predictor = self._predictor
        domain = predictor.domain
        unit = domain.snapped(random_points_anywhere(domain.n, 2 * const.SAMPLE_SIZE, self._random))
        if len(predictor.region.limits):
            unit = domain.clipped_unit(inside(predictor.region).drawn(unit))
        unit = predictor.allowed(unit)

        gaps = self._gaps(unit)
        scores = np.where(
            predictor.failures.certain(unit), gaps / const.FAILING_REGION_SPACING, gaps
        )
        if predictor.observations.failed_infeasible(predictor.answer_form).any():
            constraints = predictor.mean(unit)[:, self._k :, 0]
            violates_inequality = ((constraints > 0) & ~predictor.equality).any(axis=1)
            scores = np.where(violates_inequality, const.LEAST_GAP * scores, scores)
        return unit[scores.argmax()]

    def _polished(self, row: int, end: int | None = None) -> Array | None:
        """Return this row of the predicted front, moved onto the Pareto set of the means.

        With `end`, only that objective is minimised. If the model is likely to fail at the polished
        point, the unpolished one takes its place. Returns None if it is likely to fail there too,
        or if the point is all but taken already.
        """
        start = self.front.unit[row]
        optimum = polished(self._predictor, start, self._hypervolume.extent, end)
        for point in (optimum, start):
            if not self._predictor.failures.likely(point[None])[0]:
                return point if self._gap(point) > const.LEAST_GAP else None
        return None

    def _gap(self, point: Array) -> float:
        """Return the distance from one point to the nearest evaluated, pending or chosen one."""
        return float(self._gaps(point[None])[0])

    def _gaps(self, unit: Array) -> Array:
        """Return the distance from each point to the nearest evaluated, pending or chosen one.

        The axes of choices are stretched, so that points with different labels are far apart.
        """
        stretch = self._predictor.spacing
        return np.asarray(cdist(unit * stretch, self._taken * stretch).min(axis=1))

    def _equality_corrections(self) -> tuple[Array, Array]:
        """Return points that mend evaluations which just missed being feasible, and their objectives.

        This applies only to problems with an equality, which a predicted point hardly ever meets
        exactly. Each point is one short Newton step from an infeasible evaluation, by its measured
        constraints and the learnt slopes. The objectives are those measured before the step.
        """
        predictor = self._predictor
        k = self._k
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
        gaps = cdist(corrected, np.r_[observations.unit, self._pending]).min(axis=1)
        is_untried = gaps > step_lengths / 2  # otherwise this correction was made before
        is_useful = (step_lengths < const.MOST_CORRECTION) & is_untried
        return corrected[is_useful], misses.values[is_useful, :k]
