"""Plots and exports, with names that would be code if they were not kept as text."""

import csv
import json
import os
import sys

import matplotlib
import meshio
import numpy as np
import pandas
import pytest
from known import bowls, paraboloids, three_objectives
from matplotlib.figure import Figure
from processes import command_here

import moidist
from moidist import Evaluation, InputError, Problem, solve

matplotlib.use("Agg")
PARABOLOIDS = paraboloids()
KINDS = ("overview", "boxes", "pairs", "front", "parallel", "history")
VARIABLES = ["=1+1", r"$\frac{é$ </script><img src=x onerror=window.hacked=1>"]
OBJECTIVES = ["@cost in $ per $", "<b>_bold</b>"]


def model(x):
    if x[0] > 1.2 and x[1] > 1.2:
        raise ValueError("<img src=x onerror=window.hacked=1>")
    extras = {"note": "-2+3", "steps": [1, np.nan]}
    return Evaluation(
        PARABOLOIDS.objectives(x[None])[0], value_error=0.3 * (x[0] < 0), extras=extras
    )


def problem():
    return Problem(model, dict.fromkeys(VARIABLES, (-2, 2)), objective_names=OBJECTIVES)


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    found = solve(problem(), levels=14, store=tmp_path_factory.mktemp("views") / "study.zarr")
    assert (
        found.frozen.any()
        and found.unresolved.any()
        and not (found.frozen | found.unresolved).all()
    )
    return found


def test_boxes_are_drawn_where_they_are_and_their_kinds_differ(result):
    ax = Figure().add_subplot()
    assert result.plot_boxes(ax, label="_mine $") is ax
    ax.figure.draw_without_rendering()
    drawn = {
        tuple(np.r_[p.vertices.min(0), p.vertices.max(0)])
        for c in ax.collections
        for p in c.get_paths()
    }
    assert drawn == set(map(tuple, np.c_[result.lower, result.upper]))
    assert len({tuple(c.get_facecolor()[0]) for c in ax.collections}) == 3
    assert [ax.get_xlabel(), ax.get_ylabel()] == VARIABLES
    assert [t.get_text() for t in ax.get_legend().get_texts()] == [
        "_mine $",
        "_mine $, frozen",
        "unresolved",
    ]


@pytest.mark.quick
def test_the_front_has_its_error_bounds_and_a_second_result_another_colour(result):
    ax = paraboloids().solve(levels=8).plot_front(result.plot_front(objectives=OBJECTIVES[::-1]))
    first, second = ax.get_lines()
    np.testing.assert_array_equal(first.get_xydata(), result.f[:, ::-1])
    assert first.get_color() != second.get_color()
    assert max(np.ptp(bar[:, 0]) for bar in ax.collections[0].get_segments()) == pytest.approx(0.6)
    line = result.plot_history(quantity="evaluations").get_lines()[0]
    assert line.get_ydata()[-1] == result.evaluations


@pytest.mark.parametrize(("n", "k"), [(1, 1), (3, 3), (4, 5)])
def test_every_plot_draws_in_any_dimension(n, k, tmp_path):
    store = tmp_path / "store"
    found = bowls(np.random.default_rng(0).uniform(-1, 1, (k, n))).solve(levels=10, store=store)
    for kind in set(KINDS) - ({"pairs"} if n == 1 else set()):
        picture = tmp_path / f"{kind}.png"
        done = command_here("plot", store, "-o", picture, "--kind", kind, "--compare", store)
        assert done.returncode == 0, done.stderr
        pixels = np.round(255 * matplotlib.image.imread(picture))
        assert len(np.unique(pixels.astype(np.uint8).view(np.uint32))) > 20
    assert len(found.plot_parallel().get_xticks()) == k
    assert found.plot_boxes().name == ("3d" if n == 3 else "rectilinear")
    with pytest.raises(InputError, match="Did you mean 'x1'"):
        found.plot_boxes(variables=["X1"])


@pytest.mark.parametrize(("high", "tick"), [(8, "4"), (90, "20")])
@pytest.mark.quick
def test_a_short_log_axis_has_plain_numbers(high, tick):
    found = solve(Problem(lambda x: (x[0], -x[0]), [(2, high, "log")]), levels=3)
    ax = found.plot_boxes()
    ax.figure.canvas.draw()
    assert ax.get_xscale() == "log" and tick in [text.get_text() for text in ax.get_xticklabels()]


def test_the_commands_write_their_files_or_say_why_not(result, tmp_path):
    for name, flags in {
        "a.png": [],
        "b.svg": ["--kind", "parallel", "--compare", result.store, "--level", 8],
    }.items():
        assert command_here("plot", result.store, "-o", tmp_path / name, *flags).returncode == 0
    assert (
        command_here("export", result.store, tmp_path / "c.json", "--what", "boxes").returncode == 0
    )
    assert len(json.loads((tmp_path / "c.json").read_text())) == len(result.lower)
    for arguments in (
        ["plot", result.store, "-o", tmp_path / "d.txt"],
        ["export", result.store, tmp_path / "d.ods"],
    ):
        refused = command_here(*arguments)
        assert refused.returncode == 2 and "End it with" in refused.stderr
    assert sorted(os.listdir(tmp_path)) == [".moidist-written", "a.png", "b.svg", "c.json"]


@pytest.mark.quick
def test_csv_is_exact_and_holds_no_formula(result, tmp_path):
    result.export(tmp_path / "front.csv")
    with open(tmp_path / "front.csv", encoding="utf-8-sig") as file:
        header, *rows = csv.reader(file)
    assert header[:4] == ["'=1+1", VARIABLES[1], "'@cost in $ per $", OBJECTIVES[1]]
    assert rows[0][6:] == ["'-2+3", "[1, NaN]"]
    np.testing.assert_array_equal(
        np.array(rows)[:, :6].astype(float), np.c_[result.x, result.f, result.value_error]
    )


@pytest.mark.quick
def test_json_is_strict_and_tables_agree(result, tmp_path):
    result.export(tmp_path / "all.json", "evaluations")
    rows = json.loads((tmp_path / "all.json").read_text(), parse_constant=pytest.fail)
    assert sum(row["failure"] is not None for row in rows) == len(result.failures)
    assert len(rows) < result.evaluations <= len(rows) + len(result.failures)  # with the retries
    pandas.testing.assert_frame_equal(moidist.load(result.store).to_pandas(), result.to_pandas())
    np.testing.assert_array_equal(result.to_pandas()[OBJECTIVES], result.f)
    np.testing.assert_array_equal(
        result.to_xarray().lower.sel(variable=VARIABLES[1]), result.lower[:, 1]
    )
    assert "<b>" not in result._repr_html_() and "&lt;b&gt;" in result._repr_html_()


@pytest.mark.quick
def test_exported_evaluations_seed_another_study(result, tmp_path):
    result.export(tmp_path / "all.csv", "evaluations")
    again = solve(problem(), levels=10, reuse=tmp_path / "all.csv")
    assert again.evaluations <= 20 < result.history[10].evaluations
    assert len(again.failures) == len(result.failures) > 0


@pytest.mark.quick
def test_paraview_gets_hexahedra_of_the_right_volume(tmp_path):
    found = three_objectives().solve(levels=10)
    found.export(tmp_path / "boxes.vtu")
    mesh = meshio.read(tmp_path / "boxes.vtu")
    corners = mesh.points[mesh.cells_dict["hexahedron"]]
    volumes = np.linalg.det(corners[:, [1, 3, 4]] - corners[:, :1])
    np.testing.assert_allclose(volumes, (found.upper - found.lower).prod(axis=1))
    np.testing.assert_allclose(mesh.cell_data["x2"][0], corners[..., 1].mean(axis=1))


def test_a_learnt_result_shows_its_band_and_its_rounds(tmp_path):
    found = (
        three_objectives()
        .blind()
        .solve(method="gp", max_evaluations=32, levels=10, store=tmp_path / "s")
    )
    ax = found.plot_front(objectives=[0, 1])
    predicted, band = ax.lines[0].get_xydata(), ax.collections[0].get_paths()
    assert len(band) > 20 and all(map(lambda box, p: box.contains_point(p), band, predicted))
    across, volumes = found.plot_history(quantity="volume").lines[0].get_xydata().T
    assert across[-1] == 32 and volumes[0] == 1 > volumes[-1]


@pytest.mark.quick
def test_a_variable_may_bear_the_name_of_a_paraview_array(tmp_path):
    problem = moidist.Problem(lambda x: (x[0], -x[0]), {"level": (0, 1)})
    moidist.solve(problem, levels=1).export(tmp_path / "boxes.vtu")
    data = meshio.read(tmp_path / "boxes.vtu").cell_data
    assert (data["level"][0].tolist(), data["level_"][0].tolist()) == ([0.25, 0.75], [1, 1])


@pytest.mark.quick
def test_a_missing_extra_names_its_package(monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(moidist.MoidistError, match=r"pip install pandas$"):
        moidist.solve(moidist.Problem(abs, [(0, 1)]), levels=1).to_pandas()


@pytest.mark.quick
def test_an_objective_that_spans_decades_gets_a_log_axis():
    problem = moidist.Problem(lambda x: (10 ** (4 * x[0]), 2 - x[0]), [(0, 1)])
    ax = moidist.solve(problem).plot_front()
    assert (ax.get_xscale(), ax.get_yscale()) == ("log", "linear")
    near_zero = moidist.Problem(lambda x: (x[0] + 1e-4, 1 - x[0]), [(0, 1)])
    assert moidist.solve(near_zero).plot_front().get_xscale() == "linear"


def test_pairs_show_unresolved_boxes_and_no_labels_overlap():
    def model(x):
        values = np.c_[np.log(x[:, 0]) + (x[:, 1:] ** 2).sum(axis=1), -x[:, 0]]
        return np.where(x[:, 1:2] > 0.5, np.nan, values)

    names = {
        "resistance": (3e4, 1.5e5, "log"),
        "$b$": (-1, 1),
        "gap": (-1e-5, 1e-5),
        "ribs": (0, 3, "int"),
    }
    figure = moidist.solve(moidist.Problem(model, names, vectorized=True), levels=10).plot_pairs()
    figure.canvas.draw()
    assert len(figure.axes) == 6 and all(ax.collections[-1].get_hatch() for ax in figure.axes)
    assert "unresolved" in [text.get_text() for text in figure.legends[0].get_texts()]
    boxes = []
    for axis in (axis for ax in figure.axes for axis in (ax.xaxis, ax.yaxis)):
        low, high = axis.get_view_interval()
        labels = [tick.label1 for tick in axis.get_major_ticks() if low <= tick.get_loc() <= high]
        boxes += [
            t.get_window_extent() for t in (*labels, axis.label) if t.get_visible() and t.get_text()
        ]
    assert len(boxes) > 20 and all(box.count_overlaps(boxes) == 1 for box in boxes)
