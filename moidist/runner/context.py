"""What one call of `solve` works with: its store, its cluster and its signals, closed together."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass

from moidist.clusters.placement import scheduler_for
from moidist.errors import InputError
from moidist.methods.method import Settings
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

from .default_method import settle_method
from .pending import PendingJobs


@dataclass
class RunContext:
    model: Model
    options: Options
    settings: Settings
    study: Description
    store: Store | None
    imported: Imported
    pending: PendingJobs
    stopper: Stopper
    choice: str  # why moidist took this method, if the user should know


@contextmanager
def open_run(model: Model, options: Options) -> Iterator[RunContext]:
    choice = settle_method(options, model)
    settings = options.settings(model.domain)
    study = Description.of(model, options.method_settings())
    if options.method == "gp" and model.is_surrogate:
        raise InputError(
            'method="gp" learns a model, and a surrogate\'s answers change as it is refined. Use '
            'method="auto", or give "gp" the full model.'
        )
    if model.domain.discrete and options.method not in ("auto", "gp"):
        raise InputError(
            f'method="{options.method}" needs continuous variables. For whole numbers and '
            'catalogues, use method="auto" or "gp".'
        )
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
        place = options.client, options.evaluation_timeout, options.threads
        pending = PendingJobs(model, stack.enter_context(scheduler_for(model, *place, stopper)))
        yield RunContext(model, options, settings, study, store, imported, pending, stopper, choice)
