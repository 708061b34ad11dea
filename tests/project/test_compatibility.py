"""What is promised to every later release: fixtures/interface.txt, and the stores beside it."""

import inspect
import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import typer
from known import assert_same
from processes import command_here

import moidist
from moidist.cli.main import app
from moidist.cli.study_file import KEYS
from moidist.store.store import FORMAT

FIXTURES = Path(__file__).parents[1] / "fixtures"


def parameters(name, function):
    for position, parameter in enumerate(inspect.signature(function).parameters.values()):
        bare = parameter.replace(annotation=parameter.empty)
        place = "keyword" if parameter.kind == parameter.KEYWORD_ONLY else f"argument {position}"
        yield f"{name}: {place} {bare}"


def members(name, thing):
    for member in (member for member in dir(thing) if not member.startswith("_")):
        yield f"{name}.{member}"
        if inspect.ismethod(found := getattr(thing, member)):
            yield from parameters(f"{name}.{member}", found)


def interface():
    problem = moidist.Problem(lambda x: (x[0], 1 / float(x[0])), [(0, 1)])
    result = moidist.solve(problem, levels=2)
    objects = {
        "Problem": problem,
        "Evaluation": moidist.Evaluation([0]),
        "Cluster": moidist.Cluster(workers=1),
        "Command": moidist.Command(["true"]),
        "Factory": moidist.Factory(dict),
        "PymorSurrogate": object.__new__(moidist.PymorSurrogate),
        "Study": moidist.Study(problem),
        "Result": result,
        "Result.pick()": result.pick(),
        "Result.predict()": moidist.solve(problem, method="gp", max_evaluations=8).predict([0.5]),
        "Result.history[i]": result.history[0],
        "Result.failures[i]": result.failures[0],
    }
    yield from moidist.__all__
    yield from (f"Status.{status.name} = {status}" for status in moidist.Status)
    for name in ("solve", "load", *objects):
        if not name.startswith("Result"):
            yield from parameters(name, getattr(moidist, name))
    for name, thing in objects.items():
        yield from members(name, thing)
    for name, verb in typer.main.get_command(app).commands.items():
        yield from (f"moidist {name} {flag}" for option in verb.params for flag in option.opts)
    yield from (f"[{table}] {key}" for table, keys in KEYS.items() for key in keys)


@pytest.mark.quick
def test_the_interface_is_what_was_promised():
    promised = set((FIXTURES / "interface.txt").read_text().splitlines())
    assert sorted(promised - set(interface())) == [], "programs that follow the manual would break"


def test_a_problem_cannot_be_changed_in_vain():
    problem = moidist.Problem(abs, [(0, 1)])
    for name in ("jacobian", "value_error"):
        with pytest.raises(AttributeError):
            setattr(problem, name, abs)


@pytest.mark.parametrize("version", [1, 2])
def test_a_store_of_each_released_format_opens_whole_and_extends(version, tmp_path):
    folder = shutil.copytree(FIXTURES / f"format-{version}", tmp_path / "study")
    store = folder / "study.zarr"
    stored = moidist.load(store)
    assert (stored.level, stored.status, stored.variable_names) == (5, "finished", ("gap", "fixed"))
    assert stored.contains([[0.25, 3], [1, 3]]).all() and not stored.contains([[0.5, 4]]).any()
    assert stored.f[:, 1].tolist() == [-((x - 1) ** 2) for x in stored.x[:, 0]]
    assert [extras["twice"] for extras in stored.extras] == (2 * stored.x[:, 0]).tolist()
    assert [failure.x.tolist() for failure in stored.failures] == [[-2, 3]]
    assert [len(moidist.load(store, level).lower) for level in range(5)] == [1, 2, 4, 8, 16]

    for flags in ([], ["--store", tmp_path / "fresh"]):
        assert command_here("run", folder / "study.toml", "--levels", 7, *flags).returncode == 0
    assert_same(moidist.load(store), moidist.load(tmp_path / "fresh"))


@pytest.mark.parametrize(("name", "full_solves"), [("factory", 0), ("surrogate", 3)])
def test_a_released_store_of_a_heavy_model_extends_at_no_extra_cost(name, full_solves, tmp_path):
    study = shutil.copytree(FIXTURES / "format-1", tmp_path / "study") / f"{name}.toml"
    assert moidist.load(study.with_suffix(".zarr")).full_solves == full_solves
    for flags in ([], ["--store", tmp_path / "fresh"]):
        assert command_here("run", study, "--levels", 4, *flags).returncode == 0
    extended, fresh = moidist.load(study.with_suffix(".zarr")), moidist.load(tmp_path / "fresh")
    assert_same(extended, fresh)
    assert (extended.evaluations, extended.full_solves) == (fresh.evaluations, fresh.full_solves)


def test_a_released_store_of_discrete_variables_and_limits_extends(tmp_path):
    study = shutil.copytree(FIXTURES / "format-1", tmp_path / "study") / "mixed.toml"
    stored = moidist.load(study.with_suffix(".zarr"))
    assert stored.x.tolist() == [[1, 0.5, 0], [2, 0.5, 0], [1, 1.5, 0]]
    for flags in ([], ["--store", tmp_path / "fresh"]):
        assert command_here("run", study, "--levels", 10, *flags).returncode == 0
    assert_same(moidist.load(study.with_suffix(".zarr")), moidist.load(tmp_path / "fresh"))


@pytest.mark.parametrize("version", [1, 2])
def test_a_released_store_of_gp_opens_predicts_and_extends(version, tmp_path):
    study = shutil.copytree(FIXTURES / f"format-{version}", tmp_path / "study") / "gp.toml"
    stored = moidist.load(study.with_suffix(".zarr"))
    assert (stored.status, stored.evaluations, stored.statistical) == ("budget", 12, True)
    assert stored.contains([[0.25, 3], [1, 3]]).all() and not stored.contains([[-1, 3]]).any()
    guess = stored.predict([0.5, 3])
    assert (guess.lower <= [0.25, -0.25]).all() and (guess.upper >= [0.25, -0.25]).all()
    before = stored.to_pandas("evaluations").gap.tolist()

    assert command_here("run", study, "--max-evaluations", 16).returncode == 0
    extended = moidist.load(study.with_suffix(".zarr"))
    assert extended.evaluations == 16
    assert set(before) < set(extended.to_pandas("evaluations").gap)


@pytest.mark.parametrize("name", ["constrained", "lagged"])
def test_released_constraints_read_as_the_model_gives_them(name, tmp_path):
    """0.1 did not note how many values each has. 0.2 kept rounds that were still under way."""
    study = shutil.copytree(FIXTURES / "format-1", tmp_path / "study") / f"{name}.toml"
    before = moidist.load(study.with_suffix(".zarr")).to_pandas("evaluations")
    flags = ["--levels", 6] if name == "constrained" else ["--max-evaluations", 24]
    assert command_here("run", study, *flags).returncode == 0
    result = moidist.load(study.with_suffix(".zarr"))
    table = result.to_pandas("evaluations")
    assert len(before) < len(table) == result.evaluations and table[: len(before)].equals(before)
    x = table.gap.to_numpy()
    true = [x - 0.9, x**2 - 0.9, x**3 - 2, -0.1 - x**3, 0.25 - x]
    np.testing.assert_allclose(table.filter(like="constraint"), np.transpose(true), atol=1e-12)
    assert result.contains([[0.25], [0.9]]).all()


def test_a_kill_at_any_write_of_the_first_run_in_an_old_store_loses_nothing(tmp_path):
    script = """
import os, sys
from moidist.cli.main import main
synced, fsync, last = [], os.fsync, int(sys.argv.pop())
os.fsync = lambda file: os.kill(0, 9) if synced.append(file) or len(synced) == last else fsync(file)
main()
"""
    study = shutil.copytree(FIXTURES / "format-1", tmp_path / "study") / "gp.toml"
    old = moidist.load(store := study.with_suffix(".zarr"))
    table, run = old.to_pandas("evaluations"), ["run", study, "--max-evaluations", "16"]
    for last in (1, 3, 8, 20):
        killed = subprocess.run([sys.executable, "-c", script, *run, str(last)], process_group=0)
        assert killed.returncode == -9
        assert moidist.load(store).to_pandas("evaluations")[:12].equals(table)
        np.testing.assert_allclose(
            moidist.load(store).predict([0.5, 3]).f, old.predict([0.5, 3]).f, 1e-4
        )
    assert command_here(*run).returncode == 0 and moidist.load(store).evaluations == 16
    assert json.loads((store / "zarr.json").read_text())["attributes"]["moidist_format"] == FORMAT
