"""`gp` learns from every gradient that it is given, from its first points on."""

import numpy as np
import pytest
from gp_problems import FEW_ROUNDS
from scipy.optimize import NonlinearConstraint

import moidist

N = 6
POINTS = np.random.default_rng(0).uniform(-1, 2, (200, N))


def wave(x):
    return np.sin(x).sum(axis=-1) + x[..., 0] * x[..., 1]


def wave_slopes(x):
    return np.cos(x) + np.r_[x[1], x[0], np.zeros(len(x) - 2)]


def learnt(problem, budget=28):
    return moidist.solve(problem, max_evaluations=budget, levels=1, progress=False, **FEW_ROUNDS)


def behind_a_formula(has_gradients):
    def model(x):
        slopes = {"wave": wave_slopes(x), "size": 2 * x} if has_gradients else None
        return moidist.Evaluation({"wave": wave(x), "size": x @ x}, jacobian=slopes)

    problem = moidist.Problem(
        model, [(-1, 2)] * N, formulas={"cost": "2 * wave + x1"}, objective_names=["cost", "size"]
    )
    predicted = learnt(problem).predict(POINTS).f[:, 0]
    return np.median(np.abs(predicted - 2 * wave(POINTS) - POINTS[:, 0]))


def of_a_constraint(has_gradients):
    options = {"jac": wave_slopes} if has_gradients else {}
    problem = moidist.Problem(
        lambda x: moidist.Evaluation([x @ x, (x - 1) @ (x - 1)], [2 * x, 2 * x - 2]),
        [(-1, 2)] * N,
        constraints=NonlinearConstraint(wave, -np.inf, 4, **options),
    )
    predicted = learnt(problem).predict(POINTS).constraints[:, 0]
    return np.median(np.abs(predicted - wave(POINTS) + 4))


@pytest.mark.parametrize("error", [behind_a_formula, of_a_constraint])
def test_gradients_make_predictions_far_better(error):
    assert error(has_gradients=True) < error(has_gradients=False) / 3


def test_with_gradients_the_search_begins_after_a_dozen_points():
    def bowls(x):
        return moidist.Evaluation([x @ x, (x - 1) @ (x - 1)], [2 * x, 2 * x - 2])

    result = learnt(moidist.Problem(bowls, [(-1, 2)] * 20), budget=20)
    assert np.sqrt(result.f / 20).sum(axis=1).min() < 1.2  # 1 on the set, and about 2 at random
