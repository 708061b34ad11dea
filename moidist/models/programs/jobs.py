"""A command's folders as jobs that the user runs: writing them, and reading what became of them."""

import json
import shlex
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from moidist.errors import InputError
from moidist.models.evaluation import Evaluation

from .command import POINT, STDIN, Command
from .disk import stopping_if_full
from .logs import STDERR, STDOUT, failure

SCRIPT, EXIT_CODE = "run.sh", "exit_code.txt"  # the latter is empty while the job runs
# A queue runs a copy of the script, and a user may have moved the folder.
LINES = """#!/bin/sh
cd "$(dirname "$0")" && [ -f {point} ] || cd {folder} || exit
: > {code}
{command} < {source} > {stdout} 2> {stderr}
echo $? > {code}
"""


def write_job(command: Command, point: dict[str, Any]) -> Path:
    with stopping_if_full(command._runs):
        folder, arguments = command._prepared(point)
        words = {"folder": shlex.quote(str(folder)), "command": shlex.join(arguments)}
        words["source"] = STDIN if command._reads_stdin else "/dev/null"
        script = LINES.format(point=POINT, code=EXIT_CODE, stdout=STDOUT, stderr=STDERR, **words)
        (folder / SCRIPT).write_text(script)
        (folder / SCRIPT).chmod(0o755)
    return folder


def ended_jobs(command: Command, place: Path) -> Iterator[tuple[dict[str, Any], Path]]:
    """The points and folders of those that have ended, of one job or a folder of jobs."""
    folders = [path.parent for path in sorted([*place.glob(SCRIPT), *place.glob(f"*/{SCRIPT}")])]
    if not folders:
        raise InputError(
            f"{place} holds no job that `ask` has written. Name a sheet, or such a folder."
        )
    for folder in folders:
        code, output = folder / EXIT_CODE, folder / (command._output or STDOUT)
        if code.read_text().strip() if code.exists() else output.exists():
            try:
                yield json.loads((folder / POINT).read_text()), folder.absolute()
            except (OSError, ValueError) as error:
                raise InputError(
                    f"Cannot read {folder / POINT} ({error}). Restore it, or move that job."
                ) from None


def read_job(command: Command, folder: Path) -> Evaluation:
    if (folder / EXIT_CODE).exists() and (code := (folder / EXIT_CODE).read_text().strip()) != "0":
        raise failure(f"the program exited with code {code:.10}", folder)
    return command._read(folder)
