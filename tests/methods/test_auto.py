"""The default method: nothing lost, little kept, little spent."""

import numpy as np
import pytest
from auto_problems import narrow_wells
from drawn import drawn, shore
from known import bowls, disc, paraboloids, perturbed, production, recorded
from pymoo.problems import get_problem
from scipy.optimize import LinearConstraint, NonlinearConstraint
from scipy.spatial import KDTree
from wild import Wild, wild

import moidist


def cells_needed(known, levels):
    """Count the cells of a level that the Pareto set meets. The variables are halved in turn."""
    n = len(known.bounds)
    cells_per_axis = 2 ** np.bincount(np.arange(levels) % n, minlength=n)
    unit = (known.pareto_set - np.array(known.bounds)[:, 0]) / np.ptp(known.bounds, axis=1)
    cells = np.floor(unit * cells_per_axis).clip(0, cells_per_axis - 1)
    return len(np.unique(cells, axis=0))


@pytest.mark.parametrize("seed", [*range(30), 3796])
def test_random_problems_lose_no_point(seed):
    known, levels, name = drawn(seed)
    result = known.solve(levels=levels)
    assert known.covered(result) == 1
    assert result.history[-1].volume < 1 or "inexact" in name
    assert result.status != "infeasible"


@pytest.mark.parametrize("seed", [*(seed for seed in range(16) if wild(seed).n < 4), 23])
def test_a_second_solver_finds_no_optimum_outside_the_cover(seed):
    problem = wild(seed)
    assert not len(problem.lost(problem.solve()))


def test_the_second_solver_notices_a_cover_that_is_slightly_off():
    def problem(height):
        parts = [lambda x, end=end: ((x - (end, height)) ** 2).sum(axis=1) for end in (0.2, 0.8)]
        return Wild(2, parts, lambda x: x[:, 0] - 0.7, False, 0, "bowls")

    result = problem(0.45).solve()
    assert not len(problem(0.45).lost(result))
    assert len(problem(0.47).lost(result))


def cliff(n, lean):
    """Two bowls would meet at x1 = 0.8, but beyond a plane both objectives are 5 worse."""
    centres = np.array([[0.8, 0.2, 0.4], [0.8, 0.8, 0.6]])[:, :n]
    known, normal = bowls(centres, bounds=(0, 1)), np.array([1, lean, -lean / 2])[:n]
    smooth, beyond = known.objectives, (known.pareto_set * normal).sum(axis=1) - 0.53
    known.objectives = lambda x: smooth(x) + 5 * ((x * normal).sum(axis=1) > 0.53)[:, None]
    known.pareto_set -= beyond[:, None] * normal / (normal @ normal)
    return known


@pytest.mark.parametrize(("n", "lean"), [(2, 0), (2, 0.05), (2, 0.3), (3, 0), (3, 0.05)])
@pytest.mark.parametrize("blind", [False, True])
def test_a_set_along_a_jump_has_no_gaps(n, blind, lean):
    known = cliff(n, lean).blind() if blind else cliff(n, lean)
    result = known.solve(levels=6 * n)
    assert known.covered(result) == 1
    if n == 3 and not lean:  # a threshold on one variable must not keep its plane of 64^2 cells
        assert len(result.lower) < 400


@pytest.mark.parametrize(
    ("known", "levels", "calls"),
    [
        (paraboloids(), 16, 3_000),
        (paraboloids().blind(), 16, 4_000),
        (disc(), 16, 2_500),
        (disc(rim=True), 16, 3_500),
        (shore(np.random.default_rng(1)), 18, 17_000),
        (production(), 25, 100_000),
        (bowls(np.random.default_rng(0).uniform(-1, 1, (2, 12))), 48, 60_000),
    ],
)
def test_the_cover_is_tight_and_no_point_is_evaluated_twice(known, levels, calls):
    counted, values, slopes = recorded(known)
    result = counted.solve(levels=levels)
    assert known.covered(result) == 1
    assert len(result.lower) <= (1.6 if len(known.bounds) != 5 else 10) * cells_needed(
        known, levels
    )
    assert len(set(values)) + len(set(slopes)) == len(values + slopes) <= calls
    assert not result.certified


@pytest.mark.parametrize("n", [2, 4, 10])
@pytest.mark.parametrize("with_jacobian", [False, True])
def test_a_weakly_optimal_face_is_not_kept(n, with_jacobian):
    def jacobian(x):
        g = 1 + 9 * x[:, 1:].mean(axis=1, keepdims=True)
        with np.errstate(divide="ignore"):
            first = -0.5 * np.sqrt(g / x[:, :1])
        rest = 9 / (n - 1) * (1 - 0.5 * np.sqrt(x[:, :1] / g)) + 0 * x[:, 1:]
        return np.stack([np.eye(n)[0] + 0 * x, np.c_[first, rest]], axis=1)

    zdt1 = get_problem("zdt1", n_var=n)
    problem = moidist.Problem.from_pymoo(zdt1, jacobian=jacobian if with_jacobian else None)
    result = moidist.solve(problem, levels=4 * n)
    assert result.contains(np.linspace(0, 1, 999)[:, None] * np.eye(n)[0]).all()
    assert len(result.lower) <= 2 * 16


@pytest.mark.parametrize(
    "known", [disc(), disc(rim=True), paraboloids()], ids=["disc", "rim", "free"]
)
def test_designs_are_feasible_and_spread_along_the_whole_set(known):
    result = known.solve(levels=16)
    assert KDTree(result.x).query(known.pareto_set)[0].max() < 2.5 / 64
    if known.arguments:
        depth = 0.6 - np.linalg.norm(result.x - (0.2, 1.1), axis=1)
        equality = isinstance(known.arguments["constraints"], NonlinearConstraint)
        assert np.abs(depth).max() < 1e-7 if equality else depth.min() >= 0


@pytest.mark.quick
def test_two_equalities_and_an_inequality_from_the_evaluation():
    known = bowls([[1, 1, 0], [-1, -1, 0.5]])

    def evaluate(x):
        return moidist.Evaluation(known.objectives(x), constraints=x[:, 0] - 0.5)

    line = LinearConstraint([[1, -1, 0], [0, 0, 1]], [0.1, 0.3], [0.1, 0.3])
    problem = moidist.Problem(evaluate, known.bounds, constraints=line, vectorized=True)
    result, t = moidist.solve(problem, levels=18), np.linspace(-0.95, 0.5, 300)
    assert result.contains(np.c_[t, t - 0.1, 0 * t + 0.3]).all()
    assert len(result.lower) < 80 and len(result.x) > 20
    np.testing.assert_allclose(result.x @ line.A.T - line.lb, 0, atol=1e-7)


@pytest.mark.parametrize("rough", [False, True])
@pytest.mark.parametrize("blind", [False, True])
def test_a_run_ends_when_only_a_better_model_would_help(rough, blind):
    known = perturbed(paraboloids().blind() if blind else paraboloids(), 0.01, 0.1, rough)
    result = known.solve(levels=60)
    assert result.status == "accuracy" and "more accurate model" in result.message
    assert result.level < 26 and result.frozen.all()
    assert known.covered(result) == 1
    assert result.history[-1].volume < 0.1


def test_freezing_saves_evaluations_and_costs_little_volume():
    known = perturbed(paraboloids(), 0.01, 0.1, rough=False)
    adaptive, plain = (known.solve(levels=21, adaptive=on) for on in (True, False))
    assert not plain.frozen.any()
    assert adaptive.evaluations < plain.evaluations / 2
    assert adaptive.history[-1].volume < 1.2 * plain.history[-1].volume


@pytest.mark.parametrize("errors", [{"eps": 0.1}, {"xi": 1e-4}])
def test_boxes_that_a_constraint_still_thins_do_not_freeze(errors):
    known = perturbed(shore(np.random.default_rng(1)), **errors)
    assert not (known.blind() if "xi" in errors else known).solve(levels=18).frozen.any()


@pytest.mark.quick
def test_a_run_stops_before_it_exceeds_its_box_limit():
    result = paraboloids().solve(levels=30, max_boxes=300)
    assert result.status == "box_limit" and "max_boxes" in result.message
    assert 150 < len(result.lower) <= 300
    assert paraboloids().covered(result) == 1


@pytest.mark.quick
def test_samples_per_box_grow_linearly_beyond_six_variables():
    def calls_per_box(n):
        levels = 4  # no box is dropped before
        return bowls(np.eye(2, n)).blind().solve(levels=levels).evaluations / 2**levels

    assert calls_per_box(30) < 3.3 * calls_per_box(10) < 3.3 * 80


@pytest.mark.parametrize("seed", range(20))
def test_a_certified_cover_finds_every_narrow_well(seed):
    known, constant = narrow_wells(seed)
    known = perturbed(known, xi=0.001 * (seed % 2))
    result = moidist.solve(known.problem(lipschitz=constant), levels=15)
    assert result.certified and known.covered(result) == 1


@pytest.mark.quick
def test_a_certified_cover_shrinks_and_trusts_only_linear_constraints():
    known = bowls([[1, 1], [-1, 1]])
    known.pareto_set[:, 1] = 0.3
    forms = [LinearConstraint([0, 1], -np.inf, 0.3), lambda x: x[:, 1] - 0.3]
    linear, unknown = (
        moidist.solve(known.problem(lipschitz=8.5, constraints=form), levels=14) for form in forms
    )
    assert known.covered(linear) == known.covered(unknown) == 1
    assert linear.certified and linear.history[-1].volume < 0.08
    assert (linear.contains([0, 1]), unknown.contains([0, 1])) == (False, True)


def test_a_contradicted_constant_withdraws_the_certificate(tmp_path):
    known = paraboloids()
    problem = known.problem(lipschitz=[200, 0.5])
    with pytest.warns(moidist.MoidistWarning, match="objective 2 has a slope .* withdrawn"):
        result = moidist.solve(problem, levels=10, store=tmp_path)
    assert not result.certified and known.covered(result) == 1
    assert not moidist.solve(problem, levels=12, store=tmp_path).certified
