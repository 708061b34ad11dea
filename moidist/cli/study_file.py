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
from moidist.models.variables import domain_of
from moidist.problem import Problem
from moidist.result import load
from moidist.solving import options_with, solve
from moidist.space.domain import entries_of
from moidist.study.options import Options
from moidist.support.arguments import path as checked_path
from moidist.support.arguments import sane
from moidist.support.text import read_text

from .references import resolve

COMMAND_KEYS = ["inputs", "stdin", "output", "patterns", "arrays", "runs"]
# The keys that each table may have. Those of [variables] and [formulas] are the user's own names.
KEYS = {
    "problem": [key for key in inspect.signature(Problem).parameters if key != "bounds"],
    "solve": [key for key in inspect.signature(solve).parameters if key != "problem"],
    "cluster": list(inspect.signature(Cluster).parameters),
}
KEYS["problem"] += ["factory", "command", *COMMAND_KEYS]
TABLES = ["variables", "formulas", *KEYS]
CODE_KEYS = ["objectives", "jacobian", "value_error", "gradient_error", "constraints"]
CONSTRAINT_KEYS = ["A", "fun", "lb", "ub", "keep_feasible", "jac"]
# Keys that exclude each other: one on the command line replaces either in the file.
ALTERNATIVES = ({"levels", "tolerance"}, {"workers", "client"})
LONGEST_QUOTE = 200  # characters of a line that are shown, or of a key that are searched for

# Patterns in a line that is not valid TOML, each with its remedy. The first that matches is given.
SYNTAX_HINTS = (
    (r"[\u201c\u201d\u201e\u2018\u2019]", 'Use straight quotes: "text".'),
    (r"[\u2212\u2013]", "Use the keyboard's hyphen as a minus sign."),
    (r"[\u00a0\u200b]", "The line holds an invisible character: type its spaces again."),
    (r"\\", "Write paths with / or in single quotes."),
    (r";|=\s*-?\d+,\d", "Write decimals with a point, and separate numbers with commas."),
    (r"\b(True|False|TRUE|FALSE)\b", "Write true and false in lower case."),
    (r"^\s*[^=\"\[]*([^\x00-\x7f]|\w +\w)[^=]*=", 'Put a name with spaces or accents in "quotes".'),
    (r"=\s*([^\W\d]|[°%])", 'Put text in "quotes".'),
)


class StudyFile:
    """A parsed study file with checked keys, which gives the problem and the arguments of `solve`."""

    def __init__(self, path: Path) -> None:
        """Read the file at `path`, or study.toml if that is a folder other than a store."""
        if path.is_dir() and path.suffix != ".zarr":
            path = path / "study.toml"
        self.path = path
        self.folder = path.absolute().parent
        self._text = read_text(path)
        self.tables = self._parsed()
        for table, content in self.tables.items():
            self._check_keys(table, content)

    @property
    def store(self) -> str:
        """The path or URL of the study's store; by default the file's name with .zarr, beside it."""
        store = self.tables.get("solve", {}).get("store", f"{self.path.stem}.zarr")
        return self._located(store)

    # The problem

    def problem(self) -> Problem:
        """Build the problem from [problem], [variables] and [formulas], importing the code named.

        The model is the `command`, the `objectives` or else the `factory`. There may be none.
        """
        arguments = dict(self.tables.get("problem", {}))
        if "command" in arguments and arguments.keys() & {"objectives", "factory"}:
            raise self._error(
                "[problem] takes a command or Python objectives, not both.", "command"
            )
        if not self.tables.get("variables"):
            raise self._error("[variables] needs a line such as x1 = [0, 1] for each variable.")

        factory = None
        if "factory" in arguments:
            factory = Factory(self._resolved("factory", arguments.pop("factory"), None))
        for key in CODE_KEYS:
            if key in arguments:
                arguments[key] = self._resolved(key, arguments[key], factory)
        command = self._pop_command(arguments)
        if command is not None:
            arguments["objectives"] = command
        arguments.setdefault("objectives", factory)

        if "formulas" in self.tables:
            if "formulas" in arguments:
                raise self._error("give formulas under [formulas] alone.", "formulas")
            arguments["formulas"] = self.tables["formulas"]
        try:
            return Problem(bounds=self.tables["variables"], **arguments)
        except InputError as error:
            in_formula = re.match(r"In the formula (.+?), ['\"]", str(error))
            if in_formula:  # add the line of that formula
                raise self._error(str(error), in_formula[1]) from None
            raise

    def _pop_command(self, arguments: dict[str, Any]) -> Command | None:
        """Take `command` and its settings out of the arguments, and return that `Command`, if any."""
        settings = {key: arguments.pop(key) for key in COMMAND_KEYS if key in arguments}
        if "command" in arguments:
            settings.setdefault("runs", f"{self.path.stem}.runs")
            return Command(arguments.pop("command"), base=self.folder, **settings)
        if settings:
            key = next(iter(settings))
            raise self._error(f"{key} belongs to a command, and there is none.", key)
        return None

    def _resolved(self, key: str, value: Any, factory: Factory | None) -> Any:
        """Return the value of a key in [problem], with references to code replaced by that code.

        A reference is text such as "model.py:f", or ".name" for a method of what the `factory`
        builds. Constraints may also be tables and lists. Any other value is returned as it is.
        """
        if key == "constraints" and isinstance(value, list):
            return [self._resolved(key, item, factory) for item in value]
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
        """Turn a constraint's table into an object like SciPy's linear or nonlinear constraint.

        The table has A or fun, and lb or ub. A may give one row's weights by the variables' names.
        """
        for key in table:
            if key not in CONSTRAINT_KEYS:
                remedy = suggestion(key, CONSTRAINT_KEYS)
                raise self._error(f"unknown key {key!r} in a constraint. {remedy}", "constraints")
        has_one_kind = ("A" in table) != ("fun" in table)
        has_an_end = "lb" in table or "ub" in table
        if not (has_one_kind and has_an_end):
            raise self._error(
                "a constraint needs A or fun, and lb or ub, as in {A = {a = 1, b = 2}, ub = 1} or "
                '{fun = "model.py:g", ub = 0}.',
                "constraints",
            )
        attributes = {"lb": -math.inf, "ub": math.inf, **table}
        for key in table.keys() & {"fun", "jac"}:
            attributes[key] = self._resolved("constraints", table[key], factory)
        if isinstance(table.get("A"), dict):
            attributes["A"] = self._row_of_weights(table["A"])
        return SimpleNamespace(**attributes)

    def _row_of_weights(self, weights: dict[str, Any]) -> list[Any]:
        """Put a linear constraint's weights in the variables' order, with 0 for those not named.

        A vector's name gives one weight to all of its entries, or a list with one for each.
        """
        domain = domain_of(self.tables["variables"])
        row = dict.fromkeys(domain.names, 0)
        for name, weight in weights.items():
            if name not in row and name not in domain.vectors:
                remedy = suggestion(name, [*domain.vectors, *domain.names])
                raise self._error(f"A has {name!r}, but no such variable. {remedy}", "constraints")
            if name in row:
                row[name] = weight
                continue
            entries = entries_of(name, domain.names)
            one_each = weight if isinstance(weight, list) else [weight] * len(entries)
            if len(one_each) != len(entries):
                message = f"A has {len(one_each)} weights for the {len(entries)} entries of {name}."
                raise self._error(message, "constraints")
            row.update(zip(entries, one_each, strict=True))
        return list(row.values())

    # How to solve it

    def options(self) -> Options:
        """Return the checked options of a run with the file's own settings."""
        return options_with(**self.solve_arguments())

    def solve_arguments(self, **flags: Any) -> dict[str, Any]:
        """Return the keywords for `solve` from [solve] and [cluster], with their paths located.

        The command line's `flags` override the file's settings, except for flags that are None.
        """
        arguments = {"progress": True, **self.tables.get("solve", {}), "store": self.store}
        if "reuse" in arguments:
            arguments["reuse"] = self._reuse_sources(arguments["reuse"])
        if "start" in arguments:
            arguments["start"] = self._start_result(arguments["start"])

        flags = {key: value for key, value in flags.items() if value is not None}
        for alternatives in ALTERNATIVES:
            if alternatives & flags.keys():
                for key in alternatives:
                    arguments.pop(key, None)
        arguments |= flags

        if "cluster" in self.tables:
            if any(key in arguments and key not in flags for key in ("client", "workers")):
                raise self._error(
                    "say where to run under [cluster] or under [solve], not both.", "cluster"
                )
            address = arguments.pop("client", None)
            workers = arguments.pop("workers", None)
            arguments["client"] = self._cluster(address, workers)
        return arguments

    def _reuse_sources(self, reuse: Any) -> list[Any]:
        """Return the value of `reuse` as a list, with its paths located.

        It is one source or several, and each is a path or a table of paths by name.
        """
        sources = reuse if isinstance(reuse, list) else [reuse]
        located: list[Any] = []
        for source in sources:
            if isinstance(source, dict):
                located.append({name: self._located(path) for name, path in source.items()})
            else:
                located.append(self._located(source))
        return located

    def _start_result(self, start: Any) -> Any:
        """Load the result that the value of `start` names: a store, or {store, level}."""
        if isinstance(start, str):
            start = {"store": start}
        if not isinstance(start, dict) or start.keys() - {"level"} != {"store"}:
            raise self._error(
                'start must be "other.zarr" or {store = "other.zarr", level = 8}.', "start"
            )
        return load(self._located(start["store"]), start.get("level"))

    def _cluster(self, address: str | None, workers: int | None) -> Cluster | None:
        """Return the cluster that [cluster] describes, or None if that table is empty.

        A scheduler's `address` from the command line replaces it, but keeps its TLS files and
        resources. A number of local `workers` replaces it too, and keeps its cores.
        """
        table = self.tables["cluster"]
        settings = table | {key: self._located(table[key]) for key in PATHS if key in table}
        if address is not None:
            kept_keys = [key for key in settings if key.startswith(("tls_", "resources"))]
            return Cluster(address=address, **{key: settings[key] for key in kept_keys})
        if workers is not None:
            return Cluster(workers=workers, cores=settings.get("cores"))
        return Cluster(**settings) if settings else None

    # The file itself

    def _located(self, path: Any) -> str:
        """Check a path in the file, and return it as seen from the file's folder. A URL stays as it is."""
        if not isinstance(path, str) or not path.strip():
            raise self._error(f"a path must be text in quotes, not {path!r}.")
        checked_path(f"{self.path}: a path", path)
        return path if "://" in path else str(self.folder / os.path.expanduser(path))

    def _parsed(self) -> dict[str, Any]:
        """Return the file's tables, or raise an `InputError` that quotes the bad line with a hint."""
        try:
            return tomllib.loads(self._text)
        except tomllib.TOMLDecodeError as error:
            line = ""
            position = re.search(r"at line (\d+)", str(error))
            if position:
                line_number = int(position[1])
                line = self._text.split("\n")[line_number - 1][:LONGEST_QUOTE]
            message = f"this is not valid TOML: {error}.\n  {line}\n{_syntax_hint(line)}"
            raise self._error(message.strip()) from None
        except (RecursionError, ValueError):
            raise self._error(
                "a value is nested too deeply, or has thousands of digits. Correct it."
            ) from None

    def _check_keys(self, table: str, content: Any) -> None:
        """Refuse an unknown table, an unknown key in it, or an absurd value.

        If a key is known in another table, the message says where it belongs.
        """
        if table not in TABLES or not isinstance(content, dict):
            home = _table_with_key(table)  # it may be a key that stands above all tables
            remedy = f"Put it under [{home}]." if home else suggestion(table, TABLES)
            raise self._error(f"{table!r} is not one of a study's tables. {remedy}", table)
        for key, value in content.items():
            try:
                sane(key, value)
            except InputError as error:
                raise self._error(str(error), key) from None
            if table in KEYS and key not in KEYS[table]:
                home = _table_with_key(key)
                remedy = f"It belongs under [{home}]." if home else suggestion(key, KEYS[table])
                raise self._error(f"unknown key {key!r} in [{table}]. {remedy}", key)

    def _error(self, message: str, key: str | None = None) -> InputError:
        """Return an error that names this file, and the first line that begins with `key`, if any."""
        place = str(self.path)
        if key:
            # Brackets and quotes may stand before it.
            pattern = rf"^[ \t\[\"']*{re.escape(key[:LONGEST_QUOTE])}\b"
            match = re.search(pattern, self._text, re.MULTILINE)
            if match:
                line_number = self._text.count("\n", 0, match.start()) + 1
                place += f", line {line_number}"
        return InputError(f"{place}: {message}")


def _table_with_key(key: str) -> str | None:
    """Return the name of the first table of a study file that takes this key, or None."""
    return next((table for table, keys in KEYS.items() if key in keys), None)


def _syntax_hint(line: str) -> str:
    """Return the likely remedy for a line that is not valid TOML, or "" if none is known."""
    return next((hint for pattern, hint in SYNTAX_HINTS if re.search(pattern, line)), "")
