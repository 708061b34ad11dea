"""A store in S3 or a compatible service. A run that holds its lease waits out an outage."""

import logging
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from moidist.support.wording import duration

from .backend import LOCK, ROOT
from .lease import Lease
from .s3 import AT_ONCE, Connection, Unreachable

log = logging.getLogger("moidist")

LONGEST_OUTAGE = 3_600.0  # seconds; evaluations that are not yet written live only in this process
PAUSE = 2.0  # seconds between two tries
T = TypeVar("T")


class Bucket:
    """The `Backend` for an `s3://` URL. Each try of a write first makes sure of the lease."""

    def __init__(self, url: str) -> None:
        self._connection = Connection(url)
        self.name = self._connection.name
        self._lease = Lease(self._connection)

    def get(self, key: str) -> bytes | None:
        found = self._patiently(lambda: self._connection.get(key))
        return found.data if found else None

    def put(self, files: dict[str, bytes]) -> None:
        """Upload files by their keys. The last one, the commit record, goes after all the others."""

        def upload(key: str) -> None:
            self._connection.put(key, files[key], guard=self._lease.require)

        *others, last = files
        self._patiently(lambda: _for_each(upload, others))
        self._patiently(lambda: upload(last))

    def children(self, prefix: str) -> list[str]:
        keys = self._patiently(lambda: self._connection.keys(prefix, recursive=False))
        names = {key.rstrip("/").rpartition("/")[2] for key in keys}
        return sorted(names - {LOCK, ""})

    def remove(self, prefix: str) -> None:
        """Delete a group. Its commit record goes first, so that no half of it is ever read."""

        def delete(key: str) -> None:
            self._connection.delete(key, guard=self._lease.require)

        keys = self._patiently(lambda: self._connection.keys(prefix, recursive=True))
        commit_record = f"{prefix}/{ROOT}"
        if commit_record in keys:
            self._patiently(lambda: delete(commit_record))
            keys.remove(commit_record)
        self._patiently(lambda: _for_each(delete, keys))

    def create(self, root: bytes) -> None:
        self._patiently(lambda: self._connection.put(ROOT, root))

    def lock(self) -> None:
        self._lease.acquire()

    def unlock(self) -> None:
        self._lease.release()

    def is_locked(self) -> bool:
        return self._lease.is_held()

    def _patiently(self, request: Callable[[], T]) -> T:
        """Repeat a request until an outage is over.

        Without the lease there is nothing to lose, and a wrong address should show at once.
        """
        down_since = None
        while True:
            try:
                answer = request()
                break
            except Unreachable as error:
                if not self._lease.is_ours:
                    raise
                if down_since is None:
                    down_since = time.monotonic()
                    _announce_outage(error)
                if time.monotonic() - down_since > LONGEST_OUTAGE:
                    raise
            time.sleep(PAUSE)
        if down_since is not None:
            log.warning(f"{self.name} answers again; going on.")
        return answer


def _announce_outage(error: Unreachable) -> None:
    log.warning(
        f"{str(error).splitlines()[0]}\nWaiting up to {duration(LONGEST_OUTAGE)} for it. "
        "Nothing is lost meanwhile, unless this process is killed."
    )


def _for_each(request: Callable[[str], None], keys: list[str]) -> None:
    with ThreadPoolExecutor(AT_ONCE) as pool:
        list(pool.map(request, keys))
