"""A worker's job in a queue: submitting it, and finding out what became of it.

dask-jobqueue writes the script. Its own submission is not used: it would discard what bsub says,
take a banner's number for the job's id, and hold up the whole cluster while a command hangs.
"""

import asyncio
import math
import os
import re
import shlex
import uuid
from contextlib import suppress
from pathlib import Path
from typing import Any

from distributed.core import Status

from moidist.errors import optional_module

from .commands import QueueCommand, write_secrets
from .dialects import DIALECTS
from .directives import quoted
from .settings import QUEUES

LOG_LINES = 15
# Seconds for a command of the queue's. A run's end waits for the last two.
STATUS_TIME = 30.0
CANCEL_TIME = 10.0
RECEIPT_TIME = 5.0  # for a submission that is under way, so that its job can be cancelled
# These show a job's environment to other users, so its secrets travel in a private file instead.
SHOWING_ENVIRONMENT = ("pbs", "sge")


def job_class(queue: str, folder: Path) -> type:
    """The class of a cluster's jobs. They keep their files in `folder`, which the nodes share."""
    base = getattr(optional_module("dask_jobqueue"), QUEUES[queue]).job_cls
    if queue in SHOWING_ENVIRONMENT:
        write_secrets(folder / "secrets")
    return type(base.__name__, (WatchedJob, base), {"queue_kind": queue, "folder": folder})


class WatchedJob:
    """Mixed into one of dask-jobqueue's classes of jobs, whose attributes it uses."""

    queue_kind: str
    folder: Path

    def __init__(self: Any, *arguments: Any, security: Any = None, **options: Any) -> None:
        options["worker_extra_args"] = [*options["worker_extra_args"], *_tls_flags(security)]
        super().__init__(*arguments, **options)
        self.connected = False  # its worker has reached the scheduler
        self.rejection = ""  # why the queue did not take it, or will never start it
        self.reason = ""  # why it waits
        self._is_gone = False
        self._dialect = DIALECTS[self.queue_kind]
        self._cluster_flag = ""
        self._running_submit: QueueCommand | None = None
        self._submission: asyncio.Task[None] | None = None
        self._log = self.folder / uuid.uuid4().hex
        self._end_mark = self._log.with_suffix(".end")
        self._job_script_prologue = [*self._prologue(), *(self._job_script_prologue or ())]
        log_directory = str(self.log_directory)
        if " " in log_directory:
            path = rf"(?m){re.escape(log_directory)}/.*$"
            self.job_header = re.sub(path, lambda found: quoted(found[0]), self.job_header)

    @property
    def label(self: Any) -> str:
        return f"Job {self.job_id}" if self.job_id else f"A job for {self.submit_command}"

    @property
    def has_failed(self: Any) -> bool:
        """Whether the job is over, and its worker never connected."""
        if self.connected:
            return False
        return bool(self.rejection or self._is_gone or self._end_mark.exists())

    def explanation(self: Any) -> str:
        """Why the job has failed."""
        if self.rejection:
            return str(self.rejection)
        lines = ["(empty: it was cancelled, or its node cannot write to this folder)"]
        with suppress(OSError):
            lines = self._log.read_text(errors="replace").splitlines()[-LOG_LINES:] or lines
        return "\n  ".join(
            [f"{self.label} ended before its worker connected. Its log ends:", *lines]
        )

    async def start(self: Any) -> None:
        """Submit the job in the background: at its limit of waiting jobs, bsub blocks and retries."""
        self._submission = asyncio.create_task(self._submit())
        self.status = Status.running

    async def close(self: Any) -> None:
        """Cancel the job, or its submission."""
        if self._submission:
            await asyncio.wait([self._submission], timeout=RECEIPT_TIME)
            if self._running_submit:
                self._running_submit.kill()
            await self._submission
        if self.job_id:
            command = f"{self.cancel_command} {self._cluster_flag} {self.job_id}"
            with suppress(OSError), QueueCommand(command) as cancelling:
                await cancelling.ends_within(CANCEL_TIME)
        self.status = Status.closed

    async def ask_queue(self: Any) -> None:
        """Learn why the job waits, or that it is gone. A cancelled one leaves no other trace."""
        if self._running_submit:
            self.reason = self._running_submit.all_output.rpartition("\n")[2]
        if not self.job_id:
            return
        program, options = self._dialect.status_command.split(" ", 1)
        command = f"{program} {self._cluster_flag} {options} {self.job_id}"
        with suppress(OSError), QueueCommand(command) as asking:
            if not await asking.ends_within(STATUS_TIME):
                return
            status = asking.all_output
            if status or asking.exit_code == 0:  # one that fails in silence has said nothing
                self._is_gone = self._dialect.is_gone(status)
                self.reason = self._dialect.reason_in(status)

    def _prologue(self: Any) -> list[str]:
        """The script's first lines. They copy its output to the log, and mark its end."""
        log = shlex.quote(str(self._log))
        end_mark = shlex.quote(str(self._end_mark))
        lines = [
            f"exec > >(tee -a {log}) 2>&1",
            # bash runs this also when the queue ends the job with SIGTERM.
            "trap " + shlex.quote(f"touch {end_mark}") + " EXIT",
        ]
        if self.queue_kind in SHOWING_ENVIRONMENT:
            lines.append(f". {shlex.quote(str(self.folder / 'secrets'))}")
        if self.queue_kind == "pbs":
            lines.append('cd "$PBS_O_WORKDIR"')
        return lines

    async def _submit(self: Any) -> None:
        """Run the submit command for as long as it takes, and note the job's id or its rejection."""
        try:
            with self.job_file() as script, self._submitting(script) as command:
                self._running_submit = command
                await command.ends_within(math.inf)
                self._read_receipt(command)
        except OSError as error:
            self._reject(str(error))
        finally:
            self._running_submit = None

    def _submitting(self: Any, script: str) -> QueueCommand:
        """Start the queue's submit command on the job's script file."""
        if getattr(self, "use_stdin", False):  # LSF reads directives only from there
            return QueueCommand(self.submit_command, stdin=script)
        keep_secrets = self.queue_kind in SHOWING_ENVIRONMENT
        return QueueCommand(
            f"{self.submit_command} {shlex.quote(script)}", keep_secrets=keep_secrets
        )

    def _read_receipt(self: Any, command: QueueCommand) -> None:
        """Note the job's id from a submit command that has ended, or why it gave none.

        A negative exit code means that it was killed. It may have submitted the job by then.
        """
        exit_code = command.exit_code or 0
        if exit_code > 0:
            self._reject(command.all_output or f"It exited with code {exit_code}.")
            return
        job = self._dialect.job_in(command.answer, is_complete=exit_code == 0)
        if job is None:
            advice = "(No job id is in this. Cancel the job yourself if it exists.)"
            self._reject(f"{command.all_output}\n{advice}")
            return
        self.job_id, cluster = job
        self.reason = ""
        if cluster:
            self._cluster_flag = f"-M {shlex.quote(cluster)}"

    def _reject(self: Any, message: str) -> None:
        self.rejection = f"{self.submit_command} did not take the job:\n{message}"


def _tls_flags(security: Any) -> list[str]:
    """A worker's flags for its certificates. dask-jobqueue quotes none, and passes a missing key."""
    files = security.get_tls_config_for_role("worker") if security else {}
    return [
        f"--tls-{part.replace('_', '-')} {shlex.quote(os.path.abspath(files[part]))}"
        for part in ("ca_file", "cert", "key")
        if files.get(part)
    ]
