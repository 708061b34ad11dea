"""A trace between the study's evaluations and its stages, whoever runs the model.

A stage's state has the points that its nodes wait for, so they are on record before they are paid for.
All else follows from that state and the evaluations, and so a resumed run replays nothing.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from moidist.errors import InputError
from moidist.formulas.samples import Designs
from moidist.methods.known import Known
from moidist.methods.method import Conclusion, Settings
from moidist.methods.plan import Plan
from moidist.methods.selection.dominance import front_of, thinning, undominated
from moidist.methods.stage import Stage
from moidist.space.columns import Array
from moidist.space.inside import starting_points
from moidist.space.tube import Tube
from moidist.support.status import Status
from moidist.table.queries import point_keys
from moidist.table.table import Table

from . import constants as const
from . import proof
from .course import Course
from .mesh import NO_ROW, Node
from .needs import Goals
from .observations import Observations
from .redundancy import loose_variables
from .tracer import Tracer


class Tracing:
    """Takes in what has been evaluated since a stage, and makes the next.

    Attributes:
        tracer: None until the model has given gradients.
        has_news: whether the trace differs from that of the stage.
    """

    def __init__(self, known: Known, settings: Settings, plan: Plan, stage: Stage) -> None:
        self._known = known
        self._settings = settings
        self._plan = plan
        self._formulas = known.formulas
        self._domain = known.formulas.domain
        self._course = Course(np.empty((0, len(self._domain.names))))
        self._table = self._latest_answers()
        self.tracer: Tracer | None = None
        self.has_news = False
        if not len(self._table) or self._formulas.answer_form is None:
            return
        if self._formulas.k > const.MOST_OBJECTIVES:
            raise InputError(
                f'method="trace" takes at most {const.MOST_OBJECTIVES} objectives, and this problem has '
                f'{self._formulas.k}. Turn some into limits, or use method="gp".'
            )
        self._formulas.digits = self._formulas.digits_in(self._table)
        self._row_by_point = {key: row for row, key in enumerate(point_keys(self._table.x))}
        if "observed" in stage.state:
            self._course = Course.from_state(stage.state)
        if not self._take_in():
            self._course = Course(self._course.observed[:0])
            self._take_in()

    # Choosing points

    @property
    def is_full(self) -> bool:
        """Whether the trace has as many evaluations as it can learn from."""
        return len(self._course.observed) >= const.MOST_POINTS

    def choose(self, count: int) -> None:
        """Set up to `count` more nodes running."""
        if self.tracer and not self.is_full:
            may_scout = self._formulas.convexity is None or bool(self._obstacle_to_proof())
            running_count = len(self._course.mesh.running)
            self.tracer.choose(count, self._settings.seed, may_scout)
            self.has_news |= len(self._course.mesh.running) > running_count

    @property
    def observed(self) -> Array:
        """The points of the observations, in the user's units."""
        return self._course.observed

    def anchors(self) -> Array:
        """Return the points that the nodes, and the scouts under way, step from."""
        mesh = self._course.mesh
        searches = [*mesh.nodes, *(scout for scout in mesh.scouts if not scout.is_stalled)]
        return self.observed[sorted({node.anchor for node in searches} - {NO_ROW})]

    def reconsider(self) -> None:
        """Work out every node's step anew, as the model has become more accurate."""
        assert self.tracer is not None
        self.has_news = True
        for node in self._course.mesh.nodes:
            if node.anchor != NO_ROW and not node.is_running:
                self.tracer.revive(node)

    def wanted(self) -> Array:
        """Return the points that the trace waits for, including those that a user is running."""
        if self.tracer is None:
            return self._next_start()
        points = [self._as_run(node) for node in self._course.mesh.running]
        return np.reshape(points, (-1, len(self._domain.names)))

    def _next_start(self) -> Array:
        """Return as (1, variables) the next point to try for first gradients; (0, ...) if none is left."""
        for x in starting_points(self._formulas.region, self._settings.seed, const.MOST_STARTS):
            x = self._run_as.get(point_keys(x[None])[0], x)
            if not (np.isnan(x[0]) or self._known.is_settled(x[None])[0]):
                return np.asarray(x[None])
        return np.empty((0, len(self._domain.names)))

    def unsloped_designs(self) -> Array:
        """Return the best known point for each objective, if none has gradients: they make good starts."""
        if self.tracer or self._formulas.answer_form is None:
            return np.empty((0, len(self._domain.names)))
        return np.unique(self._formulas.designs(self._table).extremes().x, axis=0)

    def require_gradients(self) -> None:
        """Refuse a model that answers without the gradients that a trace needs."""
        if self.tracer or not len(self._table):
            return
        if lacking := self._formulas.lacking_gradients(self._table):
            raise InputError(
                f'method="trace" needs the gradients of {", ".join(lacking)}. Return them by name in '
                'an Evaluation\'s jacobian, give a sheet their columns, or use method="gp".'
            )

    # Taking in evaluations

    def _latest_answers(self) -> Table:
        """Return one answer for each point: that of the latest version of a reduced model."""
        table = self._known.table
        rows = np.flatnonzero(
            table.answered & (table.fidelity == 0) & (table.version <= self._known.version)
        )
        rows = rows[np.argsort(table.version[rows], kind="stable")]
        last_rows = dict(zip(point_keys(table.x[rows]), rows.tolist(), strict=True))
        # The order of the table is that in which evaluations ended, and nothing may depend on that.
        return table[np.array([last_rows[key] for key in sorted(last_rows)], int)]

    def _take_in(self) -> bool:
        """Add the new evaluations to the course. False if that does not fit the study any more."""
        course = self._course
        table = self._known.table
        failure_count = int(np.count_nonzero(table.settled & ~table.answered))
        old_rows = [self._row_by_point.get(key, NO_ROW) for key in point_keys(course.observed)]
        if NO_ROW in old_rows or failure_count < course.failure_count:
            return False
        course.failure_count = failure_count

        ended = [node for node in course.mesh.running if self._has_ended(node)]
        ended_rows = [self._row_of(self._as_run(node)) for node in ended]
        own_rows = [row for row in dict.fromkeys(old_rows + ended_rows) if row != NO_ROW]
        rows = np.array(own_rows + self._seed_rows(own_rows), int)
        linearised = self._formulas.linearised(self._table[rows])
        is_current = self._table.version[rows] == self._table.version.max()
        observations, is_usable = Observations.of(linearised, is_current, self._domain)
        if not is_usable[: len(old_rows)].all():
            return False
        course.seed_count += int(is_usable[len(own_rows) :].sum())
        rows = rows[is_usable]
        course.observed = self._table.x[rows]
        if not len(rows):
            return True

        self._own_designs = Designs(
            course.observed,
            observations.objectives(observations.values),
            observations.objective_errors,
        )[observations.is_feasible]
        if self._formulas.convexity is None:  # strongly convex objectives have no ties
            observations.break_ties()
        self.has_news = bool(ended) or len(rows) > len(old_rows)
        self.tracer = Tracer(observations, course.mesh, self._goals)
        numbers = {row: number for number, row in enumerate(rows.tolist())}
        for node, row in zip(ended, ended_rows, strict=True):
            self.tracer.absorb(node, numbers.get(row, NO_ROW))
        return True

    def _seed_rows(self, own_rows: list[int]) -> list[int]:
        """Return the rows with gradients that no node asked for. Of too many, the best are taken."""
        room = const.MOST_SEEDS - self._course.seed_count
        rows = np.setdiff1d(np.arange(len(self._table)), own_rows)
        rows = rows[self._formulas.has_jacobian(self._table, rows)]
        if len(rows) <= room or room <= 0:
            return list(rows[: max(room, 0)].tolist())
        samples = self._formulas.minimised(self._table[rows])
        is_good = samples.feasible(self._formulas.known_form)
        is_good[is_good] = undominated(samples.f[is_good], samples.value_error[is_good])
        is_good[is_good] = thinning(samples.f[is_good], room // 2)
        return list(rows[np.argsort(~is_good, kind="stable")[:room]].tolist())

    @property
    def _goals(self) -> Goals:
        return Goals(tolerance=0.5 ** (self._settings.last_level / self._domain.n))

    @cached_property
    def _run_as(self) -> dict[bytes, Array]:
        """For the points that a user has rounded, how they were run; NaN for a withdrawn one."""
        numbers = np.array(list(self._plan.changes), int)
        chosen = self._plan.as_chosen(self._formulas).x[numbers]
        return dict(
            zip(point_keys(chosen), self._plan.as_run(self._formulas).x[numbers], strict=True)
        )

    def _as_run(self, node: Node) -> Array:
        """Return the point that a node waits for, in the user's units."""
        x = self._domain.place(node.step.point[None])
        return self._run_as.get(point_keys(x)[0], x[0])

    def _has_ended(self, node: Node) -> bool:
        """Return whether a node's point has an outcome. One that is withdrawn counts as failed."""
        x = self._as_run(node)
        return bool(np.isnan(x[0]) or self._known.is_settled(x[None])[0])

    def _row_of(self, x: Array) -> int:
        return self._row_by_point.get(point_keys(x[None])[0], NO_ROW)

    # Stages

    def next_stage(self, last: Stage) -> Stage:
        """Return the stage after `last`, from which the trace goes on as it stands now."""
        stage = self.updated(last)
        step = last.step + 1
        state = self._course.as_state() | {"awaited": self.wanted()}
        return replace(stage, step=step, level=step, state=state)

    def updated(self, last: Stage) -> Stage:
        """Return `last` with the tube and the designs of all evaluations, and with its state unchanged.

        So a run that a budget has stopped amid a level goes on as if it had not.
        """
        if self.tracer is None:
            return last.with_best_of(self._formulas, self._known.table)
        observations = self.tracer.observations
        mesh = self.tracer.mesh
        is_active = np.any([node.step.multipliers for node in mesh.nodes], axis=0)
        tube = mesh.tube(self._goals.radius, loose_variables(observations, is_active))
        if observations.has_useless_gradient:
            tube.radii += np.sqrt(self._domain.n)  # the cube's diagonal
        is_proven = self._formulas.convexity is not None and not self._obstacle_to_proof()
        if is_proven:
            tube = proof.proven_tube(observations, mesh, self._convexity, tube)
        designs = Designs.join([self._own_designs, self._formulas.designs(self._table)])
        stage = replace(
            last, cover=tube, designs=designs[:0], front=designs.f[:0], certified=is_proven
        )
        stage = stage.with_designs(self._domain, designs)
        return replace(
            stage,
            front=front_of(stage.designs.worst),
            remaining_gain=self.tracer.needs().remaining_gain(stage.designs.f),
        )

    @property
    def _convexity(self) -> Array:
        """The objectives' least curvatures in the unit cube, where the shortest range has the least."""
        stated = np.broadcast_to(np.asarray(self._formulas.convexity), self._formulas.k)
        return np.asarray(stated * self._domain.span.min() ** 2)

    def _obstacle_to_proof(self) -> str:
        if any(self._domain.log):
            return "a variable has a log scale"
        assert self.tracer is not None
        return proof.obstacle(self.tracer.observations, self._convexity)

    def conclusion(self, stage: Stage, stop: Conclusion | None) -> Conclusion:
        """Say how a trace ended at this stage. `stop` is None if it ended by itself."""
        status, message = stop or self._own_conclusion(stage)
        if stop and not len(stage.designs):
            message += " No feasible point was found yet."
        if self.tracer and self._formulas.convexity is not None and not stage.certified:
            message += f" convexity proves nothing, as {self._obstacle_to_proof()}."
        return status, message

    def _own_conclusion(self, stage: Stage) -> Conclusion:
        if self.is_full:
            return Status.BUDGET, (
                f'method="trace" learns from at most {const.MOST_POINTS:,} points. Ask for a wider '
                "tolerance, or narrow the bounds and reuse this study."
            )
        tube = stage.cover
        if not len(stage.designs) or not isinstance(tube, Tube):
            return Status.INFEASIBLE, (
                "No feasible point was found. The search is local, so give `reuse` a feasible design "
                "if you know one, or check the constraints."
            )
        if tube.unresolved.all():
            return Status.UNRESOLVED, "The model fails wherever the trace would go on."
        if tube.frozen.mean() > 0.5:
            return Status.ACCURACY, (
                "The errors allow no thinner tube. That needs more accurate values or gradients."
            )
        finer = self._settings.last_level + self._domain.n
        return Status.FINISHED, (
            "The Pareto set is traced. A larger budget or a smaller remaining_gain alone adds nothing. "
            f"To go on, also lower `tolerance`, or halve it with levels={finer} (--levels {finer})."
        )
