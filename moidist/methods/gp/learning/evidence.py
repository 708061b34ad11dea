"""Which evaluations `gp` learns from at one moment, and the predictor that it makes of them."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from moidist.methods.gp import constants as const
from moidist.methods.gp.observations import Band, Observations
from moidist.methods.known import Known
from moidist.methods.plan import Plan
from moidist.methods.selection.dominance import undominated
from moidist.space.columns import Array
from moidist.space.points import representatives
from moidist.table.table import Table

from .calibration import calibrated, excess_over
from .coarse import aligned, paired_rows
from .composition import Composition, composed_columns
from .predictor import Predictor
from .suspects import screened


class Evidence:
    """The training data at one moment: outcomes at the plan's points, and evaluations from elsewhere.

    Masks are over the plan's points, and rows are those of the table of all known evaluations. That
    is read when it is first needed, and not again.

    Attributes:
        queries: the plan's as they were run, with a point of NaN for those that are `withdrawn`.
        hidden: the points that count as under way, whether or not their answers have come.
        issued: the points that were given to a user to run.
    """

    def __init__(
        self, known: Known, plan: Plan, hidden: Array, last: "Evidence | None" = None
    ) -> None:
        """The `last` evidence hands on its choice of `foreign` rows, which takes seconds to make."""
        self._known = known
        self._plan = plan
        self._formulas = known.formulas
        self.hidden = hidden
        self.queries = plan.as_run(known.formulas)
        self.issued = np.isin(np.arange(len(plan)), list(plan.issued))
        self.withdrawn = np.isnan(self.queries.x[:, 0])
        self._foreign_cache: dict[bytes, Array] = last._foreign_cache if last else {}

    @cached_property
    def waiting(self) -> Array:
        """A mask of the planned points that are not yet learnt from: hidden, or without an outcome."""
        # A point that is not in the table has the row -1, and so gets the appended False.
        is_settled = np.r_[self._known.table.settled, False][self._planned_rows]
        return np.asarray((self.hidden | ~is_settled) & ~self.withdrawn)

    @cached_property
    def foreign(self) -> Array:
        """The rows to learn from that the plan did not ask for, such as those of a reused store."""
        table = self._known.table
        # A planned point that is not in the table has the row -1, which is the appended entry.
        is_foreign = np.r_[table.settled & ~table.uncalled, False]
        is_foreign[self._planned_rows] = False
        rows = np.flatnonzero(is_foreign)
        key = rows.tobytes() + table.answered[rows].tobytes()
        if key not in self._foreign_cache:
            self._foreign_cache = {key: self._representative_rows(rows)}
        return self._foreign_cache[key]

    @cached_property
    def rows(self) -> Array:
        """All rows to learn from, in an order that no timing affects: the foreign, then the planned."""
        return np.r_[self.foreign, self._planned_rows[self._is_learnt_from]]

    @property
    def count(self) -> int:
        """How many evaluations are learnt from, or will be once the waiting points are in."""
        return len(self.rows) + int(self.waiting.sum())

    @cached_property
    def observations(self) -> Observations:
        """The `rows` as training data, with the inputs of any formulas. Penalties count as failures.

        This also renews the formulas' record of the digits to which the model rounds its outputs.
        """
        formulas = self._formulas
        table = self._known.table[self.rows]
        if formulas.answer_form is None:  # the model has not answered yet
            return Observations.failures(formulas.domain.unit(table.x))
        formulas.digits = formulas.digits_in(table)
        table = formulas.with_rounding(table)
        observations = Observations.of(
            formulas.minimised(table), formulas.domain, formulas.answer_form
        )
        observations.fidelity = table.fidelity
        uses_slopes = not (formulas.domain.discrete or table.fidelity.any())
        if uses_slopes and table.has_any_gradient.any():
            self._add_constraint_slopes(observations, table)
        if table.incomplete.any():
            observations[table.incomplete] = self._incomplete_observations(table[table.incomplete])
        _rescale_coarse_values(observations, table)
        if not formulas.with_worst_entries().judged:  # no objective or limit is a formula
            return observations.without_penalties()

        composition = Composition(formulas)
        observations.inputs, observations.input_errors = composition.inputs(table)
        if uses_slopes:
            gradients, errors = composition.group_gradients(table)
            if np.isfinite(gradients).any():
                stretch = formulas.domain.stretch(observations.unit)[:, None]
                observations.group_slopes = gradients * stretch
                observations.group_slope_errors = np.nan_to_num(errors)[..., None] * stretch
        # What a model says as it gives up counts only where a limit explains that.
        gave_up = ~table.answered & ~table.incomplete
        observations.inputs[gave_up & ~observations.failed_infeasible(formulas.answer_form)] = (
            np.nan
        )
        group_inputs = [group.inputs for group in composition.groups]
        return observations.without_penalties(composition.columns, group_inputs)

    @cached_property
    def has_all_slopes(self) -> bool:
        """Whether the answers come with the gradients of all that is learnt."""
        formulas = self._formulas
        if formulas.answer_form is None or not formulas.known_form.has_jacobian:
            return False
        return self.observations.has_all_slopes(composed_columns(formulas))

    def seen_table(self) -> Table:
        """The table of all known evaluations, without the answers that came early at hidden points."""
        table = self._known.table
        hidden_rows = self._known.find(self.queries[self.hidden])
        return table[np.setdiff1d(np.arange(len(table)), hidden_rows)]

    def predictor(self) -> Predictor:
        """The predictor that is trained on the `observations`, with suspect answers set aside.

        It starts from the last round's calibrations, whose bounds are tested on the answers that have
        come since. A new fit may reveal other suspects; then all is fitted once more without those.
        """
        rounds = self._plan.rounds
        calibrations = rounds[-1].calibrations if rounds else None
        earlier = Predictor.of(self._formulas, self.observations, calibrations or ()).merged()
        # Old calibrations may be too few, as a sheet may have said less than the model.
        starts_afresh = len(earlier.calibrations) != earlier.width + len(earlier.groups)

        def trained_on(observations: Observations, refit: bool) -> Predictor:
            untested = replace(earlier, observations=observations)
            excess = None if starts_afresh else self._excess_of_new_answers(untested)
            return replace(untested, calibrations=calibrated(untested, excess, refit))

        observations = self.observations if starts_afresh else screened(earlier)
        trained = trained_on(observations, refit=False)
        earlier_fits = [calibration.fit for calibration in earlier.calibrations]
        refitted = tuple(
            index
            for index, calibration in enumerate(trained.calibrations)
            if calibration.fit not in earlier_fits
        )
        if refitted:
            rescreened = screened(replace(earlier, calibrations=trained.calibrations), refitted)
            if (rescreened.failed != trained.observations.failed).any():
                return trained_on(rescreened, refit=True)
        return trained

    @cached_property
    def _planned_rows(self) -> Array:
        """Each planned point's row in the table, or -1 if it has none."""
        return self._known.find(self.queries)

    @property
    def _is_learnt_from(self) -> Array:
        """A mask of the planned points whose outcomes are among the training data."""
        return np.asarray(~self.waiting & ~self.withdrawn)

    def _representative_rows(self, rows: Array) -> Array:
        """At most `MOST_IMPORTED` of the table's `rows`, evenly spread, but optimal ones preferred.

        They are sorted by fidelity and point beforehand, so that the table's order does not matter.
        """
        table = self._known.table
        formulas = self._formulas
        rows = rows[np.lexsort((*table.x[rows].T, table.fidelity[rows]))]
        is_preferred = table.answered[rows]
        if is_preferred.any() and formulas.answer_form:
            samples = formulas.minimised(table[rows])
            is_feasible = samples.feasible(formulas.known_form)
            objectives = samples.f[is_feasible]
            is_preferred = np.zeros(len(rows), bool)
            is_preferred[is_feasible] = undominated(objectives, 0 * objectives)
        unit = formulas.domain.unit(table.x[rows])
        return np.asarray(rows[representatives(unit, is_preferred, const.MOST_IMPORTED)])

    def _add_constraint_slopes(self, observations: Observations, table: Table) -> None:
        """Give a table's observations the slopes of the constraints that came with gradients."""
        formulas = self._formulas
        stretch = formulas.domain.stretch(observations.unit)
        formula_names = formulas.with_worst_entries().program.texts
        for column, condition in enumerate(formulas.columns()[formulas.k :], formulas.k):
            name = condition.key[1]
            if name in formula_names:
                continue
            linear = formulas.linear_output(table, name)
            gradients = linear.gradients[:, condition.entry]
            errors = np.nan_to_num(linear.gradient_error[:, [condition.entry]])
            observations.slopes[:, column] = condition.sign * gradients * stretch
            observations.slope_errors[:, column] = errors * stretch

    def _incomplete_observations(self, table: Table) -> Observations:
        """The observations of rows that have only some outputs: NaN for the others, and no slopes."""
        formulas = self._formulas
        samples = formulas.partial_samples(table)
        samples = replace(samples, f=samples.f * formulas.signs, jacobian=samples.jacobian * np.nan)
        samples.value_error = np.nan_to_num(samples.value_error)
        observations = Observations.of(samples, formulas.domain, formulas.known_form)
        observations.fidelity = table.fidelity
        observations.incomplete[:] = True
        return observations

    def _excess_of_new_answers(self, earlier: Predictor) -> Array:
        """The errors of the new answers, as multiples of the bounds that were predicted for them.

        New are the points of the last round, and those that were still awaited when it was chosen.
        Each is compared with what its own round expected. The result is as from `excess_over`.
        `earlier` has the present observations, and the last round's calibrations.
        """
        observations = earlier.observations
        rounds = self._plan.rounds
        round_of_point = self._plan.numbers()
        was_awaited = np.isin(np.arange(len(round_of_point)), rounds[-1].unseen)
        is_new = self._is_learnt_from & (was_awaited | (round_of_point == len(rounds) - 1))
        observation_of_point = len(self.foreign) + self._is_learnt_from.cumsum() - 1
        column_count = earlier.width + observations.inputs.shape[1]

        excesses = [np.empty((0, column_count))]
        for number in np.unique(round_of_point[is_new]):
            round_ = rounds[number]
            if not round_.expected or round_.expected.value.shape[1] != column_count:
                continue
            points = np.flatnonzero(round_of_point == number)
            is_new_in_round = is_new[points]
            expected = round_.expected[is_new_in_round]
            observed = observations[observation_of_point[points[is_new_in_round]]]
            if self._plan.changes.keys() & set(points.tolist()):  # the user has rounded them
                asked = earlier.domain.unit(round_.queries.x[is_new_in_round])
                expected = _moved(expected, earlier, asked, observed.unit)
            excesses.append(excess_over(expected, observed))
        return np.concatenate(excesses)


def _rescale_coarse_values(observations: Observations, table: Table) -> None:
    """Make the coarse answers among a table's observations estimates of the finest, in place.

    If there is any coarse evaluation, all slopes are dropped.
    """
    values = observations.values
    for level in np.unique(table.fidelity[table.fidelity > 0]):
        observations.slopes[:] = np.nan
        rows = (table.fidelity == level) & table.answered
        values[rows] = aligned(values, values, paired_rows(table, level))[rows]


def _moved(expected: Band, predictor: Predictor, asked: Array, evaluated: Array) -> Band:
    """What was expected at the points `asked`, shifted by the predicted change to those `evaluated`."""
    shift = predictor.expected(evaluated).value - predictor.expected(asked).value
    return expected.map(lambda part: shift + part)
