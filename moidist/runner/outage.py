"""Telling a model that fails in places from one that does not work at all."""

from collections import defaultdict

import numpy as np

from moidist.errors import InputError, ModelError, MoidistError
from moidist.formulas.formulas import Formulas
from moidist.models.calling.batch import Batch
from moidist.models.calling.call import Oddity
from moidist.space.columns import Array
from moidist.table.table import Table

MOST_IN_A_ROW = 20  # points in a row; they are dealt out in no spatial order
# Answers in an unusable form, before any good one, that show a mistake rather than bad luck.
MOST_MALFORMED = 5


class FailureStreak:
    """The points that have failed since the last success."""

    def __init__(self, formulas: Formulas, vectorized: bool) -> None:
        self._formulas, self._vectorized, self.limit = formulas, vectorized, MOST_IN_A_ROW
        self.failures: dict[tuple[float, ...], str] = {}
        self.fuller: dict[bytes, str] = {}  # in the whole run: answers with more than the first had
        self._malformed: list[str] = []

    @property
    def points(self) -> Array:
        return np.array(list(self.failures))

    def note(self, batch: Batch) -> None:
        table = batch.table
        for row, oddity in batch.oddities.items():
            if oddity == Oddity.FULLER:
                self.fuller[table.x[row].tobytes()] = table.reason[row]
            # A call for several points shows a vectorized model's form as well as many calls would.
            if not self._formulas.is_confirmed:
                self._malformed += [table.reason[row]] * (
                    MOST_MALFORMED if batch.collective or oddity == Oddity.MISFIT else 1
                )
        if batch.has_success:
            self.failures, self._malformed, self.limit = {}, [], MOST_IN_A_ROW
        elif not batch.collective:
            blamed = table[
                (table.attempts > 0) & (table.answered | (self._formulas.violation(table) == 0))
            ]
            self.failures |= zip(map(tuple, blamed.x), blamed.reason, strict=True)

    def is_long(self) -> bool:
        return len(self.failures) >= self.limit

    def is_malformed(self) -> bool:
        return len(self._malformed) >= MOST_MALFORMED

    def verdict(self) -> MoidistError | None:
        """On a model that has never answered, unless constraints excuse all its failures."""
        if self._malformed and 2 * len(self._malformed) >= len(self.failures):
            return InputError(self._malformed[0])
        return self.error(after_success=False) if self.failures else None

    def error(self, after_success: bool) -> ModelError:
        count, (x, reason) = len(self.failures), next(iter(self.failures.items()))
        headline, _, trace = reason.partition("\n")
        which = f"all of the first {count} points"
        if after_success:
            which = f"the last {count} points, and at one where it once succeeded"
        elif trace and self._vectorized:
            trace += (
                "\nThe problem has vectorized=True, so x holds one point per row. If the functions "
                "take a single point, set vectorized=False."
            )
        where = self._formulas.domain.describe(np.array(x))
        return ModelError(
            f"The model failed at {which}, for example at {where}:\n{trace or headline}"
        )


class CoarseFailures:
    """The failures of each coarse fidelity that has never answered."""

    def __init__(self, formulas: Formulas) -> None:
        self._formulas = formulas
        self._failed: defaultdict[int, set[bytes]] = defaultdict(set)

    def note(self, batch: Batch, known: Table) -> None:
        """Take in a coarse batch, which is among the `known` evaluations.

        Raises:
            ModelError: if that fidelity is of no use, so that paying for more would be a waste.
        """
        table = batch.table
        level = int(table.fidelity[0])
        if batch.collective or known.answered[known.fidelity == level].any():
            return
        blamed = table[(table.attempts > 0) & (self._formulas.violation(table) == 0)]
        self._failed[level].update(blamed.identities())
        most = MOST_MALFORMED if batch.oddities else MOST_IN_A_ROW
        if len(blamed) and len(self._failed[level]) >= most:
            name = self._formulas.fidelity_names[level]
            raise ModelError(
                f"The fidelity {name} failed at all of its first {len(self._failed[level])} points. "
                "Each fidelity must give all outputs: mend it, or take it out of fidelities. "
                f"For example:\n{blamed.reason[-1]}"
            )
