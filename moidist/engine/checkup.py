"""A handful of evaluations that find a model's faults before a long run does."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from moidist.boxes.points import uniform
from moidist.boxes.table import Array
from moidist.cluster import Cluster
from moidist.errors import InputError, ModelError
from moidist.gp.initial import initial_size
from moidist.models.model import Model
from moidist.models.shipping import pack
from moidist.options import NEED_JACOBIAN, Options
from moidist.selection.findings import Samples
from moidist.wording import duration

from .advice import first_lattice, recommendation
from .running.call import Need
from .running.runner import Runner

MOST_DIRECTIONS = 4


@dataclass
class Remark:
    topic: str
    sound: bool
    text: str


class Checkup:
    def __init__(self, model: Model, runner: Runner, options: Options) -> None:
        self.model, self.runner, self.domain = model, runner, model.domain
        self.evaluations, self._seconds = 0, 0.0
        self._options = options
        self._k: int | None = None

    def remarks(self) -> Iterator[Remark]:
        n = self.domain.n
        # Off the centre, where symmetry would hide a wrong sign or a transposed Jacobian.
        unit = 0.2 + 0.6 * uniform(np.zeros((1, 1)), 1, n)
        first = self._evaluate(unit, Need.BOTH)
        k, has_jacobian = first.f.shape[1], first.jacobian.shape[2] > 0
        names = self.model.objective_names or [f"f{i + 1}" for i in range(k)]
        again = self._evaluate(unit, Need.BOTH)
        yield Remark(
            "shapes",
            True,
            f"{n} free variables, {k} objectives, {first.constraints.shape[1]} constraints, "
            f"{'a' if has_jacobian else 'no'} Jacobian",
        )
        labels = [*names, *(f"constraint{i + 1}" for i in range(first.constraints.shape[1]))]
        found = zip(labels, np.c_[first.f, first.constraints][0], strict=True)
        values = ", ".join(f"{name}={value:.6g}" for name, value in found)
        yield Remark("values", True, f"{values} at {self.domain.describe(first.x[0])}")
        yield _repeatable(first, again, list(names))
        if has_jacobian:
            yield self._jacobian(unit[0], first, list(names))
        elif self._options.method in NEED_JACOBIAN:
            yield Remark(
                "jacobian", False, 'this method needs one. Give one, or use method = "auto".'
            )
        elif self.model.vectorized:
            self._evaluate(np.repeat(unit, max(n, k) + 1, axis=0), Need.VALUES)
        yield self._portable()
        each, options = self._seconds / self.evaluations, self._options
        method, opening = (
            ("gp", initial_size(n)) if options.method == "gp" else ("auto", first_lattice(n))
        )
        yield Remark(
            "time",
            True,
            f"{each:.3g} s per evaluation; {method} takes {opening:,} or more before it drops a box, "
            f"{duration(opening * each)} on one worker",
        )
        slots = (isinstance(options.client, Cluster) and options.client.workers) or 1
        if not self.model.is_surrogate and (advice := recommendation(options, n, each, slots)):
            yield Remark("method", True, advice)

    def _jacobian(self, unit: Array, at: Samples, names: list[str]) -> Remark:
        """Central differences. Half the gap between the one-sided ones bounds their own error."""
        n, jacobian, xi = self.domain.n, at.jacobian[0], at.value_error[0]
        directions = np.eye(n)
        if n > MOST_DIRECTIONS:
            directions = np.sign(uniform(np.arange(MOST_DIRECTIONS)[:, None], 2, n) - 0.5)
        steepest = np.maximum(np.abs(jacobian * self.domain.stretch(unit)).max(axis=1), 1e-300)
        step = np.clip(np.sqrt((xi / steepest).max()), 1e-4, 0.1)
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
        along = self.domain.names[self.domain.free[j]] if n <= MOST_DIRECTIONS else "a diagonal"
        flipped = len(jacobian) == n and np.allclose(moves @ jacobian / length, measured, rtol=0.01)
        remedy = "It is transposed." if flipped else "Correct it, or raise gradient_error."
        return Remark(
            "jacobian",
            False,
            f"the slope of {names[i]} along {along} is {stated[j, i]:.6g}, but finite differences "
            f"give {measured[j, i]:.6g} at {self.domain.describe(at.x[0])}. {remedy}",
        )

    def _portable(self) -> Remark:
        try:
            size = len(pack(self.model))
        except InputError as error:
            return Remark("workers", True, f"runs in this process only. {error}")
        return Remark("workers", True, f"can be sent to them ({size / 1000:,.0f} kB)")

    def _evaluate(self, unit: Array, need: Need) -> Samples:
        x = self.domain.place(unit)
        batch = self.runner.evaluate(x, need, self._k)
        self.evaluations, self._seconds = self.evaluations + len(x), self._seconds + batch.seconds
        if batch.reasons:
            row, reason = min(batch.reasons.items())
            raise ModelError(f"The model failed at {self.domain.describe(x[row])}:\n{reason}")
        assert batch.samples is not None
        self._k = batch.samples.f.shape[1]
        return batch.samples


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
