"""`gp` does well on problems that each call for one of its safeguards.

What happens without a safeguard is measured by benchmarks/ablation.py.
"""

import numpy as np
import pytest
from gp_problems import (
    KINK,
    LEVELLING_SET,
    RANDOM,
    after_the_grid,
    front_share,
    island,
    levelling,
    penalised,
    ripple,
    scattered_failures,
    search,
    spread,
    steps_with_smooth_slopes,
    told,
    unsampled_kink,
    weak_face,
    within_bounds,
)
from known import bowls, learn, volume
from wild import wild


def test_scattered_failures_leave_little_unresolved():
    known = scattered_failures()
    result = search(known, 76, retries=0)
    assert result.failures and known.covered(result) == 1
    assert volume(known, result) < 0.15


@pytest.mark.parametrize("centre", [(0.58, 0.36), (0.22, 0.21)])
def test_a_small_feasible_island_is_found(centre):
    known = island(np.array(centre))
    result = learn(known, 28, levels=5)
    assert len(result.x) and known.covered(result) == 1


def test_the_first_few_designs_take_most_of_the_hypervolume():
    known = bowls([[-1, 0, 0], [1, 0, 0]]).blind()
    result = learn(known, 20, seed=2, levels=5)
    assert known.covered(result) == 1 and front_share(known, result) > 0.7


def test_a_face_that_is_only_weakly_optimal_goes():
    known = weak_face(2)
    result = search(known, 36)
    assert known.covered(result) == 1 and not result.contains([[0, 0.8]]).any()


def test_an_answer_beyond_a_kink_that_looks_like_a_mistake_costs_no_optimum_nearby():
    results = []
    for seed in range(6):
        smooth_side = spread(30, seed=seed) * [1, 0.41] + [0, 0.59]
        x = np.r_[smooth_side, np.linspace([0.2, 0.58], [0.8, 0.58], 14), [[0.5, 0.52]]]
        results.append(told(penalised, x, levels=6).result())
    assert any(result.suspects for result in results)
    assert all(result.may_be_optimal(KINK[15:35]).all() for result in results)


def test_the_design_at_a_weakly_optimal_face_is_its_optimal_point():
    known = weak_face(5)
    result = search(known, 64, levels=5)
    assert known.covered(result) == 1
    np.testing.assert_allclose(result.f[0], [0, 1], atol=0.005)  # on that face, f2 rises to 3


@pytest.fixture(scope="module")
def search_of_steps():
    return search(steps_with_smooth_slopes(), 44)


def test_slopes_that_say_nothing_of_a_jump_do_not_keep_the_domain(search_of_steps):
    assert search_of_steps.history[-1].volume < 0.7


def test_a_set_on_the_edge_of_a_step_is_kept(search_of_steps):
    assert steps_with_smooth_slopes().covered(search_of_steps) == 1


def test_the_bounds_from_sheets_of_random_points_seldom_miss():
    shares = []
    for seed, count in [(6, 50), (5, 16), (14, 50)]:
        problem = wild(seed)
        x = np.random.default_rng(seed).random((count, problem.n))
        result = told(problem.objectives, x, levels=2).result()
        shares.append(within_bounds(result, problem.objectives, RANDOM[::-1, : problem.n]).mean())
    assert np.mean(shares) > 0.99 and min(shares) > 0.98


def test_the_bounds_hold_along_a_kink_that_no_point_lies_on():
    model, x, optima = unsampled_kink()
    result = told(model, x, levels=8).result()
    assert result.may_be_optimal(optima).all()
    assert (result.predict(optima).lower <= model(optima)).all()


def test_a_ripple_that_a_grid_hides_is_kept_once_a_point_shows_it():
    problem = ripple([[0.15, 0.4], [0.85, 0.55]])
    assert not len(problem.lost(after_the_grid(problem), sharp=True))


def test_values_that_level_off_until_only_rounding_is_left_keep_little():
    x = np.r_[spread(60, 3), np.indices((2, 2, 2)).reshape(3, -1).T, LEVELLING_SET[::3]]
    result = told(levelling, x, levels=15).result()
    assert (levelling(x) == 1).sum() > 8
    assert result.may_be_optimal(LEVELLING_SET).all() and result.history[-1].volume < 0.005
    assert within_bounds(result, levelling, RANDOM[:, :3] / 2 + 0.25).mean() > 0.99


def test_the_tip_of_a_terrace_is_kept():
    problem = wild(1408)
    result = told(problem.objectives, spread(100), levels=10).result()
    assert not len(problem.lost(result, sharp=True))
