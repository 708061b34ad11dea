"""Writing a command's folders as jobs that the user runs."""

import hashlib
import json
import os
import re
import shlex
import shutil
import uuid
from contextlib import suppress
from math import isclose
from pathlib import Path
from typing import Any

from moidist.errors import InputError
from moidist.support.text import read_text

from .command import Command
from .logs import STDERR, STDOUT
from .machine import writing_in
from .program import POINT, STDIN, as_bytes, as_text

SCRIPT = "run.sh"
STAMP = "job.json"  # the job's id, and a digest of the model that it was written for
STARTED = "started.txt"  # the host and the process id of the script
EXIT_CODE = "exit_code.txt"  # empty while the job runs, then the program's exit code or KILLED
KILLED = "killed"
DRAFT = ".draft-"  # begins the name of a folder that is still being written

SCRIPT_TEMPLATE = """\
#!/bin/sh
# SGE would run this with csh, and neither it nor PBS would pass the environment on.
#$ -S /bin/sh
#$ -V
#PBS -S /bin/sh
#PBS -V

# The folder may have been moved, and a queue runs a copy of this script from elsewhere.
cd "$(dirname "$0")" && grep -qs '"{id}"' {stamp} || cd {folder} || exit
echo "$(uname -n) $$" > {started}
: > {exit_code}
for file in {files}; do
    [ -e "$file" ] && continue
    echo "$file: not found" > {stderr}
    echo 127 > {exit_code}
    exit 127
done

# Queues send these at the wall time. The program runs in the background so that they are seen at once.
trap 'echo {killed} > {exit_code}; kill $! 2> /dev/null; wait; exit 143' HUP INT TERM USR1 USR2 XCPU
{command} < {stdin} > {stdout} 2> {stderr} &
wait $!
code=$?
trap '' HUP INT TERM USR1 USR2 XCPU
echo $code > {exit_code}
"""


class JobModel:
    """The model of a command as it is now, which tells its own jobs from those of another."""

    def __init__(self, command: Command) -> None:
        self._command = command
        parts = sorted(command._parts_of_runs().items())
        self.digest = hashlib.sha256(repr(parts).encode()).hexdigest()[:16]

    def wrote(self, folder: Path, point: dict[str, Any]) -> bool:
        """Whether the job in this folder is of this model. Raises InputError if its stamp is spoilt."""
        if not os.path.lexists(folder / STAMP):
            return self._would_write(folder, point)
        return read_object(folder / STAMP).get("model") == self.digest

    def _would_write(self, folder: Path, point: dict[str, Any]) -> bool:
        """Whether a job without a stamp, as of release 0.3.0, has this model's files and words."""
        program = self._command._program
        values = self._command._values(point, folder)
        try:
            written_at = (folder / POINT).stat().st_mtime
            own_code = program.own_code(self._command._not_code())
            if any(file.stat().st_mtime > written_at for file in own_code):
                return False
            for name in program.templates.keys() - {self._command._reader.output}:
                found = as_text((folder / name).read_bytes())
                if not _is_same_text(found, program.input_text(name, values)):
                    return False
            script_words = shlex.split(as_text((folder / SCRIPT).read_bytes()), comments=True)
        except (OSError, ValueError):
            return False
        files = program.files()  # their paths change when a study is moved
        words = [word for place, word in enumerate(program.arguments(values)) if place not in files]
        return all(any(_is_same_text(word, found) for found in script_words) for word in words)


def _is_same_text(first: str, second: str) -> bool:
    """Whether two texts differ at most in how their numbers are written."""
    number = re.compile(r"(\d+\.?\d*(?:[eE][-+]?\d+)?)")
    first_pieces = number.split(first)
    second_pieces = number.split(second)
    if [text.strip() for text in first_pieces[::2]] != [
        text.strip() for text in second_pieces[::2]
    ]:
        return False
    numbers = zip(first_pieces[1::2], second_pieces[1::2], strict=True)
    return all(isclose(float(a), float(b), rel_tol=1e-13) for a, b in numbers)  # 15 digits are kept


def read_object(path: Path) -> dict[str, Any]:
    """The JSON object in a job's file. Raises InputError if it holds anything else."""
    with suppress(ValueError, RecursionError):
        data = json.loads(read_text(path))
        if isinstance(data, dict):
            return data
    raise InputError(f"{path.name} is missing, or is not as it was written")


def write_job(command: Command, point: dict[str, Any]) -> Path:
    """The folder of the job for this point. It is written unless it is there already.

    A job appears whole or not at all, and no folder that exists is changed.
    """
    taken = {SCRIPT, STAMP, STARTED, EXIT_CODE, POINT}
    for name in sorted(taken & {*command._program.templates, command._reader.output}):
        raise InputError(f"A job has its own {name}. Give the program's file another name.")
    model = JobModel(command)
    folders = command._folders_for(point)
    folder = next(folders)
    with writing_in(command._runs):
        while not _is_job_for(folder, point, model):
            if os.path.lexists(folder):
                folder = next(folders)
            elif _create(folder, command, point, model):
                break
    return folder


def _is_job_for(folder: Path, point: dict[str, Any], model: JobModel) -> bool:
    with suppress(InputError):
        is_job = os.path.isfile(folder / SCRIPT)
        return is_job and read_object(folder / POINT) == point and model.wrote(folder, point)
    return False


def _create(folder: Path, command: Command, point: dict[str, Any], model: JobModel) -> bool:
    """Write a job under another name and rename it. Returns False if another process came first."""
    values = command._values(point, folder)
    draft = folder.with_name(f"{DRAFT}{uuid.uuid4().hex}")
    draft.mkdir(parents=True)
    try:
        command._program.write_inputs(draft, point, values)
        (draft / STAMP).write_text(json.dumps({"id": folder.name, "model": model.digest}))
        (draft / SCRIPT).write_bytes(as_bytes(_script(command, folder, values)))
        (draft / SCRIPT).chmod(0o755)
        draft.rename(folder)
    except OSError:
        if not os.path.lexists(folder):
            raise
        return False
    finally:
        shutil.rmtree(draft, ignore_errors=True)
    return True


def _script(command: Command, folder: Path, values: dict[str, Any]) -> str:
    program = command._program
    return SCRIPT_TEMPLATE.format(
        id=folder.name,
        folder=shlex.quote(str(folder)),
        files=shlex.join([POINT, *map(str, program.files().values())]),
        command=shlex.join(program.arguments(values)),
        stdin=STDIN if program.reads_stdin else "/dev/null",
        stdout=STDOUT,
        stderr=STDERR,
        stamp=STAMP,
        started=STARTED,
        exit_code=EXIT_CODE,
        killed=KILLED,
    )
