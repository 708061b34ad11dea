"""Setting the levels of `auto` or of the paper going: from nothing, a `start` or the store."""

from collections.abc import Iterator

import numpy as np

from moidist.methods.levels import Levels
from moidist.methods.stage import Stage
from moidist.space.columns import Array
from moidist.space.inside import Inside
from moidist.space.points import uniform
from moidist.store.checkpoints import Checkpoints
from moidist.store.refinements import Refinements

from .context import RunContext
from .dispatcher import Dispatcher
from .ledger import Ledger
from .outage import MOST_IN_A_ROW
from .prefetch import Prefetcher
from .recorder import Recorder
from .reduced import ReducedModel
from .refining import Refiner

MOST_INFEASIBLE = 5_000  # points beyond the constraints, before a feasible one is despaired of
NEAREST = 1e-4  # of the ranges: the shortest step of the search for a first feasible point


def seek_first_answer(levels: Levels, dispatcher: Dispatcher) -> None:
    """Evaluate until the model answers once, as a selection needs to know the form of its answers.

    Without any budget, the form that a sheet suggests has to do.
    """
    formulas = dispatcher.ledger.formulas
    if formulas.is_confirmed:
        return
    for x, jacobian in _waves(levels, dispatcher.ledger):
        if formulas.is_confirmed or (formulas.answer_form and dispatcher.room <= 0):
            return
        dispatcher.seek(x, jacobian)


def take_up(levels: Levels, run: RunContext, recorder: Recorder, dispatcher: Dispatcher) -> None:
    """Set the stage that a subdivision goes on from, and give it a refiner or a prefetcher."""
    last_level = run.settings.last_level
    refiner = refiner_for(run, recorder, dispatcher)
    levels.refiner = refiner

    stored = _stored_level(run, recorder)
    levels.stands_in_store = stored is not None
    if stored is None:
        first = run.imported.first_stage(levels.stage.certified, recorder.designs.table)
        stored = recorder.commit(first, levels.keeps)
    levels.stage = stored

    if refiner:
        levels.stage = refiner.take_up(levels.stage, last_level)
    elif not run.model.scenarios:
        # Nothing is run ahead that may be outdated, or only part of a design.
        dispatcher.prefetch = Prefetcher(dispatcher, levels)
    if levels.stage.level == 0:
        dispatcher.expect(*levels.opening())


def refiner_for(run: RunContext, recorder: Recorder, dispatcher: Dispatcher) -> Refiner | None:
    """Return what refines the model if it is a surrogate, with its solves counted from now on."""
    if not run.model.is_surrogate:
        return None
    reduced = ReducedModel(dispatcher, Refinements(run.store.backend) if run.store else None)
    recorder.full_solves = reduced.solves
    return Refiner(reduced, dispatcher, run.options)


def _stored_level(run: RunContext, recorder: Recorder) -> Stage | None:
    """Return the level in the store to go on from, and bring the ledger into line with it."""
    if run.store is None:
        return None
    last_level = run.settings.last_level
    checkpoints = run.store.checkpoints(run.study)
    stage = checkpoints.unbroken(last_level)
    if stage is None:
        return None
    ledger = recorder.ledger
    if run.options.retry_failures:
        stage = _before_failures(checkpoints, stage, ledger)
        if stage.level < last_level:
            ledger.reset_failures()
    ledger.unrecorded += stage.unrecorded
    recorder.level = stage.level
    return stage


def _before_failures(checkpoints: Checkpoints, stage: Stage, ledger: Ledger) -> Stage:
    """Return the last stored level that no failed point has influenced, and outdate the later ones.

    A failure that had a substitute left no box unresolved, so its level is found by the number of
    evaluations that came before it.
    """
    table = ledger.table
    is_failure = ledger.formulas.blamed(table) & ~table.answered
    before_first = np.inf
    if is_failure.any():
        before_first = int(np.count_nonzero(table.attempts[: is_failure.argmax()]))
    touched = [
        line.level for line in stage.history if line.unresolved or line.evaluations > before_first
    ]
    if not touched:
        return stage
    level = max(touched[0] - 1, checkpoints.steps()[0])
    if level >= stage.level:
        return stage
    untouched = checkpoints.required(level)
    checkpoints.outdate_after(level)
    return untouched


def _waves(levels: Levels, ledger: Ledger) -> Iterator[tuple[Array, Array]]:
    """Yield sets of points to try for a first answer, and which of them need a Jacobian.

    The opening comes first, shuffled, with its feasible points in front. Then come random points: all
    over the domain at first, and later at all distances from the least violation so far.
    """
    region = ledger.formulas.region
    domain = ledger.formulas.domain
    x, jacobian = levels.opening()
    order = np.argsort(uniform(x, 0, 1)[:, 0] - region.satisfies(x))
    yield x[order], jacobian[order]

    inside = Inside(region)
    for first in range(0, MOST_INFEASIBLE, MOST_IN_A_ROW):
        numbers = np.arange(first, first + MOST_IN_A_ROW)[:, None]
        unit = uniform(numbers, 1, domain.n)
        violation = ledger.formulas.violation(ledger.table)
        if first > 0 and violation.any():
            least_violating = ledger.table.x[np.where(violation > 0, violation, np.inf).argmin()]
            steps = NEAREST ** uniform(numbers, 2, 1) * (2 * unit - 1)
            unit = np.clip(domain.unit(least_violating) + steps, 0, 1)
        x = np.unique(inside.drawn(unit), axis=0)
        yield x, np.ones(len(x), bool)
