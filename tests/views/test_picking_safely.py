"""`pick` and `worst_case` under error bounds, failures, poles, and limits that cut across the front."""

import re

import numpy as np
import pytest
from traced import trace

from moidist import Evaluation, InputError, Problem, Study, solve

pytestmark = pytest.mark.quick


def told(problem, rows):
    study = Study(problem)
    study.tell(rows)
    return study.result()


def stressed(x):
    """All of 0 <= x <= 1 is optimal, and b is least at 1."""
    stress = 100 * x[0]
    return {"a": x[0] ** 2, "b": (x[0] - 1) ** 2, "Stress": stress, "field": [0, stress]}


@pytest.mark.parametrize("is_stated", [True, False])
def test_limits_on_outputs_and_formulas_hold_whatever_their_errors(is_stated):
    errors = {"Stress": 10, "field": 10}
    problem = Problem(
        stressed if is_stated else lambda x: Evaluation(stressed(x), value_error=errors),
        {"x": (0, 1)},
        objective_names=["a", "b"],
        formulas={"twice": "2 * max(field)"},
        value_error=errors if is_stated else 0,
    )
    result = solve(problem, levels=6, method="auto")
    for limits in ({"Stress": 50}, {"stress": 50}, {"field": 50}, {"twice": 100}):
        design = result.pick(limits=limits, weights={"b": 1})
        assert 0.38 < design.x[0] <= 0.4, limits
    assert re.search(r"twice +\S+ \+/- 20", str(design))
    assert 0.6 <= result.pick(limits={"Stress": (50, None)}, weights={"a": 1}).x[0] < 0.62
    assert result.ranges(limits={"twice": 100})["x"][1] < 0.43
    with pytest.raises(InputError, match="errors of up to 10"):
        result.pick(limits={"Stress": (45, 55)})


def test_the_printed_digits_of_an_extra_bound_its_error():
    """The heat is x, printed with two digits: 0.39 may be 0.394, unless that is the limit itself."""
    rows = [{"x": x, "a": x, "b": 1 - x, "heat": round(x, 2)} for x in np.arange(0.1, 0.9, 0.0287)]
    result = told(Problem(None, {"x": (0, 1)}, objective_names=["a", "b"]), rows)
    heats = [
        result.pick(limits={"heat": most}, weights={"b": 1}).extras["heat"]
        for most in (0.39, 0.392, 0.396)
    ]
    assert heats == [0.39, 0.36, 0.39]


def test_a_row_with_only_some_outputs_is_no_failure():
    rows = [{"x": x, "a": x, "b": (1 - x) ** 2} for x in np.linspace(0, 1, 12)]
    result = told(
        Problem(None, {"x": (0, 1)}, objective_names=["a", "b"]), [*rows, {"x": 0.5, "a": 0.5}]
    )
    assert result.worst_case([0.48], 0.05)["b"] == pytest.approx((0.47**2, 0.57**2), abs=0.01)


def test_a_far_better_design_whose_output_is_unknown_is_not_passed_over():
    rows = [{"x": x, "a": x, "b": 1 - x} for x in np.linspace(0, 1, 9)]
    rows[1]["noise"] = 3
    result = told(Problem(None, {"x": (0, 1)}, objective_names=["a", "b"]), rows)
    with pytest.raises(InputError, match="noise was not recorded for"):
        result.pick(limits={"noise": 5}, weights={"b": 1})


def test_an_unchecked_outlier_is_not_picked():
    points = np.random.default_rng(0).random((30, 2))
    rows = [{"u": u, "v": v, "a": 5 + u + v**2, "b": 5 + (1 - u) ** 2 + v**2} for u, v in points]
    rows[7]["a"] /= 10
    result = told(Problem(None, {"u": (0, 1), "v": (0, 1)}, objective_names=["a", "b"]), rows)
    assert result.f[0, 0] < 1
    assert result.pick(weights={"a": 1}).f[0] > 5
    with pytest.raises(InputError, match="not yet checked"):
        result.pick(limits={"a": 1})


def beam(width, height):
    return {"width": width, "height": height, "sag": 4e5 / (width * height**3)}


def beams(*others):
    """The front lies on the slenderness of 5, but for one stout and heavy design."""
    problem = Problem(
        None,
        {"width": (4, 14), "height": (20, 100)},
        formulas={"mass": "2.7 * width * height", "slenderness": "height / width"},
        objective_names=["mass", "sag"],
        limits={"slenderness": 5},
    )
    front = [(width, 5 * width) for width in (4, 5, 6, 7, 8, 8.5, 9, 9.5, 10, 10.5, 11)]
    rest = [(13, 60), (12, 25), (14, 35), (7, 22), (5, 60), (8, 90), (13, 95), (9, 30)]
    return told(problem, [beam(*sizes) for sizes in (*front, *rest, *others)])


@pytest.mark.parametrize(
    "wishes",
    [
        {"limits": {"sag": 0.5}, "tolerances": {"width": 0.1, "height": 0.2}},
        {"limits": {"sag": 0.5, "slenderness": 4.9}},
    ],
)
def test_a_stray_design_is_refused_and_the_remedy_leads_to_the_best(wishes):
    """The lightest beam of slenderness 4.9 with a sag of 0.5 weighs 1,091."""
    with pytest.raises(InputError, match=r"mass=2106.*far from the best") as refusal:
        beams().pick(**wishes)
    sizes = re.search(r"width=(\S+), height=(\S+) keeps", str(refusal.value))
    width, height = map(float, sizes.groups())
    design = beams((width, height)).pick(**wishes)
    assert design.x.tolist() == [width, height]
    assert 1050 < design.f[0] < 1150


def test_an_evaluation_beside_the_front_is_picked_if_the_tolerances_call_for_it():
    design = beams((9.7, 44.4), (9.25, 46.25)).pick(limits={"sag": 0.5}, tolerances=0.1)
    assert design.x.tolist() == [9.7, 44.4]
    assert design.index is None
    assert design.extras["slenderness"] == 44.4 / 9.7


def test_without_a_learnt_model_a_limit_across_the_front_is_refused_with_a_better_point():
    def model(x):
        return {"a": x[0] + 0.1 * x[1], "b": 1 - x[0] + 0.1 * x[1], "heat": x[0] - x[1]}

    problem = Problem(model, {"u": (0, 1), "v": (0, 1)}, objective_names=["a", "b"])
    result = solve(problem, levels=8, method="auto")
    with pytest.raises(InputError, match=r"off the front.*keeps them too"):
        result.pick(limits={"heat": 0.2}, weights={"b": 1})
    assert result.pick(limits={"heat": 0.99}, weights={"b": 1}).x[0] > 0.9


def plate(u, v):
    """The front is v = 0. Within v >= 0.5 and a <= 1.6, b is least at u = 0.6 and v = 0.5: it is 1.66."""
    return {"u": u, "v": v, "a": 1 + u, "b": 1 + (1 - u) ** 2 + v, "gap": 2 * v}


def plates(*points):
    problem = Problem(None, {"u": (0, 1), "v": (0, 1)}, objective_names=["a", "b"])
    return told(problem, [plate(*point) for point in points])


GRID = [(u, v) for u in np.linspace(0, 1, 7) / 1.01 for v in (0, 0.2137, 0.4137)]
ACROSS = [{"v": (0.5, None), "a": 1.6}, {"a": 1.6, "gap": (1, None)}]


@pytest.mark.parametrize("limits", ACROSS)
def test_an_evaluation_is_picked_where_no_design_of_the_front_meets_the_limits(limits):
    design = plates(*GRID, (0.1, 0.9), (0.59, 0.51), (0.9, 0.6)).pick(limits=limits)
    assert design.x.tolist() == [0.59, 0.51]
    assert design.index is None and "beside the front" in design.note


@pytest.mark.parametrize("limits", ACROSS)
@pytest.mark.parametrize("poor", [(0.1, 0.9), (0.9, 0.9)], ids=["meets", "does not meet"])
def test_the_learnt_model_is_searched_where_no_design_of_the_front_meets_the_limits(limits, poor):
    with pytest.raises(InputError, match="By the learnt model") as refusal:
        plates(*GRID, poor).pick(limits=limits)
    named = re.search(r"u=(\S+), v=(\S+) keeps", str(refusal.value))
    design = plates(*GRID, poor, map(float, named.groups())).pick(limits=limits)
    assert 1.66 <= design.f[1] < 1.75


def test_ranges_do_not_deny_a_design_beside_the_front():
    result = plates(*GRID, (0.59, 0.51))
    with pytest.raises(InputError, match=r"No design of the front .* `pick` also looks beside"):
        result.ranges(limits=ACROSS[0])
    assert "`pick` also looks beside" in str(result.ranges(limits={"v": (None, 0.5)}))


def test_a_misspelt_limit_is_named_even_if_another_leaves_no_design():
    with pytest.raises(InputError, match="Did you mean 'gap'"):
        plates(*GRID).pick(limits={"a": 0.5, "gapp": 1})


def test_without_a_learnt_model_a_good_evaluation_beside_the_front_is_named():
    def model(x):
        return plate(*x)["a"], plate(*x)["b"]

    problem = Problem(model, {"u": (0, 1), "v": (0, 1)}, objective_names=["a", "b"])
    with pytest.raises(InputError, match="off the front") as refusal:
        solve(problem, levels=8, method="auto").pick(limits=ACROSS[0])
    u, v = map(float, re.search(r"u=(\S+), v=(\S+) does", str(refusal.value)).groups())
    assert u <= 0.6 and v >= 0.5
    assert plate(u, v)["b"] < 1.8


def test_where_no_evaluation_meets_the_limits_the_remedy_finds_the_best_design(tmp_path):
    def model(x):
        u, v = x
        outputs = {name: plate(u, v)[name] for name in ("a", "b", "gap")}
        return Evaluation(outputs, jacobian={"a": [1, 0], "b": [2 * u - 2, 1], "gap": [0, 2]})

    def problem(**options):
        return Problem(model, {"u": (0, 1), "v": (0, 1)}, objective_names=["a", "b"], **options)

    limits = {"a": 1.1, "gap": (1.9, None)}
    with pytest.raises(InputError, match=r"beside it, none is sure.*may still exist.*reuses"):
        trace(problem(), 20, store=tmp_path / "free.zarr").pick(limits=limits)
    again = trace(problem(limits=limits), 20, reuse=tmp_path / "free.zarr")
    assert again.pick(limits=limits).x == pytest.approx([0.1, 0.95], abs=1e-3)


def test_a_label_alone_names_a_stretch_but_with_an_aim_it_may_lead_off_the_front():
    """Alloy is the better from a = 0.8 on, and worse by 0.05 before."""

    def model(x):
        metal, a = x
        shift = 0.05 * np.sign(0.8 - a) if metal == "alloy" else 0
        return {"a": a, "b": 1 - a + shift}

    variables = {"metal": {"choices": ["steel", "alloy"]}, "x": (0, 1)}
    result = solve(Problem(model, variables, objective_names=["a", "b"]), levels=7, method="auto")
    assert result.pick(limits={"metal": "alloy"}).f[0] > 0.8
    with pytest.raises(InputError, match=r"off the front.*metal=alloy"):
        result.pick(limits={"metal": "alloy", "b": 0.7})


@pytest.fixture(scope="module")
def failing():
    """It fails from x = 0.7 on, and once at 0.33 for no reason."""
    rows = [{"x": x, "a": x, "b": (1 - x) ** 2} for x in np.linspace(0, 0.65, 14)]
    rows += [{"x": x} for x in (0.33, 0.7, 0.8, 1)]
    formulas = {"twice": "2 * x"}
    return told(Problem(None, {"x": (0, 1)}, objective_names=["a", "b"], formulas=formulas), rows)


def test_no_failure_lies_within_the_tolerances_of_a_pick(failing):
    assert failing.pick(weights={"b": 1}, tolerances=0.11).x[0] == pytest.approx(0.55)
    assert failing.pick(limits={"a": 0.4}, tolerances=0.04).x[0] == pytest.approx(0.25)
    with pytest.raises(InputError, match=r"the model failed at x=0\.7"):
        failing.pick(limits={"b": 0.27}, tolerances=0.11)


def test_no_range_is_promised_where_the_model_fails(failing):
    found = failing.worst_case([0.65], 0.1, limits={"a": 0.9})
    assert found["a"] == (-np.inf, np.inf)
    assert found["twice"] == pytest.approx((1.1, 1.5))
    assert "failed at x=0.7" in str(found)
    assert "may break a <= 0.9" in str(found)


def test_a_limit_on_a_variable_holds_within_its_tolerance(failing):
    design = failing.pick(limits={"x": (None, 0.21)}, weights={"b": 1}, tolerances=0.04)
    assert design.x[0] == pytest.approx(0.15)


# Each with its range for 0.45 <= w <= 0.55 and 0.9 <= h <= 1.1, where the output is a = w**2.
SHARP = {
    "1 / abs(w - 0.5137)": (1 / 0.0637, np.inf),
    "1 / (a - 0.2611)": (-np.inf, np.inf),
    "h + tan(3 * w)": (-np.inf, np.inf),
    "1 / (w * h - 0.6037)": (-np.inf, np.inf),
    "1 / (w * w - 1.0274 * w + 0.26388869)": (1 / (0.0637**2 + 1e-6), 1e6),
    "h * exp(-((w - 0.5137) * 1e5)**2)": (0, 1.1),
    "1 / hypot(1 - a / 0.2611, 0.002 * h)": (1 / 0.2245, 1 / 0.0018),
    "max(0, 1 - 1e6 * abs(w - 0.4712))": (0, 1),
    "w * (1 - w) + a - a": (0.2475, 0.25),
    "sqrt(w - 0.46)": (-np.inf, np.inf),
}


@pytest.fixture(scope="module")
def sharp():
    formulas = {f"g{i}": text for i, text in enumerate(SHARP)} | {"b": "(w - 1)**2 + h"}
    bounds = {"w": (0, 1), "h": (0, 2)}
    rows = [{"w": w, "h": h, "a": w * w} for w in np.linspace(0, 1, 9) for h in (0, 1, 2)]
    return told(Problem(None, bounds, formulas=formulas, objective_names=["a", "b"]), rows)


def test_the_worst_case_holds_poles_and_narrow_peaks_and_little_else(sharp):
    found = sharp.worst_case([0.5, 1], {"w": 0.05, "h": 0.1})
    for i, (text, (least, most)) in enumerate(SHARP.items()):
        low, high = found[f"g{i}"]
        assert low <= least + 1e-3 * abs(least) or low == least, text
        assert high >= most - 1e-3 * abs(most) or high == most, text
        assert (low, high) == pytest.approx((least, most), rel=0.05, abs=1e-3), text
