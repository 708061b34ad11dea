"""A method's checkpoint: all that its next step needs, and all that the store keeps of it."""

from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from moidist.formulas.formulas import Formulas
from moidist.formulas.samples import Designs
from moidist.space.columns import Array
from moidist.space.cover import Cover
from moidist.space.covering import Covering
from moidist.space.domain import Domain
from moidist.space.points import digest
from moidist.space.tube import Tube
from moidist.support.status import Status
from moidist.table.table import Table

from .selection.dominance import dominated, thinning, undominated

MOST_DESIGNS = 200_000  # that a stage keeps; beyond them, an even sample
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
    radius: float | None = None  # the usual one of a tube, as a share of the ranges
    remaining_gain: float | None = None  # as for a `Stage`


@dataclass(frozen=True)
class Refined:
    """How far a surrogate had been refined."""

    version: int
    sufficient: list[float]  # error bounds that need no improving, or cannot get any
    limits: str  # the options under which that was so


@dataclass
class Stage:
    """The cover and the designs after one step of a method. All objectives are minimised here."""

    step: int  # names its checkpoint: the level, or else the number of rounds
    level: int  # the bisections that the finest boxes have had
    cover: Covering
    designs: Designs
    front: Array  # the nondominated pessimistic values that later levels may compare with
    certified: bool  # a Lipschitz constant proves the cover complete
    history: tuple[Level, ...] = ()
    unrecorded: int = 0  # evaluations that were too cheap to record
    refined: Refined | None = None
    statistical: bool = False  # it descends from a cover that `gp` made
    # The share of the front's hypervolume that may still be missing, if the method can tell.
    remaining_gain: float | None = None
    # The method's own arrays and JSON, which the store keeps without reading them.
    state: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def whole(cls, domain: Domain, k: int, certified: bool) -> Self:
        """Return the stage before any work: one box, and no design of `k` objectives."""
        cover = Cover.of(np.zeros((1, domain.n), np.int64), 0)
        designs = Designs.none(len(domain.names), k)
        stage = cls(0, 0, cover, designs, np.empty((0, k)), certified)
        return stage.with_line(domain, evaluations=0, seconds=0.0, full_solves=0)

    @property
    def boxes(self) -> Cover:
        """The cover of a method that bisects the domain."""
        assert isinstance(self.cover, Cover)
        return self.cover

    def conclusion(self, wanted_level: int) -> tuple[Status, str]:
        """Say how a subdivision ended at this stage, when nothing stopped it."""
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
        if self.level < wanted_level and cover.frozen.any():
            return Status.ACCURACY, (
                "The error bounds cannot resolve any box further. A finer cover needs a more accurate "
                "model."
            )
        if self.level < wanted_level:
            return Status.UNRESOLVED, (
                f"The run ends at level {self.level} of {wanted_level}, as the model fails in every "
                "box that is left. Mend that and pass retry_failures=True, or narrow the bounds."
            )
        return Status.FINISHED, f"Level {self.level} is done."

    def with_line(self, domain: Domain, evaluations: int, seconds: float, full_solves: int) -> Self:
        """Append this stage's own figures to its history."""
        line = Level(
            level=self.level,
            boxes=len(self.cover),
            frozen=int(self.cover.frozen.sum()),
            unresolved=int(self.cover.unresolved.sum()),
            volume=self.cover.volume(domain),
            value_error=float(self.designs.value_error.max(initial=0)),
            evaluations=evaluations,
            seconds=seconds,
            full_solves=full_solves,
            radius=self.cover.usual_radius if isinstance(self.cover, Tube) else None,
            remaining_gain=self.remaining_gain,
        )
        return replace(self, history=(*self.history, line))

    def with_best_of(self, formulas: Formulas, table: Table) -> Self:
        """Add the designs among a study's evaluations. Of very many, a sample is searched."""
        if formulas.answer_form is None:
            return self
        feasible = formulas.designs(table)
        stage = self
        if not len(self.front):  # it may predate the first answer, and lack the objectives' number
            stage = replace(self, front=feasible.f[:0])
        feasible = feasible[thinning(feasible.f, MOST_LATE_DESIGNS)]
        return stage.with_designs(formulas.domain, feasible[~dominated(feasible.best, self.front)])

    def with_designs(self, domain: Domain, new: Designs, inside: bool = False) -> Self:
        """Add designs, and keep the nondominated ones that lie in the cover.

        With `inside`, the new ones are known to lie in it, which saves locating them.
        """
        if inside:
            located = new
            unlocated = self.designs
        else:
            located = new[:0]
            unlocated = Designs.join([new, self.designs])
        designs = Designs.join([located, unlocated[self.cover.contains(domain, unlocated.x)]])
        _, distinct_rows = np.unique(digest(designs.x), return_index=True)
        designs = designs[distinct_rows]
        is_best = undominated(designs.f, designs.value_error, self.front)
        if not is_best.any():
            # A point outside the cover can beat all inside it by luck; those are still the answer.
            is_best = undominated(designs.f, designs.value_error)
        rows = np.flatnonzero(is_best)
        rows = rows[thinning(designs.f[rows], MOST_DESIGNS)]
        rows = rows[designs.f[rows, 0].argsort(kind="stable")]
        return replace(self, designs=designs[rows])
