"""An array as one Gaussian process for each entry. All share a kernel, and so one factorisation.

The entries differ in their mean and amplitude alone. So their weights are one matrix product, and
each one's standard deviation is that of a lead entry, times the ratio of their amplitudes.
"""

import copy
from typing import Self

import numpy as np

from moidist.methods.gp import constants as const
from moidist.space.columns import Array

from .forecast import Caution, Forecast
from .hyperparameters import Fit
from .kernel import prediction_width
from .output import Output
from .posterior import LEAST_VARIANCE
from .process import Process, joined_forecast, least_deviations

ALIKE = 1e-9  # of one minus the correlation: such entries are one, up to a factor


def unlike_entries(values: Array) -> Array:
    """The indices of a few columns of the (m, entries) values that stand for all of them.

    The first is the column that varies most. Each further one is the least correlated with all that
    were chosen before, until only constant columns and multiples of chosen ones are left.
    """
    centred = values - values.mean(axis=0)
    sizes = np.linalg.norm(centred, axis=0)
    normalised = centred / np.where(sizes > 0, sizes, 1)
    chosen = [int(sizes.argmax())]
    varies = sizes > ALIKE * np.abs(values).max()
    unlikeness = np.where(varies, 1.0, 0.0)
    while len(chosen) < const.FITTED_ENTRIES:
        correlations = normalised[:, chosen[-1]] @ normalised
        unlikeness = np.minimum(unlikeness, 1 - np.abs(correlations))
        if unlikeness.max() <= ALIKE:
            break
        chosen.append(int(unlikeness.argmax()))
    return np.array(chosen)


class Field:
    """Predicts all entries of an array, with the factorisation of the process of its `lead` entry.

    Means and bounds are (m, entries, 1), or (m, entries, 1 + n) with the slopes. An array is learnt
    from its values alone. All else is as for a `Process`.
    """

    def __init__(self, output: Output, fit: Fit, widening: float, lead: int) -> None:
        output = fit.usable(output)
        self._lead = Process(output.entries(lead), fit, widening)
        self.warp = self._lead.warp
        self.is_rough = self._lead.is_rough
        # What has no effect on the lead entry may have one on another.
        self.ignores = np.zeros_like(self._lead.ignores)
        posterior = self._lead.conditioned
        self._roughness_per_amplitude = posterior.roughness.of_values / np.sqrt(posterior.variance)

        # The last axis of each of the following attributes is the entries.
        warped = self.warp(output.value)
        self._centres = warped.mean(axis=0)
        self._errors = np.zeros((0, warped.shape[1]))  # no rows if none are declared
        if output.value_error.any():
            self._errors = self.warp.errors(output.value, output.value_error)
        innovations = posterior.solve_lower(warped - self._centres)
        self._weights = posterior.solve_upper(innovations)
        variances = (innovations[output.separated] ** 2).mean(axis=0)
        self._amplitudes = np.sqrt(np.maximum(variances, LEAST_VARIANCE))
        # By how many standard deviations each value is missed when it is left out.
        self._residuals = (
            np.abs(self._weights) / np.sqrt(posterior.precision)[:, None] / self._amplitudes
        )
        parameters_per_row = len(fit.parameters) / len(output)
        self._deviations = least_deviations(parameters_per_row) * widening

    def only(self, entries: Array) -> Self:
        """The field of these entries alone, which shares this one's factorisation."""
        part = copy.copy(self)
        part._centres = self._centres[..., entries]
        part._errors = self._errors[..., entries]
        part._weights = self._weights[..., entries]
        part._amplitudes = self._amplitudes[..., entries]
        part._residuals = self._residuals[..., entries]
        return part

    def correlation(self, unit: Array, fidelity: Array) -> Array:
        """The (m, m) posterior correlation between the values at m points, which all entries share."""
        return self._lead.correlation(unit, fidelity)

    def extent(self, lower: Array, upper: Array) -> Array:
        """The (m, n) sides of the boxes with these corners, measured in length scales."""
        return self._lead.extent(lower, upper)

    def mean(self, unit: Array, slopes: bool = False) -> Array:
        """The predicted warped entries as (m, entries, 1), or as (m, entries, 1 + n) with the slopes."""
        posterior = self._lead.conditioned
        means = []
        for chunk in posterior.chunks(unit):
            cross = posterior.cross_covariance(posterior.scaled(chunk), slopes)
            means.append(self._mean_from(chunk, cross, slopes))
        return np.concatenate(means)

    def posterior(
        self, unit: Array, slopes: bool = False, caution: Caution = Caution.FULL
    ) -> Forecast:
        """The `mean` with its bounds."""
        chunks = self._lead.conditioned.chunks(unit)
        return joined_forecast(self._mean_and_bound(chunk, slopes, caution) for chunk in chunks)

    def _mean_from(self, unit: Array, cross: Array, slopes: bool) -> Array:
        """The `mean` at points whose covariance with the training points is `cross`."""
        width = prediction_width(unit.shape[1], slopes)
        mean = (cross @ self._weights).reshape(width, len(unit), len(self._centres))
        mean[0] += self._centres
        stretch = self._lead.conditioned.stretch(unit, slopes)
        return mean.transpose(1, 2, 0) * stretch[:, None]

    def _mean_and_bound(self, unit: Array, slopes: bool, caution: Caution) -> tuple[Array, Array]:
        """The mean of each entry at one chunk of points, and the bound on its error.

        The bound is the most that the declared errors move the mean. With full caution, a multiple of
        the standard deviation and the roughness is added, both in proportion to the entry's amplitude.
        """
        posterior = self._lead.conditioned
        cross = posterior.cross_covariance(posterior.scaled(unit), slopes)
        mean = self._mean_from(unit, cross, slopes)
        points, entries, width = mean.shape
        explained = posterior.solve_lower(cross.T)
        stretch = posterior.stretch(unit, slopes)
        prior = posterior.prior_variances(points, slopes)
        variance = prior - np.einsum("ij,ij->j", explained, explained)
        variance = np.maximum(variance, prior * const.JITTER / 10)
        deviation = np.sqrt(variance).reshape(width, points).T * stretch
        if caution is Caution.TYPICAL:
            return mean, self._amplitudes[:, None] * deviation[:, None]

        bound = np.zeros_like(mean)
        if len(self._errors):
            declared = np.abs(posterior.solve_upper(explained)).T @ self._errors
            bound += declared.reshape(width, points, entries).transpose(1, 2, 0) * stretch[:, None]
        if caution is Caution.FULL:
            is_slope = np.arange(width) > 0
            rough = self._roughness_per_amplitude / np.where(is_slope, self._lead.rough_length, 1)
            scales = self._deviations_at(unit) * self._amplitudes
            bound += scales[..., None] * np.hypot(deviation, rough)[:, None]
        return mean, bound

    def _deviations_at(self, unit: Array) -> Array:
        """How many standard deviations make a bound, as (m, entries): more near large residuals."""
        _, nearby = self._lead.neighbours(unit)
        # One neighbour at a time, as all at once would hold the array 2 n + 2 times over.
        worst_residuals = self._residuals[nearby[:, 0]]
        for neighbour in nearby.T[1:]:
            worst_residuals = np.maximum(worst_residuals, self._residuals[neighbour])
        return np.maximum(self._deviations, const.RESIDUAL_MARGIN * worst_residuals)


Surrogate = Process | Field  # what predicts one output of the model, be it a number or an array
