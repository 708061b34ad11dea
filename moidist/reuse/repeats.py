"""Several runs of one point, as one row whose error bounds span them all.

A run says that an output lies in an interval: its value, give or take its error bound. The runs of
a point are replaced by the hull of their intervals. A hull depends neither on the order nor on the
grouping of its members, so repeats behave alike in one sheet and in several.
"""

import warnings
from collections import defaultdict

import numpy as np

from moidist.errors import MoidistWarning
from moidist.formulas.formulas import Formulas
from moidist.space.columns import Array
from moidist.table.rounding import half_unit
from moidist.table.table import ERROR, RETURNED_CONSTRAINTS, VALUE, Table, is_usable

from .completing import Completion


def merged_and_completed(table: Table, completion: Completion, k: int) -> Table:
    """Merge the repeats among usable rows, for a problem of `k` objectives."""
    formulas = completion.formulas
    merged = _merged(table, formulas, formulas.needed(k))
    if merged is table or not table.incomplete.any():
        return merged
    # Rows that have completed each other were no answers, and so lack the problem's error bounds.
    answers = set(table[table.answered].identities())
    was_partial = np.array([identity not in answers for identity in merged.identities()], bool)
    completed = merged.answered & was_partial
    return Table.join([merged[~completed], completion.usable(merged[completed], k, None)])


def _merged(table: Table, formulas: Formulas, output_names: tuple[str, ...]) -> Table:
    """Return one row for each point of the table, in the order in which the points first occur.

    An answer replaces a failure. Rows with only some of `output_names` complete each other.
    """
    rows_by_point: defaultdict[bytes, list[int]] = defaultdict(list)
    for row, identity in enumerate(table.identities()):
        rows_by_point[identity].append(row)
    if len(rows_by_point) == len(table):
        return table

    merged = table[np.array([rows[0] for rows in rows_by_point.values()])]
    has_outputs = table.answered | table.incomplete
    disagreements = []
    for place, rows in enumerate(rows_by_point.values()):
        informative = [row for row in rows if has_outputs[row]]
        if len(rows) == 1 or not informative:
            continue
        runs = table[np.array(informative)]
        merged[np.array([place])] = _hull(runs, formulas, output_names)
        if disagreement := _disagreement(runs, formulas, output_names):
            disagreements.append(disagreement)
    if disagreements:
        warnings.warn(
            f"Repeats disagree beyond their error bounds at {len(disagreements):,} points, such as "
            f"{disagreements[0]}. Each has their midpoint, with an error bound that spans them. If "
            "one was a mistake, tell the right row with replace=True (--replace).",
            MoidistWarning,
            stacklevel=2,
        )
    return merged


def intervals(table: Table, formulas: Formulas, name: str) -> tuple[Array, Array]:
    """Return the (rows, entries) lower and upper ends of an output, with NaN where it is missing."""
    values = table.column((VALUE, name))
    reported = formulas.reported_error(table, name)
    errors = np.where(np.isnan(reported), formulas.stated_error(name), reported)
    return values - errors, values + errors


def _hull(runs: Table, formulas: Formulas, output_names: tuple[str, ...]) -> Table:
    """Merge the runs of one point into a table of one row."""
    hull = runs[np.array([np.argmax(runs.answered)])]
    for key, column in runs.outputs.items():
        rows_with_entries = np.flatnonzero(~np.isnan(column).all(axis=1))
        if len(rows_with_entries):
            hull.outputs[key] = column[rows_with_entries[:1]]
    count = formulas.answer_form.returned_constraints if formulas.answer_form else 0
    if count:  # they have no error bounds, and must hold in every run
        returned = runs.values(RETURNED_CONSTRAINTS, count)
        hull.outputs[VALUE, RETURNED_CONSTRAINTS] = np.fmax.reduce(returned, axis=0, keepdims=True)
    hull.gradients[0] = next(filter(None, runs.gradients), None)

    for name in output_names:
        lower, upper = intervals(runs, formulas, name)
        values = runs.column((VALUE, name))
        least = np.fmin.reduce(lower, axis=0, keepdims=True)
        most = np.fmax.reduce(upper, axis=0, keepdims=True)
        is_constant = np.fmin.reduce(values) == np.fmax.reduce(values)
        hull.outputs[VALUE, name] = np.where(
            is_constant, np.fmin.reduce(values), (least + most) / 2
        )
        if (lower > least).any() or (upper < most).any():
            hull.outputs[ERROR, name] = (most - least) / 2

    extras = {name: value for named in runs.extras if named for name, value in named.items()}
    hull.extras[0] = extras or None
    if hull.incomplete[0] and is_usable(hull.block(VALUE, output_names)).all():
        hull.answered[0] = True
        hull.set_failure(0, None)
        hull.strikes[0] = 0
    return hull


def _disagreement(runs: Table, formulas: Formulas, output_names: tuple[str, ...]) -> str:
    """Describe the first output for which no value fits all runs of a point, if there is one."""
    for name in output_names:
        lower, upper = intervals(runs, formulas, name)
        values = runs.column((VALUE, name))
        rounding = half_unit(values)
        apart = np.fmax.reduce(lower - rounding) > np.fmin.reduce(upper + rounding)
        if apart.any():
            readings = values[:, apart.argmax()]
            return (
                f"{name} from {np.nanmin(readings):.6g} to {np.nanmax(readings):.6g} at "
                f"{formulas.domain.describe(runs.x[0])}"
            )
    return ""
