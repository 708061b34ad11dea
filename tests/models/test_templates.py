"""A program reads the number that is meant, or the format is refused."""

import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

from moidist import Command, InputError, Problem

pytestmark = pytest.mark.quick

FORMS = ["{t}", "{t:#.12g}", "{t:.12g}", "{t:.17g}", "{t:.17e}", "{t:20.10e}"]
ROD = """*NODE, NSET=ALL\n1, 0, 0, 0\n2, 1, 0, 0\n*NSET, NSET=TIP\n2
*ELEMENT, TYPE=T3D2, ELSET=ROD\n1, 1, 2\n*MATERIAL, NAME=STEEL\n*ELASTIC\n2.1e11, 0
*SOLID SECTION, ELSET=ROD, MATERIAL=STEEL\nAREA\n*BOUNDARY\n1, 1, 3\n2, 2, 3
*STEP\n*STATIC\n*CLOAD\n2, 1, 1000.\n*NODE PRINT, NSET=TIP\nU\n*END STEP\n"""


def problem_of(template, variable, tmp_path):
    (tmp_path / "deck").write_text(template)
    return Problem(Command(["echo", "1", "2"], inputs=["deck"], base=tmp_path), {"t": variable})


def deck_at(value, template, variable, tmp_path):
    answer = problem_of(template, variable, tmp_path).objectives([value])
    return Path(answer.extras["folder"], "deck").read_text()


def test_a_plain_number_has_a_point_and_15_digits_in_20_characters(tmp_path):
    random = np.random.default_rng(0)
    values = random.choice([-1, 1], 60) * 10 ** random.uniform(-9, 9, 60)
    for value in [*values.tolist(), 0.0, 2.0, 1e-5, 1e16]:
        text = deck_at(value, "{t}", (-1e17, 1e17), tmp_path)
        assert "." in text and len(text) <= 20
        assert float(text) == pytest.approx(value, rel=5e-15, abs=0)


@pytest.mark.parametrize(
    ("template", "variable", "value", "text"),
    [
        ("{t}", (0, 1), 0.1, "0.1"),
        ("{t} {t:03d} {t:g} {t:.1f}", (1, 9, "int"), 2, "2 002 2 2.0"),
        ("{t}", {"values": [10, 20]}, 20, "20"),
        ("{t}", {"values": [1, 2.5]}, 1, "1.0"),
        ("{t} {t:>6}", {"choices": ["fine", "coarse"]}, "fine", "fine   fine"),
        ("{t.e}", {"choices": {"a": {"e": 5.5e-5 + 1e-20}, "b": {"e": 1}}}, "b", "1"),
        ("{t:10.4g}|{t:<10.4g}|", (1, 3), 2, "       2.0|2.0       |"),
        ("{t:25.17e}|", (0, 1), 0.1, "0.1".rjust(25) + "|"),
        ("{t:1.6f}", (-20, 20), -12, "-12.000000"),
    ],
)
def test_values_are_written_as_programs_expect(template, variable, value, text, tmp_path):
    assert deck_at(value, template, variable, tmp_path) == text


@pytest.mark.parametrize(
    ("template", "variable", "cause"),
    [
        ("{t:.5f}", (1e-5, 9e-5), "rounds"),
        ("{t:.4f}", (1e-6, 1, "log"), "rounds"),
        ("{t:.2g}", (1000, 1100, "int"), "rounds"),
        ("{t.rho:.3f}", {"choices": {"a": {"rho": 7.85e-9}, "b": {"rho": 2.7e-9}}}, "rounds"),
        ("{t:.0f}", (1e3, 1e5), "whole number of a real one"),
        ("{t:,.2f}", (1e3, 1e5), "thousands"),
        ("{t:8.4f}", (1, 5000), "too narrow"),
        ("{t:d}", (0, 1), "no format for this variable"),
    ],
)
def test_a_format_that_would_be_misread_is_refused(template, variable, cause, tmp_path):
    with pytest.raises(InputError, match=rf"in the template for deck .*{cause}.*Write a plain"):
        problem_of(template, variable, tmp_path)


def test_two_templates_for_one_file_are_refused(tmp_path):
    with pytest.raises(InputError, match="both be written as deck"):
        Command(["true"], inputs=["a/deck", "b/deck.template"], base=tmp_path)


@pytest.mark.skipif(not shutil.which("gfortran"), reason="needs gfortran")
def test_fortran_reads_the_numbers_that_are_meant(tmp_path):
    (tmp_path / "echo.f90").write_text("real(8) :: t\nread '(F20.6)', t\nprint *, t, -t\nend\n")
    subprocess.run(["gfortran", "echo.f90", "-o", "echo"], cwd=tmp_path, check=True)
    for form in FORMS:
        (tmp_path / "deck").write_text(form + "\n")
        problem = Problem(Command(["./echo"], stdin="deck", base=tmp_path), {"t": (0, 4)})
        for t in (2.0, 1e-5, 1e16, -1.25e-100, -5.500000000000001e-05):
            assert problem.objectives([t]).values[0] == pytest.approx(t, rel=1e-10, abs=0)


@pytest.mark.skipif(not shutil.which("ccx"), reason="needs ccx")
@pytest.mark.parametrize("form", FORMS)
def test_calculix_reads_the_numbers_that_are_meant(form, tmp_path):
    (tmp_path / "rod.inp").write_text(ROD.replace("AREA", form))
    program = Command(
        ["ccx", "rod"],
        inputs=["rod.inp"],
        output="rod.dat",
        patterns={"stretch": r"^ +2 +(\S+)"},
        base=tmp_path,
    )
    problem = Problem(program, {"t": (1e-5, 9e-5)}, objective_names=["stretch"])
    stretch = problem.objectives([5.500000000000001e-05]).values["stretch"]
    assert stretch == pytest.approx(1000 / 2.1e11 / 5.5e-5, rel=1e-3)
