"""How probable a `Fit` is, given an output's training data, and improving on it.

With the amplitude at its best value, the negative log likelihood of R observed numbers y is

    R/2 log(y' K^-1 y / R) + 1/2 log det K - the log Jacobian of the warps that made y,

and its change with K is sum(W * dK), where W = (K^-1 - a a' / amplitude^2) / 2 and a = K^-1 y.
For the entries of an array, both are sums over them. They share the amplitude here, or the fit would
give up on a few entries to predict the others perfectly.

A name such as `by_z` is the derivative of the cost with respect to z. So W is `by_covariance`.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import lapack
from scipy.optimize import minimize
from scipy.sparse import csr_array
from scipy.spatial.distance import squareform

from moidist.methods.gp import constants as const
from moidist.space.columns import Array

from .hyperparameters import LOG_COUPLING, LOG_VALUE_NUGGET, OUTPUT_BEND, Fit
from .kernel import Kernel, product_less_one
from .output import Output
from .warping import Warp

# A value this near an extreme ties with it, as a share of the median's distance from that.
TIED = 1e-12
BEND_STEP = 1e-5  # derivatives with respect to a bend are central differences with this step
BEND_OFFSETS = np.array([0, BEND_STEP, -BEND_STEP])
FAILED_COST = 1e3  # where the covariance cannot be factorised; so high that the search turns back


class NormalPrior(NamedTuple):
    """A normal prior on hyperparameters."""

    centre: float
    deviation: float

    def penalty(self, parameters: Array) -> tuple[float, Array]:
        """The negative log density of the parameters, up to a constant, and its gradient."""
        standardised = (parameters - self.centre) / self.deviation
        return float(standardised @ standardised) / 2, standardised / self.deviation


LENGTH_PRIOR = NormalPrior(*const.LENGTH_PRIOR)
COUPLING_PRIOR = NormalPrior(*const.COUPLING_PRIOR)
DISCREPANCY_PRIOR = NormalPrior(*const.DISCREPANCY_PRIOR)


class ScoredFit(NamedTuple):
    """Hyperparameters with their cost; the lower, the better they explain the data."""

    cost: float  # the negative log posterior per observed number
    fit: Fit


class KernelGradient(NamedTuple):
    """The derivatives of sum(W * K) for the kernel's matrix K and fixed weights W."""

    by_log_lengths: Array  # (n,)
    by_z: Array  # (m, n) with respect to the points, in the kernel's coordinates
    by_log_coupling: float  # with the kernel's norm held fixed


class Likelihood:
    """The posterior density of an output's hyperparameters, as a cost to minimise.

    The slopes are used only if all points have them. `low` and `high` are the range of the output's
    warp, and `unordered` has the number of labels of each variable that is a choice.
    """

    def __init__(
        self, output: Output, low: float, high: float, unordered: tuple[int, ...] = ()
    ) -> None:
        self.output = output
        self.low = low
        self.high = high
        self.unordered = unordered
        self._uses_slopes = bool(output.has_slope.all())
        self._bulk_values = _clipped_to_bulk(output.value)
        self._pairs = np.triu(np.ones((len(output), len(output)), bool), 1)  # each pair once
        self._differences = _difference_operator(self._pairs)
        self._differences_transposed = self._differences.T  # which costs more than a product does

    def improved(self, start: Fit, steps: int) -> ScoredFit:
        """The fit that so many steps of L-BFGS reach from `start`, with all parameters free."""
        n = self.output.unit.shape[1]
        ranges = [
            *[const.LENGTH_RANGE] * n,
            *[const.INPUT_BEND_RANGE] * n,
            const.OUTPUT_BEND_RANGE,
            const.COUPLING_RANGE,
            const.NUGGET_RANGE,
            const.NUGGET_RANGE,
        ]
        return self._minimised(start, ranges, steps)

    def with_best_nuggets(self, start: Fit, steps: int) -> ScoredFit:
        """The fit with its nuggets and discrepancies optimised, and all other parameters kept.

        A nugget that is far too small has no gradient to leave by. So some larger nuggets for the
        values are tried first, and the search starts from the best.
        """
        current = start.parameters[LOG_VALUE_NUGGET]
        larger = [log_nugget for log_nugget in const.LIKELY_LOG_NUGGETS if log_nugget > current]
        trials = [start.with_log_value_nugget(log_nugget) for log_nugget in [current, *larger]]
        costs = [self.cost(_as_vector(trial), trial.profile)[0] for trial in trials]
        best_trial = trials[int(np.argmin(costs))]
        fixed = [(value, value) for value in start.parameters[:LOG_VALUE_NUGGET]]
        return self._minimised(best_trial, [*fixed, const.NUGGET_RANGE, const.NUGGET_RANGE], steps)

    def cost(self, vector: Array, profile: str) -> tuple[float, Array]:
        """The negative log posterior per observed number, and its gradient in the `vector`.

        The `vector` holds a fit's parameters, and then its discrepancies.
        """
        fit = self._as_fit(vector, profile)
        kernel = fit.kernel
        unit = self.output.unit
        m, n = unit.shape

        # On the first axis of these four, the bends are as given, a step higher and a step lower.
        lengths, bends = fit.axes()
        stepped_warp = Warp(bends + BEND_OFFSETS[:, None, None])
        z = stepped_warp(unit) / lengths
        unit_per_z = lengths / stepped_warp.slope(unit)
        stepped_y, log_jacobians = self._warped_observations(
            unit_per_z[0], fit.parameters[OUTPUT_BEND] + BEND_OFFSETS
        )
        y = stepped_y[0]

        # The covariance is that of the kernel, of the coarse models' errors, and of the noise.
        if self._uses_slopes:
            covariance, kernel_gradient = _covariance_with_slopes(kernel, z[0])
        else:
            covariance, kernel_gradient = self._covariance_of_values(kernel, z[0])
        coarse_errors = self._coarse_error_covariances(fit, covariance)
        fidelity_factors = fit.fidelity_factors(self.output.fidelity, self.output.fidelity)
        covariance *= fidelity_factors
        row_counts = [m, len(y) - m]  # of values, and of slopes
        prior_variances = np.repeat(kernel.variances, row_counts)
        nuggets = prior_variances * np.repeat(fit.nuggets, row_counts)
        noise = nuggets + const.JITTER * prior_variances
        covariance[np.diag_indices(len(y))] += noise

        solution = _negative_log_likelihood(covariance, y)
        if solution is None:
            return FAILED_COST, np.zeros_like(vector)
        data_cost, by_y, by_covariance = solution

        # The chain rule leads from the covariance and from y to each parameter.
        by_kernel = by_covariance * fidelity_factors
        by_log_lengths, by_z, by_log_coupling = kernel_gradient(by_kernel)
        by_bends = (by_z * (z[1] - z[2])).sum(axis=0) / (2 * BEND_STEP)
        y_change = np.vdot(by_y, stepped_y[1] - stepped_y[2])
        by_output_bend = (y_change - (log_jacobians[1] - log_jacobians[2])) / (2 * BEND_STEP)
        by_log_nuggets = by_covariance.diagonal() * nuggets
        by_value_nugget = by_log_nuggets[:m].sum()
        by_slope_nugget = by_log_nuggets[m:].sum()
        mean_and_noise = by_kernel[:m, :m].sum() + by_covariance.diagonal() @ noise
        by_log_coupling = _whole_coupling_derivative(
            kernel, by_log_coupling, mean_and_noise, by_slope_nugget
        )
        if self._uses_slopes:
            # A slope along z is the observed one over dz/du, which changes with the lengths and bends.
            by_log_stretch = (1 - by_y[m:] * y[m:]).reshape(n, m)
            log_stretch_change = np.log(unit_per_z[2] / unit_per_z[1])
            by_log_lengths -= by_log_stretch.sum(axis=1)
            by_bends += (by_log_stretch * log_stretch_change.T).sum(axis=1) / (2 * BEND_STEP)
        by_last_four = [by_output_bend, by_log_coupling, by_value_nugget, by_slope_nugget]
        by_parameters = np.concatenate([by_log_lengths, by_bends, by_last_four])
        by_discrepancies = [np.vdot(by_covariance[block], error) for block, error in coarse_errors]

        penalty, penalty_gradient = _prior_penalty(np.array(fit.parameters), n)
        coarse_penalty, coarse_gradient = DISCREPANCY_PRIOR.penalty(np.array(fit.discrepancies))
        cost = data_cost - log_jacobians[0] + penalty + coarse_penalty
        gradient = np.append(by_parameters + penalty_gradient, by_discrepancies + coarse_gradient)
        return cost / y.size, gradient / y.size

    def _minimised(self, start: Fit, ranges: list[Any], steps: int) -> ScoredFit:
        """The fit after at most `steps` steps of L-BFGS-B, with each parameter kept in its range."""
        ranges = ranges + [const.DISCREPANCY_RANGE] * len(start.discrepancies)
        lowest, highest = np.transpose(ranges)
        result = minimize(
            self.cost,
            np.clip(_as_vector(start), lowest, highest),
            args=(start.profile,),
            method="L-BFGS-B",
            jac=True,
            bounds=ranges,
            options={"maxiter": steps, "maxfun": 2 * steps, "ftol": 2e-5, "maxls": 8},
        )
        return ScoredFit(float(result.fun), self._as_fit(result.x, start.profile))

    def _as_fit(self, vector: Array, profile: str) -> Fit:
        """The fit whose parameters, and then discrepancies, are the optimiser's `vector`."""
        parameter_count = 2 * self.output.unit.shape[1] + 4
        return Fit(
            profile,
            self.low,
            self.high,
            parameters=tuple(vector[:parameter_count].tolist()),
            unordered=self.unordered,
            discrepancies=tuple(vector[parameter_count:].tolist()),
        )

    def _coarse_error_covariances(self, fit: Fit, kernel_matrix: Array) -> list[tuple[Any, Array]]:
        """For each coarse fidelity, the index of its block in the matrix, and its error's covariance.

        That covariance is also the block's derivative with respect to the log discrepancy.
        """
        covariances = []
        for fidelity, discrepancy in enumerate(fit.discrepancies, start=1):
            rows = self.output.fidelity == fidelity
            block = np.ix_(rows, rows)
            covariances.append((block, np.exp(discrepancy) * kernel_matrix[block]))
        return covariances

    def _covariance_of_values(
        self, kernel: Kernel, z: Array
    ) -> tuple[Array, Callable[[Array], KernelGradient]]:
        """The kernel's matrix K of the values at the points z, and a function for its derivatives.

        That function takes symmetric weights W, and differentiates sum(W * K). As K is symmetric
        too, each pair of points is computed once, in arrays of the shape (n, pairs).
        """
        distances = kernel.distances(np.ascontiguousarray((self._differences @ z).T))
        terms, term_slopes = kernel.terms(distances, 1)
        less_one = product_less_one(terms)
        matrix = squareform(1 + less_one / kernel.norm, checks=False) + 2 * np.eye(len(z))

        def gradient(weights: Array) -> KernelGradient:
            # The derivative of a product with respect to one factor is the product of the others.
            by_terms = 2 * weights[self._pairs] * (1 + less_one) / kernel.norm / (1 + terms)
            coupling = kernel.coupling
            diagonal_rate = kernel.n * (1 + 1 / kernel.norm) * coupling / (1 + coupling)
            by_log_coupling = np.vdot(by_terms, terms) + diagonal_rate * weights.trace()
            by_distances = by_terms * term_slopes
            by_z = self._differences_transposed @ by_distances.T
            by_z[:, list(kernel.apart)] = 0  # no bend changes the distance between two labels
            by_log_lengths = -np.einsum("jp,jp->j", by_distances, distances)
            return KernelGradient(by_log_lengths, by_z, float(by_log_coupling))

        return matrix, gradient

    def _warped_observations(self, unit_per_z: Array, bends: Array) -> tuple[Array, Array]:
        """The observed numbers as the kernel sees them, and the log Jacobian of the map to those.

        Both have a first axis for the given bends of the output. The numbers are the warped values
        less their mean and then, if slopes are used, their slopes along z, axis by axis. `unit_per_z`
        is du/dz at the (m, n) points. The warp is an `OutputWarp` within its range, where it has no
        tangents.
        """
        output = self.output
        span = self.high - self.low
        bends = bends.reshape(-1, *[1] * output.value.ndim)
        warp = Warp(np.abs(bends))

        def distance_from_pole_end(values: Array) -> Array:
            return np.where(bends >= 0, values - self.low, self.high - values) / span

        distances = distance_from_pole_end(output.value)
        values = np.where(bends >= 0, 1, -1) * warp(distances)
        values -= values.mean(axis=1, keepdims=True)
        log_rates = np.log(warp.slope(distance_from_pole_end(self._bulk_values)))
        log_jacobians = log_rates.reshape(len(bends), -1).sum(axis=1)
        if not self._uses_slopes:
            return values, log_jacobians

        # The output's warp scales a point's n slopes as it does its value, and du/dz scales them too.
        n = unit_per_z.shape[1]
        rates = warp.slope(distances)[:, None] / span
        slopes = ((output.slope * unit_per_z).T * rates).reshape(len(bends), -1)
        log_jacobians = (1 + n) * log_jacobians + np.log(unit_per_z).sum()
        return np.hstack([values, slopes]), log_jacobians


def _as_vector(fit: Fit) -> Array:
    """A fit's parameters and then its discrepancies, as the optimiser takes them."""
    return np.array(fit.parameters + fit.discrepancies)


def _clipped_to_bulk(values: Array) -> Array:
    """The values, clipped to the `BULK_QUANTILES` of those that do not tie with the least or the greatest.

    The warp's Jacobian is taken at these. Otherwise values that tie at an end, as on a face where an
    output is 0, would reward a pole of the warp there without limit.
    """
    least, median, greatest = np.quantile(values, [0, 0.5, 1])
    is_above_least = values - least > TIED * (median - least)
    is_below_greatest = greatest - values > TIED * (greatest - median)
    is_inner = is_above_least & is_below_greatest
    inner_values = values[is_inner] if is_inner.any() else median
    return np.clip(values, *np.quantile(inner_values, const.BULK_QUANTILES))


def _difference_operator(pairs: Array) -> csr_array:
    """The sparse matrix that takes m points z to z[i] - z[j], for each (i, j) in an (m, m) mask."""
    columns = np.argwhere(pairs).ravel()
    signs = np.resize([1.0, -1.0], len(columns))
    row_starts = np.arange(0, len(columns) + 1, 2)
    return csr_array((signs, columns, row_starts), shape=(len(columns) // 2, len(pairs)))


def _negative_log_likelihood(covariance: Array, y: Array) -> tuple[float, Array, Array] | None:
    """The cost of y under a normal law with the covariance K times the best amplitude squared.

    y is (rows,), or (rows, entries) for independent entries of one amplitude. K is overwritten.

    Returns:
        The negative log likelihood up to a constant, its derivative with respect to y, and that with
        respect to K. None if K is not positive definite.
    """
    root, failed = lapack.dpotrf(covariance.T, lower=True, overwrite_a=True)
    if failed:
        return None
    entries = y.size // len(y)
    solved = lapack.dpotrs(root, y, lower=True)[0]
    variance = max(np.vdot(y, solved) / y.size, 1e-300)
    cost = y.size / 2 * np.log(variance) + entries * np.log(root.diagonal()).sum()
    by_y = solved / variance

    # The derivative is (entries K^-1 - solved solved' / variance) / 2. LAPACK gives half of K^-1.
    triangle = entries * lapack.dpotri(root, lower=True, overwrite_c=True)[0]
    by_covariance = (
        triangle + triangle.T - solved.reshape(-1, entries) @ by_y.reshape(-1, entries).T
    )
    by_covariance[np.diag_indices(len(y))] -= triangle.diagonal()
    by_covariance /= 2
    return cost, by_y, by_covariance


def _whole_coupling_derivative(
    kernel: Kernel, at_fixed_norm: float, mean_and_noise: float, by_slope_nugget: float
) -> float:
    """The cost's derivative with respect to the log coupling, by all the ways in which that acts.

    Besides the kernel's factors, the coupling changes the norm that divides their product, and the
    prior variance of a slope, of which the slopes' nugget is a share.

    Args:
        at_fixed_norm: the derivative through the factors alone.
        mean_and_noise: the part of sum(W * K) that comes from the kernel's constant and the noise,
            where W is the cost's derivative in the covariance K. At the best amplitude the whole sum
            is 0, so this is minus the part that the norm divides.
        by_slope_nugget: the cost's derivative with respect to the log of the slopes' nugget.
    """
    # The rates are derivatives of logarithms with respect to the log coupling.
    factor_rate = kernel.coupling / (1 + kernel.coupling)
    norm_rate = kernel.n * factor_rate * (1 + 1 / kernel.norm)
    slope_variance_rate = 1 + (kernel.n - 1) * factor_rate - norm_rate
    return at_fixed_norm + norm_rate * mean_and_noise + by_slope_nugget * slope_variance_rate


def _covariance_with_slopes(
    kernel: Kernel, z: Array
) -> tuple[Array, Callable[[Array], KernelGradient]]:
    """The kernel's matrix K of the values and slopes at the points z, and a function for its derivatives.

    That function takes symmetric weights W, and differentiates sum(W * K).
    """
    coordinates = np.ascontiguousarray(z.T)
    derivatives = kernel.terms(coordinates[:, :, None] - coordinates[:, None], 3)
    less_one = product_less_one(derivatives[0])
    factors = 1 + derivatives[0]
    ratios = [derivative / factors for derivative in derivatives]
    product = (1 + less_one) / kernel.norm
    matrix = kernel.assembled(less_one, ratios[1:], True, True)

    def gradient(weights: Array) -> KernelGradient:
        by_z, by_log_coupling = _gradient_with_slopes(weights, product, ratios)
        return KernelGradient(-(by_z * z).sum(axis=0), by_z, by_log_coupling)

    return matrix, gradient


def _gradient_with_slopes(
    weights: Array, product: Array, ratios: list[Array]
) -> tuple[Array, float]:
    """The derivatives of sum(weights * K) in the (m, n) points and in the log coupling.

    K is the kernel's matrix of values and slopes. What one pair of points adds to the sum is linear
    in the factor F of any one axis and in its derivatives: it is (a F + b F' + c F'') / F, where
    a / F, b / F and c / F do not depend on that factor. So a move along the axis changes it by
    (a F' + b F'' + c F''') / F. The log coupling changes F by F - 1, and F' and F'' by themselves.

    Args:
        weights: symmetric, in the blocks of K.
        product: (m, m) the product of all factors, over the kernel's norm.
        ratios: (F - 1) / F, F' / F, F'' / F and F''' / F, each as (n, m, m).
    """
    term, first, second, third = ratios
    n, m, _ = term.shape
    blocks = weights.reshape(n + 1, m, n + 1, m)
    slope_blocks = np.arange(1, n + 1)

    # For each axis, the weights of its slope with: a value, itself, and the slopes of other axes.
    with_value = blocks[1:, :, 0] - blocks[0, :, 1:].swapaxes(0, 1)
    with_itself = blocks[slope_blocks, :, slope_blocks]
    two_slopes = blocks[1:, :, 1:]
    with_others = np.einsum("iajb,jab->iab", two_slopes, first)
    with_others = with_others + np.einsum("jaib,jab->iab", two_slopes, first)
    with_others -= 2 * with_itself * first

    from_slopes = (first * (with_value - with_others / 2) - with_itself * second).sum(axis=0)
    pair_sums = product * (blocks[0, :, 0] + from_slopes)
    b = product * (with_value - with_others)
    c = -product * with_itself
    a = pair_sums - b * first - c * second
    by_distances = a * first + b * second + c * third
    by_z = 2 * by_distances.sum(axis=2).T  # each point is the first of some pairs, and the second
    by_log_coupling = float((a * term + b * first + c * second).sum())
    return by_z, by_log_coupling


def _prior_penalty(parameters: Array, n: int) -> tuple[float, Array]:
    """The negative log prior of a fit's parameters for n variables, and its gradient.

    The log lengths and the log coupling are normal. The bends have heavy tails, as most variables
    need none and some a very large one. The nuggets have no prior.
    """
    lengths = slice(n)
    bends = slice(n, LOG_COUPLING)  # of the variables and of the output
    coupling = slice(LOG_COUPLING, LOG_COUPLING + 1)
    gradient = np.zeros_like(parameters)
    length_penalty, gradient[lengths] = LENGTH_PRIOR.penalty(parameters[lengths])
    coupling_penalty, gradient[coupling] = COUPLING_PRIOR.penalty(parameters[coupling])
    bend_penalties = np.hypot(parameters[bends], const.BEND_PRIOR_CORE)
    gradient[bends] = parameters[bends] / bend_penalties
    return length_penalty + coupling_penalty + bend_penalties.sum(), gradient
