"""Testing the predicted bounds on each new evaluation. A miss widens them, and renews the fit.

A predictor has one calibration for each of its K columns, which are the objectives and constraints,
and then one for each group of the formulas' inputs. An `index` is a place among those.
"""

from dataclasses import replace

import numpy as np

from moidist.methods.gp import constants as const
from moidist.methods.gp.observations import Band, Group, Observations
from moidist.methods.gp.surrogate.fitting import fitted
from moidist.methods.gp.surrogate.hyperparameters import Calibration, Fit
from moidist.methods.gp.surrogate.output import Output
from moidist.methods.gp.surrogate.process import Process
from moidist.space.columns import Array
from moidist.space.points import uniform

from .composite import fitted_entries
from .predictor import Predictor, band_of

NO_FIT = Fit("gaussian", 0.0, 1.0, ())  # for what is not learnt


def calibrated(
    earlier: Predictor, excess: Array | None, refit: bool = False
) -> tuple[Calibration, ...]:
    """The calibrations of all columns and groups, brought up to date with the newest evaluations.

    Args:
        earlier: has all observations so far, but the calibrations from before the newest.
        excess: the errors at the newest, as from `excess_over`. None to fit everything afresh.
        refit: whether to renew every fit, even if none is due.
    """
    formula_columns = list(earlier.composition.columns) if earlier.composition else []
    calibrations: list[Calibration] = []
    for index in range(earlier.width + len(earlier.groups)):
        is_learnt = index not in earlier.linear and index not in formula_columns
        if index in earlier.aliases:
            calibration = calibrations[earlier.aliases[index].source]
        elif excess is None:
            fit = _best_fit(earlier, index, None) if is_learnt else NO_FIT
            calibration = Calibration(fit, len(earlier.observations))
        elif index in earlier.linear:  # it is exact, so its bounds always hold
            calibration = _tallied(earlier.calibrations[index], np.zeros(len(excess)))
        elif index in formula_columns:
            calibration = _tallied(earlier.calibrations[index], excess[:, index])
        elif index < earlier.width:
            calibration = _updated(earlier, index, excess[:, index], refit)
        else:
            group = earlier.groups[index - earlier.width]
            group_excess = _group_excess(group, excess, earlier.width, formula_columns)
            calibration = _updated(earlier, index, group_excess, refit)
        calibrations.append(calibration)
    return tuple(calibrations)


def excess_over(expected: Band, observed: Observations) -> Array:
    """The error of each prediction as a multiple of its bound, so that more than 1 is a miss.

    There is a row for each observation with an answer at the finest fidelity, and a column for each
    objective and constraint, and then each of the formulas' inputs. An error counts only as far as it
    exceeds the observation's declared error.
    """
    is_answer = ~observed.failed & (observed.fidelity == 0)
    expected = expected[is_answer]
    observed = observed[is_answer]
    values = np.c_[observed.values, observed.inputs]
    declared_errors = np.c_[observed.value_errors, observed.input_errors]
    errors = values - expected.value
    bounds = np.abs(np.where(errors > 0, expected.upper, expected.lower) - expected.value)
    rounding = 1e-14 * np.abs(values) + 1e-300
    with np.errstate(over="ignore"):
        return np.maximum(np.abs(errors) - declared_errors, 0) / (bounds + rounding)


def _group_excess(group: Group, excess: Array, width: int, formula_columns: list[int]) -> Array:
    """For each new evaluation, one multiple of the bounds that stands for all entries of a group.

    `excess` has `width` columns before those of the inputs. Of thousands of entries, some always
    miss. That counts only if they are many, or if a formula misses too.
    """
    of_entries = excess[:, width:][:, group.inputs]
    felt_by_formulas = np.fmin(of_entries.max(axis=1), excess[:, formula_columns].max(axis=1))
    return np.asarray(
        np.maximum(np.quantile(of_entries, const.HELD_ENTRIES, axis=1), felt_by_formulas)
    )


def _tallied(calibration: Calibration, excess: Array) -> Calibration:
    """The calibration with new tests counted. A bound held where the `excess` is at most 1."""
    held = int((excess <= 1).sum())
    return replace(
        calibration, tested=calibration.tested + len(excess), held=calibration.held + held
    )


def _updated(earlier: Predictor, index: int, excess: Array, refit: bool) -> Calibration:
    """The calibration of a learnt output, after new errors that were these multiples of its bounds.

    A miss widens the bounds by its factor, and otherwise they relax. The fit is renewed on request,
    after a miss, and once the observations have grown enough.
    """
    old = earlier.calibrations[index]
    worst = float(excess.max(initial=0))
    has_missed = worst > 1
    widening = old.widening * (worst if has_missed else const.RELAXATION ** len(excess))
    widening = min(max(widening, 1), const.MOST_WIDENING)
    new = replace(_tallied(old, excess), widening=widening)

    count = len(earlier.observations)
    has_grown = count >= const.REFIT_GROWTH * old.fitted_to
    # Once a fit sees only a sample of the observations, one more hardly changes it.
    fit_sees_all = count <= const.MOST_FITTED_ROWS
    if refit or has_grown or (has_missed and fit_sees_all):
        return replace(new, fit=_best_fit(earlier, index, old.fit), fitted_to=count)
    return new


def _best_fit(predictor: Predictor, index: int, earlier: Fit | None) -> Fit:
    """A new fit of a column or group. The `earlier` fit is one of its starts.

    Slopes say nothing of a jump, and then contradict the values. So a rough output is also fitted to
    its values alone, and that fit is taken if its bounds are clearly narrower.
    """
    output, limits = _training_data(predictor, index)
    unordered = predictor.domain.unordered
    fit = fitted(output, limits, earlier, unordered)
    if output.has_slope.any() and Process.of(output, fit).is_rough:
        fit_to_values = fitted(output.without_slopes(), limits, earlier, unordered)
        fit_to_values = replace(fit_to_values, uses_slopes=False)
        if const.CLEARLY_NARROWER * _usual_width(output, fit_to_values) < _usual_width(output, fit):
            return fit_to_values
    return fit


def _training_data(predictor: Predictor, index: int) -> tuple[Output, list[float]]:
    """The data that a column or group is fitted to, and further values that its warp must span.

    An array is fitted to a few of its entries, but its warp spans all of them.
    """
    observations = predictor.observations
    if predictor.composition is None or index < predictor.width:
        output = observations.output(index)
        return output, _limits_to_span(predictor, index, output)
    group = predictor.groups[index - predictor.width]
    output = observations.input(group)
    if output.value.ndim == 1:
        return output, []
    entries = fitted_entries(predictor.composition, observations, group)
    return output.entries(entries), [output.value.min(), output.value.max()]


def _limits_to_span(predictor: Predictor, column: int, output: Output) -> list[float]:
    """The values of a column at which it, or a constraint that is its alias, reaches a limit.

    A warp that stops short of a limit would by itself prove that this is never met. But an objective
    keeps its own range wherever it can: a limit on it is spanned only if no observation meets it.
    """
    is_constraint = column >= predictor.answer_form.k
    limits = [0.0] if is_constraint else []
    for source, sign, shift in predictor.aliases.values():
        if source != column:
            continue
        is_never_met = (sign * output.value + shift > 0).all()
        if is_constraint or is_never_met:
            limits.append(-sign * shift)
    return limits


def _usual_width(output: Output, fit: Fit) -> float:
    """The median width of a fit's bounds at fixed points all over the domain, in the output's units."""
    unit = uniform(np.arange(const.COMPARED_POINTS)[:, None], 0, output.unit.shape[1])
    band = band_of(Process.of(output, fit), unit)
    return float(np.median(band.upper - band.lower))
