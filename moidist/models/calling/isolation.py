"""Running the model in child processes, so that a hang or a crash costs one point.

Dask can neither stop a running task nor tell which of a dead worker's tasks killed it. Children
are kept between evaluations, one per busy thread, so that a heavy model is built once. The module
`child` is the other end, and explains nurseries and guards.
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
from moidist.formulas.samples import AnswerForm
from moidist.models.model import Model
from moidist.models.shipping import Packed, pack
from moidist.space.columns import Array
from moidist.support.wording import process_ending
from moidist.table.queries import Query
from moidist.table.table import FailureKind

from .call import Answer, Need
from .evaluator import Evaluator, Failed, Values

THREAD_SETTINGS = tuple(
    f"{library}_NUM_THREADS" for library in ("OMP", "MKL", "OPENBLAS", "NUMBA", "NUMEXPR", "BLIS")
)
ORPHANED = 60.0  # seconds of idleness after which another run may end a child
END_TIME = 10.0  # seconds; well beyond the guard's TERM_GRACE and KILL_TIME
REPORT_TIME = 1.0  # seconds to wait for a guard's report on a crash, before it is told to end
LONGEST_POLL = 2**31 - 1  # milliseconds, which are 24 days

_nurseries: dict[str, "_Nursery"] = {}  # by the token of their run
_released_tokens: set[str] = set()
_lock = threading.Lock()


class Isolated(Evaluator):
    """An evaluator that sends each call to a child process of whichever process it is used in.

    `timeout` is in seconds for one call, `threads` limits the numerical libraries' threads, and
    `memory` is in bytes for a child with all that it starts. None is no limit.
    """

    def __init__(
        self, model: Model, timeout: float | None, threads: int | None, memory: int | None = None
    ) -> None:
        super().__init__(model)
        self.packed = pack(model)
        self.timeout = timeout
        self.threads = threads
        self.memory = memory
        self.token = uuid.uuid4().hex  # identifies the run
        self.edition = 0  # of the model within the run; each refined surrogate is a new one
        self.path: list[str] | None = None  # for imports; by default that of the process it runs in

    def prepare(self) -> None:
        """Start a child process and load the model in it, unless one is ready."""
        with self._borrowed_child():
            pass

    def attempt(
        self, x: Array, need: Need, answer_form: AnswerForm | None, conditions: Query
    ) -> Answer | Failed:
        """Call the model in a child, and return its answer or else a crash or a timeout."""
        with self._borrowed_child() as child:
            return child.request(("attempt", x, need, answer_form, conditions), self.timeout)

    def constraint(self, i: int, x: Array, wary: bool) -> Values:
        return self._request_values(("constraint", i, x, wary), len(x))

    def constraint_gradient(self, i: int, x: Array, may_difference: bool) -> Values:
        return self._request_values(("constraint_gradient", i, x, may_difference), len(x))

    def bound(self, name: str, x: Array, outputs: tuple[str, ...]) -> Values:
        return self._request_values(("bound", name, x, outputs), len(x))

    def _request_values(self, message: tuple[Any, ...], point_count: int) -> Values:
        """Ask a child for values at several points, allowing the timeout for each of them.

        If the child crashes or times out, every point gets None.
        """
        timeout = None if self.timeout is None else self.timeout * point_count
        with self._borrowed_child() as child:
            reply = child.request(message, timeout)
        return [None] * point_count if isinstance(reply, Failed) else reply

    def perform(self, name: str, *arguments: Any) -> Any:
        """Call the surrogate's method `name` in a child, and return its packed result or `Failed`."""
        with self._borrowed_child() as child:
            reply = child.request(("perform", name, *arguments), self.timeout)
            if name != "full_solve":
                child.edition = None  # its surrogate may have changed in place, so it must reload
        if isinstance(reply, Failed):
            return reply
        return Failed(reply) if isinstance(reply, str) else Packed(reply)

    def running(self, model: Model) -> Evaluator:
        """Return an evaluator of the same run and children, which will load `model` into them."""
        evaluator = copy.copy(self)
        evaluator.packed = pack(model)
        evaluator.edition = self.edition + 1
        return evaluator

    @contextmanager
    def _borrowed_child(self) -> Iterator["_Child"]:
        """Lend the caller a child process that has this edition of the model loaded.

        If the caller raises, the child may be in the middle of a request, so it is ended.
        """
        with _lock:
            nursery = self._nursery()
            child = nursery.take_child()
        try:
            if child.edition != self.edition:
                self._load_model(child)
            yield child
        except BaseException:
            child.end()
            raise
        finally:
            with _lock:
                nursery.take_back(child)

    def _nursery(self) -> "_Nursery":
        """Return this run's nursery in this process, which is started if need be.

        The nurseries that other runs have left behind are ended. The caller must hold `_lock`.
        """
        if self.token in _released_tokens:
            raise ModelError("The run that this evaluation belongs to has ended.")
        for token in list(_nurseries):
            if token != self.token and _nurseries[token].is_orphaned():
                _nurseries.pop(token).end()
        if self.token not in _nurseries:
            _nurseries[self.token] = _Nursery(self.threads, self.memory)
        return _nurseries[self.token]

    def _load_model(self, child: "_Child") -> None:
        """Have a child unpack and build this edition of the model, however long that takes."""
        child.edition = self.edition
        import_path = sys.path if self.path is None else self.path
        trouble = child.request(("load", import_path, self.packed), timeout=None)
        if isinstance(trouble, Failed):
            trouble = trouble.reason
        if trouble:
            raise ModelError(
                f"The model cannot be loaded on {socket.gethostname()}. Install there what it "
                f"imports, and check the files that it opens.\n{trouble}"
            )


def release(token: str) -> None:
    """End this process's children of the run with this token, and let that run start no more."""
    with _lock:
        _released_tokens.add(token)
        if token in _nurseries:
            _nurseries.pop(token).end()


class _Nursery:
    """One run's children in this process, and the process that forks them."""

    def __init__(self, threads: int | None, memory: int | None) -> None:
        self._memory_limit = memory or 0
        self._environment = dict.fromkeys(THREAD_SETTINGS, str(threads)) if threads else {}
        # A moidist that is not installed in site-packages must be importable there too.
        moidist_parent = str(Path(__file__).parents[3])
        if not moidist_parent.endswith("-packages"):
            folders = filter(None, [os.getenv("PYTHONPATH"), moidist_parent])
            self._environment["PYTHONPATH"] = os.pathsep.join(folders)
        self._children: list[_Child] = []
        self._idle: list[_Child] = []
        self._start_process()

    def take_child(self) -> "_Child":
        """Return the living child that became idle last, or a new one if none is idle."""
        while self._idle and self._idle[-1].has_ended():
            self._children.remove(self._idle.pop())
        if self._idle:
            child = self._idle.pop()
            child.idle_since = None
            return child
        if self._process.poll() is not None:  # the nursery's own process has died
            self._start_process()
        child = _Child(self._orders)
        self._children.append(child)
        return child

    def take_back(self, child: "_Child") -> None:
        """Put a child that was in use among the idle ones."""
        child.idle_since = time.monotonic()
        self._idle.append(child)

    def is_orphaned(self) -> bool:
        """Tell whether all children have long been idle, as when their driver was killed.

        A driver that ends in order would have called `release`.
        """
        now = time.monotonic()
        return all(
            child.idle_since is not None and now - child.idle_since > ORPHANED
            for child in self._children
        )

    def end(self) -> None:
        """End all children, whatever they are doing, and then the process that forks them."""
        for child in self._children:  # all are told before any is awaited
            child.end(patience=0)
        for child in self._children:
            child.end()
        self._orders.close()
        self._process.kill()
        self._process.wait()

    def _start_process(self) -> None:
        """Start the process that forks children, with a socket on which they are ordered."""
        self._orders, far_end = socket.socketpair()
        command = [sys.executable, "-P", "-m", "moidist.models.calling.child"]
        with far_end:
            self._process = subprocess.Popen(
                [*command, str(far_end.fileno()), str(self._memory_limit)],
                stdin=subprocess.DEVNULL,
                pass_fds=[far_end.fileno()],
                env=os.environ | self._environment,
                start_new_session=True,
            )


class _Child:
    """The handle of one model process, over the channel, and of its guard, over the lifeline."""

    def __init__(self, orders: socket.socket) -> None:
        """Have the nursery at the far end of `orders` fork a new guard and model process."""
        self.edition: int | None = None  # of the model that it has loaded
        self.idle_since: float | None = None  # None while it is in use
        self._channel, far_channel = Pipe()
        self._lifeline, far_lifeline = Pipe()
        with far_channel, far_lifeline:
            socket.send_fds(orders, [b"+"], [far_channel.fileno(), far_lifeline.fileno()])
        self._poller = select.poll()  # made once, as that takes longer than a cheap evaluation
        for connection in (self._channel, self._lifeline):
            self._poller.register(connection, select.POLLIN)

    def has_ended(self) -> bool:
        """Tell whether this idle child has ended, which is the only news that it can have."""
        return bool(self._poller.poll(0))

    def request(self, message: Any, timeout: float | None) -> Any:
        """Send the model's process a message, and return its reply.

        If it crashes, or takes over `timeout` seconds and is ended, `Failed` is returned instead.
        A reply that is one of moidist's errors is raised.
        """
        milliseconds = None if timeout is None else min(1000 * timeout, LONGEST_POLL)
        try:
            self._channel.send(message)
            ready = dict(self._poller.poll(milliseconds))
            if not ready:
                self.end()
                reason = f"Timed out after {timeout:g} s (evaluation_timeout)"
                return Failed(reason, FailureKind.TIMEOUT)
            if self._channel.fileno() not in ready:  # only the guard has something to say
                raise EOFError
            reply = self._channel.recv()
        except (EOFError, OSError):
            return Failed(f"Crashed: the model's process {self._how_it_ended()}", FailureKind.CRASH)
        if isinstance(reply, MoidistError):
            raise reply
        return reply

    def end(self, patience: float = END_TIME) -> None:
        """Tell the guard to end the model's process, and wait up to `patience` seconds for that."""
        with suppress(OSError):
            self._lifeline.send_bytes(b"end")
            self._lifeline.poll(patience)

    def _how_it_ended(self) -> str:
        """Return the guard's report on the model's process in words, such as "exited with code 1"."""
        if not self._lifeline.poll(REPORT_TIME):
            self.end()
        with suppress(EOFError, OSError):
            ending = self._lifeline.recv()
            self._lifeline.poll(END_TIME)  # until the guard is gone, too
            return ending if isinstance(ending, str) else process_ending(ending)
        return "vanished"
