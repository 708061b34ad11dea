"""The queries that a method has planned: its rounds, and which of them a user runs."""

import warnings
from dataclasses import asdict, fields
from typing import Any

from moidist.errors import MoidistWarning
from moidist.methods.gp.observations import Band
from moidist.methods.gp.surrogate.hyperparameters import Calibration
from moidist.methods.known import Known
from moidist.methods.plan import Plan, Round
from moidist.table.queries import Queries, Query
from moidist.table.rounding import matched

from . import groups, upgrade
from .backend import Backend
from .checkpoints import stored_cover

ROUNDS = "rounds"
ASKED = "asked"


class StoredPlan:
    """Reads and writes a `Plan`.

    A pending query is on record twice, in its round and in `asked`, so either may be damaged.
    """

    def __init__(self, backend: Backend, known: Known) -> None:
        self._backend = backend
        self._known = known
        self._variable_count = len(known.formulas.domain.names)
        # What the store holds:
        self._round_count = 0
        self._asked = self._asked_record(Plan())

    def read(self) -> Plan:
        """Read up to the first round that is not intact. The evaluations of the others still count."""
        plan = Plan()
        while round_ := self._read_next_round(plan):
            plan.rounds.append(round_)
        self._round_count = len(plan.rounds)
        try:
            record = groups.read_record(self._backend, ASKED)
        except groups.Damaged:
            self._take_all_as_issued(plan)
            return plan
        if record is None:
            return plan

        self._asked = upgrade.asked(record, self._variable_count)
        plan.issued = {number for number in self._asked["issued"] if number < len(plan)}
        for number, change in self._asked["changes"]:
            if number < len(plan):
                plan.changes[number] = None if change is None else _query_from_json(change)
        pending = map(_query_from_json, self._asked["pending"])
        plan.add_pending(Queries.of(pending, self._variable_count), self._known)
        return plan

    def write(self, plan: Plan) -> None:
        """Write the rounds that are new, and then the record of the asked points if it has changed."""
        if len(plan.rounds) > self._round_count:
            self._set_aside_unread_rounds()
        for number in range(self._round_count, len(plan.rounds)):
            self._write_round(number, plan.rounds[number])
        self._round_count = len(plan.rounds)

        asked = self._asked_record(plan)
        if asked != self._asked:
            groups.set_aside_if_damaged(self._backend, ASKED)
            groups.write(self._backend, ASKED, asked)
        self._asked = asked

    def _write_round(self, number: int, round_: Round) -> None:
        record = {
            "known": round_.known,
            "unseen": round_.unseen,
            "sloped": round_.sloped,
            "outputs": [asdict(calibration) for calibration in round_.calibrations or ()],
        }
        arrays: groups.Arrays = {"x": (("point", "variable"), round_.queries.x)}
        for name, column in round_.queries.conditions().items():
            if column.any():  # a missing one reads as 0, and each array costs two files
                arrays[name] = ("point",), column
        arrays |= groups.prefixed("expected", round_.expected)
        arrays |= groups.prefixed("guide", round_.guide)
        groups.replace(self._backend, ROUNDS, number, upgrade.stamped(record), arrays)

    def _read_next_round(self, plan: Plan) -> Round | None:
        """Read the round that follows those of the plan; None if there is none, or it is damaged."""
        number = len(plan.rounds)
        consequence = "No evaluation and no pending point is lost."
        group = groups.intact(self._backend, f"{ROUNDS}/{number}", f"Round {number}", consequence)
        if group is None:
            return None
        earlier_sizes = [len(earlier.queries) for earlier in plan.rounds]
        record, arrays = upgrade.round_(*group, earlier_sizes, self._variable_count)
        expected = groups.part(arrays, "expected")
        guide = groups.part(arrays, "guide")
        columns = {each.name: arrays[each.name] for each in fields(Queries) if each.name in arrays}
        return Round(
            queries=Queries.at(**columns),
            sloped=record["sloped"],
            expected=Band(**expected) if expected else None,
            calibrations=tuple(map(Calibration.from_json, record["outputs"])) or None,
            guide=stored_cover(guide) if guide else None,
            known=record["known"],
            unseen=record["unseen"],
        )

    def _take_all_as_issued(self, plan: Plan) -> None:
        """Make up for a damaged `asked`: any point that has no outcome may be running somewhere."""
        plan.issued = set(range(len(plan)))
        formulas = self._known.formulas
        table = self._known.table
        numbers = plan.pending(self._known)
        settled = table.queries[table.settled]
        listed = list(settled)
        for place, row in matched(settled, plan.as_run(formulas)[numbers], formulas.domain).items():
            plan.changes[int(numbers[place])] = listed[row]  # it came back rounded
        warnings.warn(
            f"The list of asked points in {self._backend.name} is damaged, so all "
            f"{len(plan.pending(self._known)):,} chosen points without an answer count as pending. "
            "Withdraw those that nobody is running.",
            MoidistWarning,
            stacklevel=2,
        )

    def _set_aside_unread_rounds(self) -> None:
        """Set aside the rounds after a damaged one, lest they be read as following its replacement."""
        for number in reversed(groups.numbered(self._backend, ROUNDS)):
            if number > self._round_count:
                groups.set_aside(self._backend, f"{ROUNDS}/{number}")

    def _asked_record(self, plan: Plan) -> dict[str, Any]:
        """Return what users have done with the plan's points, as JSON."""
        changes = [
            [number, None if query is None else _query_as_json(query)]
            for number, query in plan.changes.items()
        ]
        pending = []
        if plan.issued:
            queries = plan.pending_queries(self._known)
            pending = [_query_as_json(query) for query in queries]
        record = {"issued": sorted(plan.issued), "changes": changes, "pending": pending}
        return upgrade.stamped(record)


def _query_as_json(query: Query) -> dict[str, Any]:
    return query._asdict() | {"x": list(query.x)}


def _query_from_json(data: dict[str, Any]) -> Query:
    """Decode a query. A condition that it does not state is 0."""
    return Query(**data)._replace(x=tuple(data["x"]))
