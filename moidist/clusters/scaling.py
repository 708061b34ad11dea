"""Keeping as many workers as there is work for, on a cluster that moidist started."""

import logging
import re
import time
from typing import Any

from distributed import SchedulerPlugin
from distributed.deploy import Adaptive

from moidist.errors import ClusterError

from .dialects import BROKEN, BUSY, NEVER

log = logging.getLogger("moidist")

# Seconds that a worker may idle. One from a queue is hard to get back.
IDLE_LOCAL = 10
IDLE_QUEUE = 30
ROUNDS = 3  # of submissions that fail with no worker in between, before the run ends
PATIENT_ROUNDS = 10  # where the queue says that it is only busy: ten minutes
# Seconds between those rounds. The pause doubles from one to the next.
FIRST_PAUSE = 2.0
LONGEST_PAUSE = 120.0
ASK_EVERY = 5.0  # seconds between two questions to the queue, which others share


class Scaler(Adaptive):
    """Asks for a worker for each task. Dask would ask for one for each 5 s of work that it can see."""

    cluster: Any
    error: ClusterError | None = None  # set when no worker will come
    _wanted = 0
    _most_wanted = 0  # since the last `target`

    def want(self, tasks: int) -> None:
        """Note how many tasks the driver has sent that have not ended yet."""
        self._wanted = tasks
        self._most_wanted = max(tasks, self._most_wanted)

    async def target(self) -> int:
        """The number of workers to have: one for each task at the peak since the last call."""
        for_evaluations = self._most_wanted
        self._most_wanted = self._wanted
        # Dask's estimate is for the selection's graphs. It would give one long task several workers.
        scheduler: Any = self.cluster.scheduler
        running = sum(len(worker.processing) for worker in scheduler.workers.values())
        tasks = running + len(scheduler.queued) + len(scheduler.unrunnable)
        for_graphs = min(int(await super().target()), tasks)
        return max(for_evaluations, for_graphs)


class QueueScaler(Scaler):
    """A `Scaler` that also replaces the jobs that never connect, as long as that may help."""

    def __init__(self, cluster: Any, **options: Any) -> None:
        super().__init__(cluster, **options)
        self._failed_rounds = 0
        self._last_failed_round: list[Any] = []  # its jobs
        self._failed_jobs: list[Any] = []  # found in the previous turn
        self._paused_until = 0.0
        self._asked_at = time.monotonic()
        self._has_had_worker = False
        self._reasons_told: set[str] = set()
        cluster.scheduler.add_plugin(_Arrivals(self))

    def note_arrival(self, name: str) -> None:
        """Note that the worker of the job with this name has connected, so the queue works."""
        job = self.cluster.workers.get(name)
        if job is not None:
            job.connected = True
            self._failed_rounds = 0
            self._has_had_worker = True

    async def safe_target(self) -> int:
        """Dask calls this once in each turn, so here the jobs are looked after as well."""
        # A failure is handled one turn after it was found, so that its log is complete.
        for job in self._failed_jobs:
            if not job.connected:
                self._note_failure(job)
                await self.cluster.scale_down([job.name])
        await self._ask_queue()
        self._failed_jobs = [job for job in self._waiting_jobs() if job.has_failed]
        target = int(await super().safe_target())
        if time.monotonic() < self._paused_until:
            return min(target, len(self.plan))
        return target

    def _waiting_jobs(self) -> list[Any]:
        return [job for job in self.cluster.workers.values() if not job.connected]

    async def _ask_queue(self) -> None:
        """Ask after one waiting job, each in turn. If it has failed, ask after the next too."""
        jobs = [job for job in self._waiting_jobs() if not job.has_failed]
        if not jobs or time.monotonic() - self._asked_at <= ASK_EVERY:
            return
        self._asked_at = time.monotonic()
        first = int(self._asked_at / ASK_EVERY) % len(jobs)
        for job in jobs[first:] + jobs[:first]:
            await job.ask_queue()
            self._note_reason(job)
            if not job.has_failed:
                break

    def _note_reason(self, job: Any) -> None:
        """Give up a job that can never start. Tell the user why another waits, once for each kind."""
        # Once a job like it has run, the obstacle may pass, as when nodes are drained.
        is_hopeless = NEVER.search(job.reason) and not self._has_had_worker
        if is_hopeless or BROKEN.search(job.reason):
            job.rejection = f"{job.label} can never start: {job.reason}"
            return
        kind = re.sub(r"\d", "", job.reason)
        if kind and kind not in self._reasons_told and not self.observed:
            self._reasons_told.add(kind)
            log.warning(f"{job.label} waits for the queue: {job.reason}")

    def _note_failure(self, job: Any) -> None:
        """Count a failed round, pause the submissions, and end the run after too many rounds.

        The jobs that were waiting together are one round, however many of them fail.
        """
        if job in self._last_failed_round:
            return
        self._last_failed_round = self._waiting_jobs()
        doublings = min(self._failed_rounds, PATIENT_ROUNDS)
        self._paused_until = time.monotonic() + min(FIRST_PAUSE * 2**doublings, LONGEST_PAUSE)
        self._failed_rounds += 1
        if self._failed_rounds == 1:
            log.warning(f"{job.explanation()}\nSubmitting another.")
        # A queue that has taken some jobs may reject the others only because of those.
        others_wait = any(not other.has_failed for other in self._waiting_jobs())
        if self.observed or (job.rejection and others_wait):
            return
        most_rounds = PATIENT_ROUNDS if BUSY.search(job.rejection) else ROUNDS
        if self._failed_rounds >= most_rounds:
            self.error = ClusterError(
                f"No worker has come from the queue in {self._failed_rounds} tries. "
                f"{job.explanation()}\n"
                "Check the settings under [cluster], and that the nodes can run this Python and "
                "reach this machine. A run with a store resumes where it was."
            )


class _Arrivals(SchedulerPlugin):
    """Tells a `QueueScaler` of each worker that connects."""

    def __init__(self, scaler: QueueScaler) -> None:
        self._scaler = scaler

    def add_worker(self, scheduler: Any, worker: str) -> None:
        self._scaler.note_arrival(str(scheduler.workers[worker].name))
