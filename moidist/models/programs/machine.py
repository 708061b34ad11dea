"""Faults of the machine: a full disk, and software that is missing.

They say nothing about the point at which they show, so they must never be recorded as its failure.
"""

import errno
import os
import re
import signal
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from moidist.errors import StoreError
from moidist.support.wording import process_ending

from .logs import cause_in, complaints_in

NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
PROBE = 1 << 14  # bytes: a few blocks, which is more than a write that failed leaves free
# A shell exits with these if a program is not executable or not found, and so does the loader
# if a shared library is missing. The last two are those of Windows.
NOT_STARTED = (126, 127, 9009, 0xC0000135)
SIGNALLED = 128  # a shell adds this to the number of the signal that ended a program


@contextmanager
def writing_in(folder: Path) -> Iterator[None]:
    """Stop the run with a StoreError if the folder cannot be written."""
    try:
        yield
    except OSError as error:
        if error.errno in NO_ROOM:
            raise _no_room(folder, error.strerror) from None
        raise StoreError(
            f"Cannot write an evaluation's folder in {folder}: {error}. Make that a folder that "
            "you may write to, or name another as the command's runs."
        ) from None


def require_room(folder: Path, code: int) -> None:
    """Raise the OSError that a program may have met, which has just ended with this exit code.

    Most programs do not notice that they cannot write, so the disk is tried.
    """
    size_limit = _file_size_limit()
    if size_limit is not None and size_limit in _file_sizes(folder):
        raise OSError(errno.EFBIG, os.strerror(errno.EFBIG))
    if sys.platform != "win32" and code in (-signal.SIGXFSZ, SIGNALLED + signal.SIGXFSZ):
        raise OSError(errno.EFBIG, os.strerror(errno.EFBIG))
    # The program may have removed its folder, or made it read-only.
    with suppress(PermissionError, FileNotFoundError), tempfile.TemporaryFile(dir=folder) as probe:
        # Random, as a file system may compress.
        probe.write(os.urandom(PROBE if size_limit is None else min(PROBE, size_limit)))


def _file_size_limit() -> int | None:
    """The most bytes that the system lets this process write to one file; None for any number."""
    if sys.platform == "win32":
        return None
    import resource

    limit, _ = resource.getrlimit(resource.RLIMIT_FSIZE)
    return None if limit == resource.RLIM_INFINITY else limit


def _file_sizes(folder: Path) -> Iterator[int]:
    return (path.lstat().st_size for path in folder.rglob("*") if path.is_file())


def complaint_of_room(folder: Path) -> str:
    """The system's words for a full disk, if the program's logs give them as the cause of trouble."""
    said = "\n".join(cause_in(folder))
    for number in (errno.ENOSPC, errno.EDQUOT):
        if os.strerror(number) in said:
            return os.strerror(number)
    return ""


def require_no_complaint_of_room(folder: Path) -> None:
    """Raise a StoreError if a program that has failed blames a full disk, perhaps another one."""
    complaint = complaint_of_room(folder)
    if complaint:
        raise _no_room(folder, complaint)


def _no_room(folder: Path, why: str | None) -> StoreError:
    return StoreError(
        f"The disk is full, or a file has reached its size limit, in {folder}: {why}. Free some "
        "space or raise the limit, and run again. Nothing was kept of this evaluation."
    )


def missing_software(folder: Path, code: int) -> str:
    """How a program that has ended with this exit code shows that it could not start, or ""."""
    if not code:
        return ""
    said = cause_in(folder)
    if code in NOT_STARTED:
        return f"it {process_ending(code)}" + (f', and said "{said[0]}"' if said else "")
    if said and re.match("ModuleNotFoundError: ", said[0]):  # as with the wrong Python
        return f'it said "{said[0]}"'
    return ""


def missing_in_wrapper(folder: Path) -> str:
    """How the logs of a failed wrapper script show that its solver was not found, or "".

    A shell goes on after that, and so hides the exit code 127. But if there are other complaints
    than of missing files, a solver has run, and what was not found may be unimportant.
    """
    said = list(complaints_in(folder))
    if not said or not re.search(r"\d+: \S+: (command )?not found$", said[0]):
        return ""
    if all(re.search("not found|No such file", line) for line in said):
        return f'it said "{said[0]}"'
    return ""
