"""Work for slots that would idle while a level waits for its slowest evaluations.

The subdivision runs speculatively on the answers that have come in. A box whose samples are all there
and that stays will almost surely be split, so its halves' samples can start now, and so can the next
step of each search on a constraint. In effect every box goes on by itself. Only the ledger is
affected: the real selection is the same with or without this.

A *pass* is one such run through the next levels. Each ends once it has found enough to evaluate.
"""

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from moidist.formulas.samples import Designs, Samples
from moidist.methods.levels import Levels
from moidist.methods.selection.dominance import front_of
from moidist.methods.selection.findings import Ask, SelectionMethod, Setting, StartPoints
from moidist.methods.selection.restoration import restore_feasibility
from moidist.methods.selection.verdict import Outcome, weigh
from moidist.methods.stage import Stage
from moidist.methods.subdivision import Contradicted, Subdivision
from moidist.space.columns import Array
from moidist.space.cover import Cover, State

from .dispatcher import Dispatcher
from .replay import as_seen
from .selector import SMALL

AHEAD = 8  # points for each slot; more would wait so long that a later pass knows better
# The share of a level's searches on constraints that may be unfinished. Their designs are what drops
# boxes at the next, so with more, boxes would be kept and paid for that the real selection drops.
MOST_OPEN = 0.75


class Prefetcher:
    """Call it to give the dispatcher points that the next levels are likely to need."""

    def __init__(self, dispatcher: Dispatcher, levels: Levels) -> None:
        self._dispatcher = dispatcher
        self._levels = levels
        self._paid_at_last_pass = -1
        self._rest_until = 0.0
        self._start_over()

    def _start_over(self) -> None:
        """Forget all passes, and follow the selection that the levels now use."""
        self._method = self._levels.selection
        self._speculation = _Speculation(self._dispatcher)
        self._settled: Stage | None = None  # the last speculative level that lacked no answer

    def __call__(self) -> None:
        """Make a pass if there are new answers, using at most half of the driver's time."""
        began = time.monotonic()
        paid = self._dispatcher.ledger.paid
        if paid == self._paid_at_last_pass or began < self._rest_until:
            return
        self._paid_at_last_pass = paid
        if self._levels.selection != self._method:
            self._start_over()
        missing = self._make_pass()
        if missing:
            x = np.concatenate([part.x for part in missing])
            jacobian = np.concatenate([part.jacobian for part in missing])
            self._dispatcher.expect(x, jacobian)
        ended = time.monotonic()
        self._rest_until = ended + (ended - began)

    def _make_pass(self) -> list["_Missing"]:
        """Subdivide as far as the answers carry, and return the points that were found missing."""
        levels = self._levels
        speculation = self._speculation
        setting = replace(levels.setting, substitutes=False)
        subdivision = Subdivision(speculation, self._method, setting, None)
        stage = levels.stage
        if self._settled and self._settled.level > stage.level:
            stage = self._settled
        if not self._method.inherits_designs:
            stage = replace(stage, designs=stage.designs[:0])

        speculation.begin_pass()
        with suppress(_Premature, Contradicted):
            while stage.level < levels.settings.last_level:
                halves = 2 * stage.boxes.live.sum()
                if not 0 < halves < SMALL:
                    break
                stage = subdivision.next_stage(stage)
                if not speculation.missing:
                    self._settled = stage
        return speculation.missing


class _Premature(Exception):
    """Whatever follows would rest on too few answers, or is not needed yet."""


class _Missing(NamedTuple):
    """Points that were asked for and have no answer yet."""

    x: Array
    jacobian: Array  # for each point, whether its Jacobian is needed too


@dataclass
class _Step:
    """The outcome of one piece of a pass: the inspection of a level, or its searches."""

    output: Any = None
    missing: list[_Missing] = field(default_factory=list)


class _Speculation:
    """A `Selector` that waits for nothing. Points without an answer read as failed."""

    def __init__(self, dispatcher: Dispatcher) -> None:
        self._dispatcher = dispatcher
        self._ledger = dispatcher.ledger
        self._steps: dict[bytes, _Step] = {}  # of this pass, by what they were given
        self.begin_pass()

    def begin_pass(self) -> None:
        self.missing: list[_Missing] = []
        self._earlier_steps = self._steps
        self._steps = {}
        self._begin_counting_searches(level=0)

    def _begin_counting_searches(self, level: int) -> None:
        self._level_of_searches = level
        self._searches = 0
        self._open_searches = 0

    def select(
        self, method: SelectionMethod, setting: Setting, boxes: Cover, front: Array
    ) -> Outcome:
        """Weigh the boxes of one level on the answers so far. Those that lack some go no further.

        Raises:
            _Premature: if the pass should end here.
        """
        inspect = partial(method.inspect, setting, boxes)
        # A line search stops at a missing point. Any other later question would rest on it.
        step = self._step(setting, boxes, inspect, all_questions_count=method.images)
        has_enough = _count(self.missing) >= AHEAD * self._dispatcher.scheduler.slots()
        lacks_images = method.images and step.missing
        lacks_designs = self._open_searches > MOST_OPEN * self._searches
        if has_enough or lacks_images or lacks_designs:
            raise _Premature

        findings = step.output
        front = method.thinned(front_of(front, findings.front))
        reached = None if findings.images is None else boxes.lattice.keys(findings.images)
        verdict = weigh(findings, front, reached)
        state = np.where(verdict.boxes.unresolved, np.int8(State.FAILED), verdict.boxes.state)
        verdict.boxes = replace(verdict.boxes, state=state)
        if not method.inherits_designs:
            verdict.designs = verdict.designs[:0]
        return Outcome(verdict, front, boxes.cells[:0])

    def restore_feasibility(self, setting: Setting, boxes: Cover, starts: StartPoints) -> Designs:
        """Take the searches on constraints as far as the answers go, and return what they found."""
        lattice = boxes.lattice
        cells = boxes.cells[starts.source]
        search = partial(restore_feasibility, setting, lattice, cells, starts, after_failure=False)
        label = starts.active.tobytes()
        step = self._step(setting, boxes, search, all_questions_count=True, label=label)
        if self._level_of_searches != lattice.level:
            self._begin_counting_searches(lattice.level)
        self._searches += len(starts)
        self._open_searches += _count(step.missing)
        designs: Designs = step.output
        return designs

    def _step(
        self,
        setting: Setting,
        boxes: Cover,
        work: Callable[[Ask], Any],
        all_questions_count: bool,
        label: bytes = b"",
    ) -> _Step:
        """Run `work` on the known answers, unless the last pass did and none of its gaps is filled.

        The `boxes` and the `label` identify the work. Unless `all_questions_count`, only the first
        question that lacks an answer adds to the missing points.
        """
        key = b"".join([label, *(column.tobytes() for column in boxes.arrays())])
        step = self._earlier_steps.get(key)
        if step is None or any((self._ledger.find(part.x) >= 0).any() for part in step.missing):
            step = _Step()
            step.output = work(partial(self._ask, setting, step, all_questions_count))
        self._steps[key] = step
        self.missing += step.missing
        return step

    def _ask(
        self,
        setting: Setting,
        step: _Step,
        all_questions_count: bool,
        unit: Array,
        jacobian: Array | bool = False,
        doubtful: bool = False,
    ) -> Samples:
        """Answer a question of `Ask` from the ledger, and note in the step what is missing there."""
        x = setting.domain.place(unit)
        needs_jacobian = np.broadcast_to(jacobian, len(x)) & setting.answer_form.has_jacobian
        rows = self._ledger.find(x)
        samples = self._ledger.samples(rows, needs_jacobian)
        is_missing = samples.failed & ~self._ledger.given_up(rows)
        if is_missing.any() and (all_questions_count or not step.missing):
            step.missing.append(_Missing(x[is_missing], needs_jacobian[is_missing]))
        return as_seen(samples, setting.answer_form)


def _count(missing: list[_Missing]) -> int:
    return sum(len(part.x) for part in missing)
