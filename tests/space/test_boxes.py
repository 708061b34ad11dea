import numpy as np
import pytest
from known import all_cells

from moidist.space import points
from moidist.space.cover import Cover
from moidist.space.domain import Domain
from moidist.space.lattice import Lattice

pytestmark = pytest.mark.quick


@pytest.mark.parametrize(("n", "level"), [(1, 40), (2, 17), (3, 62), (3, 63), (30, 150)])
def test_keys_sort_cells_by_their_path_from_the_root(n, level):
    rng = np.random.default_rng(level)
    paths = rng.integers(0, 2, (200, level))
    paths[100:, :-3] = paths[0, :-3]
    cells = np.zeros((len(paths), n), np.int64)
    for step in range(level):
        cells = Lattice(n, step).children(cells)[2 * np.arange(len(paths)) + paths[:, step]]
    ranks = np.unique(Lattice(n, level).keys(cells), return_inverse=True)[1]
    assert ranks.tolist() == np.unique(paths, axis=0, return_inverse=True)[1].ravel().tolist()


def test_contains_agrees_with_comparing_corners_on_faces_too():
    rng = np.random.default_rng(0)
    domain = Domain(
        ("a", "b", "c", "d"),
        (0.1, 3.0, -7.3, 1e6),
        (0.7, 3.0, 11.9, 1e6 + 0.3),
        (True, False, False, False),
    )
    parts = [all_cells(Lattice(3, level)) for level in (4, 8)]
    cover = Cover.join([Cover.of(parts[0][:3], 4), Cover.of(parts[1][rng.random(256) < 0.2], 8)])
    lower, upper = cover.corner(domain, 0), cover.corner(domain, 1)
    x = domain.place(rng.integers(0, 17, (3000, 3)) / 16)
    x = np.r_[x, np.nextafter(x, x + rng.integers(-1, 2, x.shape) * [1, 0, 1, 1]), x + 1e-3]
    expected = ((lower <= x[:, None]) & (x[:, None] <= upper)).all(axis=2).any(axis=1)
    assert 0.1 < expected.mean() < 0.9
    assert (cover.contains(domain, x) == expected).all()


def test_one_half_inherits_the_probe_and_the_other_draws_its_own():
    parents, before = points.probes(Cover.of(all_cells(Lattice(3, 7)), 7), seed=3)
    halves, after = points.probes(parents.split(), seed=3)
    assert (halves.lattice.locate(after) == halves.cells).all()
    assert ((after.reshape(-1, 2, 3) == before[:, None]).all(axis=2).sum(axis=1) == 1).all()


def test_inner_samples_grow_linearly_in_many_variables():
    assert [len(points.inner(n, 0)) for n in (1, 3, 6, 10, 30)] == [2, 8, 64, 20, 60]
