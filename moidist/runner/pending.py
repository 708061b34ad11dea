"""The evaluations that are under way."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from moidist.clusters.scheduler import Scheduler
from moidist.formulas.samples import Traits
from moidist.models.calling.batch import Batch
from moidist.models.calling.call import Need
from moidist.models.model import Model
from moidist.space.columns import Array
from moidist.table.table import point_keys

from .pace import LARGEST, Pace


@dataclass(eq=False)
class Job:
    x: Array
    need: Need
    awaited: bool = True  # or only expected to be needed soon
    most: int = LARGEST  # points per call; fewer while hunting for those that make a call fail
    on_end: Callable[[Batch], None] | None = None  # takes the answer, in place of the ledger


class Request:
    """Points that someone waits for."""

    def __init__(self, x: Array, jacobian: Array) -> None:
        self.x, self.jacobian = x, jacobian
        self.rows = np.full(len(x), -1)  # in the ledger
        self.open: Array = np.arange(len(x))  # the points that may still need an evaluation

    @property
    def is_answered(self) -> bool:
        return not len(self.open)

    def open_points(self) -> tuple[Array, ...]:
        """Their `x`, `rows` and `jacobian`."""
        return self.x[self.open], self.rows[self.open], self.jacobian[self.open]


def jobs_for(x: Array, needs: Array, awaited: bool) -> list[Job]:
    """One for each kind of `Need` among the points."""
    order = (Need.BOTH, Need.JACOBIAN, Need.VALUES)
    return [Job(x[needs == need], need, awaited) for need in order if (needs == need).any()]


class PendingJobs:
    """Owns the jobs that were sent and have not ended, and the `Pace` that sizes them."""

    def __init__(self, model: Model, scheduler: Scheduler) -> None:
        self.scheduler = scheduler
        self.pace = Pace(model.vectorized, len(model.domain.names))
        self._formulas = model.formulas
        self.jobs: set[Job] = set()
        self._by_point: dict[bytes, Job] = {}  # kept only where slots run side by side
        self._lost: set[bytes] = set()  # points that were on a worker when it died

    @property
    def owed(self) -> int:
        """The evaluations that these will add to the study's count."""
        return sum(len(job.x) for job in self.jobs if job.need != Need.JACOBIAN)

    @property
    def owed_cost(self) -> float:
        formulas, jobs = self._formulas, (job for job in self.jobs if job.need != Need.JACOBIAN)
        return sum(formulas.costs[formulas.unkeyed(job.x)[1]].sum() for job in jobs)

    def has_room(self) -> bool:
        slots = self.scheduler.slots()
        spare = self.pace.spare_tasks(slots) if self.scheduler.remote else 0
        return len(self.jobs) < slots + spare

    def holding(self, x: Array) -> list[Job | None]:
        """For each point, the job that it is under way in."""
        return [self._by_point.get(key) for key in point_keys(x)]

    def start(self, waiting: deque[Job], traits: Traits | None, most: int = LARGEST) -> None:
        """Take one task's worth of points off the first job."""
        first, slots = waiting[0], self.scheduler.slots()
        size = min(self.pace.batch(len(first.x), slots), first.most, most)
        levels = self._formulas.unkeyed(first.x[:size])[1]
        size = int((levels != levels[0]).argmax()) or size  # a task has one fidelity
        if self._lost:  # each of those gets a task of its own
            suspects = [i for i, key in enumerate(point_keys(first.x[:size])) if key in self._lost]
            size = max(suspects[0], 1) if suspects else size
        job, first.x = replace(first, x=first.x[:size]), first.x[size:]
        if not len(first.x):
            waiting.popleft()
        self.scheduler.submit(job, job.x, job.need, traits, self.pace.task_seconds(slots))
        self.jobs.add(job)
        if self.scheduler.remote and not job.on_end:
            self._by_point |= dict.fromkeys(point_keys(job.x), job)

    def ended(self, wait: float = 0.05) -> list[tuple[Job, Batch]]:
        """A batch that the cluster lost comes back empty."""
        ended = [(job, batch or Batch()) for job, batch in self.scheduler.finished(wait)]
        for job, batch in ended:
            self.jobs.remove(job)
            if batch.tried:
                batch.table.x, batch.table.fidelity = self._formulas.unkeyed(job.x[: batch.tried])
            self.pace.observe(batch)
            if batch.lost:
                self._lost.update(point_keys(job.x))
            if self.scheduler.remote:
                for key in point_keys(job.x):
                    self._by_point.pop(key, None)
        return ended
