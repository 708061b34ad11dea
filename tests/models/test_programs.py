"""Programs as they are: named outputs, standard input, formats, and why they failed."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from brute_force import Search
from processes import command, command_here

import moidist
from moidist import Command, InputError, Problem, solve
from moidist.models.programs.logs import cause

EXAMPLES = Path(__file__).parents[2] / "examples"


def answer(text, tmp_path, names=("gain", "bw"), limits=None, **options):
    (tmp_path / "said").write_text(text)
    program = Command(["cat", "said"], base=tmp_path, **options)
    return Problem(program, [(0, 1)], objective_names=names, limits=limits).objectives([0.5])


@pytest.mark.parametrize(
    "text",
    [
        "Doing analysis at TEMP = 27.0\ngain   =  3.0e+01\nbw = 2 at= 7\nngspice-39 done\n",
        "gain = 1\nbw = 1\nGain2 = 5\nmax_gain = 7\ngain = 30 dB\r\nbw=2\n",
        "GAIN = 3.0D1, BW = 2;\n17\n",
        "solving 50%\rgain = 30\rbw = 2\r",
        "step = 1 gain = 30 dB bw = 2\n",
        '{"gain": 30, "bw": 2, "note": "fine"}',
    ],
)
@pytest.mark.quick
def test_outputs_are_found_by_name(text, tmp_path):
    found = answer(text, tmp_path).values
    assert (found["gain"], found["bw"]) == (30, 2)


@pytest.mark.quick
def test_a_last_line_of_numbers_still_counts_and_limits_come_by_name(tmp_path):
    found = answer("gain = 30\npower = 7\n30.01 2\n", tmp_path, limits={"power": 9})
    assert found.values == [30.01, 2] and found.extras["power"] == 7


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("gain = 30\nError: measure bw failed!\n", 'bw is missing.*It said "Error: measure bw'),
        ("gain = 30\nbw = 2\nbw = *****\n", r"bw is missing: '\*+' is no plain number"),
        ("gain = 30\nbw = 2k\n", "'2k' is no plain number"),
        ("gain = 30,5\nbw = 2\n", "LC_NUMERIC"),
        ("gain = 30\ntotal bw = 2\n", "bw is missing"),
    ],
)
@pytest.mark.quick
def test_a_missing_output_is_named_with_its_folder(text, message, tmp_path):
    with pytest.raises(RuntimeError, match=f"{message}.*See {tmp_path}/runs/"):
        answer(text, tmp_path)


@pytest.mark.quick
def test_standard_input_patterns_and_formats(tmp_path):
    (tmp_path / "commands").write_text("\ufeffRUN {count:03d} {alpha:.6f} {count} {alpha: 3}\n")
    table = '{ print "RESULT 0 0"; print "RESULT", $3 + $2, ($3 - 2) ^ 2 + $2 }'
    patterns = {"lift": r"^RESULT (\S+)", "drag": r"RESULT \S+ (\S+)$", "absent": r"no(\d)"}
    program = Command(["awk", table], stdin="commands", patterns=patterns, base=tmp_path)
    variables = {"alpha": (0, 4), "count": (1, 2, "int")}
    result = solve(Problem(program, variables, objective_names=["lift", "drag"]), levels=4)
    assert result.x.tolist() == [[0, 1], [1, 1], [2, 1]] and result.f[:, 1].tolist() == [5, 2, 1]
    assert (
        Path(result.extras[1]["folder"], "stdin.txt").read_text()
        == "RUN 001 1.000000 1 {alpha: 3}\n"
    )


@pytest.mark.parametrize(
    ("words", "options", "message"),
    [
        (["{a:d}"], {}, "no format for this variable"),
        (["{a:9999999999f}"], {}, "no format for this variable"),
        (["{a:.8q}"], {}, "no format for this variable"),
        (["{aa:.8g}"], {}, "Did you mean 'a'"),
        ([], {"patterns": {"f": "(a)(b)"}}, "exactly one group"),
        ([], {"patterns": {"f": "(a"}}, "no regular expression"),
        ([], {"patterns": ["(a)"]}, "name: regular expression"),
        ([], {"stdin": "absent"}, "Cannot read the template"),
    ],
)
def test_a_bad_command_is_refused(words, options, message):
    with pytest.raises(InputError, match=message):
        Problem(Command(["solver", *words], **options), {"a": (0, 1)})


FORTRAN = """At line 12 of file xfoil.f
Fortran runtime error: End of file

Error termination. Backtrace:
""" + "".join(f"#{i}  0x7f3a2c0218c2 in ???\n" for i in range(30))
PYTHON = 'Traceback (most recent call last):\n  File "s.py", line 1\n    error()\nKeyError: 3\n'


@pytest.mark.parametrize(
    ("stderr", "stdout", "first"),
    [
        (FORTRAN, "", "Fortran runtime error: End of file"),
        (PYTHON, "", "KeyError: 3"),
        ("", "error = 1.5e-3\n *ERROR in e_c3d: nonpositive jacobian\nbye\n", "*ERROR in e_c3d"),
        ("boom\n", "0 errors\n", "boom"),
    ],
)
def test_the_cause_is_shown_and_not_the_end_of_a_backtrace(stderr, stdout, first):
    lines = cause(stderr, stdout)
    assert lines[0].startswith(first) and "0x7f" not in "".join(lines)


@pytest.mark.parametrize(("name", "program"), [("amplifier", "ngspice"), ("bracket", "ccx")])
def test_an_example_covers_the_optima_of_a_second_solver(name, program, tmp_path):
    if not shutil.which(program):
        pytest.skip(f"needs {program}")
    study = shutil.copytree(EXAMPLES / name, tmp_path / name) / "study.toml"
    checked = command_here("check", study)
    assert checked.returncode == 0 and "note" not in checked.stdout, checked.stdout
    done = command("run", study, "--max-evaluations", 72, "--batch-size", 8)
    assert done.returncode == 0 and "Warning: " not in done.stderr, done.stderr
    result, search = moidist.load(study.with_suffix(".zarr")), Search(study)
    starts = search.grid_optima(4)
    optima = np.array([search.polished(start) for start in starts[[1, len(starts) // 2, -2]]])
    assert result.contains(search.model.domain.place(optima)).all()
    assert result.history[-1].volume < 0.15 and not result.failures
