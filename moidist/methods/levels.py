"""Algorithm 2 on the model itself: halve every box, select among the halves, and go on.

A selection's questions depend on its answers, so it puts them through the selector, not in `ask`.
"""

import warnings
from dataclasses import replace
from functools import cached_property

import numpy as np

from moidist.errors import MoidistWarning
from moidist.space.columns import Array
from moidist.space.points import uniform
from moidist.support.status import Status
from moidist.support.stopping import Stopped

from .auto.certified import Certified
from .auto.method import Auto, first_level, usable_traits
from .known import Known
from .method import Settings, Wanted
from .printed.method import Printed
from .selection.findings import SelectionMethod, Setting
from .stage import Stage
from .subdivision import Contradicted, Refining, Selecting, Subdivision

FIRST_DIGIT_PROBES = 2  # enough to show that a model which prints nothing has all digits
DIGIT_ANSWERS = 32  # of which some will be in an output's largest and smallest decades


class Levels:
    """The `Method` of `auto` and of the paper."""

    def __init__(
        self, known: Known, settings: Settings, selector: Selecting, lipschitz: Array | None
    ) -> None:
        self.settings, self._formulas, self._selector = settings, known.formulas, selector
        self._known = known
        self._lipschitz = lipschitz
        certified = lipschitz is not None and settings.method == "auto"
        self.stage = Stage.whole(known.formulas.domain, known.formulas.k, certified)
        self.refiner: Refining | None = None
        self._withdrawn = False  # the levels so far, just now
        self._digit_probes: Array | None = None  # the points that were last asked for, to that end

    @property
    def selection(self) -> SelectionMethod:
        name = self.settings.method
        recover = self.settings.recover
        adaptive = self.settings.adaptive
        if name != "auto":
            return Printed(images=name != "sampling", dominance=name != "gradient", recover=recover)
        if not self.stage.certified or self._lipschitz is None:
            return Auto(recover, adaptive)
        formulas = self._formulas
        linear = np.linalg.norm(formulas.region.matrix[:, formulas.domain.free], axis=1)
        others = len(formulas.traits.equality) - len(linear) if formulas.traits else 0
        slopes = np.r_[np.resize(self._lipschitz, formulas.k), linear, np.full(others, np.inf)]
        return Certified(recover, adaptive, tuple(slopes.tolist()))

    @property
    def setting(self) -> Setting:
        traits = usable_traits(self._formulas.known_traits, self._formulas.domain)
        return Setting(
            self._formulas.region, traits, self.settings.seed, refinable=bool(self.refiner)
        )

    def opening(self) -> tuple[Array, Array]:
        """The points that a run from level 0 is sure to need, and which need a Jacobian."""
        formulas, settings = self._formulas, self.settings
        unit, jacobian = self.selection.opening(formulas.region, settings.last_level, settings.seed)
        usable = not formulas.is_confirmed or self.setting.traits.has_jacobian
        return formulas.domain.place(unit), jacobian & usable

    def ask(self, room: float) -> Wanted | None:
        boxes, limit = 2 * int(self.stage.cover.live.sum()), self.settings.most_boxes
        if self.stage.level >= self.settings.last_level or not boxes:
            return None
        if boxes > limit:
            raise Stopped(
                Status.BOX_LIMIT,
                f"The next level would inspect {boxes:,} boxes, and max_boxes is {limit:,}. Raise that "
                "if memory allows, narrow the bounds, fix some variables, or supply a Jacobian.",
            )
        x = self._points_for_digits()
        return Wanted(x, np.zeros(len(x), bool), np.ones(len(x), bool))

    def _points_for_digits(self) -> Array:
        """Set the digits that the model prints, or else return the points that will show them.

        They are the first lattice's probes, which are needed anyway. At the lattice's own round
        points, an exact model has few digits too.
        """
        formulas = self._formulas
        none = self.stage.designs.x[:0]
        asked = self._digit_probes
        self._digit_probes = None
        may_drop_boxes = self.settings.last_level >= first_level(formulas.domain)
        is_wanted = self.settings.method == "auto" and may_drop_boxes and not self.refiner
        if formulas.digits is not None or not is_wanted or not formulas.domain.continuous.any():
            return none
        table = self._known.table
        if self.stage.level > 0:  # it began elsewhere, and takes what its boxes have brought
            if table.answered.sum() >= DIGIT_ANSWERS:
                formulas.digits = formulas.digits_in(table)
            return none

        probes = self._probes
        count = FIRST_DIGIT_PROBES
        if asked is not None:
            seen = table[self._known.find(asked)]
            is_enough = seen.answered.sum() >= DIGIT_ANSWERS or len(asked) == len(probes)
            if is_enough or formulas.has_all_digits(seen):
                formulas.digits = formulas.digits_in(seen)
                return none
            count = max(2 * len(asked), DIGIT_ANSWERS)
        self._digit_probes = probes[:count]
        return self._digit_probes

    @cached_property
    def _probes(self) -> Array:
        """The first lattice's points off the lattice, in no spatial order."""
        formulas = self._formulas
        unit = Auto.first_probes(formulas.region, self.settings.seed)
        x = formulas.domain.place(unit)
        return np.asarray(x[np.argsort(uniform(x, 0, 1)[:, 0])])

    def cover(self) -> Stage | None:
        if self._digit_probes is not None:
            return None
        subdivision = Subdivision(self._selector, self.selection, self.setting, self.refiner)
        try:
            stage = subdivision.next_stage(self.stage)
            self._withdrawn = False
        except Contradicted as evidence:
            warnings.warn(
                f"The evaluations contradict lipschitz: {evidence}. The certificate is withdrawn, "
                "and the cover is made again without the constant.",
                MoidistWarning,
                stacklevel=5,
            )
            stage = self._start_over(certified=False)
        if self.refiner is None:
            return stage
        if self.refiner.has_moved_constraints and stage.level > 1:
            stage = self._start_over(stage.certified)
        return replace(stage, refined=self.refiner.end_level())

    def _start_over(self, certified: bool) -> Stage:
        """The whole domain again, in place of all levels so far."""
        self._withdrawn = True
        whole = Stage.whole(self._formulas.domain, self._formulas.k, certified)
        return replace(whole, history=())

    def last_cover(self) -> None:
        return None

    def keeps(self, step: int) -> bool:
        return not self._withdrawn

    def conclusion(self, stop: tuple[Status, str] | None) -> tuple[Status, str]:
        return stop or self.stage.conclusion(self.settings.last_level)
