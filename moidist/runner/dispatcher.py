"""Dealing out evaluations as slots come free, within the budget, and writing each one down."""

import threading
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace

import numpy as np

from moidist.diagnostics.plausibility import require_true_form
from moidist.errors import InputError
from moidist.formulas.samples import Samples, Traits
from moidist.methods.method import Wanted
from moidist.models.calling.batch import Batch
from moidist.models.calling.call import Need, Oddity
from moidist.models.model import Model
from moidist.space.columns import Array
from moidist.space.points import distinct
from moidist.support.stopping import OutOfBudget, Stopped, Stopper
from moidist.table.table import Table, point_keys

from .array_lengths import ArrayLengths
from .budget import Budget
from .ledger import Ledger
from .outage import CoarseFailures, FailureStreak
from .pace import LARGEST
from .pending import Job, PendingJobs, Request, jobs_for

THRIFT = 0.8  # beyond this share of the budget, nothing is evaluated ahead of need
BACKGROUND_PAUSE = 0.01  # seconds between two looks at the slots, while the driver has other work


class Dispatcher:
    """Owns the queues of awaited and prefetched points. No evaluation starts but through it."""

    def __init__(
        self,
        model: Model,
        ledger: Ledger,
        pending: PendingJobs,
        stopper: Stopper,
        budget: Budget,
        on_progress: Callable[[int, int], None],
        on_first_answer: Callable[[Traits, Batch], None],
    ) -> None:
        self.model, self.ledger, self.stopper, self.budget = model, ledger, stopper, budget
        self.scheduler, self.pace = pending.scheduler, pending.pace
        self.prefetch: Callable[[], None] | None = None  # called when slots would stay empty
        self.before_evaluating: Callable[[], None] | None = None  # called once, if any is needed
        self._pending = pending
        self._on_progress = on_progress
        self._on_first_answer = on_first_answer
        self._awaited: deque[Job] = deque()
        self._expected: deque[Job] = deque()
        self._overtaken = False  # some expected points may have been awaited since
        self._in_background = False
        self._streak = FailureStreak(ledger.formulas, model.vectorized)
        self._doubtful: set[bytes] = set()
        self._coarse_failures = CoarseFailures(ledger.formulas)
        self._lengths = ArrayLengths(ledger)

    @property
    def room(self) -> float:
        """The evaluations that the budget leaves, with those under way among them."""
        return self.budget.room()

    @property
    def traits(self) -> Traits | None:
        """Once the model itself has shown them."""
        return self.ledger.formulas.traits if self.ledger.formulas.is_confirmed else None

    def fetch(self, x: Array, jacobian: Array) -> Samples:
        """The model's answers at a few points, evaluating those that the ledger lacks."""
        self.obtain(Wanted(x, jacobian, np.ones(len(x), bool)))
        return self.ledger.samples(self.ledger.find(x), jacobian)

    def obtain(self, wanted: Wanted) -> None:
        """Have points evaluated after those that wait already, and wait for the awaited ones."""
        x = wanted.x
        jacobian = wanted.jacobian
        queued = {k for j in self._awaited for k in point_keys(j.x)}
        new = np.array([key not in queued for key in point_keys(x)], bool)
        self._awaited += self._missing(x[new], self.ledger.find(x[new]), jacobian[new], True)
        self._overtaken |= bool(self._awaited)
        request, traits = Request(x[wanted.awaited], jacobian[wanted.awaited]), self.traits
        while True:
            if traits != self.traits:  # failures are now worth another try
                request, traits = Request(request.x, request.jacobian), self.traits
            self._update(request)
            if request.is_answered and not self._is_checking():
                return
            if not self._awaited:
                self._enqueue([request])
            self._step()

    def seek(self, x: Array, jacobian: Array) -> None:
        """Evaluate points in their order, until the model answers for the first time."""
        open_ = self._is_open(x, self.ledger.find(x), jacobian)
        self._awaited += jobs_for(x[open_], np.where(jacobian[open_], Need.BOTH, Need.VALUES), True)
        while (self._awaited or self._pending.jobs) and not self.traits:
            self._step()
        self._awaited.clear()
        for job in self._pending.jobs:
            job.awaited = False

    def require_working(self) -> None:
        """Raise if the model has only failed, and is not known to answer anywhere."""
        if not self.traits and (self._streak.is_malformed() or not len(self.ledger.sound_point())):
            self.drain()  # failures tend to be quick, so one that is still under way may succeed
            if not (self.traits or self.stopper.reason) and (error := self._streak.verdict()):
                raise error

    def wait_for_any(self, requests: list[Request]) -> list[Request]:
        """Those that are answered, once the slots run short of work. The others go on."""
        while True:
            # With the queue empty, each point is known or under way, so none is queued twice.
            if not self._awaited:
                for request in requests:
                    self._update(request)
                self._enqueue(requests)
                answered = [request for request in requests if request.is_answered]
                if answered and not (self._awaited or self._is_checking()):
                    return answered
            self._step()

    def samples(self, request: Request) -> Samples:
        return self.ledger.samples(request.rows, request.jacobian)

    def doubt(self, x: Array) -> None:
        """See `Ask`."""
        self._doubtful.update(point_keys(x))

    def repeat(self, x: Array) -> Table | None:
        """Evaluate a known point off the record, while all others wait. None if that came to nothing."""
        batches: list[Batch] = []
        waiting = self._awaited, self._expected, self.prefetch, self.before_evaluating
        self._awaited = deque([Job(x, Need.VALUES, on_end=batches.append)])
        self._expected = deque()
        self.prefetch = self.before_evaluating = None
        try:
            while not batches:
                self._step()
        finally:
            self._awaited, self._expected, self.prefetch, self.before_evaluating = waiting
        (batch,) = batches
        if batch.resized:  # whether its length is the odd one shows later
            return batch.resized[0].table
        return batch.table if batch.tried and not batch.collective else None

    def expect(self, x: Array, jacobian: Array) -> None:
        """Have these points evaluated by slots that would otherwise be idle."""
        self._expected = deque(self._missing(x, self.ledger.find(x), jacobian, awaited=False))
        self._overtaken = False

    @contextmanager
    def meanwhile(self) -> Iterator[None]:
        """Keep the slots filled from a thread, during work that leaves the ledger alone."""
        if self._in_background or not (self.scheduler.remote and self.pace.is_slow):
            yield
            return
        done = threading.Event()

        def keep_filled() -> None:
            while not done.is_set():
                with suppress(Stopped):  # the reason shows again when a point is needed
                    self.stopper.check()
                    self._fill()
                self._collect(wait=0)
                self._save_if_due()
                done.wait(BACKGROUND_PAUSE)

        self._in_background = True
        with ThreadPoolExecutor(1) as pool:
            filling = pool.submit(keep_filled)
            try:
                yield
            finally:
                done.set()
                self._in_background = False
        filling.result()

    def drain(self) -> None:
        """Wait for the evaluations under way, unless the run is stopping and they take too long."""
        self._awaited.clear()
        self._expected.clear()
        while self._pending.jobs and not self.stopper.overdue:
            self._collect()
            self._save_if_due()

    def _settle(self, job: Job, batch: Batch) -> None:
        """Write a batch down, and queue again what is awaited and still missing."""
        # Ctrl-C reaches a model's own subprocesses too, and that is no fault of the point.
        batch.collective |= self.stopper.reason is not None
        table, ledger = batch.table, self.ledger
        is_finest = not table.fidelity.any()  # only that shows the answers' form, or an outage
        if is_finest and batch.traits and table.answered.any() and not self.traits:
            self._on_first_answer(batch.traits, batch)
        if job.on_end:
            job.on_end(batch)
            return
        # It may have begun before the first answer.
        if is_finest and table.answered.any() and batch.traits != self.traits:
            table.answered[:] = False
            table.reason[:] = "The answer has another form than the model's first."
            table.outputs, batch.collective = {}, True
        if batch.tried:
            sure = len(ledger.sure)
            self._note_in_known_units(batch, job.need)
            self._lengths.note(batch)
            if not is_finest:
                self._coarse_failures.note(batch, ledger.table)
            if len(ledger.sure) > sure:
                self._drop_retries()
            if is_finest and (batch.has_success or not self._is_doubtful(table.x).all()):
                self._streak.note(batch)
        if Oddity.FULLER in batch.oddities.values() and self.traits:
            require_true_form(ledger.table, ledger.formulas, list(self._streak.fuller.values()))
        if self._streak.is_long() and len(sound := ledger.sound_point()):
            self._streak.limit *= 2
            self._awaited.appendleft(Job(sound, Need.VALUES, on_end=self._require_no_outage))
        if job.awaited and batch.tried < len(job.x):
            self._awaited.appendleft(replace(job, x=job.x[batch.tried :]))
        if job.awaited and len(x := job.x[batch.troubled]):
            wanted = np.full(len(x), job.need != Need.VALUES)
            for again in self._missing(x, ledger.find(x), wanted, awaited=True):
                again.most = max(len(x) // 8, 1) if batch.collective else 1
                self._awaited.appendleft(again)

    def _note_in_known_units(self, batch: Batch, need: Need) -> None:
        """Write a batch down. If a program has changed a unit, only its cost is, and the run ends."""
        try:
            for units in batch.units:
                self.ledger.formulas.note_units(units, "The program")
        except InputError as error:
            batch.table.answered[:] = False
            batch.table.reason[:] = str(error)
            batch.table.outputs = {}
            batch.collective = True  # no fault of the points
            raise
        finally:
            self.ledger.note(batch, need)

    def _drop_retries(self) -> None:
        """Of the points that wait, those whose failure has just proved repeatable."""
        jobs = (
            job
            if job.on_end
            else replace(job, x=job.x[~self.ledger.given_up(self.ledger.find(job.x))])
            for job in self._awaited
        )
        self._awaited = deque(job for job in jobs if len(job.x))

    def _require_no_outage(self, batch: Batch) -> None:
        """`batch` is of a point that once succeeded, which tells a bad region from an outage."""
        self.ledger.unrecorded += batch.paid
        if len(batch.troubled) and self._streak.failures and self.stopper.reason is None:
            self.ledger.reset_failures(self._streak.points)
            raise self._streak.error(after_success=True)

    def _step(self) -> None:
        if self.before_evaluating:
            prepare = self.before_evaluating
            self.before_evaluating = None
            prepare()
            return  # its answer may be all that the caller was waiting for
        self._on_progress(self.ledger.paid, self._outstanding())
        self.stopper.check()
        self._fill()
        self._collect()
        self._save_if_due()
        if self._streak.is_long() or self._streak.is_malformed():
            self.require_working()

    def _update(self, request: Request) -> None:
        """Strike off the points that need no further evaluation."""
        if not request.is_answered:
            left = request.open
            unknown = left[request.rows[left] < 0]
            request.rows[unknown] = self.ledger.find(request.x[unknown])
            request.open = left[self._is_open(*request.open_points())]

    def _enqueue(self, requests: list[Request]) -> None:
        if parts := [request.open_points() for request in requests if not request.is_answered]:
            x, rows, jacobian = map(np.concatenate, zip(*parts, strict=True))
            self._awaited += self._missing(x, rows, jacobian, awaited=True)
            self._overtaken |= bool(self._awaited)

    def _is_checking(self) -> bool:
        """Whether a run of failures may still turn out to be an outage."""
        return any(job.on_end and job.awaited for job in (*self._awaited, *self._pending.jobs))

    def _is_open(self, x: Array, rows: Array, jacobian: Array) -> Array:
        open_ = np.logical_or(*self.ledger.lacks(rows, jacobian)) & ~self.ledger.given_up(rows)
        if self._doubtful and open_.any():
            open_[open_] = ~(self._is_doubtful(x[open_]) & self.ledger.has_failed(x[open_]))
        return np.asarray(open_)

    def _is_doubtful(self, x: Array) -> Array:
        return np.array([key in self._doubtful for key in point_keys(x)], bool)

    def _outstanding(self) -> int:
        return sum(len(job.x) for job in (*self._awaited, *self._pending.jobs) if job.awaited)

    def _missing(self, x: Array, rows: Array, jacobian: Array, awaited: bool) -> list[Job]:
        """Jobs for what is neither known nor under way. With `awaited`, what is becomes so too."""
        open_ = self._is_open(x, rows, jacobian)
        if not open_.any():
            return []
        x, where = distinct(x[open_])
        needs = np.full(len(x), Need.VALUES)
        needs[where[jacobian[open_]]] = Need.BOTH
        if self.model.jacobian is not None:
            needs[where[self.ledger.lacks(rows, jacobian)[1][open_]]] = Need.JACOBIAN
        if self._pending.jobs:
            holders = self._pending.holding(x)
            for job in filter(None, holders):
                job.awaited |= awaited
            rest = np.array([job is None for job in holders])
            x, needs = x[rest], needs[rest]
        return jobs_for(x, needs, awaited)

    def _fill(self) -> None:
        while self._pending.has_room() and (jobs := self._awaited or self._ahead()):
            affordable = LARGEST
            if self.budget.is_limited and jobs[0].need != Need.JACOBIAN:
                (level,) = self.ledger.formulas.unkeyed(jobs[0].x[:1])[1]
                affordable = int(
                    self.budget.room(level, self._pending.owed, self._pending.owed_cost)
                )
                if affordable <= 0:
                    if self._awaited and not self._pending.jobs:
                        raise OutOfBudget
                    return
            self._pending.start(jobs, self.traits, affordable)

    def _ahead(self) -> deque[Job]:
        """Work for idle slots. Without a cluster there are none, and all may wait its turn."""
        if self.budget.is_spent_beyond(THRIFT) or not self.scheduler.remote:
            return deque()
        if self._overtaken and self._expected:
            slopes = [np.full(len(job.x), job.need != Need.VALUES) for job in self._expected]
            self.expect(np.concatenate([job.x for job in self._expected]), np.concatenate(slopes))
        if not self._expected and self.prefetch is not None and self.pace.is_slow:
            self.prefetch()
        return self._expected

    def _collect(self, wait: float = 0.05) -> None:
        # All that have ended are written down, even if one of them ends the run.
        with ExitStack() as stack:
            for job, batch in reversed(self._pending.ended(wait)):
                stack.callback(self._settle, job, batch)

    def _save_if_due(self) -> None:
        self.ledger.save_if_due(in_background=self.scheduler.remote)
