"""The headings of the sheets that moidist writes, with their units."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from moidist.formulas.titles import ERROR_SUFFIX
from moidist.study.description import Description
from moidist.table.headings import with_units
from moidist.table.units import shown_unit

SUFFIXES = (ERROR_SUFFIX, "_lower", "_upper")  # of the columns that have the unit of their name


def headed(columns: Mapping[str, Any], study: Description, path: Path | None) -> dict[str, Any]:
    """Return the columns under the headings for a sheet at `path`, or for CSV that is printed.

    Scripts look the columns of a CSV file up by name. So its headings have units only if the
    problem states some, and never just because a sheet or a program did.
    """
    is_workbook = path is not None and path.suffix.lower() == ".xlsx"
    if not (is_workbook or study.states_units):
        return dict(columns)

    names = list(columns)
    used_names = _used_names(study)
    own_units = _units_of(used_names, study)
    units = {name: own_units[name] for name in with_units(names, own_units)}
    for name, unit in own_units.items():
        # A reader refuses an error bound with a unit beside an output without one.
        if name in units or name not in columns:
            titles = (name + suffix for suffix in SUFFIXES)
            units |= {title: unit for title in titles if title not in used_names}
    headings = with_units(names, units)
    return {headings.get(name, name): column for name, column in columns.items()}


def _used_names(study: Description) -> set[str]:
    """Return the names that a reader looks for. An extra is kept under its whole heading instead."""
    formulas = study.formulas
    return {
        *study.domain.names,
        *formulas.needed(formulas.k),
        *formulas.program.texts,
        *formulas.scenarios.parameter_names,
    }


def _units_of(names: Iterable[str], study: Description) -> dict[str, str]:
    """Return the units by name, without the names that have none or no dimension."""
    units = {name: shown_unit(study.formulas.units, name) for name in names}
    return {name: unit for name, unit in units.items() if unit}
