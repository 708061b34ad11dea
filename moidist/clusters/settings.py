"""Where a study runs, as plain settings: the `[cluster]` table of a study file."""

import os
import re
import sys
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from moidist.errors import InputError, suggestion
from moidist.support.arguments import whole

QUEUES = {
    "slurm": "SLURMCluster",
    "pbs": "PBSCluster",
    "lsf": "LSFCluster",
    "sge": "SGECluster",
}
PATHS = ("scheduler_file", "tls_ca", "tls_cert", "tls_key")


@dataclass(frozen=True, kw_only=True)
class Cluster:
    """Pass it to `solve` as `client`. Without `address`, `scheduler_file` or `queue`, it is local.

    Args:
        address: of a running Dask scheduler.
        scheduler_file: or the file that one wrote.
        queue: or a job queue to start workers through, one per job: "slurm", "pbs", "lsf", "sge".
        workers: how many to start, here or in the queue.
        max_workers: scale between `workers` and this with the evaluations waiting.
        cores: for each started worker, and so for each evaluation.
        memory: for each started worker, such as "8 GB".
        walltime: of each job, as "HH:MM:SS". Workers retire before it and are replaced.
        host: the address that a queue's scheduler listens on; by default this machine's.
        options: further arguments for dask-jobqueue's cluster, such as `account`.
        resources: what each evaluation needs of Dask's worker resources, such as {"GPU": 1}.
        tls_ca: the authority's file for mutual TLS; by default Dask's own configuration applies.
        tls_cert: this side's certificate.
        tls_key: its key, unless the certificate's file holds that.

    Raises:
        InputError: if settings contradict one another. Nothing is started before `solve`.

    Examples:
        >>> here = moidist.Cluster(max_workers=4)
        >>> queue = moidist.Cluster(queue="slurm", max_workers=32, memory="8 GB", walltime="12:00:00")
    """

    address: str | None = None
    scheduler_file: str | os.PathLike[str] | None = None
    queue: str | None = None
    workers: int | None = None
    max_workers: int | None = None
    cores: int | None = None
    memory: str | None = None
    walltime: str | None = None
    host: str | None = None
    options: Mapping[str, Any] = field(default_factory=dict)
    resources: Mapping[str, float] = field(default_factory=dict)
    tls_ca: str | os.PathLike[str] | None = None
    tls_cert: str | os.PathLike[str] | None = None
    tls_key: str | os.PathLike[str] | None = None

    def __post_init__(self) -> None:
        self._check_types()
        self._check_place()
        self._check_queue()
        self._check_tls()

    def _given(self, *names: str) -> list[str]:
        """The names, among these, of the settings that the user has given."""
        return [name for name in names if getattr(self, name) is not None]

    def _check_types(self) -> None:
        """Refuse a setting that is not the number, text or table that it must be."""
        for name in self._given("workers", "max_workers", "cores"):
            whole(name, getattr(self, name), least=0 if name == "workers" else 1)
        for name in self._given("address", "queue", "memory", "walltime", "host", *PATHS):
            if not isinstance(getattr(self, name), str | os.PathLike):
                raise InputError(f"{name} must be text in quotes, not {getattr(self, name)!r}.")
        if not isinstance(self.options, Mapping):
            raise InputError(
                f'options must be a table, such as {{account = "a"}}, not {self.options!r}.'
            )
        amounts = self.resources.values() if isinstance(self.resources, Mapping) else [None]
        if not all(isinstance(amount, int | float) and amount > 0 for amount in amounts):
            raise InputError(
                f"resources must be a table such as {{GPU = 1}}, not {self.resources!r}."
            )

    def _check_place(self) -> None:
        """Require one place to run in, and numbers of workers only where moidist starts them."""
        places = self._given("address", "scheduler_file", "queue")
        if len(places) > 1:
            raise InputError(f"A cluster is in one place: give {' or '.join(places)}, not both.")
        if self.address or self.scheduler_file:
            misplaced = self._given("workers", "max_workers", "cores", "memory")
            if misplaced:
                raise InputError(
                    f"{misplaced[0]} is for workers that moidist starts, not with {places[0]}."
                )
        elif self.max_workers is not None and self.max_workers < (self.workers or 0):
            raise InputError("max_workers must be at least workers.")
        elif not (self.workers or self.max_workers):
            raise InputError("A cluster needs workers or max_workers, or a scheduler's address.")

    def _check_queue(self) -> None:
        """Require a known queue with memory and a wall time, or else no setting of a queue's."""
        if self.queue is None:
            misplaced = self._given("walltime", "host")
            if self.options:
                misplaced.append("options")
            if misplaced:
                raise InputError(
                    f'{misplaced[0]} is for a job queue. Add queue = "slurm", or remove it.'
                )
        elif sys.platform == "win32":
            raise InputError(
                "A job queue cannot be driven from Windows. Run moidist on the cluster's login node, "
                "or start a Dask scheduler there and give its address."
            )
        elif self.queue not in QUEUES:
            raise InputError(f"Unknown queue {self.queue!r}. {suggestion(self.queue, QUEUES)}")
        elif not (self.memory and seconds_in(self.walltime)):
            raise InputError('A job queue needs memory = "8 GB" and walltime = "HH:MM:SS".')

    def _check_tls(self) -> None:
        """Require that TLS files, if there are any, are complete and can be read."""
        files = self._given("tls_ca", "tls_cert", "tls_key")
        if files and not (self.tls_ca and self.tls_cert):
            raise InputError(
                "Mutual TLS needs tls_ca, tls_cert and, unless that holds it, tls_key."
            )
        for name in files:
            if not os.access(getattr(self, name), os.R_OK):
                raise InputError(f"{name}: cannot read {getattr(self, name)}. Check the path.")


def seconds_in(walltime: str | None) -> int:
    """The seconds in a wall time "[days-]hours:minutes:seconds", and 0 for anything else."""
    found = re.fullmatch(r"(?:(\d+)-)?(\d+):(\d\d):(\d\d)", walltime or "")
    if found is None:
        return 0
    days, hours, minutes, seconds = map(int, found.groups("0"))
    return ((24 * days + hours) * 60 + minutes) * 60 + seconds
