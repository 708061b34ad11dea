"""The folders of a command's jobs as a `Table`, with an account of those that gave no row."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from moidist.errors import InputError, NoValue, printable
from moidist.formulas.formulas import Formulas
from moidist.models.calling.call import Need
from moidist.models.calling.evaluator import InProcess
from moidist.models.evaluation import Evaluation, Printout
from moidist.models.model import Model
from moidist.models.programs.command import Command
from moidist.models.programs.job_states import FAILED, Outcome, State, job_folders, outcome_of
from moidist.models.programs.jobs import EXIT_CODE, SCRIPT, JobModel, read_object
from moidist.models.programs.program import POINT
from moidist.space.columns import Array
from moidist.table.queries import Queries, Query
from moidist.table.table import FIDELITY, FINAL, Table

MOST_NAMED = 8  # folders in one line of the account
_GIVE_UP = f'If the point itself is to blame, write "{FAILED}" into its {EXIT_CODE}.'
_WRITE_ANEW = "ask again, which writes a job for each pending point"
# For each state of a job that gives no row: its name in the account, and the remedy.
ADVICE = {
    State.NOT_RUN: ("Not run yet", f"Run or submit each {SCRIPT}."),
    State.RUNNING: (
        "Started, and not finished",
        f"If the queue no longer lists one, it was killed: run its {SCRIPT} again.",
    ),
    State.RUN_BY_HAND: (
        "With output, but no exit code",
        f"If you ran the program by hand and it has finished, write 0 into {EXIT_CODE}.",
    ),
    State.KILLED: (
        "Killed, as at a limit on time or memory",
        f"Run each {SCRIPT} again, with more of that. {_GIVE_UP}",
    ),
    State.NOT_STARTED: (
        "The program could not be started",
        f"Install it or load its module where the jobs run, and run each {SCRIPT} again. If the "
        f"study was moved, delete these folders and {_WRITE_ANEW}. {_GIVE_UP}",
    ),
    State.NO_ROOM: ("Out of disk space", f"Free some, and run each {SCRIPT} again. {_GIVE_UP}"),
    State.UNREADABLE: ("Unreadable", f"Restore that file, or delete the folder and {_WRITE_ANEW}."),
    State.FOREIGN: (
        "Written for another model or study",
        "If the model was only edited and gives the same values, pass trust_model=True "
        f"(--trust-model). Otherwise {_WRITE_ANEW}.",
    ),
}
IN_ORDER = (State.NOT_RUN, State.RUNNING)  # these only need time


class Job(NamedTuple):
    """A job's folder, with the query that it ran and how that went."""

    folder: Path
    query: Query | None  # None unless its point is of this problem
    outcome: Outcome


class JobRows:
    """The evaluations in the folders of jobs.

    Attributes:
        name: of the place that holds them.
        table: a row for each job that has finished, with an answer or a failure. Repeats of a
            point are not merged.
        units: for each row, the units that the program printed, by the output's name.
        account: what became of all jobs, with a remedy for those that gave no row.
        needs_attention: whether any of those needs more than waiting.
    """

    def __init__(
        self, place: Path, model: Model, formulas: Formulas, pending: Queries, trust_model: bool
    ) -> None:
        """`place` is one job's folder, or holds such folders."""
        command = model.objectives
        if not isinstance(command, Command):
            raise InputError(
                f"{place} is a folder, and only a Command's can be read. Name a sheet."
            )
        writer = None if trust_model else JobModel(command)
        jobs = [_job_in(folder, command, writer, formulas) for folder in job_folders(place)]

        self.name = str(place)
        self.units: list[dict[str, str]] = []
        tables = [Table.blank(np.empty((0, len(model.domain.names))))]
        finished = []
        for job in jobs:
            answer = job.outcome.answer
            if job.query is not None and answer is not None:
                finished.append(job)
                tables.append(_row_of(job.query, answer, model, formulas))
                self.units.append(dict(answer.units) if isinstance(answer, Printout) else {})
        self.table = Table.join(tables)

        unfinished = _worth_listing(jobs, finished, set(pending))
        self.needs_attention = any(job.outcome.state not in IN_ORDER for job in unfinished)
        self.account = _account(self.name, len(jobs), self.table, unfinished)


def _job_in(folder: Path, command: Command, writer: JobModel | None, formulas: Formulas) -> Job:
    """The job in a folder. Without a `writer` to check it against, any model may have written it."""
    try:
        point = read_object(folder / POINT)
        query = _query_of(point, formulas)
        if query is None:
            return Job(folder, None, Outcome(State.FOREIGN, "its point is not of this problem"))
        if writer and not writer.wrote(folder, formulas.named(query)):
            return Job(folder, query, Outcome(State.FOREIGN))
    except InputError as error:
        return Job(folder, None, Outcome(State.UNREADABLE, str(error)))
    return Job(folder, query, outcome_of(command, folder))


def _query_of(point: dict[str, Any], formulas: Formulas) -> Query | None:
    """Return the query that a job's point states, or None unless it is one of this problem."""
    domain = formulas.domain
    scenarios = formulas.scenarios
    names = {*domain.names, FIDELITY} if formulas.fidelities else set(domain.names)
    if point.keys() != names | scenarios.named(0).keys():
        return None
    parameters = {name: point[name] for name in scenarios.parameter_names}
    scenario = scenarios.number_of(parameters) if scenarios else 0
    if scenario is None:
        return None
    try:
        x = domain.numbered([[point[name] for name in domain.names]])
        level = formulas.fidelity_names.index(point[FIDELITY]) if formulas.fidelities else 0
    except (ValueError, OverflowError):
        return None
    if not (np.isfinite(x).all() and domain.holds(x).all()):
        return None
    return Query(tuple(x[0].tolist()), fidelity=level, scenario=scenario)


def _row_of(query: Query, answer: Evaluation | NoValue, model: Model, formulas: Formulas) -> Table:
    """A job's answer or failure, checked as if the model had just given it."""

    def replay(x: Array, **conditions: Any) -> Evaluation:
        if isinstance(answer, NoValue):
            raise answer
        return answer

    answer_form = formulas.answer_form if formulas.is_confirmed else None
    queries = Queries.of([query], len(query.x))
    batch = InProcess(replace(model, objectives=replay)).evaluate(queries, Need.VALUES, answer_form)
    row = batch.table
    row.strikes[:] = np.where(row.answered, 0, FINAL)
    if batch.answer_form and row.finest.answered.any() and not formulas.is_confirmed:
        formulas.answer_form = batch.answer_form
    return row


def _worth_listing(jobs: list[Job], finished: list[Job], pending: set[Query]) -> list[Job]:
    """The jobs that gave no row, except those whose point another job or the study has dealt with."""
    awaited = pending - {job.query for job in finished}
    own = {job.query for job in jobs if job.outcome.state != State.FOREIGN}
    # Then the jobs of another study may be those that the user meant to tell.
    lacks_own_jobs = not own or not pending <= own
    return [
        job
        for job in jobs
        if job.query in awaited
        or job.outcome.state == State.UNREADABLE
        or (job.outcome.state == State.FOREIGN and lacks_own_jobs)
    ]


def _account(place: str, job_count: int, table: Table, unfinished: Sequence[Job]) -> str:
    answered = int(table.answered.sum())
    lines = [f"Jobs in {place}: {answered:,} answered, {len(table) - answered:,} failed."]
    if unfinished:
        lines[0] += f" {len(unfinished):,} gave no result, and leave their points pending."
    for state, (name, remedy) in ADVICE.items():
        alike = [job for job in unfinished if job.outcome.state == state]
        if alike:
            lines.append(f"  {name} ({len(alike):,}): {_names_of(alike)}. {remedy}")
    others = job_count - len(table) - len(unfinished)
    if others:
        lines.append(
            f"  Left out ({others:,}): of another model or study, or unfinished and no longer needed."
        )
    return printable("\n".join(lines), most=20_000)


def _names_of(jobs: Sequence[Job]) -> str:
    """The first few folders, with what showed the state of the first."""
    names = [job.folder.name for job in jobs[:MOST_NAMED]]
    if jobs[0].outcome.remark:
        names[0] += f" ({jobs[0].outcome.remark})"
    if len(jobs) > MOST_NAMED:
        names.append(f"and {len(jobs) - MOST_NAMED:,} more")
    return ", ".join(names)
