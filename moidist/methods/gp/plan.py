"""What `gp` keeps besides the evaluations: the points it chose, and the model behind a cover."""

from dataclasses import dataclass, field

import numpy as np

from moidist.formulas.formulas import Formulas
from moidist.space.columns import Array
from moidist.space.cover import Cover
from moidist.surrogate.hyperparameters import Calibration

from .observations import Band, Observations


@dataclass
class Round:
    """A batch, written down before it is evaluated. With the evaluations, it decides the next."""

    x: Array  # `keyed`
    sloped: bool  # Jacobians are worth paying for
    # What was expected at x and why; None for points that only fill the domain.
    expected: Band | None = None
    calibrations: tuple[Calibration, ...] | None = None
    guide: Cover | None = None  # where to look from this round on, if that was renewed
    known: int = 0  # the observations that it was chosen from
    unseen: list[int] = field(default_factory=list)  # earlier points that were not among those


@dataclass
class Plan:
    """Points are numbered through all rounds."""

    rounds: list[Round] = field(default_factory=list)
    issued: set[int] = field(default_factory=set)  # given to a user to run
    changes: dict[int, list[float] | None] = field(default_factory=dict)  # rounded, or withdrawn

    def __len__(self) -> int:
        return sum(len(round_.x) for round_ in self.rounds)

    def points(self, formulas: Formulas) -> Array:
        """`keyed`, with NaN for those that are withdrawn."""
        none = formulas.keyed(np.empty((0, len(formulas.domain.names))))
        x = np.concatenate([none, *(round_.x for round_ in self.rounds)])
        for i, changed in self.changes.items():
            x[i] = np.nan if changed is None else changed
        return x

    def numbers(self) -> Array:
        """Of each point's round."""
        return np.repeat(np.arange(len(self.rounds)), [len(round_.x) for round_ in self.rounds])


@dataclass
class Learnt:
    """Objectives are minimised here, and followed by the constraints."""

    observations: Observations
    calibrations: tuple[Calibration, ...]
    front: Band  # along the predicted Pareto set
    widths: tuple[float, ...]  # each output's usual bound in the cover, as a share of its range
    # Whether it looks kinked, broken or noisier than declared; then likewise the groups.
    rough: tuple[bool, ...]
    rivals: Array  # in the predictor's scale: values that some points are sure to reach
    left: tuple[int, int] | None  # how many points in the cover may be optimal, of how many drawn
    # For remarks during the run; a store does not keep them.
    noise: tuple[float, ...] = ()  # of each objective beyond its declared errors, in its units
    idle: tuple[bool, ...] = ()  # for each variable, whether no output depends on it
