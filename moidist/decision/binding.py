"""Which scenario decides each worst case and each limit, at every design."""

import numpy as np

from moidist.formulas.program import GREATEST, Program
from moidist.formulas.readings import readings
from moidist.methods.tolerances import derived_name
from moidist.space.columns import Array
from moidist.study.snapshot import Snapshot
from moidist.table.queries import point_keys

AT_LIMIT = (
    0.02  # of a limit's size, or of the quantity's spread if more: a design so near is held by it
)


def binding(result: Snapshot) -> dict[str, list[str | None]]:
    """Return for each worst case among the objectives and limits the scenario that binds at each design.

    It is None where a limit does not hold the design, and where all scenarios tie.
    """
    scenarios = result.study.formulas.scenarios.names
    formulas = result.formulas
    if not scenarios or not len(result.x):
        return {}
    table = result.table.finest
    row_of = {key: row for row, key in enumerate(point_keys(table.x))}
    table = table[np.array([row_of[key] for key in point_keys(result.x)], int)]
    program = formulas.program
    evaluating = formulas.evaluating()

    found: dict[str, list[str | None]] = {}
    senses = [(name, None) for name in formulas.objective_names]
    for name, limit in [*senses, *((each.name, each) for each in result.study.formulas.limits)]:
        result_step = program.results[name]
        step = _scenarios_compared(program, result_step)
        if step is None or (limit and limit.equality):
            continue
        (entries, _), (values, errors) = evaluating.steps(table, [step, result_step])
        if limit and step == result_step:
            entries = limit.excess(entries)
        by_scenario = entries.reshape(len(table), len(scenarios), -1).max(axis=2)
        does_bind = np.ptp(by_scenario, axis=1) > 0
        if limit:
            if derived_name(limit) in result.study.derived_outputs:  # that is what holds the design
                values, errors = readings(formulas, table, derived_name(limit))
            does_bind &= _is_at(limit.excess(values) + errors, limit.value)
        earlier = found.get(name, [None] * len(table))
        leaders = by_scenario.argmax(axis=1).tolist()
        found[name] = [
            scenarios[leader] if binds else other
            for leader, binds, other in zip(leaders, does_bind, earlier, strict=True)
        ]
    return {name: leaders for name, leaders in found.items() if any(leaders)}


def _scenarios_compared(program: Program, step: int) -> int | None:
    """Return the step whose greatest entry, among those of all scenarios, a step rests on."""
    if step in program.across_scenarios:
        return step
    maxima = (program.steps[i] for i in program.leading_to([step]))
    compared = [each.operands[0] for each in maxima if each.operation == GREATEST]
    compared = [operand for operand in compared if operand in program.across_scenarios]
    return compared[0] if len(compared) == 1 else None


def _is_at(excess: Array, limit: float) -> Array:
    """Tell for the (designs, entries) excess over a limit which designs come close to it."""
    worst = excess.max(axis=1)
    return np.asarray(worst >= -AT_LIMIT * max(abs(limit), np.ptp(excess)))
