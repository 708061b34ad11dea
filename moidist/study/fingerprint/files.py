"""The files that a model names. Where they are does not count, since studies move."""

import os
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

SMALL_FILE = 1 << 24  # bytes; a larger file counts by its size and both ends
LONGEST_NAME = 1024  # characters
# Each pair of a name and a folder costs a look at the disk.
MOST_NAMES = 500
MOST_FOLDERS = 20


class NamedFiles:
    """The strings of a model that may name files. Each is tried in every folder that it knows."""

    def __init__(self) -> None:
        self._absolute: dict[str, Path] = {}  # by the name of the part that holds them
        self._relative: dict[str, None] = {}  # an ordered set
        self._sources: set[Path] = set()
        self._source_folders: dict[str, Path] = {}

    def add(self, holder: str, text: str) -> None:
        """Keep a string that could be a path. `holder` is the name of its part."""
        if len(text) > LONGEST_NAME or "\n" in text or "\0" in text or not re.search(r"\w", text):
            return
        if text.startswith(("/", "~")):
            if len(self._absolute) < MOST_NAMES:
                self._absolute[holder] = Path(os.path.expanduser(text))
        elif len(self._relative) < MOST_NAMES:
            self._relative[text] = None

    def add_code(self, file: str) -> None:
        """Look for files beside this source file, which itself counts as code and not as data."""
        if not (os.path.isabs(file) or os.path.isfile(file)):
            return
        path = Path(file).absolute()
        self._sources.add(path)
        if path.parent not in self._source_folders.values():
            self._source_folders[f" beside {path.name}"] = path.parent

    def parts(self) -> Iterator[tuple[str, bytes]]:
        """The part's name and the contents, for each file that exists."""
        files = {f"the file {holder}": path for holder, path in self._absolute.items()}
        for where, folder in self._folders():
            for name in self._relative:
                files[f"the file {name}{where}"] = folder / name
        for name, path in files.items():
            data = _contents(path)
            if data and path.absolute() not in self._sources:
                yield name, data

    def _folders(self) -> list[tuple[str, Path]]:
        """The folders to look in, each with the words that it adds to a part's name."""
        known = {"": Path(), **self._source_folders}
        for holder, path in self._absolute.items():
            if os.path.isdir(path):
                known[f" in {holder}"] = path
        parents = list(known.items())[:MOST_FOLDERS]
        folders = dict(parents)
        for where, parent in parents:
            for name in self._relative:
                if os.path.isdir(parent / name):
                    folders[f" in {name}{where}"] = parent / name
        return list(folders.items())[:MOST_FOLDERS]


def _contents(path: Path) -> bytes:
    """The bytes of a file that count. A log, and a file that cannot be read, have none."""
    if path.suffix == ".log" or not os.path.isfile(path):
        return b""
    with suppress(OSError), open(path, "rb") as file:
        size = os.fstat(file.fileno()).st_size
        if size <= SMALL_FILE:
            return file.read(size)
        start = file.read(SMALL_FILE // 16)
        file.seek(-len(start), os.SEEK_END)
        return b"%d %b%b" % (size, start, file.read())
    return b""
