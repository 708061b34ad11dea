"""The record of evaluations: numbered segments, of which later ones supersede earlier ones."""

import json
from typing import Any

import numpy as np

from moidist.formulas.formulas import Formulas
from moidist.space.columns import Array
from moidist.table.table import Table

from . import format1, groups
from .backend import Backend

PARENT = "evaluations"
MERGE_AFTER = 32  # small segments; a week of one file per evaluation would choke a file system
SMALL = 2_000  # rows
FEW_SLOPES = 200_000  # numbers in the gradients of a small segment
NOTES = ("reason", "extras")


class Journal:
    def __init__(self, backend: Backend, formulas: Formulas) -> None:
        self._backend, self._formulas = backend, formulas
        self._last: int | None = None
        self._small: dict[int, Table] = {}

    def read(self) -> Table:
        """Everything that is intact. A damaged segment stays, as the rest of it may yet arrive."""
        parts = {0: Table.blank(np.empty((0, len(self._formulas.domain.names))))}
        # Listed again until nothing is new, as a running writer may merge segments meanwhile.
        while numbers := [n for n in groups.numbered(self._backend, PARENT) if n not in parts]:
            for number in numbers:
                segment = self._segment(number)
                parts[number] = parts[0] if segment is None else segment
        table = Table.join(parts.values()).latest()
        table.answered &= self._formulas.is_complete(table)
        return table

    def _note_mergeable(self, number: int, segment: Table | None) -> None:
        """A merged segment supersedes all others, so only the last small ones may go into it.

        None stands for a segment that must stay as it is.
        """
        if segment is None or not _is_small(segment):
            self._small = {}
        else:
            self._small[number] = segment

    def append(self, table: Table) -> None:
        merged = {}
        if _is_small(table) and len(self._small) >= MERGE_AFTER:
            merged = self._small
            self._small = {}
            table = Table.join([*merged.values(), table]).latest()
        if self._last is None:
            self._last = max(groups.numbered(self._backend, PARENT), default=0)
        self._last += 1
        fields = {
            key: c.reshape(len(table), -1)
            for key, c in table.fields().items()
            if key not in (*NOTES, "gradients")
        }
        record: dict[str, Any] = {
            "columns": [[key, column.shape[1]] for key, column in fields.items()],
            "outputs": [[key, column.shape[1]] for key, column in table.outputs.items()],
        }
        for key in NOTES:
            # As text, since extras may hold NaN, which Zarr's JSON may not.
            noted = np.flatnonzero(getattr(table, key)).tolist()
            record[key] = [[row, json.dumps(getattr(table, key)[row])] for row in noted]
        numbers = np.hstack([*fields.values(), *table.outputs.values()])
        arrays: groups.Arrays = {"table": (("evaluation", "column"), numbers)}
        if table.gradients.any():
            record["gradients"], gradients = _packed_gradients(table)
            arrays["gradients"] = (("gradient", "variable"), gradients)
        groups.write(self._backend, _path(self._last), record, arrays)
        for old in merged:
            self._backend.remove(_path(old))
        self._note_mergeable(self._last, table)

    def derived_constraints(self) -> list[Array]:
        """Of each segment in format 1."""
        found = filter(None, map(self._columns, groups.numbered(self._backend, PARENT)))
        return [columns["constraints"] for _, columns in found if "constraints" in columns]

    def _columns(self, number: int) -> tuple[dict[str, Any], dict[Any, Array]] | None:
        consequence = (
            "Its points count as not evaluated. Restore it from a copy, or else move "
            f"{_path(number)} out of the store to end this warning."
        )
        found = groups.intact(
            self._backend, _path(number), f"Part {number} of the evaluations", consequence
        )
        if found is None:
            return None
        record, numbers = found[0], found[1]["table"]
        keys, widths = zip(*record["columns"], *record.get("outputs", ()), strict=True)
        parts = np.split(numbers, np.cumsum(widths)[:-1], axis=1)
        columns = {
            k if isinstance(k, str) else tuple(k): p for k, p in zip(keys, parts, strict=True)
        }
        if "gradients" in record:
            columns["gradients"] = _unpacked_gradients(
                record["gradients"], found[1]["gradients"], len(numbers)
            )[:, None]
        return record, columns

    def _segment(self, number: int) -> Table | None:
        if (found := self._columns(number)) is None:
            self._note_mergeable(number, None)
            return None
        record, columns = found
        table = Table.blank(np.ascontiguousarray(columns.pop("x")))
        for name in table.fields().keys() & columns.keys():
            getattr(table, name)[:] = columns.pop(name)[:, 0]
        for key in NOTES:
            for row, note in record[key]:
                getattr(table, key)[row] = json.loads(note)
        if "outputs" in record:
            table.outputs = columns
            self._note_mergeable(number, table)
        else:
            format1.fill(table, columns, self._formulas)
            self._note_mergeable(number, None)
        return table


def _is_small(segment: Table) -> bool:
    """Tell whether a segment is cheap to write again, as part of a merged one."""
    gradients = [own for by_name in segment.gradients if by_name for own in by_name.values()]
    return len(segment) < SMALL and sum(own.size for own in gradients) < FEW_SLOPES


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
