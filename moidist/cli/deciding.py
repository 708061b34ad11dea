"""The commands that lead from a result to a decision."""

import math
import re
import sys
from typing import Annotated, Any

import moidist
from moidist.errors import InputError, suggestion
from moidist.support.writing import to_json

from .options import JsonOption, StorePath, located, option

NUMBER = r"\s*+([-+]?(?:\d++\.?\d*+|\.\d++)(?:[eE][-+]?\d++)?)\s*+"
Limits = Annotated[
    list[str] | None,
    option("--limit", "Or with >=, or CHOICE=LABEL; may be repeated.", metavar="'NAME<=5'"),
]
Tolerances = Annotated[
    list[str] | None,
    option("--tolerance", "May be repeated; or one number for all.", metavar="NAME=0.1"),
]
Show = Annotated[
    list[str] | None,
    option("--show", "An extra output to list too; may be repeated.", metavar="NAME"),
]


def pick(
    store: StorePath,
    weights: Annotated[
        str | None, option("--weights", "One for each objective.", metavar="1,2")
    ] = None,
    reference: Annotated[
        str | None, option("--reference", "The values hoped for.", metavar="5,0.1")
    ] = None,
    limits: Limits = None,
    tolerances: Tolerances = None,
    as_json: JsonOption = False,
) -> None:
    """Choose one design: by default, the knee of the front."""
    design = moidist.load(located(store)).pick(
        weights=_numbers(weights),
        reference=_numbers(reference),
        limits=_limits(limits),
        tolerances=_by_name(tolerances, or_one=True),
    )
    print(to_json(design.to_dict(), indent=2) if as_json else design)
    if as_json and design.note:
        print(design.note, file=sys.stderr)


def ranges(
    store: StorePath,
    limits: Limits = None,
    within: Annotated[
        list[str] | None,
        option("--within", "The loss allowed in an objective.", metavar="NAME=0.1"),
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Show where each variable lies among the likely optima."""
    found = moidist.load(located(store)).ranges(limits=_limits(limits), within=_by_name(within))
    print(to_json(found, indent=2) if as_json else found)


def importance(store: StorePath, show: Show = None, as_json: JsonOption = False) -> None:
    """Show which variables drive which output."""
    found = moidist.load(located(store)).importance(show=show or ())
    print(to_json(found, indent=2) if as_json else found)


def worst_case(
    store: StorePath,
    tolerances: Tolerances = None,
    at: Annotated[
        list[str] | None,
        option(
            "--at", "One variable of the design; by default as `pick` gives it.", metavar="NAME=5"
        ),
    ] = None,
    limits: Limits = None,
    show: Show = None,
    as_json: JsonOption = False,
) -> None:
    """Show what tolerances do to a design's outputs."""
    import numpy as np

    sizes = _by_name(tolerances, or_one=True)
    if sizes is None:
        raise InputError("Give the tolerances, as in: --tolerance width=0.1")
    wanted = _limits(limits)
    result = moidist.load(located(store))
    design = _design(result, at or [], wanted, sizes)
    found = result.worst_case(design, sizes, limits=wanted, show=show or ())
    plain = {name: np.array(ends).tolist() for name, ends in found.items()}
    print(to_json(plain, indent=2) if as_json else found)


def _design(
    result: "moidist.Result", at: list[str], limits: dict[str, Any], tolerances: Any
) -> list[Any]:
    """The variables that `--at` gives, and the others as `pick` does."""
    names = result.variable_names
    given = {}
    for text in at:
        name, _, value = (part.strip() for part in text.partition("="))
        if name not in names:
            raise InputError(f"--at: there is no variable {name!r}. {suggestion(name, names)}")
        given[name] = value
    if len(given) < len(names):
        try:
            design = result.pick(limits=limits, tolerances=tolerances)
        except InputError:  # no good design keeps its limits, and the answer shows by how much
            design = result.pick(limits=limits)
        given = design.to_dict()["variables"] | given
    return [given[name] for name in names]


def _by_name(texts: list[str] | None, or_one: bool = False) -> Any:
    """The numbers of a repeated option NAME=0.1, by name. With `or_one`, a lone number will do."""
    if not texts:
        return None
    text = ",".join(texts)
    found = _numbers(text)
    if not isinstance(found, list):
        return found
    if or_one and len(found) == 1:
        return found[0]
    raise InputError(f"Name what each number is for, as in NAME=0.1; not {text!r}.")


def _numbers(text: str | None) -> list[float] | dict[str, float] | None:
    """Numbers between commas: by name if all have one, or else as a list."""
    if text is None:
        return None
    words = text.split(",")
    pairs = [word.rpartition("=") for word in words]
    try:
        if all(name for name, _, _ in pairs):
            return {name.strip(): float(number) for name, _, number in pairs}
        return [float(word) for word in words]
    except ValueError:
        raise InputError(f"Write numbers as 1,0.5 or as mass=1,cost=0.5; not {text!r}.") from None


def _limits(texts: list[str] | None) -> dict[str, Any]:
    """The `limits` that `--limit` options state. Several on one number must all hold."""
    spans: dict[str, tuple[float, float]] = {}
    labels: dict[str, list[str]] = {}
    for text in texts or ():
        span = _span(text)
        label = re.fullmatch(r"([^<>=]+)=(.+)", text)
        if span:
            name, low, high = span
            earlier_low, earlier_high = spans.get(name, (low, high))
            spans[name] = (max(low, earlier_low), min(high, earlier_high))
        elif label:
            labels.setdefault(label[1].strip(), []).append(label[2])
        else:
            raise InputError(
                f"Write a limit in quotes as 'name<=5' or 'name>=5', or 'choice=label'; not {text!r}."
            )
    for name in spans.keys() & labels.keys():
        raise InputError(f"--limit gives {name} both a range and a label. Give one of them.")
    return {**spans, **labels}


def _span(text: str) -> tuple[str, float, float] | None:
    """The name and the two ends that a limit such as 'mass<=5' or '1<=mass<=5' states."""
    both = re.fullmatch(rf"{NUMBER}<=?([^<>]+)<=?{NUMBER}", text)
    if both:
        return both[2].strip(), float(both[1]), float(both[3])
    one = re.fullmatch(rf"(.+)([<>])=?{NUMBER}", text)
    if one is None:
        return None
    name, sign, end = one.groups()
    if sign == "<":
        return name.strip(), -math.inf, float(end)
    return name.strip(), float(end), math.inf
