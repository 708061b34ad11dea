"""A store in a local or shared file system."""

import errno
import os
import shutil
import threading
from contextlib import suppress
from pathlib import Path

from moidist.errors import RefusedStoreError, StoreError

from .backend import LOCK, ROOT, in_use
from .locking import FolderLock


class Folder:
    def __init__(self, path: Path) -> None:
        self.path, self.name = path, str(path)
        self._lock, self._one_draft = FolderLock(path), threading.Lock()
        if path.exists() and not path.is_dir():
            raise RefusedStoreError(f"{path} is a file, not a moidist store. Choose another path.")

    def get(self, key: str) -> bytes | None:
        try:
            return (self.path / key).read_bytes()
        except (FileNotFoundError, NotADirectoryError, IsADirectoryError):
            return None
        except OSError as error:
            raise StoreError(f"Cannot read {self.path / key}: {error.strerror}.") from error

    def put(self, files: dict[str, bytes]) -> None:
        with self._one_draft:
            self._put(files)

    def _put(self, files: dict[str, bytes]) -> None:
        *body, last = files
        # Not beside its target, where Zarr would warn of a stray file after a kill.
        draft = self.path / ".drafts" / str(os.getpid())
        try:
            for key in body:
                _write(self.path / key, files[key])
            _write(draft, files[last])
            (self.path / last).parent.mkdir(parents=True, exist_ok=True)
            # A new file or folder is durable only once the folder that lists it is synced.
            for folder in {folder for key in files for folder in Path(key).parents}:
                _sync(self.path / folder)
            draft.replace(self.path / last)
            draft.parent.rmdir()
            _sync((self.path / last).parent)
        except OSError as error:
            shutil.rmtree(draft.parent, ignore_errors=True)
            raise self._unwritable(error) from error

    def children(self, prefix: str) -> list[str]:
        folder = self.path / prefix
        return sorted(set(os.listdir(folder)) - {".drafts", LOCK}) if folder.is_dir() else []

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
            new = [folder for folder in self.path.parents if not folder.exists()]
            self.path.mkdir(parents=True, exist_ok=True)
            with open(os.open(self.path / ROOT, os.O_WRONLY | os.O_CREAT, 0o666), "wb") as file:
                file.write(root)
                file.flush()
                os.fsync(file.fileno())
            _sync(self.path)
            for folder in (self.path, *new):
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
        shutil.rmtree(self.path / ".drafts", ignore_errors=True)

    def unlock(self) -> None:
        self._lock.release()

    def is_locked(self) -> bool:
        return self._lock.is_held()

    def _unwritable(self, error: OSError) -> StoreError:
        full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        remedy = "The disk is full: free some space" if full else "Check the path and its rights"
        return StoreError(
            f"Cannot write to {self.name}: {error.strerror}. {remedy}, then run again. "
            "What the store already holds is intact."
        )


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
