"""What takes the place of a `Process` for an objective or constraint that need not be learnt."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from moidist.formulas.formulas import Formulas
from moidist.methods.gp import constants as const
from moidist.methods.gp.surrogate.field import Surrogate
from moidist.methods.gp.surrogate.forecast import Caution, Forecast
from moidist.methods.gp.surrogate.kernel import prediction_width
from moidist.methods.gp.surrogate.output import Output
from moidist.methods.gp.surrogate.process import Process
from moidist.methods.gp.surrogate.warping import OutputWarp
from moidist.space.columns import Array
from moidist.space.domain import Domain
from moidist.table.table import Key

from .composition import composed_columns


class Unlearnt:
    """A column without a kernel: its errors are uncorrelated, and it has no length scales."""

    is_known: bool  # whether it follows from the variables alone

    def correlation(self, unit: Array, fidelity: Array) -> Array:
        """An (m, m) matrix of zeros, as evaluating one point teaches this column nothing."""
        return np.zeros((len(unit), len(unit)))

    def extent(self, lower: Array, upper: Array) -> Array:
        """Zeros for the boxes' sides in length scales, so that no box is too long to be judged."""
        return np.zeros(lower.shape)


class LinearOutput(Unlearnt):
    """The linear constraint row @ x - limit, divided by its change across the domain."""

    is_rough = False
    is_known = True

    def __init__(self, domain: Domain, row: Array, limit: float) -> None:
        self._domain = replace(domain, allowed=())
        scale = float(np.abs(row) @ np.subtract(domain.high, domain.low)) or 1.0
        self._row = row / scale
        self._limit = limit / scale
        self.ignores = row[domain.free] == 0
        self.warp = OutputWarp(low=0, high=scale, bend=0)

    def mean(self, unit: Array, slopes: bool = False) -> Array:
        """The exact scaled value at m points as (m, 1), or (m, 1 + n) with the unit cube's slopes."""
        value = (self._domain.place(unit) * self._row).sum(axis=1, keepdims=True) - self._limit
        if not slopes:
            return value
        return np.c_[value, self._row[self._domain.free] * self._domain.stretch(unit)]

    def posterior(
        self, unit: Array, slopes: bool = False, caution: Caution = Caution.FULL
    ) -> Forecast:
        """The exact `mean`, with the bound `LEAST_BOUND` on the value and none on the slopes."""
        mean = self.mean(unit, slopes)
        return Forecast.around(mean, _on_value_only(const.LEAST_BOUND, mean.shape[1]))


class Aliasing(NamedTuple):
    """Says that a column is `sign` times the earlier column `source`, plus `shift`."""

    source: int
    sign: int
    shift: float


def aliases_in(formulas: Formulas) -> dict[int, Aliasing]:
    """The constraints that limit the same output as an earlier column, by their own columns.

    An example is a limit on an objective, or the second end of a range. Linear constraints and the
    columns that are computed by formulas are never aliases.
    """
    columns = formulas.columns()
    composed = composed_columns(formulas)
    first_nonlinear = formulas.k + len(formulas.region.limits)
    first_column_of: dict[tuple[Key, int], int] = {}
    aliases = {}
    for j, (key, entry, sign, limit, _) in enumerate(columns):
        source = first_column_of.setdefault((key, entry), j)
        if source != j and j >= first_nonlinear and j not in composed:
            # Each column is its sign times (the output - its limit).
            shift = sign * (columns[source].limit - limit)
            aliases[j] = Aliasing(source, sign * columns[source].sign, shift)
    return aliases


class Alias:
    """The constraint sign * y + shift, for an output y that is learnt anyway.

    It is its own warp, which takes a value of the constraint to the sign times the warped y.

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

    def __call__(self, values: Array) -> Array:
        """Warp values of the constraint: go back to the source's values, warp those, and sign them."""
        return self._sign * self._source.warp(self._sign * (values - self._shift))

    def slope(self, values: Array) -> Array:
        """The derivative of this constraint's warp at its `values`. The two signs cancel."""
        return self._source.warp.slope(self._sign * (values - self._shift))

    def inverse(self, warped: Array) -> Array:
        """The values of the constraint that have these warped values."""
        return self._sign * self._source.warp.inverse(self._sign * warped) + self._shift

    def mean(self, unit: Array, slopes: bool = False) -> Array:
        return self._sign * self._source.mean(unit, slopes)

    def of(self, source: Forecast) -> Forecast:
        """This column's forecast: its source's times the sign, with the values' bounds widened.

        They are widened by the usual declared error, in the warped scale.
        """
        margin = _on_value_only(self._margin, source.mean.shape[1])
        if self._sign > 0:
            return Forecast(source.mean, source.low - margin, source.high + margin)
        return Forecast(-source.mean, -source.high - margin, -source.low + margin)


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

    def __init__(self, observed: Output, learnt: list[Surrogate], direct: Array) -> None:
        """`learnt` predict the formula's inputs. `direct` marks the variables that it names itself."""
        self.warp = _scale_for(observed.value)
        self._learnt = learnt
        self.error = float(np.median(observed.value_error))
        self.is_known = not learnt
        self.is_rough = any(process.is_rough for process in learnt)
        self.ignores = np.all([~direct, *(process.ignores for process in learnt)], axis=0)

    def mean(self, unit: Array, slopes: bool = False) -> Array:
        """Zeros in the shape of a prediction, which hold the place of the formula's values."""
        return np.zeros((len(unit), prediction_width(unit.shape[1], slopes)))

    def posterior(
        self, unit: Array, slopes: bool = False, caution: Caution = Caution.FULL
    ) -> Forecast:
        zeros = self.mean(unit, slopes)
        return Forecast.around(zeros, zeros)

    def correlation(self, unit: Array, fidelity: Array) -> Array:
        """The (m, m) correlation between the errors at m points, averaged over the formula's inputs."""
        average = np.zeros((len(unit), len(unit)))
        for process in self._learnt:
            average += process.correlation(unit, fidelity) / len(self._learnt)
        return average


def _scale_for(values: Array) -> Scale:
    """A scale for a formula's observed values: the least power of 2 that is twice their spread or more.

    The spread is that between the quartiles, as a penalty or a pole can be far larger than all that
    matters. If those tie, it is the whole range, or else 1.
    """
    least, lower_quartile, upper_quartile, greatest = np.quantile(values, [0, 0.25, 0.75, 1])
    whole_range = greatest - least
    spread = upper_quartile - lower_quartile
    if not spread > 1e-9 * whole_range:
        spread = whole_range or 1.0
    return Scale(float(np.exp2(np.ceil(np.log2(spread)) + 1)))


def _on_value_only(amount: float, width: int) -> Array:
    """A (1, width) row for a value and its slopes, with the `amount` for the value and 0 for those."""
    row = np.zeros((1, width))
    row[0, 0] = amount
    return row
