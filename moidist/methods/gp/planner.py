"""What `gp` does next. All of it follows from the evaluations and the plan, so a resume replays nothing."""

import math
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import replace
from functools import cached_property
from itertools import islice

import numpy as np

from moidist.methods.gp import constants as const
from moidist.methods.known import Known
from moidist.methods.method import Conclusion, Settings, Wanted
from moidist.methods.plan import Plan, Round
from moidist.methods.stage import Stage
from moidist.space.columns import Array
from moidist.space.cover import Cover, State
from moidist.space.inside import inside
from moidist.space.lattice import Lattice
from moidist.space.uneven import UnevenCover
from moidist.support.status import ASK_FOR_MORE, Status
from moidist.support.stopping import OutOfBudget, Stopped
from moidist.support.threads import one_thread
from moidist.table.queries import Queries, Query, point_keys
from moidist.table.rounding import matched
from moidist.table.table import Table

from .boxes.covering import Covered, Select
from .iteration import Iteration
from .learning.evidence import Evidence
from .learning.known import KnownLimits
from .learnt import Learnt
from .method import GaussianProcessMethod
from .points.doubts import UnderWay
from .points.initial import beside_successes, first_points, spread_points

AT_LIMIT = (
    f'method="gp" learns from at most {const.MOST_POINTS:,} points. To go on within these boxes, run '
    'method="auto" in another store, with this result as its start and more levels.'
)


class Planner:
    """Adds rounds of points to the plan, and makes covers from the answers.

    A run alternates `ask` and `cover`, and ends with `last_cover`. Ask and tell call `propose` and
    `last_cover` alone. `computing` is entered for all that takes long.
    """

    def __init__(
        self,
        known: Known,
        settings: Settings,
        plan: Plan,
        select: Select,
        computing: Callable[[], AbstractContextManager[object]],
    ) -> None:
        self.plan = plan
        self.learnt: Learnt | None = None  # of the last cover that this planner made
        self._known = known
        self._settings = settings
        self._select = select
        self._computing = computing
        self._formulas = known.formulas
        self._domain = known.formulas.domain
        self._inside = inside(known.formulas.region.merged)
        self._limits = KnownLimits(known.formulas)
        listed = self._inside.listed
        # Every allowed point, if the variables are discrete and those are few.
        self._allowed_points = None if listed is None else listed[self._limits.hold(listed)]
        self._evidence = Evidence(known, plan, np.zeros(len(plan), bool))
        self._iteration: Iteration | None = None
        self._fixed: dict[int, float] = {}
        self._has_asked_for_plan = False  # nothing is chosen before the stored plan has been run
        self._has_awaited_all = False  # since the last round, as no further one could be added
        self._seems_resolved = False  # but points under way may yet break a bound
        self._is_resolved = False
        self._found_no_point = False  # in the last attempt at a round

    @property
    def count(self) -> int:
        """The number of points that are learnt from, or will be."""
        return self._evidence.count

    def ask(self, room: float) -> Wanted | None:
        """Return the points to evaluate next, or None when the search is over.

        `room` is the number of evaluations that the budget leaves.

        Raises:
            Stopped: if the budget, or the limit on the points to learn from, is used up.
        """
        if self._is_resolved:
            return None
        if self._seems_resolved or not self._has_asked_for_plan:
            self._has_asked_for_plan = True
            return self._wanted(lag=0 if self._seems_resolved else self._settings.lag)

        evidence = self._evidence
        planned = evidence.queries[evidence.waiting & ~evidence.issued]
        owed = (self._known.find(planned) < 0).sum()
        if room > owed and not self._found_no_point and self.propose(self._next_round_size()):
            self._has_awaited_all = False
            return self._wanted(self._settings.lag)
        if not self._has_awaited_all:
            self._has_awaited_all = True
            wanted = self._wanted(lag=None)
            return replace(wanted, awaited=np.ones(len(wanted.queries), bool))

        if self._is_exhausted():
            return None
        if evidence.count >= const.MOST_POINTS and not self._known.table.uncalled.all():
            raise Stopped(Status.BUDGET, AT_LIMIT)
        if not self._found_no_point:
            raise OutOfBudget
        return None

    def hold(self, fixed: dict[int, float]) -> None:
        """Give all further points these values of the variables with these numbers."""
        self._fixed = fixed

    def propose(self, count: int) -> int:
        """Add a round of up to `count` new points to the plan, and return how many it has.

        With fidelities, coarse points come in addition, once the initial design is complete.
        """
        evidence = self._evidence
        count = min(count, const.MOST_POINTS - evidence.count)
        if count <= 0 or self._is_exhausted():
            self._found_no_point = True
            return 0

        if self._missing_initial_points() > 0:
            iteration = None
            queries = self._new(self._initial_design_of_fidelities)[:count]
            counted = len(queries)
        else:
            iteration = self._current_iteration()
            queries = self._new(self._chosen(iteration, count))
            counted = int(np.count_nonzero(queries.fidelity == 0))
        if counted < count:
            filling = islice(self._space_filling_queries(besides=queries), count - counted)
            queries = Queries.of([*queries, *filling], len(self._domain.names))

        self._found_no_point = not len(queries)
        if len(queries):
            unseen = np.flatnonzero(evidence.waiting).tolist()
            round_ = Round(queries, self._may_use_slopes(), unseen=unseen)
            if iteration:
                with self._learning():
                    round_ = iteration.completed(round_, self._is_cover_due())
            self.plan.rounds.append(round_)
        self._renew_evidence(hidden=np.r_[evidence.hidden, np.zeros(len(queries), bool)])
        return len(queries)

    def shortage(self, count: int) -> str:
        """Say why no more than `count` points could be proposed."""
        return AT_LIMIT if self.count >= const.MOST_POINTS else "No other allowed point was found."

    def cover(self, last: Stage) -> Stage | None:
        """Return a stage with the coarse cover that guides the search, if one is due after `last`.

        If more evaluations seem of no use, it makes none, and the next `ask` winds the search up.
        """
        if self._has_awaited_all or self._is_exhausted():
            return None
        iteration = self._current_iteration()
        seemed_resolved = self._seems_resolved
        self._seems_resolved = False
        if iteration is None or not self._is_cover_due():
            return None
        with self._learning():
            if iteration.is_resolved(designs_suffice=seemed_resolved):
                self._seems_resolved = bool(self._evidence.hidden.any())
                self._is_resolved = not self._seems_resolved
                return None
            guide = iteration.guide
        return self._stage(last, iteration, guide)

    def last_cover(self, last: Stage) -> Stage | None:
        """Return the stage after `last` with the finest cover that all answers support."""
        if self._formulas.answer_form is None:
            return None
        if self._evidence.waiting.any():
            self._renew_evidence(hidden=np.zeros(len(self.plan), bool))
        iteration = self._current_iteration()
        no_rivals = np.empty((0, self._formulas.k))
        if self._is_exhausted():
            # Nothing needs predicting: the boxes are those of the failures and of the designs.
            table = self._known.table.finest
            lattice = Lattice(self._domain.n, self._settings.last_level)
            cells = lattice.locate(self._domain.unit(table.x[self._formulas.blamed(table)]))
            failing = Cover.of(lattice.distinct(cells), lattice.level, State.FAILED)
            covered = Covered(UnevenCover.like(failing), lattice.level, no_rivals)
        elif iteration is None:
            covered = Covered(UnevenCover.whole(self._domain.n), 0, no_rivals)
        else:
            with self._learning():
                covered = iteration.cover
        return self._stage(last, iteration, covered)

    def is_done(self) -> bool:
        """Whether more evaluations would be of no use, by all that `last_cover` has seen."""
        with self._learning():
            is_resolved = self._iteration is not None and self._iteration.is_resolved()
        return self._is_exhausted() or is_resolved

    def keeps(self, step: int) -> bool:
        """Whether a stored cover guided a round. One that only ended a run gives way to the next."""
        rounds = self.plan.rounds
        return step < len(rounds) and rounds[step].guide is not None

    def conclusion(self, stage: Stage, stop: Conclusion | None) -> Conclusion:
        """Say how a search ended at this stage. `stop` is None if it ended by itself."""
        has_designs = len(stage.designs) > 0
        too_coarse = ""
        if 0 < stage.level < self._settings.last_level:
            too_coarse = (
                f" The cover stops at level {stage.level}, as the next would inspect more than "
                f"{self._settings.most_boxes:,} boxes (max_boxes)."
            )
        if stop:
            status, message = stop
            if message != ASK_FOR_MORE:  # until the search ends, its cover is only provisional
                message += too_coarse
            return status, message if has_designs else f"{message} No feasible point was found yet."
        if self._is_exhausted() and self._evidence.count:
            if has_designs:
                return Status.FINISHED, "Every allowed point is evaluated."
            return Status.INFEASIBLE, "Every allowed point is evaluated, and none is feasible."
        if self._found_no_point:
            if has_designs:
                return Status.FINISHED, "No other point was found that meets the constraints."
            return Status.INFEASIBLE, "No point was found that meets the constraints."
        if not has_designs:
            message = "No feasible point was found, and the learnt constraints allow none."
            return Status.INFEASIBLE, message
        if stage.level < self._settings.last_level:
            return Status.BOX_LIMIT, too_coarse.lstrip()
        return Status.FINISHED, f"The cover is resolved at level {stage.level}."

    @contextmanager
    def _learning(self) -> Iterator[None]:
        """Do long work on one BLAS thread, as others would round differently."""
        with self._computing(), one_thread():
            yield

    def _next_round_size(self) -> int:
        """Return one batch, or as many whole batches as complete the initial design."""
        missing = max(self._missing_initial_points(), 1)
        if len(self._initial_design_of_fidelities) and missing > 1:
            return missing
        batch_size = self._settings.batch_size
        return batch_size * math.ceil(missing / batch_size)

    def _may_use_slopes(self) -> bool:
        """Whether Jacobians could be learnt from, if the model turns out to have them."""
        formulas = self._formulas
        if self._domain.discrete or len(formulas.costs) > 1:
            return False
        return not formulas.is_confirmed or formulas.known_form.has_jacobian

    def _chosen(self, iteration: Iteration | None, count: int) -> Queries:
        """Choose `count` queries at the finest fidelity, after any coarse ones that pay.

        Without an `iteration`, too few points have succeeded, so these lie beside the successes.
        """
        if iteration is None:
            random = np.random.default_rng([self._settings.seed, len(self.plan)])
            unit = beside_successes(self._evidence.observations, count, random)
            return Queries.at(self._inside.nearest(self._domain.place(unit)))

        # The acquisition counts its turns by the fine points that it has chosen.
        turn = sum(
            int(np.count_nonzero(past.queries.fidelity == 0))
            for past in self.plan.rounds
            if past.expected
        )
        with self._learning():
            if self._fixed:
                iteration.hold(self._held_axes())
            coarse_unit, coarse_fidelities = self._coarse_points(iteration, count)
            fine_unit = iteration.acquisition.batch(turn, count)
        x = self._inside.nearest(self._domain.place(np.r_[coarse_unit, fine_unit]))
        return Queries.at(x, fidelity=np.pad(coarse_fidelities, (0, len(fine_unit))))

    def _held_axes(self) -> dict[int, float]:
        """Return the fixed values as places on the axes of the unit cube."""
        x = np.array(self._domain.low, float)
        x[list(self._fixed)] = list(self._fixed.values())
        places = zip(self._domain.free.tolist(), self._domain.unit(x).tolist(), strict=True)
        return {axis: place for axis, (j, place) in enumerate(places) if j in self._fixed}

    def _coarse_points(self, iteration: Iteration, fine_count: int) -> tuple[Array, Array]:
        """Return coarse points in the unit cube and their fidelities, to go with so many fine ones."""
        costs = self._formulas.costs
        if len(costs) == 1:
            return np.empty((0, self._domain.n)), np.empty(0, int)
        evidence = self._evidence
        planned_fidelities = evidence.queries.fidelity[~evidence.withdrawn]
        spent = np.bincount(planned_fidelities, minlength=len(costs)) * costs
        allowance = const.COARSE_SHARE * (spent[0] + fine_count * costs[0]) - spent[1:].sum()
        left = const.MOST_COARSE - int(np.count_nonzero(planned_fidelities))
        most = min(left, const.COARSE_PER_FINE * fine_count)
        return iteration.acquisition.doubts.coarse(costs, allowance, most)

    def _wanted(self, lag: int | None) -> Wanted:
        """Return all planned points that are the runner's to evaluate.

        Those of the last `lag` rounds are not learnt from, however early their answers come, so
        timing changes no choice. Without a `lag`, what is learnt from stays as it is.
        """
        plan = self.plan
        round_numbers = plan.numbers()
        if lag is not None:
            last_round = len(plan.rounds) - 1
            was_unseen = np.isin(
                np.arange(len(plan)), plan.rounds[-1].unseen if plan.rounds else []
            )
            is_recent = round_numbers > last_round - lag
            hidden = is_recent & (was_unseen | (round_numbers == last_round))
            self._renew_evidence(hidden & ~self._evidence.issued)
        evidence = self._evidence
        is_ours = ~(evidence.issued | evidence.withdrawn)
        is_continuous = not self._domain.discrete
        sloped = np.array([past.sloped and is_continuous for past in plan.rounds], bool)
        return Wanted(
            evidence.queries[is_ours], sloped[round_numbers][is_ours], ~evidence.hidden[is_ours]
        )

    def _renew_evidence(self, hidden: Array) -> None:
        """Look at the evaluations again, except at the planned points that are `hidden`."""
        self._evidence = Evidence(self._known, self.plan, hidden, self._evidence)
        self._iteration = None

    def _current_iteration(self) -> Iteration | None:
        """Return the predictor and all that follows from it; None with too few answers to learn from."""
        if self._iteration is not None:
            return self._iteration
        evidence = self._evidence
        fewest = self._domain.n + 2
        if evidence.has_all_slopes:
            fewest = min(fewest, const.SLOPED_INITIAL // 2)
        if (~evidence.observations.finest.failed).sum() < fewest:
            return None
        rounds = self.plan.rounds
        guides = (past.guide for past in reversed(rounds) if past.guide is not None)
        guide = next(guides, Cover.of(np.zeros((1, self._domain.n)), 0))
        number = 1 + sum(past.expected is not None for past in rounds)
        waiting = evidence.queries[evidence.waiting]
        under_way = UnderWay(
            self._domain.unit(waiting.x), waiting.fidelity, len(self._formulas.costs)
        )
        with self._learning():
            predictor = evidence.predictor()
            self._iteration = Iteration(
                self._settings, self._select, predictor, guide, number, under_way
            )
        return self._iteration

    def _stage(self, last: Stage, iteration: Iteration | None, covered: Covered) -> Stage:
        """Make the stage that follows `last` from a cover, with the predictor as its state."""
        formulas = self._formulas
        last_level = self._settings.last_level
        table = self._evidence.seen_table().finest
        cover: Cover = covered.cover.coarsened(last_level)
        if not self._domain.continuous.any():
            cover = self._without_evaluated_points(cover, table)
        history = last.history
        if not self.keeps(last.step) and len(history) > 1:
            history = history[:-1]
        with self._learning():
            self.learnt = iteration.learnt(cover, covered.rivals) if iteration else None
            gain = iteration.remaining_gain() if iteration else 1.0
        stage = replace(
            Stage.whole(self._domain, formulas.k, certified=False),
            step=len(self.plan.rounds),
            level=min(covered.level, last_level),
            cover=cover,
            history=history,
            remaining_gain=0.0 if self._is_exhausted() else gain,
            state=self.learnt.as_state() if self.learnt else {},
        )
        return GaussianProcessMethod.with_late_designs(stage, formulas, table)

    def _without_evaluated_points(self, cover: Cover, table: Table) -> Cover:
        """Drop each box of one evaluated point, which is no estimate. Designs get theirs back."""
        evaluated = set(point_keys(table.x[table.settled & ~self._formulas.blamed(table)]))
        lower_corners = point_keys(cover.corner(self._domain, 0))
        upper_corners = point_keys(cover.corner(self._domain, 1))
        is_open = [
            lower != upper or lower not in evaluated
            for lower, upper in zip(lower_corners, upper_corners, strict=True)
        ]
        return cover[np.array(is_open, bool)]

    def _is_allowed(self, x: Array) -> Array:
        """Which points meet the linear constraints, and the limits on formulas of the variables."""
        return np.asarray(self._formulas.region.satisfies(x) & self._limits.hold(x))

    def _new(self, queries: Queries) -> Queries:
        """Keep the queries that are allowed and neither evaluated nor planned, each once.

        They get the fixed values first.
        """
        queries = replace(queries, x=queries.x.copy())
        queries.x[:, list(self._fixed)] = list(self._fixed.values())
        is_new = self._is_allowed(queries.x) & ~self._known.is_settled(queries)
        # A point that came back rounded is taken both as it went out and as it was run.
        as_chosen = self.plan.as_chosen(self._formulas)[~self._evidence.withdrawn]
        taken = {*self._evidence.queries.identities(), *as_chosen.identities()}
        for index, identity in enumerate(queries.identities()):
            is_new[index] &= identity not in taken
            taken.add(identity)
        return queries[is_new]

    def _space_filling_queries(self, besides: Queries) -> Iterator[Query]:
        """Yield new queries at evenly spread points, that are not among `besides`."""
        foreign = self._known.table[self._evidence.foreign].finest

        def unused(x: Array) -> Array:
            # The same seed spreads the same points, which an earlier study may have run rounded.
            new = self._new(Queries.at(x))
            return np.delete(new.x, list(matched(foreign.queries, new, self._domain)), axis=0)

        taken = set(besides)
        for point in spread_points(self._inside, self._limits, self._settings.seed, unused):
            query = Query(tuple(point.tolist()))
            if query not in taken:
                yield query

    @cached_property
    def _initial_design_of_fidelities(self) -> Queries:
        """The queries that come before any is chosen; none for a problem of one fidelity."""
        foreign = self._known.table[self._evidence.foreign]
        if len(self._formulas.costs) == 1:
            return foreign.queries[:0]
        spread = spread_points(
            self._inside, self._limits, self._settings.seed, lambda x: x[self._is_allowed(x)]
        )
        return first_points(self._formulas, foreign, spread)

    def _missing_initial_points(self) -> int:
        """Count the points that the initial design lacks. Enough answers from elsewhere replace it."""
        if len(self._formulas.costs) > 1:
            has_begun_choosing = any(past.expected for past in self.plan.rounds)
            return 0 if has_begun_choosing else len(self._new(self._initial_design_of_fidelities))
        n = self._domain.n
        if self._known.table.answered[self._evidence.foreign].sum() >= n + 2:
            return 0
        # Until the model has answered, it may turn out to have gradients.
        is_short = self._evidence.has_all_slopes or not self._evidence.rows.size
        size = n + const.SPARE_INITIAL
        if is_short:
            size = min(size, const.SLOPED_INITIAL)
        return max(size - self._evidence.count, 0)

    def _is_exhausted(self) -> bool:
        """Whether the allowed points are few, and every one has an outcome."""
        table = self._known.table
        if self._allowed_points is None or len(self._allowed_points) > len(table):
            return False
        rows = self._known.find(self._allowed_points)
        return bool((rows >= 0).all() and table.settled[rows].all())

    def _is_cover_due(self) -> bool:
        """Whether the observations have grown enough since the last guiding cover."""
        earlier_counts = [past.known for past in self.plan.rounds if past.guide is not None]
        return len(self._evidence.rows) >= const.COVER_GROWTH * max(earlier_counts, default=0)
