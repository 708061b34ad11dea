"""From a `Cluster`'s settings to a connected Dask client."""

import copy
import json
import logging
import os
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import mkdtemp
from typing import Any

import dask
from distributed import Client, LocalCluster, Security

from moidist.errors import ClusterError, InputError, optional_module

from .directives import job_options
from .jobs import job_class
from .scaling import IDLE_LOCAL, IDLE_QUEUE, QueueScaler, Scaler
from .settings import QUEUES, Cluster

CONNECT_TIMEOUT = 10  # seconds
# Dask's default binds every interface, and whoever reaches a dashboard can read the logs.
DASHBOARD = "127.0.0.1:0"
# Dask gives a worker up for good if it is down 15 s after a death, though its nanny is restarting it.
KEEP_LOST_WORKERS = {"distributed.deploy.lost-worker-timeout": "1000 days"}
# Dask would sample a busy thread's stack 100 times a second, though it only waits for the model.
NO_PROFILER = {"distributed.worker.profile.enabled": False}
# Removes a folder once its input ends, and so also if the driver is killed. A job that is just
# ending may write into it meanwhile.
SWEEPER = 'trap "" HUP INT TERM; read _; rm -rf "$0" || { sleep 1; rm -rf "$0"; }'
# Ctrl-C goes to all processes of the terminal, but only the driver should hear it.
IGNORE_CTRL_C = "import os\nos.setpgrp()"
if sys.platform == "win32":
    IGNORE_CTRL_C = "import win32api\nwin32api.SetConsoleCtrlHandler(None, True)"


@contextmanager
def client_for(settings: Cluster) -> Iterator[tuple[Any, Scaler | None]]:
    """A client of the cluster, and the scaler of one that is started here and changes its size."""
    if settings.address or settings.scheduler_file:
        with _connected(settings) as client:
            yield client, None
        return
    start = _queue_cluster if settings.queue else _local_cluster
    with (
        _own_environment(),
        start(settings) as (cluster, scaler),
        Client(cluster, set_as_default=False) as client,
    ):
        yield client, scaler


@contextmanager
def _local_cluster(settings: Cluster) -> Iterator[tuple[Any, Scaler | None]]:
    """Start worker processes on this machine. There is a scaler only with `max_workers`."""
    configuration = NO_PROFILER if settings.max_workers else NO_PROFILER | KEEP_LOST_WORKERS
    with dask.config.set(configuration), _local(settings) as cluster:
        scaler = None
        if settings.max_workers:
            scaler = cluster.adapt(Scaler, wait_count=IDLE_LOCAL, **_size_limits(settings))
        yield cluster, scaler


@contextmanager
def _queue_cluster(settings: Cluster) -> Iterator[tuple[Any, Scaler | None]]:
    """Start a scheduler here, and a scaler that submits its workers as jobs to the queue."""
    os.environ.setdefault("DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED", "False")  # as NO_PROFILER
    with _shared_folder(settings) as folder, job_queue(settings, folder) as cluster:
        # Also a fixed number of workers needs the scaler, which replaces those that retire.
        yield cluster, cluster.adapt(QueueScaler, wait_count=IDLE_QUEUE, **_size_limits(settings))


def _size_limits(settings: Cluster) -> dict[str, int]:
    least = settings.workers or 0
    return {"minimum": least, "maximum": settings.max_workers or least}


def job_queue(settings: Cluster, folder: Path) -> Any:
    """dask-jobqueue's cluster: a scheduler, and the recipe for jobs that share `folder` with it."""
    queue = settings.queue or ""
    cluster_class = getattr(optional_module("dask_jobqueue"), QUEUES[queue])
    security = _security(settings, every_role=True)
    if security is None:
        optional_module("cryptography")
    scheduler_options = {"dashboard_address": DASHBOARD}
    if settings.host:
        scheduler_options["host"] = settings.host
    try:
        options = job_options(settings)
        options["worker_extra_args"][:0] = ["--dashboard-address", DASHBOARD]
        options["scheduler_options"] = scheduler_options | options.get("scheduler_options", {})
        # Other users share the network, so without certificates, make some for this run.
        security = options.get("security", security or True)
        if security:
            options["security"] = _in_files(security, folder)
        return cluster_class(job_cls=job_class(queue, folder), **options)
    except (TypeError, ValueError) as error:
        raise InputError(f"dask-jobqueue does not accept these settings: {error}") from None


def _in_files(security: Any, folder: Path) -> Any:
    """The security, with the workers' certificates as files in `folder`.

    dask-jobqueue would leave their key in the current folder until it is collected.
    """
    security = Security.temporary() if security is True else copy.copy(security)
    for name in ("tls_ca_file", "tls_worker_cert", "tls_worker_key"):
        path_or_text = getattr(security, name) or ""
        if "\n" in path_or_text:
            file = folder / name
            file.touch(0o600)
            file.write_text(path_or_text)
            setattr(security, name, str(file))
    return security


@contextmanager
def _shared_folder(settings: Cluster) -> Iterator[Path]:
    """A private folder for the jobs' logs and keys, which does not outlast the driver."""
    parent = os.path.expandvars(settings.options.get("shared_temp_directory", "."))
    parent = os.path.abspath(os.path.expanduser(parent))
    try:
        folder = mkdtemp(prefix=".moidist-jobs-", dir=parent)
    except OSError as error:
        raise InputError(
            f"Cannot write to {parent} ({error.strerror}), where the jobs leave their logs. Run in "
            "another folder that the nodes share, or name one as shared_temp_directory in options."
        ) from None
    sweeper = subprocess.Popen(
        ["/bin/sh", "-c", SWEEPER, folder], stdin=subprocess.PIPE, start_new_session=True
    )
    try:
        yield Path(folder)
    finally:
        sweeper.communicate(b"\n")


def _local(settings: Cluster) -> Any:
    """Dask's cluster of local processes on loopback, each running one evaluation at a time."""
    security = _security(settings, every_role=True)
    return LocalCluster(
        n_workers=settings.workers or 0,
        threads_per_worker=1,
        memory_limit=settings.memory or 0,
        resources=dict(settings.resources) or None,
        host="127.0.0.1",
        dashboard_address=DASHBOARD,
        silence_logs=logging.CRITICAL,
        security=security,
        preload=[IGNORE_CTRL_C],
    )


def _connected(settings: Cluster) -> Any:
    """A client of the running scheduler that the settings name, with TLS if they ask for it."""
    address = settings.address or _address_in(Path(settings.scheduler_file or ""))
    security = _security(settings)
    if security is not None and "://" not in address:
        address = f"tls://{address}"
    if address.startswith("tls://") and security is None:
        raise InputError(
            f"{address} takes only clients with a certificate. Give tls_ca, tls_cert and tls_key "
            "under [cluster], or in Dask's configuration."
        )
    try:
        return Client(address, timeout=CONNECT_TIMEOUT, set_as_default=False, security=security)
    except (OSError, ValueError, RuntimeError) as error:
        reason = " ".join(str(cause) for cause in (error, error.__cause__) if cause)
        raise ClusterError(
            f"No Dask scheduler answers at {address} ({reason}). Check the address, that "
            "`dask scheduler` is running there, and that both sides trust the same certificates "
            "or use none."
        ) from error


def _address_in(file: Path) -> str:
    """The address in a scheduler's file. One that is just starting gets time to write it."""
    deadline = time.monotonic() + CONNECT_TIMEOUT
    while True:
        try:
            return str(json.loads(file.read_bytes())["address"])
        except (OSError, ValueError, LookupError):
            if time.monotonic() > deadline:
                raise ClusterError(
                    f"No scheduler has written {file}. Start `dask scheduler --scheduler-file` "
                    "with that path."
                ) from None
            time.sleep(0.2)


def _security(settings: Cluster, every_role: bool = False) -> Any:
    """The client's certificates, or None. With `every_role`, the cluster uses the same ones."""
    if settings.tls_ca is None:
        configured: Any = Security()
        return configured if configured.tls_client_cert else None
    files = {"tls_ca_file": os.fspath(settings.tls_ca)}
    for role in ("client", "scheduler", "worker") if every_role else ("client",):
        for part, path in (("cert", settings.tls_cert), ("key", settings.tls_key)):
            if path:
                files[f"tls_{role}_{part}"] = os.fspath(path)
    return Security(require_encryption=True, **files)


@contextmanager
def _own_environment() -> Iterator[None]:
    """Keep workers from running the user's script again, and their settings out of this process.

    They need nothing from the script, as the model reaches them by value.
    """
    environment = dict(os.environ)
    main = vars(sys.modules["__main__"])
    hidden: dict[str, Any] = {name: main[name] for name in ("__file__", "__spec__") if name in main}
    main.update(dict.fromkeys(hidden))
    try:
        yield
    finally:
        main.update(hidden)
        for name in os.environ.keys() - environment.keys():
            del os.environ[name]
        os.environ.update(environment)
