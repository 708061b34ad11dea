"""Dealing out evaluations as slots come free, within the budget, and writing each one down."""

from collections import deque
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace

import numpy as np

from ..boxes.points import distinct
from ..boxes.table import Array
from ..problem import Problem
from ..records import point_keys
from ..selection.findings import Samples, Traits
from ..status import Status
from .ledger import Ledger
from .model import Need
from .outage import Streak
from .pace import Pace
from .runner import Batch, require_same
from .schedulers import Scheduler
from .stopping import Stopped, Stopper


@dataclass(eq=False)
class Job:
    x: Array
    need: Need
    awaited: bool = True  # or only expected to be needed soon
    most: int = 2**62  # points per call, while hunting for those that make a call fail
    canary: bool = False  # a point that once succeeded, to tell a bad region from an outage


class Dispatcher:
    def __init__(
        self,
        problem: Problem,
        scheduler: Scheduler,
        stopper: Stopper,
        budget: int | None,
        on_progress: Callable[[int, int], None],
    ) -> None:
        self.problem, self.scheduler, self.stopper = problem, scheduler, stopper
        self.budget = budget
        self.pace = Pace(problem.vectorized, len(problem.domain.names))
        self.unrecorded = 0  # evaluations that bypassed the ledger; see `replay`
        self.foresee: Callable[[], None] | None = None  # called when slots would stay empty
        self._on_progress = on_progress
        self._queue: deque[Job] = deque()
        self._expected: deque[Job] = deque()
        self._overtaken = False
        self._flying: set[Job] = set()
        self._under_way: dict[bytes, Job] = {}  # by point; kept only where slots run side by side
        self._ledger: Ledger | None = None
        self._streak = Streak(problem)
        self._early: list[tuple[Job, Batch]] = []  # what ended before the first success

    @property
    def ledger(self) -> Ledger:
        assert self._ledger is not None
        return self._ledger

    @ledger.setter
    def ledger(self, ledger: Ledger) -> None:
        self._ledger = ledger
        early, self._early, self._overtaken = self._early, [], True
        for job, batch in early:
            self._settle(job, batch)

    @property
    def paid(self) -> int:
        if self._ledger is None:
            return sum(batch.tried for _, batch in self._early)
        return self.ledger.paid + self.unrecorded

    def first_answer(self, x: Array, jacobian: Array) -> Traits:
        """Evaluate until one point succeeds, which shows the form of the model's answers."""
        self._expected.extend(_jobs(x, ~jacobian, jacobian, None, awaited=False))
        while not self._streak.is_long() and (self._expected or self._flying):
            if self._streak.failures and self.budget is not None and self.paid >= self.budget:
                break
            seen = len(self._early)
            self._step()
            for job, batch in self._early[seen:]:
                if batch.traits is not None and batch.has_success:
                    return batch.traits
                if batch.collective or not batch.tried:
                    self._expected.appendleft(replace(job, most=1))
                self._streak.note(job.x, batch)
        raise self._streak.error(after_success=False)

    def fetch(self, x: Array, jacobian: Array) -> Samples:
        """The model's answers at the points, evaluating those that the ledger lacks."""
        rows = self.ledger.find(x)
        while jobs := self._missing(x, rows, jacobian, awaited=True):
            self._queue.extend(jobs)
            self._overtaken = True
            while left := sum(len(j.x) for j in (*self._queue, *self._flying) if j.awaited):
                self._on_progress(self.paid, left)
                self._step()
            unknown = rows < 0
            rows[unknown] = self.ledger.find(x[unknown])
        return self.ledger.samples(rows, jacobian)

    def expect(self, x: Array, jacobian: Array) -> None:
        """Have these points evaluated by slots that would otherwise be idle."""
        self._expected = deque(self._missing(x, self.ledger.find(x), jacobian, awaited=False))
        self._overtaken = False

    def meanwhile(self, write: Callable[[], None]) -> None:
        """Write to the store without letting the slots run dry."""
        if not (self.scheduler.remote and self.pace.is_slow):
            write()
            return
        with ThreadPoolExecutor(1) as pool:
            writing = pool.submit(write)
            while not writing.done() and self.stopper.reason is None:
                self._fill()
                self._collect(wait=0.005)
            writing.result()

    def drain(self) -> None:
        """Wait for the evaluations under way, unless the run is stopping and they take too long."""
        self._queue.clear()
        self._expected.clear()
        while self._flying and not self.stopper.overdue:
            self._collect()
            if self._ledger is not None:
                self.ledger.save_if_due()

    def _missing(self, x: Array, rows: Array, jacobian: Array, awaited: bool) -> list[Job]:
        no_values, no_jacobian = self.ledger.lacks(rows, jacobian)
        open_ = (no_values | no_jacobian) & ~self.ledger.given_up(rows)
        if not open_.any():
            return []
        x, where = distinct(x[open_])
        both, only = np.zeros((2, len(x)), bool)
        both[where[jacobian[open_]]] = True
        only[where[no_jacobian[open_]]] = self.problem.jacobian is not None
        jobs = []  # an empty one, to make `fetch` wait for points that are under way
        if self._flying:
            found = [self._under_way.get(key) for key in point_keys(x)]
            for job in filter(None, found):
                job.awaited |= awaited
                jobs = [Job(x[:0], Need.VALUES)] if awaited else []
            rest = np.array([job is None for job in found])
            x, both, only = x[rest], both[rest], only[rest]
        return _jobs(x, ~both, both & ~only, only, awaited) or jobs

    def _step(self) -> None:
        self.stopper.check()
        self._fill()
        self._collect()
        if self._ledger is not None:
            self.ledger.save_if_due()

    def _fill(self) -> None:
        slots = self.scheduler.slots()
        while len(self._flying) < self.pace.in_flight(slots, self.scheduler.remote):
            job = self._next(slots)
            if job is None:
                break
            k = self._ledger.traits.k if self._ledger else None
            self.scheduler.submit(job, job.x, job.need, k, self.pace.patience)
            self._flying.add(job)
            if self.scheduler.remote:
                self._under_way |= dict.fromkeys(point_keys(job.x), job)

    def _next(self, slots: int) -> Job | None:
        while self._queue and not len(self._queue[0].x):
            self._queue.popleft()
        # Without a cluster nothing is idle, and what is expected may as well wait its turn.
        ahead = not self._queue and (self._ledger is None or self.scheduler.remote)
        thrifty = self.budget is not None and self.paid > 0.8 * self.budget
        if ahead and thrifty and self._ledger is not None:
            return None
        if ahead and self._overtaken and self._expected:
            # Some have been awaited since, and so are under way or done.
            slopes = [np.full(len(job.x), job.need != Need.VALUES) for job in self._expected]
            self.expect(np.concatenate([job.x for job in self._expected]), np.concatenate(slopes))
        if ahead and not self._expected and self.foresee is not None and self.pace.is_slow:
            self.foresee()
        jobs = self._expected if ahead else self._queue
        if not jobs:
            return None
        job = jobs[0]
        size = min(self.pace.batch(len(job.x), slots), job.most)
        if self.budget is not None and job.need != Need.JACOBIAN:
            flying = sum(len(j.x) for j in self._flying if j.need != Need.JACOBIAN)
            size = min(size, self.budget - self.paid - flying)
            if size <= 0 and not self._flying and not (ahead and self._ledger):
                message = f"The budget of {self.budget:,} evaluations (max_evaluations) is used up."
                message += " It counts all runs of this study: raise it to go on."
                raise Stopped(Status.BUDGET, message)
            if size <= 0:
                return None
        taken, job.x = replace(job, x=job.x[:size]), job.x[size:]
        if not len(job.x):
            jobs.popleft()
        return taken

    def _collect(self, wait: float = 0.05) -> None:
        for job, batch in self.scheduler.finished(wait):
            self._flying.remove(job)
            for key in point_keys(job.x) if self._under_way else ():
                self._under_way.pop(key, None)
            if batch is not None and (self._ledger is not None or batch.has_success):
                self.pace.observe(batch)
            self._settle(job, batch or Batch())

    def _settle(self, job: Job, batch: Batch) -> None:
        """Write a batch down. `fetch` asks again for what is still missing after that."""
        if self._ledger is None:
            self._early.append((job, batch))
            return
        if job.canary:
            self.unrecorded += batch.tried
            if batch.reasons and self._streak.failures and self.stopper.reason is None:
                self.ledger.forgive(self._streak.points)
                raise self._streak.error(after_success=True)
            return
        # Ctrl-C reaches a model's own subprocesses too, and that is no fault of the point.
        batch.collective |= self.stopper.reason is not None
        if batch.traits is not None and job.need != Need.JACOBIAN and len(batch.rows):
            require_same(self.ledger.traits, batch.traits)
        self.ledger.note(job.x, job.need, batch)
        self._streak.note(job.x, batch)
        if self._streak.is_long():
            self._streak.limit *= 2
            self._queue.appendleft(Job(self.ledger.sound_point(), Need.VALUES, canary=True))
        if not job.awaited:
            return
        if batch.tried < len(job.x):
            self._queue.append(replace(job, x=job.x[batch.tried :]))
        if batch.reasons:
            x = job.x[list(batch.reasons)]
            wanted = np.full(len(x), job.need != Need.VALUES)
            for again in self._missing(x, self.ledger.find(x), wanted, awaited=True):
                again.most = max(len(x) // 8, 1) if batch.collective else 1
                self._queue.appendleft(again)


def _jobs(x: Array, values: Array, both: Array, only: Array | None, awaited: bool) -> list[Job]:
    kinds = ((both, Need.BOTH), (only, Need.JACOBIAN), (values, Need.VALUES))
    return [Job(x[rows], need, awaited) for rows, need in kinds if rows is not None and rows.any()]
