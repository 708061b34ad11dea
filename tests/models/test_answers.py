"""Any form that can mean only one thing is taken, and an odd answer costs just its point."""

import sys
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from known import assert_same, bowls
from scipy import sparse

from moidist import Evaluation, InputError, Problem, solve

SQUARE = [(-2, 2), (-2, 2)]
BOWLS = bowls([[1, 0], [-1, 0.5]])


def f(x):
    return BOWLS.objectives(x[None])[0]


def df(x):
    return BOWLS.jacobian(x[None])[0]


def in_pit(x):
    return np.abs(x - (0.1, 0.3)).max(axis=-1) < 0.3


@pytest.fixture(scope="module")
def with_nan():
    return solve(Problem(lambda x: np.nan if in_pit(x) else f(x), SQUARE), levels=9, retries=1)


ODD = [
    ((None, 1.0), "None"),
    (None, "None"),
    (np.ma.masked_equal([1.0, -9.0], -9), "masked"),
    ([np.ma.masked_equal([-9.0], -9), np.ones(1)], "masked"),
    ("F", "'F'"),
    (["-9", "-9"], "'-9'"),
    ([1j, -9], "real part"),
    (-9.0, "values|shape"),
    ([-9.0] * 3, "values|shape"),
    ([], "values|shape"),
    ({"error": 3}, "error"),
    ([-sys.float_info.max] * 2, "too large"),
    ([10**400, 0], "beyond all floats"),
]


@pytest.mark.parametrize("vectorized", [False, True])
@pytest.mark.parametrize(("answer", "reason"), ODD, ids=lambda thing: f"{thing!r:.20}")
def test_an_odd_answer_is_its_points_failure(answer, reason, vectorized, with_nan):
    def one(x):
        return answer if in_pit(x) else f(x)

    model = (lambda points: [one(x) for x in points]) if vectorized else one
    result = solve(Problem(model, SQUARE, vectorized=vectorized), levels=9, retries=1)
    assert_same(result, with_nan)
    # A call whose rows are all odd in one way is tried again in parts.
    assert result.evaluations <= 1.05 * with_nan.evaluations
    assert pd.Series([failure.reason for failure in result.failures]).str.contains(reason).all()


@pytest.mark.quick
def test_masked_rows_of_a_vectorized_answer_fail_alone(with_nan):
    def model(x):
        return np.ma.array(BOWLS.objectives(x), mask=np.c_[in_pit(x), np.zeros(len(x), bool)])

    result = solve(Problem(model, SQUARE, vectorized=True), levels=9)
    assert_same(result, with_nan)
    assert result.evaluations <= with_nan.evaluations + 2  # tests for an outage


@pytest.mark.parametrize(
    "odd",
    [
        {"constraints": None},
        {"constraints": [-1, -1]},
        {"constraints": [None]},
        {"value_error": -1},
        {"value_error": "n/a"},
        {"jacobian": None},
        {"jacobian": np.ones(3)},
        {"jacobian": [[1, None], [0, 0]]},
        {"gradient_error": np.inf},
    ],
    ids=str,
)
def test_an_odd_field_keeps_its_box(odd):
    def model(x):
        return Evaluation(
            f(x), **{"jacobian": df(x), "constraints": -1} | (odd if in_pit(x) else {})
        )

    result = solve(Problem(model, SQUARE), levels=9, retries=1)
    assert result.status == "finished" and BOWLS.covered(result) == 1
    assert result.failures and all(in_pit(failure.x) for failure in result.failures)


@pytest.mark.quick
def test_an_odd_extra_costs_no_value():
    def model(x):
        return Evaluation(f(x), extras={"note": {1} if in_pit(x) else 0})

    result = solve(Problem(model, SQUARE), levels=9, retries=1)
    assert not result.failures and {"note": "{1}"} in result.extras


@pytest.mark.parametrize("on_cluster", [False, True])
def test_the_very_first_answer_may_be_odd(on_cluster, cluster):
    def model(x):
        return "F" if tuple(x) == (-1.5, -2) else f(x)

    result = solve(Problem(model, SQUARE), levels=6, client=cluster.address if on_cluster else None)
    assert [tuple(failure.x) for failure in result.failures] == [(-1.5, -2)]


@pytest.mark.quick
def test_a_penalty_as_the_first_answer_does_not_pass_for_the_only_objective():
    with pytest.raises(InputError, match="seems to be a penalty"):
        solve(Problem(lambda x: 1e10 if x[0] < -1 else f(x), SQUARE))


@pytest.mark.parametrize(
    "form",
    [
        lambda v: v[:, None],
        lambda v: v[None],
        lambda v: [v[:1], v[1]],
        lambda v: (value for value in v),
        lambda v: v + 0j,
        lambda v: list(map(Fraction, v)),
        lambda v: dict(enumerate(v)).values(),
        np.ma.array,
        pd.Series,
    ],
)
@pytest.mark.quick
def test_values_in_any_clear_form(form):
    assert_same(
        solve(Problem(lambda x: form(f(x)), SQUARE), levels=7), BOWLS.blind().solve(levels=7)
    )


@pytest.mark.parametrize("form", [lambda j: j[None], lambda j: j[:, None], sparse.csr_array])
@pytest.mark.quick
def test_a_jacobian_in_any_clear_form(form):
    problem = Problem(f, SQUARE, jacobian=lambda x: form(df(x)), value_error=lambda x: [[0], [0]])
    assert_same(solve(problem, levels=7), BOWLS.solve(levels=7))


@pytest.mark.parametrize("penalty", [1e30, 1e249, 1e305, sys.float_info.max])
def test_no_penalty_is_so_large_as_to_lose_a_point(penalty):
    def model(x):
        return np.where(x[:, :1] + 0.3 * x[:, 1:] > 0.6, penalty, BOWLS.objectives(x))

    with np.errstate(all="ignore"):
        result = solve(Problem(model, SQUARE, vectorized=True))
    assert result.contains(BOWLS.pareto_set[BOWLS.pareto_set @ [1, 0.3] <= 0.6]).all()
