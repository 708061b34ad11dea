"""Rescaling the outputs of coarse simulations, so that they estimate those of the finest."""

import numpy as np

from moidist.methods.gp import constants as const
from moidist.space.columns import Array
from moidist.table.queries import point_keys
from moidist.table.table import Table

MATCHED_AT_ONCE = 500  # fine entries, whose correlations with all coarse ones are held in memory


def paired_rows(table: Table, level: int) -> tuple[Array, Array]:
    """For the points with an answer at both the fidelity `level` and the finest, their rows at each."""
    keys = point_keys(table.x)
    fine_answers = np.flatnonzero(table.answered & (table.fidelity == 0))
    coarse_answers = np.flatnonzero(table.answered & (table.fidelity == level))
    fine_row_at = {keys[row]: row for row in fine_answers}
    coarse_rows = [row for row in coarse_answers if keys[row] in fine_row_at]
    fine_rows = [fine_row_at[keys[row]] for row in coarse_rows]
    return np.array(coarse_rows, int), np.array(fine_rows, int)


def aligned(coarse: Array, fine: Array, pairs: tuple[Array, Array]) -> Array:
    """Estimates of all fine entries at each row of `coarse`, each by a line through a coarse entry.

    Both arrays are (rows, entries). The lines are least-squares fits at the `pairs`, which are the
    rows of the same points in each. On the same mesh an entry follows its coarse twin, which is left
    as it is unless there are enough pairs and the two correlate well. On another mesh it follows the
    coarse entry that it correlates with best, and is NaN if the pairs are too few.
    """
    coarse_rows, fine_rows = pairs
    paired_coarse = coarse[coarse_rows]
    paired_fine = fine[fine_rows]
    entry_count = fine.shape[1]
    is_same_mesh = coarse.shape[1] == entry_count
    is_usable = np.isfinite(paired_coarse).all(axis=1) & np.isfinite(paired_fine).all(axis=1)
    if is_usable.sum() < const.FEWEST_PAIRS:
        return coarse if is_same_mesh else np.full((len(coarse), entry_count), np.nan)

    coarse_scores, coarse_mean, coarse_deviation = _standardised(paired_coarse[is_usable])
    fine_scores, fine_mean, fine_deviation = _standardised(paired_fine[is_usable])
    matches = np.arange(entry_count) if is_same_mesh else _best_matches(coarse_scores, fine_scores)
    correlations = (coarse_scores[:, matches] * fine_scores).mean(axis=0)
    varies = coarse_scores.any(axis=0)
    with np.errstate(over="ignore", invalid="ignore"):
        # A constant entry has the score 0, but a NaN in it stays one.
        all_scores = np.where(varies, (coarse - coarse_mean) / coarse_deviation, 0 * coarse)
    estimates = fine_mean + all_scores[:, matches] * correlations * fine_deviation
    is_rescaled = (np.abs(correlations) >= const.RESCALING_CORRELATION) | (not is_same_mesh)
    return np.where(is_rescaled, estimates, coarse[:, matches])


def _standardised(values: Array) -> tuple[Array, Array, Array]:
    """The standard scores of each column of the values, with its mean and its standard deviation."""
    mean = values.mean(axis=0)
    deviation = values.std(axis=0) + 1e-300
    return (values - mean) / deviation, mean, deviation


def _best_matches(coarse_scores: Array, fine_scores: Array) -> Array:
    """For each column of fine standard scores, the coarse column that it correlates with most strongly."""
    blocks = np.array_split(fine_scores, fine_scores.shape[1] // MATCHED_AT_ONCE + 1, axis=1)
    return np.concatenate([np.abs(coarse_scores.T @ block).argmax(axis=0) for block in blocks])
