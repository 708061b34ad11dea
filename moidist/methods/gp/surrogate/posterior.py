"""The linear algebra of a Gaussian process that is conditioned on an output's training data.

The covariance K of the training data has these *rows*: the values at the points whose slopes are not
used, the values at the other points, and then those points' slopes along each axis in turn. Values
are warped, and slopes are along the kernel's coordinates z. L is the lower Cholesky factor of K with
its noise, for an amplitude of 1.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack, solve_triangular

from moidist.methods.gp import constants as const
from moidist.space.columns import Array

from .hyperparameters import Fit
from .kernel import Factors, derivative_order, prediction_width
from .output import Output
from .warping import Warp

ROUGH_JITTER = (
    const.JITTER / 10
)  # what the jitter hides is mostly smooth, but not at a flat optimum
LEAST_VARIANCE = 1e-30  # stands in for the 0 of a constant output, which would be divided by
BLOCK = 400_000  # numbers in one covariance block, to stay within the processor's cache
SMALLEST_CHUNK = 64  # points that are predicted together, however many the training data are


class Roughness(NamedTuple):
    """The standard deviation of the fitted noise that the declared errors do not account for."""

    of_values: float
    of_slopes: float


class Posterior:
    """A Gaussian process conditioned on training data: its weights, and the factor of its covariance.

    Attributes:
        centre: the mean of the warped values, which is subtracted from them.
        variance: the estimated square of the amplitude.
        roughness: the noise beyond the declared errors.
        weights: K^-1 y, for the observed numbers y.
        precision: the diagonal of K^-1.
        errors: each row's declared error bound.
        row_points: for each row, the index of the point at which it was observed.
    """

    def __init__(self, output: Output, fit: Fit, separated: Array, most_sloped: int) -> None:
        """`separated` marks the well-spread points. The slopes of `most_sloped` points are used."""
        self.kernel = fit.kernel
        self._warp = fit.output_warp
        self._lengths, bends = fit.axes()
        self._input_warp = Warp(bends)
        self._sloped = _points_whose_slopes_count(output, separated, most_sloped)
        self._plain = np.setdiff1d(np.arange(len(output)), self._sloped)
        self._z_plain = self.scaled(output.unit[self._plain])
        self._z_sloped = self.scaled(output.unit[self._sloped])
        self.centre = float(self._warp(output.value).mean())
        self.row_points = np.r_[self._plain, self._sloped, np.tile(self._sloped, self.kernel.n)]

        y, self.errors = self._observed_rows(output)
        self._factorise(output, fit, separated)
        self.weights = self.solve_upper(self.solve_lower(y))
        inverse_root = lapack.dtrtri(self._root, lower=True)[0]
        self.precision = (inverse_root**2).sum(axis=0)

    def scaled(self, unit: Array) -> Array:
        """The points in the kernel's coordinates z: warped, and divided by the length scales."""
        return self._input_warp(unit) / self._lengths

    def stretch(self, unit: Array, slopes: bool) -> Array:
        """The factors that turn a value and its slopes along z into those along the unit cube's axes.

        They are (m, 1), or (m, 1 + n) with the slopes. A value's is 1, and a slope's is dz/du.
        """
        stretch = np.ones((len(unit), prediction_width(self.kernel.n, slopes)))
        if slopes:
            stretch[:, 1:] = self._input_warp.slope(unit) / self._lengths
            for axis in self.kernel.apart:
                stretch[:, 1 + axis] = 0  # a choice has no slope
        return stretch

    def chunks(self, unit: Array) -> list[Array]:
        """The points in parts whose covariance with the training data fits into the cache.

        No points give one empty part, so that a prediction still has its shape.
        """
        numbers_per_point = len(self._root) * (unit.shape[1] + 1)
        size = max(BLOCK // numbers_per_point, SMALLEST_CHUNK)
        return [unit[first : first + size] for first in range(0, max(len(unit), 1), size)]

    def factors(self, z: Array, slopes: bool) -> dict[bool, Factors]:
        """The kernel's factors between the points z and the training points, for `slopes` at z or not.

        The key says whether they are with the training points whose slopes are used, or the others.
        """
        factors = {}
        for is_sloped, training_z in ((False, self._z_plain), (True, self._z_sloped)):
            if len(training_z):
                order = derivative_order(slopes, is_sloped)
                factors[is_sloped] = self.kernel.factors(z, training_z, order)
        return factors

    def cross_covariance(self, z: Array, slopes: bool) -> Array:
        """The prior covariance of the values at z, and perhaps the slopes, with the training rows."""
        return self.cross_covariance_from(self.factors(z, slopes), slopes)

    def cross_covariance_from(self, factors: dict[bool, Factors], slopes: bool) -> Array:
        """The `cross_covariance` of the points for which these `factors` were computed."""
        blocks = [
            self.kernel.assembled(less_one, ratios, slopes, is_sloped)
            for is_sloped, (less_one, ratios) in factors.items()
        ]
        return blocks[0] if len(blocks) == 1 else np.hstack(blocks)

    def mean_from(self, unit: Array, factors: dict[bool, Factors], slopes: bool) -> Array:
        """The posterior mean at points whose `factors` are given: (m, 1), or (m, 1 + n) with slopes."""
        n = unit.shape[1]
        plain_count = len(self._plain)
        mean = np.zeros((prediction_width(n, slopes), len(unit)))
        mean[0] = self.centre
        for is_sloped, (less_one, ratios) in factors.items():
            if is_sloped:
                weights = self.weights[plain_count:].reshape(n + 1, -1)
            else:
                weights = self.weights[None, :plain_count]
            mean += self.kernel.applied(less_one, ratios, slopes, weights)
        return mean.T * self.stretch(unit, slopes)

    def prior_variances(self, point_count: int, slopes: bool) -> Array:
        """The prior variance of each row of the `cross_covariance` of so many points."""
        of_value, of_slope = self.kernel.variances
        by_block = np.full(prediction_width(self.kernel.n, slopes), of_slope)
        by_block[0] = of_value
        return by_block.repeat(point_count)

    def solve_lower(self, right: Array) -> Array:
        """L^-1 times `right`, for the Cholesky factor L of the training covariance."""
        return solve_triangular(self._root, right, lower=True, check_finite=False)

    def solve_upper(self, right: Array) -> Array:
        """L^-T times `right`. After `solve_lower`, this completes a solve with the covariance L L^T."""
        return solve_triangular(self._root, right, lower=True, trans="T", check_finite=False)

    def _observed_rows(self, output: Output) -> tuple[Array, Array]:
        """The observed number in each row of the training covariance, and its error bound.

        The values are warped and centred. The slopes are those of the warped values along z.
        """
        values = self._warp(output.value) - self.centre
        value_errors = self._warp.errors(output.value, output.value_error)
        warp_rates = self._warp.slope(output.value)[:, None]
        slope_factors = warp_rates * self._lengths / self._input_warp.slope(output.unit)

        def in_row_order(of_values: Array, of_slopes: Array) -> Array:
            along_z = (of_slopes * slope_factors)[self._sloped]
            return np.r_[of_values[self._plain], of_values[self._sloped], along_z.T.ravel()]

        return in_row_order(values, output.slope), in_row_order(value_errors, output.slope_error)

    def _factorise(self, output: Output, fit: Fit, separated: Array) -> None:
        """Factorise the training covariance, and estimate the `variance` and the `roughness`.

        Those come from a factor with the fitted nuggets, which are the same at all points. If errors
        are declared, the final factor has each row's own error and the roughness as its noise.
        """
        covariance = self._training_covariance()
        covariance *= fit.fidelity_factors(output.fidelity, output.fidelity)
        is_slope = np.arange(len(self.row_points)) >= len(output)
        of_value, of_slope = self.kernel.variances
        prior_variances = np.where(is_slope, of_slope, of_value)
        value_nugget, slope_nugget = fit.nuggets
        nuggets = np.where(is_slope, slope_nugget, value_nugget)
        self._root = cholesky(covariance, prior_variances * (nuggets + const.JITTER))

        # An innovation is what a row adds to those before it. Its expected square is the variance.
        blurred_y, _ = self._observed_rows(output.blurred())
        squared_innovations = self.solve_lower(blurred_y) ** 2
        self.variance = max(squared_innovations[separated[self.row_points]].mean(), LEAST_VARIANCE)

        fitted_noise = prior_variances * (nuggets + ROUGH_JITTER) * self.variance
        self.roughness = Roughness(
            of_values=_undeclared_noise(fitted_noise[~is_slope], self.errors[~is_slope]),
            of_slopes=_undeclared_noise(fitted_noise[is_slope], self.errors[is_slope]),
        )
        if self.errors.any():
            roughness = np.where(is_slope, self.roughness.of_slopes, self.roughness.of_values)
            noise = (roughness**2 + self.errors**2) / self.variance
            self._root = cholesky(covariance, np.maximum(prior_variances * const.JITTER, noise))

    def _training_covariance(self) -> Array:
        """The kernel's matrix between all training rows, built in parts to limit the memory."""
        factor_count = len(self._plain) * len(self.row_points) * self.kernel.n
        parts = np.array_split(self._z_plain, factor_count // (10 * BLOCK) + 1)
        plain_rows = [self.cross_covariance(z, slopes=False) for z in parts]
        return np.vstack([*plain_rows, self.cross_covariance(self._z_sloped, slopes=True)])


def cholesky(matrix: Array, noise: Array) -> Array:
    """The lower Cholesky factor of the matrix with the `noise` on its diagonal.

    The noise is raised tenfold, again and again, if rounding makes the factorisation fail.
    """
    while np.isfinite(noise).all():
        root, failed = lapack.dpotrf(matrix + np.diag(noise), lower=True)
        if not failed:
            return root
        noise = 10 * noise
    raise FloatingPointError("The covariance of the evaluations is not finite.")


def _points_whose_slopes_count(output: Output, separated: Array, most: int) -> Array:
    """The sorted indices of at `most` so many points with slopes.

    The `separated` points are preferred to crowded ones, and then later points to earlier ones.
    """
    preferred_last = np.argsort(separated, kind="stable")
    with_slopes = preferred_last[output.has_slope[preferred_last]]
    return np.sort(with_slopes[-most:])


def _undeclared_noise(fitted_variances: Array, declared_errors: Array) -> float:
    """The standard deviation of the fitted noise that the declared errors do not account for."""
    if not len(fitted_variances):
        return 0.0
    # The fit saw those errors and as much noise again, and may overestimate their sum twofold.
    accounted_for = 4 * (declared_errors**2).mean()
    return float(np.sqrt(max(fitted_variances.mean() - accounted_for, 0)))
