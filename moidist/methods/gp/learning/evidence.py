"""Which evaluations `gp` learns from at one moment, and what it makes of them."""

from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from moidist.methods.gp.observations import Observations
from moidist.methods.gp.plan import Plan
from moidist.methods.known import Known
from moidist.methods.selection.dominance import undominated
from moidist.space.columns import Array
from moidist.space.points import representatives
from moidist.table.table import Table

from .calibration import calibrated, excess_over
from .coarse import aligned, paired_rows
from .composition import Composition
from .predictor import Predictor
from .suspects import screened

MOST_IMPORTED = 1_000  # half of what can be learnt from, to leave room for new points


class Evidence:
    """Masks are over the plan's points. The table is read when it is first needed, and not again."""

    def __init__(
        self, known: Known, plan: Plan, hidden: Array, last: "Evidence | None" = None
    ) -> None:
        """`hidden` points count as under way, whether or not their answers have come."""
        self._known, self._plan, self.hidden = known, plan, hidden
        self._formulas, self.x = known.formulas, plan.points(known.formulas)
        self.issued = np.isin(np.arange(len(plan)), list(plan.issued))
        self.withdrawn = np.isnan(self.x[:, 0])
        self._chosen: dict[bytes, Array] = last._chosen if last else {}  # choosing takes seconds

    @cached_property
    def waiting(self) -> Array:
        """The points that are chosen, and not yet learnt from."""
        settled = np.r_[self._known.table.settled, False][self._planned]
        return np.asarray((self.hidden | ~settled) & ~self.withdrawn)

    @cached_property
    def foreign(self) -> Array:
        """The rows to learn from that the plan did not ask for, in an order of their own."""
        table, formulas = self._known.table, self._formulas
        usable = np.r_[table.settled & ~table.uncalled, False]
        usable[self._planned] = False
        rows = np.flatnonzero(usable)
        if (key := rows.tobytes() + table.answered[rows].tobytes()) not in self._chosen:
            rows = rows[np.lexsort((*table.x[rows].T, table.fidelity[rows]))]
            optimal = table.answered[rows]
            if optimal.any() and formulas.traits:
                samples = formulas.minimised(table[rows])
                optimal = samples.feasible(formulas.known_traits)
                optimal[optimal] = undominated(samples.f[optimal], 0 * samples.f[optimal])
            unit = formulas.domain.unit(table.x[rows])
            self._chosen = {key: rows[representatives(unit, optimal, MOST_IMPORTED)]}
        return self._chosen[key]

    @cached_property
    def rows(self) -> Array:
        """All to learn from, in an order that no timing affects."""
        return np.r_[self.foreign, self._planned[~self.waiting & ~self.withdrawn]]

    @property
    def count(self) -> int:
        return len(self.rows) + int(self.waiting.sum())

    @cached_property
    def observations(self) -> Observations:
        formulas, table = self._formulas, self._known.table[self.rows]
        if formulas.traits is None:
            return Observations.failures(formulas.domain.unit(table.x))
        formulas.digits = formulas.digits_in(table)
        table = formulas.with_rounding(table)
        seen = Observations.of(formulas.minimised(table), formulas.domain, formulas.traits)
        seen.fidelity = table.fidelity
        if table.incomplete.any():
            seen[table.incomplete] = self._partial(table[table.incomplete])
        for level in np.unique(table.fidelity[table.fidelity > 0]):
            rows, seen.slopes[:] = (table.fidelity == level) & table.answered, np.nan
            seen.values[rows] = aligned(seen.values, seen.values, paired_rows(table, level))[rows]
        if not formulas.judged:
            return seen.without_penalties()
        composition = Composition(formulas)
        seen.inputs, seen.input_errors = composition.inputs(table)
        # What a model says as it gives up counts only where a limit explains that.
        gave_up = ~table.answered & ~table.incomplete
        seen.inputs[gave_up & ~seen.failed_infeasible(formulas.traits)] = np.nan
        return seen.without_penalties(composition.columns, [g.inputs for g in composition.groups])

    def _partial(self, table: Table) -> Observations:
        """Observations of rows with only some outputs, with NaN for the others."""
        formulas = self._formulas
        samples = formulas.partial_samples(table)
        samples = replace(samples, f=samples.f * formulas.signs, jacobian=samples.jacobian * np.nan)
        samples.value_error = np.nan_to_num(samples.value_error)
        seen = Observations.of(samples, formulas.domain, formulas.known_traits)
        seen.fidelity = table.fidelity
        seen.incomplete[:] = True
        return seen

    def seen_table(self) -> Table:
        """All but the answers that came early."""
        table, early = self._known.table, self._known.find(self.x[self.hidden])
        return table[np.setdiff1d(np.arange(len(table)), early)]

    def predictor(self) -> Predictor:
        """Its bounds are tested on the answers that have come since the last round was chosen."""
        earlier = self._plan.rounds[-1].calibrations if self._plan.rounds else None
        predictor = Predictor.of(self._formulas, self.observations, earlier or ()).merged()
        groups = len(predictor.composition.groups) if predictor.composition else 0
        # A sheet may have said less than the model.
        is_first = len(predictor.calibrations) != predictor.width + groups

        def learnt_from(seen: Observations, refit: bool) -> Predictor:
            last = replace(predictor, observations=seen)
            excess = None if is_first else self._excess(last)
            return replace(last, calibrations=calibrated(last, excess, refit))

        learnt = learnt_from(self.observations if is_first else screened(predictor), False)
        fits = [calibration.fit for calibration in predictor.calibrations]
        refitted = tuple(i for i, c in enumerate(learnt.calibrations) if c.fit not in fits)
        if refitted:
            seen = screened(replace(predictor, calibrations=learnt.calibrations), refitted)
            if (seen.failed != learnt.observations.failed).any():
                return learnt_from(seen, True)
        return learnt

    def _excess(self, earlier: Predictor) -> Array:
        seen, rounds, numbers = earlier.observations, self._plan.rounds, self._plan.numbers()
        learnt = ~self.waiting & ~self.withdrawn
        new = learnt & (
            np.isin(np.arange(len(numbers)), rounds[-1].unseen) | (numbers == len(rounds) - 1)
        )
        rows, parts = len(self.foreign) + learnt.cumsum() - 1, [np.c_[seen.values, seen.inputs][:0]]
        for number in np.unique(numbers[new]):
            own, expected = np.flatnonzero(numbers == number), rounds[number].expected
            if expected and expected.value.shape[1] == parts[0].shape[1]:
                expected, found = expected[new[own]], seen[rows[own[new[own]]]]
                if self._plan.changes.keys() & set(own.tolist()):  # the user has rounded them
                    asked = earlier.domain.unit(rounds[number].x[new[own]])
                    shift = earlier.expected(found.unit).value - earlier.expected(asked).value
                    expected = expected.map(partial(np.add, shift))
                parts.append(excess_over(expected, found))
        return np.concatenate(parts)

    @cached_property
    def _planned(self) -> Array:
        return self._known.find(self.x)
