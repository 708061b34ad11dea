"""The commands that read a store. All of them work while a run is writing to it."""

import re
import sys
import time
from pathlib import Path
from typing import Annotated, Any

import typer

import moidist
from moidist.errors import InputError
from moidist.support.status import Status
from moidist.support.writing import to_json

from .options import JsonOption, LevelOption, StorePath, located, option


def status(
    store: StorePath,
    as_json: JsonOption = False,
    watch: Annotated[bool, option("--watch", "Keep showing it until the run ends.")] = False,
) -> None:
    """Show how far a study has come."""
    from moidist.store.reading import read_snapshot
    from moidist.views.summary import facts, history_table, summary

    shown = None
    while True:
        result = read_snapshot(located(store))
        text = f"{history_table(result)}\n\n{summary(result)}"
        if text != shown:
            if watch and not as_json and sys.stdout.isatty():
                print("\x1b[H\x1b[2J", end="")
            print(to_json(facts(result), None if watch else 2) if as_json else text, flush=True)
        if not watch or result.ending.status != Status.RUNNING:
            return
        shown = text
        time.sleep(2)


def plot(
    store: StorePath,
    output: Annotated[Path, option("-o", "--output", "A .png, .pdf or .svg file.", metavar="FILE")],
    kind: Annotated[
        str, option("--kind", "overview (default), boxes, pairs, front, parallel or history.")
    ] = "overview",
    variables: Annotated[
        list[str] | None, option("--variable", "One to draw; may be repeated.", metavar="NAME")
    ] = None,
    objectives: Annotated[
        list[str] | None, option("--objective", "Likewise.", metavar="NAME")
    ] = None,
    compare: Annotated[
        str | None, option("--compare", "Another result to overlay.", metavar="STORE")
    ] = None,
    level: LevelOption = None,
) -> None:
    """Draw the boxes, the front or the history."""
    from moidist.store.reading import read_snapshot
    from moidist.views.figure import save

    results = {store: read_snapshot(located(store), level)}
    if compare:
        label = f"{compare}, last level" if compare == store else compare
        results[label] = read_snapshot(located(compare))
    save(results, output, kind, variables, objectives)
    print(f"Wrote {output}")


def report(
    store: StorePath,
    output: Annotated[
        Path, option("-o", "--output", "By default report.html.", metavar="FILE")
    ] = Path("report.html"),
) -> None:
    """Write an interactive page that works offline."""
    moidist.load(located(store)).report(output)
    print(f"Wrote {output}")


def export(
    store: StorePath,
    file: Annotated[
        Path, typer.Argument(help="A .csv, .json or .vtu (ParaView) file.", metavar="FILE")
    ],
    what: Annotated[str | None, option("--what", "front (default), boxes or evaluations.")] = None,
    level: LevelOption = None,
) -> None:
    """Write the front, the boxes or all evaluations to a file."""
    moidist.load(located(store), level).export(file, what)
    print(f"Wrote {file}")


def pick(
    store: StorePath,
    weights: Annotated[
        str | None, option("--weights", "One for each objective.", metavar="1,2")
    ] = None,
    reference: Annotated[
        str | None, option("--reference", "The values hoped for.", metavar="5,0.1")
    ] = None,
    limits: Annotated[
        list[str] | None, option("--limit", "May be repeated.", metavar="'NAME<=5'")
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """Choose one design: by default, the knee of the front."""
    design = moidist.load(located(store)).pick(
        weights=_numbers(weights), reference=_numbers(reference), limits=_limits(limits or [])
    )
    print(to_json(design.to_dict(), indent=2) if as_json else design)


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


def _limits(texts: list[str]) -> dict[str, Any]:
    limits: dict[str, Any] = {}
    for text in texts:
        found = re.fullmatch(
            r"(.+)([<>])=?\s*+([-+]?(?:\d++\.?\d*+|\.\d++)(?:[eE][-+]?\d++)?)\s*", text
        )
        if found is None and (label := re.fullmatch(r"([^<>=]+)=([^=].*)", text)):
            limits.setdefault(label[1].strip(), []).append(label[2])
            continue
        if found is None:
            raise InputError(
                f"Write a limit in quotes as 'name<=5' or 'name>=5', or 'choice=label'; not {text!r}."
            )
        limits.setdefault(found[1].strip(), [None, None])[found[2] == "<"] = float(found[3])
    return limits
