"""Evaluating one recorded point again, to notice a change that no fingerprint can see."""

from collections.abc import Callable

import numpy as np

from moidist.errors import ModelError
from moidist.formulas.formulas import Formulas
from moidist.space.columns import Array
from moidist.table.rounding import SINGLE, half_unit
from moidist.table.table import CONSTRAINT, VALUE, Key, Table

ROUNDING = 1e-8  # of an output's usual size. Other processors and thread counts round differently
LATTICE_DEPTH = 24  # a coordinate that is no multiple of 2^-24 lies off the lattice
SAMPLE = 200  # rows that show how many digits were kept
# A rounded point is taken to change an output by STEEP times its range over the variables' ranges,
# but by no more than MOST_CHANGE of that.
STEEP = 10
MOST_CHANGE = 0.02
# Of five runs with normal noise, a sixth lies three times their range from all once in 1,000 times.
MOST_REPEATS = 5
NOISE_RANGES = 3
MOST_FAILURES = 3  # where one call in ten crashes, so many in a row come once in 1,000 checks
STORE_REMEDY = (
    "If the model or its data have changed, the store holds the old model's results: choose "
    "another store. If the difference does not matter, pass trust_model=True (--trust-model)."
)
SHEET_REMEDY = (
    "Check its signs, units and columns, and that it is of this model. If the difference is within "
    "the sheet's accuracy, raise value_error or pass trust_model=True (--trust-model)."
)


class Recheck:
    """One point of a store or a sheet, and the test of the model's new answers there."""

    def __init__(
        self,
        formulas: Formulas,
        answers: Table,
        source: str,
        is_sheet: bool = False,
        surrogate: bool = False,
    ) -> None:
        allowed = formulas.allows(answers.x)  # the model is not called at the others
        if allowed.any():
            answers = answers[allowed]
        # At round coordinates such as 0, a changed coefficient may have no effect.
        position = formulas.domain.unit(answers.x) * 2**LATTICE_DEPTH
        is_off_lattice = (np.abs(position - np.rint(position)) > 1e-3).all(axis=1)
        candidates = np.flatnonzero(is_off_lattice) if is_off_lattice.any() else [len(answers) - 1]
        self._record = answers[np.array(candidates[-1:])]
        self._others = answers[-SAMPLE:]
        self._formulas = formulas
        self._source = source
        self._is_sheet = is_sheet
        self._surrogate = surrogate
        # The rows whose digits show how the record was rounded, if a user may have handled it.
        self._rounded_like: Table | None = None
        if is_sheet or not formulas.is_confirmed:
            self._rounded_like = self._others
        elif is_off_lattice.any():
            self._rounded_like = self._record

    def contradiction(self, evaluate: Callable[[Array], Table | None]) -> str:
        """Say how the model contradicts the record, and what to do; nothing if it does not.

        An answer that differs is repeated, to tell the model's own noise from a change. `evaluate`
        returns None where no further answer can be had.

        Raises:
            ModelError: if the model keeps failing at the point, as when a licence server is down.
        """
        repeats: list[Table] = []
        difference = ""
        while len(repeats) < MOST_REPEATS and (repeat := evaluate(self._record.x)) is not None:
            repeats.append(repeat)
            if repeat.answered[0] and not self._difference(repeat):
                return ""
            runs = Table.join(repeats)
            answers = runs[runs.answered]
            if not len(answers):
                if len(runs) >= MOST_FAILURES:
                    raise self._outage(runs.reason[0])
                continue
            difference = self._difference(answers)
            if len(answers) > 1 and self._are_alike(answers):
                break
        if not difference:
            return ""
        if self._is_sheet:
            return f"The model contradicts {self._source}. {difference} {SHEET_REMEDY}"
        return f"The model may have changed since {self._source}. {difference} {STORE_REMEDY}"

    def _outage(self, reason: str) -> ModelError:
        where = self._formulas.domain.describe(self._record.x[0])
        return ModelError(
            f"The model fails at {where}, where it once succeeded according to {self._source}. Mend "
            f"it, or pass trust_model=True (--trust-model) to go on regardless:\n{reason}"
        )

    def _are_alike(self, repeats: Table) -> bool:
        """Whether the model shows no noise, so that further repeats would say the same."""
        columns = (repeats.outputs[key] for key in self._compared_keys(repeats))
        return all(np.allclose(column, column[0], ROUNDING, 0) for column in columns)

    def _difference(self, repeats: Table) -> str:
        """Describe the first output that differs by more than its errors and the repeats' noise."""
        where = self._formulas.domain.describe(self._record.x[0])
        for key in self._compared_keys(repeats):
            now = repeats.outputs[key]
            then = self._record.column(key, now.shape[1])[0]
            allowed = self._tolerance(key, repeats) + NOISE_RANGES * np.ptp(now, axis=0)
            differs = np.abs(now - then).min(axis=0) > allowed
            if differs.any():
                entry = differs.argmax()
                name = key[1] if key[0] == VALUE else "a constraint"
                return (
                    f"At {where}, {name} was {then[entry]:.10g} but is now {now[0, entry]:.10g}, "
                    "which differs beyond the error bounds."
                )
        return ""

    def _compared_keys(self, repeats: Table) -> list[Key]:
        if (
            self._surrogate
        ):  # its bounds hold for every version of it, but its constraints have none
            return [(VALUE, name) for name in self._formulas.given(self._formulas.k)]
        return [key for key in repeats.outputs if key[0] in (VALUE, CONSTRAINT)]

    def _tolerance(self, key: Key, repeats: Table) -> Array:
        """For each entry of an output, how far the errors and all rounding may move it."""
        formulas = self._formulas
        width = repeats.outputs[key].shape[1]
        then = self._record.column(key, width)[0]
        others = np.nan_to_num(self._others.column(key, width))
        tolerance = ROUNDING * (np.abs(then) + np.median(np.abs(others), axis=0))
        if key[0] == VALUE:
            for table in (self._record, repeats):
                errors = formulas.evaluating().error(formulas.with_rounding(table), key[1])
                tolerance += errors.max()
        if self._rounded_like is not None:
            values = self._rounded_like.column(key, width)
            tolerance += np.fmax(np.fmin.reduce(half_unit(values)), SINGLE * np.abs(then))
            tolerance += self._blur(self._rounded_like) * np.ptp(others, axis=0)
        return np.asarray(tolerance)

    def _blur(self, rounded: Table) -> float:
        """The share of an output's range by which the rounding of the point may change it."""
        domain = self._formulas.domain
        rounding = half_unit(rounded.x).min(axis=0)[domain.free]
        moved = rounding / domain.stretch(domain.unit(self._record.x))
        return float(min(STEEP * (moved * domain.continuous).sum(), MOST_CHANGE))
