"""The cover in many variables and beside failures, and answers that cannot be trusted."""

import warnings

import numpy as np
import pytest
from gp_safeguards import without
from known import all_cells
from scipy.stats import qmc
from test_gp_model import learnt, observations
from wild import wild

from moidist import MoidistWarning, Problem, Study, load, solve
from moidist.methods.gp.boxes.enclosing import enclosed
from moidist.space.extent import Extent
from moidist.space.lattice import Lattice

RANDOM = np.random.default_rng(0).random((2000, 8))
SEGMENT = np.linspace([0.3, 0.5], [0.7, 0.5], 50)


def bowls(x):
    return np.column_stack([((x - end) ** 2).sum(axis=1) for end in SEGMENT[[0, -1]]])


def told(model, x, **options):
    names = list("abcdefgh"[: x.shape[1]])
    study = Study(
        Problem(None, dict.fromkeys(names, (0, 1)), objective_names=["p", "q"]), **options
    )
    study.tell([dict(zip([*names, "p", "q"], row, strict=True)) for row in np.c_[x, model(x)]])
    return study


def run(model, budget, **options):
    problem = Problem(model, [(0, 1)] * 2, vectorized=True)
    return solve(problem, method="gp", max_evaluations=budget, **options)


def spread(count, n=2):
    return qmc.Halton(n, rng=0).random(count)


def springs(x):
    """Mass against compliance. Within the bounds, the optima are multiples of LOADS."""
    return np.c_[(0.2 + x).sum(axis=1), (LOADS[: x.shape[1]] ** 2 / (0.2 + x)).sum(axis=1)]


LOADS = np.linspace(1, 3, 7)


@pytest.mark.parametrize(("n", "level"), [(2, 4), (3, 6), (6, 7)])
def test_a_boxs_corners_lie_below_all_its_values_and_above_their_least(n, level):
    predictor, lattice = (
        learnt(observations(spread(15 * n, n), springs(spread(15 * n, n)))),
        Lattice(n, level),
    )
    extent = Extent.of(predictor.domain, lattice, all_cells(lattice))
    found = enclosed(predictor, extent, trust=False)
    x = extent.points(np.clip(1.4 * RANDOM[:100, :n] - 0.2, 0, 1))
    true = predictor.warped(springs(x.reshape(-1, n))).reshape(100, 1, -1, 2)
    assert (found.lower_corners <= true).all(axis=3).any(axis=1).all()
    ideal = found.enclosure.lower_bound(2) + 0.2 * np.ptp(true, axis=(0, 1))
    assert (found.lower_corners <= ideal).all(axis=2).any(axis=0).mean() < 0.5


def test_seven_variables_in_conflict_with_few_boxes(tmp_path):
    result = told(springs, spread(90, 7), max_boxes=1000, store=tmp_path / "s").result()
    optima = np.clip(np.linspace(0.06, 1.2, 60)[:, None] * LOADS - 0.2, 0, 1)
    assert result.may_be_optimal(optima).all() and result.contains(RANDOM[:, :7]).mean() < 0.02
    # No lattice does that with so few boxes: their sizes follow the set.
    volumes = np.prod(result.upper - result.lower, axis=1)
    assert len(volumes) <= 1000 and volumes.max() > 100 * volumes.min()
    assert load(result.store, level=5).contains(optima).all()
    holders = ((result.lower <= optima[:, None]) & (optima[:, None] <= result.upper)).all(axis=2)
    assert set(result.pieces()[holders.any(axis=0)]) == {0}


def test_optima_at_the_foot_of_a_hidden_cliff_may_be_optimal():
    problem = wild(6056)
    assert not len(problem.lost(problem.solve(method="gp", max_evaluations=150), sharp=True))


def test_a_set_on_a_bound_gets_thin_boxes_which_auto_goes_on_with():
    def model(x):
        return np.c_[x[:, 0] + x[:, 1], (1 - x[:, 0]) ** 2 + x[:, 1]]

    result, optima = run(model, 20, levels=10), np.linspace([0, 0], [1, 0], 50)
    assert result.contains(optima).all() and result.history[-1].volume < 2**-5 / 4
    finer = solve(Problem(model, [(0, 1)] * 2, vectorized=True), start=result, levels=12)
    assert finer.contains(optima).all() and (finer.upper - finer.lower == 2**-6).all()


def test_the_bounds_hold_along_a_kink_that_no_point_lies_on():
    def model(x):
        return bowls(x - [0, 0.04]) + 8 * np.maximum(0.6 - x[:, 1:], 0)

    x = np.r_[spread(30), np.linspace([0.3, 0.625], [0.7, 0.63], 15)]
    x, optima = x[np.abs(x[:, 1] - 0.6) > 0.02], SEGMENT + np.array([0, 0.1])

    def holds():
        band = learnt(observations(x, model(x))).band(optima)
        return (band.lower <= model(optima)).mean()

    with without("bends", "pieces"):
        assert holds() < 0.5
    with without("pieces"):
        assert holds() == 1
    assert holds() == 1


def test_only_the_edge_of_a_failing_region_stays():
    def model(x):
        return np.where(x[:, :1] > 0.55, np.nan, bowls(x))

    result, deep = told(model, spread(70)).result(), RANDOM[:, :2] * [0.15, 1] + [0.85, 0]
    assert result.may_be_optimal(np.linspace([0.3, 0.5], [0.55, 0.5], 50)).all()
    assert result.unresolved.any() and (result.upper[result.unresolved, 0] > 0.4).all()
    assert result.contains(deep).mean() < 0.01 and result.predict(deep).fails.all()
    assert not result.predict([0.3, 0.5]).fails
    said = float(str(result).split("point by point, about ")[1].partition("%")[0]) / 100
    assert said == pytest.approx(result.may_be_optimal(spread(4000)).mean(), rel=0.3)


@pytest.mark.parametrize(
    ("options", "repeats"), [({}, range(2, 3)), ({"retries": 1}, range(4, 99))]
)
def test_a_failure_that_has_proved_repeatable_is_not_repeated(options, repeats):
    calls = []

    def model(x):
        calls.extend(map(tuple, x))
        return np.where(x[:, 1:] > 0.6, np.nan, bowls(x))

    run(model, 20, levels=4, **options)
    assert len(calls) - len(set(calls)) in repeats


@pytest.mark.quick
def test_failures_that_pass_are_still_repeated():
    seen = set()

    def model(x):
        is_new = tuple(x) not in seen
        seen.add(tuple(x))
        return (np.nan, np.nan) if is_new and len(seen) % 3 == 0 else bowls(x[None])[0]

    assert not solve(Problem(model, [(0, 1)] * 2), levels=5).failures


@pytest.mark.parametrize("factor", [50, -1])
def test_bad_answers_are_named_and_spoil_nothing(factor):
    def is_bad(x):
        return np.sin(1e4 * x @ [1, 2**0.5]) > 0.96

    result = run(lambda x: (1 + bowls(x)) * np.where(is_bad(x), factor, 1)[:, None], 56)
    x = result.to_pandas("evaluations").to_numpy()[:, :2].astype(float)
    assert {tuple(s.x) for s in result.suspects} == set(map(tuple, x[is_bad(x)])) != set()
    assert result.may_be_optimal(SEGMENT).all() and result.history[-1].volume < 0.2
    assert len(result.x) > 10 and "suspects" in str(result)


def test_a_narrow_well_is_kept_until_it_is_checked_and_then_learnt():
    well = spread(40)[7]

    def model(x):
        return bowls(x) - np.exp(-(((x - well) / 0.01) ** 2).sum(axis=1, keepdims=True))

    study, beside = told(model, spread(40), levels=10), well + np.array([0.005, 0.005])
    assert "too good" in study.result().suspects[0].reason and study.result().may_be_optimal(beside)
    for _ in range(2):
        (point,) = study.ask(1)
        x = np.array([list(point.values())])
        assert np.linalg.norm(x - well) < 0.002
        study.tell(point | dict(zip("pq", model(x)[0], strict=True)))
    result = study.result()
    assert not result.suspects and result.predict(well).f[0] < -0.5
    assert np.linalg.norm(result.pick().x - well) < 0.002


@pytest.mark.parametrize("is_noisy", [False, True])
def test_noise_is_told_from_a_kink(is_noisy):
    def model(x):
        rough = 0.01 * np.sin(1e9 * x @ [1, 2**0.5]) if is_noisy else np.abs(x[:, 1] - 0.5)
        return bowls(x) + rough[:, None]

    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always", MoidistWarning)
        run(model, 64, levels=6)
    assert any("scatters" in str(warning.message) for warning in said) == is_noisy
