"""Every new evaluation tests the bounds that were predicted for it. A miss widens and refits."""

from dataclasses import replace

import numpy as np

from moidist.boxes.table import Array

from .fitting import MOST_ROWS, fitted
from .hyperparameters import Calibration
from .observations import Band, Observations

REFIT_GROWTH = 1.15  # of the observations
MOST_WIDENING = 3.0  # beyond, a miss is a local feature, which the residuals around it allow for
RELAXATION = 0.95  # of the widening with each evaluation, so that a miss counts for some twenty


def calibrated(
    seen: Observations, k: int, earlier: tuple[Calibration, ...] | None, excess: Array
) -> tuple[Calibration, ...]:
    """`excess` is that of the evaluations made since `earlier`."""
    outputs = range(seen.values.shape[1])
    if earlier is None:
        return tuple(Calibration(fitted(seen.output(i), i >= k, None), len(seen)) for i in outputs)
    renewed = []
    for i, old, ratios in zip(outputs, earlier, excess.T, strict=True):
        worst, held = float(ratios.max(initial=0)), int((ratios <= 1).sum())
        widening = old.widening * (worst if worst > 1 else RELAXATION ** len(ratios))
        new = Calibration(
            old.fit,
            old.fitted_to,
            min(max(widening, 1), MOST_WIDENING),
            old.tested + len(ratios),
            old.held + held,
        )
        # Once a fit sees only a sample of the observations, one more hardly changes it.
        if len(seen) >= REFIT_GROWTH * old.fitted_to or (worst > 1 and len(seen) <= MOST_ROWS):
            new = replace(new, fit=fitted(seen.output(i), i >= k, old.fit), fitted_to=len(seen))
        renewed.append(new)
    return tuple(renewed)


def excess_over(expected: Band, found: Observations) -> Array:
    """(m, K) each error as a multiple of its bound, where the model answered."""
    expected, found = expected[~found.failed], found[~found.failed]
    error = found.values - expected.value
    bound = np.abs(np.where(error > 0, expected.upper, expected.lower) - expected.value)
    rounding = 1e-14 * np.abs(found.values) + 1e-300
    return np.maximum(np.abs(error) - found.value_errors, 0) / (bound + rounding)
