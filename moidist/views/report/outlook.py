"""What a report says in words: how the run ended, what is left to gain, and what to run next."""

from typing import Any

import numpy as np

from moidist.errors import printable
from moidist.methods.selection.constants import EQUALITY_TOLERANCE
from moidist.space.groups import briefly
from moidist.store.store import Store
from moidist.study.snapshot import Snapshot
from moidist.support.status import ASK_FOR_MORE, Status
from moidist.support.wording import with_unit
from moidist.views.bounds import WIDE, bound_facts
from moidist.views.choices import choice_rows
from moidist.views.scenarios import scenario_rows
from moidist.views.summary import Row, gain_text, rows

MOST_UNMET = 5  # constraints that the headline names
ENDINGS = {
    Status.FINISHED: "The run finished.",
    Status.INFEASIBLE: "The run ended.",
    Status.ACCURACY: "The run stopped at the model's accuracy.",
    Status.UNRESOLVED: "The run stopped, as the model fails.",
    Status.BUDGET: "The run stopped before it finished.",
    Status.BOX_LIMIT: "The run stopped before it finished.",
    Status.INTERRUPTED: "The run was interrupted.",
    Status.FAILED: "The run failed.",
    Status.RUNNING: "The run is going on.",
}


def outlook_data(result: Snapshot) -> dict[str, Any]:
    """Return the sentences and the lists that say how the study stands."""
    pending = _pending(result)
    return {
        "status": result.ending.status,
        "lead": _lead(result),
        "ending": _ending(result, len(pending)),
        "evaluations": result.ending.evaluations,
        "alongFront": [*choice_rows(result), *scenario_rows(result)],
        "summary": _summary(result),
        "advice": _advice(result, len(pending)),
        "pending": pending,
    }


def _pending(result: Snapshot) -> list[list[tuple[str, Any]]]:
    """Return the names and values of the runs that `moidist pending` lists."""
    study = result.study
    runs = result.pending
    store = None if result.store is None else Store(result.store)
    if store and store.is_asked():  # it may have been asked or told since the result was made
        runs = store.pending_runs(study, store.journal(study).read())
    return [list(study.formulas.named(query).items()) for query in runs]


def _lead(result: Snapshot) -> list[str]:
    """Return the page's first sentences: what is left to gain, or why there is no design."""
    if not len(result.x):
        return _why_no_design(result)
    gain = gain_text(result)
    return [f"{gain.capitalize()}."] if gain else []


def _why_no_design(result: Snapshot) -> list[str]:
    """Return sentences on why there is no design."""
    failures = result.failures
    has_answers = result.table.answered.any()
    if failures and not has_answers:
        reason = printable(failures[0].reason.partition("\n")[0])
        return [
            f"There is no design, as the model failed at every point. The first error: {reason}"
        ]
    unmet = _unmet_constraints(result) if len(result.table) else []
    # A run may have feasible points that no level has taken up yet.
    if unmet and not len(result.formulas.designs(result.table, EQUALITY_TOLERANCE)):
        return ["There is no design, as no evaluated point keeps all constraints.", *unmet]
    return ["There is no design yet."]


def _unmet_constraints(result: Snapshot) -> list[str]:
    """Return a sentence on each inequality that some points break, the most often broken first."""
    formulas = result.formulas
    if formulas.answer_form is None:
        return []
    samples = formulas.samples(result.table.finest)
    found = []
    for j, name in enumerate(formulas.output_names[formulas.k :]):
        excess = samples.constraints[:, j]
        broken = np.count_nonzero(excess > 0)
        known = np.count_nonzero(~np.isnan(excess))
        if formulas.known_form.equality[j] or not broken:
            continue
        text = f"{name} is broken at {broken:,} of {known:,} points."
        if broken == known:
            nearest = np.nanargmin(excess)
            miss = with_unit(f"{excess[nearest]:.3g}", result.unit_of(name))
            where = briefly(result.domain, samples.x[nearest])
            text += f" The nearest misses it by {miss}, at {where}."
        found.append((-broken / known, text))
    return [text for _, text in sorted(found)[:MOST_UNMET]]


def _message(result: Snapshot) -> str:
    """Return the run's last message as whole sentences."""
    message = printable(result.ending.message)
    if message.endswith(":"):  # a traceback followed, which the store does not keep
        message = f"{message[:-1]}."
    return message


def _ending(result: Snapshot, pending_count: int) -> str:
    """Return how the run ended, with the number of points that are pending now."""
    message = _message(result)
    opening = ENDINGS[result.ending.status]
    if pending_count and not result.ending.evaluations and result.ending.status != Status.RUNNING:
        message = ASK_FOR_MORE  # only `tell` notes an ending, so until then it reads as interrupted
    if ASK_FOR_MORE in message:
        opening = "The study is still open."
    if pending_count:
        message = f"{message.replace(ASK_FOR_MORE, '')} Pending points: {pending_count:,}."
    return f"{opening} {message.strip()}"


def _summary(result: Snapshot) -> list[Row]:
    """Return the rows of the summary, without those that the page shows elsewhere."""
    elsewhere = {"front", "designs", "failures", "scenarios", "pending"}
    choices = list(choice_rows(result))
    found = []
    is_wanted = True
    for row in rows(result)[1:]:  # the first is the ending
        heading, _ = row
        if heading:  # a row without one continues the row above
            is_wanted = heading not in elsewhere and row not in choices
        if is_wanted:
            found.append(row)
    return found


def _advice(result: Snapshot, pending_count: int) -> list[str]:
    """Return sentences on what to run next. They name no new point, as only `ask` can choose one."""
    status = result.ending.status
    lines = []
    if pending_count:
        lines.append(
            "Run the pending points and hand in their outputs with `moidist tell`, or give "
            "them up with `moidist withdraw`. Meanwhile, `moidist ask` chooses other points."
        )
    elif ASK_FOR_MORE in result.ending.message:
        lines.append("Get the next points from `moidist ask`.")
    elif status == Status.FINISHED:
        lines.append("Nothing has to be run, as the study has reached what it was asked for.")
    elif status == Status.RUNNING:
        lines.append("Wait for the run to end.")
    elif result.failures and not result.table.answered.any():
        lines.append("Mend the cause of the failures, try it with `moidist check`, and run again.")
    else:
        lines.append(_message(result))
    if not len(result.x):
        return lines

    wide = [name for name, fact in bound_facts(result).items() if fact["width"] > WIDE]
    if wide and status != Status.FINISHED:
        lines.append(f"More evaluations would narrow the bounds on {' and on '.join(wide)}.")
    if result.learnt or result.tube is not None:
        lines.append("Check your design under its tolerances with `moidist worst-case`.")
    if result.tube is not None:
        lines.append(
            "The search is local: if you know a design that differs much from these, give it to "
            "`reuse` with its gradients."
        )
    elif not result.study.kind.predicts:
        lines.append(
            'For predictions, importance and tolerances, solve with `method="gp"` and give this '
            "store to `reuse`. With `max_evaluations=0` that costs nothing."
        )
    return lines
