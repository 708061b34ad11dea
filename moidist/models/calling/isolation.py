"""Running the model in child processes, so that a hang or a crash costs one point.

Dask can neither stop a running task nor tell which of a dead worker's tasks killed it. Children
are kept between evaluations, one per busy thread, so that a heavy model is built once.
"""

import copy
import os
import select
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

from moidist.errors import ModelError, MoidistError
from moidist.formulas.samples import Traits
from moidist.models.model import Model
from moidist.models.shipping import Packed, pack
from moidist.space.columns import Array
from moidist.support.wording import process_ending

from .call import Answer, Need
from .evaluator import Evaluator, Failed, Values

THREAD_SETTINGS = tuple(
    f"{library}_NUM_THREADS" for library in ("OMP", "MKL", "OPENBLAS", "NUMBA", "NUMEXPR", "BLIS")
)
ORPHANED = 60.0  # seconds of idleness after which another run may end a child
END_TIME = 10.0  # seconds; well beyond the guard's TERM_GRACE and KILL_TIME
LONGEST_POLL = 2**31 - 1  # milliseconds, which are 24 days

_nurseries: dict[str, "_Nursery"] = {}
_released: set[str] = set()
_lock = threading.Lock()


class Isolated(Evaluator):
    def __init__(
        self, model: Model, timeout: float | None, threads: int | None, memory: int | None = None
    ) -> None:
        super().__init__(model)
        self.packed = pack(model)
        self.timeout, self.threads, self.memory = timeout, threads, memory
        self.token = uuid.uuid4().hex  # of the run
        self.edition = 0  # of the model within it
        self.path: list[str] | None = None  # for imports; by default that of the process it runs in

    def prepare(self) -> None:
        with self._child():
            pass

    def attempt(self, x: Array, need: Need, traits: Traits | None, fidelity: int) -> Answer | str:
        with self._child() as child:
            return child.request(("attempt", x, need, traits, fidelity), self.timeout)

    def constraint(self, i: int, x: Array, wary: bool) -> Values:
        return self._values_of("constraint", i, x, wary)

    def bound(self, name: str, x: Array, k: int) -> Values:
        return self._values_of("bound", name, x, k)

    def _values_of(self, action: str, which: int | str, x: Array, option: int) -> Values:
        with self._child() as child:
            timeout = self.timeout and self.timeout * len(x)
            reply = child.request((action, which, x, option), timeout)
        return [None] * len(x) if isinstance(reply, str) else reply

    def perform(self, name: str, *arguments: Any) -> Any:
        with self._child() as child:
            reply = child.request(("perform", name, *arguments), self.timeout)
            if name != "full_solve":
                child.edition = None  # its surrogate may have changed in place
        return Failed(reply) if isinstance(reply, str) else Packed(reply)

    def running(self, model: Model) -> Evaluator:
        evaluator = copy.copy(self)
        evaluator.packed, evaluator.edition = pack(model), self.edition + 1
        return evaluator

    @contextmanager
    def _child(self) -> Iterator["_Child"]:
        with _lock:
            if self.token in _released:
                raise ModelError("The run that this evaluation belongs to has ended.")
            for token in [token for token, other in _nurseries.items() if other.is_orphaned()]:
                if token != self.token:
                    _nurseries.pop(token).end()
            if self.token not in _nurseries:
                _nurseries[self.token] = _Nursery(self.threads, self.memory)
            nursery = _nurseries[self.token]
            child = nursery.hire()
        try:
            stale, child.edition = child.edition != self.edition, self.edition
            path = sys.path if self.path is None else self.path
            if stale and (trouble := child.request(("load", path, self.packed), None)):
                raise ModelError(
                    f"The model cannot be loaded on {socket.gethostname()}. Install there what it "
                    f"imports, and check the files that it opens.\n{trouble}"
                )
            yield child
        except BaseException:
            child.end()
            raise
        finally:
            with _lock:
                child.idle_since = time.monotonic()
                nursery.idle.append(child)


def release(token: str) -> None:
    """End a run's children in this process, whatever they are doing."""
    with _lock:
        _released.add(token)
        if token in _nurseries:
            _nurseries.pop(token).end()


class _Nursery:
    """One run's children in this process."""

    def __init__(self, threads: int | None, memory: int | None) -> None:
        self._memory = memory or 0
        self._settings = dict.fromkeys(THREAD_SETTINGS, str(threads)) if threads else {}
        home = str(Path(__file__).parents[3])
        if not home.endswith("-packages"):
            places = filter(None, [os.getenv("PYTHONPATH"), home])
            self._settings["PYTHONPATH"] = os.pathsep.join(places)
        self._children: list[_Child] = []
        self.idle: list[_Child] = []
        self._start()

    def hire(self) -> "_Child":
        while self.idle and self.idle[-1].has_ended():
            self._children.remove(self.idle.pop())
        if not self.idle:
            if self._process.poll() is not None:
                self._start()
            self._children.append(child := _Child(self._orders))
            return child
        child = self.idle.pop()
        child.idle_since = None
        return child

    def is_orphaned(self) -> bool:
        """Its driver was killed before it could `release` them."""
        now = time.monotonic()
        return all(now - (child.idle_since or now) > ORPHANED for child in self._children)

    def end(self) -> None:
        for patience in (0, END_TIME):  # all are told before any is awaited
            for child in self._children:
                child.end(patience)
        self._orders.close()
        self._process.kill()
        self._process.wait()

    def _start(self) -> None:
        self._orders, theirs = socket.socketpair()
        arguments = map(str, ("moidist.models.calling.child", theirs.fileno(), self._memory))
        with theirs:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", *arguments],
                stdin=subprocess.DEVNULL,
                pass_fds=[theirs.fileno()],
                env=os.environ | self._settings,
                start_new_session=True,
            )


class _Child:
    def __init__(self, nursery: socket.socket) -> None:
        self.edition: int | None = None
        self.idle_since: float | None = None
        (self._channel, channel), (self._lifeline, lifeline) = Pipe(), Pipe()
        with channel, lifeline:
            socket.send_fds(nursery, [b"+"], [channel.fileno(), lifeline.fileno()])
        self._news = select.poll()  # made once, as that takes longer than a cheap evaluation
        for connection in (self._channel, self._lifeline):
            self._news.register(connection, select.POLLIN)

    def has_ended(self) -> bool:
        """An idle child has nothing else to say."""
        return bool(self._news.poll(0))

    def request(self, message: Any, timeout: float | None) -> Any:
        try:
            self._channel.send(message)
            ready = dict(self._news.poll(timeout and min(1000 * timeout, LONGEST_POLL)))
            if not ready:
                self.end()
                return f"Timed out after {timeout:g} s (evaluation_timeout)"
            if self._channel.fileno() not in ready:
                raise EOFError
            reply = self._channel.recv()
        except (EOFError, OSError):
            return f"Crashed: the model's process {self._last_words()}"
        if isinstance(reply, MoidistError):
            raise reply
        return reply

    def end(self, patience: float = END_TIME) -> None:
        with suppress(OSError):
            self._lifeline.send_bytes(b"end")
            self._lifeline.poll(patience)

    def _last_words(self) -> str:
        if not self._lifeline.poll(1):
            self.end()
        with suppress(EOFError, OSError):
            code = self._lifeline.recv()
            self._lifeline.poll(END_TIME)  # until the guard is gone, too
            return code if isinstance(code, str) else process_ending(code)
        return "vanished"
