"""The `Scheduler` for a run without a cluster."""

from collections.abc import Iterator, Sequence
from typing import Any

from dask.local import get_sync
from dask.task_spec import TaskRef

from moidist.models.calling.batch import Batch
from moidist.models.calling.evaluator import Evaluator
from moidist.models.model import Model
from moidist.models.shipping import opened
from moidist.support.stopping import Stopper

from .scheduler import Graph


class Local:
    """One task at a time in the calling thread, so debuggers and unsafe solvers just work."""

    remote = False

    def __init__(self, evaluator: Evaluator | None, stopper: Stopper) -> None:
        self.evaluator: Any = evaluator
        self._stopper = stopper
        self._done: list[tuple[Any, Batch | None]] = []

    def slots(self) -> int:
        return 1

    def has_workers(self) -> bool:
        return True

    def compute(
        self, graph: Graph, fetch: Sequence[TaskRef], keep: Sequence[TaskRef] = ()
    ) -> tuple[list[Any], list[Any]]:
        """Run a graph in this thread, and return the outputs of `fetch` and of `keep`."""
        with self._stopper.abandonable():
            outputs = get_sync(graph.tasks, [ref.key for ref in (*fetch, *keep)])
        return list(outputs[: len(fetch)]), list(outputs[len(fetch) :])

    def submit(self, tag: Any, *request: Any) -> None:
        """Evaluate a batch at once, and keep it for `finished`."""
        with self._stopper.abandonable():
            batch = self.evaluator.evaluate(*request)
        # A model with a bare `except` turns being stopped into an answer, which is none.
        swallowed = self._stopper.broke_in and not batch.broken_off
        self._done.append((tag, None if swallowed else batch))

    def finished(self, wait: float) -> list[tuple[Any, Batch | None]]:
        done = self._done
        self._done = []
        return done

    def perform(
        self, calls: list[tuple[Any, ...]], action: str = "perform"
    ) -> Iterator[tuple[int, Any]]:
        """Call the evaluator's method `action` with each tuple; yield its position and outcome."""
        for i, call in enumerate(calls):
            self._stopper.check()
            with self._stopper.abandonable():
                outcome = getattr(self.evaluator, action)(*call)
            yield i, opened(outcome)

    def swap(self, model: Model) -> None:
        self.evaluator = self.evaluator.running(model)
