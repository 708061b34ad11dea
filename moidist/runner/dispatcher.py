"""Dealing out evaluations as slots come free, within the budget, and writing each one down.

Jobs wait in two queues. The *awaited* ones hold up a method, and go first. The *expected* ones are a
guess at what it will ask next, and only fill slots that would be idle. Whoever waits for an answer
calls `_step` in a loop, which starts tasks, collects those that have ended, and saves the ledger.

A query is *open* while it lacks something that was asked for, and has not been given up.
"""

import threading
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace

import numpy as np

from moidist.diagnostics.plausibility import require_true_form
from moidist.errors import InputError
from moidist.formulas.samples import AnswerForm, Samples
from moidist.methods.method import Wanted
from moidist.models.calling.batch import Batch
from moidist.models.calling.call import Need, Oddity
from moidist.models.model import Model
from moidist.space.columns import Array
from moidist.support.stopping import OutOfBudget, Stopped, Stopper
from moidist.table.queries import Queries, point_keys
from moidist.table.table import Table

from .array_lengths import ArrayLengths
from .budget import Budget
from .ledger import Ledger
from .outage import ConditionFailures, FailureStreak
from .pace import LARGEST
from .pending import Job, PendingJobs, Request, jobs_for

THRIFT = 0.8  # beyond this share of the budget, nothing is evaluated ahead of need
PATIENCE = 0.05  # seconds that one step waits for a task to end
BACKGROUND_PAUSE = 0.01  # seconds between two looks at the slots, while the driver has other work
SEARCH_PARTS = 8  # that a failed call for many points is cut into, to find those to blame


class Dispatcher:
    """Owns the queues of awaited and expected jobs. No evaluation starts but through it."""

    def __init__(
        self,
        model: Model,
        ledger: Ledger,
        pending: PendingJobs,
        stopper: Stopper,
        budget: Budget,
        on_progress: Callable[[int, int], None],
        on_first_answer: Callable[[AnswerForm, Batch], None],
    ) -> None:
        """`on_progress` gets the numbers of evaluations that are paid for and that are awaited."""
        self.model = model
        self.ledger = ledger
        self.stopper = stopper
        self.budget = budget
        self.scheduler = pending.scheduler
        self.pace = pending.pace
        self.prefetch: Callable[[], None] | None = None  # called when slots would stay empty
        self.before_evaluating: Callable[[], None] | None = None  # called once, if any is needed
        self._pending = pending
        self._on_progress = on_progress
        self._on_first_answer = on_first_answer
        self._awaited: deque[Job] = deque()
        self._expected: deque[Job] = deque()
        self._expected_is_stale = False  # some of those queries may have been awaited since
        self._in_background = False
        self._doubtful_points: set[bytes] = set()
        self._streak = FailureStreak(ledger.formulas, model.vectorized)
        self._condition_failures = ConditionFailures(ledger.formulas)
        self._lengths = ArrayLengths(ledger)

    @property
    def room(self) -> float:
        """The number of evaluations that the budget leaves, with those under way among them."""
        return self.budget.room()

    @property
    def answer_form(self) -> AnswerForm | None:
        """The form of the model's answers, once the model itself has shown it."""
        return self.ledger.formulas.answer_form if self.ledger.formulas.is_confirmed else None

    # Asking for evaluations

    def obtain(self, wanted: Wanted) -> None:
        """Queue what a method wants behind what waits already, and wait for the awaited part."""
        queries = wanted.queries.with_version(self.ledger.version)
        queued = set()
        for job in self._awaited:
            queued.update(job.queries.identities())
        is_new = np.array([identity not in queued for identity in queries.identities()], bool)
        new = queries[is_new]
        self._await(new, self.ledger.find(new), wanted.jacobian[is_new])

        request = Request(queries[wanted.awaited], wanted.jacobian[wanted.awaited])
        answer_form = self.answer_form
        while True:
            if (
                answer_form != self.answer_form
            ):  # after a first answer, failures are worth another try
                request = Request(request.queries, request.jacobian)
                answer_form = self.answer_form
            self._update(request)
            if request.is_answered and not self._is_checking_for_outage():
                return
            if not self._awaited:
                self._await_open([request])
            self._step()

    def fetch(self, x: Array, jacobian: Array) -> Samples:
        """Return the model's answers at a few points, evaluating those that the ledger lacks."""
        self.obtain(Wanted(Queries.at(x), jacobian, awaited=np.ones(len(x), bool)))
        return self.ledger.samples(self.ledger.find(x), jacobian)

    def seek(self, x: Array, jacobian: Array) -> None:
        """Evaluate the points x in their order, until the model answers for the first time."""
        queries = self.ledger.as_queries(x)
        is_open = self._is_open(queries, self.ledger.find(queries), jacobian)
        needs = np.where(jacobian[is_open], Need.BOTH, Need.VALUES)
        self._awaited += jobs_for(queries[is_open], needs, awaited=True)
        while (self._awaited or self._pending.jobs) and not self.answer_form:
            self._step()
        self._awaited.clear()
        for job in self._pending.jobs:
            job.awaited = False

    def wait_for_any(self, requests: list[Request]) -> list[Request]:
        """Return the answered requests once there are any, and the slots run short of work."""
        while True:
            # With the queue empty, each query is known or under way, so none is queued twice.
            if not self._awaited:
                for request in requests:
                    self._update(request)
                self._await_open(requests)
                answered = [request for request in requests if request.is_answered]
                if answered and not (self._awaited or self._is_checking_for_outage()):
                    return answered
            self._step()

    def samples(self, request: Request) -> Samples:
        """Return the answers to a request that `wait_for_any` has handed back."""
        return self.ledger.samples(request.rows, request.jacobian)

    def doubt(self, x: Array) -> None:
        """Note points that are expected to fail: such a failure is neither retried nor an outage."""
        self._doubtful_points.update(point_keys(x))

    def expect(self, x: Array, jacobian: Array) -> None:
        """Have the points x evaluated by slots that would be idle, in place of earlier guesses."""
        self._expect(self.ledger.as_queries(x), jacobian)

    def repeat(self, x: Array) -> Table | None:
        """Evaluate a known point off the record, while all others wait. None if it was not tried."""
        batches: list[Batch] = []
        with self._queues_set_aside():
            self._awaited.append(Job(self.ledger.as_queries(x), Need.VALUES, on_end=batches.append))
            while not batches:
                self._step()
        (batch,) = batches
        if batch.resized:  # whether its length is the odd one shows later
            return batch.resized[0].table
        return batch.table if batch.tried and not batch.collective else None

    @contextmanager
    def _queues_set_aside(self) -> Iterator[None]:
        """Empty both queues and switch off the hooks that fill them, and put all back afterwards."""
        earlier = (self._awaited, self._expected, self.prefetch, self.before_evaluating)
        self._awaited = deque()
        self._expected = deque()
        self.prefetch = None
        self.before_evaluating = None
        try:
            yield
        finally:
            self._awaited, self._expected, self.prefetch, self.before_evaluating = earlier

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
                    self._fill_slots()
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

    def require_working(self) -> None:
        """Raise if the model has only failed in this run, and is not known to answer anywhere."""
        if self.answer_form:
            return
        if len(self.ledger.sound_point()) and not self._streak.is_malformed():
            return
        self.drain()  # failures tend to be quick, so one that is still under way may succeed
        if self.answer_form or self.stopper.reason:
            return
        if error := self._streak.verdict():
            raise error

    # Queueing

    def _update(self, request: Request) -> None:
        """Strike off a request's queries that need no further evaluation."""
        if request.is_answered:
            return
        unfound = request.open[request.rows[request.open] < 0]
        request.rows[unfound] = self.ledger.find(request.queries[unfound])
        request.open = request.open[self._is_open(*request.open_part())]

    def _await_open(self, requests: list[Request]) -> None:
        """Queue the open queries of all these requests together, so that they can share points."""
        parts = [request.open_part() for request in requests if not request.is_answered]
        if parts:
            queries, rows, jacobian = zip(*parts, strict=True)
            self._await(Queries.join(queries), np.concatenate(rows), np.concatenate(jacobian))

    def _await(self, queries: Queries, rows: Array, jacobian: Array) -> None:
        self._awaited += self._missing(queries, rows, jacobian, awaited=True)
        if self._awaited:
            self._expected_is_stale = True

    def _expect(self, queries: Queries, jacobian: Array) -> None:
        rows = self.ledger.find(queries)
        self._expected = deque(self._missing(queries, rows, jacobian, awaited=False))
        self._expected_is_stale = False

    def _missing(self, queries: Queries, rows: Array, jacobian: Array, awaited: bool) -> list[Job]:
        """Return jobs for the open queries that are not under way, each query once.

        `rows` are the queries' in the ledger, and `jacobian` says which need one. With `awaited`,
        the jobs that have any of the queries under way become awaited too.
        """
        is_open = self._is_open(queries, rows, jacobian)
        if not is_open.any():
            return []
        missing, places = queries[is_open].distinct()
        needs = np.full(len(missing), Need.VALUES)
        needs[places[jacobian[is_open]]] = Need.BOTH
        if self.model.jacobian is not None:  # a function of its own, which can be called alone
            _, lacks_only_jacobian = self.ledger.lacks(rows, jacobian)
            needs[places[lacks_only_jacobian[is_open]]] = Need.JACOBIAN
        if not self._pending.jobs:
            return jobs_for(missing, needs, awaited)
        holders = self._pending.holding(missing)
        for job in filter(None, holders):
            job.awaited |= awaited
        is_unsent = np.array([job is None for job in holders])
        return jobs_for(missing[is_unsent], needs[is_unsent], awaited)

    def _is_open(self, queries: Queries, rows: Array, jacobian: Array) -> Array:
        """Return the mask of the queries, at these rows of the ledger, that are worth a call."""
        lacks_values, lacks_only_jacobian = self.ledger.lacks(rows, jacobian)
        is_open = (lacks_values | lacks_only_jacobian) & ~self.ledger.given_up(rows)
        if self._doubtful_points and is_open.any():
            unsettled = queries[is_open]
            failed_as_expected = self._is_doubtful(unsettled.x) & self.ledger.has_failed(unsettled)
            is_open[is_open] = ~failed_as_expected
        return np.asarray(is_open)

    def _is_doubtful(self, x: Array) -> Array:
        return np.array([key in self._doubtful_points for key in point_keys(x)], bool)

    # Running

    def _step(self) -> None:
        """Start what can be started, wait a moment, and write down what has ended."""
        if self.before_evaluating:
            prepare = self.before_evaluating
            self.before_evaluating = None
            prepare()
            return  # its answer may be all that the caller was waiting for
        outstanding = sum(len(job.queries) for job in self._awaited_jobs())
        self._on_progress(self.ledger.paid, outstanding)
        self.stopper.check()
        self._fill_slots()
        self._collect()
        self._save_if_due()
        if self._streak.is_long() or self._streak.is_malformed():
            self.require_working()

    def _awaited_jobs(self) -> list[Job]:
        """Return the jobs that someone waits for, whether they are queued or under way."""
        return [job for job in (*self._awaited, *self._pending.jobs) if job.awaited]

    def _fill_slots(self) -> None:
        """Start tasks while there is room for them, and work that the budget allows.

        Raises:
            OutOfBudget: if awaited work is beyond the budget, and nothing is under way any more.
        """
        while self._pending.has_room():
            jobs = self._awaited or self._work_ahead()
            if not jobs:
                return
            affordable = self._affordable(jobs[0])
            if affordable <= 0:
                if self._awaited and not self._pending.jobs:
                    raise OutOfBudget
                return
            self._pending.start(jobs, self.answer_form, affordable)

    def _affordable(self, job: Job) -> int:
        """Return how many queries like the job's first the budget leaves, beside those under way."""
        if not self.budget.is_limited or job.need == Need.JACOBIAN:
            return LARGEST
        fidelity = job.queries.fidelity[0]
        return int(self.budget.room(fidelity, self._pending.owed, self._pending.owed_cost))

    def _work_ahead(self) -> deque[Job]:
        """Return the queue for idle slots. Without a cluster there are none, so it is empty."""
        if self.budget.is_spent_beyond(THRIFT) or not self.scheduler.remote:
            return deque()
        if self._expected_is_stale and self._expected:
            queries = Queries.join(job.queries for job in self._expected)
            jacobian = np.concatenate([job.wants_jacobian() for job in self._expected])
            self._expect(queries, jacobian)
        if not self._expected and self.prefetch is not None and self.pace.is_slow:
            self.prefetch()
        return self._expected

    def _collect(self, wait: float = PATIENCE) -> None:
        """Settle the jobs that end within `wait` seconds: all, even if one of them ends the run."""
        with ExitStack() as stack:
            for job, batch in reversed(self._pending.ended(wait)):
                stack.callback(self._settle, job, batch)

    def _save_if_due(self) -> None:
        self.ledger.save_if_due(in_background=self.scheduler.remote)

    # Writing down

    def _settle(self, job: Job, batch: Batch) -> None:
        """Write a job's batch down, and queue again what is awaited and still missing."""
        # Ctrl-C reaches a model's own subprocesses too, and that is no fault of the point.
        batch.collective |= self.stopper.reason is not None
        # Only the finest fidelity shows the form of the answers.
        shows_form = batch.table.answered.any() and not batch.table.fidelity.any()
        if shows_form and batch.answer_form and not self.answer_form:
            self._on_first_answer(batch.answer_form, batch)
        if job.on_end:
            job.on_end(batch)
            return
        if (
            shows_form and batch.answer_form != self.answer_form
        ):  # it began before the first answer came
            _void(batch, "The answer has another form than the model's first.")
        if batch.tried:
            self._note(batch, job.need)
        if Oddity.FULLER in batch.oddities.values() and self.answer_form:
            reasons = list(self._streak.fuller.values())
            require_true_form(self.ledger.table, self.ledger.formulas, reasons)
        if self._streak.is_long():
            self._check_for_outage()
        if job.awaited:
            self._queue_again(job, batch)

    def _note(self, batch: Batch, need: Need) -> None:
        """Enter a batch in the ledger, and show it to all that watch the model's failures."""
        repeatable_before = len(self.ledger.repeatable)
        self._note_in_known_units(batch, need)
        self._lengths.note(batch)
        is_coarse = batch.table.fidelity.any()
        if is_coarse or (self.model.scenarios and self.answer_form):
            self._condition_failures.note(batch, self.ledger.table)
        if not is_coarse and (batch.has_success or not self._is_doubtful(batch.table.x).all()):
            self._streak.note(batch)
        if len(self.ledger.repeatable) > repeatable_before:
            self._drop_futile_retries()

    def _note_in_known_units(self, batch: Batch, need: Need) -> None:
        """Write a batch down. If a program has changed a unit, only its cost is, and the run ends."""
        try:
            for units in batch.units:
                self.ledger.formulas.note_units(units, "The program")
        except InputError as error:
            _void(batch, str(error))
            raise
        finally:
            self.ledger.note(batch, need)

    def _queue_again(self, job: Job, batch: Batch) -> None:
        """Put first in the queue what a job did not get to, and its failures that may be retried."""
        if batch.tried < len(job.queries):
            self._awaited.appendleft(replace(job, queries=job.queries[batch.tried :]))
        troubled = batch.troubled
        if not len(troubled):
            return
        failed = job.queries[troubled]
        jacobian = job.wants_jacobian()[troubled]
        for retry in self._missing(failed, self.ledger.find(failed), jacobian, awaited=True):
            retry.most = max(len(failed) // SEARCH_PARTS, 1) if batch.collective else 1
            self._awaited.appendleft(retry)

    def _drop_futile_retries(self) -> None:
        """Take the queries out of the queue whose failure has just proved repeatable."""
        for job in self._awaited:
            if not job.on_end:
                job.queries = job.queries[~self.ledger.given_up(self.ledger.find(job.queries))]
        self._awaited = deque(job for job in self._awaited if len(job.queries))

    def _check_for_outage(self) -> None:
        """Queue a point that once succeeded. Its answer tells a bad region from an outage."""
        sound_point = self.ledger.sound_point()
        if len(sound_point):
            self._streak.limit *= 2
            query = self.ledger.as_queries(sound_point)
            self._awaited.appendleft(Job(query, Need.VALUES, on_end=self._require_no_outage))

    def _is_checking_for_outage(self) -> bool:
        """Tell whether a streak of failures may still turn out to be an outage."""
        return any(job.on_end for job in self._awaited_jobs())

    def _require_no_outage(self, batch: Batch) -> None:
        """Raise if the point of `_check_for_outage` fails too. The streak's points are then excused."""
        self.ledger.unrecorded += batch.paid
        if len(batch.troubled) and self._streak.failures and self.stopper.reason is None:
            self.ledger.reset_failures(self._streak.points)
            raise self._streak.error(after_success=True)


def _void(batch: Batch, reason: str) -> None:
    """Turn all of a batch's rows into failures that do not count against their points."""
    batch.table.answered[:] = False
    batch.table.set_failure(slice(None), reason)
    batch.table.outputs = {}
    batch.collective = True
