"""All that follows from the evaluations at one moment: a predictor, its covers, the next points."""

import math
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from moidist.methods.gp import constants as const
from moidist.methods.gp.surrogate.forecast import Caution
from moidist.methods.method import Settings, default_level
from moidist.methods.plan import Round
from moidist.methods.selection.dominance import thinning
from moidist.methods.selection.findings import Setting
from moidist.space.columns import Array
from moidist.space.cover import Cover
from moidist.space.extent import Extent
from moidist.space.uneven import UnevenCover

from .boxes.covering import Covered, CoverMaker, Select
from .boxes.selection import may_be_optimal
from .learning.predictor import Predictor
from .learnt import Learnt
from .observations import Band
from .points.acquisition import Acquisition
from .points.candidates import random_points_in
from .points.doubts import UnderWay
from .points.gain import remaining_gain
from .points.initial import fewest_for_cover

WIDEST_REPORTED = 10.0  # an output's bound, in multiples of its range; near a pole it has none


class Iteration:
    """One predictor, with the covers and the next points that follow from it.

    Nothing here depends on the budget, and the next points do not even depend on the level that
    was asked for. So a run in instalments equals a straight one.
    """

    def __init__(
        self,
        settings: Settings,
        select: Select,
        predictor: Predictor,
        guide: Cover,
        number: int,
        under_way: UnderWay,
    ) -> None:
        """Candidates are drawn from the earlier cover `guide`. `number` seeds the random draws."""
        self._settings = settings
        self._domain = predictor.domain
        self.predictor = predictor
        random = np.random.default_rng([settings.seed, number])
        self._acquisition_for = partial(
            Acquisition, cover=guide, random=random, under_way=under_way
        )
        self.acquisition = self._acquisition_for(predictor)
        setting = Setting(predictor.region, predictor.answer_form, settings.seed)
        optima = self.acquisition.front.unit
        self._cover_maker = CoverMaker(select, setting, predictor, optima, settings.adaptive)

    def hold(self, held: dict[int, float]) -> None:
        """Choose the next points with these values on some axes of the unit cube."""
        self.acquisition = self._acquisition_for(replace(self.predictor, held=held))

    @cached_property
    def guide(self) -> Covered:
        """A cheap cover that guides later points. The user's `levels` and `max_boxes` play no part."""
        n = self._domain.n
        label_combinations = math.prod(count for count in self._domain.unordered if count)
        most_boxes = max(const.GUIDE_BOXES // n, const.GUIDE_BOXES_PER_LABEL * label_combinations)
        return self._cover(default_level(n), most_boxes)

    @cached_property
    def cover(self) -> Covered:
        """The full cover, as fine as the user's `levels` and `max_boxes` ask."""
        return self._cover(self._settings.last_level, self._settings.most_boxes)

    def is_resolved(self, designs_suffice: bool = False) -> bool:
        """Return whether more evaluations would neither add to the designs nor shrink the cover much.

        That needs bounds which have held of late, no candidate with a notable gain in hypervolume,
        and a cover that is nearly as small as the ideal one, made without the learnt bounds. With
        `designs_suffice`, the test of the gain is skipped.
        """
        has_design = self.predictor.feasible.any()
        multiple = const.LEAST_TESTS if has_design else const.LEAST_TESTS_INFEASIBLE
        least_tests = multiple * fewest_for_cover(self._domain.n)
        bounds_have_held = all(
            calibration.widening == 1 and calibration.tested >= least_tests
            for calibration in self.predictor.calibrations
        )
        if not bounds_have_held:
            return False
        if not (designs_suffice or self.acquisition.best_gain() <= const.ENOUGH_GAIN):
            return False
        actual = self.cover
        if len(actual.cover) and not has_design:  # a feasible point may yet be found in it
            return False
        least_volume = actual.cover.volume(self._domain) / const.RESOLVED_RATIO
        ideal = self._cover_maker.cover(
            self._settings.last_level,
            self._settings.most_boxes,
            caution=Caution.DECLARED,
            stop_below_volume=least_volume,
        )
        return actual.level >= ideal.level and ideal.cover.volume(self._domain) >= least_volume

    def remaining_gain(self) -> float:
        """Estimate the share of the hypervolume that may still be missing."""
        if self._has_too_few_points or not len(self.acquisition.workable):
            return 1.0
        return remaining_gain(self.predictor, self.acquisition.workable)

    def completed(self, round_: Round, with_guide: bool) -> Round:
        """Return a round of newly chosen points, with what the predictor expects there.

        The answers will later test those bounds. The round also records the calibrations behind
        them and, if `with_guide`, a new guiding cover. It asks for Jacobians only if some
        objective would still learn from them.
        """
        predictor = self.predictor
        objectives = predictor.processes[: predictor.answer_form.k]
        return replace(
            round_,
            sloped=round_.sloped and any(process.takes_slopes for process in objectives),
            expected=predictor.expected(self._domain.clipped_unit(round_.queries.x)),
            calibrations=predictor.calibrations,
            guide=self.guide.cover if with_guide else None,
            known=len(predictor.observations),
        )

    def learnt(self, cover: Cover, rivals: Array) -> Learnt:
        """Return what a result keeps of the predictor, with statistics on its quality in a cover.

        `rivals` is the front of values that some points are sure to reach, as found for that cover.
        """
        predictor = self.predictor
        widths = self._usual_bound_widths(cover)
        front = self._predicted_front()
        formula_inputs = predictor.composite.processes if predictor.composite else []
        rough = tuple(process.is_rough for process in [*predictor.processes, *formula_inputs])
        optimal_count = self._count_possible_optima(cover, rivals)

        # Noise and idle variables are reported only once there are enough observations.
        noise: tuple[float, ...] = ()
        idle: tuple[bool, ...] = ()
        if len(predictor.observations) >= const.LEAST_TESTS * fewest_for_cover(self._domain.n):
            noise = tuple(
                process.noise for process in predictor.processes[: predictor.answer_form.k]
            )
            ignored_by_all = np.all([process.ignores for process in predictor.processes], axis=0)
            idle = tuple(ignored_by_all.tolist())
        return Learnt(
            predictor.observations,
            predictor.calibrations,
            front,
            widths,
            rough,
            rivals,
            optimal_count,
            noise,
            idle,
        )

    @property
    def _has_too_few_points(self) -> bool:
        """Whether the points are too few for any bound. Failures beyond a constraint do not count."""
        predictor = self.predictor
        failed_infeasible = predictor.observations.failed_infeasible(predictor.answer_form)
        return bool(np.count_nonzero(~failed_infeasible) < fewest_for_cover(self._domain.n))

    def _cover(self, level: int, most_boxes: int) -> Covered:
        """Return the cover at this level; or the whole domain, while the points are too few."""
        n = self._domain.n
        answer_form = self.predictor.answer_form
        if self._has_too_few_points:
            return Covered(UnevenCover.whole(n), 0, np.empty((0, answer_form.k)))
        return self._cover_maker.cover(level, most_boxes)

    def _usual_bound_widths(self, cover: Cover) -> tuple[float, ...]:
        """Return each output's median error bound in the cover, as a share of its observed range.

        Only the part that further evaluations can remove counts, not that of the declared errors.
        If the cover is empty, the bounds are taken at the observations.
        """
        predictor = self.predictor
        observations = predictor.observations
        unit = random_points_in(cover, const.SAMPLE_SIZE, np.random.default_rng(0))
        unit = self._domain.snapped(unit) if len(unit) else observations.unit
        removable = (
            predictor.forecast(unit).bound
            - predictor.forecast(unit, caution=Caution.DECLARED).bound
        )
        ranges = np.ptp(predictor.warped(observations.values[~observations.failed]), axis=0)
        shares = np.median(removable[..., 0], axis=0) / np.maximum(ranges, 1)
        return tuple(np.minimum(shares, WIDEST_REPORTED).tolist())

    def _predicted_front(self) -> Band:
        """Return the outputs with their bounds along the predicted Pareto set, for plots.

        The points are thinned, and sorted by the first objective. Those at which an objective has
        no finite bound are left out.
        """
        k = self.predictor.answer_form.k
        front = self.acquisition.front
        unit = front.unit[thinning(front.values[:, :k], const.FRONT_POINTS)]
        band = self.predictor.stated(unit)
        is_bounded = np.isfinite(band.upper - band.lower)[:, :k].all(axis=1)
        band = band[is_bounded]
        return band[band.value[:, 0].argsort(kind="stable")]

    def _count_possible_optima(self, cover: Cover, rivals: Array) -> tuple[int, int] | None:
        """Return how many uniformly random points of the cover may be optimal, and of how many.

        Single points are judged more sharply than boxes. Returns None if the cover is empty, or
        is still the undivided domain.
        """
        if not cover.level.any():
            return None
        random = np.random.default_rng(0)
        count = min(max(len(cover) // const.BOXES_PER_DRAWN, const.FEWEST_DRAWN), const.MOST_DRAWN)
        volumes = cover.volumes(self._domain)
        boxes = cover[random.choice(len(cover), count, p=volumes / volumes.sum())]
        extent = Extent.of(self._domain, boxes.lattice, boxes.cells, boxes.sizes())
        offsets = random.random((1, *boxes.cells.shape))
        unit = self._domain.snapped(extent.points(offsets)[0])
        return int(may_be_optimal(self.predictor, rivals, unit).sum()), count
