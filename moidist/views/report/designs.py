"""The designs of a report, each with all that was recorded of it."""

from typing import Any

import numpy as np

from moidist.decision.binding import binding
from moidist.decision.wishes import with_designs
from moidist.formulas.program import batches
from moidist.methods.selection.dominance import thinning
from moidist.space.columns import Array
from moidist.space.groups import groups, span_text
from moidist.study.snapshot import Snapshot
from moidist.table.queries import point_keys

from .axes import name_and_unit

# A number takes about 20 bytes, and a browser opens a page of 20 MB in a second or two.
MOST_NUMBERS = 1_000_000  # for the designs' variables and objectives, and again for their arrays
MOST_DESIGNS = 20_000  # that the page ranks while a slider moves
MOST_MARGINS = 24  # limits that fit beside a design; of more, those that bind most often
BINDS = 0.01  # of a limited output's range over all evaluations; a design this near is held by it


def held_rows(result: Snapshot, suggested: int | None) -> Array:
    """Return the rows of the designs that the page holds: all, unless they are too many."""
    numbers_per_design = len(result.domain.names) + 2 * result.formulas.k
    is_held = thinning(result.f, min(MOST_DESIGNS, MOST_NUMBERS // numbers_per_design))
    if suggested is not None:
        is_held[suggested] = True
    return np.flatnonzero(is_held)


def design_data(result: Snapshot, rows: Array) -> dict[str, Any]:
    """Return the designs of these rows, with their outputs and their margins to the limits."""
    grouped = groups(result.domain).items()
    return {
        "count": len(result.x),
        "groups": [
            name_and_unit(result, title) | {"members": members} for title, members in grouped
        ],
        "x": result.x[rows].tolist(),
        "f": result.f[rows].tolist(),
        "valueError": result.value_error[rows].tolist(),
        "outputs": _outputs(result, rows) if len(rows) else [],
        "margins": _margins(result, rows) if len(rows) else [],
        "scenarios": list(result.study.formulas.scenarios.names),
        "binding": [
            {"name": name, "scenarios": [scenarios[row] for row in rows]}
            for name, scenarios in binding(result).items()
        ],
    }


def _outputs(result: Snapshot, rows: Array) -> list[dict[str, Any]]:
    """Return each other output and formula, with a value for each design, or None."""
    extras, abridged = _extras(result, rows)
    program = result.formulas.program
    outputs = []
    for name in dict.fromkeys(name for own in extras for name in own):
        output = name_and_unit(result, name)
        output["values"] = [own.get(name) for own in extras]
        output["isAbridged"] = name in abridged
        output["isByScenario"] = program.results.get(name) in program.across_scenarios
        outputs.append(output)
    return outputs


def _extras(result: Snapshot, rows: Array) -> tuple[list[dict[str, Any]], set[str]]:
    """Return the designs' extras, and the names of the arrays that had to be put into words."""
    entries = sum(column.shape[1] for column in result.table.outputs.values())
    entries += sum(result.formulas.evaluating().step_widths)
    room = MOST_NUMBERS // len(rows)
    found = []
    abridged = set()
    # In batches, as all designs' arrays as lists could fill the memory.
    for batch in batches(len(rows), entries):
        for extras in with_designs(result, result.stage.designs[rows[batch]]).extras:
            for name in _arrays_beyond(room, extras):
                extras[name] = _in_words(extras[name])
                abridged.add(name)
            found.append(extras)
    return found, abridged


def _arrays_beyond(room: int, extras: dict[str, Any]) -> list[str]:
    """Return the names of the longest arrays, without which the others have at most `room` entries."""
    sizes = {name: _size(value) for name, value in extras.items() if isinstance(value, list)}
    beyond = []
    for name in sorted(sizes, key=sizes.__getitem__):
        room -= sizes[name]
        if room < 0:
            beyond.append(name)
    return beyond


def _size(array: list[Any]) -> int:
    """Return the number of entries of a list, which may be one of lists."""
    if array and isinstance(array[0], list):
        return len(array) * _size(array[0])
    return len(array)


def _in_words(array: list[Any]) -> str:
    """Return the length of an array as text, with its range if it holds numbers."""
    try:
        return span_text(np.array(array, float).ravel())
    except (TypeError, ValueError):
        return f"{len(array):,} values"


def _margins(result: Snapshot, rows: Array) -> list[dict[str, Any]]:
    """Return each inequality, with the designs' margins and whether it binds them."""
    formulas = result.formulas
    table = result.table.finest
    samples = formulas.samples(table[table.answered])
    row_by_point = {key: row for row, key in enumerate(point_keys(samples.x))}
    recorded = np.array([row_by_point.get(key, -1) for key in point_keys(result.x[rows])])
    found: list[dict[str, Any]] = []
    for j, name in enumerate(formulas.output_names[formulas.k :]):
        excess = samples.constraints[:, j]
        if formulas.known_form.equality[j] or not np.isfinite(excess).any():
            continue
        margins = np.where(recorded >= 0, -excess[recorded], np.nan)
        usual_range = np.ptp(np.nanquantile(excess, [0.05, 0.95]))
        found.append(
            {
                "name": name,
                "unit": result.unit_of(name),
                "values": margins.tolist(),
                "binds": (margins <= BINDS * usual_range).tolist(),
            }
        )
    if len(found) > MOST_MARGINS:
        found.sort(key=lambda limit: -sum(limit["binds"]))
    return found[:MOST_MARGINS]
