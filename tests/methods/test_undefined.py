"""Models that are undefined beyond a constraint, on a bound, or at scattered points."""

import os

import numpy as np
import pytest
from gp_problems import FEW_ROUNDS
from known import assert_same, bowls, disc, failing, paraboloids, recorded
from processes import BOWLS, command_here, write_study
from scipy.optimize import LinearConstraint, NonlinearConstraint

import moidist
from moidist import Problem, solve

GP = FEW_ROUNDS | {"max_evaluations": 52}


def scattered(x):
    return np.abs(np.sin(1e4 * x @ np.sqrt(2 + np.arange(x.shape[1]))) * 1e4) % 1 < 0.03


def volume(result):
    return result.history[-1].volume


@pytest.mark.parametrize("known", [paraboloids(), paraboloids().blind(), disc()])
def test_scattered_failures_hardly_widen_the_cover(known):
    result = failing(known, scattered).solve(levels=14)
    assert len(result.failures) > 5 and known.covered(result) == 1
    assert volume(result) < 1.6 * volume(known.solve(levels=14))
    np.testing.assert_array_equal(result.f, known.objectives(result.x))
    assert not scattered(result.x).any()


@pytest.mark.quick
def test_a_program_that_sees_few_digits_is_sampled_farther_off():
    known = paraboloids().blind()
    result = failing(known, lambda x: scattered(x.round(3))).solve(levels=12)
    assert known.covered(result) == 1 and volume(result) < 2 * volume(known.solve(levels=12))


def test_substitutes_do_not_depend_on_chunks(limit_chunks):
    known = failing(disc(), lambda x: scattered(x) | (disc().arguments["constraints"](x) > 0))
    whole = known.solve(levels=12)
    limit_chunks(50)
    assert_same(known.solve(levels=12), whole)


@pytest.mark.parametrize("n", [2, 7])
def test_a_model_that_fails_only_on_its_bounds(n):
    known = bowls([[-3] + [0.3] * (n - 1), [0.5] + [0.3] * (n - 1)]).blind()
    result = failing(known, lambda x: (np.abs(x) == 2).any(axis=1)).solve(levels=3 * n + 2)
    assert known.covered(result) == 1 and not result.unresolved.any()
    assert volume(result) <= 1.5 * volume(known.solve(levels=3 * n + 2))


@pytest.mark.parametrize(
    "options", [{}, GP, {"method": "sampling"}], ids=["auto", "gp", "sampling"]
)
@pytest.mark.parametrize("keep_feasible", [False, True])
def test_a_model_that_is_undefined_beyond_its_constraint(keep_feasible, options):
    outside = disc().arguments["constraints"]
    known, calls, _ = recorded(failing(disc(), lambda x: outside(x) > 0))
    known.arguments = {
        "constraints": NonlinearConstraint(outside, -np.inf, 0, keep_feasible=keep_feasible)
    }
    result = known.solve(levels=12, **options)
    most = {None: 0.007, "gp": 0.05, "sampling": 0.15}  # the last keeps the whole rim
    assert known.covered(result) == 1 and volume(result) < most[options.get("method")]
    assert result.evaluations == len(calls) == len(set(calls)) and not result.failures
    assert (outside(np.array(calls)) > 0).any() != keep_feasible
    assert len(result.to_pandas("evaluations")) == len(calls)


@pytest.mark.parametrize("seed", range(10))
def test_a_set_along_the_edge_of_where_the_model_is_defined(seed):
    """Round bowls on a half plane: the projection of their segment. Some models are noisy."""
    rng = np.random.default_rng(seed)
    normal, free = rng.normal(size=2), bowls(rng.uniform(-1.2, 1.2, (2, 2))).blind()
    normal /= np.linalg.norm(normal)
    limit, error = free.pareto_set[700] @ normal - 0.2, 1e-3 * (seed % 2)
    optima = free.pareto_set - np.maximum(free.pareto_set @ normal - limit, 0)[:, None] * normal

    def model(x):
        assert (x @ normal <= limit + 1e-12).all()
        return np.sqrt(1 + free.objectives(x)) + error * np.sin(1e5 * x)

    side = LinearConstraint(normal, ub=limit, keep_feasible=True)
    result = solve(
        Problem(model, free.bounds, constraints=side, value_error=error, vectorized=True)
    )
    assert (
        not result.failures
        and result.contains(optima).all()
        and volume(result) < (0.12 if error else 0.03)
    )


@pytest.mark.parametrize("options", [{"levels": 12}, GP | {"max_evaluations": 40, "levels": 12}])
def test_a_mixture_is_only_a_sliver_of_its_bounds(options):
    def blend(shares):
        if shares.sum() > 1:
            raise ValueError("the remainder is negative")
        return ((shares - 0.1) ** 2).sum(), ((shares - 0.15) ** 2).sum()

    result = solve(
        Problem(blend, [(0, 1)] * 6, constraints=LinearConstraint(np.ones(6), ub=1)), **options
    )
    assert result.contains(np.linspace([0.1] * 6, [0.15] * 6)).all() and len(result.x)
    assert (result.lower.sum(axis=1) <= 1).all() and not result.failures


@pytest.mark.quick
def test_gp_knows_a_linear_constraint_exactly():
    limit = LinearConstraint([1, 3], ub=5)
    problem = Problem(
        lambda x: (x @ x, (x - 4) @ (x - 4)), [(0.1, 9, "log")] * 2, constraints=limit
    )
    guess = solve(problem, method="gp", max_evaluations=12, levels=8).predict([8, 7])
    assert guess.constraints == pytest.approx([24]) and guess.constraints_upper < 24.01


@pytest.mark.quick
def test_a_constraint_that_reads_the_last_simulation_is_not_believed_after_a_failure():
    last = {}

    def simulate(x):
        if abs(x[0] - 0.5) < 0.3:
            raise ArithmeticError("diverged")
        last["stress"] = 1.0 if abs(x[0] - 0.5) > 0.6 else -1.0
        return x[0] ** 2, (x[0] - 1) ** 2

    result = solve(Problem(simulate, [(-2, 2)], constraints=lambda x: last["stress"]), levels=7)
    assert result.contains(np.linspace(0, 1)[:, None]).all()
    assert len(result.failures) == result.to_pandas("evaluations").failure.notna().sum()


@pytest.mark.parametrize("options", [{}, GP])
def test_nothing_is_feasible_and_the_model_is_never_called(options):
    never = NonlinearConstraint(lambda x: np.ones(len(x)), -np.inf, 0, keep_feasible=True)
    result = solve(
        Problem(lambda x: 1 / 0, [(0, 1)] * 2, constraints=never, vectorized=True), **options
    )
    assert (result.status, result.evaluations) == ("infeasible", 0)


def test_constraints_in_a_study_file_on_a_cluster(cluster, tmp_path):
    model = (
        BOWLS.replace(":\n", ":\n    assert x[0] >= 0.5 and g(x) <= 1\n") + "g = lambda x: x @ x\n"
    )
    constraints = """constraints = [
  {A = {a = 1}, lb = 0.5, keep_feasible = true},
  {fun = "model.py:g", ub = 1, keep_feasible = true},
]"""
    study = write_study(tmp_path, model, constraints, solve="levels = 10")
    assert "Ready to run" in command_here("check", study).stdout
    assert command_here("run", study, "--scheduler", cluster.address).returncode == 0
    result = moidist.load(study.with_suffix(".zarr"))
    assert result.to_pandas("evaluations").failure.isna().all()
    assert result.contains([[0.5, 0.125], [1, 0], [0, 0.25]]).tolist() == [True, True, False]


def test_a_tiny_feasible_region_is_found_by_its_constraint_alone():
    known = disc(radius=0.003)
    outside = known.arguments["constraints"]
    known.arguments = {"constraints": NonlinearConstraint(outside, -np.inf, 0, keep_feasible=True)}
    result = known.solve(levels=26)
    assert known.covered(result) == 1 and len(result.x) and volume(result) < 1e-6


def test_failures_that_had_substitutes_can_be_retried(tmp_path, monkeypatch):
    plain = paraboloids().blind()
    late = plain.solve(levels=10).to_pandas("evaluations").iloc[-1, :2].to_numpy(float)
    known = failing(plain, lambda x: (x == late).all(axis=1) & bool(os.getenv("DOWN")))
    monkeypatch.setenv("DOWN", "1")
    first = known.solve(levels=10, store=tmp_path)
    assert len(first.failures) == 1 and not any(line.unresolved for line in first.history)
    monkeypatch.delenv("DOWN")
    again = known.solve(levels=10, store=tmp_path, retry_failures=True)
    assert not again.failures and again.evaluations == first.evaluations + 1
