"""Who is on the cluster: how many slots there are, and whether everyone can run this study."""

import asyncio
import concurrent.futures
import logging
import sys
import time
from collections.abc import Callable, Mapping
from typing import Any

from moidist import __version__
from moidist.errors import ClusterError

log = logging.getLogger("moidist")

COUNT_EVERY = 1.0  # seconds
ANSWER_TIME = 2.0  # seconds that the driver waits for new workers to say what they run
PYTHON = "{}.{}".format(*sys.version_info)


def worker_label(name: object, address: str) -> str:
    return address if name == address else f"{name} at {address}"


class WorkerPool:
    """The cluster's workers. Each is checked for its versions when it is first seen.

    The model travels as bytecode, and tasks as calls into moidist, so both must match the driver's.
    """

    def __init__(self, client: Any, resources: Mapping[str, float]) -> None:
        self._client = client
        self._resources = resources
        self._slots = 0
        self._counted_at: float | None = None
        self._is_waiting = False
        self._checks: dict[str, concurrent.futures.Future[None]] = {}  # by the worker's address

    def slots(self) -> int:
        """How many evaluations the present workers can run at once."""
        if self._counted_at is None:
            self._check_scheduler()
        elif time.monotonic() - self._counted_at <= COUNT_EVERY:
            return self._slots
        workers = self._client.sync(self._client.scheduler.identity, n_workers=-1)["workers"]
        self._check_workers(workers)
        self._slots = sum(map(self._slots_of, workers.values()))
        self._counted_at = time.monotonic()
        self._announce(len(workers))
        return self._slots

    def _slots_of(self, worker: dict[str, Any]) -> int:
        """How many evaluations a worker can run at once, by its threads and its resources."""
        slots = worker["nthreads"]
        for name, need in self._resources.items():
            slots = min(slots, worker["resources"].get(name, 0) // need)
        return int(slots)

    def _announce(self, worker_count: int) -> None:
        """Tell the user when the run begins to wait for workers, and when it goes on."""
        was_waiting = self._is_waiting
        self._is_waiting = self._slots == 0
        if self._is_waiting and not was_waiting:
            lack = "the cluster has none"
            if worker_count:
                lack = f"none of {worker_count} has the resources {dict(self._resources)}"
            log.warning(f"Waiting for workers: {lack}. Nothing is lost meanwhile.")
        elif was_waiting and not self._is_waiting:
            log.warning("Workers have joined; going on.")

    def _check_scheduler(self) -> None:
        """Raise unless the scheduler, which unpickles tasks too, has the driver's versions."""
        client = self._client
        who = f"The scheduler at {client.scheduler.address}"
        _require_same_python(who, client.sync(client.scheduler.versions))
        _require_same_moidist(who, client.run_on_scheduler(_version_reader()))

    def _check_workers(self, workers: dict[str, Any]) -> None:
        """Start a check of each new worker, and raise what any check has found."""
        loop = self._client.loop.asyncio_loop
        new_checks = {}
        for address in workers.keys() - self._checks.keys():
            who = f"The worker {worker_label(workers[address].get('name', address), address)}"
            checking = self._check_worker(address, who)
            new_checks[address] = asyncio.run_coroutine_threadsafe(checking, loop)
        # Dask takes half a minute to give up on one that has just died, so that is not awaited.
        concurrent.futures.wait(new_checks.values(), timeout=ANSWER_TIME)
        checks = self._checks | new_checks
        self._checks = {address: checks[address] for address in workers}
        for check in self._checks.values():
            if check.done() and isinstance(check.exception(), ClusterError):
                check.result()

    async def _check_worker(self, address: str, who: str) -> None:
        """Raise if a worker has other versions. One that has died gives no answer, and passes."""
        client = self._client
        recipient = {"workers": [address], "on_error": "ignore"}
        # This is the question of `Client.get_versions`, which would wait for every worker.
        answers = await client.scheduler.broadcast(msg={"op": "versions"}, **recipient)
        for versions in answers.values():
            _require_same_python(who, versions)
        answers = await client.run(_version_reader(), asynchronous=True, **recipient)
        for version in answers.values():
            _require_same_moidist(who, version)


def _version_reader() -> Callable[[], str | None]:
    """A function that gives moidist's version. As a local one, it runs where moidist is missing."""

    def moidist_version() -> str | None:
        try:
            import moidist
        except ImportError:
            return None
        return getattr(moidist, "__version__", None)

    return moidist_version


def _require_same_python(who: str, versions: dict[str, Any]) -> None:
    """Raise unless the process `who` runs the driver's minor version of Python.

    `versions` is Dask's report of that process.
    """
    python = "{}.{}".format(*versions["packages"]["python"].split("."))
    if python != PYTHON:
        raise ClusterError(
            f"{who} runs Python {python}, but this is {PYTHON}. Use the same on both."
        )


def _require_same_moidist(who: str, version: str | None) -> None:
    if version != __version__:
        has = f"moidist {version}" if version else "no moidist"
        raise ClusterError(f"{who} has {has}. Install moidist {__version__} there, and restart it.")
