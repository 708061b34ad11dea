"""`method="gp"` on problems with known Pareto sets."""

from dataclasses import replace

import numpy as np
import pytest
from gp_problems import FEW_ROUNDS, RANDOM, front_share, rows, search, spread, told
from known import (
    Known,
    bowls,
    disc,
    failing,
    learn,
    paraboloids,
    perturbed,
    recorded,
    three_objectives,
    volume,
)
from scipy.optimize import LinearConstraint

import moidist
from moidist import InputError, Problem, solve


def test_sixty_evaluations_give_the_cover_that_auto_needs_thousands_for():
    known, values, _ = recorded(paraboloids().blind())
    result = learn(known, 60, levels=14)
    assert len(set(values)) == len(values) == result.evaluations == 60
    assert known.covered(result) == 1 and result.level == 14 and result.statistical
    assert volume(known, result) < 1.5 * volume(known, paraboloids().solve(levels=14))
    assert set(map(tuple, result.x.tolist())) <= set(values)
    np.testing.assert_array_equal(result.f, paraboloids().objectives(result.x))
    assert front_share(paraboloids(), result) > 0.99
    assert (result.f.min(axis=0) < 2e-3 * np.ptp(result.f, axis=0)).all()  # both ends are reached


@pytest.mark.parametrize("budget", [0, 1, 5, 12, 13, 19])
def test_any_budget_gives_a_whole_cover_and_designs(budget):
    result = learn(paraboloids().blind(), budget, levels=8)
    assert (result.status, result.evaluations) == ("budget", budget)
    assert paraboloids().covered(result) == 1 and bool(len(result.x)) == bool(budget)
    if budget < 12:  # before all of the first points are tried, nothing is dropped
        assert result.history[-1].volume == 1


def test_without_a_budget_it_ends_once_the_cover_is_resolved():
    """The set runs along the faces of boxes, so no evaluation can rule out those on either side."""
    known = bowls([[-1, 0], [1, 0]]).blind()
    result = search(known, None)
    assert result.status == "finished" and result.evaluations < 200
    assert known.covered(result) == 1 and front_share(known, result) > 0.995


def test_it_ends_once_a_front_of_one_point_is_found():
    problem = Problem(lambda x: (x @ x, np.sqrt(1 + 3 * x @ x)), [(-2, 2)])
    result = solve(problem, max_evaluations=200, **FEW_ROUNDS)
    assert result.status == "finished" and result.evaluations < 120
    assert result.contains([[0]]).all() and np.abs(result.x).max() < 0.01


def test_a_jacobian_is_used():
    known = three_objectives()
    sloped = search(known, 20, levels=12)
    blind = search(known.blind(), 20, levels=12)
    assert known.covered(sloped) == known.covered(blind) == 1
    assert volume(known, sloped) < volume(known, blind) / 2


@pytest.mark.parametrize(("rough", "sloped"), [(False, False), (True, False), (True, True)])
def test_errors_as_large_as_their_bounds(rough, sloped):
    known = perturbed(paraboloids(), xi=0.02, eps=0.2, rough=rough)
    result = search(known if sloped else known.blind(), 44, levels=10)
    assert known.covered(result) == 1 and volume(known, result) < 0.3


@pytest.mark.parametrize("rim", [False, True])
def test_designs_meet_the_constraints(rim):
    known = disc(rim=rim).blind()
    result = search(known, 60)
    beyond = ((result.x - (0.2, 1.1)) ** 2).sum(axis=1) - 0.6**2
    assert (np.abs(beyond) < 1e-7).all() if rim else (beyond <= 0).all()
    assert known.covered(result) == 1 and volume(known, result) < 0.02
    assert front_share(known, result) > 0.95


def test_a_problem_without_a_feasible_point_says_so():
    problem = Problem(lambda x: x, [(0, 1)] * 2, constraints=LinearConstraint([1, 1], lb=3))
    result = solve(problem, max_evaluations=200, **FEW_ROUNDS)
    assert result.status == "infeasible" and "constraint1" in result.message
    assert result.evaluations < 120


def test_a_set_that_ends_at_a_failing_region_is_kept():
    free = bowls([[-1, 0], [1, 0]])
    known = replace(
        failing(free.blind(), lambda x: x[:, 1] < 0.6), pareto_set=np.add(free.pareto_set, (0, 0.6))
    )
    result = search(known, 84, retries=0, levels=10)
    assert known.covered(result) == 1 and result.unresolved.any()
    assert not result.contains([[0, 1.8]]).any() and front_share(known, result) > 0.8


def test_it_goes_on_when_all_of_the_first_points_fail():
    calls = []

    def late(x):
        calls.append(tuple(x))
        return (np.nan, np.nan) if calls.index(tuple(x)) < 10 else (x[0] ** 2, (x[0] - 1) ** 2)

    result = solve(Problem(late, [(-2, 2)]), max_evaluations=32, retries=0, **FEW_ROUNDS)
    assert len(result.failures) == 10 and len(set(calls)) == len(calls) == 32
    assert result.contains(np.linspace(0, 1, 50)[:, None]).all()


def test_a_pole_log_scales_units_signs_and_a_fixed_variable():
    def model(x):
        thickness, _, ratio = x
        waste = 1 + np.log10(ratio / 1e6) ** 2
        return 1e-9 * thickness * waste, -1e12 * waste / thickness**2

    bounds = {"thickness": (1e-3, 1), "fixed": (7, 7), "ratio": (1e3, 1e8, "log")}
    problem = Problem(model, bounds, maximize=[False, True])
    result = solve(problem, max_evaluations=60, **FEW_ROUNDS)
    assert result.contains([[t, 7, 1e6] for t in np.geomspace(1e-3, 1, 300)]).all()
    assert result.history[-1].volume < 0.1
    new = np.array([[0.002, 7, 3e5], [0.9, 7, 2e7]])
    found, true = result.predict(new), np.array([model(x) for x in new])
    assert ((found.lower <= true) & (true <= found.upper)).all()
    np.testing.assert_allclose(found.f, true, rtol=0.1)


@pytest.mark.parametrize("sign", [1, -1])
def test_values_over_fifteen_decades(sign):
    plain = bowls([[1, 1], [-1, -1]]).blind()
    known = replace(plain, objectives=lambda x: sign * np.exp(2 * sign * plain.objectives(x)))
    result = search(known, 52, levels=10)
    assert known.covered(result) == 1 and volume(known, result) < 0.2


def test_a_penalty_value_is_not_learnt_as_a_cliff():
    plain = paraboloids().blind()
    known = replace(plain, objectives=lambda x: np.where(x[:, :1] > 1.5, 1e30, plain.objectives(x)))
    result = search(known, 52, levels=10)
    assert known.covered(result) == 1 and volume(known, result) < 0.2


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize(
    ("model", "optima"),
    [
        (lambda x: (1.0, 0.0), [[-2, 2], [0.3, 1]]),
        (lambda x: (x @ x, 5.0), [[0, 0]]),
        (lambda x: x, [[-2, -2]]),
        (lambda x: (1e200 * x.sum(), -1e-200 * x.sum()), [[-2, 2], [0.3, 1]]),
    ],
)
def test_degenerate_models(model, optima):
    result = solve(Problem(model, [(-2, 2)] * 2), max_evaluations=28, levels=8, **FEW_ROUNDS)
    assert result.contains(optima).all() and len(result.x)


def test_an_output_that_cannot_be_learnt_keeps_its_boxes_and_is_named():
    exact = bowls([[-1, 0], [1, 0]]).blind()
    known = replace(perturbed(exact, xi=[0, 0.5]), arguments={"objective_names": ["mass", "drag"]})
    result = search(known, 52, levels=8)
    assert known.covered(result) == 1
    (line,) = (line for line in str(result).splitlines() if line.startswith("not learnt"))
    assert "drag" in line and "mass" not in line


BOTTOM = np.array([0.6992, 0.8989])  # of `bowl_with_a_well`


def bowl_with_a_well(x):
    """The well leaves no trace farther than 0.17 from its centre."""
    well = 3 * np.exp(-(((x - (0.7, 0.9)) / 0.07) ** 2).sum(axis=1, keepdims=True))
    return ((x - 0.2) ** 2).sum(axis=1, keepdims=True) - np.maximum(well - 0.01, 0)


def test_exploring_finds_a_well_far_from_the_cover():
    known = Known(bowl_with_a_well, None, [(0, 1)] * 2, BOTTOM[None])
    result = search(known, 120, levels=10)
    held, tested = result.bounds_held["f1"]
    assert known.covered(result) == 1 and held < tested


def test_boxes_return_when_later_answers_show_a_well():
    def model(x):
        return np.tile(bowl_with_a_well(x), 2)

    x = spread(40)
    study = told(model, x[np.linalg.norm(x - BOTTOM, axis=1) > 0.2], levels=8)
    assert not study.result().contains(BOTTOM)  # all that was told is a plain bowl
    study.tell(rows(model, BOTTOM + 0.15 * (spread(10) - 0.5)))
    assert study.result().contains(BOTTOM)


@pytest.mark.parametrize(
    ("n", "k", "budget", "levels"), [(1, 1, 16, 8), (2, 6, 40, 10), (8, 2, 72, 16)]
)
def test_few_and_many_variables_and_objectives(n, k, budget, levels):
    known = bowls(np.random.default_rng(n).uniform(-1, 1, (k, n))).blind()
    result = search(known, budget, levels=levels)
    assert known.covered(result) == 1 and result.level == levels and len(result.x)
    assert volume(known, result) < (0.25 if k > 2 else 0.02)


def test_a_cover_with_too_many_boxes_stops_at_a_coarser_level():
    result = search(three_objectives().blind(), 24, levels=24, max_boxes=2_000)
    assert 10 <= result.level < 24 and "max_boxes" in result.message
    assert three_objectives().covered(result) == 1


def test_predictions_take_one_point_or_many_and_refuse_what_was_not_learnt():
    known = disc().blind()
    result = search(known, 32, levels=4)
    x = 4 * RANDOM[:200, :2] - 2
    found, outside = result.predict(x), known.arguments["constraints"](x)[:, None]
    assert ((found.lower <= known.objectives(x)) & (known.objectives(x) <= found.upper)).all()
    assert ((found.constraints_lower <= outside) & (outside <= found.constraints_upper)).all()
    assert (found.upper - found.lower).max() < 0.1
    np.testing.assert_allclose(result.predict(x[0]).f, found.f[0], rtol=1e-6)
    assert result.predict(x[:0]).f.shape == (0, 2)
    for bad, message in (([3, 0], "outside the bounds"), ([1], "shape"), ("a", "numbers")):
        with pytest.raises(InputError, match=message):
            result.predict(bad)
    with pytest.raises(InputError, match="not from method"):
        known.solve(levels=2).predict([0, 0])
    with pytest.raises(InputError, match="too few evaluations"):
        search(known, 2).predict([0, 0])


@pytest.mark.quick
def test_what_it_cannot_take_is_refused_with_a_remedy():
    class Reduced:
        def __call__(self, x):
            return x

        def refine(self, x):
            return self

    with pytest.raises(InputError, match="full model"):
        solve(Problem(Reduced(), [(0, 1)]), method="gp")
    with pytest.raises(InputError, match="batch_size"):
        search(paraboloids(), 10, batch_size=0)
    with pytest.raises(InputError, match="reuse"):
        search(paraboloids(), 10, start=disc().solve(levels=2))
    assert not moidist.solve(disc().problem(), levels=2).statistical


def test_the_remaining_gain_falls_with_what_is_missing_and_can_end_a_run(tmp_path):
    from traced import Bowls, front_share

    tilted = Bowls(3)
    problem = Problem(tilted.values, tilted.bounds)
    early = solve(problem, method="gp", max_evaluations=20, levels=6, store=tmp_path)
    late = solve(problem, remaining_gain=0.03, max_evaluations=200, levels=6, store=tmp_path)
    assert late.status == "finished" and late.evaluations < 100
    assert "more evaluations may well improve" in str(early).splitlines()[1]
    for result in (early, late):
        missing = 1 - front_share(result.f, tilted.values(tilted.optima()))
        assert missing / 2 < result.remaining_gain < 3 * missing + 0.02
