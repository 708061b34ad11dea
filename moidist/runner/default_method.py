"""Which method a study gets where the user names none."""

from moidist.diagnostics.advice import first_lattice
from moidist.models.model import Model
from moidist.store.store import Store
from moidist.study.options import Options
from moidist.support.wording import duration

# In first lattices: `auto` drops a first box after one, and has a useful cover after about three.
USEFUL_LATTICES = 3
GP_BUDGET = 500  # evaluations; beyond them, gp's own time for a round exceeds most models'
# In first lattices again: a whole run of `auto` to its default level takes at least as many.
WHOLE_RUN_LATTICES = 10
LONGEST_UNASKED = 2 * 3_600.0  # seconds that a run may take when nobody has set a budget
SHORT_WAIT = 600.0  # seconds; a first lattice that takes less is worth resuming, whatever max_time


def settle_method(options: Options, model: Model) -> str:
    """Set `options.method` if it is None. Returns a sentence on the choice, if it is news."""
    if options.method is not None:
        return ""
    options.method = "auto"
    store = None if options.store is None else Store(options.store)
    stored = store.study() if store and store.exists() else None
    if stored is not None and not stored.is_method_open:
        options.method = stored.method["method"]
        return ""
    if model.objectives is None:
        options.method = "gp"
        return ""
    if _needs_auto(options, model):
        return ""
    if reason := _reason_for_gp(options, model):
        options.method = "gp"
        return f'method="gp" was taken, as {reason}.'
    options.may_stop_early = options.max_evaluations is None and options.max_cost is None
    return ""


def projected_cost(options: Options, model: Model, seconds_each: float, slots: int) -> str:
    """Say why `auto` should not go on unasked with a model this slow; nothing if it may."""
    needed = first_lattice(model.formulas.region)
    first_wait = needed * seconds_each / slots
    if options.max_time is None:
        is_too_long = WHOLE_RUN_LATTICES * first_wait > LONGEST_UNASKED
    else:
        is_too_long = first_wait > max(options.max_time, SHORT_WAIT)
    if not is_too_long:
        return ""
    return (
        f"Stopped early: at {duration(seconds_each)} each, the {needed:,} evaluations that auto "
        f"needs before it drops a box would take about {duration(first_wait)}, and a whole run "
        f"{duration(WHOLE_RUN_LATTICES * first_wait)} or more. Run again with max_evaluations "
        '(--max-evaluations), such as 100, to let gp spend them, or with method="auto" to go on.'
    )


def _needs_auto(options: Options, model: Model) -> bool:
    """Whether the user has asked for something that only `auto` does."""
    is_certified = model.lipschitz is not None
    return model.is_surrogate or is_certified or options.start is not None or not options.recover


def _reason_for_gp(options: Options, model: Model) -> str:
    formulas = model.formulas
    if len(formulas.fidelities) > 1:
        return "only it learns from several fidelities"
    budgets = [] if options.max_evaluations is None else [options.max_evaluations]
    if options.max_cost is not None:
        budgets.append(int(options.max_cost / formulas.costs[0]))
    if not budgets:
        return ""
    needed = first_lattice(formulas.region, options.settings(model.domain).last_level)
    enough = needed
    if model.domain.continuous.any():
        enough = max(needed, min(USEFUL_LATTICES * needed, GP_BUDGET))
    if min(budgets) >= enough:
        return ""
    return f"auto needs {needed:,} evaluations before it drops a box, and the budget is {min(budgets):,}"
