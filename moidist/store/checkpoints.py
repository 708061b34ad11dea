"""The stages of a study, each as a group that is named by its step."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import asdict, fields
from typing import Any

import numpy as np

from moidist.errors import InputError, StoreError
from moidist.formulas.samples import Designs
from moidist.methods.stage import Level, Refined, Stage
from moidist.space.columns import Array
from moidist.space.cover import Cover
from moidist.space.tube import Tube
from moidist.space.uneven import UnevenCover
from moidist.study.description import Description

from . import groups, upgrade
from .backend import Backend

LEVELS = "levels"  # the parent group, for a method whose steps are levels
COVERS = "covers"  # for any other
PLAIN_FIELDS = ("level", "certified", "statistical", "unrecorded")
DIMENSIONS = {"vertices": ("box", "vertex", "axis"), "radii": ("box", "vertex")}  # of a tube
# Whatever else a group holds is the method's own state.
COMMON_NAMES = {
    *PLAIN_FIELDS,
    *(field.name for field in fields(UnevenCover)),
    *(field.name for field in fields(Tube)),
    "remaining_gain",
    *("format", "refined", "history", "study", "lower", "upper", "x", "f", "value_error", "front"),
}


class Checkpoints:
    def __init__(self, backend: Backend, study: Description) -> None:
        self._backend = backend
        self._study = study
        self._parent = LEVELS if study.kind.keeps_levels else COVERS

    def steps(self) -> list[int]:
        """Return the steps that have a group, in order."""
        return groups.numbered(self._backend, self._parent)

    def write(self, stage: Stage, keeps: Callable[[int], bool]) -> None:
        """Store a stage, and discard the other steps unless the method `keeps` them."""
        record, arrays = self._encoded(stage)
        groups.replace(self._backend, self._parent, stage.step, upgrade.stamped(record), arrays)
        for step in reversed(self.steps()):
            if step != stage.step and not keeps(step):
                groups.discard(self._backend, f"{self._parent}/{step}")
        if self.last_current() is not None:
            self.outdate_after(stage.step)

    def read(self, step: int) -> Stage | None:
        """Return the stage of a step, or None if it was never committed. Raises `Damaged`."""
        group = groups.read(self._backend, f"{self._parent}/{step}")
        return None if group is None else self._decoded(step, *group)

    def required(self, level: int) -> Stage:
        """Return a level, or raise an error that tells the user why it cannot be had."""
        name = self._backend.name
        try:
            stage = self.read(level)
        except groups.Damaged as damage:
            raise StoreError(
                f"Level {level} of {name} is damaged ({damage}). Run the study again to redo it."
            ) from None
        if stage is None:
            last = max(self.steps(), default=None)
            raise InputError(f"{name} has no level {level}; its last is {last}.")
        return stage

    def intact(self) -> Iterator[Stage]:
        """Yield the stages that are not damaged, the latest first."""
        for step in reversed(self.steps()):
            if stage := self._intact(step, "An earlier one is used; run again to redo it."):
                yield stage

    def unbroken(self, up_to: int) -> Stage | None:
        """Return the last level, at most `up_to`, before which none is missing, damaged or outdated."""
        last_current = self.last_current()
        highest = up_to if last_current is None else min(up_to, last_current)
        last_good = None
        for level in self.steps():
            follows_gap = last_good is not None and level > last_good.level + 1
            if level > highest or follows_gap:
                break
            stage = self._intact(level, "It is redone from the last good one.")
            if stage is None:
                break
            last_good = stage
        if last_good is None or last_good.level >= up_to:
            return last_good
        record = groups.read_record(self._backend, f"{self._parent}/{last_good.step}")
        return upgrade.level_to_resume(last_good, record, self._study)

    def outdate_after(self, level: int) -> None:
        """Mark the later levels to be redone. They are still covers, and can be read until then."""
        if level < max(self.steps(), default=0):
            groups.write(self._backend, "outdated", {"after": level})
        else:
            self._backend.remove("outdated")

    def last_current(self) -> int | None:
        """Return the last level before the outdated ones, or None if no level is outdated."""
        with suppress(groups.Damaged):
            if record := groups.read_record(self._backend, "outdated"):
                return int(record["after"])
        return None

    def _intact(self, step: int, consequence: str) -> Stage | None:
        """Read a step, or warn of its damage and the `consequence`, and return None."""
        noun = "Level" if self._parent == LEVELS else "Cover"
        group = groups.intact(
            self._backend, f"{self._parent}/{step}", f"{noun} {step}", consequence
        )
        return None if group is None else self._decoded(step, *group)

    def _encoded(self, stage: Stage) -> tuple[dict[str, Any], groups.Arrays]:
        """Return a stage's JSON record and its arrays. Objectives get the user's signs back."""
        cover = stage.cover
        designs = stage.designs
        formulas = self._study.formulas

        def corners(side: int) -> groups.Computed:
            return groups.Computed(
                len(cover), lambda rows: cover[rows].corner(formulas.domain, side)
            )

        arrays: groups.Arrays = {
            "lower": (("box", "variable"), corners(0)),
            "upper": (("box", "variable"), corners(1)),
            "x": (("design", "variable"), designs.x),
            "f": (("design", "objective"), designs.f * formulas.signs),
            "value_error": (("design", "objective"), designs.value_error),
            "front": (("rival", "objective"), stage.front * formulas.signs),
        }
        for name, column in cover.columns().items():
            arrays[name] = DIMENSIONS.get(name, ("box", "axis")[: column.ndim]), column
        record = {name: getattr(stage, name) for name in PLAIN_FIELDS}
        record["refined"] = asdict(stage.refined) if stage.refined else None
        record["remaining_gain"] = stage.remaining_gain
        record["history"] = [asdict(line) for line in stage.history]
        record["study"] = self._study.to_json()

        for name, value in stage.state.items():
            if name in COMMON_NAMES:
                raise ValueError(f"A method's state may not use the name {name!r}.")
            if isinstance(value, np.ndarray):
                arrays[name] = tuple(f"{name}_axis{axis}" for axis in range(value.ndim)), value
            else:
                record[name] = value
        return record, arrays

    def _decoded(self, step: int, record: dict[str, Any], arrays: dict[str, Array]) -> Stage:
        """Invert `_encoded`."""
        record, arrays = upgrade.checkpoint(step, record, arrays)
        signs = self._study.formulas.signs
        return Stage(
            step=step,
            level=record["level"],
            cover=_stored_tube(arrays) if "vertices" in arrays else stored_cover(arrays),
            designs=Designs(arrays["x"], arrays["f"] * signs, arrays["value_error"]),
            front=arrays["front"] * signs,
            certified=record["certified"],
            history=tuple(Level(**line) for line in record["history"]),
            unrecorded=record["unrecorded"],
            refined=Refined(**record["refined"]) if record["refined"] else None,
            statistical=record["statistical"],
            remaining_gain=record.get("remaining_gain"),
            state={
                name: value for name, value in (record | arrays).items() if name not in COMMON_NAMES
            },
        )


def stored_cover(arrays: dict[str, Array]) -> Cover:
    """Rebuild a cover from its columns. Only one whose axes were split unevenly has depths."""
    kind = UnevenCover if "depth" in arrays else Cover
    return kind(**{field.name: arrays[field.name] for field in fields(kind)})


def _stored_tube(arrays: dict[str, Array]) -> Tube:
    return Tube(**{field.name: arrays[field.name] for field in fields(Tube)})
