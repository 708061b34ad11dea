"""The commands. Exit codes: 0 done, 2 bad input, 1 a failed run, 130 interrupted."""

import json
import sys
import warnings
from pathlib import Path
from typing import Annotated, Any

import typer

from .. import __version__
from ..errors import InputError, MoidistError, MoidistWarning
from ..status import Status

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)

StudyPath = Annotated[Path, typer.Argument(help="A study file (TOML).", metavar="STUDY")]
StorePath = Annotated[str, typer.Argument(help="A store, or its study file.", metavar="STORE")]


def option(name: str, text: str, metavar: str | None = None) -> Any:
    return typer.Option(name, help=text, metavar=metavar, show_default=False)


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
def run(
    study: StudyPath,
    levels: Annotated[int | None, option("--levels", "Bisections to reach.", "N")] = None,
    store: Annotated[str | None, option("--store", "Where to keep the study.", "PATH")] = None,
    workers: Annotated[int | None, option("--workers", "Start N local workers.", "N")] = None,
    scheduler: Annotated[str | None, option("--scheduler", "Use this cluster.", "ADDRESS")] = None,
    max_evaluations: Annotated[
        int | None, option("--max-evaluations", "The budget of the whole study.", "N")
    ] = None,
    max_time: Annotated[float | None, option("--max-time", "For this run.", "SECONDS")] = None,
    retry_failures: Annotated[
        bool, option("--retry-failures", "Try failed points afresh.")
    ] = False,
    trust_model: Annotated[bool, option("--trust-model", "Go on after editing the model.")] = False,
) -> None:
    """Start, resume or extend a study."""
    from ..solving import solve
    from ..views.summary import summary
    from .study_file import StudyFile

    file = StudyFile(study)
    arguments = file.solve_arguments(
        levels=levels,
        store=store,
        workers=workers,
        client=scheduler,
        max_evaluations=max_evaluations,
        max_time=max_time,
        retry_failures=retry_failures or None,
        trust_model=trust_model or None,
    )
    result = solve(file.problem(), **arguments)
    print(summary(result))
    codes = {Status.INTERRUPTED: 130, Status.INFEASIBLE: 1, Status.BOX_LIMIT: 1}
    raise typer.Exit(codes.get(result.status, 0))


@app.command()
def check(study: StudyPath) -> None:
    """Spend a few evaluations on finding faults in a study's model."""
    from ..engine.checkup import Checkup
    from ..engine.placement import local_runner
    from .study_file import StudyFile

    file = StudyFile(study)
    problem, options, sound = file.problem(), file.options(), True
    options.last_level(problem.domain)
    with local_runner(problem, options.evaluation_timeout, options.threads) as runner:
        checkup = Checkup(problem, runner, needs_jacobian=options.method in ("gradient", "hybrid"))
        for finding in checkup.findings():
            print(
                f"{'ok' if finding.sound else 'FAULT':<7}{finding.topic:<12}{finding.text}",
                flush=True,
            )
            sound &= finding.sound
    print(
        f"{'Ready to run' if sound else 'Not ready'}; {checkup.evaluations} evaluations were spent."
    )
    raise typer.Exit(0 if sound else 1)


@app.command()
def status(
    store: StorePath,
    as_json: Annotated[bool, option("--json", "Print JSON.")] = False,
) -> None:
    """Show how far a study has come."""
    from ..views.summary import facts, history_table, summary

    result = loaded(store)
    if as_json:
        print(json.dumps(facts(result), indent=2))
    else:
        print(history_table(result), summary(result), sep="\n\n")


def loaded(store: str, level: int | None = None) -> Any:
    from ..result import load
    from .study_file import StudyFile

    return load(StudyFile(Path(store)).store if store.endswith(".toml") else store, level)


def main() -> None:
    show = warnings.showwarning

    def show_plainly(message: Any, category: Any, *where: Any, **more: Any) -> None:
        if issubclass(category, MoidistWarning):
            print(f"Warning: {message}", file=sys.stderr)
        else:
            show(message, category, *where, **more)

    warnings.showwarning = show_plainly
    try:
        app(prog_name="moidist")
    except MoidistError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
