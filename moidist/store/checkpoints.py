"""The stages of a study, each as a group that is named by its step."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import asdict, fields
from typing import Any

import numpy as np

from moidist.errors import InputError, StoreError
from moidist.formulas.samples import Designs
from moidist.methods.gp.observations import Band, Observations
from moidist.methods.gp.plan import Learnt
from moidist.methods.stage import Level, Refined, Stage
from moidist.space.columns import Array
from moidist.space.cover import Cover
from moidist.space.uneven import UnevenCover
from moidist.study.description import Description
from moidist.surrogate.hyperparameters import Calibration

from . import groups
from .backend import Backend

LEVELS, COVERS = "levels", "covers"  # the steps are levels, or the numbers of `gp`'s rounds


class Checkpoints:
    def __init__(self, backend: Backend, study: Description) -> None:
        self._backend, self._study = backend, study
        self._parent = COVERS if study.is_learnt else LEVELS

    def steps(self) -> list[int]:
        return groups.numbered(self._backend, self._parent)

    def write(self, stage: Stage, keeps: Callable[[int], bool]) -> None:
        """Of the other steps, only those stay that the method `keeps`."""
        groups.replace(self._backend, self._parent, stage.step, *self._encoded(stage))
        for step in reversed(self.steps()):
            if step != stage.step and not keeps(step):
                groups.discard(self._backend, f"{self._parent}/{step}")
        if self.last_current() is not None:
            self.outdate_after(stage.step)

    def read(self, step: int) -> Stage | None:
        """None if it was never committed; raises `Damaged`."""
        found = groups.read(self._backend, f"{self._parent}/{step}")
        return found and self._decoded(step, *found)

    def required(self, level: int) -> Stage:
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
        """The latest first."""
        for step in reversed(self.steps()):
            if stage := self._intact(step, "An earlier one is used; run again to redo it."):
                yield stage

    def unbroken(self, up_to: int) -> Stage | None:
        """The last level up to which all are intact and current."""
        good, current = None, self.last_current()
        up_to = up_to if current is None else min(up_to, current)
        for level in self.steps():
            if level > up_to or (good and level > good.level + 1):
                break
            if (stage := self._intact(level, "It is redone from the last good one.")) is None:
                break
            good = stage
        return good

    def outdate_after(self, level: int) -> None:
        """Later levels are still covers, and can be read until a run has redone them."""
        if level < max(self.steps(), default=0):
            groups.write(self._backend, "outdated", {"after": level})
        else:
            self._backend.remove("outdated")

    def last_current(self) -> int | None:
        """The last level that is not outdated; None if none is."""
        with suppress(groups.Damaged):
            if record := groups.read_record(self._backend, "outdated"):
                return int(record["after"])
        return None

    def _intact(self, step: int, consequence: str) -> Stage | None:
        what = f"{self._parent[:-1].title()} {step}"
        found = groups.intact(self._backend, f"{self._parent}/{step}", what, consequence)
        return found and self._decoded(step, *found)

    def _encoded(self, stage: Stage) -> tuple[dict[str, Any], groups.Arrays]:
        cover, designs, formulas = stage.cover, stage.designs, self._study.formulas

        def corners(side: int) -> groups.Computed:
            return groups.Computed(
                len(cover), lambda rows: cover[rows].corner(formulas.domain, side)
            )

        arrays: groups.Arrays = {
            name: (("box", "axis")[: c.ndim], c) for name, c in cover.columns().items()
        }
        arrays |= {
            "lower": (("box", "variable"), corners(0)),
            "upper": (("box", "variable"), corners(1)),
            "x": (("design", "variable"), designs.x),
            "f": (("design", "objective"), designs.f * formulas.signs),
            "value_error": (("design", "objective"), designs.value_error),
            "front": (("rival", "objective"), stage.front * formulas.signs),
        }
        plain = ("level", "certified", "statistical", "substituted", "unrecorded")
        record = {name: getattr(stage, name) for name in plain} | {
            "refined": stage.refined and asdict(stage.refined),
            "history": [asdict(line) for line in stage.history],
            "study": self._study.to_json(),
        }
        if learnt := stage.learnt:
            outputs = list(map(asdict, learnt.calibrations))
            record |= {"outputs": outputs, "widths": learnt.widths, "rough": learnt.rough}
            record["left"] = learnt.left
            arrays |= groups.prefixed("observed", learnt.observations)
            del arrays["observed_incomplete"]  # readers of this format expect no such array
            record["incomplete"] = np.flatnonzero(learnt.observations.incomplete).tolist()
            arrays["rivals"] = ("predicted_rival", "objective"), learnt.rivals
            arrays |= groups.prefixed("predicted", learnt.front)
        return record, arrays

    def _decoded(self, step: int, record: dict[str, Any], a: dict[str, Array]) -> Stage:
        learnt, signs = None, self._study.formulas.signs
        if "outputs" in record:
            lacking = Observations.defaults(a["observed_unit"])  # in format 1, as are the rivals
            lacking["incomplete"][record.get("incomplete", [])] = True
            learnt = Learnt(
                Observations(**lacking | groups.part(a, "observed")),
                tuple(map(Calibration.from_json, record["outputs"])),
                Band(**groups.part(a, "predicted")),
                tuple(record["widths"]),
                tuple(record["rough"]),
                a.get("rivals", a["f"][:0]),
                record.get("left"),
            )
        return Stage(
            step,
            record.get("level", step),
            stored_cover(a),
            Designs(a["x"], a["f"] * signs, a["value_error"]),
            a["front"] * signs,
            record["certified"],
            tuple(Level(**line) for line in record["history"]),
            record["unrecorded"],
            record["refined"] and Refined(**record["refined"]),
            learnt,
            record.get("statistical", False),
            record.get("substituted", False),
        )


def stored_cover(arrays: dict[str, Array]) -> Cover:
    kind = UnevenCover if "depth" in arrays else Cover
    return kind(**{field.name: arrays[field.name] for field in fields(kind)})
