"""The learnt model's parts, each against a direct computation."""

from dataclasses import replace

import moocore
import numpy as np
import pytest
from gp_problems import RANDOM, spread, springs
from known import all_cells

from moidist.formulas.samples import AnswerForm
from moidist.methods.gp.boxes.enclosing import enclosed
from moidist.methods.gp.learning.calibration import calibrated, excess_over
from moidist.methods.gp.learning.predictor import Predictor
from moidist.methods.gp.observations import Band, Observations
from moidist.methods.gp.points.doubts import _condition
from moidist.methods.gp.points.hypervolume import Hypervolume
from moidist.methods.gp.surrogate.fitting import fitted
from moidist.methods.gp.surrogate.forecast import Caution
from moidist.methods.gp.surrogate.kernel import PROFILES, Kernel
from moidist.methods.gp.surrogate.likelihood import Likelihood
from moidist.methods.gp.surrogate.output import Output
from moidist.methods.gp.surrogate.process import Process
from moidist.methods.gp.surrogate.warping import OutputWarp
from moidist.space.domain import Domain
from moidist.space.extent import Extent
from moidist.space.inside import Inside
from moidist.space.lattice import Lattice
from moidist.space.region import Region

pytestmark = pytest.mark.quick


def wave(x):
    return np.sin(3 * x).sum(axis=1) + x[:, 0] * x[:, -1]


def wave_slope(x):
    slope = 3 * np.cos(3 * x)
    slope[:, 0] += x[:, -1]
    slope[:, -1] += x[:, 0]
    return slope


def learnt(seen):
    (_, n), k = seen.unit.shape, seen.values.shape[1]
    region = Region.whole(Domain(tuple(map(str, range(n))), (0.0,) * n, (1.0,) * n, (False,) * n))
    blank = Predictor(region, AnswerForm(k, False, ()), seen, ())
    return replace(blank, calibrations=calibrated(blank, None))


def output(x, values, slopes=None, error=0.0):
    slopes = x * np.nan if slopes is None else slopes
    return Output(x, values, np.full(len(x), error), slopes, 0 * x, np.zeros(len(x), int))


def observations(x, values):
    slopes = np.full((*values.shape, x.shape[1]), np.nan)
    return Observations(
        x, values, np.zeros_like(values), slopes, np.zeros_like(slopes), **Observations.defaults(x)
    )


@pytest.mark.parametrize("profile", PROFILES)
@pytest.mark.parametrize("points", [3, 40])
def test_the_covariance_of_slopes_is_the_derivative_of_that_of_values(profile, points):
    rng, kernel, h = np.random.default_rng(0), Kernel(profile, 0.7, 2), 1e-5
    a, b = rng.random((points, 2)), rng.random((4, 2))
    blocks = kernel.between(a, b, True, True).reshape(3, points, 3, 4)
    for columns in (1, 3):
        weights = rng.normal(size=(columns, 4))
        expected = np.einsum("iajb,jb->ia", blocks[:, :, :columns], weights)
        np.testing.assert_allclose(
            kernel.applied(*kernel.factors(a, b, 2), True, weights), expected, atol=1e-12
        )
        np.testing.assert_allclose(
            kernel.applied(*kernel.factors(a, b, 2), False, weights), expected[:1], atol=1e-12
        )
    stencils = [[(1, 0)], *([(0.5 / h, step), (-0.5 / h, -step)] for step in h * np.eye(2))]
    for i, j in np.ndindex(3, 3):
        terms = [
            v * w * kernel.between(a + s, b + t) for v, s in stencils[i] for w, t in stencils[j]
        ]
        np.testing.assert_allclose(blocks[i, :, j], sum(terms), atol=1e-4)


@pytest.mark.parametrize("profile", PROFILES)
@pytest.mark.parametrize("sloped", [False, True])
def test_the_gradient_of_the_likelihood(profile, sloped):
    rng = np.random.default_rng(1)
    x = rng.random((12, 3))
    cost = Likelihood(output(x, wave(x), wave_slope(x) if sloped else None), -1, 5).cost
    at = np.r_[rng.normal(size=8) / 2 - 0.5, -5, -6]
    steps = 1e-5 * np.eye(10)
    measured = [(cost(at + h, profile)[0] - cost(at - h, profile)[0]) / 2e-5 for h in steps]
    np.testing.assert_allclose(cost(at, profile)[1], measured, atol=1e-6)


@pytest.mark.parametrize("bend", [-20, -2, 0, 0.1, 9])
def test_a_warp_rises_everywhere_and_can_be_undone(bend):
    warp, y = OutputWarp(-3, 5, bend), np.linspace(-50, 50, 1001)
    assert (np.diff(warp(y)) > 0).all()
    np.testing.assert_allclose(warp.inverse(warp(y)), y, atol=1e-5)


@pytest.mark.parametrize(("sloped", "count"), [(False, 60), (True, 20)])
def test_true_values_and_slopes_lie_within_narrow_bounds(sloped, count):
    rng = np.random.default_rng(2)
    x, new = rng.random((count, 3)), rng.random((2000, 3))
    seen = output(x, wave(x), wave_slope(x) if sloped else None)
    process = Process(seen, fitted(seen, [], None), 1)
    at = process.posterior(new, slopes=True)
    true = np.c_[process.warp(wave(new)), process.warp.slope(wave(new))[:, None] * wave_slope(new)]
    # The bounds are statistical, and which optimum the fit finds depends on the processor's rounding.
    ratios = np.abs(at.mean - true) / at.bound
    assert (ratios <= 1).mean() > 0.998 and ratios.max() < 1.25
    assert np.median(at.bound[:, 0]) < 0.01


def test_a_smooth_bias_does_not_average_out():
    rng = np.random.default_rng(3)
    x, new = rng.random((300, 2)), rng.random((500, 2))
    seen = output(x, wave(x) + 0.05 * np.tanh(9 * x[:, 0] - 4), error=0.05)
    process = Process(seen, fitted(seen, [], None), 1)
    at = process.posterior(new, slopes=True)
    true = np.c_[process.warp(wave(new)), process.warp.slope(wave(new))[:, None] * wave_slope(new)]
    assert (np.abs(at.mean - true) <= at.bound).all()


@pytest.mark.parametrize(("n", "level"), [(2, 10), (4, 12), (7, 14)])
def test_true_gradients_lie_within_the_enclosures(n, level):
    rng, lattice = np.random.default_rng(4), Lattice(n, level)
    x = rng.random((25 * n, n))
    seen = observations(x, wave(x)[:, None])
    predictor = learnt(seen)
    cells, warp = lattice.locate(rng.random((200, n))), predictor.processes[0].warp
    enclosure = enclosed(
        predictor, Extent.of(predictor.domain, lattice, cells), Caution.FULL
    ).enclosure
    for _ in range(20):
        inside = (cells + rng.uniform(-0.3, 1.3, cells.shape).clip(0, 1)) * lattice.width
        slopes = warp.slope(wave(inside))[:, None] * wave_slope(inside) * lattice.width
        for true, (low, high) in (
            (slopes, enclosure.slopes),
            (warp(wave(inside)), enclosure.bounds),
        ):
            assert ((low[:, 0] <= true) & (true <= high[:, 0])).all()


@pytest.mark.parametrize(("n", "level"), [(2, 4), (3, 6), (6, 7)])
def test_a_boxs_corners_lie_below_all_its_values_and_above_their_least(n, level):
    evaluated = spread(15 * n, n)
    predictor = learnt(observations(evaluated, springs(evaluated)))
    lattice = Lattice(n, level)
    extent = Extent.of(predictor.domain, lattice, all_cells(lattice))
    boxes = enclosed(predictor, extent, Caution.FULL)
    x = extent.points(np.clip(1.4 * RANDOM[:100, :n] - 0.2, 0, 1))
    true = predictor.warped(springs(x.reshape(-1, n))).reshape(100, 1, -1, 2)
    assert (boxes.lower_corners <= true).all(axis=3).any(axis=1).all()
    ideal = boxes.enclosure.lower_bound(2) + 0.2 * np.ptp(true, axis=(0, 1))
    assert (boxes.lower_corners <= ideal).all(axis=2).any(axis=0).mean() < 0.5


def test_a_miss_is_counted_and_widens_the_bounds_for_a_while():
    x = np.random.default_rng(5).random((30, 2))
    seen = observations(x, wave(x)[:, None])
    first = learnt(seen)
    expected = Band(*np.array([[0.0] * 3, [-1] * 3, [2] * 3])[..., None])
    excess = excess_over(expected, observations(x[:3], np.array([[1.5], [-2], [np.nan]])))
    (missed,) = calibrated(first, excess)
    assert (missed.tested, missed.held, missed.widening) == (2, 1, pytest.approx(2))
    narrow, wide = (Process(seen.output(0), missed.fit, w).posterior(x / 2) for w in (1, 2))
    ratios = wide.bound / narrow.bound  # less than 2 where a residual nearby sets the bound
    assert ratios.min() >= 1 and ratios.max() == pytest.approx(2)
    assert calibrated(replace(first, calibrations=(missed,)), np.zeros((30, 1)))[0].widening == 1


@pytest.mark.parametrize("k", [2, 3, 5])
def test_gains_in_hypervolume_agree_with_the_exact_ones(k):
    rng = np.random.default_rng(6)
    front = np.r_[np.eye(k), rng.dirichlet(np.ones(k), 30)]
    volume = Hypervolume(front, front, rng)
    volume.add(volume.volumes(front[: k + 2]))
    exact = [
        moocore.hypervolume(np.r_[front[: k + 2], [point]], ref=1.1)
        - moocore.hypervolume(front[: k + 2], ref=1.1)
        for point in front
    ]
    exact = np.array(exact) / moocore.hypervolume(front, ref=1.1)
    np.testing.assert_allclose(volume.gains(volume.volumes(front)), exact, rtol=0.25, atol=0.01)


@pytest.mark.parametrize("k", [1, 2, 3])
def test_the_expected_gain_agrees_with_the_mean_of_exact_gains(k):
    rng = np.random.default_rng(7)
    designs = np.r_[np.eye(k), rng.dirichlet(np.ones(k), 4)] if k > 1 else np.array([[0.0], [1.0]])
    mean = np.full(k, 0.3)
    volume = Hypervolume(designs, designs, rng)
    volume.add(volume.volumes(designs))
    expected = volume.gains(
        volume.drawn_volumes(mean[:, None, None] + 0.3 * volume.normal_draws[:, None])
    )

    def exact(points):
        return moocore.hypervolume(np.c_[points, np.zeros(len(points))], ref=1.1)

    outcomes = rng.normal(mean, 0.3, (4000, 1, k))
    gains = [exact(np.r_[designs, outcome]) / exact(designs) - 1 for outcome in outcomes]
    assert expected == pytest.approx(np.mean(gains), rel=0.15)


def test_conditioning_point_by_point_gives_the_schur_complement():
    x = np.linspace(0, 1, 9)
    prior = np.exp(-np.abs(x[:, None] - x))
    rows, left = [0, 4, 7], prior[None].copy()
    for row in rows:
        _condition(left, row, noise=0.01)
    explained = prior[:, rows] @ np.linalg.solve(
        prior[rows][:, rows] + 0.01 * np.eye(3), prior[rows]
    )
    assert np.allclose(left[0], prior - explained)


def test_conditioning_on_indefinite_correlations_does_not_overflow():
    upper = np.triu(np.random.default_rng(0).uniform(-1, 1, (40, 40)), 1)
    left = (upper + upper.T + np.eye(40))[None]
    for row in range(16):
        _condition(left, row)
    assert np.abs(left).max() <= 1


@pytest.mark.parametrize("seed", range(40))
def test_drawn_points_meet_random_linear_constraints(seed):
    rng = np.random.default_rng(seed)
    n = rng.integers(2, 8)
    scale = 10.0 ** rng.integers(-4, 5, 8)[:n]
    feasible = rng.random(n) * scale
    matrix = rng.normal(size=(4, n)) / scale
    is_equality = np.arange(4) < min(seed % 3, n - 1)
    low = matrix @ feasible - np.where(is_equality, 0, 1e-3)
    high = matrix @ feasible + np.where(is_equality, 0, 1)
    region = Region(
        Domain(tuple(map(str, range(n))), (0.0,) * n, tuple(scale), (False,) * n),
        matrix=np.r_[matrix, -matrix[~is_equality]],
        limits=np.r_[high, -low[~is_equality]],
        equality=np.r_[is_equality, is_equality[~is_equality]],
    )
    x = Inside(region).drawn(rng.random((64, n)))
    assert len(np.unique(x, axis=0)) >= 2 and (x >= 0).all() and (x <= scale).all()
    assert (x @ matrix.T >= low - 1e-12).all() and (x @ matrix.T <= high + 1e-12).all()
