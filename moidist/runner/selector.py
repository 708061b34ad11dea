"""One selection as a Dask graph.

    chunks --inspect--+--> fronts --tree reduction--------+--> weigh --> verdicts
                      +--> images --shuffle to owners-----+

Findings stay on the workers. The driver gets the boxes that stay and little else.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import pairwise
from operator import attrgetter
from typing import Any

import numpy as np

from moidist.clusters.local import Local
from moidist.clusters.scheduler import Graph, Scheduler
from moidist.formulas.by_design import runs_of
from moidist.formulas.samples import Designs, Samples
from moidist.methods.known import Known
from moidist.methods.selection.constants import FAMILY
from moidist.methods.selection.dominance import front_of
from moidist.methods.selection.findings import Inspector, SelectionMethod, Setting, StartPoints
from moidist.methods.selection.restoration import restore_feasibility
from moidist.methods.selection.verdict import Outcome, Verdict, weigh
from moidist.space.columns import Array
from moidist.space.cover import Cover
from moidist.space.points import families
from moidist.support.stopping import Stopper

from .dispatcher import Dispatcher
from .pending import Request
from .replay import Attempt, Question, attempt
from .scenarios import samples_of_designs
from .shuffle import shuffle_images

CHUNK_NUMBERS = 100_000  # samples times variables in one task
MOST_DIVISION = 16  # to give each slot a chunk, one is made at most so many times smaller
CHEAP = 5e-6  # seconds per point below which recording an evaluation costs more than making it
BULK_START_POINTS = 500_000  # like `SelectionMethod.bulk`, for the search on constraints
SMALL = 20_000  # boxes that the driver can select among by itself
FEW_CHUNKS = 8  # likewise on a learnt model, where each takes a good part of a second


@dataclass
class _Task:
    """One chunk's share of a map, which runs again and again until it has no question left."""

    arguments: tuple[Any, ...]
    source: Any  # for `attempt`: the answers to its questions so far, or else an evaluator
    result: Any = None  # its last `Attempt`, as an argument for a later graph


class Selector:
    """Builds and runs the graphs of a selection. It keeps nothing from one to the next."""

    def __init__(self, dispatcher: Dispatcher, designs: Known) -> None:
        self.dispatcher = dispatcher
        self._designs = designs
        self._scenario_count = len(dispatcher.ledger.formulas.scenarios)

    def select(
        self, method: SelectionMethod, setting: Setting, boxes: Cover, front: Array
    ) -> Outcome:
        """Inspect boxes of one level, in canonical order, and weigh them against one another."""
        scheduler = self._scheduler_for(boxes)
        chunks = _chunks(method, boxes, scheduler.slots())
        is_direct = self._is_direct(len(boxes), method.bulk(boxes.n))
        arguments = [(chunk,) for chunk in chunks]
        attempts = self._map(scheduler, "inspect", method.inspect, setting, arguments, is_direct)
        return _weighed(scheduler, Graph(), method, chunks, attempts, front)

    def restore_feasibility(self, setting: Setting, boxes: Cover, starts: StartPoints) -> Designs:
        """Search from the start points for feasible points on the constraints of their boxes."""
        scheduler = self._scheduler_for(boxes)
        size = CHUNK_NUMBERS // boxes.n
        parts = [starts[first : first + size] for first in range(0, len(starts), size)]
        arguments = [(boxes.lattice, boxes.cells[part.source], part) for part in parts]
        is_direct = self._is_direct(len(starts), BULK_START_POINTS)
        attempts = self._map(
            scheduler, "restore", restore_feasibility, setting, arguments, is_direct
        )
        graph = Graph()
        outputs = [graph.add("designs", attrgetter("output"), found) for found in attempts]
        designs, _ = scheduler.compute(graph, outputs)
        return Designs.join(designs)

    def _map(
        self,
        scheduler: Scheduler,
        name: str,
        work: Callable[..., Any],
        setting: Setting,
        arguments: list[tuple[Any, ...]],
        is_direct: bool,
    ) -> list[Any]:
        """Run `work` with each tuple of `arguments` until it has no question left; see `replay`.

        A task goes on once its own answers are in, whatever the others wait for. Returns each one's
        last `Attempt`, which stays where it was computed.
        """
        dispatcher = self.dispatcher
        tasks = [_Task(each, scheduler.evaluator if is_direct else []) for each in arguments]
        ready = list(tasks)
        waiting: dict[Request, _Task] = {}
        while ready or waiting:
            if not ready:
                for request in dispatcher.wait_for_any(list(waiting)):
                    task = waiting.pop(request)
                    task.source.append(self._samples(request))
                    ready.append(task)
            attempted = self._attempt(scheduler, name, work, setting, ready)
            ready = []
            for task, report, handle in attempted:
                dispatcher.ledger.unrecorded += report.evaluations
                if report.question:
                    waiting[self._request_for(report.question)] = task
                elif report.diverged:
                    # Workers with other processors can round differently; the driver is just one.
                    assert scheduler.remote, f"{name} must ask the same given the same answers"
                    here = Local(None, dispatcher.stopper)
                    (task.result,) = self._map(here, name, work, setting, [task.arguments], False)
                elif report.needs_ledger:
                    task.source = []
                    ready.append(task)
                else:
                    task.result = handle
                    task.source = None  # frees the answers
        return [task.result for task in tasks]

    def _attempt(
        self,
        scheduler: Scheduler,
        name: str,
        work: Callable[..., Any],
        setting: Setting,
        tasks: list[_Task],
    ) -> list[tuple[_Task, Attempt, Any]]:
        """Run each task once. Return it with a report on its attempt, and a handle of the whole."""
        formulas = self._designs.formulas
        graph = Graph()
        attempts = [
            graph.add(name, attempt, work, setting, formulas, task.source, *task.arguments)
            for task in tasks
        ]
        questions = [graph.add("questions", _without_output, found) for found in attempts]
        with self.dispatcher.meanwhile():
            reports, handles = scheduler.compute(graph, questions, keep=attempts)
        return list(zip(tasks, reports, handles, strict=True))

    def _request_for(self, question: Question) -> Request:
        if question.doubtful:
            self.dispatcher.doubt(question.x)
        queries = self.dispatcher.ledger.as_queries(question.x)
        if count := self._scenario_count:
            return Request(runs_of(queries, count), question.jacobian.repeat(count))
        return Request(queries, question.jacobian)

    def _samples(self, request: Request) -> Samples:
        if self._scenario_count:
            return samples_of_designs(self.dispatcher.ledger, self._designs.formulas, request)
        return self.dispatcher.samples(request)

    def _is_direct(self, count: int, bulk: int) -> bool:
        """Tell whether tasks call the model themselves, which `bulk` boxes or more may be worth."""
        dispatcher = self.dispatcher
        needs_ledger = dispatcher.budget.is_limited or self._scenario_count > 0
        return count >= bulk and not needs_ledger and dispatcher.pace.cost < CHEAP

    def _scheduler_for(self, boxes: Cover) -> Scheduler:
        """Return where to run a graph. A small one should not wait for a slow evaluation's slot."""
        dispatcher = self.dispatcher
        if dispatcher.scheduler.remote and dispatcher.pace.is_slow and len(boxes) < SMALL:
            return Local(None, dispatcher.stopper)
        return dispatcher.scheduler


def select_learnt(
    scheduler: Scheduler,
    stopper: Stopper,
    method: Inspector,
    setting: Setting,
    boxes: Cover,
    front: Array,
) -> Outcome:
    """Inspect and weigh boxes on a learnt model, which asks no questions.

    How BLAS rounds depends on the chunks, so the number of slots must not shape those.
    """
    size = _chunk_size(method, boxes.n)
    chunks = [boxes[first : first + size] for first in range(0, len(boxes), size)]
    if len(chunks) < FEW_CHUNKS:
        scheduler = Local(None, stopper)
    graph = Graph()
    attempts = [
        graph.add("inspect", attempt, method.inspect, setting, None, [], chunk) for chunk in chunks
    ]
    return _weighed(scheduler, graph, method, chunks, attempts, front)


def _weighed(
    scheduler: Scheduler,
    graph: Graph,
    method: Inspector,
    chunks: list[Cover],
    attempts: list[Any],
    front: Array,
) -> Outcome:
    """Merge the chunks' fronts with the inherited `front`, and weigh each chunk against the result.

    `attempts` give the chunks' findings. They are tasks of the `graph`, or results of an earlier one.
    """
    fronts = [graph.add("chunk-front", attrgetter("output.front"), found) for found in attempts]
    merged = graph.reduce("merge-fronts", front_of, [front, *fronts])
    level_front = graph.add("front", method.thinned, merged)
    reached: list[Any] = [None] * len(chunks)
    strays: list[Any] = []
    if method.images:
        reached, strays = shuffle_images(graph, attempts, chunks)
    verdicts = [
        graph.add("weigh", _weigh, found, level_front, keys)
        for found, keys in zip(attempts, reached, strict=True)
    ]
    (new_front, *outputs), _ = scheduler.compute(graph, [level_front, *verdicts, *strays])
    verdict = Verdict.join(outputs[: len(verdicts)])
    no_cells = chunks[0].cells[:0]
    stray_cells = np.concatenate([no_cells, *outputs[len(verdicts) :]])
    return Outcome(verdict, new_front, stray_cells)


def _chunk_size(method: Inspector, n: int) -> int:
    """Return the number of boxes in n variables that one task should inspect."""
    return max(CHUNK_NUMBERS // (method.samples_per_box(n) * n), 1)


def _chunks(method: Inspector, boxes: Cover, slots: int) -> list[Cover]:
    """Cut boxes into chunks, but only between families, so that the cuts influence no verdict."""
    largest = _chunk_size(method, boxes.n)
    one_for_each_slot = len(boxes) // slots + 1
    size = min(largest, max(one_for_each_slot, largest // MOST_DIVISION))
    family_starts = families(boxes.lattice, boxes.cells, FAMILY)
    # A chunk begins with the first family that starts in each stretch of `size` boxes.
    _, first_families = np.unique(family_starts // size, return_index=True)
    cuts = [*family_starts[first_families], len(boxes)]
    return [boxes[first:end] for first, end in pairwise(cuts)]


def _without_output(found: Attempt) -> Attempt:
    return replace(found, output=None)


def _weigh(found: Attempt, front: Array, reached: Array | None) -> Verdict:
    return weigh(found.output, front, reached)
