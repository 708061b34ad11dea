"""From a function to everything that it can reach, with a name and a hash for each part.

A part's name is the way to it, such as `objectives.settings['load']`. Data that is too deep or too
long to name part by part is *folded*: an inner walk hashes it, and it counts as one part.
"""

import hashlib
import os
import re
from argparse import Namespace
from collections import ChainMap
from collections.abc import Container, Iterator, Set
from contextlib import suppress
from dataclasses import dataclass, field
from enum import Enum
from functools import cached_property, partial
from types import (
    BuiltinMethodType,
    CodeType,
    FunctionType,
    MethodType,
    ModuleType,
    SimpleNamespace,
)
from typing import Any

from moidist.errors import MoidistError
from moidist.models import code
from moidist.models.programs.command import Verbatim
from moidist.models.pymoo import holds_only_cache

from . import holders
from .files import NamedFiles

CODE = "()"  # ends the name of a part that is code
# Beyond these, data is folded into one part, so that a store's description stays small.
DEEPEST = 12
LONGEST = 200  # members of one container
LIBRARY_STEP = 3  # what a step into an installed package's object adds to the depth
# And beyond these it is left out, so that a walk ends within seconds.
MOST_FOLDS = 8  # within one another
MOST_VISITS = 300_000  # in one fold
NUMBERS = (int, float, bool, complex)
PYTHONS_OWN = ("builtins", "functools", "types", "collections", "abc")
# From Python 3.14 on, these compute annotations. They reach a class's line number and docstring.
ANNOTATORS = ("__annotate__", "__annotate_func__")

Members = Iterator[tuple[str, Any]]  # each with what it adds to its holder's name


@dataclass
class _Catalogue:
    """A module or parsed arguments. They also hold what is not the model's, such as `--levels`."""

    name: str
    holder: Any
    depth: int
    visited: set[str] = field(default_factory=set)


class Walk:
    """Collects parts. A class with a method `_fingerprint_` says for itself what its parts are."""

    def __init__(self, wanted: Container[str] | None, outer: "Walk | None" = None) -> None:
        self._parts: dict[str, str] = {}
        self._wanted = wanted
        # By id, the name under which an object was first met. It is held, so that its id stays.
        self._seen: ChainMap[int, tuple[str, Any]] = (
            outer._seen.new_child() if outer else ChainMap()
        )
        self._folds: int = outer._folds + 1 if outer else 0
        # One count, which a fold shares with the folds within it.
        self._visits: list[int] = outer._visits if outer and outer._folds else [0]
        self._files = NamedFiles()
        self._mentioned: set[str] = set()  # the names and strings in the code so far
        self._catalogues: list[_Catalogue] = []

    def note(self, name: str, data: bytes) -> None:
        self._parts[name] = hashlib.sha256(data).hexdigest()[:16]

    def visit(self, name: str, thing: Any, depth: int) -> None:
        """Note an object, and all that it holds."""
        self._visits[0] += 1
        if self._folds and self._visits[0] > MOST_VISITS:
            return
        try:
            self._visit_by_kind(name, thing, depth)
        except MoidistError:
            raise
        except (Exception, SystemExit):  # even `isinstance` runs an object's own code
            self._visit_without_asking(name, thing, depth)

    def finished(self) -> dict[str, str]:
        """All parts, with those that depend on what the code has mentioned."""
        while entries := list(self._entries_in_use()):
            for entry in entries:
                self.visit(*entry)
        for name, data in self._files.parts():
            self.note(name, data)
        return self._parts

    def _visit_by_kind(self, name: str, thing: Any, depth: int) -> None:
        """Hash a plain value, fold what lies too deep, and visit the members of anything else."""
        if isinstance(thing, os.PathLike) and not code.is_own(type(thing)):
            thing = os.fsdecode(thing)
        data = holders.plain(thing)
        if data is not None:
            self._note_value(name, thing, data)
        elif depth >= DEEPEST:
            self._fold(name, [thing])
        elif code.is_transient(thing):
            self.note(name, b"transient")
        elif self._note_identity(name, thing):
            step = LIBRARY_STEP if _is_foreign(thing) else 1
            for suffix, member in self._members(name, thing, depth):
                # A fold is one hash, which must stay as stores hold it.
                if suffix == ".cache" and not self._folds and holds_only_cache(thing):
                    continue
                self.visit(name + suffix, member, depth + step)

    def _visit_without_asking(self, name: str, thing: Any, depth: int) -> None:
        """Note what an object stores, where it raises when it is asked."""
        self.note(name, b"raises when asked")
        first_name, _ = self._seen.setdefault(id(thing), (name, thing))
        if first_name != name or depth >= DEEPEST:
            return
        self.visit(f"{name}.class", type(thing), depth + 1)
        for key, member in code.stored_attributes(thing).items():
            self.visit(f"{name}.{key}", member, depth + 1)

    def _note_value(self, name: str, thing: Any, data: bytes) -> None:
        """Note a plain value by its bytes `data`. A string may also name a file of the model's."""
        self.note(name, data)
        details = holders.details(thing)
        if details is not None:
            self.note(f"{name} (in detail)", details)
        if isinstance(thing, str) and not isinstance(thing, Verbatim):
            self._files.add(name, thing)

    def _note_identity(self, name: str, thing: Any) -> bool:
        """Note what an object is, and where it was met before. Returns whether it is new."""
        first_name = self._seen[id(thing)][0] if id(thing) in self._seen else ""
        # A constraint keeps its hashes when it moves to another place in the list.
        constraint = re.match(r"constraints\[\d+\]", name)
        if constraint:
            first_name = first_name.replace(constraint[0], "itself")
        if isinstance(thing, list | tuple | dict):
            self.note(name, str(len(thing)).encode())
            if isinstance(thing, tuple):  # whether equal ones are the same is up to Python
                return True
            keys = list(thing) if isinstance(thing, dict) else []
            spelt = sorted(repr(key) for key in keys if isinstance(key, str | int))
            self.note(f"{name} (its keys)", repr([first_name, *spelt]).encode())
        else:
            self.note(name, f"{_kind(thing)} {first_name}".encode())
        if first_name:
            return False
        self._seen[id(thing)] = name, thing
        return True

    def _fold(self, name: str, things: list[Any]) -> None:
        """Note many things as one part for their data, and one for their code."""
        name += "[...]"
        is_wanted = self._wanted is None or name in self._wanted
        if self._folds >= MOST_FOLDS or not is_wanted:
            return
        if all(map(_is_numeric, things)):
            self.note(name, repr(things).encode())
            return
        inner = Walk(None, self)
        for i, thing in enumerate(things):
            inner.visit(str(i), thing, 0)
        parts = sorted(inner.finished().items())
        data_parts = [(key, digest) for key, digest in parts if not key.endswith(CODE)]
        code_parts = [(key, digest) for key, digest in parts if key.endswith(CODE)]
        self.note(name, repr(data_parts).encode())
        self.note(name + CODE, repr(code_parts).encode())

    def _members(self, name: str, thing: Any, depth: int) -> Members:
        """The objects that `thing` holds, each with the suffix that it adds to the part's name."""
        if hasattr(type(thing), "_fingerprint_"):
            for key, part in thing._fingerprint_().items():
                yield f".{key}", part
        elif isinstance(thing, FunctionType):
            yield from self._function_members(name, thing)
        elif isinstance(thing, MethodType):
            yield "", thing.__func__
            yield ".self", thing.__self__
        elif isinstance(thing, BuiltinMethodType):
            yield ".self", thing.__self__
        elif isinstance(thing, staticmethod | classmethod):
            yield "", thing.__func__
        elif isinstance(thing, property):
            yield "", thing.fget
        elif isinstance(thing, cached_property):
            yield "", thing.func
        elif isinstance(thing, partial):
            yield "", thing.func
            yield ".args", thing.args
            yield ".keywords", thing.keywords
        elif isinstance(thing, list | tuple | dict | Set):
            yield from self._items(name, thing)
            if code.is_own(type(thing)):
                yield from _attributes(thing)
        elif isinstance(thing, type):
            yield from _class_members(thing)
        elif type(thing) is Namespace or code.is_own_module(thing):
            self._catalogues.append(_Catalogue(name, thing, depth))
        elif code.is_own(type(thing)) or isinstance(thing, SimpleNamespace):
            yield from _attributes(thing)
        elif _is_wrapper(thing):
            yield "", thing.__wrapped__
        elif not isinstance(thing, ModuleType):
            yield from holders.contents(thing)

    def _items(self, name: str, container: Any) -> Members:
        """The first items whose key is a word or a whole number. The others are folded."""
        if isinstance(container, Set):  # in no order that lasts
            self._fold(name, sorted(filter(_is_sortable, container), key=repr))
            return
        items = list(container.items() if isinstance(container, dict) else enumerate(container))
        unnamed = []
        for key, value in items[:LONGEST]:
            if _is_cache(key, value):
                continue
            if isinstance(key, str | int):
                yield f"[{key!r}]", value
            else:
                unnamed.append((key, value))
        unnamed += items[LONGEST:]
        if unnamed:
            self._fold(name, unnamed)

    def _function_members(self, name: str, function: FunctionType) -> Members:
        """A function's closure and, if it is the user's, its defaults, globals and attributes."""
        body = function.__code__
        for variable, cell in zip(body.co_freevars, function.__closure__ or (), strict=True):
            with suppress(ValueError):  # an empty cell
                yield f".{variable}", cell.cell_contents
        if not code.is_own(function):
            self.note(name + CODE, function.__qualname__.encode())
            return
        self.note(name + CODE, code.bytecode(body))
        self._read(body)
        yield ".defaults", (function.__defaults__, function.__kwdefaults__)
        yield from _globals_in_use(function)
        for key, value in list(vars(function).items()):
            if not key.startswith("__"):
                yield f" (its {key})", value

    def _read(self, body: CodeType) -> None:
        """Take note of the names, files and modules that the code mentions."""
        texts = list(code.texts(body))
        self._mentioned |= {*code.names(body), *texts}
        self._files.add_code(body.co_filename)
        for text in texts:
            self._files.add(text, text)
        for module in code.imports(body):
            name = f"the module {module}{CODE}"
            source = None if name in self._parts else code.source_of(module)
            if source:
                syntax, module_body = source
                self.note(name, syntax)
                self._read(module_body)

    def _entries_in_use(self) -> Iterator[tuple[str, Any, int]]:
        """The arguments of `visit` for each new entry of a catalogue that the code mentions."""
        for catalogue in self._catalogues:
            entries = code.stored_attributes(catalogue.holder)
            keys = {key for key in entries if not key.startswith("__")}
            used = keys & self._mentioned
            is_read_by_string = self._mentioned & {"vars", "getattr", "__dict__"}
            if isinstance(catalogue.holder, Namespace) and (is_read_by_string or not used):
                used = keys
            for key in sorted(used - catalogue.visited):
                catalogue.visited.add(key)
                yield f"{catalogue.name}.{key}", entries[key], catalogue.depth + 1


def _globals_in_use(function: FunctionType) -> Members:
    """The globals that a function names. Of the user's modules, only the entries that it names."""
    used = sorted(name for name in code.names(function.__code__) if not name.startswith("__"))
    for variable in used:
        if variable not in function.__globals__:
            continue
        value = function.__globals__[variable]
        if not code.is_own_module(value):
            yield f".{variable}", value
            continue
        for entry in used:
            if entry in vars(value):
                yield f".{variable}.{entry}", vars(value)[entry]


def _class_members(kind: type) -> Members:
    """The methods and data of a class, and of those of its bases that are the user's."""
    owners = list(filter(code.is_own, kind.__mro__))
    overrides = []
    for i, owner in enumerate(owners):
        for key, member in list(vars(owner).items()):
            is_special = key.startswith("_") and key.endswith("_")
            if key in ANNOTATORS or (is_special and not callable(member)):
                continue
            if any(key in vars(base) for base in owners[i + 1 :]):
                key = f"{key} (override {i})"
                overrides.append(key)
            yield f".{key}", member
    if len(owners) > 1:
        ordinary = [key for key in overrides if not key.startswith("__")]
        yield " (its overrides)", " ".join(sorted(ordinary))


def _attributes(thing: Any) -> Members:
    """The class of an object, and the values in its slots and its `__dict__`."""
    yield ".class", type(thing)
    for kind in type(thing).__mro__:
        slots = vars(kind).get("__slots__", ())
        for key in [slots] if isinstance(slots, str) else slots:
            yield f".{key}", getattr(thing, key, None)
    for key, value in list(code.instance_dict(thing).items()):
        yield f".{key}", value


def _is_cache(key: Any, value: Any) -> bool:
    """Whether an item is a table of cached results. OpenMDAO keys these by objects' addresses."""
    return isinstance(key, str) and key.endswith("_cache") and type(value) is dict


def _is_wrapper(thing: Any) -> bool:
    return "__wrapped__" in code.instance_dict(thing)


def _is_foreign(thing: Any) -> bool:
    """Whether this is an object of an installed package, other than those that Python is made of."""
    kind = type(thing)
    if kind.__module__ in PYTHONS_OWN or isinstance(thing, type) or code.is_own(kind):
        return False
    return not (hasattr(kind, "_fingerprint_") or _is_wrapper(thing))


def _kind(thing: Any) -> str:
    """What an object is called. The user's own names do not count, as they may change."""
    owner = thing if isinstance(thing, type | FunctionType) else type(thing)
    if code.is_own(owner) or code.is_own_module(thing):
        return "own"
    has_name = callable(thing) or isinstance(thing, ModuleType)
    name = getattr(thing, "__name__", "") if has_name else ""
    return f"{type(thing).__name__} {name if isinstance(name, str) else ''}"


def _is_numeric(thing: Any) -> bool:
    if type(thing) in (tuple, list):
        return all(map(_is_numeric, thing))
    return type(thing) in NUMBERS


def _is_sortable(thing: Any) -> bool:
    """Whether an object's repr is the same in every process."""
    if isinstance(thing, tuple):
        return all(map(_is_sortable, thing))
    return isinstance(thing, Enum | os.PathLike) or holders.plain(thing) is not None
