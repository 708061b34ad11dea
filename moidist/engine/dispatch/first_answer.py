"""Evaluating until one point succeeds. Before that, the form of a record is unknown."""

from collections import deque
from collections.abc import Iterator
from dataclasses import replace

from moidist.engine.running.runner import Batch
from moidist.engine.stopping import Stopper, out_of_budget
from moidist.models.model import Model

from .flights import Flights, Job
from .outage import Streak
from .pace import LARGEST


def until_first_success(
    model: Model, waves: Iterator[list[Job]], flights: Flights, stopper: Stopper, budget: int | None
) -> Iterator[tuple[Job, Batch]]:
    """The batches as they end. Others may still be under way after the last.

    A wave of jobs starts only once all of the one before have failed.
    """
    waiting: deque[Job] = deque()
    streak, paid = Streak(model), 0
    while not streak.is_long():
        if not waiting and not flights.jobs:
            waiting.extend(next(waves, ()))
        while waiting and stopper.reason is None and flights.has_room():
            affordable = LARGEST if budget is None else budget - paid - flights.owed
            if affordable <= 0:
                break
            flights.start(waiting, None, affordable)
        if stopper.overdue or not flights.jobs:
            stopper.check()
            if budget is not None and not streak.failures:
                raise out_of_budget(budget)
            break
        ended = flights.ended()
        yield from ended
        for job, batch in ended:
            if batch.has_success:
                return
            if batch.collective or not batch.tried:
                waiting.appendleft(replace(job, most=1))
            streak.note(job.x, batch)
            paid += batch.tried
    raise streak.error(after_success=False)
