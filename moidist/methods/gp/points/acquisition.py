"""Choosing the next points to evaluate. They take turns at five jobs:

design     add most hypervolume to the designs
shrink     narrow the bounds that keep boxes in the cover
end        be best in one objective, and so extend the front
spread     fill the widest gap along the predicted Pareto set
explore    fill the widest gap in the whole domain

All points lie in the unit cube. A point's *gap* is its distance to the nearest one that is
evaluated, under way or chosen.
"""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np
from scipy.spatial.distance import cdist

from moidist.methods.gp import constants as const
from moidist.methods.gp.learning.predictor import Predictor
from moidist.methods.gp.learning.projection import stepped
from moidist.methods.selection.dominance import front_of
from moidist.space.columns import Array
from moidist.space.cover import Cover
from moidist.space.inside import inside

from .candidates import Candidates, random_points_anywhere, search
from .checks import untried_label_points, verification_points
from .doubts import Doubts, UnderWay
from .hypervolume import Hypervolume
from .polishing import polished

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

        evaluated_designs = observations.values[predictor.feasible, : self._k]
        pending_designs = self._objectives_where_feasible(self._pending)
        self._design_objectives = np.r_[evaluated_designs, pending_designs]
        if len(self.front):
            whole_front = front_of(self._front_objectives, evaluated_designs)
            observed = observations.values[~observations.failed, : self._k]
            self._hypervolume = Hypervolume(whole_front, observed, random)
            self._hypervolume.add(self._design_objectives)

    def batch(self, first_turn: int, size: int) -> Array:
        """Choose the next `size` points, and return them as an array in the unit cube.

        Their jobs are those of `TURNS`, from the index `first_turn` on. Fewer points are returned
        if discrete variables leave no new one.
        """
        large_gain = partial(self._most_hypervolume, const.LARGE_GAIN)
        strategies_by_job: dict[str, list[Strategy]] = {
            "design": [self._most_hypervolume, self._most_variance, self._widest_gap],
            "end": [self._front_end, self._most_hypervolume, self._most_variance, self._widest_gap],
            "shrink": [large_gain, self._most_variance, self._most_hypervolume, self._widest_gap],
            "spread": [self._widest_gap, self._most_variance],
            "explore": [],
        }
        taken_before = len(self._taken)
        for turn in range(first_turn, first_turn + size):
            job = const.TURNS[turn % len(const.TURNS)]
            point = self._first_new_proposal([self._retest, *strategies_by_job[job]])
            if point is None:
                point = self._farthest_point()
            if self._gap(point) > 0:
                self._taken = np.vstack([self._taken, point])
        return self._taken[taken_before:]

    def best_gain(self) -> float:
        """Return the share of the hypervolume that the best further design is expected to add."""
        if not len(self.front):
            return 0.0
        return float(self._hypervolume.gains(self._front_volumes).max())

    @property
    def workable(self) -> Array:
        """The points of all candidates at which the model is not expected to fail."""
        candidates = Candidates.join([self._candidates, self.front])
        return np.asarray(candidates.unit[np.isfinite(candidates.violation)])

    @cached_property
    def doubts(self) -> Doubts:
        """The chooser by variance reduction, among the `workable` candidates."""
        return Doubts(self._predictor, self.workable, self._cover, self._under_way, self._random)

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

    def _most_hypervolume(self, least_gain: float = const.LEAST_GAIN) -> Array | None:
        """Propose the point that is expected to add most hypervolume, if that exceeds `least_gain`.

        A small correction of an evaluation that just missed an equality is preferred to a new
        point. While nothing seems feasible, the least violating candidate is proposed instead,
        unless the caller asks for a large gain.
        """
        if not len(self.front):
            return self._least_violating() if least_gain == const.LEAST_GAIN else None
        hypervolume = self._hypervolume
        gains = hypervolume.gains(self._front_volumes)

        corrected_points, corrected_objectives = self._equality_corrections
        if len(corrected_points):
            correction_gains = hypervolume.gains(hypervolume.volumes(corrected_objectives))
            best = correction_gains.argmax()
            if correction_gains[best] > max(gains.max() / const.CORRECTION_PREFERENCE, least_gain):
                hypervolume.add(corrected_objectives[[best]])
                return corrected_points[best]
        return self._counted_as_design(self._best_after_polishing(gains, least_gain))

    def _best_after_polishing(self, gains: Array, least_gain: float) -> Array | None:
        """Polish the most promising points of the front, and return the one that then gains most.

        `gains` has each point's gain in hypervolume before polishing, and is overwritten. Polishing
        keeps clear of the constraints, which can cost a point all of its gain. So another is tried
        as long as it promises over twice the best gain so far. Returns None if no point gains more
        than `least_gain`.
        """
        best_point = None
        best_gain = least_gain
        for _ in range(const.MOST_POLISHED):
            row = int(gains.argmax())
            required_promise = least_gain if best_point is None else 2 * best_gain
            if gains[row] <= required_promise:
                break
            point = self._polished(row)
            if point is not None:
                volumes = self._hypervolume.volumes(self._objectives_at(point)[None])
                gain = float(self._hypervolume.gains(volumes)[0])
                if gain > best_gain:
                    best_point = point
                    best_gain = gain
            distances = np.linalg.norm(self.front.unit - self.front.unit[row], axis=1)
            gains[distances < const.NEARBY] = 0  # the next try is somewhere else
        return best_point

    def _least_violating(self) -> Array | None:
        """Propose the new candidate that is predicted to violate its constraints least.

        This tests the claim that nothing is feasible where that claim is weakest.
        """
        candidates = self._candidates[np.isfinite(self._candidates.violation)]
        candidates = candidates[self._gaps(candidates.unit) > const.LEAST_INFEASIBLE_GAP]
        if not len(candidates):
            return None
        return candidates.unit[candidates.violation.argmin()]

    def _front_end(self) -> Array | None:
        """Propose the predicted minimiser of one objective, trying the objectives in random order.

        An end of the front counts as found, and is skipped, if a point nearby is taken and the
        designs are as good already.
        """
        if not len(self.front):
            return None
        for objective in self._random.permutation(self._k).tolist():
            row = int(self._front_objectives[:, objective].argmin())
            point = self._polished(row, end=objective)
            if point is None:
                continue
            if self._gap(point) > const.NEARBY or self._extends_front(point, objective):
                return self._counted_as_design(point)
        return None

    def _extends_front(self, point: Array, objective: int) -> bool:
        """Return whether a point is expected to beat the design that is best in this objective.

        It does if it is clearly better in that objective, or about as good there and clearly
        better in the sum of all objectives.
        """
        if not len(self._design_objectives):
            return True
        # (designs, k) by how much the point is better than each design, in extents of the front.
        leads = (self._design_objectives - self._objectives_at(point)) / self._hypervolume.extent
        augmented_leads = leads[:, objective] + const.AUGMENTATION * leads.sum(axis=1)
        lead_over_best = leads[augmented_leads.argmin()]
        if lead_over_best[objective] > const.NEGLIGIBLE:
            return True
        if augmented_leads.min() > 0 and lead_over_best.sum() > const.NEGLIGIBLE:
            return True
        # A formula such as max(y, 0) has a floor. However small the lead, only a design exactly
        # on the floor dominates the rest of it.
        forecast = self._predictor.forecast(point[None])
        is_on_floor = forecast.low[0, objective, 0] == forecast.mean[0, objective, 0]
        return bool(is_on_floor and leads[:, objective].min() > 0)

    def _widest_gap(self) -> Array | None:
        """Propose the point of the predicted Pareto set that is farthest from all points taken.

        Polishing may move a candidate back towards a taken point. If that leaves no more than half
        of the widest gap, the next few candidates are tried as well.
        """
        if not len(self.front):
            return None
        gaps = self._gaps(self.front.unit)
        best = None
        for row in np.argsort(-gaps, kind="stable")[: const.MOST_POLISHED]:
            point = self._polished(row)
            if point is None:
                continue
            if best is None or self._gap(point) > self._gap(best):
                best = point
            if self._gap(best) > gaps.max() / 2:
                break
        return self._counted_as_design(best)

    def _most_variance(self) -> Array | None:
        """Propose the new point that narrows the bounds most where points may still be optimal."""
        is_new = self._gaps(self.doubts.unit) > const.LEAST_GAP
        return self.doubts.choose_fine(is_new)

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

    def _counted_as_design(self, point: Array | None) -> Array | None:
        """Add a point's predicted objectives to the hypervolume held, and pass the point on."""
        if point is not None:
            self._hypervolume.add(self._objectives_at(point)[None])
        return point

    def _objectives_at(self, point: Array) -> Array:
        """Return the (k,) predicted objectives at one point, in their own units."""
        warped = self._predictor.mean(point[None])[:, : self._k, 0]
        return self._predictor.unwarped(warped)[0]

    def _objectives_where_feasible(self, unit: Array) -> Array:
        """Return the predicted objectives, in their own units, of the points that will be designs.

        Those are the ones among the (m, n) points that are expected to be feasible and not to fail.
        """
        predictor = self._predictor
        if not len(unit):
            return np.empty((0, self._k))
        mean = predictor.mean(unit)[..., 0]
        constraints = mean[:, self._k :]
        is_met = np.where(
            predictor.equality, np.abs(constraints) < const.NEGLIGIBLE, constraints <= 0
        )
        is_design = is_met.all(axis=1) & ~predictor.failures.likely(unit)
        return predictor.unwarped(mean[is_design, : self._k])

    def _gap(self, point: Array) -> float:
        """Return the distance from one point to the nearest evaluated, pending or chosen one."""
        return float(self._gaps(point[None])[0])

    def _gaps(self, unit: Array) -> Array:
        """Return the distance from each point to the nearest evaluated, pending or chosen one.

        The axes of choices are stretched, so that points with different labels are far apart.
        """
        stretch = self._predictor.spacing
        return np.asarray(cdist(unit * stretch, self._taken * stretch).min(axis=1))

    @cached_property
    def _front_volumes(self) -> Array:
        """The (m, rays) volumes that each point of the predicted front dominates."""
        return self._hypervolume.volumes(self._front_objectives)

    @cached_property
    def _equality_corrections(self) -> tuple[Array, Array]:
        """Points that mend evaluations which just missed being feasible, with their objectives.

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
