"""An array as one Gaussian process for each entry. All share a kernel, and so one factorisation.

The entries differ in their mean and amplitude alone. So their weights are one matrix product, and
each one's standard deviation is that of a lead entry, times the ratio of their amplitudes.
"""

import copy
from typing import Self

import numpy as np

from moidist.space.columns import Array

from .hyperparameters import Fit
from .kernel import JITTER
from .output import Output
from .process import RESIDUAL_MARGIN, Process, deviations_for

FITTED_ENTRIES = 12  # that the kernel is fitted to; each costs little, but more change little
ALIKE = 1e-9  # of one minus the correlation: such entries are one, up to a factor


def unlike_entries(values: Array) -> Array:
    """Columns that stand for all: first that which varies most, then each the least like those before."""
    centred = values - values.mean(axis=0)
    sizes = np.linalg.norm(centred, axis=0)
    shapes, chosen = centred / np.where(sizes > 0, sizes, 1), [int(sizes.argmax())]
    unlike = 1.0 * (sizes > ALIKE * np.abs(values).max())
    while len(chosen) < FITTED_ENTRIES:
        unlike = np.minimum(unlike, 1 - np.abs(shapes[:, chosen[-1]] @ shapes))
        if unlike.max() <= ALIKE:
            break
        chosen.append(int(unlike.argmax()))
    return np.array(chosen)


class Field(Process):
    """Means and bounds are (m, entries, 1), or (m, entries, 1 + n) with the slopes."""

    def __init__(self, output: Output, fit: Fit, widening: float, lead: int) -> None:
        output = fit.usable(output)
        process = Process(output.entries(lead), fit, widening)
        vars(self).update(vars(process))
        self._rough = self._roughness[0] / np.sqrt(self._variance)
        warped, error = self.warp(output.value), output.value_error
        self._centres = warped.mean(axis=0)
        self._all_errors = np.zeros((0, warped.shape[1]))
        if error.any():
            ends = (
                self.warp(output.value + error) - warped,
                warped - self.warp(output.value - error),
            )
            self._all_errors = np.maximum(*ends)
        innovations = self._forward(warped - self._centres)
        self._all_weights = self._backward(innovations)
        self._amplitudes = np.sqrt(
            np.maximum((innovations[output.separated] ** 2).mean(axis=0), 1e-30)
        )
        self._all_residuals = (
            np.abs(self._all_weights) / np.sqrt(self._precision)[:, None] / self._amplitudes
        )
        self._freedom, self._matters = len(fit.parameters) / len(output), self._matters | True

    def only(self, entries: Array) -> Self:
        part = copy.copy(self)
        for name in ("_centres", "_amplitudes", "_all_errors", "_all_weights", "_all_residuals"):
            setattr(part, name, getattr(self, name)[..., entries])
        return part

    def _mean(self, unit: Array, slopes: bool) -> Array:
        return self._mean_from(unit, self._cross(self._z(unit), slopes), slopes)

    def _mean_from(self, unit: Array, cross: Array, slopes: bool) -> Array:
        columns = 1 + slopes * unit.shape[1]
        mean = (cross @ self._all_weights).reshape(columns, len(unit), len(self._centres))
        mean[0] += self._centres
        return mean.transpose(1, 2, 0) * self._stretch(unit, columns)[:, None]

    def _posterior(self, unit: Array, slopes: bool, trust: bool) -> tuple[Array, Array]:
        cross, m = self._cross(self._z(unit), slopes), len(unit)
        mean, explained = self._mean_from(unit, cross, slopes), self._forward(cross.T)
        is_slope, stretch = np.arange(mean.shape[2]) > 0, self._stretch(unit, mean.shape[2])
        bound = np.zeros_like(mean)
        if len(self._all_errors):
            declared = np.abs(self._backward(explained)).T @ self._all_errors
            bound += (
                declared.reshape(len(is_slope), m, mean.shape[1]).transpose(1, 2, 0)
                * stretch[:, None]
            )
        if not trust:
            prior = self._kernel.variances[1 * is_slope].repeat(m)
            variance = np.maximum(
                prior - np.einsum("ij,ij->j", explained, explained), prior * JITTER / 10
            )
            deviation = np.sqrt(variance).reshape(len(is_slope), m).T * stretch
            spread = np.hypot(deviation, self._rough / np.where(is_slope, self._rough_length, 1))
            nearby = self._neighbours(unit)[1]
            usual = deviations_for(self._all_residuals.max(axis=0), self._freedom) * self._widening
            multiple = np.maximum(usual, RESIDUAL_MARGIN * self._all_residuals[nearby].max(axis=1))
            bound += (multiple * self._amplitudes)[..., None] * spread[:, None]
        return mean, bound
