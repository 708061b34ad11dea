"""The seam between a method and the rest of moidist.

A method is a subclass of `Method` with one line in `registry.py`. It evaluates points through a
`Workbench`, and yields a `Stage` whenever it has something worth keeping. The runner commits each
stage, and hands the last one back when the study is resumed. Budgets, clusters, retries and the
store are the runner's business, and a point that is known costs nothing to ask for again.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar, Protocol, Self

import numpy as np

from moidist.formulas.formulas import Formulas
from moidist.space.columns import Array
from moidist.support.status import Status
from moidist.table.queries import Queries
from moidist.table.table import Table

from .known import Known
from .stage import Stage

if TYPE_CHECKING:
    from .gp.boxes.covering import Select
    from .gp.learnt import Learnt
    from .levels import Levels
    from .plan import Plan
    from .subdivision import Refining, Selecting

BOX_NUMBERS = 10_000_000  # over the variables squared, as many boxes as a few gigabytes hold
Conclusion = tuple[Status, str]  # how a run ended, and a message for the user


@dataclass(frozen=True)
class Settings:
    """The arguments of `solve` that a method reads, with their defaults worked out."""

    method: str
    recover: bool
    adaptive: bool
    seed: int
    last_level: int
    most_boxes: int
    batch_size: int
    lag: int


@dataclass
class Wanted:
    """Queries to evaluate. Those that are known cost nothing."""

    queries: Queries
    jacobian: Array  # for each query, whether its Jacobian is worth paying for
    awaited: Array  # for each query; the others may still be running when the method goes on

    @classmethod
    def values(cls, x: Array) -> Self:
        """Ask for the values at the (m, n) points x, and wait for them."""
        return cls(Queries.at(x), jacobian=np.zeros(len(x), bool), awaited=np.ones(len(x), bool))

    @classmethod
    def gradients(cls, x: Array) -> Self:
        """Ask for the values at x, with the gradients if the model has any, and wait for them."""
        return cls(Queries.at(x), jacobian=np.ones(len(x), bool), awaited=np.ones(len(x), bool))


class Workbench(Protocol):
    """What a run offers its method."""

    lipschitz: Array | None
    plan: "Plan"  # for a method that writes its points down before they are evaluated

    @property
    def settings(self) -> Settings:
        """The run's options."""

    @property
    def known(self) -> Known:
        """The study's evaluations so far."""

    @property
    def room(self) -> float:
        """The number of evaluations that the budget leaves."""

    def evaluate(self, wanted: Wanted) -> None:
        """Add points to `known`. Raises `Stopped` when the budget or the time is used up."""

    def latest(self) -> Stage:
        """Return the study's last intact stage, or else the whole domain."""

    def computing(self) -> AbstractContextManager[object]:
        """Enter this for long work, which a stop may then break off while evaluations go on."""

    def select_on_model(self) -> "Selecting":
        """Return what runs a level's Dask graph, with the model answering its questions."""

    def select_on_predictor(self) -> "Select":
        """Return what runs a level's Dask graph that never asks the model."""

    def take_up(self, levels: "Levels") -> bool:
        """Put a subdivision at the level where the study stands. False if nothing is feasible."""

    def refiner(self, stage: Stage) -> "Refining | None":
        """Return what refines a reduced model from where it was at this stage; None for other models."""


@dataclass
class Desk:
    """What ask and tell offer a method. Nothing is evaluated here: the user does that."""

    known: Known
    settings: Settings
    plan: "Plan"
    select_on_predictor: "Select"
    latest: Callable[[], Stage]
    commit: Callable[[Stage, Callable[[int], bool]], Stage]  # given which other steps to keep


class Adviser(Protocol):
    """A method as ask and tell use it. `keeps` and `conclusion` are as for a `Method`."""

    def hold(self, fixed: dict[int, float]) -> None:
        """Give all further points these values of the variables with these numbers, or refuse to."""

    def propose(self, count: int) -> int:
        """Add up to `count` new points to the plan, and return how many."""

    def shortage(self, count: int) -> str:
        """Say why there are only `count` points, or nothing if that is as it should be."""

    def last_cover(self, last: Stage) -> Stage | None:
        """Return a stage with all that the evaluations so far say, if they say anything."""

    def is_done(self) -> bool:
        """Return whether more evaluations would be of no use."""

    def keeps(self, step: int) -> bool: ...

    def conclusion(self, stage: Stage, stop: Conclusion | None) -> Conclusion: ...


class Method(ABC):
    """A way to choose points and to cover the Pareto set.

    The class attributes say what it can do. The store and the views ask those, never for a name.
    """

    keeps_levels: ClassVar[bool] = False  # its stages are levels, which can be loaded and branched
    predicts: ClassVar[bool] = False  # it learns the model, and its cover is statistical
    can_pause: ClassVar[bool] = False  # a user may run its points, through ask and tell
    needs_jacobian: ClassVar[bool] = False
    # With each Jacobian it also gets those of the constraint functions: from their `jac`, if they
    # have one, and else by finite differences if it `differences_constraints`.
    uses_constraint_gradients: ClassVar[bool] = False
    differences_constraints: ClassVar[bool] = False
    takes_array_equalities: ClassVar[bool] = False  # `Samples` has only an array's worst entry
    most_variables: ClassVar[int] = 100  # free ones; boxes in more say nothing
    takes_discrete: ClassVar[bool] = True
    takes_surrogate: ClassVar[bool] = False
    uses_fidelities: ClassVar[bool] = False
    takes_tolerances: ClassVar[bool] = False  # it may see other values at a point that it has seen

    def __init__(self, bench: Workbench) -> None:
        self.bench = bench
        self.stage = self._first_stage()  # the runner keeps it at the last one that was committed

    def _first_stage(self) -> Stage:
        return self.bench.latest()

    @staticmethod
    def default_max_boxes(ordered_variables: int) -> int:
        return BOX_NUMBERS // max(ordered_variables, 2) ** 2

    @staticmethod
    def with_late_designs(stage: Stage, formulas: Formulas, table: Table) -> Stage:
        """Add to a stage the designs among evaluations that may have come after it."""
        return stage.with_best_of(formulas, table)

    @staticmethod
    def adviser(desk: Desk) -> Adviser:
        """Return what chooses the points for ask and tell. Only a method that `can_pause` has one."""
        raise NotImplementedError

    def prepare(self) -> bool:
        """Get ready, once reused evaluations are known. Returns False if there is nothing to do."""
        return True

    @abstractmethod
    def stages(self) -> Iterator[Stage]:
        """Work on from `self.stage`, and yield each new stage. The runner adds its line of history."""

    def last_stage(self) -> Stage | None:
        """Return one more stage when the run ends, if the method has been putting that off."""
        return None

    def keeps(self, step: int) -> bool:
        """Whether the stored stage of an earlier step is still of use beside the newest."""
        return False

    def conclusion(self, stop: Conclusion | None) -> Conclusion:
        """Say how the run ended. `stop` is None if `stages` came to its end."""
        return stop or (Status.FINISHED, "The method is done.")

    @property
    def is_resumed(self) -> bool:
        return self.stage.step > 0

    @property
    def learnt(self) -> "Learnt | None":
        """What the last stage's predictor says about noise and idle variables, if there is one."""
        return None

    def has_seen_enough(self, is_last: bool) -> bool:
        """Whether the evaluations so far can support remarks on the problem."""
        return is_last


def default_level(n: int) -> int:
    """Return the level that cuts each of n ranges into 64 cells, or into 16 beyond three variables."""
    bisections_each = 6 if n <= 3 else 4
    return n * bisections_each
