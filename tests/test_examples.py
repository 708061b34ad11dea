from pathlib import Path

import numpy as np
import pytest
from known import paraboloids, three_objectives
from processes import command

import moidist

EXAMPLES = Path(__file__).parents[1] / "examples"


def solved(name, tmp_path, *flags):
    done = command("run", EXAMPLES / name / "study.toml", "--store", tmp_path / "store", *flags)
    assert done.returncode == 0, done.stderr
    return moidist.load(tmp_path / "store")


@pytest.mark.parametrize("known", [paraboloids, three_objectives])
def test_the_convex_examples_cover_their_sets(known, tmp_path):
    result = solved(known.__name__, tmp_path)
    assert known().covered(result) == 1
    assert result.history[-1].volume < 0.03


def test_production_covers_the_best_of_a_fine_grid(tmp_path):
    result = solved("production", tmp_path)
    # The last three components are alike and convex, so at an optimum they cost the same.
    x = np.indices((101, 101, 101)).reshape(3, -1).T[:, [0, 1, 2, 2, 2]] * 0.4
    survival = (1 - 0.01 * np.exp(-np.c_[(x[:, :2] / 20) ** 2.5, x[:, 2:] / 15])).prod(axis=1)
    order = np.lexsort([-survival, x.sum(axis=1).round(6)])
    best = x[order[survival[order] == np.maximum.accumulate(survival[order])]]
    centres = (result.lower + result.upper) / 2
    assert np.abs(best[:, None] - centres).max(axis=2).min(axis=1).max() <= 0.625 + 0.4
    assert result.history[-1].volume < 1e-3
