"""What comes back from evaluating some points. What goes wrong in the model is data too."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from moidist.formulas.samples import Traits
from moidist.space.columns import Array
from moidist.table.table import (
    CONSTRAINT,
    ERROR,
    OWN,
    SLOPE,
    SLOPE_ERROR,
    VALUE,
    Table,
    is_usable,
    stacked,
)

from .call import Answer, Need, Oddity, unusable

SOURCES = {VALUE: "objectives", ERROR: "value_error", CONSTRAINT: "constraints"}


@dataclass
class Batch:
    # The points that were tried: all, unless the run is stopping or they take too long.
    table: Table = field(default_factory=lambda: Table.blank(np.empty((0, 0))))
    traits: Traits | None = None
    collective: bool = False  # one call for several points failed, and any may be to blame
    oddities: dict[int, Oddity] = field(default_factory=dict)
    seconds: float = 0.0
    preparation: float = 0.0  # seconds before those, such as for building a factory's model
    broken_off: bool = False
    lost: bool = False  # with its worker, and any of the points may be to blame
    units: list[Mapping[str, str]] = field(default_factory=list)  # each set that a program printed
    resized: list["Batch"] = field(default_factory=list)  # see `Answer`; each is of one point

    @classmethod
    def failure(cls, x: Array, reason: str) -> Self:
        return cls.of(x, [Answer(trouble=reason)], Need.VALUES)

    @classmethod
    def of(cls, x: Array, answers: list[Answer], need: Need) -> Self:
        """One answer for each point, or one for all. Numbers that are not usable become failures."""
        batch, step = cls(table := Table.blank(x)), len(x) // max(len(answers), 1)
        table.outputs = stacked([answer.outputs for answer in answers], [step] * len(answers))
        table.attempts[:], table.answered[:] = 1, True
        for i, answer in enumerate(answers):
            batch.traits = batch.traits or answer.traits
            batch.collective |= step > 1 and answer.trouble is not None
            if answer.extras:
                table.extras[i * step : (i + 1) * step] = answer.extras
            if answer.traits is None:
                rows = slice(i * step, (i + 1) * step)
                table.answered[rows], table.reason[rows] = False, answer.trouble
            if answer.oddity:
                batch.oddities[i * step] = answer.oddity
            if answer.units and answer.units not in batch.units:
                batch.units.append(answer.units)
            if answer.resized and step == 1:
                batch.resized.append(cls.of(x[i : i + 1], [answer.resized], need))
        if batch.traits:
            batch._check_values(answers, step)
            batch._check_slopes(answers, step, batch.traits.has_jacobian and need != Need.VALUES)
        return batch

    @property
    def tried(self) -> int:
        return len(self.table)

    @property
    def troubled(self) -> Array:
        """The rows that failed, if only for their Jacobian."""
        return np.flatnonzero(self.table.reason)

    @property
    def has_success(self) -> bool:
        return len(self.troubled) < self.tried

    @property
    def paid(self) -> int:
        return int(self.table.attempts.sum())

    def _check_values(self, answers: list[Answer], step: int) -> None:
        table = self.table
        for key, column in table.outputs.items():
            if key[0] in SOURCES and not (usable := is_usable(column)).all():
                for row in np.flatnonzero(table.answered & ~usable.all(axis=1)).tolist():
                    answer, own = answers[row // step], row % step
                    if key in answer.outputs and not is_usable(answer.outputs[key][own]).all():
                        alike = [
                            c[own] for (kind, _), c in answer.outputs.items() if kind == key[0]
                        ]
                        reason = unusable(SOURCES[key[0]], np.concatenate(alike))
                        table.answered[row] = False
                        table.reason[row] = answer.faults.get(own, reason)
        if OWN in table.outputs:  # those of a model that gave up are not to be trusted
            table.outputs[OWN][~table.answered] = np.nan

    def _check_slopes(self, answers: list[Answer], step: int, wanted: bool) -> None:
        table = self.table
        slopes, bounds = (
            [c for key, c in table.outputs.items() if key[0] == k] for k in (SLOPE, SLOPE_ERROR)
        )
        if not (wanted or slopes or bounds):
            return
        lacking = np.full(len(table), not slopes)
        for column in slopes:
            lacking |= np.isnan(column @ np.ones(column.shape[1]))
        for column in bounds:
            lacking |= np.isinf(column[:, 0])
            column[np.isinf(column)] = np.nan
        for column in slopes:
            column[lacking] = np.nan
        for row in np.flatnonzero(lacking & table.answered & wanted).tolist():
            answer, usual = answers[row // step], "jacobian or its error bound is NaN"
            table.reason[row] = answer.trouble or answer.faults.get(row % step, usual)
