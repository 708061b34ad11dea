"""The report in a browser, with names that would be code if they were not kept as text."""

import json
import re
import shlex
import shutil
import subprocess

import numpy as np
import pytest
from playwright.sync_api import expect, sync_playwright
from processes import command_here

import moidist
from moidist import Evaluation, InputError, Problem, Study, solve
from moidist.store.store import Store

SCREEN = {"width": 1366, "height": 768}
PAPER_WIDTH = 700  # pixels between the margins of A4
FLUIDS = ["R134a", "Ammoniak (NH₃)", "it's $(propane)", "CO2", "Éthanol"]
COST = "coût total de l'installation sur vingt années d'exploitation"
PRESSURE = r"$\frac{é$ </script><img src=x onerror=window.hacked=1>"
# For each set of limits: the suggested row, how many designs are left, and whether it cautions.
PICK_IN_PAGE = """cases => cases.map(({ texts, excluded }) => {
    Object.assign(settings, { limitTexts: texts, excluded });
    const { row, left, isDisplaced } = pick(currentLimits());
    return [row, left.length, Boolean(isDisplaced)];
})"""


@pytest.fixture(scope="module")
def window():
    """One window for all tests, as opening another takes a second."""
    chromium = shutil.which("chromium")
    if chromium is None:
        pytest.skip("needs chromium on the PATH")
    with sync_playwright() as playwright:
        arguments = ["--disable-background-networking"]
        started = playwright.chromium.launch(executable_path=chromium, args=arguments)
        context = started.new_context(offline=True, viewport=SCREEN, permissions=["clipboard-read"])
        context.new_page()  # a window closes with its last tab
        yield context
        started.close()


@pytest.fixture
def page(window):
    """A page that must end without an error, a request, or any of the user's text run as code."""
    opened = window.new_page()
    errors = []
    requests = []
    opened.on("pageerror", lambda error: errors.append(error))
    opened.on("request", lambda request: requests.append(request.url))
    yield opened
    assert not errors and opened.evaluate("window.hacked") is None
    assert all(re.fullmatch(r"blob:.*|file:.*\.html", url) for url in requests)
    opened.close()


def drawn(page):
    page.wait_for_selector("body[data-ready]")


def show(page, path):
    page.goto(path.as_uri())
    drawn(page)


def reported(result, folder):
    result.report(folder / "report.html")
    return folder / "report.html"


def type_limit(page, title, text):
    page.get_by_role("textbox", name=title).fill(text)
    drawn(page)


def place_of(page, row):
    """Where a design is drawn in the plot of the front."""
    page.locator("#front").scroll_into_view_if_needed()
    return page.evaluate(
        """row => {
            const plot = document.getElementById("front");
            const area = plot.querySelector(".nsewdrag").getBoundingClientRect();
            const { xaxis, yaxis } = plot._fullLayout;
            return [area.x + xaxis.d2p(designs.f[row][0]), area.y + yaxis.d2p(designs.f[row][1])];
        }""",
        row,
    )


def click_design(page, row):
    page.mouse.move(*place_of(page, row))
    page.wait_for_selector("#front .hovertext")
    page.mouse.click(*place_of(page, row))
    expect(page.locator("#design-title")).to_have_text("The design that you chose")
    drawn(page)


def downloaded(page):
    with page.expect_download() as download:
        page.click("#download-design")
    return json.loads(download.value.path().read_text())


def picked_by(command):
    """What a command of the page prints, with its words split by a real shell."""
    printed = subprocess.check_output(["sh", "-c", f"printf '%s\\n' {command}"], text=True)
    assert printed.splitlines() == shlex.split(command)
    done = command_here(*printed.splitlines()[1:], "--json")
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def beam_outputs(width, height):
    return {
        "mass": 250 * width * height,
        "sag": 12 / (width * height**3),
        "stress": 6 / (width * height**2),
        "note": "<b>fine</b>",
        "modes": [width * order for order in range(1, 21)],
        **{f"gauge{number}": width * number + height for number in range(14)},
    }


@pytest.fixture(scope="module")
def beam(tmp_path_factory):
    """A study of gp with error bounds and pending points: its result, its page, and the study."""
    folder = tmp_path_factory.mktemp("beam")
    problem = Problem(
        None,
        {"width": (0.5, 2), "height": (0.5, 3)},
        objective_names=["mass", "sag"],
        limits={"stress": 10},
        value_error=[2, 0.02],
    )
    study = Study(problem, store=folder / "beam.zarr", levels=6)
    points = [(0.5, height) for height in np.linspace(1.1, 3, 12)]
    points += [(width, height) for width in (0.8, 1.2, 1.6, 2) for height in (1, 3)]
    study.ask(2)
    study.tell([{"width": w, "height": h, **beam_outputs(w, h)} for w, h in points])
    study.ask(1)  # after the last `tell`
    result = moidist.load(folder / "beam.zarr")
    return result, reported(result, folder), study


def cycle(x):
    fluid, pressure = x
    if fluid == "CO2" and pressure > 5:
        raise ValueError(f"<img src=x onerror=window.hacked=1> at {pressure}")
    place = FLUIDS.index(fluid)
    return {
        COST: 10 ** (4 * (pressure - 1) / 9),
        "efficiency": 1000 + 1e-4 * (pressure + 0.4 * np.sin(pressure + 2 * place)),
        "heat": [round(pressure + place, 1), round(9 - pressure, 1)],
    }


@pytest.fixture(scope="module")
def fluids(tmp_path_factory):
    """A choice, failures, a cost over four decades, and a maximised objective of close values."""
    folder = tmp_path_factory.mktemp("it's a cycle")
    problem = Problem(
        cycle,
        {"fluid": {"choices": FLUIDS}, PRESSURE: (1, 10)},
        objective_names=[COST, "efficiency"],
        maximize=[False, True],
        limits={"heat": 20},
    )
    result = solve(problem, method="auto", levels=8, store=folder / "fluids.zarr")
    return result, reported(result, folder)


@pytest.fixture(scope="module")
def crowd(tmp_path_factory):
    """Three objectives, with more designs than a plot draws, of which some dominate others."""
    corners = np.eye(3)[:, :2]
    problem = Problem(
        lambda x: ((x[:, None] - corners) ** 2).sum(axis=2),
        [(-1, 2)] * 2,
        vectorized=True,
        value_error=0.002,
    )
    result = solve(problem, levels=15)
    assert len(result.x) > 2_000
    return result, reported(result, tmp_path_factory.mktemp("crowd"))


@pytest.fixture(scope="module")
def printed(tmp_path_factory):
    """A program whose outputs have few digits, which count as error bounds, and with a penalty."""
    folder = tmp_path_factory.mktemp("printed")
    script = """BEGIN {
        a = {a}
        printf "mass = %.3f\\nsag = %.3e\\nstress = %.2f\\n", a, a ? 1 / a : 1e30, 3 + sin(3 * a)
    }"""
    program = moidist.Command(["awk", script], runs=folder / "runs")
    problem = Problem(program, {"a": (0, 3)}, objective_names=["mass", "sag"], limits={"stress": 9})
    result = solve(problem, method="auto", levels=4)
    assert result.f.max() == 1e30
    return result, reported(result, folder)


def random_limits(result, random):
    """Limits for `pick`, and the same as the page keeps them. Some are a design's very value."""
    signs = {name: -1 if name == "efficiency" else 1 for name in result.objective_names}
    columns = dict(zip(result.objective_names, result.f.T, strict=True))
    for name in {"stress", "heat"} & result.extras[0].keys():
        signs[name] = 1
        columns[name] = [np.max(extras[name]) for extras in result.extras]
    limits = {}
    case = {"texts": {}, "excluded": {}}
    for name, values in columns.items():
        if random.random() < (0.5 if name in result.objective_names else 0.15):
            one, other = random.choice(values, 2)
            limits[name] = float(random.choice([one, one + random.random() * (other - one)]))
            case["texts"][f"{signs[name]} {name}"] = repr(limits[name])
    if "fluid" in result.variable_names and random.random() < 0.5:
        excluded = random.choice(len(FLUIDS), 2, replace=False).tolist()
        limits["fluid"] = [fluid for place, fluid in enumerate(FLUIDS) if place not in excluded]
        case["excluded"] = {"0": excluded}
    return limits, case


@pytest.mark.parametrize("study", ["beam", "fluids", "crowd", "printed"])
def test_the_suggestion_is_that_of_pick_under_any_limits(study, page, request):
    result, path, *_ = request.getfixturevalue(study)
    random = np.random.default_rng(0)
    all_limits, cases = zip(*(random_limits(result, random) for _ in range(150)), strict=True)
    show(page, path)
    agreed = []
    for limits, (row, _, cautions) in zip(
        all_limits, page.evaluate(PICK_IN_PAGE, cases), strict=True
    ):
        if cautions and result.statistical:
            continue  # pick would search the learnt model, which takes seconds
        try:
            assert result.pick(limits=limits).index == row, limits
            agreed.append(row)
        except InputError as error:
            is_beside = "off the front" in str(error)
            assert cautions and (is_beside or row is None), limits
    assert len(agreed) > 60 and len(set(agreed)) > 5


def test_where_the_front_offers_no_design_the_page_gives_the_command_that_looks_beside_it(
    beam, page
):
    _, path, _ = beam
    show(page, path)
    type_limit(page, "mass at most", "1")
    assert "beside the front may keep your limits" in page.inner_text("#caution")
    assert page.locator("#command").is_visible()
    assert page.inner_text("#command").endswith("--limit 'mass<=1'")


def test_limits_move_the_suggestion_and_its_command_gives_it(beam, page):
    result, path, _ = beam
    show(page, path)
    for part in ("#lead", "#ending", "#why", "#command", "#front", "#limits"):
        box = page.locator(part).bounding_box()
        assert box["y"] + box["height"] < SCREEN["height"] - 80, part  # a browser has bars too
    assert re.match("More evaluations|Too little is known", page.inner_text("#lead"))
    assert "box" not in page.inner_text("#lead") + page.inner_text("#ending")

    type_limit(page, "mass at most", "301")  # one design is within that, but not its error bound
    type_limit(page, "sag at most", "3.5")
    design = downloaded(page)
    wanted = result.pick(limits={"mass": 301, "sag": 3.5})
    assert wanted.index != result.pick().index
    assert wanted.to_dict().items() <= design.items()
    assert picked_by(design["command"]) == wanted.to_dict()
    left = ((result.f + result.value_error) <= [301, 3.5]).all(axis=1).sum()
    assert page.inner_text("#left").startswith(f"{left} of {len(result.f)} designs keep")

    type_limit(page, "sag at most", "0.1")
    assert page.inner_text("#why").startswith("None") and page.is_hidden("#chosen")
    type_limit(page, "sag at most", "3,5")
    assert '"3,5" is no number' in page.inner_text("#left")
    page.click("#clear-limits")
    type_limit(page, "sag at most", "3.5")
    type_limit(page, "stress at most", "1")
    assert "may lie beside it" in page.inner_text("#caution")


def test_a_chosen_design_is_shown_and_copied_whole(beam, page):
    result, path, _ = beam
    show(page, path)
    click_design(page, 2)
    values = page.inner_text("#design")
    assert "<b>fine</b>" in values and "gauge13" in values and "20 values, least" in values
    page.click("#copy-design")
    design = json.loads(page.evaluate("navigator.clipboard.readText()"))
    assert list(design["variables"].values()) == result.x[2].tolist()
    assert design["extras"] == result.extras[2]
    assert picked_by(design["command"]).items() <= design.items()
    page.click("#copy-command")
    assert page.evaluate("navigator.clipboard.readText()") == design["command"]


def test_a_selection_keeps_the_zoom_and_can_be_cleared(beam, page):
    result, path, _ = beam
    show(page, path)
    title = page.locator("#design-title")
    axis_range = "document.getElementById('front').layout.xaxis.range"
    whole = page.evaluate(axis_range)
    page.locator("#front [data-title='Zoom out']").dispatch_event("click")
    page.wait_for_function(f"() => {axis_range}[0] < {whole[0]}")
    zoomed = page.evaluate(axis_range)

    click_design(page, 2)
    assert page.evaluate(axis_range) == zoomed
    opacities = "all => all.map(point => getComputedStyle(point).opacity)"
    assert set(page.locator("#front .point").evaluate_all(opacities)) == {"1"}
    page.keyboard.press("Escape")
    expect(title).to_have_text("The suggested design")

    area = page.locator("#front .nsewdrag").bounding_box()
    for place in (place_of(page, 4), (area["x"] + area["width"] - 9, area["y"] + 9)):
        click_design(page, 2)
        page.mouse.dblclick(*place, delay=20)
        drawn(page)
        expect(title).to_have_text("The suggested design")

    page.mouse.move(area["x"] + 3, area["y"] + 3)
    page.mouse.down()
    page.mouse.move(
        place_of(page, len(result.f) - 1)[0] - 9, area["y"] + area["height"] - 3, steps=4
    )
    page.mouse.up()
    expect(title).to_have_text(f"The first of {len(result.f) - 1} selected designs")
    drawn(page)
    selected_there = "document.getElementById('space').data.find(t => t.name == 'selected').x"
    assert page.evaluate(selected_there) == result.x[:-1, 0].tolist()
    page.locator("#front [data-title='Reset the zoom']").dispatch_event("click")
    page.wait_for_function(f"() => {axis_range}[0] == {whole[0]}")


def test_pending_points_are_listed_and_what_was_learnt_is_shown(beam, page):
    result, path, study = beam
    show(page, path)
    listed = [line.split("\t") for line in page.locator("#pending tr").all_inner_texts()[1:]]
    assert np.array(listed, float).tolist() == [list(point.values()) for point in study.pending()]
    assert re.findall(r"Pending.*?(\d+)", page.inner_text("#ending")) == ["3"]
    assert "moidist tell" in page.inner_text("#next")
    assert "predicted front" in page.text_content("#front .legend")
    assert "statistical" in page.inner_text("#summary")
    assert page.locator("#tests > div").count() == 3
    shares = page.locator("#importance tr").nth(1).locator("td").all_inner_texts()[1:]
    assert shares == [f"{share:.2f}" for share in result.importance()["mass"].values()]


def test_a_print_has_every_section_and_the_limits_and_no_plot_covers_anything(beam, page):
    show(page, beam[1])
    type_limit(page, "mass at most", "300")
    headings = page.locator("h2:visible").all_inner_texts()
    page.emulate_media(media="print")
    page.evaluate(f"document.body.style.width = '{PAPER_WIDTH}px'")
    assert page.locator("h2:visible").all_inner_texts() == headings and len(headings) == 6
    assert "mass at most 300" in page.inner_text("#left") and page.is_visible("#left")
    overlaps = """() => {
        const boxes = (selector) => [...document.querySelectorAll(selector)]
            .map((element) => element.getBoundingClientRect()).filter((box) => box.height);
        const plots = boxes(".main-svg:first-child");
        const meet = (a, b) => Math.min(a.right, b.right) - Math.max(a.left, b.left) > 1
            && Math.min(a.bottom, b.bottom) - Math.max(a.top, b.top) > 1;
        const all = [...plots, ...boxes("h2, h3, p, table, #design")];
        return plots.map((plot) => [all.filter((box) => meet(plot, box)).length - 1, plot.width]);
    }"""
    counts, widths = np.array(page.evaluate(overlaps)).T
    assert len(counts) > 4 and not counts.any() and widths.max() <= PAPER_WIDTH
    assert page.pdf().count(b"/Type /Page\n") > 1


def test_a_watched_page_takes_new_data_and_keeps_what_was_set(page, tmp_path):
    problem = Problem(lambda x: (x[0] ** 2, (x[0] - 1) ** 2), {"a": (-2, 2)})
    store = tmp_path / "study.zarr"
    early = solve(problem, levels=5, store=store)
    with Store(str(store)).writing():
        path = reported(moidist.load(store), tmp_path)
    page.clock.install()
    show(page, path)
    assert "The run is going on" in page.inner_text("#ending")
    type_limit(page, "f1 at most", "0.3")
    click_design(page, early.x[:, 0].tolist().index(0.25))
    page.locator("#front-axes select").first.select_option("f2")

    late = solve(problem, levels=7, store=store)
    reported(late, tmp_path)
    with page.expect_navigation():
        page.clock.fast_forward(60_000)
    drawn(page)
    assert page.inner_text("#ending").startswith(f"{len(late.x)} designs")
    assert page.get_by_role("textbox", name="f1 at most").input_value() == "0.3"
    assert page.text_content("#front .xtitle") == "f2"
    assert downloaded(page)["variables"] == {"a": 0.25}


def test_a_slider_admits_one_design_at_a_time_on_any_scale(fluids, page):
    result, path = fluids
    show(page, path)
    for column, title, sign in ((0, f"{COST} at most", 1), (1, "efficiency at least", -1)):
        values = np.unique(sign * result.f[:, column])
        page.get_by_role("slider", name=title).press("Home" if sign > 0 else "End")
        for step in range(3):
            limit = sign * float(page.get_by_role("textbox", name=title).input_value())
            assert values[step] <= limit < values[step + 1]
            page.keyboard.press("ArrowRight" if sign > 0 else "ArrowLeft")
        page.click("#clear-limits")


def test_labels_filter_the_designs_and_failures_are_located(fluids, page):
    result, path = fluids
    show(page, path)
    fluid = result.pick().x[0]
    page.locator("#front .legend .traces", has_text=fluid).locator(".legendtoggle").click()
    expect(page.get_by_role("checkbox", name=fluid)).not_to_be_checked()
    page.get_by_role("checkbox", name="CO2").uncheck()
    allowed = [label for label in FLUIDS if label not in (fluid, "CO2")]
    design = downloaded(page)
    assert picked_by(design["command"]) == result.pick(limits={"fluid": allowed}).to_dict()
    assert picked_by(design["command"]).items() <= design.items()

    least = min(failure.x[1] for failure in result.failures)
    failures = page.inner_text("#failures")
    assert f"{len(result.failures)} points failed" in failures
    assert f"fluid = CO2 and {PRESSURE} ≥ {least:.6g}. No answer" in failures
    assert "failed" in page.text_content("#space .legend")


def test_names_and_close_values_stay_readable(fluids, page):
    result, path = fluids
    show(page, path)
    assert ", ".join(FLUIDS) in page.inner_text("#settings")
    for plot, title, name in (("#front", ".xtitle", COST), ("#space", ".ytitle", PRESSURE)):
        text = page.locator(f"{plot} {title}")
        assert text.text_content().replace(" ", "") == name.replace(" ", "")
        inner = text.bounding_box()
        outer = page.locator(plot).bounding_box()
        assert outer["x"] <= inner["x"] + 1 and outer["y"] <= inner["y"] + 1
        assert inner["y"] + inner["height"] <= outer["y"] + outer["height"] + 1
    efficiencies = page.locator("#designs td:nth-child(2)").all_inner_texts()
    assert len(set(efficiencies)) == len(efficiencies) > 5

    buttons = page.locator("#front .modebar-btn").evaluate_all(
        "all => all.map(b => b.dataset.title)"
    )
    assert len(buttons) == 8 and not re.search("cloud|share|upload|studio", str(buttons), re.I)
    with page.expect_download():
        page.locator("#front [data-title^='Download']").dispatch_event("click")
    page.locator("#slider").fill("4")
    assert page.inner_text("#level").startswith(f"4: {result.history[4].boxes} boxes")


def test_many_designs_of_three_objectives_are_counted_and_listed_in_full(crowd, page):
    result, path = crowd
    show(page, path)
    assert page.locator("#parallel .xtick").all_text_contents() == ["f1", "f2", "f3"]
    assert page.evaluate("document.getElementById('front').data.at(-1).name") == "suggested"
    type_limit(page, "f3 at most", "0.6")
    is_left = result.f[:, 2] + result.value_error[:, 2] <= 0.6
    assert page.inner_text("#left").startswith(f"{is_left.sum():,} of {len(result.f):,} designs")
    page.locator("#designs th").nth(1).click()
    page.click("#following")
    page.locator("#designs tr").nth(1).click()
    assert downloaded(page)["objectives"]["f2"] == np.sort(result.f[is_left, 1])[12]


def test_a_page_that_holds_a_sample_says_so(crowd, page, tmp_path, monkeypatch):
    result, _ = crowd
    monkeypatch.setattr("moidist.views.report.designs.MOST_DESIGNS", 100)
    show(page, reported(result, tmp_path))
    assert list(downloaded(page)["objectives"].values()) == result.pick().f.tolist()
    type_limit(page, "f3 at most", "0.6")
    assert "a sample" in page.inner_text("#left") and "a sample" in page.inner_text("#caution")


def test_without_a_design_the_reason_comes_first(page, tmp_path):
    def unlicensed(x):
        raise RuntimeError("no licence")

    def overstressed(x):
        return Evaluation([x[0], -x[0]], extras={"stress": 20 + x[1]})

    bounds = {"a": (0, 1), "b": (0, 1)}
    show(page, reported(solve(Problem(overstressed, bounds, limits={"stress": 10})), tmp_path))
    assert "The nearest misses it by 10" in page.inner_text("#lead") and page.is_hidden("#options")
    assert page.locator("#space .scatterlayer .point").count() > 10

    with pytest.raises(moidist.ModelError):
        solve(Problem(unlicensed, bounds), store=tmp_path / "failed.zarr")
    failed = moidist.load(tmp_path / "failed.zarr")
    show(page, reported(failed, tmp_path))
    assert "no licence" in page.inner_text("#lead") and page.is_hidden("#options")
    assert page.locator("#space .scatterlayer .point").count() == len(failed.failures)
    assert page.text_content("#space .legend") == "failed"


def test_one_objective_is_drawn_against_a_variable_with_units(page, tmp_path):
    units = {"a": "m", "drag": "N"}
    problem = Problem(
        lambda x: (x[0] - 0.3) ** 2, {"a": (0, 1)}, objective_names=["drag"], units=units
    )
    show(page, reported(solve(problem, levels=5), tmp_path))
    assert page.text_content("#front .xtitle") == "a (m)"
    assert page.text_content("#front .ytitle") == "drag (N)"
    assert page.inner_text("#design .objective").endswith(" N")
    assert "the least drag" in page.inner_text("#why") and page.is_hidden("#variables")
    assert (
        page.text_content("#space .xtitle") == "a (m)" and not page.locator("#space .ytick").count()
    )


def test_a_trace_shows_its_tube_and_gives_every_variable(page, tmp_path):
    problem = Problem(
        lambda u: (u @ u, (u - 1) @ (u - 1)),
        {"u": {"bounds": (-2, 2), "size": 30}},
        jacobian=lambda u: (2 * u, 2 * u - 2),
    )
    result = solve(problem, method="trace", max_evaluations=10)
    show(page, reported(result, tmp_path))
    assert "tube" in page.text_content("#profiles .legend") and page.is_hidden("#places")
    assert downloaded(page)["variables"] == result.pick().to_dict()["variables"]


def test_a_design_that_only_fills_a_gap_of_a_trace_comes_with_a_caution(page, tmp_path):
    def model(x):
        a, y = x
        return Evaluation([a, 1 - a + y**2], jacobian=[[1, 0], [-1, 2 * y]])

    problem = Problem(model, {"x": (0, 1), "y": (-1, 1)}, objective_names=["a", "b"])
    options = {"method": "trace", "tolerance": 0.5, "store": tmp_path / "trough.zarr"}
    traced = solve(problem, **options).f[:, 0]
    widest = np.diff(traced).argmax()
    a = traced[widest : widest + 2].mean()
    loss = 0.8 * (a - traced[widest])  # too little for its neighbour to dominate it
    study = Study(problem, **options)
    study.tell({"x": a, "y": np.sqrt(loss), "a": a, "b": 1 - a + loss})

    show(page, reported(study.result(), tmp_path))
    type_limit(page, "a at most", str(traced[widest] + 1e-6))
    assert "not converged" not in page.inner_text("#caution")
    type_limit(page, "a at most", str(a + 1e-6))
    assert "not converged" in page.inner_text("#caution")


def test_a_design_is_shown_in_each_scenario(page, tmp_path):
    problem = Problem(
        lambda x, load: {"mass": x[0], "sag": load / x[0]},
        {"height": (1, 4)},
        scenarios={"daily": {"load": 1}, "storm": {"load": 3}},
        formulas={"worst": "max(sag)"},
        objective_names=["mass", "worst"],
    )
    result = solve(problem, method="auto", levels=4)
    show(page, reported(result, tmp_path))
    height = result.pick().x[0]
    header, *lines = (
        line.split("\t") for line in page.locator("#by-scenario tr").all_inner_texts()
    )
    sags = {line[0]: float(line[header.index("sag")]) for line in lines}
    assert sags == pytest.approx({"daily": 1 / height, "storm": 3 / height}, rel=1e-5)
    assert "worst is set by storm" in page.inner_text("#along-front")
