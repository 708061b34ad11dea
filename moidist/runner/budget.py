"""What a study may still spend, by its count of evaluations and by their cost."""

from dataclasses import dataclass

import numpy as np

from moidist.space.columns import Array

from .ledger import Ledger

ROUNDING = 1e-9  # of one evaluation, so that twenty at 0.05 cost no more than 1


@dataclass
class Budget:
    """The user's two limits, of which None is no limit. They count all runs of the study."""

    ledger: Ledger
    evaluations: int | None
    cost: float | None

    @property
    def is_limited(self) -> bool:
        return self.evaluations is not None or self.cost is not None

    def room(self, fidelity: int = 0, owed: int = 0, owed_cost: float = 0.0) -> float:
        """Return how many more evaluations at this fidelity fit both limits, which may be infinity.

        `owed` and `owed_cost` are the number and the cost of those that are under way.
        """
        return min(self._room_by_count(owed), self._room_by_cost(fidelity, owed_cost))

    def allows(self, counts: Array, costs: Array) -> Array:
        """Tell for each of these numbers of further evaluations, with its cost, whether it fits."""
        left = np.inf if self.cost is None else self.cost - self.ledger.spent
        return np.asarray((counts <= self._room_by_count(owed=0)) & (costs <= left + ROUNDING))

    def is_spent_beyond(self, share: float) -> bool:
        """Tell whether more than this share of either limit is used."""
        if self.evaluations is not None and self.ledger.paid > share * self.evaluations:
            return True
        return self.cost is not None and self.ledger.spent > share * self.cost

    def message(self) -> str:
        """Tell the user which limit has ended the run."""
        if self._room_by_cost(fidelity=0, owed=0) < self._room_by_count(owed=0):
            limit = f"{self.cost:g} (max_cost)"
        else:
            limit = f"{self.evaluations or 0:,} evaluations (max_evaluations)"
        return f"The budget of {limit} is used up. It counts all runs of this study: raise it to go on."

    def _room_by_count(self, owed: int) -> float:
        return np.inf if self.evaluations is None else self.evaluations - self.ledger.paid - owed

    def _room_by_cost(self, fidelity: int, owed: float) -> float:
        if self.cost is None:
            return np.inf
        left = self.cost - self.ledger.spent - owed
        return float(np.floor(left / self.ledger.formulas.costs[fidelity] + ROUNDING))
