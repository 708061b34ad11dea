"""Where to refine a surrogate: worst error first, among the boxes that stayed, until all suit."""

from dataclasses import replace

import numpy as np

from moidist.methods.selection.findings import Demands
from moidist.methods.stage import Refined, Stage
from moidist.models.rebinding import Rebound
from moidist.space.columns import Array
from moidist.study.options import Options

from .dispatcher import Dispatcher
from .reduced import ReducedModel

CANDIDATES = 64  # points that are watched between two selections
BLOCK = 16  # of them, how many are evaluated again at a time
FALL = 8  # by this factor errors fall between two selections
MOST_FAILURES = 3  # steps in one level; then it goes on with the model as it is
STALLED = 0.98  # a solve that leaves this share of the error at its own point has met a floor
HEADROOM = 2  # times such a floor counts as sufficient, as the floor differs from point to point
LEAST_DISTANCE = 0.1  # of the ranges, between the points of one step


class Refiner:
    """Owns the decision where to refine, and the error bounds that need no improving.

    A point's *excess* is the largest ratio of one of its error bounds to what its box allows.
    """

    def __init__(self, surrogate: ReducedModel, dispatcher: Dispatcher, options: Options) -> None:
        self.surrogate = surrogate
        self.dispatcher = dispatcher
        self._options = options
        # (2k) bounds on values, then gradients, that need no improving
        self.sufficient = np.zeros(0)
        self.failures = 0  # in this level
        self._has_refined = False  # likewise
        self._limits = ""  # the options that limit refining, as a store keeps them

    def resume(self, refined: Refined | None) -> bool:
        """Go back to how far the model was refined. Returns whether that was under today's limits."""
        ledger = self.dispatcher.ledger
        ledger.version = min(refined.version, len(self.surrogate.steps)) if refined else 0
        self.sufficient = self._options.sufficient(ledger.formulas.k)
        self._limits = str([self._options.max_full_solves, *self.sufficient.tolist()])
        if refined is None or refined.limits != self._limits:
            return False
        self.sufficient = np.array(refined.sufficient)
        return True

    def take_up(self, stage: Stage, last_level: int) -> Stage:
        """Go back to how things stood at the end of a stored level. Returns the stage to go on from."""
        has_same_limits = self.resume(stage.refined)
        if stage.level >= last_level:
            return stage
        if not has_same_limits:
            # Under other limits the model may improve, so what was frozen gets another chance.
            stage = replace(stage, cover=stage.boxes.revived(stage.boxes.frozen))
        if stage.boxes.live.any():
            self.surrogate.restore()
        return stage

    @property
    def has_moved_constraints(self) -> bool:
        """Whether this level has refined a surrogate on which constraints depend.

        Unlike a limit, a constraint has no error bound, so it may have dropped boxes wrongly.
        """
        if not self._has_refined:
            return False
        functions = [constraint.function for constraint in self.dispatcher.model.constraints]
        in_answer = self.dispatcher.ledger.formulas.known_form.returned_constraints > 0
        return in_answer or any(isinstance(function, Rebound) for function in functions)

    def end_level(self) -> Refined:
        """Reset what counts for one level, and return the state that its checkpoint keeps."""
        self.failures = 0
        self._has_refined = False
        return Refined(self.surrogate.version, self.sufficient.tolist(), self._limits)

    def solves_left(self) -> float:
        """How many full-order solves `max_full_solves` still allows."""
        budget = self._options.max_full_solves
        if budget is None:
            return np.inf
        return max(budget - self.surrogate.solves(self.surrogate.version), 0)

    def improve(self, demands: Demands) -> bool:
        """Refine until the errors have fallen by `FALL`, or suit. Returns whether to select again.

        It stops there because a little more accuracy drops most boxes, and with them their demands.
        """
        watched = _watched(demands, self._excess(demands))
        goal = np.clip(self._excess(watched).max(initial=0) / FALL, 1, FALL**2)
        is_current = np.ones(len(watched), bool)  # the point's errors are of the present model
        has_stepped = False
        while True:
            room = self._room()
            excess = self._excess(watched)
            worst_first = np.argsort(-excess, kind="stable")
            unmet = worst_first[excess[worst_first] > goal]
            if not room or not len(unmet):
                return has_stepped
            # Errors rarely grow, so an old bound ranks a point until it comes out on top.
            if not is_current[unmet[:room]].all():
                rows = unmet[~is_current[unmet]][:BLOCK]
                self._measure(watched, rows)
                is_current[rows] = True
                continue
            rows = self._spread(watched, unmet[is_current[unmet]], room)
            has_stepped = True
            if self._step_at(watched, rows):
                is_current[:] = False
                is_current[rows] = True

    def _step_at(self, watched: Demands, rows: Array) -> bool:
        """Refine at these points, and measure them again. Returns whether that succeeded.

        If it has lowered the error at none of them, the model has met its floor, which from then
        on counts as sufficient.
        """
        before = watched.errors[rows]
        if not self.surrogate.step(watched.x[rows]):
            self.failures += 1
            watched.errors[rows] = 0  # so that they are not tried again
            watched.allowed[rows] = np.inf
            return False
        self._has_refined = True
        self._measure(watched, rows)
        after = watched.errors[rows]
        stalled = (after > STALLED * before) & (after > watched.allowed[rows])
        if stalled.any(axis=1).all():
            floor = np.where(stalled, after, 0).max(axis=0)
            self.sufficient = np.maximum(self.sufficient, HEADROOM * floor)
        return True

    def _room(self) -> int:
        """How many full-order solves the next step may take."""
        if self.failures >= MOST_FAILURES:
            return 0
        most = self._options.full_solves_at_once if self.surrogate.in_parallel else 1
        return int(min(most, self.solves_left()))

    def _excess(self, demands: Demands) -> Array:
        """For each point, the largest ratio of an error bound to what is allowed or sufficient."""
        ratios = demands.errors / np.maximum(demands.allowed, self.sufficient)
        return np.asarray(ratios.max(axis=1))

    def _measure(self, watched: Demands, rows: Array) -> None:
        """Evaluate the present model at these points, and note its error bounds there."""
        answer_form = self.dispatcher.ledger.formulas.known_form
        limits_on_gradients = np.isfinite(watched.allowed[rows, answer_form.k :])
        needs_jacobian = np.asarray(limits_on_gradients.any(axis=1) & answer_form.has_jacobian)
        samples = self.dispatcher.fetch(watched.x[rows], needs_jacobian)
        errors = np.column_stack([samples.value_error, samples.gradient_error])
        watched.errors[rows] = np.where(samples.failed[:, None], 0, errors)

    def _spread(self, watched: Demands, worst_first: Array, count: int) -> Array:
        """The worst point, then others far from it: near ones would teach the model the same."""
        unit = self.dispatcher.model.domain.unit(watched.x[worst_first])
        chosen = [0]
        distance = np.linalg.norm(unit - unit[0], axis=1)  # to the nearest chosen point
        while len(chosen) < count and distance.max() > LEAST_DISTANCE:
            farthest = int(distance.argmax())
            chosen.append(farthest)
            distance = np.minimum(distance, np.linalg.norm(unit - unit[farthest], axis=1))
        return worst_first[chosen]


def _watched(demands: Demands, excess: Array) -> Demands:
    """The unmet demands to watch: the worst, and about as many again from all over the cover."""
    unmet = np.flatnonzero(excess > 1)
    worst = unmet[np.argsort(-excess[unmet], kind="stable")[: CANDIDATES // 2]]
    stride = 2 * len(unmet) // CANDIDATES + 1
    chosen = demands[np.union1d(worst, unmet[::stride])]
    # A model this far off cannot say what the boxes need: improve it, then ask again.
    return replace(chosen, allowed=np.maximum(chosen.allowed, chosen.errors / FALL**4))
