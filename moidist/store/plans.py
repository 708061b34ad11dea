"""The points that `gp` has chosen: its rounds, and which of them a user runs."""

import warnings
from dataclasses import asdict
from itertools import accumulate
from typing import Any

import numpy as np

from moidist.errors import MoidistWarning
from moidist.methods.gp.observations import Band
from moidist.methods.gp.plan import Plan, Round
from moidist.methods.known import Known
from moidist.space.columns import Array
from moidist.surrogate.hyperparameters import Calibration
from moidist.table.queries import Queries
from moidist.table.rounding import matched

from . import groups
from .backend import Backend
from .checkpoints import stored_cover

ROUNDS, ASKED = "rounds", "asked"


class StoredPlan:
    """A pending point is on record twice, in its round and in `asked`, so either may be damaged."""

    def __init__(self, backend: Backend, known: Known) -> None:
        self._backend = backend
        self._known = known
        # As they are in the store:
        self._round_count = 0
        self._asked = self._record_of(Plan())

    def read(self) -> Plan:
        """Read up to the first round that is not intact. The evaluations of the others still count."""
        plan = Plan()
        while round_ := self._read_round(plan):
            plan.rounds.append(round_)
        self._round_count = len(plan.rounds)
        try:
            self._asked = groups.read_record(self._backend, ASKED) or self._asked
        except groups.Damaged:
            self._take_all_as_issued(plan)
            return plan
        plan.issued = {number for number in self._asked["issued"] if number < len(plan)}
        for number, numbers in self._asked["changes"]:
            if number < len(plan):
                plan.changes[number] = numbers and next(iter(self._decoded(np.array([numbers]))))
        if pending := self._asked.get("pending"):
            plan.add_pending(self._decoded(np.array(pending)), self._known)
        return plan

    def write(self, plan: Plan) -> None:
        """Write what is new."""
        if len(plan.rounds) > self._round_count:
            self._set_aside_unread_rounds()
        for number, round_ in enumerate(plan.rounds[self._round_count :], self._round_count):
            record = {"known": round_.known, "unseen": round_.unseen, "sloped": round_.sloped}
            record["outputs"] = list(map(asdict, round_.calibrations or ()))
            arrays: groups.Arrays = {"x": (("point", "variable"), self._encoded(round_.queries))}
            arrays |= groups.prefixed("expected", round_.expected)
            arrays |= groups.prefixed("guide", round_.guide)
            groups.replace(self._backend, ROUNDS, number, record, arrays)
        self._round_count = len(plan.rounds)
        asked = self._record_of(plan)
        if asked != self._asked:
            groups.set_aside_if_damaged(self._backend, ASKED)
            groups.write(self._backend, ASKED, asked)
        self._asked = asked

    def _read_round(self, plan: Plan) -> Round | None:
        """Read the round that follows those of the plan."""
        number = len(plan.rounds)
        found = groups.intact(
            self._backend,
            f"{ROUNDS}/{number}",
            f"Round {number}",
            "No evaluation and no pending point is lost.",
        )
        if found is None:
            return None
        record, arrays = found
        expected = groups.part(arrays, "expected")
        guide = groups.part(arrays, "guide")
        starts = [0, *accumulate(len(past.queries) for past in plan.rounds)]
        unseen = range(starts[record.get("basis", number)], starts[-1])  # format 1's way
        return Round(
            self._decoded(arrays["x"]),
            record.get("sloped", True),
            Band(**expected) if expected else None,
            tuple(map(Calibration.from_json, record["outputs"])) or None,
            stored_cover(guide) if guide else None,
            record["known"],
            list(record.get("unseen", unseen)),
        )

    def _take_all_as_issued(self, plan: Plan) -> None:
        """Without `asked`, any point that has no outcome may be running somewhere."""
        plan.issued = set(range(len(plan)))
        formulas = self._known.formulas
        table = self._known.table
        pending = plan.pending(self._known)
        run = table.queries[table.settled]
        listed = list(run)
        for place, row in matched(run, plan.as_run(formulas)[pending], formulas.domain).items():
            plan.changes[int(pending[place])] = listed[row]
        warnings.warn(
            f"The list of asked points in {self._backend.name} is damaged, so all "
            f"{len(plan.pending(self._known)):,} chosen points without an answer count as pending. "
            "Withdraw those that nobody is running.",
            MoidistWarning,
            stacklevel=2,
        )

    def _set_aside_unread_rounds(self) -> None:
        """Those that follow a damaged one would otherwise be read as its successor's."""
        for number in reversed(groups.numbered(self._backend, ROUNDS)):
            if number > self._round_count:
                groups.set_aside(self._backend, f"{ROUNDS}/{number}")

    def _record_of(self, plan: Plan) -> dict[str, list[Any]]:
        queries = plan.as_run(self._known.formulas)
        numbers = self._encoded(queries)
        return {
            "issued": sorted(plan.issued),
            "changes": [[i, query and numbers[i].tolist()] for i, query in plan.changes.items()],
            "pending": numbers[plan.pending(self._known)].tolist() if plan.issued else [],
        }

    def _encoded(self, queries: Queries) -> Array:
        """Return the points as the store has them: with the fidelity last, if there are several."""
        has_several = len(self._known.formulas.fidelities) > 1
        return np.c_[queries.x, queries.fidelity] if has_several else queries.x

    def _decoded(self, numbers: Array) -> Queries:
        n = len(self._known.formulas.domain.names)
        return Queries.at(numbers[:, :n], fidelity=numbers[:, n:].sum(axis=1))
