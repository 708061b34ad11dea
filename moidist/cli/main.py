"""The commands. Exit codes: 0 done, 2 bad input, 1 a failed run, 130 interrupted."""

import errno
import io
import json
import shlex
import sys
import warnings
from pathlib import Path
from typing import Annotated, Any

import typer

from moidist import __version__
from moidist.errors import (
    BusyStoreError,
    InputError,
    MoidistError,
    MoidistWarning,
    OtherStudyError,
    printable,
)
from moidist.support.status import Status

from . import asking, deciding, reading
from .options import StoreOption, StudyPath, TrustOption, option

FELL_SHORT = (Status.INFEASIBLE, Status.BOX_LIMIT, Status.UNRESOLVED)
LONGEST_ARGUMENT = 1_024  # characters; the parser would quote a bad one whole

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def _version(wanted: bool) -> None:
    if wanted:
        print(f"moidist {__version__}")
        raise typer.Exit


@app.callback()
def _moidist(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Cover the whole Pareto set of an expensive, inexact model with boxes."""


@app.command()
def init(
    folder: Annotated[
        Path,
        typer.Argument(help="By default the current one.", metavar="[FOLDER]", show_default=False),
    ] = Path(),
) -> None:
    """Write a small study that runs, to make your own from."""
    from importlib.resources import files

    names = ("study.toml", "model.py")
    for path in (folder / name for name in names):
        if path.exists():
            raise InputError(f"{path} exists already, and was left as it is. Name another folder.")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for name in names:
            template = files(__package__).joinpath(f"starter/{name}.template")
            (folder / name).write_bytes(template.read_bytes())
    except OSError as error:
        raise InputError(
            f"Cannot write to {folder}: {error.strerror}. Name another folder."
        ) from None
    study = shlex.quote(str(folder / names[0]))
    print(f"Wrote {folder / names[0]} and {folder / names[1]}. Next:")
    print(f"  moidist check {study}\n  moidist run {study}")


@app.command()
def run(
    study: StudyPath,
    levels: Annotated[int | None, option("--levels", "Bisections to reach.", metavar="N")] = None,
    store: StoreOption = None,
    workers: Annotated[
        int | None, option("--workers", "Start N local workers.", metavar="N")
    ] = None,
    scheduler: Annotated[
        str | None, option("--scheduler", "Use this cluster.", metavar="ADDRESS")
    ] = None,
    max_evaluations: Annotated[
        int | None, option("--max-evaluations", "The budget of the whole study.", metavar="N")
    ] = None,
    max_cost: Annotated[
        float | None, option("--max-cost", "Likewise, in the fidelities' costs.", metavar="COST")
    ] = None,
    max_time: Annotated[
        float | None, option("--max-time", "For this run.", metavar="SECONDS")
    ] = None,
    retry_failures: Annotated[
        bool, option("--retry-failures", "Try failed points afresh.")
    ] = False,
    trust_model: TrustOption = False,
    method: Annotated[
        str | None, option("--method", "auto or gp; by default the budget decides.", metavar="NAME")
    ] = None,
    batch_size: Annotated[
        int | None, option("--batch-size", "Points that gp runs at a time.", metavar="N")
    ] = None,
    lag: Annotated[
        int | None, option("--lag", "Batches that gp does not wait for.", metavar="N")
    ] = None,
    reuse: Annotated[
        list[str] | None,
        option("--reuse", "A store or a sheet of evaluations to take over.", metavar="PATH"),
    ] = None,
    final_code: Annotated[
        int | None,
        option("--final-code", "Exit with N where running again would not help.", metavar="N"),
    ] = None,
) -> None:
    """Start, resume or extend a study."""
    flags = dict(  # noqa: C408
        levels=levels,
        store=store,
        workers=workers,
        client=scheduler,
        max_evaluations=max_evaluations,
        max_cost=max_cost,
        max_time=max_time,
        retry_failures=retry_failures or None,
        trust_model=trust_model or None,
        method=method,
        batch_size=batch_size,
        lag=lag,
    )
    try:
        status = _solve_file(study, flags, reuse or [])
    except InputError as error:
        if final_code is None or isinstance(error, BusyStoreError):
            raise
        _print_error(error)
        raise typer.Exit(final_code) from None
    if status in FELL_SHORT:
        raise typer.Exit(1 if final_code is None else final_code)
    raise typer.Exit(130 if status == Status.INTERRUPTED else 0)


def _solve_file(study: Path, flags: dict[str, Any], reuse: list[str]) -> Status:
    from moidist.solving import solve

    from .study_file import StudyFile

    file = StudyFile(study)
    arguments = file.solve_arguments(**flags)
    arguments["reuse"] = [*arguments.get("reuse", ()), *reuse]
    result = solve(file.problem(), **arguments)
    print(result)
    return Status(result.status)


@app.command()
def check(study: StudyPath) -> None:
    """Spend a few evaluations on finding faults in a study's model."""
    from moidist.clusters.placement import local_evaluator
    from moidist.diagnostics.check import Checkup
    from moidist.diagnostics.recheck import Recheck
    from moidist.reuse.resuming import continue_study
    from moidist.runner.default_method import settle_method
    from moidist.store.store import Store
    from moidist.study.description import Description

    from .study_file import StudyFile

    file = StudyFile(study)
    model, options, sound = file.problem()._model, file.options(), True
    settle_method(options, model)
    options.settings(model.domain)
    if model.objectives is None:
        raise InputError(f"{study} has no model to check. Name one under [problem].")
    described, recheck = Description.of(model, options.method_settings()), None
    if (store := Store(options.store)).exists() and continue_study(
        described, store, model, options.trust_model
    ):
        table = store.journal(described).read()
        if len(own := table[table.answered & (table.attempts > 0)].finest):
            recheck = Recheck(described.formulas, own, store.name, surrogate=model.is_surrogate)
    with local_evaluator(model, options.evaluation_timeout, options.threads) as evaluator:
        checkup = Checkup(model, evaluator, options)
        for remark in checkup.remarks(recheck):
            mark = "FAULT" if not remark.sound else "note" if remark.warns else "ok"
            print(f"{mark:<7}{remark.topic:<12}{printable(remark.text)}", flush=True)
            sound &= remark.sound
    verdict = "Ready to run" if sound else "Not ready"
    print(f"{verdict}; {checkup.evaluations} evaluations were spent.")
    raise typer.Exit(0 if sound else 1)


for command in (asking.ask, asking.tell, asking.pending, asking.withdraw):
    app.command()(command)
for reader in (reading.status, reading.plot, reading.report, reading.export):
    app.command()(reader)
for answer in (deciding.pick, deciding.ranges, deciding.importance, deciding.worst_case):
    app.command()(answer)


def _command_with_reuse(error: OtherStudyError) -> str:
    if sys.argv[1] not in ("run", "check"):
        return (
            f"[solve]\n  store = {json.dumps(error.new_store)}\n  reuse = {json.dumps(error.store)}"
        )
    words, given = ["moidist", "run"], iter(sys.argv[2:])
    for word in given:
        if word == "--store":
            next(given, None)
        elif not word.startswith("--store="):
            words.append(word)
    return shlex.join([*words, "--store", error.new_store, "--reuse", error.store])


def _print_error(error: MoidistError) -> None:
    text = str(error)
    if isinstance(error, OtherStudyError):
        text = error.with_remedy(_command_with_reuse(error))
    print(f"Error: {text}", file=sys.stderr)


def main() -> None:
    show = warnings.showwarning

    def show_plainly(message: Any, category: Any, *where: Any, **more: Any) -> None:
        if issubclass(category, MoidistWarning):
            print(f"Warning: {message}", file=sys.stderr)
        else:
            show(message, category, *where, **more)

    warnings.showwarning = show_plainly
    warnings.filterwarnings("ignore", "Stopped by", MoidistWarning)  # the summary says so
    if isinstance(sys.stdout, io.TextIOWrapper):  # a name must not fail in a plain locale
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        for word in sys.argv[1:]:
            if len(word) > LONGEST_ARGUMENT:
                raise InputError(f"The argument {printable(word, 60)} is too long. Shorten it.")
        app(prog_name="moidist")
    except MoidistError as error:
        _print_error(error)
        sys.exit(2 if isinstance(error, InputError) else 1)
    except OSError as error:
        if error.errno != errno.ENAMETOOLONG:
            raise
        _print_error(InputError(f"The path {error.filename} is too long. Shorten it."))
        sys.exit(2)
