"""Evaluating designs by their runs in all scenarios."""

import numpy as np

from moidist.formulas.by_design import gathered, runs_of
from moidist.formulas.formulas import Formulas
from moidist.formulas.samples import Samples
from moidist.methods.method import Wanted
from moidist.support.stopping import OutOfBudget
from moidist.table.queries import Queries
from moidist.table.table import Table

from .dispatcher import Dispatcher
from .ledger import Ledger
from .pending import Request

MOST_COMPLETED = 200  # designs from elsewhere; a method learns little more from further ones


def obtain_designs(dispatcher: Dispatcher, wanted: Wanted) -> None:
    """Have every run of the wanted designs evaluated, but begin no design that the budget cannot finish.

    Raises:
        OutOfBudget: if that leaves out a design that is awaited.
    """
    ledger = dispatcher.ledger
    count = len(ledger.formulas.scenarios)
    runs = runs_of(wanted.queries, count)
    is_missing = ~ledger.is_settled(runs).reshape(-1, count)
    costs = is_missing.sum(axis=1) * ledger.formulas.costs[wanted.queries.fidelity]
    is_affordable = dispatcher.budget.allows(is_missing.sum(axis=1).cumsum(), costs.cumsum())
    is_affordable |= ~is_missing.any(axis=1)

    is_taken = is_affordable.repeat(count)
    jacobian = wanted.jacobian.repeat(count)
    awaited = wanted.awaited.repeat(count)
    dispatcher.obtain(Wanted(runs[is_taken], jacobian[is_taken], awaited[is_taken]))
    if (wanted.awaited & ~is_affordable).any():
        raise OutOfBudget


def samples_of_designs(ledger: Ledger, formulas: Formulas, request: Request) -> Samples:
    """Return the designs that an answered request has the runs of, as `Ledger.samples` would."""
    count = len(ledger.formulas.scenarios)
    rows = request.rows.reshape(-1, count)
    designs = gathered(ledger.formulas, ledger.table, rows, request.queries[::count])
    samples = formulas.minimised(designs)
    _, lacks_jacobian = ledger.lacks(request.rows, request.jacobian)
    samples.f[lacks_jacobian.reshape(-1, count).any(axis=1)] = np.nan
    return samples


def partial_designs(designs: Table) -> Queries:
    """Return the designs that have only some of their runs, as after a scenario was added."""
    queries = designs.queries[~designs.settled]
    queries = queries[np.lexsort(queries.as_numbers().T)]
    return queries[:: len(queries) // MOST_COMPLETED + 1]
