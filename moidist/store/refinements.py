"""A surrogate's history: where it was refined, and its latest state if it offers one."""

import hashlib
from dataclasses import dataclass
from typing import Any

import numpy as np

from moidist.space.columns import Array

from . import groups
from .backend import Backend

PARENT = "surrogate"
STATE = "state-"  # followed by the number of steps that it includes
SOLUTION = "solution-"  # followed by a hash of its point


@dataclass
class Step:
    """One refinement of a surrogate."""

    points: Array  # those whose full-order solves succeeded
    failed: int  # how many others did not


class Refinements:
    """Reads and writes a surrogate's groups. What is damaged reads as missing, with a warning."""

    def __init__(self, backend: Backend) -> None:
        self._backend = backend

    def steps(self) -> tuple[list[Step], int]:
        """Return the steps, and how many full-order solves were spent on replaying them."""
        group = self._read("steps")
        if group is None:
            return [], 0
        data, _ = group
        steps = [Step(np.array(points), failed) for points, failed in data["steps"]]
        return steps, data["replayed"]

    def note_steps(self, steps: list[Step], replayed: int) -> None:
        listed = [(step.points.tolist(), step.failed) for step in steps]
        self._write("steps", {"steps": listed, "replayed": replayed}, {})

    def state(self, most_steps: int) -> tuple[int, dict[str, Array]] | None:
        """Return the latest intact state of at most so many steps, after its number of steps."""
        names = self._backend.children(PARENT)
        versions = [int(name.removeprefix(STATE)) for name in names if name.startswith(STATE)]
        for version in sorted(versions, reverse=True):
            group = self._read(f"{STATE}{version}") if version <= most_steps else None
            if group is not None:
                _, arrays = group
                return version, arrays
        return None

    def note_state(self, version: int, state: dict[str, Array]) -> None:
        self._write(f"{STATE}{version}", None, state)

    def solution(self, x: Array) -> Array | None:
        """Return the full-order solution at the point x, if one was noted and is still kept."""
        group = self._read(_solution_name(x))
        if group is None:
            return None
        _, arrays = group
        return arrays["solution"]

    def note_solution(self, x: Array, solution: Array) -> None:
        self._write(_solution_name(x), None, {"solution": solution})

    def forget_before(self, version: int) -> None:
        """Remove all solutions and all other states, as the state of this version includes them."""
        for name in self._backend.children(PARENT):
            if name.startswith((STATE, SOLUTION)) and name != f"{STATE}{version}":
                self._backend.remove(f"{PARENT}/{name}")

    def _write(self, name: str, data: object, arrays: dict[str, Array]) -> None:
        """Write a group of JSON `data` and arrays, which are numbered: Zarr takes not every name."""
        numbered: groups.Arrays = {}
        for i, array in enumerate(map(np.atleast_1d, arrays.values())):
            dimensions = tuple(f"axis{i}_{j}" for j in range(array.ndim))
            numbered[f"array{i}"] = dimensions, array
        shapes = [(key, array.shape) for key, array in arrays.items()]
        groups.replace(self._backend, PARENT, name, {"data": data, "arrays": shapes}, numbered)

    def _read(self, name: str) -> tuple[Any, dict[str, Array]] | None:
        """Invert `_write`; None if the group is missing or damaged."""
        what = f"The surrogate's {name}"
        group = groups.intact(self._backend, f"{PARENT}/{name}", what, "It is redone.")
        if group is None:
            return None
        record, numbered = group
        arrays = {}
        for i, (key, shape) in enumerate(record["arrays"]):
            arrays[key] = numbered[f"array{i}"].reshape(shape)
        return record["data"], arrays


def _solution_name(x: Array) -> str:
    return SOLUTION + hashlib.sha256(x.tobytes()).hexdigest()[:16]
