"""The cover in many variables and beside failures, and answers that cannot be trusted."""

import numpy as np
import pytest
from gp_problems import (
    FEW_ROUNDS,
    LOADS,
    RANDOM,
    SEGMENT,
    asked,
    rows,
    search_square,
    spread,
    springs,
    told,
    two_bowls,
)

from moidist import Problem, load, solve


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


def test_a_set_on_a_bound_gets_thin_boxes_which_auto_goes_on_with():
    def model(x):
        return np.c_[x[:, 0] + x[:, 1], (1 - x[:, 0]) ** 2 + x[:, 1]]

    result, optima = search_square(model, 20, levels=10), np.linspace([0, 0], [1, 0], 50)
    assert result.contains(optima).all() and result.history[-1].volume < 2**-5 / 4
    finer = solve(Problem(model, [(0, 1)] * 2, vectorized=True), start=result, levels=12)
    assert finer.contains(optima).all() and (finer.upper - finer.lower == 2**-6).all()


def test_only_the_edge_of_a_failing_region_stays():
    def model(x):
        return np.where(x[:, :1] > 0.55, np.nan, two_bowls(x))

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
        return np.where(x[:, 1:] > 0.6, np.nan, two_bowls(x))

    search_square(model, 20, levels=4, batch_size=4, **options)
    assert len(calls) - len(set(calls)) in repeats


@pytest.mark.quick
def test_failures_that_pass_are_still_repeated():
    seen = set()

    def model(x):
        is_new = tuple(x) not in seen
        seen.add(tuple(x))
        return (np.nan, np.nan) if is_new and len(seen) % 3 == 0 else two_bowls(x[None])[0]

    assert not solve(Problem(model, [(0, 1)] * 2), levels=5).failures


@pytest.mark.parametrize("factor", [50, -1])
def test_bad_answers_are_named_and_spoil_nothing(factor):
    # The bad points go by their turn, as their places depend on how the processor rounds.
    points = []
    bad_turns = (5, 17, 30)

    def model(x):
        if tuple(x) not in points:
            points.append(tuple(x))
        values = 1 + two_bowls(x[None])[0]
        return factor * values if points.index(tuple(x)) in bad_turns else values

    result = solve(Problem(model, [(0, 1)] * 2), max_evaluations=52, levels=10, **FEW_ROUNDS)
    assert {tuple(suspect.x) for suspect in result.suspects} == {points[i] for i in bad_turns}
    assert result.may_be_optimal(SEGMENT).all() and result.history[-1].volume < 0.2
    assert len(result.x) > 10 and "suspects" in str(result)


def test_a_narrow_well_is_kept_until_it_is_checked_and_then_learnt():
    well = spread(40)[7]

    def model(x):
        return two_bowls(x) - np.exp(-(((x - well) / 0.01) ** 2).sum(axis=1, keepdims=True))

    study, beside = told(model, spread(40), levels=10), well + np.array([0.005, 0.005])
    assert "too good" in study.result().suspects[0].reason and study.result().may_be_optimal(beside)
    for _ in range(2):
        x = asked(study, 1)
        assert np.linalg.norm(x - well) < 0.002
        study.tell(rows(model, x))
    result = study.result()
    assert not result.suspects and result.predict(well).f[0] < -0.5
    assert np.linalg.norm(result.pick().x - well) < 0.002
