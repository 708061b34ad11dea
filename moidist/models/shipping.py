"""Packing the user's code so that it runs where it cannot be imported."""

import functools
import io
import os
import pickle
import site
import sys
import sysconfig
from dataclasses import dataclass
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any

import cloudpickle

from moidist.errors import InputError

_LIBRARY_FOLDERS = {
    *(sysconfig.get_path(name) for name in ("stdlib", "platstdlib", "purelib", "platlib")),
    # On Windows these include the environment's own folder, which users' projects may share.
    *(folder for folder in site.getsitepackages() if folder != sys.prefix),
    site.getusersitepackages(),
    str(Path(__file__).parent.parent),
}
_LIBRARIES = tuple(os.path.normcase(folder + os.sep) for folder in _LIBRARY_FOLDERS)
_CACHED = type(functools.cache(abs))


@dataclass
class Packed:
    """A pickled object of the user's on its way back from a worker. Only the driver opens it."""

    data: bytes


def opened(thing: Any) -> Any:
    """The object in a `Packed`. Anything else is returned as it is."""
    return unpack(thing.data)[0] if isinstance(thing, Packed) else thing


def is_users(module: ModuleType | None) -> bool:
    """Whether this is Python code of the user's own, rather than an installed package."""
    attributes = getattr(module, "__dict__", None) or {}
    return attributes.get("__name__") == "__main__" or is_users_file(attributes.get("__file__"))


def is_users_file(file: Any) -> bool:
    if not isinstance(file, str) or not file.endswith(".py"):
        return False
    file = os.path.normcase(file)
    return not file.startswith(_LIBRARIES) and f"-packages{os.sep}" not in file


def pack(thing: Any) -> bytes:
    """Pickle with the user's modules by value. As bytes, it passes the scheduler unopened."""
    already = cloudpickle.list_registry_pickle_by_value()
    modules = [
        module
        for name, module in list(sys.modules.items())
        if is_users(module) and name == module.__name__ and name not in already
    ]
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        with io.BytesIO() as file:
            pickler = _Pickler(file)
            # The list fills while the thing before it is written.
            pickler.dump((thing, pickler.definitions))
            return file.getvalue()
    except Exception as error:
        raise InputError(
            f"The model cannot be sent to another process ({error}). Build what cannot be "
            "pickled where it is needed: pass moidist.Factory(build) as the objectives."
        ) from error
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)


def unpack(data: bytes) -> tuple[Any, list[Any]]:
    """The thing, and the user's functions and classes that came with it."""
    thing, definitions = pickle.loads(data)
    return thing, definitions


class CachePickler(cloudpickle.Pickler):
    """A pickler that also takes the cached functions of `functools`, which arrive empty."""

    def reducer_override(self, thing: Any) -> Any:
        if isinstance(thing, functools.cached_property):
            return functools.cached_property, (thing.func,), {"attrname": thing.attrname}
        if isinstance(thing, _CACHED) and not _is_installed(thing):
            return _cached, (thing.__wrapped__, thing.cache_parameters())
        return super().reducer_override(thing)


class _Pickler(CachePickler):
    """A pickler that lists the functions and classes which it sends by value."""

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.definitions: list[Any] = []

    def reducer_override(self, thing: Any) -> Any:
        reduced = super().reducer_override(thing)
        if reduced is not NotImplemented and isinstance(thing, (FunctionType, type, _CACHED)):
            self.definitions.append(thing)
        return reduced


def _is_installed(function: Any) -> bool:
    """Whether another process can import this function by its name from an installed package."""
    found: Any = sys.modules.get(getattr(function, "__module__", None) or "")
    if is_users(found):
        return False
    for name in getattr(function, "__qualname__", "").split("."):
        found = getattr(found, name, None)
    return found is function


def _cached(function: Any, parameters: dict[str, Any]) -> Any:
    return functools.lru_cache(**parameters)(function)
