"""Telling a model that fails in places from one that does not work at all."""

from collections import defaultdict

import numpy as np

from moidist.errors import InputError, ModelError, MoidistError
from moidist.formulas.formulas import Formulas
from moidist.models.calling.batch import Batch
from moidist.models.calling.call import Oddity
from moidist.space.columns import Array
from moidist.table.queries import Query
from moidist.table.table import Table

# Failures in a row that suggest an outage. Points are dealt out in no spatial order, so a bad region
# rarely gives so many.
MOST_IN_A_ROW = 20
# Answers in an unusable form, before any good one, that show a mistake rather than bad luck.
MOST_MALFORMED = 5


class FailureStreak:
    """The points that have failed since the last success, at the finest fidelity.

    Attributes:
        failures: the reason of each, by its point. Those that a constraint excuses are left out.
        limit: how many of them make the streak long.
        fuller: the reasons, by point, of all answers in the run that had more than the first.
    """

    def __init__(self, formulas: Formulas, vectorized: bool) -> None:
        self.failures: dict[tuple[float, ...], str] = {}
        self.limit = MOST_IN_A_ROW
        self.fuller: dict[bytes, str] = {}
        self._formulas = formulas
        self._vectorized = vectorized
        self._malformed: list[str] = []  # the reasons, while the model has never answered

    @property
    def points(self) -> Array:
        """The (m, n) points of the `failures`."""
        return np.array(list(self.failures))

    def note(self, batch: Batch) -> None:
        """Lengthen the streak by a batch's failures, or end it if the batch has a success."""
        self._note_oddities(batch)
        if batch.has_success:
            self.failures = {}
            self._malformed = []
            self.limit = MOST_IN_A_ROW
        elif not batch.collective:
            table = batch.table
            # In a batch without a success, a row is answered only if its Jacobian has failed.
            has_no_excuse = table.answered | (self._formulas.violation(table) == 0)
            blamed = table[(table.attempts > 0) & has_no_excuse]
            for point, reason in zip(blamed.x, blamed.reason, strict=True):
                self.failures[tuple(point)] = reason

    def _note_oddities(self, batch: Batch) -> None:
        """Keep the reasons of a batch's answers that had the wrong form."""
        for row, oddity in batch.oddities.items():
            reason = batch.table.reason[row]
            if oddity == Oddity.FULLER:
                self.fuller[batch.table.x[row].tobytes()] = reason
            if self._formulas.is_confirmed:
                continue
            # A call for several points shows a vectorized model's form as well as many calls would.
            is_conclusive = batch.collective or oddity == Oddity.MISFIT
            self._malformed += [reason] * (MOST_MALFORMED if is_conclusive else 1)

    def is_long(self) -> bool:
        return len(self.failures) >= self.limit

    def is_malformed(self) -> bool:
        """Tell whether the model has shown often enough that its answers have the wrong form."""
        return len(self._malformed) >= MOST_MALFORMED

    def verdict(self) -> MoidistError | None:
        """Return the error for a model that has never answered; None if all failures are excused."""
        if self._malformed and len(self._malformed) >= len(self.failures) / 2:
            return InputError(self._malformed[0])
        return self.error(after_success=False) if self.failures else None

    def error(self, after_success: bool) -> ModelError:
        """Return the error that ends a run for this streak, with its first failure as an example."""
        point, reason = next(iter(self.failures.items()))
        headline, _, trace = reason.partition("\n")
        which = f"all of the first {len(self.failures)} points"
        if after_success:
            which = f"the last {len(self.failures)} points, and at one where it once succeeded"
        elif trace and self._vectorized:
            trace += (
                "\nThe problem has vectorized=True, so x holds one point per row. If the functions "
                "take a single point, set vectorized=False."
            )
        where = self._formulas.domain.describe(np.array(point))
        return ModelError(
            f"The model failed at {which}, for example at {where}:\n{trace or headline}"
        )


class ConditionFailures:
    """The failures of each coarse fidelity, and of each scenario, that has never answered."""

    def __init__(self, formulas: Formulas) -> None:
        self._formulas = formulas
        self._failed_by_conditions: defaultdict[Query, set[bytes]] = defaultdict(set)

    def note(self, batch: Batch, known: Table) -> None:
        """Take in a batch, which is among the `known` evaluations.

        Raises:
            ModelError: if its conditions are of no use, so that paying for more would be a waste.
        """
        table = batch.table
        if batch.collective or table.answered.any():
            return
        conditions = table.queries.shared_conditions()
        is_alike = (known.fidelity == conditions.fidelity) & (known.scenario == conditions.scenario)
        if known.answered[is_alike].any():
            return
        blamed = table[(table.attempts > 0) & (self._formulas.violation(table) == 0)]
        failed = self._failed_by_conditions[conditions]
        failed.update(blamed.identities())
        most = MOST_MALFORMED if batch.oddities else MOST_IN_A_ROW
        if not len(blamed) or len(failed) < most:
            return
        if conditions.fidelity:
            kind = "fidelity"
            argument = "fidelities"
            name = self._formulas.fidelity_names[conditions.fidelity]
        else:
            kind = "scenario"
            argument = "scenarios"
            name = self._formulas.scenarios.names[conditions.scenario]
        raise ModelError(
            f"The {kind} {name} failed at all of its first {len(failed)} points. "
            f"Each {kind} must give all outputs: mend it, or take it out of {argument}. "
            f"For example:\n{blamed.reason[-1]}"
        )
