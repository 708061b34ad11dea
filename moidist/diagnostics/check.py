"""A handful of evaluations that find a model's faults before a long run does."""

import os
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from moidist.clusters.placement import child_evaluator
from moidist.clusters.settings import Cluster
from moidist.errors import InputError, ModelError
from moidist.formulas.samples import Samples
from moidist.methods.gp.points.initial import initial_size
from moidist.models.calling.call import Need
from moidist.models.calling.evaluator import Evaluator
from moidist.models.model import Model
from moidist.models.programs.command import output_sources
from moidist.space.columns import Array
from moidist.space.inside import Inside
from moidist.space.points import uniform
from moidist.study.options import Options
from moidist.support.wording import duration
from moidist.table.table import Table

from . import noise
from .advice import first_lattice, recommendation
from .recheck import Recheck

MOST_DIRECTIONS = 4
CANDIDATES = 1_000  # for a first point that meets the constraints
MOST_FAILURES = 3  # a model may be undefined in places
NOISE_STEP = 1e-3  # of the ranges: a smooth output's fourth difference is then near rounding


@dataclass
class Remark:
    topic: str
    sound: bool
    text: str
    warns: bool = False  # though it may be sound, it deserves a look


class Checkup:
    def __init__(self, model: Model, evaluator: Evaluator, options: Options) -> None:
        self._formulas = replace(model.formulas)
        self.model, self.evaluator, self.domain = model, evaluator, model.domain
        self.evaluations, self._seconds = 0, 0.0
        self._options = options
        self._extras: Any = None  # of the last evaluation

    def remarks(self, recheck: Recheck | None) -> Iterator[Remark]:
        n = self.domain.n
        unit, first = self._first_answer()
        sources = output_sources(self.model.objectives, self._extras)
        k, has_jacobian = first.f.shape[1], first.jacobian.shape[2] > 0
        names = self.model.objective_names or [f"f{i + 1}" for i in range(k)]
        again, portable = self._on_a_worker(unit)
        yield Remark(
            "shapes",
            True,
            f"{n} free variables, {k} objectives, {first.constraints.shape[1]} constraints, "
            f"{'a' if has_jacobian else 'no'} Jacobian",
        )
        found = zip(self._formulas.output_names, np.c_[first.f, first.constraints][0], strict=True)
        values = ", ".join(f"{name}={value:.6g}" for name, value in found)
        yield Remark("values", True, f"{values} at {self.domain.describe(first.x[0], '.6g')}")
        for name, source in sources.items():
            yield Remark("output", True, f"{name} from {source}")
        yield _repeatable(first, again, list(names))
        if self.domain.continuous.any() and not self.model.is_surrogate:
            yield self._noise(unit[0], first, list(names))
        if has_jacobian and self.domain.continuous.any():
            yield self._jacobian(unit[0], first, list(names))
        elif not has_jacobian and self._options.kind.needs_jacobian:
            yield Remark(
                "jacobian", False, 'this method needs one. Give one, or use method = "auto".'
            )
        elif self.model.vectorized:
            self._evaluate(np.repeat(unit, max(n, k) + 1, axis=0), Need.VALUES)
        yield portable
        if recheck:
            yield self._as_recorded(recheck)
        each, options = self._seconds / self.evaluations, self._options
        method, opening = (
            ("gp", initial_size(n))
            if options.method == "gp"
            else ("auto", first_lattice(self._formulas.region))
        )
        yield Remark(
            "time",
            True,
            f"{each:.3g} s per evaluation; {method} takes {opening:,} or more before it drops a box, "
            f"{duration(opening * each)} on one worker",
        )
        slots = (isinstance(options.client, Cluster) and options.client.workers) or 1
        if not self.model.is_surrogate and (
            advice := recommendation(options, self._formulas.region, each, slots)
        ):
            yield Remark("method", True, advice)

    def _first_answer(self) -> tuple[Array, Samples]:
        """Off the centre, where symmetry would hide a wrong sign or a transposed Jacobian."""
        drawn = uniform(np.arange(CANDIDATES)[:, None], 1, self.domain.n)
        drawn[: CANDIDATES // 2] = 0.2 + 0.6 * drawn[: CANDIDATES // 2]
        failures: list[ModelError] = []
        for x in Inside(self._formulas.region).drawn(drawn):
            unit, spent = self.domain.unit(x[None]), self.evaluations
            try:
                return unit, self._evaluate(unit, Need.BOTH)
            except ModelError as error:
                failures += [error] * (self.evaluations > spent)
                if len(failures) >= MOST_FAILURES:
                    break
        raise (
            failures[0]
            if failures
            else ModelError(
                f"None of {CANDIDATES:,} points meets the constraints that have keep_feasible. Check "
                "them, or narrow the bounds."
            )
        )

    def _noise(self, unit: Array, at: Samples, names: list[str]) -> Remark:
        """From a short line of points through the first, and from the digits of their values."""
        signs = np.sign(uniform(np.ones((1, 1)), 3, len(unit)) - 0.5) * self.domain.continuous
        steps = np.array([-3, -2, -1, 1, 2, 3])[:, None] * NOISE_STEP * signs
        try:
            line = self._evaluate(np.clip(unit + steps, 0, 1), Need.VALUES).f
        except ModelError as error:
            text = f"not estimated. {' '.join(str(error).splitlines()[:2])}"
            return Remark("noise", True, text, warns=True)
        line = np.insert(line, len(line) // 2, at.f[0], axis=0)
        text, undeclared = noise.assessment(line, names, at.value_error[0])
        return Remark("noise", True, text, warns=undeclared)

    def _jacobian(self, unit: Array, at: Samples, names: list[str]) -> Remark:
        """Central differences. Half the gap between the one-sided ones bounds their own error."""
        n, jacobian, xi = self.domain.n, at.jacobian[0], at.value_error[0]
        directions = np.eye(n)[self.domain.continuous]
        if n > MOST_DIRECTIONS:
            directions = np.sign(uniform(np.arange(MOST_DIRECTIONS)[:, None], 2, n) - 0.5)
            directions *= self.domain.continuous
        steepest = np.maximum(np.abs(jacobian * self.domain.stretch(unit)).max(axis=1), 1e-300)
        step = np.clip(np.sqrt((xi / steepest).max()), 1e-4, 0.1)
        step = min(step, *np.minimum(unit, 1 - unit)[self.domain.continuous])
        around = self._evaluate(unit + step * np.r_[directions, -directions], Need.VALUES)
        ahead, behind = around[: len(directions)], around[len(directions) :]
        moves = (ahead.x - behind.x)[:, self.domain.free]
        length = np.linalg.norm(moves, axis=1, keepdims=True)
        measured, stated = (ahead.f - behind.f) / length, moves @ jacobian.T / length
        noise = ahead.value_error + behind.value_error + 1e-13 * np.abs(at.f)
        blur = (noise + np.abs(ahead.f + behind.f - 2 * at.f)) / length + 1e-4 * np.abs(measured)
        excess = np.abs(measured - stated) - blur - at.gradient_error
        if (excess <= 0).all():
            return Remark(
                "jacobian", True, "agrees with finite differences within the stated bounds"
            )
        relative = excess / (np.abs(measured) + np.abs(stated) + 1e-300)
        j, i = np.unravel_index(relative.argmax(), excess.shape)
        along = "a diagonal"
        if n <= MOST_DIRECTIONS:
            along = self.domain.names[self.domain.free[self.domain.continuous][j]]
        flipped = len(jacobian) == n and np.allclose(moves @ jacobian / length, measured, rtol=0.01)
        remedy = "It is transposed." if flipped else "Correct it, or raise gradient_error."
        return Remark(
            "jacobian",
            False,
            f"the slope of {names[i]} along {along} is {stated[j, i]:.6g}, but finite differences "
            f"give {measured[j, i]:.6g} at {self.domain.describe(at.x[0])}. {remedy}",
        )

    def _on_a_worker(self, unit: Array) -> tuple[Samples, Remark]:
        """Evaluate in a fresh process, which can import no more than a worker could."""
        options, cluster = self._options, self._options.client
        try:
            with child_evaluator(self.model, options.evaluation_timeout, options.threads) as child:
                if cluster is None or cluster.address or cluster.scheduler_file or cluster.queue:
                    child.path = [os.getcwd()] if cluster and cluster.queue else []
                samples = self._evaluate(unit, Need.BOTH, child)
        except (InputError, ModelError) as error:
            reason = str(error).splitlines()
            text = f"runs on this machine only. {' '.join(reason[:2])}"
            if "No module named" in text:
                text += ". Import it at the top of the model's file, and it travels along."
            return self._evaluate(unit, Need.BOTH), Remark("workers", cluster is None, text)
        size = len(child.packed) / 1000
        return samples, Remark("workers", True, f"can be sent to them, and runs ({size:,.0f} kB)")

    def _as_recorded(self, recheck: Recheck) -> Remark:
        def evaluate(x: Array) -> Table:
            self.evaluations += 1
            return self.evaluator.evaluate(x, Need.VALUES, self._formulas.traits).table

        try:
            discrepancy = recheck.contradiction(evaluate)
        except ModelError as outage:
            discrepancy = str(outage)
        if discrepancy:
            return Remark("store", False, discrepancy)
        return Remark("store", True, "a recorded point still gives the same values")

    def _evaluate(self, unit: Array, need: Need, evaluator: Evaluator | None = None) -> Samples:
        x = self.domain.place(unit)
        batch = (evaluator or self.evaluator).evaluate(x, need, self._formulas.traits)
        self.evaluations, self._seconds = (
            self.evaluations + batch.paid,
            self._seconds + batch.seconds,
        )
        for row in batch.troubled[:1]:
            if batch.oddities:
                raise InputError(batch.table.reason[min(batch.oddities)])
            raise ModelError(
                f"The model failed at {self.domain.describe(x[row])}:\n{batch.table.reason[row]}"
            )
        self._formulas.traits, self._extras = batch.traits, batch.table.extras[0]
        return self._formulas.samples(batch.table)


def _repeatable(first: Samples, again: Samples, names: list[str]) -> Remark:
    gaps = {
        "value_error": (np.abs(first.f - again.f), 1e-13 * np.abs(first.f)),
        "gradient_error": (
            np.linalg.norm(first.jacobian - again.jacobian, axis=2),
            1e-13 * np.linalg.norm(first.jacobian, axis=2),
        ),
    }
    for bound, (gap, rounding) in gaps.items():
        beyond = gap > getattr(first, bound) + getattr(again, bound) + rounding
        if beyond.any():
            i = beyond.argmax()
            text = f"two evaluations of {names[i]} at one point differ by {gap[0, i]:.3g}"
            return Remark("repeatable", False, f"{text}. Raise {bound}, or seed the model.")
    if not np.allclose(first.constraints, again.constraints, rtol=1e-13, atol=0):
        return Remark("repeatable", False, "the constraints differ at one point. Seed the model.")
    exactly = not any(gap.any() for gap, _ in gaps.values())
    return Remark("repeatable", True, "exactly" if exactly else "within the stated bounds")
