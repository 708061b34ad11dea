"""The division of an output into smooth pieces, and the enclosures that rest on it."""

import numpy as np
import pytest
from gp_problems import (
    KINK,
    RANDOM,
    crowd_along_the_kink,
    is_beyond,
    penalised,
    points_above_a_cliff,
    spread,
    with_cliff,
)
from known import all_cells
from test_gp_model import learnt, observations, wave

from moidist.methods.gp.boxes.enclosing import enclosed
from moidist.space.extent import Extent
from moidist.space.lattice import Lattice
from moidist.surrogate.partition import Partition

pytestmark = pytest.mark.quick


def piece_labels(x, values):
    """The number of each point's piece; negative for a point in none."""
    training_data = observations(x, values[:, None])
    fit = learnt(training_data).calibrations[0].fit
    return Partition(training_data.output(0), fit).labels()


def assert_one_piece_on_each_side(labels, is_above):
    sides = [sorted(set(is_above[labels == label])) for label in range(labels.max() + 1)]
    assert sorted(sides) == [[False], [True]]


@pytest.mark.parametrize("n", [2, 3])
def test_the_pieces_are_the_two_sides_of_a_cliff(n):
    x = spread(45 * n, n)
    labels = piece_labels(x, wave(x / 2) + 3 * is_beyond(x, 0.9))
    assert_one_piece_on_each_side(labels, is_beyond(x, 0.9))
    assert (labels >= 0).mean() > 0.9


@pytest.mark.parametrize("seed", [10, 35])
def test_both_sides_of_a_kink_are_found_though_the_points_crowd_along_it(seed):
    x = crowd_along_the_kink(seed)
    labels = piece_labels(x, penalised(x)[:, 0])
    height = x[:, 1] - KINK[0, 1]
    is_clear = np.abs(height) > 1e-3  # a point on the kink fits both pieces
    assert_one_piece_on_each_side(labels[is_clear], height[is_clear] > 0)


def test_a_box_across_a_cliff_holds_the_values_on_both_sides():
    model = with_cliff(0.8)
    predictor = learnt(observations(spread(90), model(spread(90))))
    assert predictor.has_pieces
    for lattice in (Lattice(2, 6), Lattice(2, 10)):
        extent = Extent.of(predictor.domain, lattice, all_cells(lattice))
        boxes = enclosed(predictor, extent, trust=False)
        x = extent.points(RANDOM[:40, :2])
        true = predictor.warped(model(x.reshape(-1, 2))).reshape(40, -1, 2)
        least, greatest = boxes.enclosure.bounds
        assert ((least <= true) & (true <= greatest)).all()
        assert (boxes.lower_corners <= true[:, None]).all(axis=3).any(axis=1).all()


def test_the_cautious_bounds_allow_for_a_jump_right_beside_the_points_above_it():
    model = with_cliff(0.8)
    x, below_the_edge = points_above_a_cliff()
    band = learnt(observations(x, model(x))).cautious.band(below_the_edge)
    assert (band.lower <= model(below_the_edge) + 0.01).all()
