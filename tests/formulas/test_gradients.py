"""Gradients by name, through formulas and of constraints, against analytic truth and differences."""

from dataclasses import replace

import numpy as np
import pytest
from gp_problems import FEW_ROUNDS
from scipy.optimize import LinearConstraint, NonlinearConstraint

import moidist
from moidist.models.calling.call import Need
from moidist.models.calling.evaluator import InProcess
from moidist.table.queries import Queries

BOUNDS = {"a": (0.5, 2), "b": (0.5, 2), "fixed": (3, 3), "c": (0.1, 10, "log")}
FREE = [0, 1, 3]
MIXING = np.array([[1.0, -2, 0, 0.3], [-1, 0.5, 0, 0.1], [0.2, 1, 0, -0.4], [2, -1, 0, 0.05]])


def outputs(x):
    return {"mass": x[0] * x[1] + x[3], "sag": 1 / (x[0] * x[1] ** 3), "stress": np.sin(MIXING @ x)}


def gradients(x):
    sag = outputs(x)["sag"]
    return {
        "mass": np.array([x[1], x[0], 0, 1]),
        "sag": np.array([-sag / x[0], -3 * sag / x[1], 0, 0]),
        "stress": np.cos(MIXING @ x)[:, None] * MIXING,
    }


def model(x):
    return moidist.Evaluation(outputs(x), jacobian=gradients(x))


def points(count=12):
    x = np.random.default_rng(0).uniform(0.6, 1.9, (count, 4))
    x[:, 2] = 3
    return x


def evaluated(problem, x):
    """The problem's formulas, and its table at x as a method that follows gradients gets it."""
    model = replace(problem._model, uses_constraint_gradients=True, differences_constraints=True)
    batch = InProcess(model).evaluate(Queries.at(x), Need.BOTH, None)
    assert not len(batch.troubled), batch.table.reason[batch.troubled[0]]
    return replace(model.formulas, answer_form=batch.answer_form), batch.table


def linearised(problem, x):
    formulas, table = evaluated(problem, x)
    return formulas.linearised(table)


def assert_gradients_are_differences(problem):
    x = points()
    found = linearised(problem, x)
    for axis, j in enumerate(FREE):
        step = 1e-6 * np.eye(4)[j]
        rise = linearised(problem, x + step).values - linearised(problem, x - step).values
        np.testing.assert_allclose(found.gradients[..., axis], rise / 2e-6, rtol=1e-5, atol=1e-6)
    return found


@pytest.mark.parametrize(
    ("formula", "maximise", "branches"),
    [
        ("sag * a + sqrt(mass) / c", False, 1),
        ("mean(stress**2) + stress[1] * norm([a, b, sag])", False, 1),
        ("max(stress)", False, 4),
        ("max(stress)", True, 1),
        ("min(stress)", True, 4),
        ("max(abs(stress))", False, 8),
        ("2 * max(max(stress), sag) / a + mass", False, 5),
        ("1 - exp(max(stress[:2]))", True, 2),
        ("sqrt(max(abs(stress)))", False, 8),
        ("max(abs(stress))**2", False, 8),
        ("max(stress)**2", False, 1),
        ("max(abs(stress) / [1, 2, 3, a])", False, 8),
        ("max([max(stress), mass])", False, 5),
        ("max(stress) * stress[0]", False, 1),
        ("sum(abs(stress))", False, 1),
    ],
)
def test_an_objective_is_the_maximum_of_its_smooth_branches(formula, maximise, branches):
    problem = moidist.Problem(
        model,
        BOUNDS,
        formulas={"y": formula},
        objective_names=["mass", "y"],
        maximize=[False, maximise],
    )
    found = assert_gradients_are_differences(problem)
    assert found.objective.tolist() == [0] + [1] * branches

    formulas, table = evaluated(problem, points())
    samples = formulas.minimised(table)
    np.testing.assert_allclose(found.values[:, 1:].max(axis=1), samples.f[:, 1])
    active = 1 + found.values[:, 1:].argmax(axis=1)
    np.testing.assert_allclose(found.gradients[np.arange(12), active], samples.jacobian[:, 1])


def test_every_kind_of_constraint_is_a_function_with_its_gradient():
    def with_own(x):
        own = np.array([[1.0, 0, 0, 0], [0, 2 * x[1], 0, 0]])
        return moidist.Evaluation(
            outputs(x), gradients(x) | {"constraints": own}, constraints=[x[0] - 1, x[1] ** 2 - 3]
        )

    problem = moidist.Problem(
        with_own,
        BOUNDS,
        formulas={"area": "a * b", "y": "2 * sag"},
        objective_names=["mass", "y"],
        limits={"stress": (-0.9, 0.8), "sag": (0.5, 0.5), "area": (None, 9)},
        constraints=[
            lambda x: np.exp(x[0]) - x[3],
            LinearConstraint([[1, 1, 1, 0]], 4, 6),
            NonlinearConstraint(lambda x: x[0] * x[1], 1, 1, jac=lambda x: [x[1], x[0], 0, 0]),
        ],
    )
    found = assert_gradients_are_differences(problem)
    for x, values in zip(points(), found.values, strict=True):
        y = outputs(x)
        total = x[:3].sum()
        expected = [y["mass"], 2 * y["sag"], total - 6, 4 - total, np.exp(x[0]) - x[3]]
        expected += [x[0] * x[1] - 1, x[0] - 1, x[1] ** 2 - 3, x[0] * x[1] - 9, y["sag"] - 0.5]
        expected += [*(y["stress"] - 0.8), *(-0.9 - y["stress"])]
        np.testing.assert_allclose(values, expected, atol=1e-12)
    assert found.names[found.equality].tolist() == ["constraint4", "sag == 0.5"]
    assert found.names[-1] == "stress[3] >= -0.9"


def test_differences_stay_within_the_bounds_and_within_their_error_bound():
    def constraint(x):
        assert 0.5 <= x[0] <= 2 and 0.1 <= x[3] <= 10
        return [np.exp(3 * x[0]) * np.log(x[3])]

    x = np.array([[0.5, 1, 3, 10], [2, 1, 3, 0.1], [1, 1, 3, 2]])
    problem = moidist.Problem(
        model, BOUNDS, objective_names=["mass", "sag"], constraints=constraint
    )
    found = linearised(problem, x)
    growth = np.exp(3 * x[:, 0])
    truth = np.c_[3 * growth * np.log(x[:, 3]), np.zeros(3), growth / x[:, 3]]
    errors = np.linalg.norm(found.gradients[:, 2] - truth, axis=1)
    assert (errors <= found.gradient_error[:, 2]).all()
    assert (found.gradient_error[:, 2] < 1e-3 * np.linalg.norm(truth, axis=1)).all()


def test_gradients_that_did_not_come_are_named_and_are_nan():
    last = {}

    def forgetful(x):
        last["x"] = x
        return moidist.Evaluation(outputs(x), {"mass": gradients(x)["mass"]})

    problem = moidist.Problem(
        forgetful,
        BOUNDS,
        objective_names=["mass", "sag"],
        limits={"stress": 1},
        constraints=lambda x: last["x"][0] - 1,  # its differences would all be 0
    )
    formulas, table = evaluated(problem, points())
    assert formulas.lacking_gradients(table) == ["sag", "stress", "constraints[0]"]
    is_missing = np.isnan(formulas.linearised(table).gradients).all(axis=(0, 2))
    assert is_missing.tolist() == [False] + [True] * 6


@pytest.mark.parametrize(
    "formula",
    [
        "mass * sag**2",
        "exp(stress[0]) / mass + a",
        "sum(abs(stress))",
        "norm(stress) * max(stress)",
    ],
)
def test_error_bounds_of_gradients_hold_behind_a_formula(formula):
    rng = np.random.default_rng(1)

    def inexact(x):
        values = {
            name: y + rng.choice([-0.05, 0.05], np.shape(y)) for name, y in outputs(x).items()
        }
        slopes = gradients(x)
        for slope in slopes.values():
            tilt = rng.normal(size=slope.shape)
            slope += 0.1 * tilt / np.linalg.norm(tilt, axis=-1, keepdims=True)
        return moidist.Evaluation(values, slopes, gradient_error={"mass": 0.1})

    options = {"formulas": {"y": formula}, "objective_names": ["mass", "y"]}
    bounds = {"value_error": 0.05, "gradient_error": {"sag": 0.1, "stress": 0.1}}
    found = linearised(moidist.Problem(inexact, BOUNDS, **options, **bounds), points(300))
    truth = linearised(moidist.Problem(model, BOUNDS, **options), points(300))
    shares = np.linalg.norm(found.gradients - truth.gradients, axis=2) / found.gradient_error
    assert 0.4 < shares[:, 1].max() <= 1
    assert (np.abs(found.values - truth.values) <= found.value_error + 1e-12).all()
    assert not truth.gradient_error.any()


def test_gradients_of_arrays_are_stored_and_come_back(tmp_path):
    problem = moidist.Problem(
        model, BOUNDS, objective_names=["mass", "sag"], limits={"stress": 0.9}
    )
    moidist.solve(problem, method="auto", levels=3, store=tmp_path / "s", progress=False)
    stored = moidist.load(tmp_path / "s")._snapshot
    found = stored.formulas.linearised(stored.table)
    truth = [gradients(x)["stress"][:, FREE] for x in found.x]
    np.testing.assert_allclose(found.gradients[:, 2:], truth)


def disc(x):
    values = {"f1": x @ x, "f2": (x - 2) @ (x - 2), "gap": x[0] - x[1], "pair": x * [1, 2]}
    return values


@pytest.mark.parametrize(
    "options", [{"method": "auto", "levels": 10}, FEW_ROUNDS | {"max_evaluations": 20}]
)
@pytest.mark.parametrize(
    "kind", ["array", "formula of arrays", "equality", "equality on a formula"]
)
def test_the_boxes_hold_the_set_under_limits_on_arrays_and_equalities(kind, options):
    t = np.linspace(0, 1, 30)[:, None]
    on_bent_line = np.r_[t * [1, 1], [1, 1] + t * [1, 0]]
    on_line = [0.25, -0.25] + t * 2
    arguments, optima = {
        "array": ({"limits": {"pair": (-5, 2)}}, on_bent_line),
        "formula of arrays": ({"limits": {"y": 4}, "formulas": {"y": "2 * pair"}}, on_bent_line),
        "equality": ({"limits": {"gap": (0.5, 0.5)}}, on_line),
        "equality on a formula": ({"limits": {"y": (1, 1)}, "formulas": {"y": "2 * gap"}}, on_line),
    }[kind]
    problem = moidist.Problem(disc, [(-1, 3)] * 2, objective_names=["f1", "f2"], **arguments)
    result = moidist.solve(problem, progress=False, **options)
    assert result.contains(optima).all()
    assert (result.upper - result.lower).prod(axis=1).sum() < 0.2 * 16
    assert len(result.x) >= 2
    if "equality" in kind:
        np.testing.assert_allclose(result.x[:, 0] - result.x[:, 1], 0.5, atol=0.01)
    else:
        assert (result.x * [1, 2] <= 2).all()
    assert "f1" in str(result)


@pytest.mark.parametrize(
    ("jacobian", "limits", "message"),
    [
        ({"mas": np.ones(4)}, {}, "Did you mean 'mass'"),
        ({"stress": np.ones((3, 4))}, {"stress": 1}, r"jacobian of stress returned shape \(3, 4\)"),
        ({}, {"stress": (0, 0)}, "a formula for each entry"),
        ({}, {"mass": (1, 1)}, "no objective any more"),
    ],
)
def test_mistakes_are_refused_with_their_remedy(jacobian, limits, message):
    with pytest.raises(moidist.InputError, match=message):
        problem = moidist.Problem(
            lambda x: moidist.Evaluation(outputs(x), jacobian),
            BOUNDS,
            objective_names=["mass", "sag"],
            limits=limits,
        )
        moidist.solve(problem, levels=3, progress=False)


NAMED = {"objective_names": ["mass", "y"], "formulas": {"y": "2 * sag"}, "limits": {"stress": 2}}


def assert_has_true_gradients(result):
    stored = result._snapshot
    found = stored.formulas.linearised(stored.table)
    assert stored.formulas.answer_form.has_jacobian and len(found.x)
    for x, slopes in zip(found.x, found.gradients, strict=True):
        truth = gradients(x)
        np.testing.assert_allclose(
            slopes, np.vstack([truth["mass"], 2 * truth["sag"], truth["stress"]])[:, FREE]
        )
    return found


@pytest.mark.parametrize("form", ["whole", "by variables"])
def test_gradients_can_be_told(form):
    study = moidist.Study(moidist.Problem(None, BOUNDS, **NAMED))
    rows = []
    for x in points(3):
        row = dict(zip(BOUNDS, x, strict=True)) | outputs(x) | {"stress_gradient_error": 0.25}
        for name, gradient in gradients(x).items():
            if form == "whole":
                row[f"d({name})/dx"] = gradient
            else:
                row |= {f"d({name})/d({each})": gradient[..., j] for j, each in enumerate(BOUNDS)}
        rows.append(row)
    assert study.tell(rows) == 3
    found = assert_has_true_gradients(study.result())
    assert found.gradient_error.tolist() == [[0, 0, 0.25, 0.25, 0.25, 0.25]] * 3

    with pytest.raises(moidist.InputError, match="the gradient of mass needs"):
        title = "d(mass)/dx" if form == "whole" else "d(mass)/d(a)"
        study.tell([rows[0] | {title: [1, 2]}])


@pytest.mark.parametrize("source", ["sheet", "store"])
def test_gradients_come_back_from_an_export_and_from_a_store_with_other_formulas(source, tmp_path):
    first = moidist.Problem(model, BOUNDS, **NAMED | {"formulas": {"y": "sag**2"}})
    result = moidist.solve(
        first, method="gp", max_evaluations=3, store=tmp_path / "store", progress=False
    )
    result.export(tmp_path / "sheet.csv", "evaluations")
    reuse = {"sheet": tmp_path / "sheet.csv", "store": tmp_path / "store"}[source]
    second = moidist.Problem(model, BOUNDS, **NAMED)
    again = moidist.solve(second, method="gp", max_evaluations=0, reuse=reuse, progress=False)
    assert len(assert_has_true_gradients(again).x) == 3
    assert not any(name.startswith("d(") for name in again.extras[0])


def test_told_gradients_get_their_bounds_from_the_problems_function():
    problem = moidist.Problem(
        None, BOUNDS, **NAMED, gradient_error=lambda x: {"sag": x[0], "stress": 2}
    )
    x = points(1)[0]
    slopes = {f"d({name})/dx": gradient for name, gradient in gradients(x).items()}
    study = moidist.Study(problem)
    study.tell([dict(zip(BOUNDS, x, strict=True)) | outputs(x) | slopes])
    found = assert_has_true_gradients(study.result())
    np.testing.assert_allclose(found.gradient_error, [[0, 2 * x[0], 2, 2, 2, 2]])


def test_a_bound_for_each_objective_is_refused_where_it_would_be_ignored():
    with pytest.raises(moidist.InputError, match="Give their bounds by name"):
        moidist.solve(moidist.Problem(model, BOUNDS, **NAMED, gradient_error=[0, 1]), levels=3)


def test_gp_refuses_an_equality_on_an_array_that_is_told():
    study = moidist.Study(moidist.Problem(None, BOUNDS, **NAMED | {"limits": {"stress": (0, 0)}}))
    x = points(1)[0]
    with pytest.raises(moidist.InputError, match="a formula for each entry"):
        study.tell([dict(zip(BOUNDS, x, strict=True)) | outputs(x)])


def test_auto_keeps_the_set_where_a_formulas_gradient_jumps_or_is_infinite():
    def offsets(x):
        return moidist.Evaluation({"d": x - [0, 0.3]}, jacobian={"d": np.eye(2)})

    formulas = {"near": "sqrt(d[0]) + abs(d[1])", "far": "max(abs(d - [1, 0]))"}
    problem = moidist.Problem(
        offsets, [(0, 2), (-1, 1)], formulas=formulas, objective_names=list(formulas)
    )
    result = moidist.solve(problem, method="auto", levels=10, progress=False)
    assert result.contains(np.c_[np.linspace(0, 1, 50), np.full(50, 0.3)]).all()
    assert (result.upper - result.lower).prod(axis=1).sum() < 0.2 * 4
