"""What a run gives back."""

import os
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from moidist.decision import measures, prediction
from moidist.errors import InputError
from moidist.methods.stage import Level
from moidist.space.columns import Array
from moidist.store.reading import read_snapshot
from moidist.study.snapshot import Failure, Snapshot
from moidist.support import arguments
from moidist.support.status import Status
from moidist.views import bounds, options, summary

from .deciding import Deciding
from .showing import Showing


def load(store: str | os.PathLike[str], level: int | None = None) -> "Result":
    """Read a stored result. This needs none of your code, and works while a run is writing.

    Args:
        store: the path or URL that `solve` was given.
        level: an earlier level; by default the last.

    Raises:
        StoreError: if there is no store, or it lacks that level.

    Examples:
        >>> problem = moidist.Problem(lambda x: (x[0] ** 2, (x[0] - 1) ** 2), [(-2, 2)])
        >>> _ = moidist.solve(problem, levels=6, store="study.zarr")
        >>> moidist.load("study.zarr").level, len(moidist.load("study.zarr", level=2).lower)
        (6, 4)
    """
    wanted = None if level is None else arguments.whole("level", level)
    return Result(read_snapshot(arguments.path("store", store), wanted))


class Result(Deciding, Showing):
    """Boxes that cover the Pareto set, and evaluated designs along it. `solve` and `load` make it.

    Attributes:
        status: why the run ended; `message` says it in a sentence, with what to do next.
        level: the number of bisections done.
        evaluations: the points given to the objectives over all runs of this study.
        full_solves: the full-order solves spent on a surrogate, which are not among those.
        history: a line of figures for each level; for "gp", for each cover that was made.
        certified: whether `lipschitz` proves that no Pareto point lies outside the boxes.
        statistical: whether the cover rests on learnt error bounds, as that of "gp" does.
        bounds_held: then, for each objective and constraint by name, at how many new points its
            bounds held, and at how many they were tested.
        x, f, value_error: evaluated, feasible points in the cover that no other confidently
            dominates, with their values and error bounds, ordered by the first objective. With a
            choice among the variables, `x` is an array of objects that holds the labels.
        variable_names, objective_names: the columns of `x` and of `f`.
        store: where the study is kept, or None.

    Examples:
        The methods' examples go on with this result, whose Pareto set is 0 <= a <= 1.

        >>> problem = moidist.Problem(lambda x: (x[0] ** 2, (x[0] - 1) ** 2), {"a": (-2, 2)})
        >>> result = moidist.solve(problem, levels=6)
        >>> print(result.x[0], result.f[0])
        [0.] [0. 1.]
    """

    def __init__(self, snapshot: Snapshot) -> None:
        self._snapshot = snapshot
        ending = snapshot.ending
        stage = snapshot.stage
        self.status: Status = ending.status
        self.message: str = ending.message
        self.evaluations: int = ending.evaluations
        self.full_solves: int = ending.full_solves
        self.store: str | None = snapshot.store
        self.level: int = stage.level
        self.history: list[Level] = list(stage.history)
        self.certified: bool = stage.certified
        self.statistical: bool = snapshot.statistical
        self.bounds_held: dict[str, tuple[int, int]] = {
            name: (fact["held"], fact["tested"])
            for name, fact in bounds.bound_facts(snapshot).items()
        }
        self._forecaster = prediction.Forecaster(snapshot)
        self.variable_names: tuple[str, ...] = snapshot.domain.names
        self.objective_names: tuple[str, ...] = snapshot.formulas.objective_names
        self.x: Array = snapshot.domain.labelled(snapshot.x.copy())
        self.f: Array = snapshot.f.copy()
        self.value_error: Array = snapshot.value_error.copy()

    @property
    def lower(self) -> Array:
        """(boxes, n) lower corners, in a canonical order, frozen boxes included."""
        return self._snapshot.domain.labelled(self._snapshot.lower)

    @property
    def upper(self) -> Array:
        """(boxes, n) upper corners."""
        return self._snapshot.domain.labelled(self._snapshot.upper)

    @property
    def frozen(self) -> Array:
        """(boxes,) bool: no longer split, because the error bounds cannot resolve it."""
        return self._snapshot.cover.frozen

    @property
    def unresolved(self) -> Array:
        """(boxes,) bool: kept because the model failed there."""
        return self._snapshot.cover.unresolved

    @property
    def failures(self) -> list[Failure]:
        """The points at which the model failed in the end, in the order they were first tried."""
        return self._labelled(self._snapshot.failures)

    @property
    def suspects(self) -> list[Failure]:
        """The answers that "gp" does not learn from, as they are far off what their neighbours predict."""
        return self._labelled(self._snapshot.suspects)

    @property
    def choices(self) -> dict[str, dict[Any, options.Standing]]:
        """For each choice and label: whether it is `ruled_out`, and the `stretches` along which it wins."""
        return options.standings(self._snapshot)

    @property
    def extras(self) -> list[dict[str, Any]]:
        """For each row of `x`, its other outputs and formulas; for a `Command`, also `id` and `folder`."""
        return self._snapshot.extras

    def contains(self, points: ArrayLike) -> Array:
        """Which points lie in the cover. Boxes are closed.

        Args:
            points: (m, n), or (n,) for one.

        Returns:
            (m,) bool.

        Examples:
            >>> result.contains([[0.5], [1.5]]).tolist()
            [True, False]
        """
        x = np.atleast_2d(self._points(points))
        return self._snapshot.cover.contains(self._snapshot.domain, x)

    def may_be_optimal(self, points: ArrayLike) -> Array:
        """Which points the learnt bounds cannot rule out. That is sharper than the boxes.

        Each stands for all within a thousandth of each range, so a rounded optimum passes; within a
        hundredth, if an objective has a kink or a jump that no formula states. For the other
        methods than "gp" it is `contains`.

        Args:
            points: (m, n), or (n,) for one.

        Returns:
            (m,) bool; true only where `contains` is.

        Examples:
            >>> result.may_be_optimal([[0.5], [1.5]]).tolist()
            [True, False]
        """
        return self._forecaster.may_be_optimal(np.atleast_2d(self._points(points)))

    def predict(self, x: ArrayLike) -> prediction.Prediction:
        """What "gp" expects, without calling the model.

        Args:
            x: one point (n,), or many (m, n).

        Returns:
            `f` between `lower` and `upper`, and likewise `constraints`, `constraints_lower` and
            `constraints_upper`. `outputs[name]` has `value`, `lower` and `upper`, for every output
            and formula. `fails` says whether the model is likely to fail there.

        Raises:
            InputError: if the result is not of "gp", or a point lies outside the bounds.

        Examples:
            >>> guess = moidist.solve(problem, method="gp", max_evaluations=16).predict([0.5])
            >>> guess.f.round(2).tolist()
            [0.25, 0.25]
        """
        return self._forecaster.at(self._points(x))

    def hausdorff(self, other: "Result", space: str = "decision") -> float:
        """The Hausdorff distance to another result.

        Args:
            other: with the same variables or objectives.
            space: "decision" compares the boxes' centres, and "objective" the fronts.

        Examples:
            >>> result.hausdorff(moidist.solve(problem, levels=7))
            0.015625
        """
        if not isinstance(other, Result):
            raise InputError(f"other must be a Result, as from moidist.load(store), not {other!r}.")
        return measures.hausdorff(self._snapshot, other._snapshot, space)

    def _points(self, points: ArrayLike) -> Array:
        return self._snapshot.domain.numbered(points)

    def _labelled(self, listed: list[Failure]) -> list[Failure]:
        return [Failure(self._snapshot.domain.labelled(each.x), each.reason) for each in listed]

    def _fingerprint_(self) -> dict[str, Any]:
        """For a model that uses a result. Its times differ from run to run."""
        return {"x": self._snapshot.x, "f": self.f}

    def _repr_html_(self) -> str:
        return summary.as_html(self._snapshot)

    def __str__(self) -> str:
        return summary.summary(self._snapshot)

    def __repr__(self) -> str:
        return (
            f"<moidist.Result: {self.status}, level {self.level}, {len(self._snapshot.cover):,} boxes, "
            f"{len(self.x):,} designs, {self.evaluations:,} evaluations>"
        )
