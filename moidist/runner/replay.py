"""How work inside a task gets at the model.

Usually it does not: at the first question without an answer it stops and reports the points.
Once the driver has them, it runs again from the start. Thinking twice costs microseconds, and
in return every evaluation passes through the ledger, the budget and the free slots.

Only for a large level of a model that is cheaper than that bookkeeping does a task call the
model itself.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from moidist.formulas.formulas import Formulas
from moidist.formulas.samples import AnswerForm, Samples
from moidist.methods.selection.findings import Setting
from moidist.models.calling.call import Need
from moidist.models.calling.evaluator import Evaluator
from moidist.space.columns import Array
from moidist.table.queries import Queries


@dataclass
class Question:
    """Points at which a task needs the model."""

    x: Array
    jacobian: Array  # for each point, whether its Jacobian is needed too
    doubtful: bool

    def is_answered_by(self, samples: Samples) -> bool:
        """Whether the samples are at exactly these points, with the Jacobians that are needed."""
        if not np.array_equal(self.x, samples.x):
            return False
        needed = self.jacobian & ~samples.failed
        # A Jacobian that was not evaluated is NaN throughout, so one entry tells.
        return not np.isnan(samples.jacobian[needed, :1, :1]).any()


@dataclass
class Attempt:
    """One run of a task's work: its output, or what has stopped it."""

    output: Any
    question: Question | None = None
    evaluations: int = 0  # made inside the task
    needs_ledger: bool = False  # there is a failure or an extra to record, so the ledger takes over
    diverged: bool = False  # it asked other questions than before, so the answers do not fit


class _Unanswered(Exception):
    """Stops the work at a question that has no answer yet."""


def attempt(
    work: Callable[..., Any], setting: Setting, formulas: Formulas, source: Any, *arguments: Any
) -> Attempt:
    """Run `work(setting, *arguments, ask)`; `source` is an `Evaluator`, or the answers so far."""
    outcome = Attempt(None)
    answers = iter(() if isinstance(source, Evaluator) else source)

    def ask(unit: Array, jacobian: Array | bool = False, doubtful: bool = False) -> Samples:
        """The samples at points of the unit cube. Stops the work if they are not known yet."""
        wanted = np.broadcast_to(jacobian, len(unit)) & setting.answer_form.has_jacobian
        question = Question(setting.domain.place(unit), wanted, doubtful)
        if isinstance(source, Evaluator):
            return as_seen(_direct(source, question, formulas, outcome), setting.answer_form)
        samples = next(answers, None)
        if samples is None:
            outcome.question = question
            raise _Unanswered
        if not question.is_answered_by(samples):
            outcome.diverged = True
            raise _Unanswered
        return as_seen(samples, setting.answer_form)

    try:
        outcome.output = work(setting, *arguments, ask)
    except _Unanswered:
        outcome.needs_ledger = outcome.question is None
    return outcome


def as_seen(samples: Samples, answer_form: AnswerForm) -> Samples:
    """The samples as a method sees them, which is without a Jacobian that it cannot use."""
    return (
        samples
        if answer_form.has_jacobian
        else replace(samples, jacobian=samples.jacobian[..., :0])
    )


def _direct(
    evaluator: Evaluator, question: Question, formulas: Formulas, outcome: Attempt
) -> Samples:
    """Answer a question by calling the model here. Gives up on anything that must be recorded."""
    parts = []
    for rows, need in ((question.jacobian, Need.BOTH), (~question.jacobian, Need.VALUES)):
        if not rows.any():
            continue
        x = question.x if rows.all() else question.x[rows]  # the first saves a copy
        batch = evaluator.evaluate(Queries.at(x), need, formulas.answer_form)
        outcome.evaluations += batch.paid
        if batch.tried < len(x) or len(batch.troubled) or batch.table.extras.any():
            raise _Unanswered
        parts.append(formulas.minimised(batch.table))
    if len(parts) == 1:
        return parts[0]
    order_of_evaluation = np.argsort(~question.jacobian, kind="stable")
    return Samples.join(parts)[np.argsort(order_of_evaluation)]
