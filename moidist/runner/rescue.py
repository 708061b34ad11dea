"""Keeping the evaluations of a run that has no store, and that an error ends."""

from contextlib import suppress

from moidist.errors import MoidistError, StoreError
from moidist.store.store import Store
from moidist.support.status import Status

from .context import RunContext
from .recorder import Recorder

RESCUE_STORE = "moidist-rescued.zarr"  # in the working folder, as a temporary one may not last
WORTH_KEEPING = 1.0  # seconds of the model's time; less is not worth a folder that nobody asked for


def rescue(error: Exception, run: RunContext, recorder: Recorder) -> None:
    """Write the evaluations to a new store, and let the error say where."""
    table = recorder.ledger.table
    answers = int((table.answered & (table.attempts > 0)).sum())
    # A surrogate's answers are cheap, and hold only for one version of it.
    if run.store or run.model.is_surrogate or not answers or run.pending.pace.total < WORTH_KEEPING:
        return
    with suppress(StoreError):
        store = Store(RESCUE_STORE)
        if store.backend.children(""):
            store = Store(store.unused_name())
        recorder.write_to(store, Status.FAILED, str(error).partition("\n")[0])
        remark = f"The {answers:,} answers so far were saved. To go on with them, add store={store.name!r}."
        if isinstance(error, MoidistError):
            error.afterword = remark
        else:
            error.add_note(remark)
