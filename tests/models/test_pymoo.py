"""pymoo's problems mean here what they mean there."""

import numpy as np
import pytest
from pymoo.core.problem import ElementwiseProblem
from pymoo.core.variable import Binary, Choice, Integer, Real
from pymoo.problems import get_problem

import moidist
from moidist.store.upgrade import comparable_parts
from moidist.study.fingerprint import Fingerprint

pytestmark = pytest.mark.quick


@pytest.mark.parametrize("name", ["bnh", "tnk", "g11"])
def test_pymoo_problems_come_with_their_constraints(name):
    theirs = get_problem(name)
    result = moidist.solve(moidist.Problem.from_pymoo(theirs), levels=14)
    f, g, h = theirs.evaluate(result.x, return_values_of=["F", "G", "H"])
    np.testing.assert_array_equal(f, result.f)
    assert len(f) and (g <= 0).all() and (np.abs(h) < 1e-6).all()
    if name == "g11":
        assert result.contains([[0.5**0.5, 0.5], [-(0.5**0.5), 0.5]]).all()


def test_an_elementwise_pymoo_problem_is_evaluated_once_per_point():
    seen = []

    class Mine(ElementwiseProblem):
        def _evaluate(self, x, out):
            seen.append(tuple(x))
            out["F"], out["G"] = [x[0] ** 2, (x[0] - 1) ** 2], [0.5 - x[0]]

    problem = moidist.Problem.from_pymoo(Mine(n_var=1, n_obj=2, n_ieq_constr=1, xl=-2, xu=2))
    result = moidist.solve(problem, levels=8)
    assert len(seen) == len(set(seen)) == result.evaluations
    assert result.contains([[0.4], [0.5], [1], [1.1]]).tolist() == [False, True, True, False]


@pytest.mark.parametrize("vectorized", [True, False])
def test_the_users_constraints_come_on_top(vectorized):
    theirs = get_problem("tnk")
    mine = [lambda x: x[..., :1] - 0.9]
    problem = moidist.Problem.from_pymoo(theirs, constraints=mine, vectorized=vectorized)
    result = moidist.solve(problem, levels=10)
    assert 0.7 < result.x[:, 0].max() <= 0.9
    assert (theirs.evaluate(result.x, return_values_of=["G"]) <= 0).all()


class Named(ElementwiseProblem):
    def _evaluate(self, x, out):
        out["F"] = [x["b"] ** 2 + x["a"], (x["b"] - 1) ** 2 + x["a"]]


def test_named_variables_keep_their_names():
    theirs = Named(vars={"b": Real(bounds=(-2, 2)), "a": Real(bounds=(3, 4))}, n_obj=2)
    result = moidist.solve(moidist.Problem.from_pymoo(theirs), levels=10)
    assert result.variable_names == ("b", "a")
    assert result.contains([[0, 3], [1, 3], [1, 4], [-1, 3]]).tolist() == [True, True, False, False]


@pytest.mark.parametrize(("kind", "most"), [(int, 3), (np.int32, 3), (np.uint8, 3), (np.bool_, 1)])
def test_whole_numbers_are_not_taken_for_continuous(kind, most):
    class Whole(ElementwiseProblem):
        def _evaluate(self, x, out):
            assert x.dtype == kind
            out["F"] = [float(x[0]), -float(x[0])]

    problem = moidist.Problem.from_pymoo(Whole(n_var=1, n_obj=2, xl=0, xu=most, vtype=kind))
    assert moidist.solve(problem).x.ravel().tolist() == list(range(most + 1))


def test_mixed_variables():
    class Mixed(ElementwiseProblem):
        def _evaluate(self, x, out):
            cost = {"steel": 2, "wood": 0, "gold": 5}[x["material"]] + x["painted"]
            out["F"] = [len(range(x["ribs"])) + cost, 1 / (x["ribs"] * x["gauge"]) + cost]

    variables = {
        "material": Choice(options=["steel", "wood", "gold"]),
        "painted": Binary(),
        "ribs": Integer(bounds=(1, 3)),
        "gauge": Choice(options=[2.5, 1]),
    }
    result = moidist.solve(moidist.Problem.from_pymoo(Mixed(vars=variables, n_obj=2)))
    assert result.x.tolist() == [["wood", 0, ribs, 2.5] for ribs in (1, 2, 3)]
    ordered = moidist.Problem.from_pymoo(Mixed(vars=variables, n_obj=2), labels=False)
    assert moidist.solve(ordered).x.tolist() == [[1, 0, ribs, 2.5] for ribs in (1, 2, 3)]


@pytest.mark.parametrize(
    ("options", "label"),
    [
        (["oak", "ash", "elm"], "ash"),
        ([304, 316, 410], 316),
        (np.array([0.3, 0.1, 0.2]), 0.1),
        ([None, 2, "a"], "2"),
        ([(1, 2), (2, 1), (2, 2)], "(2, 1)"),
        ([1, "1", 2], "option 1"),
        ([min, lambda: 0, object()], "option 1"),
    ],
)
def test_a_choice_is_unordered_whatever_it_is_among(options, label):
    class Choosing(ElementwiseProblem):
        def _evaluate(self, x, out):
            cost = 0 if list(options).index(x["kind"]) == 1 else 1
            out["F"] = [x["a"] + cost, cost - x["a"]]

    variables = {"kind": Choice(options=options), "a": Real(bounds=(0, 1))}
    problem = moidist.Problem.from_pymoo(Choosing(vars=variables, n_obj=2))
    result = moidist.solve(problem, levels=5)
    assert set(result.x[:, 0]) == {label} and len(result.choices["kind"]) == 3


@pytest.mark.parametrize("wrapped", [False, True])
def test_what_pymoo_caches_is_no_edit_but_a_setting_is(wrapped, tmp_path):
    def solve(theirs):
        problem = moidist.Problem.from_pymoo(theirs)
        if wrapped:
            problem = moidist.Problem(lambda x: theirs.evaluate(x), [(0, 1)] * 2)
        return moidist.solve(problem, levels=2, store=tmp_path / "store").status

    first, second, third = (get_problem("zdt1", n_var=2) for _ in range(3))
    first.pareto_front(5)
    second.ideal_point()
    assert [solve(first), solve(second), solve(third)] == ["finished"] * 3
    second.replace_nan_values_by = 1.0
    with pytest.raises(moidist.StoreError, match="replace_nan_values_by"):
        solve(second)


@pytest.mark.parametrize("was_cached", [False, True])
@pytest.mark.parametrize("is_cached", [False, True])
def test_a_fingerprint_that_counts_the_cache_among_the_settings_matches(
    was_cached, is_cached, monkeypatch
):
    def fingerprint(cached, **settings):
        theirs = get_problem("zdt1", n_var=2)
        vars(theirs).update(settings)
        if cached:
            theirs.pareto_front()
        return Fingerprint.of(moidist.Problem.from_pymoo(theirs)._model.functions())

    def as_in_0_2(model):
        settings = {key: value for key, value in vars(model.problem).items() if key[0] != "_"}
        return {"class": "ZDT1", "problem": model.problem, "settings": settings}

    with monkeypatch.context() as patch:
        patch.setattr("moidist.models.pymoo._Model._fingerprint_", as_in_0_2)
        stored = fingerprint(was_cached)
    stored.parts = comparable_parts(stored.parts)
    assert not fingerprint(is_cached).edits(stored)
    assert fingerprint(is_cached, replace_nan_values_by=1.0).edits(stored)


def test_the_users_own_data_in_a_cache_counts():
    def fingerprint(load):
        theirs = get_problem("zdt1", n_var=2)
        theirs.cache = {"load": load}
        return Fingerprint.of(moidist.Problem.from_pymoo(theirs)._model.functions())

    assert fingerprint(1).edits(fingerprint(2))
