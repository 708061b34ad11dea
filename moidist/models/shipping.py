"""Packing the user's code so that it runs where it cannot be imported."""

import pickle
import site
import sys
import sysconfig
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle

from moidist.errors import InputError

_LIBRARIES = tuple(
    {
        *(sysconfig.get_path(name) for name in ("stdlib", "platstdlib", "purelib", "platlib")),
        *site.getsitepackages(),
        site.getusersitepackages(),
        str(Path(__file__).parent.parent) + "/",
    }
)


@dataclass
class Packed:
    """Something of the user's on its way back, which only the driver opens."""

    data: bytes


def opened(thing: Any) -> Any:
    return pickle.loads(thing.data) if isinstance(thing, Packed) else thing


def is_users(module: ModuleType | None) -> bool:
    """Whether this is Python code of the user's own, rather than an installed package."""
    attributes = getattr(module, "__dict__", {})
    if attributes.get("__name__") == "__main__":
        return True
    file = attributes.get("__file__")
    if not isinstance(file, str) or not file.endswith(".py"):
        return False
    return not file.startswith(_LIBRARIES) and "-packages/" not in file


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
        return cloudpickle.dumps(thing)
    except Exception as error:
        raise InputError(
            f"The model cannot be sent to another process ({error}). Build what cannot be "
            "pickled where it is needed: pass moidist.Factory(build) as the objectives."
        ) from error
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)
