"""For each heuristic of `gp`, a problem that goes well with it and badly without."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from gp_safeguards import SEARCH, without
from known import Known, bowls, disc, failing, learn, paraboloids, volume
from test_gp import front_share
from test_gp_model import learnt, observations
from test_gp_sharp import spread, told
from wild import Wild, wild

from moidist import Problem, Study, solve


def corrections():
    """One over the designs on a curved equality."""
    return 1 / max(len(learn(disc(rim=True).blind(), 32).x), 1)


def retest():
    """What scattered failures leave of the domain."""
    known = failing(paraboloids().blind(), lambda x: np.sin(1e5 * x @ [1, 2**0.5] + 1) > 0.8)
    return volume(known, learn(known, 60, retries=0))


def least_violating():
    """The evaluations until three small feasible islands are found."""
    spent = 0
    for centre in np.random.default_rng(0).uniform(0.2, 0.8, (3, 2)):
        problem = Problem(
            lambda x: (x[0], 1 - x[0] + x[1]),
            [(0, 1)] * 2,
            constraints=lambda x, c=centre: np.linalg.norm(x - c) - 0.01,
        )
        table = solve(problem, method="gp", max_evaluations=28, levels=5).to_pandas("evaluations")
        spent += np.r_[table.constraint1[12:] <= 0, True].argmax()
    return spent


def large_gain():
    """What the first few designs miss of the hypervolume."""
    known = bowls([[-1, 0, 0], [1, 0, 0]]).blind()
    return 1 - front_share(known, learn(known, 20, seed=2, levels=5))


def weak_face(x):
    return np.c_[x[:, 0], (1 - x[:, 0]) ** 2 + ((x[:, 1:] - 0.3) ** 2).sum(axis=1)]


def augmentation():
    """How far the first design lies from the set, where its objective ties on a whole face."""
    result = learn(Known(weak_face, None, [(0, 1)] * 5, None), 50, levels=5)
    return np.abs(result.x[0, 1:] - 0.3).max()


def ignored():
    """How much of that face is kept."""
    result = learn(Known(weak_face, None, [(0, 1)] * 2, None), 28)
    return result.contains(np.c_[np.zeros(100), np.linspace(0, 1, 100)]).mean()


def values_alone():
    """What is left where the slopes say nothing of a jump."""
    smooth = bowls([[-1, 0], [1, 0]])
    known = replace(
        smooth, objectives=lambda x: smooth.objectives(x) + np.floor(3 * x[:, 1:]) ** 2 / 2
    )
    return volume(known, learn(known, 40))


@pytest.mark.parametrize("name", SEARCH)
def test_a_heuristic_of_the_search_earns_its_place(name):
    with without(name):
        worse = globals()[name]()
    with without():
        assert globals()[name]() < 0.8 * worse


def misses(seed, count):
    """How often the bounds from a sheet of random points miss the truth."""
    problem, rng = wild(seed), np.random.default_rng(seed)
    x, others = rng.random((count, problem.n)), rng.random((4000, problem.n))
    band, true = (
        learnt(observations(x, problem.objectives(x))).band(others),
        problem.objectives(others),
    )
    return ((true < band.lower) | (true > band.upper)).sum()


@pytest.mark.parametrize(
    ("name", "seed", "count"),
    [
        ("tail_margin", 6, 50),
        ("residual_margin", 6, 50),
        ("few_observations", 5, 16),
        ("jumps", 14, 50),
    ],
)
def test_the_bounds_miss_more_often_without_a_margin(name, seed, count):
    with without(name):
        worse = misses(seed, count)
    assert misses(seed, count) < 0.8 * worse


def test_a_ripple_that_a_grid_hides_is_lost_unless_a_miss_widens_the_bounds():
    def part(centre):
        return lambda x: ((x - centre) ** 2).sum(1) + 0.003 * np.sin(7 * np.pi * x).prod(1)

    problem = Wild(2, [part([0.15, 0.4]), part([0.85, 0.55])], None, False, 0, "")

    def rows(x):
        return pd.DataFrame(np.c_[x, problem.objectives(x)], columns=["x1", "x2", "f1", "f2"])

    def lost():
        study = Study(Problem(None, [(0, 1)] * 2, objective_names=["f1", "f2"]), levels=10)
        study.tell(rows(np.indices((8, 8)).reshape(2, -1).T / 7))
        study.tell(rows(pd.DataFrame(study.ask(2)).to_numpy()))
        return len(problem.lost(study.result(), sharp=True))

    with without("widening"):
        assert lost()
    with without():
        assert not lost()


def test_the_tip_of_a_terrace_is_lost_if_points_farther_aside_shield_it():
    problem = wild(1408)

    def lost():
        result = told(problem.objectives, spread(100), levels=10).result()
        return len(problem.lost(result, sharp=True))

    with without("shielding"):
        assert lost()
    with without():
        assert not lost()
