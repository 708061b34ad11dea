"""Ending a run early without losing what was paid for.

A signal or a deadline only notes a reason to stop, which the run raises where that is safe. Work
that may be abandoned is broken into if it is still going after a short grace. A second signal ends
the process at once.
"""

import _thread
import os
import select
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from .notebook import in_notebook
from .status import Status

GRACE = 1.0  # seconds that evaluations under way get to finish
# The nudge breaks into a model that runs in this process. It is harmless if it comes late.
if sys.platform == "win32":
    HANG_UP = signal.SIGBREAK  # the console is being closed, or Ctrl-Break was pressed
    SIGNALS = (signal.SIGINT, HANG_UP)
    NUDGE = signal.SIGTERM  # which no other process can send there
else:
    HANG_UP = signal.SIGHUP
    SIGNALS = (signal.SIGINT, signal.SIGTERM, HANG_UP)
    NUDGE = signal.SIGURG
EXIT_INTERRUPTED = 130  # as shells report a process that SIGINT has ended

_active_stoppers: list["Stopper"] = []  # those whose handlers are in place
_forking = threading.local()  # holds a thread's signal mask while it forks


class Stopped(BaseException):
    """The run must end now, with this status.

    It is no `Exception`, so that a model's own `except Exception` lets it through.
    """

    def __init__(self, status: Status, message: str) -> None:
        super().__init__(status, message)
        self.status = status
        self.message = message


class OutOfBudget(Stopped):
    """The study may pay for no further evaluation."""

    def __init__(self) -> None:
        super().__init__(Status.BUDGET, "The budget is used up.")


class Stopper:
    """A context that turns a signal or the deadline into `Stopped`, raised only where that is safe."""

    def __init__(self, max_time: float | None) -> None:
        self.reason: Stopped | None = None  # why the run should stop; None while it should not
        self.broke_in = False  # `reason` was raised in the midst of abandonable work
        self._max_time = max_time
        self._asked_at = 0.0
        self._was_interrupted = False  # by SIGINT or SIGTERM
        self._hung_up = False
        self._is_abandonable = False
        self._timers: list[threading.Timer] = []
        self._previous_handlers: dict[int, Any] = {}  # empty unless ours were installed

    def __enter__(self) -> "Stopper":
        """Start the clock for `max_time`, and handle the signals if this is the main thread."""
        if threading.current_thread() is threading.main_thread():
            self._install_handlers()
        if self._max_time is not None:
            message = f"The time of {self._max_time:g} s (max_time) is used up."
            self._schedule(self._max_time, lambda: self.ask(Stopped(Status.BUDGET, message)))
        return self

    def __exit__(self, *exception: object) -> None:
        """Cancel the timers, and give the signals back to their previous handlers."""
        for timer in self._timers:
            timer.cancel()
        if self._hung_up:  # the reader of a pipe may have outlasted the signal
            _mute_lost_output()
        self._restore_handlers()

    def _install_handlers(self) -> None:
        """Take over the signals that stop a run, and the nudge, and remember their handlers."""
        handlers = dict.fromkeys(SIGNALS, self._on_signal) | {NUDGE: self._on_nudge}
        if signal.getsignal(HANG_UP) != signal.SIG_DFL:  # as under nohup, which must hold
            del handlers[HANG_UP]
        self._previous_handlers = {
            number: signal.signal(number, handler) for number, handler in handlers.items()
        }
        _active_stoppers.append(self)

    def _restore_handlers(self) -> None:
        """Put back the previous signal handlers, or the default for one that was not set in Python."""
        if self in _active_stoppers:
            _active_stoppers.remove(self)
        for number, handler in self._previous_handlers.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)

    def ask(self, reason: Stopped) -> None:
        """Ask the run to stop, and have the main thread nudged when the grace is over.

        Only the first reason counts.
        """
        if self.reason is not None:
            return
        self._asked_at = time.monotonic()
        self.reason = reason
        is_handling_signals = bool(self._previous_handlers)
        if is_handling_signals:  # the nudge is a signal
            self._schedule(GRACE, _nudge)

    @property
    def overdue(self) -> bool:
        """Whether the run was asked to stop, and the grace for evaluations under way is over."""
        return self.reason is not None and time.monotonic() - self._asked_at >= GRACE

    def check(self) -> None:
        """Raise `Stopped` if the run was asked to stop. Callers do this where stopping is safe."""
        if self.reason is not None:
            raise self.reason

    @contextmanager
    def abandonable(self) -> Iterator[None]:
        """Mark work that `Stopped` may break off at any instant, once the grace is over."""
        was_abandonable = self._is_abandonable
        self._is_abandonable = True
        try:
            yield
        finally:
            self._is_abandonable = was_abandonable

    def _schedule(self, delay: float, action: Callable[[], None]) -> None:
        """Call `action` in another thread after `delay` seconds, unless the context ends first."""
        timer = threading.Timer(delay, action)
        self._timers.append(timer)
        timer.daemon = True
        timer.start()

    def _on_signal(self, number: int, frame: object) -> None:
        """Ask the run to stop on a signal, and end it at once on a second SIGINT or SIGTERM."""
        if number == HANG_UP:  # never a second signal: the shell and the system both send it
            self._hung_up = True
            _mute_lost_output()
        elif not self._was_interrupted:
            self._was_interrupted = True
        elif hasattr(sys, "ps1") or in_notebook():
            raise KeyboardInterrupt  # an interactive session, with all its variables, must live on
        else:
            # The store survives this as it does kill -9, and every child watches its parent.
            os._exit(EXIT_INTERRUPTED)
        self.ask(Stopped(Status.INTERRUPTED, f"Stopped by {signal.Signals(number).name}."))

    def _on_nudge(self, number: int, frame: object) -> None:
        """Raise `Stopped` in the main thread if that is in abandonable work and the grace is over."""
        if self._is_abandonable and self.overdue:
            self.broke_in = True
            self.check()


def _nudge() -> None:
    """Have the main thread run the handler of `NUDGE`. On Windows, it first finishes any system call."""
    if sys.platform == "win32":
        _thread.interrupt_main(NUDGE)
    else:
        signal.pthread_kill(threading.main_thread().ident or 0, NUDGE)


def _mute_lost_output() -> None:
    """Redirect stdout and stderr to the null device if their terminal or pipe is gone.

    Otherwise the next line that is printed would raise, before the run has saved.
    """
    if sys.platform == "win32":  # which polls only sockets
        return
    streams = select.poll()
    for descriptor in (1, 2):
        streams.register(descriptor, select.POLLOUT)
    with open(os.devnull, "wb") as null_device:
        for descriptor, state in streams.poll(0):
            if state & (select.POLLHUP | select.POLLERR):
                os.dup2(null_device.fileno(), descriptor)


def _before_fork() -> None:
    """Hold signals back during a fork, or one sent to the child at once would meet our handler."""
    _forking.mask = signal.pthread_sigmask(signal.SIG_BLOCK, SIGNALS if _active_stoppers else ())


def _after_fork() -> None:
    """Let the signals through again that `_before_fork` held back."""
    signal.pthread_sigmask(signal.SIG_SETMASK, _forking.mask)


def _after_fork_in_child() -> None:
    """Remove our handlers from a forked process, which must heed signals as it would outside a run."""
    for stopper in _active_stoppers[::-1]:
        stopper._restore_handlers()
    _after_fork()


if sys.platform != "win32":
    os.register_at_fork(
        before=_before_fork, after_in_parent=_after_fork, after_in_child=_after_fork_in_child
    )
