"""From runs in scenarios to designs, which is all that the methods and the views get to see.

A *run* is one evaluation, in one scenario. In a table of *designs*, a point's runs share one row, and
each output has a column for each scenario. The formulas for such a table reduce those columns.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from moidist.errors import InputError
from moidist.space.columns import Array
from moidist.table.queries import Queries
from moidist.table.table import (
    ERROR,
    RETURNED_CONSTRAINTS,
    SLOPE,
    SLOPE_ERROR,
    VALUE,
    FailureKind,
    Table,
    is_constraint,
)

from .formulas import Formulas
from .samples import AnswerForm
from .scenario_parsing import program_across
from .scenarios import Scenarios, in_scenario


def formulas_of_designs(runs: Formulas) -> Formulas:
    """Return the formulas for a table of designs. All stated error bounds are in that table's columns."""
    return replace(
        runs,
        program=program_across(runs),
        value_error=np.array(0.0),
        gradient_error=np.array(0.0),
        output_errors={},
        gradient_errors={},
        scenarios=Scenarios(),
        answer_form=None,
    )


def form_of_designs(runs: Formulas, designs: Formulas) -> AnswerForm | None:
    """Return the form of a design's answers, once that of a run's is known."""
    form = runs.answer_form
    if form is None:
        return None
    run_widths = dict(form.widths)
    widths = {name: width for name, width in form.widths if is_constraint(name)}
    widths[RETURNED_CONSTRAINTS] = form.returned_constraints * len(runs.scenarios)
    for name in runs.needed(form.k):
        for scenario in runs.scenarios.names:
            widths[in_scenario(name, scenario)] = run_widths.get(name, 1)
    made = designs.make_form(form.k, form.has_jacobian, widths)
    return replace(made, by_name=form.by_name, presumed=form.presumed)


def runs_of(designs: Queries, scenario_count: int) -> Queries:
    """Return the queries of these designs in every scenario, those of one design after another."""
    runs = designs[np.repeat(np.arange(len(designs)), scenario_count)]
    runs.scenario[:] = np.tile(np.arange(scenario_count), len(designs))
    return runs


def designs_of(runs: Queries) -> Queries:
    """Return for each run the query of its design."""
    return replace(runs, scenario=np.zeros_like(runs.scenario))


def table_of_designs(formulas: Formulas, runs: Table) -> Table:
    """Gather a table of runs into one of designs, in the order of their first runs."""
    if not formulas.scenarios:
        return runs
    queries = designs_of(runs.queries)
    numbers: dict[bytes, int] = {}
    places = [numbers.setdefault(identity, len(numbers)) for identity in queries.identities()]
    rows = np.full((len(numbers), len(formulas.scenarios)), -1)
    rows[np.array(places, int), runs.scenario] = np.arange(len(runs))
    return gathered(formulas, runs, rows, queries[rows.max(axis=1, initial=-1)])


def gathered(formulas: Formulas, runs: Table, rows: Array, queries: Queries) -> Table:
    """Return the designs whose runs are at these (designs, scenarios) rows, with -1 for none.

    A design is answered once all its runs are, and has failed as soon as one has.
    """
    for name in formulas.objective_formulas:
        if (SLOPE, name) in runs.outputs:
            raise InputError(
                f"One run cannot give the gradient of {name}, which is a formula over all scenarios. "
                "Give the gradients of the outputs by name."
            )
    designs = Table.asked(queries)
    parts = []
    for scenario_rows in rows.T:
        part = Table.asked(queries)
        part[np.flatnonzero(scenario_rows >= 0)] = runs[scenario_rows[scenario_rows >= 0]]
        parts.append(part)

    designs.answered[:] = np.all([part.answered for part in parts], axis=0)
    designs.attempts[:] = sum(part.attempts for part in parts)
    designs.cost[:] = sum(part.cost for part in parts)
    for scenario, part in zip(formulas.scenarios.names, parts, strict=True):
        _add_failures(designs, part, scenario)
        _add_outputs(designs, part, scenario, formulas)
    _add_constraints(designs, parts, formulas)
    for row in np.flatnonzero(np.any([part.extras.astype(bool) for part in parts], axis=0)):
        designs.extras[row] = _listed([part.extras[row] or {} for part in parts])
    return designs


def _add_failures(designs: Table, part: Table, scenario: str) -> None:
    """Let the designs fail whose run in this scenario did, unless another has failed them before."""
    has_failed = (part.strikes > 0) & part.reason.astype(bool) & ~part.incomplete
    for row in np.flatnonzero(has_failed & (designs.strikes == 0)):
        reason = f"In the scenario {scenario}: {part.reason[row]}"
        designs.set_failure(row, reason, FailureKind(part.failure_kind[row]))
        designs.strikes[row] = part.strikes[row]


def _add_outputs(designs: Table, part: Table, scenario: str, formulas: Formulas) -> None:
    """Add the columns and gradients of the outputs in one scenario, with their error bounds spelt out."""
    for name in formulas.needed(formulas.k):
        values = part.column((VALUE, name))
        if not values.shape[1]:
            continue
        own_name = in_scenario(name, scenario)
        designs.outputs[VALUE, own_name] = values
        designs.outputs[ERROR, own_name] = formulas.evaluating().error(part, name)
        with_gradient = np.flatnonzero(part.has_gradient(name, np.arange(len(part))))
        if not len(with_gradient):
            continue
        stated = formulas.stated_gradient_error(name)
        width = values.shape[1]
        designs.outputs[SLOPE_ERROR, own_name] = part.bounds((SLOPE_ERROR, name), width, stated)
        if (SLOPE, name) in part.outputs:
            designs.outputs[SLOPE, own_name] = part.outputs[SLOPE, name]
        for row in with_gradient:
            if name in (part.gradients[row] or ()):
                _add_gradient(designs, row, own_name, part.gradients[row][name])


def _add_constraints(designs: Table, parts: list[Table], formulas: Formulas) -> None:
    """Add the constraint functions, which depend on x alone, and every run's returned constraints."""
    for i in formulas.functions:
        name = formulas.constraints[i].name
        for kind in (VALUE, SLOPE_ERROR):
            width = max(part.column((kind, name)).shape[1] for part in parts)
            columns = [part.column((kind, name), width) for part in parts]
            designs.outputs[kind, name] = np.fmax.reduce(columns)
        for part in parts:
            for row in np.flatnonzero(part.has_gradient(name, np.arange(len(part)))):
                _add_gradient(designs, row, name, part.gradients[row][name])

    name = RETURNED_CONSTRAINTS
    width = formulas.answer_form.returned_constraints if formulas.answer_form else 0
    if not width:
        return
    stated = formulas.stated_gradient_error(name)
    designs.outputs[VALUE, name] = np.hstack([part.values(name, width) for part in parts])
    errors = [part.bounds((SLOPE_ERROR, name), width, stated) for part in parts]
    designs.outputs[SLOPE_ERROR, name] = np.hstack(errors)
    rows = np.arange(len(designs))
    for row in rows[np.all([part.has_gradient(name, rows) for part in parts], axis=0)]:
        _add_gradient(designs, row, name, np.vstack([part.gradients[row][name] for part in parts]))


def _add_gradient(designs: Table, row: int | np.integer, name: str, gradient: Array) -> None:
    designs.gradients[row] = (designs.gradients[row] or {}) | {name: gradient}


def _listed(extras: list[dict[str, Any]]) -> dict[str, list[Any]]:
    """Turn the extras of a design's runs into a list for each name, with None where a run lacks it."""
    names = dict.fromkeys(name for of_run in extras for name in of_run)
    return {name: [of_run.get(name) for of_run in extras] for name in names}
