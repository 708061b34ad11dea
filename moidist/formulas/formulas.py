"""From a `Table` of outputs to `Samples` of objectives and constraints.

This is the one place where that is done, so it is the same for a live answer, a store and a sheet.
A constraint's *excess* is its column's value: at most 0 where an inequality holds.
"""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from moidist.errors import ShapeError
from moidist.space.columns import Array
from moidist.table.table import (
    ERROR,
    RETURNED_CONSTRAINTS,
    SLOPE,
    SLOPE_ERROR,
    STEEPEST,
    VALUE,
    Table,
    is_constraint,
    is_usable,
)

from .chain_rule import Linear
from .constraints import Condition, is_residue
from .digits import Digits, has_all_digits, printed_digits
from .evaluating import Evaluating, usual_width
from .limits import Limit
from .linearisations import Linearisations, Lineariser
from .samples import AnswerForm, Designs, Samples
from .statement import Statement


class Formulas(Statement):
    """A problem without its code, which derives objectives and constraints from evaluations."""

    # The form of a table's answers

    def widths_in(self, table: Table) -> dict[str, int]:
        """Return the usual length, among the table's answers, of each needed output that is `sized`."""
        return self.sized({name: usual_width(table, name) for name in self.needed(self.k)})

    def constraint_widths_in(self, table: Table) -> dict[str, int]:
        """Return the widths of the table's columns for the constraint functions and an `Evaluation`'s."""
        names = [*(self.constraints[i].name for i in self.functions), RETURNED_CONSTRAINTS]
        return {name: table.column((VALUE, name)).shape[1] for name in names}

    def form_of(self, table: Table, k: int) -> AnswerForm:
        """Presume the form of answers with k objectives from the table's columns of constraints.

        This form has no Jacobian and no lengths of arrays.
        """
        return self.presumed_form(k, False, self.constraint_widths_in(table))

    # Error bounds, and outputs that a program printed with few digits

    @staticmethod
    def reported_error(table: Table, name: str) -> Array:
        """Return the (m, entries) error bounds that came with an output, with NaN where none did."""
        width = table.column((VALUE, name)).shape[1]
        reported = table.column((ERROR, name), width)
        # One bound for a whole array stands in its first entry.
        return np.where(np.isnan(reported), reported[:, :1], reported)

    def digits_in(self, table: Table, names: Sequence[str] | None = None) -> dict[str, Digits]:
        """Return, by name, the formats of the outputs that look rounded by printing.

        Only the table's answers of the finest fidelity count. `names` are the outputs to look at, by
        default all that the problem needs.
        """
        answers = table[table.answered].finest
        formats = {}
        for name in names or self.needed(self.k):
            digits = printed_digits(answers.x, answers.column((VALUE, name)), self.domain)
            if digits:
                formats[name] = digits
        return formats

    def has_all_digits(self, table: Table) -> bool:
        """Tell whether the table's answers show that no needed output is rounded by printing."""
        answers = table[table.answered]
        return all(has_all_digits(answers.column((VALUE, name))) for name in self.needed(self.k))

    def with_rounding(self, table: Table, digits: Mapping[str, Digits] | None = None) -> Table:
        """Return the table with error bounds of at least half a unit in the last printed digit.

        `digits` are the formats of the printed outputs, by default those that the study has found.
        Only rows of the finest fidelity change.
        """
        if digits is None:
            digits = self.digits or {}
        outputs = dict(table.outputs)
        for name, number_format in digits.items():
            values = table.column((VALUE, name))
            rounding = number_format.half_unit(values)
            # A design that is shown exactly at a limit is meant to meet it.
            limit_values = [limit.value for limit in self.limits if limit.name == name]
            rounding[np.isin(values, limit_values)] = 0

            reported = self.reported_error(table, name)
            bounds = np.where(np.isnan(reported), self.stated_error(name), reported)
            is_raised = (rounding > bounds) & (table.fidelity == 0)[:, None]
            if is_raised.any():
                # A row that changes gets a bound in every entry, or NaN would stand for its first.
                kept_bounds = np.where(is_raised.any(axis=1, keepdims=True), bounds, reported)
                outputs[ERROR, name] = np.where(is_raised, rounding, kept_bounds)
        return replace(table, outputs=outputs)

    # The user's formulas

    def with_formulas(self, table: Table, names: Sequence[str] | None = None) -> Table:
        """Return the table with the values and error bounds of these formulas, by default all.

        The error bounds of printed outputs are first raised to their rounding. Each coarse fidelity
        is then computed once more on its own, as its arrays may have other lengths.
        """
        if self.digits:
            table = self.with_rounding(table)
        if names is None:
            names = list(self.program.texts)
        if not names:
            return table

        result = self.evaluating().with_formulas(table, names)
        formula_keys = [(kind, name) for name in names for kind in (VALUE, ERROR)]
        for fidelity in np.unique(table.fidelity[table.fidelity > 0]):
            rows = table.fidelity == fidelity
            coarse = table[rows]
            with suppress(ShapeError):
                coarse = self.evaluating_on(coarse).with_formulas(coarse, names)
                for key in formula_keys:
                    result.outputs[key] = result.outputs[key].copy()  # columns may be shared
                    result.put(key, rows, coarse.outputs[key])
        return result

    def evaluating_on(self, coarse: Table) -> Evaluating:
        """Return what computes the formulas for a table of one coarse fidelity.

        A coarse mesh has arrays of its own lengths. Raises `ShapeError` if those do not fit.
        """
        evaluating = replace(self.evaluating(), widths=self.widths_in(coarse))
        evaluating.require_numbers(self.objective_formulas)
        return evaluating

    def undefined(self, table: Table) -> Array:
        """Return for each row a sentence if it is an answer at which a formula is undefined, or None.

        Only formulas that are objectives or have a limit count.
        """
        reasons = np.full(len(table), None)
        computed = self.with_formulas(table, self.judged)
        for name in self.judged:
            is_undefined = table.answered & self._is_undefined(computed, name)
            reasons[is_undefined] = f"The formula {name} is undefined here. The outputs are kept."
        return reasons

    @staticmethod
    def _is_undefined(table: Table, name: str) -> Array:
        """Return the mask of the rows in which a computed formula is undefined in some entry.

        A coarse fidelity's array may be shorter than its column, so only its first entry counts.
        """
        is_missing = np.isnan(table.outputs[VALUE, name])
        return np.where(table.fidelity > 0, is_missing[:, 0], is_missing.any(axis=1))

    # Objectives and constraints together

    def samples(self, table: Table) -> Samples:
        """Return each row's objectives, in the user's signs, and its constraints.

        Where a formula that is an objective or has a limit is undefined, the point reads as failed.
        """
        table = self.with_formulas(table, self.judged)
        return self._samples(self._without_undefined(table))

    def _without_undefined(self, table: Table) -> Table:
        """Return the table, in which a row is no answer if a judged formula is undefined there."""
        for name in self.judged:
            table = replace(table, answered=table.answered & ~self._is_undefined(table, name))
        return table

    def linearised(self, table: Table) -> Linearisations:
        """Return the objectives and constraints of each row as smooth functions, with gradients."""
        table = self._without_undefined(self.with_formulas(table, self.judged))
        return Lineariser(self, table).functions(table)

    def branches(self, table: Table, name: str) -> tuple[Linearisations, int]:
        """Return any formula in each row as smooth functions. See `Lineariser.branches`."""
        table = self.with_formulas(table, [name])
        return Lineariser(self, table).branches(table, name)

    def excesses(self, table: Table, limit: Limit) -> Linearisations:
        """Return the excess over one limit in each row as smooth functions. It needs no other outputs."""
        return Lineariser(self, table).excesses(self.with_formulas(table, []), limit)

    def linear_output(self, table: Table, name: str) -> Linear:
        """Return an output or a constraint function in each row, with its gradients where they came."""
        return Lineariser(self, table).output(table, name)

    def lacking_gradients(self, table: Table) -> list[str]:
        """Return the needed outputs and constraints whose gradients came with none of the answers."""
        return Lineariser(self, table).lacking(table)

    def has_jacobian(self, table: Table, rows: Array) -> Array:
        """Tell for each of the numbered rows whether the gradients of all objectives are known."""
        first_objective = self.objective_names[0]
        is_given_whole = first_objective in self.program.texts and (
            (SLOPE, first_objective) in table.outputs
        )
        sources = [first_objective] if is_given_whole else self.gradient_sources(self.k)
        if not sources:  # the objectives use no outputs, so only the constraints can lack any
            return table.gradients[rows].astype(bool)
        return np.asarray(np.all([table.has_gradient(name, rows) for name in sources], axis=0))

    def partial_samples(self, table: Table) -> Samples:
        """Return the table's `samples`, but let rows that are no answers keep the values they have."""
        table = self.with_formulas(table, self.judged)
        return self._samples(replace(table, answered=np.ones(len(table), bool)))

    def minimised(self, table: Table) -> Samples:
        """Return the table's `samples` with maximised objectives negated, as methods want them."""
        samples = self.samples(table)
        signs = self.signs
        if (signs > 0).all():
            return samples
        return replace(samples, f=samples.f * signs, jacobian=samples.jacobian * signs[:, None])

    def designs(self, table: Table, tolerance: float = 0.0) -> Designs:
        """Return the table's feasible points, with objectives to minimise.

        Only the finest fidelity counts, and only the latest version of a reduced model. `tolerance`
        is the relative amount by which an equality may be missed.
        """
        is_latest = table.version == table.version.max(initial=0)
        samples = self.minimised(table[is_latest].finest)
        return samples.designs(samples.feasible(self.known_form, tolerance))

    def is_complete(self, table: Table) -> Array:
        """Return the mask of the rows that are answers and hold all that this problem needs.

        That is a usable number for every objective, error bound and constraint, and for every output
        that formulas use. Whether the formulas are defined there does not matter.
        """
        zeros_for_formulas = {
            (kind, name): np.zeros((len(table), 1))
            for name in self.judged
            for kind in (VALUE, ERROR)
        }
        with_zeros = replace(table, outputs=table.outputs | zeros_for_formulas)
        samples = self._samples(with_zeros, with_gradients=False)
        numbers = np.hstack([samples.f, samples.value_error, samples.constraints])

        has_formula_inputs = np.ones(len(table), bool)
        for name in self.answer_form.arrays if self.answer_form else self.program.outputs:
            has_formula_inputs &= is_usable(self.evaluating().output(table, name)).all(axis=1)
        is_coarse = table.fidelity > 0  # its arrays may have other lengths
        return np.asarray(is_usable(numbers).all(axis=1) & (has_formula_inputs | is_coarse))

    def _samples(self, table: Table, with_gradients: bool = True) -> Samples:
        """Assemble the samples of a table in which the formulas have been computed.

        Rows that are no answers get NaN for their objectives. In answers, the excess over each limit
        is raised by its output's error bound, as a limit must hold whatever the error is. An equality's
        is not.
        """
        answer_form = self.answer_form or self.form_of(table, self.k)
        names = self.objective_names
        failed = ~table.answered

        f = table.block(VALUE, names)
        f[failed] = np.nan
        # Until the model has answered there may be no names, but a bound for each objective.
        stated = np.nan if self.value_error is None else np.resize(self.value_error, len(names))
        value_errors = _error_bounds(table, ERROR, names, stated)
        value_errors[failed] = np.nan
        jacobian, gradient_errors = self._derivatives(
            table, with_gradients and answer_form.has_jacobian
        )

        constraints = self._excess(table, answer_form)
        limit_errors = f[:, :0]
        if self.limits:
            limit_errors = self._limit_errors(table, answer_form, value_errors)
            margins = np.where([limit.equality for limit in self.limits], 0.0, limit_errors)
            constraints[~failed, -len(self.limits) :] += margins[~failed]
        return Samples(
            table.x, f, value_errors, constraints, jacobian, gradient_errors, limit_errors
        )

    def _derivatives(self, table: Table, has_jacobian: bool) -> tuple[Array, Array]:
        """Return the (m, k, free variables) Jacobians and the (m, k) error bounds of their rows.

        A gradient that is missing, or belongs to no answer, is NaN, and the problem's stated bound
        does not apply to it. If the model has no Jacobian, the last axis is empty.
        """
        names = self.objective_names
        width = self.domain.n if has_jacobian else 0
        jacobian = np.empty((len(table), len(names), width))
        for i, name in enumerate(names):
            jacobian[:, i] = table.column((SLOPE, name), width)
        jacobian[~table.answered] = np.nan

        stated: Array | float = 0.0
        if width:
            is_missing = np.isnan(jacobian[:, :, 0])
            stated = np.where(is_missing, 0.0, list(map(self.stated_gradient_error, names)))
        errors = _error_bounds(table, SLOPE_ERROR, names, stated)

        if width and any((SLOPE, name) not in table.outputs for name in names):
            rows = np.flatnonzero(table.answered & self.has_jacobian(table, np.arange(len(table))))
            if len(rows):
                jacobian[rows], errors[rows] = self._derived_jacobian(table[rows])
        return jacobian, errors

    def _derived_jacobian(self, answers: Table) -> tuple[Array, Array]:
        """Return the objectives' gradients and their error bounds from those of the outputs.

        Where a formula has no gradient, as a root at 0, it gets 0 with a bound that says nothing.
        """
        derived = Lineariser(self, answers).objectives(answers)
        gradients = np.clip(np.nan_to_num(derived.gradients), -STEEPEST, STEEPEST)
        return gradients, np.fmin(derived.gradient_error, STEEPEST)

    def _limit_errors(
        self, table: Table, answer_form: AnswerForm, objective_errors: Array
    ) -> Array:
        """Return the (m, limits) error bounds of the outputs that the limits are on.

        A limit on an objective takes its column of the (m, k) `objective_errors`. For an array, the
        bound is that of its worst entry, which within the errors may be any of several.
        """
        names = [limit.name for limit in self.limits]
        stated = np.array([self.output_errors.get(name, 0.0) for name in names])
        errors = _error_bounds(table, ERROR, names, stated)
        for column, objective in enumerate(answer_form.limited):
            if objective >= 0:
                errors[:, column] = objective_errors[:, objective]
        for column, limit in enumerate(self.limits):
            excess = limit.excess(table.column((VALUE, limit.name)))
            if excess.shape[1] > 1:
                bounds = table.bounds((ERROR, limit.name), excess.shape[1], stated[column])
                excess = np.abs(excess) if limit.equality else excess
                highest = np.fmax.reduce(excess + bounds, axis=1)
                errors[:, column] = highest - np.fmax.reduce(excess, axis=1)
        return errors

    # Constraints alone

    def excess(self, table: Table, answer_form: AnswerForm) -> Array:
        """Return the (m, constraints) excess over each constraint, with NaN for a missing output.

        Unlike in `samples`, no error bound is added at the limits.
        """
        return self._excess(self.with_formulas(table, self.judged), answer_form)

    def _excess(self, table: Table, answer_form: AnswerForm) -> Array:
        """Return the (m, constraints) excess for a table in which the formulas have been computed.

        The linear constraints come first, and follow from x. Each other column is
        sign * (output - limit), with NaN where the output is missing or not usable. With discrete
        variables, an excess that is only a rounding error is set to 0.
        """
        excess = np.empty((len(table), len(answer_form.equality)))
        linear_count = len(self.region.limits)
        if linear_count:
            excess[:, :linear_count] = self.region.excess(table.x)

        widths = dict(answer_form.widths)
        conditions = self.conditions(widths) if answer_form.equality else []
        unnamed = {name: table.values(name, widths[name]) for name in filter(is_constraint, widths)}
        for j, condition in enumerate(conditions[linear_count:], start=linear_count):
            _, name = condition.key
            if name in unnamed:
                values = unnamed[name][:, condition.entry]
            else:
                values = _worst_entries(table, condition)
            values = np.where(is_usable(values), values, np.nan)
            excess[:, j] = condition.sign * (values - condition.limit)
            if self.domain.discrete:
                excess[is_residue(excess[:, j], condition.limit, table.x), j] = 0
        return excess

    def allows(self, x: Array) -> Array:
        """Return the mask of the points x that are beyond no limit on a formula of the variables alone.

        Such limits can be checked without calling the model.
        """
        # The limits are the last columns of the constraints, so they are counted from the end.
        columns = [
            column
            for column, limit in enumerate(self.limits, start=-len(self.limits))
            if limit.name in self.known and not limit.equality
        ]
        if not columns:
            return np.ones(len(x), bool)
        table = self.with_formulas(Table.blank(x), self.known)
        excess = self._excess(table, self.form_of(table, 0))
        return np.asarray(~(excess[:, columns] > 0).any(axis=1))

    def violation(self, table: Table) -> Array:
        """Return each row's total excess over the inequalities that it is known to violate."""
        answer_form = self.answer_form or self.form_of(table, self.k)
        is_inequality = ~np.array(answer_form.equality, bool)
        excess = self.excess(table, answer_form)[:, is_inequality]
        return np.asarray(np.fmax(excess, 0).sum(axis=1))  # fmax reads NaN as 0

    def blamed(self, table: Table) -> Array:
        """Return the mask of the failures that are held against the model.

        A failure at a point that violates a constraint is excused. An answer whose Jacobian failed
        is not, wherever it lies.
        """
        has_failed = (table.strikes > 0) & table.reason.astype(bool) & ~table.incomplete
        failures = table[has_failed]
        is_blamed = np.zeros(len(table), bool)
        is_blamed[has_failed] = failures.answered | (self.violation(failures) == 0)
        return is_blamed


def _worst_entries(table: Table, condition: Condition) -> Array:
    """Return for each row the entry of a limit's output that is farthest beyond that limit."""
    values = table.column(condition.key)
    if values.shape[1] <= 1:
        return table.column(condition.key, 1)[:, 0]
    excess = condition.sign * (values - condition.limit)
    if condition.equality:
        excess = np.abs(excess)
    worst = np.where(np.isnan(excess), -np.inf, excess).argmax(axis=1)
    return np.asarray(values[np.arange(len(values)), worst])


def _error_bounds(table: Table, kind: str, names: Sequence[str], stated: Array | float) -> Array:
    """Return the (m, names) error bounds of this `kind`, on values or on gradients.

    A bound that came with an answer overrides `stated`, which is broadcast to that shape.
    """
    bounds = np.empty((len(table), len(names)))
    bounds[:] = stated
    for i, name in enumerate(names):
        if (kind, name) in table.outputs:
            reported = table.outputs[kind, name][:, 0]
            np.copyto(bounds[:, i], reported, where=~np.isnan(reported))
    return bounds
