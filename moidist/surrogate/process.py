"""One output as a Gaussian process: its value and slopes anywhere, each with a bound.

The posterior mean is w(x)' y, so a bound is the sum of three parts:

- statistical: a multiple of the standard deviation, which grows where nearby observations were
  predicted badly when left out;
- declared: sum |w_i(x)| e_i for the error bounds e of the observations. That holds for any errors
  within them, a smooth bias too, which would not average out like noise;
- rough: what the fit could explain only as noise, beyond the declared errors.
"""

from functools import partial

import numpy as np
from scipy.linalg import lapack, solve_triangular
from scipy.spatial import KDTree

from moidist.space.columns import Array
from moidist.space.domain import spacing

from .forecast import Forecast
from .hyperparameters import Fit
from .kernel import JITTER
from .output import Output
from .warping import warp, warp_slope

DEVIATIONS = 4.0  # of a normal error, 6 in 100,000 are larger
TAIL_MARGIN, MOST_DEVIATIONS = 1.3, 7.0  # times the largest residual anywhere, up to this
FEW_OBSERVATIONS = 3.5  # per parameter; with fewer, a fit can explain them by luck
RESIDUAL_MARGIN = 2.0  # a bound is at least this multiple of the residuals nearby
ROUGH_LENGTH = 0.25  # of the points' spacing: roughness is taken to rise by its height over this
ROUGH_JITTER = JITTER / 10  # what the jitter hides is mostly smooth, but not at a flat optimum
STEEP = 2.5  # times the median slope; a mean that is steeper may stand for a jump
KNOWN_RAMP = 0.05  # of a ramp; where the bound is less, the model is steep and no more
MOST_SLOPED, MOST_SLOPES = 100, 800  # points whose slopes count, and slopes; more cost too much
NEGLIGIBLE_SLOPE = 1e-3  # of an output's range, across a variable's
# In standard deviations; a normal error's lower quartile and median are 0.32 and 0.67.
EVEN_NOISE = 0.15, 0.4
CLOSE_POINTS = 16  # at least, that tell noise from a kink
NOTABLE_NOISE = 1e-5  # of the range; a fit may take less for noise that is none
TWINS, TWIN_GAP = 3, 0.02  # pairs that confirm noise; their distance, as a share of its level
TWINS_AGREE = 0.05  # standard deviations; noise leaves one pair in 25 so close
BLOCK = 400_000  # numbers in one covariance block, to stay within the processor's cache
# The kernel's factors with the observations that have no slopes, and with those that have.
Factors = dict[bool, tuple[Array, list[Array]]]


class Process:
    """Values are in the scale of `warp`."""

    def __init__(self, output: Output, fit: Fit, widening: float) -> None:
        output, self._fit, self._spacing = fit.usable(output), fit, spacing(fit.unordered)
        self._fidelity = output.fidelity  # a coarse model has no slopes, so these are the rows
        self.warp, self._kernel = fit.output_warp, fit.kernel
        self._lengths, self._bends = fit.axes()
        separated = output.separated
        points = self._condition(output, fit, separated)
        self.is_rough = fit.profile == "matern32" or max(self._roughness) > NEGLIGIBLE_SLOPE
        self._widening, most = widening, min(MOST_SLOPED, MOST_SLOPES // len(self._lengths))
        # A new point's slopes displace only those of a crowded one.
        self.takes_slopes = fit.uses_slopes and (separated & output.has_slope).sum() < most
        self._calibrate(output, fit, separated, points)

    def mean(self, unit: Array, slopes: bool = False) -> Array:
        """(m, 1), or (m, 1 + n) with the slopes."""
        return np.concatenate([self._mean(part, slopes) for part in self._parts(unit)])

    def posterior(self, unit: Array, slopes: bool = False, trust: bool = False) -> Forecast:
        """With `trust` only the declared part of the bounds is left, which no evaluation shrinks."""
        parts = [self._posterior(part, slopes, trust) for part in self._parts(unit)]
        return Forecast.around(*map(np.concatenate, zip(*parts, strict=True)))

    def correlation(self, unit: Array, fidelity: Array) -> Array:
        """(m, m) between the errors at the points, of the values at these fidelities."""
        z, usable = self._z(unit), fidelity <= len(self._fit.discrepancies)
        between = partial(self._fit.between, fidelity * usable)
        explained = self._forward((self._cross(z, False) * between(self._fidelity)).T)
        covariance = (
            self._kernel.between(z, z) * between(fidelity * usable) - explained.T @ explained
        )
        covariance *= np.outer(usable, usable)
        covariance[np.diag_indices(len(z))] = np.maximum(covariance.diagonal(), 0) + JITTER
        deviation = np.sqrt(covariance.diagonal())
        return np.clip(covariance / np.outer(deviation, deviation), -1, 1)

    @property
    def ignores(self) -> Array:
        """(n,) the variables that are taken to have no effect."""
        return ~self._matters[1:]

    @property
    def seeming_noise(self) -> float:
        """What the fit takes for noise beyond the declared errors, in the scale of `warp`.

        A kink or a jump is fitted as noise too. But then many points are predicted far better, and
        the mean misses close ones alike, while noise makes them differ as much as any.
        """
        if self._fit.discrepancies:  # the misfits are mostly the coarse model's error
            return 0.0
        level, (gaps, differences) = self._roughness[0], self._nearest_differences()
        close = differences[gaps.argsort(kind="stable")[: max(len(gaps) // 4, CLOSE_POINTS)]]
        is_even = (np.quantile(self._residuals, [0.25, 0.5]) >= EVEN_NOISE).all()
        if len(self._twins) and self._twins.mean() < TWINS_AGREE:
            return 0.0
        return level * bool(level > NOTABLE_NOISE and is_even and np.median(close) > EVEN_NOISE[0])

    @property
    def noise(self) -> float:
        """That in the output's own units, once it shows between points too close for any slope."""
        level, twins = self.seeming_noise, self._twins
        if not level or len(twins) < 2 * TWINS or np.mean(twins) < EVEN_NOISE[0]:
            return 0.0
        return float(level / self.warp.slope(self.warp.inverse(np.array(self._centre))))

    @property
    def _twins(self) -> Array:
        """The differences at points too close for any slope; each pair counts twice."""
        gaps, differences = self._nearest_differences()
        return differences[gaps < 3 * TWIN_GAP * self._roughness[0]]

    def _nearest_differences(self) -> tuple[Array, Array]:
        """Each point's distance to the next, and how their misfits differ, in standard deviations."""
        gaps, nearest = (part[:, 0] for part in self._tree.query(self._tree.data, [2]))
        differences = np.abs(self._misfit - self._misfit[np.minimum(nearest, len(gaps) - 1)])
        return gaps, differences / (np.sqrt(2) * self._roughness[0] + 1e-300)

    def extent(self, lower: Array, upper: Array) -> Array:
        """(m, n) the boxes' sides, in length scales."""
        return self._z(upper) - self._z(lower)

    def may_jump(self, centre: Array, radius: Array) -> Array:
        """(m,) whether the mean may, within these balls."""
        return np.zeros(len(centre), bool)

    def _condition(self, output: Output, fit: Fit, separated: Array) -> Array:
        """Factorise the covariance, and estimate amplitude and roughness. Returns each row's point."""
        n = len(self._lengths)
        sloped = np.argsort(separated, kind="stable")  # the separated and the latest come last
        sloped = np.sort(sloped[output.has_slope[sloped]][-min(MOST_SLOPED, MOST_SLOPES // n) :])
        plain = np.setdiff1d(np.arange(len(output)), sloped)
        self._z_plain, self._z_sloped = self._z(output.unit[plain]), self._z(output.unit[sloped])
        self._centre = float(self.warp(output.value).mean())
        y, self._errors, points, is_slope = self._observed(output, plain, sloped)

        blocks = np.array_split(self._z_plain, len(plain) * len(y) * n // (10 * BLOCK) + 1)
        matrix = np.vstack(
            [*(self._cross(z, False) for z in blocks), self._cross(self._z_sloped, True)]
        )
        matrix *= fit.between(output.fidelity, output.fidelity)
        priors = self._kernel.variances[is_slope]
        noise = priors * (fit.nuggets[is_slope] + JITTER)
        self._root = cholesky(matrix, noise)
        innovations = self._forward(self._observed(output.blurred(), plain, sloped)[0]) ** 2
        self._variance = max(innovations[separated[points]].mean(), 1e-30)
        unexplained = priors * (fit.nuggets[is_slope] + ROUGH_JITTER) * self._variance
        self._roughness = [_excess(unexplained, self._errors, is_slope == i) for i in (0, 1)]
        if self._errors.any():
            known = np.array(self._roughness)[is_slope] ** 2 + self._errors**2
            self._root = cholesky(matrix, np.maximum(priors * JITTER, known / self._variance))
        self._weights = self._backward(self._forward(y))
        return points

    def _calibrate(self, output: Output, fit: Fit, separated: Array, points: Array) -> None:
        """Find what the bounds need besides the standard deviation."""
        n = len(self._lengths)
        # Leaving out observation i misses it by weights_i / (K^-1)_ii, with variance 1 / (K^-1)_ii.
        self._precision = (lapack.dtrtri(self._root, lower=True)[0] ** 2).sum(axis=0)
        self._residuals = np.zeros(len(output))
        standardised = np.abs(self._weights) / np.sqrt(self._precision * self._variance)
        np.maximum.at(self._residuals, points, standardised)
        self._tree, self._nearest = KDTree(output.unit * self._spacing), min(2 * n + 2, len(output))
        self._deviations = deviations_for(self._residuals.max(), len(fit.parameters) / len(points))
        self._rough_length = ROUGH_LENGTH * len(output) ** (-1 / n)
        self._matters = np.ones(n + 1, bool)
        mean = self.mean(output.unit, slopes=True)
        self._misfit, self._gradients = self.warp(output.value) - mean[:, 0], mean[:, 1:]
        self._steep = STEEP * np.median(np.linalg.norm(self._gradients[separated], axis=1))
        self._bent = np.inf
        if fit.profile != "gaussian" or self.is_rough:
            around = self._tree.query(self._tree.data[separated], [2, 3])
            self._bent = STEEP * np.median(self._curvature(self._gradients[separated], *around))
        self._matters[1:] = ~self._ignored(output.unit)

    def _posterior(self, unit: Array, slopes: bool, trust: bool) -> tuple[Array, Array]:
        factors = self._factors(self._z(unit), slopes=True)
        cross, mean = self._assembled(factors, slopes), self._mean_of(unit, factors, slopes=True)
        m, columns = len(unit), 1 + slopes * unit.shape[1]
        explained = self._forward(cross.T)
        is_slope = np.minimum(np.arange(columns), 1)
        prior = self._kernel.variances[is_slope].repeat(m)
        variance = self._variance * (prior - np.einsum("ij,ij->j", explained, explained))
        declared = np.zeros_like(variance)
        if self._errors.any():
            shares = np.abs(self._backward(explained)) * self._errors[:, None]
            declared = shares.sum(axis=0)
            variance -= np.einsum("ij,ij->j", shares, shares)
        deviation = np.sqrt(np.maximum(variance, self._variance * prior * JITTER / 10))
        stretch = self._stretch(unit, columns)
        bound = declared.reshape(columns, m).T * stretch
        if not trust:
            bound += self._learnt_bound(unit, mean[:, 1:], deviation.reshape(columns, m).T, stretch)
        return mean[:, :columns], bound * self._matters[:columns]

    def _learnt_bound(
        self, unit: Array, gradient: Array, deviation: Array, stretch: Array
    ) -> Array:
        """The statistical and the rough part, from the (m, columns) standard deviations."""
        is_slope = np.arange(deviation.shape[1]) > 0
        gaps, nearby = self._neighbours(unit)
        residual = self._residuals[nearby].max(axis=1, keepdims=True)
        multiple = np.maximum(self._deviations * self._widening, RESIDUAL_MARGIN * residual)
        rough = self._roughness[1] * is_slope * stretch
        rough += self._roughness[0] / np.where(is_slope, self._rough_length, 1)
        bound = multiple * np.hypot(deviation * stretch, rough)
        # A mean turns a jump into a steep ramp, but the jump may lie anywhere along that.
        ramp = 2 * np.maximum(np.linalg.norm(gradient, axis=1, keepdims=True) - self._steep, 0)
        ramp = ramp * np.where(is_slope, 1, gaps[:, :1])
        # Likewise it turns a kink into a bend. Midway between two points a distance 2 d apart, the
        # slope has made half its jump, c d for the curvature c, and the chord is off by c d^2.
        bend = np.maximum(self._curvature(gradient, gaps[:, :2], nearby[:, :2]) - self._bent, 0)[
            :, None
        ]
        ramp = np.maximum(ramp, bend * gaps[:, :1] * np.where(is_slope, 2, gaps[:, :1]))
        return bound + ramp * (bound / np.maximum(bound + 1e-300, KNOWN_RAMP * ramp)) ** 2

    def _neighbours(self, unit: Array) -> tuple[Array, Array]:
        gaps, rows = self._tree.query(unit * self._spacing, [*range(1, self._nearest + 1)])
        return np.minimum(gaps, 1 if self._fit.unordered else np.inf), rows

    def _curvature(self, gradient: Array, gaps: Array, nearby: Array) -> Array:
        """How fast the mean's gradient changes on the way to these observations, at most."""
        changes = np.linalg.norm(gradient[:, None] - self._gradients[nearby], axis=2)
        return np.asarray((changes / (gaps + 1e-9)).max(axis=1))

    def _mean(self, unit: Array, slopes: bool) -> Array:
        return self._mean_of(unit, self._factors(self._z(unit), slopes), slopes)

    def _mean_of(self, unit: Array, factors: Factors, slopes: bool) -> Array:
        plain, n = len(self._z_plain), unit.shape[1]
        mean = np.zeros((1 + n * slopes, len(unit)))
        mean[0] = self._centre
        for sloped, parts in factors.items():
            weights = (
                self._weights[plain:].reshape(n + 1, -1) if sloped else self._weights[None, :plain]
            )
            mean += self._kernel.applied(*parts, slopes, weights)
        return mean.T * self._stretch(unit, len(mean)) * self._matters[: len(mean)]

    def _ignored(self, unit: Array) -> Array:
        """The variables along which every slope is known to be next to nothing, and may be zero.

        Taking them as zero lets the monotone rule remove the faces that are only weakly optimal.
        """
        at = self.posterior(unit[:: len(unit) // 32 + 1], slopes=True)
        nothing = (np.abs(at.mean) <= at.bound) & (at.bound < NEGLIGIBLE_SLOPE)
        return np.asarray(
            nothing[:, 1:].all(axis=0) & self._stretch(unit[:1], len(nothing.T))[0, 1:].astype(bool)
        )

    def _observed(self, output: Output, plain: Array, sloped: Array) -> tuple[Array, ...]:
        """For each row of the covariance: its number, error bound, point, and whether a slope."""
        n, value, error = len(self._lengths), output.value, output.value_error
        warped = self.warp(value)
        errors = np.maximum(self.warp(value + error) - warped, warped - self.warp(value - error))
        stretch = (
            self.warp.slope(value)[:, None] * self._lengths / warp_slope(output.unit, self._bends)
        )
        rows = np.r_[plain, sloped]
        return (
            np.r_[warped[rows] - self._centre, (output.slope * stretch)[sloped].T.ravel()],
            np.r_[errors[rows], (output.slope_error * stretch)[sloped].T.ravel()],
            np.r_[rows, np.tile(sloped, n)],
            np.repeat([0, 1], [len(rows), n * len(sloped)]),
        )

    def _cross(self, z: Array, slopes: bool) -> Array:
        return self._assembled(self._factors(z, slopes), slopes)

    def _factors(self, z: Array, slopes: bool) -> Factors:
        blocks = (False, self._z_plain), (True, self._z_sloped)
        return {
            sloped: self._kernel.factors(z, b, slopes + sloped) for sloped, b in blocks if len(b)
        }

    def _assembled(self, factors: Factors, slopes: bool) -> Array:
        blocks = [
            self._kernel.assembled(*parts, slopes, sloped) for sloped, parts in factors.items()
        ]
        return blocks[0] if len(blocks) == 1 else np.hstack(blocks)

    def _z(self, unit: Array) -> Array:
        return warp(unit, self._bends) / self._lengths

    def _stretch(self, unit: Array, columns: int) -> Array:
        """What turns slopes along z into slopes along the unit cube's axes."""
        stretch = np.ones((len(unit), columns))
        if columns > 1:
            stretch[:, 1:] = warp_slope(unit, self._bends) / self._lengths
            stretch[:, 1:][:, list(self._kernel.apart)] = 0  # a choice has no slope
        return stretch

    def _parts(self, unit: Array) -> list[Array]:
        size = max(BLOCK // (len(self._root) * (unit.shape[1] + 1)), 64)
        return [unit[first : first + size] for first in range(0, max(len(unit), 1), size)]

    def _forward(self, right: Array) -> Array:
        return solve_triangular(self._root, right, lower=True, check_finite=False)

    def _backward(self, right: Array) -> Array:
        return solve_triangular(self._root, right, lower=True, trans="T", check_finite=False)


def deviations_for(residual: Array, freedom: float) -> Array:
    """How many standard deviations make a bound. `freedom` is the parameters per observed number."""
    # Where one residual is far out the errors are not normal, and others may be as far.
    tail = np.clip(TAIL_MARGIN * residual, DEVIATIONS, MOST_DEVIATIONS)
    return np.asarray(tail * (1 + freedom + (FEW_OBSERVATIONS * freedom) ** 3))


def cholesky(matrix: Array, noise: Array) -> Array:
    """More noise is added where rounding needs it."""
    while np.isfinite(noise).all():
        root, failed = lapack.dpotrf(matrix + np.diag(noise), lower=True)
        if not failed:
            return root
        noise = 10 * noise
    raise FloatingPointError("The covariance of the evaluations is not finite.")


def _excess(variances: Array, errors: Array, rows: Array) -> float:
    """The standard deviation of the noise that the declared errors do not account for."""
    if not rows.any():
        return 0.0
    # The fit saw those errors and as much noise again, and may overestimate their sum twofold.
    return float(np.sqrt(max(variances[rows].mean() - 4 * (errors[rows] ** 2).mean(), 0)))
