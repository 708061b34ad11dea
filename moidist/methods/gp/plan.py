"""What `gp` keeps besides the evaluations: the points it chose, and the model behind a cover."""

from dataclasses import asdict, dataclass, field
from typing import Any, Self

import numpy as np

from moidist.formulas.formulas import Formulas
from moidist.methods.known import Known
from moidist.methods.stage import Stage
from moidist.space.columns import Array
from moidist.space.cover import Cover
from moidist.surrogate.hyperparameters import Calibration
from moidist.table.table import point_keys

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
    """All points that `gp` has chosen, numbered through the rounds, and what users did with them."""

    rounds: list[Round] = field(default_factory=list)
    issued: set[int] = field(default_factory=set)  # given to a user to run
    changes: dict[int, list[float] | None] = field(default_factory=dict)  # rounded, or withdrawn

    def __len__(self) -> int:
        return sum(len(round_.x) for round_ in self.rounds)

    def original_points(self, formulas: Formulas) -> Array:
        """The `keyed` points as they were chosen."""
        none = formulas.keyed(np.empty((0, len(formulas.domain.names))))
        return np.concatenate([none, *(round_.x for round_ in self.rounds)])

    def points(self, formulas: Formulas) -> Array:
        """The `keyed` points as they were run, with NaN for those that are withdrawn."""
        x = self.original_points(formulas)
        for number, changed in self.changes.items():
            x[number] = np.nan if changed is None else changed
        return x

    def open_numbers(self, known: Known) -> Array:
        """The numbers of the points that have no outcome, and are not withdrawn."""
        x = self.points(known.formulas)
        is_settled = np.r_[known.table.settled, False][known.find(x)]
        return np.flatnonzero(~is_settled & ~np.isnan(x[:, 0]))

    def pending(self, known: Known) -> Array:
        """The numbers of the open points that a user was given."""
        numbers = self.open_numbers(known)
        return numbers[np.isin(numbers, list(self.issued))]

    def unissued(self, known: Known) -> Array:
        """The numbers of the open points that nobody was given."""
        numbers = self.open_numbers(known)
        return numbers[~np.isin(numbers, list(self.issued))]

    def withdraw_unissued(self, known: Known, but: Array) -> None:
        """Give up the open points that nobody was given, except those among the `keyed` ones."""
        kept = set(point_keys(but))
        keys = point_keys(self.points(known.formulas))
        for number in self.unissued(known).tolist():
            if keys[number] not in kept:
                self.changes[number] = None

    def add_pending(self, x: Array, known: Known) -> None:
        """Take over `keyed` points that a user is running, unless they are settled or withdrawn."""
        numbers = {
            key: number
            for planned in (self.original_points(known.formulas), self.points(known.formulas))
            for number, key in enumerate(point_keys(planned))
        }
        self.issued.update(numbers[key] for key in point_keys(x) if key in numbers)
        is_new = np.array([key not in numbers for key in point_keys(x)], bool)
        is_new &= ~np.r_[known.table.settled, False][known.find(x)]
        if not is_new.any():
            return
        first = len(self)
        # What was unseen stays so, as no round has learnt from it since.
        unseen = self.open_numbers(known).tolist()
        self.rounds.append(Round(x[is_new], sloped=False, unseen=unseen))
        self.issued.update(range(first, len(self)))

    def numbers(self) -> Array:
        """The number of each point's round."""
        return np.repeat(np.arange(len(self.rounds)), [len(round_.x) for round_ in self.rounds])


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
        incomplete = observed.pop("incomplete")  # readers of store format 2 expect no such array
        return {
            "outputs": [asdict(calibration) for calibration in self.calibrations],
            "widths": self.widths,
            "rough": self.rough,
            "left": self.left,
            "rivals": self.rivals,
            "incomplete": np.flatnonzero(incomplete).tolist(),
            **{f"observed_{name}": column for name, column in observed.items()},
            **{f"predicted_{name}": column for name, column in self.front.columns().items()},
        }

    @classmethod
    def from_stage(cls, stage: Stage) -> Self | None:
        """Invert `as_state`; None if the stage offers no predictor. The defaults are for format 1."""
        state = stage.state
        if "observed_unit" not in state:
            return None

        def part(prefix: str) -> dict[str, Array]:
            names = (name for name in state if name.startswith(prefix))
            return {name.removeprefix(prefix): state[name] for name in names}

        observed = Observations.defaults(state["observed_unit"]) | part("observed_")
        observed["incomplete"][state.get("incomplete", [])] = True
        return cls(
            observations=Observations(**observed),
            calibrations=tuple(map(Calibration.from_json, state["outputs"])),
            front=Band(**part("predicted_")),
            widths=tuple(state["widths"]),
            rough=tuple(state["rough"]),
            rivals=state.get("rivals", stage.designs.f[:0]),
            left=state.get("left"),
        )
