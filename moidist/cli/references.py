"""Finding the code that a study file names: "model.py:name" or "package.module:name"."""

import importlib
import importlib.util
import os
import sys
from contextlib import suppress
from pathlib import Path
from types import ModuleType
from typing import Any

from moidist.errors import InputError, MoidistError, suggestion
from moidist.models.calling.call import explained


def resolve(reference: str, folder: Path) -> Any:
    """Return the object that a reference names, with files taken relative to `folder`."""
    source, _, name = (part.strip() for part in reference.rpartition(":"))
    if not source or not name:
        raise InputError(
            f'{reference!r} must have the form "model.py:name" or "package.module:name".'
        )
    try:
        found: Any = _module(source, folder)
    except MoidistError:
        raise
    except Exception as error:
        reason = explained(error)
        _, _, traceback = reason.partition("\n")
        raise InputError(f"importing {source} failed: {traceback or reason}") from None
    for attribute in name.split("."):
        if not hasattr(found, attribute):
            public = [member for member in dir(found) if not member.startswith("_")]
            raise InputError(f"{source} has no {attribute!r}. {suggestion(attribute, public)}")
        found = getattr(found, attribute)
    return found


def _module(source: str, folder: Path) -> ModuleType:
    """Import a module by its name, or by the path of its file."""
    if not source.endswith(".py"):
        _search_first(folder)
        return importlib.import_module(source)
    path = _beside_its_neighbours(folder / source.replace("\\", "/"))
    if not path.is_file():
        raise InputError(f"there is no file {path}. Paths are relative to the study file.")
    _search_first(path.parent)
    # Under its own name, for its neighbours to import, unless that would hide another module.
    name = path.stem.replace(".", "_")
    while _origin(name) not in (None, path.resolve()):
        name += "_"
    if name not in sys.modules:
        module = sys.modules[name] = ModuleType(name)
        module.__file__ = str(path)
        # From the source: cached bytecode can miss an edit made within the same second.
        exec(compile(path.read_bytes(), path, "exec"), vars(module))
    return sys.modules[name]


def _beside_its_neighbours(path: Path) -> Path:
    """Return the path of a model's file in the folder where the files around it can be found.

    A link is followed only if need be. Its target can differ from machine to machine, as in a
    mounted ConfigMap.
    """
    named = Path(os.path.abspath(path))
    real = path.resolve()
    with suppress(OSError):
        neighbours = (file for file in real.parent.iterdir() if file.name != "__pycache__")
        if all(named.with_name(file.name).samefile(file) for file in neighbours):
            return named.with_name(real.name)
    return real


def _origin(name: str) -> Path | None:
    """Return the file that `import name` would give, or None if that name is free."""
    if name in sys.modules:
        return Path(getattr(sys.modules[name], "__file__", None) or "built in").resolve()
    spec = importlib.util.find_spec(name)
    return Path(spec.origin).resolve() if spec and spec.origin else None


def _search_first(folder: Path) -> None:
    if str(folder) not in sys.path:
        sys.path.insert(0, str(folder))
