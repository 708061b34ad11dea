"""What one call of `solve` works with: its store, its cluster and its signals, closed together."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace

from moidist.clusters.placement import scheduler_for
from moidist.methods.method import Method, Settings
from moidist.models.model import Model
from moidist.reuse.imported import Imported
from moidist.reuse.resuming import (
    continue_study,
    require_same_branch,
    require_startable,
    start_afresh,
)
from moidist.store.store import Store
from moidist.study.description import Description
from moidist.study.options import Options
from moidist.support.stopping import Stopper

from .default_method import require_suitable_method, settle_method
from .pending import PendingJobs


@dataclass
class RunContext:
    """All that one run has checked and opened before its method starts."""

    model: Model
    options: Options
    settings: Settings
    study: Description
    store: Store | None
    imported: Imported
    pending: PendingJobs
    stopper: Stopper
    choice: str  # why moidist took this method, if the user should know


def for_method(model: Model, kind: type[Method]) -> Model:
    """Return the model as this method wants it called."""
    return replace(
        model,
        uses_constraint_gradients=kind.uses_constraint_gradients,
        differences_constraints=kind.differences_constraints,
    )


@contextmanager
def open_run(model: Model, options: Options) -> Iterator[RunContext]:
    """Check the options against the model, lock the store, read `reuse`, and start the cluster."""
    choice = settle_method(options, model)
    if model.tolerances.any():  # an early answer would change what is derived for the other points
        options.lag = 0
    settings = options.settings(model.domain)
    model = for_method(model, options.kind)
    study = Description.of(model, options.method_settings())
    study.is_method_open = options.awaits_gradients
    require_suitable_method(options, model)
    require_startable(study, options.start, settings.last_level)
    with ExitStack() as stack:
        stopper = stack.enter_context(Stopper(options.max_time))
        store = None if options.store is None else Store(options.store)
        if store is not None:
            stack.enter_context(store.writing())
            if not continue_study(study, store, model, options.trust_model):
                start_afresh(study, store, model)
            require_same_branch(store, options.start, settings.last_level)
        imported = Imported(study, options, model)
        scheduler = stack.enter_context(
            scheduler_for(
                model, options.client, options.evaluation_timeout, options.threads, stopper
            )
        )
        pending = PendingJobs(model, scheduler)
        yield RunContext(model, options, settings, study, store, imported, pending, stopper, choice)
