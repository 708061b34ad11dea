"""Finding the files that a wrapper script loads from beside it, without running it.

A script may be in any language, so this goes by names. A file counts if it is code or settings,
and a script that counts imports it or mentions it outside a comment. Other files do not count,
since they may be logs or results that each evaluation changes.
"""

import os
import re
import sys
from collections.abc import Collection, Iterable, Iterator
from contextlib import suppress
from pathlib import Path

CODE = {
    *(".py", ".sh", ".bash", ".csh", ".ksh", ".zsh", ".awk", ".m", ".r", ".jl"),
    *(".pl", ".pm", ".rb", ".lua", ".tcl", ".js", ".mjs", ".ps1", ".so"),
}
SETTINGS = {".json", ".yaml", ".yml", ".ini", ".cfg", ".conf", ".env"}
LONGEST_SCRIPT = 1 << 20  # bytes of a file that are searched for further names
MOST_FILES = 2_000  # beyond this, a whole library lies beside the script

_COMMENT = re.compile(r'(?:^|(?<=\s))#.*|^[ \t]*%.*|^[ \t]*"""(?s:.*?)"""', re.M)
_WORD = re.compile(r"[\w.][\w.+-]*")
# The first group of each holds modules, which are named without their files' suffixes.
_IMPORTS = (
    re.compile(r"(?:^|[;:\"'])[ \t]*import[ \t]+([\w., \t]+)", re.M),
    re.compile(r"\bfrom[ \t]+\.*([\w.]+)[ \t]+import\b"),
    re.compile(r"(?:import_module|__import__|require(?:_relative)?|^use)[ \t(\"'./]+(\w+)", re.M),
    re.compile(r"(?<!\S)-m\s+([\w.]+)"),
)
# The group holds a file of any kind that a shell sources, or a deck or a netlist includes.
_SOURCED = re.compile(
    r"(?:(?:^|[;&|]|\bthen)[ \t]*\.[ \t]|\bsource[ \t]|^[ \t]*[*.]?(?i:inc(?:lude)?|lib)\b)([^;&|\n]+)",
    re.M,
)


def is_script(path: Path) -> bool:
    """Whether this file is code of the user's own, rather than data or an installed program."""
    if not os.path.isfile(path) or path.is_relative_to(Path(sys.prefix, "bin")):
        return False
    if path.suffix.lower() in CODE:
        return True
    with suppress(OSError), open(path, "rb") as file:
        return file.read(2) == b"#!"
    return False


def loaded_files(
    scripts: Iterable[Path], text: str, base: Path, ignored: Collection[Path]
) -> list[Path]:
    """The scripts, and all files that they load, directly or through one another.

    Args:
        scripts: those among the command's words.
        text: the command's other words and its templates, which may load files too.
        base: the study's folder. Files are looked for there, and beside the file that names them.
        ignored: files and folders that never count.
    """
    found: dict[Path, None] = {}
    waiting = [*scripts, *_named_in(text, [base], ignored)]
    while waiting and len(found) < MOST_FILES:
        file = Path(os.path.normpath(waiting.pop(0)))
        if file in found:
            continue
        found[file] = None
        if not is_settings(file):
            waiting += _named_in(_text_of(file), [file.parent, base], ignored)
    return list(found)


def is_settings(path: Path) -> bool:
    return path.suffix.lower() in SETTINGS


def _text_of(script: Path) -> str:
    with suppress(OSError), open(script, encoding="utf-8-sig", errors="replace") as file:
        return file.read(LONGEST_SCRIPT)
    return ""


def _named_in(text: str, folders: list[Path], ignored: Collection[Path]) -> Iterator[Path]:
    """The files in the folders that a script with this text loads."""
    text = _COMMENT.sub("", text)
    words = set(_WORD.findall(text))
    sourced = set(_WORD.findall(" ".join(_SOURCED.findall(text))))
    modules = set(_imported_modules(text))
    called = set(re.findall(r"\w+", text))
    if ".." in words:
        folders = [*folders, folders[0].parent]
    for entry in _entries(folders, words, ignored):
        if os.path.isdir(entry):
            if entry.name in modules:  # a package, whose modules import one another freely
                yield from sorted(entry.rglob("*.py"))
            continue
        is_imported = entry.stem in modules and is_script(entry)
        is_function = entry.suffix == ".m" and entry.stem in called  # of MATLAB or Octave
        is_mentioned = entry.name in words and _may_be_loaded(entry)
        if entry.name in sourced or is_imported or is_function or is_mentioned:
            yield entry


def _may_be_loaded(file: Path) -> bool:
    """Whether a mention is enough for a file to count. The script that runs the study is no model."""
    if is_script(file):
        return "moidist" not in _COMMENT.sub("", _text_of(file))
    return is_settings(file)


def _imported_modules(text: str) -> Iterator[str]:
    """The top-level names: of `import a.b as c, d`, these are a and d."""
    for pattern in _IMPORTS:
        for listed in pattern.findall(text):
            yield from re.findall(r"(?:^|,)\s*(\w+)", listed)


def _entries(folders: list[Path], words: set[str], ignored: Collection[Path]) -> Iterator[Path]:
    """What is in the folders, and in those of their subfolders whose names are among the words."""
    visited = set()
    waiting = list(folders)
    while waiting:
        folder = waiting.pop(0)
        if os.path.realpath(folder) in visited:
            continue
        visited.add(os.path.realpath(folder))
        with suppress(OSError):
            entries = [entry for entry in sorted(folder.iterdir()) if entry not in ignored]
            yield from entries
            waiting += [entry for entry in entries if entry.name in words and entry.is_dir()]
