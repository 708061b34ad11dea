"""The processes in which an isolated model runs on POSIX; `forking` is the other end.

A *nursery* imports NumPy and moidist once, and forks a pair for each slot: the model's process,
and above it a *guard*. The guard reports how the model's process ended, and ends it with all it
has started when told to, or when nobody is left to tell. A thread could not do that, as a model
that hangs in C holds the interpreter's lock.

The evaluator talks to the model's process over a *channel*, and to the guard over a *lifeline*.
"""

import ctypes
import gc
import os
import signal
import socket
import sys
import threading
import time
from contextlib import suppress
from multiprocessing.connection import Connection, wait

import psutil

from .serving import serve

MEMORY_CHECK = 0.1  # seconds between two checks; a process can take some 200 MB in that time
EXIT_CHECK = 0.005  # seconds between two looks at processes that have been told to end
TERM_GRACE = 3.0  # seconds from SIGTERM to SIGKILL, for a solver to give its licence back
KILL_TIME = 1.0  # seconds; what lives longer is stuck in the kernel, or another user's
PR_SET_CHILD_SUBREAPER = 36  # prctl(2)


def run_nursery(orders: socket.socket, memory_limit: int) -> None:
    """Fork a guard with a model's process for each order, until the socket `orders` is closed.

    An order is the file descriptors of a channel and a lifeline. `memory_limit` is in bytes for each
    model, or 0 for no limit.
    """
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)  # so that guards that have ended leave no zombies
    gc.freeze()  # or each child's collector would touch, and so copy, all that it inherits
    while True:
        _, descriptors, _, _ = socket.recv_fds(orders, bufsize=1, maxfds=2)
        if not descriptors:
            return
        channel: Connection = Connection(descriptors[0])
        lifeline: Connection = Connection(descriptors[1])
        if os.fork() == 0:
            orders.close()
            _become_guard_and_model(channel, lifeline, memory_limit)
            return
        channel.close()
        lifeline.close()


def _become_guard_and_model(channel: Connection, lifeline: Connection, memory_limit: int) -> None:
    """Start a new session and fork: the parent guards, and the child serves evaluations.

    Only the child returns, once its channel is closed.
    """
    signal.signal(signal.SIGCHLD, signal.SIG_DFL)
    os.setsid()
    if sys.platform == "linux":  # a process that detaches itself stays the guard's
        ctypes.CDLL(None).prctl(PR_SET_CHILD_SUBREAPER, *map(ctypes.c_ulong, (1, 0, 0, 0)))
    model_pid = os.fork()
    if model_pid:
        channel.close()
        _guard(model_pid, lifeline, memory_limit)
    lifeline.close()
    os.set_inheritable(channel.fileno(), False)
    serve(channel)


def _guard(model_pid: int, lifeline: Connection, memory_limit: int) -> None:
    """Watch the model's process, then end it with all that it started, report why, and die.

    The watch is over when that process ends, when the lifeline speaks or closes, or when the
    processes together take more than `memory_limit` bytes (0 for no limit). The report on the
    lifeline is an exit code, negative for a signal, or words on the memory.
    """
    signal.signal(signal.SIGTERM, signal.SIG_IGN)  # scripts pass it on to their whole group
    endings: list[int | str] = []  # the first is reported
    model_ended, model_ended_writer = os.pipe()

    def reap_children() -> None:
        """Wait for all child processes, and close the pipe as soon as the model's has ended."""
        with suppress(ChildProcessError):
            while True:
                pid, status = os.wait()
                if pid == model_pid:
                    endings.append(os.waitstatus_to_exitcode(status))
                    os.close(model_ended_writer)

    reaper = threading.Thread(target=reap_children)
    reaper.start()

    grace = TERM_GRACE
    while not wait([lifeline, model_ended], MEMORY_CHECK if memory_limit else None):
        if _exceeds_memory(memory_limit):
            endings.append(f"took more than {memory_limit / 1e6:,.0f} MB (memory)")
            grace = 0
            break

    _end_descendants(grace, reaper)
    with suppress(OSError):
        lifeline.send(endings[0] if endings else -signal.SIGKILL)
    os.killpg(0, signal.SIGKILL)


def _end_descendants(grace: float, reaper: threading.Thread) -> None:
    """Send SIGTERM to all processes below this one, and SIGKILL after `grace` seconds.

    Returns once they are gone and the thread that reaps them has ended, or else `KILL_TIME` after
    the grace.
    """
    processes = _descendants()
    deadline = time.monotonic() + grace
    _send_signal(signal.SIGTERM, processes)
    while True:
        time.sleep(EXIT_CHECK)
        any_alive = reaper.is_alive() or any(process.is_running() for process in processes)
        if not any_alive or time.monotonic() > deadline + KILL_TIME:
            return
        if time.monotonic() > deadline:
            _send_signal(signal.SIGKILL, processes + _descendants())


def _send_signal(number: int, processes: list[psutil.Process]) -> None:
    """Send a signal to each of the processes that still exists and may be signalled."""
    for process in processes:
        with suppress(psutil.Error):
            process.send_signal(number)


def _descendants() -> list[psutil.Process]:
    """Return all processes below this one.

    Its process group would not do, as launchers such as mpirun make groups of their own.
    """
    with suppress(psutil.Error):
        return list(psutil.Process().children(recursive=True))
    return []


def _exceeds_memory(memory_limit: int) -> bool:
    """Tell whether the processes below this one together take more than `memory_limit` bytes.

    Resident sizes are quick to read, but count a shared page once for each process. So only if their
    sum is too large are the slower sizes read that do not: PSS, or USS where there is no PSS.
    """
    processes = _descendants()
    with suppress(psutil.Error):
        if sum(process.memory_info().rss for process in processes) > memory_limit:
            sizes = (process.memory_full_info() for process in processes)
            return sum(getattr(size, "pss", size.uss) for size in sizes) > memory_limit
    return False


if __name__ == "__main__":
    run_nursery(socket.socket(fileno=int(sys.argv[1])), int(sys.argv[2]))
