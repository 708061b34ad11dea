"""Reading a program's result from its folder, in whichever form it is."""

import os
import re
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from moidist.models.evaluation import Printout

from .arrays import ArraySource
from .logs import STDOUT, failure
from .machine import complaint_of_room
from .numerals import NEAR, Reading
from .plain import Doubt, confirm_numbers, parse
from .scanning import Scan, scan

DISK_BLOCK = 4096  # bytes; a file that found no more room ends with a full one

Sources = dict[str, str]  # the file and line that each output came from


@dataclass(frozen=True)
class ResultReader:
    """Where a program's outputs are, and which of them the problem needs."""

    output: str | None  # a file, in place of standard output
    patterns: dict[str, re.Pattern[str]]
    arrays: dict[str, ArraySource]
    objectives: tuple[str, ...] = ()
    limited: tuple[str, ...] = ()  # further outputs that the problem needs
    variables: tuple[str, ...] = ()  # which a program may echo
    by_name: bool = False  # the problem names its objectives, though all may be formulas

    def read(self, folder: Path) -> Printout:
        """The result in an evaluation's folder. Raises NoValue if it is missing or in doubt."""
        printout, _ = self.traced(folder)
        return printout

    def traced(self, folder: Path) -> tuple[Printout, Sources]:
        """The result, and where each output came from."""
        printout = Printout({})
        sources: Sources = {}
        if self.objectives or self.limited or self.patterns or not self.by_name:
            printout, sources = self._numbers(folder)
        extras = dict(printout.extras or {})
        units = dict(printout.units)
        for name, source in self.arrays.items():
            path = folder / (source.file or self.output or STDOUT)
            try:
                _require_whole(path, folder)
                extras[name], first = source.read(path)
            except OSError:
                raise failure(f"{name} is missing: there is no {path.name}", folder) from None
            except ValueError as error:
                raise failure(f"{name} is missing: {error}", folder) from None
            units[name] = first.unit
            sources[name] = f"{path.name}, {len(extras[name]):,} entries from {first.source}"
        printout.extras = extras or None
        printout.units = {name: unit for name, unit in units.items() if unit}
        return printout, sources

    def _numbers(self, folder: Path) -> tuple[Printout, Sources]:
        """All outputs but the arrays: those of a plain result, and the rest by their names."""
        path = folder / (self.output or STDOUT)
        needed = [*self.objectives, *self.limited]
        try:
            _require_whole(path, folder)
            found = scan(path, needed, self.patterns, self.variables)
        except OSError as error:
            raise failure(f"there is no {path.name} ({error.strerror})", folder) from None
        except ValueError as error:
            raise failure(str(error), folder) from None

        plain, last, objection = self._plain_if_any(found, folder)
        in_plain = self._given_by(plain) if plain else set()
        wanted = [name for name in needed if name not in in_plain]
        outputs, missing = self._by_names(found, wanted)
        if missing:
            raise failure("; ".join(missing + objection), folder, outputs)

        lines = {name: reading for name, reading in found.named.items() if name not in in_plain}
        printout = plain or Printout(outputs)
        if plain:
            on_last_line = [*(self.objectives or ["values"]), *in_plain.intersection(self.limited)]
            lines = dict.fromkeys(on_last_line, last) | lines
            if wanted or self.patterns:
                others = {name: v for name, v in outputs.items() if name not in self.objectives}
                plain.extras = others | dict(plain.extras or {})
        # Not those of other lines: a run time in ms or in s is no reason to stop a study.
        units = {name: found.named[name].unit for name in needed if name in found.named}
        printout.units = units | dict(printout.units)
        return printout, {name: f"{path.name}, {line.source}" for name, line in lines.items()}

    def _plain_if_any(
        self, found: Scan, folder: Path
    ) -> tuple[Printout | None, Reading, list[str]]:
        """The plain result or None, its line, and why there is none if one may have been meant."""
        no_line = Reading("", "")
        if self.patterns.keys() & set(self.objectives):
            return None, no_line, []
        try:
            return *self._plain(found), []
        except ValueError as error:
            is_doubt = isinstance(error, Doubt)
            if not self.by_name and (is_doubt or not self.patterns):
                hint = " To find values by name, give objective_names." if found.extras else ""
                raise failure(f"no result: {error}.{hint}", folder) from None
            has_names = found.named or found.extras
            return None, no_line, [str(error)] if is_doubt or not has_names else []

    def _plain(self, found: Scan) -> tuple[Printout, Reading]:
        """The last line or the whole file as a result, and that line. Raises ValueError if it is none."""
        text = found.tail.text.rstrip()
        if not self.output:
            start = text.rfind("\n") + 1
        elif found.tail.first_line == 1:
            start = len(text) - len(text.lstrip())
        else:
            raise ValueError(f"{self.output} is too long to be only numbers or JSON")
        plain = parse(text[start:], self.objectives or (self.limited if self.by_name else ()))
        line_number = found.tail.first_line + text.count("\n", 0, start)
        last = Reading("", text[start : start + NEAR], line_number)
        is_json_object = last.line.lstrip().startswith("{")
        if isinstance(plain.values, list) and not is_json_object:
            if self.by_name and not self.objectives:
                raise ValueError("all outputs go by name")
            plain.units = confirm_numbers(plain.values, last, start, found, self.objectives)
        return plain, last

    def _given_by(self, plain: Printout) -> set[str]:
        """The names of the outputs in a plain result."""
        named_values = plain.values if isinstance(plain.values, dict) else {}
        return {*self.objectives, *named_values, *(plain.extras or {})}

    def _by_names(self, found: Scan, wanted: list[str]) -> tuple[dict[str, float], list[str]]:
        """All outputs that have a name, and why any that is `wanted` has no value."""
        taken = {name.lower() for name in wanted}
        readings = {name: r for name, r in found.extras.items() if name.lower() not in taken}
        outputs = {}
        for name, reading in readings.items():
            if name not in self.patterns:
                with suppress(ValueError):
                    outputs[name] = reading.value()
        missing = []
        for name in dict.fromkeys([*wanted, *self.patterns]):
            try:
                outputs[name] = self._value_of(name, found)
            except ValueError as error:
                if name in wanted:
                    missing.append(f"{name} is missing: {error}")
        return outputs, missing

    def _value_of(self, name: str, found: Scan) -> float:
        if name in found.named:
            return found.named[name].value()
        if name in self.patterns:
            raise ValueError("its pattern matches nothing")
        raise ValueError(f'there is no line "{name} = ...", and no such column')


def _require_whole(path: Path, folder: Path) -> None:
    """Raise ValueError if a file ends within a line, and a full disk may be why."""
    with open(path, "rb") as file:
        size = file.seek(0, os.SEEK_END)
        file.seek(max(size - 4, 0))
        end = file.read().rstrip(b"\0")  # in UTF-16 and UTF-32, zeros follow a character
    if not size or end.endswith((b"\n", b"}", b"]")):
        return
    if size % DISK_BLOCK == 0 or complaint_of_room(folder):
        raise ValueError(f"{path.name} breaks off in a line, as if its disk had been full")
