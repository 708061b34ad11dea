"""How probable a `Fit` is, given an output's observations, and improving on it.

With the amplitude at its best value, the negative log likelihood of R observed numbers y is

    R/2 log(y' K^-1 y / R) + 1/2 log det K - the log slopes of the warps that made y,

and its change with K is trace(W dK), where W = (K^-1 - a a' / amplitude^2) / 2 and a = K^-1 y.
For the entries of an array, both are sums over them. They share the amplitude here, or the fit would
give up on a few entries to predict the others perfectly.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import minimize
from scipy.sparse import csr_array
from scipy.spatial.distance import squareform

from moidist.space.columns import Array

from .hyperparameters import Fit
from .kernel import JITTER, Kernel, product_less_one
from .output import Output
from .warping import warp, warp_slope

TIED, BULK = 1e-12, (0.05, 0.95)  # a share of the median's distance from an end, and quantiles
STEP = 1e-5  # of a central difference in a bend
STEPS = np.array([0, STEP, -STEP])
# From weights W, the change of sum(W * K) with the log lengths, the points and the log coupling.
Sensitivities = Callable[[Array], tuple[Array, Array, float]]

# The parameters' ranges. They are all logarithms, or act like them.
LENGTHS = (np.log(0.01), np.log(1000))
INPUT_BENDS, OUTPUT_BENDS = (-12, 12), (-80, 80)
COUPLINGS = (-14, 7)
NUGGETS = (np.log(JITTER / 10), 0)
LIKELY_NUGGETS = np.log([1e-11, 1e-9, 1e-7]).tolist()
# Weak priors, which matter only for the first few observations: centre and standard deviation.
LENGTH_PRIOR, COUPLING_PRIOR = (np.log(0.5), 1.5), (2.0, 3.0)
DISCREPANCIES, DISCREPANCY_PRIOR = (-16, 3), (np.log(0.01), 3.0)


class Likelihood:
    def __init__(
        self, output: Output, low: float, high: float, unordered: tuple[int, ...] = ()
    ) -> None:
        self.output, self.low, self.high, self.unordered = output, low, high, unordered
        self._sloped = bool(output.has_slope.all())
        # Values that tie at an end, as on a face where an output is 0, would reward a pole there
        # without limit. So the warp's slope counts no further out than the bulk of the others.
        value, (least, median, most) = output.value, np.quantile(output.value, [0, 0.5, 1])
        inner = (value - least > TIED * (median - least)) & (most - value > TIED * (most - median))
        self._counted = np.clip(value, *np.quantile(value[inner] if inner.any() else median, BULK))
        # Each pair of points once, and the matrix that takes the points to their differences.
        self._pairs = np.triu(np.ones((len(output),) * 2, bool), 1)
        ends = np.argwhere(self._pairs).ravel()
        signs, starts = np.resize([1.0, -1.0], len(ends)), np.arange(0, len(ends) + 1, 2)
        self._differences = csr_array((signs, ends, starts), (len(ends) // 2, len(output)))

    def improved(self, start: Fit, steps: int) -> tuple[float, Fit]:
        n = self.output.unit.shape[1]
        ranges = [LENGTHS] * n + [INPUT_BENDS] * n + [OUTPUT_BENDS, COUPLINGS, NUGGETS, NUGGETS]
        return self._minimum(start, ranges, steps)

    def with_best_nuggets(self, start: Fit, steps: int) -> tuple[float, Fit]:
        """A nugget that is far too small has no slope to leave by, so larger ones are tried first."""
        *others, own, of_slopes = start.parameters
        levels = [own, *(level for level in LIKELY_NUGGETS if level > own)]
        starts = [replace(start, parameters=(*others, level, of_slopes)) for level in levels]
        costs = [self.cost(np.r_[s.parameters, s.discrepancies], s.profile)[0] for s in starts]
        start, fixed = starts[int(np.argmin(costs))], [(value, value) for value in others]
        return self._minimum(start, [*fixed, NUGGETS, NUGGETS], steps)

    def _minimum(self, start: Fit, ranges: list[Any], steps: int) -> tuple[float, Fit]:
        ranges = ranges + [DISCREPANCIES] * len(start.discrepancies)
        found = minimize(
            self.cost,
            np.clip(start.parameters + start.discrepancies, *np.transpose(ranges)),
            (start.profile,),
            method="L-BFGS-B",
            jac=True,
            bounds=ranges,
            options={"maxiter": steps, "maxfun": 2 * steps, "ftol": 2e-5, "maxls": 8},
        )
        return float(found.fun), self._fit(found.x, start.profile)

    def _fit(self, numbers: Array, profile: str) -> Fit:
        own, others = np.split(numbers, [2 * self.output.unit.shape[1] + 4])
        parameters, discrepancies = tuple(own.tolist()), tuple(others.tolist())
        return Fit(profile, self.low, self.high, parameters, True, self.unordered, discrepancies)

    def cost(self, numbers: Array, profile: str) -> tuple[float, Array]:
        """The negative log posterior per observed number, and its gradient.

        The `numbers` are a fit's parameters, and then its discrepancies.
        """
        fit, unit, levels = self._fit(numbers, profile), self.output.unit, self.output.fidelity
        parameters, factors = np.array(fit.parameters), fit.between(levels, levels)
        (m, n), kernel, (lengths, bends) = unit.shape, fit.kernel, fit.axes()
        nearby = bends + STEPS[:, None, None]
        z, per_z = warp(unit, nearby) / lengths, lengths / warp_slope(unit, nearby)
        matrix, sensitivities = (self._with_slopes if self._sloped else self._plain)(kernel, z[0])
        (y, *others), (log_slopes, *their_slopes) = self._warped(per_z[0], parameters[-4] + STEPS)
        coarse = [np.ix_(*[levels == i + 1] * 2) for i in range(len(fit.discrepancies))]
        errors = [
            np.exp(d) * matrix[block] for d, block in zip(fit.discrepancies, coarse, strict=True)
        ]
        matrix *= factors
        counts = [m, len(y) - m]
        priors = np.repeat(kernel.variances, counts)
        nuggets = priors * np.repeat(fit.nuggets, counts)
        matrix[np.diag_indices(len(y))] += nuggets + JITTER * priors
        root, failed = lapack.dpotrf(matrix.T, lower=True, overwrite_a=True)
        if failed:
            return 1e3, np.zeros_like(numbers)
        solved = lapack.dpotrs(root, y, lower=True)[0]
        variance, entries = max(np.vdot(y, solved) / y.size, 1e-300), y.size // len(y)
        cost = y.size / 2 * np.log(variance) + entries * np.log(root.diagonal()).sum() - log_slopes
        lower = entries * lapack.dpotri(root, lower=True, overwrite_c=True)[0]
        by_y = solved / variance
        weights = lower + lower.T - solved.reshape(-1, entries) @ by_y.reshape(-1, entries).T
        weights[np.diag_indices(len(y))] -= lower.diagonal()
        weights /= 2

        by_length, by_z, by_term = sensitivities(weights * factors)
        share = kernel.coupling / (1 + kernel.coupling)
        by_norm = n * share * (1 + 1 / kernel.norm)  # the change of its log with log c
        # At the best amplitude, sum(weights * matrix) is 0. The mean and the noise make up the rest.
        constant = (weights * factors)[:m, :m].sum() + weights.diagonal() @ (
            nuggets + JITTER * priors
        )
        by_nugget = weights.diagonal() * nuggets
        gradient = np.r_[
            by_length,
            (by_z * (z[1] - z[2])).sum(axis=0) / (2 * STEP),
            (np.vdot(by_y, np.subtract(*others)) - np.subtract(*their_slopes)) / (2 * STEP),
            by_term + by_norm * constant + by_nugget[m:].sum() * (1 + (n - 1) * share - by_norm),
            by_nugget[:m].sum(),
            by_nugget[m:].sum(),
        ]
        if self._sloped:  # a slope along z changes with dz/du
            by_stretch = (1 - by_y[m:] * y[m:]).reshape(n, m)
            change = np.log(per_z[2] / per_z[1])
            gradient[:n] -= by_stretch.sum(axis=1)
            gradient[n : 2 * n] += (by_stretch * change.T).sum(axis=1) / (2 * STEP)
        penalty, by_prior = _prior(parameters, n)
        centre, width = DISCREPANCY_PRIOR
        off = (np.array(fit.discrepancies) - centre) / width
        by_error = [np.vdot(weights[b], error) for b, error in zip(coarse, errors, strict=True)]
        gradient = np.r_[gradient + by_prior, by_error + off / width]
        return (cost + penalty + off @ off / 2) / y.size, gradient / y.size

    def _plain(self, kernel: Kernel, z: Array) -> tuple[Array, Sensitivities]:
        """The covariance of values alone. As it is symmetric, half of the work will do."""
        d = kernel.distances(np.ascontiguousarray((self._differences @ z).T))
        term, slope = kernel.terms(d, 1)
        less_one = product_less_one(term)
        matrix = squareform(1 + less_one / kernel.norm, checks=False) + 2 * np.eye(len(z))

        def sensitivities(weights: Array) -> tuple[Array, Array, float]:
            total = 2 * weights[self._pairs] * (1 + less_one) / kernel.norm / (1 + term)
            own = kernel.n * (1 + 1 / kernel.norm) * kernel.coupling / (1 + kernel.coupling)
            by_term = np.vdot(total, term) + own * weights.trace()
            by_distance = total * slope
            by_z = self._differences.T @ by_distance.T
            by_z[:, list(kernel.apart)] = 0
            return -np.einsum("jp,jp->j", by_distance, d), by_z, float(by_term)

        return matrix, sensitivities

    def _with_slopes(self, kernel: Kernel, z: Array) -> tuple[Array, Sensitivities]:
        axes = np.ascontiguousarray(z.T)
        terms = kernel.terms(axes[:, :, None] - axes[:, None], 3)
        less_one, factors = product_less_one(terms[0]), 1 + terms[0]
        ratios, product = [term / factors for term in terms], (1 + less_one) / kernel.norm
        matrix = kernel.assembled(less_one, ratios[1:], True, True)

        def sensitivities(weights: Array) -> tuple[Array, Array, float]:
            by_z, by_term = _sensitivities(weights, product, ratios)
            return -(by_z * z).sum(axis=0), by_z, by_term

        return matrix, sensitivities

    def _warped(self, per_z: Array, bends: Array) -> tuple[Array, Array]:
        """For each bend: the observed numbers as the kernel sees them, and the warps' log slopes.

        This is `OutputWarp` within its range, where it has no tangents.
        """
        output, span = self.output, self.high - self.low
        bends = bends.reshape(-1, *[1] * output.value.ndim)

        def distance(y: Array) -> Array:
            return np.where(bends >= 0, y - self.low, self.high - y) / span

        values = np.where(bends >= 0, 1, -1) * warp(distance(output.value), np.abs(bends))
        values -= values.mean(axis=1, keepdims=True)
        log_slopes = np.log(warp_slope(distance(self._counted), np.abs(bends)))
        log_slopes = log_slopes.reshape(len(bends), -1).sum(axis=1)
        if not self._sloped:
            return values, log_slopes
        rates = warp_slope(distance(output.value), np.abs(bends))[:, None] / span
        slopes = ((output.slope * per_z).T * rates).reshape(len(bends), -1)
        return np.hstack([values, slopes]), (1 + per_z.shape[1]) * log_slopes + np.log(per_z).sum()


def _sensitivities(weights: Array, product: Array, ratios: list[Array]) -> tuple[Array, float]:
    """How sum(weights * K) changes with each point's (m, n) coordinates, and with log c.

    For one pair and axis that sum is linear in the factor F and its derivatives:
    (A F + B F' + C F'') / F. So moving shifts each derivative up by one.
    """
    n, m, _ = ratios[0].shape
    blocks, own = weights.reshape(n + 1, m, n + 1, m), np.arange(1, n + 1)
    term, first, second, third = ratios
    single = blocks[1:, :, 0] - blocks[0, :, 1:].swapaxes(0, 1)
    same, both = blocks[own, :, own], blocks[1:, :, 1:]
    mixed = np.einsum("iajb,jab->iab", both, first) + np.einsum("jaib,jab->iab", both, first)
    mixed -= 2 * same * first
    total = product * (blocks[0, :, 0] + (first * (single - mixed / 2) - same * second).sum(axis=0))
    b, c = product * (single - mixed), -product * same
    a = total - b * first - c * second
    by_distance = a * first + b * second + c * third
    return 2 * by_distance.sum(axis=2).T, float((a * term + b * first + c * second).sum())


def _prior(parameters: Array, n: int) -> tuple[float, Array]:
    """Bends have heavy tails: most variables need none, and some a very large one."""
    gradient, penalty = np.zeros_like(parameters), 0.0
    for where, (centre, width) in ((slice(n), LENGTH_PRIOR), (slice(-3, -2), COUPLING_PRIOR)):
        distance = (parameters[where] - centre) / width
        penalty, gradient[where] = penalty + float(distance @ distance) / 2, distance / width
    bends = parameters[n:-3]
    gradient[n:-3] = bends / np.hypot(bends, 0.5)
    return penalty + np.hypot(bends, 0.5).sum(), gradient
