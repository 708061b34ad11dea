"""The commands for a model that the user runs."""

import inspect
import sys
import warnings
from contextlib import nullcontext, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from moidist.errors import InputError
from moidist.support.writing import replacing, write_sheet

from .options import StoreOption, StudyPath, option

if TYPE_CHECKING:
    from moidist.asking import Study

Output = Annotated[
    Path | None,
    option("-o", "--output", "A .csv file; by default they are printed.", metavar="FILE"),
]


def ask(
    study: StudyPath,
    count: Annotated[
        int | None, option("-n", "--count", "By default batch_size.", metavar="N")
    ] = None,
    output: Output = None,
    store: StoreOption = None,
) -> None:
    """Choose the next points. For a command, write their folders too."""
    from moidist.models.programs.command import Command

    opened = _opened(study, store)
    _require_told(opened, output)
    with replacing(output) if output else nullcontext() as draft:
        points: list[dict[str, Any]] = opened.ask(count)
        formulas, next_step = opened._model.formulas, "Run each folder's run.sh"
        if isinstance(opened._model.objectives, Command):
            for point, folder in zip(points, opened.write_inputs(points), strict=True):
                point["folder"] = str(folder)
        else:
            next_step = f"Add the columns {', '.join(formulas.needed(formulas.k or 2))}"
        _write(opened, points, draft)
    print(
        f"{len(points):,} more points are pending. {next_step}, then: moidist tell", file=sys.stderr
    )


def tell(
    study: StudyPath,
    sources: Annotated[
        list[Path] | None,
        typer.Argument(help="Sheets or jobs' folders; by default all jobs.", metavar="[PATH]..."),
    ] = None,
    store: StoreOption = None,
) -> None:
    """Take in evaluations, and show what they say."""
    opened = _opened(study, store)
    if not (
        sources := sources or [*filter(None, [getattr(opened._model.objectives, "_runs", None)])]
    ):
        raise InputError("Name the sheet to take in, as in: moidist tell study.toml done.csv")
    news = sum(opened.tell(source) for source in sources)
    print(f"Took in {news:,} new evaluations.")
    if news:
        print(opened.result())


def pending(study: StudyPath, output: Output = None, store: StoreOption = None) -> None:
    """List the points that were asked for, and not yet told."""
    opened = _opened(study, store)
    _require_told(opened, output)
    with replacing(output) if output else nullcontext() as draft:
        _write(opened, opened.pending(), draft)


def withdraw(
    study: StudyPath,
    sheet: Annotated[
        Path | None, typer.Argument(help="Of pending points.", metavar="[FILE]")
    ] = None,
    everything: Annotated[bool, option("--all", "All that are pending.")] = False,
    store: StoreOption = None,
) -> None:
    """Give up pending points."""
    if (sheet is None) != everything:
        raise InputError("Name a sheet of the points to withdraw, or give --all.")
    opened = _opened(study, store)
    opened.withdraw(sheet or opened.pending())
    print(f"{len(opened.pending()):,} points are still pending.")


def _opened(path: Path, store: str | None) -> "Study":
    from moidist.asking import Study

    from .study_file import StudyFile

    file, keywords = StudyFile(path), inspect.signature(Study).parameters
    arguments = file.solve_arguments(store=store)
    return Study(
        file.problem(), **{key: value for key, value in arguments.items() if key in keywords}
    )


def _require_told(study: "Study", path: Path | None) -> None:
    """A sheet that is about to be replaced may have been filled in."""
    from moidist.reuse.sheets import SheetRows
    from moidist.table.rounding import matched

    if path is None or not path.is_file():
        return
    with study._opened() as recorder, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        untold = False
        with suppress(InputError):
            table, known = SheetRows(path, recorder.study.formulas).table, recorder.ledger.table
            x, exact = (
                study._model.formulas.keyed(t.x, t.fidelity)[t.answered] for t in (table, known)
            )
            untold = len(matched(x, exact, recorder.study.domain)) < len(x)
    if untold:
        raise InputError(
            f"{path} holds outputs that were not told yet. Tell it, or name another file."
        )


def _write(study: "Study", points: list[dict[str, Any]], path: Path | None) -> None:
    names = list(points[0] if points else study._model.domain.names)
    write_sheet({name: [point[name] for point in points] for name in names}, path)
