"""Real processes for tests: the command, and clusters on loopback that are ended by process id."""

import io
import json
import os
import runpy
import socket
import subprocess
import sys
import time
import warnings
from contextlib import contextmanager, redirect_stderr, redirect_stdout, suppress
from unittest.mock import patch

import psutil

MOIDIST = [sys.executable, "-m", "moidist"]
DASK = [sys.executable, "-m", "dask"]
# Dask's diagnostics of itself wake an idle process a hundred times a second.
NO_DIAGNOSTICS = {
    "DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED": "False",
    "DASK_DISTRIBUTED__ADMIN__TICK__INTERVAL": "1s",
    "DASK_DISTRIBUTED__ADMIN__SYSTEM_MONITOR__INTERVAL": "10s",
}


def command(*arguments, **options):
    """Run `moidist` in a new process."""
    return subprocess.run(
        [*MOIDIST, *map(str, arguments)], capture_output=True, text=True, timeout=300, **options
    )


def command_here(*arguments):
    """Run `moidist` in this process, which saves the second or two that its imports take.

    A model's file is imported only once, so later edits of it go unseen. Warnings other than
    moidist's go to pytest, and not to the `stderr` that this returns.
    """
    argv = ["moidist", *map(str, arguments)]
    stdout = io.StringIO()
    stderr = io.StringIO()
    exit_code = 0
    with (
        patch.object(sys, "argv", argv),
        patch.object(sys, "path", sys.path.copy()),
        redirect_stdout(stdout),
        redirect_stderr(stderr),
        warnings.catch_warnings(),
    ):
        try:
            runpy.run_module("moidist", run_name="__main__")
        except SystemExit as ending:
            exit_code = ending.code or 0
    return subprocess.CompletedProcess(argv, exit_code, stdout.getvalue(), stderr.getvalue())


def until(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, f"{condition} did not come true"
        time.sleep(0.02)
    return value


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def answers(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def alive(processes):
    def is_alive(process):
        with suppress(psutil.Error):
            return process.is_running() and process.status() != psutil.STATUS_ZOMBIE

    return [process for process in processes if is_alive(process)]


def end(process):
    with suppress(psutil.Error):
        for child in psutil.Process(process.pid).children(recursive=True):
            with suppress(psutil.Error):
                child.kill()
    process.kill()
    process.wait()


@contextmanager
def running(arguments, **options):
    process = subprocess.Popen(list(map(str, arguments)), text=True, **options)
    try:
        yield process
    finally:
        end(process)


class Cluster:
    """`dask scheduler` and `dask worker`, started in a folder where no model can be imported."""

    def __init__(self, folder, flags=()):
        self.folder, self.flags, self.workers = folder, flags, []
        file = folder / "scheduler.json"
        self.scheduler = self._start("scheduler", "--port", "0", "--scheduler-file", file)
        until(lambda: file.exists() and file.read_text().strip().endswith("}"))
        self.address = json.loads(file.read_text())["address"]

    def add_worker(self, *flags, threads=1, env=None):
        arguments = ("worker", self.address, "--nthreads", threads, "--no-nanny", *flags)
        self.workers.append(self._start(*arguments, env=env))

    def _start(self, *arguments, env=None):
        loopback = ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0", "--no-dashboard"]
        words = [*DASK, *map(str, arguments), *self.flags, *loopback]
        env = {**(env or os.environ), **NO_DIAGNOSTICS}
        return subprocess.Popen(words, cwd=self.folder, env=env, stderr=subprocess.DEVNULL)

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        for process in (*self.workers, self.scheduler):
            end(process)


def write_study(
    folder, model, problem="", solve="levels = 8", variables="a = [-2, 2]\nb = [-2, 2]"
):
    folder.mkdir(exist_ok=True)
    (folder / "model.py").write_text(model)
    study = folder / "study.toml"
    study.write_text(
        f'[problem]\nobjectives = "model.py:f"\n{problem}\n[variables]\n{variables}\n[solve]\n{solve}\n'
    )
    return study


BOWLS = "def f(x):\n    return (x[0] - 1) ** 2 + x[1] ** 2, (x[0] + 1) ** 2 + (x[1] - 0.5) ** 2\n"
# Waits in level 7 for as long as there is a file `gate`, and says so with a file `waiting`.
GATED = "from os.path import exists\nfrom time import sleep\n" + BOWLS.replace(
    ":\n", ":\n    while x[0] == 0.25 and exists('gate'): open('waiting', 'w'); sleep(0.1)\n"
)
