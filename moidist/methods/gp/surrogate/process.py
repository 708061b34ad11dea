"""One output as a Gaussian process: its value and slopes anywhere, each with a bound.

The posterior mean is w(x)' y, so a bound is the sum of three parts:

- statistical: a multiple of the standard deviation, which grows where nearby observations were
  predicted badly when left out;
- declared: sum |w_i(x)| e_i for the error bounds e of the observations. That holds for any errors
  within them, a smooth bias too, which would not average out like noise;
- rough: what the fit could explain only as noise, beyond the declared errors, and the jumps and
  kinks that the mean may have smoothed over.
"""

from collections.abc import Iterable
from typing import Self

import numpy as np
from scipy.spatial import KDTree

from moidist.methods.gp import constants as const
from moidist.space.columns import Array
from moidist.space.domain import spacing

from .forecast import Caution, Forecast
from .hyperparameters import Fit
from .kernel import prediction_width
from .output import Output
from .posterior import Posterior


class Process:
    """Predicts one output and its slopes, with bounds, at points of the unit cube.

    Attributes:
        warp: maps the output's own units to the scale of all predictions.
        is_rough: whether the output behaves as if it had a kink, a jump or undeclared noise.
        takes_slopes: whether the slopes at a new point would add to what is learnt from.
        conditioned: the posterior, without bounds.
        tree: finds the nearest training points, in coordinates that keep labels of a choice apart.
        rough_length: the distance over which the roughness is taken to rise by its height.
    """

    def __init__(self, output: Output, fit: Fit, widening: float) -> None:
        """Learn from all of `output`, which must be `Fit.usable`.

        `widening` multiplies the number of standard deviations that make a bound.
        """
        m, n = output.unit.shape
        separated = output.separated
        most_sloped = min(const.MOST_SLOPED, const.MOST_SLOPES // n)
        self._fit = fit
        self._fidelity = output.fidelity  # with coarse values there are no slopes, so of each row
        self._spacing = spacing(fit.unordered)
        self.warp = fit.output_warp
        self.conditioned = Posterior(output, fit, separated, most_sloped)
        self.tree = KDTree(output.unit * self._spacing)
        self.rough_length = const.ROUGH_LENGTH * m ** (-1 / n)
        is_noisy = max(self.conditioned.roughness) > const.NEGLIGIBLE_SLOPE
        self.is_rough = fit.profile == "matern32" or is_noisy
        # A new point's slopes displace only those of a crowded one.
        self.takes_slopes = fit.uses_slopes and (separated & output.has_slope).sum() < most_sloped

        self._residuals = self._leave_one_out_residuals(m)
        parameters_per_row = len(fit.parameters) / len(self.conditioned.row_points)
        self._deviations = least_deviations(parameters_per_row) * widening

        # A factor for the value and each slope, which is 0 for the variables without effect.
        self._effect = np.ones(1 + n)
        mean = self.mean(output.unit, slopes=True)
        self._misfits = self.warp(output.value) - mean[:, 0]
        self._gradients = mean[:, 1:]
        self._usual_curvature = const.UNUSUAL_CURVATURE * self._median_curvature(separated)
        self._effect[1:] = np.where(self._ignored(output.unit), 0.0, 1.0)

    @classmethod
    def of(cls, output: Output, fit: Fit, widening: float = 1.0) -> Self:
        """The process that learns from what the fit can use of these training data."""
        return cls(fit.usable(output), fit, widening)

    def mean(self, unit: Array, slopes: bool = False) -> Array:
        """The predicted warped values at m points as (m, 1), or as (m, 1 + n) with the slopes."""
        means = []
        for chunk in self.conditioned.chunks(unit):
            factors = self.conditioned.factors(self.conditioned.scaled(chunk), slopes)
            mean = self.conditioned.mean_from(chunk, factors, slopes)
            means.append(mean * self._effect[: mean.shape[1]])
        return np.concatenate(means)

    def posterior(
        self, unit: Array, slopes: bool = False, caution: Caution = Caution.FULL
    ) -> Forecast:
        """The `mean` with its bounds."""
        chunks = self.conditioned.chunks(unit)
        return joined_forecast(self._mean_and_bound(chunk, slopes, caution) for chunk in chunks)

    def correlation(self, unit: Array, fidelity: Array) -> Array:
        """The (m, m) posterior correlation between the values at m points, each at its `fidelity`.

        A value at a fidelity that the fit does not use is correlated with no other.
        """
        posterior = self.conditioned
        z = posterior.scaled(unit)
        is_usable = fidelity <= len(self._fit.discrepancies)
        fidelity = np.where(is_usable, fidelity, 0)
        cross = posterior.cross_covariance(z, slopes=False)
        cross = cross * self._fit.fidelity_factors(fidelity, self._fidelity)
        explained = posterior.solve_lower(cross.T)
        covariance = posterior.kernel.between(z, z) * self._fit.fidelity_factors(fidelity, fidelity)
        covariance -= explained.T @ explained
        covariance[~np.outer(is_usable, is_usable)] = 0
        covariance[np.diag_indices(len(z))] = np.maximum(covariance.diagonal(), 0) + const.JITTER
        deviations = np.sqrt(covariance.diagonal())
        return np.clip(covariance / np.outer(deviations, deviations), -1, 1)

    def extent(self, lower: Array, upper: Array) -> Array:
        """The (m, n) sides of the boxes with these corners, measured in length scales."""
        return self.conditioned.scaled(upper) - self.conditioned.scaled(lower)

    def neighbours(self, unit: Array) -> tuple[Array, Array]:
        """The distances and the indices of each point's 2 n + 2 nearest training points, in order.

        Where there are choices, no distance counts as more than 1: the tree puts other labels very
        far off, but only so that they come last.
        """
        count = min(2 * unit.shape[1] + 2, self.tree.n)
        distances, indices = self.tree.query(unit * self._spacing, list(range(1, count + 1)))
        if self._fit.unordered:
            distances = np.minimum(distances, 1)
        return distances, indices

    @property
    def ignores(self) -> Array:
        """A mask of the n variables that are taken to have no effect on the output."""
        return np.asarray(self._effect[1:] == 0)

    @property
    def seeming_noise(self) -> float:
        """The standard deviation of what looks like undeclared noise, in the warped scale; or else 0.

        A kink or a jump is fitted as noise too. But then many points are predicted far better, and
        the mean misses twins alike, while noise makes those differ as much as any two points.
        """
        if self._fit.discrepancies:  # the misfits are mostly the coarse model's error
            return 0.0
        level = self.conditioned.roughness.of_values
        is_everywhere = np.quantile(self._residuals, 0.25) >= const.NOISE_QUARTILE
        twin_differences = self._twin_differences()
        twins_agree = len(twin_differences) and twin_differences.mean() < const.TWINS_AGREE
        if level > const.NOTABLE_NOISE and is_everywhere and not twins_agree:
            return level
        return 0.0

    @property
    def noise(self) -> float:
        """The standard deviation of confirmed undeclared noise, in the output's own units; or else 0.

        The `seeming_noise` is confirmed once it shows between enough twins.
        """
        level = self.seeming_noise
        differences = self._twin_differences()
        if (
            not level
            or len(differences) < 2 * const.TWINS
            or np.mean(differences) < const.NOISE_QUARTILE
        ):
            return 0.0
        typical_value = self.warp.inverse(np.array(self.conditioned.centre))
        return float(level / self.warp.slope(typical_value))

    def _twin_differences(self) -> Array:
        """How the misfits differ between *twins*: training points too close for any slope to matter.

        A misfit is the observed value less the mean. The differences are in units of the standard
        deviation that they would have if the roughness were independent noise. Each pair counts twice.
        """
        level = self.conditioned.roughness.of_values
        gaps, nearest = self.tree.query(self.tree.data, [2])  # the first is the point itself
        twins = np.flatnonzero(gaps[:, 0] < 3 * const.TWIN_GAP * level)
        differences = np.abs(self._misfits[twins] - self._misfits[nearest[twins, 0]])
        return np.asarray(differences / (np.sqrt(2) * level + 1e-300))

    def _leave_one_out_residuals(self, point_count: int) -> Array:
        """For each training point, the worst miss of its value or a slope when that is left out.

        Leaving out row i misses it by weights_i / (K^-1)_ii, with the variance 1 / (K^-1)_ii times
        the amplitude squared. The residuals are in those standard deviations.
        """
        posterior = self.conditioned
        by_row = np.abs(posterior.weights) / np.sqrt(posterior.precision * posterior.variance)
        by_point = np.zeros(point_count)
        np.maximum.at(by_point, posterior.row_points, by_row)
        return by_point

    def _median_curvature(self, separated: Array) -> float:
        """The median of the mean's `_curvature` at the well-spread training points."""
        gaps, nearby = self.tree.query(self.tree.data[separated], [2, 3])  # the first is itself
        nearby = np.minimum(nearby, self.tree.n - 1)  # a missing neighbour is infinitely far off
        return float(np.median(self._curvature(self._gradients[separated], gaps, nearby)))

    def _mean_and_bound(self, unit: Array, slopes: bool, caution: Caution) -> tuple[Array, Array]:
        """The mean at one chunk of points, and the bound on its error. See `posterior`."""
        posterior = self.conditioned
        width = prediction_width(unit.shape[1], slopes)
        # Even a value's full bound needs the mean's gradient, which shows where a jump may hide.
        needs_gradient = slopes or caution is Caution.FULL
        factors = posterior.factors(posterior.scaled(unit), needs_gradient)
        mean = posterior.mean_from(unit, factors, needs_gradient)
        mean *= self._effect[: mean.shape[1]]
        cross = posterior.cross_covariance_from(factors, slopes)
        deviation, declared = self._deviation_and_declared_error(cross, len(unit), slopes)
        stretch = posterior.stretch(unit, slopes)
        bound = (deviation if caution is Caution.TYPICAL else declared) * stretch
        if caution is Caution.FULL:
            bound += self._learnt_bound(unit, mean[:, 1:], deviation, stretch)
        return mean[:, :width], bound * self._effect[:width]

    def _deviation_and_declared_error(
        self, cross: Array, point_count: int, slopes: bool
    ) -> tuple[Array, Array]:
        """The posterior standard deviation, and the most that the declared errors move the mean.

        `cross` is the covariance of m points with the training rows. Both results are (m, 1), or
        (m, 1 + n) with the slopes along z.
        """
        posterior = self.conditioned
        explained = posterior.solve_lower(cross.T)
        prior = posterior.prior_variances(point_count, slopes)
        variance = posterior.variance * (prior - np.einsum("ij,ij->j", explained, explained))
        declared = np.zeros_like(variance)
        if posterior.errors.any():
            # The mean is sum w_i y_i, so the error e_i of a training row moves it by |w_i| e_i.
            effects = np.abs(posterior.solve_upper(explained)) * posterior.errors[:, None]
            declared = effects.sum(axis=0)
            # The variance holds these errors as noise, and they must not count twice.
            variance -= np.einsum("ij,ij->j", effects, effects)
        deviation = np.sqrt(np.maximum(variance, posterior.variance * prior * const.JITTER / 10))
        shape = (prediction_width(posterior.kernel.n, slopes), point_count)
        return deviation.reshape(shape).T, declared.reshape(shape).T

    def _learnt_bound(
        self, unit: Array, gradient: Array, deviation: Array, stretch: Array
    ) -> Array:
        """The part of the bounds that is not declared: statistical error, roughness, jumps and kinks.

        Args:
            gradient: (m, n) of the mean at the points.
            deviation: (m, 1), or (m, 1 + n) with the slopes along z: the standard deviations.
            stretch: the factors that take those to the axes of the unit cube.
        """
        is_slope = np.arange(deviation.shape[1]) > 0
        gaps, nearby = self.neighbours(unit)
        worst_residual = self._residuals[nearby].max(axis=1, keepdims=True)
        multiple = np.maximum(self._deviations, const.RESIDUAL_MARGIN * worst_residual)
        roughness = self.conditioned.roughness
        rough = np.where(is_slope, roughness.of_slopes, 0.0) * stretch
        rough += roughness.of_values / np.where(is_slope, self.rough_length, 1)
        bound = multiple * np.hypot(deviation * stretch, rough)

        hidden = self._hidden_jump_or_kink(gradient, gaps, nearby, is_slope)
        # Where the bound is far less, the output is known to be as curved as the mean.
        return bound + np.minimum(hidden, const.MOST_HIDDEN * bound)

    def _hidden_jump_or_kink(
        self, gradient: Array, gaps: Array, nearby: Array, is_slope: Array
    ) -> Array:
        """How far the mean may be off at m points, if it has smoothed over a jump or a kink there.

        A mean turns a kink into a bend, and a jump into a ramp between two bends, though either may
        lie anywhere between the training points. So its curvature c counts, as far as it is unusual.
        Between two points that are 2 d apart, c changes the slope by 2 c d, all of which may happen
        at once. Over the distance d to the nearer point, that changes the value by 2 c d^2.

        `gradient` is the mean's, and `gaps` and `nearby` are the points' `neighbours`. The result has
        a column for each entry of `is_slope`, which says whether it is for a slope or for the value.
        """
        gap = gaps[:, :1]
        curvature = self._curvature(gradient, gaps[:, :2], nearby[:, :2])
        excess_curvature = np.maximum(curvature - self._usual_curvature, 0)[:, None]
        of_slope = 2 * excess_curvature * gap
        return np.where(is_slope, of_slope, of_slope * gap)

    def _curvature(self, gradient: Array, gaps: Array, nearby: Array) -> Array:
        """For each of m points, the fastest change of the mean's gradient on the way to a neighbour.

        `gradient` is (m, n). `nearby` has the indices of some training points for each point, and
        `gaps` the distances to them.
        """
        changes = np.linalg.norm(gradient[:, None] - self._gradients[nearby], axis=2)
        return np.asarray((changes / (gaps + 1e-9)).max(axis=1))

    def _ignored(self, unit: Array) -> Array:
        """A mask of the variables whose slope may be zero, and is known to be next to nothing.

        That must hold throughout a sample of the training points `unit`. Taking such slopes as zero
        lets the monotone rule remove the faces that are only weakly optimal.
        """
        forecast = self.posterior(unit[:: len(unit) // const.SLOPE_PROBES + 1], slopes=True)
        may_be_zero = np.abs(forecast.mean) <= forecast.bound
        is_negligible = may_be_zero & (forecast.bound < const.NEGLIGIBLE_SLOPE)
        has_slope = self.conditioned.stretch(unit[:1], slopes=True)[0, 1:] != 0  # is not a choice
        return np.asarray(is_negligible[:, 1:].all(axis=0) & has_slope)


def joined_forecast(chunks: Iterable[tuple[Array, Array]]) -> Forecast:
    """One forecast for all points, from the mean and the bound at each chunk of them."""
    means, bounds = zip(*chunks, strict=True)
    return Forecast.around(np.concatenate(means), np.concatenate(bounds))


def least_deviations(parameters_per_row: float) -> float:
    """How many standard deviations make a bound where no residual nearby is large.

    They are more if the fit has many parameters for each observed number, since it may then explain
    those by luck.
    """
    return const.DEVIATIONS * (
        1 + parameters_per_row + (const.FEW_OBSERVATIONS * parameters_per_row) ** 3
    )
