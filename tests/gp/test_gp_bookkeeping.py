"""What `gp` reports is true of its evaluations, and what it proposes is allowed."""

import itertools
import os
import signal

import numpy as np
import pytest
from gp_problems import FEW_ROUNDS
from scipy.optimize import LinearConstraint, NonlinearConstraint

from moidist import Evaluation, MoidistWarning, Problem, load, solve


def gp(problem, budget, **options):
    return solve(problem, max_evaluations=budget, **FEW_ROUNDS | {"levels": 6} | options)


def unbeaten(x, values):
    beaten = [((values <= v).all(axis=1) & (values < v).any(axis=1)).any() for v in values]
    return set(map(tuple, np.asarray(x, float)[~np.array(beaten)].tolist()))


def assert_designs_are_the_unbeaten(result):
    table = result.to_pandas("evaluations")
    x, f = (
        table[list(names)].to_numpy() for names in (result.variable_names, result.objective_names)
    )
    assert set(map(tuple, result.x.tolist())) == unbeaten(x, f) and result.contains(result.x).all()


@pytest.mark.parametrize(
    "model",
    [
        lambda x: (x[0] + x[1] ** 2, np.exp(-80 * x[0] + x[1] ** 2)),
        lambda x: (x @ x, 1e30 if x[0] < 0.2 else (x - 1) @ (x - 1)),
    ],
)
def test_designs_at_any_scale_and_no_penalty_is_picked(model):
    result = gp(Problem(model, [(0, 1)] * 2), 28, levels=8)
    assert_designs_are_the_unbeaten(result)
    assert result.pick().f.max() < 2 and result.pick(weights=[1, 1]).f.max() < 2
    assert not result.failures and "failed" not in str(result)


def test_an_interruption_hides_no_design(tmp_path):
    def model(x):
        calls.append(x)
        if len(calls) == 26:
            os.kill(os.getpid(), signal.SIGINT)
        return [x @ x - 9 * (np.abs(x).max() > 0.3 and len(calls) > 16)]

    calls = []
    with pytest.warns(MoidistWarning, match="partial"):
        result = gp(Problem(model, [(-1, 1)] * 2), 60, store=tmp_path, levels=8, batch_size=16)
    for found in (result, load(tmp_path)):
        assert found.f.min() < -7
        assert_designs_are_the_unbeaten(found)


@pytest.mark.parametrize(("n", "total", "budget"), [(5, 1, 6), (3, 3, 99), (6, 4, 30)])
def test_every_allowed_point_is_said_to_be_evaluated_when_it_is(n, total, budget):
    allowed = [x for x in itertools.product(range(total + 1), repeat=n) if sum(x) <= total]
    tight = LinearConstraint(np.ones(n), ub=total)
    problem = Problem(
        lambda x: (x @ np.arange(1, n + 1), (1 / (1 + x)).sum()),
        [(0, 50, "int")] * n,
        constraints=tight,
    )
    result = gp(problem, budget)
    assert result.evaluations == len(result.to_pandas("evaluations")) == min(budget, len(allowed))
    assert ("Every allowed point" in result.message) == (budget >= len(allowed))
    assert result.to_pandas("evaluations").constraint1.max() <= 0


@pytest.mark.parametrize(
    ("bounds", "ends"),
    [
        ([(0, 1)] * 3, [(1, 1)]),
        ([(1e-3, 1, "log")] * 3, [(-np.inf, 1), (1, np.inf)]),
        ([(0, 1), {"values": [0, 0.1, 0.25, 0.7]}, (0, 1)], [(1, 1)]),
        ([(0, 1)] * 3, [(0.9999, 1.0001)]),
    ],
)
def test_every_point_meets_an_equality_or_a_thin_band(bounds, ends):
    def model(x):
        sums.append(x.sum())
        return ((x - (0.2, 0.25, 0.55)) ** 2).sum(), ((x - (0.6, 0.25, 0.15)) ** 2).sum()

    sums = []
    rows = [LinearConstraint(np.full(3, i), i * lb, i * ub) for i, (lb, ub) in enumerate(ends, 1)]
    result = gp(Problem(model, bounds, constraints=rows), 32, levels=9)
    least = max(lb for lb, _ in ends)
    most = min(ub for _, ub in ends)
    assert len(sums) == 32 and least - 1e-13 <= min(sums) <= max(sums) <= most + 1e-13
    assert (np.sqrt(result.f).sum(axis=1) < 1.05 * 0.4 * 2**0.5).sum() >= 4
    assert result.contains(np.linspace([0.2, 0.25, 0.55], [0.6, 0.25, 0.15])).all()


@pytest.mark.parametrize("options", [{}, FEW_ROUNDS | {"max_evaluations": 64}])
@pytest.mark.parametrize(
    "stated",
    [
        {"constraints": LinearConstraint([1, 1], ub=0.3, keep_feasible=True)},
        {"constraints": LinearConstraint([1, 1], 0.3, 0.3)},
        {"constraints": NonlinearConstraint(np.sum, -np.inf, 0.3)},
        {"constraints": lambda x: x.sum() - 0.3},
        {"limits": {"f3": 0.3}},
    ],
)
def test_catalogue_values_that_add_up_to_a_limit_are_feasible(stated, options):
    problem = Problem(
        lambda x: Evaluation([-x[0], -x[1]], extras={"f3": x.sum()}),
        [{"values": [0.1, 0.2, 0.4]}] * 2,
        **stated,
    )
    assert 0.1 + 0.2 > 0.3
    assert sorted(solve(problem, **options).x.tolist()) == [[0.1, 0.2], [0.2, 0.1]]


def test_it_searches_around_the_one_design_that_works():
    centres = np.array([[0.66, 0.35, 0.5], [0.58, 0.35, 0.5]])

    def model(x):
        return (
            ((x - centres) ** 2).sum(axis=1)
            if np.linalg.norm(x - centres.mean(axis=0)) < 0.15
            else None
        )

    x = np.array([0.64, 0.41, 0.52])
    baseline = dict(zip(["x1", "x2", "x3", "f1", "f2"], [*x, *model(x)], strict=True))
    result = gp(Problem(model, [(0, 1)] * 3), 82, reuse=[baseline], retries=0, batch_size=4)
    assert (np.sqrt(result.f).sum(axis=1) < 1.05 * 0.08).sum() >= 3


@pytest.mark.parametrize("whole", [False, True])
def test_no_jacobian_is_paid_for_in_vain(whole, monkeypatch):
    monkeypatch.setattr("moidist.methods.gp.constants.MOST_SLOPED", 12)
    slopes, bounds = [], [(-2, 2), (-9, 9, "int") if whole else (-2, 2)]

    def jacobian(x):
        return slopes.append(x) or [2 * x, 2 * (x - 1)]

    gp(Problem(lambda x: (x @ x, (x - 1) @ (x - 1)), bounds, jacobian=jacobian), 28, levels=2)
    assert len(slopes) == 0 if whole else 12 <= len(slopes) < 28


def test_all_limits_on_an_output_share_its_one_prediction():
    band = NonlinearConstraint(lambda x: x[0] ** 3, -1, 1)
    problem = Problem(
        lambda x: (x @ x, -(x - 1) @ (x - 1)),
        [(-2, 2)] * 2,
        maximize=[False, True],
        limits={"f2": (-1.5, -0.2)},
        constraints=band,
    )
    result = gp(problem, 12)
    assert len(result.bounds_held) == 6
    guess = result.predict([0.5, 0.5])
    true = [0.125 - 1, -1 - 0.125, -0.5 + 0.2, -1.5 + 0.5]
    assert (guess.constraints_lower <= true).all() and (true <= guess.constraints_upper).all()
    np.testing.assert_allclose(guess.constraints, true, atol=0.2)
    cube = guess.constraints[0] + 1
    f2 = guess.f[1]
    assert guess.constraints == pytest.approx([cube - 1, -1 - cube, f2 + 0.2, -1.5 - f2], abs=1e-9)


@pytest.mark.quick
def test_no_batch_passes_the_most_points(monkeypatch):
    monkeypatch.setattr("moidist.methods.gp.constants.MOST_POINTS", 15)
    assert gp(Problem(lambda x: (x[0], -x[0]), [(0, 1)]), None, batch_size=99).evaluations == 15
