"""What a user tells: from a sheet or from jobs' folders, and how it relates to what is known."""

import os
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from moidist.errors import MoidistWarning
from moidist.methods.method import Known
from moidist.models.model import Model
from moidist.space.columns import Array
from moidist.support.arguments import path
from moidist.table.rounding import matched
from moidist.table.sheet import is_in_memory
from moidist.table.table import VALUE, Table

from .completing import Completion
from .jobs import JobRows
from .sheets import SheetRows

SAME = 1e-13  # relative; a spreadsheet keeps 15 digits


def told_rows(source: Any, model: Model, completion: Completion) -> Table:
    if is_in_memory(source) or not os.path.isdir(source := path("rows", source)):
        sheet = SheetRows(source, completion.formulas)
        return completion.usable(sheet.table, sheet.k, None, sheet.name)
    no_points = np.empty((0, len(model.domain.names)))
    table = JobRows(Path(source), model, completion.formulas, no_points, False).table
    return table[np.argsort(table.answered, kind="stable")].latest()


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
