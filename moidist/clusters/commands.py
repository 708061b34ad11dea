"""Running a queue's commands, any of which may hang, on the event loop of Dask's cluster."""

import asyncio
import os
import re
import shlex
import subprocess
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import IO, Self

import psutil

# With these, squeue and scancel pass over a job even if they are given its id.
SLURM_FILTERS = ("SQUEUE_", "SCANCEL_")
SECRET = re.compile(r"(^|_)(SECRET|TOKEN|PASSWORD|PASSWD|PASS|(API)?KEY|CREDENTIALS)(_|$)", re.I)


class QueueCommand:
    """A running command. As a context manager, it is ended on the way out with all its children."""

    def __init__(self, command: str, stdin: str = os.devnull, keep_secrets: bool = False) -> None:
        environment = {
            name: value
            for name, value in os.environ.items()
            if not name.startswith(SLURM_FILTERS) and not (keep_secrets and SECRET.search(name))
        }
        # Files, unlike pipes, can be read while the command runs, and no child keeps them open.
        self._stdout = tempfile.NamedTemporaryFile()  # noqa: SIM115
        self._stderr = tempfile.NamedTemporaryFile()  # noqa: SIM115
        with open(stdin) as lines:
            self._process = subprocess.Popen(
                shlex.split(command),
                stdin=lines,
                stdout=self._stdout,
                stderr=self._stderr,
                env=environment,
            )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.kill()
        self._stdout.close()
        self._stderr.close()

    @property
    def exit_code(self) -> int | None:
        """The exit code, or None while the command runs."""
        return self._process.poll()

    @property
    def answer(self) -> str:
        """The standard output so far."""
        return _text_of(self._stdout)

    @property
    def all_output(self) -> str:
        return f"{self.answer}\n{_text_of(self._stderr)}".strip()

    async def ends_within(self, seconds: float) -> bool:
        """Wait up to so many seconds for the command to end, and return whether it has.

        The pause between two looks grows, as most commands end at once and some never do.
        """
        clock = asyncio.get_running_loop().time
        began = clock()
        while self.exit_code is None:
            waited = clock() - began
            if waited > seconds:
                return False
            await asyncio.sleep(min(0.01 + waited / 4, 0.5))
        return True

    def kill(self) -> None:
        """Kill the command and every process that it has started, unless it has ended."""
        if self.exit_code is not None:
            return
        children = []
        with suppress(psutil.Error):
            children = psutil.Process(self._process.pid).children(recursive=True)
        self._process.kill()
        for child in children:  # a site's command is often a script around the real one
            with suppress(psutil.Error):
                child.kill()
        self._process.wait()


def write_secrets(file: Path) -> None:
    """Write the variables that `keep_secrets` holds back as a script, which only the user can read."""
    names = [name for name in os.environ if SECRET.search(name) and name.isidentifier()]
    file.touch(0o600)
    exports = "".join(f"export {name}={shlex.quote(os.environ[name])}\n" for name in names)
    file.write_bytes(os.fsencode(exports))


def _text_of(file: IO[bytes]) -> str:
    return Path(file.name).read_text(errors="replace").strip()
