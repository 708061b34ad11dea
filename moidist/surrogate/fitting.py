"""Choosing an output's kernel and warps: the most probable ones, given its observations."""

from collections.abc import Sequence
from operator import itemgetter

import numpy as np

from .hyperparameters import Fit
from .kernel import JITTER, PROFILES
from .likelihood import COUPLING_PRIOR, Likelihood
from .output import Output

EXACT = 10 * JITTER  # a smooth fit with no more noise than this has no rival
MOST_ROWS = 300  # a step of the fit costs their cube, and more of them hardly move its result
TRIAL_STEPS, FINAL_STEPS = 10, 40  # of L-BFGS: for every start, then for the most promising
LONG, SHORT = 0.8, 0.15  # length scales to start from: from a long one, waves look like noise
FIRST_NUGGET = 1e-6  # from a much smaller one, the likelihood has no slope towards real noise
FEWEST_SLOPED = 30  # points in a fit, even if their slopes make more than `MOST_ROWS`
CONTENDING = 1.0  # per observation; a trial whose cost is higher by this will not catch up


def fitted(output: Output, limits: Sequence[float], earlier: Fit | None) -> Fit:
    """The output's warp spans its values and the `limits`."""
    reach = np.r_[
        np.ravel([output.value - output.value_error, output.value + output.value_error]), limits
    ]
    low, high = float(reach.min()), float(reach.max())
    high = high if high > low else low + max(abs(low), 1)
    blurred = output.blurred()
    broad = Likelihood(_sample(blurred[output.separated]), low, high)
    starts = _starts(broad, earlier)
    if not np.ptp(output.value) and not np.nansum(np.abs(output.slope)):
        return starts[0]
    trials = sorted((broad.improved(start, TRIAL_STEPS) for start in starts), key=itemgetter(0))
    # Only points that are close together can tell a kink from noise.
    fine, finals = Likelihood(_sample(blurred), low, high), dict[str, tuple[float, Fit]]()
    for cost, fit in trials:
        if fit.profile not in finals and cost < trials[0][0] + CONTENDING:
            improved = broad.improved(fit, FINAL_STEPS)[1]
            finals[fit.profile] = fine.with_best_nuggets(improved, TRIAL_STEPS)
            if is_exact(best := min(finals.values(), key=itemgetter(0))[1]):
                break
    return best


def is_exact(fit: Fit) -> bool:
    return bool(fit.profile == "gaussian" and fit.nuggets[0] < EXACT)


def _sample(output: Output) -> Output:
    """At most `MOST_ROWS` numbers, from all along the history; with slopes at all points or none."""
    n, sloped = output.unit.shape[1], output.has_slope
    if 2 * sloped.sum() >= len(output):
        output, most = output[sloped], max(MOST_ROWS // (n + 1), FEWEST_SLOPED)
    else:
        output, most = output.without_slopes(), MOST_ROWS
    return output[np.linspace(0, len(output) - 1, min(most, len(output))).astype(int)]


def _starts(likelihood: Likelihood, earlier: Fit | None) -> list[Fit]:
    low, high, n = likelihood.low, likelihood.high, likelihood.output.unit.shape[1]

    def start(profile: str, length: float, bend: float) -> Fit:
        rest = (bend, COUPLING_PRIOR[0], np.log(FIRST_NUGGET), np.log(FIRST_NUGGET))
        return Fit(profile, low, high, (*[np.log(length)] * n, *[0.0] * n, *rest))

    # The bend that maps the median to the middle.
    median = np.median(likelihood.output.value)
    bend = float(2 * np.log((high - median) / (median - low))) if low < median < high else 0.0
    starts = [
        start("gaussian", LONG, 0),
        start("gaussian", SHORT, 0),
        start("matern52", LONG, bend),
    ]
    if earlier is None:
        return [*starts, start("matern32", LONG, 0)]
    return starts + [Fit(profile, low, high, earlier.parameters) for profile in PROFILES]
