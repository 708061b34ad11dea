"""Plots, exports and the report, with names that would be code if they were not kept as text."""

import csv
import json
import os
import re
import shutil
import subprocess
import sys

import matplotlib
import meshio
import numpy as np
import pandas
import pytest
from known import bowls, paraboloids, three_objectives
from matplotlib.figure import Figure
from playwright.sync_api import expect, sync_playwright
from processes import GATED, MOIDIST, command_here, running, until, write_study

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


@pytest.fixture
def page():
    chromium = shutil.which("chromium")
    if chromium is None:
        pytest.skip("needs chromium on the PATH")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=chromium, args=["--disable-background-networking"]
        )
        yield browser.new_context(offline=True, viewport={"width": 1300, "height": 1400}).new_page()
        browser.close()


def test_the_report_links_its_plots_and_steps_through_the_levels(result, page, tmp_path):
    assert command_here("report", result.store, "-o", tmp_path / "report.html").returncode == 0
    trouble, requests = [], []
    page.on("pageerror", trouble.append)
    page.on("request", lambda request: requests.append(request.url))
    page.goto((tmp_path / "report.html").as_uri())
    page.wait_for_selector("body[data-ready]")
    assert page.text_content("#space .ytitle") == VARIABLES[1]
    assert page.text_content("#front .xtitle") == OBJECTIVES[0]
    assert f"{len(result.failures)} points failed" in page.inner_text("#failures")
    assert "auto" in page.inner_text("#settings")

    for source, other in (("front", "space"), ("space", "front")):
        page.locator(f"#{source}").scroll_into_view_if_needed()
        area = page.locator(f"#{source} .nsewdrag").bounding_box()
        before = page.inner_text("#selection")
        page.mouse.move(area["x"] + 3, area["y"] + 3)
        page.mouse.down()
        page.mouse.move(area["x"] + 0.45 * area["width"], area["y"] + area["height"] - 3, steps=5)
        page.mouse.up()
        expect(page.locator("#selection")).not_to_have_text(before)
        there = page.evaluate(f"document.getElementById('{other}').data.at(-1).selectedpoints")
        across = np.array(page.evaluate(f"document.getElementById('{source}').data.at(-1).x"))
        assert (
            0 < len(there) < len(across) and across[there].max() <= np.delete(across, there).min()
        )
        assert page.locator(f"#{other} .point[style*='255, 127, 14']").count() == len(there)
        page.screenshot(path=tmp_path / f"{source}.png")

    # On a busy machine, the two clicks may come farther apart than Plotly allows by default.
    page.evaluate("document.getElementById('space')._context.doubleClickDelay = 60000")
    page.mouse.dblclick(area["x"] + area["width"] - 5, area["y"] + 5, delay=20)
    expect(page.locator("#selection")).to_contain_text("This is the suggested design")

    buttons = page.locator("#front .modebar-btn").evaluate_all(
        "all => all.map(b => b.dataset.title)"
    )
    assert len(buttons) == 8 and not re.search("cloud|share|upload|studio", str(buttons), re.I)
    with page.expect_download():
        page.locator("#front .modebar-btn").first.dispatch_event("click")

    page.locator("#slider").fill("8")
    assert page.inner_text("#level").startswith(f"8: {result.history[8].boxes} boxes")
    assert not trouble and page.evaluate("window.hacked") is None
    assert [url for url in requests if not url.startswith("blob:")] == [page.url]


def test_a_running_study_can_be_reported_and_watched(tmp_path):
    study = write_study(tmp_path, GATED)
    (tmp_path / "gate").touch()
    with running([*MOIDIST, "run", study], cwd=tmp_path):
        until((tmp_path / "waiting").exists)
        piped = {"stdout": subprocess.PIPE, "cwd": tmp_path}
        with (
            running([*MOIDIST, "status", study, "--watch", "--json"], **piped) as watch,
            running([*MOIDIST, "report", study, "--watch"], **piped) as writer,
        ):
            writer.stdout.readline()
            assert '["running", "A run is writing' in (tmp_path / "report.html").read_text()
            first = json.loads(watch.stdout.readline())
            (tmp_path / "gate").unlink()
            last = json.loads(watch.stdout.readlines()[-1])
            assert writer.wait(60) == 0 and '["finished"' in (tmp_path / "report.html").read_text()
    assert (first["status"], first["level"], last["status"], last["level"]) == (
        "running",
        6,
        "finished",
        8,
    )


def test_a_learnt_result_shows_its_band_and_its_rounds(page, tmp_path):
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

    found.report(tmp_path / "report.html")
    trouble = []
    page.on("pageerror", trouble.append)
    page.goto((tmp_path / "report.html").as_uri())
    page.wait_for_selector("body[data-ready]")
    assert "statistical" in page.inner_text("#summary") and "held at" in page.inner_text("#summary")
    assert "predicted front" in page.text_content("#front .legend")
    assert page.inner_text("#level").endswith("32 evaluations")
    headings = [heading.split()[-1] for heading in page.locator("h2").all_inner_texts()]
    assert headings == ["options?", "why?", "it?", "next?", "history"]
    assert (
        page.locator("#along .js-plotly-plot").count() == 3 == page.locator("#tests > div").count()
    )
    assert f"{found.pick().x[0]:.4g}"[:4] in page.inner_text("#suggested")
    shares = page.locator("#importance tr").nth(1).locator("td").all_inner_texts()[1:]
    assert shares == [f"{share:.2f}" for share in found.importance()["f1"].values()]

    # Click the last design, and then drag a slider until it is ruled out.
    page.locator("#front .trace:last-child .point").last.click(force=True)
    expect(page.locator("#selection")).to_contain_text("1 selected")
    assert f"{found.f[-1, 0]:.6g}" in page.inner_text("#design")
    slider = page.get_by_role("slider", name="f1").bounding_box()
    page.mouse.move(slider["x"] + slider["width"] - 4, slider["y"] + slider["height"] / 2)
    page.mouse.down()
    page.mouse.move(slider["x"] + slider["width"] / 2, slider["y"] + slider["height"] / 2, steps=3)
    page.mouse.up()
    left = (found.f[:, 0] <= float(page.locator("#sliders td").nth(2).inner_text()) * 1.0001).sum()
    assert 0 < left < len(found.f) and page.inner_text("#left").startswith(f"{left} of")
    page.locator("#slider").fill("0")
    assert "16 evaluations" in page.inner_text("#level") and not trouble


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


@pytest.mark.quick
def test_the_report_groups_failures_by_cause(tmp_path):
    def model(x):
        if x[0] > 0.5:
            raise ArithmeticError(f"residual {x[0]} after 7 steps" if x[1] < 0.7 else "no licence")
        return x[0], x[1] - x[0]

    result = moidist.solve(moidist.Problem(model, [(0, 1)] * 2), levels=6)
    result.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    groups = json.loads(page.partition('type="application/json">')[2].partition("</script>")[0])[
        "failures"
    ]
    assert [group["cause"][17:] for group in groups] == ["residual … after … steps", "no licence"]
    assert sum(group["count"] for group in groups) == len(result.failures)
    assert max(len(point) for group in groups for point in group["points"]) < 26
