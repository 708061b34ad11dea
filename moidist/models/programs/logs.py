"""Finding in a program's logs why it failed."""

import os
import re
from collections import deque
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from moidist.errors import ESCAPE_CODE, NoValue
from moidist.support.text import read_output

STDOUT = "stdout.txt"
STDERR = "stderr.txt"
TAIL = 1 << 24  # bytes at the end of a log that are searched for a complaint
MOST_LINES = 8  # of a quotation
WIDEST_LINE = 300  # characters of each
COMPLAINT = re.compile(
    r"(?<![a-z])(error|fatal|fail(s|ed|ure)?|abort(ed)?|cannot|can't|could not|unable|singular|"
    r"diverge[ds]?|(not|no|non)[- ]?converge\w*|not found|no such|exception|signal sig\w+)\b",
    re.I,
)
HARMLESS = re.compile(r"\b(0|no) errors?\b|error( \w+)? *[:=] *[-+]?\d*\.\d", re.I)
# Frames of gfortran, gdb, Intel Fortran and Java, and the words that introduce them.
BACKTRACE = re.compile(
    r"(#\d+\s|at \S+$|\[?0x[0-9a-f]+|.*\bbacktrace\b|Image +PC\b|\S+ +[0-9A-F]{16} )", re.I
)


def cause(stderr: str, stdout: str) -> list[str]:
    """The lines that best say why a program failed.

    These are Python's last exception; or the first complaint and what follows from it; or else
    the last lines of standard error.
    """
    _, is_raised, traceback = stderr.rpartition("Traceback (most recent call last):")
    if is_raised:
        unindented = re.finditer(r"(?m)^\S.*", traceback)
        return [line[0][:WIDEST_LINE] for line in islice(unindented, MOST_LINES)]
    for log in (stderr, stdout):
        lines = _quotable_lines(log)
        for line in lines:
            if _is_complaint(line):
                return [line, *islice(lines, MOST_LINES - 1)]
    return list(deque(_quotable_lines(stderr), MOST_LINES))


def cause_in(folder: Path) -> list[str]:
    """The `cause` in the logs of an evaluation's folder."""
    return cause(_end_of(folder / STDERR), _end_of(folder / STDOUT))


def complaints_in(folder: Path) -> Iterator[str]:
    """The first few complaints in each log of an evaluation's folder."""
    for name in (STDERR, STDOUT):
        lines = _quotable_lines(_end_of(folder / name))
        yield from islice(filter(_is_complaint, lines), MOST_LINES)


def failure(what: str, folder: Path, outputs: dict[str, float] | None = None) -> NoValue:
    """The failure of a point. Its first line says what went wrong, why, and where to look."""
    said = cause_in(folder)
    headline = what.rstrip(".")
    if said:
        headline += f'. It said "{said[0]}"'
    return NoValue("\n".join([f"{headline}. See {folder}", *said[1:]]), outputs)


def _is_complaint(line: str) -> bool:
    return bool(COMPLAINT.search(line)) and not HARMLESS.search(line)


def _quotable_lines(log: str) -> Iterator[str]:
    for found in re.finditer(r".+", log):
        start = found[0][: 4 * WIDEST_LINE]  # enough, even if most of it is blanks
        line = " ".join(start.split())[:WIDEST_LINE]
        if line and not BACKTRACE.match(line):
            yield line


def _end_of(log: Path) -> str:
    """The last part of a log. A program that was run by hand may have left none."""
    if not (os.path.isfile(log) and os.access(log, os.R_OK)):
        return ""
    return "".join(ESCAPE_CODE.sub("", block) for block in read_output(log, TAIL))
