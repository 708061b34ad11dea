"""Reading the user's code and objects without running them. Comments and layout do not count."""

import ast
import dis
import re
import sys
from bisect import bisect_left
from collections.abc import Iterator
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path
from types import CodeType, MemberDescriptorType, ModuleType
from typing import Any

from .shipping import is_users, is_users_file

# Packages whose objects belong to a process, a session or chance, and so differ in every run.
TRANSIENT = re.compile(
    r"_?(logging|loguru|threading|thread|multiprocessing|concurrent|subprocess|socket|ssl|io|os|"
    r"asyncio|queue|tempfile|random|numpy\.random|weakref|weakrefset|uuid|ctypes|cffi|abc|typing|"
    r"contextvars|sqlite3|unittest|pytest|distributed|dask|mpi4py|psutil|tqdm|rich|matplotlib|"
    r"IPython|ipykernel|requests|urllib3|httpx)\b"
)
TRANSIENT_KINDS = ("generator", "frame", "code", "traceback", "Generator", "PyCapsule")


def is_own(thing: Any) -> bool:
    """Whether a function or class is the user's, rather than an installed package's."""
    module = sys.modules.get(thing.__module__)
    return module is None or is_users(module)


def is_own_module(thing: Any) -> bool:
    return issubclass(type(thing), ModuleType) and is_users(thing)


def is_transient(thing: Any) -> bool:
    """Whether an object is part of the process, as a logger or a lock is, and not of a model."""
    kind = type(thing)
    return bool(TRANSIENT.match(str(kind.__module__))) or kind.__name__ in TRANSIENT_KINDS


def instance_dict(thing: Any) -> dict[Any, Any]:
    """An object's `__dict__`, or an empty one. Its `__getattr__` is not asked."""
    with suppress(Exception):
        found = object.__getattribute__(thing, "__dict__")
        if isinstance(found, dict):
            return found
    return {}


def slots(thing: Any) -> Iterator[tuple[MemberDescriptorType, Any]]:
    """The descriptor and the value of each of an object's `__slots__` that is filled."""
    for kind in type.__getattribute__(type(thing), "__mro__"):
        members = type.__getattribute__(kind, "__dict__")
        if "__slots__" not in members:
            continue
        for member in members.values():
            if type(member) is MemberDescriptorType:
                with suppress(AttributeError):
                    yield member, member.__get__(thing)


def stored_attributes(thing: Any) -> dict[str, Any]:
    """What an object holds in its slots and its `__dict__`, read without running its code."""
    found = {slot.__name__: value for slot, value in slots(thing)}
    return found | {str(key): value for key, value in instance_dict(thing).items()}


def bytecode(code: CodeType) -> bytes:
    """The instructions, with their operands spelt out so that a docstring shifts nothing."""
    instructions: list[dis.Instruction] = []
    for instruction in dis.get_instructions(code):
        if instruction.opname == "STORE_NAME" and instruction.argval == "__firstlineno__":
            instructions.pop()  # from Python 3.13 on, a class's body loads its own line number
        elif instruction.opname not in ("NOP", "EXTENDED_ARG"):
            instructions.append(instruction)
    offsets = [instruction.offset for instruction in instructions]
    spelt = []
    for instruction in instructions:
        operand = instruction.argval
        if isinstance(operand, CodeType):
            operand = bytecode(operand)
        elif isinstance(operand, frozenset):
            operand = sorted(map(repr, operand))
        elif instruction.opcode in dis.hasjrel:
            operand = bisect_left(offsets, operand)
        spelt.append(f"{instruction.opname} {operand!r}")
    return "\n".join(spelt).encode()


def names(code: CodeType) -> set[str]:
    """The names of the globals and attributes that the code uses."""
    return {name for part in _nested(code) for name in part.co_names}


def texts(code: CodeType) -> Iterator[str]:
    """The strings that are written in the code."""
    for part in _nested(code):
        for constant in part.co_consts:
            listed = constant if isinstance(constant, tuple) else [constant]
            yield from (text for text in listed if isinstance(text, str))


def imports(code: CodeType) -> Iterator[str]:
    """The modules that the code imports when it runs, and names that may be their submodules."""
    module = ""
    for part in _nested(code):
        for instruction in dis.get_instructions(part):
            if instruction.opname == "IMPORT_NAME":
                module = instruction.argval
                yield module
            elif instruction.opname == "IMPORT_FROM":
                yield f"{module}.{instruction.argval}"


def source_of(module: str) -> tuple[bytes, CodeType] | None:
    """A module of the user's own, found without importing it: its syntax tree, and its code."""
    with suppress(ImportError, ValueError, OSError, SyntaxError):
        for file in _possible_files(module):
            if is_users_file(str(file)) and file.is_file():
                tree = ast.parse(file.read_bytes())
                code = compile(tree, file, "exec")
                return ast.dump(_without_docstrings(tree)).encode(), code
    return None


def _possible_files(module: str) -> Iterator[Path]:
    """Where a module's source may be. Asking `find_spec` for a submodule would import its package."""
    top, *submodules = module.split(".")
    spec = find_spec(top)
    if spec is None:
        return
    if submodules:
        for folder in spec.submodule_search_locations or ():
            path = Path(folder, *submodules)
            yield path.with_suffix(".py")
            yield path / "__init__.py"
    elif spec.origin:
        yield Path(spec.origin)


def _without_docstrings(tree: ast.Module) -> ast.Module:
    """Remove the docstrings from a syntax tree, in place, and return the tree."""
    for node in ast.walk(tree):
        if not isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef):
            continue
        if ast.get_docstring(node) is not None:
            del node.body[0]
    return tree


def _nested(code: CodeType) -> Iterator[CodeType]:
    """Yield the code, and that of every function, lambda and class defined within it."""
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)
