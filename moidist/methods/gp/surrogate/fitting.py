"""Choosing an output's kernel and warps: the most probable ones, given its training data."""

from collections.abc import Sequence
from dataclasses import replace
from operator import attrgetter

import numpy as np

from moidist.methods.gp import constants as const
from moidist.space.columns import Array

from .hyperparameters import Fit
from .kernel import PROFILES
from .likelihood import (
    COUPLING_PRIOR,
    DISCREPANCY_PRIOR,
    Likelihood,
    ScoredFit,
)
from .output import Output


def fitted(
    output: Output, limits: Sequence[float], earlier: Fit | None, unordered: tuple[int, ...] = ()
) -> Fit:
    """The most probable kernel and warps for an output's training data.

    If all coarse fidelities prove too unlike the finest, the fit is made again without them. The
    same goes for values that prove `Fit.saturated`.

    Args:
        limits: values that the output's warp must span, besides the observed ones.
        earlier: a fit to fewer data, which is one of the starts.
        unordered: for each variable, its number of labels if it is a choice.
    """
    fit = _most_probable(output, limits, earlier, unordered)
    if fit.discrepancies and min(fit.discrepancies) > np.log(const.MISLEADING_DISCREPANCY):
        output = output[output.fidelity == 0]
        fit = _most_probable(output, limits, earlier, unordered)
    is_saturated = fit.saturated(output)
    if is_saturated.any():
        return _most_probable(output[~is_saturated], [fit.low, fit.high], fit, unordered)
    return fit


def is_exact(fit: Fit) -> bool:
    """Whether the fit explains the values by the smoothest profile, with next to no noise."""
    return bool(fit.profile == "gaussian" and fit.nuggets[0] < const.EXACT_NUGGET)


def _most_probable(
    output: Output, limits: Sequence[float], earlier: Fit | None, unordered: tuple[int, ...]
) -> Fit:
    """The best fit that a search from several starts finds. The arguments are those of `fitted`.

    The kernel and warps of each profile are fitted to well-spread points, so that a crowd cannot
    outvote the rest of the domain. But only points that are close together can tell a kink from
    noise. So the nuggets are then fitted, and the profile is chosen, with the crowds included.
    """
    low, high = _warp_range(output, limits)
    blurred = output.blurred()
    spread_out = Likelihood(_subsample(blurred[output.separated]), low, high, unordered)
    starts = [
        replace(start, unordered=unordered, discrepancies=_first_discrepancies(output, start))
        for start in _starts(spread_out, earlier)
    ]
    is_constant = not np.ptp(output.value) and not np.nansum(np.abs(output.slope))
    if is_constant:
        return starts[0]

    leader, *rivals = _best_of_each_profile(spread_out, starts)
    with_crowds = Likelihood(_subsample(blurred), low, high, unordered)
    finalists = [with_crowds.with_best_nuggets(leader, const.TRIAL_STEPS)]
    if not is_exact(finalists[0].fit):
        finalists += [with_crowds.with_best_nuggets(rival, const.TRIAL_STEPS) for rival in rivals]
    return min(finalists, key=attrgetter("cost")).fit


def _warp_range(output: Output, limits: Sequence[float]) -> tuple[float, float]:
    """The least range that holds the limits and the values with their errors; never a single point."""
    ends = np.ravel([output.value - output.value_error, output.value + output.value_error])
    spanned = np.r_[ends, limits]
    low = float(spanned.min())
    high = float(spanned.max())
    if high > low:
        return low, high
    return low, low + max(abs(low), 1)


def _best_of_each_profile(likelihood: Likelihood, starts: list[Fit]) -> list[Fit]:
    """One optimised fit for each profile that stands a chance, with the most probable first.

    Every start gets a short trial. Each profile's best trial is then pursued, unless it is far behind.
    """
    trials = [likelihood.improved(start, const.TRIAL_STEPS) for start in starts]
    trials.sort(key=attrgetter("cost"))
    least_cost = trials[0].cost
    best: dict[str, ScoredFit] = {}
    for cost, fit in trials:
        if fit.profile not in best and cost < least_cost + const.CONTENDING:
            best[fit.profile] = likelihood.improved(fit, const.FINAL_STEPS)
            least_cost = min(least_cost, best[fit.profile].cost)
    return [scored.fit for scored in sorted(best.values(), key=attrgetter("cost"))]


def _subsample(output: Output) -> Output:
    """Training data of about `MOST_FITTED_ROWS` numbers at most, taken from all along the history.

    If half of the points have slopes, only those are taken. Otherwise all slopes are dropped.
    """
    n = output.unit.shape[1]
    has_slope = output.has_slope
    if 2 * has_slope.sum() >= len(output):
        output = output[has_slope]
        most_points = max(const.MOST_FITTED_ROWS // (n + 1), const.FEWEST_FITTED_POINTS)
    else:
        output = output.without_slopes()
        most_points = const.MOST_FITTED_ROWS
    # A few fine values are all that shows the error of many coarse ones, so they may take half.
    fine_rows = np.flatnonzero(output.fidelity == 0)
    coarse_rows = np.flatnonzero(output.fidelity > 0)
    places_for_coarse = min(len(coarse_rows), most_points // 2)
    fine_rows = _evenly_spaced(fine_rows, most_points - places_for_coarse)
    coarse_rows = _evenly_spaced(coarse_rows, most_points - len(fine_rows))
    return output[np.r_[fine_rows, coarse_rows]]


def _evenly_spaced(rows: Array, most: int) -> Array:
    """At `most` so many of the rows, at even steps from the first to the last."""
    places = np.linspace(0, len(rows) - 1, min(most, len(rows)))
    return rows[places.astype(int)]


def _first_discrepancies(output: Output, start: Fit) -> tuple[float, ...]:
    """A log discrepancy for each coarse fidelity in the data: the start's, or else the prior's."""
    coarse_count = int(output.fidelity.max())
    padded = start.discrepancies + (DISCREPANCY_PRIOR.centre,) * coarse_count
    return padded[:coarse_count]


def _first_guess(
    output: Output, low: float, high: float, profile: str, length: float, output_bend: float = 0.0
) -> Fit:
    """A fit to start from, with one length scale for all variables and no bend in any of them."""
    n = output.unit.shape[1]
    log_lengths = [np.log(length)] * n
    bends = [0.0] * n
    log_nugget = np.log(const.FIRST_NUGGET)
    parameters = (*log_lengths, *bends, output_bend, COUPLING_PRIOR.centre, log_nugget, log_nugget)
    return Fit(profile, low, high, parameters)


def _starts(likelihood: Likelihood, earlier: Fit | None) -> list[Fit]:
    """The fits to search from: some first guesses, and an earlier fit with each of the profiles."""
    output = likelihood.output
    low = likelihood.low
    high = likelihood.high
    median = np.median(output.value)
    centring_bend = 0.0  # the bend that maps the median to the middle of the range
    if low < median < high:
        centring_bend = float(2 * np.log((high - median) / (median - low)))
    starts = [
        _first_guess(output, low, high, "gaussian", const.LONG_LENGTH),
        _first_guess(output, low, high, "gaussian", const.SHORT_LENGTH),
        _first_guess(output, low, high, "matern52", const.LONG_LENGTH, centring_bend),
    ]
    if earlier is None:
        return [*starts, _first_guess(output, low, high, "matern32", const.LONG_LENGTH)]
    return starts + [replace(earlier, profile=profile, low=low, high=high) for profile in PROFILES]
