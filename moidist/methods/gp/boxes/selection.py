"""Which boxes stay: the rules of `auto`, on enclosures that are learnt instead of sampled."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from moidist.formulas.samples import Designs
from moidist.methods.gp.learning.composite import FAR
from moidist.methods.gp.learning.predictor import Predictor, one_thread
from moidist.methods.selection.dominance import all_dominated, dominated, front_of, thinning
from moidist.methods.selection.enclosure import Enclosure
from moidist.methods.selection.exclusion import excluded, infeasible, violated
from moidist.methods.selection.findings import Ask, Findings, Setting
from moidist.space.columns import Array
from moidist.space.cover import Cover, State
from moidist.space.extent import Extent
from moidist.space.lattice import Lattice
from moidist.space.uneven import UnevenCover
from moidist.surrogate.forecast import Forecast
from moidist.surrogate.process import Process

from .enclosing import Enclosed, at_points, enclosed

MOST_RIVALS = 5_000  # fewer can only keep more boxes, and the cone test does the fine work
NEIGHBOURHOOD = 1e-3  # of each range, so that an optimum passes when it is rounded
# A hidden kink or jump may lie right beside an evaluation, where the bound at a single point
# vanishes. A box this large also has the wider bounds between the evaluations.
ROUGH_NEIGHBOURHOOD = 0.01
# Of each slope. In a flat valley an optimiser stops this far off, and loses only its square.
CONVERGED = 0.05
POINTS_AT_ONCE = 200  # for the sake of memory
FROZEN_VARIATION = 0.5  # of the slopes' bounds; below it, splitting gains little
SLAB = 5  # further bisections, of a box whose Pareto points can only lie on a bound


@dataclass
class Inspected(UnevenCover):
    axis: Array  # along which to halve it next; -1 if it is as fine as was asked for

    @property
    def cover(self) -> UnevenCover:
        return UnevenCover(*self.arrays()[:-1])


@dataclass(frozen=True)
class LearntSelection:
    """An `Inspector` that never asks the model. Its fronts are in the predictor's scale."""

    predictor: Predictor
    front: Array  # of the levels before
    adaptive: bool
    trust: bool  # as if further evaluations had removed all that they can of the bounds
    depth: Array  # (n,) how often each axis is to be bisected
    images = False

    def samples_per_box(self, n: int) -> int:
        inputs = sum(self.predictor.composite.widths) if self.predictor.composite else 0
        return 4 * n * (1 + inputs // 16)

    def thinned(self, front: Array) -> Array:
        return front[thinning(front, MOST_RIVALS)]

    def inspect(self, setting: Setting, boxes: Cover, ask: Ask) -> Findings:
        with one_thread():
            return self._findings(UnevenCover.like(boxes))

    def _findings(self, boxes: UnevenCover) -> Findings:
        predictor, traits, sizes = self.predictor.cautious, self.predictor.traits, boxes.sizes()
        extent = Extent.of(predictor.domain, boxes.lattice, boxes.cells, sizes)
        found = enclosed(predictor, extent, self.trust)
        ruling = _ruling(predictor, found, self.front)
        failing, by_failure = ruling.failing, ruling.by_failure

        state = np.where(by_failure, State.SOME_FAILED, State.ACTIVE).astype(np.int8)
        spent = ~found.too_long.any(axis=1) & self.adaptive
        spent &= self._is_spent(found, spent & ~ruling.out, failing)
        if self.predictor.pieces_pay and len(rows := np.flatnonzero(~ruling.out)):
            left = Extent.of(predictor.domain, boxes.lattice, boxes.cells[rows], sizes[rows])
            pieces = enclosed(self.predictor, left, self.trust)
            ruling.out[rows] = _ruling(self.predictor, pieces, self.front).out
            spent[rows] = self._is_spent(pieces, spent[rows], np.ones(len(rows), bool))
        rows = np.flatnonzero(spent)
        state[rows] = np.where(by_failure[rows], State.FAILED, State.FROZEN)
        is_tried = ~predictor.is_untried(found.unit[0])
        open_ = ~ruling.out & ~failing & is_tried & (state == State.ACTIVE)
        boxes = self._on_bounds(replace(boxes, state=state), found.enclosure, open_)
        allowed = np.isclose(predictor.domain.snapped(found.unit), found.unit, 0, 1e-12).all(axis=2)
        sound = found.at.map(lambda part: part[allowed & ~failing & ~ruling.out & is_tried])
        return Findings(
            Inspected(**boxes.columns(), axis=self._axes(boxes, found)),
            ruling.out,
            found.lower_corners,
            Designs.none(0, traits.k),
            np.empty((2, 0), int),
            rivals(predictor, sound),
        )

    def _on_bounds(self, boxes: UnevenCover, enclosure: Enclosure, open_: Array) -> UnevenCover:
        """A box that only one bound of the domain saves from the rules becomes a slab along that.

        Everywhere else in the box, the step that the bound forbids is allowed.
        """
        traits, free = self.predictor.traits, self.predictor.domain.continuous
        touches = (
            np.array([enclosure.at_low, enclosure.at_high]) & free & (boxes.depth <= self.depth)
        )
        unbounded = enclosure[rows := np.flatnonzero(open_ & touches.any(axis=(0, 2)))]
        unbounded.at_low[:] = unbounded.at_high[:] = ~free
        rows = rows[excluded(unbounded, traits, np.ones(len(rows), bool))]
        cells, depth = boxes.cells.copy(), boxes.depth.copy()
        for side, j in zip(*np.nonzero(touches[:, rows].any(axis=1)), strict=True):
            beyond = enclosure[own := rows[touches[side, rows, j]]]
            (beyond.at_high if side else beyond.at_low)[:, j] = False
            own = own[excluded(beyond, traits, np.ones(len(own), bool))]
            depth[own, j] = self.depth[j] + SLAB
            cells[own, j] = side * (2 ** int(self.depth[j] + SLAB) - 1)
        return replace(boxes, cells=cells, depth=depth)

    def _axes(self, boxes: UnevenCover, found: Enclosed) -> Array:
        """Along which the objectives and the constraints that may bind change most, each in shares."""
        enclosure, k = found.enclosure, self.predictor.traits.k
        change = found.changes * (found.changes < FAR / 1e9)
        change[:, k:] *= enclosure.bounds[1][:, k:, None] >= 0
        shares = (change / np.maximum(change.sum(axis=2, keepdims=True), 1e-300)).sum(axis=1)
        # Without its samples close enough nothing is judged, and among equals the longest side is cut.
        worth = shares + change.shape[1] * found.too_long + 1e-3 * found.extent.width
        worth[boxes.depth >= self.depth] = -1
        return np.where(worth.max(axis=1) < 0, -1, worth.argmax(axis=1))

    def _is_spent(self, found: Enclosed, asked: Array, by_values: Array) -> Array:
        """Whether the bounds are so wide that no rule is likely to exclude any part of a box."""
        traits, rows, by_values = self.predictor.traits, np.flatnonzero(asked), by_values[asked]
        mean, bound, k = found.at.mean[:, rows], found.at.bound[:, rows], traits.k
        low = found.at.low[..., 0][:, rows]
        high = found.at.high[..., 0][:, rows]
        least = bound.min(axis=0)
        hoped = np.where(np.r_[[False] * k, traits.equality], np.maximum(low, -high), low).max(
            axis=0
        )
        spent = (hoped[:, k:] <= 0).all(axis=1) & ~dominated(hoped[:, :k], self.front)

        # As angles, so that an objective that is known well can lean on one that is not.
        size = np.maximum((np.abs(mean[0]) + least)[:, :k, 1:].max(axis=2, keepdims=True), 1e-300)
        variation = np.abs(mean - mean[0]).max(axis=0)[:, :k, 1:] / size
        vague = variation.sum(axis=1) <= FROZEN_VARIATION * (least[:, :k, 1:] / size).sum(axis=1)
        centre = at_points(
            self.predictor.domain,
            found.unit[0, rows],
            Forecast.around(mean[0], (1 - FROZEN_VARIATION) * least),
        )
        open_ = spent & vague.all(axis=1) & ~by_values
        spent = (spent & by_values) | (open_ & ~excluded(centre, traits, open_))
        return np.isin(np.arange(len(asked)), rows[spent])


class Ruling(NamedTuple):
    out: Array  # it holds no Pareto point
    failing: Array  # the model may fail in it
    by_failure: Array  # and it stays for that reason


def _ruling(predictor: Predictor, found: Enclosed, front: Array) -> Ruling:
    failures, traits, centre = predictor.failures, predictor.traits, found.unit[0]
    radius = np.linalg.norm(found.extent.width, axis=1) / 2
    out = infeasible(found.enclosure, traits) | failures.certain(centre, radius)
    out |= all_dominated(found.lower_corners, front, ~out)
    # No rule can help where some objective's slopes may all be zero, and the cone test is slow.
    at = found.at[:1].map(lambda part: part[0, :, : traits.k, 1:])
    may_be_level = ((at.low < 0) & (at.high > 0)) | (found.extent.width == 0)[:, None]
    hopeless = may_be_level.all(axis=2).any(axis=1)
    # Pieces count by their values alone. A cliff that they do not know of may end any descent.
    descends = excluded(found.enclosure, traits, ~out & ~hopeless & (not predictor.has_pieces))
    failing = failures.possible(centre, radius)
    # A descent may lead to where the model fails, so only the values count there.
    out |= descends & ~failing
    wells = predictor.wells.possible(centre, radius)
    if (spared := wells | predictor.is_untried(centre)).any():
        if (known := predictor.is_known[traits.k :]).any():
            spared &= ~(violated(found.enclosure, traits) & known).any(axis=1)
        out, failing, found.lower_corners[:, spared] = out & ~spared, failing | wells, -np.inf
    return Ruling(out, failing, failing & (descends | failures.likely(centre)))


def may_be_optimal(predictor: Predictor, front: Array, unit: Array) -> Array:
    """Whether the rules keep a small box around each point. `front` is from `rivals`."""
    kept, front = np.ones(len(unit), bool), front_of(front, evaluated_front(predictor))
    objectives = predictor.processes[: predictor.traits.k]
    is_rough = any(isinstance(p, Process) and p.is_rough for p in objectives)
    reach = ROUGH_NEIGHBOURHOOD if is_rough else NEIGHBOURHOOD
    for judge in [predictor.cautious] + [predictor] * predictor.pieces_pay:
        open_ = np.flatnonzero(kept)
        for first in range(0, len(open_), POINTS_AT_ONCE):
            rows = open_[first : first + POINTS_AT_ONCE]
            kept[rows] = ~_ruling(judge, _around(judge, unit[rows], reach), front).out
    return kept


def _around(predictor: Predictor, unit: Array, reach: float) -> Enclosed:
    domain, k = predictor.domain, predictor.traits.k
    low, high = (np.clip(unit + side * reach * domain.continuous, 0, 1) for side in (-1, 1))
    blocked = (low <= 0) | ~domain.continuous, (high >= 1) | ~domain.continuous
    extent = Extent(domain, Lattice(domain.n, 0), low, high - low, *blocked)
    found = enclosed(predictor, extent, trust=False)
    margin = found.enclosure.slope_margin.copy()
    margin[:, :k] += CONVERGED * np.abs(found.at.mean[0, :, :k, 1:])
    return replace(found, enclosure=replace(found.enclosure, slope_margin=margin))


def rivals(predictor: Predictor, at: Forecast) -> Array:
    """The front of the upper bounds at those points that are sure to be feasible."""
    k = predictor.traits.k
    worst = at.high[..., 0].reshape(-1, at.mean.shape[-2])
    feasible = (
        (worst[:, k:] <= 0).all(axis=1) & (worst < FAR).all(axis=1) & (not predictor.equality.any())
    )
    return front_of(worst[feasible, :k])


def evaluated_front(predictor: Predictor) -> Array:
    """The front of the feasible observations' pessimistic values, in the predictor's scale."""
    seen = predictor.observations[predictor.feasible]
    return front_of(predictor.warped((seen.values + seen.value_errors)[:, : predictor.traits.k]))
