"""Answers that are far off what their neighbours predict. They count as failures until checked.

An ordinary answer right beside one refutes it. If two more are off as well, it is a true feature,
such as a narrow well or a cliff, and is learnt from.
"""

from collections.abc import Iterator

import numpy as np
from scipy.spatial import KDTree

from moidist.methods.gp.observations import Observations, Suspicion
from moidist.surrogate.field import unlike_entries
from moidist.surrogate.fitting import fitted, is_exact
from moidist.surrogate.hyperparameters import Fit
from moidist.surrogate.outliers import Outliers
from moidist.surrogate.output import Output

from .failures import BESIDE
from .predictor import Predictor

GROSS = 5.0  # times the bound; a kink's first trace is mostly less
CONFIRMED = 3  # answers; of two, both are bad too often


def screened(predictor: Predictor, refitted: tuple[int, ...] = ()) -> Observations:
    """Its observations, with the suspects marked and their values gone.

    A fit to bad answers takes all for noise. So those `refitted` are tried without the unlikeliest.
    """
    seen, k = predictor.observations, predictor.traits.k
    rows = np.flatnonzero(~seen.failed & (seen.fidelity == 0))
    if not predictor.domain.continuous.any():  # nothing could be checked
        return seen
    pairs = KDTree(seen.unit[rows]).query_pairs(BESIDE, output_type="ndarray")
    voters = ~np.isin(np.arange(len(rows)), pairs[:, 1])
    gross, off, hopeful = np.zeros((3, len(rows)), bool)
    for i, output, fit in _outputs(predictor, seen[rows]):
        outliers = Outliers(output, fit, voters)
        if i in refitted and outliers.unlikely.any() and not is_exact(fit):
            outliers = Outliers(
                output, fitted(output[voters & ~outliers.unlikely], [], None, fit.unordered), voters
            )
        errors = outliers.errors()
        gross, off = gross | (np.abs(errors) > GROSS), off | (np.abs(errors) > 1)
        is_signed = i < k or (i < predictor.width and not predictor.equality[i - k])
        hopeful |= errors < -1 if is_signed else np.abs(errors) > 1
    first, second = np.r_[pairs, pairs[:, ::-1]].T
    agreeing, denying = (np.bincount(first, votes[second], len(rows)) for votes in (off, ~off))
    is_true = (agreeing + 1 >= CONFIRMED) & (agreeing >= denying)
    verdicts = np.select(
        [denying > 0, hopeful], [Suspicion.REFUTED, Suspicion.BETTER], Suspicion.WORSE
    )
    found = seen.map(np.copy)
    found.suspicion[rows] = verdicts * (gross & ~is_true)
    found.values[found.suspicion > 0] = found.inputs[found.suspicion > 0] = np.nan
    return found if (~found.finest.failed).sum() >= predictor.domain.n + 2 else seen


def _outputs(predictor: Predictor, seen: Observations) -> Iterator[tuple[int, Output, Fit]]:
    """All that are learnt, by their places among the calibrations. One entry stands for an array."""
    for i, calibration in enumerate(predictor.calibrations):
        if not calibration.fit.parameters or i in predictor.aliases:
            continue
        if predictor.composition and i >= predictor.width:
            output = seen.input(predictor.composition.groups[i - predictor.width].inputs)
            if output.value.ndim > 1:
                output = output.entries(int(unlike_entries(output.value)[0]))
        else:
            output = seen.output(i).without_slopes()
        if len(output) == len(seen):
            yield i, output, calibration.fit
