"""The commands for a model that the user runs."""

import inspect
import sys
import warnings
from contextlib import ExitStack
from itertools import count as numbers_from
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from moidist.errors import InputError
from moidist.support.writing import is_users, replacing, require_sheet_format, write_sheet

from .options import StoreOption, StudyPath, TrustOption, option

if TYPE_CHECKING:
    from moidist.asking import Study
    from moidist.reuse.identity import Point
    from moidist.study.description import Description

Output = Annotated[
    Path | None,
    option("-o", "--output", "A .csv or .xlsx file; by default they are printed.", metavar="FILE"),
]


def ask(
    study: StudyPath,
    count: Annotated[
        int | None, option("-n", "--count", "By default batch_size.", metavar="N")
    ] = None,
    fixed: Annotated[
        list[str] | None,
        option(
            "--fixed", "A value for all of these points. May be repeated.", metavar="NAME=VALUE"
        ),
    ] = None,
    output: Output = None,
    store: StoreOption = None,
    trust_model: TrustOption = False,
) -> None:
    """Choose the next points. For a command, write their folders too."""
    from moidist.models.programs.command import Command

    opened = _opened(study, store, trust_model)
    has_jobs = isinstance(opened._model.objectives, Command)
    description = opened._described()
    with ExitStack() as stack:
        draft = _draft_of(output, opened, stack)

        def hand_out(points: list["Point"], pending: list["Point"]) -> None:
            # An earlier point's folder may have been deleted, or be of a template that was edited.
            folders = opened.write_inputs(points + pending)[: len(points)] if has_jobs else None
            _write(description, points, draft, folders)

        assignments = (text.partition("=") for text in fixed or ())
        values = {name.strip(): value.strip() for name, _, value in assignments}
        points = opened._ask(count, values, hand_out)
    _remark_on_rechecks(opened, points)
    formulas = opened._model.formulas
    next_step = f"Add the columns {', '.join(formulas.needed(formulas.k or 2))}"
    if has_jobs:
        next_step = "Run each folder's run.sh"
    print(
        f"{len(points):,} more points are pending. {next_step}, then: moidist tell", file=sys.stderr
    )


def tell(
    study: StudyPath,
    sources: Annotated[
        list[Path] | None,
        typer.Argument(help="Sheets or jobs' folders; by default all jobs.", metavar="[PATH]..."),
    ] = None,
    replace: Annotated[
        bool, option("--replace", "Replace earlier answers at the same points.")
    ] = False,
    store: StoreOption = None,
    trust_model: TrustOption = False,
) -> None:
    """Take in evaluations, and show what they say."""
    opened = _opened(study, store, trust_model)
    jobs = getattr(opened._model.objectives, "_runs", None)
    if not sources and jobs is None:
        raise InputError("Name the sheet to take in, as in: moidist tell study.toml done.csv")
    news = opened._tell(sources or [jobs], replace)
    if opened.account:
        print(opened.account)
    print(f"Took in {news:,} new evaluations.")
    if news:
        print(opened.result())


def pending(
    study: StudyPath,
    output: Output = None,
    store: StoreOption = None,
    trust_model: TrustOption = False,
) -> None:
    """List the points that were asked for, and not yet told."""
    opened = _opened(study, store, trust_model, read_only=True)
    with ExitStack() as stack:
        _write(opened._described(), opened.pending(), _draft_of(output, opened, stack))


def withdraw(
    study: StudyPath,
    sheet: Annotated[
        Path | None, typer.Argument(help="Of pending points.", metavar="[FILE]")
    ] = None,
    everything: Annotated[bool, option("--all", "All that are pending.")] = False,
    store: StoreOption = None,
    trust_model: TrustOption = False,
) -> None:
    """Give up pending points."""
    if (sheet is None) != everything:
        raise InputError("Name a sheet of the points to withdraw, or give --all.")
    opened = _opened(study, store, trust_model)
    opened.withdraw(sheet or opened.pending())
    print(f"{len(opened.pending()):,} points are still pending.")


def _opened(path: Path, store: str | None, trust_model: bool, read_only: bool = False) -> "Study":
    from moidist.asking import ReadOnlyStudy, Study
    from moidist.methods.registry import METHODS

    from .study_file import StudyFile

    file = StudyFile(path)
    arguments = file.solve_arguments(store=store, trust_model=trust_model or None)
    keywords = inspect.signature(Study).parameters
    options = {name: value for name, value in arguments.items() if name in keywords}
    only_for_run = [name for name, method in METHODS.items() if not method.can_pause]
    if options.get("method") in only_for_run:
        del options["method"]
    kind = ReadOnlyStudy if read_only else Study
    return kind(file.problem(), **options)


def _remark_on_rechecks(study: "Study", points: list["Point"]) -> None:
    """Say which points nearly repeat an earlier run on purpose, lest they pass for a mistake."""
    from moidist.store.reading import read_snapshot
    from moidist.views.rechecks import recheck_remarks

    if not points:
        return
    result = read_snapshot(study._options.store)
    domain = result.domain
    x = domain.numbered([[point[name] for name in domain.names] for point in points])
    for remark in recheck_remarks(result, x, [point.id for point in points]):
        print(remark, file=sys.stderr)


def _draft_of(path: Path | None, study: "Study", stack: ExitStack) -> Path | None:
    """Where to write a sheet of points, which becomes `path` when the stack closes."""
    if path is None:
        return None
    require_sheet_format(path)
    if path.is_file() and is_users(path):
        _keep_told_sheet(path, study)
    return stack.enter_context(replacing(path))


def _keep_told_sheet(path: Path, study: "Study") -> None:
    """Move a sheet that was filled in and told to another name, so that its own can serve again."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        is_told = study._knows_all_of(path)
    if not is_told:
        raise InputError(
            f"{path} holds something that was not told yet, so it is not overwritten. Tell it, or "
            "name another file."
        )
    names = (path.with_stem(f"{path.stem}-told-{number}") for number in numbers_from(1))
    kept = next(name for name in names if not name.exists())
    try:
        path.rename(kept)
    except OSError as error:
        raise InputError(f"Cannot rename {path}: {error.strerror}. Name another file.") from None
    print(f"{path} was told, and is kept as {kept}.", file=sys.stderr)


def _write(
    study: "Description",
    points: list["Point"],
    path: Path | None,
    folders: list[Path] | None = None,
) -> None:
    from moidist.reuse.sheets import POINT_ID
    from moidist.views.headings import headed

    names = list(points[0] if points else study.domain.names)
    columns: dict[str, Any] = {name: [point[name] for point in points] for name in names}
    if folders is not None:
        columns["folder"] = list(map(str, folders))
    columns[POINT_ID] = [point.id for point in points]
    write_sheet(headed(columns, study, path), path)
