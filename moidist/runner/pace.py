"""How much work goes into one task, from the measured time of an evaluation."""

import math

from moidist.models.calling.batch import Batch
from moidist.support.status import Cost

# All times are in seconds.
SHORTEST_TASK = 0.25  # long enough to hide Dask's overhead
LONGEST_TASK = 0.75  # short enough to end within a stop's grace
NOT_WORTH_SHARING = 0.01  # so little work is not divided among slots
TASK_RATE = 80  # tasks a second, above which they are made longer; each costs about 5 ms in all
LARGEST = 100_000  # points in one task
GROWTH = 8  # a task is at most so many times the largest so far, as a few points may mislead
MEMORY = 0.95  # the weight that earlier batches keep in the mean time, with each new one
QUICKEST = 1e-9  # for a point; it only keeps a division by the time finite
SLOW = 0.01  # for a point; beyond it, a run waits for the model rather than for the selection
VERY_SLOW = 2.0  # for a point; beyond it, a slot's wait for the driver is negligible
REACTION = 0.15  # that the driver may need to refill a slot
MOST_SPARE = 1.5  # tasks that wait for each slot


class Pace:
    """The time that the model takes, as a running mean over the batches so far."""

    def __init__(self, vectorized: bool, variables: int) -> None:
        self.total = 0.0  # seconds in the model
        self._vectorized = vectorized
        self._weighted_points = 0.0
        self._weighted_seconds = 0.0
        self._quickest_batch = math.inf
        self._longest_preparation = 0.0
        self._least_cost = math.inf
        self._batch_count = 0
        # A function of one point that is mistaken for a vectorized one shows when m is not n.
        self._size_limit = variables + 1 if vectorized else 1

    @property
    def cost(self) -> float:
        """The seconds per point of late; infinite until the model has answered."""
        return self._weighted_seconds / self._weighted_points if self._batch_count else math.inf

    @property
    def single(self) -> Cost | None:
        """What one point on its own would take, if that is known."""
        if not self._batch_count:
            return None
        seconds = self._quickest_batch if self._vectorized else self.cost
        return Cost(seconds, self._longest_preparation)

    @property
    def least_cost(self) -> float | None:
        """The seconds per point in the quickest batch, once a slow start cannot explain them."""
        return self._least_cost if self._batch_count >= 2 else None

    @property
    def is_slow(self) -> bool:
        """Whether evaluations, rather than the selection, are what a run waits for."""
        return SLOW < self.cost < math.inf

    @staticmethod
    def task_seconds(slots: int) -> float:
        """Return how long a task should take. One that turns out slower hands back what it has."""
        return min(max(slots / TASK_RATE, SHORTEST_TASK), LONGEST_TASK)

    def observe(self, batch: Batch) -> None:
        """Take the time of a batch that has ended into account."""
        self.total += batch.seconds
        self._longest_preparation = max(self._longest_preparation, batch.preparation)
        # Quick failures before the first success say nothing about the cost.
        has_worked = self._batch_count > 0 or batch.has_success
        if not batch.paid or batch.collective or not has_worked:
            return
        self._weighted_points = MEMORY * self._weighted_points + batch.paid
        self._weighted_seconds = MEMORY * self._weighted_seconds + batch.seconds
        self._quickest_batch = min(self._quickest_batch, batch.seconds)
        self._least_cost = min(self._least_cost, batch.seconds / batch.paid)
        self._batch_count += 1
        self._size_limit = min(max(self._size_limit, GROWTH * batch.tried), LARGEST)

    def task_size(self, waiting: int, slots: int) -> int:
        """Return how many of the `waiting` points the next task should take."""
        if not self._batch_count:
            return self._size_limit
        cost = max(self.cost, QUICKEST)
        # A vectorized model may take as long for one point as for a thousand.
        overhead = self._quickest_batch if self._vectorized else 0.0
        seconds = max(self.task_seconds(slots), 2 * overhead)
        size_by_time = int(seconds / cost)
        fair_share = max(math.ceil(waiting / slots), int(NOT_WORTH_SHARING / cost))
        return max(min(size_by_time, fair_share, self._size_limit), 1)

    def spare_tasks(self, slots: int) -> int:
        """Return how many tasks should wait on a cluster, so that no slot idles for the driver."""
        if self.cost >= VERY_SLOW:  # then it matters more to choose the next point late
            return 0
        tasks_per_reaction = REACTION / max(self.cost, QUICKEST)
        return math.ceil(slots * min(tasks_per_reaction, MOST_SPARE))
