"""Where graphs and evaluations run: Dask's local scheduler, or a cluster, behind one interface."""

import logging
import queue
import threading
import time
import uuid
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from typing import Any, Protocol

from dask.local import get_sync
from dask.task_spec import DataNode, Task, TaskRef

from ..errors import ClusterError
from ..problem import Problem
from .runner import Batch, Runner
from .shipping import opened
from .stopping import Stopper

log = logging.getLogger("moidist")
MOST_DEATHS = 10


class Graph:
    """Tasks with readable names. An argument is plain data, or the output of another task."""

    def __init__(self) -> None:
        self.tasks: dict[Any, Task] = {}
        self._token = uuid.uuid4().hex

    def add(self, name: str, function: Callable[..., Any], *arguments: Any) -> TaskRef:
        key = (f"{name}-{self._token}", len(self.tasks))
        wrapped = (a if isinstance(a, TaskRef) else DataNode(None, a) for a in arguments)
        self.tasks[key] = Task(key, function, *wrapped)
        return TaskRef(key)

    def reduce(self, name: str, function: Callable[..., Any], parts: list[Any]) -> TaskRef:
        while True:
            parts = [self.add(name, function, *parts[i : i + 8]) for i in range(0, len(parts), 8)]
            if len(parts) == 1:
                return parts[0]


class Scheduler(Protocol):
    runner: Any  # as a task's argument
    remote: bool

    def slots(self) -> int:
        """How many evaluations can run at once, just now."""

    def compute(
        self, graph: Graph, fetch: Sequence[TaskRef], keep: Sequence[TaskRef] = ()
    ) -> tuple[list[Any], list[Any]]:
        """The outputs of `fetch`, and those of `keep` as arguments for a later graph."""

    def submit(self, tag: Any, *request: Any) -> None:
        """Start `Runner.evaluate(*request)`."""

    def finished(self, wait: float) -> list[tuple[Any, Batch | None]]:
        """Batches that have ended, with their tags; None for one that the cluster lost."""

    def perform(self, calls: list[tuple[Any, ...]]) -> Iterator[tuple[int, Any]]:
        """`Runner.perform(*call)` for each call, with its position, as they end."""

    def swap(self, problem: Problem) -> None:
        """From now on, evaluate this."""


class Local:
    """One task at a time in the calling thread, so debuggers and unsafe solvers just work."""

    remote = False

    def __init__(self, runner: Runner | None, stopper: Stopper) -> None:
        self.runner: Any = runner
        self._stopper = stopper
        self._done: list[tuple[Any, Batch | None]] = []

    def slots(self) -> int:
        return 1

    def compute(
        self, graph: Graph, fetch: Sequence[TaskRef], keep: Sequence[TaskRef] = ()
    ) -> tuple[list[Any], list[Any]]:
        with self._stopper.abandonable():
            outputs = get_sync(graph.tasks, [ref.key for ref in (*fetch, *keep)])
        return list(outputs[: len(fetch)]), list(outputs[len(fetch) :])

    def submit(self, tag: Any, *request: Any) -> None:
        with self._stopper.abandonable():
            self._done.append((tag, self.runner.evaluate(*request)))

    def finished(self, wait: float) -> list[tuple[Any, Batch | None]]:
        done, self._done = self._done, []
        return done

    def perform(self, calls: list[tuple[Any, ...]]) -> Iterator[tuple[int, Any]]:
        for i, call in enumerate(calls):
            self._stopper.check()
            with self._stopper.abandonable():
                outcome = self.runner.perform(*call)
            yield i, opened(outcome)

    def swap(self, problem: Problem) -> None:
        self.runner = self.runner.running(problem)


class Remote:
    remote = True

    def __init__(self, client: Any, runner: Runner, stopper: Stopper) -> None:
        self.client, self._stopper = client, stopper
        self._send(runner)
        self._flying: dict[Any, Any] = {}
        self._done: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._slots, self._counted_at, self._waiting = 0, -float("inf"), False

    def slots(self) -> int:
        if time.monotonic() - self._counted_at > 1:
            self._slots = sum(self._reached(self.client.nthreads).values())
            self._counted_at = time.monotonic()
            if self._waiting != (not self._slots):
                self._waiting = not self._slots
                log.warning(
                    "Waiting for workers: the cluster has none. Nothing is lost meanwhile."
                    if self._waiting
                    else "Workers have joined; going on."
                )
        return max(self._slots, 1)

    def compute(
        self, graph: Graph, fetch: Sequence[TaskRef], keep: Sequence[TaskRef] = ()
    ) -> tuple[list[Any], list[Any]]:
        from distributed import KilledWorker

        keys = [ref.key for ref in (*fetch, *keep)]
        futures = self._reached(self.client.get, graph.tasks, keys, sync=False, priority=1)
        wanted = futures[: len(fetch)]
        for _ in range(MOST_DEATHS):
            self._wait(wanted)
            try:
                return self._gather(wanted), futures[len(fetch) :]
            except KilledWorker:  # Dask gives up on a task after three, whoever was to blame
                self._reached(self.client.retry, futures)
        raise ClusterError(
            "Workers keep dying during the selection. Look in their logs; if memory ran out, give "
            "them more or lower max_boxes. A run with a store resumes where it was."
        )

    def _wait(self, futures: list[Any]) -> None:
        ended = threading.Semaphore(0)
        for future in futures:
            future.add_done_callback(lambda _: ended.release())
        for _ in futures:
            while not ended.acquire(timeout=0.25):
                self._stopper.check()
                self.slots()

    def submit(self, tag: Any, *request: Any) -> None:
        future = self._reached(
            self.client.submit, _evaluate, self.runner, *request, key=f"evaluate-{uuid.uuid4().hex}"
        )
        self._flying[future] = tag
        future.add_done_callback(self._done.put)

    def finished(self, wait: float) -> list[tuple[Any, Batch | None]]:
        from distributed import KilledWorker

        self.slots()
        try:
            futures = [self._done.get(timeout=wait)]
        except queue.Empty:
            return []
        while not self._done.empty():
            futures.append(self._done.get())
        # The model runs in a child process, so a worker's death is never the point's fault.
        lost = [
            f for f in futures if f.status == "error" and isinstance(f.exception(), KilledWorker)
        ]
        if lost and self.runner.status == "error":
            self._reached(self.runner.retry)
        ready = [future for future in futures if future not in lost]
        batches = self._gather(ready) + [None] * len(lost)
        return [(self._flying.pop(f), b) for f, b in zip(ready + lost, batches, strict=True)]

    def perform(self, calls: list[tuple[Any, ...]]) -> Iterator[tuple[int, Any]]:
        from distributed import KilledWorker

        self._stopper.check()
        waiting = {}
        for i, (name, *arguments) in enumerate(calls):
            key = f"{name}-{uuid.uuid4().hex}"
            waiting[i] = self._reached(
                self.client.submit, _perform, self.runner, name, arguments, key=key
            )
        while waiting:
            if self._stopper.overdue:
                self._stopper.check()
            self.slots()
            time.sleep(0.01)
            for i in [i for i, future in waiting.items() if future.done()]:
                try:
                    outcome = self._gather([waiting[i]])[0]
                except KilledWorker:
                    self._reached(waiting[i].retry)
                    continue
                del waiting[i]
                yield i, opened(outcome)

    def swap(self, problem: Problem) -> None:
        self._send(self._own_runner.running(problem))

    def _send(self, runner: Runner) -> None:
        # A task, not scattered data: the scheduler can make it again when its worker dies.
        self._own_runner = runner
        self.runner = self._reached(
            self.client.submit, _same, runner, key=f"model-{uuid.uuid4().hex}"
        )

    def cancel(self) -> None:
        self.client.cancel([*self._flying, self.runner])

    def _gather(self, futures: list[Any]) -> list[Any]:
        with self._stopper.abandonable():
            return list(self._reached(self.client.gather, futures))

    def _reached(self, action: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
        try:
            return action(*arguments, **options)
        except Exception as error:
            if isinstance(error, OSError | CancelledError) or self.client.status != "running":
                raise ClusterError(
                    f"The connection to the scheduler was lost ({error}). Start it again and "
                    "rerun: a run with a store resumes where it was."
                ) from error
            raise


def _same(runner: Runner) -> Runner:
    return runner


def _perform(runner: Runner, name: str, arguments: list[Any]) -> Any:
    return runner.perform(name, *arguments)


def _evaluate(runner: Runner, *request: Any) -> Batch:
    return runner.evaluate(*request)
