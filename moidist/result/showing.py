"""The part of a `Result` that draws and exports it."""

import os
from pathlib import Path
from typing import TYPE_CHECKING

from moidist.decision import prediction
from moidist.errors import optional_module
from moidist.store.reading import earlier_levels
from moidist.study.snapshot import Snapshot
from moidist.views import export, pairs, plots, report, tables

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.typing import ColorType
    from pandas import DataFrame
    from xarray import Dataset


class Showing:
    _snapshot: Snapshot
    _forecaster: prediction.Forecaster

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
        return pairs.pairs(self._snapshot, figure, variables, color, label)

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
        """Draw a figure of `history` by level, or for "gp" against the evaluations.

        Args:
            ax: the axes to draw into, and to return; by default new ones.
            quantity: "boxes", "evaluations", "width", "volume", "value_error" or "full_solves".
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
        """A table with a column for each name.

        Args:
            what: "front", "boxes" or "evaluations".

        Examples:
            >>> float(result.to_pandas()["a"].max())
            1.0
        """
        return optional_module("pandas").DataFrame(tables.columns(self._snapshot, what))

    def to_xarray(self) -> "Dataset":
        """The boxes and the designs, with the names as coordinates.

        Examples:
            >>> result.to_xarray().lower.dims
            ('box', 'variable')
        """
        return tables.to_xarray(self._snapshot)
