"""A Zarr group that is there whole or not at all.

Zarr reads a missing chunk as zeros and has no transactions. So a group is encoded in memory and
its `zarr.json`, the commit record, is written last, with a checksum of every other file.
"""

import hashlib
import json
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from itertools import count
from typing import Any

import numpy as np

from moidist.errors import MoidistWarning
from moidist.space.columns import Array, Columns

from .backend import ROOT, Backend

CHUNK_BYTES = 1 << 23  # 8 MB, so that a computed array needs little memory
CRC_BYTES = 4  # that end each chunk
ASIDE = "set-aside"  # the folder of what moidist no longer reads, and never removes


@dataclass
class Computed:
    """An array whose rows are made chunk by chunk, as they are encoded."""

    length: int
    rows: Callable[[slice], Array]

    def __len__(self) -> int:
        return self.length

    def __getitem__(self, rows: slice) -> Array:
        return self.rows(rows)


Arrays = dict[str, tuple[tuple[str, ...], Array | Computed]]  # name -> (dimensions, data)


class Damaged(Exception):
    """A group was committed, but is not what was written."""


def metadata(attributes: dict[str, Any]) -> bytes:
    """Return the `zarr.json` of a group with these attributes."""
    group = {"zarr_format": 3, "node_type": "group", "attributes": attributes}
    return json.dumps(group, allow_nan=False).encode()


def write(backend: Backend, path: str, record: Any, arrays: Arrays | None = None) -> None:
    """Write a group with any JSON as its `record`. Only one without arrays may be overwritten."""
    files = _encoded(arrays) if arrays else {}
    commit = {"record": record, "files": {key: _checksum(data) for key, data in files.items()}}
    files[ROOT] = metadata({"commit": commit, "checksum": _checksum(_canonical(commit))})
    backend.put({f"{path}/{key}": data for key, data in files.items()})


def make(backend: Backend, path: str) -> None:
    """Create a plain group, which only holds others, unless it exists."""
    if backend.get(f"{path}/{ROOT}") != metadata({}):
        backend.put({f"{path}/{ROOT}": metadata({})})


def replace(backend: Backend, parent: str, name: object, record: Any, arrays: Arrays) -> None:
    """Write the member `name` of a plain group, in place of any that is there."""
    make(backend, parent)
    if arrays:
        discard(backend, f"{parent}/{name}")
    write(backend, f"{parent}/{name}", record, arrays)


def discard(backend: Backend, path: str) -> None:
    """Remove a group that can be made again. One that is damaged is set aside instead."""
    set_aside_if_damaged(backend, path)
    backend.remove(path)


def set_aside_if_damaged(backend: Backend, path: str) -> None:
    """Check all of a group's files, and move it out of the way if any is not as written."""
    try:
        _verified_files(backend, path)
    except Damaged:
        set_aside(backend, path)


def set_aside(backend: Backend, path: str) -> None:
    """Move a group to where no reader looks, under a name that is not taken."""
    files = _files_below(backend, path)
    if files:
        taken = backend.children(ASIDE)
        names = (f"{path.replace('/', '-')}.{number}" for number in count(1))
        name = next(name for name in names if name not in taken)
        new_path = f"{ASIDE}/{name}"
        backend.put({new_path + key.removeprefix(path): data for key, data in files.items()})
    backend.remove(path)


def _files_below(backend: Backend, path: str) -> dict[str, bytes]:
    """Return the contents of every file at or below a path, by its key."""
    children = backend.children(path)
    if not children:
        data = backend.get(path)
        return {} if data is None else {path: data}
    files: dict[str, bytes] = {}
    for child in children:
        files |= _files_below(backend, f"{path}/{child}")
    return files


def numbered(backend: Backend, parent: str) -> list[int]:
    """Return the numbers of a group's members that are named by one, in order."""
    return sorted(int(name) for name in backend.children(parent) if name.isdigit())


def prefixed(prefix: str, columns: Columns | None) -> Arrays:
    """Return columns as a group's arrays, each named `prefix_column`; no arrays for None.

    They share only the dimension of their rows, as xarray wants one length for each name.
    """
    if columns is None:
        return {}
    arrays: Arrays = {}
    for name, column in columns.columns().items():
        own_axes = (f"{prefix}_{name}_axis{axis}" for axis in range(1, column.ndim))
        arrays[f"{prefix}_{name}"] = (f"{prefix}_row", *own_axes), column
    return arrays


def part(arrays: dict[str, Array], prefix: str) -> dict[str, Array]:
    """Return the columns that `prefixed` has named with this prefix, by their own names."""
    start = f"{prefix}_"
    names = [name for name in arrays if name.startswith(start)]
    return {name.removeprefix(start): arrays[name] for name in names}


def intact(
    backend: Backend, path: str, what: str, consequence: str
) -> tuple[Any, dict[str, Array]] | None:
    """Read a group as `read` does, but warn and return None if it is damaged.

    `what` names the group to the user, and `consequence` says what follows from its loss.
    """
    try:
        return read(backend, path)
    except Damaged as damage:
        preposition = "in" if " of " in what else "of"
        message = f"{what} {preposition} {backend.name} is damaged ({damage})."
        warnings.warn(f"{message} {consequence}", MoidistWarning, stacklevel=2)
        return None


def read_record(backend: Backend, path: str) -> Any:
    """Return a group's record alone, or None if it was never committed. Raises `Damaged`."""
    commit = _commit(backend, path)
    return None if commit is None else commit["record"]


def read(backend: Backend, path: str) -> tuple[Any, dict[str, Array]] | None:
    """Return a group's record and arrays, or None if it was never committed. Raises `Damaged`."""
    found = _verified_files(backend, path)
    if found is None:
        return None
    record, files = found
    names = [key.removesuffix(f"/{ROOT}") for key in files if key.endswith(ROOT)]
    return record, {name: _decoded(name, files) for name in names}


def _decoded(name: str, files: dict[str, bytes]) -> Array:
    """Decode one array of `_encoded`. Zarr would take 2 ms, and a study may hold thousands."""
    from numcodecs import Zstd

    description = json.loads(files[f"{name}/{ROOT}"])
    array = np.empty(description["shape"], description["data_type"])
    chunk_shape = description["chunk_grid"]["configuration"]["chunk_shape"]
    if not array.size:
        return array
    chunk_rows = chunk_shape[0]
    for number, first in enumerate(range(0, len(array), chunk_rows)):
        key = f"{name}/c.{number}" + ".0" * (array.ndim - 1)  # only the rows are divided
        compressed = files[key][:-CRC_BYTES]
        chunk = np.frombuffer(Zstd().decode(compressed), array.dtype).reshape(chunk_shape)
        array[first : first + chunk_rows] = chunk[: len(array) - first]  # the last one is padded
    return array


def _verified_files(backend: Backend, path: str) -> tuple[Any, dict[str, bytes]] | None:
    """Return a group's record and files, or None if it was never committed. Raises `Damaged`."""
    commit = _commit(backend, path)
    if commit is None:
        return None
    files = {}
    for key, checksum in commit["files"].items():
        data = backend.get(f"{path}/{key}")
        if data is None or _checksum(data) != checksum:
            if _commit(backend, path) is None:  # a writer is just removing it
                return None
            fault = "is missing" if data is None else "fails its checksum"
            raise Damaged(f"{key} {fault}")
        files[key] = data
    return commit["record"], files


def _commit(backend: Backend, path: str) -> dict[str, Any] | None:
    """Return a group's record and its files' checksums, or None if it has none. Raises `Damaged`."""
    data = backend.get(f"{path}/{ROOT}")
    if data is None:
        return None
    try:
        attributes = json.loads(data)["attributes"]
        if attributes["checksum"] == _checksum(_canonical(attributes["commit"])):
            return dict(attributes["commit"])
    except (ValueError, LookupError, TypeError):
        pass
    raise Damaged("its commit record is unreadable")


def _encoded(arrays: Arrays) -> dict[str, bytes]:
    """Return the files that Zarr makes of the arrays, by their keys within the group."""
    import zarr
    from zarr.codecs import Crc32cCodec, ZstdCodec

    files: dict[str, Any] = {}
    memory = zarr.storage.MemoryStore(files)
    for name, (dimensions, data) in arrays.items():
        row = data[:1]
        rows_that_fit = CHUNK_BYTES // max(row.nbytes, 1)
        chunk_rows = max(min(len(data), rows_that_fit), 1)
        array = zarr.create_array(
            memory,
            name=name,
            shape=(len(data), *row.shape[1:]),
            dtype=row.dtype,
            chunks=tuple(max(length, 1) for length in (chunk_rows, *row.shape[1:])),
            dimension_names=dimensions,
            chunk_key_encoding={"name": "default", "separator": "."},
            compressors=[ZstdCodec(level=1), Crc32cCodec()],
            config={"write_empty_chunks": True},
        )
        if row.size:
            for first in range(0, len(data), chunk_rows):
                array[first : first + chunk_rows] = data[first : first + chunk_rows]
    return {key: buffer.to_bytes() for key, buffer in files.items() if key != ROOT}


def _canonical(commit: Any) -> bytes:
    """Return JSON data as bytes that do not depend on the order of its keys."""
    return json.dumps(commit, sort_keys=True).encode()


def _checksum(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:32]
