"""Bytes under keys, with the two things that Zarr's own stores lack: durability and a lock."""

from typing import Protocol

from moidist.errors import BusyStoreError

ROOT = "zarr.json"  # the metadata of a group; written last, it commits the group
LOCK = ".lock"


class Backend(Protocol):
    """The place where a store's files lie. A key is a path from its root, with slashes."""

    name: str  # fit to be shown: no credentials

    def get(self, key: str) -> bytes | None:
        """Return the contents of a file, or None if there is no such file."""

    def put(self, files: dict[str, bytes]) -> None:
        """Write files durably. The last one appears atomically, and only after all the others."""

    def children(self, prefix: str) -> list[str]:
        """Return the sorted names of the files and groups directly in a group; none if it is absent."""

    def remove(self, prefix: str) -> None:
        """Delete a group, its commit record first."""

    def create(self, root: bytes) -> None:
        """Write the root's metadata, which needs no lock. Another process may be writing the same."""

    def lock(self) -> None:
        """Become the store's only writer. Raises `BusyStoreError` if there is one already."""

    def unlock(self) -> None:
        """Stop being the store's writer."""

    def is_locked(self) -> bool:
        """Tell whether the store has a writer, without writing anything."""


def in_use(name: str) -> BusyStoreError:
    """Return the error for a store whose lock another run holds."""
    return BusyStoreError(
        f"Another run is writing to {name} and holds its lock. Wait for it, stop it, or choose "
        "another store."
    )
