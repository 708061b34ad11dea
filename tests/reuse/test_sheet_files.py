"""Workbooks, the way back from an export, and files that must not be overwritten."""

import sys

import numpy as np
import openpyxl
import pandas as pd
import pytest

from moidist import Evaluation, InputError, MoidistError, Problem, Study, solve

pytestmark = pytest.mark.quick
RUNS = [["w", "mass", "sag"], [1, 2.5, 4], [2, 3.5, 3]]


def opened(**options):
    problem = Problem(None, {"w": (0, 10)}, objective_names=["mass", "sag"])
    return Study(problem, levels=0, **options)


def workbook(path, **worksheets):
    book = openpyxl.Workbook()
    for title, rows in worksheets.items():
        worksheet = book.create_sheet(title)
        for row in rows:
            worksheet.append(row)
    book.save(path)
    return path


def test_the_worksheet_with_the_runs_is_read(tmp_path):
    rows = [["Beam tests"], [], *([None, *row] for row in RUNS), [None, 3, "#DIV/0!", 1, "aside"]]
    path = workbook(tmp_path / "runs.xlsx", notes=[["w", "the width"]], runs=rows)
    study = opened()
    assert study.tell(path) == 3
    assert sorted(study.result().f.tolist()) == [[2.5, 4], [3.5, 3]]
    assert len(study.result().failures) == 1


@pytest.mark.parametrize(
    ("worksheets", "message"),
    [
        ({"old": RUNS, "new": RUNS}, "'old' and 'new' both hold runs"),
        ({"runs": [RUNS[0], [1, "=A2*2", "=1/A2"]]}, "line 2: .*never calculated"),
    ],
)
def test_an_unclear_workbook_is_refused(worksheets, message, tmp_path):
    with pytest.raises(InputError, match=message):
        opened().tell(workbook(tmp_path / "runs.xlsx", **worksheets))


def test_a_file_that_is_not_what_its_name_says_is_refused(tmp_path):
    workbook(tmp_path / "runs.ods", runs=RUNS)
    with pytest.raises(InputError, match="Save it as CSV"):
        opened().tell(tmp_path / "runs.ods")
    (tmp_path / "runs.xlsx").write_text("w,mass,sag\n")
    with pytest.raises(InputError, match="no workbook"):
        opened().tell(tmp_path / "runs.xlsx")


def test_a_workbook_needs_its_library(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(MoidistError, match="pip install openpyxl"):
        opened().tell(tmp_path / "runs.xlsx")


def model(x):
    if 0.4 < x[0] < 0.6:
        raise RuntimeError("no mesh")
    outputs = {
        "mass": x[0] / 3,
        "drag": 1 - x[0],
        "stress": 12 * x[0],
        "s": x[0] + np.arange(3) / 7,
    }
    bounds = {"mass": 0.01, "stress": 3.0, "s": [0.1, 0.2, 0.3], "spare": 0.5}
    extras = {"spare": 2.5, "status": "warm", "log": "=1,2\n3,4", "fidelity": 0.99}
    return Evaluation(outputs, value_error=bounds, constraints=[0.05 - x[0]], extras=extras)


@pytest.mark.parametrize("suffix", [".csv", ".xlsx", ".json"])
def test_an_export_comes_back_as_it_was(suffix, tmp_path):
    stated = {
        "objective_names": ["mass", "drag", "peak"],
        "formulas": {"peak": "max(s)"},
        "limits": {"stress": 10},
        "value_error": {"mass": 0.001},
    }
    live = solve(Problem(model, {"x": (0, 1)}, **stated), method="gp", max_evaluations=10, levels=2)
    live.export(tmp_path / f"all{suffix}", "evaluations")
    study = Study(Problem(None, {"x": (0, 1)}, **stated), levels=2)
    study.tell(tmp_path / f"all{suffix}")
    before, after = (result.to_pandas("evaluations") for result in (live, study.result()))
    assert before.failure.notna().any() and before.stress_error.max() == 3
    pd.testing.assert_frame_equal(after, before, check_like=True, check_exact=True)


def test_a_row_with_some_outputs_is_exported_with_them(tmp_path):
    study = opened()
    study.tell([{"w": 1, "mass": 2.5, "sag": 4}, {"w": 2, "mass": 3.5}])
    study.result().export(tmp_path / "all.csv", "evaluations")
    again = opened(reuse=tmp_path / "all.csv").result()
    np.testing.assert_array_equal(again.to_pandas("evaluations").mass, [2.5, 3.5])
    assert len(again.x) == 1


def test_text_stays_text_in_a_workbook(tmp_path):
    study = opened()
    study.tell({"w": 0.1 + 0.2, "mass": 2.5, "sag": 4, "=note": "=1+1"})
    study.result().export(tmp_path / "front.xlsx")
    header, row = openpyxl.load_workbook(tmp_path / "front.xlsx").active.rows
    assert [(c.value, c.data_type) for c in (header[-1], row[-1], row[0])] == [
        ("=note", "s"),
        ("=1+1", "s"),
        (0.1 + 0.2, "n"),
    ]


@pytest.mark.parametrize(("method", "name"), [("export", "front.csv"), ("report", "report.html")])
def test_only_moidists_own_unchanged_output_is_replaced(method, name, tmp_path):
    study = opened(store=tmp_path / "s.zarr")
    study.tell({"w": 1, "mass": 2.5, "sag": 4})
    path = tmp_path / name
    getattr(study.result(), method)(path)
    first = path.read_bytes()
    study.tell({"w": 2, "mass": 3.5, "sag": 3})
    getattr(study.result(), method)(path)
    assert path.read_bytes() != first
    edited = path.read_bytes() + b"checked"
    path.write_bytes(edited)
    with pytest.raises(InputError, match="not overwritten"):
        getattr(study.result(), method)(path)
    assert path.read_bytes() == edited


def test_without_a_store_a_refused_export_is_kept_beside(tmp_path):
    path = tmp_path / "runs.csv"
    path.write_text(mine := "w,mass,sag\n1,2.5,4\n")
    with pytest.raises(InputError, match=r"runs-2\.csv instead"):
        opened(reuse=path).result().export(path)
    assert path.read_text() == mine
    assert pd.read_csv(tmp_path / "runs-2.csv").mass.tolist() == [2.5]
