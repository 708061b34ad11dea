"""The paper's methods, in which a few inner points stand for each box."""

from dataclasses import dataclass
from functools import reduce

import numpy as np

from moidist.formulas.samples import AnswerForm, Designs, Samples
from moidist.space import points
from moidist.space.columns import Array, Columns
from moidist.space.cover import Cover, State
from moidist.space.lattice import Lattice
from moidist.space.region import Region

from .selection import constants as const
from .selection.accuracy import demands_of_samples
from .selection.descent import direction_within
from .selection.dominance import front_of
from .selection.exclusion import never_met
from .selection.findings import Ask, Findings, Setting, feasible_designs
from .selection.freezing import aged
from .selection.restoration import start_points


@dataclass(frozen=True)
class Printed:
    """A `SelectionMethod` with one of the paper's two criteria, or with both."""

    images: bool  # Algorithm 2: a box stays if a descent step lands in it
    dominance: bool  # Algorithm 4: a box goes if all its samples are confidently dominated
    recover: bool
    inherits_designs = True

    def margin(self, lattice: Lattice, cells: Array) -> Array:
        """Return all neighbours: a box that the set only clips has no good sample of its own."""
        return lattice.neighbours(cells, points.steps(lattice.n))

    def inherited_front(self, front: Array, designs: Designs, answer_form: AnswerForm) -> Array:
        """Return an empty front, unless an equality leaves the level without a feasible sample."""
        return front_of(designs.worst) if any(answer_form.equality) else front[:0]

    def samples_per_box(self, n: int) -> int:
        """Return roughly how many samples a box of n variables takes."""
        return len(points.inner(n, 0))

    def share(self, boxes: int, n: int) -> float:
        """Return the share of the feasible samples that become designs, with so many boxes."""
        return const.PRINTED_DESIGNS / (boxes * self.samples_per_box(n))

    def thinned(self, front: Array) -> Array:
        """Return the whole front, as the paper compares a box with every sample."""
        return front

    def bulk(self, n: int) -> int:
        """Return from how many boxes on a level is too large to record a cheap model's answers."""
        return const.PRINTED_BULK_SAMPLES // self.samples_per_box(n)

    def opening(self, region: Region, levels: int, seed: int) -> tuple[Array, Array]:
        """Return the samples of the first level, and which of them need a Jacobian."""
        n = region.domain.n
        lattice = Lattice(n, min(levels, 1))
        unit = lattice.points(region.cells(lattice.level), points.inner(n, seed)).reshape(-1, n)
        return unit, np.full(len(unit), self.images)

    def inspect(self, setting: Setting, boxes: Cover, ask: Ask) -> Findings:
        """Sample each box's inner points, and apply the criteria to them."""
        lattice = boxes.lattice
        answer_form = setting.answer_form
        grid = self._grid(boxes, setting.seed)
        unit = grid.reshape(-1, boxes.n)
        samples = ask(unit, self.images)
        rows = np.arange(len(unit)).reshape(grid.shape[:2])  # (s, m) each box's samples
        some_failed = np.asarray(samples.failed[rows].any(axis=0))
        all_failed = np.asarray(samples.failed[rows].all(axis=0))

        least, greatest = self._constraint_ranges(samples, rows, lattice, answer_form)
        excluded = np.asarray(never_met(least, greatest, answer_form).any(axis=1))
        active = (greatest >= 0) & ~(excluded | some_failed)[:, None]
        designs, owners = feasible_designs(samples, rows, setting)
        findings = Findings(
            boxes=aged(boxes, some_failed, all_failed),
            excluded=excluded,
            lower_bound=np.full((1, len(boxes), answer_form.k), -np.inf),
            designs=designs,
            owners=owners,
            front=np.empty((0, answer_form.k)),
            starts=start_points(lattice, grid, samples.constraints[rows], active),
        )
        if self.dominance:
            findings.front = front_of(
                (samples.f + samples.value_error)[samples.feasible(answer_form)]
            )
            findings.lower_bound = _optimistic(samples, rows, answer_form.equality)
            findings.lower_bound[:, some_failed] = -np.inf
        if self.images:
            landed = lattice.locate(_descent_step(setting, lattice, unit, samples, ask))
            findings.images = _images(boxes, landed, rows)
        if setting.refinable:
            findings.demands = demands_of_samples(samples, rows, boxes, slopes=self.images)
        return findings

    def _grid(self, boxes: Cover, seed: int) -> Array:
        """Return the (s, m, n) sample points of the boxes."""
        lattice = boxes.lattice
        grid = lattice.points(boxes.cells, points.inner(boxes.n, seed))
        if self.recover and not self.images:
            # Inner samples do a set on the bounds no justice, and no step takes them there.
            reach = np.where(lattice.size >= const.COARSE_CELLS, lattice.width / 2, 0)
            grid[grid < reach] = 0
            grid[grid > 1 - reach] = 1
        return grid

    def _constraint_ranges(
        self, samples: Samples, rows: Array, lattice: Lattice, answer_form: AnswerForm
    ) -> tuple[Array, Array]:
        """Return the (m, c) least and greatest value that each constraint is taken to have."""
        constraints = samples.constraints[rows]
        least = constraints.min(axis=0) - samples.constraint_errors(answer_form)[rows].max(axis=0)
        greatest = constraints.max(axis=0)
        if not self.recover:
            return least, greatest
        # The samples span half the box, so a constraint reaches further than they show.
        is_coarse = lattice.size.min() < const.COARSE_CELLS
        spread = (greatest - least) * (
            const.COARSE_SPREAD if is_coarse else const.CONSTRAINT_SPREAD
        )
        return least - spread, greatest + spread


def _optimistic(samples: Samples, rows: Array, equality: tuple[bool, ...]) -> Array:
    """Return the samples' best possible values. Infeasible ones count only if a box has no other."""
    best = (samples.f - samples.value_error)[rows]
    inequalities = samples.constraints[:, ~np.array(equality, bool)]
    is_infeasible = (inequalities[rows] > 0).any(axis=2)
    best[is_infeasible & ~is_infeasible.all(axis=0)] = np.inf
    # No sample meets an equality, so a box on one is judged by the best of all its samples.
    return best.min(axis=0, keepdims=True) if any(equality) else best


def _images(boxes: Cover, landed: Array, rows: Array) -> Array:
    """Return the distinct cells that count as reached, from those that each sample `landed` in.

    Far from the set, too, a step lands in a neighbour. So the steps from a box of the margin count
    only if one of them stays in it, or recovering would flood the domain.
    """
    counts = boxes.state != State.MARGIN
    if not counts.all():
        counts |= (landed[rows] == boxes.cells).all(axis=2).any(axis=0)
        landed = landed[rows[:, counts].ravel()]
    return boxes.lattice.distinct(landed)


@dataclass
class _Searches(Columns):
    """The points whose line search is still open."""

    rows: Array
    origin: Array
    direction: Array  # scaled so that its longest component is one cell width
    jacobian: Array
    best: Array  # the least values that the objectives may have at the origin


def _descent_step(
    setting: Setting, lattice: Lattice, unit: Array, start: Samples, ask: Ask
) -> Array:
    """Return where one step of Algorithm 3 takes each of the (m, n) points with these samples.

    A point stays if no step to a feasible one is sure to meet the Armijo rule in every objective.
    """
    searches = _searches(setting, lattice, unit, start)
    landed = unit.copy()
    for length in const.TRIAL_STEPS:
        if not len(searches):
            break
        trial = np.clip(searches.origin + length * searches.direction, 0, 1)
        step = (trial - searches.origin) * setting.domain.span
        predicted_change = np.einsum("mkn,mn->mk", searches.jacobian, step)
        target = searches.best + const.ARMIJO * np.minimum(predicted_change, 0)
        end = ask(trial)
        # Over so few columns, `reduce` is several times faster than `all` and `max`.
        is_accepted = reduce(np.logical_and, (end.f + end.value_error <= target).T)
        is_accepted &= end.feasible(setting.answer_form)
        landed[searches.rows[is_accepted]] = trial.compress(is_accepted, axis=0)
        searches = searches[~is_accepted]
    return landed


def _searches(setting: Setting, lattice: Lattice, unit: Array, start: Samples) -> _Searches:
    """Return a line search for each feasible point that has a direction of descent."""
    domain = setting.domain
    rows = np.flatnonzero(start.feasible(setting.answer_form))
    if len(rows) < len(start):
        start = start[rows]
        unit = unit[rows]
    jacobian = start.jacobian
    errors = start.gradient_error
    if any(domain.log):  # the step is taken in the logarithms
        factors = domain.stretch(unit) / domain.span
        jacobian = jacobian * factors[:, None]
        errors = errors * factors.max(axis=1, keepdims=True)
    # A bound counts as active throughout the boxes that touch it.
    at_low = unit < lattice.width
    at_high = unit > 1 - lattice.width
    direction = direction_within(jacobian, errors, at_low, at_high) / domain.span
    length = reduce(np.maximum, np.abs(direction * lattice.size).T)
    searches = _Searches(rows, unit, direction, jacobian, start.f - start.value_error)[length > 0]
    searches.direction /= length[length > 0, None]
    return searches
