"""Evaluations in the form that is learnt from: in the unit cube, with objectives to minimise."""

from dataclasses import dataclass

import numpy as np

from moidist.boxes.domain import Domain
from moidist.boxes.table import Array, Table
from moidist.selection.findings import Samples


@dataclass
class Output(Table):
    """One objective or constraint, where the model answered."""

    unit: Array
    value: Array
    value_error: Array
    slope: Array  # (m, n) NaN where it is unknown
    slope_error: Array

    @property
    def has_slope(self) -> Array:
        return np.asarray(np.isfinite(self.slope).all(axis=1))


@dataclass
class Observations(Table):
    """The K outputs are the k objectives followed by the constraints."""

    unit: Array
    values: Array  # (m, K) NaN where the model failed
    value_errors: Array
    slopes: Array  # (m, K, n) NaN where they are unknown
    slope_errors: Array

    @classmethod
    def of(cls, samples: Samples, domain: Domain, signs: Array) -> "Observations":
        unit, k = np.clip(domain.unit(samples.x), 0, 1), len(signs)
        values = np.c_[samples.f * signs, samples.constraints]
        errors = np.c_[samples.value_error, np.zeros_like(samples.constraints)]
        slopes = np.full((*values.shape, domain.n), np.nan)
        slope_errors = np.zeros_like(slopes)
        if samples.jacobian.shape[2]:
            stretch = domain.stretch(unit)[:, None]
            slopes[:, :k] = samples.jacobian * signs[:, None] * stretch
            slope_errors[:, :k] = samples.gradient_error[..., None] * stretch
        return cls(unit, values, errors, slopes, slope_errors)

    @property
    def failed(self) -> Array:
        return np.isnan(self.values[:, 0])

    def output(self, i: int) -> Output:
        columns = (self.values, self.value_errors, self.slopes, self.slope_errors)
        return Output(self.unit, *(column[:, i] for column in columns))[~self.failed]


@dataclass
class Band(Table):
    """(m, K) predicted values between their bounds, in the outputs' own units."""

    value: Array
    lower: Array
    upper: Array
