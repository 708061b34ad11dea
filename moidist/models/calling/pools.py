"""Letting an isolated model use `multiprocessing` and process pools.

Those send a function as its module and name. The user's functions and classes came here by value,
so no module holds them. Each is sent as its index among the definitions that arrived instead. A
forked process has that list already, and a spawned one is given the packed model as it starts.
"""

import sys
from multiprocessing import reduction, spawn
from typing import Any

from moidist.models.shipping import unpack

_standard_preparation_data = spawn.get_preparation_data
_definitions: list[Any] = []  # the functions and classes that came by value with the model
_index_by_id: dict[int, int] = {}


def load(import_path: list[str], packed_model: bytes) -> Any:
    """Unpack and return a model, and let the processes that it starts use its functions too.

    The folders in `import_path` are put before this process's own `sys.path`.
    """
    sys.path[:] = dict.fromkeys([*import_path, *sys.path])
    model, definitions = unpack(packed_model)
    _definitions[:] = definitions
    _index_by_id.clear()
    _index_by_id.update({id(definition): i for i, definition in enumerate(_definitions)})

    def preparation_data(name: str) -> dict[str, Any]:
        """Return what a spawned process unpickles as it starts, with the model added."""
        return _standard_preparation_data(name) | {"moidist": _Loader(import_path, packed_model)}

    spawn.get_preparation_data = preparation_data
    reduction.ForkingPickler.reducer_override = _reduce_to_index  # type: ignore[method-assign]
    return model


class _Loader:
    """An object that calls `load` in the process that unpickles it."""

    def __init__(self, import_path: list[str], packed_model: bytes) -> None:
        self._arguments = (import_path, packed_model)

    def __reduce__(self) -> tuple[Any, ...]:
        return load, self._arguments


def _reduce_to_index(pickler: Any, thing: Any) -> Any:
    """Pickle one of the model's functions or classes as its index, and all else in the usual way."""
    if id(thing) not in _index_by_id:
        return NotImplemented
    return _definition_at, (_index_by_id[id(thing)],)


def _definition_at(index: int) -> Any:
    """Return the function or class of the model that was pickled as this index."""
    return _definitions[index]
