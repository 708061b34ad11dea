"""Telling a point that takes its worker with it from one that was only there at the time.

The model runs in a child process, but a container that runs out of memory loses all its processes.
A task that loses its worker is run again point by point. A point that loses another is run alone
on its worker from then on, and fails once chance no longer explains its losses. A worker that
retires is a loss too, and one that gave the point all its life leaves no doubt.
"""

import logging
import math
import pickle
import threading
import time
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from distributed import KilledWorker, SchedulerPlugin, get_worker
from distributed.utils import sync

from moidist.errors import ClusterError
from moidist.models.calling.batch import Batch
from moidist.table.queries import Queries
from moidist.table.table import FailureKind

from .scheduler import TOKEN_PREFIX

log = logging.getLogger("moidist")

EVALUATE = "evaluate"  # the name of the tasks
ALONE_AFTER = 2  # losses; a lone task idles its worker's other threads
FALSE_BLAME = 1e-6  # the chance that is accepted for each point
LEAST_LOSSES = 3  # before a point fails; workers are often preempted in bursts
MOST_LOSSES = 12
PRIOR_POINTS = 20  # until more is known, one point in so many is taken to lose its worker
WHOLE_LIFE = 0.75  # share of a worker's time; the rest may go on starting up, or on short tasks
MOST_OUTLIVING = 3  # points that outlive their workers before any answers; then all are taken to
LONGER_LIFE = "Raise walltime under [cluster], or the workers' --lifetime"


class Retired(KilledWorker):
    """A task's worker has reached the end of its lifetime."""

    outlived = False  # the task had nearly all of the worker's life


class Suspects:
    """The points that have lost workers, and the decision when one is to blame for that."""

    def __init__(self) -> None:
        self._losses: Counter[bytes] = Counter()  # by point
        self._answers = 0
        self._losses_by_chance = 0
        self._outliving: set[bytes] = set()  # the points that take longer than a worker lives

    def runs_alone(self, queries: Queries) -> bool:
        return len(queries) == 1 and self._losses[queries.identities()[0]] >= ALONE_AFTER

    def answered(self, queries: Queries) -> None:
        """Clear these points: whatever they lost before, they lost by chance."""
        self._answers += len(queries)
        if self._losses:
            self._losses_by_chance += sum(self._losses.pop(key, 0) for key in queries.identities())

    def lost(self, queries: Queries, had_begun: bool, cause: object = None) -> Batch:
        """The report of a task that has lost its worker: a failure, or that it must run again.

        `had_begun` is known only of a task that runs alone, which may have waited for its turn.
        """
        keys = queries.identities()
        if not self.runs_alone(queries):
            self._losses.update(keys)
            return Batch(lost=True)
        if not had_begun:
            return Batch(lost=True)
        self._losses[keys[0]] += 1
        losses = self._losses[keys[0]]
        has_outlived = isinstance(cause, Retired) and cause.outlived
        if losses < (LEAST_LOSSES if has_outlived else self._losses_beyond_chance()):
            return Batch(lost=True)
        if isinstance(cause, Retired):
            return Batch.failure(
                queries, self._note_outliving(keys[0], losses), FailureKind.TIMEOUT
            )
        reason = (
            f"Crashed: its worker died {losses} times while it ran, at last with nothing else "
            "running. If memory ran out, give the workers more."
        )
        return Batch.failure(queries, reason, FailureKind.CRASH)

    def _note_outliving(self, key: bytes, losses: int) -> str:
        """The reason for the failure of a point that outlives its workers. Raises if all do."""
        advice = f"{LONGER_LIFE}, and run again with retry_failures=True (--retry-failures)."
        if not self._outliving:
            log.warning(f"An evaluation takes longer than a worker lives, and has failed. {advice}")
        self._outliving.add(key)
        if len(self._outliving) >= MOST_OUTLIVING and not self._answers:
            raise ClusterError(f"No evaluation ends before its worker retires. {advice}")
        return f"Timed out: it was begun {losses} times, and outlived its worker. {advice}"

    def _losses_beyond_chance(self) -> int:
        """The least m with p^m below `FALSE_BLAME`, where p is the share of attempts lost by chance."""
        p = (self._losses_by_chance + 1) / (self._losses_by_chance + self._answers + PRIOR_POINTS)
        m = math.ceil(math.log(FALSE_BLAME, p))
        return min(max(m, LEAST_LOSSES), MOST_LOSSES)


class ReportFirstDeath(SchedulerPlugin):
    """Makes an evaluation end in `KilledWorker` as soon as it loses one worker.

    Dask would try it on three more before it told the driver, and after a worker that retires,
    without end. Its setting `allowed-failures` holds for a whole scheduler, which others may share,
    and ignores retirement. So this changes the scheduler's record of moidist's own tasks.
    """

    name = "moidist-first-death"
    idempotent = True

    async def start(self, scheduler: Any) -> None:
        self._scheduler = scheduler
        self._joined_at: dict[str, float] = {}

    def add_worker(self, scheduler: Any, worker: str) -> None:
        self._joined_at[worker] = time.time()

    def update_graph(self, scheduler: Any, *, keys: set[Any], **others: Any) -> None:
        """Use up all but the last of the deaths that Dask allows each new evaluation."""
        for key in keys:
            if is_evaluation(key) and key in scheduler.tasks:
                scheduler.tasks[key].suspicious = scheduler.allowed_failures

    def log_event(self, topic: str, msg: Any) -> None:
        """End a retiring worker's evaluations, at the last moment before Dask gives them to others."""
        scheduler = self._scheduler
        worker = scheduler.workers.get(topic)
        if not (worker and isinstance(msg, dict) and msg.get("status") == "closing_gracefully"):
            return
        life = worker.last_seen - self._joined_at.get(topic, 0)
        for task, seconds in list(worker.executing.items()):
            error = Retired(task.key, worker.clean(), scheduler.allowed_failures)
            error.outlived = seconds > WHOLE_LIFE * life and TOKEN_PREFIX in str(task.key)
            if task in worker.processing and (error.outlived or is_evaluation(task.key)):
                stimulus = msg["stimulus_id"]
                blame = {"exception": pickle.dumps(error), "cause": task.key, "worker": topic}
                consequences = scheduler.transition(task.key, "erred", stimulus, **blame)
                scheduler.transitions(consequences, stimulus)


def is_evaluation(key: Any) -> bool:
    return isinstance(key, tuple) and str(key[0]).startswith(f"{EVALUATE}-{TOKEN_PREFIX}")


def begun_note(key: Any) -> list[str]:
    """The place in the scheduler's metadata where a lone task notes that it has begun."""
    name, number = key
    return ["moidist-begun", f"{name}-{number}"]


class _Turns:
    """A readers-writer lock over the evaluations in one worker process."""

    def __init__(self) -> None:
        self._door = threading.Lock()
        self._changed = threading.Condition()
        self._running = 0

    @contextmanager
    def shared(self) -> Iterator[None]:
        """Run beside other evaluations."""
        with self._door, self._changed:
            self._running += 1
        try:
            yield
        finally:
            with self._changed:
                self._running -= 1
                self._changed.notify_all()

    @contextmanager
    def alone(self) -> Iterator[None]:
        """Run once no other evaluation does, and leave a note of that which outlives this worker."""
        with self._door:
            with self._changed:
                self._changed.wait_for(lambda: self._running == 0)
            worker = get_worker()
            note = begun_note(worker.get_current_task())
            sync(worker.loop, worker.scheduler.set_metadata, keys=note, value=True)
            yield


turns = _Turns()
