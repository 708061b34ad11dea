"""Boxes with axes of their own, against brute force."""

import numpy as np
import pytest

from moidist.space.domain import Domain
from moidist.space.uneven import UnevenCover, touching

pytestmark = pytest.mark.quick
CUBE = Domain(tuple("abcd"), (0,) * 4, (1,) * 4, (False,) * 4)
POINTS = np.random.default_rng(0).random((3000, 4))


def drawn(seed):
    rng, boxes, parts = np.random.default_rng(seed), UnevenCover.whole(4), []
    for level in range(12):
        boxes = boxes.halves(rng.integers(4, size=len(boxes)))
        fates = rng.random(len(boxes)) + (level < 3)
        parts.append(boxes[(fates > 0.1) & (fates < 0.15)])
        boxes = boxes[fates >= 0.15]
    return UnevenCover.join([*parts, boxes])


def holders(cover, x):
    lower, upper = cover.corner(CUBE, 0), cover.corner(CUBE, 1)
    return ((lower <= x[:, None]) & (x[:, None] <= upper)).all(axis=2).sum(axis=1)


@pytest.mark.parametrize("seed", range(3))
def test_points_and_volume(seed):
    cover, x = drawn(seed), np.r_[POINTS, np.round(POINTS[:500] * 8) / 8]
    np.testing.assert_array_equal(cover.contains(CUBE, x), holders(cover, x) > 0)
    assert cover.volume(CUBE) == pytest.approx(cover.contains(CUBE, POINTS).mean(), abs=0.03)
    more = cover.including(CUBE, POINTS[:200], 12)
    assert more.contains(CUBE, POINTS[:200]).all() and holders(more, POINTS).max() == 1


@pytest.mark.parametrize("seed", range(3))
def test_coarser_forms_hold_all_and_do_not_overlap(seed):
    cover = drawn(seed)
    inside, (cells, level) = cover.contains(CUBE, POINTS), cover.on_lattice(12, 600)
    assert 8 < level < 12 and len(cells) <= 600 and cover.coarsened(7).level.max() == 7
    for coarser in (cover.coarsened(7), cells):
        counts = holders(coarser, POINTS)
        assert counts.max() == 1 and counts[inside].all() and not counts.all()


def test_the_boxes_that_touch():
    lower, upper = corners = [drawn(0).corner(CUBE, side) for side in (0, 1)]
    found = {pair for rows in touching(corners, corners) for pair in zip(*rows, strict=True)}
    meet = ((lower[:, None] <= upper) & (lower <= upper[:, None])).all(axis=2)
    assert len(lower) > 300 and found == set(zip(*np.nonzero(meet), strict=True))
