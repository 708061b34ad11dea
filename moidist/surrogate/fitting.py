"""Choosing an output's kernel and warps: the most probable ones, given its observations."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from operator import itemgetter

import numpy as np

from moidist.space.columns import Array

from .hyperparameters import Fit
from .kernel import JITTER, PROFILES
from .likelihood import COUPLING_PRIOR, DISCREPANCY_PRIOR, LIKELY_NUGGETS, Likelihood
from .output import Output

EXACT = 10 * JITTER  # a smooth fit with no more noise than this has no rival
MOST_ROWS = 300  # a step of the fit costs their cube, and more of them hardly move its result
TRIAL_STEPS, FINAL_STEPS = 10, 40  # of L-BFGS: for every start, then for the most promising
LONG, SHORT = 0.8, 0.15  # length scales to start from: from a long one, waves look like noise
FIRST_NUGGET = 1e-6  # from a much smaller one, the likelihood has no slope towards real noise
FEWEST_SLOPED = 30  # points in a fit, even if their slopes make more than `MOST_ROWS`
CONTENDING = 1.0  # per observation; a trial whose cost is higher by this will not catch up
# Of the variance. An unrelated model's error is fitted as about all of it, and misleads the lengths.
MISLEADING = 0.5


def fitted(
    output: Output, limits: Sequence[float], earlier: Fit | None, unordered: tuple[int, ...] = ()
) -> Fit:
    """The output's warp spans its values and the `limits`."""
    fit = _most_probable(output, limits, earlier, unordered)
    if fit.discrepancies and min(fit.discrepancies) > np.log(MISLEADING):
        return _most_probable(output[output.fidelity == 0], limits, earlier, unordered)
    return fit


def _most_probable(
    output: Output, limits: Sequence[float], earlier: Fit | None, unordered: tuple[int, ...]
) -> Fit:
    reach = np.r_[
        np.ravel([output.value - output.value_error, output.value + output.value_error]), limits
    ]
    low, high = float(reach.min()), float(reach.max())
    high = high if high > low else low + max(abs(low), 1)
    blurred = output.blurred()
    broad = Likelihood(_sample(blurred[output.separated]), low, high, unordered)
    starts = [
        replace(start, unordered=unordered, discrepancies=_discrepancies(output, start))
        for start in _starts(broad, earlier)
    ]
    if not np.ptp(output.value) and not np.nansum(np.abs(output.slope)):
        return starts[0]
    trials = sorted((broad.improved(start, TRIAL_STEPS) for start in starts), key=itemgetter(0))
    least, finals = trials[0][0], dict[str, tuple[float, Fit]]()
    for cost, fit in trials:
        if fit.profile not in finals and cost < least + CONTENDING:
            finals[fit.profile] = broad.improved(fit, FINAL_STEPS)
            least = min(least, finals[fit.profile][0])
    leader, *others = (fit for _, fit in sorted(finals.values(), key=itemgetter(0)))
    # Only points that are close together can tell a kink from noise.
    fine = Likelihood(_sample(blurred), low, high, unordered)
    found = [fine.with_best_nuggets(leader, TRIAL_STEPS)]
    if not is_exact(found[0][1]):
        found += [fine.with_best_nuggets(fit, TRIAL_STEPS) for fit in others]
    return min(found, key=itemgetter(0))[1]


def smooth_start(output: Output, whole: Fit) -> Fit:
    """For a piece of the output that the `whole` was fitted to."""
    return replace(
        _start(output, whole.low, whole.high, "gaussian", LONG), unordered=whole.unordered
    )


def smooth_fit(output: Output, start: Fit) -> Fit:
    """As `fitted`, but from one start."""
    blurred, (*others, own, of_slopes) = output.blurred(), start.parameters
    broad, fine = (
        Likelihood(_sample(part), start.low, start.high, start.unordered)
        for part in (blurred[output.separated], blurred)
    )
    start = replace(start, parameters=(*others, max(own, LIKELY_NUGGETS[1]), of_slopes))
    return fine.with_best_nuggets(broad.improved(start, FINAL_STEPS)[1], TRIAL_STEPS)[1]


def is_exact(fit: Fit) -> bool:
    return bool(fit.profile == "gaussian" and fit.nuggets[0] < EXACT)


def _sample(output: Output) -> Output:
    """At most `MOST_ROWS` numbers, from all along the history; with slopes at all points or none."""
    n, sloped = output.unit.shape[1], output.has_slope
    if 2 * sloped.sum() >= len(output):
        output, most = output[sloped], max(MOST_ROWS // (n + 1), FEWEST_SLOPED)
    else:
        output, most = output.without_slopes(), MOST_ROWS
    # A few fine values are all that shows the error of many coarse ones.
    fine, coarse = np.flatnonzero(output.fidelity == 0), np.flatnonzero(output.fidelity)
    fine = _spread(fine, most - min(len(coarse), most // 2))
    return output[np.r_[fine, _spread(coarse, most - len(fine))]]


def _spread(rows: Array, most: int) -> Array:
    return rows[np.linspace(0, len(rows) - 1, min(most, len(rows))).astype(int)]


def _discrepancies(output: Output, start: Fit) -> tuple[float, ...]:
    levels = int(output.fidelity.max())
    return (*start.discrepancies, *[DISCREPANCY_PRIOR[0]] * levels)[:levels]


def _start(
    output: Output, low: float, high: float, profile: str, length: float, bend: float = 0.0
) -> Fit:
    n, nugget = output.unit.shape[1], np.log(FIRST_NUGGET)
    rest = (bend, COUPLING_PRIOR[0], nugget, nugget)
    return Fit(profile, low, high, (*[np.log(length)] * n, *[0.0] * n, *rest))


def _starts(likelihood: Likelihood, earlier: Fit | None) -> list[Fit]:
    low, high = likelihood.low, likelihood.high
    start = partial(_start, likelihood.output, low, high)
    # The bend that maps the median to the middle.
    median = np.median(likelihood.output.value)
    bend = float(2 * np.log((high - median) / (median - low))) if low < median < high else 0.0
    starts = [
        start("gaussian", LONG),
        start("gaussian", SHORT),
        start("matern52", LONG, bend),
    ]
    if earlier is None:
        return [*starts, start("matern32", LONG)]
    return starts + [replace(earlier, profile=p, low=low, high=high) for p in PROFILES]
