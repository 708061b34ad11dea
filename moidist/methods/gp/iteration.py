"""All that follows from the evaluations at one moment: a predictor, its covers, the next points."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from moidist.methods.method import Settings, default_level
from moidist.methods.selection.dominance import thinning
from moidist.methods.selection.findings import Setting
from moidist.space.columns import Array
from moidist.space.cover import Cover
from moidist.space.extent import Extent
from moidist.space.uneven import UnevenCover

from .boxes.covering import Covered, Covering, Select
from .boxes.selection import may_be_optimal
from .learning.predictor import Predictor
from .plan import Learnt, Round
from .points.acquisition import Acquisition
from .points.candidates import DRAWN, in_cover
from .points.doubts import UnderWay
from .points.initial import initial_size

# At one level of the cover that guides the choice of points, times the variables, as they cost.
GUIDE_BOXES = 1_500
RESOLVED = 1.25  # a cover's volume, over what no further evaluation could shrink
ENOUGH_GAIN = 6e-5  # of the hypervolume; with two objectives, some 0.3% of it is then missing
# Times the initial points: new ones before the bounds are believed, and before they end all hope.
LEAST_TESTS, LEAST_TESTS_INFEASIBLE = 4, 6
WIDEST = 10.0  # of its range, as an output's bound is reported; near a pole it has none
FEWEST_DRAWN, MOST_DRAWN = 100, 1_000  # points that show what may be optimal; each costs as a box
FRONT_POINTS = 200  # that are kept to draw the predicted front


class Iteration:
    """Nothing here depends on the budget, and the next points not even on the level asked for."""

    def __init__(
        self,
        settings: Settings,
        select: Select,
        predictor: Predictor,
        guide: Cover,
        number: int,
        under_way: UnderWay,
    ) -> None:
        self._settings, self.predictor, self._domain = settings, predictor, predictor.domain
        random = np.random.default_rng([settings.seed, number])
        self.acquisition = Acquisition(predictor, guide, random, under_way)
        setting = Setting(predictor.region, predictor.traits, settings.seed)
        optima = self.acquisition.front.unit
        self._covering = Covering(select, setting, predictor, optima, settings.adaptive)

    @cached_property
    def guide(self) -> Covered:
        combinations = math.prod(filter(None, self._domain.unordered))
        return self._cover(
            default_level(self._domain.n), max(GUIDE_BOXES // self._domain.n, 8 * combinations)
        )

    @cached_property
    def cover(self) -> Covered:
        return self._cover(self._settings.last_level, self._settings.most_boxes)

    def is_resolved(self, designs_suffice: bool = False) -> bool:
        """Whether more evaluations would neither add to the designs nor shrink the cover much."""
        found = self.predictor.feasible.any()
        tests = initial_size(self._domain.n) * (LEAST_TESTS if found else LEAST_TESTS_INFEASIBLE)
        trusted = all(c.widening == 1 and c.tested >= tests for c in self.predictor.calibrations)
        if not trusted or not (designs_suffice or self.acquisition.best_gain() <= ENOUGH_GAIN):
            return False
        cover, level = self.cover.cover, self.cover.level
        if len(cover) and not found:
            return False
        settings, enough = self._settings, cover.volume(self._domain) / RESOLVED
        least = self._covering.cover(settings.last_level, settings.most_boxes, True, enough)
        return level >= least.level and least.cover.volume(self._domain) >= enough

    def completed(self, round_: Round, with_guide: bool) -> Round:
        """With what is expected at its points, and why."""
        predictor = self.predictor
        objectives = predictor.processes[: predictor.traits.k]
        return replace(
            round_,
            sloped=round_.sloped and any(process.takes_slopes for process in objectives),
            expected=predictor.expected(self._domain.clipped_unit(round_.x)),
            calibrations=predictor.calibrations,
            guide=self.guide.cover if with_guide else None,
            known=len(predictor.observations),
        )

    def _cover(self, level: int, most_boxes: int) -> Covered:
        """Before the first points have all been tried, nothing is dropped."""
        n = self._domain.n
        failed_infeasible = self.predictor.observations.failed_infeasible(self.predictor.traits)
        if (~failed_infeasible).sum() < initial_size(n):
            return Covered(UnevenCover.whole(n), 0, np.empty((0, self.predictor.traits.k)))
        return self._covering.cover(level, most_boxes)

    def _left(self, cover: Cover, rivals: Array) -> tuple[int, int] | None:
        if not cover.level.any():
            return None
        random, volumes = np.random.default_rng(0), cover.volumes(self._domain)
        count = min(max(len(cover) // 4, FEWEST_DRAWN), MOST_DRAWN)
        boxes = cover[random.choice(len(cover), count, p=volumes / volumes.sum())]
        extent = Extent.of(self._domain, boxes.lattice, boxes.cells, boxes.sizes())
        unit = self._domain.snapped(extent.points(random.random((1, *boxes.cells.shape)))[0])
        return int(may_be_optimal(self.predictor, rivals, unit).sum()), count

    def learnt(self, cover: Cover, rivals: Array) -> Learnt:
        predictor, k, front = self.predictor, self.predictor.traits.k, self.acquisition.front
        inside: Array = in_cover(cover, DRAWN, np.random.default_rng(0))
        inside = predictor.domain.snapped(inside) if len(inside) else predictor.observations.unit
        bounds = predictor.forecast(inside).bound - predictor.forecast(inside, trust=True).bound
        shown = front.unit[thinning(front.values[:, :k], FRONT_POINTS)]
        band = predictor.stated(shown)
        band = band[np.isfinite(band.upper - band.lower)[:, :k].all(axis=1)]
        seen = predictor.observations
        groups = predictor.composite.processes if predictor.composite else []
        ranges = np.ptp(predictor.warped(seen.values[~seen.failed]), axis=0)
        settled = len(seen) >= LEAST_TESTS * initial_size(predictor.domain.n)
        widths = np.minimum(np.median(bounds[..., 0], axis=0) / np.maximum(ranges, 1), WIDEST)
        idle = np.all([process.ignores for process in predictor.processes], axis=0)
        return Learnt(
            seen,
            predictor.calibrations,
            band[band.value[:, 0].argsort(kind="stable")],
            tuple(widths.tolist()),
            tuple(process.is_rough for process in [*predictor.processes, *groups]),
            rivals,
            self._left(cover, rivals),
            tuple(process.noise for process in predictor.processes[:k]) if settled else (),
            tuple(idle.tolist()) if settled else (),
        )
