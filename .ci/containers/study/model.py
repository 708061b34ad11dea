"""Two bowls, whose Pareto set is the segment between their centres, and one call that hangs."""

import socket
import threading
from pathlib import Path

# All containers share the volume of the stores.
CALLS = Path("/stores/calls")
HANGING_CALL = Path("/stores/hanging-call")
CALLS_BEFORE_HANGING = 200  # about half of the study


def objectives(x):
    a, b = x
    call = f"{socket.gethostname()} {a} {b}\n"
    with CALLS.open("a") as calls:
        calls.write(call)
    if len(CALLS.read_text().splitlines()) > CALLS_BEFORE_HANGING:
        hang_if_first(call)
    return (a - 1) ** 2 + b**2, (a + 1) ** 2 + (b - 0.5) ** 2


def hang_if_first(call):
    """Never return from the first call, so that the study cannot end unless this worker is killed."""
    try:
        with HANGING_CALL.open("x") as note:
            note.write(call)
    except FileExistsError:
        return
    threading.Event().wait()
