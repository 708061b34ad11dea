"""Evaluating one recorded point again, to notice a change that no fingerprint can see."""

import numpy as np

from moidist.formulas.formulas import Formulas
from moidist.models.calling.batch import Batch
from moidist.table.rounding import half_unit
from moidist.table.table import CONSTRAINT, VALUE, Table

ROUNDING = 1e-8  # of an output's usual size. Other processors and thread counts round differently
LATTICE_DEPTH = 24  # a coordinate that is no multiple of 2^-24 lies off the lattice
SAMPLE = 200  # rows that show how many digits were kept
# A rounded point is taken to change an output by STEEP times its range over the variables' ranges,
# but by no more than MOST_CHANGE of that.
STEEP, MOST_CHANGE = 10, 0.02
REMEDY = (
    "If the model or its data have changed, the store holds the old model's results: choose "
    "another store. If the model is noisy, raise value_error."
)
SHEET_REMEDY = (
    "Check its signs, units and columns, and that it is of this model; then start afresh in another "
    "store. If the model is noisy, raise value_error."
)


class Recheck:
    def __init__(
        self, formulas: Formulas, answers: Table, sheet: str = "", surrogate: bool = False
    ) -> None:
        """`sheet` names where the `answers` are from, unless that is the study's own store."""
        allowed = formulas.allows(answers.x)  # the model is not called at the others
        answers = answers[allowed | ~allowed.any()]
        # At round coordinates such as 0, a changed coefficient may have no effect.
        position = formulas.domain.unit(answers.x) * 2**LATTICE_DEPTH
        generic = (np.abs(position - np.rint(position)) > 1e-3).all(axis=1)
        self._record = answers[np.flatnonzero(generic | ~generic.any())[-1:]]
        self._others, self._formulas, self._surrogate = answers[-SAMPLE:], formulas, surrogate
        self.x, self.sheet = self._record.x, sheet
        self._is_rounded = bool(sheet) or not formulas.is_confirmed  # a user has handled it

    def compare(self, batch: Batch) -> str:
        """How the new answer contradicts the record and what to do, if it does."""
        found = batch.tried and not batch.collective and self._discrepancy(batch.table)
        if found and self.sheet:
            return f"The model contradicts {self.sheet}. {found} {SHEET_REMEDY}"
        return f"The model may have changed. {found} {REMEDY}" if found else ""

    def _discrepancy(self, new: Table) -> str:
        formulas, old, domain = self._formulas, self._record, self._formulas.domain
        where = domain.describe(self.x[0])
        if not new.answered[0]:
            return f"It once answered at {where}, but now fails there ({new.reason[0].splitlines()[0]})."
        bounds = sum(np.nan_to_num(formulas.samples(table).value_error[0]) for table in (old, new))
        errors = dict(
            zip(((VALUE, name) for name in formulas.objective_names), np.ravel(bounds), strict=True)
        )
        error = formulas.evaluating().error
        further = set(formulas.needed(formulas.k)) - set(formulas.objective_names)
        errors |= {
            (VALUE, name): error(old, name).max() + error(new, name).max() for name in further
        }
        moved = half_unit(self._others.x).min(axis=0)[domain.free] / domain.stretch(
            domain.unit(self.x)
        )
        blur = min(STEEP * (moved * domain.continuous).sum(), MOST_CHANGE) * self._is_rounded
        # A surrogate's bounds hold for every version of it, but its constraints have none.
        for key in (
            [key for key in errors if key[1] in formulas.given(formulas.k)]
            if self._surrogate
            else [key for key in new.outputs if key[0] in (VALUE, CONSTRAINT)]
        ):
            width = new.column(key).shape[1]
            then, now, others = (table.column(key, width) for table in (old, new, self._others))
            allowed = errors.get(key, 0) + ROUNDING * (
                np.abs(then) + np.median(np.abs(others), axis=0)
            )
            allowed += (
                blur * np.ptp(others, axis=0) + half_unit(others).min(axis=0) * self._is_rounded
            )
            for i in np.flatnonzero(np.abs(then - now) > allowed)[:1]:
                name = key[1] if key[0] == VALUE else "a constraint"
                return (
                    f"At {where}, {name} was {then[0, i]:.10g} but is now {now[0, i]:.10g}, which "
                    "differs beyond the error bounds."
                )
        return ""
