"""The `Scheduler` for a Dask cluster, which may lose workers at any moment."""

import asyncio
import concurrent.futures
import pickle
import threading
import time
import uuid
import warnings
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from dataclasses import dataclass
from typing import Any

import cloudpickle
from dask.task_spec import TaskRef
from distributed import KilledWorker, get_worker

from moidist.errors import ClusterError, ModelError, MoidistError
from moidist.models.calling.batch import Batch
from moidist.models.calling.evaluator import Evaluator, Failed
from moidist.models.model import Model
from moidist.models.shipping import opened
from moidist.support.stopping import Stopper
from moidist.table.queries import Queries
from moidist.table.table import FailureKind

from .deaths import EVALUATE, LONGER_LIFE, ReportFirstDeath, Retired, Suspects, begun_note, turns
from .pool import WorkerPool, worker_label
from .scaling import Scaler
from .scheduler import Graph
from .settings import Cluster

MOST_DEATHS = 10  # times that Dask may give up on a graph, each after four
MOST_DEATHS_OF_CALL = 2  # likewise for a surrogate's step, which is costly to repeat
# Seconds between two gatherings. Each costs about 10 ms in all, however little it brings.
REST_PER_TASK = 0.001
LONGEST_REST = 0.03
WATCH_EVERY = 0.25  # seconds; while the driver waits, it looks for a signal and for new workers
SMALL_MODEL = 100_000  # bytes


@dataclass
class _Request:
    """A batch of points to evaluate: the caller's tag, and the arguments of `Evaluator.evaluate`."""

    tag: Any
    arguments: tuple[Any, ...]

    @property
    def queries(self) -> Queries:
        return self.arguments[0]


class Remote:
    """Owns the futures of the evaluations under way, and the model as workers get it."""

    remote = True

    def __init__(
        self,
        client: Any,
        evaluator: Evaluator,
        stopper: Stopper,
        settings: Cluster | None,
        scaler: Scaler | None,
    ) -> None:
        self.client = client
        self._stopper = stopper
        self._scaler = scaler
        self._resources = dict(settings.resources) if settings else {}
        # Workers are added for the tasks that have been sent, so those to come count as slots.
        self._least_slots = (settings and settings.max_workers) or 1
        self._pool = WorkerPool(client, self._resources)
        self._unsent: list[_Request] = []
        self._under_way: dict[Any, _Request] = {}  # by their futures
        self._suspects = Suspects()
        self._gathered_at = 0.0
        self._check_cluster()
        self._call(client.register_plugin, ReportFirstDeath())
        self._use(evaluator)

    def slots(self) -> int:
        if self._scaler and self._scaler.error:
            raise self._scaler.error
        return max(int(self._call(self._pool.slots)), self._least_slots)

    def has_workers(self) -> bool:
        return bool(self._call(self._pool.slots))

    def compute(
        self, graph: Graph, fetch: Sequence[TaskRef], keep: Sequence[TaskRef] = ()
    ) -> tuple[list[Any], list[Any]]:
        """Run a graph, and return the outputs of `fetch` and futures for those of `keep`.

        Tasks that lose their workers are run again, up to `MOST_DEATHS` times.
        """
        keys = [ref.key for ref in (*fetch, *keep)]
        with warnings.catch_warnings():
            # The boxes must get there somehow.
            warnings.filterwarnings("ignore", "Sending large graph")
            futures = self._call(self.client.get, graph.tasks, keys, sync=False, priority=1)
        fetched = futures[: len(fetch)]
        kept = futures[len(fetch) :]
        for _ in range(MOST_DEATHS):
            self._wait_for_all(fetched)
            try:
                outputs = self._gather(fetched)
            except KilledWorker:  # Dask gives up on a task after three, whoever was to blame
                self._call(self.client.retry, futures)
                continue
            if outputs is not None:
                return outputs, kept
            self._stopper.check()
        raise ClusterError(
            "Workers keep dying during the selection. Look in their logs; if memory ran out, give "
            "them more or lower max_boxes. A run with a store resumes where it was."
        )

    def submit(self, tag: Any, *request: Any) -> None:
        self._unsent.append(_Request(tag, request))

    def finished(self, wait: float) -> list[tuple[Any, Batch | None]]:
        """Send the submitted batches, and return those that end within `wait` seconds.

        Each comes with its tag. A batch that has lost its worker is reported as lost or as failed.
        """
        self._send_evaluations()
        self._check_cluster()
        ended = self._ended_within(wait)
        if not ended:
            return []
        self._gathered_at = time.monotonic()
        lost = [future for future in ended if _has_lost_its_worker(future)]
        answered = [future for future in ended if future not in lost]
        if lost:  # the task that holds a large model may have gone with them
            self._call(self.client.retry, [f for f in self._model_futures if f.status == "error"])
        try:
            packed = self._gather(answered)
        except KilledWorker:  # an answer was lost just now, and is among the lost next time
            return []
        if packed is None:
            return []
        batches = dict(zip(answered, map(pickle.loads, packed), strict=True))
        for future, batch in batches.items():
            self._suspects.answered(self._under_way[future].queries[: batch.tried])
        for future in lost:
            batches[future] = self._report_of_lost(future)
        tagged = [(self._under_way.pop(future).tag, batch) for future, batch in batches.items()]
        self._want_workers()
        return tagged

    def perform(
        self, calls: list[tuple[Any, ...]], action: str = "perform"
    ) -> Iterator[tuple[int, Any]]:
        """Call the evaluator's method `action` on the workers, once with each tuple of `calls`.

        Yields each call's position and outcome as it ends. A call that loses its workers is
        repeated, up to `MOST_DEATHS_OF_CALL` times in all.
        """
        self._stopper.check()
        if not calls:
            return
        label = calls[0][0] if action == "perform" else action
        waiting = dict(enumerate(self._start(label, action, calls)))
        deaths: Counter[int] = Counter()
        while waiting:
            self._want_workers(other_tasks=len(waiting))
            if self._stopper.overdue:
                self._stopper.check()
            self._check_cluster()
            time.sleep(0.01)
            for i in [i for i, future in waiting.items() if future.done()]:
                try:
                    packed = self._gather([waiting[i]])
                    if packed is None:
                        continue
                    outcome = opened(pickle.loads(packed[0]))
                except KilledWorker as death:
                    deaths[i] += 1
                    if deaths[i] < MOST_DEATHS_OF_CALL:
                        self._call(waiting[i].retry)
                        continue
                    outcome = _failure_of_call(action, death)
                del waiting[i]
                yield i, outcome

    def swap(self, model: Model) -> None:
        self._use(self._own_evaluator.running(model))

    def cancel(self) -> None:
        self.client.cancel([*self._under_way, *self._model_futures])

    def _check_cluster(self) -> None:
        """Raise if the scheduler is lost, a worker is unfit, or the queue will send none."""
        self.slots()

    def _wait_for_all(self, futures: list[Any]) -> None:
        """Wait until the futures have ended. Raises if the run is stopped or the cluster fails."""
        ended = threading.Semaphore(0)
        for future in futures:
            future.add_done_callback(lambda _: ended.release())
        for _ in futures:
            while not ended.acquire(timeout=WATCH_EVERY):
                self._stopper.check()
                self._check_cluster()

    def _ended_within(self, seconds: float) -> list[Any]:
        """The futures of the evaluations that have ended, once there are any, or the time is up."""
        rest = min(REST_PER_TASK * len(self._under_way), LONGEST_REST)
        rest_left = self._gathered_at + rest - time.monotonic()
        if rest_left > seconds:
            return []
        time.sleep(max(rest_left, 0))
        waited = 0.0
        while True:
            ended = [future for future in self._under_way if future.done()]
            if ended or waited >= seconds:
                return ended
            pause = 0.002 + waited / 2
            time.sleep(pause)
            waited += pause

    def _send_evaluations(self) -> None:
        """Send all that were submitted. Together they cost the scheduler far less than singly."""
        requests = self._unsent
        self._unsent = []
        for alone in (False, True):
            group = [r for r in requests if self._suspects.runs_alone(r.queries) == alone]
            if group:
                futures = self._start(EVALUATE, "evaluate", [r.arguments for r in group], alone)
                self._under_way.update(zip(futures, group, strict=True))
        self._want_workers()

    def _report_of_lost(self, future: Any) -> Batch:
        """The batch to report for an evaluation whose worker has died or retired."""
        had_begun = self._call(self.client.get_metadata, begun_note(future.key), False)
        return self._suspects.lost(self._under_way[future].queries, had_begun, future.exception())

    def _start(
        self, label: str, action: str, calls: Sequence[tuple[Any, ...]], alone: bool = False
    ) -> list[Any]:
        """Start a task for each call of the evaluator's method `action`. Returns their futures."""
        graph = Graph()
        keys = [
            graph.add(label, _run, self.evaluator, action, cloudpickle.dumps(call), alone).key
            for call in calls
        ]
        # First in, first out: by default Dask lets later tasks overtake for a minute.
        options = {"sync": False, "resources": self._resources or None, "fifo_timeout": 0}
        return list(self._call(self.client.get, graph.tasks, keys, **options))

    def _want_workers(self, other_tasks: int = 0) -> None:
        """Tell the scaler, if there is one, how many tasks need a worker."""
        if self._scaler:
            self._scaler.want(len(self._under_way) + other_tasks)

    def _use(self, evaluator: Evaluator) -> None:
        """Give this evaluator to the tasks from now on.

        A small model travels with each task, so that no worker is favoured for holding it.
        """
        self._own_evaluator = evaluator
        self.evaluator = evaluator
        self._model_futures: list[Any] = []
        if len(getattr(evaluator, "packed", b"")) > SMALL_MODEL:
            # A task, not scattered data: the scheduler can make it again when its worker dies.
            key = f"model-{uuid.uuid4().hex}"
            self.evaluator = self._call(self.client.submit, _same, evaluator, key=key)
            self._model_futures.append(self.evaluator)

    def _gather(self, futures: list[Any]) -> list[Any] | None:
        """The futures' results, or None if one has just died with its worker and is made again."""

        async def gather() -> list[Any]:
            return list(await self.client.gather(futures, asynchronous=True))

        loop = self.client.loop.asyncio_loop
        gathering = self._call(asyncio.run_coroutine_threadsafe, gather(), loop)
        while not concurrent.futures.wait([gathering], timeout=WATCH_EVERY).done:
            self._check_cluster()
            if self._stopper.overdue or not all(future.done() for future in futures):
                gathering.cancel()
                return None
        return list(self._call(gathering.result))

    def _call(self, function: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
        """Call a function that talks to the scheduler, and explain a lost connection."""
        try:
            return function(*arguments, **options)
        except MoidistError:
            raise
        except Exception as error:
            if isinstance(error, OSError | CancelledError) or self.client.status != "running":
                raise ClusterError(
                    f"The connection to the scheduler was lost ({error}). Start it again and "
                    "rerun: a run with a store resumes where it was."
                ) from error
            raise


def _has_lost_its_worker(future: Any) -> bool:
    return future.status == "error" and isinstance(future.exception(), KilledWorker)


def _failure_of_call(action: str, death: KilledWorker) -> Failed:
    """Return the failure of a surrogate's step, whose action is "perform", that keeps losing its workers.

    Raises:
        ClusterError: for any other action, since the run cannot go on without its result.
    """
    if action != "perform":
        raise ClusterError(
            "Workers keep dying while they work out the model's constraints or error bounds. "
            "Look in their logs, and give them more memory or time."
        ) from None
    if isinstance(death, Retired):
        return Failed(f"Timed out: it outlived its workers. {LONGER_LIFE}.", FailureKind.TIMEOUT)
    return Failed("Crashed: every worker that ran it died", FailureKind.CRASH)


def _same(evaluator: Evaluator) -> Evaluator:
    """Return the evaluator. As a task, this places a large model on the cluster."""
    return evaluator


def _run(evaluator: Evaluator, action: str, arguments: bytes, alone: bool) -> bytes:
    """Call a method of the evaluator on a worker.

    Arguments and result are bytes, or Dask would look into every part, to weigh and to pack it.
    """
    method = getattr(evaluator, action)
    try:
        with turns.alone() if alone else turns.shared():
            return pickle.dumps(method(*pickle.loads(arguments)))
    except ModelError as error:
        worker = get_worker()
        who = worker_label(worker.name, worker.address)
        raise ModelError(f"On the worker {who}: {error}") from None
