"""Choosing where a run happens, and leaving no process behind there."""

import logging
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from moidist.errors import InputError
from moidist.models.calling.evaluator import Evaluator, InProcess
from moidist.models.calling.isolation import Isolated, release
from moidist.models.model import Model
from moidist.models.programs.command import Command
from moidist.support.stopping import Stopper

from .local import Local
from .scheduler import Scheduler
from .settings import Cluster


@contextmanager
def scheduler_for(
    model: Model, client: Any, timeout: float | None, threads: int | None, stopper: Stopper
) -> Iterator[Scheduler]:
    """The scheduler for a run. `client` is Dask's, or a `Cluster`, or None for the active one."""
    client = client or _active_client()
    if client is None:
        with local_evaluator(model, timeout, threads) as here:
            yield Local(here, stopper)
        return

    from .clients import client_for  # distributed takes a while to import
    from .remote import Remote

    settings = client if isinstance(client, Cluster) else None
    threads = threads or (settings.cores if settings else None)
    evaluator = Isolated(model, timeout, threads, _memory_limit(settings))
    with ExitStack() as stack:
        scaler = None
        if settings is not None:
            client, scaler = stack.enter_context(client_for(settings))
        scheduler = Remote(client, evaluator, stopper, settings, scaler)
        stack.callback(_leave, scheduler, evaluator.token)
        yield scheduler


@contextmanager
def local_evaluator(
    model: Model, timeout: float | None, threads: int | None
) -> Iterator[Evaluator]:
    """An evaluator in this process, or in a child that can be ended and have settings of its own."""
    if timeout is None and threads is None and not isinstance(model.objectives, Command):
        yield InProcess(model)
        return
    with child_evaluator(model, timeout, threads) as evaluator:
        yield evaluator


@contextmanager
def child_evaluator(model: Model, timeout: float | None, threads: int | None) -> Iterator[Isolated]:
    """An evaluator that runs the model in a child process, which is ended on the way out."""
    evaluator = Isolated(model, timeout, threads)
    try:
        yield evaluator
    finally:
        release(evaluator.token)


def _memory_limit(settings: Cluster | None) -> int | None:
    """The bytes that an evaluation may take, where moidist has to see to that itself.

    Dask watches only the worker's own process. A queue watches the whole job.
    """
    if settings is None or settings.queue or not settings.memory:
        return None
    from distributed.worker_memory import parse_memory_limit

    try:
        return parse_memory_limit(settings.memory, 1, logger=logging.getLogger("moidist"))
    except ValueError:
        raise InputError(f'memory must be such as "8 GB", not {settings.memory!r}.') from None


def _active_client() -> Any:
    """Dask's default client, or None. There is none unless the user has imported distributed."""
    if "distributed" in sys.modules:
        with suppress(ValueError):
            return sys.modules["distributed"].default_client()
    return None


def _leave(scheduler: Any, token: str) -> None:
    """Cancel a run's tasks, and end the processes that it has started on the workers."""
    with suppress(Exception):  # the cluster may be gone, and then so are they
        if scheduler.client.status == "running":
            scheduler.cancel()
            scheduler.client.run(release, token, on_error="ignore", callback_timeout=5)
