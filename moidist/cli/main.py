"""The `moidist` command: its entry point, and the subcommands that start or check a study.

A subcommand's docstring is its help text. It imports what it needs itself, so that `--help` is quick.
"""

import errno
import io
import json
import shlex
import sys
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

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

if TYPE_CHECKING:
    from moidist.diagnostics.recheck import Recheck
    from moidist.formulas.formulas import Formulas
    from moidist.models.model import Model
    from moidist.study.options import Options
    from moidist.table.table import Table

EXIT_DONE = 0
EXIT_FAILED = 1
EXIT_BAD_INPUT = 2
EXIT_INTERRUPTED = 130

# The endings that count as a failed run, and that running again would not change.
FELL_SHORT = (Status.INFEASIBLE, Status.BOX_LIMIT, Status.UNRESOLVED)
LONGEST_ARGUMENT = 1_024  # characters; the parser would quote a bad one whole

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def _print_version(is_wanted: bool) -> None:
    """Print the version and exit, if --version was given."""
    if is_wanted:
        print(f"moidist {__version__}")
        raise typer.Exit


@app.callback()
def _moidist(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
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

    study_path = folder / "study.toml"
    model_path = folder / "model.py"
    for path in (study_path, model_path):
        if path.exists():
            raise InputError(f"{path} exists already, and was left as it is. Name another folder.")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for path in (study_path, model_path):
            template = files(__package__).joinpath(f"starter/{path.name}.template")
            path.write_bytes(template.read_bytes())
    except OSError as error:
        raise InputError(
            f"Cannot write to {folder}: {error.strerror}. Name another folder."
        ) from None
    study = shlex.quote(str(study_path))
    print(f"Wrote {study_path} and {model_path}. Next:")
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
    remaining_gain: Annotated[
        float | None,
        option(
            "--remaining-gain", "Stop when no more of the front may be missing.", metavar="SHARE"
        ),
    ] = None,
    max_time: Annotated[
        float | None, option("--max-time", "For this run.", metavar="SECONDS")
    ] = None,
    retry_failures: Annotated[
        bool, option("--retry-failures", "Try failed points afresh.")
    ] = False,
    trust_model: TrustOption = False,
    method: Annotated[
        str | None,
        option("--method", "auto, gp or trace; by default one is chosen.", metavar="NAME"),
    ] = None,
    batch_size: Annotated[
        int | None, option("--batch-size", "Points that gp or trace runs at a time.", metavar="N")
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
    # By the keywords of `solve`. A flag that is None leaves the study file's setting as it is.
    flags = {
        "levels": levels,
        "store": store,
        "workers": workers,
        "client": scheduler,
        "max_evaluations": max_evaluations,
        "max_cost": max_cost,
        "remaining_gain": remaining_gain,
        "max_time": max_time,
        "retry_failures": retry_failures or None,
        "trust_model": trust_model or None,
        "method": method,
        "batch_size": batch_size,
        "lag": lag,
    }
    try:
        status = _solve_file(study, flags, reuse or [])
    except InputError as error:
        # Bad input is final, except that a store which is busy now may be free later.
        if final_code is None or isinstance(error, BusyStoreError):
            raise
        _print_error(error)
        raise typer.Exit(final_code) from None
    if status in FELL_SHORT:
        raise typer.Exit(EXIT_FAILED if final_code is None else final_code)
    raise typer.Exit(EXIT_INTERRUPTED if status == Status.INTERRUPTED else EXIT_DONE)


def _solve_file(study: Path, flags: dict[str, Any], reuse: list[str]) -> Status:
    """Solve the problem of a study file, print the result, and return how the run ended.

    `flags` override the file's arguments of `solve`, and `reuse` adds to the file's sources.
    """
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
    from moidist.runner.context import for_method
    from moidist.runner.default_method import settle_method, settle_on_gradients

    from .study_file import StudyFile

    file = StudyFile(study)
    model = file.problem()._model
    options = file.options()
    choice = settle_method(options, model)
    model = for_method(model, options.kind)
    options.settings(model.domain)  # raises if the options do not fit the variables
    if model.objectives is None:
        raise InputError(f"{study} has no model to check. Name one under [problem].")
    recheck = _recheck_of_store(model, options)

    def settle(formulas: "Formulas", answer: "Table") -> str:
        if options.awaits_gradients:
            return settle_on_gradients(options, model, formulas, answer)
        return choice

    is_ready = True
    with local_evaluator(model, options.evaluation_timeout, options.threads) as evaluator:
        checkup = Checkup(model, evaluator, options)
        for remark in checkup.remarks(recheck, settle):
            if not remark.sound:
                mark = "FAULT"
                is_ready = False
            elif remark.warns:
                mark = "note"
            else:
                mark = "ok"
            print(f"{mark:<7}{remark.topic:<12}{printable(remark.text)}", flush=True)
    verdict = "Ready to run" if is_ready else "Not ready"
    print(f"{verdict}; {checkup.evaluations} evaluations were spent.")
    raise typer.Exit(EXIT_DONE if is_ready else EXIT_FAILED)


def _recheck_of_store(model: "Model", options: "Options") -> "Recheck | None":
    """Return the test of whether the model still gives the answers that the study's store holds.

    Returns None if there is no study to continue, or if it has not paid for an answer of the finest
    fidelity. A store that a run would refuse raises here too.
    """
    from moidist.diagnostics.recheck import Recheck
    from moidist.reuse.resuming import continue_study
    from moidist.store.store import Store
    from moidist.study.description import Description

    description = Description.of(model, options.method_settings())
    store = Store(options.store)
    if not (store.exists() and continue_study(description, store, model, options.trust_model)):
        return None
    table = store.journal(description).read()
    paid_answers = table[table.answered & (table.attempts > 0)].finest
    if not len(paid_answers):
        return None
    return Recheck(description.formulas, paid_answers, store.name, surrogate=model.is_surrogate)


for command in (asking.ask, asking.tell, asking.pending, asking.withdraw):
    app.command()(command)
for reading_command in (reading.status, reading.plot, reading.report, reading.export):
    app.command()(reading_command)
for deciding_command in (deciding.pick, deciding.ranges, deciding.importance, deciding.worst_case):
    app.command()(deciding_command)


def _remedy_with_reuse(error: OtherStudyError) -> str:
    """Return what the user must type to go on in a new store that reuses the old one.

    After `run` or `check`, that is a `moidist run` with the same arguments but for the store. After
    any other subcommand, it is lines for the study file.
    """
    if sys.argv[1] not in ("run", "check"):
        return (
            f"[solve]\n  store = {json.dumps(error.new_store)}\n  reuse = {json.dumps(error.store)}"
        )
    words = ["moidist", "run"]
    arguments = iter(sys.argv[2:])
    for argument in arguments:
        if argument == "--store":
            next(arguments, None)  # skip its value too
        elif not argument.startswith("--store="):
            words.append(argument)
    return shlex.join([*words, "--store", error.new_store, "--reuse", error.store])


def _print_error(error: MoidistError) -> None:
    """Print an error on stderr, with a remedy for the command line where Python's would not do."""
    text = str(error)
    if isinstance(error, OtherStudyError):
        text = error.with_remedy(_remedy_with_reuse(error))
    print(f"Error: {text}", file=sys.stderr)


def _show_warnings_plainly() -> None:
    """Have moidist's warnings printed without a file and a line number. Others stay as they are."""
    show_as_usual = warnings.showwarning

    def show_warning(message: Any, category: Any, *arguments: Any, **keywords: Any) -> None:
        if issubclass(category, MoidistWarning):
            print(f"Warning: {message}", file=sys.stderr)
        else:
            show_as_usual(message, category, *arguments, **keywords)

    warnings.showwarning = show_warning
    warnings.filterwarnings("ignore", "Stopped by", MoidistWarning)  # the summary says so


def main() -> None:
    """Run the command line, and turn each error that a user can mend into a message and an exit code."""
    _show_warnings_plainly()
    if isinstance(sys.stdout, io.TextIOWrapper):  # a name must not fail in a plain locale
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        for argument in sys.argv[1:]:
            if len(argument) > LONGEST_ARGUMENT:
                raise InputError(f"The argument {printable(argument, 60)} is too long. Shorten it.")
        app(prog_name="moidist")
    except MoidistError as error:
        _print_error(error)
        sys.exit(EXIT_BAD_INPUT if isinstance(error, InputError) else EXIT_FAILED)
    except OSError as error:
        if error.errno != errno.ENAMETOOLONG:
            raise
        _print_error(InputError(f"The path {error.filename} is too long. Shorten it."))
        sys.exit(EXIT_BAD_INPUT)
