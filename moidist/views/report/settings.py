"""A study's settings as a report lists them."""

from typing import Any

from moidist.space.groups import groups
from moidist.study.snapshot import Snapshot
from moidist.support.wording import with_unit


def settings(result: Snapshot) -> list[tuple[str, str]]:
    """Return the name and the text of each setting that the study has."""
    study = result.study
    formulas = study.formulas
    stated = dict(study.method | study.problem)
    stated["limits"] = [
        with_unit(str(limit), result.unit_of(limit.name)) for limit in formulas.limits
    ]
    stated["formulas"] = "; ".join(
        f"{name} = {text}" for name, text in formulas.program.texts.items()
    )
    for name in ("scenarios", "fidelities"):  # a store keeps these as pairs, for their order
        stated[name] = dict(stated.get(name, ()))
    variables = list(study.variables().values())
    for title, members in groups(study.domain).items():
        bounds = [variables[j] for j in members]
        stated[f"bounds of {title}"] = _bounds_text(bounds, result.unit_of(title))
    return [
        (name, _text(value)) for name, value in stated.items() if value not in (None, [], {}, "")
    ]


def _bounds_text(variables: list[Any], unit: str) -> str:
    """Return the bounds of one variable or of a run in words. They come as `Problem` takes them."""
    first = variables[0]
    if any(bounds != first for bounds in variables):
        return "differ from entry to entry"
    if not isinstance(first, list):
        (allowed,) = first.values()
        return with_unit(_text(allowed), unit)
    low, high, *kinds = first
    return ", ".join([with_unit(f"{low:.15g} to {high:.15g}", unit), *kinds])


def _text(value: Any, is_nested: bool = False) -> str:
    """Return plain data as text without quotes or escape codes."""
    if isinstance(value, dict):
        text = ", ".join(f"{name}: {_text(item, True)}" for name, item in value.items())
    elif isinstance(value, list | tuple):
        text = ", ".join(_text(item, True) for item in value)
    else:
        return f"{value:.15g}" if isinstance(value, float) else str(value)
    return f"({text})" if is_nested else text
