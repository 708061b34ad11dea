"""The paper's three methods, against sets that are known independently."""

import numpy as np
import pytest
from known import bowls, disc, paraboloids, perturbed, recorded, three_objectives

import moidist

METHODS = ["gradient", "sampling", "hybrid"]


@pytest.mark.parametrize("method", METHODS)
def test_the_distance_to_the_set_falls_with_the_level(method):
    known = paraboloids()
    results = [known.solve(levels=levels, method=method, recover=False) for levels in (8, 12, 16)]
    coarse, middle, fine = map(known.distance, results)
    assert coarse > middle > fine
    assert known.covered(results[-1]) > 0.85  # the printed rules do lose points


@pytest.mark.parametrize(("method", "error"), [("gradient", "eps"), ("sampling", "xi")])
def test_the_distance_to_the_set_falls_with_the_error_bounds(method, error):
    known = paraboloids()
    large, medium, small = (
        known.distance(
            perturbed(known, **{error: size}).solve(levels=16, method=method, recover=False)
        )
        for size in (0.4, 0.1, 0.01)
    )
    assert large > medium > small


@pytest.mark.parametrize(("eps", "rough"), [((0.1, 0.1), True), ((0, 0.2), False)])
def test_the_cover_meets_bound_13_up_to_box_size(eps, rough):
    known = paraboloids()
    result = perturbed(known, eps=eps, rough=rough).solve(
        levels=18, method="gradient", recover=False
    )
    centres = (result.lower + result.upper) / 2
    first, second = known.jacobian(centres).transpose(1, 0, 2)
    share = np.linspace(0, 1, 2001)[:, None, None]
    residual = np.linalg.norm(share * first + (1 - share) * second, axis=2)
    weight = share.ravel()[residual.argmin(axis=0)]
    curvature = np.maximum(2, weight * 12 * (centres[:, 1] - 1) ** 2 + (1 - weight) * 2)
    diameter = np.linalg.norm(result.upper[0] - result.lower[0])
    assert (residual.min(axis=0) <= 2 * max(eps) + curvature * diameter).all()
    assert residual.min(axis=0).max() > min(max(eps), 0.1) / 2


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("known", "levels"),
    [(three_objectives(), 12), (disc(), 14), (disc(rim=True), 14), (bowls([[3, 1], [1, -3]]), 14)],
    ids=["three objectives", "disc", "rim", "on the bounds"],
)
def test_recovering_covers_the_whole_set(known, levels, method):
    result = known.solve(levels=levels, method=method)
    assert known.covered(result) == 1
    assert result.history[-1].volume < 0.4
    assert len(result.x) > 10


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.quick
def test_a_set_on_the_bounds_is_kept_and_the_bounds_are_respected(method):
    known, values, slopes = recorded(bowls([[3, 1], [3, -1]], bounds=(-1.7, 2.1)))
    result = known.solve(levels=12, method=method, recover=False)
    assert known.covered(result) > 0.97
    assert len(result.lower) < 100
    assert np.min(values + slopes) >= -1.7 and np.max(values + slopes) <= 2.1


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("k", [1, 4, 10])
def test_any_number_of_objectives(k, method):
    known = bowls(np.random.default_rng(k).uniform(-1, 1, (k, 2)))
    result = known.solve(levels=10, method=method)
    assert result.f.shape[1] == k
    assert known.covered(result) == 1
    assert result.history[-1].volume < 0.5


@pytest.mark.quick
def test_the_gradient_method_does_not_depend_on_the_objectives_units():
    known = bowls([[1, 1], [-1, 0]], scales=np.array([[1e8], [1e-8]]))
    known.pareto_set = bowls([[1, 1], [-1, 0]]).pareto_set
    result = known.solve(levels=14, method="gradient", recover=False)
    assert known.covered(result) > 0.97
    assert result.history[-1].volume < 0.1


@pytest.mark.quick
def test_error_bounds_may_vary_from_point_to_point():
    known = bowls([[1, 0], [-1, 0]]).blind()
    problem = known.problem(value_error=lambda x: 0.2 * (x[:, :1] > 0) * np.ones(2))
    result = moidist.solve(problem, levels=12, method="sampling", recover=False)
    assert result.contains([[0.7, 0.5], [-0.7, 0.5]]).tolist() == [True, False]
