"""Printed digits are an error bound that nobody has to declare."""

import numpy as np
import pytest
from gp_problems import FEW_ROUNDS

from moidist import Problem, Study, load, solve
from moidist.formulas.digits import Digits

BOUNDS = {"length": (0.1, 1), "taper": (0, 1)}
OPTIMA = np.c_[np.linspace(0.1, 1, 101), np.full(101, 0.4)]


def fin(x):
    off = (x[1] - 0.4) ** 2
    return x[0] * (1 + off), 300 + 20 / np.tanh(3 * x[0]) + 3 * off


def printed_fin(x):
    return [float(f"{value:.4g}") for value in fin(x)]


@pytest.mark.quick
@pytest.mark.parametrize("form", [".3g", ".7g", ".4e", ".0f", ".2f", ".6f"])
@pytest.mark.parametrize("seen", [6, 500])
def test_the_bound_holds_for_values_that_were_not_seen(form, seen):
    random = np.random.default_rng(seen)
    true = random.choice([-1, 1], 1000) * 10 ** random.uniform(-2, 5, 1000)
    printed = np.array([float(format(value, form)) for value in true])
    bound = Digits.of(printed[:seen]).half_unit(printed)
    error = np.abs(printed - true)
    assert (error <= bound * (1 + 1e-9)).all()
    assert seen < 500 or np.median(error / bound) > 0.4  # 0.5, if it is the format's own


@pytest.mark.quick
def test_computed_values_and_counts_are_exact():
    assert Digits.of(np.sqrt(np.arange(10.0))) is None
    assert Digits.of(np.arange(10.0)) is None
    assert Digits(4, 1).half_unit(np.array([np.pi, 320.4 * 1e-3 * 1e3])).tolist() == [0, 0.05]


@pytest.mark.parametrize("options", [{}, FEW_ROUNDS | {"max_evaluations": 40}])
def test_four_digits_lose_no_optimum(options, tmp_path):
    result = solve(Problem(printed_fin, BOUNDS), store=tmp_path, **options)
    assert result.contains(OPTIMA).all() and result.history[-1].volume < 0.9
    true = np.array([fin(x) for x in result.x])
    assert (np.abs(result.f - true) <= result.value_error).all()
    np.testing.assert_allclose(load(tmp_path).value_error[:, 1], 0.05)


@pytest.mark.quick
def test_round_points_and_a_catalogue_give_no_error_bound():
    def priced(x):
        return (x[0] - 0.5) ** 2 + 1 / x[1], 2.5 * x[1]

    result = solve(Problem(priced, {"a": (0, 1), "ribs": (1, 4, "int")}))
    assert len(result.x) == 4 and not result.value_error.any()


@pytest.mark.filterwarnings("error")
def test_a_failed_row_leaves_the_digits_of_the_others_alone(tmp_path):
    rows = [{"a": a / 10, "mass": round(a / 7, 2), "sag": round(90 / a, 1)} for a in range(1, 9)]
    rows.append({"a": 0.95, "mass": "failed", "sag": np.pi})
    problem = Problem(None, {"a": (0, 1)}, objective_names=["mass", "sag"])
    Study(problem, store=tmp_path, levels=2).tell(rows)
    np.testing.assert_allclose(load(tmp_path).value_error, [[0.005, 0.05]] * 8)
