"""A study at one moment: what a run leaves, a store gives back, and a `Result` shows."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from moidist.formulas.formulas import Formulas
from moidist.methods.gp.learnt import Learnt
from moidist.methods.gp.observations import Suspicion
from moidist.methods.stage import Stage
from moidist.space.columns import Array
from moidist.space.covering import Covering
from moidist.space.domain import Domain
from moidist.space.tube import Tube
from moidist.space.uneven import UnevenCover
from moidist.support.status import Ending
from moidist.table.queries import Queries, point_keys
from moidist.table.table import Table
from moidist.table.units import shown_unit

from .description import Description

MOST_CELLS = 20_000  # that uneven boxes are cut into; beyond, the cells are coarser
SUSPICIONS = {
    Suspicion.WORSE: "far worse than its neighbours predict, and not yet checked",
    Suspicion.BETTER: "far off what its neighbours predict, perhaps too good, and not yet checked",
    Suspicion.REFUTED: "far off what its neighbours predict, while a point beside it is not",
}


@dataclass(frozen=True)
class Failure:
    """A point at which the model gave no answer."""

    x: Array
    reason: str  # one line, then the traceback if there is one


@dataclass(frozen=True, eq=False)
class Snapshot:
    """A stage with its study and its evaluations. Objectives have the user's signs here."""

    study: Description
    stage: Stage
    ending: Ending
    store: str | None
    evaluations: Table | Callable[[], Table]  # a function, where reading them is worth putting off
    pending: Queries  # the runs that a user has asked for, and neither told nor withdrawn

    @property
    def formulas(self) -> Formulas:
        return self.study.design_formulas

    @property
    def domain(self) -> Domain:
        return self.study.domain

    @property
    def cover(self) -> Covering:
        return self.stage.cover

    @property
    def tube(self) -> Tube | None:
        """The cover, if it is a tube."""
        return self.cover if isinstance(self.cover, Tube) else None

    @cached_property
    def volume(self) -> float:
        return self.cover.volume(self.domain)

    @property
    def statistical(self) -> bool:
        return self.study.kind.predicts or self.stage.statistical

    @cached_property
    def learnt(self) -> Learnt | None:
        """The predictor that the stage offers, if it does."""
        return Learnt.from_stage(self.stage)

    @cached_property
    def lower(self) -> Array:
        return self.cover.corner(self.domain, 0)

    @cached_property
    def upper(self) -> Array:
        return self.cover.corner(self.domain, 1)

    @property
    def x(self) -> Array:
        return self.stage.designs.x

    @cached_property
    def f(self) -> Array:
        return self.stage.designs.f * self.formulas.signs

    @property
    def value_error(self) -> Array:
        return self.stage.designs.value_error

    @cached_property
    def runs(self) -> Table:
        """All evaluations as they came."""
        return self.evaluations() if callable(self.evaluations) else self.evaluations

    @cached_property
    def table(self) -> Table:
        """The `runs` as designs: those of one point in all scenarios share a row."""
        return self.study.table_of_designs(self.runs)

    @property
    def by_scenario(self) -> list[str]:
        """The names of the table's columns for single scenarios. A formula joins those of each output."""
        return self.formulas.program.outputs if self.study.formulas.scenarios else []

    @cached_property
    def sloped(self) -> Table:
        """The answers that have the objectives' gradients: at each point, a reduced model's latest.

        They are ordered by their points, and not by when they ended, on which nothing may depend.
        """
        table = self.table.finest
        rows = np.flatnonzero(table.answered)
        rows = rows[self.formulas.has_jacobian(table, rows)]
        rows = rows[np.argsort(table.version[rows], kind="stable")]
        last_rows = dict(zip(point_keys(table.x[rows]), rows.tolist(), strict=True))
        return table[np.array([last_rows[key] for key in sorted(last_rows)], int)]

    def unit_of(self, title: str) -> str:
        """Return the unit to show for a name, or for a limit such as "sag <= 3".

        It is empty if none is known, or if the quantity has no dimension.
        """
        name = self._limited_outputs.get(title, title)
        return shown_unit(self.study.formulas.units, name)

    @cached_property
    def _limited_outputs(self) -> dict[str, str]:
        """The name of the output that each limit is on, by the limit's title."""
        return {str(limit): limit.name for limit in self.formulas.limits}

    def on_lattice(self) -> "Snapshot":
        """Cut uneven boxes into cells of one lattice, which a subdivision can go on with.

        A tube comes from a local search, so it rules no cell out.
        """
        if isinstance(self.cover, Tube):
            whole = Stage.whole(self.domain, self.formulas.k, certified=False)
            return replace(self, stage=replace(whole, designs=self.stage.designs))
        if not isinstance(self.cover, UnevenCover):
            return self
        cover, level = self.cover.on_lattice(self.stage.level, max(MOST_CELLS, len(self.cover)))
        return replace(self, stage=replace(self.stage, cover=cover, level=level))

    @cached_property
    def failures(self) -> list[Failure]:
        """The points where the model failed with no constraint to excuse it, or a formula is undefined."""
        table = self.table
        formulas = self.formulas
        reasons = np.where(formulas.blamed(table), table.reason, formulas.undefined(table))
        return [Failure(table.x[row], reasons[row]) for row in np.flatnonzero(reasons)]

    @cached_property
    def suspects(self) -> list[Failure]:
        """The answers that the predictor takes for outliers, each with why."""
        if self.learnt is None or not self.learnt.observations.suspicion.any():
            return []
        x = self.table.finest.x
        suspicions = self.learnt.observations.suspicion_at(self.domain.unit(x))
        return [Failure(x[row], SUSPICIONS[suspicions[row]]) for row in np.flatnonzero(suspicions)]

    @cached_property
    def extras(self) -> list[dict[str, Any]]:
        """Each design's other outputs and formulas; none where its evaluation was not recorded."""
        table = self.table.finest
        row_by_point = {key: row for row, key in enumerate(point_keys(table.x))}
        rows = np.array([row_by_point.get(key, -1) for key in point_keys(self.x)], int)
        recorded = self.formulas.with_formulas(table[rows[rows >= 0]])
        outputs = iter(recorded.named(without=[*self.formulas.objective_names, *self.by_scenario]))
        return [next(outputs) if row >= 0 else {} for row in rows]
