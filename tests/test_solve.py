"""The interface of `Problem`, `solve` and `Result`."""

import numpy as np
import pytest
from known import assert_same, bowls, paraboloids, recorded
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

import moidist
from moidist import Evaluation, InputError, Problem, solve

pytestmark = pytest.mark.quick

METHODS = ["auto", "gradient", "sampling", "hybrid"]
SQUARE = [(-2, 2), (-2, 2)]


def f(x):
    return (x[0] - 1) ** 2 + x[1] ** 2, (x[0] + 1) ** 2 + (x[1] - 0.5) ** 2


def df(x):
    return 2 * (x - np.array([[1, 0], [-1, 0.5]]))


@pytest.mark.parametrize("method", METHODS)
def test_every_way_of_stating_a_problem_gives_the_same_result(method):
    plain = solve(Problem(f, SQUARE, jacobian=df, gradient_error=0.05), levels=9, method=method)
    others = [
        Problem(lambda x: Evaluation(f(x), df(x), gradient_error=0.05), Bounds([-2, -2], 2)),
        Problem(
            f, {"a": (-2, 2), "b": (-2, 2)}, jacobian=df, gradient_error=lambda x: [0.05, 0.05]
        ),
        Problem(
            lambda x: [f(p) for p in x],
            np.array(SQUARE),
            jacobian=lambda x: [df(p) for p in x],
            gradient_error=[0.05, 0.05],
            vectorized=True,
        ),
    ]
    for problem in others:
        assert_same(solve(problem, levels=9, method=method), plain)


@pytest.mark.parametrize("method", METHODS)
def test_maximising_keeps_the_users_signs(method):
    signs = np.array([1, -1])
    flipped = Problem(
        lambda x: f(x) * signs,
        SQUARE,
        jacobian=lambda x: df(x) * signs[:, None],
        maximize=[False, True],
    )
    result = solve(flipped, levels=9, method=method)
    plain = solve(Problem(f, SQUARE, jacobian=df), levels=9, method=method)
    np.testing.assert_array_equal(result.lower, plain.lower)
    np.testing.assert_array_equal(result.f, plain.f * signs)


@pytest.mark.parametrize("method", METHODS)
def test_equal_bounds_fix_a_variable(method):
    def slopes(x):
        return np.insert(df(x[::2]), 1, 99, axis=1)

    fixed = Problem(
        lambda x: np.add(f(x[::2]), x[1] - 7), [(-2, 2), (7, 7), (-2, 2)], jacobian=slopes
    )
    result = solve(fixed, levels=8, method=method)
    plain = solve(Problem(f, SQUARE, jacobian=df), levels=8, method=method)
    np.testing.assert_array_equal(result.lower, np.insert(plain.lower, 1, 7, axis=1))
    assert result.contains([[1, 7, 0], [1, 7.1, 0]]).tolist() == [True, False]


@pytest.mark.parametrize("method", METHODS)
def test_designs_are_evaluated_undominated_and_in_the_cover(method):
    known, values, _ = recorded(paraboloids())
    result = known.solve(levels=10, method=method)
    assert result.status == "finished"
    assert result.evaluations == len(values) == len(set(values))
    assert set(map(tuple, result.x)) <= set(values)
    assert result.contains(result.x).all()
    np.testing.assert_array_equal(result.f, paraboloids().objectives(result.x))
    assert (np.diff(result.f[:, 0]) >= 0).all() and (np.diff(result.f[:, 1]) <= 0).all()
    assert [line.level for line in result.history] == list(range(11))


@pytest.mark.parametrize("method", METHODS)
def test_neither_chunking_nor_evaluating_inside_tasks_changes_the_result(
    method, limit_chunks, monkeypatch
):
    known = paraboloids()
    usual = known.solve(levels=12, method=method)
    limit_chunks(300)
    assert_same(known.solve(levels=12, method=method), usual)
    monkeypatch.setattr("moidist.runner.selector.Selector._is_direct", lambda *_: True)
    assert_same(known.solve(levels=12, method=method), usual)


@pytest.mark.parametrize(("tolerance", "levels"), [(0.25, 8), (0.26, 8), ([0.25, 1], 7), (9, 0)])
def test_tolerance_is_a_box_width(tolerance, levels):
    result = solve(Problem(f, SQUARE), tolerance=tolerance)
    assert result.level == levels
    assert (result.upper - result.lower <= tolerance).all()


def test_more_than_63_bisections():
    known = bowls([[0.3, -0.7, 1.1]])
    result = known.solve(levels=75)
    assert known.covered(result) == 1
    assert (result.upper - result.lower == 4 / 2**25).all()


@pytest.mark.parametrize("method", METHODS)
def test_no_feasible_point_is_a_status(method):
    problem = Problem(f, SQUARE, jacobian=df, constraints=LinearConstraint([1, 1], 5, np.inf))
    result = solve(problem, levels=8, method=method)
    assert result.status == moidist.Status.INFEASIBLE and "constraint1 misses by" in result.message
    assert result.x.shape == result.lower.shape == (0, 2)
    assert not result.contains([[0, 0]]).any()


def test_a_model_that_writes_to_its_argument_moves_nothing():
    def careless(x):
        values = f(x)
        x[:] = 0
        return values

    assert_same(solve(Problem(careless, SQUARE), levels=8), solve(Problem(f, SQUARE), levels=8))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"bounds": [(2, -2)]}, "x1 are reversed"),
        ({"bounds": {"depth": (0, np.inf)}}, "depth must be finite"),
        ({"bounds": [(0, None)]}, "finite"),
        ({"bounds": (0, 1)}, "two numbers"),
        ({"bounds": [(1, 1)]}, "Every variable is fixed"),
        ({"value_error": -1}, "value_error must be finite and not negative"),
        ({"gradient_error": [0, np.nan]}, "gradient_error must be finite"),
        ({"value_error": [0, 0, 0], "maximize": [True, False]}, "one entry per objective"),
        ({"maximize": "yes"}, "maximize must be"),
        ({"objective_names": ["a", "a"]}, "must differ"),
        ({"constraints": {"type": "ineq"}}, "A constraint must be"),
        ({"constraints": LinearConstraint([1, 2, 3], 0, 1)}, "3 columns"),
        ({"constraints": NonlinearConstraint(sum, 1, 0)}, "lb <= ub"),
        ({"objectives": [f, f]}, "one function"),
    ],
)
def test_a_bad_problem_is_refused(arguments, message):
    with pytest.raises(ValueError, match=message) as caught:
        Problem(**{"objectives": f, "bounds": SQUARE, **arguments})
    assert isinstance(caught.value, moidist.MoidistError)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"method": "gradiant"}, "Did you mean 'gradient'"),
        ({"method": "hybrid"}, "needs gradients"),
        ({"levels": -1}, "whole number"),
        ({"levels": 500}, "too narrow"),
        ({"levels": 4, "tolerance": 0.1}, "not both"),
        ({"tolerance": 0}, "must be positive"),
        ({"workers": 0}, "1 or more"),
        ({"max_time": "1h"}, "seconds"),
        ({"start": "a.zarr"}, "must be a Result"),
    ],
)
def test_bad_options_are_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        solve(Problem(f, SQUARE), **arguments)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"jacobian": lambda x: np.ones((3, 2)), "bounds": [(0, 1)] * 3}, "transposed"),
        ({"jacobian": lambda x: np.ones(4)}, r"shape \(4,\), but \(2, 2\)"),
        ({"vectorized": True}, "set vectorized=False"),
        ({"objectives": lambda x: [f(x), f(x)]}, r"shape \(2, 2\)"),
        ({"objectives": lambda x: None}, "returned None"),
        ({"objectives": lambda x: [1j, 2]}, "real numbers.*real part"),
        ({"objectives": lambda x: {"mass": 1, "cost": 2}}, "its values, as a list"),
        ({"value_error": [1, 2, 3]}, "value_error has 3 entries"),
        ({"value_error": lambda x: [-1, 0]}, "negative at x1="),
    ],
)
def test_a_misshapen_answer_is_refused_before_real_work(arguments, message):
    calls = []
    arguments = {"objectives": f, "bounds": SQUARE, **arguments}
    objectives = arguments.pop("objectives")
    with pytest.raises(InputError, match=message):
        solve(Problem(lambda x: (calls.append(x), objectives(x))[1], **arguments))
    assert len(calls) < 10


@pytest.mark.parametrize("method", ["auto", "gradient"])
def test_a_transposed_square_jacobian_is_noticed(method):
    with pytest.raises(InputError, match="transposed"):
        solve(Problem(f, SQUARE, jacobian=lambda x: df(x).T), method=method)


def test_progress_off_a_terminal_is_a_plain_line_per_level(capsys):
    import ipykernel  # noqa: F401  # as some libraries do, which makes no notebook of a script

    solve(Problem(f, SQUARE), levels=7)
    assert capsys.readouterr().err == ""
    result = solve(Problem(f, SQUARE), levels=7, progress=True)
    lines = capsys.readouterr().err.splitlines()
    assert [line.split()[1] for line in lines] == [f"{level}/7" for level in range(1, 8)]
    assert lines[-1].endswith(f"{len(result.lower)} boxes  {result.evaluations:,} evaluations")
    assert lines[-2].endswith("left")
