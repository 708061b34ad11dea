"""Ask and tell: the user runs the model."""

import csv
import json
import re
import subprocess

import numpy as np
import pandas as pd
import pytest
from known import assert_same
from processes import MOIDIST, command_here
from scipy.optimize import LinearConstraint

from moidist import Command, InputError, MoidistWarning, Problem, StoreError, Study, load, solve

BOUNDS, NAMES = {"a": (-2, 2), "b": (-2, 2)}, ["mass", "drag"]
SET = np.linspace([-1, -1], [1, 1])
FILE = """[problem]
objective_names = ["mass", "drag"]
{}
[variables]
a = [-2, 2]
b = [-2, 2]
[solve]
levels = 4
"""


def model(x):
    return {"mass": (x[0] - 1) ** 2 + (x[1] - 1) ** 2, "drag": (x[0] + 1) ** 2 + (x[1] + 1) ** 2}


def opened(store=None, **options):
    return Study(
        Problem(None, BOUNDS, objective_names=NAMES), store=store, **{"levels": 4, **options}
    )


def answered(points):
    return [point | model([point["a"], point["b"]]) for point in points]


def sheet(count, seed=0):
    x = np.random.default_rng(seed).uniform(-2, 2, (count, 2))
    return pd.DataFrame(answered([dict(zip(BOUNDS, point, strict=True)) for point in x]))


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_a_sheet_alone_gives_a_full_result_and_informs_the_first_point(tmp_path):
    study = opened(tmp_path / "s.zarr", levels=12)
    assert study.tell(sheet(30).assign(operator="Kim")) == 30
    stored = load(tmp_path / "s.zarr")
    assert_same(stored, study.result())
    assert (
        stored.contains(SET).all() and stored.history[-1].volume < 0.1 and stored.evaluations == 30
    )
    assert stored.pick().extras == {"operator": "Kim"} and stored.status == "budget"
    np.testing.assert_allclose(stored.predict([0, 0]).f, [2, 2], rtol=1e-3)
    stored.report(tmp_path / "report.html")
    (first,) = study.ask(1)
    assert abs(first["a"] - first["b"]) < 0.01 and abs(first["a"]) < 1.01


@pytest.mark.parametrize("rows", [0, 15])
def test_by_hand_by_solve_or_in_turns_the_points_are_the_same(rows, tmp_path):
    def recorded(x):
        return calls.append(tuple(x)) or model(x)

    calls, problem = [], Problem(recorded, BOUNDS, objective_names=NAMES)
    options = {"method": "gp", "levels": 4, "reuse": sheet(rows)}
    whole = solve(problem, max_evaluations=28, trust_model=True, **options)
    straight, calls[:] = set(calls), []

    def by_hand(*counts):
        for count in counts:
            points = (study := opened(tmp_path, reuse=sheet(rows))).ask(count)
            calls.extend(tuple(point.values()) for point in points)
            study.tell(answered(points)[::-1])

    by_hand(4, 4, 4, 4)
    solve(problem, max_evaluations=22, store=tmp_path, **options)
    by_hand(2, 4)
    assert set(calls) == straight and load(tmp_path).evaluations == 28
    assert len(calls) == 28 + 1  # the spot check of the store
    assert_same(load(tmp_path), whole)
    assert load(tmp_path).bounds_held == whole.bounds_held


def test_a_method_without_ask_and_tell_is_refused():
    with pytest.raises(InputError, match='method="auto" has no ask and tell'):
        opened(method="auto")


def test_a_study_file_may_name_a_method_that_only_run_uses(tmp_path):
    file = tmp_path / "study.toml"
    file.write_text(FILE.format("") + 'method = "auto"\n')
    assert command_here("ask", file, "-n", 3).returncode == 0
    assert len(opened(tmp_path / "study.zarr", method="gp").pending()) == 3


def pending_rows(summary):
    return [
        line.split() for line in str(summary).splitlines() if re.search(r"\bpending\b", line, re.I)
    ]


@pytest.mark.parametrize("has_store", [False, True])
def test_a_summary_counts_the_points_that_are_pending_now(has_store, tmp_path):
    study = opened(tmp_path if has_store else None)
    current = (lambda: load(tmp_path)) if has_store else study.result
    study.tell(answered(study.ask(6)[:4]))
    assert pending_rows(current()) == [["pending", "2"]]
    study.withdraw(study.pending()[0])
    assert pending_rows(current()) == [["pending", "1"]]
    study.withdraw(study.pending())
    assert pending_rows(current()) == []


def test_status_counts_the_points_that_were_asked_for_since_the_last_tell(tmp_path):
    study = opened(tmp_path)
    study.tell(answered(study.ask(3)[:2]))
    study.ask(2)
    assert json.loads(command_here("status", tmp_path, "--json").stdout)["pending"] == 3


def test_pending_points_outlive_the_process_and_are_left_to_the_user(tmp_path):
    opened(tmp_path).tell(sheet(15))
    first, second = opened(tmp_path).ask(4), opened(tmp_path).ask(4)
    x = pd.DataFrame(first + second).to_numpy()
    assert np.linalg.norm(x[:, None] - x, axis=2)[np.triu_indices(8, 1)].min() > 1e-3
    calls = []
    problem = Problem(lambda x: calls.append(x.tolist()) or model(x), BOUNDS, objective_names=NAMES)
    solve(problem, method="gp", store=tmp_path, max_evaluations=19, levels=4)
    assert len(calls) == 4 + 1 and not set(map(tuple, calls)) & set(map(tuple, x.tolist()))
    study = opened(tmp_path)
    assert study.pending() == first + second
    with pytest.raises(InputError, match="row 2: no such point is pending"):
        study.withdraw([first[0], {"a": 1.9, "b": -0.1}])
    study.withdraw(first[1:])
    study.tell(answered(second))
    assert opened(tmp_path).pending() == first[:1]
    assert study.tell(answered(first)) == 4 and not study.pending()  # late, and no longer expected
    with pytest.raises(StoreError, match="model has changed"):
        solve(Problem(model, BOUNDS, objective_names=NAMES), method="gp", store=tmp_path)


@pytest.mark.parametrize("digits", ["%.15g", "%.3g", "%.1f"])
def test_rounded_rows_answer_their_points_and_telling_twice_changes_nothing(digits, tmp_path):
    study = opened(store := tmp_path / "s.zarr")
    study.tell(sheet(20))
    pd.DataFrame(points := study.ask(4)).to_csv(tmp_path / "next.csv", float_format=digits)
    done = pd.DataFrame(
        answered(pd.read_csv(tmp_path / "next.csv", index_col=0).to_dict("records"))
    )
    done.loc[1, NAMES] = np.nan
    done[1:].to_csv(tmp_path / "done.csv", index=False)
    assert study.tell(tmp_path / "done.csv") == 3 and study.pending() == points[:1]
    before, result = contents(store), study.result()
    assert study.tell(tmp_path / "done.csv") == 0 and contents(store) == before
    assert (result.evaluations, len(result.failures), result.bounds_held["mass"]) == (23, 1, (2, 2))


@pytest.mark.quick
def test_a_later_answer_mends_a_failure_or_a_typing_error():
    study = opened()
    (row,) = answered(points := study.ask(1))
    study.tell(points)
    assert len(study.result().failures) == 1 and not study.pending()
    study.tell(row | {"mass": 100})
    with pytest.warns(MoidistWarning, match="mass from .* to 100 .* replace=True"):
        study.tell([row])
    assert study.tell([row], replace=True) == 1
    study.tell(points)
    result = study.result()
    assert result.f.tolist() == [[row["mass"], row["drag"]]] and result.evaluations == 1
    assert not result.failures
    with pytest.raises(InputError, match="Did you mean 'mas'"):
        study.tell([{"a": 0, "b": 0, "mas": 1, "drag": 2}])


@pytest.mark.quick
def test_it_asks_only_for_allowed_points_and_says_when_they_end():
    bounds, total = dict.fromkeys("ab", (0, 9, "int")), LinearConstraint([1, 1], ub=1)
    study = Study(Problem(None, bounds, objective_names=NAMES, constraints=total))
    with pytest.warns(MoidistWarning, match="only 3 points"):
        points = study.ask(5)
    assert sorted(map(str, points)) == ["{'a': 0, 'b': 0}", "{'a': 0, 'b': 1}", "{'a': 1, 'b': 0}"]
    study.tell(answered(points))
    assert study.result().status == "finished" and len(study.result().x) == 3


def test_the_commands_and_two_tells_at_once(tmp_path):
    study, next_ = tmp_path / "study.toml", tmp_path / "next.csv"
    study.write_text(FILE.format(""))
    assert "no model" in command_here("run", study).stderr
    assert command_here("ask", study, "-n", 3, "-o", next_).returncode == 0
    points = pd.read_csv(next_, float_precision="round_trip").to_dict("records")
    pd.DataFrame(answered(points[:2])).to_csv(next_, index=False)
    assert "not told yet" in command_here("ask", study, "-o", next_).stderr
    sheet(10).to_csv(tmp_path / "old.csv")
    both = [
        subprocess.Popen([*MOIDIST, "tell", study, file]) for file in (next_, tmp_path / "old.csv")
    ]
    assert [process.wait() for process in both] == [0, 0]
    assert load(tmp_path / "study.zarr").evaluations == 12
    assert command_here("pending", study).stdout == "a,b,point_id\n{a},{b},{point_id}\n".format(
        **points[2]
    )
    told = next_.read_bytes()
    assert "is kept as" in command_here("ask", study, "-n", 1, "-o", next_).stderr
    assert (tmp_path / "next-told-1.csv").read_bytes() == told != next_.read_bytes()
    assert "0 points are still pending" in command_here("withdraw", study, "--all").stdout


def test_a_commands_jobs_are_written_and_read(tmp_path):
    folder = tmp_path / "it's a $study"
    folder.mkdir()
    script = 'BEGIN { a = {a}; b = {b}; if (a > 1) exit 3; print "mass =", a; print "drag =", b }'
    (folder / "job.awk.template").write_text(script)
    keys = 'command = ["awk", "-f", "job.awk"]\ninputs = ["job.awk.template"]'
    (folder / "study.toml").write_text(FILE.format(keys))
    jobs = list(csv.DictReader(command_here("ask", folder, "-n", 8).stdout.splitlines()))
    for job in jobs[2:]:
        with open(f"{job['folder']}/run.sh") as lines:  # as a queue runs it: a copy, elsewhere
            subprocess.run(["sh"], stdin=lines, cwd=tmp_path, check=True)
    for name, text in (("exit_code.txt", ""), ("stdout.txt", "mass = 9\ndrag = 9\n")):
        (folder / jobs[1]["folder"] / name).write_text(text)  # it is still running
    assert (
        "6 new" in command_here("tell", folder).stdout
        and "0 new" in command_here("tell", folder).stdout
    )
    table = load(folder / "study.zarr").to_pandas("evaluations")
    good = table[table.a <= 1]
    np.testing.assert_allclose(good[NAMES], good[["a", "b"]], rtol=1e-5)
    assert (
        table.failure[table.a > 1].str.contains("code 3").tolist() == [True] * (6 - len(good)) != []
    )
    assert len(command_here("pending", folder).stdout.splitlines()) == 3
    with pytest.raises(InputError, match="holds no job"):
        Study(Problem(Command(["echo", "{a}"]), {"a": (0, 1)})).tell(tmp_path)


@pytest.mark.parametrize(
    ("outputs", "reason"),
    [("failed,", "That run failed"), ("-40,2", "far from what its neighbours predict")],
)
def test_ask_says_which_point_rechecks_a_run(outputs, reason, tmp_path):
    study = tmp_path / "study.toml"
    study.write_text(FILE.format(""))
    x = np.random.default_rng(0).uniform(-2, 2, (30, 2))
    rows = [f"{a},{b},{model([a, b])['mass']},{model([a, b])['drag']}" for a, b in x]
    (tmp_path / "runs.csv").write_text("\n".join(["a,b,mass,drag", *rows, f"0.1,0.1,{outputs}"]))
    command_here("tell", study, tmp_path / "runs.csv")

    asked = command_here("ask", study)
    points = list(csv.DictReader(asked.stdout.splitlines()))
    (check,) = (p for p in points if np.hypot(float(p["a"]) - 0.1, float(p["b"]) - 0.1) < 0.01)
    (remark,) = (line for line in asked.stderr.splitlines() if "rechecks" in line)
    assert remark.startswith(f"{check['point_id']}: rechecks the run at a=0.1, b=0.1.")
    assert reason in remark


def test_the_summary_of_an_open_study_speaks_of_no_budget_and_no_levels(tmp_path):
    problem = Problem(None, BOUNDS, objective_names=NAMES, value_error=0.5)
    study = Study(problem, store=tmp_path, max_boxes=100)
    points = study.ask(16)
    assert str(load(tmp_path)).startswith("open         Run the pending points")

    study.tell(answered(points))
    result = load(tmp_path)
    assert result.status == "budget"
    summary = str(result).replace(str(tmp_path), "")
    assert summary.splitlines()[0] == "open         Ask for more points to go on."
    assert not re.search("budget|level|max_boxes|frozen", summary)
