"""The folders of a command's jobs, as a `Table`."""

import warnings
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from moidist.errors import InputError, MoidistWarning
from moidist.formulas.formulas import Formulas
from moidist.models.calling.call import Need
from moidist.models.calling.evaluator import InProcess
from moidist.models.model import Model
from moidist.models.programs.command import Command
from moidist.models.programs.jobs import ended_jobs, read_job
from moidist.space.columns import Array
from moidist.table.sheet import Sheet
from moidist.table.table import FINAL, Table

from .sheets import points_in


class JobRows:
    """`table` has a row for each job that has finished, repeats of a point included."""

    def __init__(
        self, place: Path, model: Model, formulas: Formulas, pending: Array, trust_model: bool
    ) -> None:
        """`place` is one job's folder, or holds such folders. `pending` are `keyed` points."""
        command = model.objectives
        if not isinstance(command, Command):
            raise InputError(
                f"{place} is a folder, and only a Command's can be read. Name a sheet."
            )
        self.name = str(place)
        self.account = ""
        self.units: list[dict[str, str]] = []  # what each job printed beside its outputs
        tables = [Table.blank(np.empty((0, len(model.domain.names))))]
        for point, folder in ended_jobs(command, place):
            if (key := _key_of(point, formulas)) is None:
                warnings.warn(
                    f"{folder} is left out: its point is not of this problem.", MoidistWarning, 2
                )
                continue
            reading = InProcess(
                replace(model, objectives=lambda _, folder=folder, **__: read_job(command, folder))
            )
            batch = reading.evaluate(
                key, Need.VALUES, formulas.traits if formulas.is_confirmed else None
            )
            batch.table.fidelity = formulas.unkeyed(key)[1]
            if batch.traits and batch.table.finest.answered.any() and not formulas.is_confirmed:
                formulas.traits = batch.traits
            batch.table.strikes[:] = FINAL * ~batch.table.answered
            tables.append(batch.table)
        self.table = Table.join(tables)


def _key_of(point: dict[str, Any], formulas: Formulas) -> Array | None:
    """None unless it is of this problem."""
    with suppress(InputError):
        key = points_in(sheet := Sheet(point, (), ()), formulas)
        if not sheet.faults and formulas.domain.holds(formulas.unkeyed(key)[0]).all():
            return key
    return None
