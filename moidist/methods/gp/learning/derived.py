"""What takes the place of a `Process` for an objective or constraint that need not be learnt."""

from dataclasses import dataclass, replace

import numpy as np

from moidist.formulas.formulas import Formulas
from moidist.space.columns import Array
from moidist.space.domain import Domain
from moidist.surrogate.forecast import Forecast
from moidist.surrogate.output import Output
from moidist.surrogate.process import Process
from moidist.surrogate.warping import OutputWarp
from moidist.table.table import Key

from .composition import composed_columns

# Of its range, as its bound. Points are aimed a part of that inside, which SLSQP's tolerance needs.
LEAST_BOUND = 1e-5


class Unlearnt:
    """A column without a kernel: its errors are uncorrelated, and it has no length scales."""

    is_known: bool  # from the variables alone

    def correlation(self, unit: Array, fidelity: Array) -> Array:
        return np.zeros((len(unit), len(unit)))

    def extent(self, lower: Array, upper: Array) -> Array:
        return np.zeros(lower.shape)

    def may_jump(self, centre: Array, radius: Array) -> Array:
        return np.zeros(len(centre), bool)


class LinearOutput(Unlearnt):
    """row @ x - limit, scaled by its change across the domain."""

    is_rough = False
    is_known = True

    def __init__(self, domain: Domain, row: Array, limit: float) -> None:
        self._domain = replace(domain, allowed=())
        scale = float(np.abs(row) @ np.subtract(domain.high, domain.low)) or 1.0
        self._row = row / scale
        self._limit = limit / scale
        self.ignores = row[domain.free] == 0
        self.warp = OutputWarp(0, scale, 0)

    def mean(self, unit: Array, slopes: bool = False) -> Array:
        value = (self._domain.place(unit) * self._row).sum(axis=1, keepdims=True) - self._limit
        if not slopes:
            return value
        return np.c_[value, self._row[self._domain.free] * self._domain.stretch(unit)]

    def posterior(self, unit: Array, slopes: bool = False, trust: bool = False) -> Forecast:
        mean = self.mean(unit, slopes)
        return Forecast.around(mean, LEAST_BOUND * np.eye(1, mean.shape[1]))


def aliases_in(formulas: Formulas) -> dict[int, tuple[int, int, float]]:
    """The constraints that are an earlier column times a sign, plus a shift; formulas aside.

    Returns:
        By column: the earlier one, the sign and the shift.
    """
    columns = formulas.columns()
    composed = composed_columns(formulas)
    first_nonlinear = formulas.k + len(formulas.region.limits)
    sources: dict[tuple[Key, int], int] = {}
    found = {}
    for j, (key, entry, sign, limit, _) in enumerate(columns):
        i = sources.setdefault((key, entry), j)
        if i != j and j >= first_nonlinear and j not in composed:
            found[j] = (i, sign * columns[i].sign, sign * (columns[i].limit - limit))
    return found


class Alias:
    """sign * y + shift, for an output y that is learnt anyway. It is its own warp.

    Evaluations meet a limit only with their `error` to spare, so the mean is moved by that, and the
    bound reaches back to where the true value meets it.
    """

    def __init__(self, source: Process, sign: int, shift: float, error: float) -> None:
        self._source = source
        self._sign = sign
        self._shift = shift + error
        self.warp = self
        self._margin = float(np.ptp(self(np.array([0.0, error]))))
        self.is_rough = source.is_rough
        self.ignores = source.ignores
        self.correlation = source.correlation
        self.extent = source.extent
        self.may_jump = source.may_jump

    def __call__(self, values: Array) -> Array:
        return self._sign * self._source.warp(self._sign * (values - self._shift))

    def slope(self, values: Array) -> Array:
        return self._source.warp.slope(self._sign * (values - self._shift))

    def inverse(self, warped: Array) -> Array:
        return self._sign * self._source.warp.inverse(self._sign * warped) + self._shift

    def mean(self, unit: Array, slopes: bool = False) -> Array:
        return self._sign * self._source.mean(unit, slopes)

    def of(self, source: Forecast) -> Forecast:
        """This column's forecast, from that of its source."""
        margin = self._margin * np.eye(1, source.mean.shape[1])
        low, high = (source.low, source.high) if self._sign > 0 else (-source.high, -source.low)
        return Forecast(self._sign * source.mean, low - margin, high + margin)


@dataclass(frozen=True)
class Scale:
    """A division that takes the place of a warp. By a power of 2, so values that tie still do."""

    size: float

    def __call__(self, values: Array) -> Array:
        return values / self.size

    def slope(self, values: Array) -> Array:
        return np.full(np.shape(values), 1 / self.size)

    def inverse(self, scaled: Array) -> Array:
        return scaled * self.size


class FormulaOutput(Unlearnt):
    """Stands for a formula's column, whose values only the `Composite` knows. Its own are zero."""

    noise = 0.0
    seeming_noise = 0.0
    takes_slopes = False

    def __init__(self, seen: Output, learnt: list[Process], direct: Array) -> None:
        """`learnt` predict the formula's inputs. `direct` marks the axes that it names itself."""
        # By the quartiles, as a penalty or a pole can be far larger than all that matters.
        inner, whole = np.ptp(np.quantile(seen.value, [[0.25, 0.75], [0, 1]]), axis=1)
        size = inner if inner > 1e-9 * whole else whole or 1.0
        self.warp = Scale(float(np.exp2(np.ceil(np.log2(size)) + 1)))
        self._learnt = learnt
        self.error = float(np.median(seen.value_error))
        self.is_known = not learnt
        self.is_rough = any(process.is_rough for process in learnt)
        self.ignores = np.all([~direct, *(process.ignores for process in learnt)], axis=0)

    def mean(self, unit: Array, slopes: bool = False) -> Array:
        return np.zeros((len(unit), 1 + unit.shape[1] if slopes else 1))

    def posterior(self, unit: Array, slopes: bool = False, trust: bool = False) -> Forecast:
        zeros = self.mean(unit, slopes)
        return Forecast.around(zeros, zeros)

    def correlation(self, unit: Array, fidelity: Array) -> Array:
        each = (process.correlation(unit, fidelity) / len(self._learnt) for process in self._learnt)
        return sum(each, super().correlation(unit, fidelity))
