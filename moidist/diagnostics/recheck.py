"""Evaluating one recorded point again, to notice a change that no fingerprint can see."""

from collections.abc import Callable

import numpy as np

from moidist.errors import ModelError
from moidist.formulas.formulas import Formulas
from moidist.space.columns import Array
from moidist.table.rounding import SINGLE, half_unit
from moidist.table.table import VALUE, Key, Table, is_constraint

ROUNDING = 1e-8  # of an output's usual size. Other processors and thread counts round differently
LATTICE_DEPTH = 24  # a coordinate that is no multiple of 2^-24 lies off the lattice
RECENT_ROWS = 200  # that show the outputs' usual sizes and ranges, and how many digits were kept
# Rounding a point by a share of the variables' ranges is taken to change an output by STEEP times
# that share of its own range, but by no more than MOST_CHANGE of it.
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
        """Choose the row of `answers` to test: the last that lies off the lattice, or else the last.

        `source` names the store or the sheet in messages. `surrogate` says that the model is a
        reduced one, which may have refined itself since.
        """
        allowed = formulas.allows(answers.x)  # the model is not called at the others
        if allowed.any():
            answers = answers[allowed]
        # At round coordinates such as 0, a changed coefficient may have no effect.
        position = formulas.domain.unit(answers.x) * 2**LATTICE_DEPTH
        is_off_lattice = (np.abs(position - np.rint(position)) > 1e-3).all(axis=1)
        row = np.flatnonzero(is_off_lattice)[-1] if is_off_lattice.any() else len(answers) - 1
        self._record = answers[np.array([row])]
        self._recent = answers[-RECENT_ROWS:]
        self._formulas = formulas
        self._source = source
        self._is_sheet = is_sheet
        self._surrogate = surrogate
        # The rows whose digits show how the record was rounded, if a user may have handled it.
        self._rounded_like: Table | None = None
        if is_sheet or not formulas.is_confirmed:
            self._rounded_like = self._recent
        elif is_off_lattice.any():
            self._rounded_like = self._record

    def contradiction(self, evaluate: Callable[[Array], Table | None]) -> str:
        """Return a message on how the model contradicts the record, or an empty string if it agrees.

        An answer that differs is repeated, to tell the model's own noise from a change. `evaluate`
        returns None where no further answer can be had.

        Raises:
            ModelError: if the model keeps failing at the point, as when a licence server is down.
        """
        repeats: list[Table] = []
        difference = ""
        while len(repeats) < MOST_REPEATS:
            repeat = evaluate(self._record.x)
            if repeat is None:
                break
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
        """Return the error for a model that now fails at the recorded point, for this reason."""
        where = self._formulas.domain.describe(self._record.x[0])
        return ModelError(
            f"The model fails at {where}, where it once succeeded according to {self._source}. Mend "
            f"it, or pass trust_model=True (--trust-model) to go on regardless:\n{reason}"
        )

    def _are_alike(self, repeats: Table) -> bool:
        """Return whether the repeats agree up to rounding, so that further ones would say the same."""
        columns = (repeats.outputs[key] for key in self._compared_keys(repeats))
        return all(np.allclose(column, column[0], rtol=ROUNDING, atol=0) for column in columns)

    def _difference(self, repeats: Table) -> str:
        """Describe the first output whose recorded value is far from all repeats; else return "".

        Far means by more than `_tolerance`, plus a multiple of the repeats' own range for noise.
        """
        where = self._formulas.domain.describe(self._record.x[0])
        for key in self._compared_keys(repeats):
            now = repeats.outputs[key]
            recorded = self._record.values(key[1], now.shape[1])[0]
            allowed = self._tolerance(key, repeats) + NOISE_RANGES * np.ptp(now, axis=0)
            differs = np.abs(now - recorded).min(axis=0) > allowed
            if differs.any():
                entry = differs.argmax()
                _, output_name = key
                name = "a constraint" if is_constraint(output_name) else output_name
                return (
                    f"At {where}, {name} was {recorded[entry]:.10g} but is now "
                    f"{now[0, entry]:.10g}, which differs beyond the error bounds."
                )
        return ""

    def _compared_keys(self, repeats: Table) -> list[Key]:
        """Return the keys of the outputs that must agree with the record: values and constraints.

        Of a reduced model, only the objectives count. Their error bounds hold for every version of
        it, but its constraints have none.
        """
        if self._surrogate:
            return [(VALUE, name) for name in self._formulas.given(self._formulas.k)]
        return [key for key in repeats.outputs if key[0] == VALUE]

    def _tolerance(self, key: Key, repeats: Table) -> Array:
        """Return by how much each entry of an output may differ between the record and a repeat.

        That is the sum of floating-point rounding and the error bounds of both. If the record may
        have been written with few digits, the rounding of its value and of its point count too.
        """
        _, name = key
        formulas = self._formulas
        width = repeats.outputs[key].shape[1]
        recorded = self._record.values(name, width)[0]
        recent = np.nan_to_num(self._recent.values(name, width))
        tolerance = ROUNDING * (np.abs(recorded) + np.median(np.abs(recent), axis=0))
        if not is_constraint(name):
            for table in (self._record, repeats):
                errors = formulas.evaluating().error(formulas.with_rounding(table), name)
                tolerance += errors.max()
        if self._rounded_like is not None:
            # The value with the most decimals shows how many were kept.
            last_digit = np.fmin.reduce(half_unit(self._rounded_like.values(name, width)))
            tolerance += np.fmax(last_digit, SINGLE * np.abs(recorded))
            tolerance += self._effect_of_rounded_point(self._rounded_like) * np.ptp(recent, axis=0)
        return np.asarray(tolerance)

    def _effect_of_rounded_point(self, rounded: Table) -> float:
        """Return the share of an output's range by which rounding the recorded point may change it.

        The points of `rounded` show how many decimals of each variable were kept. Discrete
        variables are exact.
        """
        domain = self._formulas.domain
        rounding = half_unit(rounded.x).min(axis=0)[domain.free]
        unit_rounding = rounding / domain.stretch(domain.unit(self._record.x))
        distance = np.where(domain.continuous, unit_rounding, 0).sum()
        return float(min(STEEP * distance, MOST_CHANGE))
