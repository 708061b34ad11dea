"""What a wrapper script loads from beside it is part of the model."""

import shutil
import sys

import pytest

from moidist import Command, Problem, StoreError, Study, solve

pytestmark = pytest.mark.quick


def write(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)


def opened(words, folder):
    """The study of this program, with a store beside its folder. The program is never run."""
    program = Command([*words, "{a}"], base=folder)
    problem = Problem(program, {"a": (0, 1)}, objective_names=["f1", "f2"])
    return Study(problem, store=folder.parent / "store")


def is_noticed(words, files, edited, tmp_path):
    """Whether the store is refused after an edit. A move of the study must make no difference."""
    write(tmp_path / "here", {edited: "LOAD = 1\n"} | files)
    opened(words, tmp_path / "here").tell([{"a": 0.5, "f1": 1, "f2": 2}])
    shutil.move(tmp_path / "here", tmp_path / "there")
    assert not opened(words, tmp_path / "there").pending()
    write(tmp_path / "there", {edited: "LOAD = 2\n"})
    try:
        opened(words, tmp_path / "there").pending()
    except StoreError as error:
        assert "changed" in str(error)
        return True
    return False


@pytest.mark.parametrize(
    ("words", "files", "edited"),
    [
        (["python", "w.py"], {"w.py": "import sys, load as l"}, "load.py"),
        (["python", "w.py"], {"w.py": "def f():\n    from a import b", "a.py": "import c"}, "c.py"),
        (["python", "w.py"], {"w.py": "from pack import (\n  deep,\n)"}, "pack/deep/load.py"),
        (["python", "s/w.py"], {"s/w.py": "import load"}, "s/load.py"),
        (["python", "w.py"], {"w.py": "path.append(HERE / 'lib')\nimport load"}, "lib/load.py"),
        (["python", "w.py"], {"w.py": "importlib.import_module('load')"}, "load.py"),
        (["python", "w.py"], {"w.py": "json.load(open(HERE / 'load.json'))"}, "load.json"),
        (["python", "-m", "load"], {}, "load.py"),
        (["python", "-c", "import load; load.main()"], {}, "load.py"),
        (["sh", "w.sh"], {"w.sh": '. "$(dirname "$0")/constants"'}, "constants"),
        (["./bin/w"], {"bin/w": "#!/bin/bash\nsource ${0%/*}/../lib/load.sh"}, "lib/load.sh"),
        (["sh", "w.sh"], {"w.sh": "python $DIR/a.py", "a.py": "import load"}, "load.py"),
        (["sh", "-c", ".include ../../diode.mod"], {}, "diode.mod"),
        (["sh", "-c", "*INCLUDE, INPUT=../../mesh/a.inp"], {}, "mesh/a.inp"),
        (["Rscript", "w.R"], {"w.R": 'source(file.path(here, "load.R"))'}, "load.R"),
        (["octave", "w.m"], {"w.m": "disp(force(2))"}, "force.m"),
        (["perl", "w.pl"], {"w.pl": "use Load;"}, "Load.pm"),
    ],
)
def test_an_edit_to_what_a_script_loads_is_noticed(words, files, edited, tmp_path):
    assert is_noticed(words, files, edited, tmp_path)


@pytest.mark.parametrize(
    ("script", "edited"),
    [
        ("from scipy import optimize", "optimize.py"),
        ('"""See plot.py."""\nx = 1  # import plot', "plot.py"),
        ("open(HERE / 'calls.txt', 'a')", "calls.txt"),
        ("print('runs', 'run.sh')", "runs/run.sh"),
    ],
)
def test_other_files_beside_it_may_change(script, edited, tmp_path):
    assert not is_noticed(["python", "w.py"], {"w.py": script}, edited, tmp_path)


def test_the_script_that_runs_the_study_may_change(tmp_path):
    files = {"w.py": "print('run by study.py')", "study.py": "import moidist"}
    assert not is_noticed(["python", "w.py"], files, "study.py", tmp_path)


def test_a_store_is_refused_after_a_module_is_edited(tmp_path):
    wrapper = "import sys, physics\nh = float(sys.argv[1])\nprint(h, physics.LOAD - h)\n"
    write(tmp_path, {"wrapper.py": wrapper, "physics.py": "LOAD = 1"})
    program = Command(
        [sys.executable, "-S", "-B", tmp_path / "wrapper.py", "{h}"], runs=tmp_path / "r"
    )
    problem = Problem(program, {"h": (0, 1)})
    solve(problem, levels=1, store=tmp_path / "store")
    write(tmp_path, {"physics.py": "LOAD = 2"})
    with pytest.raises(StoreError, match=r"changed.*physics\.py"):
        solve(problem, levels=1, store=tmp_path / "store")
