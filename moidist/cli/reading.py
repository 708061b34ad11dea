"""The commands that read a store. All of them work while a run is writing to it."""

import sys
import time
from pathlib import Path
from typing import Annotated

import typer

import moidist
from moidist.support.status import Status
from moidist.support.writing import to_json

from .options import JsonOption, LevelOption, StorePath, located, option

WATCH_PAUSE = 2.0  # seconds between two looks at the store
REST_PER_WORK = (
    3  # a watcher rests so many times as long as it worked, to leave the run the processor
)
CLEAR_SCREEN = "\x1b[H\x1b[2J"


def status(
    store: StorePath,
    as_json: JsonOption = False,
    watch: Annotated[bool, option("--watch", "Keep showing it until the run ends.")] = False,
) -> None:
    """Show how far a study has come."""
    from moidist.store.reading import read_snapshot
    from moidist.views.summary import facts, history_table, summary

    shown_text = None
    while True:
        snapshot = read_snapshot(located(store))
        text = f"{history_table(snapshot)}\n\n{summary(snapshot)}"
        if text != shown_text:
            if as_json:
                indent = None if watch else 2  # a watcher gets one line for each change
                print(to_json(facts(snapshot), indent), flush=True)
            else:
                if watch and sys.stdout.isatty():
                    print(CLEAR_SCREEN, end="")
                print(text, flush=True)
            shown_text = text
        if not watch or snapshot.ending.status != Status.RUNNING:
            return
        time.sleep(WATCH_PAUSE)


def plot(
    store: StorePath,
    output: Annotated[Path, option("-o", "--output", "A .png, .pdf or .svg file.", metavar="FILE")],
    kind: Annotated[
        str,
        option("--kind", "overview (default), boxes, pairs, profile, front, parallel or history."),
    ] = "overview",
    variables: Annotated[
        list[str] | None, option("--variable", "One to draw; may be repeated.", metavar="NAME")
    ] = None,
    objectives: Annotated[
        list[str] | None, option("--objective", "One to draw; may be repeated.", metavar="NAME")
    ] = None,
    compare: Annotated[
        str | None, option("--compare", "Another result to overlay.", metavar="STORE")
    ] = None,
    level: LevelOption = None,
) -> None:
    """Draw the boxes, the front or the history."""
    from moidist.store.reading import read_snapshot
    from moidist.views.figure import save

    snapshots = {store: read_snapshot(located(store), level)}
    if compare:
        label = f"{compare}, last level" if compare == store else compare
        snapshots[label] = read_snapshot(located(compare))
    save(snapshots, output, kind, variables, objectives)
    print(f"Wrote {output}")


def report(
    store: StorePath,
    output: Annotated[
        Path, option("-o", "--output", "A .html file; by default report.html.", metavar="FILE")
    ] = Path("report.html"),
    watch: Annotated[bool, option("--watch", "Keep it current until the run ends.")] = False,
) -> None:
    """Write an interactive page that works offline."""
    from moidist.views.report import require_html_name

    require_html_name(output)
    if watch:
        _wait_for_study(located(store))
    shown_progress = None
    while True:
        began = time.monotonic()
        result = moidist.load(located(store))
        progress = (result.status, result.evaluations, len(result.history))
        if progress != shown_progress:
            result.report(output)
            print(f"Wrote {output}", flush=True)
            shown_progress = progress
        if not watch or result.status != Status.RUNNING:
            return
        work_seconds = time.monotonic() - began
        time.sleep(max(WATCH_PAUSE, REST_PER_WORK * work_seconds))


def _wait_for_study(location: str) -> None:
    """Wait until a run has made its store and described its study there."""
    from moidist.store.store import Store

    store = Store(location)
    has_said_so = False
    while not store.exists() or store.study() is None:
        if not has_said_so:
            print(f"Waiting for a run to write to {store.name}", flush=True)
            has_said_so = True
        time.sleep(WATCH_PAUSE)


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
