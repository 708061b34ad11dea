"""When the ledger's changed rows are written to the store."""

import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor

import numpy as np

from moidist.space.columns import Array
from moidist.table.table import Table

SAVE_AFTER = 0.5  # seconds that finished work may wait before it is written
LONGEST_WAIT = 5.0  # seconds behind a write that hangs; then no more work is started


class Backlog:
    """The rows of a table that have changed since they were written. One write runs at a time."""

    def __init__(self, write: Callable[[Table], None] | None) -> None:
        """Without `write`, as in a study that has no store, nothing is kept."""
        self._write = write
        self._rows: list[Array] = []
        self._oldest_change = 0.0  # its time
        self._longest_batch = 0.0  # seconds that the model took for one of the changes
        self._saved_at = 0.0
        self._writing: Future[None] | None = None
        self._rows_being_written: list[Array] = []

    def add(self, rows: Array, seconds: float = 0.0) -> None:
        """Note rows that have changed, and the `seconds` of the model's time that went into them."""
        if self._write is None or not len(rows):
            return
        if not self._rows:
            self._oldest_change = time.monotonic()
        self._rows.append(rows)
        # One slow evaluation is saved at once; many parallel ones must not cost a write each.
        self._longest_batch = max(self._longest_batch, seconds)

    def save_if_due(self, table: Table, in_background: bool) -> None:
        """Write the changed rows once they have waited, or have cost, `SAVE_AFTER` seconds."""
        waited = time.monotonic() - self._oldest_change if self._rows else 0.0
        if self._writing and not self._writing.done() and waited < LONGEST_WAIT:
            return
        self._finish_writing()
        if in_background and time.monotonic() - self._saved_at < SAVE_AFTER:
            return
        if self._rows and max(waited, self._longest_batch) >= SAVE_AFTER:
            self.save(table, in_background)

    def save(self, table: Table, in_background: bool = False) -> None:
        """Write the changed rows now. In the background, a slow disk holds up no slot."""
        self._finish_writing()
        if self._rows and self._write is not None:
            changed = table[
                np.unique(np.concatenate(self._rows))
            ]  # a copy, which a thread may read
            self._saved_at = time.monotonic()
            if in_background:
                pool = ThreadPoolExecutor(1)
                self._writing = pool.submit(self._write, changed)
                self._rows_being_written = self._rows
                pool.shutdown(wait=False)
            else:
                self._write(changed)
        self._rows = []
        self._longest_batch = 0.0

    def _finish_writing(self) -> None:
        """Wait for a write in the background. If it has failed, take its rows back and raise."""
        writing = self._writing
        if writing is None:
            return
        if writing.exception():
            self._rows += self._rows_being_written
        self._writing = None
        writing.result()
