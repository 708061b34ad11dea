"""The study file: the keywords of `Problem` and `solve` in TOML, with paths relative to it."""

import inspect
import math
import os
import re
import tomllib
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from moidist.clusters.settings import PATHS, Cluster
from moidist.errors import InputError, suggestion
from moidist.models.factory import Factory
from moidist.models.programs.command import Command
from moidist.problem import Problem
from moidist.result import load
from moidist.solving import options_with, solve
from moidist.study.options import Options
from moidist.support.arguments import path as checked_path
from moidist.support.arguments import sane
from moidist.support.text import read_text

from .references import resolve

KEYS = {
    "problem": [key for key in inspect.signature(Problem).parameters if key != "bounds"],
    "solve": [key for key in inspect.signature(solve).parameters if key != "problem"],
    "cluster": list(inspect.signature(Cluster).parameters),
}
COMMAND_KEYS = ["inputs", "stdin", "output", "patterns", "arrays", "runs"]
KEYS["problem"] += ["factory", "command", *COMMAND_KEYS]
CONSTRAINT_KEYS = ["A", "fun", "lb", "ub", "keep_feasible"]
TABLES = ["variables", "formulas", *KEYS]
RIVALS = ({"levels", "tolerance"}, {"workers", "client"})


class StudyFile:
    def __init__(self, path: Path) -> None:
        path = path / "study.toml" if path.is_dir() and path.suffix != ".zarr" else path
        self.path, self.folder = path, path.absolute().parent
        self._text = read_text(path)
        self.tables = self._parsed()
        for table, content in self.tables.items():
            self._check_keys(table, content)

    @property
    def store(self) -> str:
        return self._located(self.tables.get("solve", {}).get("store", f"{self.path.stem}.zarr"))

    def problem(self) -> Problem:
        arguments = dict(self.tables.get("problem", {}))
        if "command" in arguments and arguments.keys() & {"objectives", "factory"}:
            raise self._error(
                "[problem] takes a command or Python objectives, not both.", "command"
            )
        if not self.tables.get("variables"):
            raise self._error("[variables] needs a line such as x1 = [0, 1] for each variable.")
        factory = None
        if "factory" in arguments:
            factory = Factory(self._code("factory", arguments.pop("factory"), None))
        for key in ("objectives", "jacobian", "value_error", "gradient_error", "constraints"):
            if key in arguments:
                arguments[key] = self._code(key, arguments[key], factory)
        settings = {key: arguments.pop(key) for key in COMMAND_KEYS if key in arguments}
        if "command" in arguments:
            settings.setdefault("runs", f"{self.path.stem}.runs")
            arguments["objectives"] = Command(
                arguments.pop("command"), base=self.folder, **settings
            )
        elif settings:
            key = next(iter(settings))
            raise self._error(f"{key} belongs to a command, and there is none.", key)
        arguments.setdefault("objectives", factory)
        if "formulas" in self.tables:
            if "formulas" in arguments:
                raise self._error("give formulas under [formulas] alone.", "formulas")
            arguments["formulas"] = self.tables["formulas"]
        try:
            return Problem(bounds=self.tables["variables"], **arguments)
        except InputError as error:
            if formula := re.match(r"In the formula (.+?), ['\"]", str(error)):
                raise self._error(str(error), formula[1]) from None
            raise

    def solve_arguments(self, **flags: Any) -> dict[str, Any]:
        """The file's, overridden by the command line's that are not None."""
        arguments = {"progress": True, **self.tables.get("solve", {}), "store": self.store}
        if "reuse" in arguments:
            sources = arguments["reuse"]
            listed = sources if isinstance(sources, list) else [sources]
            arguments["reuse"] = [
                {name: self._located(place) for name, place in source.items()}
                if isinstance(source, dict)
                else self._located(source)
                for source in listed
            ]
        if "start" in arguments:
            arguments["start"] = self._start(arguments["start"])
        flags = {key: value for key, value in flags.items() if value is not None}
        for rivals in RIVALS:
            if rivals & flags.keys():
                arguments = {key: v for key, v in arguments.items() if key not in rivals}
        arguments |= flags
        if "cluster" in self.tables:
            place = {key: arguments.pop(key) for key in ("client", "workers") if key in arguments}
            if place.keys() - flags.keys():
                raise self._error(
                    "say where to run under [cluster] or under [solve], not both.", "cluster"
                )
            arguments["client"] = self._cluster(place.get("client"), place.get("workers"))
        return arguments

    def _cluster(self, address: str | None, workers: int | None) -> Cluster | None:
        """A place given on the command line replaces the file's, and keeps what still applies."""
        table = self.tables["cluster"]
        settings = table | {key: self._located(table[key]) for key in PATHS if key in table}
        if address is not None:
            kept = {key: v for key, v in settings.items() if key.startswith(("tls_", "resources"))}
            return Cluster(address=address, **kept)
        if workers is not None:
            return Cluster(workers=workers, cores=settings.get("cores"))
        return Cluster(**settings) if settings else None

    def options(self) -> Options:
        return options_with(**self.solve_arguments())

    def _start(self, start: Any) -> Any:
        start = {"store": start} if isinstance(start, str) else start
        if not isinstance(start, dict) or start.keys() - {"level"} != {"store"}:
            raise self._error(
                'start must be "other.zarr" or {store = "other.zarr", level = 8}.', "start"
            )
        return load(self._located(start["store"]), start.get("level"))

    def _code(self, key: str, value: Any, factory: Factory | None) -> Any:
        if key == "constraints" and isinstance(value, list):
            return [self._code(key, item, factory) for item in value]
        if key == "constraints" and isinstance(value, dict):
            return self._constraint(value, factory)
        if not isinstance(value, str):
            return value
        if factory is not None and re.fullmatch(r"\.\w+", value):
            return factory.method(value[1:])
        try:
            return resolve(value, self.folder)
        except InputError as error:
            raise self._error(f"{key}: {error}", key) from None

    def _constraint(self, table: dict[str, Any], factory: Factory | None) -> Any:
        """With the arguments of SciPy's LinearConstraint or NonlinearConstraint."""
        for key in table.keys() - set(CONSTRAINT_KEYS):
            remedy = suggestion(key, CONSTRAINT_KEYS, f"Choose from: {', '.join(CONSTRAINT_KEYS)}.")
            raise self._error(f"unknown key {key!r} in a constraint. {remedy}", "constraints")
        if ("A" in table) == ("fun" in table) or not table.keys() & {"lb", "ub"}:
            raise self._error(
                "a constraint needs A or fun, and lb or ub, as in {A = {a = 1, b = 2}, ub = 1} or "
                '{fun = "model.py:g", ub = 0}.',
                "constraints",
            )
        given = {"lb": -math.inf, "ub": math.inf, **table}
        if "fun" in table:
            given["fun"] = self._code("constraints", table["fun"], factory)
        elif isinstance(weights := table["A"], dict):
            names = list(self.tables["variables"])
            for name in weights.keys() - set(names):
                raise self._error(
                    f"A has {name!r}, but no such variable. {suggestion(name, names)}",
                    "constraints",
                )
            given["A"] = [weights.get(name, 0) for name in names]
        return SimpleNamespace(**given)

    def _located(self, path: Any) -> str:
        if not isinstance(path, str) or not path.strip():
            raise self._error(f"a path must be text in quotes, not {path!r}.")
        checked_path(f"{self.path}: a path", path)
        return path if "://" in path else str(self.folder / os.path.expanduser(path))

    def _parsed(self) -> dict[str, Any]:
        try:
            return tomllib.loads(self._text)
        except tomllib.TOMLDecodeError as error:
            found = re.search(r"at line (\d+)", str(error))
            line = self._text.split("\n")[int(found[1]) - 1][:200] if found else ""
            hint = next((hint for sign, hint in _HINTS if re.search(sign, line)), "")
            raise self._error(
                f"this is not valid TOML: {error}.\n  {line}\n{hint}".strip()
            ) from None
        except (RecursionError, ValueError):
            raise self._error(
                "a value is nested too deeply, or has thousands of digits. Correct it."
            ) from None

    def _check_keys(self, table: str, content: Any) -> None:
        if table not in TABLES or not isinstance(content, dict):
            homes = [f"[{name}]" for name, keys in KEYS.items() if table in keys]
            remedy = f"Put it under {homes[0]}." if homes else suggestion(table, TABLES)
            raise self._error(f"{table!r} is not one of a study's tables. {remedy}", table)
        for key, value in content.items():
            try:
                sane(key, value)
            except InputError as error:
                raise self._error(str(error), key) from None
            if table in KEYS and key not in KEYS[table]:
                homes = [f"[{name}]" for name, keys in KEYS.items() if key in keys]
                remedy = f"It belongs under {homes[0]}." if homes else suggestion(key, KEYS[table])
                raise self._error(f"unknown key {key!r} in [{table}]. {remedy}", key)

    def _error(self, message: str, key: str | None = None) -> InputError:
        found = key and re.search(
            rf"^[ \t\[\"']*{re.escape(key[:200])}\b", self._text, re.MULTILINE
        )
        line = f", line {self._text.count(chr(10), 0, found.start()) + 1}" if found else ""
        return InputError(f"{self.path}{line}: {message}")


_HINTS = (
    (r"[\u201c\u201d\u201e\u2018\u2019]", 'Use straight quotes: "text".'),
    (r"[\u2212\u2013]", "Use the keyboard's hyphen as a minus sign."),
    (r"[\u00a0\u200b]", "The line holds an invisible character: type its spaces again."),
    (r"\\", "Write paths with / or in single quotes."),
    (r";|=\s*-?\d+,\d", "Write decimals with a point, and separate numbers with commas."),
    (r"\b(True|False|TRUE|FALSE)\b", "Write true and false in lower case."),
    (r"^\s*[^=\"\[]*([^\x00-\x7f]|\w +\w)[^=]*=", 'Put a name with spaces or accents in "quotes".'),
    (r"=\s*[A-Za-z]", 'Put text in "quotes".'),
)
