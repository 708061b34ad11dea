"""An external program as the objectives."""

import copy
import hashlib
import json
import os
import re
import subprocess
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

from moidist.errors import InputError, MoidistWarning
from moidist.models.evaluation import Evaluation
from moidist.space.columns import Array
from moidist.space.domain import Domain
from moidist.support.arguments import path
from moidist.support.wording import process_ending
from moidist.table.table import FIDELITY

from .arrays import array_sources
from .disk import require_room, stopping_if_full
from .labels import compiled
from .logs import STDERR, STDOUT, failure
from .results import ResultReader
from .templates import Risk, filled, hazards, require_known, with_properties

PathLike = str | os.PathLike[str]
STDIN, POINT = "stdin.txt", "point.json"


class Verbatim(str):
    """A word that the fingerprint must not take for a file in the working directory."""


class Command:
    """Runs a program for each point, without a shell, in a new folder that keeps its logs.

    In the arguments and templates, `{name}` becomes that variable's value at full precision, or
    in a format such as `{name:#.12g}`, and `{id}` and `{folder}` become the evaluation's. A choice
    gives its label, and `{name.property}` that; `{fidelity}` gives its name. Other braces stay.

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
        if not isinstance(arguments, list | tuple) or not arguments or not _are_paths(arguments):
            raise InputError(
                'A command is a list of strings, such as ["./solver", "{x1}", "{x2}"], since no '
                f"shell splits it. This is {arguments!r}."
            )
        if not _are_paths([runs, base, output or "", stdin or ""]):
            raise InputError("A command's stdin, output, runs and base must be paths.")
        for name, given in (("The program", arguments[0]), ("runs", runs), ("output", output)):
            path(name, given or ".")
        folder = Path(base).absolute()
        self._templates = _templates(inputs, folder)
        self._reads_stdin = stdin is not None
        if stdin is not None:
            self._templates |= _templates({STDIN: stdin}, folder)
        self._output, self._runs = output and _inside(output), folder / runs
        self._domain: Domain | None = None
        self._finest: str | None = None
        self._reader = ResultReader(self._output, compiled(patterns), array_sources(arrays))
        for source in self._reader.arrays.values():
            _inside(path("An array's file", source.file or "."))
        self._parts: dict[str, Any] = {}
        self._given = [os.fspath(argument) for argument in arguments]
        local = {*self._templates, self._output}
        self._arguments = [
            str(folder / word) if word not in local and os.path.isfile(folder / word) else word
            for word in self._given
        ]

    def __call__(self, x: Array, fidelity: str | None = None) -> Evaluation:
        fidelity = fidelity or self._finest
        if self._domain:
            point = self._domain.named(self._domain.numbered(x))
        else:
            point = {f"x{i}": value for i, value in enumerate(np.asarray(x, float).tolist(), 1)}
        with stopping_if_full(self._runs):
            folder, arguments = self._prepared(point | ({FIDELITY: fidelity} if fidelity else {}))
            self._run(folder, arguments)
        return self._read(folder)

    def _read(self, folder: Path) -> Evaluation:
        evaluation = self._reader.read(folder)
        evaluation.extras = {**(evaluation.extras or {}), "id": folder.name, "folder": str(folder)}
        return evaluation

    def _run(self, folder: Path, arguments: list[str]) -> None:
        with (
            open(folder / STDIN if self._reads_stdin else os.devnull, "rb") as source,
            open(folder / STDOUT, "wb") as out,
            open(folder / STDERR, "wb") as err,
        ):
            code = subprocess.call(arguments, cwd=folder, stdin=source, stdout=out, stderr=err)
        require_room(folder, code)
        if code:
            raise failure(f"the program {process_ending(code)}", folder)

    def _fingerprint_(self) -> dict[str, Any]:
        return self._parts or self._contents()

    def _contents(self) -> dict[str, Any]:
        """The words, the templates, and the contents of the study's own files among the words."""
        parts: dict[str, Any] = {
            f"inputs[{name}]": t.encode("utf-8", "surrogateescape")
            for name, t in self._templates.items()
        }
        for i, (given, resolved) in enumerate(zip(self._given, self._arguments, strict=True)):
            parts[f"command[{i}]"] = Verbatim(given)
            if (i or given != resolved) and os.path.isfile(resolved):
                with open(resolved, "rb") as file:
                    parts[Path(given).name] = hashlib.file_digest(file, "sha256").digest()
                parts[f"the file in command[{i}]"] = parts[Path(given).name]
        parts |= {
            f"patterns[{name}]": p.pattern.encode() for name, p in self._reader.patterns.items()
        }
        for name, a in self._reader.arrays.items():
            parts[f"arrays[{name}]"] = repr(
                (a.pattern and a.pattern.pattern, a.column, a.file)
            ).encode()
        texts = "\n".join([*self._given[1:], *self._templates.values()])
        for i, place in enumerate(re.findall(r"(?<![\w.}/])/\w[^\s\"',;(){}]*", texts)):
            parts[f"path {i + 1}"] = place
        return parts | {
            "length": len(self._given),
            "output": self._output and Verbatim(self._output),
        }

    def _prepared(self, point: dict[str, Any]) -> tuple[Path, list[str]]:
        stem = hashlib.sha256(json.dumps(point).encode()).hexdigest()[:12]
        self._runs.mkdir(parents=True, exist_ok=True)
        for attempt in count(1):
            folder = self._runs / (stem if attempt == 1 else f"{stem}-{attempt}")
            try:
                folder.mkdir()
                break
            except FileExistsError:  # an earlier attempt's logs stay, and its output is not read
                continue
        values = with_properties(point, self._domain) | {"id": folder.name, "folder": str(folder)}
        (folder / POINT).write_text(json.dumps(point))
        for name, template in self._templates.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            # An editor's byte-order mark would spoil the first word for the program.
            text = filled(template.removeprefix("\ufeff"), values)
            (folder / name).write_bytes(text.encode("utf-8", "surrogateescape"))
        return folder, [filled(word, values) for word in self._arguments]


def for_problem(
    command: Command,
    domain: Domain,
    objectives: Sequence[str],
    limited: Sequence[str],
    by_name: bool,
    fidelities: Sequence[str],
) -> Command:
    """A copy that knows the problem's variables, and the outputs that it needs."""
    templates = list(command._templates.values())
    require_known(command._arguments, templates, domain, fidelities)
    bound = copy.copy(command)
    bound._finest = fidelities[-1] if fidelities else None
    bound._domain, bound._parts = domain, command._contents()
    texts = "\n".join([*command._arguments, *templates])
    for choice in domain.choice_at.values():  # the program's answers depend on those that it reads
        for key, values in choice.properties.items():
            if f"{{{choice.name}.{key}" in texts:
                bound._parts[f"{choice.name}.{key}"] = repr(
                    sorted(zip(map(str, choice.labels), values, strict=True))
                ).encode()
    bound._reader = replace(
        command._reader,
        objectives=tuple(objectives),
        limited=tuple(name for name in limited if name not in command._reader.arrays),
        by_name=by_name,
        variables=domain.names,
    )
    return bound


def template_hazards(objectives: Any) -> Iterator[tuple[Risk, str]]:
    """See `hazards`."""
    if isinstance(objectives, Command) and objectives._domain:
        for name, template in objectives._templates.items():
            yield from hazards(name, template, objectives._domain)
        yield from hazards(None, "\n".join(objectives._given), objectives._domain)


def warn_of_templates(objectives: Any) -> None:
    for risk, hazard in template_hazards(objectives):
        if risk > Risk.SLIGHT:
            warnings.warn(hazard, MoidistWarning, stacklevel=3)


def output_sources(objectives: Any, extras: Any) -> dict[str, str]:
    """The line that each output came from, in the evaluation that has these extras."""
    is_program = isinstance(objectives, Command)
    return objectives._reader.traced(Path(extras["folder"]))[1] if is_program else {}


def _are_paths(words: Sequence[Any]) -> bool:
    return all(isinstance(word, str | os.PathLike) for word in words)


def _templates(inputs: Any, base: Path) -> dict[str, str]:
    """Read now, so that workers need no access to them. Bytes of any code page pass through."""
    if not isinstance(inputs, Mapping):
        listed = inputs if isinstance(inputs, list | tuple) else [inputs]
        inputs = {Path(str(file)).name.removesuffix(".template"): file for file in listed}
    if not _are_paths(list(inputs.values())):
        raise InputError(f"A command's inputs must be paths of templates, not {inputs!r}.")
    try:
        contents = {_inside(name): (base / file).read_bytes() for name, file in inputs.items()}
    except OSError as error:
        raise InputError(f"Cannot read the template {error.filename}: {error.strerror}.") from None
    for name, data in contents.items():
        if not data.strip():
            raise InputError(f"The template for {name} is empty. Fill it in, or leave it out.")
        if b"\0" in data:
            raise InputError(f"The template for {name} is UTF-16 or not text. Save it as UTF-8.")
    return {name: data.decode("utf-8", "surrogateescape") for name, data in contents.items()}


def _inside(name: PathLike) -> str:
    if Path(name).is_absolute() or ".." in Path(name).parts:
        raise InputError(f"{name} must lie inside the evaluation's own folder: give a plain name.")
    return os.fspath(name)
