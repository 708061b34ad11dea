"""Work for slots that would idle while a level waits for its slowest evaluations.

The subdivision runs speculatively on the answers that have come in. A box whose samples are all there
and that stays will almost surely be split, so its halves' samples can start now, and so can the next
step of each search on a constraint. In effect every box goes on by itself. Only the ledger is
affected: the real selection is the same with or without this.
"""

import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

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
# Of a level's searches on constraints. Their designs are what drops boxes at the next, so with more
# of them open, boxes would be kept and paid for that the real selection drops.
MOST_OPEN = 0.75


class Prefetcher:
    """Call it to give the dispatcher points that the next levels are likely to need."""

    def __init__(self, dispatcher: Dispatcher, levels: Levels) -> None:
        self._dispatcher, self._levels, self._method = dispatcher, levels, levels.selection
        self._speculation = _Speculation(dispatcher)
        self._paid, self._rest_until = -1, 0.0
        self._settled: Stage | None = None  # the last speculative level that lacked no answer

    def __call__(self) -> None:
        began, levels = time.monotonic(), self._levels
        if self._dispatcher.ledger.paid == self._paid or began < self._rest_until:
            return
        if levels.selection != self._method:
            self._method, self._speculation, self._settled = (
                levels.selection,
                _Speculation(self._dispatcher),
                None,
            )
        stage, speculation = levels.stage, self._speculation
        subdivision = Subdivision(
            speculation, self._method, replace(levels.setting, substitutes=False), None
        )
        self._paid = self._dispatcher.ledger.paid
        speculation.begin()
        if self._settled and self._settled.level > stage.level:
            stage = self._settled
        if not self._method.inherits_designs:
            stage = replace(stage, designs=stage.designs[:0])
        with suppress(_Premature, Contradicted):
            while (
                stage.level < levels.settings.last_level and 0 < 2 * stage.cover.live.sum() < SMALL
            ):
                stage = subdivision.next_stage(stage)
                if not speculation.wanted:
                    self._settled = stage
        if wanted := speculation.wanted:
            self._dispatcher.expect(*map(np.concatenate, zip(*wanted, strict=True)))
        # It may take half of the driver's time.
        self._rest_until = time.monotonic() + (time.monotonic() - began)


class _Premature(Exception):
    """Whatever follows would rest on too few answers, or is not needed yet."""


@dataclass
class _Step:
    output: Any
    missing: list[tuple[Array, Array]]  # points, and which need a Jacobian


class _Speculation:
    """A `Selector` that waits for nothing. Points without an answer read as failed."""

    def __init__(self, dispatcher: Dispatcher) -> None:
        self._dispatcher, self._ledger = dispatcher, dispatcher.ledger
        self._steps: dict[bytes, _Step] = {}
        self.begin()

    def begin(self) -> None:
        self.wanted: list[tuple[Array, Array]] = []
        self._earlier, self._steps = self._steps, {}
        self._level = self._searches = self._open_searches = 0  # of the latest level with any

    def select(
        self, method: SelectionMethod, setting: Setting, boxes: Cover, front: Array
    ) -> Outcome:
        # A line search stops at a missing point; other later questions would rest on it.
        step = self._step(setting, boxes, partial(method.inspect, setting, boxes), method.images)
        enough = sum(len(x) for x, _ in self.wanted) >= AHEAD * self._dispatcher.scheduler.slots()
        unsure = self._open_searches > MOST_OPEN * self._searches
        if enough or (method.images and step.missing) or unsure:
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
        cells = boxes.cells[starts.source]
        search = partial(
            restore_feasibility, setting, boxes.lattice, cells, starts, after_failure=False
        )
        step = self._step(setting, boxes, search, chains=True, salt=starts.active.tobytes())
        if self._level != boxes.lattice.level:
            self._level, self._searches, self._open_searches = boxes.lattice.level, 0, 0
        self._searches += len(starts)
        self._open_searches += sum(len(x) for x, _ in step.missing)
        designs: Designs = step.output
        return designs

    def _step(
        self,
        setting: Setting,
        boxes: Cover,
        work: Callable[[Ask], Any],
        chains: bool,
        salt: bytes = b"",
    ) -> _Step:
        """As at the last pass, unless an answer has come since."""
        key = b"".join([salt, *(column.tobytes() for column in boxes.arrays())])
        step = self._earlier.get(key)
        if step is None or any((self._ledger.find(x) >= 0).any() for x, _ in step.missing):
            step = _Step(None, [])
            step.output = work(partial(self._ask, setting, step, chains))
        self._steps[key] = step
        self.wanted += step.missing
        return step

    def _ask(
        self,
        setting: Setting,
        step: _Step,
        chains: bool,
        unit: Array,
        jacobian: Array | bool = False,
        doubtful: bool = False,
    ) -> Samples:
        x = setting.domain.place(unit)
        slopes = np.broadcast_to(jacobian, len(x)) & setting.traits.has_jacobian
        rows = self._ledger.find(x)
        samples = self._ledger.samples(rows, slopes)
        missing = samples.failed & ~self._ledger.given_up(rows)
        if missing.any() and (chains or not step.missing):
            step.missing.append((x[missing], slopes[missing]))
        return as_seen(samples, setting.traits)
