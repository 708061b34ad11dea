"""Every row and column of a sheet is accounted for, and what is ambiguous is refused."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest

from moidist import InputError, MoidistWarning, Problem, Study
from moidist.reuse.sheets import SheetRows
from moidist.table.queries import Query
from moidist.table.table import VALUE

pytestmark = [pytest.mark.quick, pytest.mark.filterwarnings("error")]
NAMES = ["mass", "sag"]
RUNS = "".join(f"{w},{1.5 * w},{10.25 - w}\n" for w in range(1, 10))
PEAK = {"formulas": {"peak": "max(s)"}, "objective_names": ["mass", "peak"]}


@pytest.fixture
def read(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def rows(source, bounds=None, asked=None, **arguments):
        if isinstance(source, str):
            (tmp_path / "runs.csv").write_text(source)
            source = "runs.csv"
        problem = Problem(None, bounds or {"w": (0, 10)}, **{"objective_names": NAMES, **arguments})
        return SheetRows(source, problem._model.formulas, asked=asked)

    return rows


def test_the_account_names_every_row_and_column(read):
    text = (
        "Beam tests\nrun,w,Mass [kg],sag,status,\n,mm,,m,,\n"
        "1,1,2,3,ok,\n# new rig\n2,2,3,,ok,\n3,3,,,crashed,\n4,11,1,2,ok,\nMean,4,2,2.5,,\n"
    )
    with pytest.warns(MoidistWarning, match="2 of 5 rows"):
        rows = read(text)
    assert rows.account.splitlines() == [
        "Rows of runs.csv: 1 taken, 1 with only some outputs (line 6), 1 failed (line 7), "
        "2 refused (lines 8-9).",
        "  line 8: it lies outside the bounds or the allowed values.",
        "  line 9: 'Mean' marks a summary. If it is a run, relabel it.",
        "  Ignored: line 1 (above the headings), line 5 (comments), line 3 (units).",
        "  Columns read: w, Mass [kg] as mass, sag, status.",
        "  Unrelated columns: run, column 6.",
    ]
    assert rows.units == {"w": "mm", "mass": "kg", "sag": "m"}
    assert rows.table.incomplete.tolist() == [False, True, False]
    np.testing.assert_array_equal(rows.table.block(VALUE, NAMES)[1], [3, np.nan])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1 2 3\n2 3 4\n", "no headings.*such as: w mass sag"),
        ("w,mass,sag\n1,3,4\nw,sag,mass\n5,1,9\n", "line 3: these headings differ"),
        ("w,mass,sag [mm]\n1,3,4\nw,mass,sag [m]\n5,1,9\n", "line 3: these headings differ"),
        ("# w,mass,sag\n1 3 4\n# w,sag,mass\n5 1 9\n", "line 3: these headings differ"),
        ("w,mass,sag\nm,kg,mm\n1,3,4\nm,kg,m\n5,1,9\n", "line 4: the unit of sag changes"),
        ("w,mass,sag [m]\nm,kg,mm\n1,3,4\n", "sag both in m and in mm"),
        ("w,mass,sag,sag_error [%]\n1,3,4,5\n", "An error bound is absolute"),
        ('w,mass,sag,note\n1,3,4,"new\n2,2,5,ok\n', "line 2: a quote"),
        ('w,note,mass,sag\n1,",3,4\n2,",2,5\n3,,1,6\n', "line 2: a quote"),
        *(
            (f"w,{heading},sag\n1,3,4\n", "no unit that moidist knows")
            for heading in ("mass (target)", "mass [max]", "mass (2020)", "mass in air")
        ),
        ("w,mass (min),mass (max),sag\n1,2,3,4\n", "two columns for 'mass'"),
        ("w,values_0,values_1,values_2\n1,2,3,4\n", "one objective too many"),
        ('w,mass,sag\n1,3,4\n2,"1,234.5",3\n', "line 3: .*thousands separators"),
        ("w,mass,sag\n1,3,4\nw,point_id,sag,mass\n5,pa,1,9\n", "line 3: these headings differ"),
        ("w,mass,sag,state\n1,3,4,OK\n2,2,5,NOK\n", "line 3: .* whether the run succeeded"),
        ("w;mass;sag\n1;1,234;4\n", "line 2: '1,234' under mass is ambiguous"),
        ("w;mass;sag\n1;1.234;4\n0,5;2;3\n", "line 3: .*ambiguous.* line 2 has '1.234'"),
        ("w,mass,sag,Status\n1,3,4,mislukt\n", "line 2: .* whether the run succeeded"),
        ("w,mass,sag,status\n1,3,4,0\n2,2,5,1\n", "line 3: .* whether the run succeeded"),
        ("w,mass,sag,ccx\n1,3,4,fine\n2,2,5,diverged\n", "line 3: it has outputs, but also"),
        ("w,mass,sag,fidelity\n1,3,4,coarse\n", "the problem has no fidelities"),
        ("w,mass,sag,nln_ineq_con_1\n1,3,4,0\n2,2,5,1\n", "line 3: .*limits={'nln_ineq_con_1'"),
        ('w,mass,sag,system_attrs_constraints\n1,3,4,"(-1, 2)"\n', "calls it infeasible"),
        ("w,mass,sag,failure\n1,3,4,buckling\n", "whether the run succeeded"),
        ("w,mass,sag,nln_eq_con_1\n1,3,4,-0.5\n", "calls it infeasible"),
        (f"w,mass,sag\n{RUNS}0.5,5e4,5e4\n", "line 11: .*for a failed run"),
        ("w,mass,sag,is_feasible\n1,3,4,False\n", "calls it infeasible"),
        ("w,mass,sag\n1,-1,-1\n", "line 2: .*for a failed run"),
        (f"w,mass,sag\n{RUNS}0.5,0,0\n", "line 11: .*for a failed run"),
        (f"w,mass,sag\n{RUNS}0.5,-999,2\n", "line 11: .*for a failed run"),
        (f"w,mass,sag\n{RUNS}0.5,-5,-5\n0.7,-5,-5\n", "line 11: .*for a failed run"),
    ],
)
def test_what_is_ambiguous_is_refused(text, message, read):
    with pytest.raises(InputError, match=message):
        read(text)


@pytest.mark.parametrize(
    "text",
    [
        "w,mass,sag,status\n1,-1,-1,ok\n",
        "w,mass,sag\n1,-1,-1\n2,-1.5,-0.5\n",
        f"w,mass,sag\n{RUNS}0,0,0\n",  # nothing built, nothing gained
        f"w,mass,sag\n{RUNS}0.5,3,3\n0.7,3,3\n",
        "w,mass,sag\n1,0,0\n2,1,-1\n3,2,-2\n4,3,-3\n",
        "w,mass,sag\n1,999,999\n2,850.5,1200\n",
        "w,mass,sag,result,state\n1,3,4,0.25,liquid\n",
        "w,mass,sag,note\n1,3,4,failed at first\n",
    ],
)
def test_real_values_and_unrelated_words_are_left_alone(text, read):
    table = read(text).table
    assert table.answered.all() and len(table) == text.count("\n") - 1


def test_another_programs_constraint_is_no_objection_once_it_is_stated(read):
    text = "values_0,values_1,params_w,user_attrs_load,system_attrs_constraints:c\n3,4,1,155,5\n"
    assert read(text, limits={"c": 0}).table.block(VALUE, ["c"]).tolist() == [[5]]
    assert read(text, limits={"load": 150}).table.answered.all()
    with pytest.raises(InputError, match="calls it infeasible"):
        read(text, limits={"load": 160})
    with pytest.raises(InputError, match="needs a column 'c'"):
        read(text, limits={"c": 150})


@pytest.mark.parametrize(
    ("first", "second", "same"),
    [
        ("[N/mm²]", "(MPa)", True),
        ("[kg/m^3]", "(KG / m3)", True),
        ("[µm]", "in microns", True),
        ("[°C]", "(deg C)", True),
        ("[mW]", "[MW]", False),
        ("[-]", "[%]", False),
    ],
)
def test_a_unit_compares_equal_in_any_spelling(first, second, same, read):
    one, other = (read(f"w,mass,sag {unit}\n1,3,4\n").units["sag"] for unit in (first, second))
    assert (one == other) == same


def test_a_row_that_breaks_off_teaches_nothing(read):
    with pytest.warns(MoidistWarning, match="line 4: it has 2 cells under 4 headings"):
        table = read("w,mass,sag,note\n1,3.25,4\n2\n3,1.").table
    assert table.answered.tolist() == [True, False] and not table.incomplete.any()


def test_units_may_stand_in_a_comment(read):
    assert read("# w mass sag\n# mm kg m\n1 2 3\n").units == {"w": "mm", "mass": "kg", "sag": "m"}


def test_labels_that_look_like_units_are_a_run(read):
    rows = read("grade,mass,sag\nA,-,-\nC,1,2\n", {"grade": {"choices": ["A", "C"]}})
    assert rows.table.answered.tolist() == [False, True] and not rows.units


def test_an_id_supplies_what_its_row_leaves_out(read):
    asked = {"pa": Query((0.25,)), "pb": Query((2 / 3,))}
    with pytest.warns(MoidistWarning, match="line 3: .*point_id is unknown"):
        rows = read("point_id,mass,sag\npb,1,2\npc,1,2\npa,-,-\n", {"w": (0, 2 / 3)}, asked)
    assert rows.ids == ["pb", "pa"] and rows.table.x.tolist() == [[2 / 3], [0.25]]
    rows = read("point_id,w,mass,sag\npb,0.67,1,2\n", {"w": (0, 2 / 3)}, asked)
    assert rows.table.x.tolist() == [[2 / 3]] and rows.table.extras[0] is None


def test_extras_keep_their_type(read):
    rows = read("w,mass,sag,arm,job,steps,warm,time\n1,3,4,12_0,007,12,True,0.5\n")
    extras = {"arm": "12_0", "job": "007", "steps": 12, "warm": True, "time": 0.5}
    assert repr(rows.table.extras[0]) == repr(extras)


@pytest.mark.parametrize(
    "cell",
    ["[1.5 2. 25]", "[1.5 2.\n 2.5e+01]", "(1.5, 2, 25)", "[np.float64(1.5), 2, 25]", "{1.5,2,25}"],
)
def test_a_list_is_read_as_any_program_prints_it(cell, read):
    table = read(f'w,mass,s\n1,3,"{cell}"\n', **PEAK).table
    assert table.outputs[VALUE, "s"].tolist() == [[1.5, 2, 25]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("w,mass,s[0],s[15]\n1,3,4,5\n", r"'s\[15\]' where s\[1\] is due"),
        ("w,mass,s(1),s(2)\n1,3,4,5\n", r"Number them s\[0\]"),
        ("w,mass,s,s[0]\n1,3,4,5\n", "both whole and by entries"),
        ("w,mass,s\n1,3,[1 2 ... 9]\n", "was shortened"),
        ("w,mass,s\n1,3,[1 2]\n2,2,[1 2 3]\n", "line 3: .*no length is the usual one"),
    ],
)
def test_an_array_of_unclear_extent_is_refused(text, message, read):
    with pytest.raises(InputError, match=message):
        read(text, **PEAK)


def test_an_array_with_a_gap_teaches_only_the_other_outputs(read):
    table = read("w,mass,s[0] [MPa],s[1] [MPa],s[2] [MPa]\n1,3,4,,6\n2,2,4,5,6\n", **PEAK).table
    assert table.incomplete.tolist() == [True, False]


@pytest.mark.parametrize("odd", [[50.0], [50.0, 2.0, 3.0, 4.0]])
def test_an_odd_first_row_does_not_fix_an_arrays_length(odd, tmp_path):
    problem = Problem(None, {"w": (0, 10)}, **PEAK)
    rows = [{"w": 0.5, "mass": 0.5, "s": odd}]
    rows += [{"w": w, "mass": w, "s": [1.0, 2.0, 12.0 - w]} for w in (2.0, 4.0, 6.0)]
    for row in rows:
        study = Study(problem, store=tmp_path / "s.zarr", levels=2)
        study.tell(row)
    assert sorted(study.result().f.tolist()) == [[2, 10], [4, 8], [6, 6]]
    with pytest.raises(InputError, match="in 3 earlier runs it has 3"):
        study.tell({"w": 7, "mass": 7, "s": [1.0, 2.0]})


def test_one_long_row_does_not_widen_the_others(read):
    lists = [np.ones(3) * 2] * 500 + [np.ones(100_000) * 2]
    frame = pd.DataFrame({"w": np.linspace(0, 10, 501), "mass": 1.5, "s": lists})
    tracemalloc.start()
    with pytest.warns(MoidistWarning, match="row 501: s has 100,000 entries"):
        read(frame, **PEAK)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20e6  # padded to the longest, they would take 400 MB


def test_a_word_in_place_of_an_output_is_told_how_to_mark_a_failure(read):
    with pytest.warns(MoidistWarning):
        rows = read("w,mass,sag\n1,3,4\n2,diverged,\nwide,3,4\n")
    _, in_output, in_variable, *_ = rows.account.splitlines()
    assert in_output.endswith("write failed there, or leave all its outputs blank.")
    assert in_variable.endswith("Give plain numbers, without units.")


@pytest.mark.parametrize(
    ("text", "arguments", "cell"),
    [
        ("w,mass,sag [m]\n2,3,failed\n", {}, "'failed' under sag [m]"),
        ("w,mass,sag\n2,#DIV/0!,\n", {}, "'#DIV/0!' under mass"),
        ("w,mass,s[0],s[1]\n2,3,4,inf\n", PEAK, "'inf' under s[1]"),
        ('w,mass,s\n2,3,"[4, inf]"\n', PEAK, "'[4, inf]' under s"),
    ],
)
def test_the_reason_of_a_failure_quotes_its_cell(read, text, arguments, cell):
    assert read(text, **arguments).table.reason.tolist() == [f"It has {cell} in runs.csv"]
