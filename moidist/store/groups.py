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

CHUNK_BYTES = 1 << 23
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
    group = {"zarr_format": 3, "node_type": "group", "attributes": attributes}
    return json.dumps(group, allow_nan=False).encode()


def write(backend: Backend, path: str, record: Any, arrays: Arrays | None = None) -> None:
    """`record` is any JSON. A group without arrays may be overwritten, atomically."""
    files = _encoded(arrays) if arrays else {}
    commit = {"record": record, "files": {key: _checksum(data) for key, data in files.items()}}
    files[ROOT] = metadata({"commit": commit, "checksum": _checksum(_canonical(commit))})
    backend.put({f"{path}/{key}": data for key, data in files.items()})


def make(backend: Backend, path: str) -> None:
    """A plain group, which only holds others."""
    if backend.get(f"{path}/{ROOT}") != metadata({}):
        backend.put({f"{path}/{ROOT}": metadata({})})


def replace(backend: Backend, parent: str, name: object, record: Any, arrays: Arrays) -> None:
    """`write` one of a plain group's members, which may be there already."""
    make(backend, parent)
    if arrays:
        discard(backend, f"{parent}/{name}")
    write(backend, f"{parent}/{name}", record, arrays)


def discard(backend: Backend, path: str) -> None:
    """Remove a group that can be made again. One that is damaged is set aside instead."""
    set_aside_if_damaged(backend, path)
    backend.remove(path)


def set_aside_if_damaged(backend: Backend, path: str) -> None:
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
        backend.put(
            {f"{ASIDE}/{name}{key.removeprefix(path)}": data for key, data in files.items()}
        )
    backend.remove(path)


def _files_below(backend: Backend, path: str) -> dict[str, bytes]:
    children = backend.children(path)
    if not children:
        data = backend.get(path)
        return {} if data is None else {path: data}
    files: dict[str, bytes] = {}
    for child in children:
        files |= _files_below(backend, f"{path}/{child}")
    return files


def numbered(backend: Backend, parent: str) -> list[int]:
    return sorted(int(name) for name in backend.children(parent) if name.isdigit())


def prefixed(prefix: str, columns: Columns | None) -> Arrays:
    """Name some columns for a group. They share only their rows, as xarray wants one length for a name."""
    arrays: Arrays = {}
    for name, column in ({} if columns is None else columns.columns()).items():
        own_axes = (f"{prefix}_{name}_axis{axis}" for axis in range(1, column.ndim))
        arrays[f"{prefix}_{name}"] = (f"{prefix}_row", *own_axes), column
    return arrays


def part(arrays: dict[str, Array], prefix: str) -> dict[str, Array]:
    """The inverse of `prefixed`."""
    start = f"{prefix}_"
    return {name.removeprefix(start): a for name, a in arrays.items() if name.startswith(start)}


def intact(
    backend: Backend, path: str, what: str, consequence: str
) -> tuple[Any, dict[str, Array]] | None:
    """`read`, with a warning and None if it is damaged."""
    try:
        return read(backend, path)
    except Damaged as damage:
        message = f"{what} {'in' if ' of ' in what else 'of'} {backend.name} is damaged ({damage})."
        warnings.warn(f"{message} {consequence}", MoidistWarning, stacklevel=2)
        return None


def read_record(backend: Backend, path: str) -> Any:
    """None if the group was never committed."""
    commit = _commit(backend, path)
    return commit and commit["record"]


def read(backend: Backend, path: str) -> tuple[Any, dict[str, Array]] | None:
    found = _verified_files(backend, path)
    if found is None:
        return None
    record, files = found
    names = [key.removesuffix(f"/{ROOT}") for key in files if key.endswith(ROOT)]
    return record, {name: _decoded(name, files) for name in names}


def _decoded(name: str, files: dict[str, bytes]) -> Array:
    """The inverse of `_encoded`. Zarr takes 2 ms for an array, and a study may hold thousands."""
    from numcodecs import Zstd

    description = json.loads(files[f"{name}/{ROOT}"])
    array = np.empty(description["shape"], description["data_type"])
    chunk_shape = description["chunk_grid"]["configuration"]["chunk_shape"]
    rows = chunk_shape[0]
    for number, first in enumerate(range(0, len(array) if array.size else 0, rows)):
        compressed = files[f"{name}/c.{number}" + ".0" * (array.ndim - 1)][:-CRC_BYTES]
        chunk = np.frombuffer(Zstd().decode(compressed), array.dtype).reshape(chunk_shape)
        array[first : first + rows] = chunk[: len(array) - first]
    return array


def _verified_files(backend: Backend, path: str) -> tuple[Any, dict[str, bytes]] | None:
    """The record and the files of a group; None if it was never committed."""
    commit = _commit(backend, path)
    if commit is None:
        return None
    files = {}
    for key, checksum in commit["files"].items():
        data = backend.get(f"{path}/{key}")
        if data is None or _checksum(data) != checksum:
            if _commit(backend, path) is None:  # a writer is just removing it
                return None
            raise Damaged(f"{key} {'is missing' if data is None else 'fails its checksum'}")
        files[key] = data
    return commit["record"], files


def _commit(backend: Backend, path: str) -> dict[str, Any] | None:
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
    import zarr
    from zarr.codecs import Crc32cCodec, ZstdCodec

    files: dict[str, Any] = {}
    memory = zarr.storage.MemoryStore(files)
    for name, (dimensions, data) in arrays.items():
        row = data[:1]
        rows = max(min(len(data), CHUNK_BYTES // max(row.nbytes, 1)), 1)
        array = zarr.create_array(
            memory,
            name=name,
            shape=(len(data), *row.shape[1:]),
            dtype=row.dtype,
            chunks=tuple(max(length, 1) for length in (rows, *row.shape[1:])),
            dimension_names=dimensions,
            chunk_key_encoding={"name": "default", "separator": "."},
            compressors=[ZstdCodec(level=1), Crc32cCodec()],
            config={"write_empty_chunks": True},
        )
        for first in range(0, len(data) if row.size else 0, rows):
            array[first : first + rows] = data[first : first + rows]
    return {key: buffer.to_bytes() for key, buffer in files.items() if key != ROOT}


def _canonical(commit: Any) -> bytes:
    return json.dumps(commit, sort_keys=True).encode()


def _checksum(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:32]
