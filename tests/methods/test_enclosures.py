"""True gradients and values lie inside the enclosures, which is what every rule relies on."""

import numpy as np
import pytest
from known import all_cells

from moidist.formulas.samples import AnswerForm, Samples
from moidist.methods.auto.aliasing import widened
from moidist.methods.auto.edges import along_edge
from moidist.methods.auto.method import stencil
from moidist.methods.selection.findings import Setting
from moidist.space import points
from moidist.space.cover import Cover
from moidist.space.domain import Domain
from moidist.space.extent import Extent
from moidist.space.lattice import Lattice
from moidist.space.region import Region

pytestmark = pytest.mark.quick


def quadratic(rng, n, coupled=True):
    hessian, pull = rng.normal(size=(n, n)) * (1 if coupled else np.eye(n)), rng.normal(size=n)
    hessian += hessian.T
    return lambda x: ((x @ hessian) * x).sum(axis=-1) / 2 + x @ pull


def separable(rng, n):
    return quadratic(rng, n, coupled=False)


def cubic(rng, n):
    terms, base = rng.normal(size=(n, n, n)), quadratic(rng, n)
    return lambda x: np.einsum("...i,...j,...k,ijk->...", x, x, x, terms) + base(x)


def waves(rng, n):
    direction, phase = rng.normal(size=n) * 3, rng.uniform(0, 7)
    return lambda x: np.sin(x @ direction + phase)


def gradient(function, x):
    """By complex steps, which are exact to rounding."""
    return function(x[..., None, :] + 1e-30j * np.eye(x.shape[-1])).imag / 1e-30


def enclosed(function, n, level, with_jacobian, error, rng):
    """The boxes of a level on the unit cube, with answers that are off by all that is declared."""
    region = Region.whole(Domain(tuple(map(str, range(n))), (0.0,) * n, (1.0,) * n, (False,) * n))
    setting = Setting(region, AnswerForm(1, with_jacobian, ()), seed=0)

    def ask(x, jacobian=False, doubtful=False):
        bound, off = np.full((len(x), 1), error), rng.normal(size=(len(x), 1, n))
        values = function(x)[:, None] + error * rng.choice([-1, 1], bound.shape)
        slopes = (
            gradient(function, x)[:, None] + error * off / np.linalg.norm(off, axis=2)[..., None]
        )
        return Samples(
            x, values, bound, bound[:, :0], slopes[..., : n * with_jacobian], bound, bound[:, :0]
        )

    lattice, shape = Lattice(n, level), stencil(n)
    boxes, probes = points.probes(Cover.of(all_cells(lattice), level), seed=0)
    extent = Extent.of(region.domain, lattice, boxes.cells)
    estimate, seen = shape.estimate(setting, boxes, extent, probes, ask)
    return widened(estimate, seen, boxes, shape.edges, ask), extent


def escapes(function, enclosure, extent, rng):
    """For each box, how far the truth gets outside, over random points and directions."""
    x = extent.points(rng.random((20, *extent.low.shape)))
    values, slopes = function(x), gradient(function, x) * extent.width
    least, greatest = (bound[:, 0] for bound in enclosure.bounds)
    beyond = np.maximum(least - values, values - greatest)
    for direction in rng.normal(size=(20, *extent.low.shape)):
        direction /= np.linalg.norm(direction, axis=1, keepdims=True)
        steepest = (enclosure.steepest(direction)[:, 0] * direction).sum(axis=1)
        beyond = np.maximum(beyond, (slopes * direction).sum(axis=2) - steepest)
    return np.maximum(beyond.max(axis=0) - 1e-9, 0)


@pytest.mark.parametrize("error", [0, 1e-3])
@pytest.mark.parametrize("with_jacobian", [False, True])
@pytest.mark.parametrize("n", [1, 2, 4, 8])
def test_a_quadratic_lies_inside(n, with_jacobian, error):
    for rng in map(np.random.default_rng, range(10)):
        function = (separable if n > points.FEW and not with_jacobian else quadratic)(rng, n)
        enclosure, extent = enclosed(function, n, min(3 * n, 8), with_jacobian, error, rng)
        assert not escapes(function, enclosure, extent, rng).any()


@pytest.mark.parametrize("kind", [cubic, waves])
@pytest.mark.parametrize("n", [1, 2, 3])
def test_other_functions_escape_by_less_than_their_cubic_terms(kind, n):
    """Beside an inflection, where `along_edge` takes a cubic for a kink: by up to f_xxx / 18."""
    for rng in map(np.random.default_rng, range(5)):
        function = kind(rng, n)
        enclosure, extent = enclosed(function, n, 3 * n, True, 0, rng)
        x, step = rng.random((500, n)), extent.width[0] * np.eye(n)[:, None]
        third = (
            gradient(function, x + step) - 2 * gradient(function, x) + gradient(function, x - step)
        )
        largest = np.abs(third * extent.width[0]).max()
        assert escapes(function, enclosure, extent, rng).max() <= n * largest / 18


def test_the_truth_escapes_from_another_functions_enclosure():
    rng = np.random.default_rng(0)
    function = quadratic(rng, 2)
    enclosure, extent = enclosed(function, 2, 6, True, 0, rng)
    assert escapes(lambda x: 1.05 * function(x), enclosure, extent, rng).astype(bool).mean() > 0.5


def test_a_cubic_edge_overshoots_by_half_of_what_is_allowed():
    t, ends = np.linspace(0, 1, 2001)[:, None], np.random.default_rng(0).normal(size=500)
    start, end, mean = ends, 1.1 * ends, np.full(500, 4.0)
    slope = start + (end - start) * t + 6 * (mean - (start + end) / 2) * t * (1 - t)
    beyond = slope.max(axis=0) - np.maximum(start, end)
    overshoot = along_edge(start, mean, end, np.zeros(500))[0]
    assert (overshoot >= beyond).all() and np.median(overshoot / beyond) == pytest.approx(2, 0.01)
