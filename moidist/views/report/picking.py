"""What `page/pick.js` needs in order to choose as `pick` does, under any limits."""

from typing import Any

import numpy as np

from moidist.decision.scores import LEAST_BULGE, TIE_BREAK
from moidist.decision.unconverged import notable_losses
from moidist.decision.wishes import designed_value, values_named, with_designs
from moidist.methods.selection.dominance import is_penalty, undominated
from moidist.space.columns import Array
from moidist.space.region import ROUNDING
from moidist.study.snapshot import Snapshot
from moidist.table.queries import point_keys

from .axes import name_and_unit

MOST_LIMITED = 24  # outputs that get a slider; more would not fit on a screen


def picking_data(result: Snapshot, rows: Array, suggested: int | None) -> dict[str, Any] | None:
    """Return the facts about the designs of these rows that no limit changes; None without any."""
    if not len(rows):
        return None
    values = result.stage.designs.f
    penalties = is_penalty(values, least=1)
    real = values[~penalties]
    front = real[undominated(real, np.zeros_like(real))]
    suspects = {key for suspect in result.suspects for key in point_keys(suspect.x[None])}
    held = with_designs(result, result.stage.designs[rows])
    return {
        "suggested": None if suggested is None else int(np.searchsorted(rows, suggested)),
        "ranges": np.ptp(front, axis=0).tolist(),
        "isPenalty": penalties[rows].tolist(),
        "isSuspect": [key in suspects for key in point_keys(result.x[rows])],
        "isDominated": (~undominated(values, np.zeros_like(values)))[rows].tolist(),
        "isUnconverged": notable_losses(result, held.stage.designs).any(axis=1).tolist(),
        "leastBulge": LEAST_BULGE,
        "tieBreak": TIE_BREAK,
        "quantities": [_quantity(held, name, sign) for name, sign in _limitable(result)],
    }


def _limitable(result: Snapshot) -> list[tuple[str, int]]:
    """Return what the reader can limit, objectives first: a name, and 1 for "at most" or else -1."""
    formulas = result.formulas
    objectives = list(zip(formulas.objective_names, map(int, formulas.signs), strict=True))
    outputs = [
        (limit.name, limit.sign)
        for limit in result.study.formulas.limits
        if not limit.equality and limit.name not in formulas.objective_names
    ]
    return objectives + outputs[:MOST_LIMITED]


def _quantity(result: Snapshot, name: str, sign: int) -> dict[str, Any]:
    """Return the tightest limit on this name that each design keeps, whatever its errors are.

    All numbers are multiplied by `sign`, so that a limit is always an upper one. This follows
    `wishes.meeting`: an array counts with its worst entry, and a value that is printed as the very
    number of the limit is not taken for rounded.
    """
    values, errors = values_named(result, name)
    signed = sign * values
    worst = signed.max(axis=1)
    _, unrounded_errors = values_named(result, name, exact=(sign * worst).tolist())
    errors_at_limit = np.where(signed == worst[:, None], unrounded_errors, errors)
    rounding = ROUNDING * np.abs(values) if result.domain.discrete else 0.0
    designed = designed_value(result, name)
    return name_and_unit(result, name) | {
        "sign": sign,
        "worst": worst.tolist(),
        "tightest": (signed + errors - rounding).max(axis=1).tolist(),
        "keepsOwnValue": ((signed + errors_at_limit - rounding).max(axis=1) <= worst).tolist(),
        "designed": None if designed is None else sign * designed,
    }
