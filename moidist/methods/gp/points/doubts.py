"""The points whose values may still be optimal, and which evaluation narrows their bounds most.

The slopes rule none out here. Beside a kink they are wrong, and would stay so untested.
"""

from typing import NamedTuple

import numpy as np

from moidist.methods.gp.boxes.selection import evaluated_front, rivals
from moidist.methods.gp.learning.predictor import Predictor
from moidist.methods.selection.dominance import dominated, front_of
from moidist.space.columns import Array
from moidist.space.cover import Cover

from .candidates import DRAWN, in_cover

SETTLED = 1e-3  # of the front's extent: a difference or a bound that small does not matter
WORTH_SHRINKING = 3 * SETTLED  # narrower bounds are left to shrink as designs are added
MOST_TESTED = 200  # doubtful candidates, as their correlations cost the square
# As a variance. Rounding leaves correlations indefinite, which a hundred exact updates would amplify.
PENDING_NOISE = 1e-2


class UnderWay(NamedTuple):
    """The points that are chosen, and have no answer yet."""

    unit: Array
    fidelity: Array
    levels: int  # of fidelity that the model has


class Doubts:
    """A point that is chosen counts as evaluated from then on."""

    def __init__(
        self,
        predictor: Predictor,
        unit: Array,
        cover: Cover,
        under_way: UnderWay,
        random: np.random.Generator,
    ) -> None:
        """`unit` are candidates."""
        k, seen, levels = predictor.traits.k, predictor.observations, under_way.levels
        # In many variables, few candidates lie where the bounds keep most of the volume; and a
        # coarse model can try many.
        count = DRAWN * min(predictor.domain.n, 5) * (5 if levels > 1 else 1)
        drawn = predictor.allowed(in_cover(cover, count, random))
        unit = np.r_[unit, drawn[~predictor.failures.likely(drawn)]]
        at = predictor.forecast(unit)
        sound = ~predictor.failures.possible(unit) & ~predictor.is_untried(unit)
        reached = predictor.cautious.forecast(unit[sound]) if predictor.has_pieces else at[sound]
        front = front_of(evaluated_front(predictor), rivals(predictor, reached))
        mean, bound = at.mean[..., 0], at.bound[..., 0]
        widths = bound.copy()
        if any(e.any() for e in (seen.value_errors, seen.slope_errors)):
            widths -= predictor.forecast(unit, trust=True).bound[..., 0]
        hoped = at.low[..., 0]
        open_ = ~dominated(hoped[:, :k], front) & (hoped[:, k:] <= 0).all(axis=1)
        if open_.any():
            widths[:, :k] /= np.maximum(np.ptp(np.r_[front, mean[open_, :k]], axis=0), SETTLED)
        widths[:, k:] *= at.high[:, k:, 0] >= 0
        rows = random.permutation(np.flatnonzero(open_ & (widths > SETTLED).any(axis=1)))
        rows = rows[:MOST_TESTED]
        m, both = len(rows) * levels, np.r_[np.tile(unit[rows], (levels, 1)), under_way.unit]
        fidelities = np.r_[np.arange(levels).repeat(len(rows)), under_way.fidelity]
        correlations = np.array([p.correlation(both, fidelities) for p in predictor.processes])
        for row in range(m, len(both)):
            _condition(correlations, row, PENDING_NOISE)
        self.unit, self._widths = unit[rows], np.minimum(widths[rows], 1).T  # the latter (K, m)
        self._correlations = correlations[:, :m, :m]  # of all points at each fidelity in turn

    def best(self, allowed: Array) -> Array | None:
        """At the finest fidelity."""
        worth = self._worth()[: len(self.unit)] * allowed
        if not worth.any():
            return None
        _condition(self._correlations, best := int(worth.argmax()))
        return np.asarray(self.unit[best])

    def coarse(self, costs: Array, allowance: float, most: int) -> tuple[Array, Array]:
        """Points and their fidelities, for as long as a coarse one narrows most for its cost."""
        prices, rows = costs.repeat(len(self.unit)), list[int]()
        while len(rows) < most and (worth := self._worth()).any():
            best = int((worth / prices).argmax())
            if best < len(self.unit) or (allowance := allowance - prices[best]) < 0:
                break
            _condition(self._correlations, best)
            rows.append(best)
        levels, places = np.divmod(np.array(rows, int), max(len(self.unit), 1))
        return self.unit[places], levels

    def _worth(self) -> Array:
        """How much of the bounds each point explains at each fidelity; nothing, unless one is wide."""
        m, variances = len(self.unit), np.maximum(np.einsum("kii->ki", self._correlations), 0)
        is_wide = (self._widths * np.sqrt(variances[:, :m])).max(initial=0) >= WORTH_SHRINKING
        explained = np.einsum("kij,kj->ki", self._correlations[..., :m] ** 2, self._widths)
        return np.asarray((explained / (variances + 1e-6)).sum(axis=0) * is_wide)


def _condition(covariances: Array, row: int, noise: float = 1e-6) -> None:
    """Leave in the (K, m, m) covariances what an evaluation at this point would not explain."""
    column = covariances[:, row].copy()
    variance = np.maximum(column[:, [row], None], 0)
    covariances -= column[:, None] * column[..., None] / (variance + noise)
    # They began as correlations. Where rounding made those indefinite, updates would overflow.
    np.clip(covariances, -1, 1, out=covariances)
