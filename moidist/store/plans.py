"""The points that `gp` has chosen: its rounds, and which of them a user runs."""

from contextlib import suppress
from dataclasses import asdict
from itertools import accumulate
from typing import Any

from moidist.methods.gp.observations import Band
from moidist.methods.gp.plan import Plan, Round
from moidist.surrogate.hyperparameters import Calibration

from . import groups
from .backend import Backend
from .checkpoints import stored_cover

ROUNDS, ASKED = "rounds", "asked"


class StoredPlan:
    def __init__(self, backend: Backend) -> None:
        self._backend = backend
        self._rounds, self._asked = 0, _asked(Plan())  # as they are in the store

    def read(self) -> Plan:
        """Up to the first round that is not intact. Their evaluations still count."""
        rounds: list[Round] = []
        while found := groups.intact(
            self._backend,
            f"{ROUNDS}/{len(rounds)}",
            f"Round {len(rounds)}",
            "No evaluation is lost.",
        ):
            record, arrays = found
            expected, guide = groups.part(arrays, "expected"), groups.part(arrays, "guide")
            starts = [0, *accumulate(len(past.x) for past in rounds)]
            unseen = range(starts[record.get("basis", len(rounds))], starts[-1])  # format 1's way
            rounds.append(
                Round(
                    arrays["x"],
                    record.get("sloped", True),
                    Band(**expected) if expected else None,
                    tuple(map(Calibration.from_json, record["outputs"])) or None,
                    stored_cover(guide) if guide else None,
                    record["known"],
                    list(record.get("unseen", unseen)),
                )
            )
        plan = Plan(rounds)
        with suppress(groups.Damaged):
            self._asked = groups.read_record(self._backend, ASKED) or self._asked
        plan.issued = {i for i in self._asked["issued"] if i < len(plan)}
        plan.changes = {i: x for i, x in self._asked["changes"] if i < len(plan)}
        self._rounds = len(rounds)
        return plan

    def write(self, plan: Plan) -> None:
        """What is new."""
        for number in (
            groups.numbered(self._backend, ROUNDS)[::-1] if len(plan.rounds) > self._rounds else ()
        ):
            if number > self._rounds:  # it followed one that is damaged
                self._backend.remove(f"{ROUNDS}/{number}")
        for number, round_ in enumerate(plan.rounds[self._rounds :], self._rounds):
            record = {"known": round_.known, "unseen": round_.unseen, "sloped": round_.sloped}
            record["outputs"] = list(map(asdict, round_.calibrations or ()))
            arrays: groups.Arrays = {"x": (("point", "variable"), round_.x)}
            arrays |= groups.prefixed("expected", round_.expected)
            arrays |= groups.prefixed("guide", round_.guide)
            groups.replace(self._backend, ROUNDS, number, record, arrays)
        if (asked := _asked(plan)) != self._asked:
            groups.write(self._backend, ASKED, asked)
        self._rounds, self._asked = len(plan.rounds), asked


def _asked(plan: Plan) -> dict[str, list[Any]]:
    return {"issued": sorted(plan.issued), "changes": [list(pair) for pair in plan.changes.items()]}
