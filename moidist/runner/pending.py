"""The evaluations that are under way, and the queries that wait for them."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from moidist.clusters.scheduler import Scheduler
from moidist.formulas.samples import AnswerForm
from moidist.models.calling.batch import Batch
from moidist.models.calling.call import Need
from moidist.models.model import Model
from moidist.space.columns import Array
from moidist.table.queries import Queries

from .pace import LARGEST, Pace


@dataclass(eq=False)
class Job:
    """Queries that all need the same of the model. A job is cut into tasks as slots come free."""

    queries: Queries
    need: Need
    awaited: bool = True  # or only expected to be needed soon
    most: int = LARGEST  # queries in a task; fewer while hunting for those that make a call fail
    on_end: Callable[[Batch], None] | None = None  # takes the answer, in place of the ledger

    def wants_jacobian(self) -> Array:
        """Return for each of the queries whether its Jacobian is asked for."""
        return np.full(len(self.queries), self.need != Need.VALUES)


class Request:
    """Queries that someone waits for, and how far each has got."""

    def __init__(self, queries: Queries, jacobian: Array) -> None:
        self.queries = queries
        self.jacobian = jacobian  # for each query, whether its Jacobian is needed too
        self.rows = np.full(len(queries), -1)  # in the ledger, or -1 until a query is found there
        self.open: Array = np.arange(len(queries))  # those that may still need an evaluation

    @property
    def is_answered(self) -> bool:
        return not len(self.open)

    def open_part(self) -> tuple[Queries, Array, Array]:
        """Return the open queries, their rows in the ledger, and which of them need a Jacobian."""
        return self.queries[self.open], self.rows[self.open], self.jacobian[self.open]


def jobs_for(queries: Queries, needs: Array, awaited: bool) -> list[Job]:
    """Sort queries into jobs by their `needs`, which has a `Need` for each."""
    if queries.scenario.any():  # one task has one scenario, so they should not alternate
        order = queries.scenario.argsort(kind="stable")
        queries = queries[order]
        needs = needs[order]
    jobs = []
    for need in (Need.BOTH, Need.JACOBIAN, Need.VALUES):
        has_need = needs == need
        if has_need.any():
            jobs.append(Job(queries[has_need], need, awaited))
    return jobs


class PendingJobs:
    """Owns the jobs that were sent and have not ended, and the `Pace` that sizes them."""

    def __init__(self, model: Model, scheduler: Scheduler) -> None:
        self.scheduler = scheduler
        self.pace = Pace(model.vectorized, len(model.domain.names))
        self.jobs: set[Job] = set()
        self._costs = model.formulas.costs
        self._job_by_query: dict[bytes, Job] = {}  # kept only where slots run side by side
        self._lost: set[bytes] = set()  # queries that were on a worker when it died

    @property
    def owed(self) -> int:
        """The number of evaluations that the jobs will add to the study's count."""
        return sum(len(job.queries) for job in self._charged_jobs())

    @property
    def owed_cost(self) -> float:
        """What the jobs will add to the study's cost."""
        return sum(self._costs[job.queries.fidelity].sum() for job in self._charged_jobs())

    def _charged_jobs(self) -> list[Job]:
        """Return the jobs that count against a budget. A Jacobian at a known point does not."""
        return [job for job in self.jobs if job.need != Need.JACOBIAN]

    def has_room(self) -> bool:
        """Tell whether another task should be sent: for a free slot, or to wait behind a busy one."""
        slots = self.scheduler.slots()
        spare = self.pace.spare_tasks(slots) if self.scheduler.remote else 0
        return len(self.jobs) < slots + spare

    def holding(self, queries: Queries) -> list[Job | None]:
        """Return for each query the job that it is under way in, or None."""
        return [self._job_by_query.get(identity) for identity in queries.identities()]

    def start(
        self, waiting: deque[Job], answer_form: AnswerForm | None, most: int = LARGEST
    ) -> None:
        """Take one task's worth of queries, and `most` at most, off the first job, and send it."""
        first = waiting[0]
        slots = self.scheduler.slots()
        size = min(self.pace.task_size(len(first.queries), slots), first.most, most)
        size = first.queries[:size].count_like_first()  # one call has one set of conditions
        if self._lost:
            size = self._size_that_isolates_suspects(first.queries[:size])
        job = replace(first, queries=first.queries[:size])
        first.queries = first.queries[size:]
        if not len(first.queries):
            waiting.popleft()

        self.scheduler.submit(
            job, job.queries, job.need, answer_form, self.pace.task_seconds(slots)
        )
        self.jobs.add(job)
        if self.scheduler.remote and not job.on_end:
            self._job_by_query |= dict.fromkeys(job.queries.identities(), job)

    def _size_that_isolates_suspects(self, queries: Queries) -> int:
        """Return how many queries may share a task. One that has lost a worker gets its own."""
        for place, identity in enumerate(queries.identities()):
            if identity in self._lost:
                return max(place, 1)
        return len(queries)

    def ended(self, wait: float) -> list[tuple[Job, Batch]]:
        """Return the jobs that end within `wait` seconds, each with its batch, which may be empty."""
        ended = [(job, batch or Batch()) for job, batch in self.scheduler.finished(wait)]
        for job, batch in ended:
            self.jobs.remove(job)
            self.pace.observe(batch)
            if batch.lost:
                self._lost.update(job.queries.identities())
            if self.scheduler.remote:
                for identity in job.queries.identities():
                    self._job_by_query.pop(identity, None)
        return ended
