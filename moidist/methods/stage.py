"""The state of a study after a level: all that the next level needs, and all that is stored."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from moidist.formulas.formulas import Formulas
from moidist.space.columns import Array
from moidist.space.cover import Cover, State
from moidist.space.domain import Domain
from moidist.space.points import digest
from moidist.space.uneven import UnevenCover
from moidist.support.status import Status
from moidist.table.table import Table

from .gp.observations import Suspicion
from .gp.plan import Learnt
from .selection.constants import EQUALITY_TOLERANCE
from .selection.dominance import dominated, front_of, thinning, undominated
from .selection.findings import Designs

MOST_DESIGNS = 200_000
MOST_LATE_DESIGNS = 50_000  # that a stopped run looks at, which takes about a second


@dataclass(frozen=True)
class Level:
    """One line of `Result.history`."""

    level: int
    boxes: int
    frozen: int
    unresolved: int
    volume: float  # of the cover, as a share of the domain
    value_error: float  # the largest bound among the designs
    evaluations: int  # of the study, up to the end of this level
    seconds: float  # that this level took
    full_solves: int  # spent on a surrogate, up to the end of this level


@dataclass(frozen=True)
class Refined:
    """How far a surrogate had been refined."""

    version: int
    sufficient: list[float]  # error bounds that need no improving, or cannot get any
    limits: str  # the options under which that was so


@dataclass
class Stage:
    """Objectives are minimised here, whatever the user's signs."""

    step: int  # what its checkpoint is named by: its level, or for `gp` the number of rounds
    level: int
    cover: Cover
    designs: Designs
    front: Array  # the nondominated pessimistic values that later levels may compare with
    certified: bool
    history: tuple[Level, ...] = ()
    unrecorded: int = 0  # evaluations that were too cheap to record
    refined: Refined | None = None
    learnt: Learnt | None = None  # what `gp` made this cover from
    statistical: bool = False  # it descends from a cover that `gp` made
    substituted: bool = True  # `auto` has tried points close by before it gave up on a box

    @classmethod
    def whole(cls, domain: Domain, k: int, certified: bool) -> Self:
        cover = Cover.of(np.zeros((1, domain.n), np.int64), 0)
        stage = cls(0, 0, cover, Designs.none(len(domain.names), k), np.empty((0, k)), certified)
        return stage.with_line(domain, 0, 0.0, 0)

    def conclusion(self, wanted: int) -> tuple[Status, str]:
        """How to report a run that was not stopped."""
        cover = self.cover
        if self.level and not len(cover) and len(self.front):
            return Status.UNRESOLVED, (
                "No box is left although feasible points were found, so the model has a feature that "
                "the samples missed, or more noise than its value_error. Declare the noise, or "
                "narrow the bounds, and reuse this study."
            )
        if self.level and not len(self.designs):
            if not len(cover):
                return (
                    Status.INFEASIBLE,
                    "No feasible point was found, and no box is left that may hold one.",
                )
            return Status.INFEASIBLE, (
                f"No feasible point was found, though the {len(cover):,} boxes left may hold one. "
                "Ask for more levels, or check the constraints."
            )
        if self.level < wanted and cover.frozen.any():
            return Status.ACCURACY, (
                "The error bounds cannot resolve any box further. A finer cover needs a more accurate "
                "model."
            )
        if self.level < wanted:
            return Status.UNRESOLVED, (
                f"The run ends at level {self.level} of {wanted}, as the model fails in every box "
                "that is left. Mend that and pass retry_failures=True, or narrow the bounds."
            )
        return Status.FINISHED, f"Level {self.level} is done."

    def with_second_chance(self) -> Self:
        """For boxes that were given up without a look at points close by: they are split once more."""
        if self.substituted:
            return self
        state = np.where(self.cover.unresolved, np.int8(State.SOME_FAILED), self.cover.state)
        return replace(self, cover=replace(self.cover, state=state), substituted=True)

    def with_line(self, domain: Domain, evaluations: int, seconds: float, full_solves: int) -> Self:
        """With a line for itself at the end of its history."""
        line = Level(
            self.level,
            len(self.cover),
            int(self.cover.frozen.sum()),
            int(self.cover.unresolved.sum()),
            self.cover.volume(domain),
            float(self.designs.value_error.max(initial=0)),
            evaluations,
            seconds,
            full_solves,
        )
        return replace(self, history=(*self.history, line))

    def with_best_of(self, formulas: Formulas, table: Table, learnt: bool) -> Self:
        """With the designs among a study's evaluations.

        A learnt cover is an estimate and an evaluation a fact, so there each design keeps its box.
        Of the far more evaluations of other methods, only some are worth locating.
        """
        domain = formulas.domain
        if formulas.traits is None:
            return self
        found = formulas.designs(table, EQUALITY_TOLERANCE * learnt)
        if not learnt:
            stage = self if len(self.front) else replace(self, front=found.f[:0])  # k may be news
            found = found[thinning(found.f, MOST_LATE_DESIGNS)]
            return stage.with_designs(domain, found[~dominated(found.best, self.front)])
        suspicion = np.zeros(len(found), int)
        if self.learnt:
            suspicion = self.learnt.observations.suspicion_at(domain.unit(found.x))
        sure, unsure = found[suspicion == Suspicion.NONE], found[suspicion == Suspicion.BETTER]
        sure = sure[undominated(sure.f, sure.value_error)]
        front = front_of(sure.worst)
        found = Designs.join([sure, unsure[~dominated(unsure.best, front)]])
        cover = UnevenCover.like(self.cover).including(domain, found.x, self.level)
        found = found[np.unique(digest(found.x), return_index=True)[1]]
        designs = found[found.f[:, 0].argsort(kind="stable")]
        return replace(self, cover=cover, designs=designs, front=front)

    def with_designs(self, domain: Domain, new: Designs, inside: bool = False) -> Self:
        """Add designs, and keep the undominated ones in the cover. `inside`: the new ones are."""
        sure, unsure = (
            (new, self.designs) if inside else (new[:0], Designs.join([new, self.designs]))
        )
        designs = Designs.join([sure, unsure[self.cover.contains(domain, unsure.x)]])
        designs = designs[np.unique(digest(designs.x), return_index=True)[1]]
        good = undominated(designs.f, designs.value_error, self.front)
        if not good.any():
            # A point outside the cover can beat all inside it by luck; those are still the answer.
            good = undominated(designs.f, designs.value_error)
        rows = np.flatnonzero(good)
        rows = rows[thinning(designs.f[rows], MOST_DESIGNS)]
        return replace(self, designs=designs[rows[designs.f[rows, 0].argsort(kind="stable")]])
