"""Evaluating a batch of points. What goes wrong in the model comes back as data."""

import time
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from moidist.boxes.table import Array
from moidist.engine.stopping import Stopped
from moidist.errors import InputError, ModelError, StoreError
from moidist.models.command import Command
from moidist.models.factory import build_now
from moidist.models.model import Model
from moidist.selection.findings import Samples, Traits

from .call import Answer, Need, call, explained


@dataclass
class Batch:
    tried: int = 0  # how many of the points were; all, unless the run is stopping
    rows: Array = field(default_factory=lambda: np.empty(0, int))  # those that have values
    samples: Samples | None = None
    traits: Traits | None = None
    reasons: dict[int, str] = field(default_factory=dict)  # a row with values lacks its Jacobian
    collective: bool = False  # one call for several points failed, and any may be to blame
    extras: dict[int, Any] = field(default_factory=dict)
    seconds: float = 0.0
    broken_off: bool = False

    @property
    def has_success(self) -> bool:
        return len(self.reasons) < self.tried


@dataclass
class Failed:
    reason: str


class Runner(ABC):
    vectorized: bool

    @abstractmethod
    def attempt(self, x: Array, need: Need, k: int | None) -> Answer | str:
        """One call of the model: its answer, or the reason why there is none."""

    @abstractmethod
    def perform(self, name: str, *arguments: Any) -> Any:
        """Call another method of a surrogate: its result, or `Failed`."""

    @abstractmethod
    def running(self, model: Model) -> "Runner":
        """This runner for a refined surrogate."""

    def prepare(self) -> None:
        """Do what must not count as the cost of an evaluation."""
        return

    def evaluate(self, x: Array, need: Need, k: int | None, patience: float = np.inf) -> Batch:
        """Evaluate the points, but start none after `patience` seconds."""
        self.prepare()
        batch, began = Batch(), time.perf_counter()
        step = len(x) if self.vectorized else 1
        answers, rows = [], []
        for first in range(0, len(x), step):
            try:
                answer = self.attempt(x[first : first + step], need, k)
            except Stopped:
                batch.broken_off = True
                break
            batch.tried = first + step
            if isinstance(answer, str):
                batch.reasons |= dict.fromkeys(range(first, batch.tried), answer)
                batch.collective = step > 1
            else:
                k = answer.f.shape[1]
                answers.append(answer)
                rows.append(first)
                if answer.extras:
                    batch.extras.update(enumerate(answer.extras, first))
            if time.perf_counter() - began > patience:
                break
        batch.seconds = time.perf_counter() - began
        if answers:
            batch.rows = np.arange(step) if self.vectorized else np.array(rows)
            _collect(batch, x[batch.rows], answers, need)
        return batch


class InProcess(Runner):
    def __init__(self, model: Model) -> None:
        self.model, self.vectorized = model, model.vectorized

    def running(self, model: Model) -> Runner:
        return InProcess(model)

    def perform(self, name: str, *arguments: Any) -> Any:
        try:
            return getattr(self.model.objectives, name)(*arguments)
        except (Exception, SystemExit) as error:
            return Failed(explained(error))

    def prepare(self) -> None:
        for function in self.model.functions().values():
            try:
                build_now(function)
            except Exception as error:
                raise ModelError(f"The model's factory failed: {explained(error)}") from error

    def attempt(self, x: Array, need: Need, k: int | None) -> Answer | str:
        try:
            return call(self.model, x, need, k)
        except InputError as error:
            # Once a program has answered properly, an odd answer is a crash in mid-sentence.
            if k is None or not isinstance(self.model.objectives, Command):
                raise
            return str(error)
        except StoreError:
            raise
        except (Exception, SystemExit) as error:
            return explained(error)


def _collect(batch: Batch, x: Array, answers: list[Answer], need: Need) -> None:
    """Join the answers, and turn numbers that are not finite into failures."""
    kinds = {Traits(a.f.shape[1], a.jacobian.shape[2] > 0, a.equality) for a in answers}
    batch.traits = kinds.pop()
    for other in kinds:
        require_same(batch.traits, other)
    columns: tuple[Array, ...] = answers[0][:5]
    if len(answers) > 1:
        columns = tuple(np.concatenate([a[i] for a in answers]) for i in range(5))
    samples = Samples(x, *columns)

    sound = np.ones(len(x), bool)
    checked = {
        "objectives": samples.f,
        "value_error": samples.value_error,
        "constraints": samples.constraints,
    }
    for name, column in checked.items():
        if not np.isfinite(column).all():
            bad = sound & ~np.isfinite(column).all(axis=1)
            for row, values in zip(batch.rows[bad].tolist(), column[bad].tolist(), strict=True):
                batch.reasons[row] = f"{name} returned NaN or infinity: {values}"
            sound &= ~bad
    # One sum first, as it is much quicker than one for each point.
    overall = samples.jacobian.sum() + samples.gradient_error.sum() if need != Need.VALUES else 0
    if not np.isfinite(overall):
        total = samples.jacobian.sum(axis=(1, 2)) + samples.gradient_error.sum(axis=1)
        for i in np.flatnonzero(sound & ~np.isfinite(total)).tolist():
            trouble = answers[min(i, len(answers) - 1)].trouble
            batch.reasons[int(batch.rows[i])] = trouble or "jacobian or its error bound is NaN"
            batch.collective |= trouble is not None and len(answers) < len(x)
            samples.jacobian[i], samples.gradient_error[i] = np.nan, 0
    batch.samples = samples if sound.all() else samples[sound]
    batch.rows = batch.rows[sound]


def require_same(expected: Traits, found: Traits) -> None:
    if found != expected:
        said = [
            f"{t.k} values, {len(t.equality)} constraints and {'a' if t.has_jacobian else 'no'} "
            "Jacobian"
            for t in (expected, found)
        ]
        raise InputError(
            f"The model gave {said[0]} at one point, but {said[1]} at another. "
            "It must answer in the same form everywhere."
        )
