"""`moidist check`: a handful of evaluations that find a model's faults before a long run does."""

import os
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from moidist.clusters.placement import child_evaluator
from moidist.clusters.settings import Cluster
from moidist.errors import InputError, ModelError
from moidist.formulas.formulas import Formulas
from moidist.formulas.samples import Samples
from moidist.methods.gp.points.initial import fewest_for_cover
from moidist.models.calling.call import Need
from moidist.models.calling.evaluator import Evaluator
from moidist.models.model import Model
from moidist.models.programs.command import output_sources
from moidist.space.columns import Array
from moidist.space.groups import briefly
from moidist.space.inside import Inside
from moidist.space.points import uniform
from moidist.study.options import Options
from moidist.support.wording import duration
from moidist.table.queries import Queries
from moidist.table.table import Table

from . import noise
from .advice import first_lattice, recommendation
from .differences import ROUNDING, gradient_fault
from .recheck import Recheck

CANDIDATES = 1_000  # for a first point that meets the constraints
MOST_FAILURES = 3  # a model may be undefined in places
USUAL_TRACE = 100  # evaluations, for two objectives in any number of variables
NOISE_STEP = 1e-3  # of the ranges: a smooth output's fourth difference is then near rounding

# Given the formulas and a first answer, it sets the options' method, and returns any news of that.
MethodChoice = Callable[[Formulas, Table], str]


@dataclass
class Remark:
    """One line of the check's report."""

    topic: str
    sound: bool  # False for a fault
    text: str
    warns: bool = False  # though it may be sound, it deserves a look


class Checkup:
    """Tests a model at one point and close around it.

    Attributes:
        evaluations: how many have been spent so far.
    """

    def __init__(self, model: Model, evaluator: Evaluator, options: Options) -> None:
        self._model = model
        self._evaluator = evaluator
        self._options = options
        self._domain = model.domain
        self._formulas = replace(model.formulas)  # a copy, as the answers set its answer form
        self.evaluations = 0
        self._seconds = 0.0

    def remarks(self, recheck: Recheck | None, settle: MethodChoice) -> Iterator[Remark]:
        """Run the tests one after another, and yield each one's result as soon as it is known.

        `recheck` is a point from the study's store, if there is one, which the model must reproduce.
        `settle` makes the choice of the method final, once the model has answered.
        """
        model = self._model
        n = self._domain.n
        unit, answer = self._first_answer()
        first = self._formulas.samples(answer)
        sources = output_sources(model.objectives, answer.extras[0])
        again, worker_remark = self._repeat_as_a_worker(unit)
        k = first.f.shape[1]
        names = list(self._formulas.names_for(k))
        has_jacobian = first.jacobian.shape[2] > 0
        has_continuous_variable = self._domain.continuous.any()
        choice = settle(self._formulas, answer)

        yield from self._describe_answer(first)
        for name, source in sources.items():
            yield Remark("output", True, f"{name} from {source}")
        yield _check_repeatability(first, again, names)
        if has_continuous_variable and not model.is_surrogate:
            yield self._check_noise(unit[0], first, names)
        if has_jacobian and has_continuous_variable:
            yield self._check_gradients(answer)
        elif not has_jacobian and self._options.kind.needs_jacobian:
            yield Remark(
                "jacobian", False, 'this method needs one. Give one, or use method = "auto".'
            )
        elif model.vectorized:
            # With more points than variables or objectives, mixed-up axes show in the shape.
            self._evaluate(np.repeat(unit, max(n, k) + 1, axis=0), Need.VALUES)
        lacking = self._formulas.lacking_gradients(answer) if has_jacobian else []
        if lacking and self._options.kind.differences_constraints:
            yield Remark("jacobian", False, f"this method needs that of {', '.join(lacking)} too.")
        yield worker_remark
        if recheck:
            yield self._check_against_store(recheck)
        if choice:
            yield Remark("method", True, choice)
        yield from self._describe_cost()

    def _first_answer(self) -> tuple[Array, Table]:
        """Return a (1, n) point of the unit cube at which the model works, and its answer there.

        The point meets the linear constraints. It is random rather than the centre, where symmetry
        would hide a wrong sign or a transposed Jacobian.

        Raises:
            ModelError: the first failure, if the model fails several times; or if no point is allowed.
        """
        candidates = uniform(np.arange(CANDIDATES)[:, None], 1, self._domain.n)
        first_half = slice(CANDIDATES // 2)
        candidates[first_half] = 0.2 + 0.6 * candidates[first_half]  # well away from the bounds
        failures: list[ModelError] = []
        for x in Inside(self._formulas.region).drawn(candidates):
            unit = self._domain.unit(x[None])
            spent_before = self.evaluations
            try:
                return unit, self._table(unit, Need.BOTH)
            except ModelError as error:
                # A point beyond a constraint with keep_feasible is refused without a call.
                if self.evaluations > spent_before:
                    failures.append(error)
                if len(failures) >= MOST_FAILURES:
                    break
        if failures:
            raise failures[0]
        raise ModelError(
            f"None of {CANDIDATES:,} points meets the constraints that have keep_feasible. Check "
            "them, or narrow the bounds."
        )

    def _describe_answer(self, answer: Samples) -> Iterator[Remark]:
        """Yield remarks on the form and on the values of the model's answer at one point."""
        jacobian = "a Jacobian" if answer.jacobian.shape[2] else "no Jacobian"
        yield Remark(
            "shapes",
            True,
            f"{self._domain.n} free variables, {answer.f.shape[1]} objectives, "
            f"{answer.constraints.shape[1]} constraints, {jacobian}",
        )
        outputs = np.c_[answer.f, answer.constraints][0]
        named_outputs = zip(self._formulas.output_names, outputs, strict=True)
        values = ", ".join(f"{name}={value:.6g}" for name, value in named_outputs)
        yield Remark("values", True, f"{values} at {briefly(self._domain, answer.x[0])}")

    def _describe_cost(self) -> Iterator[Remark]:
        """Yield how long the method will take to drop its first box, and any advice that follows."""
        options = self._options
        region = self._formulas.region
        seconds_each = self._seconds / self.evaluations
        if options.method == "trace":
            yield Remark(
                "time",
                True,
                f"{seconds_each:.3g} s per evaluation; trace usually takes {USUAL_TRACE}, "
                f"{duration(USUAL_TRACE * seconds_each)} on one worker",
            )
            return
        method = "gp" if options.method == "gp" else "auto"
        needed = fewest_for_cover(self._domain.n) if method == "gp" else first_lattice(region)
        yield Remark(
            "time",
            True,
            f"{seconds_each:.3g} s per evaluation; {method} takes {needed:,} or more before it "
            f"drops a box, {duration(needed * seconds_each)} on one worker",
        )
        if self._model.is_surrogate:
            return
        workers = options.client.workers if isinstance(options.client, Cluster) else None
        advice = recommendation(options, region, seconds_each, slots=workers or 1)
        if advice:
            yield Remark("method", True, advice)

    def _check_noise(self, point: Array, answer: Samples, names: list[str]) -> Remark:
        """Return a remark on the objectives' noise and printed digits, from six more evaluations.

        With the (n,) `point`, whose `answer` is known, they form a short line of equal steps along
        a diagonal of the continuous variables.
        """
        signs = np.sign(uniform(np.ones((1, 1)), 3, len(point)) - 0.5)
        diagonal = np.where(self._domain.continuous, signs, 0)
        steps = np.array([-3, -2, -1, 1, 2, 3])[:, None] * NOISE_STEP * diagonal
        try:
            around = self._evaluate(np.clip(point + steps, 0, 1), Need.VALUES).f
        except ModelError as error:
            return Remark("noise", True, f"not estimated. {_first_two_lines(error)}", warns=True)
        line = np.insert(around, len(around) // 2, answer.f[0], axis=0)
        text, is_undeclared = noise.assessment(line, names, answer.value_error[0])
        return Remark("noise", True, text, warns=is_undeclared)

    def _check_gradients(self, answer: Table) -> Remark:
        """Return a remark on whether the gradients in an answer fit differences of the values."""
        fault = gradient_fault(self._formulas, answer, lambda unit: self._table(unit, Need.VALUES))
        text = fault or "agrees with finite differences within the stated bounds"
        return Remark("jacobian", not fault, text)

    def _repeat_as_a_worker(self, unit: Array) -> tuple[Samples, Remark]:
        """Evaluate a (1, n) point in a fresh process, which can import no more than a worker could.

        Returns:
            The answer, and a remark on whether the model can be sent to workers. If it cannot, the
            point is evaluated in the usual way instead. That is a fault only if a cluster is set.
        """
        options = self._options
        cluster = options.client
        try:
            with child_evaluator(self._model, options.evaluation_timeout, options.threads) as child:
                if cluster and cluster.queue:
                    child.path = [os.getcwd()]
                elif cluster is None or cluster.address or cluster.scheduler_file:
                    child.path = []
                answer = self._evaluate(unit, Need.BOTH, child)
        except (InputError, ModelError) as error:
            text = f"runs on this machine only. {_first_two_lines(error)}"
            if "No module named" in text:
                text += ". Import it at the top of the model's file, and it travels along."
            return self._evaluate(unit, Need.BOTH), Remark("workers", cluster is None, text)
        kilobytes = len(child.packed) / 1000
        text = f"can be sent to them, and runs ({kilobytes:,.0f} kB)"
        return answer, Remark("workers", True, text)

    def _check_against_store(self, recheck: Recheck) -> Remark:
        """Return a remark on whether the model still gives the recorded values at a stored point."""

        def evaluate(x: Array) -> Table:
            self.evaluations += 1
            return self._evaluator.evaluate(
                Queries.at(x), Need.VALUES, self._formulas.answer_form
            ).table

        try:
            discrepancy = recheck.contradiction(evaluate)
        except ModelError as outage:
            discrepancy = str(outage)
        if discrepancy:
            return Remark("store", False, discrepancy)
        return Remark("store", True, "a recorded point still gives the same values")

    def _evaluate(self, unit: Array, need: Need, evaluator: Evaluator | None = None) -> Samples:
        """Return the objectives and constraints at (m, n) points of the unit cube."""
        return self._formulas.samples(self._table(unit, need, evaluator))

    def _table(self, unit: Array, need: Need, evaluator: Evaluator | None = None) -> Table:
        """Return the model's answers at (m, n) points of the unit cube, and count their cost.

        Raises:
            InputError: if an answer is malformed.
            ModelError: if the model fails at one of the points.
        """
        x = self._domain.place(unit)
        batch = (evaluator or self._evaluator).evaluate(
            Queries.at(x), need, self._formulas.answer_form
        )
        self.evaluations += batch.paid
        self._seconds += batch.seconds
        if len(batch.troubled):
            if batch.oddities:
                raise InputError(batch.table.reason[min(batch.oddities)])
            row = batch.troubled[0]
            raise ModelError(
                f"The model failed at {self._domain.describe(x[row])}:\n{batch.table.reason[row]}"
            )
        self._formulas.answer_form = batch.answer_form
        return batch.table


def _check_repeatability(first: Samples, again: Samples, names: list[str]) -> Remark:
    """Return a remark on whether two answers at one point agree.

    Objectives and their gradients may differ by the sum of the two answers' error bounds.
    Constraints may differ by rounding only.
    """
    value_gaps = np.abs(first.f - again.f)
    allowed_value_gaps = first.value_error + again.value_error + ROUNDING * np.abs(first.f)
    gradient_gaps = np.linalg.norm(first.jacobian - again.jacobian, axis=2)
    gradient_rounding = ROUNDING * np.linalg.norm(first.jacobian, axis=2)
    allowed_gradient_gaps = first.gradient_error + again.gradient_error + gradient_rounding

    for bound_name, gaps, allowed_gaps in (
        ("value_error", value_gaps, allowed_value_gaps),
        ("gradient_error", gradient_gaps, allowed_gradient_gaps),
    ):
        is_too_wide = gaps > allowed_gaps
        if is_too_wide.any():
            i = is_too_wide.argmax()
            text = f"two evaluations of {names[i]} at one point differ by {gaps[0, i]:.3g}"
            return Remark("repeatable", False, f"{text}. Raise {bound_name}, or seed the model.")
    if not np.allclose(first.constraints, again.constraints, rtol=ROUNDING, atol=0):
        return Remark("repeatable", False, "the constraints differ at one point. Seed the model.")
    if value_gaps.any() or gradient_gaps.any():
        return Remark("repeatable", True, "within the stated bounds")
    return Remark("repeatable", True, "exactly")


def _first_two_lines(error: Exception) -> str:
    """Return the first two lines of an error's message, joined into one."""
    return " ".join(str(error).splitlines()[:2])
