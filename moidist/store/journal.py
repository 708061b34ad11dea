"""The record of evaluations: numbered segments, of which later ones supersede earlier ones.

A segment is a group with the array `table`, whose columns its record names, and with `gradients` if
any have no column. A field of `Table` that a segment lacks reads as in a blank table, so a new
condition or counter needs no new format.
"""

import json
from typing import Any

import numpy as np

from moidist.formulas.formulas import Formulas
from moidist.space.columns import Array
from moidist.table.table import Table

from . import groups, upgrade
from .backend import Backend

PARENT = "evaluations"
MERGE_AFTER = 32  # small segments; a week of one file per evaluation would choke a file system
SMALL = 2_000  # rows
FEW_SLOPES = 200_000  # numbers in the gradients of a small segment
NOTES = ("reason", "extras")  # the fields that are no numbers, and go into the record


class Journal:
    """Reads a study's evaluations, and appends to them."""

    def __init__(self, backend: Backend, formulas: Formulas) -> None:
        self._backend = backend
        self._formulas = formulas
        self._last_number: int | None = None
        # A merged segment supersedes all others, so only the small ones at the end may go into it.
        self._mergeable: dict[int, Table] = {}

    def read(self) -> Table:
        """Return the latest row of each query, from all segments that are intact."""
        blank = Table.blank(np.empty((0, len(self._formulas.domain.names))))
        segments: dict[int, Table] = {}
        # They are listed until nothing is new, as a running writer may merge some meanwhile.
        while unread := [n for n in groups.numbered(self._backend, PARENT) if n not in segments]:
            for number in unread:
                segment = self._read_segment(number)
                segments[number] = blank if segment is None else segment
        table = Table.join([blank, *segments.values()]).latest()
        table.answered &= self._formulas.is_complete(table)
        return table

    def append(self, table: Table) -> None:
        """Write rows as a new segment, and with it the last ones if those are many and small."""
        merged = {}
        if _is_small(table) and len(self._mergeable) >= MERGE_AFTER:
            merged = self._mergeable
            self._mergeable = {}
            table = Table.join([*merged.values(), table]).latest()
        if self._last_number is None:
            self._last_number = max(groups.numbered(self._backend, PARENT), default=0)
        self._last_number += 1
        groups.write(self._backend, _path(self._last_number), *_encoded(table))
        for number in merged:
            self._backend.remove(_path(number))
        self._note_last(self._last_number, table)

    def _read_segment(self, number: int) -> Table | None:
        """Read one segment; None if it is gone or damaged. A damaged one may yet be restored."""
        consequence = (
            "Its points count as not evaluated. Restore it from a copy, or else move "
            f"{_path(number)} out of the store to end this warning."
        )
        what = f"Part {number} of the evaluations"
        group = groups.intact(self._backend, _path(number), what, consequence)
        if group is None or not upgrade.is_current(group[0]):
            self._mergeable = {}  # this one stays as it is, and so must those before it
            return None if group is None else upgrade.segment(*group, self._formulas)
        table = _decoded(*group)
        self._note_last(number, table)
        return table

    def _note_last(self, number: int, segment: Table) -> None:
        """Keep track of the small segments at the end, given that this one is now the last."""
        if _is_small(segment):
            self._mergeable[number] = segment
        else:
            self._mergeable = {}


def _is_small(segment: Table) -> bool:
    """Tell whether a segment is cheap to write again, as part of a merged one."""
    gradients = [own for by_name in segment.gradients if by_name for own in by_name.values()]
    return len(segment) < SMALL and sum(own.size for own in gradients) < FEW_SLOPES


def _encoded(table: Table) -> tuple[dict[str, Any], groups.Arrays]:
    """Return the record and the arrays of a segment."""
    fields = {
        name: column.reshape(len(table), -1)
        for name, column in table.fields().items()
        if column.dtype != object
    }
    record: dict[str, Any] = {
        "columns": [[name, column.shape[1]] for name, column in fields.items()],
        "outputs": [[key, column.shape[1]] for key, column in table.outputs.items()],
    }
    for name in NOTES:
        notes = getattr(table, name)
        # Each is text, since extras may hold NaN, which Zarr's JSON may not.
        record[name] = [[row, json.dumps(notes[row])] for row in np.flatnonzero(notes).tolist()]
    numbers = np.hstack([*fields.values(), *table.outputs.values()])
    arrays: groups.Arrays = {"table": (("evaluation", "column"), numbers)}
    if table.gradients.any():
        record["gradients"], gradients = _packed_gradients(table)
        arrays["gradients"] = (("gradient", "variable"), gradients)
    return upgrade.stamped(record), arrays


def _decoded(record: dict[str, Any], arrays: dict[str, Array]) -> Table:
    """Invert `_encoded`."""
    widths = [width for _, width in record["columns"] + record["outputs"]]
    blocks = iter(np.split(arrays["table"], np.cumsum(widths)[:-1], axis=1))
    fields = {name: next(blocks) for name, _ in record["columns"]}
    table = Table.blank(np.ascontiguousarray(fields.pop("x")))
    for name, block in fields.items():
        getattr(table, name)[:] = block[:, 0]
    for (kind, name), _ in record["outputs"]:
        table.outputs[kind, name] = next(blocks)
    for name in NOTES:
        for row, text in record[name]:
            getattr(table, name)[row] = json.loads(text)
    if "gradients" in record:
        table.gradients = _unpacked_gradients(record["gradients"], arrays["gradients"], len(table))
    return table


def _packed_gradients(table: Table) -> tuple[list[tuple[int, str, int]], Array]:
    """Stack the gradients that have no column, and list each one's row, output and entries."""
    index = []
    gradients = []
    for row in np.flatnonzero(table.gradients).tolist():
        for name, gradient in table.gradients[row].items():
            index.append((row, name, len(gradient)))
            gradients.append(gradient)
    return index, np.vstack(gradients)


def _unpacked_gradients(index: list[tuple[int, str, int]], stacked: Array, rows: int) -> Array:
    """Undo `_packed_gradients`, for a segment of so many rows."""
    gradients = np.empty(rows, object)
    first = 0
    for row, name, entries in index:
        gradients[row] = gradients[row] or {}
        gradients[row][name] = stacked[first : first + entries]
        first += entries
    return gradients


def _path(number: int) -> str:
    return f"{PARENT}/{number:08d}"
