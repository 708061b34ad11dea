"""Problems that are stated with formulas, from end to end."""

import numpy as np
import pandas as pd
import pytest
from composed import trial
from gp_problems import FEW_ROUNDS
from processes import command_here

import moidist
from moidist import Command, Evaluation, InputError, MoidistWarning, Problem, solve

SQUARE = {"a": (-2, 2), "b": (-2, 2)}
LINE = np.linspace([0, 0], [1, 1], 50)
ANYWHERE = np.random.default_rng(0).uniform(-2, 2, (3000, 2))


def gp(problem, budget, **options):
    return solve(problem, max_evaluations=budget, **FEW_ROUNDS | options)


def parts(x):
    return {"y": (x - 1) ** 2, "other": x[0] + x[1]}


def worst(model=parts, text="max(y)", bounds=SQUARE, **arguments):
    """Its Pareto set is `LINE`, which lies along the kink."""
    formulas = {"p": text, "q": "a**2 + b**2", "half": "q / 2"}
    return Problem(model, bounds, formulas=formulas, objective_names=["p", "q"], **arguments)


def counted(calls, model=parts):
    return lambda x: calls.append(x) or model(x)


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    return gp(worst(), 32, store=tmp_path_factory.mktemp("formulas") / "worst.zarr")


@pytest.mark.quick
def test_designs_lie_on_a_kink_and_little_else_may_be_optimal(stored):
    assert stored.may_be_optimal(LINE).all() and stored.may_be_optimal(LINE.round(3)).all()
    assert stored.may_be_optimal(ANYWHERE).mean() < 0.003 < stored.contains(ANYWHERE).mean() < 0.05
    assert (np.abs(np.diff(stored.x)) < 1e-3).sum() >= 10
    assert not stored.may_be_optimal([[3, 3], [np.nan, 0]]).any()


def test_a_loaded_store_predicts_every_output_and_formula_by_name(stored):
    result, x = moidist.load(stored.store), ANYWHERE[:50]
    assert (result.may_be_optimal(ANYWHERE) == stored.may_be_optimal(ANYWHERE)).all()
    outputs, y, q = result.predict(x).outputs, (x - 1) ** 2, (x**2).sum(axis=1)
    true = {"p": y.max(axis=1), "q": q, "half": q / 2, "y": y, "other": x.sum(axis=1)}
    assert set(outputs) == set(true)
    for name, values in true.items():
        guess = outputs[name]
        assert (guess.lower <= values).all() and (values <= guess.upper).all()
        assert guess.value.shape == values.shape and (guess.upper - guess.lower).max() < 0.05
    assert (outputs["q"].lower == outputs["q"].upper).all()
    assert result.predict([0, 0]).outputs["y"].value.shape == (2,)
    design = result.pick(limits={"half": 0.1})
    assert design.extras["half"] == design.f[1] / 2 <= 0.1


@pytest.mark.parametrize("source", ["store", "export", "frame", "columns"])
def test_another_formula_costs_no_evaluation(source, stored, tmp_path):
    stored.export(tmp_path / "all.csv", "evaluations")
    frame = stored.to_pandas("evaluations")
    wide = frame[["a", "b", "other"]].join(pd.DataFrame(frame.y.tolist(), columns=["y[0]", "y[1]"]))
    reuse = {"store": stored.store, "export": tmp_path / "all.csv", "frame": frame, "columns": wide}
    result = gp(worst(text="y[0] + sum(max(y[1:], 0)) + 0 * other"), 0, reuse=reuse[source])
    assert result.evaluations == 0 and len(result.to_pandas("evaluations")) == 32
    np.testing.assert_allclose(result.f[:, 0], ((result.x - 1) ** 2).sum(axis=1), atol=1e-12)
    assert result.may_be_optimal(LINE).all() and result.may_be_optimal(ANYWHERE).mean() < 0.01


def test_a_store_of_other_formulas_is_refused_with_the_way_to_reuse_it(stored):
    with pytest.raises(InputError, match=r"(?s)formulas.*reuse="):
        gp(worst(text="sum(y)"), 40, store=stored.store)


def test_instalments_and_asking_give_the_same_points(stored, tmp_path):
    gp(worst(), 20, store=tmp_path / "s.zarr")
    study = moidist.Study(worst(), store=tmp_path / "s.zarr")
    study.tell([p | parts(np.array([p["a"], p["b"]])) for p in study.ask(4)])
    result = gp(worst(), 32, store=tmp_path / "s.zarr")
    np.testing.assert_array_equal(result.x, stored.x)


@pytest.mark.parametrize("options", [{"levels": 10}, FEW_ROUNDS | {"max_evaluations": 28}])
@pytest.mark.parametrize("radius", [0.5, 1e-4])
def test_no_evaluation_lies_beyond_a_known_limit(options, radius):
    calls = []
    result = solve(worst(counted(calls), "max(max(y[1:], y[0]))", limits={"q": radius}), **options)
    assert calls and (np.square(calls).sum(axis=1) <= radius).all()
    assert result.contains(LINE * np.sqrt(radius / 2)).all()
    assert result.evaluations == len(calls) and not result.failures


def test_a_design_exactly_on_a_floor_rules_out_the_rest_of_it():
    formulas = {"cost": "a + b", "violation": "max(gap, 0)"}
    problem = Problem(
        lambda x: {"gap": 1 - x[0] * x[1]},
        dict.fromkeys("ab", (0.5, 3)),
        formulas=formulas,
        objective_names=list(formulas),
    )
    result, x = gp(problem, 28), ANYWHERE * 0.625 + 1.75
    assert result.f[-1, 1] == 0 and result.f[-1, 0] < 2.002
    assert result.may_be_optimal(0.5 + LINE / 2).all()
    assert not result.may_be_optimal(x[x.sum(axis=1) > 2.01]).any()


@pytest.mark.parametrize("options", [{"levels": 10}, FEW_ROUNDS | {"max_evaluations": 40}])
def test_where_a_formula_is_undefined_the_outputs_are_kept_and_the_edge_is_covered(options):
    calls = []
    result = solve(worst(counted(calls), "max(y) + 0 * sqrt(other - 1)"), **options)
    table = result.to_pandas("evaluations")
    assert len(calls) == len(table) == len(table.drop_duplicates(["a", "b"]))
    assert (table.p.isna() == (table.a + table.b < 1)).all() and table.y.notna().all()
    assert "formula p is undefined" in result.failures[0].reason
    assert result.contains(LINE[25:]).all() and (result.x.sum(axis=1) >= 1).all()


@pytest.mark.parametrize("options", [{"levels": 10}, FEW_ROUNDS | {"max_evaluations": 40}])
@pytest.mark.parametrize("stated", [True, False])
def test_errors_by_name_pass_through_formulas_and_limits(options, stated):
    errors = {"y": 0.01, "other": 0.02}

    def model(x):
        bias = np.cos(40 * x)
        outputs = {"y": (x - 1) ** 2 + 0.01 * bias, "other": x.sum() - 0.02 * abs(bias[0])}
        return (
            outputs
            if stated
            else Evaluation(outputs | {"spare": [1, 2]}, value_error=errors | {"spare": 1})
        )

    problem = worst(model, "3 * max(y)", limits={"other": 1.5}, value_error=errors if stated else 0)
    result = solve(problem, **options)
    np.testing.assert_allclose(result.value_error, [[0.03, 0]] * len(result.x), atol=1e-12)
    assert 1.3 < result.x.sum(axis=1).max() <= 1.5 and result.may_be_optimal(0.75 * LINE).all()


def test_a_field_of_ten_thousand_entries_with_a_wandering_peak():
    places = np.linspace(-1, 2, 10_000)

    def model(x):
        return {"y": ((x - 1) ** 2).sum() - (places - x[0] / 2) ** 2}

    result = gp(worst(model, "max(y) + 0 * mean(y)"), 32)
    assert result.may_be_optimal(LINE).all() and result.may_be_optimal(ANYWHERE).mean() < 0.05
    field = result.predict([0.3, 0.2]).outputs["y"]
    np.testing.assert_allclose(field.value, model(np.array([0.3, 0.2]))["y"], atol=1e-2)


def test_whole_numbers_catalogues_logarithms_and_signs():
    bounds = {
        "n": (1, 9, "int"),
        "size": {"values": [1, 1.5, 4, 10]},
        "t": (0.1, 10, "log"),
        "rho": (2, 2),
    }
    formulas = {"mass": "rho * n * size * t", "stiffness": "min(parts)"}

    def model(x):
        return {"parts": [np.sqrt(x[0] * x[1]) * x[2] ** 0.3, 2 + np.log(x[2]) + x[1] / 3]}

    problem = Problem(
        model,
        bounds,
        formulas=formulas,
        objective_names=list(formulas),
        maximize=[False, True],
        limits={"mass": 60},
    )
    result = gp(problem, 40)
    x = np.array(
        [
            [n, s, t, 2]
            for n in range(1, 10)
            for s in (1, 1.5, 4, 10)
            for t in np.geomspace(0.1, 10, 3000)
        ]
    )
    mass, stiffness = 2 * x[:, :3].prod(axis=1), np.min(model(x.T)["parts"], axis=0)
    order = mass.argsort()[: (mass <= 60).sum()]
    best = x[order[stiffness[order] >= np.maximum.accumulate(stiffness[order])]]
    assert result.may_be_optimal(best).mean() > 0.99 and result.may_be_optimal(x[::50]).mean() < 0.3


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("max(y) + othre", "'othre' at character 10.*Did you mean 'other'"),
        ("y", "gives 2 numbers"),
        ("y[2]", "none of the 2 entries"),
    ],
)
def test_what_only_an_answer_shows_costs_one_evaluation_which_is_kept(text, message, tmp_path):
    calls = []
    model = counted(calls)
    with pytest.raises(InputError, match=message):
        gp(worst(model, text), 30, store=tmp_path / "s.zarr")
    assert len(calls) == 1
    gp(worst(model), 4, store=tmp_path / "s.zarr")
    assert len(np.unique(calls, axis=0)) == len(calls) - 1 == 4  # and the spot check


def test_a_changed_length_fails_the_point():
    def model(x):
        return {"y": np.r_[(x - 1) ** 2, [0] * int(x[0] < -1.5 < x[1])]}

    result = solve(worst(model), levels=8)
    assert result.failures and result.contains(LINE).all()
    assert all("y has 3 entries here, but had 2" in failure.reason for failure in result.failures)


def test_a_row_of_another_length_is_left_out_of_a_sheet():
    rows = [{"a": a, "b": 0, "y": [1, 2] + [3] * (a == 0)} for a in (0, 1, 2)]
    with pytest.warns(MoidistWarning, match="row 1: y has 3 entries here, and 2 elsewhere"):
        assert moidist.Study(worst(None)).tell(rows) == 2


@pytest.mark.parametrize(
    ("errors", "message"),
    [
        ({"p": 1}, "no output"),
        ([1, 0], "no output"),
        ({"Y": 1}, "Did you mean 'y'"),
        ({"y": [1, 2]}, "one number"),
    ],
)
def test_a_misplaced_error_bound_is_refused(errors, message):
    with pytest.raises(InputError, match=message):
        worst(value_error=errors)


def test_the_advice_on_a_rough_output_names_its_formula(tmp_path):
    def model(x):
        return {"peak": 5 * np.abs(x - 1).max(), "q": x @ x, "stress": (5 * (x - 1)).tolist()}

    result = gp(
        Problem(model, SQUARE, objective_names=["peak", "q"]), 40, store=tmp_path / "s.zarr"
    )
    assert 'peak is "max(abs(stress))"' in str(result)
    mended = Problem(
        model, SQUARE, objective_names=["peak", "q"], formulas={"peak": "max(abs(stress))"}
    )
    again = gp(mended, 0, reuse=result.store)
    assert again.contains(LINE).all() and again.history[-1].volume < result.history[-1].volume / 3


@pytest.mark.filterwarnings("error")
def test_a_pole_within_the_bounds_and_a_sheet_beyond_a_known_limit(tmp_path):
    sheet = [{"a": a, "b": b, **parts(np.array([a, b]))} for a, b in [(0.3, 0.1), (1.9, 1.7)]]
    problem = worst(
        text="max(y) + 0.01 / (other + 2.5)**2 - 0.01 / (a + b + 2.5)**2", limits={"q": 6}
    )
    result = gp(problem, 32, reuse=sheet)
    assert result.may_be_optimal(LINE).all()
    assert result.predict([-1.25, -1.25]).upper[0] == np.inf
    result.report(tmp_path / "report.html")


PRINTS = (
    'BEGIN { print "step,load,y"; print "1,7," ({a} - 1)^2; print "2,7," ({b} - 1)^2; '
    'print "\\ntime = 3" }'
)


@pytest.mark.parametrize("source", ["column = 'y'", r"pattern = '^\d,7,(\S+)'"])
def test_a_study_file_whose_program_prints_an_array(source, tmp_path):
    (tmp_path / "study.toml").write_text(
        f"[problem]\ncommand = ['awk', '{PRINTS}']\nobjective_names = ['p', 'q']\n"
        f"value_error = {{y = 1e-5}}\narrays = {{y = {{{source}}}}}\n"
        "[formulas]\np = 'max(y)'\nq = 'a**2 + b**2'\n[variables]\na = [-2, 2]\nb = [-2, 2]\n"
        "[solve]\nmethod = 'gp'\nmax_evaluations = 14\nlevels = 6\n"
    )
    checked = command_here("check", tmp_path)
    assert checked.returncode == 0 and "2 entries from line 2" in checked.stdout, checked.stderr
    assert command_here("run", tmp_path).returncode == 0
    result = moidist.load(tmp_path / "study.zarr")
    np.testing.assert_allclose(result.f[:, 0], ((result.x - 1) ** 2).max(axis=1), atol=1e-5)
    assert result.may_be_optimal(LINE).all()


@pytest.mark.parametrize("source", [{"column": "y"}, {"pattern": r"^\d+  (\S+)"}])
def test_an_array_is_read_whole_across_pages_or_not_at_all(source, tmp_path, monkeypatch):
    monkeypatch.setattr("moidist.support.text.BLOCK", 1000)
    rows = [f"{i}  {i / 8}\n" + "\nindex  y\n-----\n" * (i % 55 == 54) for i in range(1000)]

    def read(text):
        (tmp_path / "out.txt").write_text("index  y\n" + text)
        program = Command(["cat", "out.txt"], arrays={"y": source}, base=tmp_path)
        return worst(program).objectives([0, 0]).extras["y"]

    assert read("".join(rows)) == [i / 8 for i in range(1000)]
    with pytest.raises(RuntimeError, match=r"y is missing.*line 19"):
        read("".join(rows).replace("2.125", "*****"))


def test_the_two_bar_truss_keeps_little():
    """At its optima both bars have the same stress, and so the set lies along a kink."""

    def truss(x):
        a, b, y = x
        return {"stress": [20 * np.hypot(4, y) / (y * a), 80 * np.hypot(1, y) / (y * b)]}

    formulas = {"volume": "a * hypot(4, y) + b * hypot(1, y)", "peak": "max(stress)"}
    bounds = {"a": (1e-5, 0.01), "b": (1e-5, 0.01), "y": (1, 3)}
    problem = Problem(
        truss, bounds, formulas=formulas, objective_names=list(formulas), limits={"peak": 1e5}
    )
    result = gp(problem, 100, batch_size=6)
    y = np.r_[np.full(50, 2.0), np.linspace(2, 3, 50)]
    peak = np.r_[np.geomspace(1e5, 9000, 50), 80 * np.hypot(1, y[50:]) / y[50:] / 0.01]
    optima = np.c_[
        20 * np.hypot(4, y) / (y * peak), np.minimum(80 * np.hypot(1, y) / (y * peak), 0.01), y
    ]
    assert result.may_be_optimal(optima).all() and result.history[-1].volume < 0.02


@pytest.mark.parametrize("seed", [1, 3])
def test_random_formulas_lose_no_point(seed):
    assert not len(trial(seed, max_evaluations=48, **FEW_ROUNDS)[0])
