"""Variables that are vectors: flat in x, and arrays in formulas and templates."""

import sys

import numpy as np
import pytest

import moidist
from moidist.cli.study_file import StudyFile

BOUNDS = {"alpha": (0, 1), "twist": {"bounds": ([-4, -3], 8), "size": 2}}


def test_formulas_see_a_vector_as_an_array_also_after_loading(tmp_path):
    problem = moidist.Problem(
        lambda x: {"drag": (x[1] - 1) ** 2 + (x[2] - 2) ** 2 + x[0]},
        BOUNDS,
        formulas={"size": "sum(twist**2) + twist[-1] * alpha", "tilt": "twist - 1"},
        objective_names=["drag", "size"],
        limits={"tilt": (None, 0.5)},
        convexity=[0, 1],
    )
    moidist.solve(problem, method="auto", levels=6, store=tmp_path / "s", progress=False)
    result = moidist.load(tmp_path / "s")
    x = result.x
    np.testing.assert_allclose(result.f[:, 1], x[:, 1] ** 2 + x[:, 2] ** 2 + x[:, 2] * x[:, 0])
    assert (x[:, 1:] <= 1.5).all()
    formulas = result._snapshot.formulas
    assert formulas.domain.names == ("alpha", "twist[0]", "twist[1]")
    assert formulas.domain.low == (0, -4, -3)
    assert formulas.convexity.tolist() == [0, 1]


def test_a_program_gets_a_vector_and_gives_gradients_by_name(tmp_path):
    (tmp_path / "run.py").write_text(
        "import json, sys\n"
        "a, b = map(float, sys.argv[1].split())\n"
        "assert b == float(sys.argv[2])\n"
        "print(json.dumps({'p': a * b, 'q': a + b, 'stress': [a, 2 * b], 'gradient_error': {'p': 0.5},\n"
        "    'jacobian': {'p': [b, a], 'q': [1, 1], 'stress': [[1, 0], [0, 2]]}}))\n"
    )
    command = moidist.Command([sys.executable, "-S", "run.py", "{t}", "{t[1]}"], base=tmp_path)
    bounds = {"t": {"bounds": (1, 2), "size": 2}}
    problem = moidist.Problem(command, bounds, objective_names=["p", "q"], limits={"stress": 9})
    stored = moidist.solve(problem, method="gp", max_evaluations=2, progress=False)._snapshot
    found = stored.formulas.linearised(stored.table)
    for (a, b), gradients in zip(found.x, found.gradients, strict=True):
        np.testing.assert_allclose(gradients, [[b, a], [1, 1], [1, 0], [0, 2]])
    assert found.gradient_error.tolist() == [[0.5, 0, 0, 0]] * 2


def test_a_study_file_has_vectors_and_weighs_them(tmp_path):
    (tmp_path / "study.toml").write_text(
        "[variables]\na = [0, 1]\nt = {bounds = [0, 1], size = 3}\n"
        "[problem]\nconstraints = [{A = {t = 2}, ub = 1}, {A = {t = [1, 2, 3], a = 4}, ub = 5}]\n"
    )
    region = StudyFile(tmp_path).problem()._model.formulas.region
    assert region.matrix.tolist() == [[0, 2, 2, 2], [4, 1, 2, 3]]


@pytest.mark.parametrize(
    ("bounds", "message"),
    [
        ({"t": {"bounds": (0, 1)}}, "must be {"),
        ({"t": {"bounds": ([0, 0], 1), "size": 3}}, "one for each entry"),
        ({"t": {"bounds": (0, 1), "size": 0}}, "whole number, 1 or more"),
        ({"t": {"bounds": 1, "size": 2}}, "must be {"),
        ({"t": {"bounds": ([0, 2], 1)}}, r"bounds of t\[1\] are reversed"),
        ({"t": {"bounds": (0, 1), "size": 2}, "t[2]": (0, 1)}, "entry of the vector t"),
    ],
)
def test_a_vector_of_the_wrong_form_is_refused(bounds, message):
    with pytest.raises(moidist.InputError, match=message):
        moidist.Problem(None, bounds)
