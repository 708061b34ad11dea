"""Outputs by name, limits on them, and a change of mind that keeps what was paid for."""

import os
import shlex
import warnings

import numpy as np
import pytest
from gp_problems import FEW_ROUNDS
from processes import BOWLS, command, write_study
from scipy.optimize import LinearConstraint, NonlinearConstraint

import moidist
from moidist import Evaluation, InputError, Problem, solve
from moidist.models.calling.call import Need
from moidist.models.calling.evaluator import InProcess

SQUARE = [(-2, 2)] * 2
NAMES = ["mass", "sag"]
GP = FEW_ROUNDS | {"max_evaluations": 40, "levels": 12}


def outputs(x):
    return {
        "sag": ((x - 1) ** 2).sum(axis=-1),
        "mass": (x**2).sum(axis=-1),
        "stress": 100 * x.sum(axis=-1),
    }


def diagonal(low, high):
    return np.linspace([low, low], [high, high], 41)


@pytest.mark.parametrize(
    ("vectorized", "options"),
    [(False, {}), (True, {}), (False, GP), (True, {"method": "sampling"})],
)
def test_limits_are_constraints(vectorized, options):
    limits = {"stress": {"max": 150}, "sag": 1.28}
    problem = Problem(outputs, SQUARE, objective_names=NAMES, limits=limits, vectorized=vectorized)
    result = solve(problem, **options)
    assert (
        result.contains(diagonal(0.2, 0.75)).all() and not result.contains([[0, 0], [1, 1]]).any()
    )
    assert max(extras["stress"] for extras in result.extras) <= 150 and result.f[:, 1].max() <= 1.28
    assert 80 < result.pick(limits={"stress": 100, "mass": (0.33, None)}).extras["stress"] <= 100


@pytest.mark.parametrize("options", [{}, GP])
@pytest.mark.parametrize("bias", [-0.1, 0.1])
def test_a_limit_on_an_inexact_objective_loses_no_point_and_admits_no_design(bias, options):
    def model(x):
        return x @ x, -(x - 1) @ (x - 1) + bias

    problem = Problem(
        model, SQUARE, maximize=[False, True], value_error=[0, 0.1], limits={"f2": -0.5}
    )
    result = solve(problem, **options)
    assert (
        result.contains(diagonal(0.5, 1)).all() and (((result.x - 1) ** 2).sum(axis=1) <= 0.5).all()
    )


@pytest.mark.parametrize("options", [{}, GP])
def test_beyond_a_limit_the_other_outputs_may_be_missing(options):
    def model(x):
        return {"stress": 100 * x.sum()} if x.sum() > 1.6 else outputs(x)

    result = solve(Problem(model, SQUARE, objective_names=NAMES, limits={"stress": 150}), **options)
    assert result.contains(diagonal(0, 0.75)).all() and not result.failures
    assert result.history[-1].volume < 0.02


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"limits": {"stres": 1}}, "Did you mean 'stress'"),
        ({"objective_names": ["mas", "sag"]}, "Did you mean 'mass'"),
        ({"objective_names": None}, "objective_names"),
        ({"limits": {"x1": (0, 1)}}, "Narrow its bounds"),
        ({"limits": {"sag": (2, 1)}}, "leaves no range"),
        ({"limits": {"sag": {"maximum": 1}}}, "must be a number"),
        ({"limits": {"sag": "1"}}, "must be a number"),
        ({"limits": [1, 2]}, "by name"),
    ],
)
@pytest.mark.quick
def test_bad_names_and_limits_are_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        solve(Problem(outputs, SQUARE, **{"objective_names": NAMES, **arguments}))


def simulation(x):
    return Evaluation(outputs(x), constraints=[x[0] - 1.5])


def radius(x):
    radius.calls += 1
    return x @ x


radius.calls = 0
FIRST = {
    "bounds": SQUARE,
    "objective_names": NAMES,
    "value_error": 1e-3,
    "constraints": NonlinearConstraint(radius, -np.inf, 4),
    "limits": {"stress": 150},
}
CHANGES = {
    "limit": {"limits": {"stress": (20, 120), "mass": 1}},
    "no limit": {"limits": None},
    "linear": {"constraints": [FIRST["constraints"], LinearConstraint([1, 0], ub=0.6)]},
    "range": {"constraints": NonlinearConstraint(radius, 0.25, 1)},
    "function": {"constraints": lambda x: x[1] - 0.5},
    "no constraint": {"constraints": None},
    "error": {"value_error": 0},
    "error function": {"value_error": lambda x: [0.01, 0.01 * x[0] ** 2]},
    "direction": {"maximize": [False, True]},
    "objectives": {"objective_names": ["stress", "mass"], "limits": {"sag": 9}},
    "jacobian": {"jacobian": lambda x: [2 * x, 2 * (x - 1)]},
    "bounds": {"bounds": [(0, 2), (-2, 2)]},
    "fixed": {"bounds": [(-2, 2), (0.5, 0.5)]},
}


@pytest.fixture(scope="module")
def first(tmp_path_factory):
    return solve(
        Problem(simulation, **FIRST), levels=9, store=tmp_path_factory.mktemp("first") / "s"
    )


@pytest.mark.parametrize("source", ["store", "csv"])
@pytest.mark.parametrize("change", CHANGES)
def test_reuse_after_a_change_of_mind(change, source, first, tmp_path):
    first.export(tmp_path / "known.csv", "evaluations")
    problem, radius.calls = Problem(simulation, **FIRST | CHANGES[change]), 0
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*left out")
        second = solve(
            problem, levels=0, reuse=first.store if source == "store" else tmp_path / "known.csv"
        )
    if source == "store":
        assert radius.calls <= 1 and second.evaluations == 0  # but for the spot check

    known = second.to_pandas("evaluations")
    old = first.to_pandas("evaluations")[["x1", "x2"]].to_numpy()
    assert len(known) >= second._snapshot.domain.holds(old).sum() > 5
    # The same as if each point had been evaluated under the new settings.
    formulas, table = second._snapshot.formulas, second._snapshot.table
    again = InProcess(problem._model).evaluate(table.queries, Need.VALUES, None).table
    records, fresh = formulas.samples(table), formulas.samples(again)
    np.testing.assert_array_equal(records.f, fresh.f)
    # A sheet's error bounds may be the wider ones, and a limit must hold within them.
    widened = (
        records.constraint_errors(formulas.answer_form)
        - fresh.constraint_errors(formulas.answer_form)
    ) / 2
    np.testing.assert_allclose(records.constraints - widened, fresh.constraints, atol=1e-12)
    assert (widened >= 0).all()
    if source == "store":
        assert not widened.any()
        np.testing.assert_array_equal(records.value_error, fresh.value_error)
    assert (records.value_error >= fresh.value_error).all()


@pytest.mark.quick
def test_a_bound_that_the_model_reports_outlives_the_problems(tmp_path):
    def model(x):
        return Evaluation([x[0], -x[0]], value_error=0.5)

    solve(Problem(model, [(0, 1)]), levels=3, store=tmp_path)
    result = solve(Problem(model, [(0, 1)], value_error=0.1), levels=3, reuse=tmp_path)
    assert result.evaluations == 0 and (result.value_error == 0.5).all()


def test_the_refusal_gives_a_command_that_works(tmp_path):
    study = write_study(tmp_path / "my study", BOWLS)
    assert command("run", study).returncode == 0
    write_study(study.parent, BOWLS, "limits = {f1 = [-inf, 2]}")
    refused = command("run", study, "--levels", 8)
    assert refused.returncode == 2 and "limits: None there" in refused.stderr
    words = shlex.split(refused.stderr.splitlines()[-1])
    assert words[0] == "moidist" and command(*words[1:]).returncode == 0
    old, new = (moidist.load(study.parent / name) for name in ("study.zarr", "study-2.zarr"))
    assert new.evaluations < old.evaluations / 10 and new.f[:, 0].max() <= 2

    write_study(study.parent, BOWLS.replace("0.5", "0.6"), "limits = {f1 = 2}")
    assert "reuse" not in command("run", study).stderr


@pytest.mark.quick
def test_the_refusal_in_python_names_the_arguments(tmp_path):
    problem = Problem(outputs, SQUARE, objective_names=NAMES)
    solve(problem, levels=3, store=tmp_path / "a.zarr")
    with pytest.raises(moidist.StoreError, match=r"store='.*/a-2.zarr', reuse='.*/a.zarr'"):
        solve(problem, store=tmp_path / "a.zarr", method="gp")


@pytest.mark.quick
def test_a_csv_file_from_excel_with_units_and_a_legacy_code_page(tmp_path):
    text = "Größen;;;\r\nx1;f1;f2;Prüfer\r\n[µm];[-];1/s;\r\n0,5;0,25;0,25;Jürgen\r\n"
    (tmp_path / "known.csv").write_bytes(text.encode("cp1252"))

    def model(x):
        assert x[0] != 0.5
        return x[0] ** 2, (x[0] - 1) ** 2

    result = solve(
        Problem(model, [(0, 1)]), levels=2, reuse=tmp_path / "known.csv", trust_model=True
    )
    assert [0.5] in result.x.tolist() and not result.failures
    with pytest.raises(InputError, match="Save the file as UTF-8"):
        solve(Problem(model, {"Prüfer": (0, 1)}), reuse=tmp_path / "known.csv")


@pytest.mark.parametrize(
    "options", [{"levels": 8}, FEW_ROUNDS | {"max_evaluations": 24, "levels": 8}]
)
def test_failures_are_not_paid_for_again_unless_asked(options, tmp_path, monkeypatch):
    calls = []

    def model(x):
        calls.append(tuple(x))
        return [np.nan] * 2 if x[0] > 1 and os.getenv("DOWN") else (x @ x, (x - 1) @ (x - 1))

    monkeypatch.setenv("DOWN", "1")
    failed = {tuple(f.x) for f in solve(Problem(model, SQUARE), store=tmp_path, **options).failures}
    monkeypatch.delenv("DOWN")
    calls.clear()
    problem = Problem(model, SQUARE, limits={"f1": 3}, constraints=LinearConstraint([0, 1], ub=3))
    assert {tuple(f.x) for f in solve(problem, reuse=tmp_path, **options).failures} == failed
    assert failed and len(failed & set(calls)) == 0
    assert not solve(problem, reuse=tmp_path, retry_failures=True, **options).failures
