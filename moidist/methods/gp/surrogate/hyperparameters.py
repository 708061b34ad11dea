"""The fitted hyperparameters of one output, and the record of its bounds. A store keeps both."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from moidist.methods.gp import constants as const
from moidist.space.columns import Array

from .kernel import Kernel
from .output import Output
from .warping import OutputWarp, Warp

# A fit's parameters are n log length scales, n bends of the variables, and then these four.
OUTPUT_BEND = -4
LOG_COUPLING = -3
LOG_VALUE_NUGGET = -2
LOG_SLOPE_NUGGET = -1


@dataclass(frozen=True)
class Fit:
    """The kernel and the warps that were chosen for one output, as plain data."""

    profile: str
    low: float  # the range of the output's warp
    high: float
    parameters: tuple[float, ...]  # in the order given above; none if the output is not learnt
    uses_slopes: bool = True  # where the model gives them
    unordered: tuple[int, ...] = ()  # for each variable, its number of labels if it is a choice
    # For each coarse fidelity, the log of its error's share of the variance; none if all are useless.
    discrepancies: tuple[float, ...] = ()

    @classmethod
    def from_json(cls, data: dict[str, Any]) -> Self:
        """The fit that was stored as JSON, which turned its tuples into lists."""
        fields: dict[str, Any] = {
            name: tuple(value) if isinstance(value, list) else value for name, value in data.items()
        }
        return cls(**fields)

    @property
    def kernel(self) -> Kernel:
        """The fitted kernel. Two labels of a choice lie as far apart as the ends of a range."""
        lengths, _ = self.axes()
        apart = {axis: 1 / lengths[axis] for axis, labels in enumerate(self.unordered) if labels}
        coupling = float(np.exp(self.parameters[LOG_COUPLING]))
        return Kernel(self.profile, coupling, len(lengths), apart)

    @property
    def output_warp(self) -> OutputWarp:
        return OutputWarp(self.low, self.high, self.parameters[OUTPUT_BEND])

    @property
    def nuggets(self) -> Array:
        """The variance of the noise on a value and on a slope, as shares of their prior variances."""
        return np.exp(self.parameters[LOG_VALUE_NUGGET:])

    def axes(self) -> tuple[Array, Array]:
        """Each variable's length scale, and each variable's bend."""
        log_lengths, bends = np.array(self.parameters[:OUTPUT_BEND]).reshape(2, -1)
        return np.exp(log_lengths), bends

    def scaled(self, unit: Array) -> Array:
        """The points in the kernel's coordinates: warped, and divided by the length scales."""
        lengths, bends = self.axes()
        return Warp(bends)(unit) / lengths

    def fidelity_factors(self, row_fidelity: Array, column_fidelity: Array) -> Array | float:
        """The matrix by which the kernel is multiplied, entry by entry, for values of these fidelities.

        A coarse value is the true one plus an error, which is an independent process with the same
        kernel. So the factor is 1 plus that error's share of the variance between two values of the
        same coarse fidelity, and otherwise 1.
        """
        if not self.discrepancies:
            return 1.0
        error_shares = np.r_[0, np.exp(self.discrepancies)]
        is_same_fidelity = row_fidelity[:, None] == column_fidelity
        return np.where(is_same_fidelity, 1 + error_shares[row_fidelity, None], 1.0)

    def usable(self, output: Output) -> Output:
        """The training data without the slopes, coarse fidelities and values that this fit cannot use."""
        if not self.uses_slopes:
            output = output.without_slopes()
        has_fidelity = output.fidelity <= len(self.discrepancies)
        return output[has_fidelity & ~self.saturated(output)]

    def saturated(self, output: Output) -> Array:
        """A mask of the values that have levelled off so far that only their rounding is left.

        A warp straightens an output such as 1 - exp(-d^2), which nears its ceiling over many decades.
        But once the distance from the ceiling is lost to rounding, the warped values stop rising.
        Learning that kink would widen the bounds everywhere, so such values are left out. No value
        counts if it is an array's, or if half of all would.
        """
        warp = self.output_warp
        none = np.zeros(len(output), bool)
        if output.value.ndim > 1 or warp.bend > -const.SATURATING_BEND:
            return none
        warped_rounding = np.spacing(np.abs(output.value)) * warp.slope(output.value)
        is_saturated = np.asarray(warped_rounding > const.MOST_WARPED_ROUNDING)
        return is_saturated if 2 * is_saturated.sum() < len(output) else none

    def with_log_value_nugget(self, log_nugget: float) -> Self:
        parameters = list(self.parameters)
        parameters[LOG_VALUE_NUGGET] = log_nugget
        return replace(self, parameters=tuple(parameters))


@dataclass(frozen=True)
class Calibration:
    """An output's fit, and how its bounds have fared against the evaluations that came after."""

    fit: Fit
    fitted_to: int  # how many observations there were at the time of the fit
    widening: float = 1.0  # the factor on the bounds, which grows when they are missed
    tested: int = 0  # how many new evaluations were compared with their predicted bounds
    held: int = 0  # how many of those lay within them

    @classmethod
    def from_json(cls, data: dict[str, Any]) -> Self:
        return replace(cls(**data), fit=Fit.from_json(data["fit"]))
