"""Starting and ending a model's processes on Windows, with the interface of `forking`.

Each process runs in a *job object* of its own, which holds all that it starts. Windows ends them all
when the job is ended, or when its owner dies. So the system does the work of `child`'s guard.
"""

import math
import os
import subprocess
import sys
import time
from collections.abc import Mapping
from contextlib import suppress
from multiprocessing import connection

import psutil
import win32api
import win32con
import win32job

from moidist.support.wording import process_ending

assert sys.platform == "win32"  # which tells a type checker so

SIGNAL_CHECK = 0.1  # seconds; a wait on Windows is deaf to the signal that breaks a run off
REPORT_TIME = 1.0  # seconds that a process whose channel has closed gets to exit by itself


class Launcher:
    """Starts each model's process afresh, as Windows cannot fork."""

    def __init__(self, environment: Mapping[str, str], memory_limit: int) -> None:
        """`memory_limit` is in bytes for each model with all that it starts, or 0 for none."""
        self._environment = environment
        self._memory_limit = memory_limit

    def launch(self) -> "ModelProcess":
        return ModelProcess(self._environment, self._memory_limit)

    def close(self) -> None:
        """Do nothing, as a launcher has no process of its own."""


class ModelProcess:
    """The handle of one model's process, over the `channel`, and of its job."""

    def __init__(self, environment: Mapping[str, str], memory_limit: int) -> None:
        self._job = _new_job(memory_limit)
        self.channel, far_channel = connection.Pipe()
        with far_channel:
            handle = far_channel.fileno()
            os.set_handle_inheritable(handle, True)
            # It is suspended until it is in the job, and in a group of its own, deaf to Ctrl-C.
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__, str(handle)],
                env=environment,
                startupinfo=subprocess.STARTUPINFO(lpAttributeList={"handle_list": [handle]}),
                creationflags=win32con.CREATE_SUSPENDED | subprocess.CREATE_NEW_PROCESS_GROUP,
            )
        rights = win32con.PROCESS_SET_QUOTA | win32con.PROCESS_TERMINATE
        win32job.AssignProcessToJobObject(
            self._job, win32api.OpenProcess(rights, False, self._process.pid)
        )
        psutil.Process(self._process.pid).resume()

    def has_ended(self) -> bool:
        return self._process.poll() is not None

    def await_reply(self, timeout: float | None) -> bool:
        """Return whether the channel can be read within `timeout` seconds. A crash raises `EOFError`."""
        deadline = time.monotonic() + (math.inf if timeout is None else timeout)
        while not self.channel.poll(SIGNAL_CHECK):
            if self.has_ended():
                raise EOFError
            if time.monotonic() > deadline:
                return False
        return True

    def begin_to_end(self) -> None:
        """Have Windows end the process with all that it has started."""
        win32job.TerminateJobObject(self._job, 1)

    def end(self) -> None:
        """End the process with all that it has started, and wait for that."""
        self.begin_to_end()
        self._process.wait()

    def how_it_ended(self) -> str:
        """Return how the process has ended in words, such as "exited with code 1"."""
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(REPORT_TIME)
        self.end()
        return process_ending(self._process.returncode)


def _new_job(memory_limit: int) -> object:
    """Return a job that ends with its last handle. Beyond the limit, its allocations fail."""
    job = win32job.CreateJobObject(None, "")
    kind = win32job.JobObjectExtendedLimitInformation
    limits = win32job.QueryInformationJobObject(job, kind)
    flags = win32job.JOB_OBJECT_LIMIT_KILL_ON_JOB_CLOSE
    if memory_limit:
        flags |= win32job.JOB_OBJECT_LIMIT_JOB_MEMORY
        limits["JobMemoryLimit"] = memory_limit
    limits["BasicLimitInformation"]["LimitFlags"] = flags
    win32job.SetInformationJobObject(job, kind, limits)
    return job


if __name__ == "__main__":
    from .serving import serve

    os.set_handle_inheritable(int(sys.argv[1]), False)
    serve(connection.PipeConnection(int(sys.argv[1])))
