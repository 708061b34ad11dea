"""Noticing that a model was edited, without calling it.

The fingerprint follows the user's functions to the helpers, constants and attributes that they
use, and hashes each by name. Comments, layout and installed packages do not count. Neither does
whatever changes while the model runs, such as a counter or a cache. Files that the model opens,
and modules that it imports only when called, are not seen. A class with a method `_fingerprint_`
says for itself what its parts are.

Stores hold fingerprints, so the names and hashes of parts belong to the store's format.
"""

import dis
import hashlib
import re
import sys
from bisect import bisect_left
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, partial
from types import CodeType, FunctionType, MethodType, ModuleType, SimpleNamespace
from typing import Any, Self

import numpy as np

from moidist.models.shipping import is_users

DEEPEST = 12
LONGEST = 200  # members of one container that are followed


@dataclass
class Fingerprint:
    python: str
    parts: dict[str, str]

    @classmethod
    def of(cls, functions: Mapping[str, Any]) -> Self:
        walk = _Walk()
        for name, function in functions.items():
            walk.note(f"{name} (its kind)", type(function).__name__.encode())
            walk.visit(name, function, 0)
        return cls(sys.implementation.cache_tag, walk.parts)

    def without_state(self, later: "Fingerprint") -> "Fingerprint":
        """Leave out what has changed since, in the same process: that is state, not the model."""
        changed = {name for name, digest in self.parts.items() if later.parts.get(name) != digest}
        # A list that has grown is a log. A dict that has may well hold settings too.
        containers = tuple(f"{name}[{digit}" for name in changed for digit in range(10))
        kept = [name for name in self.parts if name not in changed]
        return Fingerprint(
            self.python,
            {name: self.parts[name] for name in kept if not name.startswith(containers)},
        )

    def edits(self, stored: "Fingerprint") -> list[str]:
        """The parts that differ. Bytecode is comparable only within one version of Python."""
        return [
            name.removesuffix("()")
            for name, digest in stored.parts.items()
            if self.parts.get(name, digest) != digest
            and (self.python == stored.python or not name.endswith("()"))
        ]


class _Walk:
    def __init__(self) -> None:
        self.parts: dict[str, str] = {}
        self._seen: dict[int, Any] = {}

    def visit(self, name: str, thing: Any, depth: int) -> None:
        if (data := _data(thing)) is not None:
            self.note(name, data)
        elif depth < DEEPEST and id(thing) not in self._seen:
            self._seen[id(thing)] = thing
            for suffix, part in self._members(name, thing):
                self.visit(name + suffix, part, depth + 1)

    def note(self, name: str, data: bytes) -> None:
        self.parts[name] = hashlib.sha256(data).hexdigest()[:16]

    def _members(self, name: str, thing: Any) -> Iterator[tuple[str, Any]]:
        if hasattr(type(thing), "_fingerprint_"):
            yield from ((f".{key}", part) for key, part in thing._fingerprint_().items())
        elif isinstance(thing, FunctionType):
            yield from self._function(name, thing)
        elif isinstance(thing, MethodType):
            yield from (("", thing.__func__), (".self", thing.__self__))
        elif isinstance(thing, staticmethod | classmethod | property | cached_property):
            inner = next(name for name in ("__func__", "fget", "func") if hasattr(thing, name))
            yield "", getattr(thing, inner)
        elif isinstance(thing, partial):
            yield from (("", thing.func), (".args", thing.args), (".keywords", thing.keywords))
        elif isinstance(thing, list | tuple | dict):
            self.note(name, str(len(thing)).encode())
            items = list(thing.items() if isinstance(thing, dict) else enumerate(thing))
            yield from ((f"[{k!r}]", v) for k, v in items[:LONGEST] if isinstance(k, str | int))
        elif isinstance(thing, type):
            for owner in filter(_is_own, thing.__mro__):
                public = ((k, v) for k, v in vars(owner).items() if callable(v) or k[0] != "_")
                yield from ((f".{key}", member) for key, member in public)
        elif _is_own(type(thing)) or isinstance(thing, SimpleNamespace):
            yield ".class", type(thing)
            yield from ((f".{k}", getattr(thing, k, None)) for k in getattr(thing, "__slots__", ()))
            yield from ((f".{k}", v) for k, v in list(getattr(thing, "__dict__", {}).items()))
        elif "__wrapped__" in getattr(thing, "__dict__", {}):
            yield "", thing.__wrapped__

    def _function(self, name: str, function: FunctionType) -> Iterator[tuple[str, Any]]:
        code = function.__code__
        for variable, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            with suppress(ValueError):  # an empty cell
                yield f".{variable}", cell.cell_contents
        if not _is_own(function):
            self.note(f"{name}()", function.__qualname__.encode())
            return
        self.note(f"{name}()", _bytecode(code))
        yield ".defaults", (function.__defaults__, function.__kwdefaults__)
        used = sorted(_names(code))
        for variable in filter(function.__globals__.__contains__, used):
            value = function.__globals__[variable]
            if not isinstance(value, ModuleType):
                yield f".{variable}", value
            elif is_users(value):
                yield from ((f".{variable}.{a}", vars(value)[a]) for a in used if a in vars(value))


def _is_own(thing: Any) -> bool:
    module = sys.modules.get(thing.__module__)
    return module is None or is_users(module)


def _data(thing: Any) -> bytes | None:
    if isinstance(thing, str) and re.match(r"(~|\.\.?)?/|\w+://", thing):
        return b"a path"  # paths change when a study moves to another machine
    if thing is None or isinstance(thing, bool | int | float | complex | str | bytes):
        return repr(thing.item() if isinstance(thing, np.generic) else thing).encode()
    if isinstance(thing, np.ndarray | np.generic) and thing.dtype.kind in "biufc":
        # Single precision: a computed array may differ in its last bits from machine to machine.
        with np.errstate(over="ignore"):
            return (np.asarray(thing.real, np.float32) + 0).tobytes()
    return None


def _bytecode(code: CodeType) -> bytes:
    """The instructions, with their operands spelt out so that a docstring shifts nothing."""
    instructions = [
        i for i in dis.get_instructions(code) if i.opname not in ("NOP", "EXTENDED_ARG")
    ]
    offsets, spelt = [instruction.offset for instruction in instructions], []
    for instruction in instructions:
        operand = instruction.argval
        if isinstance(operand, CodeType):
            operand = _bytecode(operand)
        elif isinstance(operand, frozenset):
            operand = sorted(map(repr, operand))
        elif instruction.opcode in dis.hasjrel:
            operand = bisect_left(offsets, operand)
        spelt.append(f"{instruction.opname} {operand!r}")
    return "\n".join(spelt).encode()


def _names(code: CodeType) -> set[str]:
    nested = (_names(constant) for constant in code.co_consts if isinstance(constant, CodeType))
    return {name for name in code.co_names if not name.startswith("__")}.union(*nested)
