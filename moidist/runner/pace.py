"""How much work goes into one task, from the measured cost of an evaluation."""

import math

from moidist.models.calling.batch import Batch
from moidist.support.status import Cost

# Seconds: long enough to hide Dask's overhead, and short enough to end within a stop's grace.
SHORTEST_TASK, LONGEST_TASK = 0.25, 0.75
TASK_RATE = 80  # tasks a second, above which they are made longer; each costs about 5 ms in all
LARGEST = 100_000  # points in one task
REACTION = 0.15  # seconds that the driver may need to refill a slot


class Pace:
    def __init__(self, vectorized: bool, variables: int) -> None:
        self._vectorized = vectorized
        self._points = self._seconds = 0.0
        self._quickest_call, self._preparation = math.inf, 0.0
        self._least_cost = math.inf
        self._batches = 0
        self.total = 0.0  # seconds in the model
        # A per-point function mistaken for a vectorized one shows when m is not n.
        self._limit = variables + 1 if vectorized else 1

    @property
    def cost(self) -> float:
        """Seconds per point, of late."""
        return self._seconds / self._points if self._points else math.inf

    @property
    def single(self) -> Cost | None:
        """What one point on its own would take, if that is known."""
        if not self._points:
            return None
        return Cost(self._quickest_call if self._vectorized else self.cost, self._preparation)

    @property
    def least_cost(self) -> float | None:
        """Seconds per point in the quickest batch, once a slow start of the model cannot explain it."""
        return self._least_cost if self._batches >= 2 else None

    @property
    def is_slow(self) -> bool:
        """Whether evaluations, rather than the selection, are what a run waits for."""
        return 0.01 < self.cost < math.inf

    @staticmethod
    def task_seconds(slots: int) -> float:
        """How long a task should take, and when one that turns out slow hands back what it has."""
        return min(max(slots / TASK_RATE, SHORTEST_TASK), LONGEST_TASK)

    def observe(self, batch: Batch) -> None:
        self.total += batch.seconds
        self._preparation = max(self._preparation, batch.preparation)
        # Quick failures before the first success say nothing about the cost.
        if batch.paid and not batch.collective and (self._points or batch.has_success):
            self._points = 0.95 * self._points + batch.paid
            self._seconds = 0.95 * self._seconds + batch.seconds
            self._quickest_call = min(self._quickest_call, batch.seconds)
            self._least_cost = min(self._least_cost, batch.seconds / batch.paid)
            self._batches += 1
            self._limit = min(max(self._limit, 8 * batch.tried), LARGEST)

    def batch(self, waiting: int, slots: int) -> int:
        if not self._points:
            return self._limit
        # A vectorized model may cost the same for one point as for a thousand.
        overhead = self._quickest_call if self._vectorized else 0.0
        cost = max(self.cost, 1e-9)
        size = int(max(self.task_seconds(slots), 2 * overhead) / cost)
        fair = max(math.ceil(waiting / slots), int(0.01 / cost))
        return max(min(size, fair, self._limit), 1)

    def spare_tasks(self, slots: int) -> int:
        """How many should wait on a cluster, so that no slot idles while the driver reacts."""
        if self.cost >= 2:  # then the wait is nothing, and the choice of the next point matters
            return 0
        return math.ceil(slots * min(REACTION / max(self.cost, 1e-9), 1.5))
