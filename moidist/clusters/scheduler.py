"""A graph of tasks, and what the engine needs of the place that runs them."""

import uuid
from collections.abc import Callable, Iterator, Sequence
from typing import Any, Protocol

from dask.task_spec import DataNode, Task, TaskRef

from moidist.models.calling.batch import Batch
from moidist.models.model import Model

# Marks moidist's tasks among those of others. Dask hides it in names, as it reads like a hash.
TOKEN_PREFIX = "0d15700d15"
FAN_IN = 8  # the parts that one task of a reduction takes


class Graph:
    """Tasks with readable names. An argument is plain data, or the output of another task."""

    def __init__(self) -> None:
        self.tasks: dict[Any, Task] = {}
        self._token = TOKEN_PREFIX + uuid.uuid4().hex[len(TOKEN_PREFIX) :]

    def add(self, name: str, function: Callable[..., Any], *arguments: Any) -> TaskRef:
        """Add the task `function(*arguments)`, and return a reference to its output."""
        key = (f"{name}-{self._token}", len(self.tasks))
        wrapped = (a if isinstance(a, TaskRef) else DataNode(None, a) for a in arguments)
        self.tasks[key] = Task(key, function, *wrapped)
        return TaskRef(key)

    def reduce(self, name: str, function: Callable[..., Any], parts: list[Any]) -> TaskRef:
        """Add a tree of tasks that combines the parts into one."""
        while True:
            groups = [parts[i : i + FAN_IN] for i in range(0, len(parts), FAN_IN)]
            parts = [self.add(name, function, *group) for group in groups]
            if len(parts) == 1:
                return parts[0]


class Scheduler(Protocol):
    """The place where graphs and evaluations run: this process, or a cluster."""

    evaluator: Any  # as a task's argument
    remote: bool

    def slots(self) -> int:
        """How many evaluations can run at once, or could if the cluster scaled up."""

    def has_workers(self) -> bool:
        """Whether an evaluation could start without waiting for one to join."""

    def compute(
        self, graph: Graph, fetch: Sequence[TaskRef], keep: Sequence[TaskRef] = ()
    ) -> tuple[list[Any], list[Any]]:
        """The outputs of `fetch`, and those of `keep` as arguments for a later graph."""

    def submit(self, tag: Any, *request: Any) -> None:
        """Start `Evaluator.evaluate(*request)`."""

    def finished(self, wait: float) -> list[tuple[Any, Batch | None]]:
        """Batches that have ended, with their tags; None for one that the cluster lost."""

    def perform(
        self, calls: list[tuple[Any, ...]], action: str = "perform"
    ) -> Iterator[tuple[int, Any]]:
        """`Evaluator.perform(*call)` or another method, with each call's position, as they end."""

    def swap(self, model: Model) -> None:
        """From now on, evaluate this."""
