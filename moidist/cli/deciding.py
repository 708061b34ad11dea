"""The commands that lead from a result to a decision."""

import re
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


def importance(store: StorePath, as_json: JsonOption = False) -> None:
    """Show which variables drive which output."""
    found = moidist.load(located(store)).importance()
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
    as_json: JsonOption = False,
) -> None:
    """Show what tolerances do to a design's outputs."""
    import numpy as np

    sizes, wanted = _by_name(tolerances, or_one=True), _limits(limits)
    if sizes is None:
        raise InputError("Give the tolerances, as in: --tolerance width=0.1")
    result = moidist.load(located(store))
    names = result.variable_names
    given = dict(text.partition("=")[::2] for text in at or ())
    for name in given.keys() - set(names):
        raise InputError(f"--at: there is no variable {name!r}. {suggestion(name, names)}")
    if len(given) < len(names):
        try:
            design = result.pick(limits=wanted, tolerances=sizes)
        except InputError:  # none keeps its limits, and the answer shows by how much
            design = result.pick(limits=wanted)
        given = design.to_dict()["variables"] | given
    x = [given[name] for name in names]
    found = result.worst_case(x, sizes, limits=wanted)
    plain = {name: np.array(ends).tolist() for name, ends in found.items()}
    print(to_json(plain, indent=2) if as_json else found)


def _by_name(texts: list[str] | None, or_one: bool = False) -> Any:
    found = _numbers(text := ",".join(texts) if texts else None)
    if isinstance(found, list) and or_one and len(found) == 1:
        return found[0]
    if isinstance(found, list):
        raise InputError(f"Name what each number is for, as in NAME=0.1; not {text!r}.")
    return found


def _numbers(text: str | None) -> list[float] | dict[str, float] | None:
    if text is None:
        return None
    try:
        pairs = [word.rpartition("=") for word in text.split(",")]
        if all(name for name, _, _ in pairs):
            return {name.strip(): float(number) for name, _, number in pairs}
        return [float(word) for word in text.split(",")]
    except ValueError:
        raise InputError(f"Write numbers as 1,0.5 or as mass=1,cost=0.5; not {text!r}.") from None


def _limits(texts: list[str] | None) -> dict[str, Any]:
    limits: dict[str, Any] = {}
    for text in texts or ():
        if both := re.fullmatch(rf"{NUMBER}<=?([^<>]+)<=?{NUMBER}", text):
            limits[both[2].strip()] = [float(both[1]), float(both[3])]
            continue
        found = re.fullmatch(rf"(.+)([<>])=?{NUMBER}", text)
        if found is None and (label := re.fullmatch(r"([^<>=]+)=(.+)", text)):
            limits.setdefault(label[1].strip(), []).append(label[2])
            continue
        if found is None:
            raise InputError(
                f"Write a limit in quotes as 'name<=5' or 'name>=5', or 'choice=label'; not {text!r}."
            )
        limits.setdefault(found[1].strip(), [None, None])[found[2] == "<"] = float(found[3])
    return limits
