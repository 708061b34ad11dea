"""Where to refine a surrogate: worst error first, among the boxes that stayed, until all suit."""

from dataclasses import dataclass, replace

import numpy as np

from ..boxes.table import Array
from ..selection.findings import Demands
from .dispatch import Dispatcher
from .surrogate import Surrogate

CANDIDATES = 64  # points that are watched between two selections
BLOCK = 16  # of them, how many are evaluated again at a time
STAGE = 8  # by this factor errors fall between two selections
STALLED = 0.98  # a solve that leaves this share of the error at its own point has met a floor


@dataclass
class Refiner:
    surrogate: Surrogate
    dispatcher: Dispatcher
    sufficient: Array  # (2k) bounds on values, then gradients, that need no improving
    budget: int | None
    at_once: int
    failures: int = 0  # in this level

    def improve(self, demands: Demands) -> bool:
        """Returns whether to select again. May raise `sufficient` to what is attainable."""
        watched = _watched(demands, self._excess(demands))
        excess, fresh = self._excess(watched), np.ones(len(watched), bool)
        # In stages: a little more accuracy drops most boxes, and with them their demands.
        goal, tried = np.clip(excess.max(initial=0) / STAGE, 1, STAGE**2), False
        while (room := self._room()) and (excess > goal).any():
            # Errors rarely grow, so an old bound ranks a point until it comes out on top.
            order = np.argsort(-excess, kind="stable")[: (excess > goal).sum()]
            if not fresh[order[:room]].all():
                rows = order[~fresh[order]][:BLOCK]
                self._measure(watched, rows)
                fresh[rows], excess[rows] = True, self._excess(watched[rows])
                continue
            rows = self._spread(watched, order[fresh[order]], room)
            before, tried = watched.errors[rows], True
            if not self.surrogate.step(watched.x[rows]):
                self.failures += 1
                excess[rows], watched.allowed[rows] = 0, np.inf
                continue
            fresh[:] = False
            self._measure(watched, rows)
            after = watched.errors[rows]
            stalled = (after > STALLED * before) & (after > watched.allowed[rows])
            if stalled.any(axis=1).all():
                self.sufficient = np.maximum(self.sufficient, (2 * after * stalled).max(axis=0))
            fresh[rows], excess = True, self._excess(watched)
        return tried

    def _room(self) -> int:
        """How many full-order solves the next step may take."""
        most = self.at_once if self.surrogate.in_parallel else 1
        if self.budget is not None:
            spent = self.surrogate.solves(self.surrogate.version)
            most = min(most, max(self.budget - spent, 0))
        return most * (self.failures < 3)

    def _excess(self, demands: Demands) -> Array:
        return np.asarray(
            (demands.errors / np.maximum(demands.allowed, self.sufficient)).max(axis=1)
        )

    def _measure(self, watched: Demands, rows: Array) -> None:
        slopes = np.isfinite(watched.allowed[rows, -1]) & self.dispatcher.ledger.traits.has_jacobian
        samples = self.dispatcher.fetch(watched.x[rows], slopes)
        errors = np.c_[samples.value_error, samples.gradient_error]
        watched.errors[rows] = np.where(samples.failed[:, None], 0, errors)

    def _spread(self, watched: Demands, order: Array, count: int) -> Array:
        """The worst point, then others far from it: near ones would teach the model the same."""
        unit = self.dispatcher.problem.domain.unit(watched.x[order])
        chosen, distance = [0], np.linalg.norm(unit - unit[0], axis=1)
        while len(chosen) < count and distance.max() > 0.1:
            chosen.append(int(distance.argmax()))
            distance = np.minimum(distance, np.linalg.norm(unit - unit[chosen[-1]], axis=1))
        return order[chosen]


def _watched(demands: Demands, excess: Array) -> Demands:
    """The worst, and as many again from all over the cover."""
    unmet = np.flatnonzero(excess > 1)
    worst = unmet[np.argsort(-excess[unmet], kind="stable")[: CANDIDATES // 2]]
    chosen = demands[np.union1d(worst, unmet[:: 2 * len(unmet) // CANDIDATES + 1])]
    # A model this far off cannot say what the boxes need: improve it, then ask again.
    return replace(chosen, allowed=np.maximum(chosen.allowed, chosen.errors / STAGE**4))
