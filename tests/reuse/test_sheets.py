"""Tables of earlier runs, as other programs and people write them."""

import csv
import itertools
import warnings

import numpy as np
import pandas as pd
import pytest

from moidist import Evaluation, InputError, MoidistWarning, Problem, Study, solve

BOUNDS, NAMES = {"a": (-2, 2), "b": (-2, 2)}, ["mass", "drag"]
ROWS = np.array([[0.5, -1.25, 3.5, 12.25], [1.5, 0.25, 2.125, 17.5], [-0.75, 1.0, 9.5, 0.001]])
pytestmark = pytest.mark.quick


def model(x):
    return 1 + ((x - 1) ** 2).sum(), 1 + ((x + 1) ** 2).sum()


def frame(count=20):
    points = np.random.default_rng(0).uniform(-2, 2, (count, 2))
    return pd.DataFrame([[*x, *model(x)] for x in points], columns=[*BOUNDS, *NAMES])


def taken(source, tmp_path, bounds=BOUNDS, **arguments):
    if isinstance(source, str):
        (tmp_path / "runs.txt").write_text(source)
        source = tmp_path / "runs.txt"
    problem = Problem(model, bounds, **{"objective_names": NAMES, **arguments})
    options = {"method": "gp", "max_evaluations": 0, "levels": 2}
    return solve(problem, reuse=source, **options).to_pandas("evaluations")


def lines(form, *above):
    return "\n".join([*above, *(form.format(*row, i=i) for i, row in enumerate(ROWS.tolist()))])


FORMS = {
    "optuna": lines(
        "{i},{3},{2},2026-01-01 10:00:00,{0},{1},COMPLETE",
        "number,values_drag,values_mass,datetime_start,params_a,params_b,state",
    ),
    "optuna without names": lines("{2},{3},{0},{1}", "values_0,values_1,params_a,params_b"),
    "ax": lines(
        "{i},{i}_0,COMPLETED,Sobol,{3},{2},{0},{1}",
        "trial_index,arm_name,trial_status,generation_method,drag,mass,a,b",
    ),
    "dakota": lines("{i}  NO_ID {:9} {:9} {:9} {:9} ", "%eval_id interface a b obj_fn_1 obj_fn_2"),
    "savetxt": lines("{:.18e} {:.18e} {:.18e} {:.18e}", "# a b mass drag"),
    "savetxt with commas above": lines("{} {} {} {}", "# a,b,mass,drag"),
    "savetxt with commas below": lines("{},{},{},{}", "# a b mass drag"),
    "units": lines("{},{},{},{}", "a [mm],b (mm),Mass / kg,drag in N"),
    "a row of units": lines("{},{},{},{}", "a,b,mass,drag", "mm,1,kg,-"),
    "a run that is commented out": lines("{i},{},{},{},{}", "run,a,b,mass,drag", "#7,0,0,1,1"),
    "dakota without ids": lines("{:9} {:9} {:9} {:9} ", "%    a    b    mass    drag"),
    "optuna's dashboard": lines(
        "{i},COMPLETE,{2},{3},{0},{1}", "Number,State,Objective 0,Objective 1,Param a,Param b"
    ),
    "quotes and blanks": lines('{} {} {} {} "a note"', '"a" "b" "mass" "drag" "my note"'),
    "a title that names the variables": lines(
        "{} {} {} {}", "Sweep of a and b for mass and drag", "a b mass drag"
    ),
    "the headings twice": lines("{},{},{},{}", "a,b,mass,drag", "\ufeffa,b,mass,drag"),
    "a note on two lines": lines('{},{},{},{},"first, this\nthen that"', "a,b,mass,drag,note"),
    "units and blanks": lines("{} {} {} {}", "a [mm] b [mm] mass (kg) drag (N)"),
    "a longer heading": lines("{},{},7,{},{}", "a,b,mass (limit),mass,drag"),
    "frame": pd.DataFrame(ROWS, columns=[*BOUNDS, *NAMES]),
    "indexed frame": pd.DataFrame(ROWS, columns=[*BOUNDS, *NAMES]).set_index(["a", "b"]),
    "mappings": [dict(zip([*BOUNDS, *NAMES], row, strict=True)) for row in ROWS],
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_rows(form, tmp_path):
    np.testing.assert_array_equal(taken(FORMS[form], tmp_path)[[*BOUNDS, *NAMES]], ROWS)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("heading", "good", "row"),
    [
        *(("note", "", f"{cell},1,") for cell in ("#DIV/0!", "#WERT!", "Err:502", "inf")),
        *(
            ("note", "", f"{cell},{cell},")
            for cell in ("", "-", "#N/A", "NaN", "-1", "9999", "1e30")
        ),
        ("state", "COMPLETE", "1e10,-1e10,COMPLETE"),
        ("converged", "WAHR", "0,0,FALSCH"),
        ("solverStatus", "0", "0,0,Failed: no mesh"),
        ("is_converged", "1", "0,0,0"),
        ("failure", "no", ",,the mesh collapsed"),
        ("error", "", ",,segfault"),
        ("state", "COMPLETE", "0,0,FAIL"),
        ("Status", "ok", "0,0,not converged"),
        ("status", "done", "none at all,0,crashed"),
        ("converged", "True", "0,0,False"),
        ("exit_code", "0", "0,0,139"),
    ],
)
def test_a_failed_row_is_a_failure(heading, good, row, tmp_path):
    table = taken(
        lines(f"{{}},{{}},{{}},{{}},{good}", f"a,b,mass,drag,{heading}", f"1,1,{row}"), tmp_path
    )
    assert table.failure.notna().tolist() == [True, False, False, False]
    np.testing.assert_array_equal(table[NAMES], np.r_[[[np.nan] * 2], ROWS[:, 2:]])


@pytest.mark.parametrize(
    ("row", "reason"),
    [
        ("1,,1,1,ok", "no value"),
        ("1,3,1,1,ok", "outside the bounds"),
        ("1,1,3 kg,1,ok", "not a number"),
        ("1,1,,,RUNNING", "running"),
        ("1,1,1_0,1,ok", "not a number"),
        ("1,1,1,5,1,ok", "6 cells"),
    ],
)
def test_a_bad_row_is_named_and_costs_no_other(row, reason, tmp_path):
    with pytest.warns(MoidistWarning, match=f"line 2: .*{reason}"):
        table = taken(lines("{},{},{},{},ok", "a,b,mass,drag,status", row), tmp_path)
    np.testing.assert_array_equal(table.iloc[:, :4], ROWS)


@pytest.mark.parametrize("method", ["auto", "gp"])
def test_a_sheets_failures_are_not_paid_for_again(method, tmp_path):
    def fragile(x):
        calls.append(tuple(x))
        return model(x) if x[0] < 0.3 else None

    calls, options = (
        [],
        {"method": method, "levels": 6, "max_evaluations": 24 if method == "gp" else 999},
    )
    first = solve(Problem(fragile, BOUNDS), **options)
    first.export(tmp_path / "all.csv", "evaluations")
    failed, calls[:] = {tuple(failure.x) for failure in first.failures}, []
    solve(Problem(fragile, BOUNDS), reuse=tmp_path / "all.csv", retries=3, **options)
    assert failed and not failed & set(calls)


@pytest.mark.parametrize("bounds", [{"D": (0, 9), "d": (0, 9)}, {"d": (0, 9)}])
def test_the_case_of_a_letter_counts(bounds, tmp_path):
    with pytest.raises(InputError, match="needs a column 'd'"):
        taken("D,mass,drag\n1,2,3", tmp_path, bounds)
    assert taken("D,d,mass,drag\n1,4,2,3", tmp_path, bounds).d.tolist() == [4]


def test_repeats_that_disagree_are_spanned_and_warned_of(tmp_path):
    with pytest.warns(MoidistWarning, match="mass from 2.25 to 2.75"):
        table = taken("a,b,mass,drag\n1,1,,\n1,1,2.25,3\n1,1,2.75,3\n1,1,2.4,3", tmp_path)
    assert table[["mass", "mass_error", "drag", "drag_error"]].values.tolist() == [
        [2.5, 0.25, 3, 0]
    ]


def test_a_rounded_value_is_the_allowed_one_and_a_wrong_one_is_not(tmp_path):
    bounds = {"a": {"values": [1 / 3, 0.1 + 0.2, 2.2]}, "b": (0, 2 / 3)}
    with pytest.warns(MoidistWarning, match="2 of 4 rows"):
        table = taken(
            "a,b,mass,drag\n0.3,0.6667,1,1\n0.333,0,1,1\n2,0,1,1\n0.32,0,1,1", tmp_path, bounds
        )
    assert table[["a", "b"]].values.tolist() == [[0.1 + 0.2, 2 / 3], [1 / 3, 0]]


@pytest.mark.parametrize(
    "options",
    [
        {"levels": 4},
        {"levels": 4, "max_evaluations": 99},
        *({"method": "gp", "max_evaluations": n, "levels": 2} for n in (4, 8)),
    ],
)
@pytest.mark.parametrize("rows", [3, 20])
def test_a_sheet_of_another_model_is_noticed(rows, options, tmp_path):
    def counted(x):
        calls.append(x)
        return model(x)

    calls, problem = [], Problem(counted, BOUNDS, objective_names=NAMES)
    table = frame(rows)
    table.assign(drag=table.drag * 1.1).to_csv(tmp_path / "other.csv")
    with pytest.raises(InputError, match=r"other\.csv"):
        solve(problem, reuse=tmp_path / "other.csv", **options)
    assert len(calls) <= options.get("max_evaluations", np.inf)
    with warnings.catch_warnings():
        warnings.filterwarnings("error", "(?s).*(other.csv|the table)")
        solve(problem, reuse=table.round(3), **options)
        solve(problem, reuse=tmp_path / "other.csv", trust_model=True, **options)


def test_a_budget_of_nothing_calls_nothing_and_gives_a_full_result():
    for objectives, options in ((None, {}), (pytest.fail, {"method": "gp"})):
        problem = Problem(objectives, BOUNDS, objective_names=NAMES)
        result = solve(problem, reuse=frame(30), max_evaluations=0, levels=10, **options)
        assert (
            result.contains(np.linspace([-1, -1], [1, 1])).all() and result.history[-1].volume < 0.2
        )
        np.testing.assert_allclose(result.predict([0, 0]).f, [3, 3], rtol=1e-3)
        assert len(result.x) > 3 and "30 reused" in str(result)


def test_constraints_that_a_sheet_lacks_are_not_taken_as_met():
    problem = Problem(
        lambda x: Evaluation(model(x), constraints=[x[0]]), BOUNDS, objective_names=NAMES
    )
    with pytest.warns(MoidistWarning, match="lack the constraints"):
        result = solve(
            problem, method="gp", reuse=frame(), max_evaluations=16, levels=4, trust_model=True
        )
    assert len(result.x) and (result.x[:, 0] <= 0).all()


def test_the_export_is_readable_again_and_by_excel(tmp_path):
    names, field = ["ID", "# of ribs", "'t", "id"], np.arange(20_000) / 7
    extras = {"field": field, "note": 'größer\x00\x1b[2J,"\n=1', "d": "-"}
    bounds = dict.fromkeys(names, (0, 1))
    answer = {"objective_names": ["failure", "status"]}
    problem = Problem(lambda x: Evaluation([x.sum(), -x[0]], extras=extras), bounds, **answer)
    first = solve(problem, method="gp", max_evaluations=3, levels=0)
    first.export(tmp_path / "all.csv", "evaluations")
    csv.field_size_limit(32_767)  # Excel's
    try:
        with open(tmp_path / "all.csv", encoding="utf-8-sig", newline="") as file:
            rows = list(csv.reader(file))
    finally:
        csv.field_size_limit(131_072)
    assert len(rows) == 4 and (tmp_path / "all.csv").read_bytes().startswith(b"\xef\xbb\xbf")
    assert not any(cell.startswith("=") for cell in itertools.chain(*rows))
    study = Study(Problem(None, bounds, **answer), levels=0)
    assert study.tell(tmp_path / "all.csv") == 3
    np.testing.assert_array_equal(
        np.c_[study.result().x, study.result().f], np.c_[first.x, first.f]
    )
    assert study.result().extras[0]["field"] == field.tolist()


@pytest.mark.quick
def test_an_arrays_columns_may_differ_in_case():
    formulas = {"peak": "max(stress)", "mass": "a"}
    study = Study(Problem(None, {"a": (0, 1)}, formulas=formulas, objective_names=list(formulas)))
    study.tell({"a": 0.5, "STRESS[0]": 1, "Stress[1]": 7})
    assert study.result().f.tolist() == [[7, 0.5]]
