"""How a run ended, and what its evaluations cost."""

from dataclasses import dataclass
from enum import StrEnum

ASK_FOR_MORE = "Ask for more points to go on."  # how a study under ask and tell stands


class Status(StrEnum):
    """Why a run ended. Each equals its name in lower case: `result.status == "finished"`."""

    FINISHED = "finished"  # the level asked for was reached
    INFEASIBLE = "infeasible"  # no feasible point was found
    ACCURACY = "accuracy"  # no box is worth splitting: the model must be more accurate
    UNRESOLVED = "unresolved"  # no box is left to split, as the model fails in all of them
    BUDGET = "budget"  # the evaluations, the cost or the time are used up
    BOX_LIMIT = "box_limit"  # the next level would exceed max_boxes
    INTERRUPTED = "interrupted"  # by a signal, or the process died
    FAILED = "failed"  # by an error; only a stored run can have this status
    RUNNING = "running"  # it has not ended; this too is only for a stored run


@dataclass(frozen=True)
class Ending:
    """How a run ended, with the evaluations and a surrogate's full solves that were paid for."""

    status: Status
    message: str
    evaluations: int
    full_solves: int


@dataclass(frozen=True)
class Cost:
    """The seconds that are needed for one evaluation, and for getting the model ready in a process."""

    evaluation: float
    preparation: float
