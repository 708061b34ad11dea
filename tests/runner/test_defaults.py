"""What a run does for a user who has set no option."""

import re
import time

import numpy as np
import pytest
from scipy.optimize import NonlinearConstraint

from moidist import InputError, ModelError, Problem, Study, load, solve

CALLS = []


def bowls(x):
    CALLS.append(tuple(x))
    return ((x - 0.3) ** 2).sum(), ((x - 0.7) ** 2).sum()


def slow_bowls(x):
    time.sleep(0.1)
    return bowls(x)


@pytest.fixture(autouse=True)
def _afresh(tmp_path, monkeypatch):
    CALLS.clear()
    monkeypatch.chdir(tmp_path)


@pytest.mark.quick
def test_the_budget_chooses_the_method_and_a_store_keeps_its_own():
    problem = Problem(bowls, [(0, 1)] * 2)
    small = solve(problem, max_evaluations=3, store="small")
    assert small.statistical and 'method="gp" was taken' in small.message
    assert solve(problem, max_evaluations=10**6, max_time=0.01, store="small").statistical
    assert not solve(problem, max_evaluations=10**6, levels=6).statistical
    solve(problem, method="auto", max_evaluations=3, store="named")
    assert not solve(problem, max_evaluations=6, store="named").statistical


def test_a_slow_model_without_a_budget_stops_early_and_gp_goes_on_from_there():
    problem = Problem(slow_bowls, [(0, 1)] * 6)
    stopped = solve(problem, store="s")
    assert stopped.status == "budget" and stopped.evaluations < 10
    assert re.search(r"would take \d+.* h.* max_evaluations", stopped.message)
    paid = set(CALLS)
    resumed = solve(problem, store="s", max_evaluations=12)
    assert resumed.statistical and resumed.evaluations == 12
    assert paid < set(map(tuple, load("s").to_pandas("evaluations").iloc[:, :6].to_numpy()))


def test_an_error_without_a_store_leaves_one_to_resume(tmp_path):
    def licensed(x):
        if len(CALLS) >= 12 and not (tmp_path / "licence").exists():
            raise ConnectionError("no licence")
        return slow_bowls(x)

    problem = Problem(licensed, [(0, 1)] * 2)
    with pytest.raises(ModelError, match="The 12 answers so far were saved") as raised:
        solve(problem, method="auto", levels=5)
    (tmp_path / "licence").touch()
    store = re.search(r"store='(.*)'", str(raised.value))[1]
    assert solve(problem, levels=5, store=store, trust_model=True).status == "finished"
    assert len(CALLS) == len(set(CALLS))


@pytest.mark.quick
@pytest.mark.parametrize("odd_length", [8, 10])
@pytest.mark.parametrize("method", ["auto", "gp"])
def test_an_odd_first_answer_does_not_fix_an_arrays_length(method, odd_length):
    def sweep(x):
        bowls(x)
        return {"drag": x[0] + np.linspace(0, 1, odd_length if CALLS[-1] == CALLS[0] else 9)}

    formulas = {"worst": "max(drag)", "thin": "1 - a"}
    problem = Problem(sweep, {"a": (0, 1)}, formulas=formulas, objective_names=["worst", "thin"])
    result = solve(problem, method=method, levels=5, max_evaluations=14)
    assert [tuple(failure.x) for failure in result.failures] == CALLS[:1]


@pytest.mark.quick
def test_an_array_whose_length_keeps_changing_ends_the_run():
    def adaptive(x):
        bowls(x)
        return {"drag": np.arange(2.0 + len(set(CALLS)))}

    formulas = {"worst": "max(drag)", "thin": "1 - a"}
    problem = Problem(adaptive, {"a": (0, 1)}, formulas=formulas, objective_names=["worst", "thin"])
    with pytest.raises(InputError, match="same length at every point"):
        solve(problem, max_evaluations=30)
    assert len(set(CALLS)) < 10


def test_a_fidelity_that_lacks_an_output_is_not_paid_for_long():
    def meshed(x, fidelity):
        mass, sag = bowls(x)
        return {"mass": mass, "sag": sag} if fidelity == "fine" else {"mass": mass}

    costs = {"coarse": 0.1, "fine": 1}
    problem = Problem(meshed, [(0, 1)] * 2, objective_names=["mass", "sag"], fidelities=costs)
    with pytest.raises(ModelError, match=r"(?s)fidelity coarse failed.*'sag'"):
        solve(problem, max_cost=50)
    assert len(CALLS) < 20


def test_ask_and_solve_choose_the_same_allowed_points():
    ring = NonlinearConstraint(lambda x: x @ x, 0.3, 0.9, keep_feasible=True)
    problem = Problem(bowls, {"a": (0, 1), "b": (0, 1)}, constraints=ring)
    asked = [tuple(point.values()) for point in Study(problem).ask(3)]
    assert len(asked) == 3 and all(0.3 <= a * a + b * b <= 0.9 for a, b in asked)
    solve(problem, method="gp", max_evaluations=8, levels=2)
    assert set(asked) < set(CALLS)


@pytest.mark.quick
@pytest.mark.parametrize("method", ["auto", "gp"])
def test_too_many_variables_are_refused_before_any_evaluation(method):
    with pytest.raises(
        InputError, match=r'1,000 free variables, and method="\w+" takes at most 100'
    ):
        solve(Problem(bowls, [(0, 1)] * 1000), method=method, max_evaluations=50)
    assert not CALLS
