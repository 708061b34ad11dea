"""What must work on Linux, macOS and Windows alike. These tests need no shell and no signal."""

import json
import subprocess
import sys
import threading
import time

import numpy as np
import psutil
import pytest

import moidist

BOUNDS = {"a": (-2, 2), "b": (-2, 2)}
NAMES = ["left", "right"]
SEGMENT = np.linspace([-1, 0], [1, 0])
on_windows = pytest.mark.skipif(sys.platform != "win32", reason="needs Windows")

SOLVER = """
import os, subprocess, sys, time
from pathlib import Path

a, b = map(float, Path("input.txt").read_text().split())
if a > float(sys.argv[1]):  # it hangs, and so does a helper that it has started
    helper = subprocess.Popen([sys.executable, "-c", "import time; time.sleep(600)"])
    Path("hanging").write_text(f"{os.getpid()} {helper.pid}")
    time.sleep(600)
print("left =", (a + 1) ** 2 + b**2)
print("right =", (a - 1) ** 2 + b**2)
"""
STUDY = """
[variables]
a = [-2, 2]
b = [-2, 2]
[problem]
objective_names = ["left", "right"]
units = {a = "µm"}
%s
[solve]
method = "gp"
levels = 6
"""


def bowls(x):
    return (x[0] + 1) ** 2 + x[1] ** 2, (x[0] - 1) ** 2 + x[1] ** 2


def command(*arguments):
    words = [sys.executable, "-m", "moidist", *map(str, arguments)]
    return subprocess.run(words, capture_output=True, text=True, errors="replace", timeout=300)


def until(condition):
    deadline = time.monotonic() + 60
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.1)
    return found


def hanging_processes(folder):
    return [int(pid) for file in folder.glob("*/hanging") for pid in file.read_text().split()]


def have_ended(pids):
    return not set(pids) & set(psutil.pids())


@pytest.fixture
def folder(tmp_path):
    """With a blank and an accent in its name, a solver and its template."""
    folder = tmp_path / "my étude"
    folder.mkdir()
    (folder / "solver.py").write_text(SOLVER)
    (folder / "input.txt.template").write_text("{a} {b}")
    return folder


def test_a_study_is_solved_resumed_loaded_and_reported(folder):
    problem = moidist.Problem(bowls, BOUNDS, objective_names=NAMES)
    options = {"method": "gp", "levels": 8, "store": folder / "study.zarr"}
    moidist.solve(problem, max_evaluations=10, **options)
    result = moidist.solve(problem, max_evaluations=24, **options)
    assert result.evaluations == 24 and result.contains(SEGMENT).all()
    assert result.history[-1].volume < 0.2
    np.testing.assert_array_equal(moidist.load(folder / "study.zarr").x, result.x)
    assert command("report", folder / "study.zarr", "-o", folder / "report.html").returncode == 0
    assert "<title>my étude</title>" in (folder / "report.html").read_text("utf-8")


def test_points_are_asked_for_and_told_through_a_workbook(folder):
    openpyxl = pytest.importorskip("openpyxl")
    study = folder / "study.toml"
    study.write_text(STUDY % "", "utf-8")
    assert command("ask", study, "-n", 6, "-o", folder / "points.xlsx").returncode == 0
    workbook = openpyxl.load_workbook(folder / "points.xlsx")
    sheet = workbook.active
    headings, *rows = sheet.values
    points = [[row[headings.index(name)] for name in ("a (µm)", "b")] for row in rows]
    for i, outputs in enumerate([NAMES, *map(bowls, points)], 1):
        for j, cell in enumerate(outputs, len(headings) + 1):
            sheet.cell(i, j, cell)
    workbook.save(folder / "points.xlsx")
    assert command("tell", study, folder / "points.xlsx").returncode == 0
    assert json.loads(command("status", study, "--json").stdout)["evaluations"] == 6
    picked = command("pick", study)
    assert picked.returncode == 0 and "left" in picked.stdout


def test_workers_give_the_result_of_one_process():
    def model(x):
        return (x[0] + 1) ** 2, (x[0] - 1) ** 2

    problem = moidist.Problem(model, [(-2, 2)])
    alone = moidist.solve(problem, levels=6)
    np.testing.assert_array_equal(moidist.solve(problem, levels=6, workers=2).lower, alone.lower)


def test_a_program_that_hangs_is_ended_with_all_that_it_started(folder):
    program = moidist.Command(
        [sys.executable, "solver.py", "0.5"], inputs=["input.txt.template"], base=folder
    )
    problem = moidist.Problem(program, BOUNDS, objective_names=NAMES)
    result = moidist.solve(
        problem, method="gp", max_evaluations=4, evaluation_timeout=8, retries=0, levels=4
    )
    assert [failure.reason[:9] for failure in result.failures] == ["Timed out"]
    np.testing.assert_allclose(result.f, [bowls(x) for x in result.x])
    pids = hanging_processes(folder / "runs")
    assert len(pids) == 2 and until(lambda: have_ended(pids))


def test_a_crash_costs_one_point():
    def model(x):
        if x[0] > 1:
            __import__("os")._exit(7)
        return x[0] ** 2, (x[0] - 1) ** 2

    problem = moidist.Problem(model, [(-2, 2)])
    result = moidist.solve(
        problem, method="gp", max_evaluations=4, evaluation_timeout=60, retries=0
    )
    assert len(result.x) and len(result.failures) == 1
    assert "exited with code 7" in result.failures[0].reason


def test_a_killed_run_frees_its_store_and_leaves_no_program_behind(folder):
    words = json.dumps([sys.executable, "solver.py", "-9"])
    settings = f'command = {words}\ninputs = ["input.txt.template"]'
    study = folder / "study.toml"
    study.write_text(STUDY % settings + "max_evaluations = 4\nevaluation_timeout = 500", "utf-8")
    run = subprocess.Popen([sys.executable, "-m", "moidist", "run", study])
    try:
        pids = until(lambda: hanging_processes(folder / "study.runs"))
        assert moidist.load(folder / "study.zarr").status == "running"
        second = command("run", study)
        assert second.returncode and "holds its lock" in second.stderr
    finally:
        run.kill()
        run.wait()
    assert until(lambda: have_ended(pids))
    assert moidist.load(folder / "study.zarr").status != "running"
    assert command("ask", study, "-n", 1).returncode == 0


def test_max_time_breaks_into_a_model_that_does_not_end():
    def model(x):
        while True:
            time.sleep(0.05)

    result = moidist.solve(moidist.Problem(model, BOUNDS), method="gp", max_time=1)
    assert result.status == "budget" and "max_time" in result.message


def test_a_run_waits_for_a_reader_that_holds_a_file_of_its_store(folder):
    problem = moidist.Problem(bowls, BOUNDS)
    store = folder / "study.zarr"
    moidist.solve(problem, levels=2, store=store)
    readers = [file.open("rb") for file in store.rglob("zarr.json")]
    closing = threading.Timer(2, lambda: [reader.close() for reader in readers])
    closing.start()
    assert moidist.solve(problem, levels=10, store=store).level == 10
    closing.join()


@on_windows
def test_a_sheet_that_excel_holds_is_left_whole(folder):
    result = moidist.solve(moidist.Problem(bowls, BOUNDS), levels=2)
    result.export(folder / "designs.csv")
    with open(folder / "designs.csv") as held:
        with pytest.raises(moidist.InputError, match="close it there"):
            result.export(folder / "designs.csv")
        assert len(held.readlines()) == 1 + len(result.x)


@on_windows
def test_a_batch_file_runs_but_gets_no_text_that_its_shell_would_act_on(folder):
    (folder / "solver.bat").write_text("@echo left = %1\n@echo right = 2.5\n")
    program = moidist.Command(["solver.bat", "{a}", "{part}"], base=folder)
    bounds = {"a": (0, 1), "part": {"choices": ["nut", "nut&bolt"]}}
    problem = moidist.Problem(program, bounds, objective_names=NAMES)
    assert problem.objectives([0.5, "nut"]).values == {"left": 0.5, "right": 2.5}
    with pytest.raises(moidist.MoidistError, match="for a command"):
        problem.objectives([0.5, "nut&bolt"])


@on_windows
def test_a_job_queue_is_refused():
    with pytest.raises(moidist.InputError, match="login node"):
        moidist.Cluster(queue="slurm", workers=1, memory="1 GB", walltime="1:00:00")
