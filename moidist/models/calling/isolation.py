"""Running the model in child processes, so that a hang or a crash costs one point.

Dask can neither stop a running task nor tell which of a dead worker's tasks killed it. Children
are kept between evaluations, one per busy thread, so that a heavy model is built once. The modules
`forking` and `spawning` start them, on POSIX and on Windows, and `serving` is the other end.
"""

import copy
import os
import socket
import sys
import threading
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from moidist.errors import ModelError, MoidistError
from moidist.formulas.samples import AnswerForm
from moidist.models.model import Model
from moidist.models.shipping import Packed, pack
from moidist.space.columns import Array
from moidist.table.queries import Query
from moidist.table.table import FailureKind

from .call import Answer, Need
from .evaluator import Evaluator, Failed, Values

if sys.platform == "win32":
    from .spawning import Launcher, ModelProcess
else:
    from .forking import Launcher, ModelProcess

THREAD_SETTINGS = tuple(
    f"{library}_NUM_THREADS" for library in ("OMP", "MKL", "OPENBLAS", "NUMBA", "NUMEXPR", "BLIS")
)
ORPHANED = 60.0  # seconds of idleness after which another run may end a child

_families: dict[str, "_Family"] = {}  # by the token of their run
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
            family = self._family()
            child = family.take_child()
        try:
            if child.edition != self.edition:
                self._load_model(child)
            yield child
        except BaseException:
            child.process.end()
            raise
        finally:
            with _lock:
                family.take_back(child)

    def _family(self) -> "_Family":
        """Return this run's family in this process, which is started if need be.

        The families that other runs have left behind are ended. The caller must hold `_lock`.
        """
        if self.token in _released_tokens:
            raise ModelError("The run that this evaluation belongs to has ended.")
        for token in list(_families):
            if token != self.token and _families[token].is_orphaned():
                _families.pop(token).end()
        if self.token not in _families:
            _families[self.token] = _Family(self.threads, self.memory)
        return _families[self.token]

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
        if token in _families:
            _families.pop(token).end()


class _Family:
    """One run's children in this process."""

    def __init__(self, threads: int | None, memory: int | None) -> None:
        environment = dict.fromkeys(THREAD_SETTINGS, str(threads)) if threads else {}
        # A moidist that is not installed in site-packages must be importable there too.
        moidist_parent = str(Path(__file__).parents[3])
        if not moidist_parent.endswith("-packages"):
            folders = filter(None, [os.getenv("PYTHONPATH"), moidist_parent])
            environment["PYTHONPATH"] = os.pathsep.join(folders)
        self._children: list[_Child] = []
        self._idle: list[_Child] = []
        self._launcher = Launcher(os.environ | environment, memory or 0)

    def take_child(self) -> "_Child":
        """Return the living child that became idle last, or a new one if none is idle."""
        while self._idle and self._idle[-1].process.has_ended():
            self._children.remove(self._idle.pop())
        if self._idle:
            child = self._idle.pop()
            child.idle_since = None
            return child
        child = _Child(self._launcher.launch())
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
        """End all children, whatever they are doing."""
        for child in self._children:  # all are told before any is awaited
            child.process.begin_to_end()
        for child in self._children:
            child.process.end()
        self._launcher.close()


class _Child:
    """One process that runs the model, with what it has loaded."""

    def __init__(self, process: ModelProcess) -> None:
        self.process = process
        self.edition: int | None = None  # of the model that it has loaded
        self.idle_since: float | None = None  # None while it is in use

    def request(self, message: Any, timeout: float | None) -> Any:
        """Send the model's process a message, and return its reply.

        If it crashes, or takes over `timeout` seconds and is ended, `Failed` is returned instead.
        A reply that is one of moidist's errors is raised.
        """
        process = self.process
        try:
            process.channel.send(message)
            if not process.await_reply(timeout):
                process.end()
                reason = f"Timed out after {timeout:g} s (evaluation_timeout)"
                return Failed(reason, FailureKind.TIMEOUT)
            reply = process.channel.recv()
        except (EOFError, OSError):
            return Failed(
                f"Crashed: the model's process {process.how_it_ended()}", FailureKind.CRASH
            )
        if isinstance(reply, MoidistError):
            raise reply
        return reply
