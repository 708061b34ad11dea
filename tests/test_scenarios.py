"""Designs that are run in several scenarios, against the same problems stated by hand."""

import subprocess
import sys
from collections import Counter

import moocore
import numpy as np
import pandas as pd
import pytest
from gp_problems import FEW_ROUNDS
from processes import command_here
from scipy import stats
from traced import front_share, held

import moidist

LOADS = {"left": {"at": -1.0, "weight": 3}, "right": {"at": 1.0, "weight": 1}}
BOUNDS = {"a": (-2, 2), "b": (-2, 2)}
STATED = {
    "formulas": {"usual": "mean(miss)", "size": "(a - 1)**2 + (b - 1)**2"},
    "objective_names": ["usual", "size"],
    "limits": {"reach": 1.5},
}
# The mean is least at (-0.5, 0). The left scenario's limit, a + 1 <= 1.5, bends the set.
SHARES = np.linspace(0, 1, 41)
OPTIMA = np.c_[np.minimum(1.5 * SHARES - 0.5, 0.5), SHARES]


def outputs(x, at):
    return {"miss": (x[0] - at) ** 2 + x[1] ** 2, "reach": x[0] - at}


def problem(calls=None, scenarios=LOADS, has_gradients=False, **options):
    def model(x, at):
        if calls is not None:
            calls.append((*x, at))
        slopes = {"miss": [2 * (x[0] - at), 2 * x[1]], "reach": [1, 0]} if has_gradients else None
        return moidist.Evaluation(outputs(x, at), jacobian=slopes)

    return moidist.Problem(model, BOUNDS, scenarios=scenarios, **STATED | options)


def objectives(x):
    usual = 0.75 * outputs(x.T, -1)["miss"] + 0.25 * outputs(x.T, 1)["miss"]
    return np.c_[usual, ((x - 1) ** 2).sum(axis=1)]


def solve(*arguments, **options):
    return moidist.solve(*arguments, progress=False, **options)


@pytest.mark.parametrize(
    ("method", "has_gradients", "options"),
    [
        ("gp", False, {"max_evaluations": 61, "batch_size": 8, "levels": 12}),
        ("gp", True, {"max_evaluations": 61, "batch_size": 8, "levels": 12}),
        ("trace", True, {"max_evaluations": 61}),
        ("auto", False, {"levels": 10}),
        ("auto", True, {"levels": 10}),
    ],
)
def test_every_method_finds_the_set_over_all_scenarios(method, has_gradients, options, tmp_path):
    calls = []
    result = solve(
        problem(calls, has_gradients=has_gradients), method=method, store=tmp_path, **options
    )
    assert len(calls) == len(set(calls)) == result.evaluations
    assert set(Counter(call[:2] for call in calls).values()) == {2}
    for shown in (result, moidist.load(tmp_path)):
        np.testing.assert_allclose(shown.f, objectives(shown.x))
        assert shown.x[:, 0].max() <= 0.5 and held(shown, OPTIMA) == 1
        assert front_share(shown.f, objectives(OPTIMA)) > 0.93
        assert shown.may_be_optimal(np.random.default_rng(0).uniform(-2, 2, (500, 2))).mean() < 0.15
        assert shown.extras[0]["reach"] == pytest.approx(shown.x[0, 0] + np.array([1, -1]))
        assert shown.binding["reach"][0] is None and shown.binding["reach"][-1] == "left"
        assert "reach is set by left at usual" in str(shown)


@pytest.mark.parametrize("method", ["gp", "trace"])
def test_a_budget_in_parts_changes_nothing(method, tmp_path):
    options = {"method": method, "levels": 4, "batch_size": 8}
    straight = solve(problem(has_gradients=True), max_evaluations=40, **options)
    calls = []
    for budget in (3, 17, 40):
        parts = solve(
            problem(calls, has_gradients=True),
            max_evaluations=budget,
            store=tmp_path,
            trust_model=True,
            **options,
        )
    np.testing.assert_array_equal(parts.x, straight.x)
    assert len(calls) == 40


FIELDS = np.array([[1.0, 5, 2], [4, 0, 3], [2, 2, 8]])
WEIGHTS = np.array([0.5, 0.3, 0.2])


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("max(field)", 8),
        ("min(field) + 1", 1),
        ("mean(field)", WEIGHTS @ FIELDS.mean(axis=1)),
        ("mean(sum(field))", WEIGHTS @ FIELDS.sum(axis=1)),
        ("max(field[1] - first)", 4),
        ("std(first)", np.sqrt(np.cov(FIELDS[:, 0], aweights=WEIGHTS, bias=True))),
        ("quantile(first, 0.5)", 1),
        ("quantile(first, 0.7)", 2),
        ("quantile(first, 0.71)", 4),
        ("quantile(field, 0.95)", 8),
        ("first[\"s 1\"] + 2 * max(field['s 0'])", 14),
        ("mean(first - mean(first)) + 1", 1),
        ("first", 4),
    ],
)
def test_formulas_reduce_values_errors_and_gradients(formula, expected):
    def model(x, row):
        values = {"field": x[0] * FIELDS[row], "first": x[0] * FIELDS[row, 0]}
        return moidist.Evaluation(values, {"field": FIELDS[row][:, None], "first": FIELDS[row, :1]})

    stated = moidist.Problem(
        model,
        {"a": (0, 2)},
        scenarios={f"s {i}": {"row": i, "weight": WEIGHTS[i]} for i in range(3)},
        formulas={"it": formula, "rest": "-a"},
        objective_names=["it", "rest"],
        value_error=1e-3,
    )
    result = solve(stated, method="trace", max_evaluations=3)
    assert result.x.tolist() == [[1]] and result.f[0, 0] == pytest.approx(expected)
    assert 5e-4 < result.value_error[0, 0] < 1e-2


@pytest.mark.parametrize("statistic", ["quantile(miss, 0.7)", "mean(miss) + std(miss)"])
def test_gp_and_trace_agree_with_brute_force_on_a_statistic(statistic):
    places = np.linspace(-1, 1, 5)
    scenarios = {f"at {at}": {"at": at} for at in places}
    formulas = STATED["formulas"] | {"usual": statistic}

    def true(x):
        misses = np.array([outputs(x.T, at)["miss"] for at in places])
        spread = misses.mean(axis=0) + misses.std(axis=0)
        usual = np.sort(misses, axis=0)[3] if "quantile" in statistic else spread
        return np.c_[usual, ((x - 1) ** 2).sum(axis=1)]

    grid = np.stack(np.meshgrid(*[np.linspace(-2, 2, 201)] * 2), axis=-1).reshape(-1, 2)
    front = moocore.filter_dominated(true(grid))
    for options in (FEW_ROUNDS, {"method": "trace"}):
        stated = problem(None, scenarios, has_gradients=True, formulas=formulas, limits=None)
        result = solve(stated, max_evaluations=140, levels=10, **options)
        np.testing.assert_allclose(result.f, true(result.x))
        assert front_share(result.f, front) > 0.93


def test_an_added_scenario_reuses_every_run(tmp_path):
    calls = []
    solve(problem(calls), method="gp", max_evaluations=32, levels=4, store=tmp_path)
    earlier = {call[:2] for call in calls}
    calls.clear()
    more = {"new": {"at": 0.0, "weight": 1}, "renamed": LOADS["right"], "left": LOADS["left"]}
    result = solve(
        problem(calls, more), method="gp", max_evaluations=16, reuse=tmp_path, trust_model=True
    )
    assert sorted(calls) == sorted((*x, 0.0) for x in earlier) and len(result.x) > 3


def test_a_failed_run_is_retried_alone_and_fails_its_design():
    calls = []

    def model(x, at):
        calls.append((*x, at))
        if at > 0 and x[1] < -1:
            raise ArithmeticError("no convergence")
        return outputs(x, at)

    result = solve(
        moidist.Problem(model, BOUNDS, scenarios=LOADS, **STATED), max_evaluations=50, **FEW_ROUNDS
    )
    repeated = [call for call, count in Counter(calls).items() if count > 1]
    assert repeated and all(call[2] > 0 and call[1] < -1 for call in repeated)
    assert result.failures and all("scenario right" in each.reason for each in result.failures)
    assert held(result, OPTIMA) == 1


def test_a_scenario_that_never_works_ends_the_run():
    def model(x, at):
        return outputs(x, at) if at < 0 else 1 / 0

    with pytest.raises(moidist.ModelError, match="scenario right failed"):
        solve(
            moidist.Problem(model, BOUNDS, scenarios=LOADS, **STATED | {"limits": None}), levels=8
        )


def test_fidelities_and_workers(cluster):
    def model(x, at, fidelity):
        bias = 0.1 * x[1] if fidelity == "coarse" else 0
        return {"miss": (x[0] - at) ** 2 + x[1] ** 2 + bias, "reach": x[0] - at}

    stated = moidist.Problem(
        model, BOUNDS, scenarios=LOADS, fidelities={"coarse": 0.1, "fine": 1}, **STATED
    )
    result = solve(stated, max_cost=40, levels=8, client=cluster.address)
    np.testing.assert_allclose(result.f, objectives(result.x))
    runs = result.to_pandas("evaluations")
    assert held(result, OPTIMA) == 1 and len(runs.groupby(["fidelity", "scenario"])) == 4
    assert runs.fidelity.map({"coarse": 0.1, "fine": 1}).sum() <= 40 + 1e-9


def answered(points, digits=17, without=()):
    rows = pd.DataFrame(points).round({"a": digits, "b": digits})
    return rows.assign(**outputs(rows[["a", "b"]].to_numpy().T, rows["at"])).drop(
        columns=list(without)
    )


@pytest.mark.parametrize(("digits", "without"), [(17, ["at"]), (4, ["scenario"])])
def test_ask_and_tell_hand_out_each_run(digits, without, tmp_path):
    stated = moidist.Problem(None, BOUNDS, scenarios=LOADS, **STATED)
    study = moidist.Study(stated, store=tmp_path / "store", levels=8)
    for _ in range(3):
        points = study.ask(8)
        assert [point["scenario"] for point in points] == ["left", "right"] * 8
        answered(points[::2], digits, without).to_csv(tmp_path / "left.csv", index=False)
        study.tell(tmp_path / "left.csv")
        assert [point["scenario"] for point in study.pending()] == ["right"] * 8
        study.tell(answered(points[1::2], digits, without))
        assert not study.pending()
    result = study.result()
    np.testing.assert_allclose(result.f, objectives(result.x))
    assert result.evaluations == 48 and held(result, OPTIMA) == 1

    result.export(tmp_path / "runs.csv", "evaluations")
    assert "usual" not in pd.read_csv(tmp_path / "runs.csv")
    again = moidist.Study(stated, reuse=tmp_path / "runs.csv", levels=8).result()
    np.testing.assert_allclose(again.x, result.x)


def test_runs_that_nobody_asked_for_are_completed_first():
    study = moidist.Study(moidist.Problem(None, BOUNDS, scenarios=LOADS, **STATED))
    study.tell(answered([{"a": 0.3, "b": 0.4, "at": 1.0}]))
    assert study.ask(1) == [{"a": 0.3, "b": 0.4, "scenario": "left", "at": -1.0}]
    study.withdraw(study.pending())
    assert not study.pending()


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ({}, "which scenario"),
        ({"scenario": "left", "at": 1}, "none of the problem's scenarios"),
        ({"at": 0.5}, "none of the problem's scenarios"),
    ],
)
def test_a_row_must_single_out_its_scenario(row, message):
    study = moidist.Study(moidist.Problem(None, BOUNDS, scenarios=LOADS, **STATED))
    with pytest.raises(moidist.InputError, match=message):
        study.tell([{"a": 0.1, "b": 0.2, "miss": 1.3, "reach": 0.4} | row])


def test_a_study_file_with_a_program_and_its_jobs(tmp_path):
    (tmp_path / "run.py").write_text(
        "import sys\na, b, at = map(float, sys.argv[1:])\n"
        "print('miss =', (a - at) ** 2 + b**2)\nprint('reach =', a - at)\n"
    )
    (tmp_path / "study.toml").write_text(
        f'[problem]\ncommand = ["{sys.executable}", "-S", "{tmp_path}/run.py", "{{a}}", "{{b}}", "{{at}}"]\n'
        'objective_names = ["usual", "size"]\nlimits = { reach = 1.5 }\n'
        '[problem.formulas]\nusual = "mean(miss)"\nsize = "(a - 1)**2 + (b - 1)**2"\n'
        "[problem.scenarios]\nleft = { at = -1.0, weight = 3 }\nright = { at = 1.0, weight = 1 }\n"
        '[variables]\na = [-2, 2]\nb = [-2, 2]\n[solve]\nmethod = "gp"\nmax_evaluations = 28\nlevels = 4\n'
    )
    study = tmp_path / "study.toml"
    assert command_here("check", study).returncode == 0
    assert command_here("ask", study, "-n", 2).returncode == 0
    scripts = list(tmp_path.rglob("run.sh"))
    assert len(scripts) == 4
    for script in scripts:
        subprocess.run(["sh", script], check=True)
    assert "4 new evaluations" in command_here("tell", study).stdout
    assert command_here("run", study).returncode == 0
    result = moidist.load(study.with_suffix(".zarr"))
    np.testing.assert_allclose(result.f, objectives(result.x))
    assert command_here("report", study, "-o", tmp_path / "report.html").returncode == 0
    design = result.pick(limits={"reach": 1.2}, tolerances=0.01)
    assert design.x[0] <= 0.19 and result.worst_case(design, 0.01)["usual"][1] > design.f[0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"scenarios": {"a": {"at": 1}, "b": {"et": 2}}}, "only one states"),
        ({"scenarios": {"a": {"at": 1}, "b": {"at": 1}}}, "same parameters"),
        ({"scenarios": {"a": {"at": (1, 2)}}}, "moidist.scenarios"),
        ({"scenarios": {"a": {"load": 1}}}, r"simulate\(x, load\)"),
        ({"scenarios": {"one": {"a": 1}}}, "Rename"),
        ({"formulas": {"usual": 'miss["lift"]', "size": "a"}}, "left"),
        ({"formulas": {"usual": "mean(max(miss))", "size": "a"}}, "reduced the scenarios already"),
        ({"formulas": {"usual": "quantile(miss, 95)", "size": "a"}}, "from 0 to 1"),
        ({"objective_names": ["miss", "size"], "limits": {"miss": (1, None)}}, "worst scenario"),
    ],
)
def test_unsound_scenarios_are_refused(options, message):
    with pytest.raises(moidist.InputError, match=message):
        problem(**options)


def test_a_few_scenarios_have_the_moments_of_their_distributions():
    spread = {"load": stats.norm(1, 0.1), "stiffness": (60, 80), "fixed": 3}
    made = pd.DataFrame(moidist.scenarios(spread, count=9)).T
    assert len(made) == 9 and (made.fixed == 3).all() and made.weight.sum() == pytest.approx(1)
    assert made.weight @ (made.load**2 / made.stiffness) == pytest.approx(
        1.01 * np.log(8 / 6) / 20, 1e-4
    )


def test_many_parameters_get_a_latin_hypercube():
    made = pd.DataFrame(moidist.scenarios({f"p{i}": (0, 1) for i in range(6)}, count=10)).T
    for name in made.columns.drop("weight"):
        np.testing.assert_allclose(sorted(made[name]), np.arange(0.05, 1, 0.1), atol=1e-3)
