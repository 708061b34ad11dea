"""OpenMDAO's problems, against analytic values and finite differences."""

import numpy as np
import pytest

import moidist

om = pytest.importorskip("openmdao.api")


@pytest.fixture(autouse=True)
def no_reports(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("OPENMDAO_REPORTS", "0")


def rod(linear=False, load=2.0):
    """Units, scalers, indices, an alias and limits that differ by entry, all at once."""
    problem = om.Problem()
    equations = om.ExecComp(
        [
            "mass = sum(h) * w",
            "stiffness = w * sum(h**3) / load",
            "stress = load / (w * h**2)",
            "span = 2 * w",
        ],
        h={"val": np.ones(3), "units": "m"},
        w={"units": "m"},
        span={"units": "m"},
        stress={"val": np.ones(3)},
        mass={"units": "kg"},
        load=load,
    )
    model = problem.model
    model.add_subsystem("rod", equations, promotes=["*"])
    model.add_design_var("h", indices=[0, 2], lower=[50, 60], upper=300, units="cm", ref=100)
    model.add_design_var("w", lower=0.5, upper=2, scaler=3)
    model.add_objective("mass", units="g", ref=1000)
    model.add_objective("stiffness", scaler=-0.1)
    model.add_constraint("stress", indices=[0, 1], upper=[3, 4], scaler=-2)
    model.add_constraint("stress", indices=[2], upper=5, alias="tip")
    model.add_constraint("span", equals=2000, units="mm", linear=linear)
    problem.driver = om.ScipyOptimizeDriver()
    return problem


@pytest.mark.parametrize(("given", "added"), [((1, None), ["tip >= 1"]), (9, [])])
def test_a_further_limit_does_not_replace_the_declared_one(given, added):
    limits = moidist.Problem.from_openmdao(rod(), limits={"tip": given})._model.limits
    assert sorted(str(limit) for limit in limits if limit.name == "tip") == ["tip <= 5", *added]


@pytest.mark.parametrize(
    ("maximised", "kept"), [(True, ["tip <= 5", "tip >= 1"]), (False, ["tip <= 1"])]
)
def test_one_number_is_the_worst_acceptable_value_of_a_constrained_objective(maximised, kept):
    problem = moidist.Problem.from_openmdao(
        rod(), objective_names=["mass", "tip"], maximize=[False, maximised], limits={"tip": 1}
    )
    assert [str(limit) for limit in problem._model.limits if limit.name == "tip"] == kept


@pytest.mark.parametrize(
    ("given", "maximised"),
    [
        ({"objective_names": ["stiffness", "mass"]}, [True, False]),
        ({"objective_names": ["tip", "stiffness"]}, [False, True]),
        ({"objective_names": None}, [False, True]),
        ({"objective_names": ["stiffness", "mass"], "maximize": [False, True]}, [False, True]),
    ],
)
def test_objectives_that_are_chosen_by_name_keep_their_directions(given, maximised):
    problem = moidist.Problem.from_openmdao(rod(), **given)
    assert problem._model.formulas.maximize.tolist() == maximised


@pytest.mark.parametrize("linear", [False, True])
def test_values_and_gradients_are_in_the_declared_units(linear):
    problem = moidist.Problem.from_openmdao(rod(linear))
    statement = problem._model.formulas
    assert statement.domain.names == ("h[0]", "h[1]", "w")
    assert statement.domain.low == (50, 60, 0.5)
    assert statement.maximize.tolist() == [False, True]
    assert sorted(map(str, statement.limits)) == ["span == 2000", "stress - upper <= 0", "tip <= 5"]

    x = np.array([200.0, 150, 1.25])
    answer = problem.objectives(x)
    np.testing.assert_allclose(answer.values["mass"], 4.5 * 1.25 * 1000)
    np.testing.assert_allclose(answer.values["stress - upper"], [0.4 - 3, 1.6 - 4])
    np.testing.assert_allclose(answer.values["span"], 2500)
    for j, step in enumerate(1e-5 * np.eye(3)):
        above = problem.objectives(x + step).values
        below = problem.objectives(x - step).values
        for name, gradient in answer.jacobian.items():
            np.testing.assert_allclose(
                gradient[:, j], (above[name] - below[name]) / 2e-5, 1e-5, 1e-8
            )


def test_a_store_knows_when_the_problem_has_changed(tmp_path):
    options = {"method": "gp", "max_evaluations": 3, "store": tmp_path / "s", "progress": False}
    moidist.solve(moidist.Problem.from_openmdao(rod()), **options)
    assert moidist.solve(moidist.Problem.from_openmdao(rod()), **options).evaluations == 3
    with pytest.raises(moidist.MoidistError, match="load"):
        moidist.solve(moidist.Problem.from_openmdao(rod(load=3.0)), **options)


def test_only_a_function_can_run_in_another_process():
    options = {"method": "gp", "max_evaluations": 2, "threads": 1, "progress": False}
    result = moidist.solve(moidist.Problem.from_openmdao(rod), **options)
    assert result.evaluations == 2 and not result.failures
    with pytest.raises(moidist.InputError, match="needs a function that builds"):
        moidist.solve(moidist.Problem.from_openmdao(rod()), **options)


def test_a_solver_that_gives_up_fails_its_point_and_no_other():
    problem = om.Problem()
    loop = problem.model.add_subsystem("loop", om.Group(), promotes=["*"])
    loop.add_subsystem("one", om.ExecComp("a = gain * b + 1"), promotes=["*"])
    loop.add_subsystem("two", om.ExecComp("b = a"), promotes=["*"])
    loop.nonlinear_solver = om.NonlinearBlockGS(maxiter=60)
    loop.linear_solver = om.DirectSolver()
    problem.model.add_design_var("gain", lower=0, upper=2)
    problem.model.add_objective("a")
    model = moidist.Problem.from_openmdao(problem).objectives
    before = model(np.array([0.5])).values["a"]
    with pytest.raises(om.AnalysisError):
        model(np.array([2.0]))
    assert model(np.array([0.5])).values["a"] == before == pytest.approx(2)


def test_a_variable_without_bounds_is_refused_or_given_some():
    def unbounded():
        problem = rod()
        problem.model.add_design_var("load", lower=0)
        return problem

    with pytest.raises(moidist.InputError, match="load needs a lower and an upper bound"):
        moidist.Problem.from_openmdao(unbounded)
    problem = moidist.Problem.from_openmdao(unbounded, bounds={"load": (1, 2), "h": (70, 80)})
    assert problem._model.domain.high == (80, 80, 2, 2)
