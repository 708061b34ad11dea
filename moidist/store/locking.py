"""The lock of a store in a file system: `flock` on its file `.lock`, which a holder's death frees.

The lock is on a file of its own, since on SMB an exclusive lock keeps readers out. A reader sees
whether it is held by trying a shared lock, and so needs no right to write.
"""

import fcntl
import os
import time
from contextlib import suppress
from pathlib import Path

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
        if self._descriptor in _open_descriptors:
            with suppress(OSError):
                self._path.unlink()
        self._close()

    def is_held(self) -> bool:
        """Tell whether any writer has the lock."""
        try:
            with open(self._path) as file:
                return not _try_lock(file.fileno(), fcntl.LOCK_SH)
        except FileNotFoundError:
            return False

    def _try_once(self) -> bool:
        """Open the file and lock it. That counts only if its last holder has not just removed it."""
        self._descriptor = os.open(self._path, os.O_RDWR | os.O_CREAT, 0o666)
        _open_descriptors.add(self._descriptor)
        if not _try_lock(self._descriptor, fcntl.LOCK_EX):
            return False
        try:
            return os.path.samestat(os.fstat(self._descriptor), self._path.stat())
        except FileNotFoundError:
            return False

    def _close(self) -> None:
        if self._descriptor is not None and self._descriptor in _open_descriptors:
            _open_descriptors.remove(self._descriptor)
            with suppress(OSError):  # closing would leave it to a child that C code has forked
                fcntl.flock(self._descriptor, fcntl.LOCK_UN)
            os.close(self._descriptor)
        self._descriptor = None


def _try_lock(descriptor: int, mode: int) -> bool:
    """Lock an open file without waiting, and return whether that has succeeded."""
    try:
        fcntl.flock(descriptor, mode | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):  # SMB gives the latter
        return False
    except OSError as error:
        raise StoreError(
            f"This file system cannot lock files ({error.strerror}), so two runs could ruin the "
            "store. Put it on one that can; Lustre needs the mount option `flock`."
        ) from error
    return True


def _forget_locks() -> None:
    """Close the locks in a process that the model forks, lest they outlive the writer."""
    while _open_descriptors:
        os.close(_open_descriptors.pop())


os.register_at_fork(after_in_child=_forget_locks)
