"""What a user tells: from a sheet or from jobs' folders, and how it relates to what is known."""

import os
import warnings
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from moidist.errors import InputError, MoidistWarning
from moidist.formulas.formulas import Formulas
from moidist.methods.method import Known
from moidist.models.calling.call import Need
from moidist.models.calling.evaluator import InProcess
from moidist.models.model import Model
from moidist.models.programs.command import Command
from moidist.models.programs.jobs import ended_jobs, read_job
from moidist.space.columns import Array
from moidist.support.arguments import path
from moidist.table.rounding import matched
from moidist.table.sheet import Sheet, is_in_memory
from moidist.table.table import FINAL, VALUE, Table

from .completing import Completion
from .sheets import SheetRows, points_in

SAME = 1e-13  # relative; a spreadsheet keeps 15 digits


def told_rows(source: Any, model: Model, completion: Completion) -> Table:
    if is_in_memory(source) or not os.path.isdir(source := path("rows", source)):
        sheet = SheetRows(source, completion.formulas)
        return completion.usable(sheet.table, sheet.k, None, sheet.name)
    if not isinstance(command := model.objectives, Command):
        raise InputError(f"{source} is a folder, and only a Command's can be read. Name a sheet.")
    formulas, tables = completion.formulas, [Table.blank(np.empty((0, len(model.domain.names))))]
    for point, folder in ended_jobs(command, Path(source)):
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
    table = Table.join(tables)
    return table[np.argsort(table.answered, kind="stable")].latest()


def _key_of(point: dict[str, Any], formulas: Formulas) -> Array | None:
    """None unless it is of this problem."""
    with suppress(InputError):
        key = points_in(sheet := Sheet(point, (), ()), formulas)
        if not sheet.faults and formulas.domain.holds(formulas.unkeyed(key)[0]).all():
            return key
    return None


def as_asked(
    table: Table, known: Known, planned: Array, pending: Array
) -> dict[int, list[float] | None]:
    """Put back the last digits of known points. Returns the pending ones that were rounded by more,
    each as it is now.
    """
    formulas, asked = known.formulas, planned[pending]
    keys, domain = formulas.keyed(table.x, table.fidelity), formulas.domain
    exact = np.r_[formulas.keyed(known.table.x, known.table.fidelity), asked]
    for point, row in matched(keys, exact, domain, SAME).items():
        keys[row], table.x[row] = exact[point], exact[point, : len(domain.names)]
    rows = np.flatnonzero(known.find(keys) < 0)
    pairs = matched(keys[rows], asked, domain).items()
    return {
        int(pending[i]): keys[rows[j]].tolist()
        for i, j in pairs
        if (keys[rows[j]] != asked[i]).any()
    }


def news_in(table: Table, known: Known) -> Table:
    """Without what was told before. Another answer at a known point corrects the earlier one."""
    rows = known.find(known.formulas.keyed(table.x, table.fidelity))
    names = known.formulas.needed(known.formulas.k)
    again = np.flatnonzero(rows >= 0)
    old, new = known.table[rows[again]], table[again]
    both = old.answered & new.answered
    widths = {name: max(t.column((VALUE, name)).shape[1] for t in (old, new)) for name in names}
    pairs = ((t.column((VALUE, name), width) for t in (old, new)) for name, width in widths.items())
    agree = [np.isclose(a, b, SAME, 0, equal_nan=True).all(axis=1) for a, b in pairs]
    same = np.all(agree, axis=0)
    if (corrected := both & ~same).any():
        first = np.flatnonzero(corrected)[0]
        values = ", ".join(
            f"{n}={v!r}"
            for n, v in zip(names, old.block(VALUE, names)[first].tolist(), strict=True)
        )
        warnings.warn(
            f"{corrected.sum():,} rows replace earlier answers that differ, such as {values} at "
            f"{known.formulas.domain.describe(old.x[first])}. If the model is noisy, "
            "declare that in value_error.",
            MoidistWarning,
            stacklevel=3,
        )
    stale = (both & same) | (old.settled & ~new.answered)
    return table[np.setdiff1d(np.arange(len(table)), again[stale])]
