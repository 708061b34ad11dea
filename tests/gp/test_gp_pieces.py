"""A cliff spoils only its surroundings."""

from dataclasses import replace

import numpy as np
import pytest
from gp_safeguards import without
from known import all_cells
from test_gp_model import learnt, observations, wave
from test_gp_sharp import RANDOM, SEGMENT, bowls, run, spread, told

from moidist import load
from moidist.methods.gp.boxes.enclosing import enclosed
from moidist.space.extent import Extent
from moidist.space.lattice import Lattice
from moidist.surrogate.partition import LOOSE, Partition


def is_beyond(x, level):
    return x[:, 0] + x[:, 1] ** 2 > level


def piece_labels(x, values):
    seen = observations(x, values[:, None])
    return Partition(seen.output(0), learnt(seen).calibrations[0].fit).labels()


def with_cliff(level):
    return lambda x: bowls(x) + 3 * is_beyond(x, level)[:, None]


@pytest.mark.quick
@pytest.mark.parametrize("n", [2, 3])
def test_the_pieces_are_the_two_sides_of_a_cliff(n):
    x = spread(45 * n, n)
    labels = piece_labels(x, wave(x / 2) + 3 * is_beyond(x, 0.9))
    sides = [set(is_beyond(x, 0.9)[labels == label]) for label in range(labels.max() + 1)]
    assert sorted(map(sorted, sides)) == [[False], [True]] and (labels >= 0).mean() > 0.9


@pytest.mark.quick
@pytest.mark.parametrize("seed", [0, 2])
def test_noise_is_not_taken_for_pieces_with_narrow_bounds(seed):
    x, noise = spread(80), np.random.default_rng(seed).normal(0, 0.05, (80, 2))
    band, true = learnt(observations(x, bowls(x) + noise)).band(RANDOM[:, :2]), bowls(RANDOM[:, :2])
    assert ((band.lower <= true) & (true <= band.upper)).mean() > 0.99


@pytest.mark.quick
@pytest.mark.parametrize("level", [6, 10])
def test_a_box_across_a_cliff_holds_the_values_on_both_sides(level):
    model, lattice = with_cliff(0.8), Lattice(2, level)
    predictor = learnt(observations(spread(90), model(spread(90))))
    extent = Extent.of(predictor.domain, lattice, all_cells(lattice))
    found = enclosed(predictor, extent, trust=False)
    x = extent.points(RANDOM[:40, :2])
    true = predictor.warped(model(x.reshape(-1, 2))).reshape(40, -1, 2)
    least, greatest = found.enclosure.bounds
    assert predictor.has_pieces and ((least <= true) & (true <= greatest)).all()
    assert (found.lower_corners <= true[:, None]).all(axis=3).any(axis=1).all()


def test_a_far_cliff_keeps_little_and_its_pieces_are_stored(tmp_path):
    model = with_cliff(1.1)
    result = told(model, np.r_[spread(80), SEGMENT[::4]], store=tmp_path / "s").result()
    assert result.may_be_optimal(SEGMENT).all() and result.history[-1].volume < 0.15
    guess, predictor = load(result.store).predict(SEGMENT + 0.05), result._forecaster.predictor
    assert ((guess.lower <= model(SEGMENT + 0.05)) & (model(SEGMENT + 0.05) <= guess.upper)).all()
    whole = predictor.cautious.band(SEGMENT + 0.05)
    assert np.median(guess.upper - guess.lower) < np.median(whole.upper - whole.lower) / 100


def test_a_set_that_ends_at_a_cliff_is_kept_and_followed_to_its_edge():
    result = run(with_cliff(0.85), 80)
    optima = SEGMENT[~is_beyond(SEGMENT, 0.85)]
    assert result.may_be_optimal(optima).all() and result.history[-1].volume < 0.25
    assert result.f[:, 1].min() < 1.1 * bowls(optima)[:, 1].min()


@pytest.mark.quick
def test_the_cover_allows_for_a_jump_right_beside_the_points_above_it():
    along, model = np.linspace(0.1, 0.8, 8), with_cliff(0.8)
    edge, step = np.c_[0.8 - along**2, along], np.array([0.002, 0])
    x = spread(100)
    x = np.r_[x[is_beyond(x, 0.8) | ~is_beyond(x, 0.7)], edge + step]
    predictor = learnt(observations(x, model(x)))
    plain = [replace(c, fit=replace(c.fit, pieces=())) for c in predictor.calibrations]
    judges = predictor.cautious, replace(predictor, calibrations=tuple(plain))
    ours, theirs = (judge.band(edge - step).lower <= model(edge - step) + 0.01 for judge in judges)
    assert ours.all() and not theirs.all()


@pytest.mark.quick
def test_a_crowd_beyond_one_edge_of_a_piece_does_not_hide_the_other_edge():
    def terraces(x):
        return bowls(x) + 0.3 * np.floor(10 * x[:, :1])

    far, crowd = spread(100), [0.505, 0.49] + 0.02 * spread(6)
    x = np.r_[far[np.abs(far[:, 0] - 0.45) > 0.2], [0.42, 0.3] + spread(40) * [0.07, 0.4], crowd]
    predictor, below = learnt(observations(x, terraces(x))), np.linspace([0.39, 0.46], [0.39, 0.54])
    assert predictor.pieces_pay and (predictor.band(below).lower <= terraces(below)).all()


@pytest.mark.quick
@pytest.mark.parametrize("seed", range(3))
def test_points_that_a_piece_narrowly_refuses_do_not_spoil_their_surroundings(seed, monkeypatch):
    def model(x):
        smooth = np.exp(((x - 0.35) ** 2).sum(axis=1))
        return (smooth + 30 * np.maximum(x[:, 0] + x[:, 1] ** 2 - 1, 0))[:, None]

    random, tried = np.random.default_rng(seed), RANDOM[:500, :3]
    x = np.r_[random.random((80, 3)), random.normal(0.35, [0.1, 0.002, 0.002], (60, 3))]
    predictor = learnt(observations(x, model(x)))
    # Which points a piece refuses depends on how the processor rounds, so they are chosen here.
    refused, labels = x[:80:6], Partition.labels

    def refusing(partition):
        is_refused = np.isclose(partition._output.unit[:, None], refused).all(axis=2).any(axis=1)
        return np.where(is_refused, LOOSE, labels(partition))

    monkeypatch.setattr(Partition, "labels", refusing)
    with without("explained"):
        bands = [replace(predictor).band(tried)]
    bands.append(band := replace(predictor).band(tried))
    before, after = ((own.upper - own.lower < 1).mean() for own in bands)
    assert after > before + 0.1
    assert ((band.lower <= model(tried)) & (model(tried) <= band.upper)).mean() > 0.99


@pytest.mark.quick
def test_a_dip_at_one_point_is_not_explained_away_beside_a_far_larger_cliff():
    x = spread(90)
    values, row = with_cliff(0.8)(x), np.linalg.norm(x - 0.3, axis=1).argmin()
    values[row] -= 0.01
    predictor = learnt(observations(x, values))
    assert predictor.pieces_pay and (predictor.band(x[[row]]).lower <= values[row]).all()


def penalised(unit):
    x = 4 * unit - 2
    squares = np.c_[(x[:, 0] + 1) ** 2, (x[:, 0] - 1) ** 2] + x[:, 1:] ** 2
    return squares + 30 * np.maximum(0.3 - x[:, 1:], 0)


KINK = np.linspace([0.25, 0.575], [0.75, 0.575])  # the Pareto set of `penalised`


@pytest.mark.parametrize("seed", [10, 35])
def test_both_sides_of_a_kink_are_found_though_the_points_crowd_along_it(seed):
    # Fixed points, as those of a search depend on how the processor rounds.
    crowd = np.random.default_rng(seed).normal(KINK.mean(axis=0), [0.15, 0.02], (40, 2))
    x = np.r_[spread(20), crowd.clip(0, 1)]
    labels = piece_labels(x, penalised(x)[:, 0])
    above = x[:, 1] - KINK[0, 1]
    clear = np.abs(above) > 1e-3  # a point on the kink fits both pieces
    sides = [set(above[clear & (labels == label)] > 0) for label in range(labels.max() + 1)]
    assert sorted(map(sorted, sides)) == [[False], [True]]


def test_a_search_keeps_the_optima_on_a_kink_and_mostly_little_else():
    results = [run(penalised, 60, seed=seed) for seed in range(3)]
    assert all(result.may_be_optimal(KINK).all() for result in results)
    # About one search in twelve ends without pieces, and keeps a quarter of the domain.
    assert np.median([result.may_be_optimal(RANDOM[:2000, :2]).mean() for result in results]) < 0.15
