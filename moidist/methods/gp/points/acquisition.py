"""Choosing the next points. The evaluations take turns at the jobs that `TURNS` lists."""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np
from scipy.spatial.distance import cdist

from moidist.methods.gp.learning.known import newton_step
from moidist.methods.gp.learning.predictor import Predictor
from moidist.methods.selection.dominance import front_of
from moidist.space.columns import Array
from moidist.space.cover import Cover
from moidist.space.inside import inside

from .candidates import DRAWN, Candidates, in_cover, search
from .checks import checks, first_tries
from .doubts import SETTLED, Doubts, UnderWay
from .hypervolume import Hypervolume
from .polishing import AUGMENTATION, polished

# design: add most hypervolume. shrink: narrow the bounds that keep boxes. end: extend the front.
# spread: fill the widest gap along the set. explore: fill the widest gap in the whole domain.
TURNS = (
    *("design", "shrink", "end", "shrink", "design", "explore"),
    *("design", "shrink", "spread", "design", "shrink", "design"),
)
SAME = 1e-4  # points nearer than this teach nothing new
LEAST_GAIN = 1e-6  # of the hypervolume
LARGE_GAIN = 0.004  # a gap in the front that comes first: filling it narrows the bounds there too
END_GAP = 0.01  # an end that has an evaluation this near, and as good, is found
MOST_CORRECTION = 0.02  # the longest step that mends a missed equality
SPARSER = 3.0  # the spacing deep in a failing region, where only a large sound island is sought
TRIES = 3  # candidates that one job polishes, which is most of its cost


class Acquisition:
    """One round's choices. Each point chosen counts as evaluated for those after it.

    So do those of earlier rounds that are under way.
    """

    def __init__(
        self,
        predictor: Predictor,
        cover: Cover,
        random: np.random.Generator,
        under_way: UnderWay,
    ) -> None:
        self._under_way, pending = under_way, under_way.unit[under_way.fidelity == 0]
        self._predictor, self._random, self._k = predictor, random, predictor.traits.k
        self._cover = cover
        self._candidates, self.front = search(predictor, cover, random)
        seen = predictor.observations
        self._pending, self._taken = pending, np.r_[seen.finest.unit, pending]
        designs = seen.values[predictor.feasible, : self._k]
        self._values = predictor.unwarped(self.front.values[:, : self._k])
        self._checks = (
            first_tries(predictor, self.front.unit, self._taken, random)
            if predictor.domain.unordered
            else []
        )
        self._checks += checks(predictor, pending, random)
        self._promised = np.r_[designs, self._expected_designs(pending)]
        if len(self.front):
            front = front_of(self._values, designs)
            self._hypervolume = Hypervolume(front, seen.values[~seen.failed, : self._k], random)
            self._hypervolume.add(self._promised)

    def batch(self, first_turn: int, size: int) -> Array:
        """Where a job has nothing to offer, the next one in line takes the turn."""
        jobs: dict[str, list[Callable[[], Array | None]]] = {
            "design": [self._design, self._shrink, self._fill],
            "end": [self._end, self._design, self._shrink, self._fill],
            "shrink": [partial(self._design, LARGE_GAIN), self._shrink, self._design, self._fill],
            "spread": [self._fill, self._shrink],
            "explore": [],
        }
        known = len(self._taken)
        for turn in range(first_turn, first_turn + size):
            offers = (job() for job in (self._retest, *jobs[TURNS[turn % len(TURNS)]]))
            moved = (
                self._predictor.allowed(offer[None])[0] for offer in offers if offer is not None
            )
            point = next((point for point in moved if self._gap(point)), None)
            point = self._explore() if point is None else point
            if self._gap(point):  # discrete variables may leave no new one
                self._taken = np.vstack([self._taken, point])
        return self._taken[known:]

    def best_gain(self) -> float:
        """The share of the hypervolume that one more design is expected to add."""
        return float(self._hypervolume.gains(self._volumes).max()) if len(self.front) else 0.0

    def _least_violating(self) -> Array | None:
        """The claim that nothing is feasible is tested where it is weakest."""
        candidates = self._candidates[np.isfinite(self._candidates.violation)]
        # Not too near an evaluation, or a kink at the optimum would be approached in tiny steps.
        candidates = candidates[self._gaps(candidates.unit) > 10 * SAME]
        return candidates.unit[candidates.violation.argmin()] if len(candidates) else None

    def _design(self, least: float = LEAST_GAIN) -> Array | None:
        if not len(self.front):
            return self._least_violating() if least == LEAST_GAIN else None
        gains = self._hypervolume.gains(self._volumes)
        # A missed equality is half paid for, so mending it is worth a smaller gain.
        mended, values = self._corrections
        saved = self._hypervolume.gains(self._hypervolume.volumes(values))
        if len(saved) and saved.max() > max(gains.max() / 4, least):
            self._hypervolume.add(values[[saved.argmax()]])
            return mended[saved.argmax()]
        # Polishing keeps clear of the constraints, which can cost a candidate all of its gain.
        best, most = None, least
        for _ in range(TRIES):
            i = int(gains.argmax())
            if gains[i] <= (most if best is None else 2 * most):
                break
            if (point := self._polished(i)) is not None:
                volumes = self._hypervolume.volumes(self._expected(point)[None])
                if (gain := float(self._hypervolume.gains(volumes)[0])) > most:
                    best, most = point, gain
            gains[np.linalg.norm(self.front.unit - self.front.unit[i], axis=1) < END_GAP] = 0
        return self._as_design(best)

    def _end(self) -> Array | None:
        for i in self._random.permutation(self._k) if len(self.front) else ():
            point = self._polished(int(self._values[:, i].argmin()), int(i))
            if point is not None and (self._gap(point) > END_GAP or self._extends(point, int(i))):
                return self._as_design(point)
        return None

    def _extends(self, point: Array, objective: int) -> bool:
        """Whether it is expected to beat the front's end; in the other objectives, if they tie."""
        gains = (self._promised - self._expected(point)) / self._hypervolume.extent
        augmented = gains[:, objective] + AUGMENTATION * gains.sum(axis=1)
        if not len(gains) or (gain := gains[augmented.argmin()])[objective] > SETTLED:
            return True
        # However small the gain, only a design exactly on a formula's floor dominates the rest of it.
        at = self._predictor.forecast(point[None])
        is_exact = at.low[0, objective, 0] == at.mean[0, objective, 0]
        wins_tie = augmented.min() > 0 and gain.sum() > SETTLED
        return bool(wins_tie or (is_exact and gains[:, objective].min() > 0))

    def _fill(self) -> Array | None:
        if not len(self.front):
            return None
        gaps = self._gaps(self.front.unit)
        offers = (self._polished(i) for i in np.argsort(-gaps, kind="stable")[:TRIES])
        best = None
        for point in (offer for offer in offers if offer is not None):
            if best is None or self._gap(point) > self._gap(best):
                best = point
            if self._gap(best) > gaps.max() / 2:
                break
        return self._as_design(best)

    def _shrink(self) -> Array | None:
        return self.doubts.best(self._gaps(self.doubts.unit) > SAME)

    def _retest(self) -> Array | None:
        return self._checks.pop() if self._checks else None

    def _explore(self) -> Array:
        """Not beyond the known constraints, nor beyond others once the model has failed there."""
        predictor, domain = self._predictor, self._predictor.domain
        unit = domain.snapped(
            in_cover(Cover.of(np.zeros((1, domain.n)), 0), 2 * DRAWN, self._random)
        )
        if len(predictor.region.limits):
            unit = domain.clipped_unit(inside(predictor.region).drawn(unit))
        unit = predictor.allowed(unit)
        gaps = self._gaps(unit)
        gaps = np.where(predictor.failures.certain(unit), gaps / SPARSER, gaps)
        if predictor.observations.failed_infeasible(predictor.traits).any():
            beyond = (predictor.mean(unit)[:, self._k :, 0] > 0) & ~predictor.equality
            gaps = np.where(beyond.any(axis=1), SAME * gaps, gaps)
        return unit[gaps.argmax()]

    def _as_design(self, point: Array | None) -> Array | None:
        if point is not None:
            self._hypervolume.add(self._expected(point)[None])
        return point

    def _expected(self, point: Array) -> Array:
        return self._predictor.unwarped(self._predictor.mean(point[None])[:, : self._k, 0])[0]

    def _expected_designs(self, unit: Array) -> Array:
        """The objectives at those of the points that are expected to be feasible."""
        predictor, k = self._predictor, self._k
        if not len(unit):
            return np.empty((0, k))
        mean = predictor.mean(unit)[..., 0]
        met = np.where(predictor.equality, np.abs(mean[:, k:]) < SETTLED, mean[:, k:] <= 0)
        return predictor.unwarped(mean[met.all(axis=1) & ~predictor.failures.likely(unit), :k])

    def _gap(self, point: Array) -> float:
        return float(self._gaps(point[None])[0])

    def _gaps(self, unit: Array) -> Array:
        spacing = self._predictor.spacing
        return np.asarray(cdist(unit * spacing, self._taken * spacing).min(axis=1))

    def _polished(self, row: int, end: int | None = None) -> Array | None:
        predictor, start = self._predictor, self.front.unit[row]
        best = polished(predictor, start, self._hypervolume.extent, end)
        for point in (best, start):
            if not predictor.failures.likely(point[None])[0]:
                return point if self._gap(point) > SAME else None
        return None

    @cached_property
    def _volumes(self) -> Array:
        return self._hypervolume.volumes(self._values)

    @cached_property
    def _corrections(self) -> tuple[Array, Array]:
        """Newton steps from the evaluations that just missed an equality, and their objectives."""
        predictor, k = self._predictor, self._k
        seen = predictor.observations
        near = seen[~seen.failed & ~predictor.feasible & predictor.equality.any()].finest
        if not len(near):
            return near.unit, near.values[:, :k]
        values = predictor.warped(near.values)[:, k:]
        slopes = predictor.mean(near.unit, slopes=True)[:, k:, 1:] * predictor.domain.continuous
        # An inequality is aimed at from inside, by as much as it was missed.
        values = np.where(predictor.equality, values, 2 * values)
        mended = newton_step(near.unit, values, slopes, predictor.equality)
        steps = np.linalg.norm(mended - near.unit, axis=1)
        gaps = cdist(mended, np.r_[seen.unit, self._pending]).min(axis=1)
        new = (steps < MOST_CORRECTION) & (gaps > steps / 2)
        return mended[new], near.values[new, :k]

    @cached_property
    def doubts(self) -> Doubts:
        candidates = Candidates.join([self._candidates, self.front])
        unit = candidates.unit[np.isfinite(candidates.violation)]
        return Doubts(self._predictor, unit, self._cover, self._under_way, self._random)
