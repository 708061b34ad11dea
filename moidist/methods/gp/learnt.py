"""What a stage of `gp` keeps of the predictor behind its cover."""

from dataclasses import asdict, dataclass
from typing import Any, Self

from moidist.methods.stage import Stage
from moidist.space.columns import Array

from .observations import Band, Observations
from .surrogate.hyperparameters import Calibration


@dataclass
class Learnt:
    """The predictor behind a cover. Its outputs are the objectives to minimise, then the constraints."""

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

    def as_state(self) -> dict[str, Any]:
        """Flatten this into the arrays and JSON of a stage's state."""
        observed = self.observations.columns()
        return {
            "outputs": [asdict(calibration) for calibration in self.calibrations],
            "widths": self.widths,
            "rough": self.rough,
            "left": self.left,
            "rivals": self.rivals,
            **{f"observed_{name}": column for name, column in observed.items()},
            **{f"predicted_{name}": column for name, column in self.front.columns().items()},
        }

    @classmethod
    def from_stage(cls, stage: Stage) -> Self | None:
        """Invert `as_state`; None if the stage offers no predictor."""
        state = stage.state
        if "observed_unit" not in state:
            return None

        def part(prefix: str) -> dict[str, Array]:
            names = (name for name in state if name.startswith(prefix))
            return {name.removeprefix(prefix): state[name] for name in names}

        return cls(
            observations=Observations(**part("observed_")),
            calibrations=tuple(map(Calibration.from_json, state["outputs"])),
            front=Band(**part("predicted_")),
            widths=tuple(state["widths"]),
            rough=tuple(state["rough"]),
            rivals=state["rivals"],
            left=state["left"],
        )
