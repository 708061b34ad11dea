"""A store in a local or shared file system."""

import errno
import fcntl
import os
import shutil
import time
from pathlib import Path

from moidist.errors import RefusedStoreError, StoreError

from .backend import ROOT, in_use


class Folder:
    def __init__(self, path: Path) -> None:
        self.path, self.name = path, str(path)
        self._lock: int | None = None
        if path.exists() and not path.is_dir():
            raise RefusedStoreError(f"{path} is a file, not a moidist store. Choose another path.")

    def get(self, key: str) -> bytes | None:
        try:
            return (self.path / key).read_bytes()
        except (FileNotFoundError, NotADirectoryError):
            return None
        except OSError as error:
            raise StoreError(f"Cannot read {self.path / key}: {error.strerror}.") from error

    def put(self, files: dict[str, bytes]) -> None:
        *body, last = files
        # Not beside its target, where Zarr would warn of a stray file after a kill.
        draft = self.path / ".drafts" / str(os.getpid())
        try:
            for key in body:
                _write(self.path / key, files[key])
            _write(draft, files[last])
            (self.path / last).parent.mkdir(parents=True, exist_ok=True)
            draft.replace(self.path / last)
            draft.parent.rmdir()
            _sync((self.path / last).parent)
        except OSError as error:
            shutil.rmtree(draft.parent, ignore_errors=True)
            raise self._unwritable(error) from error

    def children(self, prefix: str) -> list[str]:
        folder = self.path / prefix
        return sorted(set(os.listdir(folder)) - {".drafts"}) if folder.is_dir() else []

    def remove(self, prefix: str) -> None:
        try:
            (self.path / prefix / ROOT).unlink(missing_ok=True)
            if (self.path / prefix).exists():
                shutil.rmtree(self.path / prefix)
        except OSError as error:
            raise self._unwritable(error) from error

    def create(self, root: bytes) -> None:
        # In place, so that rivals lock the same file. They write the same bytes.
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            with open(os.open(self.path / ROOT, os.O_WRONLY | os.O_CREAT, 0o666), "wb") as file:
                file.write(root)
                file.flush()
                os.fsync(file.fileno())
        except OSError as error:
            raise self._unwritable(error) from error

    def lock(self) -> None:
        """The system frees the lock when its holder dies, however that happens."""
        try:
            descriptor = os.open(self.path / ROOT, os.O_RDWR)
        except OSError as error:
            raise self._unwritable(error) from error
        # A reader that asks `is_locked` holds it for an instant.
        for _ in range(10):
            if _took(descriptor, fcntl.LOCK_EX):
                self._lock = descriptor
                shutil.rmtree(self.path / ".drafts", ignore_errors=True)
                return
            time.sleep(0.05)
        os.close(descriptor)
        raise in_use(self.name)

    def unlock(self) -> None:
        if self._lock is not None:
            fcntl.flock(self._lock, fcntl.LOCK_UN)
            os.close(self._lock)
            self._lock = None

    def is_locked(self) -> bool:
        with open(self.path / ROOT) as file:
            return not _took(file.fileno(), fcntl.LOCK_SH)

    def _unwritable(self, error: OSError) -> StoreError:
        full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        remedy = "The disk is full: free some space" if full else "Check the path and its rights"
        return StoreError(
            f"Cannot write to {self.name}: {error.strerror}. {remedy}, then run again. "
            "What the store already holds is intact."
        )


def _took(descriptor: int, mode: int) -> bool:
    try:
        fcntl.flock(descriptor, mode | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    except OSError as error:
        raise StoreError(
            f"This file system cannot lock files ({error.strerror}), so two runs could ruin the "
            "store. Put it on one that can; Lustre needs the mount option `flock`."
        ) from error
    return True


def _write(path: Path, data: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with open(path, "wb") as file:
        file.write(data)
        file.flush()
        os.fsync(file.fileno())


def _sync(folder: Path) -> None:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
