"""Choosing and starting the place where a run happens, and leaving nothing behind there."""

import logging
import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from ..errors import ClusterError
from ..models.command import Command
from ..options import Options
from ..problem import Problem
from .isolation import Isolated, release
from .runner import InProcess, Runner
from .schedulers import Local, Remote, Scheduler
from .stopping import Stopper

CONNECT_TIMEOUT = 10


@contextmanager
def scheduler_for(problem: Problem, options: Options, stopper: Stopper) -> Iterator[Scheduler]:
    client = options.client
    if client is None and options.workers is None:
        client = _active_client()
    local = client is None and options.workers is None
    if local:
        with local_runner(problem, options.evaluation_timeout, options.threads) as here:
            yield Local(here, stopper)
        return

    runner = Isolated(problem, options.evaluation_timeout, options.threads)
    with ExitStack() as stack:
        if options.workers is not None:
            client = stack.enter_context(_local_cluster(options.workers))
        elif isinstance(client, str):
            client = stack.enter_context(_connected(client))
        scheduler = Remote(client, runner, stopper)
        stack.callback(_leave, scheduler, runner.token)
        yield scheduler


@contextmanager
def local_runner(problem: Problem, timeout: float | None, threads: int | None) -> Iterator[Runner]:
    """In this process, unless something may have to be ended or must start with other settings."""
    if timeout is None and threads is None and not isinstance(problem.objectives, Command):
        yield InProcess(problem)
        return
    runner = Isolated(problem, timeout, threads)
    try:
        yield runner
    finally:
        release(runner.token)


def _active_client() -> Any:
    if "distributed" in sys.modules:
        with suppress(ValueError):
            return sys.modules["distributed"].default_client()
    return None


def _leave(scheduler: Remote, token: str) -> None:
    # The cluster may be gone, and then so are the children.
    with suppress(Exception):
        scheduler.cancel()
        scheduler.client.run(release, token, on_error="ignore", callback_timeout=5)


def _connected(address: str) -> Any:
    from distributed import Client

    try:
        return Client(address, timeout=CONNECT_TIMEOUT, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ClusterError(
            f"No Dask scheduler answers at {address} ({error}). Check the address, and that "
            "`dask scheduler` is running there."
        ) from error


@contextmanager
def _local_cluster(workers: int) -> Iterator[Any]:
    from distributed import Client, LocalCluster

    with (
        _own_environment(),
        LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            silence_logs=logging.CRITICAL,
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        # Ctrl-C goes to the terminal's whole process group; only the driver should hear it.
        client.run(os.setpgrp)
        yield client


@contextmanager
def _own_environment() -> Iterator[None]:
    """Keep workers from running the user's script again, and their settings out of this process.

    They need nothing from the script, as the model reaches them by value.
    """
    main, environment = vars(sys.modules["__main__"]), dict(os.environ)
    hidden: dict[str, Any] = {name: main[name] for name in ("__file__", "__spec__") if name in main}
    main.update(dict.fromkeys(hidden))
    try:
        yield
    finally:
        main.update(hidden)
        for name in os.environ.keys() - environment.keys():
            del os.environ[name]
        os.environ.update(environment)
