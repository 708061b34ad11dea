"""An edited model is noticed, whatever holds its data; one that has only run or moved is not."""

import argparse
import collections
import datetime
import decimal
import os
import re
import runpy
import shutil
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray
from processes import BOWLS, command, write_study
from scipy import interpolate, sparse, spatial, stats
from scipy.sparse.linalg import splu

from moidist import Command, Problem, StoreError, solve
from moidist.study.fingerprint import Fingerprint
from moidist.support.status import Cost


class Base:
    def scale(self):
        return 1


def overriding(v):
    return type("Derived", (Base,), {"scale": lambda self: v})()


def nested(v, depth):
    return [nested(v, depth - 1)] if depth else v


def with_attribute(v):
    def function():
        return function.load

    function.load = v
    return function


def pymor_model(v):
    from pymor.basic import ExpressionParameterFunctional, NumpyMatrixOperator

    return NumpyMatrixOperator(np.eye(2)) * ExpressionParameterFunctional(f"{v} * a[0]", {"a": 1})


HOLDERS = {
    "arguments": lambda v: argparse.Namespace(load=v),
    "series": lambda v: pd.Series({"load": v}),
    "labels": lambda v: pd.Series({f"load{v}": 1.0}),
    "table": lambda v: pd.DataFrame({"name": ["a", "b"], "load": [1, v]}),
    "dataset": lambda v: xarray.Dataset({"load": ("t", [1, 2])}, {"t": [0, v]}),
    "sparse": lambda v: sparse.csr_array([[0, v], [1.0, 0]]),
    "sparse pattern": lambda v: sparse.eye(4, k=v),
    "factorisation": lambda v: splu(sparse.csc_array([[v, 0], [1.0, 1]])).solve,
    "complex": lambda v: np.array([1 + v * 1j]),
    "tiny": lambda v: np.array([v * 1e-60]),
    "last digits": lambda v: np.array([1e9 + v]),
    "large whole": lambda v: np.full(100, 2**40 + v),
    "shape": lambda v: np.zeros((v, 2 // v)),
    "mask": lambda v: np.ma.masked_equal([1, 2], v),
    "texts": lambda v: np.array(["a", str(v)]),
    "long list": lambda v: [*range(500), v],
    "long dict": lambda v: {**{str(i): "a" for i in range(500)}, "last": str(v)},
    "keys": lambda v: {f"load{v}": 1},
    "tuple keys": lambda v: {(0, 1): v},
    "set": lambda v: {"a", v},
    "queue": lambda v: collections.deque([v]),
    "deep": lambda v: nested(v, 40),
    "spline": lambda v: interpolate.CubicSpline([0, 1, 2], [0, v, 0]),
    "grid": lambda v: interpolate.RegularGridInterpolator([[0, 1]], [0.0, v]),
    "tree": lambda v: spatial.KDTree([[0, v]]),
    "distribution": lambda v: stats.norm(v),
    "polynomial": lambda v: np.polynomial.Polynomial([0, v]),
    "decimal": decimal.Decimal,
    "date": lambda v: datetime.date(2020, 1, v),
    "pattern": lambda v: re.compile("a" * v),
    "ufunc": lambda v: [np.sin, np.cos][v - 1],
    "nothing": lambda v: [None, Base()][v - 1],
    "override": overriding,
    "private": lambda v: type("Material", (), {"_stiffness": v, "__module__": __name__}),
    "attribute": with_attribute,
    "relative path": lambda v: Path(f"case{v}"),
    "relative text": lambda v: f"./case{v}",
    "deck": lambda v: f"/PREP7\nMP,EX,1,{v}",
    "command": lambda v: Command(["solver", str(v)]),
    "pymor": pymor_model,
}


def fingerprint(held):
    return Fingerprint.of({"objectives": lambda x: held})


@pytest.mark.parametrize("holder", HOLDERS)
@pytest.mark.quick
def test_data_counts_whatever_holds_it(holder):
    stored, same, edited = (fingerprint(HOLDERS[holder](v)) for v in (1, 1, 2))
    assert not same.edits(stored)
    assert edited.edits(stored)


@pytest.mark.quick
def test_a_surrogates_parameter_functionals_count():
    from pymor import basic

    from moidist import PymorSurrogate

    def surrogate(factor):
        matrix = basic.NumpyMatrixOperator(sparse.eye(3, format="csc"))
        weight = basic.ExpressionParameterFunctional(f"{factor} * a[0]", {"a": 1})
        load = basic.NumpyMatrixOperator(np.ones((3, 1)))
        fom = basic.StationaryModel(matrix * weight, load, output_functional=load.H)
        reductor = basic.CoerciveRBReductor(fom, coercivity_estimator=weight)
        return PymorSurrogate(fom, reductor, lambda outputs, x: (outputs[0], x[0]))

    stored, same, edited = (fingerprint(surrogate(factor)) for factor in (1, 1, 2))
    assert not same.edits(stored) and edited.edits(stored)


@pytest.mark.quick
def test_arguments_that_the_model_never_reads_do_not_count():
    def model_with(**given):
        arguments = argparse.Namespace(**given)
        return Fingerprint.of({"objectives": lambda x: x * arguments.load})

    stored = model_with(load=1, levels=8)
    assert not model_with(load=1, levels=12).edits(stored)
    assert model_with(load=2, levels=8).edits(stored) == ["objectives.arguments.load"]


@pytest.mark.parametrize(
    "reading",
    [
        "float(open('data/load.txt').read())",
        "float((Path(__file__).parent / 'data' / 'load.txt').read_text())",
        "float(FILE.read_text())",
        "float((FOLDER / 'load.txt').read_text())",
        "lazily()",
    ],
)
def test_a_file_counts_by_its_contents_and_not_by_its_place(reading, tmp_path, monkeypatch):
    model = f"""from pathlib import Path
FOLDER = Path(__file__).parent / 'data'
FILE = FOLDER / 'load.txt'
def lazily():
    from data import load
    return load.LOAD
def f(x):
    return x[0] ** 2, (x[0] - {reading}) ** 2
"""
    here, there = tmp_path / "here", tmp_path / "there"
    (here / "data").mkdir(parents=True)
    (here / "model.py").write_text(model)
    (here / "data/load.txt").write_text("1")
    (here / "data/load.py").write_text("LOAD = 1")

    def run_in(folder):
        with monkeypatch.context() as patch:
            patch.chdir(folder)
            patch.syspath_prepend(folder)
            function = runpy.run_path(str(folder / "model.py"))["f"]
            try:
                return solve(Problem(function, [(-2, 2)]), levels=1, store="study.zarr")
            finally:
                for name in ("data", "data.load"):
                    sys.modules.pop(name, None)

    run_in(here)
    shutil.move(here, there)
    (there / "data/load.py").write_text('"""Now documented."""\nLOAD = 1')
    assert run_in(there).status == "finished"
    (there / "data/load.txt").write_text("2")
    (there / "data/load.py").write_text("LOAD = 2")
    with pytest.raises(StoreError, match="model has changed"):
        run_in(there)


STATEFUL = """import collections, functools, logging, random, tempfile, threading, uuid
import numpy as np
from scipy import interpolate, sparse, stats
log, noise, token = logging.getLogger('model'), np.random.default_rng(), uuid.uuid4()
counts, seen, memo, scratch = collections.Counter(), [], {}, tempfile.mkdtemp(dir='.')
import os; scratch = os.path.abspath(scratch)
tools = [stats.norm(), interpolate.interp1d([0, 1], [0, 1]), sparse.eye(3).tocsr(), {'a', 'b', 'c'}]
@functools.cache
def one():
    return 1
def f(x):
    log.debug('%s', (token, scratch, tools, noise.random()))
    counts['calls'] += 1
    seen.extend([x] * 20)
    with open('calls.txt', 'a') as file:
        print(x, file=file)
    return memo.setdefault(tuple(x), (x[0] ** 2, (x[0] - one()) ** 2 + x[1]))
"""


@pytest.mark.parametrize("isolation", ["", "evaluation_timeout = 60"])
def test_counters_caches_and_logs_are_no_edits(isolation, tmp_path):
    write_study(tmp_path, STATEFUL, solve=isolation)
    (tmp_path / "calls.txt").write_text("from an earlier study\n")
    for levels in (3, 4):
        done = command("run", ".", "--levels", levels, cwd=tmp_path)
        assert done.returncode == 0 and "Warning" not in done.stderr, done.stderr


@pytest.mark.quick
def test_the_refusal_names_what_changed(tmp_path):
    def problem(load):
        settings = pd.Series({"load": load})
        return Problem(lambda x: (x[0] ** 2, (x[0] - settings.load) ** 2), [(-2, 2)])

    solve(problem(1.0), store=tmp_path)
    with pytest.raises(StoreError, match=r"objectives\.settings"):
        solve(problem(-1.5), store=tmp_path)


def hidden(x):
    """No walk can see the environment."""
    with open(os.environ["CALLS"], "a") as log:
        print(*x, file=log)
    return x[0] ** 2, (x[0] - 1) ** 2 + float(os.environ["LOAD"]) * x[0]


@pytest.fixture
def calls(tmp_path, monkeypatch):
    for name, value in {"CALLS": tmp_path / "calls", "LOAD": 0}.items():
        monkeypatch.setenv(name, str(value))
    return lambda: (tmp_path / "calls").read_text().splitlines()


@pytest.mark.parametrize("options", [{}, {"workers": 1}])
def test_a_change_that_no_walk_sees_is_refused(options, calls, tmp_path, monkeypatch):
    problem, store = Problem(hidden, [(-2, 2)], value_error=1e-3), tmp_path / "store"
    first = solve(problem, levels=3, store=store)
    monkeypatch.setenv("LOAD", "1e-4")
    assert solve(problem, levels=3, store=store).status == "finished"
    assert len(calls()) == first.evaluations + 1
    monkeypatch.setenv("LOAD", "1")
    with pytest.raises(StoreError, match="f2"):
        solve(problem, levels=4, store=store, **options)


def test_a_costly_point_is_repeated_only_before_other_work(calls, tmp_path, monkeypatch):
    monkeypatch.setattr("moidist.runner.spot_checks.CHEAP", Cost(0, 0))
    problem, store = Problem(hidden, [(-2, 2)]), tmp_path / "store"
    for _ in range(2):
        solve(problem, levels=3, store=store)
    assert len(calls()) == len(set(calls()))
    monkeypatch.setenv("LOAD", "1")
    with pytest.raises(StoreError, match="f2"):
        solve(problem, levels=4, store=store)


def test_check_compares_with_the_store(tmp_path):
    model = "import os\n" + BOWLS.replace("return ", "return float(os.environ['LOAD']) + ")
    study = write_study(tmp_path, model, solve="levels = 3")
    assert command("run", study, env=os.environ | {"LOAD": "0"}).returncode == 0
    same, changed = (command("check", study, env=os.environ | {"LOAD": load}) for load in "01")
    assert same.returncode == 0 and "still gives the same" in same.stdout
    assert changed.returncode == 1 and "f1 was" in changed.stdout
