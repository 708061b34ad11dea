"""One selection as a Dask graph.

    chunks --inspect--+--> fronts --tree reduction--------+--> weigh --> verdicts
                      +--> images --shuffle to owners-----+

Findings stay on the workers. The driver gets the boxes that stay and little else.
"""

from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise
from operator import attrgetter
from typing import Any

import numpy as np

from moidist.clusters.local import Local
from moidist.clusters.scheduler import Graph, Scheduler
from moidist.formulas.samples import Designs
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
from .replay import Attempt, attempt
from .shuffle import shuffle_images

CHUNK_NUMBERS = 100_000  # samples times variables
CHEAP = 5e-6  # seconds per point below which recording an evaluation costs more than making it
BULK_START_POINTS = 500_000  # like `SelectionMethod.bulk`, for the search on constraints
SMALL = 20_000  # boxes that the driver can select among by itself
FEW_CHUNKS = 8  # likewise on a learnt model, where each takes a good part of a second


class Selector:
    """Builds and runs the graphs of a selection. It keeps nothing from one to the next."""

    def __init__(self, dispatcher: Dispatcher) -> None:
        self.dispatcher = dispatcher

    def select(
        self, method: SelectionMethod, setting: Setting, boxes: Cover, front: Array
    ) -> Outcome:
        """Inspect boxes of one level, in canonical order, and weigh them against one another."""
        scheduler = self._scheduler_for(boxes)
        chunks = _chunks(method, boxes, scheduler.slots())
        direct = self._is_direct(len(boxes), method.bulk(boxes.n))
        attempts = self._map(
            scheduler, "inspect", method.inspect, setting, [(c,) for c in chunks], direct
        )
        return _weighed(scheduler, Graph(), method, chunks, attempts, front)

    def restore_feasibility(self, setting: Setting, boxes: Cover, starts: StartPoints) -> Designs:
        """Feasible points on the constraints of the boxes."""
        scheduler, size = self._scheduler_for(boxes), CHUNK_NUMBERS // boxes.n
        parts = [starts[first : first + size] for first in range(0, len(starts), size)]
        arguments = [(boxes.lattice, boxes.cells[part.source], part) for part in parts]
        direct = self._is_direct(len(starts), BULK_START_POINTS)
        attempts = self._map(scheduler, "restore", restore_feasibility, setting, arguments, direct)
        graph = Graph()
        outputs = [graph.add("designs", attrgetter("output"), a) for a in attempts]
        return Designs.join(scheduler.compute(graph, outputs)[0])

    def _map(
        self,
        scheduler: Scheduler,
        name: str,
        work: Callable[..., Any],
        setting: Setting,
        arguments: list[tuple[Any, ...]],
        direct: bool,
    ) -> list[Any]:
        """Run `work` on each chunk until it has no question left; see `replay`.

        A chunk goes on once its own answers are in, whatever the others wait for.
        """
        dispatcher, ready = self.dispatcher, list(range(len(arguments)))
        sources: list[Any] = [scheduler.evaluator if direct else [] for _ in ready]
        done: list[Any] = [None] * len(arguments)
        waiting: dict[Request, int] = {}
        while ready or waiting:
            if not ready:
                for request in dispatcher.wait_for_any(list(waiting)):
                    ready.append(waiting.pop(request))
                    sources[ready[-1]].append(dispatcher.samples(request))
            graph, current, ready = Graph(), ready, []
            tasks = [
                graph.add(
                    name,
                    attempt,
                    work,
                    setting,
                    dispatcher.ledger.formulas,
                    sources[i],
                    *arguments[i],
                )
                for i in current
            ]
            questions = [graph.add("questions", _report, task) for task in tasks]
            with dispatcher.meanwhile():
                reports, kept = scheduler.compute(graph, questions, keep=tasks)
            for i, report, handle in zip(current, reports, kept, strict=True):
                dispatcher.ledger.unrecorded += report.evaluations
                if question := report.question:
                    if question.doubtful:
                        dispatcher.doubt(question.x)
                    waiting[
                        Request(dispatcher.ledger.as_queries(question.x), question.jacobian)
                    ] = i
                elif report.diverged:
                    # Workers with other processors can round differently; the driver is just one.
                    assert scheduler.remote, f"{name} must ask the same given the same answers"
                    here = Local(None, dispatcher.stopper)
                    (done[i],) = self._map(here, name, work, setting, [arguments[i]], False)
                elif report.needs_ledger:
                    sources[i] = []
                    ready.append(i)
                else:
                    done[i], sources[i] = handle, None
        return done

    def _is_direct(self, boxes: int, bulk: int) -> bool:
        """Whether tasks call the model themselves, past the ledger."""
        return (
            boxes >= bulk
            and not self.dispatcher.budget.is_limited
            and self.dispatcher.pace.cost < CHEAP
        )

    def _scheduler_for(self, boxes: Cover) -> Scheduler:
        """On a cluster full of slow evaluations, a small graph would wait for one to end."""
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
    """On a learnt model. How BLAS rounds depends on the chunks, so the slots must not shape those."""
    graph, size = Graph(), _chunk_size(method, boxes.n)
    chunks = [boxes[first : first + size] for first in range(0, len(boxes), size)]
    attempts = [graph.add("inspect", attempt, method.inspect, setting, None, [], c) for c in chunks]
    return _weighed(
        Local(None, stopper) if len(chunks) < FEW_CHUNKS else scheduler,
        graph,
        method,
        chunks,
        attempts,
        front,
    )


def _weighed(
    scheduler: Scheduler,
    graph: Graph,
    method: Inspector,
    chunks: list[Cover],
    attempts: list[Any],
    front: Array,
) -> Outcome:
    fronts = [graph.add("chunk-front", attrgetter("output.front"), a) for a in attempts]
    merged = graph.reduce("merge-fronts", front_of, [front, *fronts])
    whole = graph.add("front", method.thinned, merged)
    reached: list[Any] = [None] * len(chunks)
    outside: list[Any] = []
    if method.images:
        reached, outside = shuffle_images(graph, attempts, chunks)
    verdicts = [
        graph.add("weigh", _weigh, found, whole, cells)
        for found, cells in zip(attempts, reached, strict=True)
    ]
    (front, *outputs), _ = scheduler.compute(graph, [whole, *verdicts, *outside])
    beyond = np.concatenate([chunks[0].cells[:0], *outputs[len(chunks) :]])
    return Outcome(Verdict.join(outputs[: len(chunks)]), front, beyond)


def _chunk_size(method: Inspector, n: int) -> int:
    return max(CHUNK_NUMBERS // (method.samples_per_box(n) * n), 1)


def _chunks(method: Inspector, boxes: Cover, slots: int) -> list[Cover]:
    """Cut between families only: the cuts must not influence any verdict."""
    size = _chunk_size(method, boxes.n)
    size = min(size, max(len(boxes) // slots + 1, size // 16))
    starts = families(boxes.lattice, boxes.cells, FAMILY)
    cuts = starts[np.unique(starts // size, return_index=True)[1]]
    return [boxes[first:last] for first, last in pairwise([*cuts, len(boxes)])]


def _report(found: Attempt) -> Attempt:
    return replace(found, output=None)


def _weigh(found: Attempt, front: Array, reached: Array | None) -> Verdict:
    return weigh(found.output, front, reached)
