"""Asking the model whether it has gradients, where the default method depends on that.

Such a run begins as a trace whose method is still open. The answer stays in the ledger, and it is
the one that a trace starts from, so it is paid for once, whichever method goes on.
"""

import numpy as np

from moidist.methods.method import Wanted, Workbench
from moidist.space.inside import starting_points

from .context import RunContext, for_method
from .default_method import settle_on_gradients
from .dispatcher import Dispatcher

MOST_TRIES = 20  # they run one after another, so beyond these a method's own batches do better


def look_for_gradients(bench: Workbench) -> None:
    """Evaluate one point after another, until an answer shows whether gradients come with it."""
    for x in starting_points(bench.known.formulas.region, bench.settings.seed, MOST_TRIES):
        if _has_shown_gradients(bench) or bench.room <= 0:
            return
        bench.evaluate(Wanted.gradients(x[None]))


def _has_shown_gradients(bench: Workbench) -> bool:
    """Tell whether the model itself has answered: with gradients, or in a form that has none."""
    formulas = bench.known.formulas
    if not formulas.is_confirmed:
        return False
    table = bench.known.table
    has_any = formulas.has_jacobian(table, np.flatnonzero(table.answered)).any()
    return bool(has_any or not formulas.known_form.has_jacobian)


def settle_on_answers(run: RunContext, dispatcher: Dispatcher) -> None:
    """Keep the trace if the answers so far allow one, and else give the run a method with boxes."""
    options = run.options
    study = run.study
    has_answer = study.formulas.answer_form is not None
    run.choice = settle_on_gradients(options, run.model, study.formulas, dispatcher.ledger.table)
    if options.method != "trace":
        _change_method(run, dispatcher)
    options.awaits_gradients = False
    study.is_method_open = not has_answer and dispatcher.room <= 0


def _change_method(run: RunContext, dispatcher: Dispatcher) -> None:
    """Bring all that depends on the method into line with the run's options."""
    run.settings = run.options.settings(run.study.domain)
    run.study.method = run.options.method_settings()
    run.model = for_method(run.model, run.options.kind)
    formulas = run.study.formulas
    may_have_gradients = not formulas.is_confirmed or formulas.known_form.has_jacobian
    # Only constraint functions are called differently, and sending a model again takes time.
    if formulas.functions and may_have_gradients:
        dispatcher.model = run.model
        dispatcher.scheduler.swap(run.model)
