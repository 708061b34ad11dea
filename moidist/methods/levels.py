"""The paper's Algorithm 2 on the model itself: halve every box, select among the halves, and go on.

`auto` and the paper's three methods differ only in their selection. A selection's questions depend
on its answers, so it puts them through the workbench's selector, inside a level's Dask graph.
"""

import warnings
from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from moidist.errors import MoidistWarning
from moidist.space.columns import Array
from moidist.space.points import uniform
from moidist.support.status import Status
from moidist.support.stopping import Stopped

from .auto.certified import Certified
from .auto.method import Auto, first_level, usable_form
from .method import Conclusion, Method, Wanted, Workbench
from .printed import Printed
from .selection.findings import SelectionMethod, Setting
from .stage import Stage
from .subdivision import Contradicted, Refining, Subdivision

FIRST_DIGIT_PROBES = 2  # enough to show that a model which prints nothing has all digits
DIGIT_ANSWERS = 32  # of which some will be in an output's largest and smallest decades


class Levels(Method):
    """A method that subdivides the whole cover once at each level."""

    keeps_levels = True
    takes_surrogate = True

    def __init__(self, bench: Workbench) -> None:
        super().__init__(bench)
        self.settings = bench.settings
        self.refiner: Refining | None = None  # set by `take_up`, if the model is a surrogate
        self.stands_in_store = False  # likewise: whether it goes on from a stored level
        self._formulas = bench.known.formulas
        self._selector = bench.select_on_model()
        self._has_started_over = False  # with the newest stage

    def _first_stage(self) -> Stage:
        formulas = self.bench.known.formulas
        return Stage.whole(formulas.domain, formulas.k, certified=False)

    @property
    @abstractmethod
    def selection(self) -> SelectionMethod:
        """The rule that decides which boxes stay."""

    @property
    def setting(self) -> Setting:
        """What a selection needs to know of the problem."""
        formulas = self._formulas
        answer_form = usable_form(formulas.known_form, formulas.domain)
        return Setting(
            formulas.region, answer_form, self.settings.seed, refinable=bool(self.refiner)
        )

    @property
    def is_resumed(self) -> bool:
        return self.stands_in_store

    def opening(self) -> tuple[Array, Array]:
        """Return the points that a run from level 0 is sure to need, and which need a Jacobian."""
        formulas = self._formulas
        settings = self.settings
        unit, jacobian = self.selection.opening(formulas.region, settings.last_level, settings.seed)
        may_have_jacobian = not formulas.is_confirmed or self.setting.answer_form.has_jacobian
        return formulas.domain.place(unit), jacobian & may_have_jacobian

    def prepare(self) -> bool:
        return self.bench.take_up(self)

    def stages(self) -> Iterator[Stage]:
        while self.stage.level < self.settings.last_level and self.stage.boxes.live.any():
            self._require_room_for_halves()
            # A level whose points are all known would otherwise not notice a stop.
            self.bench.evaluate(Wanted.values(self.stage.designs.x[:0]))
            self._has_started_over = False
            yield self._next_stage()

    def keeps(self, step: int) -> bool:
        return not self._has_started_over

    def conclusion(self, stop: Conclusion | None) -> Conclusion:
        status, message = stop or self.stage.conclusion(self.settings.last_level)
        if self.refiner and self.refiner.solves_left() == 0:
            message += " The full-order solves (max_full_solves) are used up."
        return status, message

    def has_seen_enough(self, is_last: bool) -> bool:
        return is_last or self.stage.level >= first_level(self._formulas.domain)

    def _require_room_for_halves(self) -> None:
        halves = 2 * int(self.stage.boxes.live.sum())
        limit = self.settings.most_boxes
        if halves > limit:
            raise Stopped(
                Status.BOX_LIMIT,
                f"The next level would inspect {halves:,} boxes, and max_boxes is {limit:,}. Raise that "
                "if memory allows, narrow the bounds, fix some variables, or supply a Jacobian.",
            )

    def _next_stage(self) -> Stage:
        """Make the next level, or level 0 anew if what the earlier levels rest on has proved wrong."""
        subdivision = Subdivision(self._selector, self.selection, self.setting, self.refiner)
        try:
            stage = subdivision.next_stage(self.stage)
        except Contradicted as evidence:
            warnings.warn(
                f"The evaluations contradict lipschitz: {evidence}. The certificate is withdrawn, "
                "and the cover is made again without the constant.",
                MoidistWarning,
                stacklevel=2,
            )
            stage = self._start_over(certified=False)
        if self.refiner is None:
            return stage
        if self.refiner.has_moved_constraints and stage.level > 1:
            stage = self._start_over(stage.certified)
        return replace(stage, refined=self.refiner.end_level())

    def _start_over(self, certified: bool) -> Stage:
        """Return the whole domain again, which replaces all levels so far."""
        self._has_started_over = True
        whole = Stage.whole(self._formulas.domain, self._formulas.k, certified)
        return replace(whole, history=())


class AutoLevels(Levels):
    """`method="auto"`: judge whole boxes, with a proof if the problem has a Lipschitz constant."""

    def _first_stage(self) -> Stage:
        return replace(super()._first_stage(), certified=self.bench.lipschitz is not None)

    @property
    def selection(self) -> SelectionMethod:
        recover = self.settings.recover
        adaptive = self.settings.adaptive
        lipschitz = self.bench.lipschitz
        if lipschitz is None or not self.stage.certified:
            return Auto(recover, adaptive)
        # A linear constraint's slope is known, and nothing bounds that of any other.
        formulas = self._formulas
        linear_slopes = np.linalg.norm(formulas.region.matrix[:, formulas.domain.free], axis=1)
        nonlinear = (
            len(formulas.answer_form.equality) - len(linear_slopes) if formulas.answer_form else 0
        )
        slopes = np.r_[np.resize(lipschitz, formulas.k), linear_slopes, np.full(nonlinear, np.inf)]
        return Certified(recover, adaptive, tuple(slopes.tolist()))

    def _next_stage(self) -> Stage:
        """Make the next level, but first find out whether the model rounds its values by printing.

        Printed digits are an error bound, so they must be known before any box is dropped.
        """
        formulas = self._formulas
        domain = formulas.domain
        may_drop_boxes = self.settings.last_level >= first_level(domain)
        may_be_printed = self.refiner is None and domain.continuous.any()
        if formulas.digits is not None or not (may_drop_boxes and may_be_printed):
            return super()._next_stage()

        table = self.bench.known.table
        if self.stage.level < first_level(domain):
            self._infer_digits_from_probes()
            if formulas.digits and self.stage.level > 0:  # those levels took the values for exact
                return self._start_over(self.stage.certified)
        elif table.answered.sum() >= DIGIT_ANSWERS:  # it began elsewhere, and has its boxes' probes
            formulas.digits = formulas.digits_in(table)
        return super()._next_stage()

    def _infer_digits_from_probes(self) -> None:
        """Find out which outputs the model prints with few digits.

        At the lattice's round points an exact model has few digits too. So this evaluates some of
        the first lattice's random probes, which are needed anyway.
        """
        formulas = self._formulas
        known = self.bench.known
        probes = formulas.domain.place(Auto.first_probes(formulas.region, self.settings.seed))
        probes = probes[np.argsort(uniform(probes, 0, 1)[:, 0])]
        count = FIRST_DIGIT_PROBES
        while True:
            self.bench.evaluate(Wanted.values(probes[:count]))
            rows = known.find(probes[:count])
            answers = known.table[rows[rows >= 0]]
            is_enough = answers.answered.sum() >= DIGIT_ANSWERS or count >= len(probes)
            if is_enough or formulas.has_all_digits(answers):
                formulas.digits = formulas.digits_in(answers)
                return
            count = max(2 * count, DIGIT_ANSWERS)


class GradientLevels(Levels):
    """`method="gradient"`: keep the boxes that descent steps from the samples land in."""

    needs_jacobian = True
    takes_discrete = False

    @property
    def selection(self) -> SelectionMethod:
        return Printed(images=True, dominance=False, recover=self.settings.recover)


class SamplingLevels(Levels):
    """`method="sampling"`: keep the boxes that have a nondominated sample."""

    takes_discrete = False

    @property
    def selection(self) -> SelectionMethod:
        return Printed(images=False, dominance=True, recover=self.settings.recover)


class HybridLevels(Levels):
    """`method="hybrid"`: keep the boxes that pass both of the paper's tests."""

    needs_jacobian = True
    takes_discrete = False

    @property
    def selection(self) -> SelectionMethod:
        return Printed(images=True, dominance=True, recover=self.settings.recover)
