"""A store in a local or shared file system."""

import errno
import os
import shutil
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

from moidist.errors import RefusedStoreError, StoreError

from .backend import LOCK, ROOT, in_use
from .locking import FolderLock

# Where a file is written before it is moved into place. Beside its target, Zarr would warn of it
# after a kill.
DRAFTS = ".drafts"
# Windows refuses to replace or remove a file while a reader or a virus scanner has it open.
SHARING_PATIENCE = 10.0 if sys.platform == "win32" else 0.0  # seconds
SHARING_PAUSE = 0.02  # seconds
T = TypeVar("T")


class Folder:
    """The `Backend` for a path. A new file or folder is durable once the one that lists it is synced."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.name = str(path)
        self._lock = FolderLock(path)
        self._drafting = threading.Lock()  # a process has one draft, which its threads share
        if path.exists() and not path.is_dir():
            raise RefusedStoreError(f"{path} is a file, not a moidist store. Choose another path.")

    def get(self, key: str) -> bytes | None:
        try:
            file = self.path / key
            return None if file.is_dir() else _patiently(file.read_bytes)
        except (FileNotFoundError, NotADirectoryError):
            return None
        except OSError as error:
            raise StoreError(f"Cannot read {self.path / key}: {error.strerror}.") from error

    def put(self, files: dict[str, bytes]) -> None:
        draft = self.path / DRAFTS / str(os.getpid())
        with self._drafting:
            try:
                self._write_then_commit(files, draft)
            except OSError as error:
                shutil.rmtree(draft.parent, ignore_errors=True)
                raise self._unwritable(error) from error

    def _write_then_commit(self, files: dict[str, bytes], draft: Path) -> None:
        """Write all files but the last in place. Once they are durable, rename that one into place."""
        *others, last = files
        for key in others:
            _write(self.path / key, files[key])
        _write(draft, files[last])
        target = self.path / last
        target.parent.mkdir(parents=True, exist_ok=True)
        folders: set[Path] = set()
        for key in files:
            folders.update(Path(key).parents)
        for folder in folders:
            _sync(self.path / folder)
        _patiently(lambda: draft.replace(target))
        _patiently(draft.parent.rmdir)
        _sync(target.parent)

    def children(self, prefix: str) -> list[str]:
        folder = self.path / prefix
        return sorted(set(os.listdir(folder)) - {DRAFTS, LOCK}) if folder.is_dir() else []

    def remove(self, prefix: str) -> None:
        try:
            group = self.path / prefix
            _patiently(lambda: (group / ROOT).unlink(missing_ok=True))
            if group.exists():
                _patiently(lambda: shutil.rmtree(group))
        except OSError as error:
            raise self._unwritable(error) from error

    def create(self, root: bytes) -> None:
        """Make the folder with its `root` record, and sync both so that they survive a power cut."""
        try:
            new_parents = [folder for folder in self.path.parents if not folder.exists()]
            self.path.mkdir(parents=True, exist_ok=True)
            # It is not emptied first, as others may be reading it. The roots of all formats are of
            # one length.
            descriptor = os.open(self.path / ROOT, os.O_WRONLY | os.O_CREAT, 0o666)
            with open(descriptor, "wb") as file:
                file.write(root)
                file.flush()
                os.fsync(file.fileno())
            _sync(self.path)
            for folder in (self.path, *new_parents):
                with suppress(PermissionError):  # one may write to a folder without listing it
                    _sync(folder.parent)
        except OSError as error:
            raise self._unwritable(error) from error

    def lock(self) -> None:
        try:
            if not self._lock.acquire():
                raise in_use(self.name)
        except OSError as error:
            raise self._unwritable(error) from error
        shutil.rmtree(self.path / DRAFTS, ignore_errors=True)  # of writers that were killed

    def unlock(self) -> None:
        self._lock.release()

    def is_locked(self) -> bool:
        return self._lock.is_held()

    def _unwritable(self, error: OSError) -> StoreError:
        is_full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        remedy = "The disk is full: free some space" if is_full else "Check the path and its rights"
        return StoreError(
            f"Cannot write to {self.name}: {error.strerror}. {remedy}, then run again. "
            "What the store already holds is intact."
        )


def _patiently(action: Callable[[], T]) -> T:
    """Do something to a file, and try again while another program's use of it is in the way."""
    deadline = time.monotonic() + SHARING_PATIENCE
    while True:
        try:
            return action()
        except PermissionError:
            if time.monotonic() >= deadline:
                raise
            time.sleep(SHARING_PAUSE)


def _write(path: Path, data: bytes) -> None:
    """Write a file, and wait until its contents are on the disk."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with open(path, "wb") as file:
        file.write(data)
        file.flush()
        os.fsync(file.fileno())


def _sync(folder: Path) -> None:
    """Wait until a folder's list of names is on the disk."""
    if sys.platform == "win32":  # which opens no folder; NTFS keeps a journal of the names
        return
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
