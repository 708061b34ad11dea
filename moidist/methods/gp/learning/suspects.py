"""Answers that are far off what their neighbours predict. They count as failures until checked.

An ordinary answer right beside one refutes it. If the two nearest answers are off as well, it is a
true feature, such as a narrow well or a cliff, and is learnt from.
"""

from collections.abc import Iterator

import numpy as np
from scipy.spatial import KDTree

from moidist.methods.gp import constants as const
from moidist.methods.gp.observations import Observations, Suspicion
from moidist.methods.gp.surrogate.field import unlike_entries
from moidist.methods.gp.surrogate.fitting import fitted, is_exact
from moidist.methods.gp.surrogate.hyperparameters import Fit
from moidist.methods.gp.surrogate.outliers import Outliers
from moidist.methods.gp.surrogate.output import Output
from moidist.space.columns import Array

from .predictor import Predictor


def screened(predictor: Predictor, refitted: tuple[int, ...] = ()) -> Observations:
    """The predictor's observations, with the suspects marked and their values replaced by NaN.

    `refitted` has the indices of the calibrations whose fits are new, and so may have seen suspects.
    Nothing is marked if fewer than n + 2 answers would remain, or if no variable is continuous, since
    then no point could be put beside a suspect to check it.
    """
    observations = predictor.observations
    answers = np.flatnonzero(~observations.failed & (observations.fidelity == 0))
    if not predictor.domain.continuous.any() or len(answers) <= predictor.domain.n + 2:
        return observations
    marked = observations.map(np.copy)
    marked.suspicion[answers] = _suspicions(predictor, observations[answers], refitted)
    is_suspect = marked.suspicion != Suspicion.NONE
    marked.values[is_suspect] = np.nan
    marked.inputs[is_suspect] = np.nan
    remaining = (~marked.finest.failed).sum()
    return marked if remaining >= predictor.domain.n + 2 else observations


def _suspicions(predictor: Predictor, answers: Observations, refitted: tuple[int, ...]) -> Array:
    """The `Suspicion` of each answer, from its errors in all learnt outputs and from its checks.

    An answer is a suspect if it is grossly off in some output, unless enough answers are off too
    that are right beside it, or its nearest: accidents do not cluster. It is refuted if an answer
    right beside it is ordinary, and is otherwise better or worse than predicted.
    """
    count = len(answers)
    tree = KDTree(answers.unit * predictor.spacing)
    pairs = tree.query_pairs(const.BESIDE, output_type="ndarray")
    voters = ~np.isin(np.arange(count), pairs[:, 1])  # of points side by side, only the first
    is_off = np.zeros(count, bool)
    is_grossly_off = np.zeros(count, bool)
    looks_better = np.zeros(count, bool)
    for index, output, fit in _learnt_outputs(predictor, answers):
        errors = _outlier_errors(output, fit, voters, is_new_fit=index in refitted)
        is_off |= np.abs(errors) > 1
        is_grossly_off |= np.abs(errors) > const.GROSS_ERROR
        if _lower_is_better(predictor, index):
            looks_better |= errors < -1
        else:
            looks_better |= np.abs(errors) > 1

    checked, checking = np.r_[pairs, pairs[:, ::-1]].T
    agreeing = np.bincount(checked[is_off[checking]], minlength=count)
    denying = np.bincount(checked[~is_off[checking]], minlength=count)
    is_confirmed = (agreeing + 1 >= const.CONFIRMING_ANSWERS) & (agreeing >= denying)
    _, nearest = tree.query(tree.data, const.CONFIRMING_ANSWERS)  # the first is the answer itself
    is_confirmed |= is_off[nearest].all(axis=1)
    verdicts = np.select(
        [denying > 0, looks_better], [Suspicion.REFUTED, Suspicion.BETTER], Suspicion.WORSE
    )
    return np.where(is_grossly_off & ~is_confirmed, verdicts, Suspicion.NONE)


def _outlier_errors(output: Output, fit: Fit, voters: Array, is_new_fit: bool) -> Array:
    """Each value's signed error as a multiple of what its neighbours allow; see `Outliers.errors`.

    A fit to bad answers takes everything for noise. So a new fit that has noise is first made again,
    without the unlikeliest values. Saturated values are not learnt from, and have no error.
    """
    is_saturated = fit.saturated(output)
    voters = voters & ~is_saturated
    outliers = Outliers(output, fit, voters)
    if is_new_fit and outliers.unlikely.any() and not is_exact(fit):
        clean_fit = fitted(output[voters & ~outliers.unlikely], [], None, fit.unordered)
        outliers = Outliers(output, clean_fit, voters)
    return np.where(is_saturated, 0.0, outliers.errors())


def _lower_is_better(predictor: Predictor, index: int) -> bool:
    """Whether the output at this place among the calibrations is an objective or an inequality.

    For an equality, or an input of the formulas, an error in either direction may look like a gain.
    """
    k = predictor.answer_form.k
    if index < k:
        return True
    return index < predictor.width and not predictor.equality[index - k]


def _learnt_outputs(
    predictor: Predictor, answers: Observations
) -> Iterator[tuple[int, Output, Fit]]:
    """Each output that has a fit of its own: its place among the calibrations, its values, and that fit.

    For an array, the entry that varies most stands for all. An output that some of the `answers`
    lack is left out.
    """
    for index, calibration in enumerate(predictor.calibrations):
        if not calibration.fit.parameters or index in predictor.aliases:
            continue
        if predictor.composition and index >= predictor.width:
            output = answers.input(predictor.groups[index - predictor.width])
            if output.value.ndim > 1:
                output = output.entries(int(unlike_entries(output.value)[0]))
        else:
            output = answers.output(index).without_slopes()
        if len(output) == len(answers):
            yield index, output, calibration.fit
