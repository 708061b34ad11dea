import numpy as np
import pytest
from known import bowls, perturbed

from moidist.methods.selection.dominance import dominated, front_of, undominated

pytestmark = pytest.mark.quick


def pairwise(best, worst):
    return np.array([((worst <= b).all(axis=1) & (worst < b).any(axis=1)).any() for b in best])


@pytest.mark.parametrize("k", [1, 2, 3, 5, 10])
@pytest.mark.parametrize("error", [0, 0.02])
def test_merged_fronts_decide_as_the_pairwise_test_does(k, error):
    rng = np.random.default_rng(k)
    values = np.round(rng.dirichlet(np.ones(k), 2000) + rng.exponential(0.1, (2000, 1)), 2)
    xi = error * rng.integers(0, 2, values.shape)
    untouched = values.copy()
    front = front_of(*map(front_of, np.array_split(values + xi, 7)))
    expected = pairwise(values - xi, values + xi)
    assert expected.any() and not expected.all()
    assert (dominated(values - xi, front) == expected).all()
    assert (undominated(values, xi) == ~expected).all()
    assert (values == untouched).all()


def test_ties_nan_and_nothing():
    front = front_of(np.ones((2, 3)))
    queries = np.array([[1, 1, 1], [1, 1, 2], [np.nan, 5, 5]])
    assert dominated(queries, front).tolist() == [False, True, False]
    assert not dominated(queries, front[:0]).any()


@pytest.mark.parametrize("centres", [[[1, 1], [-1, 0]], [[1, 1], [-1, 0], [0.3, -1]]])
def test_a_level_of_many_chunks_is_algorithm_4_by_brute_force(centres, limit_chunks):
    limit_chunks(100)
    known = perturbed(bowls(centres), xi=0.02).blind()
    before, after = (known.solve(levels=n, method="sampling", recover=False) for n in (9, 10))
    lower = np.r_[before.lower, before.lower + np.array([0, 0.125])]
    grid = np.array([[1, 1], [1, 3], [3, 1], [3, 3]]) / 32
    values = known.objectives((lower[:, None] + grid).reshape(-1, 2))
    stays = ~pairwise(values - 0.02, values + 0.02).reshape(-1, 4).all(axis=1)
    assert not stays.all()
    assert sorted(map(tuple, lower[stays])) == sorted(map(tuple, after.lower))
