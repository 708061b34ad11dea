"""A cliff or a kink loses no Pareto point."""

import numpy as np
import pytest
from gp_problems import (
    KINK,
    RANDOM,
    SEGMENT,
    crowd_along_the_kink,
    is_beyond,
    penalised,
    search_square,
    spread,
    steep_penalty,
    told,
    two_bowls,
    with_cliff,
    within_bounds,
)
from wild import wild

from moidist import load


def test_a_far_cliff_leaves_the_set_and_its_stored_bounds_true(tmp_path):
    model = with_cliff(1.1)
    result = told(model, np.r_[spread(80), SEGMENT[::4]], levels=10, store=tmp_path / "s").result()
    assert result.may_be_optimal(SEGMENT).all() and result.history[-1].volume < 0.8
    assert within_bounds(load(result.store), model, SEGMENT + 0.05).all()


def test_a_set_that_ends_at_a_cliff_is_kept():
    result = search_square(with_cliff(0.85), 60, levels=10)
    assert result.may_be_optimal(SEGMENT[~is_beyond(SEGMENT, 0.85)]).all()


def test_optima_at_the_foot_of_a_hidden_cliff_may_be_optimal():
    problem = wild(6056)
    result = problem.solve(method="gp", max_evaluations=150, batch_size=8, max_boxes=4000)
    assert not len(problem.lost(result, sharp=True))


@pytest.mark.parametrize("seed", [0, 2])
def test_noise_is_not_taken_for_cliffs_with_narrow_bounds_between(seed):
    noise = np.random.default_rng(seed).normal(0, 0.05, (80, 2))
    result = told(lambda x: two_bowls(x) + noise, spread(80), levels=2).result()
    assert within_bounds(result, two_bowls, RANDOM[:, :2]).mean() > 0.99


def test_a_crowd_beyond_one_edge_of_a_terrace_does_not_hide_the_other_edge():
    def terraces(x):
        return two_bowls(x) + 0.3 * np.floor(10 * x[:, :1])

    far = spread(100)
    far = far[np.abs(far[:, 0] - 0.45) > 0.2]
    on_the_terrace = [0.42, 0.3] + spread(40) * [0.07, 0.4]
    crowd = [0.505, 0.49] + 0.02 * spread(6)
    result = told(terraces, np.r_[far, on_the_terrace, crowd], levels=2).result()
    below = np.linspace([0.39, 0.46], [0.39, 0.54])
    assert (result.predict(below).lower <= terraces(below)).all()


def test_a_steep_penalty_leaves_the_bounds_true_and_most_of_them_narrow():
    model, x, optima = steep_penalty(seed=0)
    result = told(model, x, levels=6).result()
    prediction = result.predict(RANDOM[-500:, :3])
    assert result.may_be_optimal(optima).all()
    assert within_bounds(result, model, RANDOM[-500:, :3]).mean() > 0.99
    assert (prediction.upper - prediction.lower < 1).mean() > 0.3


def test_a_dip_at_one_point_is_not_explained_away_beside_a_far_larger_cliff():
    x = spread(90)
    values = with_cliff(0.8)(x)
    row = np.linalg.norm(x - 0.3, axis=1).argmin()
    values[row] -= 0.01
    result = told(lambda _: values, x, levels=2).result()
    assert (result.predict(x[row]).lower <= values[row]).all()


def test_a_search_keeps_the_optima_on_a_kink():
    assert search_square(penalised, 60).may_be_optimal(KINK).all()


def test_points_that_crowd_along_a_kink_keep_its_optima():
    result = told(penalised, crowd_along_the_kink(10), levels=10).result()
    assert result.may_be_optimal(KINK).all()
