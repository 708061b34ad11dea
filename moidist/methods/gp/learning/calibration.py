"""Every new evaluation tests the bounds that were predicted for it. A miss widens and refits."""

from dataclasses import replace
from functools import partial

import numpy as np

from moidist.methods.gp.observations import Band, Observations
from moidist.space.columns import Array
from moidist.space.points import uniform
from moidist.surrogate.fitting import MOST_ROWS, fitted
from moidist.surrogate.hyperparameters import Calibration, Fit
from moidist.surrogate.output import Output
from moidist.surrogate.partition import with_pieces
from moidist.surrogate.process import Process

from .composite import fitted_entries
from .predictor import Predictor, band_of

REFIT_GROWTH = 1.15  # of the observations
MOST_WIDENING = 3.0  # beyond, a miss is a local feature, which the residuals around it allow for
COMPARED = 100  # points at which the bounds of two fits are compared
CLEARLY_NARROWER = 2.0  # the slopes may show waves that the values alone would miss
BULK = 0.95  # of an array's entries
NO_FIT = Fit("gaussian", 0.0, 1.0, ())  # for what is not learnt
RELAXATION = 0.95  # of the widening with each evaluation, so that a miss counts for some twenty


def calibrated(
    earlier: Predictor, excess: Array | None, refit: bool = False
) -> tuple[Calibration, ...]:
    """`excess` is that of the evaluations made since its calibrations; None to begin anew."""
    seen, renewed, composition = earlier.observations, list[Calibration](), earlier.composition
    groups, formulas = (composition.groups, list(composition.columns)) if composition else ([], [])
    for i in range(earlier.width + len(groups)):
        is_learnt = i not in earlier.linear and i not in formulas
        if i in earlier.aliases:
            renewed.append(renewed[earlier.aliases[i][0]])
        elif excess is None:
            fit = _best_fit(earlier, i, None) if is_learnt else NO_FIT
            renewed.append(Calibration(fit, len(seen)))
        elif not is_learnt:
            old = earlier.calibrations[i]
            held = len(excess) if i in earlier.linear else (excess[:, i] <= 1).sum()
            renewed.append(replace(old, tested=old.tested + len(excess), held=old.held + int(held)))
        elif i < earlier.width:
            renewed.append(_tested(earlier, i, excess[:, i], refit))
        else:
            # Of thousands of entries, some always miss. That counts if they are many, or a formula does.
            entries = excess[:, earlier.width :][:, groups[i - earlier.width].inputs]
            felt = np.fmin(entries.max(axis=1), excess[:, formulas].max(axis=1))
            renewed.append(
                _tested(earlier, i, np.maximum(np.quantile(entries, BULK, axis=1), felt), refit)
            )
    return tuple(renewed)


def _tested(earlier: Predictor, i: int, ratios: Array, refit: bool) -> Calibration:
    old, count = earlier.calibrations[i], len(earlier.observations)
    worst, held = float(ratios.max(initial=0)), int((ratios <= 1).sum())
    widening = old.widening * (worst if worst > 1 else RELAXATION ** len(ratios))
    widening = min(max(widening, 1), MOST_WIDENING)
    new = replace(old, widening=widening, tested=old.tested + len(ratios), held=old.held + held)
    # Once a fit sees only a sample of the observations, one more hardly changes it.
    if refit or count >= REFIT_GROWTH * old.fitted_to or (worst > 1 and count <= MOST_ROWS):
        return replace(new, fit=_best_fit(earlier, i, old.fit), fitted_to=count)
    return new


def excess_over(expected: Band, found: Observations) -> Array:
    """(m, K + inputs) each error as a multiple of its bound, where the model answered."""
    rows = ~found.failed & (found.fidelity == 0)
    expected, found = expected[rows], found[rows]
    values = np.c_[found.values, found.inputs]
    declared = np.c_[found.value_errors, found.input_errors]
    error = values - expected.value
    bound = np.abs(np.where(error > 0, expected.upper, expected.lower) - expected.value)
    rounding = 1e-14 * np.abs(values) + 1e-300
    with np.errstate(over="ignore"):
        return np.maximum(np.abs(error) - declared, 0) / (bound + rounding)


def _best_fit(predictor: Predictor, i: int, earlier: Fit | None) -> Fit:
    """Slopes say nothing of a jump, and then contradict the values. Those alone may do better."""
    output, limits = _to_fit(predictor, i)
    best = partial(fitted, limits=limits, earlier=earlier, unordered=predictor.domain.unordered)
    fit = best(output)
    if output.has_slope.any() and Process(output, fit, 1).is_rough:
        plain = replace(best(output.without_slopes()), uses_slopes=False)
        if CLEARLY_NARROWER * _usual_width(output, plain) < _usual_width(output, fit):
            fit = plain
    return with_pieces(output, fit)


def _to_fit(predictor: Predictor, i: int) -> tuple[Output, list[float]]:
    """The observations of a column or a group, and further values that its warp must reach."""
    seen = predictor.observations
    if predictor.composition and i >= predictor.width:
        group = predictor.composition.groups[i - predictor.width]
        if (output := seen.input(group.inputs)).value.ndim == 1:
            return output, []
        some = output.entries(fitted_entries(predictor.composition, seen, group))
        return some, [output.value.min(), output.value.max()]
    output, is_constraint = seen.output(i), i >= predictor.traits.k
    # A warp that stops short of a limit would by itself prove that it is never met. An objective
    # keeps its own range wherever it can.
    return output, [0.0] * is_constraint + [
        -sign * shift
        for source, sign, shift in predictor.aliases.values()
        if source == i and (is_constraint or (sign * output.value + shift > 0).all())
    ]


def _usual_width(output: Output, fit: Fit) -> float:
    unit = uniform(np.arange(COMPARED)[:, None], 0, output.unit.shape[1])
    band = band_of(Process(output, fit, 1), unit)
    return float(np.median(band.upper - band.lower))
