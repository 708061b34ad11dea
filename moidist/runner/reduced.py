"""The study's surrogate: spending full-order solves on the workers, and never twice.

Each step makes a new *version*, and the ledger keeps evaluations apart by version. A resumed level
therefore retraces the steps in the store from the ledger alone, and decides exactly as before.
"""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from moidist.errors import InputError, ModelError, MoidistWarning
from moidist.models.calling.evaluator import Failed
from moidist.space.columns import Array
from moidist.store.refinements import Refinements, Step

from .dispatcher import Dispatcher

FIRST_TRIES = 3  # steps that may fail before the first success


class ReducedModel:
    """The surrogate in its latest version, and the steps of refinement that led there."""

    def __init__(self, dispatcher: Dispatcher, stored: Refinements | None) -> None:
        self._dispatcher = dispatcher
        self._stored = stored
        self._current: Any = dispatcher.model.objectives
        self.steps, self._replayed = stored.steps() if stored else ([], 0)
        self.in_parallel = self._offers("full_solve", "extend")
        self._is_restored = False
        self._has_state = self._offers("state", "with_state")
        # A function that could not follow a refinement is refused before a solve is paid for.
        dispatcher.model.with_surrogate(self._current)

    @property
    def version(self) -> int:
        return self._dispatcher.ledger.version

    def solves(self, version: int | None = None) -> int:
        """The number of full-order solves up to a version, or else of all that were paid for."""
        replayed = self._replayed if version is None else 0
        return replayed + sum(len(step.points) + step.failed for step in self.steps[:version])

    def restore(self) -> None:
        """Bring the model up to the last step in the store, unless that is done."""
        if self._is_restored:
            return
        self._is_restored = True
        steps_done = 0
        saved = self._stored.state(len(self.steps)) if self._stored and self._has_state else None
        if saved:
            steps_done, state = saved
            self._become(self._result_of("with_state", state))
        for step in self.steps[steps_done:]:
            if not len(step.points):
                continue
            solved = self._refine(step.points, replaying=True)
            if len(solved) < len(step.points):
                raise ModelError(
                    "A full-order solve that once succeeded now fails; see the warning."
                )

    def step(self, points: Array) -> bool:
        """Refine at the points, unless the store shows that this step was taken. False if it failed."""
        self.restore()
        ledger = self._dispatcher.ledger
        version = self.version + 1
        self._dispatcher.drain()
        ledger.save()
        if version > len(self.steps):
            solved = self._refine(points, replaying=False)
            self.steps.append(Step(solved, len(points) - len(solved)))
            self._save(version)
        ledger.version = version
        return len(self.steps[version - 1].points) > 0

    def _refine(self, points: Array, replaying: bool) -> Array:
        """Refine the surrogate. Returns the points at which that succeeded."""
        if self.in_parallel:
            return self._solve_and_extend(points, replaying)
        refined = self._outcome_of("refine", points[0].copy())
        self._count_solve(replaying)
        if isinstance(refined, Failed):
            self._report_failure(points[0], refined)
            return points[:0]
        self._become(refined)
        return points

    def _solve_and_extend(self, points: Array, replaying: bool) -> Array:
        """Solve at all points at once, save each solution as it comes, and extend by them all."""
        solutions = [self._stored.solution(x) if self._stored else None for x in points]
        unsolved = [i for i, solution in enumerate(solutions) if solution is None]
        calls = [("full_solve", points[i].copy()) for i in unsolved]
        for position, outcome in self._dispatcher.scheduler.perform(calls):
            i = unsolved[position]
            self._count_solve(replaying)
            if isinstance(outcome, Failed):
                self._report_failure(points[i], outcome)
                continue
            solution = _numbers("full_solve", outcome)
            solutions[i] = solution
            if self._stored:
                self._stored.note_solution(points[i], solution)
        solved = [i for i, solution in enumerate(solutions) if solution is not None]
        if solved:
            self._become(self._result_of("extend", points[solved], [solutions[i] for i in solved]))
        return points[solved]

    def _count_solve(self, replaying: bool) -> None:
        """A replayed solve is counted here. Any other counts through its step."""
        if replaying and self._stored:
            self._replayed += 1
            self._stored.note_steps(self.steps, self._replayed)

    def _report_failure(self, x: Array, failure: Failed) -> None:
        """Warn of a failed solve, or end the run if none has succeeded in the first tries."""
        where = f"The full-order solve failed at {self._dispatcher.model.domain.describe(x)}"
        has_succeeded = any(len(step.points) for step in self.steps)
        if len(self.steps) + 1 >= FIRST_TRIES and not has_succeeded:
            raise ModelError(f"{where}, as have all before it:\n{failure.reason}")
        warnings.warn(f"{where}: {failure.reason}", MoidistWarning, stacklevel=2)

    def _save(self, version: int) -> None:
        """Store the last step. The earlier state goes only once the new one is in force."""
        if self._stored is None:
            return
        if self._has_state:
            state = self._current.state()
            if not isinstance(state, Mapping):
                raise InputError(f"state() must return a dict of arrays, not {state!r:.100}.")
            arrays = {str(name): _numbers("state", value) for name, value in state.items()}
            self._stored.note_state(version, arrays)
        self._stored.note_steps(self.steps, self._replayed)
        if self._has_state:
            self._stored.forget_before(version)

    def _outcome_of(self, method: str, *arguments: Any) -> Any:
        """Call a method of the surrogate where the model runs. Returns its result, or `Failed`."""
        ((_, outcome),) = self._dispatcher.scheduler.perform([(method, *arguments)])
        return outcome

    def _result_of(self, method: str, *arguments: Any) -> Any:
        """Call a method of the surrogate that the run cannot do without."""
        outcome = self._outcome_of(method, *arguments)
        if isinstance(outcome, Failed):
            raise ModelError(f"The surrogate's {method} failed: {outcome.reason}")
        return outcome

    def _become(self, refined: Any) -> None:
        """Use this surrogate from now on, here and on the workers."""
        if not (callable(refined) and hasattr(refined, "refine")):
            raise InputError(
                f"refine, extend and with_state must return the surrogate, not {refined!r:.100}. "
                "One that changes in place ends with `return self`."
            )
        self._current = refined
        dispatcher = self._dispatcher
        dispatcher.model = dispatcher.model.with_surrogate(refined)
        dispatcher.scheduler.swap(dispatcher.model)

    def _offers(self, *methods: str) -> bool:
        return all(callable(getattr(self._current, method, None)) for method in methods)


def _numbers(method: str, value: Any) -> Array:
    """What a method of the surrogate has returned, as an array that a store can hold."""
    array = np.asarray(value)
    if array.dtype.kind not in "biufc":
        raise InputError(
            f"{method}() must give arrays of numbers, which a store can hold; not {value!r:.100}."
        )
    return array
