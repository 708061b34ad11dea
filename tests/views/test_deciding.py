"""Ranges, importance and tolerances, on a model whose answers are known by hand."""

import json

import numpy as np
import pytest
from gp_problems import FEW_ROUNDS
from processes import command_here

from moidist import InputError, Problem, Study, load, solve

BOUNDS = {"a": (-2, 2), "b": (-1, 1), "c": (0, 1)}


def model(x):
    """The optima are 0 <= a <= 0.9 with b = 0.3 and c = 0."""
    a, b, c = x
    loss = (b - 0.3) ** 2 + c
    return {"p": a**2 + loss, "q": (a - 1) ** 2 + loss, "load": [a, 2 * a + c, np.exp(-3 * c) - 1]}


PROBLEM = Problem(
    model, BOUNDS, objective_names=["p", "q"], formulas={"peak": "max(load)"}, limits={"peak": 1.8}
)


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    return solve(
        PROBLEM, max_evaluations=44, store=tmp_path_factory.mktemp("d") / "s", **FEW_ROUNDS
    )


def assert_around(found, true, slack):
    for name, (low, high) in true.items():
        assert (
            low - slack <= found[name][0] <= low + 2e-3
            and high - 2e-3 <= found[name][1] <= high + slack
        )


def test_ranges_of_the_front_and_of_a_stretch(result):
    whole = result.ranges()
    assert_around(whole, {"a": (0, 0.9), "b": (0.3, 0.3), "c": (0, 0)}, 0.02)
    assert "best estimate" in str(whole)
    assert_around(result.ranges(limits={"p": (0.09, 0.36)}), {"a": (0.3, 0.6)}, 0.04)
    assert_around(result.ranges(limits={"peak": 1}), {"a": (0, 0.5)}, 0.04)


def test_where_the_cover_says_nothing_the_ranges_are_those_of_the_designs():
    early = solve(PROBLEM, method="gp", max_evaluations=12, levels=9)
    found = early.ranges()
    assert early.history[-1].volume == 1 and "best designs so far" in str(found)
    np.testing.assert_array_equal(list(found.values()), np.c_[early.x.min(0), early.x.max(0)])
    runs = early.to_pandas("evaluations")
    feasible = runs[runs.peak <= 1.8]
    assert early.ranges(within={"p": 9, "q": 9})["b"] == (feasible.b.min(), feasible.b.max())


def test_a_range_holds_the_flat_end_of_the_set():
    """The optima run from 0.2 to 0.8 in each variable, though p hardly falls along the last half."""

    def flat(x):
        return 4 * x.var() + 1e-3 * ((x - 0.2) ** 2).sum(), ((x - 0.8) ** 2).sum()

    problem = Problem(flat, dict.fromkeys("abcd", (0, 1)))
    found = solve(problem, max_evaluations=60, levels=8, **FEW_ROUNDS).ranges()
    assert all(0.1 < low < 0.21 and 0.79 < high < 0.9 for low, high in found.values())


def test_how_far_a_variable_may_move_at_a_loss(result):
    found = result.ranges(within={"p": 0.04, "q": 0.04})
    assert found["b"] == pytest.approx((0.1, 0.5), abs=0.01)
    assert found["c"] == pytest.approx((0, 0.04), abs=0.003)
    assert found["a"][0] == pytest.approx(-0.02, abs=0.005)


def test_a_loss_counts_against_optima_beyond_a_narrow_stretch(result):
    """The optimum a = 0.46 has p = 0.2116, so c = 0.04 is within the loss and has p in the stretch."""
    found = result.ranges(limits={"p": (0.25, 0.255)}, within={"p": 0.04, "q": 0.04})
    assert found["c"][1] == pytest.approx(0.04, abs=0.003)
    assert found["a"][0] == pytest.approx(0.46, abs=0.01)


def test_answers_print_as_a_line_for_each_name(result):
    lines = str(result.worst_case([0.85, 0.3, 0], {"a": 0.1})).splitlines()
    assert sorted(line.split()[0] for line in lines[1:]) == ["load", "p", "peak", "q"]
    assert lines[-1].endswith("may break peak <= 1.8")


def test_importance_is_the_share_of_the_variance(result):
    u = np.linspace(0, 1, 10_001)
    variances = np.var([(4 * u - 2) ** 2, (2 * u - 1.3) ** 2, u], axis=1)
    found = result.importance()
    assert list(found["p"].values()) == pytest.approx(variances / variances.sum(), abs=0.015)
    assert found["peak"]["b"] < 0.001 and "load" not in found


def test_importance_leaves_out_where_the_model_fails():
    def half(x):
        return (x[0] + x[1], -x[1]) if x[0] < 0.5 else (np.nan, np.nan)

    result = solve(Problem(half, [(0, 1)] * 2), method="gp", max_evaluations=28, levels=4)
    assert result.importance()["f1"] == pytest.approx({"x1": 0.2, "x2": 0.8}, abs=0.1)


def test_the_worst_case_on_a_bound_and_inside_the_tolerances(result):
    x, sizes = np.array([0.02, 0.25, 0]), np.array([0.1, 0.2, 0.03])
    found = result.worst_case(x, dict(zip(BOUNDS, sizes, strict=True)))
    steps = np.indices((21, 21, 3)).reshape(3, -1).T / [10, 10, 1] - 1
    answers = [model(x + sizes * step) for step in steps]
    for name in ("p", "q", "load"):
        true, (low, high) = np.array([answer[name] for answer in answers]), found[name]
        assert np.all(low <= true.min(axis=0)) and np.all(true.max(axis=0) <= high)
        assert np.all(high - low < 1.3 * np.ptp(true, axis=0))


def test_a_pick_keeps_its_limits_under_tolerances(result):
    assert result.pick(weights=[0, 1]).x[0] > 0.85
    assert 0.7 < result.pick(weights=[0, 1], tolerances={"a": 0.1}).x[0] <= 0.8
    assert result.pick(limits={"p": 0.25}, tolerances={"a": (0, 0.1)}).x[0] <= 0.4
    with pytest.raises(InputError, match=r"No design keeps.*peak may reach"):
        result.pick(limits={"q": 1}, tolerances={"a": (0, 1)})


def test_the_commands(result):
    def said(*words):
        return json.loads(command_here(words[0], result.store, *words[1:], "--json").stdout)

    assert said("ranges", "--limit", "p<=0.25")["a"] == pytest.approx([0, 0.5], abs=0.04)
    assert said("pick", "--limit", "p<=0.1", "--limit", "p<=0.5")["objectives"]["p"] <= 0.1
    assert said("importance")["p"]["a"] > 0.7
    design = ["--at", "a=0.85", "--tolerance", "a=0.1"]
    assert said("worst-case", *design)["peak"] == pytest.approx([1.5, 1.9], abs=0.01)
    assert "may break peak <= 1.8" in command_here("worst-case", result.store, *design).stdout


def test_the_worst_case_command_judges_the_design_that_pick_gives(result):
    most = round(result.pick(limits={"p": 0.65}).f[0] + 0.01, 2)  # too close for that design
    limits = {"p": (0.1, most)}
    flags = [result.store, "--limit", f"0.1<=p<={most}", "--tolerance"]
    design = result.pick(limits=limits, tolerances=dict.fromkeys("abc", 0.05))
    assert design.index != result.pick(limits=limits).index
    said = command_here("worst-case", *flags, "0.05").stdout
    assert said.strip() == str(result.worst_case(design, 0.05, limits=limits))
    assert f"keeps p >= 0.1  keeps p <= {most}" in said
    assert f"may break p <= {most}" in command_here("worst-case", *flags, "a=0.4").stdout


def test_auto_answers_from_its_boxes_and_says_how_to_get_the_rest():
    problem = Problem(lambda x: model([*x, 0]), [(-2, 2), (-1, 1)], objective_names=["p", "q"])
    result = solve(problem, method="auto")
    assert_around(
        result.ranges(limits={"p": (0.25, 0.5625)}), {"x1": (0.5, 0.75), "x2": (0.3, 0.3)}, 0.1
    )
    assert result.ranges(within=[0.04, 0.04])["x2"] == pytest.approx((0.1, 0.5), abs=0.05)
    with pytest.raises(InputError, match=r'method="gp".*reuse'):
        result.importance()


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda r: r.ranges(limits={"peek": 1}), "Did you mean 'peak'"),
        (lambda r: r.ranges(limits={"p": (5, 6)}), "No design of the front is sure to keep p"),
        (lambda r: r.ranges(within={"p": -1}), "not negative"),
        (lambda r: r.worst_case([0, 0, 0], {"d": 1}), "no variable 'd'"),
        (lambda r: r.worst_case([0, 0, 0], {"c": 0.5}), "beyond its bounds"),
        (lambda r: r.worst_case([0, 0, 0], {"c": -0.1}), "not negative"),
        (lambda r: r.worst_case([0, 0, 0], 0.1, limits={"peek": 1}), "Did you mean 'peak'"),
        (lambda r: r.worst_case(r.x, {"c": 0.1}), "one design"),
    ],
)
def test_bad_questions_are_refused(result, ask, message):
    with pytest.raises(InputError, match=message):
        ask(result)


def test_a_sheets_other_columns_are_listed_only_by_name(tmp_path):
    places = np.random.default_rng(0).random(9)
    rows = [
        {"Run #": number, "a": a, "p": a, "q": 1 - a**2, "heat": 3 * a}
        for number, a in enumerate(places)
    ]
    problem = Problem(None, {"a": (0, 1)}, objective_names=["p", "q"])
    Study(problem, store=tmp_path, levels=2).tell(rows)

    def listed(*arguments):
        lines = command_here(*arguments).stdout.splitlines()
        return [line.split()[0] for line in lines[1:]]

    worst_case = ["worst-case", tmp_path, "--at", "a=0.5", "--tolerance", "0.1"]
    for command in (["importance", tmp_path], worst_case):
        assert listed(*command) == ["p", "q"]
        assert listed(*command, "--show", "heat") == ["p", "q", "heat"]
        assert "Did you mean 'heat'" in command_here(*command, "--show", "heet").stderr
    assert listed(*worst_case, "--limit", "heat<=2") == ["p", "q", "heat"]
    assert load(tmp_path).worst_case([0.5], 0.1)["heat"] == pytest.approx((1.2, 1.8), abs=0.05)
