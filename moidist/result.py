"""What a run gives back."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from moidist.decision import measures, picking, prediction
from moidist.decision.binding import binding
from moidist.decision.importance import importance
from moidist.decision.ranges import ranges
from moidist.decision.wishes import by_name
from moidist.decision.worst_case import worst_case
from moidist.errors import InputError, optional_module
from moidist.formulas.limits import Limits
from moidist.methods.stage import Level
from moidist.space.columns import Array
from moidist.store.reading import earlier_levels, read_snapshot
from moidist.study.snapshot import Failure, Snapshot
from moidist.support import arguments
from moidist.support.status import Status
from moidist.views import bounds, export, plots, profiles, report, summary, tables
from moidist.views.choices import Standing, standings

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.typing import ColorType
    from pandas import DataFrame
    from xarray import Dataset

PerObjective = Sequence[float] | Mapping[str, float] | Array
Tolerances = float | Mapping[str, float | Sequence[float]]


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


class Result:
    """Boxes that cover the Pareto set, and evaluated designs along it. `solve` and `load` make it.

    Attributes:
        status: why the run ended; `message` says it in a sentence, with what to do next.
        level: the number of bisections done.
        evaluations: the points given to the objectives over all runs of this study.
        full_solves: the full-order solves spent on a surrogate, which are not among those.
        history: a line of figures for each level; for "gp", for each cover that was made. For
            "trace" it has the tube's usual `radius`, and the `remaining_gain`.
        certified: whether `lipschitz` proves that no Pareto point lies outside the boxes.
            For "trace", whether `convexity` proves that of the tube.
        remaining_gain: for "gp" and "trace", the share of the front's hypervolume that may still be missing;
            else None.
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
        self.remaining_gain: float | None = stage.remaining_gain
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
        """The (boxes, n) lower corners, in a canonical order, frozen boxes included."""
        return self._snapshot.domain.labelled(self._snapshot.lower)

    @property
    def upper(self) -> Array:
        """The (boxes, n) upper corners."""
        return self._snapshot.domain.labelled(self._snapshot.upper)

    @property
    def frozen(self) -> Array:
        """Which boxes are no longer split, because the error bounds cannot resolve them."""
        return self._snapshot.cover.frozen

    @property
    def unresolved(self) -> Array:
        """Which boxes are kept because the model failed there."""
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
    def choices(self) -> dict[str, dict[Any, Standing]]:
        """For each choice and label: whether it is `ruled_out`, and the `stretches` along which it wins."""
        return standings(self._snapshot)

    @property
    def extras(self) -> list[dict[str, Any]]:
        """For each row of `x`, its other outputs and formulas; for a `Command`, also `id` and `folder`."""
        return self._snapshot.extras

    def contains(self, points: ArrayLike) -> Array:
        """Return which points lie in the cover. Boxes are closed.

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
        """Return which points the learnt bounds cannot rule out. That is sharper than the boxes.

        Each stands for all within a thousandth of each range, so a rounded optimum passes; within a
        hundredth, if an objective has a kink or a jump that no formula states. For "trace"
        it is the tube, less what the gradients show to be infeasible or dominated. For the other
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
        """Return what "gp" expects at these points, without calling the model.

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
        """Return the Hausdorff distance to another result.

        Args:
            other: with the same variables or objectives.
            space: "decision" compares the boxes' centres or the middle of a tube, and "objective" the fronts.

        Examples:
            >>> result.hausdorff(moidist.solve(problem, levels=7))
            0.015625
        """
        if not isinstance(other, Result):
            raise InputError(f"other must be a Result, as from moidist.load(store), not {other!r}.")
        return measures.hausdorff(self._snapshot, other._snapshot, space)

    def pick(
        self,
        *,
        weights: PerObjective | None = None,
        reference: PerObjective | None = None,
        limits: Limits | None = None,
        tolerances: Tolerances | None = None,
    ) -> picking.Design:
        """Choose one evaluated design: by default the knee, where a small gain starts to cost much.

        Args:
            weights: k numbers or {name: weight}. The least weighted sum wins, with each objective
                scaled by its range on the front.
            reference: k values hoped for. The design whose worst miss is least wins.
            limits: {name: (low, high)} on objectives, extras or variables, with None for an open
                end. For an output, one number is the worst acceptable value. They must hold within
                the error bounds. Alone, they leave the choice to the objectives without a limit.
                For a choice, give a label or a list of them.
            tolerances: as for `worst_case`. Within them the design keeps these limits and the
                problem's, and the model is not known or likely to fail.

        Returns:
            Its `x`, `f`, `value_error` and `extras`, and its `index` among the designs. That is None
            if the limits or tolerances call for an evaluation beside the front. Its `note` says if
            a better design is likely to exist close by.

        Raises:
            InputError: if no evaluation meets the limits, or if those that do may be far from the
                best that would. The message then names a better design, or says how to find one.

        Examples:
            >>> result.pick().x.tolist(), result.pick(limits={"f1": 1 / 16}).x.tolist()
            ([0.5], [0.25])
        """
        return picking.pick(self._forecaster, weights, reference, limits, tolerances)

    def ranges(
        self, *, limits: Limits | None = None, within: PerObjective | None = None
    ) -> dict[str, Any]:
        """Return where each variable lies among the likely optima.

        That is a best estimate, and narrower than the cover. For "auto" and the paper's methods
        it is the range of the boxes around the designs.

        Args:
            limits: as for `pick`, to name a stretch of the front.
            within: {objective: loss}, in its own units. All designs count that lose no more against
                an optimum, and nothing in the other objectives.

        Returns:
            {variable: (low, high)}, or for a choice a list of labels.

        Examples:
            >>> learnt = moidist.solve(problem, method="gp", max_evaluations=16)
            >>> [abs(round(end, 1)) for end in learnt.ranges()["a"]]
            [0.0, 1.0]
        """
        return ranges(self._forecaster, limits, within)

    def importance(self, *, show: Sequence[str] = ()) -> dict[str, dict[str, float]]:
        """Return how much each variable matters to each output, by what "gp" has learnt.

        Args:
            show: the extras to list when the answer is printed. The mapping has them all.

        Returns:
            {output: {variable: total Sobol index}}. That is the share of the output's variance
            between the bounds in which the variable has a part.

        Examples:
            >>> round(learnt.importance()["f1"]["a"], 1)
            1.0
        """
        return importance(self._forecaster, show=arguments.names("show", show))

    def worst_case(
        self,
        x: ArrayLike | picking.Design,
        tolerances: Tolerances,
        *,
        limits: Limits | None = None,
        show: Sequence[str] = (),
    ) -> dict[str, tuple[Any, Any]]:
        """Return the range of every output as a design varies, error bounds included.

        "gp" predicts it. For "trace" it is an estimate from the nearest gradients, for the outputs
        that have any.

        Args:
            x: (n,) the design, or one from `pick`. The tolerances may reach a little beyond the bounds.
            tolerances: {variable: size} in both directions, or {variable: (below, above)}.
                One number is for all continuous variables, and a vector's name for its entries.
            limits: as for `pick`. Printed, the answer says whether these and the problem's are kept.
            show: the extras to list when the answer is printed, besides those that have `limits`.
                The mapping has them all.

        Returns:
            {name: (low, high)}; for an array, each with a value for every entry. An end is infinite
            across a pole. Both are if the model fails within the tolerances.

        Examples:
            >>> [round(end, 2) for end in learnt.worst_case([0.5], {"a": 0.1})["f1"]]
            [0.16, 0.36]
        """
        x = self._snapshot.domain.numbered(x.x if isinstance(x, picking.Design) else x)
        named_limits = by_name(self._snapshot, limits)
        extras = arguments.names("show", show)
        return worst_case(self._forecaster, x, tolerances, named_limits, extras)

    @property
    def binding(self) -> dict[str, list[str | None]]:
        """For each worst case among the objectives and limits, the scenario that sets it at each design.

        It is None where a limit does not hold the design, or all scenarios tie.
        """
        return binding(self._snapshot)

    def pieces(self) -> Array:
        """Return which connected piece of the cover each box is in, from 0 for the largest.

        Examples:
            >>> set(result.pieces().tolist())
            {0}
        """
        return measures.pieces(self._snapshot)

    def hypervolume(self, reference: PerObjective) -> float:
        """Return the volume that `f` dominates.

        Args:
            reference: k values, worse than the front, up to which it is measured.

        Examples:
            >>> round(result.hypervolume([1, 1]), 1)
            0.8
        """
        return measures.hypervolume(self._snapshot, reference)

    def plot_boxes(
        self,
        ax: "Axes | None" = None,
        *,
        variables: plots.Names = None,
        color: "ColorType | None" = None,
        label: str | None = None,
    ) -> "Axes":
        """Draw the cover, projected on one to three variables.

        Args:
            ax: the axes to draw into, and to return; by default new ones.
            variables: their names or positions.
            color: by default the next of the axes' colours.
            label: for a legend.

        Examples:
            >>> result.plot_boxes().get_xlabel()
            'a'
        """
        return plots.boxes(self._snapshot, ax, variables, color, label)

    def plot_pairs(
        self,
        figure: "Figure | None" = None,
        *,
        variables: plots.Names = None,
        color: "ColorType | None" = None,
        label: str | None = None,
    ) -> "Figure":
        """Draw the cover and the designs, projected on each pair of variables.

        Args:
            figure: the figure to draw into, and to return; by default a new one.
            variables: their names or positions; by default the first six.
            color: by default the next of the axes' colours.
            label: for a legend.

        Examples:
            >>> cube = moidist.Problem(lambda x: (x @ x, (x - 1) @ (x - 1)), [(-2, 2)] * 3)
            >>> moidist.solve(cube, levels=9).plot_pairs().savefig("pairs.png")
        """
        return plots.pairs(self._snapshot, figure, variables, color, label)

    def plot_profile(
        self,
        ax: "Axes | None" = None,
        *,
        vector: str | None = None,
        color: "ColorType | None" = None,
        label: str | None = None,
    ) -> "Axes":
        """Draw some designs along the front, each as a line across the entries of a vector.

        For "trace", a band around each line shows where the optimum likely lies.

        Args:
            ax: the axes to draw into, and to return; by default new ones.
            vector: its name; by default the longest. Variables like x1 to x9 count as one.
            color: for all lines; by default each has its own, with its first objective in a legend.
            label: for a legend; all lines then have one colour.

        Examples:
            >>> row = {"u": {"bounds": (-2, 2), "size": 30}}
            >>> bowls = moidist.Problem(
            ...     lambda u: (u @ u, (u - 1) @ (u - 1)), row, jacobian=lambda u: (2 * u, 2 * u - 2)
            ... )
            >>> moidist.solve(bowls, max_evaluations=10).plot_profile().get_ylabel()
            'u'
        """
        return profiles.profile(self._snapshot, ax, vector, color, label)

    def plot_front(
        self,
        ax: "Axes | None" = None,
        *,
        objectives: plots.Names = None,
        color: "ColorType | None" = None,
        label: str | None = None,
    ) -> "Axes":
        """Draw the designs' values with their error bounds, in one to three objectives.

        For "gp", the predicted front and its band are drawn behind them.

        Args:
            ax: the axes to draw into, and to return; by default new ones.
            objectives: their names or positions.
            color: by default the next of the axes' colours.
            label: for a legend.

        Examples:
            >>> result.plot_front(objectives=["f2", "f1"]).get_xlabel()
            'f2'
        """
        return plots.front(self._snapshot, ax, objectives, color, label)

    def plot_parallel(
        self,
        ax: "Axes | None" = None,
        *,
        color: "ColorType | None" = None,
        label: str | None = None,
    ) -> "Axes":
        """Draw parallel coordinates: a line for each design, across all objectives.

        Args:
            ax: the axes to draw into, and to return; by default new ones.
            color: by default the next of the axes' colours.
            label: for a legend.

        Examples:
            >>> result.plot_parallel().figure.savefig("parallel.png")
        """
        return plots.parallel(self._snapshot, ax, color, label)

    def plot_history(
        self,
        ax: "Axes | None" = None,
        *,
        quantity: str = "boxes",
        color: "ColorType | None" = None,
        label: str | None = None,
    ) -> "Axes":
        """Draw a figure of `history` by level, or for "gp" and "trace" against the evaluations.

        Args:
            ax: the axes to draw into, and to return; by default new ones.
            quantity: "boxes", "evaluations", "width", "volume", "value_error" or "full_solves";
                for "trace" also "radius" or "remaining_gain".
            color: by default the next of the axes' colours.
            label: for a legend.

        Examples:
            >>> result.plot_history(quantity="volume").figure.savefig("history.png")
        """
        return plots.history(self._snapshot, ax, quantity, color, label)

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write an interactive page: the options, a suggestion, how sure it is, and what to run next.

        Args:
            path: of one HTML file, which needs no network.

        Raises:
            InputError: if the path does not end in .html or .htm.

        Examples:
            >>> result.report("report.html")
        """
        report.write(self._forecaster, earlier_levels(self._snapshot), Path(path))

    def export(self, path: str | os.PathLike[str], what: str | None = None) -> None:
        """Write a table for other programs.

        Args:
            path: ending in .csv, .xlsx or .json, or in .vtu for the boxes in ParaView.
            what: "front", "boxes" or "evaluations"; by default the first that the format can hold.

        Examples:
            >>> result.export("front.csv")
            >>> result.export("boxes.json", "boxes")
        """
        export.write(self._snapshot, Path(path), what)

    def to_pandas(self, what: str = "front") -> "DataFrame":
        """Return a table with a column for each name.

        Args:
            what: "front", "boxes" or "evaluations".

        Examples:
            >>> float(result.to_pandas()["a"].max())
            1.0
        """
        return optional_module("pandas").DataFrame(tables.columns(self._snapshot, what))

    def to_xarray(self) -> "Dataset":
        """Return the boxes and the designs, with the names as coordinates.

        Examples:
            >>> result.to_xarray().lower.dims
            ('box', 'variable')
        """
        return tables.to_xarray(self._snapshot)

    def _points(self, points: ArrayLike) -> Array:
        """Return a user's points as numbers."""
        return self._snapshot.domain.numbered(points)

    def _labelled(self, listed: list[Failure]) -> list[Failure]:
        """Return failures with their points as users see them."""
        return [Failure(self._snapshot.domain.labelled(each.x), each.reason) for each in listed]

    def _fingerprint_(self) -> dict[str, Any]:
        """Return what identifies a result that a model uses. Its times differ from run to run."""
        return {"x": self._snapshot.x, "f": self.f}

    def _repr_html_(self) -> str:
        """Return the summary as a table for a notebook."""
        return summary.as_html(self._snapshot)

    def __str__(self) -> str:
        return summary.summary(self._snapshot)

    def __repr__(self) -> str:
        parts = "boxes" if self._snapshot.tube is None else "stretches"
        return (
            f"<moidist.Result: {self.status}, level {self.level}, {len(self._snapshot.cover):,} {parts}, "
            f"{len(self.x):,} designs, {self.evaluations:,} evaluations>"
        )
