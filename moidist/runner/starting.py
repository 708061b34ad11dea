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
    """A selection needs the form of the answers. Each wave starts once the last has only failed."""
    for x, jacobian in _waves(levels, dispatcher.ledger):
        if dispatcher.traits or (dispatcher.ledger.formulas.traits and dispatcher.room <= 0):
            return
        dispatcher.seek(x, jacobian)


def take_up(levels: Levels, run: RunContext, recorder: Recorder, dispatcher: Dispatcher) -> bool:
    """Find out where the study stands. Returns whether that is a level in the store."""
    ledger, last_level, refiner = dispatcher.ledger, run.settings.last_level, None
    if run.model.is_surrogate:
        reduced = ReducedModel(dispatcher, Refinements(run.store.backend) if run.store else None)
        levels.refiner = refiner = Refiner(reduced, dispatcher, run.options)
        recorder.full_solves = reduced.solves
    checkpoints = run.store and run.store.checkpoints(run.study)
    if checkpoints and (stored := checkpoints.unbroken(last_level)):
        levels.stage = (
            _before_failures(checkpoints, stored, ledger) if run.options.retry_failures else stored
        )
        ledger.unrecorded = ledger.unrecorded + levels.stage.unrecorded
        recorder.level = levels.stage.level
        if run.options.retry_failures and levels.stage.level < last_level:
            ledger.reset_failures()
    else:
        stored = None
        recorder.commit(levels, run.imported.first_stage(levels.stage.certified, ledger.table))
    if levels.stage.level < last_level and run.options.method == "auto":
        levels.stage = levels.stage.with_second_chance()
    if refiner:
        levels.stage = refiner.take_up(levels.stage, last_level)
    else:  # a surrogate's answers may be outdated before they are needed
        dispatcher.prefetch = Prefetcher(dispatcher, levels)
    if levels.stage.level == 0:
        dispatcher.expect(*levels.opening())
    return stored is not None


def _before_failures(checkpoints: Checkpoints, stage: Stage, ledger: Ledger) -> Stage:
    """The last stored level that no failed point has influenced."""
    # One that had a substitute left no box unresolved. It came after at least so many evaluations.
    table = ledger.table
    blamed = ledger.formulas.blamed(table) & ~table.answered
    before = np.count_nonzero(table.attempts[: blamed.argmax()]) if blamed.any() else np.inf
    touched = [line.level for line in stage.history if line.unresolved or line.evaluations > before]
    if touched and (level := max(touched[0] - 1, checkpoints.steps()[0])) < stage.level:
        stage = checkpoints.required(level)
        checkpoints.outdate_after(level)
    return stage


def _waves(levels: Levels, ledger: Ledger) -> Iterator[tuple[Array, Array]]:
    """The opening, shuffled; then all over the domain, and around the least violation so far."""
    if ledger.formulas.is_confirmed:
        return
    region, domain, (x, jacobian) = ledger.formulas.region, ledger.formulas.domain, levels.opening()
    order = np.argsort(uniform(x, 0, 1)[:, 0] - region.satisfies(x))
    yield x[order], jacobian[order]
    inside = Inside(region)
    for rows in np.arange(MOST_INFEASIBLE).reshape(-1, MOST_IN_A_ROW, 1):
        unit, violation = uniform(rows, 1, domain.n), ledger.formulas.violation(ledger.table)
        if rows[0] and violation.any():
            best = ledger.table.x[np.where(violation > 0, violation, np.inf).argmin()]
            unit = np.clip(
                domain.unit(best) + NEAREST ** uniform(rows, 2, 1) * (2 * unit - 1), 0, 1
            )
        x = np.unique(inside.drawn(unit), axis=0)
        yield x, np.ones(len(x), bool)
