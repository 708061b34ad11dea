"""`gp` as a `Method`. All that it does follows from the evaluations and its plan."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import cached_property
from itertools import islice

import numpy as np

from moidist.methods.known import Known
from moidist.methods.method import Settings, Wanted
from moidist.methods.stage import Stage
from moidist.space.columns import Array
from moidist.space.cover import Cover, State
from moidist.space.inside import inside
from moidist.space.lattice import Lattice
from moidist.space.uneven import UnevenCover
from moidist.support.status import Status
from moidist.support.stopping import OutOfBudget, Stopped
from moidist.table.rounding import matched
from moidist.table.table import point_keys

from .boxes.covering import Covered, Select
from .iteration import Iteration
from .learning.evidence import Evidence
from .learning.known import KnownLimits
from .learning.predictor import one_thread
from .plan import Plan, Round
from .points.doubts import UnderWay
from .points.initial import beside_successes, first_points, initial_size, spread_points

MOST_POINTS = 2_000  # a round costs their cube
COVER_GROWTH = 1.2  # of the observations, from one cover to the next
# Coarse points yield no design, so they get at most this share of what the finest have cost; and as
# each slows the learning, only so many in all, and for each fine one in a round.
COARSE_SHARE, MOST_COARSE, COARSE_AT_ONCE = 0.4, 600, 10
AT_LIMIT = (
    f'method="gp" learns from at most {MOST_POINTS:,} points. To go on within these boxes, run '
    'method="auto" in another store, with this result as its start and more levels.'
)


class Planner:
    """`computing` is entered for all that takes long, and that leaves the evaluations alone."""

    def __init__(
        self,
        known: Known,
        settings: Settings,
        plan: Plan,
        stage: Stage,
        select: Select,
        computing: Callable[[], AbstractContextManager[object]],
    ) -> None:
        self.plan, self.stage = plan, stage
        self._known = known
        self._settings = settings
        self._select = select
        self._computing = computing
        self._formulas, self._domain = known.formulas, known.formulas.domain
        self._inside = inside(known.formulas.region.merged)
        self._limits = KnownLimits(known.formulas)
        listed = self._inside.listed
        self._listed = None if listed is None else listed[self._limits.hold(listed)]
        self._evidence = Evidence(known, plan, np.zeros(len(plan), bool))
        self._iteration: Iteration | None = None
        # What the next call must do: nothing is chosen before the plan so far has been run.
        self._is_asked = self._is_drained = False
        self._seems_resolved = self._is_resolved = self._is_barren = False

    @property
    def count(self) -> int:
        """Of the points that are learnt from, or will be."""
        return self._evidence.count

    def ask(self, room: float) -> Wanted | None:
        if self._is_resolved:
            return None
        if not self._is_asked or self._seems_resolved:  # those under way may yet break a bound
            self._is_asked = True
            return self._wanted(0 if self._seems_resolved else self._settings.lag)
        evidence, size = self._evidence, self._settings.batch_size
        owed = (self._known.find(evidence.x[evidence.waiting & ~evidence.issued]) < 0).sum()
        if room > owed and not self._is_barren:
            lacking = max(self._lacking(), 1)
            if self.propose(
                lacking if len(self._first) and lacking > 1 else size * -(-lacking // size)
            ):
                self._is_drained = False
                return self._wanted(self._settings.lag)
        if not self._is_drained:
            self._is_drained = True
            return replace(wanted := self._wanted(None), awaited=wanted.awaited | True)
        if self._is_exhausted():
            return None
        if evidence.count >= MOST_POINTS and not self._known.table.uncalled.all():
            raise Stopped(Status.BUDGET, AT_LIMIT)
        if not self._is_barren:
            raise OutOfBudget
        return None

    def propose(self, count: int) -> int:
        """Add a round of up to `count` new points, and return how many it has."""
        evidence, domain, rounds = self._evidence, self._domain, self.plan.rounds
        count, traits = min(count, MOST_POINTS - evidence.count), self._formulas.traits
        if count <= 0 or self._is_exhausted():
            self._is_barren = True
            return 0
        is_filling, formulas = self._lacking() > 0, self._formulas
        iteration = None if is_filling else self._learnt()
        x = self._new(self._first if is_filling else self._chosen(iteration, count))
        x = x[:count] if is_filling else x
        if (lacking := count - int(sum(is_filling | (formulas.unkeyed(x)[1] == 0)))) > 0:
            taken = set(point_keys(x))
            spread = self._spread(lambda points: self._not_run_rounded(self._new(points)))
            keys = (formulas.keyed(point[None]) for point in spread)
            x = np.vstack(
                [x, *islice((key for key in keys if point_keys(key)[0] not in taken), lacking)]
            )
        sloped = not domain.discrete and len(formulas.costs) == 1
        sloped &= traits is None or traits.presumed or traits.has_jacobian
        round_ = Round(x, sloped, unseen=np.flatnonzero(evidence.waiting).tolist())
        if iteration and len(x):
            with self._computing(), one_thread():
                round_ = iteration.completed(round_, self._is_cover_due())
        self._is_barren = not len(x)
        rounds += [round_] * bool(len(x))
        self._look(np.r_[evidence.hidden, np.zeros(len(x), bool)])
        return len(x)

    def _chosen(self, iteration: Iteration | None, count: int) -> Array:
        """So many points at the finest fidelity, after any coarse ones that pay."""
        formulas, evidence, costs = self._formulas, self._evidence, self._formulas.costs
        if iteration is None:
            random = np.random.default_rng([self._settings.seed, len(self.plan)])
            unit = beside_successes(evidence.observations, count, random)
            return formulas.keyed(self._inside.nearest(self._domain.place(unit)))
        rounds = [formulas.unkeyed(past.x)[1] for past in self.plan.rounds if past.expected]
        unit, levels = np.empty((0, self._domain.n)), np.empty(0, int)
        with self._computing(), one_thread():
            if len(costs) > 1:
                planned = formulas.unkeyed(evidence.x[~evidence.withdrawn])[1]
                spent = np.bincount(planned, minlength=len(costs)) * costs
                allowance = COARSE_SHARE * (spent[0] + count * costs[0]) - spent[1:].sum()
                most = min(MOST_COARSE - int(np.count_nonzero(planned)), COARSE_AT_ONCE * count)
                unit, levels = iteration.acquisition.doubts.coarse(costs, allowance, most)
            turn = sum(np.count_nonzero(own == 0) for own in rounds)
            unit = np.r_[unit, iteration.acquisition.batch(int(turn), count)]
        x = self._inside.nearest(self._domain.place(unit))
        return formulas.keyed(x, np.pad(levels, (0, len(x) - len(levels))))

    def cover(self) -> Stage | None:
        if self._is_drained or self._is_exhausted():
            return None
        iteration, self._seems_resolved, again = self._learnt(), False, self._seems_resolved
        if iteration is None or not self._is_cover_due():
            return None
        with self._computing(), one_thread():
            if not iteration.is_resolved(designs_suffice=again):
                guide = iteration.guide
            else:
                self._seems_resolved = bool(self._evidence.hidden.any())
                self._is_resolved = not self._seems_resolved
                return None
        return self._stage(iteration, guide)

    def last_cover(self) -> Stage | None:
        if self._formulas.traits is None:
            return None
        if self._evidence.waiting.any():
            self._look(np.zeros(len(self.plan), bool))
        iteration, none = self._learnt(), np.empty((0, self._formulas.k))
        if self._is_exhausted():  # then nothing needs predicting
            table = self._known.table.finest
            lattice = Lattice(self._domain.n, self._settings.last_level)
            cells = lattice.locate(self._domain.unit(table.x[self._formulas.blamed(table)]))
            failing = Cover.of(lattice.distinct(cells), lattice.level, State.FAILED)
            return self._stage(iteration, Covered(UnevenCover.like(failing), lattice.level, none))
        with self._computing(), one_thread():
            covered = (
                iteration.cover
                if iteration
                else Covered(UnevenCover.whole(self._domain.n), 0, none)
            )
        return self._stage(iteration, covered)

    def is_done(self) -> bool:
        """Whether more evaluations would be of no use, by all that `last_cover` has seen."""
        with self._computing(), one_thread():
            resolved = self._iteration is not None and self._iteration.is_resolved()
        return self._is_exhausted() or resolved

    def keeps(self, step: int) -> bool:
        """A cover that was made only because a run ended gives way to the next."""
        rounds = self.plan.rounds
        return step < len(rounds) and rounds[step].guide is not None

    def conclusion(self, stop: tuple[Status, str] | None) -> tuple[Status, str]:
        level, found, coarse = self.stage.level, len(self.stage.designs) > 0, ""
        if 0 < level < self._settings.last_level:
            coarse = (
                f" The cover stops at level {level}, as the next would inspect more than "
                f"{self._settings.most_boxes:,} boxes (max_boxes)."
            )
        if stop:
            return stop[0], stop[1] + coarse + " No feasible point was found yet." * (not found)
        if self._is_exhausted() and self._evidence.count:
            message = "Every allowed point is evaluated" + (
                "." if found else ", and none is feasible."
            )
            return Status.FINISHED if found else Status.INFEASIBLE, message
        if self._is_barren:
            status = Status.FINISHED if found else Status.INFEASIBLE
            return (
                status,
                f"No {'other ' * found}point was found that meets the constraints.",
            )
        if not found:
            return (
                Status.INFEASIBLE,
                "No feasible point was found, and the learnt constraints allow none.",
            )
        if level < self._settings.last_level:
            return Status.BOX_LIMIT, coarse.lstrip()
        return Status.FINISHED, f"The cover is resolved at level {level}."

    def _wanted(self, lag: int | None) -> Wanted:
        """All points, of which those of the last `lag` rounds are not learnt from, however early.

        Timing then changes no choice. Without a `lag`, what is learnt from stays as it is.
        """
        plan, numbers = self.plan, self.plan.numbers()
        if lag is not None:
            unseen = np.isin(np.arange(len(plan)), plan.rounds[-1].unseen if plan.rounds else [])
            hidden = (numbers >= len(plan.rounds) - lag) & (
                unseen | (numbers == len(plan.rounds) - 1)
            )
            self._look(hidden & ~self._evidence.issued)
        evidence, sloped = self._evidence, np.array([past.sloped for past in plan.rounds], bool)
        ours = ~(evidence.issued | evidence.withdrawn)
        sloped &= not self._domain.discrete
        return Wanted(evidence.x[ours], sloped[numbers][ours], ~evidence.hidden[ours])

    def _look(self, hidden: Array) -> None:
        self._evidence = Evidence(self._known, self.plan, hidden, self._evidence)
        self._iteration = None

    def _learnt(self) -> Iteration | None:
        """None while there are too few answers to learn from."""
        evidence, rounds = self._evidence, self.plan.rounds
        if (
            self._iteration is None
            and (~evidence.observations.finest.failed).sum() >= self._domain.n + 2
        ):
            guides = (past.guide for past in reversed(rounds) if past.guide is not None)
            guide = next(guides, Cover.of(np.zeros((1, self._domain.n)), 0))
            number = 1 + sum(past.expected is not None for past in rounds)
            x, levels = self._formulas.unkeyed(evidence.x[evidence.waiting])
            under_way = UnderWay(self._domain.unit(x), levels, len(self._formulas.costs))
            with self._computing(), one_thread():
                predictor = evidence.predictor()
                self._iteration = Iteration(
                    self._settings, self._select, predictor, guide, number, under_way
                )
        return self._iteration

    def _stage(self, iteration: Iteration | None, covered: Covered) -> Stage:
        formulas, last, table = self._formulas, self.stage, self._evidence.seen_table().finest
        level = min(covered.level, self._settings.last_level)
        cover = covered.cover.coarsened(self._settings.last_level)
        if not self._domain.continuous.any():  # a box of one point that is evaluated is no estimate
            beaten = set(point_keys(table.x[table.settled & ~formulas.blamed(table)]))
            ends = zip(
                *(point_keys(cover.corner(self._domain, side)) for side in (0, 1)), strict=True
            )
            cover = cover[np.array([a != b or a not in beaten for a, b in ends], bool)]
        history = last.history[: None if self.keeps(last.step) else max(len(last.history) - 1, 1)]
        stage = Stage.whole(self._domain, formulas.k, certified=False)
        stage = replace(
            stage, step=len(self.plan.rounds), level=level, cover=cover, history=history
        )
        with self._computing(), one_thread():
            stage.learnt = iteration.learnt(cover, covered.rivals) if iteration else None
        return stage.with_best_of(formulas, table, learnt=True)

    def _new(self, x: Array) -> Array:
        """Those of the points that meet the known constraints, and are neither evaluated nor planned."""
        table, rows = self._known.table, self._known.find(x)
        keys, plain = self._formulas.keyed(x), self._formulas.unkeyed(x)[0]
        new = self._formulas.region.satisfies(plain) & self._limits.hold(plain)
        chosen = self.plan.original_points(self._formulas)[~self._evidence.withdrawn]
        taken = {*point_keys(self._evidence.x), *point_keys(chosen)}
        new[rows >= 0] &= ~table.settled[rows[rows >= 0]]
        for i, key in enumerate(point_keys(keys)):
            new[i] &= key not in taken
            taken.add(key)
        return x[new]

    def _not_run_rounded(self, x: Array) -> Array:
        """Leave out the points of which a rounded copy came from elsewhere.

        The same seed spreads the same points, which an earlier study may have handed out already.
        """
        foreign = self._known.table[self._evidence.foreign].finest
        return np.delete(x, list(matched(foreign.x, x, self._domain)), axis=0)

    def _spread(self, kept: Callable[[Array], Array]) -> Iterator[Array]:
        return spread_points(self._inside, self._limits, self._settings.seed, kept)

    @cached_property
    def _first(self) -> Array:
        """With several fidelities, the points that come before any is chosen."""
        formulas, table = self._formulas, self._known.table[self._evidence.foreign]
        if len(formulas.costs) == 1:
            return table.x[:0]
        spread = self._spread(lambda x: x[formulas.region.satisfies(x) & self._limits.hold(x)])
        return first_points(formulas, table, spread)

    def _lacking(self) -> int:
        """Of the first points. They are spread evenly, unless there are enough from elsewhere."""
        evidence, n = self._evidence, self._domain.n
        if len(self._formulas.costs) > 1:
            is_over = any(past.expected for past in self.plan.rounds)
            return 0 if is_over else len(self._new(self._first))
        foreign = self._known.table.answered[evidence.foreign].sum()
        return max(initial_size(n) - evidence.count, 0) if foreign < n + 2 else 0

    def _is_exhausted(self) -> bool:
        listed, table = self._listed, self._known.table
        if listed is None or len(listed) > len(table):
            return False
        rows = self._known.find(listed)
        return bool((rows >= 0).all() and table.settled[rows].all())

    def _is_cover_due(self) -> bool:
        known = [past.known for past in self.plan.rounds if past.guide is not None]
        return len(self._evidence.rows) >= COVER_GROWTH * max(known, default=0)
