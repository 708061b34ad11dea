"""Starting and ending a model's processes on POSIX. `child` is the other end, and explains the design."""

import select
import socket
import subprocess
import sys
from collections.abc import Mapping
from contextlib import suppress
from multiprocessing.connection import Pipe

from moidist.support.wording import process_ending

REPORT_TIME = 1.0  # seconds to wait for a guard's report on a crash, before it is told to end
END_TIME = 10.0  # seconds; well beyond the guard's TERM_GRACE and KILL_TIME
LONGEST_POLL = 2**31 - 1  # milliseconds, which are 24 days


class Launcher:
    """The nursery: a process that forks a model's process, with its guard, for each order."""

    def __init__(self, environment: Mapping[str, str], memory_limit: int) -> None:
        """`memory_limit` is in bytes for each model with all that it starts, or 0 for none."""
        self._environment = environment
        self._memory_limit = memory_limit
        self._start_nursery()

    def launch(self) -> "ModelProcess":
        if self._nursery.poll() is not None:
            self._start_nursery()
        return ModelProcess(self._orders)

    def close(self) -> None:
        self._orders.close()
        self._nursery.kill()
        self._nursery.wait()

    def _start_nursery(self) -> None:
        self._orders, far_end = socket.socketpair()
        command = [sys.executable, "-P", "-m", "moidist.models.calling.child"]
        with far_end:
            self._nursery = subprocess.Popen(
                [*command, str(far_end.fileno()), str(self._memory_limit)],
                stdin=subprocess.DEVNULL,
                pass_fds=[far_end.fileno()],
                env=self._environment,
                start_new_session=True,
            )


class ModelProcess:
    """The handle of one model's process, over the `channel`, and of its guard, over the lifeline."""

    def __init__(self, orders: socket.socket) -> None:
        """Have the nursery at the far end of `orders` fork a new guard and model process."""
        self.channel, far_channel = Pipe()
        self._lifeline, far_lifeline = Pipe()
        with far_channel, far_lifeline:
            socket.send_fds(orders, [b"+"], [far_channel.fileno(), far_lifeline.fileno()])
        self._poller = select.poll()  # made once, as that takes longer than a cheap evaluation
        for connection in (self.channel, self._lifeline):
            self._poller.register(connection, select.POLLIN)

    def has_ended(self) -> bool:
        """Tell whether this idle process has ended, which is the only news that it can have."""
        return bool(self._poller.poll(0))

    def await_reply(self, timeout: float | None) -> bool:
        """Return whether the channel can be read within `timeout` seconds. A crash raises `EOFError`."""
        milliseconds = None if timeout is None else min(1000 * timeout, LONGEST_POLL)
        ready = dict(self._poller.poll(milliseconds))
        if ready and self.channel.fileno() not in ready:  # only the guard has something to say
            raise EOFError
        return bool(ready)

    def begin_to_end(self) -> None:
        """Tell the guard to end the process with all that it has started."""
        with suppress(OSError):
            self._lifeline.send_bytes(b"end")

    def end(self) -> None:
        """End the process with all that it has started, and wait for that."""
        self.begin_to_end()
        with suppress(OSError):
            self._lifeline.poll(END_TIME)

    def how_it_ended(self) -> str:
        """Return the guard's report on the process in words, such as "exited with code 1"."""
        if not self._lifeline.poll(REPORT_TIME):
            self.end()
        with suppress(EOFError, OSError):
            ending = self._lifeline.recv()
            self._lifeline.poll(END_TIME)  # until the guard is gone, too
            return ending if isinstance(ending, str) else process_ending(ending)
        return "vanished"
