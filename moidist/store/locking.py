"""The lock of a store in a file system: a lock on its file `.lock`, which a holder's death frees.

The lock is on a file of its own, since on SMB an exclusive lock keeps readers out. A reader sees
whether it is held by trying a shared lock, and so needs no right to write.
"""

import os
import sys
import time
from contextlib import suppress
from pathlib import Path

import portalocker

from moidist.errors import StoreError

from .backend import LOCK

# A reader that asks `is_held` has the lock for an instant, so a writer tries several times.
TRIES = 10
PAUSE = 0.05  # seconds

_open_descriptors: set[int] = set()  # of all locks in this process


class FolderLock:
    """The right to write to one store."""

    def __init__(self, folder: Path) -> None:
        self._path = folder / LOCK
        self._descriptor: int | None = None

    def acquire(self) -> bool:
        """Take the lock, and return False if another writer has it."""
        for _ in range(TRIES):
            is_taken = False
            try:
                is_taken = self._try_once()
            finally:
                if not is_taken:
                    self._close()
            if is_taken:
                return True
            time.sleep(PAUSE)
        return False

    def release(self) -> None:
        """Free the lock and remove its file, as Zarr warns of files that are not its own."""
        is_ours = self._descriptor in _open_descriptors
        if sys.platform == "win32":  # which removes no open file, and so not the next writer's
            self._close()
        if is_ours:
            with suppress(OSError):
                self._path.unlink()
        self._close()

    def is_held(self) -> bool:
        """Tell whether any writer has the lock."""
        try:
            with open(self._path, "rb") as file:
                return not _try_lock(file.fileno(), portalocker.LOCK_SH)
        except FileNotFoundError:
            return False

    def _try_once(self) -> bool:
        """Open the file and lock it. That counts only if its last holder has not just removed it."""
        self._descriptor = os.open(self._path, os.O_RDWR | os.O_CREAT, 0o666)
        _open_descriptors.add(self._descriptor)
        if not _try_lock(self._descriptor, portalocker.LOCK_EX):
            return False
        try:
            return os.path.samestat(os.fstat(self._descriptor), self._path.stat())
        except FileNotFoundError:
            return False

    def _close(self) -> None:
        if self._descriptor is not None and self._descriptor in _open_descriptors:
            _open_descriptors.remove(self._descriptor)
            # Closing would leave it to a child that C code has forked.
            with suppress(portalocker.LockException):
                portalocker.unlock(self._descriptor)
            os.close(self._descriptor)
        self._descriptor = None


def _try_lock(descriptor: int, mode: portalocker.LockFlags) -> bool:
    """Lock an open file without waiting, and return whether that has succeeded."""
    try:
        portalocker.lock(descriptor, mode | portalocker.LOCK_NB)
    except portalocker.AlreadyLocked:
        return False
    except portalocker.LockException as error:
        raise StoreError(
            f"This file system cannot lock files ({error.strerror}), so two runs could ruin the "
            "store. Put it on one that can; Lustre needs the mount option `flock`."
        ) from error
    return True


def _forget_locks() -> None:
    """Close the locks in a process that the model forks, lest they outlive the writer."""
    while _open_descriptors:
        os.close(_open_descriptors.pop())


if sys.platform != "win32":
    os.register_at_fork(after_in_child=_forget_locks)
