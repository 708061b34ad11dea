"""An external program as the objectives."""

import copy
import hashlib
import json
import os
import re
import shutil
import subprocess
import sys
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

from moidist.errors import CannotStart, InputError, NoValue
from moidist.formulas.scenarios import Scenarios
from moidist.formulas.statement import Statement
from moidist.models.evaluation import Evaluation
from moidist.space.columns import Array
from moidist.space.domain import Domain
from moidist.support.arguments import path
from moidist.support.wording import process_ending
from moidist.table.table import FIDELITY

from .arrays import array_sources
from .logs import STDERR, STDOUT, failure
from .machine import (
    missing_in_wrapper,
    missing_software,
    require_no_complaint_of_room,
    require_room,
    writing_in,
)
from .patterns import compiled
from .program import (
    POINT,
    STDIN,
    PathLike,
    Program,
    are_paths,
    as_bytes,
    file_digest,
    inside_folder,
    read_templates,
)
from .results import ResultReader
from .templates import require_sound_placeholders, with_properties

SHELL_CHARACTERS = re.compile(r'[&|<>^%"\r\n]')  # of cmd.exe


class Verbatim(str):
    """A word that the fingerprint must not take for a file in the working directory."""


class Command:
    """Runs a program for each point, without a shell, in a new folder that keeps its logs.

    In the arguments and templates, `{name}` becomes that variable's value, also in a format such
    as `{name:12.6f}`, and `{id}` and `{folder}` become the evaluation's. A real number always has
    a decimal point and at most 20 characters, as Fortran programs need. A choice gives its label,
    and `{name.property}` that; `{fidelity}` and `{scenario}` give their names, and a scenario's
    parameters stand like variables. Other braces stay.

    Each of the problem's `objective_names` and `limits` is found by its pattern, or else in the
    last line `name = value`, or in the last row of a table under that heading. The program may
    instead end with a line of k numbers, or of JSON.

    Args:
        arguments: the program and its arguments. Those that name a file in `base` are passed as
            absolute paths, since the program runs elsewhere.
        inputs: templates to fill in and put into the folder, as paths or as {file name: path}.
        stdin: a template for its standard input.
        output: the file in the folder that holds the result, in place of standard output.
        patterns: {name: regular expression}, whose one group is the number in its last match.
        arrays: {name: {"pattern": regular expression}} for the group of all its matches, or
            {name: {"column": heading}} for all rows under that; each perhaps with a "file".
        runs: where the folders are made.
        base: what the paths above are relative to; by default the current directory.

    Raises:
        InputError: if a template cannot be read, or a pattern is not valid.

    Examples:
        >>> program = moidist.Command(["awk", "BEGIN { print ({a})^2, ({a} - 1)^2 }"])
        >>> problem = moidist.Problem(program, {"a": (-2, 2)})
        >>> problem.objectives([3.0]).values
        [9.0, 4.0]
    """

    def __init__(
        self,
        arguments: Sequence[PathLike],
        *,
        inputs: Sequence[PathLike] | Mapping[str, PathLike] = (),
        stdin: PathLike | None = None,
        output: str | None = None,
        patterns: Mapping[str, str] | None = None,
        arrays: Mapping[str, Mapping[str, str]] | None = None,
        runs: PathLike = "runs",
        base: PathLike = ".",
    ) -> None:
        if not isinstance(arguments, list | tuple) or not arguments or not are_paths(arguments):
            raise InputError(
                'A command is a list of strings, such as ["./solver", "{x1}", "{x2}"], since no '
                f"shell splits it. This is {arguments!r}."
            )
        if not are_paths([runs, base, output or "", stdin or ""]):
            raise InputError("A command's stdin, output, runs and base must be paths.")
        for name, given in (("The program", arguments[0]), ("runs", runs), ("output", output)):
            path(name, given or ".")
        folder = Path(base).absolute()
        output = output and inside_folder(output)
        templates = read_templates(inputs, folder)
        if stdin is not None:
            templates |= read_templates({STDIN: stdin}, folder)

        given_words = tuple(os.fspath(argument) for argument in arguments)
        words = []
        for word in given_words:
            is_in_run = word in templates or word == output
            is_in_study = not is_in_run and os.path.isfile(folder / word)
            words.append(str(folder / word) if is_in_study else word)
        self._program = Program(given_words, tuple(words), templates, stdin is not None, folder)
        self._runs = folder / runs
        self._reader = ResultReader(output, compiled(patterns), array_sources(arrays))
        for source in self._reader.arrays.values():
            inside_folder(path("An array's file", source.file or "."))

        self._has_answered = False  # from then on, a remark that something is not found is harmless

        # `for_problem` sets these on a copy.
        self._domain: Domain | None = None
        self._finest_fidelity: str | None = None
        self._scenarios = Scenarios()
        self._input_parts: dict[str, Any] = {}

    def __call__(self, x: Array, fidelity: str | None = None, **parameters: Any) -> Evaluation:
        if self._domain:
            point = self._domain.named(self._domain.numbered(x))
        else:
            point = {f"x{i}": value for i, value in enumerate(np.asarray(x, float).tolist(), 1)}
        fidelity = fidelity or self._finest_fidelity
        if fidelity:
            point[FIDELITY] = fidelity
        number = self._scenarios.number_of(parameters)
        point |= parameters if number is None else self._scenarios.named(number)
        with writing_in(self._runs):
            folder = self._new_folder(point)
            values = self._values(point, folder)
            self._program.write_inputs(folder, point, values)
            code = self._run(folder, self._program.arguments(values))
            require_room(folder, code)
        missing = missing_software(folder, code)
        if missing:
            raise _cannot_start(missing, folder)
        try:
            evaluation = self._read(folder, code)
        except NoValue:
            require_no_complaint_of_room(folder)
            missing = "" if self._has_answered else missing_in_wrapper(folder)
            if missing:
                raise _cannot_start(missing, folder) from None
            raise
        self._has_answered = True
        return evaluation

    def _folders_for(self, point: Mapping[str, Any]) -> Iterator[Path]:
        """The folders that the first, second and later runs of a point get."""
        name = hashlib.sha256(json.dumps(point).encode()).hexdigest()[:12]
        yield self._runs / name
        for attempt in count(2):
            yield self._runs / f"{name}-{attempt}"

    def _new_folder(self, point: Mapping[str, Any]) -> Path:
        """An empty folder, so that an earlier attempt's logs stay and its output is not read."""
        self._runs.mkdir(parents=True, exist_ok=True)
        folders = self._folders_for(point)
        while True:
            folder = next(folders)
            try:
                folder.mkdir()
            except FileExistsError:
                continue
            return folder

    def _values(self, point: dict[str, Any], folder: Path) -> dict[str, Any]:
        """The value of each placeholder."""
        return with_properties(point, self._domain) | {"id": folder.name, "folder": str(folder)}

    def _run(self, folder: Path, arguments: list[str]) -> int:
        """Run the program in the folder, and return its exit code."""
        if sys.platform == "win32":
            arguments = _for_windows(arguments, folder)
        with (
            open(folder / STDIN if self._program.reads_stdin else os.devnull, "rb") as source,
            open(folder / STDOUT, "wb") as out,
            open(folder / STDERR, "wb") as err,
        ):
            try:
                return subprocess.call(arguments, cwd=folder, stdin=source, stdout=out, stderr=err)
            except OSError as error:
                raise _cannot_start(f"{arguments[0]}: {error.strerror}", folder) from None

    def _read(self, folder: Path, code: int) -> Evaluation:
        """The answer of a program that has ended with this exit code. Raises NoValue if it failed."""
        if code:
            raise failure(f"the program {process_ending(code)}", folder)
        evaluation = self._reader.read(folder)
        evaluation.extras = {**(evaluation.extras or {}), "id": folder.name, "folder": str(folder)}
        return evaluation

    def _fingerprint_(self) -> dict[str, Any]:
        """All that decides the answers. Stores hold these names and values, so they must stay."""
        parts = self._parts_of_runs()
        for number, mentioned in enumerate(self._program.absolute_paths(), 1):
            parts[f"path {number}"] = mentioned
        for name, pattern in self._reader.patterns.items():
            parts[f"patterns[{name}]"] = pattern.pattern.encode()
        for name, source in self._reader.arrays.items():
            expression = source.pattern and source.pattern.pattern
            parts[f"arrays[{name}]"] = repr((expression, source.column, source.file)).encode()
        parts["output"] = self._reader.output and Verbatim(self._reader.output)
        return parts

    def _parts_of_runs(self) -> dict[str, Any]:
        """The parts of the fingerprint that decide what the program does, not how that is read."""
        inputs = self._input_parts or _input_parts(self._program, self._domain)
        return inputs | self._program.code_digests(self._not_code())

    def _not_code(self) -> set[Path]:
        """Where scripts name these, they mean the files in the evaluation's own folder."""
        names = [*self._program.templates, POINT, self._reader.output or STDOUT]
        return {self._runs, *(self._program.base / name for name in names)}


def _for_windows(arguments: list[str], folder: Path) -> list[str]:
    """The arguments with the program's whole path, as Windows would find only an .exe by its name.

    A batch file is run by a shell, which no quoting keeps from acting on some characters.
    """
    program = shutil.which(folder / arguments[0]) or shutil.which(arguments[0]) or arguments[0]
    words = [os.fspath(program), *arguments[1:]]
    if words[0].lower().endswith((".bat", ".cmd")):
        for word in filter(SHELL_CHARACTERS.search, words):
            raise CannotStart(
                f"A batch file would take {word!r} for a command. Call the program itself, or pass "
                "that text in an input file."
            )
    return words


def _cannot_start(why: str, folder: Path) -> CannotStart:
    return CannotStart(
        f"The program cannot be started: {why}. Install it or load its module, also on the workers, "
        f"and see that it is executable and on the PATH. Then run again; this point has not failed. "
        f"See {folder}"
    )


def _input_parts(program: Program, domain: Domain | None) -> dict[str, Any]:
    """The words, the templates, the files among the words, and the properties that are filled in."""
    parts: dict[str, Any] = {"length": len(program.words)}
    for name, template in program.templates.items():
        parts[f"inputs[{name}]"] = as_bytes(template)
    for place, (given, word) in enumerate(zip(program.given_words, program.words, strict=True)):
        parts[f"command[{place}]"] = Verbatim(given)
        is_installed_program = place == 0 and given == word
        if os.path.isfile(word) and not is_installed_program:
            digest = file_digest(word)
            parts[Path(given).name] = digest
            parts[f"the file in command[{place}]"] = digest
    all_text = "\n".join([*program.words, *program.templates.values()])
    for choice in domain.choice_at.values() if domain else ():
        for key, by_label in choice.properties.items():
            if f"{{{choice.name}.{key}" in all_text:
                pairs = sorted(zip(map(str, choice.labels), by_label, strict=True))
                parts[f"{choice.name}.{key}"] = repr(pairs).encode()
    return parts


def for_problem(
    command: Command,
    statement: Statement,
    objectives: Sequence[str],
    limited: Sequence[str],
    by_name: bool,
) -> Command:
    """A copy of the command that knows the problem's variables, and the outputs that it needs."""
    program = command._program
    domain = statement.domain
    fidelities = list(statement.fidelities)
    scenarios = statement.scenarios
    require_sound_placeholders(program.words, program.templates, domain, fidelities, scenarios)
    bound = copy.copy(command)
    bound._domain = domain
    bound._finest_fidelity = fidelities[-1] if fidelities else None
    bound._scenarios = scenarios
    bound._input_parts = _input_parts(program, domain)
    bound._reader = replace(
        command._reader,
        objectives=tuple(objectives),
        limited=tuple(name for name in limited if name not in command._reader.arrays),
        by_name=by_name,
        variables=domain.names,
    )
    return bound


def output_sources(objectives: Any, extras: Any) -> dict[str, str]:
    """The line that each output of a `Command` came from, in the evaluation with these extras."""
    if not isinstance(objectives, Command):
        return {}
    _, sources = objectives._reader.traced(Path(extras["folder"]))
    return sources
