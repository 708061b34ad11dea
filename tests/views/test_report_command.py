"""`moidist report`: the names that it refuses, and how it watches a run."""

import json
import subprocess

import numpy as np
import pytest
from processes import GATED, MOIDIST, command_here, running, until, write_study

import moidist


def data_of(path):
    return json.loads(
        path.read_text().rpartition('application/json">')[2].partition("</script>")[0]
    )


@pytest.mark.quick
def test_a_report_is_not_written_under_the_name_of_another_format(tmp_path):
    store = tmp_path / "study.zarr"
    result = moidist.solve(
        moidist.Problem(lambda x: (x[0], -x[0]), [(0, 1)]), levels=2, store=store
    )
    with pytest.raises(moidist.InputError, match=r"End it with \.html"):
        result.report(tmp_path / "x.pdf")
    refused = command_here("report", tmp_path / "absent.zarr", "--watch", "-o", tmp_path / "x.pdf")
    assert refused.returncode == 2 and "End it with .html" in refused.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["study.zarr"]


def test_watchers_follow_a_run_and_the_report_may_start_before_it(tmp_path):
    study = write_study(tmp_path, GATED)
    page = tmp_path / "report.html"
    (tmp_path / "gate").touch()
    piped = {"stdout": subprocess.PIPE, "cwd": tmp_path}
    with running([*MOIDIST, "report", study, "--watch"], **piped) as writer:
        assert writer.stdout.readline().startswith("Waiting for a run")
        with running([*MOIDIST, "run", study], cwd=tmp_path):
            until((tmp_path / "waiting").exists)
            with running([*MOIDIST, "status", study, "--watch", "--json"], **piped) as watch:
                writer.stdout.readline()
                assert data_of(page)["outlook"]["status"] == "running"
                first = json.loads(watch.stdout.readline())
                (tmp_path / "gate").unlink()
                last = json.loads(watch.stdout.readlines()[-1])
                assert writer.wait(60) == 0
    assert data_of(page)["outlook"]["status"] == "finished"
    assert (first["status"], first["level"]) == ("running", 6)
    assert (last["status"], last["level"]) == ("finished", 8)


@pytest.mark.quick
def test_failures_are_grouped_by_cause(tmp_path):
    def model(x):
        if x[0] > 0.5:
            raise ArithmeticError(f"residual {x[0]} after 7 steps" if x[1] < 0.7 else "no licence")
        return x[0], x[1] - x[0]

    result = moidist.solve(moidist.Problem(model, [(0, 1)] * 2), levels=6)
    result.report(tmp_path / "report.html")
    groups = data_of(tmp_path / "report.html")["failures"]["causes"]
    assert [group["cause"][17:] for group in groups] == ["residual … after … steps", "no licence"]
    assert sum(group["count"] for group in groups) == len(result.failures)
    assert max(len(point) for group in groups for point in group["points"]) < 26


@pytest.mark.quick
def test_only_the_arrays_that_have_no_room_are_put_into_words(tmp_path, monkeypatch):
    def model(x):
        return {"mass": x[0], "sag": -x[0], "field": np.arange(500.0), "modes": [1.0, 2.0]}

    monkeypatch.setattr("moidist.views.report.designs.MOST_NUMBERS", 1_000)
    problem = moidist.Problem(model, [(0, 1)], objective_names=["mass", "sag"])
    moidist.solve(problem, levels=3).report(tmp_path / "report.html")
    outputs = data_of(tmp_path / "report.html")["designs"]["outputs"]
    assert {output["name"]: (output["values"][0], output["isAbridged"]) for output in outputs} == {
        "field": ("500 values, least 0, greatest 499", True),
        "modes": ([1, 2], False),
    }


@pytest.mark.quick
def test_a_study_that_was_only_asked_lists_its_points(tmp_path):
    problem = moidist.Problem(None, {"a": (0, 1)}, objective_names=["mass", "sag"])
    points = moidist.Study(problem, store=tmp_path / "study.zarr").ask(2)
    moidist.load(tmp_path / "study.zarr").report(tmp_path / "report.html")
    outlook = data_of(tmp_path / "report.html")["outlook"]
    assert list(map(dict, outlook["pending"])) == points
    assert "interrupted" not in outlook["ending"]
