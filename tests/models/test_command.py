"""External programs, CSV files as seeds, and `moidist check`."""

import json
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
from known import assert_same, paraboloids, recorded
from processes import BOWLS, command, command_here, write_study

import moidist
from moidist import Command, InputError, Problem, solve
from moidist.models.programs.plain import parse

AWK = [
    "awk",
    "-v",
    "a={a}",
    'BEGIN { print "hello"; printf "%.17g, %.17g\\n\\n", a * a, (a - 1) * (a - 1) }',
]


def test_a_program_gives_what_the_same_function_gives(tmp_path):
    result = solve(Problem(Command(AWK, runs=tmp_path), {"a": (-2, 2.125)}), levels=7)
    same = solve(Problem(lambda x: (x[0] * x[0], (x[0] - 1) * (x[0] - 1)), [(-2, 2.125)]), levels=7)
    assert_same(result, same)
    assert len(list(tmp_path.iterdir())) == result.evaluations
    folder = Path(result.extras[3]["folder"])
    assert json.loads((folder / "point.json").read_text()) == {"a": result.x[3, 0]}
    assert (folder / "stdout.txt").read_text().startswith("hello")


def test_templates_json_and_extras_reach_the_store(tmp_path):
    (tmp_path / "deck").write_bytes(b'{"x": {a; rm $(x)}, "note": "\xe9 {other} {id}"}\r\n')
    (tmp_path / "solver.py").write_text(
        "import json\ndeck = json.load(open('in.json', encoding='cp1252'))\nx = deck['x']\n"
        "json.dump({'values': [x * x, (x - 1) ** 2], 'jacobian': [[2 * x], [2 * x - 2]],"
        " 'constraints': [0.25 - x], 'note': deck['note']}, open('out.json', 'w'), indent=1)\n"
    )
    program = Command(
        [sys.executable, "-S", "solver.py"],
        inputs={"in.json": "deck"},
        output="out.json",
        base=tmp_path,
    )
    solve(Problem(program, {"a; rm $(x)": (0, 2)}), levels=5, store=tmp_path / "store")
    result = moidist.load(tmp_path / "store")
    assert 0.25 <= result.x.min() < 0.3 and 0.95 < result.x.max() < 1.05
    assert all(extras["note"] == f"é {{other}} {extras['id']}" for extras in result.extras)

    (tmp_path / "solver.py").write_text("print(1, 2)")
    with pytest.raises(moidist.StoreError, match=r"changed.*solver\.py"):
        solve(Problem(program, {"a; rm $(x)": (0, 2)}), store=tmp_path / "store")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("output", [None, "said"])
@pytest.mark.quick
def test_output_is_read_in_the_encoding_it_comes_in(encoding, output, tmp_path):
    chatter = "" if output else "Iteration läuft\r\n" * 80_000
    (tmp_path / "saying").write_bytes(f"{chatter}1.5 -2\r\n".encode(encoding))
    arguments = ["cp", "saying", output] if output else ["cat", "saying"]
    assert Command(arguments, output=output, base=tmp_path)([0.0]).values == [1.5, -2]


def test_an_empty_template_is_refused(tmp_path):
    (tmp_path / "deck").touch()
    with pytest.raises(InputError, match="template for deck is empty"):
        Command(["true"], inputs=["deck"], base=tmp_path)


def test_a_program_that_fails_in_places(tmp_path):
    script = "case $1 in 0.5) echo boom >&2; exit 3;; 1.5) echo 1.0;; 1.0) sleep 600;; *) echo $1 -$1;; esac"
    problem = Problem(Command(["sh", "-c", script, "sh", "{x1}"], runs=tmp_path), [(0, 2)])
    result = solve(problem, levels=3, evaluation_timeout=1, retries=0)
    reasons = {failure.x[0]: failure.reason for failure in result.failures}
    assert "exited with code 3" in reasons[0.5] and "boom" in reasons[0.5]
    assert "Timed out" in reasons[1.0] and "shape" in reasons[1.5]
    with pytest.raises(moidist.ModelError, match="no-such-solver"):
        solve(Problem(Command(["./no-such-solver", "{x1}"], runs=tmp_path), [(0, 2)]))


@pytest.mark.parametrize(
    ("text", "values"),
    [
        (" 1.0D-3  -2.5d+2", [1e-3, -250]),
        ("0.1234-100, 3.E0;", [0.1234e-100, 3]),
        ("1\n2\r\n", [1, 2]),
        ("1,2", [1, 2]),
        ("[1, null]", [1, np.nan]),
        ("NaN -Infinity", [np.nan, -np.inf]),
    ],
)
def test_numbers_as_programs_print_them(text, values):
    np.testing.assert_array_equal(parse(text).values, values)


@pytest.mark.parametrize(
    "text", ["", "done in 3 s", "1,5 2,5", "1.0 ******", '{"f": [1]}', '{"values": [1']
)
def test_other_output_is_not_guessed_at(text):
    with pytest.raises(ValueError):
        parse(text)


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ("./solver {x1}", {}, "list of strings"),
        (["solver", "--width={widht}"], {}, "Did you mean 'width'"),
        (["solver"], {"inputs": ["absent.inp"]}, "Cannot read the template"),
        (["solver"], {"output": "../shared.txt"}, "inside the evaluation's own folder"),
    ],
)
def test_a_bad_command_is_refused(arguments, options, message):
    with pytest.raises(InputError, match=message):
        Problem(Command(arguments, **options), {"width": (0, 1)})


def test_the_beam_example(tmp_path):
    study = (
        shutil.copytree(Path(__file__).parents[2] / "examples/beam", tmp_path / "my beam")
        / "study.toml"
    )
    study.write_text(study.read_text().replace('"python3"', f'"{sys.executable}", "-S"'))
    assert command_here("check", study).returncode == 0
    done = command_here("run", study)
    assert done.returncode == 0 and "unresolved" in done.stdout
    result = moidist.load(study.parent / "beam.zarr")
    # A wider tube is stiffer for its mass, until the wall would buckle or the radius is at its end.
    wall = np.linspace(0.001, 0.006, 200)
    assert result.contains(np.c_[np.minimum(45 * wall, 0.06), wall]).all()
    assert result.history[-1].volume < 0.4
    assert "local buckling" in result.failures[0].reason
    assert (
        f"RADIUS {result.x[0, 0]}\n" in (Path(result.extras[0]["folder"]) / "beam.inp").read_text()
    )


def lattice_rows():
    x = np.indices((9, 9)).reshape(2, -1).T / 2 - 2
    return np.c_[x, paraboloids().objectives(x)].tolist()


@pytest.mark.parametrize(
    ("before", "delimiter", "mark", "encoding", "end"),
    [
        ("", ",", ".", "utf-8", "\n"),
        ("sep=;\r\n", ";", ",", "utf-8-sig", ";;\r\n\r\n"),
        ("Versuch März\n\n", "\t", ".", "utf-16", "\r\n"),
        ("", " , ", ".", "utf-8", "\r"),
    ],
)
@pytest.mark.quick
def test_a_csv_file_seeds_a_study(before, delimiter, mark, encoding, end, tmp_path):
    rows = [
        ["x1", "X2", "f1", "f2"],
        *([repr(v).replace(".", mark) for v in row] for row in lattice_rows()),
    ]
    seeds = tmp_path / "früher gerechnet.csv"
    seeds.write_bytes(
        (before + "".join(delimiter.join(row) + end for row in rows)).encode(encoding)
    )
    known, values, slopes = recorded(paraboloids())
    result, unseeded = known.solve(levels=8, reuse=seeds), paraboloids().solve(levels=8)
    assert result.evaluations == len(values) - 1 == unseeded.evaluations - 81  # one checks the file
    assert (0, 0) in slopes
    assert_same(result, unseeded)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x1,x2,f1\n0,0,1\n", "needs a column 'f2'"),
        ("x1,y,f1,f2\n", "needs a column 'x2'"),
        ("x1,x2,f1,f2\n0,5,1,5,3,4\n", "line 2: it has 6 cells under 4 headings"),
        ("x1;x2;f1;f2\n0;0.5;1,234;2\n", "line 2: '1,234' under f1 is ambiguous"),
        ("x1,x2,f1,f2\n\n0,0,1 kg,2\n", "line 3: '1 kg' under f1 is not a number"),
        ("x1,x2,f1,f2\n0,,1,2\n", "line 2: a variable has no value"),
    ],
)
@pytest.mark.quick
def test_an_unclear_csv_file_names_its_line(text, message, tmp_path):
    (tmp_path / "seeds.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        paraboloids().solve(reuse=tmp_path / "seeds.csv")


SLOPES = (
    "import numpy as np\ndef df(x):\n    return np.array([2 * (x - (1, 0)), 2 * (x - (-1, 0.5))])"
)
NOISY = "import random\n" + BOWLS.replace("return ", "return random.random() / 100 + ")


@pytest.mark.parametrize(
    ("model", "settings", "code", "message"),
    [
        (BOWLS + SLOPES, "", 0, "Ready to run; 12 evaluations"),
        (BOWLS + SLOPES + ".T", "", 1, "It is transposed"),
        (BOWLS + SLOPES + " + [[0, 0], [0, 0.05]]", "", 1, "slope of f2 along b"),
        (BOWLS + SLOPES + " + [[0, 0], [0, 0.05]]", "gradient_error = 0.05", 0, "agrees"),
        (BOWLS + SLOPES + "[0]", "", 2, "jacobian returned shape (2,)"),
        (NOISY + SLOPES, "", 1, "Raise value_error"),
        (NOISY + SLOPES, "value_error = 0.01", 0, "within the stated bounds"),
        ("def f(x):\n    return 1 / 0\n" + SLOPES, "", 1, "ZeroDivisionError"),
    ],
)
def test_check(model, settings, code, message, tmp_path):
    done = command_here(
        "check", write_study(tmp_path, model, f'jacobian = "model.py:df"\n{settings}')
    )
    assert (done.returncode, message in done.stdout + done.stderr) == (code, True), done
    assert not (tmp_path / "study.zarr").exists()


def test_a_factory_in_a_study_file(tmp_path):
    model = BOWLS + "class Build:\n    def values(self, x):\n        return f(x)\n"
    study = write_study(tmp_path, model, 'factory = "model.py:Build"')
    study.write_text(study.read_text().replace("model.py:f", ".values"))
    assert command("run", study).returncode == 0
