"""Which method a study gets where the user names none."""

from moidist.diagnostics.advice import first_lattice
from moidist.errors import InputError
from moidist.formulas.formulas import Formulas
from moidist.methods.auto.method import first_level
from moidist.methods.method import default_level
from moidist.methods.registry import METHODS
from moidist.methods.trace.constants import MOST_OBJECTIVES
from moidist.models.model import Model
from moidist.store.store import Store
from moidist.study.options import Options
from moidist.support.wording import duration
from moidist.table.table import Table

# What `auto` took to its default level on two quadratic bowls, to within a factor of three: 100
# evaluations in one variable, and four times as many for each further one. With a Jacobian, that
# levels off near the last figure.
RUN_IN_ONE_VARIABLE = 100
GROWTH_PER_VARIABLE = 4
LARGEST_RUN = 100_000
GP_BUDGET = 2_000  # evaluations, the most that gp learns from
LONGEST_UNASKED = 3_600.0  # seconds that a run may take when nobody has set a budget
SHORT_WAIT = 600.0  # seconds; a first lattice that takes less is worth resuming, whatever max_time
# A trace is a local search, and boxes search the whole domain, so they are kept where they can serve.
# Up to the first number of variables they always can: what auto cannot afford, gp resolves.
FEW_VARIABLES = 6
# Up to the second they can if the budget pays for auto, as gp's covers stay close to the whole domain.
# Beyond it, auto's do too.
MANY_VARIABLES = 12
NO_BOXES = METHODS["auto"].most_variables  # beyond so many, they are refused


def settle_method(options: Options, model: Model) -> str:
    """Set `options.method` if it is None. Returns a sentence on the choice, if it is news.

    If that sets `options.awaits_gradients`, the model's first answer has the last word.
    """
    if options.method is not None:
        return ""
    options.method = "auto"
    if stored := _stored_method(options):
        options.method = stored
        return ""
    if model.objectives is None:
        settle_pausing_method(options, model)
        return ""
    if reason_for_trace(options, model):
        options.method = "trace"
        options.awaits_gradients = True
        return ""
    return settle_box_method(options, model)


def settle_on_gradients(options: Options, model: Model, formulas: Formulas, table: Table) -> str:
    """Keep the trace if the answers allow one, and else take boxes. Returns a sentence on the choice."""
    n = model.domain.n
    has_answer = formulas.answer_form is not None
    obstacle = obstacle_to_trace(formulas, table) if has_answer else ""
    if has_answer and not obstacle:
        return f'method="trace" was taken, as {reason_for_trace(options, model)}.'
    if n > NO_BOXES:
        if obstacle:
            raise InputError(_refusal(n, obstacle))
        return ""
    choice = settle_box_method(options, model)
    if obstacle and formulas.known_form.has_jacobian:
        choice += f' method="trace" would suit so many variables, but {obstacle}.'
    return choice


def _refusal(n: int, obstacle: str) -> str:
    return (
        f"The problem has {n:,} free variables. Beyond {NO_BOXES}, only "
        f'method="trace" works, but {obstacle}. Return the gradients of all objectives and limited '
        "outputs, as in Evaluation(values, jacobian={name: gradient}). Or fix some variables with "
        "equal bounds, or describe the design by fewer."
    )


def reason_for_trace(options: Options, model: Model) -> str:
    """Say why a trace would be better than boxes if the model has gradients; nothing if it is not."""
    n = model.domain.n
    if n <= FEW_VARIABLES or _needs_boxes(options, model):
        return ""
    if n > MANY_VARIABLES:
        return f"the model has gradients, and boxes say little in {n:,} variables"
    budget = _budget(options, model)
    if budget is None:
        return ""
    _, whole = _evaluations_of_auto(options, model)
    if budget >= whole:
        return ""
    return (
        f"the model has gradients, auto needs some {whole:,} evaluations, and the budget is "
        f"{budget:,}"
    )


def obstacle_to_trace(formulas: Formulas, table: Table) -> str:
    """Say what in the model's answers rules a trace out; nothing if they allow one."""
    if not formulas.known_form.has_jacobian:
        return "the model gives no gradients of its objectives"
    if formulas.k > MOST_OBJECTIVES:
        return f"it takes at most {MOST_OBJECTIVES} objectives"
    if lacking := formulas.lacking_gradients(table):
        return f"it needs the gradients of {', '.join(lacking)}"
    return ""


def settle_box_method(options: Options, model: Model) -> str:
    """Set `options.method` to auto or gp. Returns a sentence on the choice, if it is news."""
    options.method = "auto"
    if _needs_auto(options, model):
        return ""
    if reason := _reason_for_gp(options, model):
        options.method = "gp"
        return f'method="gp" was taken, as {reason}.'
    options.may_stop_early = options.max_evaluations is None and options.max_cost is None
    return ""


def settle_pausing_method(options: Options, model: Model) -> None:
    """Set `options.method` to one whose points a user can run. One that cannot pause gives way."""
    if options.method is not None and options.kind.can_pause:
        return
    stored = _stored_method(options)
    if stored is not None and METHODS[stored].can_pause:
        options.method = stored
    else:
        options.method = "trace" if model.domain.n > METHODS["gp"].most_variables else "gp"


def require_suitable_method(options: Options, model: Model) -> None:
    """Refuse a model that the method cannot work with."""
    if model.is_surrogate and not options.kind.takes_surrogate:
        raise InputError(
            f'method="{options.method}" keeps every answer, and a surrogate\'s answers change as it '
            f'is refined. Use method="auto", or give "{options.method}" the full model.'
        )
    if options.remaining_gain is not None and options.kind.keeps_levels:
        raise InputError(
            f'method="{options.method}" does not estimate remaining_gain. Use method="gp" or "trace", or '
            "stop it by levels or tolerance."
        )
    if model.tolerances.any() and not options.kind.takes_tolerances:
        raise InputError(
            f'method="{options.method}" learns nothing of the model between its samples, so it cannot '
            'allow for tolerances. Use method="gp", or with gradients "trace"; or tighten the limits.'
        )
    if model.domain.discrete and not options.kind.takes_discrete:
        raise InputError(
            f'method="{options.method}" needs continuous variables. For whole numbers and '
            'catalogues, use method="auto" or "gp".'
        )


def _stored_method(options: Options) -> str | None:
    """Return the method of the study in the store, if there is one and that is settled."""
    store = None if options.store is None else Store(options.store)
    stored = store.study() if store and store.exists() else None
    return None if stored is None or stored.is_method_open else str(stored.method["method"])


def projected_cost(options: Options, model: Model, seconds_each: float, slots: int) -> str:
    """Say why `auto` should not go on unasked with a model this slow; nothing if it may."""
    first, whole = _evaluations_of_auto(options, model)
    first_wait = first * seconds_each / slots
    whole_wait = whole * seconds_each / slots
    if options.max_time is None:
        is_too_long = whole_wait > LONGEST_UNASKED
    else:
        is_too_long = first_wait > max(options.max_time, SHORT_WAIT)
    if not is_too_long:
        return ""
    spender = "gp" if model.domain.n <= FEW_VARIABLES else "gp, or with gradients trace,"
    return (
        f"Stopped early: auto needs {first:,} evaluations before it drops a box, and some {whole:,} "
        f"in all. At {seconds_each:.2g} s each, that would take {duration(whole_wait)}. Run again "
        f"with max_evaluations (--max-evaluations), such as 100, to let {spender} spend them, or "
        'with method="auto" to go on.'
    )


def _evaluations_of_auto(options: Options, model: Model) -> tuple[int, int]:
    """How many `auto` needs before it drops a box, and roughly how many for the level asked for."""
    domain = model.domain
    last_level = options.last_level(domain)
    first = first_lattice(model.formulas.region, last_level)
    further_levels = last_level - first_level(domain)
    if further_levels <= 0:
        return first, first
    usual = min(RUN_IN_ONE_VARIABLE * GROWTH_PER_VARIABLE ** (domain.n - 1), LARGEST_RUN)
    share = min(further_levels / max(default_level(domain.n) - first_level(domain), 1), 1)
    return first, max(first, round(share * usual))


def _needs_auto(options: Options, model: Model) -> bool:
    """Whether the user has asked for something that only `auto` does."""
    is_certified = model.lipschitz is not None
    return model.is_surrogate or is_certified or options.start is not None or not options.recover


def _needs_boxes(options: Options, model: Model) -> bool:
    """Whether the problem or the options have something that a trace would refuse or ignore."""
    start = options.start
    # A tube rules no cell out, so as a start it is the whole domain, at level 0.
    branches_off_boxes = start is not None and start.stage.level > 0
    return (
        bool(model.domain.discrete)
        or len(model.fidelities) > 1
        or model.lipschitz is not None
        or branches_off_boxes
        or not options.recover
    )


def _budget(options: Options, model: Model) -> int | None:
    """Return how many designs the options allow at the finest fidelity; None for no limit."""
    budgets = [] if options.max_evaluations is None else [options.max_evaluations]
    if options.max_cost is not None:
        budgets.append(int(options.max_cost / model.formulas.costs[0]))
    return min(budgets) // model.scenarios.runs_per_design if budgets else None


def _reason_for_gp(options: Options, model: Model) -> str:
    if len(model.fidelities) > 1:
        return "only it learns from several fidelities"
    if options.remaining_gain is not None:
        return "it estimates the remaining gain"
    if model.tolerances.any():
        return "its learnt model shows what the tolerances do"
    budget = _budget(options, model)
    if budget is None:
        return ""
    first, whole = _evaluations_of_auto(options, model)
    if budget < first:
        return (
            f"auto needs {first:,} evaluations before it drops a box, and the budget is {budget:,}"
        )
    if budget < min(whole, GP_BUDGET):
        return f"auto needs some {whole:,} evaluations, and the budget is {budget:,}"
    return ""
