"""What goes into a run of an external program: its words, its input files and its own code."""

import hashlib
import json
import os
import re
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

from moidist.errors import InputError

from .sources import is_script, is_settings, loaded_files
from .templates import filled

PathLike = str | os.PathLike[str]
STDIN = "stdin.txt"
POINT = "point.json"
LARGE_FILE = 1 << 22  # bytes; a smaller one is hashed within milliseconds


@dataclass(frozen=True)
class Program:
    """A command line and its templates, before any point is filled in."""

    given_words: tuple[str, ...]
    words: tuple[str, ...]  # the same, with absolute paths for the study's files
    templates: dict[str, str]  # by the name of the file that each becomes
    reads_stdin: bool
    base: Path  # the study's folder

    def write_inputs(
        self, folder: Path, point: Mapping[str, Any], values: Mapping[str, Any]
    ) -> None:
        """Write the point, and each template with the `values` filled in."""
        (folder / POINT).write_text(json.dumps(point))
        for name in self.templates:
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_bytes(as_bytes(self.input_text(name, values)))

    def input_text(self, name: str, values: Mapping[str, Any]) -> str:
        # An editor's byte-order mark would spoil the first word for the program.
        return filled(self.templates[name].removeprefix("\ufeff"), values)

    def arguments(self, values: Mapping[str, Any]) -> list[str]:
        return [filled(word, values) for word in self.words]

    def files(self) -> dict[int, Path]:
        """The files that the words name, by the word's place."""
        return {
            place: Path(word)
            for place, word in enumerate(self.words)
            if os.path.isabs(word) and os.path.isfile(word)
        }

    def own_code(self, ignored: Collection[Path]) -> list[Path]:
        """The scripts among the words, and the modules and settings that they load."""
        files = self.files()
        scripts = [file for file in files.values() if is_script(file)]
        other_words = [word for place, word in enumerate(self.words) if place not in files]
        text = "\n".join([*other_words, *self.templates.values()])
        return loaded_files(scripts, text, self.base, ignored)

    def code_digests(self, ignored: Collection[Path]) -> dict[str, bytes]:
        """A digest of each file of `own_code` as it is now, under its name in a fingerprint."""
        digests = {}
        for file in self.own_code(ignored):
            kind = "settings" if is_settings(file) else "source"
            name = os.path.relpath(file, self.base) if file.drive == self.base.drive else file
            with suppress(OSError):  # what cannot be read, the program cannot load either
                digests[f"the {kind} {name}"] = file_digest(file)
        return digests

    def absolute_paths(self) -> list[str]:
        """Those that the arguments and templates mention, as of a mesh to include."""
        text = "\n".join([*self.given_words[1:], *self.templates.values()])
        return re.findall(r"(?<![\w.}/])/\w[^\s\"',;(){}]*", text)


def file_digest(path: PathLike) -> bytes:
    """The SHA-256 of a file. A large one, such as a mesh, is read again only once it has changed."""
    status = os.stat(path)
    if status.st_size < LARGE_FILE:
        return _digest(path)
    changed_at = (status.st_ctime_ns, status.st_mtime_ns)  # on Windows, the first is its creation
    return _remembered_digest(os.fspath(path), changed_at, status.st_size)


@lru_cache(maxsize=64)
def _remembered_digest(path: str, changed_at: tuple[int, int], size: int) -> bytes:
    return _digest(path)


def _digest(path: PathLike) -> bytes:
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").digest()


def as_bytes(text: str) -> bytes:
    """The bytes that a template had on disk, in whichever code page."""
    return text.encode("utf-8", "surrogateescape")


def as_text(data: bytes) -> str:
    return data.decode("utf-8", "surrogateescape")


def are_paths(words: Sequence[Any]) -> bool:
    return all(isinstance(word, str | os.PathLike) for word in words)


def inside_folder(name: PathLike) -> str:
    """The name of a file in an evaluation's folder, which must not lead out of it."""
    if Path(name).anchor or ".." in Path(name).parts:
        raise InputError(f"{name} must lie inside the evaluation's own folder: give a plain name.")
    return os.fspath(name)


def read_templates(inputs: Any, base: Path) -> dict[str, str]:
    """The text of each template, by the name of the file that it becomes.

    They are read at once, so that workers need no access to them.
    """
    if not isinstance(inputs, Mapping):
        inputs = _by_file_name(inputs if isinstance(inputs, list | tuple) else [inputs])
    if not are_paths(list(inputs.values())):
        raise InputError(f"A command's inputs must be paths of templates, not {inputs!r}.")
    templates = {}
    for name, file in inputs.items():
        try:
            data = (base / file).read_bytes()
        except OSError as error:
            raise InputError(f"Cannot read the template {base / file}: {error.strerror}.") from None
        if not data.strip():
            raise InputError(f"The template for {name} is empty. Fill it in, or leave it out.")
        if b"\0" in data:
            raise InputError(f"The template for {name} is UTF-16 or not text. Save it as UTF-8.")
        templates[inside_folder(name)] = as_text(data)
    return templates


def _by_file_name(files: Sequence[Any]) -> dict[str, Any]:
    named: dict[str, Any] = {}
    for file in files:
        name = Path(str(file)).name.removesuffix(".template")
        if named.setdefault(name, file) != file:
            raise InputError(
                f"The templates {named[name]} and {file} would both be written as {name}. Give "
                "inputs as {file name: path}."
            )
    return named
