"""A study's evaluations, as a method may look them up."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from moidist.formulas.formulas import Formulas
from moidist.space.columns import Array
from moidist.table.table import Table, point_keys


class Known(Protocol):
    """A study's evaluations so far."""

    formulas: Formulas

    @property
    def table(self) -> Table: ...

    def find(self, x: Array) -> Array:
        """The row of each point, or -1."""


@dataclass
class Listed:
    """Evaluations that no longer change, as `Known`."""

    formulas: Formulas
    table: Table

    def find(self, x: Array) -> Array:
        keys = point_keys(self.formulas.keyed(self.table.x, self.table.fidelity))
        rows = {key: row for row, key in enumerate(keys)}
        return np.array([rows.get(key, -1) for key in point_keys(self.formulas.keyed(x))], int)
