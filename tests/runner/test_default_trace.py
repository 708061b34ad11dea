"""With no method named, gradients and many variables get a trace."""

import numpy as np
import pytest
from scipy.optimize import NonlinearConstraint

from moidist import Evaluation, InputError, Problem, load, solve

pytestmark = pytest.mark.quick
CALLS = []


def plain(x):
    CALLS.append(tuple(x))
    return ((x - 0.3) ** 2).sum(), ((x - 0.8) ** 2).sum()


def slopes(x):
    return 2 * (x - 0.3), 2 * (x - 0.8)


def sloped(x):
    return Evaluation(plain(x), jacobian=slopes(x))


def with_unsloped_load(x):
    near, far = plain(x)
    gradients = dict(zip(("f1", "f2"), slopes(x), strict=True))
    return Evaluation({"f1": near, "f2": far, "load": x[0]}, jacobian=gradients)


def five_objectives(x):
    CALLS.append(tuple(x))
    return Evaluation(x[:5], jacobian=np.eye(5, len(x)))


def cube(n):
    return [(0, 1)] * n


def is_traced(result):
    return "stretches" in repr(result)


@pytest.fixture(autouse=True)
def _afresh(tmp_path, monkeypatch):
    CALLS.clear()
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("n", [20, 150])
def test_the_first_answer_chooses_a_trace_and_is_its_first_point(n):
    chosen = solve(Problem(sloped, cube(n)), tolerance=0.5, store="s")
    calls = CALLS.copy()
    CALLS.clear()
    named = solve(Problem(sloped, cube(n)), tolerance=0.5, method="trace")
    assert calls == CALLS and np.array_equal(chosen.x, named.x)
    assert chosen.status == "finished" and 'method="trace" was taken' in chosen.message
    assert is_traced(load("s"))


@pytest.mark.parametrize(
    ("n", "options", "expected"),
    [
        (6, {"max_evaluations": 3}, False),
        (8, {"max_evaluations": 3}, True),
        (8, {"max_evaluations": 10**6, "levels": 1}, False),
        (8, {"levels": 1}, False),
        (13, {"max_evaluations": 10**6}, True),
        (13, {"max_evaluations": 3, "recover": False}, False),
    ],
)
def test_the_variables_and_the_budget_decide(n, options, expected):
    assert is_traced(solve(Problem(plain, cube(n), jacobian=slopes), **options)) == expected


@pytest.mark.parametrize(
    ("problem", "reason"),
    [
        (Problem(plain, cube(14)), 'method="gp" was taken'),
        (Problem(sloped, [(0, 3, "int"), *cube(13)]), 'method="gp" was taken'),
        (Problem(five_objectives, cube(14)), "at most 4 objectives"),
        (
            Problem(with_unsloped_load, cube(14), objective_names=["f1", "f2"], limits={"load": 1}),
            "needs the gradients of load",
        ),
    ],
)
def test_boxes_take_over_with_the_answer_that_ruled_a_trace_out(problem, reason):
    result = solve(problem, max_evaluations=5, store="s")
    assert reason in result.message
    assert len(set(CALLS)) == len(CALLS) == len(load("s").to_pandas("evaluations")) == 5
    assert load("s").statistical


def test_a_constraint_function_is_differenced_only_for_a_trace():
    constraint_calls = []

    def radius(x):
        constraint_calls.append(1)
        return x @ x

    ball = NonlinearConstraint(radius, -np.inf, 10)
    assert is_traced(solve(Problem(sloped, cube(14), constraints=ball), max_evaluations=3))
    constraint_calls.clear()
    solve(Problem(five_objectives, cube(14), constraints=ball), max_evaluations=9)
    assert len(constraint_calls) < 3 * 2 * 14


def test_a_failure_in_the_middle_does_not_hide_the_gradients():
    def holed(x):
        if (x == 0.5).all():
            raise ArithmeticError("singular")
        return sloped(x)

    assert is_traced(solve(Problem(holed, cube(20)), max_evaluations=6))


def test_a_store_keeps_its_method_once_an_answer_has_settled_it():
    problem = Problem(sloped, cube(20))
    solve(problem, max_evaluations=0, store="open")
    assert is_traced(solve(problem, max_evaluations=3, store="open"))
    solve(problem, method="gp", max_evaluations=2, store="named")
    assert solve(problem, max_evaluations=3, store="named").statistical


def test_reused_gradients_choose_a_trace_without_an_evaluation():
    problem = Problem(sloped, cube(20))
    solve(problem, max_evaluations=5, store="s")
    CALLS.clear()
    assert is_traced(solve(problem, reuse="s", max_evaluations=0)) and not CALLS


def test_too_many_variables_without_gradients_cost_one_evaluation_that_is_kept():
    for _ in range(2):
        with pytest.raises(InputError, match=r"150 free variables.*no gradients.*jacobian="):
            solve(Problem(plain, cube(150)), store="s", trust_model=True)
    assert len(CALLS) == 1
