"""What a study may still spend, by its count of evaluations and by their cost."""

from dataclasses import dataclass

import numpy as np

from .ledger import Ledger

ROUNDING = 1e-9  # of one evaluation, so that twenty at 0.05 cost no more than 1


@dataclass
class Budget:
    ledger: Ledger
    evaluations: int | None
    cost: float | None

    @property
    def is_limited(self) -> bool:
        return self.evaluations is not None or self.cost is not None

    def room(self, fidelity: int = 0, owed: int = 0, owed_cost: float = 0.0) -> float:
        """The evaluations at this fidelity that it leaves, beyond those that are `owed`."""
        return min(self._by_count(owed), self._by_cost(fidelity, owed_cost))

    def is_spent_beyond(self, share: float) -> bool:
        pairs = (self.ledger.paid, self.evaluations), (self.ledger.spent, self.cost)
        return any(most is not None and spent > share * most for spent, most in pairs)

    def message(self) -> str:
        limit = f"{self.evaluations or 0:,} evaluations (max_evaluations)"
        limit = f"{self.cost:g} (max_cost)" if self._by_cost(0, 0) < self._by_count(0) else limit
        return f"The budget of {limit} is used up. It counts all runs of this study: raise it to go on."

    def _by_count(self, owed: int) -> float:
        return np.inf if self.evaluations is None else self.evaluations - self.ledger.paid - owed

    def _by_cost(self, fidelity: int, owed: float) -> float:
        left = np.inf if self.cost is None else self.cost - self.ledger.spent - owed
        return float(np.floor(left / self.ledger.formulas.costs[fidelity] + ROUNDING))
