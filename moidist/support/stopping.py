"""Ending a run early without losing what was paid for."""

import os
import select
import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from .notebook import in_notebook
from .status import Status

GRACE = 1.0  # seconds that evaluations under way get to finish
SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
NUDGE = signal.SIGURG  # breaks into a model that runs in this process; harmless if it comes late

_entered: list["Stopper"] = []  # those whose handlers are in place
_forking = threading.local()


class Stopped(BaseException):
    """Not an Exception, so that a model's own `except Exception` lets it through."""

    def __init__(self, status: Status, message: str) -> None:
        super().__init__(status, message)
        self.status, self.message = status, message


class OutOfBudget(Stopped):
    def __init__(self) -> None:
        super().__init__(Status.BUDGET, "The budget is used up.")


class Stopper:
    """Turns a signal or the deadline into `Stopped`, raised only where stopping is safe."""

    def __init__(self, max_time: float | None) -> None:
        self.reason: Stopped | None = None
        self.broke_in = False
        self._max_time = max_time
        self._asked_at = 0.0
        self._signalled = self._hung_up = self._abandonable = False
        self._timers: list[threading.Timer] = []
        self._previous: dict[int, Any] = {}

    def __enter__(self) -> "Stopper":
        if threading.current_thread() is threading.main_thread():
            handlers = dict.fromkeys(SIGNALS, self._on_signal) | {NUDGE: self._on_nudge}
            if signal.getsignal(signal.SIGHUP) != signal.SIG_DFL:  # as under nohup
                del handlers[signal.SIGHUP]
            self._previous = {number: signal.signal(number, h) for number, h in handlers.items()}
            _entered.append(self)
        if self._max_time is not None:
            message = f"The time of {self._max_time:g} s (max_time) is used up."
            self._after(self._max_time, lambda: self.ask(Stopped(Status.BUDGET, message)))
        return self

    def __exit__(self, *exception: object) -> None:
        for timer in self._timers:
            timer.cancel()
        if self._hung_up:  # the reader of a pipe may have outlasted the signal
            _mute_lost_output()
        self._restore_handlers()

    def _restore_handlers(self) -> None:
        if self in _entered:
            _entered.remove(self)
        for number, handler in self._previous.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)

    def ask(self, reason: Stopped) -> None:
        if self.reason is None:
            self._asked_at, self.reason = time.monotonic(), reason
            if self._previous:
                main = threading.main_thread().ident or 0
                self._after(GRACE, lambda: signal.pthread_kill(main, NUDGE))

    @property
    def overdue(self) -> bool:
        return self.reason is not None and time.monotonic() - self._asked_at >= GRACE

    def check(self) -> None:
        if self.reason is not None:
            raise self.reason

    @contextmanager
    def abandonable(self) -> Iterator[None]:
        """Work that may be broken off at any instant once the grace is over."""
        outer, self._abandonable = self._abandonable, True
        try:
            yield
        finally:
            self._abandonable = outer

    def _after(self, delay: float, action: Any) -> None:
        self._timers.append(timer := threading.Timer(delay, action))
        timer.daemon = True
        timer.start()

    def _on_signal(self, number: int, frame: object) -> None:
        if number == signal.SIGHUP:  # never a second signal: the shell and the system both send it
            self._hung_up = True
            _mute_lost_output()
        elif self._signalled:
            if hasattr(sys, "ps1") or in_notebook():
                raise KeyboardInterrupt  # the session, with all its variables, must live on
            # The store survives this as it does kill -9, and every child watches its parent.
            os._exit(130)
        self._signalled |= number != signal.SIGHUP
        self.ask(Stopped(Status.INTERRUPTED, f"Stopped by {signal.Signals(number).name}."))

    def _on_nudge(self, number: int, frame: object) -> None:
        if self._abandonable and self.overdue:
            self.broke_in = True
            self.check()


def _mute_lost_output() -> None:
    """Or the next line for a terminal that is gone would raise, before the run has saved."""
    streams = select.poll()
    for descriptor in (1, 2):
        streams.register(descriptor, select.POLLOUT)
    with open(os.devnull, "w") as nowhere:
        for descriptor, state in streams.poll(0):
            if state & (select.POLLHUP | select.POLLERR):
                os.dup2(nowhere.fileno(), descriptor)


def _before_fork() -> None:
    """Hold signals back, or one sent to the child at once would meet our handler there."""
    _forking.mask = signal.pthread_sigmask(signal.SIG_BLOCK, SIGNALS if _entered else ())


def _after_fork() -> None:
    signal.pthread_sigmask(signal.SIG_SETMASK, _forking.mask)


def _after_fork_in_child() -> None:
    """A process that the model forks must heed signals as it would outside a run."""
    for stopper in _entered[::-1]:
        stopper._restore_handlers()
    _after_fork()


os.register_at_fork(
    before=_before_fork, after_in_parent=_after_fork, after_in_child=_after_fork_in_child
)
