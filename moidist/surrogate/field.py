"""An array as one Gaussian process for each entry. All share a kernel, and so one factorisation.

The entries differ in their mean and amplitude alone. So their weights are one matrix product, and
each one's standard deviation is that of a lead entry, times the ratio of their amplitudes.
"""

import copy
from functools import reduce
from typing import Self

import numpy as np

from moidist.space.columns import Array

from .hyperparameters import Fit
from .kernel import JITTER
from .output import Output
from .process import RESIDUAL_MARGIN, Process, deviations_for

FITTED_ENTRIES = 12  # that the kernel is fitted to; each costs little, but more change little
ALIKE = 1e-9  # of one minus the correlation: such entries are one, up to a factor
# The attributes of a `Field` whose last axis is the entries.
PER_ENTRY = (
    "_centres",
    "_amplitudes",
    "_all_deviations",
    "_all_errors",
    "_all_weights",
    "_all_residuals",
)


def unlike_entries(values: Array) -> Array:
    """Columns that stand for all: first that which varies most, then each the least like those before."""
    centred = values - values.mean(axis=0)
    sizes = np.linalg.norm(centred, axis=0)
    shapes = centred / np.where(sizes > 0, sizes, 1)
    chosen = [int(sizes.argmax())]
    unlikeness = np.where(sizes > ALIKE * np.abs(values).max(), 1.0, 0.0)
    while len(chosen) < FITTED_ENTRIES:
        unlikeness = np.minimum(unlikeness, 1 - np.abs(shapes[:, chosen[-1]] @ shapes))
        if unlikeness.max() <= ALIKE:
            break
        chosen.append(int(unlikeness.argmax()))
    return np.array(chosen)


class Field(Process):
    """The process of the `lead` entry, with weights and an amplitude for every entry.

    Means and bounds are (m, entries, 1), or (m, entries, 1 + n) with the slopes.
    """

    def __init__(self, output: Output, fit: Fit, widening: float, lead: int) -> None:
        output = fit.usable(output)
        # Not by super().__init__, which predicts as it calibrates, and must get the lead alone.
        vars(self).update(vars(Process(output.entries(lead), fit, widening)))
        self._matters = np.ones_like(self._matters)  # what the lead ignores, another entry may not
        self._rough = self._roughness[0] / np.sqrt(self._variance)
        warped = self.warp(output.value)
        self._centres = warped.mean(axis=0)
        self._all_errors = np.zeros((0, warped.shape[1]))
        if output.value_error.any():
            above = self.warp(output.value + output.value_error) - warped
            below = warped - self.warp(output.value - output.value_error)
            self._all_errors = np.maximum(above, below)
        innovations = self._forward(warped - self._centres)
        self._all_weights = self._backward(innovations)
        variances = (innovations[output.separated] ** 2).mean(axis=0)
        self._amplitudes = np.sqrt(np.maximum(variances, 1e-30))
        self._all_residuals = (
            np.abs(self._all_weights) / np.sqrt(self._precision)[:, None] / self._amplitudes
        )
        freedom = len(fit.parameters) / len(output)
        self._all_deviations = deviations_for(self._all_residuals.max(axis=0), freedom) * widening

    def only(self, entries: Array) -> Self:
        """The field of these entries alone."""
        part = copy.copy(self)
        for name in PER_ENTRY:
            setattr(part, name, getattr(self, name)[..., entries])
        return part

    def _mean(self, unit: Array, slopes: bool) -> Array:
        return self._mean_from(unit, self._cross(self._z(unit), slopes), slopes)

    def _mean_from(self, unit: Array, cross: Array, slopes: bool) -> Array:
        columns = 1 + unit.shape[1] if slopes else 1
        mean = (cross @ self._all_weights).reshape(columns, len(unit), len(self._centres))
        mean[0] += self._centres
        return mean.transpose(1, 2, 0) * self._stretch(unit, columns)[:, None]

    def _posterior(self, unit: Array, slopes: bool, trust: bool) -> tuple[Array, Array]:
        cross = self._cross(self._z(unit), slopes)
        mean = self._mean_from(unit, cross, slopes)
        points, entries, columns = mean.shape
        explained = self._forward(cross.T)
        stretch = self._stretch(unit, columns)
        bound = np.zeros_like(mean)
        if len(self._all_errors):
            declared = np.abs(self._backward(explained)).T @ self._all_errors
            bound += (
                declared.reshape(columns, points, entries).transpose(1, 2, 0) * stretch[:, None]
            )
        if not trust:
            is_slope = np.arange(columns) > 0
            prior = self._kernel.variances[is_slope.astype(int)].repeat(points)
            variance = prior - np.einsum("ij,ij->j", explained, explained)
            variance = np.maximum(variance, prior * JITTER / 10)
            deviation = np.sqrt(variance).reshape(columns, points).T * stretch
            spread = np.hypot(deviation, self._rough / np.where(is_slope, self._rough_length, 1))
            bound += (self._multiples(unit) * self._amplitudes)[..., None] * spread[:, None]
        return mean, bound

    def _multiples(self, unit: Array) -> Array:
        """How many standard deviations make a bound, as (m, entries): more near large residuals."""
        # One neighbour at a time, as all at once would hold the array 2 n + 2 times over.
        residuals = (self._all_residuals[rows] for rows in self._neighbours(unit)[1].T)
        return np.maximum(self._all_deviations, RESIDUAL_MARGIN * reduce(np.maximum, residuals))
