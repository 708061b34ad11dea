"""Choosing the next points to evaluate.

Most go where the `Criterion` finds them worth most. Checks of surprising answers come before those,
and some points go where no other is, in case the model is wrong. All lie in the unit cube.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from moidist.methods.gp import constants as const
from moidist.methods.gp.learning.predictor import Predictor
from moidist.methods.selection.dominance import front_of
from moidist.space.columns import Array
from moidist.space.cover import Cover
from moidist.space.inside import inside

from .candidates import Candidates, random_points_anywhere, search
from .checks import untried_label_points, verification_points
from .criterion import Criterion
from .doubts import Doubts, UnderWay
from .hypervolume import Hypervolume
from .polishing import polished_if_new
from .prospects import Prospects
from .taken import Taken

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
        self._taken = Taken(np.r_[observations.finest.unit, self._pending], predictor.spacing)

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
            self._hypervolume.add(Prospects.at(self._pending, predictor, self._hypervolume).volumes)

    def batch(self, first_turn: int, size: int) -> Array:
        """Choose the next `size` points, and return them as an array in the unit cube.

        `first_turn` counts the points that were chosen before. Fewer points are returned if discrete
        variables leave no new one.
        """
        taken_before = len(self._taken.unit)
        for turn in range(first_turn, first_turn + size):
            point = self._first_new_proposal([self._retest, *self._strategies(turn)])
            if point is None:
                point = self._farthest_point()
            if self._taken.gap(point) > 0:
                self._taken.add(point)
        return self._taken.unit[taken_before:]

    def best_gain(self) -> float:
        """Return the share of the hypervolume that the best further design is expected to add."""
        if not len(self.front):
            return 0.0
        # Around a front of one point, the mean's rounding would promise a gain for ever.
        is_new = self._taken.are_new(self.front.unit)
        volumes = self._hypervolume.volumes(self._front_objectives[is_new])
        return float(self._hypervolume.gains(volumes).max(initial=0))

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
            if self._taken.gap(point) > 0:
                return point
        return None

    def _retest(self) -> Array | None:
        """Propose the next check of a failure, an outlier, noise or a label, while any is left."""
        return self._checks.pop() if self._checks else None

    def _worthiest(self) -> Array | None:
        """Propose the point of most worth, unless that is next to nothing."""
        return self._criterion.choose()

    @cached_property
    def _criterion(self) -> Criterion:
        return Criterion(
            self._predictor,
            self._hypervolume,
            self.doubts,
            self._taken,
            self._random,
            designs=self._designs,
            front=self.front,
            others=self.workable,
            pending=self._pending,
        )

    def _most_doubt(self) -> Array | None:
        """Propose the new point that removes most of the doubt, if any is left."""
        shares = self.doubts.shares_removed(self._taken)
        if not shares.any():
            return None
        self.doubts.count_as_evaluated(int(shares.argmax()))
        return np.asarray(self.doubts.unit[shares.argmax()])

    def _least_violating(self) -> Array | None:
        """Propose the new candidate that is predicted to violate its constraints least.

        This tests the claim that nothing is feasible where that claim is weakest.
        """
        candidates = self._candidates[np.isfinite(self._candidates.violation)]
        candidates = candidates[self._taken.gaps(candidates.unit) > const.LEAST_INFEASIBLE_GAP]
        if not len(candidates):
            return None
        return candidates.unit[candidates.violation.argmin()]

    def _widest_gap(self) -> Array | None:
        """Propose the point of the predicted Pareto set that is farthest from all points taken."""
        start = self.front.unit[self._taken.gaps(self.front.unit).argmax()]
        return polished_if_new(self._predictor, start, self._hypervolume.extent, self._taken)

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

        gaps = self._taken.gaps(unit)
        scores = np.where(
            predictor.failures.certain(unit), gaps / const.FAILING_REGION_SPACING, gaps
        )
        if predictor.observations.failed_infeasible(predictor.answer_form).any():
            constraints = predictor.mean(unit)[:, self._k :, 0]
            violates_inequality = ((constraints > 0) & ~predictor.equality).any(axis=1)
            scores = np.where(violates_inequality, const.LEAST_GAP * scores, scores)
        return unit[scores.argmax()]
