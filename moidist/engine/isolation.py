"""Running the model in child processes, so that a hang or a crash costs one point.

Dask can neither stop a running task nor tell which of a dead worker's tasks killed it. Children
are kept between evaluations, one per busy thread, so that a heavy model is built once.
"""

import copy
import os
import signal
import socket
import subprocess
import sys
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from multiprocessing.connection import Pipe
from pathlib import Path
from typing import Any

import psutil

from ..boxes.table import Array
from ..errors import ModelError, MoidistError
from ..models.command import ending
from ..problem import Problem
from .model import Answer, Need
from .runner import Failed, Runner
from .shipping import Packed, pack

THREAD_SETTINGS = tuple(
    f"{library}_NUM_THREADS" for library in ("OMP", "MKL", "OPENBLAS", "NUMBA", "NUMEXPR", "BLIS")
)
ORPHANED = 60.0  # seconds of idleness after which another run may end a child

_children: list["_Child"] = []
_released: set[str] = set()
_lock = threading.Lock()


class Isolated(Runner):
    def __init__(self, problem: Problem, timeout: float | None, threads: int | None) -> None:
        self.packed, self.vectorized = pack(problem), problem.vectorized
        self.timeout, self.threads = timeout, threads
        self.token = uuid.uuid4().hex  # of the run
        self.edition = 0  # of the model within it

    def prepare(self) -> None:
        with self._child():
            pass

    def attempt(self, x: Array, need: Need, k: int | None) -> Answer | str:
        with self._child() as child:
            return child.request(("attempt", x, need, k), self.timeout)

    def perform(self, name: str, *arguments: Any) -> Any:
        with self._child() as child:
            reply = child.request(("perform", name, *arguments), self.timeout)
            if name != "full_solve":
                child.edition = None  # its surrogate may have changed in place
        return Failed(reply) if isinstance(reply, str) else Packed(reply)

    def running(self, problem: Problem) -> Runner:
        runner = copy.copy(self)
        runner.packed, runner.edition = pack(problem), self.edition + 1
        return runner

    @contextmanager
    def _child(self) -> Iterator["_Child"]:
        with _lock:
            if self.token in _released:
                raise ModelError("The run that this evaluation belongs to has ended.")
            for other in [child for child in _children if child.is_spent(self.token)]:
                other.end()
                _children.remove(other)
            child = next((c for c in _children if c.token == self.token and not c.busy), None)
            if child is None:
                _children.append(child := _Child(self.token, self.threads))
            child.busy = True
        try:
            stale, child.edition = child.edition != self.edition, self.edition
            if stale and (trouble := child.request(("load", sys.path, self.packed), None)):
                raise ModelError(
                    f"The model cannot be loaded on {socket.gethostname()}. Install there what it "
                    f"imports, and check the files that it opens.\n{trouble}"
                )
            yield child
        except BaseException:
            child.end()
            raise
        finally:
            child.busy, child.used = False, time.monotonic()


def release(token: str) -> None:
    """End a run's children in this process, whatever they are doing."""
    with _lock:
        _released.add(token)
        for child in [child for child in _children if child.token == token]:
            child.end()
            _children.remove(child)


class _Child:
    def __init__(self, token: str, threads: int | None) -> None:
        self.token, self.busy, self.used = token, False, time.monotonic()
        self.edition: int | None = None
        self.channel, theirs = Pipe()
        watched, self.lifeline = Pipe(duplex=False)
        descriptors = theirs.fileno(), watched.fileno()
        settings = dict.fromkeys(THREAD_SETTINGS, str(threads)) if threads else {}
        home = str(Path(__file__).parents[2])
        if not home.endswith("-packages"):
            settings["PYTHONPATH"] = os.pathsep.join(filter(None, [os.getenv("PYTHONPATH"), home]))
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-m", "moidist.engine.child", *map(str, descriptors)],
            stdin=subprocess.DEVNULL,
            pass_fds=descriptors,
            env=os.environ | settings,
            start_new_session=True,
        )
        theirs.close()
        watched.close()

    def is_spent(self, token: str) -> bool:
        orphaned = self.token != token and time.monotonic() - self.used > ORPHANED
        return not self.busy and (orphaned or self.process.poll() is not None)

    def request(self, message: Any, timeout: float | None) -> Any:
        began = time.monotonic()
        try:
            self.channel.send(message)
            # In slices, as a process that the model forked can keep a dead child's channel open.
            while not self.channel.poll(min(timeout or 0.25, 0.25)):
                if self.process.poll() is not None:
                    raise EOFError
                if timeout is not None and time.monotonic() - began >= timeout:
                    self.end()
                    return f"Timed out after {timeout:g} s (evaluation_timeout)"
            reply = self.channel.recv()
        except (EOFError, OSError):
            with suppress(subprocess.TimeoutExpired):
                self.process.wait(1)
            self.end()
            return f"Crashed: the model's process {ending(self.process.returncode)}"
        if isinstance(reply, MoidistError):
            raise reply
        return reply

    def end(self) -> None:
        if self.process.returncode is None:
            with suppress(psutil.Error):
                # Launchers such as mpirun put their processes into groups of their own.
                for descendant in psutil.Process(self.process.pid).children(recursive=True):
                    with suppress(psutil.Error):
                        descendant.kill()
            with suppress(ProcessLookupError):
                os.killpg(self.process.pid, signal.SIGKILL)
            self.process.wait()
        with suppress(OSError):
            self.lifeline.close()
