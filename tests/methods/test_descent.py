import numpy as np
import pytest
from scipy.optimize import minimize, nnls

from moidist.methods.selection.descent import best_margin, descent_direction, direction_within
from moidist.methods.selection.qop import shortest_combination

pytestmark = pytest.mark.quick

SIZES = [(1, 3), (2, 1), (2, 2), (3, 2), (3, 5), (4, 2), (5, 8), (10, 4)]


def combined(weights, gradients):
    return np.einsum("mk,mkn->mn", weights, gradients)


def stationary(rng, m, k, n):
    """Gradients of which a convex combination vanishes."""
    gradients = rng.normal(size=(m, k, n))
    return gradients - combined(rng.dirichlet(np.ones(k), m), gradients)[:, None]


@pytest.mark.parametrize(("k", "n"), SIZES)
@pytest.mark.parametrize("scale", [1e-120, 1, 1e5, 1e120])
def test_qop_matches_nonnegative_least_squares(k, n, scale):
    rng = np.random.default_rng(k * n)
    gradients = np.r_[rng.normal(size=(60, k, n)) + 1, stationary(rng, 60, k, n)]
    gradients[::7, 0] = gradients[::7, -1]
    gradients[::11, 0] = 0
    gradients[5] = 0
    weights = shortest_combination(gradients * scale)
    assert (weights >= 0).all()
    np.testing.assert_allclose(weights.sum(axis=1), 1)
    for g, found in zip(gradients, combined(weights, gradients), strict=True):
        reference = nnls(np.r_[g.T, np.ones((1, k))], np.r_[np.zeros(n), 1])[0]
        np.testing.assert_allclose(found, reference @ g / reference.sum(), atol=1e-6)


@pytest.mark.parametrize("k", [2, 3, 5])
def test_gradients_of_wildly_different_size_all_descend(k):
    rng = np.random.default_rng(k)
    gradients = rng.normal(size=(200, k, 6)) * 10.0 ** rng.integers(-8, 9, (200, k, 1))
    direction = descent_direction(gradients, np.zeros((200, k)))
    assert (np.einsum("mkn,mn->mk", gradients, direction) < 0).all()


@pytest.mark.parametrize(("k", "n"), SIZES)
def test_lemma_3_2(k, n):
    rng = np.random.default_rng(0)
    eps = rng.uniform(0, 0.5, (300, k))
    errors = rng.normal(size=(300, k, n))
    errors *= (eps / np.linalg.norm(errors, axis=2))[..., None]
    inexact = stationary(rng, 300, k, n) + errors
    shortest = np.linalg.norm(combined(shortest_combination(inexact), inexact), axis=1)
    assert (shortest <= eps.max(axis=1) + 1e-7).all()
    assert not descent_direction(inexact, eps * (1 + 1e-9)).any()


@pytest.mark.parametrize(
    ("gradients", "eps", "margin"),
    [
        ([[-3, 2], [2, 0]], (0, 1), 0.0747),
        ([[1, 3], [0, -2]], (0, 0.5), 0.0826),
        ([[0, 3], [0, -3]], (1, 0.25), -0.625),
    ],
)
def test_cases_on_which_the_printed_iteration_fails(gradients, eps, margin):
    gradients, eps = np.array([gradients], float), np.array([eps], float)
    assert best_margin(gradients, eps)[0][0] == pytest.approx(margin, abs=1e-4)
    assert descent_direction(gradients, eps).any() == (margin > 0)


@pytest.mark.parametrize(("k", "n"), SIZES)
def test_a_direction_is_found_when_one_exists_and_descends_for_every_true_gradient(k, n):
    rng = np.random.default_rng(1)
    gradients = rng.normal(size=(80, k, n)) + 0.8
    eps = rng.uniform(0, 1.5, (80, k)) * (rng.random((80, k)) < 0.7)
    directions = descent_direction(gradients, eps)
    assert directions.any()
    for g, e, d in zip(gradients, eps, directions, strict=True):
        if d.any():
            worst = g + e[:, None] * d / np.linalg.norm(d)
            assert (worst @ d < 0).all()
        else:
            margin = minimize(
                lambda a, g=g, e=e: np.linalg.norm(a @ g) - e @ a,
                np.full(k, 1 / k),
                bounds=[(0, 1)] * k,
                constraints={"type": "eq", "fun": lambda a: a.sum() - 1},
                tol=1e-12,
            ).fun
            assert margin < 1e-4


def test_a_direction_slides_along_an_active_bound():
    gradients = np.array([[[1.0, 1.0], [2.0, 0.5]], [[1.0, 1.0], [2.0, -0.5]]])
    at_low = np.array([[True, False]] * 2)
    sliding, optimal = direction_within(gradients, np.zeros((2, 2)), at_low, ~at_low & False)
    assert sliding[0] == 0 > sliding[1]
    assert not optimal.any()
