"""What a fit finds out about one output."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from moidist.space.columns import Array

from .kernel import Kernel
from .output import Output
from .warping import OutputWarp, warp


@dataclass(frozen=True)
class Fit:
    """Plain data, which a store keeps."""

    profile: str
    low: float  # the range of the output's warp
    high: float
    # n log lengths, n bends of the variables, then the output's bend, the log coupling, and the
    # log nuggets of values and of slopes
    parameters: tuple[float, ...]
    uses_slopes: bool = True  # where the model gives them
    unordered: tuple[int, ...] = ()  # as a `Domain` has it
    # For each coarse fidelity, the log of its error's share of the variance; none if all are useless.
    discrepancies: tuple[float, ...] = ()
    pieces: tuple["Fit", ...] = ()  # where the output is smooth, between its cliffs and kinks
    seed: tuple[tuple[float, ...], ...] = ()  # of a piece: the points that it grows from

    @classmethod
    def from_json(cls, data: dict[str, Any]) -> Self:
        plain: dict[str, Any] = {k: tuple(v) if isinstance(v, list) else v for k, v in data.items()}
        plain["pieces"] = tuple(map(cls.from_json, plain.get("pieces", ())))
        plain["seed"] = tuple(map(tuple, plain.get("seed", ())))
        return cls(**plain)

    @property
    def kernel(self) -> Kernel:
        lengths = self.axes()[0]
        apart = {j: 1 / lengths[j] for j, count in enumerate(self.unordered) if count}
        return Kernel(self.profile, float(np.exp(self.parameters[-3])), len(lengths), apart)

    def between(self, ours: Array, theirs: Array) -> Array | float:
        """The factors of the kernel between values of these fidelities.

        A coarse value is the true one plus an error, which is a process with the same kernel.
        """
        if not self.discrepancies:
            return 1.0
        shares = np.r_[0, np.exp(self.discrepancies)][ours, None]
        return np.asarray(1 + shares * (ours[:, None] == theirs))

    def usable(self, output: Output) -> Output:
        output = output if self.uses_slopes else output.without_slopes()
        return output[output.fidelity <= len(self.discrepancies)]

    @property
    def output_warp(self) -> OutputWarp:
        return OutputWarp(self.low, self.high, self.parameters[-4])

    @property
    def nuggets(self) -> Array:
        """The share of a value's and of a slope's variance that is not smooth."""
        return np.exp(self.parameters[-2:])

    def axes(self) -> tuple[Array, Array]:
        """Each variable's length scale and bend."""
        log_lengths, bends = np.reshape(self.parameters[:-4], (2, -1))
        return np.exp(log_lengths), bends

    def scaled(self, unit: Array) -> Array:
        """The points in the kernel's coordinates."""
        lengths, bends = self.axes()
        return warp(unit, bends) / lengths


@dataclass(frozen=True)
class Calibration:
    """An output's fit, and how its bounds have fared against the evaluations that came after."""

    fit: Fit
    fitted_to: int  # observations
    widening: float = 1.0
    tested: int = 0
    held: int = 0

    @classmethod
    def from_json(cls, data: dict[str, Any]) -> Self:
        return replace(cls(**data), fit=Fit.from_json(data["fit"]))
