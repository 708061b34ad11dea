"""pick, ranges, worst_case, plots and the report of a trace in many variables."""

import json
import re

import numpy as np
import pytest
from processes import command_here
from traced import trace

import moidist

N = 200
LOAD = np.linspace(1, 2, N)


def stresses(area):
    return LOAD / area


def bars(area):
    """The optima have area = c sqrt(load), wherever the stress allows that."""
    outputs = {"sag": stresses(area).mean(), "stress": stresses(area)}
    slopes = -LOAD / area**2
    return moidist.Evaluation(outputs, jacobian={"sag": slopes / N, "stress": np.diag(slopes)})


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    path = tmp_path_factory.mktemp("bars") / "bars.zarr"
    problem = moidist.Problem(
        bars,
        {"area": {"bounds": (0.5, 4), "size": N}},
        formulas={"mass": "mean(area)"},
        objective_names=["mass", "sag"],
        limits={"stress": 1.2},
    )
    trace(problem, 40, store=path)
    return path


@pytest.fixture(scope="module")
def result(store):
    return moidist.load(store)


def test_what_is_printed_fits_on_a_screen(result):
    design = result.pick()
    for shown in (result, design, result.ranges(), result.worst_case(design, {"area": 0.01})):
        lines = str(shown).splitlines()
        assert len(lines) < 25 and max(map(len, lines)) < 200


def test_ranges_hold_the_optima_of_a_stretch(result):
    found = np.array(list(result.ranges(limits={"mass": (2.2, 2.6)}).values()))
    for mass in (2.25, 2.55):
        optimum = mass * np.sqrt(LOAD) / np.sqrt(LOAD).mean()
        assert (found[:, 0] <= optimum).all() and (optimum <= found[:, 1]).all()
    assert np.median(found[:, 1] - found[:, 0]) < 1


def test_the_worst_case_holds_the_true_extremes(result):
    design = result.pick(limits={"mass": 2.5})
    found = result.worst_case(design, {"area": 0.05})
    best = stresses(design.x + 0.05)
    worst = stresses(design.x - 0.05)
    assert found["sag"][0] <= best.mean() and worst.mean() <= found["sag"][1] < 1.05 * worst.mean()
    assert (found["stress"][0] <= best).all() and (worst <= found["stress"][1]).all()


def test_a_picked_design_keeps_its_limits_within_the_tolerances(result):
    design = result.pick(limits={"sag": 0.7}, tolerances={"area": 0.05})
    assert stresses(design.x - 0.05).max() <= 1.2 and stresses(design.x - 0.05).mean() <= 0.7


def test_a_profile_shows_designs_with_their_bands(result):
    axes = result.plot_profile()
    assert len(axes.collections) >= 5
    assert any(line.get_ydata().tolist() == result.x[0].tolist() for line in axes.lines)


@pytest.mark.parametrize(
    "arguments",
    [
        ["plot", "-o", "overview.png"],
        ["plot", "--kind", "history", "-o", "history.png"],
        ["report", "-o", "report.html"],
        ["export", "designs.csv"],
    ],
)
def test_the_commands_write_their_files(store, arguments, tmp_path):
    name, *options, file = arguments
    done = command_here(name, store, *options, tmp_path / file)
    assert done.returncode == 0, done.stderr
    assert (tmp_path / file).stat().st_size > 10_000


def arc(a, bulge):
    return 1 - a + bulge * a * (1 - a)


def trough(bulge):
    """The optima have y = 0, and their front is the `arc`."""

    def model(x):
        a, y = x
        slopes = [[1, 0], [bulge * (1 - 2 * a) - 1, 2e4 * y]]
        return moidist.Evaluation([a, arc(a, bulge) + 1e4 * y**2], jacobian=slopes)

    return moidist.Problem(model, {"x": (0, 1), "y": (-1, 1)}, objective_names=["a", "b"])


@pytest.mark.parametrize("bulge", [-0.5, 0.9], ids=["convex", "concave"])
@pytest.mark.parametrize("share_lost", [0, 0.8])
def test_pick_says_what_a_design_loses_that_only_fills_a_gap(bulge, share_lost, tmp_path):
    options = {"tolerance": 0.5, "store": tmp_path / "trough.zarr"}
    traced = trace(trough(bulge), **options)
    widest = np.diff(traced.f[:, 0]).argmax()
    a = traced.f[widest : widest + 2, 0].mean()
    loss = share_lost * (traced.f[widest, 1] - arc(a, bulge))
    study = moidist.Study(trough(bulge), method="trace", **options)
    study.tell([{"x": a, "y": np.sqrt(loss / 1e4), "a": a, "b": arc(a, bulge) + loss}])

    design = study.result().pick(limits={"a": a + 1e-6})
    assert design.f[0] == a
    stated = re.search(r"not converged.* b by about ([\d.]+)\.", design.note)
    assert (float(stated[1]) if stated else 0) == pytest.approx(loss, rel=0.25)
    assert design.note in " ".join(str(design).splitlines())


def test_a_printed_vector_shows_its_entries_and_how_to_get_them_all(store):
    printed = command_here("pick", store).stdout
    variables = json.loads(command_here("pick", store, "--json").stdout)["variables"]
    area = list(variables.values())
    assert len(area) == N and "--json" in printed
    assert f"[{area[0]:.4g}, {area[1]:.4g}, " in printed and f"greatest {max(area):.6g}" in printed
