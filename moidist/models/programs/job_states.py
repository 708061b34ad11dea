"""Finding out from a job's folder what became of it."""

import os
import re
import signal
import socket
from contextlib import suppress
from enum import Enum, auto
from pathlib import Path
from typing import NamedTuple

import psutil

from moidist.errors import InputError, NoValue
from moidist.models.evaluation import Evaluation
from moidist.support.text import read_text

from .command import Command
from .jobs import DRAFT, EXIT_CODE, KILLED, SCRIPT, STAMP, STARTED
from .logs import STDOUT, failure
from .machine import SIGNALLED, complaint_of_room, missing_in_wrapper, missing_software

FAILED = "failed"  # a user writes this in place of an exit code, to give up a point
# Queues and users end a job with these. Others, such as SIGSEGV, are the program's own failure.
OUTSIDE_NAMES = ("SIGHUP", "SIGINT", "SIGTERM", "SIGKILL", "SIGUSR1", "SIGUSR2", "SIGXCPU")
FROM_OUTSIDE = [number for number in signal.Signals if number.name in OUTSIDE_NAMES]


class State(Enum):
    """What became of a job. Only the first two say anything about its point."""

    ANSWERED = auto()
    FAILED = auto()
    NOT_RUN = auto()
    RUNNING = auto()  # or killed without notice on another host
    RUN_BY_HAND = auto()
    KILLED = auto()
    NOT_STARTED = auto()
    NO_ROOM = auto()
    UNREADABLE = auto()
    FOREIGN = auto()  # it is of another model or study


class Outcome(NamedTuple):
    """Where a job stands, with its answer if it has one."""

    state: State
    remark: str = ""  # what showed the state
    answer: Evaluation | NoValue | None = None


def job_folders(place: Path) -> list[Path]:
    """The folders of the jobs in `place`, which may itself be one."""
    try:
        folders = [place.absolute(), *sorted(place.absolute().iterdir())]
    except OSError as error:
        raise InputError(f"Cannot read {place}: {error.strerror}. Check the path.") from None
    jobs = [
        folder
        for folder in folders
        if not folder.name.startswith(DRAFT)
        and (os.path.isfile(folder / SCRIPT) or os.path.isfile(folder / STAMP))
    ]
    if not jobs:
        raise InputError(
            f"{place} holds no job that `ask` has written. Name a sheet, or such a folder."
        )
    return jobs


def outcome_of(command: Command, folder: Path) -> Outcome:
    """What became of a job of this command. It is finished only if its exit code says so."""
    if not os.path.lexists(folder / EXIT_CODE):
        outputs = {STDOUT, command._reader.output or STDOUT} - command._program.templates.keys()
        has_output = any(os.path.exists(folder / name) for name in outputs)
        return Outcome(State.RUN_BY_HAND if has_output else State.NOT_RUN)
    is_gone = _script_is_gone(folder)  # before the exit code is read, as the job may end meanwhile
    try:
        said = read_text(folder / EXIT_CODE).strip()
    except InputError:
        return Outcome(State.UNREADABLE, f"{EXIT_CODE} is not text")
    if said == KILLED or (not said and is_gone):
        return Outcome(State.KILLED)
    if not said:
        return Outcome(State.RUNNING)
    if said.lower() == FAILED:
        return Outcome(State.FAILED, answer=failure("the job was marked as failed", folder))
    if not re.fullmatch(r"-?[0-9]{1,10}", said):
        return Outcome(State.UNREADABLE, f"{EXIT_CODE} holds {said!r:.40}, which is no exit code")
    return _after_exit(command, folder, int(said))


def _after_exit(command: Command, folder: Path, code: int) -> Outcome:
    signal_number = -code if code < 0 else code - SIGNALLED
    if signal_number in FROM_OUTSIDE:
        return Outcome(State.KILLED, signal.Signals(signal_number).name)
    if signal_number == signal.SIGXFSZ:
        return Outcome(State.NO_ROOM, "a file reached its size limit")
    missing = missing_software(folder, code)
    if missing:
        return Outcome(State.NOT_STARTED, missing)
    try:
        return Outcome(State.ANSWERED, answer=command._read(folder, abs(code)))
    except NoValue as error:
        return _after_failure(folder, error)


def _after_failure(folder: Path, error: NoValue) -> Outcome:
    complaint = complaint_of_room(folder)
    if complaint:
        return Outcome(State.NO_ROOM, complaint)
    missing = missing_in_wrapper(folder)
    if missing:
        return Outcome(State.NOT_STARTED, missing)
    return Outcome(State.FAILED, answer=error)


def _script_is_gone(folder: Path) -> bool:
    """Whether the job was started on this host, and its script's process has ended."""
    with suppress(ValueError, OverflowError, psutil.AccessDenied):
        host, process_id = read_text(folder / STARTED).split()
        try:
            is_here = host == socket.gethostname()
            return is_here and psutil.Process(int(process_id)).status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True
    return False
